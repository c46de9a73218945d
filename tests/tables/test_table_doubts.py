"""The reader leaves out by values alone, shows both plausible readings, and tries its advice."""

import io
import re
import zipfile

import numpy as np
import pytest
from gnuradio.sumcomp.cli import main
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from table_tools import FIELD, as_csv, compute, matlab, offered, workbook

__all__ = ["compute"]  # a fixture


def means(name, columns, skip=1, **options):
    cells = np.loadtxt(FIELD / name, usecols=columns, skiprows=skip, ndmin=2, **options)
    return np.ma.masked_equal(cells, -99).mean(axis=1).tolist()


@pytest.mark.parametrize(
    ("name", "advice", "truth"),
    [
        ("numbered_sensors.csv", 0, means("numbered_sensors.csv", [0, 1, 2], delimiter=",")),
        ("clock_and_rooms.csv", None, means("clock_and_rooms.csv", [1, 2, 3], delimiter=",")),
        ("cities.csv", 1, means("cities.csv", [1, 2, 3], delimiter=",")),
        ("minus_99.csv", 0, means("minus_99.csv", [1, 2], delimiter=",")),
        ("provisional.txt", None, means("provisional.txt", [2, 3], skip=2)),
        ("home_history.csv", 0, [20, 22, 21, 21, 21, 20, 22, 22]),
        ("quality_flag.txt", 0, [4, 6, 5, 7, 4, 6, 8, 5]),
        ("speed_and_direction.csv", 0, means("speed_and_direction.csv", [1, 3], delimiter=",")),
        ("r_row_names.csv", None, [21, 22.75, 19]),
        ("station_a.csv", None, [10, 20, 30]),
        ("station_b.csv", None, [22, 34, 8]),
    ],
)
def test_files_from_the_field(name, advice, truth, compute):
    result = compute(FIELD / name)
    if advice is not None:
        assert len(offered(result)) == 2
        result = compute(FIELD / name, *offered(result)[advice])
    assert result == pytest.approx(truth)


@pytest.mark.parametrize(
    ("remark", "remarked"), [("Site moved 1960", 1), ("Provisional", 4), ("Not checked", 6)]
)
def test_a_remark_is_named_however_many_rows_have_it(remark, remarked, compute, tmp_path, capsys):
    rows = [f"{i % 2 + 0.5} {i * i % 5}" + f" {remark}" * (i >= 6 - remarked) for i in range(6)]
    assert compute("\n".join(["a b", *rows])) == [0.25, 1.25, 2.25, 2.75, 0.75, 0.75]
    main(["compute", str(tmp_path / "table")])
    assert f"'{remark}', first in line {8 - remarked}" in capsys.readouterr().err


@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize("name", ["Lon", "Lat", "Alt", "Mon", "Day", "Second", "Site", "id", "No"])
def test_a_name_alone_leaves_nothing_out(name, place, compute, rng):
    readings, names = rng.integers(1, 12, (3, 12)), ["Par", "Ber"]
    names.insert(place, name)
    refusal = compute(table := as_csv(dict(zip(names, readings, strict=True))))
    assert f"column {name}" in refusal
    assert compute(table, *offered(refusal)[-1]) == pytest.approx(readings.mean(axis=0))


@pytest.mark.parametrize("corner", [None, "Uhrzeit", "when", ""])
@pytest.mark.parametrize(
    "names", [[7731, 7675, 7174], [101, 102, 103], [0, 1, 2], [21, 22, 23], [400.5, 410.5, 420.5]]
)
def test_names_that_are_numbers_are_never_averaged(names, corner, compute, rng):
    readings = rng.integers(15, 40, (3, 12))
    columns = {} if corner is None else {corner: [f"{hour:02}:00" for hour in range(12)]}
    result = compute(table := as_csv(columns | dict(zip(names, readings, strict=True))))
    if isinstance(result, str):
        result = compute(table, *offered(result)[0])
    assert result == pytest.approx(readings.mean(axis=0))


def test_two_numbered_rooms_amid_their_readings(compute, rng):
    readings = rng.uniform(80, 130, (2, 12)).round(1)
    refusal = compute(table := as_csv(dict(zip([101, 102], readings, strict=True))))
    assert compute(table, *offered(refusal)[0]) == pytest.approx(readings.mean(axis=0))


