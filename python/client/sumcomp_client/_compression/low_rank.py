"""The algebra of PowerSGD (Vogels et al., arXiv:1905.13727), which needs only sums over the nodes.

Each node multiplies its matrix by the last right factor. The mean of those products, made
orthonormal, is the left factor. Each node then projects its matrix on that, and the mean of the
projections is the new right factor. A factor has a row for each of the rank's directions.

All nodes must make the same bits of the two means, or they would not start from the same model the
next time. So those steps use no library that may add in another order on another processor.
"""

from __future__ import annotations

import numpy as np

from .._common.types import Array

#: A row of which less than this share is new lies within the rows before it, but for rounding.
_NOTHING_NEW = 1e-9


def as_matrix(tensor: Array) -> Array:
    return tensor.reshape(len(tensor), -1)


def is_worth_factoring(tensor: Array, rank: int) -> bool:
    """Returns whether the factors have at most half of the tensor's values, as PyTorch asks."""
    return tensor.ndim > 1 and 2 * rank * sum(as_matrix(tensor).shape) <= tensor.size


def starting_factor(last: Array | None, rank: int, num_columns: int) -> Array:
    """Returns the last right factor made orthonormal, with random rows for any that it lacks."""
    # NumPy keeps this generator's numbers the same in all of its versions.
    rows = np.random.RandomState(num_columns).normal(size=(rank, num_columns))
    if last is not None and last.shape == rows.shape:
        rows = np.where(last.any(axis=1, keepdims=True), last, rows)
    return orthonormal(rows)


def orthonormal(rows: Array) -> Array:
    """Returns the rows after Gram-Schmidt. One that adds no direction becomes 0."""
    peaks = np.abs(rows).max(axis=1, keepdims=True).astype(np.float64)
    result: Array = rows / np.where(peaks > 0, peaks, 1)  # so that no square overflows
    for index, row in enumerate(result):
        for earlier in [*result[:index]] * 2:  # the second time takes out the first's rounding
            row -= _dot(row, earlier) * earlier
        length = np.sqrt(_dot(row, row))
        row *= 1 / length if length > _NOTHING_NEW else 0
    return result


def _dot(one: Array, other: Array) -> float:
    return float(np.cumsum(one * other)[-1])  # unlike sum(), it has a fixed order


def product(left: Array, right: Array) -> Array:
    """Returns the matrix of two factors, in the right one's type."""
    matrix = np.zeros((left.shape[1], right.shape[1]), right.dtype)
    for column, row in zip(left.astype(right.dtype), right):
        matrix += column[:, None] * row
    return matrix
