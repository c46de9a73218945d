"""The carriers of an OFDM symbol, and the few terms that describe a channel across them."""

import numpy as np

from ..._native import FFT_SIZE, carrier_bins
from ...core._arrays import Array

BINS = np.array(carrier_bins())
FREQUENCIES = BINS / FFT_SIZE  # cycles per sample
#: The first terms cover a single path through the radios' filters. All cover echoes that lie
#: within 11 samples of the strongest path.
FEWEST_TERMS, MOST_TERMS = 5, 32
_OVERSAMPLING = 8


def _basis() -> Array:
    """Returns orthonormal polynomials in frequency, by rising degree, so that any leading part is a
    basis too. The fourth term is 1/f, which is how a receiver's DC removal bends the inner
    carriers."""
    terms = np.polynomial.legendre.legvander(BINS / BINS.max(), MOST_TERMS - 2)
    basis, triangle = np.linalg.qr(np.insert(terms, 3, 1 / BINS, axis=1))
    signs = np.sign(triangle.diagonal())  # so that it is the same on every host
    return np.ascontiguousarray((basis * signs).T, np.complex64)


_BASIS = _basis()

# The link's products go through einsum. The operator @ would wake the threads of the BLAS library,
# which then spin, and take a core from the radio.


def to_terms(carriers: Array) -> Array:
    return np.einsum("...c,tc->...t", carriers, _BASIS)


def to_carriers(terms: Array) -> Array:
    return np.einsum("...t,tc->...c", terms, _BASIS[: terms.shape[-1]])


def mean_power(samples: Array) -> Array:
    """Returns the mean power of complex64 samples, along the last axis."""
    parts = samples.view(np.float32)
    return np.einsum("...i,...i->...", parts, parts) / samples.shape[-1]


def power(x: Array) -> Array:
    return x.real**2 + x.imag**2


def median(values: Array) -> float:
    """Returns the median, or the upper middle value of an even number. NumPy's own takes ten times
    as long on short arrays."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def without_spikes(carriers: Array) -> Array:
    """Limits each carrier to twice the median size, so that a spur cannot outweigh them."""
    size = np.abs(carriers) + 1e-30
    return carriers * np.minimum(1, 2 * median(size) / size)


def advanced(carriers: Array, samples: float | Array) -> Array:
    """Returns the carriers as they would be if the symbol came so much sooner."""
    return carriers * np.exp(2j * np.pi * samples * FREQUENCIES)


def strongest_delay(carriers: Array) -> float:
    """Returns the delay of a channel's strongest path, in samples, within half a symbol."""
    size = FFT_SIZE * _OVERSAMPLING
    spectrum = np.zeros(size, complex)
    spectrum[BINS] = carriers
    profile = np.abs(np.fft.ifft(spectrum))
    peak = int(profile.argmax())
    before, at, after = profile[peak - 1], profile[peak], profile[(peak + 1) % size]
    vertex = (after - before) / (2 * (2 * at - before - after) + 1e-30)
    return float((peak + size // 2) % size - size // 2 + vertex) / _OVERSAMPLING
