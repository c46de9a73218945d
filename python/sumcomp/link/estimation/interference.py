"""Noise and interference on each carrier, from the quiet symbol of each frame."""

import numpy as np

from ...core._arrays import Array, Floats
from ..layout import NUM_CARRIERS
from ..phy.carriers import median
from ..thresholds import noise_peak

_MEMORY = 8  # frames
_NEIGHBOURS = np.ones(3) / 3  # a spur leaks into the next carriers, so they are judged together


class NoiseProfile:
    """The power of noise and interference on each carrier. Model: white noise, and interference
    that stays on the same carriers for many frames."""

    def __init__(self) -> None:
        self._mean, self._frames = np.zeros(NUM_CARRIERS), 0
        #: The power of the white noise, and what each carrier has above it beyond doubt.
        self.floor = 0.0
        self.excess: Floats = np.zeros(NUM_CARRIERS)

    def update(self, quiet_power: Floats) -> None:
        self._frames = min(self._frames + 1, _MEMORY)
        self._mean += (quiet_power - self._mean) / self._frames
        smooth = np.convolve(self._mean, _NEIGHBOURS, "same")
        self.floor = median(smooth)
        sure = smooth > noise_peak(len(_NEIGHBOURS) * self._frames) * self.floor
        self.excess = (smooth - self.floor) * sure

    def rescale(self, factor: float) -> None:
        """Scales all powers by a factor, for a change of the receiver's gain."""
        self._mean *= factor
        self.floor, self.excess = self.floor * factor, self.excess * factor

    def harmful(self, limit: float) -> Floats:
        """Returns the excess where it is above the limit, and 0 elsewhere."""
        return self.excess * (self.excess > limit)

    @property
    def power(self) -> Array:
        return self.floor + self.excess
