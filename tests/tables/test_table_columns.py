"""Which columns are nodes, which numbers are marks, and the forms in which instruments save."""

import io
import re
import zipfile

import numpy as np
import pytest
from gnuradio.sumcomp.tables._marks import MarkFinder
from hypothesis import given
from hypothesis import strategies as st
from table_tools import FIELD, FORMATS, MATRIX, SHEET, as_csv, compute, matlab, offered, workbook

__all__ = ["compute"]  # a fixture


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("yyyymmdd_as_node", [50, 53]),
        ("country_codes", [7, 7]),
        ("toa5", [5, 4.2]),
        ("hobo_late_event", [5] * 400 + [np.nan]),
        ("apostrophe_dash", [5, 7]),
        ("blank_rows_with_commas", [3, 3]),
    ],
)
def test_files_from_the_field(name, truth, compute):
    assert np.array_equal(compute(FIELD / f"{name}.csv"), truth, equal_nan=True)


@pytest.mark.parametrize(
    ("name", "named", "truth"),
    [("minus_200", "--missing -200", [3, 4.5, 3, 6]), ("long_format", "moteid", [20, 20.5])],
)
def test_a_refusal_prints_the_options_that_settle_it(name, named, truth, compute):
    refusal = compute(FIELD / f"{name}.csv")
    assert named in refusal and compute(FIELD / f"{name}.csv", *offered(refusal)[0]) == truth
    assert isinstance(compute(FIELD / f"{name}.csv", *offered(refusal)[1]), list)


@pytest.mark.parametrize(
    "table", [FIELD / "header_only.csv", "probe 1 probe 2\n", "a 1;b 2\n", "date,101,102\n"]
)
def test_a_header_alone_is_refused(table, compute):
    assert "readings" in compute(table)


@pytest.mark.parametrize(
    ("rows", "outcome"),
    [
        ("NO,SE,DK / 5,10,6 / 7,11,3", [7, 7]),
        ("HR,SI,AT / 5,10,6 / 7,11,3", "has a label's name"),
        ("year,a,b / 2020,5,6", [5.5]),
        ("time,a,b / 2.5,3,4 / 1.5,3,5 / 3.5,4,4", "has a label's name"),
        ("20210301,40,60 / 20210302,42,64", [50, 53]),
        ("1,5 / 2,3 / 3,6 / 4,2 / 5,7 / 6,7 / 7,1 / 8,4", [5, 3, 6, 2, 7, 7, 1, 4]),
        ("1,5.5 / 2,3.1 / 3,6.2", "like a counter"),
        ("1,20 / 52,21 / 1,19 / 52,23 / 1,22 / 52,20", "repeats in a cycle"),
        ("a,b / 26,5 / 26,3 / 26,6 / 26,2 / 26,7", "hardly changes"),
        ("1013,20 / 1009,22 / 1011,19 / 1016,23 / 1012,21", "another size"),
        ("name,lat,lon,v / Ulm,48.4,9.99,7.5 / Bonn,50.73,7.1,9", [7.5, 9]),
    ],
)
def test_each_rule_decides_its_example(rows, outcome, compute):
    result = compute(rows.replace(" / ", "\n"))
    assert outcome in result if isinstance(outcome, str) else result == outcome


@pytest.mark.parametrize(
    "rows",
    [
        [[1, 2], [2, 3], [3, 4]],
        [[1, 100], [2, 200]],
        np.arange(60).reshape(20, 3).tolist(),
        [[4, 6]] * 30,
        [[0, 0, 1], [0, 1, 1], [0, 0, 0], [0, 1, 0], [0, 1, 1], [0, 0, 1]],
    ],
)
def test_plain_tables_keep_working(rows, compute):
    text = "".join(",".join(map(str, row)) + "\n" for row in rows)
    assert compute(text) == pytest.approx(np.mean(rows, axis=1))


ROWS = np.arange(60)
INTRUDERS = {
    "counter": ROWS + 1,
    "record": ROWS + 900_001,
    "seconds": np.round(ROWS * 0.1, 1),
    "hour": ROWS % 24,
    "hhmm": ROWS % 24 * 100,
    "month": ROWS // 10 + 1,
    "date": 20210301 + ROWS // 3,
    "unix time": 1_614_556_800 + ROWS**2,
    "serial date": 44256 + ROWS / 24,
    "station": np.full(60, 23),
    "latitude": np.full(60, 52.1),
    "sensor": np.resize([1, 52, 7], 60),
    "pressure": 1000 + ROWS * 7 % 23,
}


@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize("kind", INTRUDERS)
def test_what_is_no_reading_is_never_averaged_in_whatever_its_name(kind, place, compute, rng):
    readings = rng.integers(10, 40, (3, 60))
    columns = [(f"s{k}", row) for k, row in enumerate(readings)]
    columns.insert(place, ("x", INTRUDERS[kind]))
    result = compute(table := as_csv(dict(columns)))
    if isinstance(result, str):
        assert "column x" in result
        result = compute(table, *offered(result)[0])
    assert result == pytest.approx(readings.mean(axis=0))


@pytest.mark.parametrize("name", ["NO", "ID", "MO", "HR", "time", "uv index", "sample"])
def test_a_node_with_a_labels_name_is_never_left_out_quietly(name, compute, rng):
    readings = rng.integers(1, 12, (3, 20))
    if name.islower():
        readings = readings + 0.5
    result = compute(table := as_csv(dict(zip([name, "SE", "DK"], readings, strict=True))))
    if isinstance(result, str):
        result = compute(table, *offered(result)[1])
    assert result == pytest.approx(readings.mean(axis=0))


