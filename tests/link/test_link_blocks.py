"""The link and the emulated radios in flowgraphs."""

import csv
import gc
import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, channels, filter, gr, sumcomp
from helpers import Sink, command, source

CODE = sumcomp.qam(16)


def build(settings, payloads, *chain, between=(), snr_db=25, **options):
    """A whole link, whose sums go on through the chain."""
    top, air, reports = gr.top_block(), sumcomp.Air(settings, snr_db, seed=3), []
    server = sumcomp.link_server(settings, on_frame=reports.append, seed=1, **options)
    top.connect(sumcomp.emulated_source(air, "server"), *between, server, *chain)
    for k, payload in enumerate(payloads):
        node = sumcomp.link_node(settings, k)
        radio = sumcomp.emulated_sink(air, k, "burst_len" * (k % 2))
        top.connect(*payload, node, radio)
        top.msg_connect(radio, "async_msgs", node, "async_msgs")
        if settings.clock == "shared":
            top.msg_connect(server, "grants", node, "grants")
        else:
            top.connect(sumcomp.emulated_source(air, k), (node, 1))
    if settings.clock == "free":
        top.connect((server, 1), sumcomp.emulated_sink(air, "server"))
    gc.collect()
    return top, server, reports


def add(settings, values, most=10**7, **options):
    sink, count = Sink(np.complex64), values.shape[1]
    top, _, reports = build(
        settings,
        [[source(CODE.encode(row))] for row in values],
        sink.block,
        num_rounds=count // 1472,
        **options,
    )
    top.run(most)
    return sink.data(), reports


@pytest.mark.native
@pytest.mark.parametrize("clock", ["shared", "free"])
@pytest.mark.long_but_every(2)
def test_sums_are_exact_and_the_same_however_the_stream_is_cut(clock, rng):
    settings = sumcomp.LinkSettings(3, CODE, clock=clock)
    values = rng.integers(0, 16, (3, 1472 * 20))
    first, second = (add(settings, values, most)[0] for most in (10**7, 331))
    assert np.mean(CODE.decode(first, 3) == values.sum(axis=0)) > 0.9995
    assert np.array_equal(first, second)


def test_a_users_own_channel_goes_between(rng):
    values = rng.integers(0, 16, (2, 1472 * 12))
    own = filter.fir_filter_ccc(1, [0, 0, 0.8j, 0.1]), channels.channel_model(0.001)
    sums, _ = add(sumcomp.LinkSettings(2, CODE), values, between=own, snr_db=30)
    assert np.mean(CODE.decode(sums, 2) == values.sum(axis=0)) > 0.999


def test_checked_words_are_sent_again_until_they_pass(rng):
    words = sumcomp.WordFormat(CODE, 16)
    values, sink = rng.integers(0, 1 << 16, (3, 30 * words.block_words)), Sink(np.int32)
    payloads = [[source(row), sumcomp.word_encoder(words)] for row in values]
    settings = sumcomp.LinkSettings(3, words=words, resends=50)
    top, server, _ = build(
        settings, payloads, sumcomp.word_decoder(words, 3), sink.block, snr_db=18, num_rounds=30
    )
    top.run()
    assert np.array_equal(sink.data(), values.sum(axis=0)) and server._traffic.arq.resent > 0


def test_the_analog_rival_rides_on_the_link(rng):
    scheme = sumcomp.Analog(sumcomp.nomographic("mean", 0.0, 1.0), 2, dimensions=2)
    readings = rng.random((2, 1472 * 4))
    sink = Sink(np.float32)
    payloads = [
        [source(row), sumcomp.rival_transmitter(scheme, k)] for k, row in enumerate(readings)
    ]
    build(
        sumcomp.LinkSettings(2), payloads, sumcomp.rival_receiver(scheme), sink.block, num_rounds=2
    )[0].run()
    assert np.std(sink.data() - readings.mean(axis=0)) == pytest.approx(
        10 ** (-25 / 20) / 12**0.5 / 2, rel=0.15
    )


