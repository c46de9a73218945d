"""What kind of file a table is in, and turning it into plain text or a .npy file."""

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from ._matlab import variable_as_npy
from ._workbook import sheet_as_text

#: A packed file may grow to this size. Tables of readings pack about 5 to 1.
MAX_UNPACKED = 1 << 33

_UNPACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
# How a file starts, and what that makes it.
_UNREAD_FORMATS = [
    (rb"\xd0\xcf\x11\xe0", "an old or encrypted spreadsheet (.xls); save it as .xlsx or CSV"),
    (rb"MATLAB 7\.3", "a MATLAB 7.3 file; save it with save(..., '-v7')"),
    (rb"\x89HDF", "an HDF5 or NetCDF-4 file; export one array with h5py or xarray, as .npy"),
    (rb"CDF[\x01\x02]", "a NetCDF file; export it with xarray's to_dataframe().to_csv()"),
    (rb"PAR1\x15", "a Parquet file; export it with pandas.read_parquet(...).to_csv(...)"),
    (rb"ARROW1", "an Arrow file; export it with pandas.read_feather(...).to_csv(...)"),
    (rb"SQLite format 3", "an SQLite database; export a table with sqlite3 -header -csv"),
    (rb"TDSm", "a LabVIEW TDMS file; export it as CSV"),
    (rb'"TOB', "a Campbell binary table; convert it to TOA5 with CardConvert"),
    (rb"\x28\xb5\x2f\xfd", "packed with Zstandard; unpack it first with unzstd"),
    (rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar", "a 7-Zip, RAR or tar archive; unpack it first"),
    (rb"%PDF-", "a PDF document; copy the table into a spreadsheet and save it as CSV"),
    (rb"\x80[\x04\x05]\x95", "a Python pickle; save the array with numpy.save"),
    (rb"<\?xml", "XML; export the table as CSV"),
    (rb"<!DOCTYPE|<!doctype|<html", "a web page; download the table itself, as CSV"),
    (rb'\{["\n\r]|\[[{[\n\r]', "JSON; export it with pandas.read_json(...).to_csv(...)"),
]


class PlainFile(NamedTuple):
    path: Path
    is_array: bool = False
    is_sheet: bool = False  # text that we wrote: UTF-8, with tabs and decimal points


def as_plain_file(path: Path, part: str | None, folder: Path) -> PlainFile:
    """Returns the file as plain text or a .npy file, or refuses a format that is not read.

    `part` names a sheet or a variable. What has to be converted is written into the folder.
    """
    with path.open("rb") as file:
        head = file.read(512)
    for magic, unpacker in _UNPACKERS.items():
        if head.startswith(magic) and path != folder / "unpacked":
            return as_plain_file(_unpack(unpacker, path, folder / "unpacked"), part, folder)
    for start, what in _UNREAD_FORMATS:
        if re.match(start, head.removeprefix(b"\xef\xbb\xbf"), re.DOTALL):
            raise ValueError(f"this is {what}")
    if head.startswith(b"PK\x03\x04"):
        return PlainFile(sheet_as_text(path, part, folder), is_sheet=True)
    if head.startswith(b"MATLAB 5.0"):
        return PlainFile(variable_as_npy(path, part, folder / "variable.npy"), is_array=True)
    if part is not None:
        raise ValueError("--sheet and --variable are for .xlsx and .mat files")
    return PlainFile(path, is_array=head.startswith(b"\x93NUMPY"))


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
