"""Receive antennas. The server hears w^H y, so node k's channel becomes w^H h_k.

lib/kernels/combining.h chooses the weights w, from R_k: the mean of h_k h_k^H over the carriers.
"""

from ...core._arrays import Array, Floats, Samples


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