def test_a_round_that_lacks_a_node_is_not_passed_off_as_a_sum(rng):
    settings = sumcomp.LinkSettings(3, CODE, min_nodes=2)
    values = rng.integers(0, 16, (2, 1472 * 6))
    sums, reports = add(settings, values)
    partial = next(report for report in reports if report.trusted)
    assert np.isnan(sums).all() and partial.nodes == (0, 1)
    assert np.array_equal(CODE.decode(partial.payload, 2), values.sum(axis=0))


@pytest.mark.parametrize("clock", ["shared", "free"])
@pytest.mark.long_but_every(2)
def test_the_link_survives_locks_and_restarts(clock):
    debug = blocks.message_debug()
    payloads = [[blocks.vector_source_c(CODE.symbols, True)] for _ in range(2)]
    top, server, reports = build(
        sumcomp.LinkSettings(2, CODE, clock=clock), payloads, blocks.null_sink(8)
    )
    top.msg_connect(server, "frames", debug, "store")

    def runs():
        reports.clear()
        deadline = time.monotonic() + 60
        while sum(report.trusted for report in reports) < 10 and time.monotonic() < deadline:
            time.sleep(0.01)
        return sum(report.trusted for report in reports) >= 10

    for _ in range(2):
        top.start()
        try:
            assert runs()
            top.lock()
            top.unlock()
            assert runs()
        finally:
            top.stop()
            top.wait()
    metas = [pmt.to_python(pmt.car(debug.get_message(i))) for i in range(debug.num_messages())]
    meta = next(each for each in metas if each["trusted"])
    assert meta["nodes"] == (0, 1) and len(meta["gain_db"]) == 2 and 0 < meta["evm"] < 0.2


def test_a_stop_just_as_samples_arrive_leaves_the_time_stamps_right(monkeypatch):
    air = sumcomp.Air(sumcomp.LinkSettings(1), 20)
    top = gr.top_block()
    sink = blocks.vector_sink_c()
    top.connect(sumcomp.emulated_source(air, "server"), sink)
    medium = air.medium
    receive, taken = medium.receive, []

    def receive_and_stop(*arguments):
        if chunk := receive(*arguments):
            taken.append(chunk.samples.shape[1])
            medium.set_over(True)
        return chunk

    monkeypatch.setattr(medium, "receive", receive_and_stop)
    for _ in range(3):
        top.run()
    stamps = [pmt.to_python(tag.value)[1] for tag in sink.tags() if str(tag.key) == "rx_time"]
    assert stamps == pytest.approx(np.cumsum([0, *taken[:2]]) / 1e6)
    assert len(sink.data()) == sum(taken)


def test_a_recording_decodes_to_what_the_server_saw(rng, tmp_path):
    _, live = add(
        sumcomp.LinkSettings(2, CODE), rng.integers(0, 16, (2, 1472 * 12)), record=tmp_path / "run"
    )
    replayed = list(sumcomp.Recording(tmp_path / "run.sigmf-meta"))
    assert [(r.frame, r.fault, r.nodes, r.delivered) for r in replayed] == [
        (r.frame, r.fault, r.nodes, r.delivered) for r in live
    ]
    assert all(np.array_equal(a.payload, b.payload) for a, b in zip(live, replayed, strict=True))
    assert replayed[-1].gain_db == pytest.approx(live[-1].gain_db, abs=1e-3)
    with pytest.raises(FileExistsError):
        sumcomp.link_server(sumcomp.LinkSettings(2), record=tmp_path / "run")


def test_a_replay_gives_the_rounds_that_passed_only_by_their_checksum(rng, tmp_path):
    words, sink = sumcomp.WordFormat(CODE, 16), Sink(np.int32)
    values = rng.integers(0, 1 << 16, (2, 30 * words.block_words))
    payloads = [[source(row), sumcomp.word_encoder(words)] for row in values]
    spikes = np.zeros(7919, np.complex64)
    spikes[0] = 1  # each spoils a symbol, and so its frame and one block
    adder = blocks.add_cc()
    top, _, live = build(
        sumcomp.LinkSettings(2, words=words, resends=99),
        payloads,
        sumcomp.word_decoder(words, 2),
        sink.block,
        between=[adder],
        num_rounds=30,
        record=tmp_path / "run",
    )
    top.connect(blocks.vector_source_c(2 * spikes, True), (adder, 1))
    top.run()
    assert any(report.delivered and not report.trusted for report in live)
    rows = csv.DictReader(command("link", "--replay", tmp_path / "run").stdout.splitlines())
    replayed = sorted((int(row["round"]), int(row["index"]), int(row["sum"])) for row in rows)
    assert [row[2] for row in replayed] == sink.data().tolist() == values.sum(axis=0).tolist()


