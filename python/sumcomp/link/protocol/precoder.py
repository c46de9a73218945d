"""What a node knows of its own uplink, and how it must send to cancel that.

Its channel is shape(f) * gain(t) * exp(2 pi i offset t). The server's record gives the shape, the
delay and the offset. The gain is predicted. Each roll call arrives as the true gain over the one
that the node assumed, so the feedback, times what it assumed, is an observation of the truth.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..._native import PILOT_CARRIERS
from ...core._arrays import Array, Floats
from ..estimation.clock import Downlink
from ..estimation.prediction import DOWNLINK, UPLINK, GainPredictor
from ..layout import NUM_CARRIERS
from ..phy.carriers import power, to_carriers
from .grant import ChannelRecord, Feedback, Grant
from .settling_canceller import Look, SettlingCanceller, decay_of

#: A node may go this far beyond its full amplitude, for a fade that the level has not followed
#: yet. Its peaks are then clipped, and it marks the frame if that hurts.
_OVERDRIVE = 2.0
_LEVEL_SLACK = 1.15  # the weakest node is at its full amplitude, give or take an estimate's error
_LOG_RANGE = 30.0  # nepers; no real gain is further from its record
_LONGEST_SILENCE = 0.5  # seconds between two beacons, after which the phase is lost
_MOST_IN_FLIGHT = 256  # frames

#: The coefficients of a polynomial, lowest first.
_Parabola = tuple[complex, complex, complex]


class Correction(NamedTuple):
    """How a node must send one frame to cancel its channel."""

    precoder: Array  # on each carrier
    #: Its log gain, as a polynomial in the samples from the frame's start.
    log_gain: _Parabola
    frequency: float  # at the frame's end, in cycles per sample
    is_overdriven: bool  # whether a fade takes it beyond its full amplitude
    within_power: bool  # otherwise it is scaled down, and the node arrives too weak
    headroom: float  # the level that the node could reach, over what the code needs
    to_full_power: float  # the factor that takes the precoder to the node's full amplitude


class _Place(NamedTuple):
    """A place in a burst that feedback will tell of."""

    time: float  # seconds
    decay: Floats  # what is left of the amplifier's settling there
    log_gain: complex  # that the node has assumed, with the settling that it has taken out
    pilots: int = 0  # on which it is measured, unless it is a roll call

    def look(self, feedback: Feedback, row: int, node: int) -> Look:
        variance, residuals = feedback.variance, feedback.gains[:, node].tolist()
        if self.pilots:  # which are few, and on which the other nodes' errors fall too
            gains = feedback.gains[row]
            errors = float(power(gains[gains != 0] - 1).sum())
            variance = (variance * NUM_CARRIERS + errors) / self.pilots
        # From the tail, so that no whole turn comes between two looks at one frame.
        log_residual = cmath.log(residuals[-1]) + cmath.log(residuals[row] / residuals[-1])
        variance /= 2 * abs(residuals[row]) ** 2
        return Look(self.time, self.decay, self.log_gain + log_residual, variance)


class _Assumed(NamedTuple):
    """What the two rows of a frame's feedback will be of. The first row depends on the frame:

                                                head             early
    it has no early symbols, or not this node   the roll call    the roll call
    it has, and the node has sent payload       None             the early symbols
    it has, and the node has sent none          None             None
    """

    head: _Place | None  # for the prediction of the gain
    early: _Place | None  # for learning the settling
    tail: _Place
    weights_number: int


class Precoder:
    def __init__(self, index: int, clock: str, sample_rate: float, amplitude: float) -> None:
        self._index, self._rate, self._amplitude = index, sample_rate, amplitude
        self._predictor = GainPredictor(clock)
        self.settling = SettlingCanceller(sample_rate)
        self._assumed: dict[int, _Assumed] = {}  # by frame
        self._origin: int | None = None  # times count from here, so that floats can hold them
        self._last_beacon = 0
        self.record: ChannelRecord | None = None
        self._inverse = np.empty(0, np.complex64)
        self._epoch = self._weights_number = self._weights_observed = -1
        #: Whether the server has measured the uplink as it is now.
        self.has_feedback = False

    def _seconds(self, time: int) -> float:
        if self._origin is None:
            self._origin = time
        return (time - self._origin) / self._rate

    def forget(self) -> None:
        """Forgets all that the server has said."""
        self.record, self._epoch, self.has_feedback = None, -1, False
        self._forget_assumed()
        self._predictor.forget(UPLINK)

    def _forget_assumed(self) -> None:
        self._assumed.clear()
        self.settling.forget_last_frame()

    def on_gain_step(self, step_db: float) -> None:
        """Allows for a change that was just made to the transmitter's gain. That has hit the bursts
        that were still queued, so their feedback is of no use, and it has turned the phase by an
        unknown angle."""
        self._forget_assumed()
        if self.record:  # otherwise the record that is to come will include the step
            self._predictor.step_uplink(step_db * math.log(10) / 20)
        self.has_feedback = False

    def on_beacon(self, beacon: Downlink) -> None:
        if not beacon.continues or beacon.time - self._last_beacon > _LONGEST_SILENCE * self._rate:
            self._predictor.forget(DOWNLINK)
            self._forget_assumed()
        self._last_beacon = beacon.time
        self._predictor.observe(
            DOWNLINK, self._seconds(beacon.time), beacon.log_gain, beacon.variance
        )

    def on_grant(self, grant: Grant) -> None:
        index = self._index
        if grant.epochs[index] != self._epoch:
            self.forget()
        if grant.weights_number != self._weights_number:
            self.record = None
        self._epoch, self._weights_number = grant.epochs[index], grant.weights_number
        for record in grant.records:
            if record.node == index:
                channel = to_carriers(record.terms)
                self.record, self._inverse = record, channel.conj() / (power(channel) + 1e-20)
        if grant.feedback:
            self._on_feedback(grant.feedback)

    def _on_feedback(self, feedback: Feedback) -> None:
        index, assumed = self._index, self._assumed.get(feedback.frame)
        self._assumed = {n: each for n, each in self._assumed.items() if n > feedback.frame}
        residuals = feedback.gains[:, index].tolist()
        if assumed is None or not all(residuals):  # a burst that lost its head is not to be trusted
            return
        if assumed.weights_number != self._weights_observed:
            # The new record allows for new antenna weights only as well as the server knew the
            # channel. What is left is a small step, which would otherwise pass for quick motion.
            self._weights_observed = assumed.weights_number
            self._predictor.step_uplink(0.0)
            self.settling.forget_last_frame()
        tail = assumed.tail.look(feedback, -1, index)
        head, early = (
            place.look(feedback, 0, index) if place and len(residuals) > 1 else None
            for place in (assumed.head, assumed.early)
        )
        self.settling.on_feedback(early, tail)
        for look in filter(None, [head, tail]):
            settling = self.settling.estimate.at(look.decay)
            variance = min(look.variance + settling.variance, 1.0)
            self._predictor.observe(UPLINK, look.time, look.log_gain - settling.log_gain, variance)
        self.has_feedback = True

    def ignore_early_symbols(self, grant: Grant) -> None:
        """Notes that the node has sent no precoded payload in this frame, after all."""
        if grant.early_symbols:
            self._assumed[grant.frame] = self._assumed[grant.frame]._replace(early=None)

    def _remember(self, grant: Grant, start: int, frame_start: int, log_gain: _Parabola) -> None:
        """Keeps what the node assumes at the places that this frame's feedback will tell of."""
        constant, slope, curve = log_gain

        def place_of(symbols: range, pilots: int = 0) -> _Place:
            middle = (grant.layout.centre(symbols[0]) + grant.layout.centre(symbols[-1])) // 2
            decay = decay_of(symbols, frame_start, self._rate)
            assumed = constant + (slope + curve * middle) * middle
            cancelled = self.settling.cancelled_at(decay)
            return _Place(self._seconds(start + middle), decay, assumed + cancelled, pilots)

        head: _Place | None
        if (symbols := grant.early_symbols) and self._index in grant.members:
            after_head = range(symbols.start + 1, symbols.stop + 1)
            head, early = None, place_of(after_head, PILOT_CARRIERS * len(symbols))
        else:
            head = early = place_of(range(1))
        tail = place_of(range(grant.layout.tail, grant.layout.tail + 1))
        self._assumed[grant.frame] = _Assumed(head, early, tail, grant.weights_number)
        if len(self._assumed) > _MOST_IN_FLIGHT:
            del self._assumed[min(self._assumed)]

    def correction(
        self, grant: Grant, start: int, frame_start: int, downlink_frequency: float
    ) -> Correction:
        """Returns the correction for a frame whose first sample leaves at `start`, which is
        `frame_start` samples into its burst. It needs a record."""
        assert self.record
        head, tail = grant.layout.centre(0), grant.layout.centre(grant.layout.tail)
        places = head, (head + tail) // 2, tail
        times = [self._seconds(start + place) for place in places]
        predicted = self._predictor.predict(times, downlink_frequency * self._rate)
        gains = [
            complex(min(max(gain.real, -_LOG_RANGE), _LOG_RANGE), gain.imag) for gain in predicted
        ]

        precoder = self._inverse * grant.kept_mask
        cost = math.sqrt(float(power(precoder).sum(dtype=float)) / len(grant.kept)) + 1e-20
        reachable = self._amplitude / cost * math.exp(min(gain.real for gain in gains))
        shortfall = max(math.log(grant.level / (_OVERDRIVE * reachable)), 0.0)
        gains = [gain + shortfall for gain in gains]
        constant, slope, curve = log_gain = _parabola(places, gains)
        self._remember(grant, start, frame_start, log_gain)
        turn = 2j * math.pi * self.record.offset
        constant += turn * self._seconds(start) * self._rate
        slope += turn
        return Correction(
            precoder=precoder * np.float32(grant.level),
            log_gain=(-constant, -slope, -curve),
            frequency=-(slope + 2 * curve * tail).imag / (2 * math.pi),
            is_overdriven=grant.level > _LEVEL_SLACK * reachable,
            within_power=shortfall == 0,
            to_full_power=max(reachable / grant.level, 1 / _OVERDRIVE),
            headroom=reachable / (grant.needed_level + 1e-20),
        )


def _parabola(x: tuple[int, int, int], y: list[complex]) -> _Parabola:
    """Returns the coefficients of the parabola through three points, lowest first."""
    first, second = (y[1] - y[0]) / (x[1] - x[0]), (y[2] - y[1]) / (x[2] - x[1])
    curve = (second - first) / (x[2] - x[0])
    return y[0] - x[0] * (first - curve * x[1]), first - curve * (x[0] + x[1]), curve
