"""The LDPC code, the combining of tries, and the choice of rate."""

import numpy as np
import pytest
from gnuradio import sumcomp
from gnuradio.sumcomp.words._combining import Combiner
from gnuradio.sumcomp.words._format import LDPC
from gnuradio.sumcomp.words._reliability import block_failure
from helpers import command, run_air
from hypothesis import given, settings
from hypothesis import strategies as st

from harness.coded_blocks import Blocks, adaptive_cost

pytestmark = pytest.mark.native

CODES = [
    *map(sumcomp.qam, [4, 8, 16, 32, 64, 256]),
    *map(sumcomp.pam, [2, 3, 6, 16]),
    sumcomp.qam(16, rho=1.3),
]


@pytest.mark.native
@settings(max_examples=60)
@given(
    st.sampled_from(CODES),
    st.sampled_from(LDPC),
    st.integers(1, 32),
    st.integers(1, 40),
    st.integers(0, 20),
)
def test_any_format_mends_what_noise_does_to_the_sum(code, fec, bits, nodes, block_words):
    words = sumcomp.WordFormat(code, bits, fec=fec, signed=True, block_words=block_words)
    rng = np.random.default_rng(bits)
    values = rng.integers(-(1 << bits - 1), 1 << bits - 1, (nodes, 2 * words.block_words))
    snr_db = -10 * np.log10(2 * (0.17 * code.spacing) ** 2)  # 1 coordinate in 300 is wrong
    found = words.decode(sumcomp.superpose([words.encode(own) for own in values], snr_db), nodes)
    assert np.array_equal(found.sums, values.sum(axis=0))


@pytest.mark.parametrize("bits", [1, 8, 12, 16, 32])
def test_it_takes_no_more_symbols_than_reed_solomon(bits):
    ldpc, other = (sumcomp.WordFormat(sumcomp.qam(16), bits, fec=fec) for fec in ("ldpc", True))
    assert (ldpc.block_words, ldpc.block_symbols) == (other.block_words, other.block_symbols)


@pytest.mark.parametrize("fec", LDPC)
@pytest.mark.parametrize("order", [4, 16, 64, 256])
def test_parity_takes_no_more_power_than_data(order, fec, rng):
    words = sumcomp.WordFormat(sumcomp.qam(order), 24, fec=fec)
    symbols = words.encode(rng.integers(1 << 24, size=30 * words.block_words))
    assert np.mean(np.abs(symbols) ** 2) < 1.02


@pytest.mark.parametrize("nodes", [4, 100])
@pytest.mark.parametrize(
    ("snr_db", "batches", "most"),
    [(12.5, 5, 0.01), pytest.param(13.5, 200, 1e-4, marks=pytest.mark.long)],
)
def test_blocks_lost(nodes, snr_db, batches, most):
    assert Blocks(16, "ldpc", nodes).lost(snr_db, batches) <= most


@pytest.mark.native
def test_no_wrong_block_passes_where_most_fail():
    assert Blocks(16, "ldpc").lost(11.1, 2) > 0.5  # which checks each that passes
    words = sumcomp.WordFormat(sumcomp.qam(16), 16, fec="ldpc")
    for wild in 3e38, np.nan, 0:
        assert not words.decode(np.full(1024, wild, np.complex64), 4).nodes.any()


@pytest.mark.parametrize(
    ("order", "fec", "snr_db"),
    [
        (4, "ldpc", 6.5),
        (16, "ldpc", 11.5),
        (16, "ldpc-1/2", 8.1),
        (256, "ldpc-7/8", 25),
        (16, False, 18.5),
    ],
)
def test_the_model_of_failure_is_right_to_a_third_of_a_decibel(order, fec, snr_db):
    blocks = Blocks(order, fec)
    better, worse = (block_failure(blocks.words, 10 ** (-(snr_db + d) / 10)) for d in (0.35, -0.35))
    assert better < blocks.lost(snr_db, 3) < worse