@pytest.mark.parametrize("name", ["Q_TG", "TG_flag", "QC", "F"])
def test_a_flag_of_quality_is_never_averaged(name, compute):
    readings = [4, 6, 5, 7, 4, 6, 8, 5]
    refusal = compute(table := as_csv({"TG": readings, name: [0, 0, 1, 0, 9, 0, 1, 0]}))
    assert compute(table, *offered(refusal)[0]) == readings


@pytest.mark.parametrize("flags", [[1, 1, 1, 2, 4], [0, 0, 1, 2], [0]])
@pytest.mark.parametrize("codes", [{}, {"STAID": [162] * 40, "SOUID": [100522] * 40}])
def test_flags_and_codes_do_not_make_the_only_reading_look_odd(flags, codes, compute, rng):
    readings = rng.uniform(21, 25, 40).round(1)
    refusal = compute(table := as_csv({**codes, "TG": readings, "Q_TG": np.resize(flags, 40)}))
    assert compute(table, *offered(refusal)[0]) == pytest.approx(readings)


@pytest.mark.parametrize(
    ("mark", "times", "low", "high"),
    [
        (-99, 2, 15, 160),
        (999, 2, 50, 650),
        (-9, 2, 0, 40),
        (-1, 2, 15, 60),
        (-99, 1, -60, 200),
        (-127, 1, 15, 30),
        (-200, 1, 0, 300),
        (-88.8, 1, -5, 40),
        (7777, 1, 0, 90),
    ],
)
def test_a_mark_near_a_wide_range(mark, times, low, high, compute, rng):
    readings = rng.integers(low, high, (2, 60)).astype(float)
    readings[0, [7, 30][:times]] = mark
    refusal = compute(table := as_csv(dict(zip("ab", readings, strict=True))))
    truth = np.ma.masked_equal(readings, mark).mean(axis=0).tolist()
    assert compute(table, *offered(refusal)[0]) == pytest.approx(truth)


@pytest.mark.parametrize("names", [["a", "b"], ["b", "a"], ["Lon", "a"], ["b"]])
@pytest.mark.long_but_every(3)
def test_a_sensor_that_comes_on_line_late_is_not_dropped(names, compute, rng):
    readings = rng.integers(10, 40, (len(names), 34_000)).astype(float)
    late = [name != "a" for name in names]
    readings[late, :33_000] = np.nan
    table = as_csv(dict(zip(names, readings, strict=True))).replace("nan", "offline")
    refusal = compute(table)
    assert "'offline'" in refusal or "Lon" in refusal
    options = next(each for each in offered(refusal) if "offline" in each)
    truth = np.ma.masked_invalid(readings).mean(axis=0).filled(np.nan)
    assert np.allclose(compute(table, *options), truth, equal_nan=True)


def test_a_first_sensor_with_many_words_for_its_failures_is_not_dropped(compute):
    states = ["ERR", "offline", "timeout", "fault", "busy", 20.5, 21.5]
    assert "'ERR' in column a" in compute(as_csv({"a": states, "b": [4, 6, 5, 7, 3, 8, 2]}))


def test_a_column_that_counts_only_at_first_is_not_left_out(compute, rng):
    readings = rng.integers(10, 20_000, (2, 40_000))
    readings[0, :17_000] = np.arange(17_000)
    result = compute(as_csv(dict(zip("ab", readings, strict=True))))
    assert result == pytest.approx(readings.mean(axis=0))


@pytest.mark.parametrize("form", ["{}C", "{}mm", "{}*", "<{}", "{} kWh/m2", "{} µg/m³"])
def test_whole_readings_with_a_unit_are_no_label(form, compute):
    refusal = compute(
        as_csv({"day": list("xyz"), "a": list(map(form.format, [21, 9, 14])), "b": [4, 6, 5]})
    )
    assert "line 2" in refusal and "column a" in refusal and "unit or sign" in refusal


@pytest.mark.parametrize(
    "names", ["1A 2B 3A", "4th 5th 6th", "1pm 2pm 3pm", "1May 2May 3May", "R1 R2 R3"]
)
def test_names_that_hold_numbers_are_labels(names, compute):
    assert compute(as_csv({"day": list("xyz"), "a": names.split(), "b": [4, 6, 5]})) == [4, 6, 5]


