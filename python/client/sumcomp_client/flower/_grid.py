"""The ServerApp's side: a grid that sends its training through the air."""

from __future__ import annotations

import secrets
import string
import threading
from collections.abc import Iterable
from typing import Any

from flwr.app import ArrayRecord, Message
from flwr.serverapp import Grid

from .._common.arguments import check_timeout, real_number, refusal
from .._compression import USUAL_BITS, Compression
from . import _control
from ._averaging import Averaging, Options
from ._control import Run
from ._exchange import Exchange, send_and_wait
from ._model import Mean, pack_model
from ._strategies import check_strategies, strategies_in_use, weight_key_of


class SumCompGrid(Grid):
    """Wraps a ServerApp's grid, so that the clients' updates are averaged over the air.

        strategy.start(grid=SumCompGrid(grid), ...)
        DefaultWorkflow()(SumCompGrid(grid), legacy_context)

    The ClientApp needs sumcomp_mod. The strategy gets the weighted mean in the place of each
    client's arrays, so it must be one that only averages them, such as FedAvg, FedProx or FedAdam.

    Flower's own strategies that need single updates are refused, such as FedMedian, Krum, and those
    that clip on the server.

    weighted_by_key is the metric that weights an update, unless the strategy has its own.
    timeout is the seconds that a round may take on the air, after the clients have trained.
    With bits or a rank, the clients send only their changes, as a ModelAverager does.

    Flower does not say which arrays are buffers, so large ones are compressed too, and compression
    cannot be used with clipping. Clipping on the server is refused because its noise would be too
    small for its privacy figure. Integer and complex arrays get what FedAvg gives.

    Flower's network still carries the first model, the metrics, and one copy of each mean, and the
    ServerApp needs no radio. A deployed round has a second exchange of messages, for which a
    SuperNode may take 3 s to look, and starts the ClientApp again.

    A client that fails or is not sampled takes part with weight 0. For one that is gone altogether,
    give `sumcomp serve` --timeout and --min-nodes, or the round fails after 600 s.
    """

    def __init__(
        self,
        grid: Grid,
        *,
        weighted_by_key: str = "num-examples",
        timeout: float = 600.0,
        bits: int | None = None,
        rank: int | None = None,
    ) -> None:
        if not isinstance(grid, Grid) or isinstance(grid, SumCompGrid):
            raise refusal("grid", "the Grid that Flower gives to the ServerApp", grid)
        check_timeout(timeout := real_number("timeout", timeout))
        compression = None
        if (bits, rank) != (None, None):
            compression = Compression.checked(USUAL_BITS if bits is None else bits, rank)
        self._grid, self._options = grid, Options(weighted_by_key, timeout, compression)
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
        strategies, options = strategies_in_use(), self._options
        check_strategies(strategies, is_compressed=options.compression is not None)
        options = options._replace(weight_key=weight_key_of(strategies) or options.weight_key)
        if len(set(trainers)) < len(messages):
            raise ValueError("a round of training takes one message for each client, and no others")
        if not self._training.acquire(blocking=False):
            raise ValueError("the air adds all updates at once, so ask for them in one call")
        try:
            self._num_rounds += 1
            # Flower may empty a record as it sends it.
            models = [
                ArrayRecord(dict(each)) for each in messages[0].content.array_records.values()
            ]
            round = f"{self._run_name}-{self._num_rounds}"
            exchange = self._exchange(messages, round, timeout)
            averaging = Averaging(self._grid, round, exchange, models, options, self._mean)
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
        about, content = message.metadata, message.content
        if _control.may_hold_model(message):
            content = pack_model(content, self._mean, about.dst_node_id)
        if _control.is_training(message):
            run = Run(round, keeps_start=self._options.compression is not None)
            content = _control.with_control(content, run)
        if content is message.content:
            return message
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
