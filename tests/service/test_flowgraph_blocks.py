"""The All-Reduce blocks in running flowgraphs, on the emulated air."""

import threading
import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, pdu, sumcomp
from helpers import free_address, wait_for


@pytest.fixture
def radio(tmp_path):
    return {"air": f"ipc://{tmp_path}/air", "control": f"ipc://{tmp_path}/grants"}


class Graph:
    """A flowgraph that stores what comes out of each of its All-Reduce blocks."""

    def __init__(self, server, nodes):
        self.top, self.server, self.nodes, self._stores = gr.top_block(), server, nodes, {}
        for block in filter(None, [server, *nodes]):
            for port in "out", "failed":
                self._stores[block, port] = blocks.message_debug()
                self.top.msg_connect(block, port, self._stores[block, port], "store")

    def __enter__(self):
        self.top.start()
        return self

    def __exit__(self, *details):
        self.top.stop()
        self.top.wait()

    def post(self, k, values, **meta):
        message = pmt.cons(pmt.to_pmt(meta), pmt.to_pmt(np.asarray(values, np.float32)))
        self.nodes[k].to_basic_block()._post(pmt.intern("in"), message)

    def _messages(self, block, port, count):
        store = self._stores[block, port]
        assert wait_for(lambda: store.num_messages() >= count)
        return [store.get_message(i) for i in range(store.num_messages())]

    def results(self, block, count=0):
        messages = self._messages(block, "out", count)
        return [(pmt.to_python(pmt.car(m)), pmt.to_python(pmt.cdr(m))) for m in messages]

    def failures(self, block, count=0):
        return [pmt.to_python(m) for m in self._messages(block, "failed", count)]

    def stream(self, block, data, outputs=1):
        vlen = np.shape(data)[1]
        self.top.connect(blocks.vector_source_f(np.ravel(data), vlen=vlen), block)
        return [self.sink(block, vlen, port) for port in range(outputs)]

    def sink(self, block, vlen, port=0):
        sink = blocks.vector_sink_f(vlen)
        self.top.connect((block, port), sink)
        return sink


def graph_of(radio, nodes, *job, node_options=None, **options):
    server = sumcomp.allreduce_server(nodes, *job, **radio, **options)
    own = radio | (node_options or {})
    return Graph(server, [sumcomp.allreduce_node(k, **own) for k in range(nodes)])


def tags_of(sink, key):
    return [pmt.to_python(tag.value) for tag in sink.tags() if str(tag.key) == key]


@pytest.mark.parametrize("clock", ["shared", "free"])
def test_a_pdu_gives_the_result_at_every_node_and_at_the_server(clock, radio, rng):
    values, before = rng.normal(size=(3, 2, 50)).astype(np.float32), threading.active_count()
    with graph_of(radio | {"clock": clock}, 2, "mean", preset="lab") as graph:
        for step, k in np.ndindex(3, 2):
            graph.post(k, values[step, k], label=f"{k}/{step}", round=77)
        for block in graph.server, *graph.nodes:
            for step, (meta, found) in enumerate(graph.results(block, 3)):
                truth = values[step].astype(float).mean(axis=0)
                assert abs(found - truth).max() <= meta["error_bound"] < 1e-3
                assert (meta["round"], meta["nodes"], meta["function"]) == (step, (0, 1), "mean")
        assert [meta["label"] for meta, _ in graph.results(graph.nodes[1])] == ["1/0", "1/1", "1/2"]
    workers = [each for each in threading.enumerate() if each.daemon and "Dummy" not in each.name]
    assert len(workers) < before


def test_a_flowgraph_of_streams_ends_by_itself_with_all_results(radio, rng):
    values, functions = rng.uniform(-100, -40, (2, 4, 16)).astype(np.float32), ["max", "mean"]
    options = {"function": functions, "vlen": 16}
    graph = graph_of(radio, 2, "any", -100, -40, node_options=options, rounds=8, vlen=16)
    sinks = [graph.stream(*each, outputs=2) for each in zip(graph.nodes, values, strict=True)]
    at_server = graph.sink(graph.server, 16)
    graph.top.run()
    for maxima, means in sinks:
        assert np.allclose(maxima.data(), values.max(axis=0).ravel(), atol=1e-3)
        assert np.allclose(means.data(), values.mean(axis=0).ravel(), atol=1e-3)
        assert tags_of(means, "reading") == [0, 1, 2, 3] and tags_of(means, "nodes") == [(0, 1)] * 4
    assert tags_of(at_server, "function") == functions * 4
    assert at_server.data()[:16] == sinks[0][0].data()[:16]


