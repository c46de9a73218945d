import itertools
import json
import tracemalloc

import numpy as np
import pytest
from gnuradio import sumcomp
from helpers import command, refusal
from hypothesis import given
from hypothesis import strategies as st


@given(
    st.sampled_from([np.int8, np.uint16, np.int32, np.uint32]),
    st.integers(1, 40),
    st.integers(1, 500),
)
def test_integer_sums_are_exact(dtype, num_nodes, length):
    values = np.random.default_rng(length).integers(
        np.iinfo(dtype).min, np.iinfo(dtype).max, (num_nodes, length), dtype, endpoint=True
    )
    result, report = sumcomp.aggregate(values)
    assert np.array_equal(result, values.sum(axis=0, dtype=np.int64)) and report.failed == 0


@pytest.mark.parametrize("via", ["mac", "shared", "free"])
@pytest.mark.parametrize("stochastic", [False, True])
def test_means_of_reals_stay_within_the_bound(via, stochastic, rng):
    values = rng.normal(size=(5, 3000))
    result, report = sumcomp.aggregate(values, "mean", via=via, stochastic=stochastic)
    assert np.abs(result - values.mean(axis=0)).max() <= report.error_bound < 2e-4
    assert report.channel_uses >= 4 * 3000 and (report.frames > 0) == (via != "mac")


@pytest.mark.parametrize("seeds", [1, pytest.param(20, marks=pytest.mark.long)])
@pytest.mark.long
def test_a_long_vector_is_bit_exact_with_free_clocks_on_every_seed(seeds):
    for seed in range(seeds):
        values = np.random.default_rng(seed).integers(0, 1 << 16, (4, 10**5))
        result, _ = sumcomp.aggregate(values, bits=16, via="free", snr_db=25, seed=seed)
        assert np.array_equal(result, values.sum(axis=0))


def test_failed_blocks_are_sent_again_or_marked(rng):
    values = rng.integers(0, 1 << 16, (4, 20_000))
    result, report = sumcomp.aggregate(values, snr_db=18.5, fec=False, resends=40)
    assert np.array_equal(result, values.sum(axis=0)) and report.resent > 0
    with pytest.warns(RuntimeWarning, match="failed their check"):
        result, report = sumcomp.aggregate(values, snr_db=18.5, fec=False, resends=0)
    marked = result == sumcomp.INVALID_WORD
    assert 0 < marked.sum() == report.failed and np.array_equal(
        result[~marked], values.sum(axis=0)[~marked]
    )


def test_a_dead_link_gives_up():
    with pytest.warns(RuntimeWarning):
        assert np.isnan(sumcomp.aggregate(np.eye(2), via="shared", snr_db=-30).result).all()


@pytest.mark.long
def test_working_memory_does_not_grow_with_the_vector():
    peaks = []
    for length in 10**6, 10**7:
        values = np.broadcast_to(np.arange(length, dtype=np.uint16), (2, length))
        tracemalloc.start()
        result = sumcomp.aggregate(values, modulation="qam256", snr_db=40, fec=False).result
        peaks.append(tracemalloc.get_traced_memory()[1] - result.nbytes)
        tracemalloc.stop()
        assert np.array_equal(result, 2 * values[0].astype(int))
    assert peaks[1] < 1.1 * peaks[0]


def test_variance(rng):
    whole, real = rng.integers(-300, 300, (7, 500)), rng.normal(1e3, 1, (7, 500))
    assert np.allclose(sumcomp.aggregate(whole, "variance").result, whole.var(axis=0), rtol=1e-12)
    result, report = sumcomp.aggregate(real, "variance")
    assert np.abs(result - real.var(axis=0)).max() <= report.error_bound < 1e-3


@given(st.integers(1, 30), st.integers(2, 70), st.floats(0, 1))
def test_order_statistics_of_the_quantized_values(num_nodes, num_levels, q):
    values = np.random.default_rng(num_levels).uniform(-2, 3, (num_nodes, 40))
    found = sumcomp.histogram(values, num_levels, low=-2.0, high=3.0)
    levels = np.linspace(-2, 3, num_levels)
    quantized = levels[np.abs(values[..., None] - levels).argmin(axis=-1)]
    assert np.array_equal(found.counts, (quantized[..., None] == levels).sum(axis=0))
    assert np.allclose(
        [found.minimum, found.median, found.maximum, found.quantile(q)],
        np.quantile(quantized, [0, 0.5, 1, q], axis=0),
    )


@pytest.mark.parametrize(
    ("values", "options", "cause"),
    [
        ([1, 2], {}, r"\(nodes, n\)"),
        ([[0, 1]], {"min_nodes": 2}, "from 1 to 1"),
        ([[0, 300]], {"bits": 8}, "need 9 bits"),
        ([[0, 1 << 40]], {}, "need 41 bits"),
        ([[0, 1]], {"via": "wire"}, "via must"),
    ],
)
def test_bad_vectors_name_the_fix(values, options, cause):
    with pytest.raises(ValueError, match=cause):
        sumcomp.aggregate(values, **options)


@pytest.mark.parametrize(
    ("num_nodes", "snr_db", "phase"), itertools.product([2, 30], [11, 16, 21, 27], [0, 1])
)
@pytest.mark.long_but_every(3)
def test_plans_meet_their_target_in_simulation(num_nodes, snr_db, phase, rng):
    best = sumcomp.plan(num_nodes, 0, 40, 0.01, snr_db, phase_error_deg=phase, error_rate=1e-3)
    words = sumcomp.WordFormat(best.words.code, best.bits, fec=best.fec, check=False)
    assert 40 / (2**best.bits - 1) <= 0.01 and best.error_rate <= 1e-3
    length = 300 * words.block_words
    for values in (
        rng.integers(0, 1 << best.bits, (num_nodes, length)),
        np.zeros((num_nodes, length), int),
    ):
        received = sumcomp.superpose(
            [words.encode(row) for row in values], snr_db, phase_error_deg=phase
        )
        assert np.mean(words.decode(received, num_nodes).sums != values.sum(axis=0)) <= 1e-3


def test_the_plan_command():
    problem = "plan", "--nodes", 10, "--range", 0, 65535, "--precision", 1
    plans = [json.loads(command(*problem, "--snr-db", snr, "--json").stdout) for snr in (17, 34)]
    assert [(plan["modulation"], plan["digits"], plan["fec"]) for plan in plans] == [
        ("qam16", 4, True),
        ("qam256", 2, False),
    ]
    assert "dB more" in refusal(*problem, "--snr-db", 3)
    assert "phase error" in refusal(*problem, "--snr-db", 30, "--phase-error-deg", 20)
    assert "32 bits" in refusal(*problem[:-1], 1e-9, "--snr-db", 30)


@pytest.mark.parametrize("option", [{"room": "walk.npz"}, {"preset": "busy"}])
def test_an_option_of_the_air_without_the_link_names_the_fix(option):
    with pytest.raises(ValueError, match='option of the link; add via="shared"'):
        sumcomp.aggregate([[1], [2]], **option)
