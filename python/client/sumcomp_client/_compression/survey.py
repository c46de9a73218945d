"""The first part of a compressed mean, in which the nodes find out what they must send."""

from __future__ import annotations

import enum
import hashlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._averaging_step import AveragingStep
from .._common.arguments import weight_and_timeout
from .._common.results import RoundMissedError
from .._common.types import Array
from .state import Compression, Memory, Update, digest_of

#: Among up to 128 nodes, a mean of such marks is above 0 if any has one, even when it is rounded.
MARK = 1 << 7
#: A change's power, over that of the values. Another model differs by 1 or more. The gap between
#: the two is wider than that between nodes which train alike.
_LARGE_CHANGE, _SMALL_CHANGE = 1 / 4, 1 / 64


class _Need(enum.IntEnum):
    """What a node needs for a tensor. The mean of these shows the highest that any node has."""

    NOTHING = 0
    ITS_CHANGE = MARK
    #: Its change is not finite, or it has no start. One such among 128 nodes still lifts the mean
    #: above ITS_CHANGE.
    ITS_VALUES = 2 * MARK * MARK


class Survey(NamedTuple):
    update: Update
    weight: float
    share: float  # the weight over the mean weight
    nodes: tuple[int, ...]
    has_one_start: bool
    #: Whether the nodes' remainders are those of the same means, with none missing.
    has_all_remainders: bool
    #: Whether some node's change is about as large as its model, and whether some node's is small.
    has_large_change: bool
    has_small_change: bool
    #: The tensors that some node of a weight above 0 has changed.
    changed: list[str]
    #: Those of them that have no finite change on some node, as with a NaN or with no start.
    not_finite: list[str]


def take_survey(
    step: AveragingStep,
    compression: Compression,
    memory: Memory,
    read_update: Callable[[], Update],
    weight: Any,
) -> Survey:
    """Runs the step's first part. Raises RoundMissedError if that has closed without this node."""
    updates: list[Update] = []
    # Its key comes first, so that it is what the error of a mismatch shows.
    options = {f"an averager of {compression}, which must be the same on all nodes": 0}

    def answers() -> dict[str, Any]:
        update, (own_weight, _) = read_update(), weight_and_timeout(weight, None)
        updates.append(update)
        needs = {name: _need_for(update, name) for name in update.values}
        changed = {name: update.values[name] for name in needs if needs[name]}
        values, changes = update.samples(k for k in needs if needs[k] is _Need.ITS_CHANGE)
        power, full_power = changes @ changes, values @ values
        counts = own_weight > 0 and not update.is_gradient
        about = {
            "start": _comparable(update.start_digest),
            "means": _comparable(str(memory.num_means).encode()),
            "weight": own_weight,
            "large change": MARK * bool(counts and power > _LARGE_CHANGE * full_power),
            "small change": MARK * bool(counts and power <= _SMALL_CHANGE * full_power),
            # Nobody reads this one. It makes the call a retry only if the tensors are the same.
            "values": _comparable(digest_of(changed))[0],
        }
        return {
            **options,
            "node": about,
            "tensors": {_key(update, name): int(needs[name]) * (own_weight > 0) for name in needs},
        }

    result = step.mean_of(answers)
    update, about = updates[-1], result.values["node"]
    if not result.included:
        missed = RoundMissedError(
            f"round {result.round} had closed without this node, so it has no mean; go on with "
            "the next step, in which the nodes average in full"
        )
        missed.current_round = result.round
        raise missed
    if not about["weight"]:
        raise ValueError(
            f"round {result.round} had only the nodes {list(result.nodes)}, and every node's "
            "weight is 0; at least one must be above 0"
        )
    needs = {name: result.values["tensors"][_key(update, name)] for name in sorted(update.values)}
    return Survey(
        update,
        float(weight),
        float(weight) / about["weight"],
        result.nodes,
        has_one_start=_all_agree(about["start"]),
        has_all_remainders=_all_agree(about["means"]) and result.nodes == memory.nodes,
        has_large_change=about["large change"] > 0,
        has_small_change=about["small change"] > 0,
        changed=[name for name, need in needs.items() if need > _Need.NOTHING],
        not_finite=[name for name, need in needs.items() if need > _Need.ITS_CHANGE],
    )


def _key(update: Update, name: str) -> str:
    return f"{name} {list(update.values[name].shape)}"


def _need_for(update: Update, name: str) -> _Need:
    own, start = update.values[name], update.start.get(name)
    if start is None or start.shape != own.shape:
        return _Need.ITS_VALUES
    # The first test is far quicker, and settles it for a frozen tensor without a NaN.
    if np.array_equal(own, start) or np.array_equal(own, start, equal_nan=True):
        return _Need.NOTHING
    is_finite = np.isfinite(own).all() and np.isfinite(start).all()
    return _Need.ITS_CHANGE if is_finite else _Need.ITS_VALUES


def _comparable(data: bytes) -> Array:
    """Returns four numbers of 16 bits that stand for the data, and their squares."""
    numbers = np.frombuffer(hashlib.sha256(data).digest()[:8], "<u2").astype(np.int64)
    return np.stack([numbers, numbers**2])


def _all_agree(mean: Array) -> bool:
    """Returns whether all nodes have given the same _comparable(), which then has no variance."""
    return bool((mean[0] ** 2 == mean[1]).all())
