"""Changing a variable while the flowgraph runs: each parameter follows it, or warns."""

import re
import runpy
import threading
import time

import numpy as np
import pytest
from companion import BLOCKS, grc_platform, place
from gnuradio import blocks, channels, gr, sumcomp
from helpers import wait_for

WEIGHTED = "sumcomp.nomographic('weighted_mean', 0, 1, weights=[{}, 1, 1, 1])"
#: For each kind of block, the settings of each flowgraph in which it is tried.
SETTINGS = {
    "function": [{"kind": kind} for kind in ("weighted_mean", "soft_max", "custom")],
    "mac_channel": [{"snr_db": "300"}],
    "receiver": [{"decision": "soft"}],
    "rival": [{"function": "function", "code": "code"}],
    "transmitter": [{"node": "0"}],
    "preprocessor": [{"node": "0"}],
}
#: The parameters that follow, each with another value. All others must warn.
FOLLOWING = {
    "air": {"snr_db": "3"},
    "allreduce_node": {"weight": "3"},
    "allreduce_server": {"snr_db": "3"},
    "function": {"low": "-5", "integers": "True", "high": "0", "weights": "[0.2, 1, 1, 1]"}
    | {"sharpness": "0.1", "phi": "lambda x: -x", "psi": "lambda g: 7 - g"},
    "link_node": {"pre_equalize": "False"},
    "mac_channel": {"gains": "[2, 2, 2, 2]", "phase_error_deg": "30", "snr_db": "-40"},
    "postprocessor": {"function": "sumcomp.nomographic('sum', 0, 9)"},
    "preprocessor": {"function": WEIGHTED.format(0.2)},
    "receiver": {"function": "sumcomp.nomographic('sum', 0, 9)", "soft_snr_db": "-9"}
    | {"prior": "[k / 2016 for k in range(64)]"},
    "transmitter": {"function": WEIGHTED.format(0.2)},
}
INSIDE = {
    "air": lambda top: top.tested.medium.snr_db,
    "allreduce_node": lambda top: top.tested._weight,
    "allreduce_server": lambda top: top.tested._block._host.air.medium.snr_db,
    "link_node": lambda top: top.tested.sender.node.pre_equalize,
}


def add(graph, key, name, **values):
    block = graph.new_block(key)
    for parameter, value in {"id": name, **values}.items():
        block.params[parameter].set_value(value)
    graph.rewrite()
    return block


def program_with_variables(kind, settings, folder):
    """Has GRC write a program in which each parameter of the block is a variable of its own."""
    addresses = {name: f"ipc://{folder}/{name}" for name in ("address", "air", "control")}
    if kind.startswith(("grant", "allreduce")):
        own = {each["id"] for each in BLOCKS[kind]["parameters"]}
        settings = {name: addresses[name] for name in own & set(addresses)}
    block = place(grc_platform(), kind, **settings)
    graph, labels = block.parent, {}
    mode = "qt_gui" if kind == "link_monitor" else "no_gui"
    for name, value in {"id": "program", "generate_options": mode}.items():
        graph.options_block.params[name].set_value(value)
    for each in BLOCKS[kind]["parameters"]:
        parameter = block.params[each["id"]]
        is_used = kind != "function" or parameter.hide != "all"
        if each["dtype"] not in ("enum", "gui_hint") and is_used:
            add(graph, "variable", f"v_{each['id']}", value=parameter.to_code())
            parameter.set_value(f"v_{each['id']}")
            labels[each["id"]] = each["label"]
    graph.rewrite()
    first = last = block
    if kind == "function":
        first = add(graph, "sumcomp_preprocessor", "first", function="tested", node="0")
        last = add(graph, "sumcomp_postprocessor", "last", function="tested")
        graph.connect(first.sources[0], last.sinks[0])
    feed_and_watch(graph, first, last)
    graph.validate()
    assert graph.is_valid(), graph.get_error_messages()
    generator = grc_platform().Generator(graph, str(folder))
    generator.write()
    return runpy.run_path(generator.file_path)["program"], labels


def feed_and_watch(graph, first, last):
    for n, port in enumerate(first.active_sinks):
        if port.dtype == "message":
            source = add(graph, "blocks_message_strobe", f"source_{n}", period="50")
        else:
            value = "9" if port.dtype == "int" else "0.7"
            source = add(
                graph, "analog_const_source_x", f"source_{n}", type=port.dtype, const=value
            )
        if port.dtype != "message" or not port.optional or port.key in ("in", "grants"):
            graph.connect(source.sources[0], port)
        else:
            graph.remove_element(source)
    for n, port in enumerate(last.active_sources):
        key = "blocks_message_debug" if port.dtype == "message" else "blocks_probe_signal_x"
        sink = add(
            graph, key, f"sink_{n}", **({} if port.dtype == "message" else {"type": port.dtype})
        )
        graph.connect(port, sink.sinks[0])
    idle = add(graph, "blocks_message_strobe", "idle", period="50")
    graph.connect(idle.sources[0], add(graph, "blocks_message_debug", "idle_sink").sinks[0])
    graph.rewrite()


