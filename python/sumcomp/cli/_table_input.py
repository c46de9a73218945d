"""The options that say how to read a table, and reading it by them."""

import argparse
import copy
import shlex
import shutil
import tempfile
from pathlib import Path

from ..tables._lines import DELIMITERS
from ..tables._options import Choice, Doubt, TableOptions
from ..tables._table import Table

_MOST_TRIES = 12  # each reads the whole file
_SHOWN_NODES = 4
# A long table that is pivoted on the wrong columns has about one reading in a row, and many gaps.
_LEAST_IN_A_ROW, _LEAST_FILLED = 1.25, 0.2


def _listed(text: str) -> list[str]:
    return text.split(",")


def add_table_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the table").add_argument
    add("--columns", type=_listed, metavar="A,B,..", help="by name, or by number as in 2,4-7")
    add("--sheet", "--variable", metavar="NAME", help="of a .xlsx or .mat file that has several")
    add("--delimiter", choices=DELIMITERS)
    add("--decimal", choices=["point", "comma"])
    add("--header", choices=["yes", "no"], help="whether a first row with numbers holds names")
    add("--totals", choices=["skip", "keep"], help="rows that are called Total, Sum or Mean")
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
        keep_totals=None if options.totals is None else options.totals == "keep",
        allowed=options.range,
        missing=options.missing,
        part=options.sheet,
        long=long if any(long) else None,
    )


def has_table_options(options: argparse.Namespace) -> bool:
    """Returns whether any option says how to read a table."""
    return _table_options(options) != TableOptions(allowed=options.range)


def _shown(table: Table) -> str:
    """Returns enough about a table for its owner to tell whether it was read rightly."""
    more = ", ..." * (table.num_nodes > _SHOWN_NODES)
    first_row = ", ".join(f"{value:g}" for value in table.mapped()[0, :_SHOWN_NODES])
    rows = f"{table.rows:,} row{'s' * (table.rows > 1)}"
    return f"{rows} of {', '.join(table.nodes[:_SHOWN_NODES])}{more}, starting {first_row}{more}"


def _try(path: Path, options: TableOptions, folder: Path) -> str:
    """Describes what the options make of the file. Raises ValueError if that is not plausible."""
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        table = Table(path, options, Path(scratch))
        in_a_row = table.num_nodes - table.missing / table.rows
        if options.long and in_a_row < max(_LEAST_IN_A_ROW, _LEAST_FILLED * table.num_nodes):
            raise ValueError("few of the nodes' readings share a row")
        return _shown(table)


def _advice(path: Path, options: argparse.Namespace, doubt: Doubt, folder: Path) -> list[str]:
    """Returns advice on the options that would settle a doubt. It tries each choice as if it were
    pasted after the command, and follows any further doubt."""
    parser = argparse.ArgumentParser()
    parser.add_argument("--range", type=float, nargs=2)
    add_table_arguments(parser)
    waiting, advice, failures = list(doubt.choices), [], []
    further_doubts: dict[str, None] = {}  # a set that keeps its order
    for _ in range(_MOST_TRIES):
        if not waiting:
            break
        meaning, arguments = waiting.pop(0)
        try:
            pasted = _table_options(parser.parse_args(arguments, copy.deepcopy(options)))
            advice.append(f"{meaning} ({_try(path, pasted, folder)}), give {shlex.join(arguments)}")
        except ValueError as cause:
            further = cause.choices if isinstance(cause, Doubt) and cause.args != doubt.args else ()
            waiting[:0] = [
                Choice(f"{meaning} and {c.meaning}", arguments + c.arguments) for c in further
            ]
            if further:
                further_doubts[f"also, {cause}"] = None
            else:
                failures.append(f"it was also tried {meaning}, but {cause}")
    return [*further_doubts, *advice, *(failures[:1] if len(advice) == 1 else [])]


def read_table(options: argparse.Namespace, folder: Path) -> Table:
    path, table_options = options.file, _table_options(options)
    if str(path) == "-" or path.is_fifo():  # these cannot be read twice
        path = folder / "input"
        with (
            open(0 if str(options.file) == "-" else options.file, "rb") as source,
            path.open("wb") as kept,
        ):
            shutil.copyfileobj(source, kept)
    try:
        return Table(path, table_options, folder)
    except ValueError as error:
        advice = _advice(path, options, error, folder) if isinstance(error, Doubt) else []
        raise ValueError("; ".join([f"{options.file}: {error}", *advice])) from None
