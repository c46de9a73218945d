"""The errors of rounding a noisy sum to a rectangular grid, axis by axis."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .. import _native
from .._native import noise_sigma, ring_code
from ..core._arrays import Array, Floats
from ..core._distribution import LatticeDistribution
from ..core._optional import need


def q_function(x: ArrayLike) -> Floats:
    return np.asarray(need("scipy.special").ndtr(np.negative(x)))


class Axis:
    """One axis of the grid: `levels` points, a step apart, with noise of `sigma` steps. A step is
    worth `weight`."""

    def __init__(self, levels: int, weight: int, sigma: float) -> None:
        self.levels, self.weight = levels, weight
        self._steps = np.arange(1, min(levels, int(39 * sigma) + 3))  # Q is 0 beyond
        with np.errstate(divide="ignore"):
            #: The probability that the noise carries a point at least so many steps up.
            self._reaches = q_function((self._steps - 0.5) / np.float64(sigma))

    def uniform_moment(self, power: int) -> float:
        """Returns E |error| ** power for equally likely points: the paper's beta and alpha."""
        return float(2 * np.sum(self._increments(power) * (1 - self._steps / self.levels)))

    def _increments(self, power: int) -> Floats:
        return (self._steps**power - (self._steps - 1) ** power) * self._reaches

    def moment(self, power: int, points: Array) -> Floats:
        """Returns E error ** power at each of these points. The axis's ends cut errors short."""
        within = np.concatenate([[0], np.cumsum(self._increments(power))])
        up, down = (within.take(room, mode="clip") for room in (self.levels - 1 - points, points))
        return up + (-1) ** power * down

    def _at_least(self, steps: int, room: Array) -> Floats:
        return (room >= steps) * (self._reaches[steps - 1] if steps <= len(self._reaches) else 0.0)

    def wrong(self, points: Array) -> Floats:
        return self._at_least(1, points) + self._at_least(1, self.levels - 1 - points)

    def exactly(self, error: int, points: Array) -> Floats:
        room = self.levels - 1 - points if error > 0 else points
        return self._at_least(abs(error), room) - self._at_least(abs(error) + 1, room)

    def longest_error(self) -> int:
        return int(np.count_nonzero(self._reaches > 1e-17 * self._reaches.max(initial=0)))


class Grid:
    def __init__(self, code: ring_code, num_nodes: int) -> None:
        _native.check_nodes(code, num_nodes)
        self._points = np.array(code.points)
        self.sides = [int(side) + 1 for side in np.ptp(self._points, axis=0)]
        if code.rho.imag != 0 or self.sides[0] * self.sides[1] != code.order:
            raise ValueError(
                "the closed forms need a rectangular code with a real rho, such as qam or pam; "
                "sweep() measures any other"
            )
        self._code, self._num_nodes = code, num_nodes

    def axes(self, snr_db: float, rho: float | None = None) -> tuple[Axis, Axis]:
        """Returns the two axes of the sum at an SNR. With rho, they are those of the centred code
        of this shape and that stretch."""
        code = self._code
        if rho is None:
            rho, energy = abs(code.rho), code.energy / abs(code.scale) ** 2
        else:
            energy = self._points.var(axis=0) @ [1, rho**2]
        sigma = noise_sigma(snr_db, energy)
        first, second = (self._num_nodes * (side - 1) + 1 for side in self.sides)
        return Axis(first, code.q1, sigma), Axis(second, code.q2, sigma / rho)


class SumOnGrid:
    """The errors of a sum with its true distribution."""

    def __init__(self, code: ring_code, num_nodes: int, prior: ArrayLike | None) -> None:
        self.grid = Grid(code, num_nodes)
        one = LatticeDistribution(LatticeDistribution.of_one_node(code, prior).table, (0, 0))
        across, up = one.table.sum(axis=0), one.table.sum(axis=1)
        self._mean: Callable[[Floats, Floats], float]
        if np.allclose(one.table, np.outer(up, across), rtol=0, atol=1e-15):
            # Independent axes need no table of both, which for many nodes is large.
            a, b = (LatticeDistribution(p[None], (0, 0)).summed(num_nodes) for p in (across, up))
            self._columns, self._rows = (p.corner[0] + np.arange(p.table.size) for p in (a, b))
            self._mean = lambda f, g: float((a.table[0] @ f) * (b.table[0] @ g))
        else:
            both = one.summed(num_nodes)
            self._columns, self._rows = (
                both.corner[i] + np.arange(both.table.shape[1 - i]) for i in (0, 1)
            )
            self._mean = lambda f, g: float(g @ both.table @ f)

    def _apart(self, f: Floats, g: Floats) -> float:
        """Returns the mean of f(column) + g(row)."""
        return self._mean(f, np.ones_like(g)) + self._mean(np.ones_like(f), g)

    def mse(self, snr_db: float, rho: float | None = None) -> float:
        x, y = self.grid.axes(snr_db, rho)
        squares = self._apart(
            x.weight**2 * x.moment(2, self._columns), y.weight**2 * y.moment(2, self._rows)
        )
        return squares + 2 * x.weight * y.weight * self._mean(
            x.moment(1, self._columns), y.moment(1, self._rows)
        )

    def error_rate(self, snr_db: float) -> float:
        x, y = self.grid.axes(snr_db)
        f, g = x.wrong(self._columns), y.wrong(self._rows)
        rate = self._apart(f, g) - self._mean(f, g)
        # An error along the line of one value leaves the sum right.
        most = min(x.longest_error() // y.weight, y.longest_error() // x.weight)
        for t in [*range(-most, 0), *range(1, most + 1)]:
            rate -= self._mean(
                x.exactly(t * y.weight, self._columns), y.exactly(-t * x.weight, self._rows)
            )
        return rate
