"""What a client and `sumcomp node` say to each other. wire.py carries it.

    from the client   hello     first of all, with its process id
                      call      one allreduce, with a number that is new on this connection
                      cancel    with the number of a call, and whether an interrupt lost its values
    from the node     welcome   the answer to hello, with the round of any other client's open call
                      waiting   what the first open call waits for, and a sign of life
                      result    with the number of its call
                      failure   the same; without a number, the node then closes the connection

A cancelled call may still get a result or a failure, if that was already on its way. It counts as
failed all the same.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .arguments import ArgumentError, round_name
from .entries import Entry, EntryResult, Leaves
from .labels import Axis, Labels
from .parts import PartOfStep, ResultWithRemainders
from .results import MismatchError, RoundMissedError, RoundResult
from .types import Array, type_of
from .wire import Message

HELLO, CALL, CANCEL = "hello", "call", "cancel"
WELCOME, WAITING, RESULT, FAILURE = "welcome", "waiting", "result", "failure"
SIGN_OF_LIFE_EVERY = 0.25  # seconds
_FIELDS_SINCE_1_3 = "smallest_group", "zeroed"  # of a result

#: An error travels as the first of these of which it is an instance.
_ERRORS: list[type[Exception]] = [
    *(RoundMissedError, MismatchError, ArgumentError, TimeoutError, ConnectionError),
    *(ValueError, OSError, MemoryError),
]


class CallArguments(NamedTuple):
    """The arguments of allreduce, which the client checks in this order.

    A call that the client has refused is sent too, since it takes a step like any other. Its
    arguments from the bad one on are None.
    """

    round: str | None = None
    values: Leaves | None = None
    weight: float | None = None
    timeout: float | None = None
    # Without these two, the server's hold.
    function: str | None = None
    bits: int | None = None
    number: int = 0
    is_async: bool = False
    #: A part always has its ranges found, and takes no bits from the server.
    part: PartOfStep | None = None
    #: Whether a mean of integers comes back as float64, and is not rounded.
    keeps_fractions: bool = False

    @property
    def is_refused(self) -> bool:
        """Whether the client has refused the call. The weight tells, since it and the timeout are
        checked last, and together."""
        return self.weight is None


def pack_call(call: CallArguments) -> Message:
    arrays: list[Array] = []
    fields = {**call._asdict(), "values": call.values and pack_values(call.values, arrays)}
    for name in "bits", "part", "keeps_fractions":
        if fields[name] is getattr(CallArguments(), name):
            del fields[name]  # a node of 1.2 fails on a field that it does not know
    return Message(CALL, fields, arrays)


def pack_values(values: Leaves, arrays: list[Array]) -> Any:
    """Describes the values, and appends their numbers and any masks to `arrays`."""
    leaves = [_pack_leaf(leaf, arrays) for leaf in values.leaves]
    return {"leaves": leaves, "is_one_entry": values.is_one_entry}


def _pack_leaf(leaf: Entry | str, arrays: list[Array]) -> Any:
    if isinstance(leaf, str):
        return leaf
    is_masked = bool(np.ma.is_masked(leaf.array))
    arrays += [np.asarray(leaf.array), *([np.ma.getmaskarray(leaf.array)] if is_masked else [])]
    labels = leaf.labels and [leaf.labels.axes, leaf.labels.sorts_axes]
    return [leaf.path, leaf.type_name, is_masked, labels]


def unpack_call(message: Message) -> CallArguments:
    call = CallArguments(**message.fields)
    packed = message.fields["values"]
    call = call._replace(number=int(call.number), part=call.part and _unpack_part(*call.part))
    if packed is None:
        return call
    return call._replace(values=unpack_values(packed, iter(message.arrays)))


def unpack_values(packed: Any, arrays: Iterator[Array]) -> Leaves:
    leaves = [_unpack_leaf(leaf, arrays) for leaf in packed["leaves"]]
    return Leaves(leaves, bool(packed["is_one_entry"]))


def _unpack_part(number: Any, step_name: Any) -> PartOfStep:
    if number not in range(1, 10):
        raise ValueError("the number of its part is not from 1 to 9")
    return PartOfStep(int(number), round_name(step_name) if number > 1 else "")


def _unpack_leaf(packed: Any, arrays: Iterator[Array]) -> Entry | str:
    if isinstance(packed, str):
        return packed
    path, type_name, is_masked, labels = packed
    array = _next_array(arrays)
    if type_name not in (type_of(array), "bfloat16"):
        raise ValueError(f"{path} is not of type {type_name}")
    if is_masked:
        if (mask := _next_array(arrays)).shape != array.shape:
            raise ValueError(f"the mask of {path} has another shape")
        array = np.ma.masked_array(array, mask)
    return Entry(str(path), array, type_name, _unpack_labels(array, *labels) if labels else None)


def _next_array(arrays: Iterator[Array]) -> Array:
    if (array := next(arrays, None)) is None:
        raise ValueError("it has too few arrays")
    return array


def _unpack_labels(array: Array, packed_axes: Any, sorts_axes: Any) -> Labels:
    axes = [Axis(str(name), None if own is None else [*map(str, own)]) for name, own in packed_axes]
    sizes_fit = (a.labels is None or len(a.labels) == n for a, n in zip(axes, array.shape))
    if len(axes) != array.ndim or not all(sizes_fit):
        raise ValueError("its labels do not fit their array")
    return Labels(axes, bool(sorts_axes))


def pack_cancel(call: int, are_values_lost: bool = False) -> Message:
    return Message(CANCEL, {"call": call, "are_values_lost": are_values_lost})


def pack_result(call: int, result: RoundResult) -> Message:
    """Returns the message with a call's result. The result's values are a list of EntryResult, as
    Leaves.rebuilt() gives them."""
    fields = {**vars(result), "values": [entry.type_name for entry in result.values]}
    # A client of 1.2 may run beside a later node, and fails on a field that it does not know.
    later = {name: fields.pop(name) for name in _FIELDS_SINCE_1_3}
    arrays = [entry.array for entry in (*result.values, *fields.pop("remainders", ()))]
    return Message(RESULT, {"call": call, "result": fields, **later}, arrays)


def unpack_result(message: Message, values: Leaves) -> RoundResult:
    """Returns the result in the structure of the call's values."""
    later = {name: message.fields[name] for name in _FIELDS_SINCE_1_3 if name in message.fields}
    result = RoundResult(**message.fields["result"], **later)
    entries = list(map(EntryResult, message.arrays, result.values))
    if [each.array.shape for each in entries] != [each.array.shape for each in values.entries]:
        raise ValueError("the node has sent a result of other shapes than the call's")
    result = dataclasses.replace(
        result,
        values=values.rebuilt(entries),
        nodes=tuple(result.nodes),
        zeroed=tuple(result.zeroed),
    )
    if remainders := message.arrays[len(entries) :]:
        as_given = values.rebuilt([EntryResult(each, type_of(each)) for each in remainders])
        return ResultWithRemainders(**vars(result), remainders=as_given)
    return result


def pack_failure(call: int | None, error: BaseException) -> Message:
    kind = next((kind for kind in _ERRORS if isinstance(error, kind)), RuntimeError)
    text = f"the node has failed with {error!r}" if kind is RuntimeError else str(error)
    current_round = error.current_round if isinstance(error, RoundMissedError) else None
    fields = {"call": call, "type": kind.__name__, "text": text, "current_round": current_round}
    return Message(FAILURE, fields)


def unpack_failure(message: Message) -> Exception:
    fields = message.fields
    kind = next((kind for kind in _ERRORS if kind.__name__ == fields["type"]), RuntimeError)
    error = kind(fields["text"])
    if isinstance(error, RoundMissedError):
        error.current_round = fields["current_round"]
    return error
