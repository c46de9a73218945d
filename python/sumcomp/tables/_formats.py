"""What kind of file a table is in, and turning it into plain text or a .npy file."""

import bz2
import csv
import gzip
import lzma
import multiprocessing
import shlex
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from enum import Enum, auto
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core._optional import need

#: A packed file may grow to this size. Tables of readings pack about 5 to 1.
MAX_UNPACKED = 1 << 33
#: A workbook or a MATLAB file is held in memory, wholly or in part.
MAX_WORKBOOK = 1 << 30
_MAX_SHEET_ROWS = 1 << 20  # Excel's own limit

_UNPACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
# How a file starts, what that makes it, and the way out.
_UNREAD_FORMATS = [
    (b"\xd0\xcf\x11\xe0", "an old or encrypted spreadsheet (.xls)", "save it as .xlsx or CSV"),
    (b"MATLAB 7.3", "a MATLAB 7.3 file", "save it with save(..., '-v7')"),
    (b"\x89HDF", "an HDF5 or NetCDF-4 file", "export one array with h5py or xarray, as .npy"),
    (b"CDF\x01", "a NetCDF file", "export it with xarray's to_dataframe().to_csv()"),
    (b"CDF\x02", "a NetCDF file", "export it with xarray's to_dataframe().to_csv()"),
    (b"PAR1\x15", "a Parquet file", "export it with pandas.read_parquet(...).to_csv(...)"),
    (b"ARROW1", "an Arrow file", "export it with pandas.read_feather(...).to_csv(...)"),
    (b"SQLite format 3", "an SQLite database", "export a table with sqlite3 -header -csv"),
    (b"TDSm", "a LabVIEW TDMS file", "export it as CSV"),
    (b'"TOB', "a Campbell binary table", "convert it to TOA5 with CardConvert"),
    (b"\x28\xb5\x2f\xfd", "packed with Zstandard", "unpack it first with unzstd"),
    (b"7z\xbc\xaf", "a 7-Zip archive", "unpack it first"),
    (b"Rar!\x1a", "a RAR archive", "unpack it first"),
    (b"%PDF-", "a PDF document", "copy the table into a spreadsheet and save it as CSV"),
    (b"\x80\x04\x95", "a Python pickle", "save the array with numpy.save"),
    (b"\x80\x05\x95", "a Python pickle", "save the array with numpy.save"),
    (b"<?xml", "XML", "export the table as CSV"),
    (b"<!DOCTYPE", "a web page", "download the table itself, as CSV"),
    (b"<!doctype", "a web page", "download the table itself, as CSV"),
    (b"<html", "a web page", "download the table itself, as CSV"),
    *(
        (start, "JSON", "export it with pandas.read_json(...).to_csv(...)")
        for start in (b'{"', b"{\n", b"{\r", b"[{", b"[[", b"[\n", b"[\r")
    ),
]


class Form(Enum):
    TEXT = auto()
    SHEET = auto()  # text that we wrote: UTF-8, with tabs and decimal points
    ARRAY = auto()


class PlainFile(NamedTuple):
    path: Path
    form: Form


def as_plain_file(path: Path, part: str | None, folder: Path) -> PlainFile:
    """`part` names a sheet or a variable. What has to be converted is written into the folder."""
    head = _head(path)
    for magic, unpacker in _UNPACKERS.items():
        if head.startswith(magic):
            path = _unpack(unpacker, path, folder / "unpacked")
            head = _head(path)
            break
    for magic, what, way_out in _UNREAD_FORMATS:
        if head.removeprefix(b"\xef\xbb\xbf").startswith(magic):
            raise ValueError(f"this is {what}; {way_out}")
    if head[257:262] == b"ustar":
        raise ValueError("this is a tar archive; unpack it first")
    if head.startswith(b"PK\x03\x04"):
        return PlainFile(_sheet_as_text(path, part, folder), Form.SHEET)
    if head.startswith(b"MATLAB 5.0"):
        return PlainFile(_variable_as_npy(path, part, folder / "variable.npy"), Form.ARRAY)
    if part is not None:
        raise ValueError("--sheet and --variable are for .xlsx and .mat files")
    return PlainFile(path, Form.ARRAY if head.startswith(np.lib.format.MAGIC_PREFIX) else Form.TEXT)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(512)


def _unpack(unpacker: Callable[..., Any], path: Path, target: Path) -> Path:
    with unpacker(path) as packed, target.open("wb") as plain:
        while True:
            try:
                block = packed.read(1 << 20)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as cause:
                raise ValueError(f"this packed file is damaged or cut short ({cause})") from None
            if not block:
                return target
            plain.write(block)
            if plain.tell() > MAX_UNPACKED:
                raise ValueError(f"it unpacks to over {MAX_UNPACKED >> 30} GiB; unpack it first")


