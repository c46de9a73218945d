"""Leaving a model out of a message to a client that has it already, as the last mean."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, Context, RecordDict

from . import _state

_REFERENCE, _CHANGES = "sumcomp.model", "sumcomp.changes"  # the records that stand for it
#: FedAvg of equal float32 arrays moves a value by a few roundings of 6e-8 each. This allows for 64
#: clients, and is far below the 3e-5 to which 16 bits on the air keep a value.
_SAME_WITHIN = 4e-6


class Mean(NamedTuple):
    round: str
    arrays: ArrayRecord
    radios: list[int]  # that took part
    holders: set[int]  # the Flower nodes that have it in their state


def record_with(names: Collection[str], records: Iterable[ArrayRecord]) -> ArrayRecord:
    """Returns a copy of the record that has most of these arrays, which is the model among a
    message's records. It shares their bytes."""
    best = max(
        records, key=lambda record: sum(name in record for name in names), default=ArrayRecord()
    )
    return ArrayRecord({name: best[name] for name in names if name in best})


def pack_model(content: RecordDict, mean: Mean | None, client: int) -> RecordDict:
    """Returns the content for a client, without those of the mean's arrays that the client has.

    Any other client gets those same arrays too, and not the strategy's rounded copies of them. A
    frozen layer is then the same on all clients, and need not go over the air.
    """
    for key, record in content.array_records.items():
        if mean is None or (changes := _changes_from(mean.arrays, record)) is None:
            continue
        dtypes = {name: array.numpy().dtype.name for name, array in record.items()}
        if client not in mean.holders:
            return RecordDict({**content, key: _model_of(mean.arrays, changes, dtypes)})
        reference = ConfigRecord({"round": mean.round, "key": key, "dtypes": json.dumps(dtypes)})
        others = {name: own for name, own in content.items() if name != key}
        return RecordDict({**others, _REFERENCE: reference, _CHANGES: changes})
    return content


def unpack_model(content: RecordDict, context: Context) -> None:
    """Puts back a model that pack_model() has left out."""
    if reference := content.pop(_REFERENCE, None):
        mean, _ = _state.kept(context, _state.MEAN, reference["round"])
        dtypes = json.loads(reference["dtypes"])
        content[reference["key"]] = _model_of(mean, content.pop(_CHANGES), dtypes)


def _model_of(mean: ArrayRecord, changes: ArrayRecord, dtypes: dict[str, str]) -> ArrayRecord:
    """Returns the record that the strategy has made of the mean, in its order and its types."""
    arrays = {
        name: changes[name] if name in changes else Array(mean[name].numpy().astype(dtype))
        for name, dtype in dtypes.items()
    }
    return ArrayRecord(arrays)


def _changes_from(mean: ArrayRecord, record: ArrayRecord) -> ArrayRecord | None:
    """Returns the record's arrays that are not the mean's, or None if it has none of the mean's.

    A strategy may change only a few. The FedAvg of the older API sets integer counters to 0.
    """
    if set(record) != set(mean):
        return None
    changed = {k: array for k, array in record.items() if not _is_same(array, mean[k])}
    return ArrayRecord(changed) if len(changed) < len(record) else None


def _is_same(array: Array, mean: Array) -> bool:
    given, own = array.numpy(), mean.numpy()
    return given.shape == own.shape and np.allclose(given, own, _SAME_WITHIN, atol=0)
