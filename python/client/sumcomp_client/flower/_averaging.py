"""The server's side of one round on the air: from the clients' replies to replies with the mean."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from flwr.app import ArrayRecord, Error, Message, RecordDict
from flwr.common.constant import ErrorCode
from flwr.serverapp import Grid

from .._compression import Compression
from . import _control
from ._control import Average, Averaged, Fetch, Trained
from ._exchange import Exchange, send_and_wait
from ._model import Mean, pack_model, record_with

#: Seconds for Flower to start a ClientApp and to carry its reply, on top of the time on the air.
_FLOWER_DELAY = 120.0
_logger = logging.getLogger("flwr")  # so that the lines show in the run's log


class Options(NamedTuple):
    """Those of the SumCompGrid."""

    weight_key: str
    timeout: float
    compression: Compression | None


class _Update(NamedTuple):
    """A client's reply, whose arrays have stayed with the client."""

    reply: Message
    trained: Trained
    weight: float

    @property
    def shapes(self) -> frozenset[tuple[str, tuple[int, ...]]]:
        return frozenset((name, tuple(shape)) for name, (_, shape) in self.trained.layout.items())


class _Answer(NamedTuple):
    radios: list[int]
    arrays: ArrayRecord | None


class Averaging:
    """Has the clients average their updates over the air, and makes the strategy's replies.

    Flower and sumcomp both speak of nodes. Here Flower's are clients, and sumcomp's are radios.
    """

    def __init__(
        self,
        grid: Grid,
        round: str,
        training: Exchange,
        models: list[ArrayRecord],
        options: Options,
        last_mean: Mean | None,
    ) -> None:
        """`models` are the array records of a request for training."""
        self._grid, self._round, self._requests = grid, round, training.requests
        self._weight_key, self._timeout, self._compression = options
        self._models, self._last_mean = models, last_mean
        self._still_training = training.requests.keys() - dict(training.replies).keys()
        self._updates: dict[int, _Update] = {}
        self._errors: dict[int, str] = {}  # of the exchanges after the training
        #: For the strategy: the replies of the clients that are done with, well or not.
        self.replies: list[Message] = []
        for client, reply in training.replies:
            self._take_reply(client, reply)

    def _take_reply(self, client: int, reply: Message) -> None:
        trained = _control.take_control(reply)
        if reply.has_error() or (isinstance(trained, Trained) and not trained.layout):
            self.replies.append(reply)
        elif not isinstance(trained, Trained):
            self._fail(client, "its ClientApp lacks sumcomp_client.flower.sumcomp_mod")
        elif (weight := self._weight_in(reply.content)) is None:
            self._fail(client, f"its reply has no metric {self._weight_key!r} of 0 or more")
        else:
            self._updates[client] = _Update(reply, trained, weight)

    def _weight_in(self, content: RecordDict) -> float | None:
        """Returns the reply's weight, or None if it has no usable one.

        A Client of the older API has a record of its own for the number of examples.
        """
        for key, record in content.metric_records.items():
            weight = record.get(
                "num_examples" if key == "fitres.num_examples" else self._weight_key
            )
            if isinstance(weight, (int, float)) and 0 <= weight < float("inf"):
                return weight
        return None

    def _fail(self, client: int, cause: str) -> None:
        """Leaves out a client's update. The strategy gets a failure, as for a client that has
        raised an exception."""
        self._updates.pop(client, None)
        _logger.warning("sumcomp: the update of client %d is left out: %s", client, cause)
        error = Error(ErrorCode.MOD_FAILED_PRECONDITION, f"sumcomp: {cause}")
        self.replies.append(Message(error, reply_to=self._requests[client]))

    def run(self) -> Mean | None:
        """Averages the updates, and completes `replies`. Returns None if there is no mean."""
        self._drop_other_shapes()
        mean = self._average() if self._updates else None
        for client, (reply, trained, _) in list(self._updates.items()):
            # The radios decide, since a client may fail after its update has been added.
            if mean and trained.radio in mean.radios:
                reply.content[trained.record] = ArrayRecord(dict(mean.arrays))
                self.replies.append(reply)
            else:
                late = "the round on the air closed without it" if mean else "it gave no mean"
                self._fail(client, self._errors.get(client, late))
        return mean

    def _drop_other_shapes(self) -> None:
        counts = Counter(update.shapes for update in self._updates.values())
        for usual, _ in counts.most_common(1):
            for client, update in list(self._updates.items()):
                if differing := sorted(name for name, _ in update.shapes ^ usual):
                    self._fail(client, f"its array {differing[0]!r} differs from the others'")

    def _average(self) -> Mean | None:
        first, *_ = self._updates
        radios = sorted(update.trained.radio for update in self._updates.values())
        if len(set(radios)) < len(radios):
            raise ValueError(f"the clients have the nodes {radios}; give each its own sumcomp-node")
        # The radio's server waits for all its nodes, so clients without an update take part too.
        # One that has not replied is still at work, and would hold up the exchange.
        clients = {*self._grid.get_node_ids(), *self._updates} - self._still_training
        layout = self._updates[first].trained.layout
        weights = {client: update.weight for client, update in self._updates.items()}
        contents = {}
        for client in clients:
            own = Average(
                round=self._round,
                weight=weights.get(client),
                layout=layout,
                sending_radios=radios,
                timeout=self._timeout,
                returns_mean=client == first,
                compression=self._compression,
            )
            model = RecordDict() if client in weights else self._model_for_listener(client, layout)
            contents[client] = _control.with_control(model, own)
        answers = self._ask(contents)
        for client in sorted((k for k in answers if answers[k].radios), key=lambda k: k != first):
            answer = answers[client]
            if answer.arrays is None:
                answer = self._ask(
                    {client: _control.with_control(RecordDict(), Fetch(self._round))}
                ).get(client, answer)
            if answer.arrays is not None:
                holders = {k for k, each in answers.items() if each.radios == answer.radios}
                return Mean(self._round, answer.arrays, answer.radios, holders)
        return None

    def _model_for_listener(self, listener: int, names: Collection[str]) -> RecordDict:
        """Returns the model that a client without an update needs. Without it, frozen layers would
        differ there, and have to travel. The last mean has those too, but changes need just the
        model from which the others have started."""
        if self._last_mean and listener in self._last_mean.holders and not self._compression:
            return RecordDict()
        start = record_with(names, self._models)
        return pack_model(RecordDict({_control.START_RECORD: start}), self._last_mean, listener)

    def _ask(self, contents: dict[int, RecordDict]) -> dict[int, _Answer]:
        """Sends each client its content, and returns the answers. The messages have the type of the
        training's, so that they reach the same mods."""
        like = next(iter(self._requests.values())).metadata
        messages = [
            Message(content, client, like.message_type, group_id=like.group_id)
            for client, content in contents.items()
        ]
        answers = {}
        exchange = send_and_wait(self._grid, messages, self._timeout + _FLOWER_DELAY)
        for client, reply in exchange.replies:
            averaged = _control.take_control(reply)
            if isinstance(averaged, Averaged):
                answers[client] = _Answer(averaged.radios, reply.content.get(_control.MEAN_RECORD))
            elif reply.has_error():
                self._errors[client] = str(reply.error.reason)
        return answers
