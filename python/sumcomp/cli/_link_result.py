"""The result of `sumcomp link`, for the console, for the page and as a plot."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._native import SYMBOL_LENGTH
from ..analysis._plotting import new_figure
from ..analysis._snr_steps import SCHEMES
from ..link.layout import DATA_CARRIERS
from ._common import say

_BEST_RATE = DATA_CARRIERS / SYMBOL_LENGTH  # symbols in a sample, with no overhead at all
_REACHED_WITHIN = 1.0  # dB


def _table_of(steps: list[dict[str, Any]]) -> Iterator[str]:
    formats = {"wanted_snr_db": "g", "snr_db": ".1f", "sums": "d", "frames_lost": "d"}
    formats |= dict.fromkeys(["mse", "mae", "error_rate"], ".4g")
    yield "scheme " + "".join(f"  {name:>9}" for name in formats)
    for step in steps:
        cells = (
            ("-" if step[name] is None else format(step[name], kind)).rjust(max(len(name), 9))
            for name, kind in formats.items()
        )
        yield "  ".join([f"{step['scheme']:7}", *cells])


def totals(summary: dict[str, Any], num_nodes: int) -> Iterator[str]:
    """Yields the lines of a run's result, for the console and for the page."""
    if not summary["frames"]:
        yield "frames: none was counted"
        return
    if "steps" in summary:
        yield from _table_of(summary["steps"])
    else:
        yield f"exact sums: {100 * summary['exact_fraction']:.4f}% of {summary['sums']:,}"
    yield (
        f"frames: {summary['frames']} after a start-up of {summary['start_up_frames']}, "
        f"{summary['frames_lost']} lost"
    )
    for fault, count in summary["faults"].items():
        yield f"  {count}: {fault}"
    if summary["snr_db"] is not None:
        level = "at the full level: " if "steps" in summary else ""
        yield f"{level}Es/N0 {summary['snr_db']:.1f} dB, EVM {100 * summary['evm']:.1f}%"
    if summary["snr_db"] is not None and "steps" not in summary:
        yield (
            f"exact sums for each sample of air time: {summary['sums_per_sample']:.2f}; "
            f"one node at a time would give at most {_BEST_RATE / num_nodes:.2f}"
        )
    names = "reasons", "gain_db", "phase_deg", "delay", "power_dbfs", "offset_hz"
    for k, row in enumerate(zip(*(summary[name] for name in names), strict=True)):
        reason, gain, phase, delay, power, offset = row
        figures = (
            ""
            if None in row
            else f"gain {gain:.1f} dB, phase {phase:.0f} deg, delay {delay:.2f} samples, "
            f"sends {power:.1f} dBFS, {offset:.0f} Hz off; "
        )
        yield f"node {k}: {figures}{reason}"


def show(summary: dict[str, Any], num_nodes: int, as_json: bool) -> None:
    print(json.dumps(summary) if as_json else "\n".join(totals(summary, num_nodes)), flush=True)
    if summary["advice"]:
        say(f"advice: {summary['advice']}")
    for step in summary.get("steps", [])[-1:]:
        if step["sums"] and step["snr_db"] < step["wanted_snr_db"] - _REACHED_WITHIN:
            say(
                f"warning: the weakest node reaches only {step['snr_db']:.1f} dB, so the steps "
                "above that are sent there; raise its max_tx_gain, or on the emulated air --snr-db"
            )


def plot_steps(steps: list[dict[str, Any]], title: str, path: Path) -> None:
    """Draws each scheme's errors against the measured SNR. A step without errors gets a
    triangle at what one error would have made, which is the least that it could show."""
    figure, axes = new_figure(1, 2, size=(9, 4))
    labels = {"mse": "mean squared error of a sum", "error_rate": "wrong sums, once rounded"}
    for plot, (measure, label) in zip(axes, labels.items(), strict=True):
        for scheme in SCHEMES:
            own = [each for each in steps if each["scheme"] == scheme and each["sums"]]
            points = [(each["snr_db"], each[measure]) for each in own if each[measure]]
            bounds = [(each["snr_db"], 1 / each["sums"]) for each in own if not each[measure]]
            (line,) = plot.semilogy(*np.reshape(points, (-1, 2)).T, "o-", ms=4, label=scheme)
            if bounds:
                label_of_bounds = f"{scheme}: no error seen"
                plot.semilogy(*np.transpose(bounds), "v", c=line.get_color(), label=label_of_bounds)
        plot.set(xlabel="measured Es/N0 (dB)", ylabel=label)
    axes[1].sharex(axes[0])
    axes[0].legend()
    figure.suptitle(title)
    figure.savefig(path)
