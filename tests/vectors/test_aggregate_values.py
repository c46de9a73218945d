"""aggregate with silent nodes, with structures and with gaps."""

import numpy as np
import pandas as pd
import pytest
from gnuradio import sumcomp
from hypothesis import given
from hypothesis import strategies as st

TRUNCATED = {"fading": "rayleigh", "inversion": "truncated", "snr_db": 30}


@given(st.integers(0, 1000), st.sampled_from(["sum", "mean", "variance", "weighted_mean"]))
def test_it_goes_on_without_silent_nodes_and_gaps(seed, function):
    rng = np.random.default_rng(seed)
    values = np.ma.masked_array(rng.normal(size=(12, 40)), rng.random((12, 40)) < seed % 2 * 0.7)
    weights = rng.uniform(1, 3, 12) if function == "weighted_mean" else None
    result, report = sumcomp.aggregate(
        values, function, weights=weights, min_nodes=1, seed=seed, power_limit=2, **TRUNCATED
    )
    assert sorted(report.nodes + report.silent) == list(range(12)) and not report.failed
    heard = values[list(report.nodes)]
    truth = {"sum": heard.sum(axis=0), "variance": heard.var(axis=0)}.get(function)
    if truth is None:
        truth = np.ma.average(heard, 0, None if weights is None else weights[list(report.nodes)])
    assert np.allclose(result, truth.filled(np.nan), 0, report.error_bound, equal_nan=True)
    assert report.error_bound < 2e-3


def test_the_silent_nodes_are_those_that_the_channel_withholds():
    values, options = np.eye(4, dtype=int), {"gains": [1, 0.1, 2j, 0], "inversion": "truncated"}
    result, report = sumcomp.aggregate(values, min_nodes=2, **options)
    assert result.tolist() == [1, 0, 1, 0] and (report.nodes, report.silent) == ((0, 2), (1, 3))
    assert sumcomp.histogram(values, 2, min_nodes=2, **options).maximum.tolist() == [1, 0, 1, 0]
    for min_nodes, advice in (3, "fewer than min_nodes"), (None, "give min_nodes"):
        with pytest.warns(RuntimeWarning, match=f"nodes 1, 3 were silent.*{advice}"):
            result, report = sumcomp.aggregate(values, min_nodes=min_nodes, **options)
        assert (result == sumcomp.INVALID_WORD).all()


def test_the_advice_names_the_silence_of_short_fades(rng):
    with pytest.warns(RuntimeWarning, match="were silent.*min_nodes"):
        sumcomp.aggregate(rng.normal(size=(20, 50)), "mean", **TRUNCATED | {"snr_db": 60})


def test_a_node_that_cannot_join_the_link_is_left_out():
    values, link = np.eye(8, dtype=int), {"via": "shared", "fading": "rayleigh", "snr_db": 12}
    result, report = sumcomp.aggregate(values, modulation="auto", min_nodes=2, seed=2, **link)
    assert report.silent and result.tolist() == [k in report.nodes for k in range(8)]


def test_structures_come_back_in_their_types_and_each_entry_has_its_range(rng):
    states = [
        {"w": np.float32(1e-6 * rng.normal(size=(3, 2))), "steps": 10**6 + k, "rest": (None, [])}
        for k in range(3)
    ]
    result, _ = sumcomp.aggregate(states, "sum")
    assert result["steps"] == 3_000_003 and result["rest"] == (None, [])
    assert result["w"].dtype == np.float32
    assert np.allclose(result["w"], sum(each["w"] for each in states), atol=1e-9)
    cubes = rng.integers(9, size=(4, 2, 3), dtype=np.uint8)
    assert np.allclose(sumcomp.aggregate(cubes, "mean").result, cubes.mean(axis=0))


def test_labels_are_matched():
    north, south = pd.Series({"Tue": 1, "Mon": 2}), pd.Series({"Mon": 10, "Tue": 20})
    assert sumcomp.aggregate([north, south]).result.tolist() == [21, 12]
    assert sumcomp.histogram([north, south], 20).maximum.tolist() == [20, 10]
    with pytest.warns(RuntimeWarning, match="'Wed'.*by position"):
        assert sumcomp.aggregate([north, south.rename({"Tue": "Wed"})]).result.tolist() == [11, 22]
    with pytest.raises(ValueError, match=r"node 1 has values\['b'\]"):
        sumcomp.aggregate([{"a": 1}, {"b": 1}])


def test_gaps_among_integers_and_infinities():
    masked = np.ma.masked_equal([[2**60, 0, 0], [2**60 + 1, 2**60 + 7, 0]], 0)
    assert sumcomp.aggregate(masked).result.tolist() == [2**61 + 1, 2**60 + 7, sumcomp.INVALID_WORD]
    values = [[np.inf, 1], [2, 3]]
    assert np.allclose(sumcomp.aggregate(values, "mean").result, [2, 2], atol=1e-3)
    result, report = sumcomp.aggregate(values, "mean", low=0, high=4)
    assert np.allclose(result, [3, 2], atol=1e-3) and report.clamped == 1
    result, report = sumcomp.aggregate([[np.inf, -np.inf], [4, 4]], "mean", high=10)
    assert np.allclose(result, [7, 4], atol=1e-3) and report.clamped == report.missing == 1
    with pytest.raises(ValueError, match="NaN"):
        sumcomp.histogram([[np.nan, 1]], 2)


def test_the_bound_covers_the_types_rounding():
    states = [{"w": np.float16([1000, 1000 + k / 2]), "n": k} for k in range(2)]
    result, report = sumcomp.aggregate(states, "mean")
    assert 0 < abs(float(result["w"][1]) - 1000.25) <= report.error_bound
    assert sumcomp.aggregate(states, "variance").result["n"] == pytest.approx(0.25)


def test_a_silent_node_does_not_widen_the_range():
    values = [[1, 2], [3, 4], [1e9, 0]]
    result, _ = sumcomp.aggregate(values, "mean", gains=[1, 1, 0], min_nodes=1)
    assert np.allclose(result, [2, 3], atol=1e-3)
