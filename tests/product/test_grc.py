"""The GRC blocks, through GRC's own machinery."""

import inspect
import re
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from companion import BLOCKS, VARIABLES, grc_platform, place
from gnuradio import sumcomp


@pytest.fixture(scope="module")
def platform():
    return grc_platform()


def make(block, module, **names):
    self = SimpleNamespace(connect=Mock())
    text = block.templates.render("var_make") or "self.tested = " + block.templates.render("make")
    text = re.sub(r"\n.*(_win|_layout)\b.*", "", text)  # a widget needs a window
    exec(text, {**block.parent.namespace, **names, "sumcomp": module, "self": self})
    return self.tested


def variants(kind):
    """The defaults, and each option of each menu."""
    return [{}, *[{"live": "True"}] * (kind == "allreduce_server")] + [
        {p["id"]: option}
        for p in BLOCKS[kind]["parameters"]
        if p["dtype"] == "enum"
        for option in p["options"]
    ]


def test_every_block_class_is_in_the_palette():
    classes = {
        name
        for name in sumcomp.__all__
        if hasattr(getattr(sumcomp, name), "to_basic_block")
        or name in ("link_node", "allreduce_server")
    }
    assert classes == set(BLOCKS) - set(VARIABLES.values())
    first = {
        kind
        for kind, block in BLOCKS.items()
        if block["category"] == min(each["category"] for each in BLOCKS.values())
    }
    assert first == {"code", "function", "transmitter", "mac_channel", "receiver"} | {
        "allreduce_node",
        "allreduce_server",
    }


@pytest.mark.parametrize("kind", BLOCKS)
def test_defaults_are_valid_and_build(kind, platform, tmp_path):
    assert len(BLOCKS[kind]["documentation"]) > 60 and BLOCKS[kind]["asserts"]
    extra = {"function": {"low": "0.5"}, "rival": {"function": "function", "code": "code"}}.get(
        kind, {}
    )
    if kind.startswith("grant"):
        extra = {"address": f"ipc://{tmp_path}/grants"}
    for values in variants(kind):
        block = place(platform, kind, **extra, **values)
        assert not [
            message for _, message in block.iter_error_messages() if "not connected" not in message
        ]
        built = make(block, sumcomp)
        if block.is_variable:
            assert repr(built) == repr(block.parent.namespace["tested"])


@pytest.mark.parametrize("kind", BLOCKS)
def test_each_visible_parameter_reaches_its_argument(kind, platform):
    unseen = {parameter["id"] for parameter in BLOCKS[kind]["parameters"]}
    switches = {
        "word_encoder": {"stochastic": "True"},
        "word_encoder_pdu": {"stochastic": "True"},
    }.get(kind, {})
    for values in variants(kind):
        for name, parameter in place(platform, kind, **switches, **values).params.items():
            unseen.discard("gui_hint")
            if name not in unseen or parameter.hide == "all":
                continue
            module = Mock()
            if parameter.dtype == "enum":
                texts = {
                    place(platform, kind, **{name: option}).templates.render(
                        "var_make" if kind in VARIABLES.values() else "make"
                    )
                    for option in parameter.options
                }
                assert len(texts) == len(parameter.options)
            else:
                text = parameter.dtype in ("string", "file_open", "file_save")
                block = place(
                    platform, kind, **{**switches, **values, name: "'marker'" if text else "marker"}
                )
                make(block, module, marker="marker")
                assert argument_with(module, "marker") in (
                    name,
                    f"set_{name}",
                    {"target": "function"}.get(name),
                )
            unseen.remove(name)
    assert not unseen


def argument_with(module, marker):
    """The name, in the real signature, of the argument that got the marker."""
    for called, positional, keywords in module.mock_calls:
        for name, value in keywords.items():
            if value == marker:
                return name
        if marker in positional:
            if "." in called:
                return called.rpartition(".")[2]
            real = getattr(sumcomp, called)
            try:
                names = list(inspect.signature(real).parameters)
            except ValueError:  # pybind11 has them in the docstring
                doc = real.__init__.__doc__ if inspect.isclass(real) else real.__doc__
                names = [
                    name for name in re.findall(r"(\w+): ", doc.splitlines()[0]) if name != "self"
                ]
            return names[positional.index(marker)]
    return "nothing"


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("code", {"order": "12"}),
        ("function", {"kind": "product"}),
        ("function", {"low": "2"}),
        ("receiver", {"num_nodes": "10**6"}),
        ("transmitter", {"code": "function"}),
        ("mac_channel", {"gains": "[1, 2]"}),
        ("link_node", {"node": "4"}),
        ("allreduce_node", {"vlen": "-1"}),
        ("allreduce_node", {"function": "maen"}),
        ("allreduce_node", {"radio": "emulatd"}),
        ("allreduce_server", {"bits": "8.5"}),
        ("allreduce_server", {"function": "product"}),
        ("allreduce_server", {"low": "0"}),
        ("link_settings", {"min_nodes": "9"}),
        ("grant_publisher", {"address": "tcp://*:5715"}),
        ("emulated_sink", {"radio": "[0, 9]"}),
    ],
)
def test_bad_settings_show_before_the_flowgraph_runs(kind, values, platform):
    errors = place(platform, kind, **values).iter_error_messages()
    faults = [text for _, text in errors if "not connected" not in text]
    assert faults and not any("Assertion" in text for text in faults)


@pytest.mark.parametrize("kind", BLOCKS)
def test_no_value_of_any_parameter_shows_an_assertion(kind, platform):
    sentences = []
    for parameter in BLOCKS[kind]["parameters"]:
        for value in ("-300", "link", "None", "unknown_name") * (parameter["dtype"] != "enum"):
            block = place(platform, kind, **{parameter["id"]: value})
            sentences += [text for each, text in block.iter_error_messages() if each is block]
    assert sentences and not [text for text in sentences if "Assertion" in text]


@pytest.mark.parametrize(
    "kind", ["transmitter", "preprocessor", "word_encoder", "word_encoder_pdu"]
)
def test_a_weighted_mean_asks_for_the_node_number(kind, platform):
    weighted = "sumcomp.nomographic('weighted_mean', 0, 17, weights=[1, 3])"
    for node, valid in ({}, False), ({"node": "1"}, True), ({"node": "2"}, False):
        block = place(platform, kind, function=weighted, **node)
        faults = [text for _, text in block.iter_error_messages() if "not connected" not in text]
        assert (not faults) == valid and block.params["node"].hide == "none"