def output_of(top):
    """The mean and the spread of what the block gives, to a few digits."""
    start = top.sink_0.nitems_read(0)
    assert wait_for(lambda: top.sink_0.nitems_read(0) > start + 300_000)
    items = [(time.sleep(0.001), top.sink_0.level())[1] for _ in range(30)]
    return np.array([np.mean(items), np.std(items)])


@pytest.mark.parametrize("kind", BLOCKS)
def test_each_parameter_follows_its_variable_or_warns(kind, tmp_path, caplog):
    if kind == "link_monitor":
        from PyQt5 import Qt

        application = Qt.QApplication.instance() or Qt.QApplication([])  # noqa: F841
    tried, following = set(), FOLLOWING.get(kind, {})
    look = INSIDE.get(kind, output_of)
    for settings in SETTINGS.get(kind, [{}]):
        program, labels = program_with_variables(kind, settings, tmp_path)
        top = program()
        top.start()
        try:
            for name in [*(name for name in following if name in labels), *labels]:
                if name in tried:
                    continue
                tried.add(name)
                caplog.clear()
                set_variable = getattr(top, f"set_v_{name}")
                if name in following:
                    before = look(top)
                    set_variable(eval(following[name]))
                    assert np.abs(np.subtract(look(top), before, dtype=complex)).max() > 1e-3, name
                    assert "cannot change" not in caplog.text
                else:
                    set_variable(getattr(top, f"v_{name}"))
                    assert f'tested: "{labels[name]}" cannot change' in caplog.text
        finally:
            top.stop()
            top.wait()
    fixed_by_a_menu = ("enum", "gui_hint")
    assert tried == {
        p["id"] for p in BLOCKS[kind]["parameters"] if p["dtype"] not in fixed_by_a_menu
    }


def test_a_variable_may_have_the_name_of_a_keyword_or_of_a_lambdas_argument(tmp_path, caplog):
    block = place(grc_platform(), "function", kind="custom", phi="lambda x: x**weights")
    graph = block.parent
    graph.options_block.params["id"].set_value("program")
    graph.options_block.params["generate_options"].set_value("no_gui")
    for name in "x", "weights", "phi":
        add(graph, "variable", name, value="2")
    sender = add(graph, "sumcomp_transmitter", "sender", node="0", function=WEIGHTED.format("x"))
    feed_and_watch(graph, sender, sender)
    generator = grc_platform().Generator(graph, str(tmp_path))
    generator.write()
    top = runpy.run_path(generator.file_path)["program"]()
    top.set_weights(3)
    top.set_x(5)
    top.set_x(-1)  # no weight, and an exception would abort a GUI
    assert "the last value stays" in caplog.text
    assert top.tested.evaluate([[0.5]]) == pytest.approx(0.125)


def weighted(first):
    return sumcomp.nomographic("weighted_mean", 0, 15, weights=[first, 1])


def test_no_result_mixes_old_and_new_weights():
    code, function, top = sumcomp.qam(4096), weighted(1), gr.top_block()
    air, sink = sumcomp.mac_channel(2, 200), blocks.vector_sink_f()
    users = [sumcomp.transmitter(function, code, node=k) for k in range(2)]
    users.append(sumcomp.receiver(function, code, 2))
    for k, reading in enumerate([3.0, 15.0]):
        top.connect(blocks.vector_source_f([reading], True), users[k], (air, k))
    top.connect(air, blocks.throttle(gr.sizeof_gr_complex, 2e6), users[2], sink)
    top.start()
    for first in 3, 0.5, 2:
        start, function = sink.nitems_read(0), weighted(first)
        for block in users:
            block.set_function(function)
        assert wait_for(lambda start=start: sink.nitems_read(0) > start + 200_000)
    top.stop()
    top.wait()
    results = np.round(sink.data(), 1)
    assert list(results[np.diff(results, prepend=0) != 0]) in ([9, 6, 11, 7], [6, 11, 7])


def chain(top, function, source, rate):
    code, sink = sumcomp.qam(64), blocks.vector_sink_f()
    ends = sumcomp.transmitter(function, code), sumcomp.receiver(function, code, 1)
    pace = blocks.throttle(gr.sizeof_gr_complex, rate)
    pace.set_max_noutput_items(1000)
    top.connect(source, ends[0], pace, ends[1], sink)
    return ends, sink


