"""What a round gives its users: a result, or the error that says that it was missed."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..vectors._types import Stored, is_integer, promoted, stored
from ..vectors._values import Values
from ._coding import Coding
from ._download import Blob


@dataclass(frozen=True)
class RoundResult:
    """The checked result of one round.

    values       at a node, in the structure and the types that it gave; NaN where all lacked one
    round        its name
    nodes        whose vectors are in it
    clipped      how many values of all those nodes were outside the range, and were clipped
    error_bound  the most by which a value differs from what float64 makes of the clipped values
    included     at a node: False if the round had closed without this call's vector
    missing      how many values of all those nodes were left out, as NaN or masked
    """

    values: Any
    round: str
    nodes: tuple[int, ...]
    clipped: int
    error_bound: float
    included: bool = True
    missing: int = 0


class RoundMissedError(TimeoutError, ValueError):
    """A call's round is over or can no longer come about, because the other nodes are elsewhere.

    current_round is the name of the round that they are in, or of the last that they finished.
    """

    current_round = ""


def node_result(
    values: Values, name: str, coding: Coding, result: Blob, included: bool
) -> RoundResult:
    plan, read = coding.plan, functools.partial(coding.read, result)
    # A latecomer has had no vote, so without a tally nobody knows if its integers were the others'.
    has_other_types = not plan.tally and plan.types != values.digests.types
    keeps_fractions = (values.from_file or has_other_types) and not coding.is_integer_sum
    sizes, entries = [entry.array.size for entry in values.entries], []
    for index, (entry, start) in enumerate(
        zip(values.entries, coding.starts_of(sizes), strict=True)
    ):
        type_name = plan.tally.type_of(index, entry.type_name) if plan.tally else entry.type_name
        if keeps_fractions and is_integer(type_name):
            type_name = promoted([type_name, "float64"])
        entries.append(stored(sizes[index], type_name, read, start))
    return _result(values.like(entries, plan.arrangement), name, coding, entries, included)


def server_result(shape: tuple[int, ...], name: str, coding: Coding, result: Blob) -> RoundResult:
    plan, read = coding.plan, functools.partial(coding.read, result)
    type_name = "int64" if coding.is_integer_sum else "float64"
    sizes = [plan.length]
    if plan.tally and coding.order and len(set(plan.tally.is_whole)) > 1:
        sizes = plan.tally.sizes.tolist()
    starts = coding.starts_of(sizes) if len(sizes) > 1 else [0]
    entries = [stored(size, type_name, read, at) for size, at in zip(sizes, starts, strict=True)]
    flat = np.concatenate([entry.array for entry in entries]) if sizes[1:] else entries[0].array
    return _result(flat.reshape(shape), name, coding, entries, included=True)


def _result(
    values: Any, name: str, coding: Coding, entries: list[Stored], included: bool
) -> RoundResult:
    plan, bound = coding.plan, coding.error_bound + max(entry.rounding for entry in entries)
    return RoundResult(values, name, plan.nodes, plan.clipped, bound, included, plan.missing)
