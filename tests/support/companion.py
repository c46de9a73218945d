"""Our blocks in GNU Radio Companion's own machinery."""

import functools

import yaml
from gnuradio import gr
from gnuradio.grc.core.platform import Platform
from helpers import ROOT

BLOCKS = {
    path.name.removeprefix("sumcomp_").removesuffix(".block.yml"): yaml.safe_load(path.read_text())
    for path in (ROOT / "grc").iterdir()
}
# The variables that the blocks' defaults name.
VARIABLES = {
    "code": "code",
    "function": "function",
    "words": "word_format",
    "link": "link_settings",
    "air": "air",
    "scheme": "rival",
}


@functools.cache
def grc_platform():
    platform = Platform(
        name="test", prefs=gr.prefs(), version=gr.version(), version_parts=("3", "10", "0")
    )
    platform.build_library()
    return platform


def place(platform, kind, /, **values):
    graph = platform.make_flow_graph()
    for name, variable in VARIABLES.items():
        block = graph.new_block(f"sumcomp_{variable}")
        block.params["id"].set_value(name)
        if name == "scheme":
            block.params["function"].set_value("function")
    block = graph.new_block(f"sumcomp_{kind}")
    for name, value in {"id": "tested", **values}.items():
        block.params[name].set_value(value)
    graph.rewrite()
    graph.rewrite()
    graph.validate()
    return block
