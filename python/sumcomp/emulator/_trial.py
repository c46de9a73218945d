"""Scoring a link on test values that the server can work out for itself."""

import functools
import math
from collections import Counter
from typing import Any

import numpy as np

from .._native import ring_code
from ..core._arrays import Array, Samples
from ..link.report import FrameReport
from ..link.settings import LinkSettings
from ._air import Air
from ._link import EmulatedLink

#: The frames that a link may take to start. Later ones count, whether they carry sums or not.
START_UP = {"shared": 20, "free": 50}


class Pattern:
    """Uniform random values for each node and round."""

    def __init__(self, settings: LinkSettings, seed: int) -> None:
        assert settings.code
        self._code: ring_code = settings.code
        self._length, self._seed = settings._round_length, seed
        self.values = functools.lru_cache(maxsize=4096)(self._values)

    def _values(self, node: int, round: int) -> Array:
        return np.random.default_rng([self._seed, node, round]).integers(
            self._code.order, size=self._length, dtype=np.int32
        )

    def symbols(self, node: int, rounds: range) -> Samples:
        return self._code.encode(
            np.array([self.values(node, number) for number in rounds], np.int32).ravel()
        )

    def exact(self, report: FrameReport) -> int:
        """How many of a frame's sums are those of the nodes that it names."""
        rounds = range(report.first_round, report.first_round + len(report.payload) // self._length)
        if not report.nodes or not rounds:
            return 0
        truth = np.concatenate(
            [sum(self.values(k, number) for k in report.nodes) for number in rounds]
        )
        return int(np.count_nonzero(self._code.decode(report.payload, len(report.nodes)) == truth))


class Score:
    """Over so many frames after the start-up. A lost frame counts as a frame of wrong sums."""

    def __init__(
        self, settings: LinkSettings, pattern: Pattern, frames: int, start_up: float
    ) -> None:
        self._settings, self._pattern, self._wanted, self._start_up = (
            settings,
            pattern,
            frames,
            start_up,
        )
        self._first: int | None = None
        self._frames = self._sums = self._exact = self._trusted = 0
        self._size = settings._rounds_in(settings.payload_symbols) * settings._round_length
        self._faults: Counter[str] = Counter()
        self._totals = np.zeros(3)  # of the trusted frames' payload share, noise and squared EVM
        self._last: FrameReport | None = None
        self._advice = ""

    @property
    def done(self) -> bool:
        return self._frames >= self._wanted

    def reach(self, frame: int) -> None:
        """Frames before this one that were never reported were not heard at all."""
        if self._first is None and frame > self._start_up:
            self._first = int(self._start_up)
        while self._first is not None and not self.done and self._first + self._frames < frame:
            self._count(0, "no node was heard")

    def _count(self, exact: int, fault: str) -> None:
        self._frames, self._sums, self._exact = (
            self._frames + 1,
            self._sums + self._size,
            self._exact + exact,
        )
        if fault:
            self._faults[fault] += 1

    def add(self, report: FrameReport) -> None:
        self.reach(report.frame)
        if self._first is None and len(report.payload):
            self._first = report.frame
        if self._first is None or self.done:
            return
        self._size, self._advice = len(report.payload) or self._size, report.advice
        self._count(self._pattern.exact(report) if report.trusted else 0, report.fault)
        if report.trusted or (report.nodes and not self._trusted):
            self._last = report
        if report.trusted:
            self._trusted += 1
            self._totals += report.payload_fraction, 10 ** (-report.snr_db / 10), report.evm**2

    def summary(self) -> dict[str, Any]:
        def rounded(x: float) -> float | None:
            return round(float(x), 4) if math.isfinite(x) else None

        share, noise, evm = (
            self._totals / self._trusted if self._trusted else np.array([0, math.nan, math.nan])
        )
        last = self._last
        return {
            "frames": self._frames,
            "start_up_frames": self._first,
            "frames_lost": self._frames - self._trusted,
            "sums": self._sums,
            "exact_fraction": self._exact / self._sums if self._sums else 0.0,
            "payload_fraction": rounded(share),
            "snr_db": rounded(-10 * math.log10(noise)),
            "evm": rounded(math.sqrt(evm)),
            **{
                name: [rounded(x) for x in getattr(last, name)] if last else []
                for name in ["gain_db", "phase_deg", "delay", "power_dbfs"]
            },
            "faults": dict(self._faults),
            "advice": self._advice,
        }


def run_trial(link: EmulatedLink, score: Score) -> None:
    while not score.done:
        for report in link.step().reports:
            score.add(report)
        score.reach(link.server.frames_read)


def trial(
    settings: LinkSettings, snr_db: float, seed: int, frames: int, **air_options: Any
) -> dict[str, Any]:
    pattern = Pattern(settings, seed)
    score = Score(settings, pattern, frames, START_UP[settings.clock])
    run_trial(
        EmulatedLink(settings, Air(settings, snr_db, seed, **air_options), pattern.symbols), score
    )
    return score.summary()
