"""Turning one sheet of an .xlsx workbook into text."""

import csv
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..core._optional import need
from ._options import Doubt, choose_part
from ._totals import TOTAL

#: A workbook or a MATLAB file is held in memory, wholly or in part.
MAX_WORKBOOK = 1 << 30
#: This text takes the place of a formula that nobody has calculated.
UNCALCULATED = "#UNCALCULATED!"
_STAND_IN = "#ZERO!"
_MAX_SHEET_ROWS = 1 << 20  # Excel's own limit


def _settings(path: Path) -> bytes:
    """Gives a workbook's own XML, and refuses every other kind of zip file."""
    with zipfile.ZipFile(path) as archive:
        names, size = archive.namelist(), sum(each.file_size for each in archive.infolist())
        if "content.xml" in names:
            raise Doubt("this is an OpenDocument spreadsheet; save it as .xlsx or CSV")
        if names and all(name.endswith(".npy") for name in names):
            raise Doubt("this is a .npz archive; save one of its arrays with numpy.save")
        if "xl/workbook.xml" not in names:
            raise Doubt("this is a zip archive or a .xlsb spreadsheet; unpack it, or save as CSV")
        if size > MAX_WORKBOOK:
            raise Doubt(f"this workbook unpacks to over {MAX_WORKBOOK >> 30} GiB; save it as CSV")
        return archive.read("xl/workbook.xml")


def _rows(path: Path, wanted: str | None, calculated: set[int]) -> Iterator[list[str]]:
    """Yields the cells of each row of a sheet, as text.

    It adds to `calculated` each column in which a formula has a result other than 0.
    """

    def rows(book: Any, name: str) -> Iterator[tuple[Any, ...]]:
        book[name].reset_dimensions()  # some writers state them wrongly
        return book[name].iter_rows(max_row=_MAX_SHEET_ROWS + 1)

    def text(column: int, result: Any, written: Any) -> str:
        if written.data_type == "f":
            if result.value is None and result.data_type != "str":  # "str" is empty text
                return UNCALCULATED
            if result.value == 0 and awaits_calculation:
                return _STAND_IN
            calculated.add(column)
        return "" if result.value is None else " ".join(str(result.value).split())

    # XlsxWriter stores 0 for each formula, and asks whoever opens the file to calculate it.
    awaits_calculation = re.search(rb'fullCalcOnLoad="(1|true)"', _settings(path))
    load = need("openpyxl").load_workbook
    with path.open("rb") as first, path.open("rb") as second:
        results, written = load(first, read_only=True, data_only=True), load(second, read_only=True)
        filled = [
            sheet.title
            for sheet in written.worksheets
            if any(cell.value is not None for row in rows(written, sheet.title) for cell in row)
        ]
        name = choose_part(filled, wanted, "sheet", filled)
        for pair in zip(rows(results, name), rows(written, name), strict=True):
            cells = [text(i, *both) for i, both in enumerate(zip(*pair, strict=True))]
            is_total = TOTAL.fullmatch(next(filter(None, cells), ""))
            yield [("" if is_total and c in (UNCALCULATED, _STAND_IN) else c) for c in cells]


def sheet_as_text(path: Path, wanted: str | None, folder: Path) -> Path:
    """Writes a sheet into the folder as text, and returns the file's path.

    The text is UTF-8, with tabs and decimal points.
    """
    ragged, padded, width = folder / "ragged", folder / "sheet", 0
    calculated: set[int] = set()
    with ragged.open("w", encoding="utf-8", newline="") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl tells of styles that it leaves out
        try:
            for cells in _rows(path, wanted, calculated):
                csv.writer(file, delimiter="\t").writerow(cells)
                width = max(width, len(cells))
        except Exception as cause:  # openpyxl lets through whatever its parsers raise
            if isinstance(cause, Doubt | ImportError | MemoryError):
                raise
            raise ValueError("this spreadsheet or zip archive is damaged") from None
    zeros = [{_STAND_IN: "0" if i in calculated else UNCALCULATED} for i in range(width)]
    with (
        ragged.open(encoding="utf-8", newline="") as source,
        padded.open("w", encoding="utf-8", newline="") as file,
    ):
        csv.writer(file, delimiter="\t").writerows(
            [zero.get(cell, cell) for zero, cell in zip(zeros, row + [""] * width, strict=False)]
            for row in csv.reader(source, delimiter="\t")
        )
    return padded
