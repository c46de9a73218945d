"""Every example compiles with grcc and runs. Those for USRPs are in test_usrp.py."""

import ast
import shutil
import sys

import pytest
import yaml
from helpers import ROOT
from programs import GUIS, HEADLESS, check_gui, check_headless, compile_all, run

from harness import virtual_usrps

EXAMPLES = {path.stem: path for path in (ROOT / "examples").glob("*.grc")}


def test_every_example_is_tested():
    assert {name for name in EXAMPLES if not name.startswith("usrp_")} == {*HEADLESS, *GUIS}


@pytest.mark.parametrize("name", HEADLESS)
def test_headless(name, tmp_path):
    check_headless(EXAMPLES[name], tmp_path)


@pytest.mark.parametrize("name", GUIS)
def test_guis(name, tmp_path, default_ports):
    check_gui(EXAMPLES[name], tmp_path)


def edited(name, folder, edit):
    graph = yaml.safe_load(EXAMPLES[name].read_text())
    edit({block["name"]: block for block in graph["blocks"]})
    (folder / f"{name}.grc").write_text(yaml.safe_dump(graph))
    compile_all(folder, [folder / f"{name}.grc"])


@pytest.mark.parametrize("kind", ["Analog", "Orthogonal"])
def test_the_change_that_the_rivals_example_invites(kind, tmp_path):
    edited(
        "rival_schemes", tmp_path, lambda blocks: blocks["scheme"]["parameters"].update(kind=kind)
    )
    found = ast.literal_eval(run(tmp_path, "rival_schemes.py").partition("maxima:")[2].strip())
    assert all(-0.3 < soft - true < 1 for soft, true in zip(found, [0, 2, 3, 2], strict=True))


def test_the_example_of_a_test(tmp_path):
    example = ROOT / "examples/test_flowgraph.py"
    for file in example, EXAMPLES["two_nodes"]:
        shutil.copy(file, tmp_path)
    assert "3 passed" in run(tmp_path, "-m", "pytest", example.name)


SPECTRA = """
import os, time
import numpy as np
from gnuradio import blocks
from PyQt5 import Qt
from spectrum_sensing import spectrum_sensing
app, top, sink = Qt.QApplication([]), spectrum_sensing(), blocks.vector_sink_f(256)
top.connect((top.node_0, 1), sink)
top.start()
def of_both():
    tags = (tag for tag in sink.tags() if str(tag.key) == "nodes")
    return [tag.offset for tag in tags if str(tag.value) == "{0 1}"]
while len(of_both()) < 3:
    app.processEvents()
    time.sleep(0.05)
top.stop()
top.wait()
print("peak at", np.reshape(sink.data(), (-1, 256))[of_both()[-1]].argmax(), flush=True)
os._exit(0)
"""


@pytest.mark.real_time
@pytest.mark.skipif(bool(virtual_usrps.obstacle()), reason=virtual_usrps.obstacle())
def test_spectrum_sensing_with_two_nodes_on_virtual_usrps(tmp_path):
    def edit(blocks):
        blocks["server"]["parameters"]["num_nodes"] = "2"
        for name in (name for name in blocks if name.endswith(("_2", "_3"))):
            blocks[name]["states"]["state"] = "disabled"
        blocks["radio"]["parameters"]["value"] = repr(str(ROOT / "examples/virtual_usrps.toml"))

    edited("spectrum_sensing", tmp_path, edit)
    with virtual_usrps.testbed() as bed:
        shutil.copy(tmp_path / "spectrum_sensing.py", bed.folder)
        said, errors = bed.start(sys.executable, "-c", SPECTRA).communicate(timeout=120)
    assert "peak at 179" in said, errors  # 20 kHz
