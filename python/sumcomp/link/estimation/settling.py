"""How a node's amplifier settles after a burst has begun.

The model is that the log gain is off by a * exp(-age / tau), where the age counts from the burst's
start. For each of a ladder of time constants tau, the complex size a has a Gaussian posterior. The
time constants are then weighed by how likely they make the observations.

A *decay* has exp(-age / tau) for each time constant, or a weighted sum of that over several ages.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core._arrays import Array, Floats

#: Seconds. What is quicker has ended before the frame at any rate. What is slower looks like a
#: frequency within a frame, and the prediction of the gain takes it out.
TIME_CONSTANTS = np.geomspace(20e-6, 3e-3, 36)
#: The deviation of `a` before any observation. At 5 degrees, a node that is off by 20 would lock to
#: a false frequency at 20 MS/s before it had learnt better.
_USUAL_SIZE = math.radians(12)
_MEMORY = 1000  # observations, or some 15 s, since an amplifier warms up and its gain is changed
_MOST_SIGMAS = 4.0  # a larger surprise is a jump of the channel, and counts only this much


def decays_at(ages: Floats) -> Floats:
    """Returns a row with the decay for each of these ages, in seconds."""
    decays: Floats = np.exp(-ages[:, None] / TIME_CONSTANTS)
    return decays


class Expectation(NamedTuple):
    log_gain: complex
    variance: float


class Settling:
    """The estimate of one amplifier's settling."""

    def __init__(self) -> None:
        self._precision = np.zeros(len(TIME_CONSTANTS))
        self._evidence = np.zeros(len(TIME_CONSTANTS), complex)
        self._update()

    def at(self, decay: Floats) -> Expectation:
        mean = complex(self.sizes.dot(decay))
        return Expectation(mean, max(float(self._powers.dot(decay * decay)) - abs(mean) ** 2, 0))

    def observe(self, decay: Floats, log_gain: complex, variance: float) -> None:
        """Adds an observation of a * decay, with this variance in each of its two parts."""
        expected = self.at(decay)
        surprise = log_gain - expected.log_gain
        most = _MOST_SIGMAS * math.sqrt(variance + expected.variance)
        believed = expected.log_gain + surprise * (most / max(abs(surprise), most))
        kept, weighted = 1 - 1 / _MEMORY, decay / variance
        self._precision = kept * self._precision + weighted * decay
        self._evidence = kept * self._evidence + weighted * believed
        self._update()

    def _update(self) -> None:
        variances = 1 / (self._precision + 1 / _USUAL_SIZE**2)
        means = self._evidence * variances
        squares = np.abs(means) ** 2
        log_likelihoods = squares / (2 * variances) + np.log(variances)
        weights = np.exp(log_likelihoods - log_likelihoods.max())
        weights /= weights.sum()
        #: The expected log gain is the sum of these, each times its decay.
        self.sizes: Array = weights * means
        self._powers = weights * (squares + variances)
