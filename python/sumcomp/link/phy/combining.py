"""Receive antennas: the weights w that lift the weakest node.

The server hears w^H y, so node k's channel becomes w^H h_k, and the noise stays as it is for
|w| = 1. The common level follows min_k w^H R_k w, where R_k is the mean of h_k h_k^H over the
carriers. This is the max-min problem of multicast beamforming (Sidiropoulos, Davidson and Luo,
IEEE Transactions on Signal Processing 54, 2006). It has many local maxima, so we climb a smoothed
minimum from many starts at once.
"""

import numpy as np

from ...core._arrays import Array, Floats, Samples

_STARTS, _STEPS = 24, 40  # within 0.1 dB of a far longer search, in the median, for 16 nodes


def combined(weights: Array, antennas: Samples) -> Samples:
    """w^H y, for a row of samples from each antenna."""
    total = antennas[0] * weights[0].conjugate()
    for weight, row in zip(weights[1:], antennas[1:], strict=True):
        total += row * weight.conjugate()
    return total


def combined_gains(weights: Array, covariances: Array) -> Floats:
    """w^H R_k w, for weights of shape (..., antennas) and covariances of (nodes, antennas^2)."""
    products = weights.conj()[..., :, None] * weights[..., None, :]
    return (products.reshape(*weights.shape[:-1], -1) @ covariances.T).real


def max_min_weights(covariances: Array, current: Array) -> Array:
    """At least as good as the current ones."""
    antennas = len(current)
    starts = np.random.default_rng(0).normal(size=(_STARTS, 2 * antennas)).view(complex)
    weights = np.vstack([current, starts / np.linalg.norm(starts, axis=1, keepdims=True)])
    best, best_gain = current, 0.0
    # The minimum gets sharper and the steps shorter as the search goes on.
    for sharpness, step in zip(
        np.geomspace(1, 30, _STEPS), np.geomspace(0.5, 0.01, _STEPS), strict=True
    ):
        gains = combined_gains(weights, covariances) + 1e-30
        weakest = gains.min(axis=1)
        if weakest.max() > best_gain:
            best, best_gain = weights[weakest.argmax()], weakest.max()
        pull = (weakest[:, None] / gains) ** sharpness / gains
        mixed = (pull @ covariances).reshape(-1, antennas, antennas)
        slope = (mixed @ weights[..., None])[..., 0]
        slope -= weights * np.sum(weights.conj() * slope, axis=1, keepdims=True)
        weights = weights + step * slope / (np.linalg.norm(slope, axis=1, keepdims=True) + 1e-30)
        weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return best.astype(np.complex64)
