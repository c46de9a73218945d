"""What every stream block owes the scheduler."""

import gc
import subprocess
import sys
import time

import numpy as np
import pytest
from gnuradio import blocks, gr, sumcomp
from helpers import Sink, run_chain, source, tag

pytestmark = pytest.mark.native

CODE, MEAN = sumcomp.qam(64), sumcomp.nomographic("mean", 0.0, 40.0)
HEX = sumcomp.hexagonal(19)
WORDS = sumcomp.WordFormat(sumcomp.qam(16), 12, fec=True, block_words=30)
F, C, INT = np.float32, np.complex64, np.int32

# Name: how to make it, its input and output types, and the items that it takes and gives.
BLOCKS = {
    "preprocessor": (lambda: sumcomp.preprocessor(MEAN, CODE), F, INT, 1, 1),
    "encoder": (lambda: sumcomp.encoder(CODE), INT, C, 1, 1),
    "table encoder": (lambda: sumcomp.encoder(HEX), INT, C, 1, 1),
    "mac_channel": (lambda: sumcomp.mac_channel(1, 10, fading="rayleigh"), C, C, 1, 1),
    "ring_quantizer": (lambda: sumcomp.ring_quantizer(HEX, 3), C, C, 1, 1),
    "decoder": (lambda: sumcomp.decoder(CODE, 3), C, INT, 1, 1),
    "postprocessor": (lambda: sumcomp.postprocessor(MEAN, CODE, 3), INT, F, 1, 1),
    "transmitter": (lambda: sumcomp.transmitter(MEAN, CODE), F, C, 1, 1),
    "custom transmitter": (
        lambda: sumcomp.transmitter(
            sumcomp.nomographic("custom", 0, 40, phi=np.sqrt, psi=abs), CODE
        ),
        F,
        C,
        1,
        1,
    ),
    "receiver": (lambda: sumcomp.receiver(MEAN, CODE, 3), C, F, 1, 1),
    "soft receiver": (lambda: sumcomp.receiver(MEAN, HEX, 3, soft_snr_db=5), C, F, 1, 1),
    "word_encoder": (lambda: sumcomp.word_encoder(WORDS, MEAN), F, C, 30, WORDS.block_symbols),
    "word_decoder": (lambda: sumcomp.word_decoder(WORDS, 2, MEAN), C, F, WORDS.block_symbols, 30),
}
each_block = pytest.mark.parametrize(
    ("make", "given", "out", "takes", "gives"), BLOCKS.values(), ids=BLOCKS
)


def items(dtype, n):
    rng = np.random.default_rng(0)
    return (
        rng.normal(size=n) + 1j * rng.normal(size=n) if dtype is C else rng.uniform(0, 18, n)
    ).astype(dtype)


