"""Array types, and the channel as a function."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _native
from ..common.types import Array as Array
from ._arguments import ComplexArray, checked

Samples = NDArray[np.complex64]
Floats = NDArray[np.float64]


@checked
def superpose(symbols: ComplexArray, snr_db: float, seed: int = 0, **options: Any) -> Samples:
    """Returns what mac_channel gives for a (nodes, n) array of symbols, with the same options.

    The same seed gives the same noise and fades, so give each call of a loop its own. The noise is
    set for symbols of unit mean power, unless symbol_energy gives another.
    """
    table = np.asarray(symbols, np.complex64)
    if table.ndim != 2:
        raise ValueError(f"symbols must have the shape (nodes, n), not {table.shape}")
    channel = _native.channel(len(table), snr_db, seed, _native.channel_options(**options))
    return channel.add(table, axis=0)
