"""Finding the tensors that a model really uses, reading them, and writing them in place."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import torch

from .._common.entries import check_tensor, tensor_numbers
from .._common.types import Array

Tensors = dict[str, torch.Tensor]
_GATHER_FIRST = (
    "gather the model with torch.distributed.checkpoint.state_dict.get_model_state_dict and "
    "full_state_dict=True, give that to node.allreduce, and load the result with "
    "set_model_state_dict"
)


def tensors_of(model: torch.nn.Module) -> Tensors:
    """Returns real views of all parameters and of the buffers that are saved, each once. Autograd
    does not follow them. Raises ValueError for a model that holds anything which they would miss.

    A state_dict() alone will not do, since a hook may put copies there, or leave parameters out.
    """
    _refuse_sharding(model)
    state = model.state_dict(keep_vars=True)
    saved_as = {id(value): name for name, value in reversed(state.items())}
    named = list(model.named_parameters(remove_duplicate=False))
    buffers = model.named_buffers(remove_duplicate=False)
    named += [(name, own) for name, own in buffers if name in state or id(own) in saved_as]
    named += _unregistered(model, state, dict(named))
    if not named:
        raise ValueError("the model has no parameters and no buffers")
    firsts: dict[int, tuple[str, torch.Tensor]] = {}
    for name, tensor in named:
        firsts.setdefault(id(tensor), (saved_as.get(id(tensor), name), tensor))
    return {name: as_real(_checked(name, own).detach()) for name, own in firsts.values()}


def buffer_names(model: torch.nn.Module, tensors: Tensors) -> set[str]:
    """Returns the names of those of the model's tensors that are no parameters."""
    parameters = {parameter.data_ptr() for parameter in model.parameters()}
    return {name for name, tensor in tensors.items() if tensor.data_ptr() not in parameters}


def _refuse_sharding(model: torch.nn.Module) -> None:
    """It comes before state_dict(), which in a sharded model waits for the other ranks."""
    for name, module in model.named_modules():
        kinds = {kind.__name__ for kind in type(module).__mro__}
        if kinds & {"FullyShardedDataParallel", "FSDPModule"}:
            raise ValueError(
                f"{f'the module {name!r}' if name else 'the model'} is sharded by FSDP, so it "
                f"cannot be averaged in place; {_GATHER_FIRST}"
            )


def _unregistered(
    model: torch.nn.Module, state: dict[str, Any], registered: Tensors
) -> Iterator[tuple[str, torch.Tensor]]:
    """Yields the tensors of the state that are the model's own, but no parameters or buffers.
    Raises ValueError for a copy of something else, as a quantized layer makes of its weights."""
    ids = set(map(id, registered.values()))
    others = {
        k: value for k, value in state.items() if k not in registered and id(value) not in ids
    }
    again = model.state_dict(keep_vars=True) if others else {}
    for name, value in others.items():
        if _is_same_memory(value, again.get(name)):
            yield name, value
        elif name.endswith("_extra_state"):  # which may be anything
            continue
        elif isinstance(value, (torch.Tensor, torch.ScriptObject, tuple)):
            raise ValueError(
                f"{name!r} in the model's state_dict() is a copy, and neither a parameter nor a "
                "buffer, so it cannot be averaged in place; average a model before it is "
                "quantized, or give its state_dict() to node.allreduce and load the result"
            )


def _is_same_memory(one: object, other: object) -> bool:
    if not (isinstance(one, torch.Tensor) and isinstance(other, torch.Tensor)):
        return False
    return one is other or (one.layout == torch.strided and one.data_ptr() == other.data_ptr())


def _checked(name: str, tensor: torch.Tensor) -> torch.Tensor:
    """Raises ValueError for a tensor that holds only a part of its values, or none."""
    if hasattr(tensor, "placements") or hasattr(tensor, "local_shards"):
        raise ValueError(f"{name!r} is spread over several ranks; {_GATHER_FIRST}")
    if torch.nn.parameter.is_lazy(tensor) or tensor.is_meta:
        raise ValueError(f"{name!r} has no values yet; load the model, or run it once")
    if tensor.is_conj():
        raise ValueError(f"{name!r} is a conjugated view; register its resolve_conj() instead")
    check_tensor(tensor, repr(name))
    return tensor


def as_real(tensor: torch.Tensor) -> torch.Tensor:
    return torch.view_as_real(tensor) if tensor.is_complex() else tensor


def on_host(name: str, tensor: torch.Tensor) -> Array:
    """Returns a tensor's values, which share its memory where they can."""
    return tensor_numbers(tensor, repr(name))


def overwrite(tensor: torch.Tensor, values: torch.Tensor) -> None:
    """Copies the values into a tensor. An expanded tensor repeats its memory along some axes, so
    only one repeat is written."""
    for axis in range(tensor.dim()):
        if tensor.stride(axis) == 0 and tensor.shape[axis] > 1:
            tensor, values = tensor.narrow(axis, 0, 1), values.narrow(axis, 0, 1)
    tensor.copy_(values)


def infinity_as_gap(tensor: torch.Tensor) -> torch.Tensor:
    """Returns the tensor with NaN for each infinity. A server with a range would clip an infinity,
    and so hide a mask or an overflow."""
    is_infinite = tensor.isinf()
    return tensor.masked_fill(is_infinite, torch.nan) if is_infinite.any() else tensor