def at(seconds):
    return pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(seconds % 1))


def hand_over(tags, length_tag=""):
    air = sumcomp.Air(sumcomp.LinkSettings(1), np.inf)
    debug = blocks.message_debug()
    top = gr.top_block()
    radio, heard = sumcomp.emulated_sink(air, 0, length_tag), sumcomp.emulated_source(air, "server")
    tags = [
        gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))
        for offset, key, value in tags
    ]
    top.connect(source(np.full(100, 0.5 + 0j), tags), radio)
    top.msg_connect(radio, "async_msgs", debug, "store")
    top.run(7)
    return radio, debug, heard


SOB, EOB = (0, "tx_sob", pmt.PMT_T), (99, "tx_eob", pmt.PMT_T)


def test_a_burst_arrives_at_its_time():
    radio, debug, heard = hand_over([SOB, (0, "tx_time", at(0.02)), EOB])
    top, sink = gr.top_block(), blocks.vector_sink_c()
    radio._air.close_transmitter(0)
    top.connect(heard, blocks.head(8, 21_000), sink)
    top.run()
    strength = np.abs(np.array(sink.data()) - sink.data()[0])
    assert abs(np.argmax(strength > strength.max() / 2) - 20_000) <= 4 and debug.num_messages() == 0
    assert {str(tag.key): pmt.to_python(tag.value) for tag in sink.tags()} == {
        "rx_time": (0, 0.0),
        "rx_rate": 1e6,
        "rx_freq": 915e6,
    }


def test_a_late_burst_is_reported_as_uhd_does():
    _, debug, _ = hand_over([SOB, (0, "tx_time", at(0.009)), EOB])
    message = debug.get_message(0)
    field = lambda key: pmt.dict_ref(pmt.cdr(message), pmt.intern(key), pmt.PMT_NIL)  # noqa: E731
    assert (
        str(pmt.car(message)) == "uhd_async_msg"
        and str(pmt.nth(0, field("event_code"))) == "time_error"
    )
    assert pmt.to_double(pmt.cdr(field("time_spec"))) == pytest.approx(0.009)
    assert sumcomp.link.blocks.tags.is_late_burst(message)


@pytest.mark.parametrize(
    ("tags", "length_tag", "cause"),
    [
        ([SOB, EOB], "", "needs a tx_time"),
        ([SOB, (0, "tx_time", pmt.from_double(1)), EOB], "", "must be a tuple"),
        (
            [SOB, (0, "tx_time", pmt.cons(pmt.from_uint64(1), pmt.from_double(0))), EOB],
            "",
            "must be a tuple",
        ),
        ([(0, "tx_sob", pmt.from_long(1)), (0, "tx_time", at(1)), EOB], "", "must be PMT_T"),
        ([SOB, (0, "tx_time", at(1)), (14, "tx_time", at(2)), EOB], "", "first sample"),
        (
            [SOB, (0, "tx_time", at(1)), (50, "tx_sob", pmt.PMT_T)],
            "",
            "before the last one has ended",
        ),
        ([(0, "n", pmt.from_uint64(100)), (0, "tx_time", at(1))], "n", "from_long"),
    ],
)
def test_a_malformed_tag_is_an_error(tags, length_tag, cause):
    assert cause in str(hand_over(tags, length_tag)[0].error)


def test_samples_without_time_stamps_stop_the_server_with_the_cause():
    top, server = gr.top_block(), sumcomp.link_server(sumcomp.LinkSettings(2))
    top.connect(blocks.null_source(8), server, blocks.null_sink(8))
    top.run()
    assert "no rx_time" in str(server.error)
