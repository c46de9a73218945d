"""Playing a table of a link's gains as a moving path.

A cubic spline joins the samples. Its error is -71 dB for a Doppler shift of a tenth of their rate,
-44 dB for a fifth, and -26 dB for three tenths.
"""

import math

import numpy as np

from ..core._arrays import Array, Floats, Samples
from ._room_file import MeasuredRoom

#: Turns samples into the coefficients of the cubic B-spline through them. The taps that are left
#: out are below a part in 10^7.
_TO_COEFFICIENTS = math.sqrt(3) * (math.sqrt(3) - 2) ** abs(np.arange(-12, 13))
#: The weights of the four nearest coefficients, with a row for each power of the fraction.
_WEIGHTS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_NEAREST = np.arange(-1, 3)


class Loop:
    """A cubic spline through samples that repeat. Its slope and its curvature have no jumps."""

    def __init__(self, samples: Array) -> None:
        wrapped = np.pad(samples, len(_TO_COEFFICIENTS) // 2, "wrap")
        self._coefficients: Samples = np.convolve(wrapped, _TO_COEFFICIENTS, "valid").astype("c8")

    def __len__(self) -> int:
        return len(self._coefficients)

    def at(self, positions: Floats) -> Array:
        """Returns its values at positions that count its samples."""
        whole, fraction = np.divmod(positions, 1)
        nearest = self._coefficients[(whole.astype(int)[:, None] + _NEAREST) % len(self)]
        weights = np.vander(fraction, len(_WEIGHTS), increasing=True) @ _WEIGHTS
        return np.asarray((weights * nearest).sum(axis=1))


class Playback:
    """A moving path that plays a loop, from a random place in it."""

    def __init__(self, rng: np.random.Generator, loop: Loop, speed: float) -> None:
        """Draws its place in the loop, of which `speed` samples pass in one sample of the air."""
        self._loop, self._speed, self._start = loop, speed, rng.uniform(0, len(loop))

    def gain(self, times: Floats) -> Array:
        """Returns what it adds to a direct path of 1 at these times."""
        return self._loop.at(self._start + self._speed * times)


def play_room(
    rng: np.random.Generator, room: MeasuredRoom, count: int, frequency: float, sample_rate: float
) -> list[Playback]:
    """Draws so many moving paths from a room. No link is used twice before all are used once."""
    links = room.gain[rng.permutation(len(room.gain))[:count]]
    loops = [Loop(np.concatenate([link, link[-2:0:-1]]) - 1) for link in links]  # there and back
    speed = room.rate * frequency / room.carrier / sample_rate  # Doppler grows with the carrier
    return [Playback(rng, loops[index % len(loops)], speed) for index in range(count)]
