"""Send this node's vector to `sumcomp serve`, and get back the result of all nodes.

The node learns the function and the range from the server. A missing value is left out. The rows
and columns of tables are matched by their labels.
"""

import argparse
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

from ..common.arguments import check_timeout, round_name
from ..common.labels import Axis, LabelledArray
from ..common.results import MismatchError
from ..radio._options import DEFAULT_AIR
from ..service.messages.job import FUNCTIONS
from ..service.node.host import NodeHost
from ..tables._array import map_npy
from ..vectors._values import Values
from ._common import add_output, add_range, check_distinct, say, whole
from ._radio_options import add_private, add_radio_arguments, radio_options
from ._table_input import add_table_arguments, has_table_options, read_table
from ._vector_files import Progress, check_writable, save, summarise


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="a .npy array of any shape, or a table")
    add("--node", type=whole(0), required=True, metavar="INDEX", help="from 0")
    add("--weight", type=float, default=1.0, metavar="W", help="in a mean; 0 adds nothing (1)")
    add("--function", choices=FUNCTIONS, help="for `serve --function any` (the server's)")
    add("--bits", type=whole(1, 32), metavar="B", help="the same on all nodes (the server's)")
    add("--round", metavar="NAME", help="only vectors of one name are added (0)")
    add("--by-position", action="store_true", help="add a table whatever its labels are")
    add("--timeout", type=float, metavar="S", help="for the whole round")
    add_output(parser, ".npy, or otherwise CSV (standard output)")
    add_range(parser, "within which a table's numbers are never marks for missing ones")
    add("--air", default=DEFAULT_AIR, metavar="ADDRESS", help="of the server's emulated air")
    add_private(parser, "with --keys: refuse a server whose rounds are not private")
    add_radio_arguments(parser, server=False)
    add_table_arguments(parser)


def _is_npy(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(6) == b"\x93NUMPY"


def _read(
    options: argparse.Namespace, folder: Path
) -> tuple[Values, Callable[[], Iterable[str]] | None]:
    """Returns the values, and what gives the labels of a table's rows."""
    if _is_npy(options.file) and not has_table_options(options):
        try:
            return Values(map_npy(options.file), from_file=True), None
        except ValueError as error:
            raise ValueError(f"{options.file}: {error}") from None
    table = read_table(options, folder)
    say(f"sending {table.rows:,} rows of {', '.join(table.nodes[:12])}")
    if table.label_names:
        say(f"labels: {', '.join(table.label_names)}")
    for note in table.notes:
        say(f"note: {note}")
    labels = table.labels if table.label_names else None
    if options.columns and not labels:
        say("note: no column labels the rows, so they are added by position")
    array = table.mapped()[:, 0] if table.num_nodes == 1 else table.mapped()
    if options.by_position:
        return Values(array, from_file=True), labels
    # The name of a single column is this node's own, such as its station's, so it is no label.
    rows = Axis("row", list(labels()) if labels else None)
    axes = [rows, Axis("column", table.nodes if table.has_names else None)][: array.ndim]
    has_labels = any(axis.labels for axis in axes)
    return Values(LabelledArray(array, axes) if has_labels else array, from_file=True), labels


def run(options: argparse.Namespace) -> None:
    check_distinct(input=options.file, output=options.output)
    check_writable(options.output)
    if options.round is not None:
        round_name(options.round)
    check_timeout(options.timeout)
    progress = Progress()
    node = NodeHost(options.node, radio_options(options), progress.show, options.timeout)
    with tempfile.TemporaryDirectory(prefix="sumcomp-") as folder:
        values, labels = _read(options, Path(folder))
        try:
            node.start()
            result = node.allreduce(
                lambda: values,
                weight=options.weight,
                round=options.round,
                timeout=options.timeout,
                function=options.function,
                bits=options.bits,
            )
        except MismatchError as error:
            cure = (
                "; --by-position on each node ignores labels" if values.digests.label_order else ""
            )
            raise ValueError(f"{error}{cure}") from None
        finally:
            node.stop()
            progress.clear()
        # The round is over by now, so a slow or broken pipe holds up no other node.
        save(result, options.output, labels() if labels else None)
    summarise(result)
