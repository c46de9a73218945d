"""Scoring a link on test values that the server can work out for itself."""

import functools
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._native import SYMBOL_LENGTH, mix, ring_code
from ..core._arrays import Array, Samples
from ..link.layout import DATA_CARRIERS
from ..link.report import FrameReport, NodeStatus
from ..link.settings import LinkSettings, most_symbols, round_length
from ..monitor._watcher import Watcher
from ._air import Air
from ._link import EmulatedLink, StreamLink

_OFFSETS = 1 << 16


def start_up_time(settings: LinkSettings) -> float:
    """Returns the seconds that a link may take to start.

    Later frames count, with sums or without.
    """
    slowness = max(1, 1e6 / settings.sample_rate)
    return (1.0 if settings.num_nodes <= 16 else 1.5) * slowness


class Pattern:
    """Uniform random values for each node and segment: a stretch of the node's own long table."""

    def __init__(self, settings: LinkSettings, seed: int) -> None:
        assert settings.code
        self._code: ring_code = settings.code
        self._length, self._seed = round_length(settings), seed
        self._table = functools.cache(self._draw_table)
        self._symbol_table = functools.cache(lambda node: self._code.encode(self._table(node)))

    def _draw_table(self, node: int) -> Array:
        rng = np.random.default_rng([self._seed, node])
        return rng.integers(self._code.order, size=_OFFSETS + self._length, dtype=np.int32)

    def values(self, node: int, segment: int) -> Array:
        return self._table(node)[self._stretch(node, segment)]

    def _stretch(self, node: int, segment: int) -> slice:
        first = mix(segment, node) % _OFFSETS
        return slice(first, first + self._length)

    def symbols(self, node: int, segments: range) -> Samples:
        table = self._symbol_table(node)
        return np.concatenate([table[:0], *(table[self._stretch(node, each)] for each in segments)])

    def sums(self, nodes: Sequence[int], segments: range) -> Array:
        return np.concatenate([sum(self.values(k, number) for k in nodes) for number in segments])

    def exact(self, report: FrameReport) -> int:
        """Returns how many of a frame's sums are those of the nodes that it names."""
        first = report.first_round
        segments = range(first, first + len(report.payload) // self._length)
        if not report.nodes or not segments:
            return 0
        truth = self.sums(report.nodes, segments)
        return int(np.count_nonzero(self._code.decode(report.payload, len(report.nodes)) == truth))


class Score:
    """A link's score over so many frames after the start-up.

    A lost frame counts as a frame of wrong sums. Without a pattern, it counts only the frames.
    """

    def __init__(self, settings: LinkSettings, pattern: Pattern | None, frames: int) -> None:
        self._pattern, self._wanted = pattern, frames
        self._first: int | None = None
        self._frames = self._sums = self._exact = self._trusted = self._air_time = 0
        self._trusted_sums = 0
        length = round_length(settings)
        self._size = most_symbols(settings) * DATA_CARRIERS // length * length
        self._period = most_symbols(settings) * SYMBOL_LENGTH
        self._faults: Counter[str] = Counter()
        # Of the trusted frames' payload share, noise, squared EVM and expected error rate.
        self._totals = np.zeros(4)
        self._status: tuple[NodeStatus, ...] = ()
        self._advice = ""
        self._first_time = self._start_up_time = math.nan

    @property
    def done(self) -> bool:
        return self._frames >= self._wanted

    def progress(self) -> str:
        exact = f", {self._exact / self._sums:.3%} exact" if self._pattern and self._sums else ""
        return f"frame {self._frames:,} of {self._wanted:,}{exact}"

    def start(self, frame: int, seconds: float) -> None:
        """Starts the count at this frame, unless it has started already."""
        if self._first is None:
            self._first, self._start_up_time = frame, seconds

    def reach(self, frame: int) -> None:
        """Counts the frames before this one that were never reported as not heard at all."""
        while self._first is not None and not self.done and self._first + self._frames < frame:
            self._count(0, "no node was heard")

    def _count(self, exact: int, fault: str) -> None:
        self._frames += 1
        self._sums += self._size
        self._exact += exact
        self._air_time += self._period
        if fault:
            self._faults[fault] += 1

    def add(self, report: FrameReport, seconds: float | None = None) -> None:
        """Adds a frame's report to the score.

        `seconds` have passed since the server started; otherwise they count from the first report.
        """
        if math.isnan(self._first_time):
            self._first_time = report.time
        if self.done:
            return
        self._status, self._advice = report.status, report.advice
        if len(report.payload):
            self.start(report.frame, report.time - self._first_time if seconds is None else seconds)
        self.reach(report.frame)
        if self._first is None or self.done or report.frame < self._first:
            return
        self._size, self._period = len(report.payload) or self._size, report.air_time
        self._count(
            self._pattern.exact(report) if self._pattern and report.trusted else 0, report.fault
        )
        if report.trusted:
            self._trusted += 1
            self._trusted_sums += self._size
            noise = 10 ** (-report.snr_db / 10)
            self._totals += report.payload_fraction, noise, report.evm**2, report.error_rate

    def summary(self) -> dict[str, Any]:
        def rounded(x: float) -> float | None:
            return round(float(x), 4) if math.isfinite(x) else None

        share, noise, evm, wrong = (
            self._totals / self._trusted if self._trusted else np.array([0, *[math.nan] * 3])
        )
        of_sums = {
            "sums": self._sums,
            "wrong_trusted_sums": self._trusted_sums - self._exact,
            "exact_fraction": self._exact / self._sums if self._sums else 0.0,
            "sums_per_sample": rounded(self._exact / max(self._air_time, 1)),
        }
        return {
            "frames": self._frames,
            "start_up_frames": self._first,
            "start_up_time": rounded(self._start_up_time),
            "frames_lost": self._frames - self._trusted,
            **(of_sums if self._pattern else {}),
            "payload_fraction": rounded(share),
            "snr_db": rounded(-10 * math.log10(noise)),
            "evm": rounded(math.sqrt(evm)),
            "error_rate": float(wrong) if math.isfinite(wrong) else None,
            **{
                name: [rounded(getattr(node, name)) for node in self._status]
                for name in ["gain_db", "phase_deg", "delay", "power_dbfs", "offset_hz"]
            },
            "states": [node.state for node in self._status],
            "reasons": [node.reason for node in self._status],
            "faults": dict(self._faults),
            "advice": self._advice,
        }


def run_trial(link: EmulatedLink, score: Score, watcher: Watcher | None = None) -> None:
    while not score.done:
        reports, seconds = link.step().reports, link.medium.now / link.medium.sample_rate
        for report in reports:
            score.add(report, seconds)
            if watcher:
                watcher.add(report)
        if watcher:
            watcher.look(link.server, score.progress())
        if seconds > start_up_time(link.settings):
            score.start(link.server.frames_read, seconds)
        score.reach(link.server.frames_read)


def trial(
    settings: LinkSettings, snr_db: float, seed: int, frames: int, **air_options: Any
) -> dict[str, Any]:
    pattern = Pattern(settings, seed)
    score = Score(settings, pattern, frames)
    air = Air(settings, snr_db, seed, **air_options)
    run_trial(StreamLink(settings, air, pattern.symbols, seed), score)
    return score.summary()
