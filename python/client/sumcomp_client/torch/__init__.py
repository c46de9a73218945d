"""PyTorch over the air: the mean of the nodes' models, and of their gradients in DDP."""

# DDP compares a hook's annotations with its own classes, so they must not be turned into text.
import concurrent.futures
import dataclasses
from typing import Optional, Union

from .._common.arguments import refusal
from .._common.entries import Structure
from .._common.results import RoundResult
from .._log import warn_of_unused_values
from .._node import Node

try:
    import torch
    import torch.distributed
except ModuleNotFoundError as error:
    raise ImportError("sumcomp_client.torch needs PyTorch: pip install torch") from error

__all__ = ["allreduce_hook", "average_model"]


def average_model(
    node: Node,
    model: torch.nn.Module,
    weight: float = 1.0,
    round: Union[int, str, None] = None,
    timeout: Optional[float] = None,
) -> RoundResult:
    """Replaces the model's parameters and buffers by their mean over all nodes, in place.

    It averages the tensors of the model's state_dict(), and a shared one only once. Each keeps
    its type, its device and its identity, so an optimizer goes on working. A value that is NaN or
    infinite on all nodes, as in a mask, stays as it is. After an error or an interrupt the model
    is unchanged, and the call counts as failed.

    The options and the errors are those of Node.allreduce. The server must compute the mean.
    """
    _check_node(node, "average_model's first argument")
    if not isinstance(model, torch.nn.Module):
        raise refusal("model", "a torch.nn.Module", model)

    def read_values() -> Structure:
        return Structure({k: _infinity_as_gap(v) for k, v in _distinct_tensors(model).items()})

    originals: list[tuple[torch.Tensor, torch.Tensor]] = []
    submission = node._connection.submission(read_values, weight, round, timeout, "mean")
    try:
        result, tensors, num_masked = node._result_of(submission), _distinct_tensors(model), 0
        # The copies are on the host, since a GPU may have no room for them.
        originals = [(tensor, tensor.to("cpu", copy=True)) for tensor in tensors.values()]
        for name, tensor in tensors.items():
            mean = result.values[name]
            num_masked += int((mean.isnan() & tensor.isinf()).sum())
            _overwrite(tensor, torch.where(mean.isnan(), tensor, mean))
        warn_of_unused_values(result, num_masked)
        return result
    except BaseException as failure:
        try:
            node._connection.abandon(submission, failure)
        finally:
            for tensor, original in originals:
                _overwrite(tensor, original)
        raise


def allreduce_hook(
    node: Node, bucket: torch.distributed.GradBucket
) -> torch.futures.Future[torch.Tensor]:
    """Averages a bucket of gradients over the air, while the backward pass goes on.

        ddp_model.register_comm_hook(node, allreduce_hook)

    DDP still needs its own process group. It uses that to start, and to broadcast buffers.
    """
    _check_node(node, "the state of register_comm_hook")
    buffer = bucket.buffer()
    # As an entry of its own, a layer with small gradients shares no range with a larger one.
    gradients = list(map(_as_real, bucket.gradients()))

    def fill_bucket(arrival: torch.futures.Future) -> torch.Tensor:
        result = arrival.value().result()
        warn_of_unused_values(dataclasses.replace(result, missing=0))
        if result.missing:
            # The stock all-reduce passes one rank's NaN or infinity on to all ranks, and GradScaler
            # relies on that to skip a step. The air tells only how many such values there were.
            return buffer.fill_(torch.nan)
        for gradient, mean in zip(gradients, result.values):
            gradient.copy_(mean)
        return buffer

    devices = [] if buffer.device.type == "cpu" else [buffer.device]
    arrival: torch.futures.Future[concurrent.futures.Future[RoundResult]]
    arrival = torch.futures.Future(devices=devices)
    filled = arrival.then(fill_bucket)  # an error in there becomes that of backward()
    values = list(map(_infinity_as_gap, gradients))
    node.allreduce_async(values, function="mean").add_done_callback(arrival.set_result)
    return filled


def _check_node(node: object, name: str) -> None:
    if not isinstance(node, Node):
        raise refusal(name, "a node from sumcomp_client.connect()", node)


def _distinct_tensors(model: torch.nn.Module) -> dict[str, torch.Tensor]:
    """Returns views of the model's tensors, which autograd does not follow."""
    firsts: dict[int, tuple[str, torch.Tensor]] = {}
    for name, value in model.state_dict(keep_vars=True).items():
        if isinstance(value, torch.Tensor):  # a module's extra state may be anything
            firsts.setdefault(id(value), (name, value))
    return {name: _as_real(tensor.detach()) for name, tensor in firsts.values()}


def _overwrite(tensor: torch.Tensor, values: torch.Tensor) -> None:
    """Copies the values into a tensor. An expanded tensor repeats its memory along some axes, so
    only one repeat is written."""
    for axis in range(tensor.dim()):
        if tensor.stride(axis) == 0 and tensor.shape[axis] > 1:
            tensor, values = tensor.narrow(axis, 0, 1), values.narrow(axis, 0, 1)
    tensor.copy_(values)


def _infinity_as_gap(tensor: torch.Tensor) -> torch.Tensor:
    """Returns the tensor with NaN for each infinity. A server with a range would clip an infinity,
    and so hide a mask or an overflow."""
    is_infinite = tensor.isinf()
    return tensor.masked_fill(is_infinite, torch.nan) if is_infinite.any() else tensor


def _as_real(tensor: torch.Tensor) -> torch.Tensor:
    return torch.view_as_real(tensor) if tensor.is_complex() else tensor
