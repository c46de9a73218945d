"""Making a round's result from its sums, for a node and for the server."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...common.parts import ResultWithRemainders, split_name
from ...common.results import RoundMissedError, RoundResult
from ...common.types import Stored, is_integer, stored
from ...core._arrays import Array
from ...vectors._masks import Mask
from ...vectors._scales import LINEAR_FUNCTIONS
from ...vectors._values import Values, Vector
from ...vectors._votes import Tally
from ...vectors._zeroed import is_zeroed
from ..messages.job import Precision
from .blob import Blob
from .coding import Coding
from .refinement import Refinement


class Sums(NamedTuple):
    """What the nodes of a round have added up."""

    coding: Coding
    result: Blob
    mask: Mask | None  # that is on the sums of a private round
    clipped: int

    def refinement(self) -> Refinement:
        return Refinement(self.coding, self.result, self.mask)

    def read(self) -> Refinement:
        """Reads all sections of a final result."""
        refinement = self.refinement()
        refinement.read_to(self.result.size)
        return refinement


class OwnValues(NamedTuple):
    """What a node has given, in the arrangement of a round's plan."""

    values: Values
    arrays: Sequence[Array]
    digests: Array
    weight: float


def node_result(
    own: OwnValues, name: str, sums: Sums, included: bool, air_time: float
) -> RoundResult:
    """Makes a node's result. Raises RoundMissedError for a latecomer that lacks an entry which has
    not travelled."""
    values = own.values
    coding = sums.coding
    plan, types = coding.plan, [entry.type_name for entry in values.entries]
    if plan.tally:
        types = [plan.tally.type_of(index, own) for index, own in enumerate(types)]
    # A latecomer has had no vote, so without a tally it cannot know which entries were integers.
    has_other_types = not plan.tally and plan.types != values.digests.types
    if (values.keeps_fractions or has_other_types) and not coding.is_integer_sum:
        types = ["float64" if is_integer(name) else name for name in types]
    is_held = _held_entries(own, name, plan.tally)
    sizes = [array.size for array in own.arrays]
    refined = sums.read()
    by_index = coding.entries(refined.results, sizes, types, np.flatnonzero(~is_held))
    for index in np.flatnonzero(is_held).tolist():
        by_index[index] = _sum_of_copies(own.arrays[index], plan.num_terms, types[index])
    entries = [by_index[index] for index in range(len(sizes))]
    as_given = values.like(entries, plan.arrangement)
    result = _result(as_given, name, sums, entries, refined.smallest_group, included, air_time)
    if plan.precision is Precision.FED_BACK:
        read = functools.partial(coding.remainders, coding.vector_of(own.arrays), own.weight)
        remainders = coding.entries(read, sizes, types, np.arange(len(sizes)))
        as_given = values.like(list(remainders.values()), plan.arrangement)
        return ResultWithRemainders(**vars(result), remainders=as_given)
    if plan.precision is Precision.DEFAULT or not (included and own.weight):
        return result
    return dataclasses.replace(result, zeroed=_zeroed_entries(own, entries, coding))


def _zeroed_entries(own: OwnValues, results: Sequence[Stored], coding: Coding) -> tuple[str, ...]:
    if coding.plan.function not in LINEAR_FUNCTIONS:
        return ()
    resolution = 2 * coding.error_bound
    return tuple(
        entry.path
        for entry, array, result in zip(own.values.entries, own.arrays, results, strict=True)
        if not is_integer(result.type_name) and is_zeroed(array, result.array, resolution)
    )


def _held_entries(own: OwnValues, name: str, tally: Tally | None) -> Array:
    """Returns, for each entry, whether this node's own is the one that all nodes have had."""
    if tally is None:
        return np.zeros(len(own.arrays), bool)
    is_held = tally.has_equal_entries(own.digests)
    if len(lacking := np.flatnonzero(~(is_held | tally.travels))):
        missed = RoundMissedError(
            f"round {name} had closed without this node, and {own.values.entries[lacking[0]].path} "
            "has not travelled, since it was equal on all the others; go on with the next step"
        )
        missed.current_round, _ = split_name(name)
        raise missed
    return is_held


def _sum_of_copies(array: Array, copies: int, type_name: str) -> Stored:
    """Returns the result for an entry that is equal on all nodes, from the node's own array."""
    if copies == 1 and type_name == array.dtype.name and not np.ma.is_masked(array):
        return Stored(np.array(array).reshape(-1), type_name, rounding=0.0)
    vector, is_whole = Vector([array]), array.dtype.kind != "f"

    def read(start: int, stop: int) -> Array:
        with np.errstate(over="ignore"):
            return vector.read(start, stop, exactly=is_whole) * copies

    return stored(array.size, type_name, read)


def server_result(
    shape: tuple[int, ...], name: str, sums: Sums, smallest_group: int
) -> RoundResult:
    """Makes the result for the server's own user. The server knows the entries only from a vote on
    their ranges, and needs them only then."""
    if sums.coding.is_private:  # it knows neither the values nor how many were clipped
        return _result(None, name, sums._replace(clipped=0), [], smallest_group, True, air_time=0.0)
    return array_result(shape, name, sums, included=True)


def array_result(shape: tuple[int, ...], name: str, sums: Sums, included: bool) -> RoundResult:
    """Makes a result of one array, for a host that need not have given any values."""
    coding, plan = sums.coding, sums.coding.plan
    sizes, travels = np.array([plan.length]), np.array([True])
    if plan.tally and not coding.has_given_range:
        sizes, travels = plan.tally.sizes, plan.tally.travels
    types = ["int64" if coding.is_integer_sum and travels.all() else "float64"] * len(sizes)
    refined = sums.read()
    by_index = coding.entries(refined.results, sizes.tolist(), types, np.flatnonzero(travels))
    entries = list(by_index.values())
    arrays = [
        by_index[index].array if index in by_index else np.broadcast_to(np.nan, size)
        for index, size in enumerate(sizes.tolist())
    ]
    flat = np.concatenate(arrays) if len(arrays) > 1 else arrays[0]
    return _result(
        flat.reshape(shape), name, sums, entries, refined.smallest_group, included, air_time=0.0
    )


def _result(
    values: Any,
    name: str,
    sums: Sums,
    entries: list[Stored],
    smallest_group: int,
    included: bool,
    air_time: float,
) -> RoundResult:
    plan = sums.coding.plan
    bound = sums.coding.error_bound + max((entry.rounding for entry in entries), default=0.0)
    return RoundResult(
        values,
        name,
        plan.nodes,
        sums.clipped,
        bound,
        included,
        plan.missing,
        air_time,
        smallest_group,
    )