def _choose(names: list[str], wanted: str | None, option: str) -> str:
    choices = " or ".join(shlex.quote(f"--{option}={name}") for name in names[:12])
    if not names:
        raise ValueError(f"it has no {option} with numbers")
    if wanted is None and len(names) > 1:
        raise ValueError(f"it has {len(names)} {option}s; give {choices}")
    if wanted is not None and wanted not in names:
        raise ValueError(f"it has no {option} {wanted!r} with numbers; give {choices}")
    return wanted or names[0]


def _check_is_workbook(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        names, size = archive.namelist(), sum(each.file_size for each in archive.infolist())
    if "content.xml" in names:
        raise ValueError("this is an OpenDocument spreadsheet; save it as .xlsx or CSV")
    if names and all(name.endswith(".npy") for name in names):
        raise ValueError("this is a .npz archive; save one of its arrays with numpy.save")
    if "xl/workbook.xml" not in names:
        raise ValueError("this is a zip archive or a .xlsb spreadsheet; unpack it, or save as CSV")
    if size > MAX_WORKBOOK:
        raise ValueError(f"this workbook unpacks to over {MAX_WORKBOOK >> 30} GiB; save it as CSV")


def _sheet_rows(path: Path, wanted: str | None) -> Iterator[list[str]]:
    def rows(book: Any, name: str) -> Iterator[tuple[Any, ...]]:
        book[name].reset_dimensions()  # some writers state them wrongly
        return book[name].iter_rows(values_only=True, max_row=_MAX_SHEET_ROWS + 1)

    def is_filled(name: str) -> bool:
        return any(cell is not None for row in rows(formulas, name) for cell in row)

    load = need("openpyxl").load_workbook
    with path.open("rb") as first, path.open("rb") as second:
        values, formulas = load(first, read_only=True, data_only=True), load(second, read_only=True)
        name = _choose([s.title for s in values.worksheets if is_filled(s.title)], wanted, "sheet")
        for line, (row, written) in enumerate(zip(rows(values, name), rows(formulas, name)), 1):  # noqa: B905
            if any(cell is None and formula for cell, formula in zip(row, written, strict=True)):
                raise ValueError(
                    f"line {line}: a formula has no stored result; "
                    "open the workbook in a spreadsheet program and save it again"
                )
            yield ["" if cell is None else " ".join(str(cell).split()) for cell in row]


def _sheet_as_text(path: Path, wanted: str | None, folder: Path) -> Path:
    ragged, padded, width = folder / "ragged", folder / "sheet", 0
    with ragged.open("w", encoding="utf-8", newline="") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl tells of styles that it leaves out
        try:
            _check_is_workbook(path)
            for cells in _sheet_rows(path, wanted):
                csv.writer(file, delimiter="\t").writerow(cells)
                width = max(width, len(cells))
        except Exception as cause:  # openpyxl lets through whatever its parsers raise
            ours = type(cause) is ValueError and _raised_here(cause)
            if ours or isinstance(cause, ImportError | MemoryError):
                raise
            raise ValueError("this spreadsheet or zip archive is damaged") from None
    with (
        ragged.open(encoding="utf-8", newline="") as source,
        padded.open("w", encoding="utf-8", newline="") as file,
    ):
        rows = csv.reader(source, delimiter="\t")
        csv.writer(file, delimiter="\t").writerows(row + [""] * (width - len(row)) for row in rows)
    return padded


def _raised_here(error: Exception) -> bool:
    trace = error.__traceback__
    while trace and trace.tb_next:
        trace = trace.tb_next
    return trace is not None and trace.tb_frame.f_globals is globals()


def _save_variable(path: Path, wanted: str | None, target: Path) -> None:
    try:
        variables = need("scipy.io").loadmat(str(path), appendmat=False)
    except Exception as cause:  # SciPy, too, raises many kinds
        raise ValueError(f"this MATLAB file is damaged ({type(cause).__name__})") from None
    matrices = {
        name: value
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiubc" and name[:2] != "__"
    }
    if not matrices:
        raise ValueError("it holds no plain matrix; convert a table with table2array")
    tables = [name for name, value in matrices.items() if value.size > 1 or name == wanted]
    np.save(target, matrices[_choose(tables, wanted, "variable")])


def _variable_as_npy(path: Path, wanted: str | None, target: Path) -> Path:
    if path.stat().st_size > MAX_WORKBOOK:
        raise ValueError(f"this MATLAB file is over {MAX_WORKBOOK >> 30} GiB; save it as CSV")
    need("scipy.io")
    # In a process of its own, because SciPy's reader can crash on a damaged file.
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        try:
            pool.submit(_save_variable, path, wanted, target).result()
        except BrokenProcessPool:
            raise ValueError("this MATLAB file is damaged") from None
    return target