def test_it_works_in_a_flowgraph_and_in_compute(rng, tmp_path):
    words = sumcomp.WordFormat(sumcomp.qam(16), 16, fec="ldpc")
    values = rng.integers(1 << 16, size=(3, 5 * words.block_words), dtype=np.int32)
    decoder, air = sumcomp.word_decoder(words, 3), sumcomp.mac_channel(3, 13)
    sums = run_air(values, lambda k: [sumcomp.word_encoder(words)], air, decoder, out=np.int32)
    assert np.array_equal(sums, values.sum(axis=0))
    np.save(tmp_path / "table.npy", values.T)
    job = "compute", "--function", "sum", "--modulation", "qam16", "--bits", 16, "--snr-db", 13
    assert "975 of 975" in command(*job, "--fec", "ldpc", tmp_path / "table.npy").stderr
    assert "exact sums: 0 of" in command(*job, "--fec", tmp_path / "table.npy").stderr


def test_the_planner_uses_it_and_keeps_its_word(rng):
    plan = sumcomp.plan(4, 0, 65535, 1, 13.5, ldpc=True)
    values = rng.integers(1 << 16, size=(4, 10**5))
    options = {"modulation": plan.modulation, "fec": plan.fec, "bits": plan.bits}
    assert plan.fec == "ldpc" and sumcomp.aggregate(values, snr_db=13.5, **options)[1].resent == 0
    assert sumcomp.plan(4, 0, 65535, 1, 13.5).channel_uses > 1.5 * plan.channel_uses


@pytest.mark.parametrize("via", ["mac", "shared"])
@pytest.mark.parametrize("fec", [True, "ldpc"])
def test_tries_add_up_to_a_block_that_no_single_one_gives(via, fec, rng):
    values, snr_db = rng.random((3, 2000)), {True: 12.5, "ldpc": 9.5}[fec]
    options = {"snr_db": snr_db, "fec": fec, "via": via, "stochastic": True}
    result, report = sumcomp.aggregate(values, resends=2, **options)
    assert result == pytest.approx(values.sum(axis=0), abs=report.error_bound)
    assert report.blocks <= report.resent <= 1.2 * report.blocks


def test_tries_count_by_their_errors_and_only_with_the_same_nodes():
    tries, one = Combiner(), np.ones(2, np.complex64)
    assert tries.add("b", (0, 1), one, 1.0) is None
    assert tries.add("b", (0, 1), np.nan * one, 1.0) is None
    assert tries.add("b", (0, 1), 5 * one, 1 / 3) == pytest.approx(4 * one)
    assert tries.add("b", (0, 2), one, 1.0) is None
    assert tries.add("b", (0, 2), 3 * one, 1.0) == pytest.approx(2 * one)


@pytest.mark.parametrize("via", ["mac", "shared"])
@pytest.mark.parametrize(("snr_db", "most"), [(4, 24), (13, 6.5), (27, 3.2)])
@pytest.mark.long_but_every(5)
def test_what_an_exact_sum_costs_on_auto(via, snr_db, most):
    assert adaptive_cost(snr_db, via) <= most


def test_auto_learns_from_blocks_that_fail_for_another_reason_than_noise(rng):
    """One phase for each node and thousand symbols, which the pilots mostly do not show."""
    values = rng.integers(1 << 16, size=(5, 10**5))
    options = {"snr_db": 30, "phase_error_deg": 3, "coherence": 1000}
    sums, report = sumcomp.aggregate(values, modulation="auto", **options)
    assert np.array_equal(sums, values.sum(axis=0)) and report.channel_uses < 5.3 * 10**5


@pytest.mark.parametrize("via", ["mac", "shared"])
def test_auto_gives_up_and_marks_where_nothing_passes(via):
    with pytest.warns(RuntimeWarning, match="failed their check"):
        result, report = sumcomp.aggregate(np.ones((2, 9)), modulation="auto", snr_db=-30, via=via)
    assert np.isnan(result).all() and report.failed == 9


def test_an_unknown_code_is_refused():
    with pytest.raises(ValueError, match="ldpc-1/2"):
        sumcomp.WordFormat(sumcomp.qam(16), 8, fec="turbo")
