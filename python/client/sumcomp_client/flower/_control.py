"""What the grid and the mod tell each other, in one ConfigRecord of Flower's messages."""

from __future__ import annotations

import json
from typing import NamedTuple, Union

from flwr.app import ConfigRecord, Message, MessageType, RecordDict

_RECORD = "sumcomp"
MEAN_RECORD = "sumcomp.mean"  # of a reply that carries the mean
START_RECORD = "sumcomp.start"  # of an Average to a listener: the model that the others were sent


class Run(NamedTuple):
    """Tells the mod to have the app train on the rest of the message."""

    round: str  # for which to keep the update
    keeps_start: bool  # whether to keep the model that it was sent too, for a compressed mean


class Average(NamedTuple):
    round: str
    weight: float | None  # None for a client that has no update, and only listens
    layout: dict[str, tuple[str, list[int]]]  # the dtype and the shape of each array
    sending_radios: list[int]
    timeout: float
    returns_mean: bool
    compression: tuple[int, int | None] | None  # the bits and the rank


class Fetch(NamedTuple):
    round: str


class Trained(NamedTuple):
    """The answer to a Run of training. Without a layout, the app has given no update."""

    radio: int  # the index of the client's `sumcomp node`
    record: str = ""
    layout: dict[str, tuple[str, list[int]]] = {}  # noqa: RUF012


class Averaged(NamedTuple):
    """The answer to Average and to Fetch."""

    radios: list[int]  # that took part; none if this client has no usable mean


Control = Union[Run, Average, Fetch, Trained, Averaged]
_KINDS = {kind.__name__: kind for kind in (Run, Average, Fetch, Trained, Averaged)}


def with_control(content: RecordDict, control: Control) -> RecordDict:
    record = ConfigRecord({"kind": type(control).__name__, "fields": json.dumps(control._asdict())})
    return RecordDict({**content, _RECORD: record})


def take_control(message: Message) -> Control | None:
    """Takes the record out of the message, so that neither an app nor a strategy sees it."""
    if not message.has_content() or _RECORD not in message.content:
        return None
    record = message.content.pop(_RECORD)
    try:
        control: Control = _KINDS[record["kind"]](**json.loads(record["fields"]))
    except (KeyError, TypeError):
        raise ValueError("the ServerApp and a client have different sumcomp-clients") from None
    return control


def _category(message: Message) -> str:
    """Returns a message's type without any action, such as the one in "train.finetune"."""
    return str(message.metadata.message_type.partition(".")[0])


def is_training(message: Message) -> bool:
    return _category(message) == MessageType.TRAIN


def may_hold_model(message: Message) -> bool:
    return _category(message) in (MessageType.TRAIN, MessageType.EVALUATE)
