"""Channel inversion: the level that all nodes can reach, and the carriers that they leave out.

Node k sends level / H_k on each kept carrier. Its mean power is level^2 times the mean of its
costs 1 / |H_k|^2, so the node with the highest mean cost sets the level.
"""

import math

import numpy as np

from ..._native import FFT_SIZE
from ...core._arrays import Array, Floats
from ..layout import FEWEST_DROPPED, NUM_CARRIERS
from .carriers import median, power

# Full scale over the deviation of I and Q. Constant corner symbols still leave 3.6.
_HEADROOM = 5.5
# A carrier that costs ten times the median takes 5% of the power, and carries 0.5% of the sums.
_DEEP_FADE = 10.0


def full_amplitude(peak: float) -> float:
    """Returns a carrier's amplitude, rms over the band, when a node sends at full power."""
    return peak / _HEADROOM * math.sqrt(2 * FFT_SIZE / NUM_CARRIERS)


def costs_of(channels: Array) -> Floats:
    return 1 / (power(channels) + 1e-20)


def carriers_to_keep(costs: Floats, interference: Floats, most_dropped: int) -> Array:
    """Returns a mask of the carriers to keep. `costs` has a row for each node. `interference` is 0
    where it is harmless, and the worst of it is dropped first."""
    worst = costs.max(axis=0) if len(costs) else np.ones(NUM_CARRIERS)
    unwanted = np.count_nonzero((interference > 0) | (worst > _DEEP_FADE * median(worst)))
    count = min(max(unwanted, FEWEST_DROPPED), most_dropped)
    kept = np.ones(NUM_CARRIERS, bool)
    kept[np.lexsort((worst, interference))[-count:]] = False
    return kept


def common_level(costs: Floats, kept: Array, amplitude: float) -> float:
    return amplitude / math.sqrt(float((costs * kept).sum(axis=1).max()) / np.count_nonzero(kept))
