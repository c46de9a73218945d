"""The time of a whole round on the link's clock, beside that of taking turns."""

import functools
from concurrent.futures import Executor, ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio.sumcomp.analysis._plotting import new_figure

from harness.taking_turns import Times, round_beside_turns

from ._measure import heading, row

SEEDS, NODE_COUNTS = 10, [1, 2, 4, 16, 64]
BUSY_NODE_COUNTS = [4, 16]
ROOMS: dict[str, dict[str, Any]] = {
    "lab": {"preset": "lab"},
    "busy": {"preset": "busy"},
    "busy at 2.45 GHz": {"preset": "busy", "frequency": 2.45e9},
}


def measure(pool: Executor, room: str, clock: str, nodes: int) -> Times:
    """Prints a row of the table, and returns its means."""
    runs = list(
        pool.map(functools.partial(round_beside_turns, clock, nodes, ROOMS[room]), range(SEEDS))
    )
    mean = Times(*np.mean(runs, axis=0))
    seconds = mean.round, max(runs).round, mean.way_back, mean.turns
    ratios = mean.turns / mean.round, min(each.turns / each.round for each in runs)
    row(room, clock, nodes, *(f"{figure:.2f}" for figure in (*seconds, *ratios)))
    return mean


def main() -> None:
    heading(
        *("Room", "Clock", "K", "Round, s", "Slowest", "Its way back"),
        *("Taking turns, s", "Ratio", "Least ratio"),
    )
    figure, axes = new_figure(1, 2, size=(9, 3.8), sharey=True)
    with ProcessPoolExecutor() as pool:
        for plot, clock in zip(axes.flat, ["shared", "free"], strict=True):
            lab = [measure(pool, "lab", clock, nodes) for nodes in NODE_COUNTS]
            plot.loglog(NODE_COUNTS, [each.turns for each in lab], "s--", label="taking turns, lab")
            for room in ROOMS:
                counts = NODE_COUNTS if room == "lab" else BUSY_NODE_COUNTS
                means = lab if room == "lab" else [measure(pool, room, clock, n) for n in counts]
                label = f"adding in the air, {room}"
                plot.loglog(counts, [each.round for each in means], "o-", label=label)
            plot.set(xlabel="nodes", title={"shared": "shared clock", "free": "free clocks"}[clock])
            plot.minorticks_off()
            plot.set_xticks(NODE_COUNTS, map(str, NODE_COUNTS))
            plot.set_yticks(ticks := [0.25, 0.5, 1, 2, 4, 8, 16], map(str, ticks))
    axes.flat[0].set_ylabel("time of a round (s)")
    axes.flat[0].legend()
    figure.savefig(Path(__file__).parent.parent / "docs/images/turns.png")
