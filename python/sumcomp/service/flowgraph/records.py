"""How the blocks read a PDU, and how they describe a round in metadata and tags."""

from typing import Any

import numpy as np
import pmt

from ...common.results import RoundResult
from ...common.types import stored
from ...core._arrays import Array

Fields = dict[str, Any]
#: The keys that describe a round. An input's own of these names do not pass to its result, since
#: they would be of an earlier round.
_OWN_KEYS = {"round", "function", "nodes", "error_bound", "clipped", "missing"}
_OWN_KEYS |= {"included", "reading", "readings", "cause"}


def read_message(message: Any) -> tuple[Array, str, Fields]:
    """Returns the floats of a PDU, the type for its result, and its metadata. A vector or a number
    alone will do too."""
    is_pdu = pmt.is_pair(message) and pmt.is_dict(pmt.car(message))
    data = pmt.cdr(message) if pmt.is_pair(message) else message
    items = pmt.dict_items(pmt.car(message)) if is_pdu else pmt.PMT_NIL
    pairs = (pmt.nth(index, items) for index in range(pmt.length(items)))
    metadata = {str(pmt.car(pair)): pmt.cdr(pair) for pair in pairs}
    if pmt.is_f32vector(data):
        return np.array(pmt.f32vector_elements(data), float), "float32", metadata
    if pmt.is_f64vector(data):
        return np.array(pmt.f64vector_elements(data), float), "float64", metadata
    if pmt.is_real(data) or pmt.is_integer(data):
        return np.array([pmt.to_double(data)]), "float32", metadata
    raise ValueError("a message must be a PDU of floats (f32 or f64), and this one is not")


def passed_on(metadata: Fields) -> Fields:
    return {key: value for key, value in metadata.items() if key not in _OWN_KEYS}


def describe_result(result: RoundResult, function: str, type_name: str) -> tuple[Array, Fields]:
    """Returns the result's values in that type if they fit it, and the fields that go with them.
    A private server's values are empty."""
    exact = np.zeros(0) if result.values is None else np.ravel(result.values)
    values = stored(len(exact), type_name, lambda start, stop: exact[start:stop])
    return values.array, as_fields(
        round=round_field(result.round),
        function=function,
        nodes=result.nodes,
        error_bound=result.error_bound + values.rounding,
        clipped=result.clipped,
        missing=result.missing,
    )


def round_field(name: str) -> int | str:
    """Returns a round's name as a number, if it is one."""
    return int(name) if name.isascii() and name.isdecimal() else name


def as_fields(**values: Any) -> Fields:
    """Returns the values as PMTs, but for those that are None."""
    return {key: pmt.to_pmt(value) for key, value in values.items() if value is not None}
