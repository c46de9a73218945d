"""Like is added to like: labels are matched, and the first thing that differs is named."""

from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from harness.ideal_rounds import IdealRounds, reduce

XY, YX = namedtuple("XY", "x y"), namedtuple("YX", "y x")
JOBS = [("mean", 0, 50), ("mean",)]


@pytest.mark.parametrize("job", JOBS)
def test_labels_in_another_order(job):
    first = pd.Series({"north": 10.0, "south": 30.0})
    second = pd.Series({"south": 40.0, "north": 20.0})
    one, other = (each.values for each in reduce(job, [first, second]))
    assert type(one) is np.ndarray and (one.tolist(), other.tolist()) == ([15, 35], [35, 15])


@given(
    st.permutations(range(12)), st.permutations("abc"), st.sampled_from([("sum", 0, 99), ("sum",)])
)
def test_frames_add_as_in_pandas(rows, columns, job):
    dates, rng = pd.date_range("2026-03-01", periods=12), np.random.default_rng(rows)
    one, other = (pd.DataFrame(rng.integers(99, size=(12, 3)), dates, [*"cab"]) for _ in range(2))
    other = other.iloc[rows][columns]
    results = reduce(job, [{"table": one, "n": 1}, {"table": other, "n": 2}])
    for own, result in zip((one, other), results, strict=True):
        assert np.array_equal(result.values["table"], (one + other).reindex_like(own))


def test_xarray_dimensions_and_coordinates_in_another_order(rng):
    coordinates = {"y": [5, 1], "x": [*"cab"]}
    one, other = (
        xr.DataArray(rng.integers(9, size=(2, 3, 3)), coordinates, [*"yxz"]) for _ in "12"
    )
    other = other.transpose("z", "y", "x").isel(x=[2, 0, 1])
    for own, result in zip((one, other), reduce(("sum",), [one, other]), strict=True):
        assert np.array_equal(result.values, own + (other if own is one else one))


def test_levels_of_an_index_and_fields_of_a_tuple_in_another_order():
    grid = pd.Series([1, 2, 3, 4], pd.MultiIndex.from_product([[0, 1]] * 2, names=["x", "y"]))
    first, second = reduce(("sum",), [[grid, XY(1, 100)], [grid.swaplevel(), YX(200, 2)]])
    assert first.values[0].tolist() == second.values[0].tolist() == [2, 4, 6, 8]
    assert (first.values[1], second.values[1]) == (XY(3, 300), YX(300, 3))


def test_a_column_that_holds_no_numbers_is_named():
    with pytest.raises(ValueError, match="column 'day' holds no real numbers"):
        reduce(("sum",), [pd.DataFrame({"t": [1.5], "day": ["Mon"]})])


def test_the_server_keeps_the_nodes_order_unless_they_differ(caplog):
    link, days = IdealRounds(2, "sum"), pd.Series({"Mon": 1, "Tue": 2, "Fri": 3})
    for other, in_order in (days, [2, 4, 6]), (days[::-1], [6, 2, 4]):
        link.round([days, other])
        assert link.traffic.take_outcome().result().values.tolist() == in_order
        assert ("sorted" in caplog.text) == (other is not days)


@pytest.mark.parametrize("rows", [2, 3000])
def test_each_column_of_a_table_finds_its_own_range_and_integers_stay_exact(rows, rng):
    table = pd.DataFrame(rng.uniform(1, 2, (rows, 2)) * [1e5, 1e-6], columns=["pascal", "strain"])
    table["count"], table.loc[1, "strain"] = 3 + 1_234_567 * np.arange(rows), np.nan
    link = IdealRounds(2, "sum")
    result = link.round([table, 3 * table])[0].values
    assert result == pytest.approx(4 * table.to_numpy(), rel=1e-4, abs=0, nan_ok=True)
    assert np.array_equal(result[:, 2], 4 * table["count"]) and result.flags.c_contiguous
    assert np.array_equal(link.traffic.take_outcome().result().values, result, equal_nan=True)


def test_pandas_own_integers_stay_exact_also_with_gaps():
    whole = pd.Series([1_234_567, 3] * 9, dtype="Int64")
    result = reduce(("sum",), [whole, whole])[0].values
    assert result.dtype == np.int64 and result.tolist() == [2_469_134, 6] * 9
    assert (
        reduce(("sum",), [whole, whole.mask(whole == 3)])[0].values.tolist() == [2_469_134, 3] * 9
    )


@pytest.mark.parametrize("job", JOBS)
def test_values_without_labels_go_by_position(job):
    labelled = pd.Series({"south": 10.0, "north": 30.0})
    results = reduce(job, [labelled, np.array([20.0, 40]), labelled])
    assert all(np.asarray(r.values) == pytest.approx([40 / 3, 100 / 3], abs=2e-3) for r in results)


def test_no_position_is_guessed_where_the_labels_come_in_two_orders():
    link, series = IdealRounds(3, "sum"), pd.Series({"a": 1, "b": 2})
    calls = {k: link.begin(k, own) for k, own in enumerate([series, series[::-1], np.ones(2)])}
    *waiting, refused = link.settle(calls, frames=40)
    assert waiting == [None, None] and "where node 0 has row 'a'" in str(refused)


LONG = pd.Series(0.0, [f"row {i:06}" for i in range(70_000)])


@pytest.mark.parametrize(
    ("one", "other", "own", "theirs"),
    [
        (pd.Series({"a": 1, "b": 2}), pd.Series({"c": 1, "a": 2}), "row 'b'", "row 'c'"),
        (pd.Series({"a": 1}), pd.Series({"b": 1, "a": 2}), "nothing more", "row 'b'"),
        (LONG, LONG.rename({"row 054321": "row 054321!"}), "row 'row 054321'", "row 'row 054321!'"),
        (pd.Series(1, [*"aab"]), pd.Series(1, [*"aba"]), "row 'a'", "row 'b'"),
        (pd.DataFrame({"x": [1]}), pd.DataFrame({"y": [1]}), "column 'x'", "column 'y'"),
        (
            xr.Dataset({"t": ("lat", [1])}, {"lat": [50]}),
            xr.Dataset({"t": ("lat", [1])}, {"lat": [51]}),
            "lat '50' of values['t']",
            "lat '51' of values['t']",
        ),
        (
            {"a": pd.Series([], dtype=float), "m": 1},
            {"z": pd.Series([], dtype=float), "m": 1},
            "values['a'] of shape (0,)",
            "values['m'] of shape ()",
        ),
        ({"a": 1, "b": 2}, {"a": 1, "c": 2}, "values['b'] of shape ()", "values['c'] of shape ()"),
        ({"a": None, "b": 1}, {"a": 1, "b": 2}, "values['a'] as None", "values['a'] of shape ()"),
        (XY([1], [2]), YX([2], [1]), "values.x of shape (1,)", "values.y of shape (1,)"),
        (pd.Series({"\x1b[2J": 1}), pd.Series({"é": 1}), "row '\\x1b[2J'", "row 'é'"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_the_first_difference_is_named_to_both(one, other, own, theirs):
    first, second = reduce(("sum",), [one, other])
    assert isinstance(
        first, ValueError
    ) and f"this node has {own} where node 1 has {theirs}" in str(first)
    assert f"this node has {theirs} where node 0 has {own}" in str(second)


def test_three_nodes_that_all_differ_are_all_told_however_long_their_names():
    errors = reduce(("sum",), [{"é" * 500 + end: 1} for end in "abc"])
    assert [
        f"{end}'] of shape () where" in str(e) for end, e in zip("abc", errors, strict=True)
    ] == [True] * 3