@each_block
def test_buffer_sizes_change_neither_items_nor_tags(make, given, out, takes, gives):
    groups = max(1200 // max(takes, gives), 4)
    data, marked = items(given, groups * takes), [1, 2, groups - 1]
    runs = [
        run_chain(data, make(), out=out, tags=[tag(g * takes) for g in marked], most=most)
        for most in (10**6, 1, 7, 33)
    ]
    for sink in runs:
        assert len(sink.data()) == groups * gives
        assert np.array_equal(sink.data(), runs[0].data(), equal_nan=True)
        assert sink.tags() == [(g * gives, g * takes) for g in marked]


@each_block
def test_wild_items_are_counted_and_never_crash(make, given, out, takes, gives):
    wild = [np.nan, np.inf, -np.inf, 3e38, -3e38, 1e-45]
    if given is INT:
        wild = [sumcomp.INVALID, 2**31 - 1, -(2**31) + 1, -1]
    data = np.resize(np.array(wild, given), 60 * takes)
    if given is C:
        data.imag = np.resize(wild[1:], len(data))
    block = make()
    result = run_chain(data, block, out=out).data()
    assert len(result) == 60 * gives and block.num_invalid() > 0
    assert result[0] == sumcomp.INVALID if out is INT else np.isnan(result[0])


@each_block
def test_blocks_survive_locks_restarts_and_the_garbage_collector(make, given, out, takes, gives):
    top, counter = gr.top_block(), blocks.null_sink(np.dtype(out).itemsize)
    endless = source(items(given, 500))
    endless.set_repeat(True)
    top.connect(endless, make(), counter)
    make()  # making a block is when unused ones are let go
    gc.collect()

    def flows():
        before, deadline = counter.nitems_read(0), time.monotonic() + 60
        while counter.nitems_read(0) <= before and time.monotonic() < deadline:
            time.sleep(0.002)
        return counter.nitems_read(0) > before

    for _ in range(2):
        top.start()
        assert flows()
        top.lock()
        top.unlock()
        assert flows()
        top.stop()
        top.wait()


def test_python_blocks_are_let_go_with_their_flowgraph():
    from gnuradio.sumcomp.blocks._python_block import _connected

    for _ in range(20):
        run_chain(items(F, 30), sumcomp.word_encoder(WORDS, MEAN), out=C)
        gc.collect()
    assert len(_connected) < 10


def test_the_stages_make_the_same_as_the_two_ends():
    readings = items(F, 999)
    stages = (
        sumcomp.preprocessor(MEAN, CODE),
        sumcomp.encoder(CODE),
        sumcomp.mac_channel(1, 15),
        sumcomp.ring_quantizer(CODE, 1),
        sumcomp.decoder(CODE, 1),
        sumcomp.postprocessor(MEAN, CODE, 1),
    )
    ends = (
        sumcomp.transmitter(MEAN, CODE),
        sumcomp.mac_channel(1, 15),
        sumcomp.receiver(MEAN, CODE, 1),
    )
    on_air = sumcomp.superpose([CODE.encode(MEAN.preprocess(readings, CODE))], 15)
    arrays = MEAN.postprocess(CODE.decode(on_air, 1), CODE, 1)
    assert np.array_equal(run_chain(readings, *stages, out=F).data(), arrays)
    assert np.array_equal(run_chain(readings, *ends, out=F).data(), arrays)


def test_bad_readings_are_clamped_or_marked():
    transmitter = sumcomp.transmitter(MEAN, CODE)
    results = run_chain(
        F([-5, np.inf, np.nan, 40]),
        transmitter,
        sumcomp.mac_channel(1, 60),
        sumcomp.receiver(MEAN, CODE, 1),
        out=F,
    ).data()
    assert np.allclose(results, [0, 40, np.nan, 40], equal_nan=True)
    assert (transmitter.num_clamped(), transmitter.num_invalid()) == (2, 1)


@pytest.mark.parametrize(
    ("block", "warning"),
    [
        ("encoder(code)", "the code lacks a value"),
        ("word_encoder(sumcomp.WordFormat(code, 8, block_words=60))", "the last 20 items do not"),
    ],
)
def test_faults_are_logged_once(block, warning):
    script = f"""
from gnuradio import blocks, gr, sumcomp
top, code = gr.top_block(), sumcomp.qam(4)
top.connect(blocks.vector_source_i([99] * 500), sumcomp.{block}, blocks.null_sink(8))
top.run(5)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert (done.stdout + done.stderr).count(warning) == 1


def test_setters_act_while_the_channel_runs():
    top, air, probe = gr.top_block(), sumcomp.mac_channel(1, np.inf), blocks.probe_signal_c()
    top.connect(blocks.vector_source_c([1], True), air, probe)

    def settles(condition):
        deadline = time.monotonic() + 60
        while not (met := condition(probe.level())) and time.monotonic() < deadline:
            time.sleep(0.001)
        return met

    top.start()
    try:
        for step in range(300):
            air.set_snr_db(step % 30)
            air.set_phase_error_deg(step % 2 * 20)
        with pytest.raises(ValueError, match="snr_db"):
            air.set_snr_db(np.nan)
        air.set_snr_db(np.inf)
        assert settles(lambda z: abs(abs(z) - 1) < 1e-6 and abs(z.imag) > 0.1)
        air.set_phase_error_deg(0)
        assert settles(lambda z: z == 1)
        air.set_snr_db(-20)
        assert settles(lambda z: abs(z) > 5)
    finally:
        top.stop()
        top.wait()


def test_the_channel_passes_the_tags_of_every_node():
    top, air, sink = gr.top_block(), sumcomp.mac_channel(2, 10), Sink(C)
    for k in range(2):
        top.connect(source(items(C, 100), [tag(10 + k)]), (air, k))
    top.connect(air, sink.block)
    top.run(3)
    assert sink.tags() == [(10, 10), (11, 11)]
