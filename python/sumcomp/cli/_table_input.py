"""The options that say how to read a table, and reading it by them."""

import argparse
import shutil
from collections.abc import Sequence
from pathlib import Path

from ..tables._lines import DELIMITERS
from ..tables._spool import Spool
from ..tables._table import Table, TableOptions, open_table


def _listed(text: str) -> list[str]:
    return text.split(",")


def add_table_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the table").add_argument
    add("--columns", type=_listed, metavar="A,B,..", help="by name, or by number as in 2,4-7")
    add("--sheet", "--variable", metavar="NAME", help="of a .xlsx or .mat file that has several")
    add("--delimiter", choices=DELIMITERS)
    add("--decimal", choices=["point", "comma"])
    add("--header", choices=["yes", "no"])
    add("--encoding", help="such as cp1251")
    add(
        "--missing",
        action="append",
        default=[],
        metavar="MARK",
        help="one more mark for a missing value",
    )
    add = parser.add_argument_group("a long table, with one reading in a row").add_argument
    add("--node-column", metavar="NAME", help="says whose reading it is")
    add("--value-column", metavar="NAME", help="holds the reading")
    add("--row-columns", type=_listed, metavar="A,B,..", help="say which readings belong together")


def _table_options(options: argparse.Namespace) -> TableOptions:
    long = [options.node_column, options.value_column, *(options.row_columns or [None])]
    if any(long) and (not all(long) or options.columns):
        raise ValueError(
            "a long table takes --node-column, --value-column and --row-columns, and no --columns"
        )
    return TableOptions(
        columns=options.columns,
        delimiter=options.delimiter,
        decimal=options.decimal,
        encoding=options.encoding,
        header=None if options.header is None else options.header == "yes",
        missing=options.missing,
        part=options.sheet,
        long=long if any(long) else None,
    )


def names_a_part(options: argparse.Namespace) -> bool:
    """Whether any option says how to read a table."""
    return _table_options(options) != TableOptions()


def _exactly(number: float) -> str:
    return repr(number).removesuffix(".0")


def _refuse_marks(spool: Spool, allowed: Sequence[float] | None) -> None:
    marks = [m for m in spool.marks if not (allowed and allowed[0] <= m.value <= allowed[1])]
    if marks:
        missing = " ".join(f"--missing {_exactly(mark.value)}" for mark in marks[:8])
        raise ValueError(
            f"line {marks[0].line}: {_exactly(marks[0].value)} looks like a mark for a missing "
            f"value; give {missing}; or if it is a reading, "
            f"give --range {_exactly(spool.low)} {_exactly(spool.high)}"
        )


def read_table(
    options: argparse.Namespace, folder: Path, allowed: Sequence[float] | None
) -> tuple[Table, Spool]:
    """A number within the allowed range is never taken for a mark."""
    path = options.file
    if str(path) == "-" or path.is_fifo():  # these cannot be read twice
        path = folder / "input"
        with (
            open(0 if str(options.file) == "-" else options.file, "rb") as source,
            path.open("wb") as copy,
        ):
            shutil.copyfileobj(source, copy)
    try:
        table = open_table(path, _table_options(options))
        spool = Spool(table, folder)
        _refuse_marks(spool, allowed)
    except ValueError as error:
        raise ValueError(f"{options.file}: {error}") from None
    return table, spool
