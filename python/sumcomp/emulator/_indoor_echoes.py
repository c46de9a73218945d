"""The echoes of a room's walls and furniture, which come within some tens of nanoseconds.

Their mean power falls exponentially with their delay, and each is complex Gaussian, as in the model
of IEEE 802.11's task group b. So a node fades as a whole at 1 MS/s, and at 20 MS/s each part of the
band fades on its own.
"""

import numpy as np

from ..core._arrays import Array, Floats
from ..link.phy.carriers import FREQUENCIES

#: Seconds: the least and the most rms delay spread that Intel 5300 cards have measured indoors.
SPREADS = 13e-9, 55e-9
#: The echoes' delays, in units of the spread. The last is 30 dB below the first.
_DELAYS = np.arange(28) / 4


def draw_echo_delays(rng: np.random.Generator, sample_rate: float) -> Floats:
    """Draws a node's delay spread, and returns the delays of its echoes in samples."""
    return _DELAYS * rng.uniform(*SPREADS) * sample_rate


def draw_echo_gains(rng: np.random.Generator, delays: Floats) -> Array:
    """Draws the echoes' gains at one antenna. Together they have a power of 1 over the carriers,
    and no phase at the band's centre, so the node's gain is that of a single path."""
    gains = np.exp(-_DELAYS / 2) * (
        rng.normal(size=len(delays)) + 1j * rng.normal(size=len(delays))
    )
    response = np.exp(-2j * np.pi * np.outer(FREQUENCIES, delays)) @ gains
    return gains * np.exp(-1j * np.angle(gains.sum())) / np.sqrt(np.mean(np.abs(response) ** 2))
