"""ChannelComp's design problem: symbols x with |(a_i - a_j) . x|^2 >= eps |f_i - f_j|^2.

With X = Re(x x^H) each constraint is linear, d' X d >= eps, for the pair's difference d over
its gap. Dropping rank(X) <= 2 leaves a semidefinite programme.
"""

import numpy as np

from ..core._arrays import Array, Floats
from ..core._optional import need

_ADDED_EACH_ROUND, _MAX_ROUNDS = 60, 100
_CANDIDATES, _POLISHED = 1000, 4
_LEAST_DISTANCE = 1e-4  # between sums of different results, for float32 samples to tell apart


def design(usage: Floats, results: Floats, groups: int) -> Array:
    """Returns symbols whose sums keep different results apart. They have zero mean in each group,
    and unit mean energy in the strongest."""
    steps, gaps = _distinct_pairs(usage, results)
    pairs = steps / gaps[:, None]
    weights, vectors = np.linalg.eigh(_relax(pairs))
    root = vectors * np.sqrt(np.maximum(weights, 0))

    # A solution of rank 2 is the answer itself. Otherwise draw vectors with its covariance.
    draws = np.random.default_rng(0).normal(size=(_CANDIDATES, len(root), 2)) @ [1, 1j]
    candidates = [
        _normalised(x, groups) for x in [root[:, -1] + 1j * root[:, -2], *(draws @ root.T)]
    ]
    candidates.sort(key=lambda x: -_margin(pairs, x))
    best = max(
        (_polish(pairs, x, groups) for x in candidates[:_POLISHED]), key=lambda x: _margin(pairs, x)
    )
    if _margin(steps, best) < _LEAST_DISTANCE:
        raise ValueError(
            "no constellation was found that keeps all results apart; use fewer nodes or values"
        )
    return best


def _distinct_pairs(usage: Floats, results: Floats) -> tuple[Floats, Floats]:
    """Returns each difference of two combinations once, with its widest gap of results."""
    results = (results - results.min()) / np.ptp(results)
    i, j = np.triu_indices(len(usage), 1)
    gaps = np.abs(results[i] - results[j])
    order = np.argsort(-gaps, kind="stable")[: np.count_nonzero(gaps > 1e-12)]
    i, j = i[order], j[order]
    # Sums of random 50-bit numbers name the differences, which would be many to hold.
    names = usage.astype(np.int64) @ np.random.default_rng(0).integers(1 << 50, size=usage.shape[1])
    first = np.unique(np.abs(names[i] - names[j]), return_index=True)[1]
    return usage[i[first]] - usage[j[first]], gaps[order][first]


def _relax(pairs: Floats) -> Floats:
    """Returns the X of least trace with d' X d >= 1 for all pairs. The pairs are added to the
    problem as they are violated."""
    cvxopt, size = need("cvxopt"), pairs.shape[1]
    rows, columns = np.triu_indices(size)
    basis = np.zeros((len(rows), size, size))  # X is a sum of these
    basis[np.arange(len(rows)), rows, columns] = basis[np.arange(len(rows)), columns, rows] = 1
    lengths = np.sum(pairs**2, axis=1)
    active = np.argsort(lengths, kind="stable")[:_ADDED_EACH_ROUND]
    for _ in range(_MAX_ROUNDS):
        forms = (
            np.einsum("pi,bij,pj->pb", pairs[active], basis, pairs[active]) / lengths[active, None]
        )
        solution = cvxopt.solvers.sdp(
            cvxopt.matrix(np.trace(basis, axis1=1, axis2=2)),
            cvxopt.matrix(-forms),
            cvxopt.matrix(-1 / lengths[active]),
            [cvxopt.matrix(-basis.reshape(len(basis), -1).T)],
            [cvxopt.matrix(np.zeros((size, size)))],
            options={"show_progress": False},
        )
        gram = np.tensordot(np.ravel(solution["x"]), basis, 1)
        slack = np.sum(pairs @ gram * pairs, axis=1)
        violated = np.setdiff1d(
            np.argsort(slack)[: min(_ADDED_EACH_ROUND, np.count_nonzero(slack < 0.999))], active
        )
        if violated.size == 0:
            break
        active = np.concatenate([active, violated])
    return gram


def _normalised(x: Array, groups: int) -> Array:
    table = x.reshape(groups, -1)
    table = table - table.mean(axis=1, keepdims=True)
    return table.ravel() / np.sqrt(np.mean(np.abs(table) ** 2, axis=1).max())


def _margin(pairs: Floats, x: Array) -> float:
    """Returns the square root of the eps that x achieves."""
    return float(np.sqrt(np.min((pairs @ x.real) ** 2 + (pairs @ x.imag) ** 2)))


def _polish(pairs: Floats, x: Array, groups: int) -> Array:
    """Returns x with its margin improved step by step. Each step holds the direction of each pair's
    difference, which makes the problem a convex one."""
    cvxopt, size = need("cvxopt"), len(x)
    for _ in range(25):
        apart, margin = pairs @ x, _margin(pairs, x)
        if margin == 0:
            break
        tight = np.argsort(np.abs(apart))[:400]
        along = (apart[tight] / np.abs(apart[tight]))[:, None] * pairs[tight]
        solution = cvxopt.solvers.qp(
            cvxopt.matrix(np.eye(2 * size)),
            cvxopt.matrix(np.zeros(2 * size)),
            cvxopt.matrix(-np.hstack([along.real, along.imag])),
            cvxopt.matrix(np.full(len(tight), -margin)),
            options={"show_progress": False},
        )
        target = np.ravel(solution["x"]).reshape(2, size).T @ [1, 1j]
        moves = [_normalised(x + (target - x) * share, groups) for share in (1, 0.5, 0.2, 0.05)]
        better = max(moves, key=lambda y: _margin(pairs, y))
        if _margin(pairs, better) < margin * 1.001:
            break
        x = better
    return x
