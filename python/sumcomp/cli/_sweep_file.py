"""A sweep's CSV, which a later run adds to."""

import csv
import io
import os
from dataclasses import asdict, fields
from pathlib import Path
from typing import TextIO

from ..analysis._sweep import SweepResult
from ..analysis._trials import SweepPoint
from ..core._files import replacing

_SETTINGS = [field.name for field in fields(SweepPoint)]
_MEASURES = [field.name for field in fields(SweepResult)][1:]
# Scripts pick columns by number. So antennas is the last, and only there where it is needed.
_ONE_ANTENNA = [name for name in _SETTINGS if name != "antennas"] + _MEASURES
_ANY_ANTENNAS = [*_ONE_ANTENNA, "antennas"]

Row = dict[str, str]


def key(row: Row) -> tuple[str, ...]:
    return tuple(row[name] for name in _SETTINGS)


def as_row(settings: SweepPoint, result: SweepResult | None = None) -> Row:
    values = asdict(settings) | (asdict(result) if result else {})
    return {name: str(values[name]) for name in _ANY_ANTENNAS if name in values}


def writer_of(file: TextIO, columns: list[str]) -> "csv.DictWriter[str]":
    return csv.DictWriter(file, columns, extrasaction="ignore", lineterminator="\n")


def _is_whole(row: Row) -> bool:
    try:
        [float(row[name]) for name in [*_MEASURES, "antennas"]]
    except (TypeError, ValueError):
        return False
    return len(row) == len(_ANY_ANTENNAS) and all(cell.isprintable() for cell in row.values())


def resume(path: Path | None, points: list[SweepPoint]) -> tuple[list[str], list[Row]]:
    """Readies the file to be added to, and returns the columns to write and the rows it has.

    A last line that was cut short is taken off it.
    """
    needed = _ONE_ANTENNA if all(point.antennas == 1 for point in points) else _ANY_ANTENNAS
    if not path or not path.exists() or path.stat().st_size == 0:
        return needed, []
    with path.open("rb") as file:
        columns = file.readline(1 << 10).decode(errors="replace").rstrip("\r\n").split(",")
    if columns not in (_ONE_ANTENNA, _ANY_ANTENNAS):
        raise ValueError(
            f"{path} exists and is not a sweep's output as it was written; name another file"
        )
    content = path.read_bytes()
    finished = content[: content.rfind(b"\n") + 1]
    try:
        reader = csv.DictReader(io.StringIO(finished.decode()), strict=True)
        rows = [{"antennas": "1"} | row for row in reader]
    except (csv.Error, UnicodeDecodeError) as error:
        raise ValueError(f"{path} is damaged ({error}); name another file") from None
    for line, row in enumerate(rows, 2):
        if not _is_whole(row):
            raise ValueError(f"{path}: line {line} is damaged; delete it, and it is measured again")
    if len(columns) >= len(needed):
        os.truncate(path, len(finished))
        return columns, rows
    with replacing(path) as draft, draft.open("w", newline="") as text:
        writer = writer_of(text, needed)
        writer.writeheader()
        writer.writerows(rows)
    return needed, rows