def test_odd_names_are_offered_as_text(compute):
    table = as_csv({"x": [26] * 6, "$(a) b": [1, 5, 2, 7, 3, 1], "-c": [4, 2, 6, 1, 3, 8]})
    assert offered(compute(table))[0] == ["--columns", "2-3"]


@pytest.mark.parametrize("marks", [[-200], [99.9], [8888], [-999, 7777], [-777, -888], [0]])
def test_a_mark_is_found_whatever_its_digits(marks, compute, rng):
    readings = np.round(rng.normal(1000 if marks == [0] else 20, 4, (3, 2000)), 1)
    marked = readings.copy()
    for i, mark in enumerate(marks):
        marked[i, 1500 + i :: 100], readings[i, 1500 + i :: 100] = mark, np.nan
    refusal = compute(table := as_csv(dict(zip("abc", marked, strict=True))))
    assert "line 1502" in refusal
    assert compute(table, *offered(refusal)[0]) == pytest.approx(np.nanmean(readings, axis=0))


def test_a_mark_that_fills_a_column(compute):
    assert "-200" in compute("a,b,c\n1.5,-200,2\n2.5,-200,3\n")


@given(st.integers(0, 10**6), st.sampled_from([3, 8, 30, 400]), st.sampled_from([0, 1]))
def test_ordinary_readings_hold_no_marks(seed, rows, decimals):
    rng = np.random.default_rng(seed)
    rain = rng.exponential(4, (rows, 4)) * (rng.random((rows, 4)) < 0.3)
    for readings in rng.normal(20, 5, (rows, 4)), rain, rng.integers(0, 2, (rows, 4)) * 100.0:
        finder = MarkFinder(4)
        finder.add(np.round(readings, decimals), list(range(rows)))
        assert finder.marks() == []


def test_a_logger_as_wide_as_its_title(compute):
    title = '"TOA5","Plot","CR1000","1111","CR1000.Std.30","CPU:plot.CR1","2222","Ten"\n'
    head = "TIMESTAMP,RECORD,a,b,c,d,e,f\nTS,RN,C,K,F,m,s,%\n,,Avg,Max,Min,Smp,Tot,Std\n"
    assert compute(title + head + "2021-03-01 00:00,7,1,2,3,4,5,6\n") == [3.5]


def test_long_tables_in_any_order(compute):
    table = "day,site,t\nMon,A,1\nTue,A,2\nWed,A,NA\nTue,B,4\nMon,B,5\nWed,B,6\n"
    options = offered(compute(table))[0]
    assert compute(table, *options) == [3, 3, 6]
    assert "line 8: node 'B' has a second reading" in compute(table + "Mon,B,7\n", *options)
    assert "--row-columns" in compute(table, *options[:4])


@pytest.mark.parametrize("name", FORMATS)
def test_other_formats(name, compute):
    assert compute(FORMATS[name]) == [2.117, 4]
    assert "damaged" in compute(FORMATS[name][:-30] if name != "mat" else FORMATS[name][:150])


def test_several_sheets_or_variables_need_a_choice(compute):
    for content in workbook(a=[[1, 2]], b=SHEET), matlab(a=np.eye(2), b=MATRIX):
        option = re.search(r"--\w+=b", compute(content))[0]
        assert compute(content, option) == [2.117, 4]


def test_a_formula_without_its_result_is_not_taken_for_a_gap(compute):
    assert "line 2: a formula" in compute(workbook(a=[["a", "b"], [1, "=A2+1"]]))


def test_arrays_are_judged_too(compute):
    table = np.column_stack([20210301 + np.arange(3), [4, 6, 5], [2, -999.9, 1]])
    assert compute(matlab(t=table), "--missing", "-999.9") == [3, 6, 3]
    np.save(file := io.BytesIO(), table[:, 1:].astype(np.float32))
    assert compute(file.getvalue(), "--missing", "-999.9") == [3, 6, 3]


def archive(name):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as packed:
        packed.writestr(name, "1,2")
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"PAR1\x15\x04", "Parquet"),
        (b"\x89HDF\r\n", "HDF5"),
        (b"MATLAB 7.3 MAT-file", "-v7"),
        (b'[{"a": 1, "b": 2}]', "JSON"),
        (b"[[1,2,3],\n[4,5,6]]", "JSON"),
        (archive("content.xml"), "OpenDocument"),
        (archive("a.npy"), ".npz"),
        (archive("a.csv"), "zip archive"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_other_formats_are_named(content, name, compute):
    assert name in compute(content)


@pytest.mark.parametrize("cell", ["inf", "#DIV/0!", "about 12.5", "<5"])
@pytest.mark.parametrize(
    "table", ["day,knots\n2021-03-01,{}\n2021-03-02,7\n", "day;v\nMon;{}\nTue;7\n", "v\n{}\n7\n8\n"]
)
def test_a_spoilt_first_reading_is_not_skipped_as_a_row_of_units(table, cell, compute):
    assert "line 2" in compute(table.format(cell))


@pytest.mark.parametrize(
    "table",
    [
        "day,v\n1 Mar 2021,2.5\n9 Mar 2021,7\n",
        "day,v\nMar 1 2021,2.5\nMar 9 2021,7\n",
        "9 Mar 2021,2.5\n1 Apr 2021,7\n",
    ],
)
def test_the_spaces_in_a_date_do_not_cut_it_into_nodes(table, compute):
    assert compute(table) == [2.5, 7]
