"""What error to expect, in closed form. snr_db is Es/N0, and may be an array.

The formulas hold for codes whose points fill an upright rectangle: QAM and PAM, at any real rho.
`prior` gives the probability with which a node sends each of code.values; they are equally
likely without it, and the nodes are independent.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _native
from .._native import nomographic, ring_code
from ..core._arguments import UnmaskedArray, checked
from ..core._arrays import Floats
from ..core._optional import need
from ._rounding import Grid, SumOnGrid

__all__ = [
    "Modulus",
    "Operations",
    "best_rho",
    "channelcomp_operations",
    "error_rate",
    "modulus",
    "mse",
    "paper_mae_bound",
    "paper_mse",
    "required_snr_db",
    "sumcomp_operations",
]


def _over(snr_db: ArrayLike, formula: Callable[[float], float]) -> Any:
    return np.vectorize(formula, otypes=[float])(snr_db)[()]


@checked
def paper_mse(code: ring_code, num_nodes: int, snr_db: UnmaskedArray) -> Floats:
    """Returns the paper's MSE of the sum. It takes every sum as equally likely."""
    grid = Grid(code, num_nodes)
    return _over(
        snr_db, lambda snr: sum(axis.weight**2 * axis.uniform_moment(2) for axis in grid.axes(snr))
    )


class Modulus(NamedTuple):
    """A modulus of continuity: |psi(x) - psi(y)| <= constant * |x - y| ** exponent.

    Lipschitz has the exponent 1.
    """

    constant: float
    exponent: float = 1.0


@checked
def modulus(function: nomographic, num_nodes: int) -> Modulus:
    """Returns the modulus of a built-in function's psi, over the sums that so many nodes make."""
    weight = _native.total_weight(function, num_nodes)
    match function.name:
        case "sum" | "square_sum":
            return Modulus(1.0)
        case "mean" | "weighted_mean":
            return Modulus(1 / weight)
        case "product":
            return Modulus(float(np.exp(num_nodes * math.log(function.high))))
        case "geometric_mean":
            return Modulus(function.high / num_nodes)
        case "harmonic_mean":
            return Modulus(function.high**2 / num_nodes)
        case "euclidean_norm":
            return Modulus(1.0, 0.5)
        case "soft_max" | "soft_min" if function.sharpness:
            return Modulus(1 / (function.sharpness * num_nodes * _native.phi_range(function)[0]))
    raise ValueError(f"{function.name} has no known modulus of continuity; give psi_modulus")


@checked
def paper_mae_bound(
    function: nomographic,
    code: ring_code,
    num_nodes: int,
    snr_db: UnmaskedArray,
    *,
    psi_modulus: Modulus | None = None,
) -> Floats:
    """Returns the paper's bound on the MAE from noise. It takes every sum as equally likely."""
    grid, step = Grid(code, num_nodes), function.step(code)
    constant, exponent = psi_modulus or modulus(function, num_nodes)
    levels = _over(
        snr_db, lambda snr: sum(axis.weight * axis.uniform_moment(1) for axis in grid.axes(snr))
    )
    return constant * (step * levels) ** exponent


@checked
def mse(
    code: ring_code, num_nodes: int, snr_db: UnmaskedArray, prior: UnmaskedArray | None = None
) -> Floats:
    """Returns the exact mean squared error of the decoded sum."""
    return _over(snr_db, SumOnGrid(code, num_nodes, prior).mse)


@checked
def error_rate(
    code: ring_code, num_nodes: int, snr_db: UnmaskedArray, prior: UnmaskedArray | None = None
) -> Floats:
    """Returns the exact probability of a wrong sum."""
    return _over(snr_db, SumOnGrid(code, num_nodes, prior).error_rate)


