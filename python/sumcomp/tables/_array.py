"""The grid of a .npy file."""

from collections.abc import Iterator
from pathlib import Path
from tokenize import TokenError

import numpy as np

from ..core._arrays import Array
from ._cells import CellReader, Content
from ._grid import MAX_COLUMNS, Block, Grid, block_rows


def map_npy(path: Path) -> Array:
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OverflowError, EOFError, SyntaxError, TypeError, TokenError) as error:
        raise ValueError(f"this .npy file is damaged or holds objects ({error})") from None


def array_grid(path: Path, reader: CellReader) -> Grid:
    array = map_npy(path)
    if array.ndim not in (1, 2) or array.dtype.kind not in "fiub" or array.size == 0:
        raise ValueError(
            "the array must be real numbers, rows by nodes, "
            f"not {array.dtype} of shape {array.shape}"
        )
    width = array.size // len(array)
    if width > MAX_COLUMNS:
        raise ValueError(f"it has {width} columns, and the limit is {MAX_COLUMNS}; transpose it")
    with np.errstate(over="ignore"):  # -999.9 is another number in float32
        marks = np.array(reader.missing_numbers, array.dtype if array.dtype.kind == "f" else float)

    def blocks() -> Iterator[Block]:
        for first in range(0, len(array), step := block_rows(width)):
            # The file is mapped anew for each block, so that the pages that were read are let go.
            cells = np.array(map_npy(path)[first : first + step], np.float64).reshape(-1, width)
            cells[np.isin(cells, marks)] = np.nan
            yield Block(range(first + 1, first + len(cells) + 1), list(cells.T), reader)

    contents = [Content(num_numbers=len(array))] * width
    return Grid([str(i + 1) for i in range(width)], False, contents, blocks, [])
