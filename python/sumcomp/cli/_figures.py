"""Redraw the numerical figures of the SumComp paper, at true Es/N0."""

import argparse
from pathlib import Path

from ..analysis._figures import draw_figures
from ..analysis._plotting import saving
from ..core._optional import need
from ._common import add_seed, whole


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", type=Path, default=Path("figures"), metavar="FOLDER", help="(figures)")
    add("--format", choices=["png", "pdf", "svg"], default="png")
    add("--trials", type=whole(2), default=50_000, metavar="N", help="for each point (50000)")
    add(
        "--authors-noise",
        action="store_true",
        help="scale the noise as the authors' scripts do, to find the published curves",
    )
    add_seed(parser)


def run(options: argparse.Namespace) -> None:
    need("cvxopt")  # before the long work, not after it
    options.output.mkdir(parents=True, exist_ok=True)
    for name, figure in draw_figures(options.trials, options.seed, options.authors_noise):
        suffix = "_authors_noise" if options.authors_noise and name != "complexity" else ""
        path = options.output / f"{name}{suffix}.{options.format}"
        with saving(path) as draft:
            figure.savefig(draft)
        print(path, flush=True)
