"""Making tables, and giving them to `sumcomp compute`."""

import csv
import io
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
