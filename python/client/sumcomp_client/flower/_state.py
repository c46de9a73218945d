"""What a client keeps in its context, since Flower may run each message in a new process."""

from __future__ import annotations

from flwr.app import Array, ArrayRecord, ConfigRecord, Context

from .._averaging_step import Arrays
from .._compression import Memory

#: The keys of the client's update, of the model from which that has started, and of the last mean.
UPDATE, START, MEAN = "sumcomp.update", "sumcomp.start", "sumcomp.mean"
_MEMORY, _REMAINDERS, _RIGHT_FACTORS = "sumcomp.memory", "sumcomp.remainders", "sumcomp.factors"


def as_arrays(record: ArrayRecord) -> Arrays:
    return {name: array.numpy() for name, array in record.items()}


def as_record(arrays: Arrays) -> ArrayRecord:
    return ArrayRecord({name: Array(array) for name, array in arrays.items()})


def keep(context: Context, key: str, arrays: ArrayRecord, about: ConfigRecord) -> None:
    context.state[key], context.state[f"{key}.about"] = arrays, about


def kept(context: Context, key: str, round: str) -> tuple[ArrayRecord, ConfigRecord]:
    about = context.state.get(f"{key}.about", {})
    if key not in context.state or about.get("round") != round:
        raise ValueError(f"this client's state has lost {key} of round {round}")
    return context.state[key], about


def keep_memory(context: Context, memory: Memory) -> None:
    state = context.state
    state[_MEMORY] = ConfigRecord({"num_means": memory.num_means, "nodes": list(memory.nodes)})
    state[_REMAINDERS], state[_RIGHT_FACTORS] = map(
        as_record, (memory.remainders, memory.right_factors)
    )


def kept_memory(context: Context) -> Memory:
    if (about := context.state.get(_MEMORY)) is None:
        return Memory()
    arrays = as_arrays(context.state[_REMAINDERS]), as_arrays(context.state[_RIGHT_FACTORS])
    return Memory(about["num_means"], tuple(about["nodes"]), *arrays)
