"""What the link's thresholds rest on: a false-alarm rate, and what a code can bear."""

import math
from statistics import NormalDist

from .._native import qam, ring_code

#: How often noise alone may fail one test of one frame. A frame has some hundred such tests, so
#: about one frame in 10,000 is lost to chance.
FALSE_ALARM_RATE = 1e-6
SIGMAS = NormalDist().inv_cdf(1 - FALSE_ALARM_RATE)
#: Of a link that names no code.
USUAL_SPACING = qam(16).spacing


def noise_peak(looks: float) -> float:
    """Returns the factor by which the mean power of so many complex Gaussians exceeds its
    expectation at the false-alarm rate (the Wilson-Hilferty approximation of the chi-squared
    law)."""
    return (1 - 1 / (9 * looks) + SIGMAS / (3 * math.sqrt(looks))) ** 3


def tolerance(spacing: float) -> float:
    """Returns the power of a Gaussian error at which 1% of the sums on a square lattice go
    wrong."""
    return (spacing / 4) ** 2


def error_rate(spacing: float, neighbours: float, error_power: float) -> float:
    """Returns the share of sums that a Gaussian error moves past half way to a neighbour."""
    each = math.erfc(spacing / (2 * math.sqrt(error_power))) / 2 if error_power > 0 else 0.0
    return 1 - (1 - 2 * each) ** (neighbours / 2)


def nearest_neighbours(code: ring_code, num_nodes: int) -> float:
    """Returns how many nearest neighbours a sum has, on average. A sum lies on an edge only if
    every node's symbol does."""
    if abs(code.rho.imag) > 1e-9:
        return 6.0
    sides = (len(set(axis)) for axis in zip(*code.points, strict=True))
    return sum(2 * (1 - side**-num_nodes) for side in sides)
