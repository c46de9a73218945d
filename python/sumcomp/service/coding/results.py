"""Making a round's result from its sums, for a node and for the server."""

from typing import Any, NamedTuple

import numpy as np

from ...common.results import RoundResult
from ...common.types import Stored, is_integer
from ...vectors._transfer import WordReader
from ...vectors._values import Values
from .blob import Blob
from .coding import Coding


class Sums(NamedTuple):
    """What the nodes of a round have added up, with no mask on it."""

    coding: Coding
    read: WordReader
    clipped: int
    smallest_group: int


def node_result(
    values: Values, name: str, sums: Sums, included: bool, air_time: float
) -> RoundResult:
    coding = sums.coding
    plan, types = coding.plan, [entry.type_name for entry in values.entries]
    if plan.tally:
        types = [plan.tally.type_of(index, own) for index, own in enumerate(types)]
    # A latecomer has had no vote, so without a tally it cannot know which entries were integers.
    has_other_types = not plan.tally and plan.types != values.digests.types
    if (values.from_file or has_other_types) and not coding.is_integer_sum:
        types = ["float64" if is_integer(name) else name for name in types]
    entries = coding.entries(sums.read, [entry.array.size for entry in values.entries], types)
    as_given = values.like(entries, plan.arrangement)
    return _result(as_given, name, sums, entries, included, air_time)


def server_result(shape: tuple[int, ...], name: str, coding: Coding, result: Blob) -> RoundResult:
    """Makes the result for the server's own user. The server knows the entries only from a vote on
    their ranges, and needs them only then."""
    plan, section = coding.plan, coding.first_section(result)
    if coding.is_private:  # it knows neither the values nor how many were clipped
        return RoundResult(
            None,
            name,
            plan.nodes,
            0,
            coding.error_bound,
            missing=plan.missing,
            smallest_group=section.smallest_group,
        )
    sums = Sums(coding, section.sum_reader(mask=None), plan.clipped, section.smallest_group)
    return array_result(shape, name, sums, included=True)


def array_result(shape: tuple[int, ...], name: str, sums: Sums, included: bool) -> RoundResult:
    """Makes a result of one array, for a host that need not have given any values."""
    coding, plan = sums.coding, sums.coding.plan
    type_name = "int64" if coding.is_integer_sum else "float64"
    sizes = plan.tally.sizes if plan.tally and any(plan.tally.sizes) else [plan.length]
    entries = coding.entries(sums.read, sizes, [type_name] * len(sizes))
    arrays = [entry.array for entry in entries]
    flat = np.concatenate(arrays) if len(arrays) > 1 else arrays[0]
    return _result(flat.reshape(shape), name, sums, entries, included, air_time=0.0)


def _result(
    values: Any, name: str, sums: Sums, entries: list[Stored], included: bool, air_time: float
) -> RoundResult:
    plan = sums.coding.plan
    bound = sums.coding.error_bound + max(entry.rounding for entry in entries)
    return RoundResult(
        values,
        name,
        plan.nodes,
        sums.clipped,
        bound,
        included,
        plan.missing,
        air_time,
        sums.smallest_group,
    )