def test_a_point_may_part_thousands(compute):
    refusal = compute(table := "day;a;b\nMon;1.200;900\nTue;800;1.100\n")
    assert "starting 1200, 900" in refusal and "starting 1.2, 900" in refusal
    assert compute(table, *offered(refusal)[0]) == [1050, 950]
    assert compute("a;b\n1.200;900\n1.25;3\n") == [450.6, 2.125]


@pytest.mark.parametrize("table", ["day,a,b\nMon,20,5,18,1\nTue,21,3,19,7\n", "a,b\n1,5,2,5\n"])
def test_decimal_commas_among_commas_do_not_turn_the_header_into_a_title(table, compute):
    refusal = compute(table)
    assert "line 1" in refusal and "decimal marks" in refusal
    assert compute("Rooms, west wing\n1.5,2,4,2.5\n2.5,4,1,2.5\n") == [2.5, 2.5]
    assert compute("Rooms, west wing\n3,2,4,3\n1,4,1,2\n", *offered(refusal)[0]) == [3, 2]


@pytest.mark.parametrize(
    "rows",
    [
        "x,1,2 / y,3,5 / Total,4,7",
        "Total,4,7 / x,1,2 / y,3,5",
        "x,1,2 / Subtotal,1,2 / y,3,5 / Subtotal,3,5 / Total,4,7 / Mean,2,3.5",
    ],
)
def test_a_total_is_left_out_if_it_is_one(rows, compute):
    assert compute("site,a,b\n" + rows.replace(" / ", "\n")) == [1.5, 4]


def test_a_row_that_is_only_called_a_total_raises_a_doubt(compute):
    refusal = compute(table := "site,a,b\nUlm,10,20\nMean,18,4\nBonn,30,50\n")
    assert [compute(table, *each) for each in offered(refusal)] == [[15, 40], [15, 11, 40]]


def with_results(results, kind="n", calculated=False):
    """A workbook whose second column is formulas, with the results that a program has stored."""
    rows = [["a", "b"], *([i + 1, "=1+1"] for i in range(len(results)))]
    stored, file = iter(results), io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook(s=rows))) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            text = re.sub(
                r"><f>1\+1</f><v ?(/|></v)>",
                lambda _: f' t="{kind}"><f>1+1</f><v>{next(stored)}</v>',
                old.read(name).decode(),
            )
            new.writestr(name, text.replace('fullCalcOnLoad="1"', "") if calculated else text)
    return file.getvalue()


def test_formulas_count_only_if_they_were_calculated(compute):
    refusal = compute(with_results([0, 0]))
    assert "line 2: a formula" in refusal and "--missing" not in refusal
    assert compute(with_results([0, 0]), *offered(refusal)[0]) == [1, 2]
    assert compute(with_results([0, 0], calculated=True)) == [0.5, 1]
    assert compute(with_results([0, 4])) == [0.5, 3]
    assert compute(with_results(["", 4], kind="str")) == [1, 3]
    assert compute(workbook(s=[["day", "a"], ["Mon", 4], ["Total", "=SUM(B2)"]])) == [4]


A, B = np.array([[4, 6, 5, 7, 3, 8.0]]).T, np.array([[6, 2, 5, 9, 5, 2.0]]).T


@pytest.mark.parametrize(
    "readings",
    [{"a": A, "b": B}, {"values": np.hstack([A, B]), "rate": 10}, {"room": {"a": A.T, "b": B.T}}],
)
def test_times_beside_a_struct_are_not_taken_for_its_readings(readings, compute):
    refusal = compute(content := matlab(time=np.arange(6.0)[:, None], data=readings))
    assert [compute(content, *each) for each in offered(refusal)] == [[5, 4, 5, 8, 4, 5]]


def test_settings_beside_a_matrix_raise_no_doubt(compute):
    assert compute(matlab(t=np.hstack([A, B]), meta={"gains": [1, 2]})) == [5, 4, 5, 8, 4, 5]


def test_advice_settles_every_doubt_of_a_file_at_once(compute):
    table = (FIELD / "home_history.csv").read_text().replace("hall,22", "hall,unavailable")
    refusal = compute(table)
    assert compute(table, *offered(refusal)[0]) == [20, 22, 21, 20, 21, 20, 22, 22]


def test_a_column_that_looks_like_marks_can_be_kept(compute):
    refusal = compute(table := as_csv({"a": [1960] * 6, "b": [4, 2, 6, 8, 0, 10]}))
    assert compute(table, *offered(refusal)[-1]) == [982, 981, 983, 984, 980, 985]


