"""The files of serve and send, and what these and node say while they run."""

import csv
import itertools
import math
import os
import re
import sys
import time
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..common.results import RoundResult
from ..core._files import replacing
from ._common import as_text, output, say

_REPEAT_EVERY = 5.0  # seconds


def check_writable(path: Path | None) -> None:
    """Checks before any work that the file can be written. replacing() names what is wrong."""

    class Probed(Exception):
        pass

    try:
        if path and not path.is_fifo():
            with replacing(path):
                raise Probed
    except Probed:
        pass


def save(result: RoundResult, path: Path | None, labels: Iterable[str] | None = None) -> None:
    """Writes a result as .npy, or otherwise as CSV with a row for each index of the first axis."""
    if path == Path(os.devnull):
        return
    values = np.asarray(result.values)
    if path and path.suffix.lower() == ".npy":
        with replacing(path) as draft, draft.open("wb") as binary:
            np.save(binary, values)
        return
    rows = (row.tolist() for row in values.reshape(len(values) if values.ndim else 1, -1))
    if labels:
        rows = ([as_text(label), *row] for label, row in zip(labels, rows, strict=True))
    with output(path) as file:
        while some := list(itertools.islice(rows, 4096)):
            csv.writer(file, lineterminator="\n").writerows(some)
        file.flush()


def summarise(result: RoundResult, length: int | None = None) -> None:
    """Prints a summary of a round, with its notes and warnings. `length` is for a result whose
    values are not one array."""
    nodes = ", ".join(map(str, result.nodes))
    say(
        f"round {result.round}: {length or np.size(result.values):,} values from nodes {nodes}, "
        f"within {result.error_bound:.2g}"
    )
    if result.smallest_group == 1 < len(result.nodes):
        say(
            "note: a node has sent some values alone, which was faster. Unless the round is "
            "private, others could read them; `serve --min-group 2` forbids it"
        )
    elif result.smallest_group < len(result.nodes):
        say(f"note: some values were sent in groups of as few as {result.smallest_group} nodes")
    if result.clipped:
        say(f"warning: {result.clipped:,} values were outside the range, and were clipped")
    if result.missing:
        say(f"note: {result.missing:,} missing values were left out")


class Progress:
    """A progress line that is redrawn in a terminal. A pipe gets one when a step takes a while."""

    def __init__(self, repeats: bool = True) -> None:
        """Starts with nothing shown. Without `repeats`, a pipe gets an unchanged line only once."""
        self._live, self._drawn = sys.stderr.isatty(), False
        self._same_line_every = 6 * _REPEAT_EVERY if repeats else math.inf
        self._step, self._due = "", 0.0

    def show(self, line: str) -> None:
        if self._live:
            self._drawn = True
            print(f"\x1b[K{line}", end="\r", file=sys.stderr, flush=True)
            return
        step, now = re.sub(r", \d+%.*", "", line), time.monotonic()
        if step != self._step:
            self._step, self._due = step, now + 1
        if now > self._due:
            self._due = now + (_REPEAT_EVERY if step != line else self._same_line_every)
            say(line)

    def clear(self) -> None:
        if self._drawn:
            print("\x1b[K", end="", file=sys.stderr, flush=True)