def test_symbols_of_a_transmitter_that_has_finished_keep_their_function():
    top, function = gr.top_block(), sumcomp.nomographic("sum", 0, 63)
    ends, sink = chain(top, function, blocks.vector_source_f([50] * 6000), 6000)
    top.start()
    assert wait_for(lambda: len(sink.data()) > 1000)
    ends[1].set_function(sumcomp.nomographic("sum", 0, 126))
    top.wait()
    assert sink.data() == [50] * 6000


def test_a_chain_changes_its_function_without_another_that_has_the_same():
    top, function = gr.top_block(), sumcomp.nomographic("sum", 0, 63)
    (ends, changed), (_, other) = (
        chain(top, function, blocks.vector_source_f([50], True), rate) for rate in (1e5, 1e6)
    )
    top.start()
    ends[0].set_function(sumcomp.nomographic("sum", 0, 21))
    has_changed = wait_for(lambda: 21 in changed.data())
    top.stop()
    top.wait()
    assert has_changed and set(changed.data()) <= {50, 21} and set(other.data()) == {50}


def test_a_block_may_be_freed_while_a_python_function_is_changed():
    def custom():
        return sumcomp.nomographic("custom", 0, 63, phi=lambda x: x + 0, psi=lambda g: g + 0)

    top = gr.top_block()
    ends, _ = chain(top, custom(), blocks.vector_source_f([50], True), 1e6)
    top.start()
    changer = threading.Thread(target=lambda: [ends[0].set_function(custom()) for _ in range(100)])
    changer.start()
    while changer.is_alive():
        assert sumcomp.encoder(CODE).num_clamped() == 0
    top.stop()
    top.wait()


def test_a_function_that_does_not_fit_changes_nothing():
    code = sumcomp.qam(4096)
    receiver, sink, top = (
        sumcomp.receiver(weighted(1), code, 2),
        blocks.vector_sink_f(),
        gr.top_block(),
    )
    with pytest.raises(ValueError, match="weights"):
        receiver.set_function(sumcomp.nomographic("weighted_mean", 0, 15, weights=[1, 1, 1]))
    top.connect(blocks.vector_source_c([0]), receiver, sink)
    top.run()
    assert sink.data() == [7.5]


CODE, MEAN = sumcomp.qam(16), sumcomp.nomographic("mean", 0, 1)


@pytest.mark.parametrize("channel_nodes", [2, 4])
@pytest.mark.parametrize(
    "make",
    [
        lambda: sumcomp.receiver(MEAN, CODE, 4),
        lambda: sumcomp.decoder(CODE, 4),
        lambda: sumcomp.ring_quantizer(CODE, 4),
        lambda: sumcomp.word_decoder(sumcomp.WordFormat(CODE, 8, check=False), 4),
        lambda: sumcomp.rival_receiver(sumcomp.Analog(MEAN, 4)),
    ],
)
def test_a_receiver_for_other_nodes_than_its_channel_says_so(make, channel_nodes, capfd, caplog):
    top, air, receiver = gr.top_block(), sumcomp.mac_channel(channel_nodes, 30), make()
    for k in range(channel_nodes):
        top.connect(blocks.vector_source_c([0] * 8), (air, k))
    size = receiver.output_signature().sizeof_stream_item(0)
    top.connect(air, blocks.multiply_const_cc(1), receiver, blocks.null_sink(size))
    top.run()
    said = "".join(capfd.readouterr()) + caplog.text
    assert ("set for 4 nodes, and its channel has 2" in said) == (channel_nodes == 2)


@pytest.mark.parametrize(
    ("mishap", "cure"),
    [
        ("slow", "given only 10 of the 1,472 symbols .* use the All-Reduce blocks"),
        ("channel_model", "A channel_model or a filter .* take it out"),
        ("no nodes", "heard none of its 2 nodes .* start them"),
        ("no grants", "connect each node to the server's grants"),
    ],
)
def test_a_link_that_gives_nothing_says_why(mishap, cure, caplog):
    settings, top = sumcomp.LinkSettings(2, CODE), gr.top_block()
    air, server = sumcomp.Air(settings, 25), sumcomp.link_server(settings, num_rounds=5)
    top.connect(sumcomp.emulated_source(air, "server"), server, blocks.null_sink(8))
    for k in range(0 if mishap == "no nodes" else 2):
        node = sumcomp.link_node(settings, k)
        source = blocks.vector_source_c(CODE.symbols[:10], mishap != "slow")
        between = [channels.channel_model(0.001)] if mishap == "channel_model" else []
        top.connect(source, node, *between, sumcomp.emulated_sink(air, k))
        if mishap != "no grants":
            top.msg_connect(server, "grants", node, "grants")
    top.start()
    has_said = wait_for(lambda: re.search(cure, caplog.text))
    top.stop()
    top.wait()
    assert has_said, caplog.text
