"""Reading a table from a .npy file."""

from collections.abc import Iterator
from pathlib import Path
from tokenize import TokenError

import numpy as np

from ..core._arrays import Array, Floats
from ._cells import CellReader
from ._chunk import CHUNK_CELLS, JUDGED_CELLS, Chunk, Table, TableOptions
from ._columns import MAX_COLUMNS, choose_columns, settle_columns
from ._long import Reading, pivot
from ._roles import Column


def map_npy(path: Path) -> Array:
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OverflowError, EOFError, SyntaxError, TypeError, TokenError) as error:
        raise ValueError(f"this .npy file is damaged or holds objects ({error})") from None


def _mapped(path: Path) -> Array:
    array = map_npy(path)
    if array.ndim not in (1, 2) or array.dtype.kind not in "fiub" or array.size == 0:
        raise ValueError(
            "the array must be real numbers, rows by nodes, "
            f"not {array.dtype} of shape {array.shape}"
        )
    return array[:, None] if array.ndim == 1 else array


def _label(numbers: Floats) -> str:
    return " ".join(f"{number:.15g}" for number in numbers if not np.isnan(number))


def open_array(path: Path, options: TableOptions, folder: Path) -> Table:
    (length, width), dtype = _mapped(path).shape, _mapped(path).dtype
    if width > MAX_COLUMNS:
        raise ValueError(
            f"it has {width} columns, and the limit is {MAX_COLUMNS}; is it transposed?"
        )
    names = [str(i + 1) for i in range(width)]
    marks = np.array(list(CellReader(None, options.missing).missing_numbers))
    if dtype.kind == "f":  # -999.9 is another number in float32
        with np.errstate(over="ignore"):
            marks = marks.astype(dtype).astype(np.float64)

    def rows(first: int, count: int) -> Floats:
        # Mapped anew for each chunk, so that the pages that were read are let go.
        cells = np.array(_mapped(path)[first : first + count], np.float64)
        cells[np.isin(cells, marks)] = np.nan
        return cells

    def pieces(nodes: list[int]) -> Iterator[tuple[range, Floats]]:
        step = max(1, CHUNK_CELLS // width)
        for first in range(0, length, step):
            cells = rows(first, step)
            if (infinite := np.isinf(cells[:, nodes]).any(axis=1)).any():
                raise ValueError(
                    f"row {first + infinite.argmax() + 1}: "
                    "a reading is infinite; use NaN for a missing one"
                )
            yield range(first + 1, first + len(cells) + 1), cells

    if options.long:
        node, value, *keys = choose_columns(names, options.long)
        readings = (
            Reading(line, _label(row[keys]), _label(row[[node]]), row[value])
            for lines, cells in pieces([value])
            for line, row in zip(lines, cells, strict=True)
        )
        sources, pivoted = pivot(readings, folder / "long")
        return Table(sources, [names[i] for i in keys], pivoted, [])

    sample = rows(0, max(JUDGED_CELLS // width, 20))
    known = [column[np.isfinite(column)] for column in sample.T]
    nodes, labels, notes = settle_columns(
        names,
        [Column(i, "", values) for i, values in enumerate(known) if values.size],
        [],
        [i for i, values in enumerate(known) if not values.size],
        sample.astype(str).tolist(),
        options.columns,
    )

    def chunks() -> Iterator[Chunk]:
        for lines, cells in pieces(nodes):
            texts = map(_label, cells[:, labels]) if labels else map(str, lines)
            yield Chunk(list(texts), cells[:, nodes], list(lines))

    return Table(
        [names[i] for i in nodes], [names[i] for i in labels], chunks(), notes, has_names=False
    )
