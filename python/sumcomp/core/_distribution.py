"""The distribution of the sum of the nodes' lattice points."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _native
from ._arrays import Floats

MAX_CELLS = 1 << 23


@dataclass(frozen=True)
class LatticeDistribution:
    """A probability distribution over the points of a lattice.

    table[row, column] is the probability of the point corner + (column, row).
    """

    table: Floats
    corner: tuple[int, int]

    @classmethod
    def of_one_node(cls, code: _native.ring_code, prior: ArrayLike | None) -> "LatticeDistribution":
        weights = np.ones(code.order) if prior is None else np.asarray(prior, float)
        if weights.shape != (code.order,) or not (
            weights.min() >= 0 and 0 < weights.sum() < np.inf
        ):
            raise ValueError(f"prior needs {code.order} probabilities, one for each of code.values")
        a, b = np.transpose(code.points)
        shape = int(np.ptp(b)) + 1, int(np.ptp(a)) + 1
        _check_size(shape, 1)
        table = np.zeros(shape)
        table[b - b.min(), a - a.min()] = weights / weights.sum()
        return cls(table, (int(a.min()), int(b.min())))

    def summed(self, num_nodes: int) -> "LatticeDistribution":
        """Returns the distribution of the sum of independent nodes, without tails that hold less
        than 1e-13."""
        (top, rows), (left, columns) = (
            _likely_sums(self.table.sum(axis=other), num_nodes) for other in (1, 0)
        )
        _check_size((rows, columns), num_nodes)
        # A circular convolution of this size is right within the window, wherever that lies.
        shape = max(rows, self.table.shape[0]), max(columns, self.table.shape[1])
        table = np.fft.irfft2(np.fft.rfft2(self.table, shape) ** num_nodes, shape)
        table = np.roll(table, (-top, -left), (0, 1))[:rows, :columns]
        table[table < 1e-15 * num_nodes * table.max()] = 0  # rounding noise of the transform
        corner = num_nodes * self.corner[0] + left, num_nodes * self.corner[1] + top
        return LatticeDistribution(table / table.sum(), corner)


def _likely_sums(single: Floats, num_nodes: int) -> tuple[int, int]:
    """Returns the first sum and the number of sums that Bernstein's inequality leaves likely."""
    steps = np.arange(len(single))
    mean = single @ steps
    exponent, widest = 32, len(single) - 1
    linear = exponent * widest / 3
    reach = linear + math.sqrt(
        linear**2 + 2 * exponent * num_nodes * (single @ (steps - mean) ** 2)
    )
    first = max(0, math.floor(num_nodes * mean - reach))
    return first, min(num_nodes * widest, math.ceil(num_nodes * mean + reach)) - first + 1


def _check_size(shape: tuple[int, int], num_nodes: int) -> None:
    if shape[0] * shape[1] > MAX_CELLS:
        raise ValueError(
            f"the sum of {num_nodes} nodes on this code has {shape[0] * shape[1]:,} likely points, "
            f"and the limit is {MAX_CELLS:,}; use fewer nodes or a code of lower order"
        )


def soft_decision(
    code: _native.ring_code, num_nodes: int, snr_db: float, prior: ArrayLike | None
) -> _native.soft_decision:
    _native.check_nodes(code, num_nodes)
    sums = LatticeDistribution.of_one_node(code, prior).summed(num_nodes)
    return _native.soft_decision(snr_db, sums.table, sums.corner)
