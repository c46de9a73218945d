"""Taking a node's own settling out of its bursts.

Feedback gives the gain early in a frame and at its tail. The channel and the oscillators move
smoothly, so without settling the early gain would lie on the line from the last frame's tail to
this one's. What it lies beside that line is an observation for estimation/settling.py.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...core._arrays import Array, Floats, Samples
from ..estimation.settling import TIME_CONSTANTS, Settling, decays_at
from ..layout import FrameLayout

#: The variance by which a phase strays from a line in a second: 1.7 degrees in 10 ms, as between
#: two free USRPs at 2.4 GHz. People who walk do about as much.
_STRAYING = math.radians(1.7) ** 2 / 0.010
_SIGMAS_IN_A_TURN = 6  # so that a surprise of three deviations is still told from a whole turn
_LONGEST_LINE = 0.060  # seconds from tail to tail; four frames, or two beside long beacons
#: The ages at which the curve is worked out, in seconds. Between them it is nearly straight.
_KNOTS = np.concatenate([[0], np.geomspace(5e-6, 6 * TIME_CONSTANTS[-1], 60)])
_KNOT_DECAYS = decays_at(_KNOTS).astype(complex)
#: Radians. Four nodes that are each off by so much put an error of -49 dB on their sum.
_NEGLIGIBLE = math.radians(0.1)


@functools.lru_cache(maxsize=256)
def decay_of(symbols: range, frame_start: int, sample_rate: float) -> Floats:
    """Returns the mean decay in these OFDM symbols, of a frame so far into its burst."""
    centres = np.array([FrameLayout.centre(symbol) for symbol in symbols])
    decay: Floats = decays_at((frame_start + centres) / sample_rate).mean(axis=0)
    return decay


def _at_knots(sizes: Array) -> Array:
    log_gains: Array = np.einsum("kt,t->k", _KNOT_DECAYS, sizes)  # as phy/carriers.py says
    return log_gains


class Look(NamedTuple):
    """A node's log gain at one place in a burst, with its settling in it."""

    time: float  # seconds
    decay: Floats  # what is left of the settling there
    log_gain: complex
    variance: float = 0.0


class SettlingCanceller:
    def __init__(self, sample_rate: float) -> None:
        self._rate, self.estimate = sample_rate, Settling()
        self._last_tail: Look | None = None
        self._cancelled = self.estimate.sizes  # as they were when the factors were made
        self._factors: Samples = np.empty(0, np.complex64)  # for a burst's first samples

    def forget_last_frame(self) -> None:
        """Notes that the gain has jumped, so that no line leads from the last frame to the next."""
        self._last_tail = None

    def on_feedback(self, early: Look | None, tail: Look) -> None:
        before, self._last_tail = self._last_tail, tail
        if not (early and before and before.time < early.time):
            return
        if (span := tail.time - before.time) > _LONGEST_LINE:
            return
        share = (early.time - before.time) / span  # of this frame's tail in the line
        decay = early.decay - (1 - share) * before.decay - share * tail.decay
        beside = early.log_gain - (1 - share) * before.log_gain - share * tail.log_gain
        noise = early.variance + max(before.variance, tail.variance)
        variance = noise + _STRAYING * span * share * (1 - share)
        # Whole turns from one frame to the next are not known, and each moves the line by this.
        ambiguity, expected = 2 * math.pi * (1 - share), self.estimate.at(decay)
        if ambiguity < _SIGMAS_IN_A_TURN * math.sqrt(variance + expected.variance):
            return
        phase = expected.log_gain.imag + math.remainder(
            (beside - expected.log_gain).imag, ambiguity
        )
        self.estimate.observe(decay, complex(beside.real, phase), variance)
        self._renew_factors()

    def _renew_factors(self) -> None:
        """Follows the estimate, once that has moved by more than is negligible."""
        if np.abs(_at_knots(self.estimate.sizes - self._cancelled)).max() < _NEGLIGIBLE:
            return
        self._cancelled = self.estimate.sizes
        log_gains = _at_knots(self._cancelled)
        end = _KNOTS[np.abs(log_gains) > _NEGLIGIBLE / 4].max(initial=0)
        ages = np.arange(round(end * self._rate)) / self._rate
        self._factors = np.interp(ages, _KNOTS, np.exp(-log_gains)).astype(np.complex64)

    def cancelled_at(self, decay: Floats) -> complex:
        """Returns the log gain that cancel() takes out."""
        return complex(self._cancelled.dot(decay))

    def cancel(self, burst: Samples, peak: float) -> None:
        """Turns and scales a burst's start against the settling, within the peak limit."""
        start = burst[: len(self._factors)]
        start *= self._factors[: len(start)]
        parts = start.view(np.float32)
        np.maximum(np.minimum(parts, peak, out=parts), -peak, out=parts)
