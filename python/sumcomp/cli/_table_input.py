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

# Each try reads the whole file, so a refusal has few choices, and follows each through few doubts.
_MOST_CHOICES, _MOST_DOUBTS = 6, 4
_SHOWN_NODES = 4
_READINGS_IN_A_ROW = 1.25


def _listed(text: str) -> list[str]:
    return text.split(",")


def add_table_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the table").add_argument
    add("--columns", type=_listed, metavar="A,B,..", help="by name, or by number as in 2,4-7")
    add("--sheet", "--variable", metavar="NAME", help="of a .xlsx or .mat file that has several")
    add("--delimiter", choices=DELIMITERS)
    add("--decimal", choices=["point", "comma"])
    add("--header", choices=["yes", "no"])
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


def names_a_part(options: argparse.Namespace) -> bool:
    """Whether any option says how to read a table."""
    return _table_options(options) != TableOptions(allowed=options.range)


def _shown(table: Table) -> str:
    """Says enough of a table for its owner to tell whether it was read rightly."""
    more = ", ..." * (table.num_nodes > _SHOWN_NODES)
    first_row = ", ".join(f"{value:g}" for value in table.mapped()[0, :_SHOWN_NODES])
    rows = f"{table.rows:,} row{'s' * (table.rows > 1)}"
    return f"{rows} of {', '.join(table.nodes[:_SHOWN_NODES])}{more}, starting {first_row}{more}"


def _is_plausible(table: Table, options: TableOptions) -> bool:
    """A long table that was pivoted on the wrong columns has about one reading in each row."""
    readings = table.rows * table.num_nodes - table.missing
    return not options.long or readings >= _READINGS_IN_A_ROW * table.rows


def _advice(path: Path, options: argparse.Namespace, doubt: Doubt, folder: Path) -> list[str]:
    """Tries each choice on the file, as if it were pasted after the command.

    A choice that leads to another doubt is completed with that doubt's own choices.
    """
    parser = argparse.ArgumentParser(exit_on_error=False)
    parser.add_argument("--range", type=float, nargs=2)
    add_table_arguments(parser)

    def tried(choice: Choice, depth: int) -> str:
        """Raises ValueError if the choice gives no plausible table."""
        pasted = _table_options(parser.parse_args(choice.arguments, copy.deepcopy(options)))
        try:
            with tempfile.TemporaryDirectory(dir=folder) as scratch:
                table = Table(path, pasted, Path(scratch))
                if not _is_plausible(table, pasted):
                    raise ValueError("few of the nodes' readings share a row")
                return f"{choice.meaning} ({_shown(table)}), give {shlex.join(choice.arguments)}"
        except Doubt as further:
            if not further.choices or depth == _MOST_DOUBTS:
                raise
            return tried(
                Choice(choice.meaning, choice.arguments + further.choices[0].arguments), depth + 1
            )

    advice, failures = [], []
    for choice in doubt.choices[:_MOST_CHOICES]:
        try:
            advice.append(tried(choice, 1))
        except ValueError as cause:
            failures += [f"it was tried {choice.meaning}, but {cause}"] * (str(cause) != str(doubt))
    return advice + failures[:1] if len(advice) < 2 else advice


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
