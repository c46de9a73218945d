"""Measure errors by Monte Carlo, for every combination of the listed settings.

The output is CSV with 95% confidence intervals. With --output, each point is kept as soon as it
is done, and the same command resumes.
"""

import argparse
import itertools
import math
import sys
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from .._native import MAX_ANTENNAS
from ..analysis._plotting import new_figure, saving
from ..analysis._sweep import sweep
from ..analysis._trials import SCHEMES, SweepPoint, readings_of
from ..core._optional import need
from ._common import add_output, add_range, add_seed, check_distinct, say, whole
from ._sweep_file import Row, as_row, key, resume, writer_of

_SWEPT = [
    "scheme",
    "function",
    "modulation",
    "nodes",
    "fading",
    "antennas",
    "phase_error_deg",
    "snr_db",
]
_MAX_POINTS = 100_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, usual = parser.add_argument, SweepPoint()
    add(
        "--scheme",
        nargs="+",
        choices=SCHEMES,
        default=[usual.scheme],
        metavar="NAME",
        help=f"{', '.join(SCHEMES)} (sumcomp)",
    )
    add(
        "--function",
        nargs="+",
        default=[usual.function],
        metavar="NAME",
        help="(sum); channelcomp also has max, min and median",
    )
    add("--modulation", nargs="+", default=[usual.modulation], metavar="NAME", help="(qam64)")
    add("--nodes", nargs="+", type=whole(1), default=[usual.nodes], metavar="K", help="(10)")
    add(
        "--snr-db",
        nargs="+",
        type=float,
        default=[float(snr) for snr in range(0, 31, 5)],
        metavar="DB",
        help="Es/N0 (0 5 ... 30)",
    )
    add("--fading", nargs="+", choices=["none", "rayleigh", "rician"], default=[usual.fading])
    add(
        "--antennas",
        nargs="+",
        type=whole(1, MAX_ANTENNAS),
        default=[usual.antennas],
        metavar="N",
        help="of the receiver, with which fewer nodes pass the power limit (1)",
    )
    add(
        "--phase-error-deg",
        nargs="+",
        type=float,
        default=[usual.phase_error_deg],
        metavar="DEG",
        help="rms (0)",
    )
    add(
        "--inversion",
        choices=["none", "plain", "truncated"],
        default=usual.inversion,
        help="of the fading (truncated)",
    )
    add(
        "--power-limit",
        type=float,
        default=usual.power_limit,
        metavar="RATIO",
        help="of truncated inversion (10)",
    )
    add(
        "--estimate-error",
        type=float,
        default=usual.estimate_error,
        metavar="RMS",
        help="of the gains that are inverted (0)",
    )
    add_range(
        parser, "of the whole readings (1 to the order)", type=int, default=[usual.low, usual.high]
    )
    add(
        "--trials",
        type=whole(2, 10**15),
        default=usual.trials,
        metavar="N",
        help="for each point (50000)",
    )
    add_seed(parser)
    add("--workers", type=whole(1, 1024), metavar="N", help="local processes (one for each core)")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster whose workers have this module")
    add_output(parser, "add the points to this CSV file, and skip those that it has")
    add("--plot", type=Path, nargs="?", const=Path("sweep.png"), metavar="FILE", help="(sweep.png)")


def _points(options: argparse.Namespace) -> list[SweepPoint]:
    lists = [getattr(options, name) for name in _SWEPT]
    if math.prod(map(len, lists)) > _MAX_POINTS:
        raise ValueError(f"a sweep has at most {_MAX_POINTS} points")
    common = {
        name: getattr(options, name)
        for name in ["inversion", "power_limit", "estimate_error", "trials", "seed"]
    }
    low, high = options.range
    points = (
        SweepPoint(**dict(zip(_SWEPT, each, strict=True)), **common, low=low, high=high)
        for each in itertools.product(*lists)
    )
    return list(dict.fromkeys(replace(point, high=readings_of(point).stop - 1) for point in points))


def _draw(figure_file: Path, rows: list[Row]) -> None:
    varied = [name for name in _SWEPT if len({row[name] for row in rows}) > 1]
    across = next(
        (name for name in ["snr_db", "phase_error_deg", "nodes"] if name in varied), "snr_db"
    )
    curves = defaultdict(list)
    for row in sorted(rows, key=lambda row: float(row[across])):
        parts = [
            row[name] if name in _SWEPT[:3] else f"{name} {row[name]}"
            for name in varied
            if name != across
        ]
        curves[", ".join(parts) or row["scheme"]].append(row)
    figure, axes = new_figure(1, 2, size=(11, 4.4))
    for plot, measure, title in zip(
        axes, ["mse", "error_rate"], ["MSE", "wrong results"], strict=True
    ):
        for label, curve in curves.items():
            x, y, low, high = (
                [float(row[name]) if float(row[measure]) else math.nan for row in curve]
                for name in [across, measure, f"{measure}_low", f"{measure}_high"]
            )
            plot.plot(x, y, "o-", ms=4, label=label)
            plot.fill_between(x, low, high, alpha=0.2)
        if any(float(row[measure]) > 0 for row in rows):
            plot.set_yscale("log")
        plot.set(xlabel="Es/N0 (dB)" if across == "snr_db" else across, ylabel=title)
    axes[0].legend(fontsize=9)
    figure.savefig(figure_file)


def run(options: argparse.Namespace) -> None:
    check_distinct(output=options.output, plot=options.plot)
    points = _points(options)
    with ExitStack() as stack:
        figure_file = options.plot and stack.enter_context(saving(options.plot))
        columns, done = resume(options.output, points)
        rows = {key(row): row for row in done}
        left = [point for point in points if key(as_row(point)) not in rows]
        if len(left) < len(points):
            say(f"{options.output} has {len(points) - len(left)} of the {len(points)} points")

        bar = need("tqdm").tqdm(
            total=sum(point.trials for point in left), unit=" trials", unit_scale=True, disable=None
        )
        progress = stack.enter_context(bar).update
        results = sweep(
            left, workers=options.workers, scheduler=options.scheduler, progress=progress
        )
        file = (
            stack.enter_context(options.output.open("a", newline=""))
            if options.output
            else sys.stdout
        )
        writer = writer_of(file, columns)
        needs_header = not options.output or file.tell() == 0
        for result in results:
            row = as_row(result.point, result)
            rows[key(row)] = row
            with bar.external_write_mode():
                if needs_header:
                    writer.writeheader()
                writer.writerow(row)
                file.flush()
            needs_header = False
        if figure_file:
            _draw(figure_file, [rows[key(as_row(point))] for point in points])