def test_a_flowgraph_of_pdus_ends_only_after_its_last_round(radio):
    graph = graph_of(radio, 2, "sum", rounds=3)
    for k, node in enumerate(graph.nodes):
        source = blocks.vector_source_f([1.0 + k, 2.0, 3.0])
        tagged = blocks.stream_to_tagged_stream(gr.sizeof_float, 1, 1, "len")
        to_pdu = pdu.tagged_stream_to_pdu(gr.types.float_t, "len")
        graph.top.connect(source, tagged, to_pdu)
        graph.top.msg_connect(to_pdu, "pdus", node, "in")
    graph.top.run()
    for block in graph.server, *graph.nodes:
        assert [found[0] for _, found in graph.results(block)] == [3, 4, 6]


def test_a_failed_round_is_reported_and_shifts_no_other(radio):
    graph = graph_of(radio, 2, "sum", vlen=1)
    at_server = graph.sink(graph.server, 1)
    with graph:
        for values in [1], [1, 1], [1], [1], [1]:  # equal values after a failure are no retry
            graph.post(0, values)
        for values in [10], [20], [30]:
            graph.post(1, values)
        graph.nodes[1].to_basic_block()._post(pmt.intern("in"), pmt.intern("no PDU"))
        graph.post(1, [50])
        for node in graph.nodes:
            found = [(meta["round"], values[0]) for meta, values in graph.results(node, 3)]
            assert found == [(0, 11), (2, 31), (4, 51)]
            assert [each["round"] for each in graph.failures(node, 2)] == [1, 3]
        assert wait_for(lambda: len(at_server.data()) == 5)
    assert "2 values against 1" in graph.failures(graph.nodes[0])[0]["cause"]
    assert "PDU of floats" in graph.failures(graph.nodes[1])[1]["cause"]
    assert np.array_equal(at_server.data(), [11, np.nan, 31, np.nan, 51], equal_nan=True)


def test_nodes_with_other_numbers_of_functions_are_refused_in_every_round(radio):
    nodes = [
        sumcomp.allreduce_node(k, each, **radio) for k, each in enumerate(["mean, max", "mean"])
    ]
    with Graph(sumcomp.allreduce_server(2, "any", **radio), nodes) as graph:
        for k, value in np.ndindex(2, 3):
            graph.post(k, [value])
        assert "as one of 2 functions" in graph.failures(nodes[1], 3)[2]["cause"]
    assert not graph.results(nodes[0])


@pytest.mark.parametrize("live", [False, True])
def test_nodes_with_endless_inputs_end_with_their_server(live, radio):
    graph = graph_of(radio, 2, "sum", node_options={"vlen": 1}, rounds=3, live=live)
    for node in graph.nodes:
        graph.top.connect(blocks.vector_source_f([2.0], True), blocks.throttle(4, 1e5), node)
    sinks = [graph.sink(node, 1) for node in graph.nodes]
    graph.top.run()
    assert len(sinks[0].data()) == 3 and sinks[0].data() == sinks[1].data()


def test_a_failed_round_is_nan_in_a_nodes_stream(radio):
    server = sumcomp.allreduce_server(1, "mean", **radio)
    graph = Graph(server, [sumcomp.allreduce_node(0, "max", vlen=2, **radio)])
    (sink,) = graph.stream(graph.nodes[0], [[1, 2], [3, 4]])
    with graph:
        assert wait_for(lambda: len(sink.data()) == 4)
    assert np.isnan(sink.data()).all() and "--function max" in tags_of(sink, "cause")[1]


def test_a_fast_source_builds_no_queue_and_a_node_without_readings_gets_results(radio):
    graph = graph_of(radio, 2, "max", live=True)
    with graph:
        graph.post(0, [0])
        graph.results(graph.nodes[1], 1)
        for count in range(1, 3001):
            graph.post(0, [count])
        assert wait_for(lambda: graph.results(graph.nodes[1])[-1][1][0] == 3000)
    results = graph.results(graph.nodes[1])
    assert len(results) < 50 and not graph.failures(graph.nodes[0])
    for meta, found in results:
        assert meta["nodes"] == (0,) and meta["readings"] == (found[0],) and not meta["included"]