def test_advice_that_fails_further_down_is_not_given(compute):
    table = "site,day,t\n" + "".join(f"{s},{d},{d % 7}\n" for s in "AB" for d in range(1, 400))
    assert len(offered(compute(table))) == 2
    refusal = compute(table + "A,1,5\n")
    assert offered(refusal) == [["--columns", "t"]] and "line 800" in refusal
    refusal = compute("a;b\n1,5;2\n1.234;3\n")
    assert offered(refusal) == [["--decimal", "comma"]]


def test_the_names_in_a_second_header_are_not_offered_as_marks(compute):
    refusal = compute("day,a,b\nMon,4,6\nTue,6,9\nday,b,a\nWed,4,6\n")
    assert "line 4" in refusal and offered(refusal) == []


def test_readings_that_share_no_row_are_not_offered_as_a_long_table(compute):
    table = "sensor,time,t\nA,08:01,4\nB,08:02,6\nA,08:03,5\nB,08:04,3\n"
    refusal = compute(table)
    assert offered(refusal) == [["--columns", "t"]] and "share a row" in refusal


def test_a_long_table_whose_second_node_comes_late(compute):
    days = np.datetime64("1900-01-01") + np.arange(12_000)
    rows = [
        f"{who},{day},{i * k % 9}\n"
        for k, who in [(2, "x"), (4, "y")]
        for i, day in enumerate(days)
    ]
    assert offered(compute("who,when,v\n" + "".join(rows)))[0][:2] == ["--node-column", "who"]


def test_advice_shows_both_sides_of_a_further_doubt(compute):
    refusal = compute(table := 'a,b\n1100,900\n950,off\n1000,"1,200"\n')
    assert [compute(table, *each)[-1] for each in offered(refusal)] == [500.6, 1100, 1000]
    assert "line 3: 'off'" in refusal and refusal.count("also, line 4: '1,200'") == 1


@pytest.mark.parametrize(
    ("rows", "advice", "truth"),
    [
        ("day,a,b / Mon,1,2 / Tue,4,3 / Wed,5,2", None, [1.5, 3.5, 3.5]),
        ("Mon,1,2 / Tue,4,3 / Wed,5,2", 1, [1.5, 3.5, 3.5]),
        ("Mon,2,1 / Tue,4,3 / Wed,5,2", None, [1.5, 3.5, 3.5]),
        ("date,mm,b / x,3,2.5 / y,0,1.5 / z,7,6.5", None, [2.75, 0.75, 6.75]),
        ("yyyy,mm,a,b / 2023,11,1.5,2 / 2023,12,3,2 / 2024,1,4,5", None, [1.75, 2.5, 4.5]),
        ('"a" "b" / "1" 20.5 22 / "2" 21 25', None, [21.25, 23]),
        ("Rooms,,2024, / Date,21,22,23 / 1.1.2024,18,19,20 / 2.1.2024,19,21,23", None, [19, 21]),
        ("day,night / 21,12 / 23,13 / 24,11 / 26,14", 1, [16.5, 18, 17.5, 20]),
        ("Site,Annex / 3,5 / 7,6 / 9,11 / 16,12 / 18,20 / 25,21", 1, [4, 6.5, 10, 14, 19, 23]),
        ("site,a,b / Ulm,10,20 / Mean,20,99 / Bonn,30,50", 1, [15, 59.5, 40]),
        ("day,N,S,All / x,10,20,30 / y,12,19,31 / z,9,25,34", 0, [15, 15.5, 17]),
        ("day,a,b / x,20,21 / y,22,#DIV/0! / z,24,23", 0, [20.5, 22, 23.5]),
        ("when,t,t / room,101,102 / 08:00,19,21 / 09:00,20,23", 0, [20, 21.5]),
        ("a,b,c / 4,6,5 / #N/A,9,7,checked / 5,8,8", None, [5, 8, 7]),
        ("day,a / Mon,0.011 / Tue,0.013 / Mean,0.05", 1, [0.011, 0.013, 0.05]),
        ("day,a,b,Total / x,4.5,6,10.6 / y,6,9,15", 0, [5.25, 7.5]),
        ("day,a,b,Avg / x,4,6,5 / y,6,9,7.5 / z,5,2,3.5", 0, [5, 7.5, 3.5]),
        ("day,total / x,4 / y,6", None, [4, 6]),
        ("country,2019,2020 / A,1900,2100 / B,2300,1800 / C,1500,2500", 0, [2000, 2050, 2000]),
        ("ano,a,b / 2024,8.5,12 / 2024,9.5,11", 0, [10.25, 10.25]),
        (
            "at,det,n / 8:00,11,18 / 8:00,14,40 / 8:15,11,36 / 8:30,14,20 / 8:30,11,8 / 8:45,14,9",
            0,
            [29, 36, 14, 9],
        ),
    ],
)
def test_small_tables_that_invite_a_wrong_guess(rows, advice, truth, compute):
    result = compute(table := rows.replace(" / ", "\n"))
    assert (result if advice is None else compute(table, *offered(result)[advice])) == truth


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("#\n# exported\n#\n", "no numbers"),
        ("a,b\nERR,4\noffline,6\n20,5\nERR,7\n21,3\n", "'ERR' in column a"),
        ("day,a,b\nx,5mm,4\ny,0.5mm,6\nz,12mm,5\n", "'5mm' in column a"),
        ("day,a,b\nx,20 °C,4\ny,offline,6\nz,23 °C,5\n", "'20 °C' in column a"),
        ("day,a,b\nx,900W,4\ny,2kW,6\nz,800W,5\n", "'900W' in column a"),
        ("a,b,c\n4,6,5\n#N/A,9\n5,8,6\n", "line 3"),
        ("a,b,c\n4,6,5\n#DIV/0!,9,7,checked\n5,8,6\n", "line 3"),
        ("date,time,a,b\n1.1.2021,08:00,1,2\n1.1.2021,09:00,4,5\n1.1.2021,10:00,7", "line 4"),
        ("a sun\n1 ---\n2 7.1#\n4 5.5# Provisional\n3 2.5#\n", "'7.1#' in column sun"),
    ],
)
def test_what_cannot_be_read_is_named(table, cause, compute):
    assert cause in compute(table)


