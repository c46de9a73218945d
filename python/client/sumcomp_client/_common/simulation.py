"""What a Simulator and its worker, `sumcomp simulator`, say to each other. wire.py carries it.

    from the Simulator   hello     first of all, with its settings
                         call      its number, and all nodes' updates and weights
    from the worker      welcome   the answer to hello
                         result    the answer to a call
                         failure   the answer to either

A result depends only on the settings and the call, so a new worker can take over at any time.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from . import messages
from .entries import EntryResult, Leaves
from .types import Array
from .wire import Message


class Settings(NamedTuple):
    scheme: str
    snr_db: float
    seed: int
    modulation: str
    bits: int
    dimensions: int
    via: str
    channel: dict[str, Any]  # its options


class Call(NamedTuple):
    number: int
    updates: list[Leaves]
    weights: list[float]


@dataclass(frozen=True)
class SimulatedMean:
    """What a scheme has delivered.

    values        the mean, in the first node's structure
    nodes         whose updates are in it: those that were not silent, and have a weight above 0
    channel_uses  all that it took on the way to the server
    setup_uses    those of them in which the nodes have agreed on scales and weights
    error_bound   the most by which a value differs from the mean of those nodes. It is infinite
                  for a scheme that cannot tell
    """

    values: Any
    nodes: tuple[int, ...]
    channel_uses: int
    setup_uses: int
    error_bound: float


def pack_settings(settings: Settings) -> Message:
    channel = dict(settings.channel)
    if channel.get("gains") is not None:  # JSON has no complex numbers
        channel["gains"] = [[gain.real, gain.imag] for gain in channel["gains"]]
    return Message(messages.HELLO, settings._replace(channel=channel)._asdict())


def unpack_settings(message: Message) -> Settings:
    settings = Settings(**message.fields)
    if settings.channel.get("gains") is not None:
        settings.channel["gains"] = [complex(*parts) for parts in settings.channel["gains"]]
    return settings


def pack_call(call: Call) -> Message:
    arrays: list[Array] = []
    updates = [messages.pack_values(own, arrays) for own in call.updates]
    return Message(messages.CALL, {**call._asdict(), "updates": updates}, arrays)


def unpack_call(message: Message) -> Call:
    call, arrays = Call(**message.fields), iter(message.arrays)
    return call._replace(updates=[messages.unpack_values(own, arrays) for own in call.updates])


def pack_result(mean: SimulatedMean, warnings: list[str]) -> Message:
    """The mean's values are a list of EntryResult, as Leaves.rebuilt() gives them."""
    fields = {**vars(mean), "values": [entry.type_name for entry in mean.values]}
    arrays = [entry.array for entry in mean.values]
    return Message(messages.RESULT, {"mean": fields, "warnings": warnings}, arrays)


def unpack_result(message: Message, first_update: Leaves) -> tuple[SimulatedMean, list[str]]:
    fields = message.fields["mean"]
    values = first_update.rebuilt(list(map(EntryResult, message.arrays, fields["values"])))
    mean = SimulatedMean(**{**fields, "values": values, "nodes": tuple(fields["nodes"])})
    return mean, message.fields["warnings"]
