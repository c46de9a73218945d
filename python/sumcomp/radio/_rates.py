"""Which sample rates suit a USRP, and how wide the link's signal is at each."""

import math

from .._native import FFT_SIZE
from ..link.phy.carriers import BINS

#: The band from the outer edge of the lowest carrier to that of the highest, over the sample rate.
OCCUPIED_SHARE = float(2 * BINS.max() + 1) / FFT_SIZE
#: A USRP halves its rate with flat filters as often as it can, and does the rest with a CIC filter.
#: After two halvings, that droops by 0.6 dB at the outermost carrier. After none, by 9 dB.
_FLAT_RATIO = 4
_SLOWEST, _FARTHEST = 1e5, 4  # the link's least rate; the most by which a suggestion may differ


def droops(master_clock: float, sample_rate: float) -> bool:
    ratio = round(master_clock / sample_rate)
    return ratio > 1 and ratio % 2 == 1


def flat_rates(master_clock: float, wanted: float) -> list[float]:
    """Returns the whole rates near the wanted one that need two halvings, the nearest first."""
    least = math.ceil(master_clock / (wanted * _FARTHEST) / _FLAT_RATIO)
    most = math.floor(master_clock / max(wanted / _FARTHEST, _SLOWEST) / _FLAT_RATIO)
    rates = (round(master_clock) / (_FLAT_RATIO * n) for n in range(max(least, 1), most + 1))
    whole = [rate for rate in rates if rate.is_integer()]
    return sorted(whole, key=lambda rate: abs(math.log(rate / wanted)))
