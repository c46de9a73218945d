"""Word blocks over restarts, in tagged streams and on PDUs."""

import subprocess
import sys

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, pdu, sumcomp
from helpers import Sink, run_chain, source, wait_for

WORDS = sumcomp.WordFormat(sumcomp.qam(16), 12, fec=True, block_words=8)
MEAN = sumcomp.nomographic("mean", -1.0, 1.0)


def test_a_second_run_starts_clean():
    top, sink, readings = gr.top_block(), blocks.vector_sink_c(), source(np.linspace(0, 1, 21))
    top.connect(readings, sumcomp.word_encoder(WORDS, MEAN, stochastic=True, seed=1), sink)
    for _ in range(2):
        top.run()
        readings.rewind()
    first, second = np.reshape(sink.data(), (2, 2 * WORDS.block_symbols))
    assert np.array_equal(first, second)


@pytest.mark.parametrize("steps", [["lock", "unlock"], ["stop", "wait", "start"]])
def test_blocks_are_found_again(steps):
    top, air, sink = gr.top_block(), sumcomp.mac_channel(2, 30), blocks.vector_sink_i()
    for node in range(2):
        top.connect(blocks.vector_source_i([3], True), sumcomp.word_encoder(WORDS), (air, node))
    top.connect(air, blocks.throttle(8, 1e6), sumcomp.word_decoder(WORDS, 2), sink)
    top.start()
    try:
        for _ in range(3):
            assert wait_for(lambda: len(sink.data()) > 200) and set(sink.data()) == {6}
            for step in steps:
                getattr(top, step)()
            sink.reset()
    finally:
        top.stop()
        top.wait()


@pytest.mark.parametrize(("key", "option"), [("packet_len", ""), ("n", "n")])
@pytest.mark.parametrize("length", [8, 16, 3])
def test_length_tags_stay_true(key, option, length):
    def chain():
        cut = blocks.stream_to_tagged_stream(4, 1, length, key)
        return [cut, sumcomp.word_encoder(WORDS, length_tag=option)]

    items = np.ones(48, np.int32)
    sent = run_chain(items, *chain(), out=np.complex64)
    offsets, lengths = np.transpose(sent.tags(key))
    assert [*offsets, len(sent.data())] == [0, *np.cumsum(lengths)]
    back = run_chain(items, *chain(), sumcomp.word_decoder(WORDS, 1, length_tag=option), out="i4")
    assert back.tags(key) == [(offset, length) for offset in range(0, 48, length)]


@pytest.mark.parametrize("function", [None, MEAN])
def test_pdus_of_any_real_type(function):
    top, sent = gr.top_block(), blocks.message_debug()
    encoder = sumcomp.word_encoder_pdu(WORDS, function)
    top.msg_connect(encoder, "pdus", sent, "store")
    types = "f32 f64 s8 u8 s16 u16 s32 u32 s64 u64".split()
    meta = pmt.dict_add(pmt.make_dict(), pmt.intern("round"), pmt.from_uint64(3))
    top.start()
    for name in types:
        vector = getattr(pmt, f"init_{name}vector")(2, [0, 1])
        encoder._post(pmt.intern("pdus"), pmt.cons(meta, vector))
    arrived = wait_for(lambda: sent.num_messages() + encoder.num_invalid() == len(types))
    top.stop()
    top.wait()
    assert arrived and encoder.num_invalid() == 0
    expected = WORDS.encode(WORDS.preprocess(MEAN, [0, 1]) if function else [0, 1], round=3)
    for i in range(len(types)):
        assert np.array_equal(pmt.to_python(pmt.cdr(sent.get_message(i))), expected)


def log_of(body):
    head = """import time, pmt
from gnuradio import blocks, gr, sumcomp
words, top = sumcomp.WordFormat(sumcomp.qam(16), 12, block_words=7), gr.top_block()
"""
    done = subprocess.run([sys.executable, "-c", head + body], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def test_a_log_line_never_holds_a_whole_vector():
    log = log_of("""
block = sumcomp.word_encoder_pdu(words)
top.msg_connect(block, "pdus", blocks.message_debug(), "store")
block._post(pmt.intern("pdus"), pmt.cons(pmt.PMT_NIL, pmt.make_c32vector(2000, 1j)))
top.start()
while not block.num_invalid():
    time.sleep(0.01)
top.stop(), top.wait()
""")
    assert "real numbers (f32, f64" in log and len(log) < 300


@pytest.mark.parametrize(
    ("chain", "helps"),
    [
        ("blocks.vector_source_i([1] * 9), sumcomp.word_encoder(words)", True),
        (
            "blocks.vector_source_i([1], True), sumcomp.word_encoder(words), blocks.head(8, 99)",
            False,
        ),
        ("blocks.vector_source_c([1] * 9), sumcomp.word_decoder(words, 1, wide=True)", False),
    ],
)
def test_the_advice_to_pad_comes_only_where_it_helps(chain, helps):
    assert ("pad" in log_of(f"top.connect({chain}, blocks.null_sink(8)); top.run()")) == helps


def test_no_round_is_lost_at_the_end_when_the_buffer_holds_them_all():
    """The way round, as the manual gives it, for PDU to Tagged Stream ending early."""
    words = sumcomp.WordFormat(sumcomp.qam(16), 12, fec=True)
    top, air, sink = gr.top_block(), sumcomp.mac_channel(2, 30), Sink(np.complex64)
    for node in range(2):
        cut = pdu.tagged_stream_to_pdu(gr.types.float_t, "n")
        join = pdu.pdu_to_tagged_stream(gr.types.complex_t, "n")
        join.set_min_output_buffer(2 * 20 * words.channel_uses(50))
        encoder = sumcomp.word_encoder_pdu(words, MEAN)
        top.connect(source(np.full(1000, 0.25)), blocks.stream_to_tagged_stream(4, 1, 50, "n"), cut)
        top.msg_connect(cut, "pdus", encoder, "pdus")
        top.msg_connect(encoder, "pdus", join, "pdus")
        top.connect(join, (air, node))
    top.connect(air, sink.block)
    top.run()
    assert len(sink.data()) == 20 * words.channel_uses(50)


def test_senders_that_all_have_one_node_number_are_noticed():
    code = sumcomp.qam(256)
    for make in (
        lambda f: sumcomp.transmitter(f, code, node=0),
        lambda f: sumcomp.preprocessor(function=f, code=code, node=0),
        lambda f: sumcomp.word_encoder(WORDS, f, node=0),
    ):
        function = sumcomp.nomographic("weighted_mean", 0, 17, weights=[1, 3])
        with pytest.warns(RuntimeWarning, match="all 2 senders"):
            assert [make(function), make(function)]
    scheme = sumcomp.Orthogonal(MEAN, code, 2)
    with pytest.warns(RuntimeWarning, match="all 2 senders"):
        assert [sumcomp.rival_transmitter(scheme, 0), sumcomp.rival_transmitter(scheme, 0)]
