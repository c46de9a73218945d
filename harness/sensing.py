"""Sensors on the emulated lab: the air time of order statistics, and the delay of live readings."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .emulated_rounds import EmulatedRounds

NODES = 4


def spectra_in_decibels(bins: int) -> NDArray[np.float64]:
    """Returns each node's spectrum: a noise floor near -100 dB, and carriers up to -40 dB."""
    rng = np.random.default_rng(0)
    spectra = rng.normal(-100, 1.5, (NODES, bins))
    spectra[:, ::8] = rng.uniform(-100, -40, (NODES, -(-bins // 8)))
    return spectra


def air_times(clock: str, values: Any, ends: tuple[Any, Any], seed: int = 0) -> dict[str, Any]:
    """Returns node 0's result for the mean, the maximum and the median of the values."""
    service = EmulatedRounds(NODES, ("any", *ends, None), clock, seed, preset="lab")
    service.start_all([(0, {"function": "sum"})] * NODES)
    service.finish()
    return {
        name: service.round([(own, {"function": name}) for own in values])[0]
        for name in ("mean", "max", "median")
    }