CELLS = ["1", "2", "7", "900", "1.200", "2,5", "-999", "", "x", "Total", "A", "08:00", "id", "Lon"]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.lists(st.sampled_from(CELLS), min_size=2, max_size=3), min_size=1, max_size=6))
def test_all_advice_works_when_pasted(compute, rows):
    result = compute(table := "".join(";".join(row) + "\n" for row in rows))
    for options in offered(result) if isinstance(result, str) else []:
        assert isinstance(compute(table, *options), list)


LABELS = {
    "Yr Mo Dy": lambda i: f"61 {1 + i // 28} {1 + i % 28}",
    "year": lambda i: f"{1990 + i}",
    "date hour": lambda i: f"2021-01-{1 + i // 4:02} {i % 4 * 6}",
    "time": lambda i: f"{i / 10}",
    "STN YYYYMMDD": lambda i: f"260 {20210101 + i % 28}",
    "name lat lon elev": lambda i: f"town{i} {47 + i % 7}.123 {6 + i % 5}.456 {i * 37 % 400}",
    "id": lambda i: f"{1000 + i * 7919 % 9000}",
}


@pytest.mark.parametrize("rows", [3, 8, 100])
@pytest.mark.parametrize("names", LABELS)
def test_labels_whose_values_bear_out_their_names_need_no_option(names, rows, compute, rng):
    readings = rng.integers(10, 40, (rows, 2))
    lines = [f"{LABELS[names](i)} {a} {b}" for i, (a, b) in enumerate(readings)]
    assert compute("\n".join([f"{names} a b", *lines])) == pytest.approx(readings.mean(axis=1))


@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";"])
@pytest.mark.parametrize("rows", [[140, 141, 142], [3, 17, 42], [9, 2, 30]])
def test_the_row_names_of_r_may_be_any_numbers(delimiter, rows, compute):
    readings = "20.5 21.5", "22.25 23.25", "19.5 18.5"
    lines = ['"north" "south"', *(f'"{n}" {own}' for n, own in zip(rows, readings, strict=True))]
    assert compute("\n".join(lines).replace(" ", delimiter)) == [21, 22.75, 19]


def test_headings_all_round_the_compass_are_not_averaged_with_speeds(compute, rng):
    columns = {"a": rng.uniform(3, 8, 200).round(1), "b": rng.uniform(0, 360, 200).round(1)}
    assert "another size" in compute(as_csv(columns | {"c": columns["a"] + 0.25}))
