"""Error against SNR on the running link, for SumComp and for analog values.

The link itself stays at its full level, so that it holds the nodes aligned at each step. Only the
payload's values are sent weaker, against the same noise. The frames take the steps and the schemes
by turns, so that all of them meet the same room. Each grant tells the nodes what to send.
"""

import itertools
import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._native import nomographic
from ..core._arrays import Floats, Samples
from ..emulator._trial import Pattern
from ..link.protocol.allocation import spacing_that_needs
from ..link.protocol.grant import Assignment, Grant
from ..link.protocol.stream import StreamSource, StreamTraffic
from ..link.protocol.traffic import Payload, Room, Segment
from ..link.report import Fault, FrameReport
from ..link.settings import LinkSettings
from ._modems import AnalogModem

SCHEMES = "sumcomp", "analog"
#: A grant's attachment: the scheme's number, the amplitude, and for the server the step's number.
_ORDER = struct.Struct("<BfI")
_SMOOTHING = 0.1  # of the noise; one frame measures it to 0.3 dB


def _analog(settings: LinkSettings, num_nodes: int) -> AnalogModem:
    """Returns the analog scheme for the code's values, with as many channel uses and the same mean
    power."""
    assert settings.code
    return AnalogModem(nomographic("sum", 0, settings.code.order - 1, integers=True), num_nodes, 1)


class PatternSource(StreamSource):
    """A node's test values, as the code's symbols or as a step's grant orders them."""

    def __init__(self, settings: LinkSettings, node: int, pattern: Pattern) -> None:
        super().__init__(settings, node, lambda _, __, segments: pattern.symbols(node, segments))
        self._pattern, self._analog = pattern, _analog(settings, 1)

    def payload(self, grant: Grant) -> Payload | None:
        order, segments = grant.assignment.attachment, grant.assignment.segments
        if len(order) != _ORDER.size or not segments:
            return super().payload(grant)
        scheme, amplitude, _ = _ORDER.unpack(order)
        if scheme == SCHEMES.index("analog"):
            symbols = self._analog.transmit(self._pattern.sums([self._node], segments), self._node)
        else:
            symbols = self._pattern.symbols(self._node, segments)
        return Payload(symbols * np.float32(min(amplitude, 1)))


class StepResult(NamedTuple):
    """The errors of one scheme at one step. They are None if no frame could be trusted."""

    scheme: str
    wanted_snr_db: float
    snr_db: float | None  # as measured
    sums: int
    frames_lost: int
    mse: float | None
    mae: float | None
    error_rate: float | None  # of the sums, once rounded to whole numbers


@dataclass
class _Step:
    scheme: str
    snr_db: float
    sums: int = 0
    frames_lost: int = 0
    wrong: int = 0
    noise: float = 0.0  # these three are totals over the sums
    squared_error: float = 0.0
    absolute_error: float = 0.0

    def add(self, errors: Floats, noise: float) -> None:
        sizes = np.abs(errors)
        self.sums += len(sizes)
        self.wrong += int(np.count_nonzero(sizes > 0.5))
        self.noise += noise * len(sizes)
        self.squared_error += float(np.square(sizes).sum())
        self.absolute_error += float(sizes.sum())

    def result(self) -> StepResult:
        if not self.sums:
            return StepResult(self.scheme, self.snr_db, None, 0, self.frames_lost, None, None, None)
        return StepResult(
            scheme=self.scheme,
            wanted_snr_db=self.snr_db,
            snr_db=-10 * math.log10(self.noise / self.sums),
            sums=self.sums,
            frames_lost=self.frames_lost,
            mse=self.squared_error / self.sums,
            mae=self.absolute_error / self.sums,
            error_rate=self.wrong / self.sums,
        )


class SteppedTraffic(StreamTraffic):
    """The server's side: it orders the steps, and compares their sums with the truth."""

    def __init__(self, settings: LinkSettings, pattern: Pattern, snrs_db: Sequence[float]) -> None:
        super().__init__(settings)
        self._pattern = pattern
        self._steps = [_Step(scheme, snr_db) for scheme in SCHEMES for snr_db in sorted({*snrs_db})]
        self._turns = itertools.cycle(enumerate(self._steps))
        self._noise = math.nan  # at the full level
        self._analog = {
            count: _analog(settings, count) for count in range(1, settings.num_nodes + 1)
        }
        self.wanted_spacing = min(self.spacing, spacing_that_needs(max(snrs_db)))

    @property
    def num_steps(self) -> int:
        """Of both schemes together."""
        return len(self._steps)

    def results(self) -> list[StepResult]:
        return [step.result() for step in self._steps]

    def attachment_size(self, room: int) -> int:
        return _ORDER.size

    def assign(self, members: Sequence[int], room: Room, now: float) -> Assignment:
        may_send = room.allows_sums and room.attachment >= _ORDER.size and self._noise > 0
        assignment = super().assign(members, room._replace(allows_sums=may_send), now)
        if not assignment.length:
            return assignment
        number, step = next(self._turns)
        amplitude = min(math.sqrt(self._noise * 10 ** (step.snr_db / 10)), 1)
        order = _ORDER.pack(SCHEMES.index(step.scheme), amplitude, number)
        return assignment._replace(attachment=order)

    def conclude(self, grant: Grant, report: FrameReport, fault: Fault) -> list[Segment]:
        super().conclude(grant, report, fault)
        noise = 10 ** (-report.snr_db / 10)
        if report.trusted or (fault is Fault.IDLE and grant.members):
            is_known = self._noise > 0
            self._noise = self._noise + _SMOOTHING * (noise - self._noise) if is_known else noise
        if grant.assignment.length:
            _, amplitude, number = _ORDER.unpack(grant.assignment.attachment)
            step = self._steps[number]
            if report.trusted:
                sums = self._sums(step.scheme, report.payload / amplitude, len(report.nodes))
                truth = self._pattern.sums(report.nodes, grant.assignment.segments)
                step.add(sums - truth, noise / amplitude**2)
            else:
                step.frames_lost += 1
        return []

    def _sums(self, scheme: str, symbols: Samples, num_nodes: int) -> Floats:
        if scheme == "analog":
            return self._analog[num_nodes].receive(symbols)
        assert self._settings.code
        return self._settings.code.decode(symbols, num_nodes).astype(float)