@checked
def required_snr_db(
    code: ring_code,
    num_nodes: int,
    *,
    error_rate: ArrayLike | None = None,
    mse: ArrayLike | None = None,
    prior: UnmaskedArray | None = None,
) -> Floats:
    """Returns the Es/N0 at which the exact error rate, or the exact MSE, falls to a target."""
    if (error_rate is None) == (mse is None):
        raise ValueError("give one target: error_rate or mse")
    sums = SumOnGrid(code, num_nodes, prior)
    measure: Any = sums.error_rate if mse is None else sums.mse
    step_db = 10 * math.log10(code.energy / code.spacing**2)

    def solve(target: float) -> float:
        low, high = step_db - 40, step_db + 35
        if not measure(high) < target < measure(low):
            raise ValueError(
                f"the target must be above {measure(high):.1g} and below {measure(low):.3g}, "
                f"not {target:g}"
            )
        return float(
            need("scipy.optimize").brentq(
                lambda snr: math.log(max(measure(snr), 1e-320) / target), low, high, xtol=1e-6
            )
        )

    return _over(np.asarray(error_rate if mse is None else mse), solve)


@checked
def best_rho(
    code: ring_code, num_nodes: int, snr_db: UnmaskedArray, prior: UnmaskedArray | None = None
) -> Floats:
    """Returns the rho for qam(order, rho=...) that gives the least MSE at the same power."""
    sums = SumOnGrid(code, num_nodes, prior)
    if sums.grid.sides[1] == 1:
        raise ValueError("this code has one axis, so rho changes nothing")

    def solve(snr: float) -> float:
        def cost(log_rho: float) -> float:
            return sums.mse(snr, math.exp(log_rho))

        # The cost has more than one dip, so look everywhere before looking closely.
        tried = np.linspace(-0.5, 3, 71)
        best = min(tried, key=lambda log_rho: (cost(log_rho), abs(log_rho)))
        fine = need("scipy.optimize").minimize_scalar(
            cost, bounds=(best - 0.05, best + 0.05), method="bounded"
        )
        return math.exp(fine.x if fine.fun < cost(best) else best)

    return _over(snr_db, solve)


class Operations(NamedTuple):
    """Orders of growth, in the paper's basic operations; not run times."""

    encoder: Floats
    decoder: Floats


@checked
def sumcomp_operations(
    num_nodes: ArrayLike,
    order: ArrayLike,
    *,
    derivative_bound: float | None = None,
    phi_bound: float = 1.0,
    psi_bound: float = 1.0,
) -> Operations:
    """Returns SumComp's operations, which for the sum are six for each node and six to decode.

    With a bound on the derivatives of phi and psi, and bounds on their size, it adds the terms
    of their Taylor series that an accuracy of 1 / order takes.
    """
    nodes, q = np.broadcast_arrays(np.asarray(num_nodes, float), np.asarray(order, float))

    def terms(size: float) -> Floats:
        if derivative_bound is None:
            return np.zeros_like(q)
        log = np.maximum(
            np.log(derivative_bound * q / (2 * phi_bound * math.sqrt(2 * math.pi))), 1e-9
        )
        return log / need("scipy.special").lambertw(log / (2 * size * math.e)).real

    return Operations(nodes * (6 + terms(phi_bound)), 6 + terms(psi_bound))


@checked
def channelcomp_operations(
    num_nodes: ArrayLike, order: ArrayLike, kind: str = "general"
) -> Operations:
    """Returns ChannelComp's operations to design and to decode, for a "general" function, a
    "symmetric" one or the "sum"."""
    nodes, q = np.asarray(num_nodes, float), np.asarray(order, float)
    with np.errstate(over="ignore"):
        designs = {
            "general": np.sqrt(nodes) * q ** (8 * nodes + 0.5),
            "symmetric": np.sqrt(q) * np.exp(4 * (nodes + q - 1)),
            "sum": nodes**8 * q**8.5,
        }
        if kind not in designs:
            raise ValueError(f"kind must be one of {', '.join(designs)}, not {kind!r}")
        return Operations(designs[kind], q**nodes)
