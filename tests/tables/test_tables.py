import numpy as np
import pytest
from gnuradio.sumcomp.tables._options import Doubt, TableOptions
from gnuradio.sumcomp.tables._table import Table
from table_tools import CLEAN, LABELS, READINGS, SAME


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "table").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        try:
            table = Table(tmp_path / "table", TableOptions(**options), tmp_path)
        except Doubt as doubt:
            raise ValueError(f"{doubt} {[choice.arguments for choice in doubt.choices]}") from None
        return table.nodes, list(table.labels()), np.concatenate(list(table.readings()))

    return read


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_every_way_to_save_it_reads_the_same(content, read):
    nodes, labels, readings = read(content)
    assert (nodes, labels) == (["north", "south"], LABELS)
    assert np.array_equal(readings, READINGS, equal_nan=True)


@pytest.mark.parametrize(
    ("content", "nodes", "labels", "readings"),
    [
        ("1,2,3\n4,5,6\n", ["1", "2", "3"], ["1", "2"], [[1, 2, 3], [4, 5, 6]]),
        ("Trial\n1,5 2,5\n3,5 4\n", ["1", "2"], ["1", "2"], [[1.5, 2.5], [3.5, 4]]),
        ("a b\n100,5 234,5\n", ["a", "b"], ["1"], [[100.5, 234.5]]),
        ("town t\nUlm 1,5\n", ["t"], ["Ulm"], [[1.5]]),
        ("May 1,2,3\n", ["2", "3"], ["May 1"], [[2, 3]]),
        ("NA,NA\n1,2\n", ["1", "2"], ["1", "2"], [[np.nan, np.nan], [1, 2]]),
        ("a,NA,NA,NA\nb,1,2,3\n", ["2", "3", "4"], ["a", "b"], [[np.nan] * 3, [1, 2, 3]]),
        ("2024-01-01 12:00,1,2\n", ["2", "3"], ["2024-01-01 12:00"], [[1, 2]]),
        ("x\n1.5\n2\n", ["x"], ["1", "2"], [[1.5], [2]]),
        ("Yr Mo A B\n61 1 2.5 3\n", ["A", "B"], ["61 1"], [[2.5, 3]]),
        (",0,1\n0,2.5,3\n1,4,5\n", ["0", "1"], ["0", "1"], [[2.5, 3], [4, 5]]),
        ("date,101,102\n1.1.2024,2.5,3\n", ["101", "102"], ["1.1.2024"], [[2.5, 3]]),
        ('"a" "b"\n"r1" 1 2\n"r2" 3 4\n', ["a", "b"], ["r1", "r2"], [[1, 2], [3, 4]]),
        (",v\n0,6\n1,2\n", ["v"], ["0", "1"], [[6], [2]]),
        ("Tag;v\n1.1.2021;2,5\n2.1.2021;3,5\n", ["v"], ["1.1.2021", "2.1.2021"], [[2.5], [3.5]]),
        ("# a b\n1 2\n3 4\n", ["a", "b"], ["1", "2"], [[1, 2], [3, 4]]),
    ],
)
def test_layouts(content, nodes, labels, readings, read):
    found = read(content)
    assert found[:2] == (nodes, labels) and np.array_equal(found[2], readings, equal_nan=True)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a;b\n1,234;2\n", "line 2: .*--decimal"),
        ("a;b\n1,5;2\n1.234;3\n", "line 3: .*--decimal"),
        ("a;b\n1,5;2.5\n", "line 2: .* decimal comma"),
        ("a,b\n1,2\n3,x\n", "line 3: 'x' in column b"),
        ("1,x\n3,4\n5,6\n", "line 1: 'x'"),
        ("a,b\n1,inf\n2,3\n", "line 2: 'inf'"),
        ("a,b\n1,1_000\n2,3\n", "line 2: '1_000'"),
        ("a,b\n1,2 kg\n", "line 2: .* unit"),
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "line 3: it has 2 cells"),
        ("a,b,c\n1,2,3\n6,7,8\n4,5", "line 4: it has 2 cells"),
        ("d,b,c\nmon,2,3\ntue,7,8\nwed,5", "line 4: it has 2 cells"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3: it has 3 cells"),
        ("a,b,c\n1,2\n3,4\n", "line 2: it has 2 cells"),
        ("speed\n1,5\n2,5\n", "line 1: .*--delimiter"),
        ("20,5\n21,1\n21,5\n21,8\n22,1\n", "line 1: .*--delimiter"),
        ("9,62\n16,05\n", "line 1: .*--delimiter"),
        ("a,b,note\n1,2,x\n1,234,5,y\n3,4,z\n", "line 3: it has 4 cells"),
        ("a b\n1 2\n3 4 NaN\n5 6\n", "line 3: it has 3 cells"),
        ("1,2,3\n4.5,5,6\n", "line 1: .*--header"),
        ('a,b,c\n"x,1,2\ny,3,4\nz,5,6\n', "quotation mark|no numbers"),
        ("a,b\n", "no numbers"),
        ("", "no numbers"),
        (b"PK\x03\x04", "spreadsheet"),
        (b"\x93NUMPY junk", "damaged"),
        ("1," * 20_000, "limit is 16384"),
    ],
    ids=lambda each: repr(each)[:30],
)
def test_what_is_ambiguous_or_broken_names_line_and_cause(content, cause, read):
    with pytest.raises(ValueError, match=cause):
        read(content)


def test_options_settle_it(read):
    assert read("a;b\n1,234;2\n", decimal="comma")[2].tolist() == [[1.234, 2]]
    assert read("a;b\n1,234;2\n", decimal="point")[2].tolist() == [[1234, 2]]
    assert read("1,2,3\n4.5,5,6\n", header=True)[2].tolist() == [[4.5, 5, 6]]
    assert read("день,a\nпн,1\n".encode("cp1251"), encoding="cp1251")[1] == ["пн"]
    assert read("a\n1.200\n900\n", decimal="comma")[2].tolist() == [[1200], [900]]
    assert np.isnan(read("a,b\n1,-999.0\n", missing=["-999"])[2][0, 1])
    assert read(CLEAN, columns=["SOUTH", "2"])[0] == ["south", "north"]


def test_a_fault_past_the_first_rows_is_found(read):
    with pytest.raises(ValueError, match="line 1002"):
        read("a,b\n" + "1,2\n" * 1000 + "3,oops\n")
