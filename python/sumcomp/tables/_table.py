"""Opening a table, whatever its format and size."""

import dataclasses
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ._array import open_array
from ._chunk import Chunk, Table, TableOptions
from ._formats import Form, as_plain_file
from ._text import open_text

__all__ = ["Table", "TableOptions", "open_table"]


def open_table(path: Path, options: TableOptions) -> Table:
    """Raises ValueError, here or while reading, with the line and the cause."""
    scratch = tempfile.TemporaryDirectory(prefix="sumcomp-")
    try:
        path, form = as_plain_file(path, options.part, Path(scratch.name))
        if form is Form.SHEET:
            options = dataclasses.replace(options, delimiter="tab", encoding="utf-8")
        table = (open_array if form is Form.ARRAY else open_text)(path, options, Path(scratch.name))
    except BaseException:
        scratch.cleanup()
        raise

    def chunks() -> Iterator[Chunk]:
        with scratch:
            yield from table.chunks

    return dataclasses.replace(table, chunks=chunks())
