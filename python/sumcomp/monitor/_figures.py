"""The figures that every view of a running link shows."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from ..link.report import FrameReport, NodeStatus

COLUMNS = "node", "state", "level, dB", "sends, dBFS", "offset, Hz", "delay", "late", "why"
_WINDOW = 1.0  # seconds over which the link's figures are averaged
_LATEST = 3  # frames; so many are seldom lost in a row by chance


class FrameFigures(NamedTuple):
    time: float
    granted: int  # symbols
    delivered: int
    snr_db: float
    error_rate: float
    fault: str
    advice: str

    @classmethod
    def of(cls, report: FrameReport) -> "FrameFigures":
        return cls(
            report.time,
            len(report.payload),
            report.delivered_symbols,
            report.snr_db,
            report.error_rate,
            report.fault,
            report.advice,
        )


class LinkFigures(NamedTuple):
    sums_per_second: float = 0.0
    lost: float = math.nan  # the share of the granted sums
    snr_db: float = math.nan
    error_rate: float = math.nan  # to expect among those that were delivered
    trouble: str = ""
    #: Whether the latest frames were all lost. The error rate is then that of an earlier time.
    is_down: bool = False

    def __str__(self) -> str:
        if math.isnan(self.lost):
            return "no sums at present"
        rate = "below 1e-09" if self.error_rate < 1e-9 else _cell(self.error_rate, ".0e")
        quality = f"expected error rate {rate}{' among the rest' if self.lost else ''}"
        return (
            f"{self.sums_per_second:,.0f} sums/s, {self.lost:.1%} lost, Es/N0 "
            f"{_cell(self.snr_db, '.1f')} dB, {'no sum passes now' if self.is_down else quality}"
        )


def _mean(values: list[float]) -> float:
    known = [value for value in values if math.isfinite(value)]
    return sum(known) / len(known) if known else math.nan


class RecentFrames:
    """The figures of the last second's frames. One thread may add while another reads."""

    def __init__(self) -> None:
        self._frames: deque[FrameFigures] = deque()

    def add(self, frame: FrameFigures) -> None:
        self._frames.append(frame)
        while abs(frame.time - self._frames[0].time) > _WINDOW:
            self._frames.popleft()

    def figures(self, now: float | None = None) -> LinkFigures:
        """Returns the link's figures over the recent frames.

        `now` is the server's time, for where frames have stopped coming.
        """
        frames = [each for each in self._frames.copy() if now is None or now - each.time <= _WINDOW]
        granted = sum(each.granted for each in frames)
        if len(frames) < 2 or not granted:
            return LinkFigures()
        span = frames[-1].time - frames[0].time
        faults = [each.fault for each in frames if each.fault and each.granted]
        return LinkFigures(
            sums_per_second=sum(each.delivered for each in frames[1:]) / max(span, 1e-9),
            lost=1 - sum(each.delivered for each in frames) / granted,
            snr_db=_mean([each.snr_db for each in frames]),
            error_rate=_mean([each.error_rate for each in frames if each.delivered]),
            trouble=frames[-1].advice or (faults[-1] if faults else ""),
            is_down=not any([each.delivered for each in frames if each.granted][-_LATEST:]),
        )


def _cell(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else "-"


def node_rows(status: Sequence[NodeStatus]) -> list[tuple[str, ...]]:
    """Returns a row of cells for each node, to stand under COLUMNS."""
    return [
        (
            str(node.node),
            node.state,
            _cell(node.gain_db, ".1f"),
            _cell(node.power_dbfs, ".1f"),
            _cell(node.offset_hz, ".0f"),
            _cell(node.delay, ".1f"),
            str(node.late),
            node.reason,
        )
        for node in status
    ]
