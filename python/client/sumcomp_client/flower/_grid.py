"""The ServerApp's side: a grid that sends its training through the air."""

from __future__ import annotations

import secrets
import string
import threading
from collections.abc import Iterable
from typing import Any

import numpy as np
from flwr.app import Array, ArrayRecord, Message, RecordDict
from flwr.serverapp import Grid

from .._common.arguments import check_timeout, real_number, refusal
from . import _control
from ._averaging import Averaging, Exchange, Mean, send_and_wait
from ._control import Run

#: FedAvg of equal float32 arrays moves a value by a few roundings of 6e-8 each. This allows for 64
#: clients, and is far below the 3e-5 to which 16 bits on the air keep a value.
_SAME_WITHIN = 4e-6


class SumCompGrid(Grid):
    """Wraps a ServerApp's grid, so that the clients' updates are averaged over the air.

        strategy.start(grid=SumCompGrid(grid), ...)
        DefaultWorkflow()(SumCompGrid(grid), legacy_context)

    The ClientApp needs sumcomp_mod. The strategy gets the weighted mean in the place of each
    client's arrays, so it must be one that only averages them, such as FedAvg, FedProx or FedAdam.

    weighted_by_key is the metric that weights an update, and must be that of the strategy.
    timeout is the seconds that a round may take on the air, after the clients have trained.
    """

    def __init__(
        self, grid: Grid, *, weighted_by_key: str = "num-examples", timeout: float = 600.0
    ) -> None:
        if not isinstance(grid, Grid) or isinstance(grid, SumCompGrid):
            raise refusal("grid", "the Grid that Flower gives to the ServerApp", grid)
        self._grid, self._weight_key = grid, weighted_by_key
        self._timeout = real_number("timeout", timeout)
        check_timeout(self._timeout)
        # The radio's server takes a name only once, and may outlive many runs.
        self._run_name = "".join(secrets.choice(string.ascii_lowercase) for _ in range(8))
        self._num_rounds, self._training = 0, threading.Lock()
        self._mean: Mean | None = None

    def send_and_receive(
        self, messages: Iterable[Message], *, timeout: float | None = None
    ) -> Iterable[Message]:
        """Sends the messages and returns the replies, with any updates averaged over the air.

        The timeout is for the clients' own work, as it is without the air.
        """
        messages = list(messages)
        trainers = [each.metadata.dst_node_id for each in messages if _control.is_training(each)]
        if not trainers:
            return [reply for _, reply in self._exchange(messages, "", timeout).replies]
        if len(set(trainers)) < len(messages):
            raise ValueError("a round of training takes one message for each client, and no others")
        if not self._training.acquire(blocking=False):
            raise ValueError("the air adds all updates at once, so ask for them in one call")
        try:
            self._num_rounds += 1
            round = f"{self._run_name}-{self._num_rounds}"
            exchange = self._exchange(messages, round, timeout)
            averaging = Averaging(self._grid, round, exchange, self._weight_key, self._timeout)
            self._mean = averaging.run()
            return averaging.replies
        finally:
            self._training.release()

    def _exchange(self, messages: list[Message], round: str, timeout: float | None) -> Exchange:
        prepared = [self._prepared(each, round) for each in messages]
        exchange = send_and_wait(self._grid, prepared, timeout)
        if self._mean:  # a client that has failed may have lost its state
            fine = {client for client, reply in exchange.replies if reply.has_content()}
            self._mean.holders.difference_update(exchange.requests.keys() - fine)
        return exchange

    def _prepared(self, message: Message, round: str) -> Message:
        """Returns the message with a control record, and without a mean that its client has."""
        about, mean, run = message.metadata, self._mean, Run(round)
        records = dict(message.content)
        if mean and about.dst_node_id in mean.holders and _control.may_hold_model(message):
            for key, record in message.content.array_records.items():
                if (changes := _changes_from(mean.arrays, record)) is not None:
                    dtypes = {name: array.numpy().dtype.name for name, array in record.items()}
                    run = Run(round, mean.round, key, dtypes)
                    records[_control.CHANGES_RECORD] = changes
                    del records[key]
                    break
        if not (run.mean_of_round or _control.is_training(message)):
            return message
        content = _control.with_control(RecordDict(records), run)
        return Message(
            content, about.dst_node_id, about.message_type, ttl=about.ttl, group_id=about.group_id
        )

    def push_messages(self, messages: Iterable[Message]) -> Iterable[str]:
        messages = list(messages)
        if any(map(_control.is_training, messages)):
            raise ValueError("the air adds all updates at once, so train with send_and_receive")
        return self._grid.push_messages(messages)

    # The rest is the wrapped grid's.

    def pull_messages(self, message_ids: Iterable[str]) -> Iterable[Message]:
        return self._grid.pull_messages(message_ids)

    def get_node_ids(self) -> Iterable[int]:
        return self._grid.get_node_ids()

    def get_nodes(self) -> Iterable[Any]:
        return self._grid.get_nodes()

    def create_message(self, *arguments: Any, **options: Any) -> Message:
        return self._grid.create_message(*arguments, **options)

    def set_run(self, *arguments: Any, **options: Any) -> None:
        self._grid.set_run(*arguments, **options)

    @property
    def run(self) -> Any:
        return self._grid.run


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
