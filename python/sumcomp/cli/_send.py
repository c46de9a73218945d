"""Send this node's vector to `sumcomp serve`, and get back the result of all nodes.

The node learns the function and the range from the server. A missing value is left out.
"""

import argparse
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from ..core._arrays import Array
from ..radio._options import DEFAULT_AIR
from ..service._messages import round_name
from ..service._node import VectorNode, allreduce_and_keep
from ..service._result import RoundResult
from ..tables._array import map_npy
from ..vectors._values import Values
from ._common import check_distinct, say, whole
from ._radio_options import add_radio_arguments, radio_options
from ._table_input import add_table_arguments, names_a_part, read_table
from ._vector_files import Progress, check_writable, save, summarise


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="a .npy array of any shape, or a table")
    add("--node", type=whole(0), required=True, metavar="INDEX", help="from 0")
    add("--weight", type=float, default=1.0, metavar="W", help="in a mean (1)")
    add("--round", metavar="NAME", help="only vectors of one name are added (0)")
    add("--timeout", type=float, metavar="S", help="for the whole round")
    add(
        "-o", "--output", type=Path, metavar="FILE", help=".npy, or otherwise CSV (standard output)"
    )
    add(
        "--range",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="within which a table's numbers are never marks for missing ones",
    )
    add("--air", default=DEFAULT_AIR, metavar="ADDRESS", help="of the server's emulated air")
    add_radio_arguments(parser, server=False)
    add_table_arguments(parser)


def _is_npy(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(6) == b"\x93NUMPY"


def _read(
    options: argparse.Namespace, folder: Path
) -> tuple[Array, Callable[[], Iterable[str]] | None]:
    """The values, and a table's labels."""
    if _is_npy(options.file) and not names_a_part(options):
        try:
            return map_npy(options.file), None
        except ValueError as error:
            raise ValueError(f"{options.file}: {error}") from None
    table, spool = read_table(options, folder, options.range)
    say(f"sending {spool.rows:,} rows of {', '.join(table.nodes[:12])}")
    for note in table.notes:
        say(f"note: {note}")
    values = spool.mapped()
    labels = spool.labels if table.labels else None
    return values[:, 0] if spool.num_nodes == 1 else values, labels


def run(options: argparse.Namespace) -> None:
    check_distinct(input=options.file, output=options.output)
    check_writable(options.output)
    if options.round is not None:
        round_name(options.round)
    progress = Progress()
    node = VectorNode(options.node, on_wait=progress.show, **vars(radio_options(options)))
    with tempfile.TemporaryDirectory(prefix="sumcomp-") as folder:
        array, labels = _read(options, Path(folder))
        values, kept = Values(array, exact=True), list[RoundResult]()

        def keep(result: RoundResult) -> None:
            """A round that a new server does again may give its result twice."""
            progress.clear()
            if not kept or not np.array_equal(kept.pop().values, result.values, equal_nan=True):
                save(result, options.output, labels() if labels else None)
            kept.append(result)

        try:
            with node:
                result = allreduce_and_keep(
                    node, values, options.weight, options.round, options.timeout, keep
                )
        finally:
            progress.clear()
    summarise(result)
