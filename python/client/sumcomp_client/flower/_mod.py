"""The clients' side, which trains, and then averages over the air when it is told to."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from flwr.app import ArrayRecord, ConfigRecord, Context, Message, RecordDict

from .._averaging_step import Arrays, AveragingStep
from .._common.results import RoundResult
from .._common.types import Array
from .._compression import Compression, Update, compressed_mean, digest_of, take_survey
from .._node import connect
from . import _control, _state
from ._control import Average, Averaged, Fetch, Run, Trained
from ._model import record_with, unpack_model

CallNext = Callable[[Message, Context], Message]


def sumcomp_mod(message: Message, context: Context, call_next: CallNext) -> Message:
    """Sends a ClientApp's updates over the air. Its ServerApp needs a SumCompGrid.

        app = ClientApp(mods=[sumcomp_mod])

    Give it to the app and not to one function, and put it before any other mod. It connects to the
    `sumcomp node` whose index is `sumcomp-node` in the node's config, or else `partition-id`.
    """
    control = _control.take_control(message)
    if message.has_content():
        unpack_model(message.content, context)
    if isinstance(control, Average):
        return _average(control, message, context)
    if isinstance(control, Fetch):
        return _reply_on_mean(control.round, message, context, with_mean=True)
    if not _control.is_training(message):
        return call_next(message, context)
    if not isinstance(control, Run):
        raise ValueError(
            "sumcomp_mod needs its server side: wrap the ServerApp's grid in "
            "sumcomp_client.flower.SumCompGrid"
        )
    return _train(control, message, context, call_next)


def _radio_of(context: Context) -> int:
    radio = context.node_config.get("sumcomp-node", context.node_config.get("partition-id"))
    if not str(radio).isdecimal():
        raise ValueError(
            f"the index of this client's `sumcomp node` is {radio!r}; "
            "start flower-supernode with --node-config sumcomp-node=INDEX"
        )
    return int(radio)


def _train(run: Run, message: Message, context: Context, call_next: CallNext) -> Message:
    trained = Trained(_radio_of(context))
    connect(trained.radio).close()  # so that a missing node shows before the work
    # The app may empty the message's records.
    models = [ArrayRecord(dict(each)) for each in message.content.array_records.values()]
    reply = call_next(message, context)
    if not reply.has_content():
        return reply
    if key := _key_of_update(reply.content):
        update = reply.content.pop(key)
        arrays = _state.as_arrays(update)
        layout = {name: (array.dtype.name, list(array.shape)) for name, array in arrays.items()}
        trained = trained._replace(record=key, layout=layout)
        start = record_with(layout, models if run.keeps_start else ())
        for state_key, record in (_state.UPDATE, update), (_state.START, start):
            _state.keep(context, state_key, record, ConfigRecord({"round": run.round}))
    reply.content = _control.with_control(reply.content, trained)
    return reply


def _key_of_update(content: RecordDict) -> str | None:
    """Returns the key of the reply's arrays, or None if it has no update."""
    # A Client of the older API reports a failure by the status in its reply.
    if content.config_records.get("fitres.status", {}).get("code"):
        return None
    records = content.array_records
    keys = [key for key in records if any(array.data for array in records[key].values())]
    if len(keys) > 1:
        raise ValueError(f"sumcomp_mod averages one ArrayRecord, and the reply has {keys}")
    return keys[0] if keys else None


def _average(average: Average, message: Message, context: Context) -> Message:
    radio = _radio_of(context)
    if average.weight is not None:
        values = _state.as_arrays(_state.kept(context, _state.UPDATE, average.round)[0])
        start = _state.as_arrays(_state.kept(context, _state.START, average.round)[0])
    elif radio in average.sending_radios:
        raise ValueError(f"another client has node {radio}; give each its own sumcomp-node")
    else:
        last_mean = context.state.get(_state.MEAN, {})
        start = _state.as_arrays(message.content.get(_control.START_RECORD, last_mean))
        values = {name: _stand_in(start.get(name), *each) for name, each in average.layout.items()}
    result = _mean_on_air(radio, _as_real(values), _as_real(start), average, context)
    for key in _state.UPDATE, _state.START:
        context.state.pop(key, None)
    if not average.weight and result.missing:
        # Only a client with an update can put its masks back. This one is sent the next model.
        return Message(_control.with_control(RecordDict(), Averaged([])), reply_to=message)
    mean = _state.as_record(
        {name: _like(values[name], result.values[name]) for name in average.layout}
    )
    about = ConfigRecord({"round": average.round, "radios": list(result.nodes)})
    _state.keep(context, _state.MEAN, mean, about)
    return _reply_on_mean(average.round, message, context, average.returns_mean)


def _stand_in(known: Array | None, dtype: str, shape: list[int]) -> Array:
    """Returns what a listener gives for an array. If that is frozen, it is what the others give."""
    if known is None or list(known.shape) != shape:
        return np.zeros(shape, dtype)
    with np.errstate(invalid="ignore"):
        return known.astype(dtype)


def _as_real(arrays: Arrays) -> Arrays:
    return {
        name: np.stack([array.real, array.imag], -1) if np.iscomplexobj(array) else array
        for name, array in arrays.items()
    }


def _like(own: Array, mean: Array) -> Array:
    """Returns a real mean in the type of the client's own array. A mean of integers that is not
    whole stays a float, as FedAvg would make it."""
    if np.iscomplexobj(own):
        return np.ascontiguousarray(mean, own.real.dtype).view(own.dtype).reshape(own.shape)
    with np.errstate(invalid="ignore"):
        in_own_type = mean.astype(own.dtype)
    return in_own_type if np.array_equal(in_own_type, mean) else mean


def _mean_on_air(
    radio: int, values: Arrays, start: Arrays, average: Average, context: Context
) -> RoundResult:
    weight, has_parts = average.weight or 0, average.compression is not None
    node = connect(radio)
    step = AveragingStep(node, average.round, average.timeout, has_parts, keeps_fractions=True)
    with node, step:
        if average.compression is None:
            return step.result(step.mean_with_masks(values, weight), has_bound=True)
        compression, memory = Compression(*average.compression), _state.kept_memory(context)
        update = Update(values, start, digest_of(start))
        survey = take_survey(step, compression, memory, lambda: update, weight)
        mean = compressed_mean(step, compression, memory, survey)
        _state.keep_memory(context, mean.memory)
        return step.result(mean.means, has_bound=mean.is_in_full)


def _reply_on_mean(round: str, message: Message, context: Context, with_mean: bool) -> Message:
    mean, about = _state.kept(context, _state.MEAN, round)
    # The copy shares the arrays' bytes. Flower may empty a record as it sends it.
    content = RecordDict({_control.MEAN_RECORD: ArrayRecord(dict(mean))} if with_mean else {})
    return Message(_control.with_control(content, Averaged(about["radios"])), reply_to=message)
