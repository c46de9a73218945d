"""Receive antennas. The server hears w^H y, so node k's channel becomes w^H h_k.

lib/kernels/combining.h chooses the weights w, from R_k: the mean of h_k h_k^H over the carriers.
"""

import numpy as np

from ...core._arrays import Array, Floats, Samples

#: The weights are chosen as if no node were more than 6 dB above the weakest. They could otherwise
#: put a strong node into a null, where the direct paths cancel and only what moves in the room is
#: left. In the emulated lab this costs the weakest node 0.2 dB, and a cap of 3 dB up to 1.3.
_MOST_OVER_WEAKEST = 4.0


def combined(weights: Array, antennas: Samples) -> Samples:
    """Returns w^H y, for a row of samples from each antenna."""
    total = antennas[0] * weights[0].conjugate()
    for weight, row in zip(weights[1:], antennas[1:], strict=True):
        total += row * weight.conjugate()
    return total


def combined_gains(weights: Array, covariances: Array) -> Floats:
    """Returns each node's power gain w^H R_k w, for weights of shape (..., antennas) and
    covariances of (nodes, antennas^2)."""
    products = weights.conj()[..., :, None] * weights[..., None, :]
    return (products.reshape(*weights.shape[:-1], -1) @ covariances.T).real


def with_strength_capped(covariances: Array) -> Array:
    """Returns each node's R_k as a row, scaled down where it is far stronger than the weakest."""
    strengths = np.trace(covariances, axis1=1, axis2=2).real + 1e-30
    scales = np.minimum(_MOST_OVER_WEAKEST * strengths.min() / strengths, 1)
    return covariances.reshape(len(covariances), -1) * scales[:, None]
