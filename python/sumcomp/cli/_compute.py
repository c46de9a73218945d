"""Compute a function of each row of a table over the air.

The table has a column for each node and a row for each reading. The output is CSV: label,
estimate, truth, nodes.
"""

import argparse
import csv
import itertools
import math
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from .. import _native
from ..analysis._plotting import new_figure, saving
from ..core._arrays import Floats
from ..core._names import BUILT_IN_FUNCTIONS, code_named
from ..tables._table import Table
from ..words._format import LDPC, WordFormat
from ._common import add_output, add_range, add_seed, as_text, check_distinct, output, say, whole
from ._table_graph import TableGraph
from ._table_input import add_table_arguments, read_table
from ._table_job import TableJob

_REED_SOLOMON = "reed-solomon"
_PLOTTED_ROWS = 2000


def with_fec_named(arguments: list[str]) -> list[str]:
    """Returns the arguments with Reed-Solomon named in each bare --fec. That may stand before the
    file's name, which argparse would take for its code."""
    return [
        f"--fec={_REED_SOLOMON}"
        if this == "--fec" and after not in (_REED_SOLOMON, *LDPC)
        else this
        for this, after in zip(arguments, [*arguments[1:], ""], strict=False)
    ]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, help="a table: text, .gz, .xlsx, .mat or .npy; - for standard input")
    add(
        "--function",
        choices=BUILT_IN_FUNCTIONS,
        default="mean",
        metavar="NAME",
        help=f"{', '.join(BUILT_IN_FUNCTIONS)} (mean)",
    )
    add("--modulation", default="qam64", help="such as qam16, pam8 or hex32 (qam64)")
    add(
        "--snr-db",
        type=float,
        default=30.0,
        metavar="DB",
        help="Es/N0 of one node; inf for no noise (30)",
    )
    add_range(parser, "of the readings (the table's own)")
    add(
        "--weights",
        type=lambda text: [float(w) for w in text.split(",")],
        metavar="W,W,..",
        help="for weighted_mean",
    )
    add("--sharpness", type=float, help="for soft_max and soft_min")
    add(
        "--bits",
        type=whole(1, 32),
        metavar="B",
        help="send each reading as a checked word of B bits",
    )
    add(
        "--fec",
        nargs="?",
        choices=[_REED_SOLOMON, *LDPC],
        metavar="CODE",
        help=f"add error correction: Reed-Solomon, or {', '.join(LDPC)}",
    )
    add_seed(parser)
    add_output(parser, "in place of standard output")
    add(
        "--plot",
        type=Path,
        nargs="?",
        const=Path("compute.png"),
        metavar="FILE",
        help="draw estimate and truth (compute.png)",
    )
    add_table_arguments(parser)


def _function(options: argparse.Namespace, table: Table) -> _native.nomographic:
    low, high = options.range or (table.low, table.high)
    if (
        options.function == "majority"
        and not options.range
        and (low == high or 0 <= low < high <= 1)
    ):
        low, high = min(low, 0.0), max(high, 1.0)
    elif low == high and not options.range:
        high = low + max(1.0, abs(low))
    if options.function == "weighted_mean" and not options.weights:
        raise ValueError(
            f"weighted_mean needs --weights, one for each of the {table.num_nodes} nodes"
        )
    integers = table.whole and low.is_integer() and high.is_integer()
    return _native.nomographic(
        options.function,
        low,
        high,
        integers=integers,
        weights=options.weights,
        sharpness=options.sharpness,
    )


def _draw(figure_file: Path, options: argparse.Namespace, points: Floats) -> None:
    rows, estimate, truth = points.T
    size = 2.5 if len(rows) > 200 else 7
    figure, (top, bottom) = new_figure(2, 1, size=(9, 5), sharex=True, height_ratios=[2, 1])
    top.plot(rows, truth, lw=0.6, color="0.6", label="truth")
    top.plot(rows, estimate, ".", ms=size, label="over the air")
    top.set_ylabel(options.function)
    top.set_title(f"{options.modulation} at {options.snr_db:g} dB", loc="left")
    top.legend(loc="lower right", bbox_to_anchor=(1, 1), ncol=2, frameon=False, borderaxespad=0)
    bottom.plot(rows, estimate - truth, ".", ms=size, color="C3")
    bottom.set(xlabel="row", ylabel="error")
    figure.savefig(figure_file)


def _summarise(
    table: Table,
    job: TableJob,
    function: _native.nomographic,
    uses: int,
    uses_each: float,
) -> None:
    names = ", ".join(table.nodes[:40]) + (", ..." if table.num_nodes > 40 else "")
    separately = math.ceil(uses_each * table.num_nodes)
    bound = _native.rounding_bound(function, job.num_levels, table.num_nodes, 0.5)
    step = _native.level_step(function, job.num_levels)
    for note in table.notes:
        say(f"note: {note}")
    say(f"nodes ({table.num_nodes}): {names}")
    if table.label_names:
        say(f"labels: {', '.join(table.label_names)}")
    say(f"rows: {table.rows:,}, with {table.missing:,} missing cells")
    say(f"range: {function.low:g} to {function.high:g}, step {step:.4g}")
    if job.clamped:
        say(f"clamped: {job.clamped:,} readings lay outside the range")
    say(
        "exact sums: "
        f"{job.exact:,} of {table.rows:,} ({math.floor(1e4 * job.exact / table.rows) / 100:g}%)"
    )
    if job.failed:
        say(
            f"failed the check: {job.failed:,} rows, written as nan; "
            "try --fec, more SNR or a smaller modulation"
        )
    say(f"noise error: {job.noise}")
    say(f"quantization error: {job.quantization} (bound {bound:.3g})")
    say(
        "channel uses: "
        f"{uses:,}, against {separately:,} one node at a time ({separately - uses:,} saved)"
    )


def run(options: argparse.Namespace) -> None:
    check_distinct(input=options.file, output=options.output, plot=options.plot)
    code = code_named(options.modulation)
    _native.noise_sigma(options.snr_db, 1.0)
    bits = options.bits or (code.order.bit_length() - 1 if options.fec else None)
    fec = options.fec == _REED_SOLOMON or options.fec or False
    words = None if bits is None else WordFormat(code, bits, fec=fec)

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sumcomp-")))
        figure_file = options.plot and stack.enter_context(saving(options.plot))
        writer = csv.writer(stack.enter_context(output(options.output)), lineterminator="\n")
        table = read_table(options, folder)
        function = _function(options, table)
        graph = TableGraph(table, folder, options.snr_db, options.seed)
        job = TableJob(table, graph, function, code, words)
        graph.run()

        writer.writerow(["label", "estimate", "truth", "nodes"])
        labels, plotted, done = table.labels(), [], 0
        stride = math.ceil(table.rows / _PLOTTED_ROWS)
        for estimate, truth, nodes in job.results():
            numbers = ([f"{x:.15g}" for x in column.tolist()] for column in (estimate, truth))
            texts = map(as_text, itertools.islice(labels, len(nodes)))
            writer.writerows(zip(texts, *numbers, nodes.tolist(), strict=True))
            rows = np.arange(-done % stride, len(nodes), stride)
            plotted.append(np.column_stack([done + rows + 1, estimate[rows], truth[rows]]))
            done += len(nodes)
        sys.stdout.flush()
        if figure_file:
            _draw(figure_file, options, np.concatenate(plotted))
    uses_each = table.rows if words is None else words.channel_uses(table.rows)
    _summarise(table, job, function, graph.channel_uses, uses_each)
