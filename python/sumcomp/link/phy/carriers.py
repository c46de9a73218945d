"""Channels as a few taps, and the level to which the nodes invert them."""

import numpy as np

from ..._native import DROPPED_CARRIERS, FFT_SIZE, carrier_bins
from ...core._arrays import Array, Floats

BINS = np.array(carrier_bins())
FREQUENCIES = BINS / FFT_SIZE  # cycles per sample
NUM_TAPS = 20
#: The server moves a node whose strongest path is further off than this, in samples.
MAX_OFFSET = 4


def _tap_basis() -> Array:
    """Spans the delays from -6 to +11 samples. Fitting to it takes 10 dB off a sounding's noise."""
    basis, triangle = np.linalg.qr(
        np.exp(-2j * np.pi * np.outer(FREQUENCIES, np.linspace(-6, 11, NUM_TAPS)))
    )
    return (basis * np.sign(triangle.diagonal().real)).astype(
        np.complex64
    )  # the same on every host


_BASIS = _tap_basis()
_TO_TAPS, _TO_CARRIERS = _BASIS.conj(), np.ascontiguousarray(_BASIS.T)


def to_taps(carriers: Array) -> Array:
    return carriers @ _TO_TAPS


def to_carriers(taps: Array) -> Array:
    return taps @ _TO_CARRIERS


def power(x: Array) -> Array:
    return x.real**2 + x.imag**2


def delay_profile(carriers: Array, oversampling: int = 1) -> tuple[float, float]:
    """The delay of the strongest path, within half a symbol, and its share of the energy."""
    size = FFT_SIZE * oversampling
    spectrum = np.zeros(size, complex)
    spectrum[BINS] = carriers
    profile = power(np.fft.ifft(spectrum) * size)
    peak = int(profile.argmax())
    share = profile[peak] / (len(BINS) * power(carriers).sum() + 1e-30)
    return ((peak + size // 2) % size - size // 2) / oversampling, share


def common_level(channels: Array, amplitude: float) -> tuple[float, tuple[int, ...]]:
    """The level that the weakest of these channels affords, and the carriers to drop for it."""
    cost: Floats = 1 / (power(channels) + 1e-20)
    dropped = cost.max(axis=0).argpartition(-DROPPED_CARRIERS)[-DROPPED_CARRIERS:]
    cost[:, dropped] = 0
    mean_cost = float(cost.sum(axis=1).max()) / (len(BINS) - DROPPED_CARRIERS)
    return amplitude / mean_cost**0.5, tuple(dropped.tolist())