def test_a_live_stream_gives_its_newest_item(radio):
    graph = graph_of(radio, 1, "sum", live=True, node_options={"vlen": 1})
    (sink,) = graph.stream(graph.nodes[0], np.arange(50_000)[:, None])
    with graph:
        assert wait_for(lambda: 49_999 in sink.data())
    assert len(sink.data()) < 20 and tags_of(sink, "reading") == list(sink.data())


@pytest.mark.parametrize("live", [False, True])
def test_keys_and_private_rounds(live, radio, keys):
    radio |= {"keys": keys, "private": True}
    with graph_of(radio, 2, "mean", 0, 8, live=live, deadline=5) as graph:
        graph.nodes[0].set_weight(3)
        graph.post(0, [1.0])
        graph.post(1, [5.0])
        assert graph.results(graph.nodes[1], 1)[0][1] == pytest.approx(2, abs=1e-3)
        assert len(graph.results(graph.server, 1)[0][1]) == 0


def test_two_links_in_one_flowgraph_that_is_started_twice(radio):
    other = {name: address + "2" for name, address in radio.items()}
    graph = graph_of(radio, 1, "sum")
    second = Graph(None, [sumcomp.allreduce_node(0, **other)])
    graph.top.msg_connect(graph.nodes[0], "out", second.nodes[0], "in")
    store = blocks.message_debug()
    graph.top.msg_connect(sumcomp.allreduce_server(1, "max", **other), "out", store, "store")
    for count in 1, 2:
        with graph:
            graph.post(0, [count])
            assert wait_for(lambda count=count: store.num_messages() == count)
    assert pmt.to_python(pmt.cdr(store.get_message(1))) == [2]


def test_a_node_without_a_server_says_so_and_keeps_its_timeout(radio, caplog):
    with Graph(None, [sumcomp.allreduce_node(0, timeout=0.5, **radio)]) as graph:
        graph.post(0, [1])
        assert "no result after 0.5 s" in graph.failures(graph.nodes[0], 1)[0]["cause"]
        assert wait_for(lambda: "start the server first" in caplog.text)


def test_a_node_may_start_before_its_server(radio):
    with Graph(None, [sumcomp.allreduce_node(0, **radio)]) as graph:
        graph.post(0, [4])
        time.sleep(1.5)
        with sumcomp.VectorServer(1, "sum", **radio):
            assert graph.results(graph.nodes[0], 1)[0][1] == 4


def test_a_block_whose_address_is_taken_reports_that_and_ends():
    radio = {"air": free_address(), "clock": "free"}
    with sumcomp.VectorServer(1, "sum", **radio):
        graph = Graph(sumcomp.allreduce_server(1, "sum", **radio), [])
        graph.top.run()
    assert "choose another address" in graph.failures(graph.server)[0]["cause"]


def test_a_site_file_chooses_the_radios_and_a_vector_node_can_join(radio, tmp_path):
    site = tmp_path / "site.toml"
    site.write_text(f'nodes = 2\nclock = "free"\nair = "{radio["air"]}"\n')
    server = sumcomp.allreduce_server(2, "median", radio=str(site))
    with Graph(server, [sumcomp.allreduce_node(0, radio=site)]) as graph:
        graph.post(0, [1.5])
        with sumcomp.VectorNode(1, clock="free", air=radio["air"]) as node:
            assert node.allreduce(np.array([2.5])).values == 2
        assert graph.results(graph.nodes[0], 1)[0][1] == 2
    with pytest.raises(ValueError, match="is for 2 nodes, and this server for 3"):
        sumcomp.allreduce_server(3, "mean", radio=site)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: sumcomp.allreduce_node(0, radio="b200"), "a UHD address .* no file 'b200'"),
        (lambda: sumcomp.allreduce_node(0, "mean, mean"), "twice"),
        (lambda: sumcomp.allreduce_node(0, "maximum"), "not 'maximum'"),
        (lambda: sumcomp.allreduce_node(0, vlen=-1), "vlen must be"),
        (lambda: sumcomp.allreduce_node(0, bits=40), "bits must be"),
        (lambda: sumcomp.allreduce_node(64), "node"),
        (lambda: sumcomp.allreduce_node(0, clok="free"), "did you mean clock"),
        (lambda: sumcomp.allreduce_server(2, "mean", live=True, deadline=0), "above 0"),
        (lambda: sumcomp.allreduce_server(2, "mean", live=True, timeout=1), "deadline in the"),
        (lambda: sumcomp.allreduce_server(2, "product"), "needs a range"),
    ],
)
def test_bad_options_are_refused_by_the_constructor(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
