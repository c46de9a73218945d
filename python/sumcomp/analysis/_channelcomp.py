"""ChannelComp (Razavikia, Barros da Silva and Fischione, arXiv:2310.06532)."""

import itertools
import math
from collections.abc import Callable, Collection, Iterable, Sized
from typing import Any

import numpy as np

from ..core._arguments import checked, unmasked
from ..core._arrays import Array, Floats, Samples
from ..core._optional import need
from ._modems import Modem
from ._relaxation import design
from ._rivals import Scheme

MAX_COMBINATIONS, MAX_SYMBOLS = 2000, 20

# Each works along the last axis.
FUNCTIONS: dict[str, Callable[[Array], Any]] = {
    "sum": lambda x: np.sum(x, -1),
    "mean": lambda x: np.mean(x, -1),
    "product": lambda x: np.prod(x, -1),
    "geometric_mean": lambda x: np.prod(x, -1) ** (1 / x.shape[-1]),
    "max": lambda x: np.max(x, -1),
    "min": lambda x: np.min(x, -1),
    "median": lambda x: np.median(x, -1),
}


class ChannelComp(Scheme):
    """A constellation designed so that different results give different sums, decoded by table.

    function is one of sum, mean, product, geometric_mean, max, min and median, or takes an array
    of a reading from each node. Readings are rounded to `values`. A function that depends on
    which node has which reading needs symmetric=False; each node then gets its own symbols.
    """

    @checked
    def __init__(
        self,
        function: str | Callable[[Array], float],
        values: Collection[float],
        num_nodes: int,
        *,
        symmetric: bool = True,
    ) -> None:
        modem = ChannelCompModem(function, values, num_nodes, symmetric)
        super().__init__(modem)
        #: symbols[node, i] is sent for values[i].
        self.values, self.symbols = modem.values, modem.symbols


class ChannelCompModem(Modem):
    def __init__(
        self,
        function: str | Callable[[Array], float],
        values: Collection[float],
        num_nodes: int,
        symmetric: bool = True,
    ) -> None:
        super().__init__(num_nodes)
        if isinstance(function, str):
            if function not in FUNCTIONS:
                raise ValueError(
                    f"ChannelComp has no function {function!r}; choose from {', '.join(FUNCTIONS)}"
                )
            function = FUNCTIONS[function]
        self.tells_nodes_apart = not symmetric
        _check_size(len(values) if isinstance(values, Sized) else 1, num_nodes, symmetric)
        self.values = np.unique(unmasked("values", values).astype(float))
        order = len(self.values)
        if order < 2 or not np.isfinite(self.values).all():
            raise ValueError("values needs at least two different, finite numbers")

        if symmetric:
            choices = np.array(
                list(itertools.combinations_with_replacement(range(order), num_nodes))
            )
        else:
            choices = np.array(list(itertools.product(range(order), repeat=num_nodes)))
        self._results = np.array([function(row) for row in self.values[choices]], float)
        if not np.isfinite(self._results).all() or np.ptp(self._results) == 0:
            raise ValueError("the function must be finite for all readings, and not constant")
        if symmetric:
            self._check_symmetry(function, choices)

        groups = 1 if symmetric else num_nodes
        usage = np.zeros(
            (len(choices), groups * order)
        )  # how often a combination sends each symbol
        for k, column in enumerate(choices.T):
            usage[np.arange(len(choices)), k % groups * order + column] += 1
        symbols = design(usage, self._results, groups)
        self.symbols = np.broadcast_to(symbols.reshape(groups, order), (num_nodes, order)).astype(
            np.complex64
        )
        sums = usage @ symbols
        self._table = need("scipy.spatial").cKDTree(np.column_stack([sums.real, sums.imag]))

    def _check_symmetry(self, function: Callable[[Array], float], choices: Array) -> None:
        rows = self.values[choices]
        orders: Iterable[Any] = itertools.permutations(range(self.num_nodes))
        if self.num_nodes > 4:
            orders = map(np.random.default_rng(0).permutation, [self.num_nodes] * 24)
        for order in orders:
            if not np.allclose(
                [function(row) for row in rows[:, order]],
                self._results,
                rtol=1e-9,
                atol=1e-9 * np.ptp(self._results),
            ):
                raise ValueError(
                    "the function depends on the order of the nodes; give symmetric=False"
                )

    def count_clamped(self, readings: Array) -> int:
        return np.count_nonzero(
            ~np.isin(readings, self.values.astype(np.float32)) & ~np.isnan(readings)
        )

    def transmit(self, readings: Array, node: int) -> Samples:
        nearest = np.searchsorted((self.values[1:] + self.values[:-1]) / 2, readings)
        return np.where(np.isnan(readings), np.nan, self.symbols[node, nearest])

    def receive(self, samples: Samples) -> Floats:
        finite = np.isfinite(samples)
        points = np.where(finite, samples, 0).view(np.float32).reshape(-1, 2)
        return np.where(finite, self._results[self._table.query(points)[1]], np.nan)


def _check_size(order: int, num_nodes: int, symmetric: bool) -> None:
    symbols = order * (1 if symmetric else num_nodes)
    if (
        symbols > MAX_SYMBOLS
        or num_nodes >= MAX_COMBINATIONS
        or (math.comb(num_nodes + order - 1, num_nodes) if symmetric else order**num_nodes)
        > MAX_COMBINATIONS
    ):
        raise ValueError(
            f"{num_nodes} nodes with {order} values are too many for ChannelComp, "
            "which designs up to "
            f"{MAX_SYMBOLS} symbols for {MAX_COMBINATIONS} combinations; use fewer nodes or values"
        )
