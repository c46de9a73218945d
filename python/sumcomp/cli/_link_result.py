"""The result of `sumcomp link`, for the console and for the page."""

import json
from collections.abc import Iterator
from typing import Any

from .._native import SYMBOL_LENGTH
from ..link.layout import DATA_CARRIERS
from ._common import say

_BEST_RATE = DATA_CARRIERS / SYMBOL_LENGTH  # symbols in a sample, with no overhead at all


def totals(summary: dict[str, Any], num_nodes: int) -> Iterator[str]:
    """Yields the lines of a run's result, for the console and for the page."""
    if not summary["frames"]:
        yield "frames: none was counted"
        return
    yield f"exact sums: {100 * summary['exact_fraction']:.4f}% of {summary['sums']:,}"
    yield (
        f"frames: {summary['frames']} after a start-up of {summary['start_up_frames']}, "
        f"{summary['frames_lost']} lost"
    )
    for fault, count in summary["faults"].items():
        yield f"  {count}: {fault}"
    if summary["snr_db"] is not None:
        yield f"Es/N0 {summary['snr_db']:.1f} dB, EVM {100 * summary['evm']:.1f}%"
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
    print(json.dumps(summary) if as_json else "\n".join(totals(summary, num_nodes)))
    if summary["advice"]:
        say(f"advice: {summary['advice']}")
