"""Making tables, and giving them to `sumcomp compute`."""

import bz2
import csv
import gzip
import io
import lzma
import re
import shlex

import numpy as np
import openpyxl
import pytest
import scipy.io
from gnuradio.sumcomp.cli import main
from helpers import ROOT

FIELD = ROOT / "tests/field"


@pytest.fixture
def compute(tmp_path, capsys, monkeypatch):
    """The truth column, or the line with which the command refuses."""
    monkeypatch.setattr("signal.signal", lambda *handler: None)

    def compute(table, *options):
        if isinstance(table, str | bytes):
            (tmp_path / "table").write_bytes(table.encode() if isinstance(table, str) else table)
            table = tmp_path / "table"
        status = main(["compute", str(table), *options])
        out, err = capsys.readouterr()
        return err if status else [float(row["truth"]) for row in csv.DictReader(out.splitlines())]

    return compute


def offered(refusal):
    return [shlex.split(options) for options in re.findall(r"give (--[^;\n]*)", refusal)]


def as_csv(columns):
    rows = [list(columns), *zip(*(np.asarray(c).tolist() for c in columns.values()), strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def matlab(**variables):
    scipy.io.savemat(file := io.BytesIO(), variables)
    return file.getvalue()


#: One table as people save it, and another in each format of file.
CLEAN = "day,north,south\nMärz 1,12.5,-3\nMärz 2,,1004.25\nMärz 3,0.5,7\n"
READINGS = [[12.5, -3], [np.nan, 1004.25], [0.5, 7]]
LABELS = ["März 1", "März 2", "März 3"]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAME = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": EUROPEAN,
    "thousands": EUROPEAN.replace("1004,25", "1.004,25"),
    "quoted decimal commas": (
        'day,north,south\nMärz 1,"12,5",-3\nMärz 2,,"1004,25"\nMärz 3,"0,5",7\n'
    ),
    "spaces": 'day   north  south\n"März 1" 12.5  -3\n"März 2"   NaN 1004.25\n"März 3"  .5 7e0\n',
    "padding": CLEAN.replace(",", " , "),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "title": "Wind speeds, 2024\n\n" + CLEAN,
    "padded title": "Exported,2024-01-01,\n,,\n" + CLEAN,
    "comments": "# made by a logger\n" + CLEAN.replace("März 3", "# serviced\nMärz 3"),
    "sep line": "sep=;\n" + EUROPEAN,
    "units": CLEAN.replace("south\n", "south\n,m/s,m/s\n"),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "repeated header": CLEAN.replace("März 3", "day,north,south\nMärz 3"),
    "total and footer": CLEAN + "Total,13,1008.25\nEnd of report\n",
    "minus sign": CLEAN.replace("-", "\N{MINUS SIGN}"),
    **{
        f"mark {mark}": CLEAN.replace(",,", f",{mark},")
        for mark in ["NA", "n/a", "#N/A", "null", "-", "?", "nan"]
    },
}


SHEET = [["Wind"], ["day", "a", "b"], ["Mon", 1.234, 3], ["Tue", 4]]
PLAIN = b"day,a,b\nMon,1.234,3\nTue,4,\n"
MATRIX = np.array([[1.234, 3], [4, np.nan]])
FORMATS = {
    "gz": gzip.compress(PLAIN, mtime=0),
    "bz2": bz2.compress(PLAIN),
    "xz": lzma.compress(PLAIN),
    "xlsx": workbook(wind=SHEET),
    "mat": matlab(wind=MATRIX, rate=10, note="x"),
}
