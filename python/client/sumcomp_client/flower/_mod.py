"""The clients' side. Flower may run each message in a new process, so all that must last from one
message to the next is in the context's state."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, Context, Message, RecordDict

from .._log import warn_of_unused_values
from .._node import connect
from . import _control
from ._control import Average, Averaged, Fetch, Run, Trained

CallNext = Callable[[Message, Context], Message]
Arrays = dict[str, np.ndarray]

_UPDATE, _MEAN = "sumcomp.update", "sumcomp.mean"  # the keys of what the state keeps


def sumcomp_mod(message: Message, context: Context, call_next: CallNext) -> Message:
    """Sends a ClientApp's updates over the air. Its ServerApp needs a SumCompGrid.

        app = ClientApp(mods=[sumcomp_mod])

    Give it to the app and not to one function, and put it before any other mod. It connects to the
    `sumcomp node` whose index is `sumcomp-node` in the node's config, or else `partition-id`.
    """
    control = _control.take_control(message)
    if isinstance(control, Average):
        return _average(control, message, context)
    if isinstance(control, Fetch):
        return _reply_on_mean(control.round, message, context, with_mean=True)
    if isinstance(control, Run) and control.mean_of_round:
        changes = message.content.pop(_control.CHANGES_RECORD)
        message.content[control.record] = _model_from_mean(control, changes, context)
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
    reply = call_next(message, context)
    if not reply.has_content():
        return reply
    if key := _key_of_update(reply.content):
        update = reply.content.pop(key)
        arrays = {name: array.numpy() for name, array in update.items()}
        layout = {name: (array.dtype.name, list(array.shape)) for name, array in arrays.items()}
        trained = trained._replace(record=key, layout=layout)
        _keep(context, _UPDATE, update, ConfigRecord({"round": run.round}))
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
        update = _kept(context, _UPDATE, average.round)[0]
        values = {name: array.numpy() for name, array in update.items()}
    elif radio in average.sending_radios:
        raise ValueError(f"another client has node {radio}; give each its own sumcomp-node")
    else:
        values = {name: np.zeros(shape, dtype) for name, (dtype, shape) in average.layout.items()}
    mean, radios = _mean_on_air(radio, values, average)
    context.state.pop(_UPDATE, None)
    if not average.weight and any(np.isnan(array).any() for array in mean.values()):
        # Only a client with an update can put its masks back. This one is sent the next model.
        return Message(_control.with_control(RecordDict(), Averaged([])), reply_to=message)
    record = ArrayRecord({name: Array(mean[name]) for name in average.layout})
    _keep(context, _MEAN, record, ConfigRecord({"round": average.round, "radios": radios}))
    return _reply_on_mean(average.round, message, context, average.returns_mean)


def _mean_on_air(radio: int, update: Arrays, average: Average) -> tuple[Arrays, list[int]]:
    """Returns the mean, and the radios that took part. A value that is NaN or infinite on all
    clients, as in a mask, stays as it is."""
    # A server with a range would clip an infinity.
    values = {
        name: np.where(np.isinf(own), np.nan, own) if np.isinf(own).any() else own
        for name, own in update.items()
    }
    with connect(radio) as node:
        result = node.allreduce(
            values, average.weight or 0, average.round, average.timeout, function="mean"
        )
    mean, num_masked = result.values, 0
    for name, own in update.items() if average.weight else ():
        is_gap = np.isnan(mean[name])
        num_masked += int(np.count_nonzero(is_gap & np.isinf(own)))
        mean[name] = np.where(is_gap, own, mean[name])
    if average.weight:
        warn_of_unused_values(result, num_masked)
    return mean, list(result.nodes)


def _reply_on_mean(round: str, message: Message, context: Context, with_mean: bool) -> Message:
    mean, about = _kept(context, _MEAN, round)
    content = RecordDict({_control.MEAN_RECORD: _copy(mean)} if with_mean else {})
    return Message(_control.with_control(content, Averaged(about["radios"])), reply_to=message)


def _model_from_mean(run: Run, changes: ArrayRecord, context: Context) -> ArrayRecord:
    """Returns the record that the strategy has made of the mean, in its order and its types."""
    mean = _kept(context, _MEAN, run.mean_of_round)[0]
    arrays = {
        name: changes[name] if name in changes else Array(mean[name].numpy().astype(dtype))
        for name, dtype in run.dtypes.items()
    }
    return ArrayRecord(arrays)


def _copy(record: ArrayRecord) -> ArrayRecord:
    """Returns a copy that shares the arrays' bytes. Flower may empty a record as it sends it."""
    return ArrayRecord(dict(record))


def _keep(context: Context, key: str, arrays: ArrayRecord, about: ConfigRecord) -> None:
    context.state[key], context.state[f"{key}.about"] = arrays, about


def _kept(context: Context, key: str, round: str) -> tuple[ArrayRecord, ConfigRecord]:
    about = context.state.get(f"{key}.about", {})
    if key not in context.state or about.get("round") != round:
        raise ValueError(f"this client's state has lost {key} of round {round}")
    return context.state[key], about
