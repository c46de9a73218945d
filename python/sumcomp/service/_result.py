"""Making a round's result from its sums, for a node and for the server."""

from typing import Any

import numpy as np

from ..common.results import RoundResult
from ..common.types import Stored, is_integer
from ..vectors._values import Values
from ._blob import Blob
from ._coding import Coding


def node_result(
    values: Values, name: str, coding: Coding, result: Blob, included: bool, air_time: float
) -> RoundResult:
    plan, types = coding.plan, [entry.type_name for entry in values.entries]
    if plan.tally:
        types = [plan.tally.type_of(index, own) for index, own in enumerate(types)]
    # A latecomer has had no vote, so without a tally it cannot know which entries were integers.
    has_other_types = not plan.tally and plan.types != values.digests.types
    if (values.from_file or has_other_types) and not coding.is_integer_sum:
        types = ["float64" if is_integer(name) else name for name in types]
    entries = coding.entries(result, [entry.array.size for entry in values.entries], types)
    as_given = values.like(entries, plan.arrangement)
    return _result(as_given, name, coding, entries, included, air_time)


def server_result(shape: tuple[int, ...], name: str, coding: Coding, result: Blob) -> RoundResult:
    """The server knows the entries only from a vote on their ranges, and needs them only then."""
    plan, type_name = coding.plan, "int64" if coding.is_integer_sum else "float64"
    sizes = plan.tally.sizes if plan.tally and any(plan.tally.sizes) else [plan.length]
    entries = coding.entries(result, sizes, [type_name] * len(sizes))
    arrays = [entry.array for entry in entries]
    flat = np.concatenate(arrays) if len(arrays) > 1 else arrays[0]
    return _result(flat.reshape(shape), name, coding, entries, included=True, air_time=0.0)


def _result(
    values: Any, name: str, coding: Coding, entries: list[Stored], included: bool, air_time: float
) -> RoundResult:
    plan, bound = coding.plan, coding.error_bound + max(entry.rounding for entry in entries)
    return RoundResult(
        values, name, plan.nodes, plan.clipped, bound, included, plan.missing, air_time
    )
