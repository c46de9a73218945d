import math

import numpy as np
import pytest
from gnuradio import sumcomp
from helpers import HEXAGONAL, PAPER_POINTS, run_air
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import special, stats

pytestmark = pytest.mark.native

WEIGHTS = [0.5, 2, 1, 0, 3.5]
CASES = {
    "sum": ({}, lambda x: x.sum(0)),
    "mean": ({}, lambda x: x.mean(0)),
    "weighted_mean": ({"weights": WEIGHTS}, lambda x: np.average(x, 0, WEIGHTS)),
    "product": ({}, lambda x: x.prod(0)),
    "geometric_mean": ({}, stats.gmean),
    "harmonic_mean": ({}, stats.hmean),
    "square_sum": ({}, lambda x: (x**2).sum(0)),
    "euclidean_norm": ({}, lambda x: np.linalg.norm(x, axis=0)),
    "soft_max": ({"sharpness": 0.7}, lambda x: special.logsumexp(0.7 * x, 0) / 0.7),
    "soft_min": ({"sharpness": 0.7}, lambda x: -special.logsumexp(-0.7 * x, 0) / 0.7),
    "majority": ({}, lambda x: np.where((x > 5.25).sum(0) > 2, 9.0, 1.5)),
    "custom": ({"phi": math.sin, "psi": np.tanh}, lambda x: np.tanh(np.sin(x).sum(0))),
}


def over_the_air(function, code, readings):
    sums = sum(function.preprocess(row, code, node=k) for k, row in enumerate(readings))
    return function.postprocess(sums, code, len(readings))


def test_every_function_has_a_case():
    assert list(CASES) == sumcomp.nomographic.names


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(
    "code",
    [
        sumcomp.qam(16),
        sumcomp.qam(4096),
        sumcomp.ring_code(2, 3, HEXAGONAL, [(a - 5, b) for a, b in PAPER_POINTS]),
    ],
    ids=repr,
)
def test_flowgraph_stays_within_the_error_bound(name, code, rng):
    options, reference = CASES[name]
    function = sumcomp.nomographic(name, 1.5, 9.0, **options)
    readings = rng.uniform(1.5, 9, (5, 3000)).astype(np.float32)
    readings[:, :1000] = readings[0, :1000]  # errors that all point one way
    truth = reference(readings.astype(float))
    assert np.allclose(function.evaluate(readings), truth, rtol=1e-12)

    results = run_air(
        readings,
        lambda k: [sumcomp.transmitter(function, code, node=k)],
        sumcomp.mac_channel(5, np.inf),
        sumcomp.receiver(function, code, 5),
        out=np.float32,
    )
    errors, bound = np.abs(results - truth), function.error_bound(code, 5)
    assert np.all(errors <= bound + 2e-6 * np.abs(truth))
    if name in ("sum", "mean", "square_sum", "majority"):
        assert errors.max() >= 0.9 * bound  # it is no idle bound


@example(565, 1, 300, sumcomp.pam(100))  # the level count passes 2^24, the sum does not
@given(
    st.integers(-1000, 1000),
    st.integers(1, 63),
    st.integers(1, 300),
    st.sampled_from([sumcomp.qam(64), sumcomp.pam(100), sumcomp.hexagonal(256)]),
)
def test_integers_that_fit_come_out_exact(low, span, num_nodes, code):
    readings = np.random.default_rng(span).integers(low, low + span + 1, (num_nodes, 20))
    for name, truth in ("sum", readings.sum(0)), ("mean", readings.mean(0).astype(np.float32)):
        assert np.array_equal(
            over_the_air(sumcomp.nomographic(name, low, low + span), code, readings), truth
        )


def test_square_sums_of_integers_are_exact(rng):
    readings = rng.integers(-5, 8, (30, 500))
    assert np.array_equal(
        over_the_air(sumcomp.nomographic("square_sum", -5, 7), sumcomp.qam(256), readings),
        (readings**2).sum(0),
    )


def test_real_readings_get_every_level():
    assert sumcomp.nomographic("mean", 0.0, 40.0).step(sumcomp.qam(64)) == pytest.approx(40 / 63)
    assert sumcomp.nomographic("mean", 0, 40).step(sumcomp.qam(64)) == 1


def test_a_tied_vote_gives_the_middle():
    votes = [[1, 1, 0], [1, 0, 0], [0, 1, 0], [1, 0, 1]]
    assert over_the_air(sumcomp.nomographic("majority", 0, 1), sumcomp.qam(16), votes).tolist() == [
        1,
        0.5,
        0,
    ]


def test_absent_nodes_are_left_out_of_the_truth():
    readings = [[1, np.nan, np.nan], [3, 4, np.nan]]
    weighted = sumcomp.nomographic("weighted_mean", 0, 9, weights=[3, 1])
    assert np.array_equal(weighted.evaluate(readings), [1.5, 4, np.nan], equal_nan=True)


def test_a_failing_psi_is_marked_and_does_not_hang():
    function = sumcomp.nomographic("custom", 0, 3, phi=lambda x: x, psi=lambda g: 1 / float(g))
    code = sumcomp.pam(4)
    receiver = sumcomp.receiver(function, code, 1)
    results = run_air(
        [np.float32([0, 2])],
        lambda k: [sumcomp.transmitter(function, code)],
        sumcomp.mac_channel(1, np.inf),
        receiver,
        out=np.float32,
    )
    assert np.isnan(results[0]) and results[1] == 0.5 and receiver.num_invalid() == 1


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        (("median", 0, 1), {}, "choose from sum, mean"),
        (("mean", 1, 1), {}, "less than high"),
        (("mean", 0, math.nan), {}, "less than high"),
        (("product", 0, 1), {}, "above 0"),
        (("weighted_mean", 0, 1), {}, "needs weights"),
        (("weighted_mean", 0, 1), {"weights": [1, -1]}, "a weight must"),
        (("mean", 0, 1), {"sharpness": 2}, "only soft_max"),
        (("soft_max", 0, 100), {"sharpness": 2}, "sharpness must be from"),
        (("custom", 0, 1), {"phi": abs}, "both phi and psi"),
        (("custom", 0.0, 2.0), {"phi": lambda x: math.sqrt(1 - x), "psi": abs}, "finite number"),
        (("mean", 0.5, 2), {"integers": True}, "whole low"),
    ],
)
def test_bad_functions_name_the_fix(arguments, options, cause):
    with pytest.raises(ValueError, match=cause):
        sumcomp.nomographic(*arguments, **options)


def test_weights_must_match_the_nodes():
    function, code = sumcomp.nomographic("weighted_mean", 0, 1, weights=[1, 2]), sumcomp.qam(4)
    with pytest.raises(ValueError, match="give node"):
        sumcomp.transmitter(function, code)
    with pytest.raises(ValueError, match="2 weights for 3 nodes"):
        sumcomp.receiver(function, code, 3)
