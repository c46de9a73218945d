"""The mean of the nodes' models, in full or as compressed changes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

from .._averaging_step import Arrays, AveragingStep
from .._common.results import RoundResult
from .._compression import USUAL_BITS, Update, compressed_mean, digest_of, take_survey
from .._log import warn, warn_of_unused_values
from .._node import Node
from ._averager import Averager, as_arrays, as_tensors, check_model, check_node
from ._tensors import Tensors, buffer_names, infinity_as_gap, on_host, overwrite, tensors_of

_IN_FULL = (
    "the nodes average in full this time, since they have not all started from the last mean, or "
    "one has left during the step"
)


def average_model(
    node: Node,
    model: torch.nn.Module,
    weight: float = 1.0,
    round: int | str | None = None,
    timeout: float | None = None,
    *,
    bits: int | None = None,
) -> RoundResult:
    """Replaces the model's parameters and buffers by their mean over all nodes, in place.

    It averages all parameters, and the buffers that the model's state_dict() has. Each keeps its
    type, its device and its identity, so an optimizer goes on working. A value that is NaN or
    infinite on all nodes, as in a mask, stays as it is. A model that cannot be averaged in place,
    such as a sharded or a quantized one, raises ValueError. After an error or an interrupt the
    model is unchanged, and the call counts as failed.

    The options and the errors are those of Node.allreduce. The server must compute the mean. Few
    `bits` damage a trained model, so for those use a ModelAverager.

    It briefly keeps a copy of the model on the host. Integers such as BatchNorm's counters are
    rounded, which raises the error bound to as much as 0.5. Any other NaN or infinity is left out
    of its mean, with a warning. Float8 and sparse tensors are refused. A module's extra state is
    left alone, unless it is a tensor that the module keeps.
    """
    check_node(node, "average_model's first argument")
    check_model(model)

    def read_values() -> Tensors:
        return {name: infinity_as_gap(tensor) for name, tensor in tensors_of(model).items()}

    with AveragingStep(node, round, timeout, has_parts=False) as step:
        result, tensors, num_masked = step.mean_of(read_values, weight, bits), tensors_of(model), 0
        with _restored_on_failure(tensors):
            for name, tensor in tensors.items():
                mean = result.values[name]
                num_masked += int((mean.isnan() & tensor.isinf()).sum())
                overwrite(tensor, torch.where(mean.isnan(), tensor, mean))
            warn_of_unused_values(result, num_masked)
            return result


@contextmanager
def _restored_on_failure(tensors: Tensors) -> Iterator[None]:
    # The copies are on the host, since a GPU may have no room for them.
    originals = [(tensor, tensor.to("cpu", copy=True)) for tensor in tensors.values()]
    try:
        yield
    except BaseException:
        for tensor, original in originals:
            overwrite(tensor, original)
        raise


class ModelAverager(Averager):
    """Averages a model over the nodes by sending only its change since the last mean.

        averager = ModelAverager(node, model, bits=4)   # before the training
        averager.average(weight=300)                    # after each epoch

    A change travels in `bits`, and what their rounding leaves is sent later. With a `rank`, the
    change of each matrix travels as two factors of that rank instead, as in PowerSGD. Buffers and
    small tensors travel whole in the default precision, and a tensor that no node has changed does
    not travel. All nodes need the same bits and rank.

    Where the nodes have not started from the same model, as after a restart or a missed round, it
    averages in full like average_model(). It keeps up to two copies of the model on the host.

    They do so too if a node leaves during a step, or has loaded a wholly different model. Any
    lesser edit counts as a change. Give a node with an old or a new model weight=0 for its first
    call.

    What travels whole is buffers, integers, vectors of up to 65,536 values and other tensors of up
    to 1,024. With a rank, a tensor that factors would not halve travels in `bits`.

    Save state_dict() beside the model on each node. Without it, make the averager after loading the
    model, and only the part of the changes that was still to be sent is lost.

    The server's bits do not apply. A step takes up to six rounds, which its log calls parts. Each
    counts towards its --rounds and may wait for its --timeout, and its own output is that of the
    last part and not the model.
    """

    _kind = "model"

    def __init__(
        self, node: Node, model: torch.nn.Module, bits: int = USUAL_BITS, rank: int | None = None
    ) -> None:
        super().__init__(node, model, bits, rank)
        #: The model after the last mean.
        self._start = {name: on_host(name, own).copy() for name, own in tensors_of(model).items()}

    def average(
        self, weight: float = 1.0, round: int | str | None = None, timeout: float | None = None
    ) -> RoundResult:
        """Replaces the model by the last mean plus the mean of the nodes' changes, in place.

        The options and the errors are those of average_model(), and each call is one step. Do not
        repeat a call that has failed, since it may count as the next step. A node that comes too
        late gets RoundMissedError, and has the mean again after its next call.

        The result's values are the model's tensors. Its error_bound is infinite unless the nodes
        have averaged in full, since a part of the change is still to come.
        """
        with AveragingStep(self._node, round, timeout) as step:
            survey = take_survey(step, self._compression, self._memory, self._update, weight)
            mean = compressed_mean(step, self._compression, self._memory, survey)
            if mean.is_in_full:
                warn(_IN_FULL)
            tensors, start = tensors_of(self._model), {}
            with _restored_on_failure(tensors):
                for name, tensor in tensors.items():
                    overwrite(tensor, torch.from_numpy(np.asarray(mean.means[name])))
                    # The tensor's type may have rounded a new mean.
                    is_old = mean.means[name] is self._start.get(name)
                    start[name] = mean.means[name] if is_old else on_host(name, tensor).copy()
                result = step.result(tensors, has_bound=mean.is_in_full)
                self._start, self._memory = start, mean.memory
                return result

    def _update(self) -> Update:
        tensors = tensors_of(self._model)
        values: Arrays = {name: on_host(name, tensor) for name, tensor in tensors.items()}
        buffers = buffer_names(self._model, tensors)
        return Update(values, self._start, digest_of(self._start), buffers)

    def state_dict(self) -> dict[str, Any]:
        """Returns a copy of this node's state, for torch.save(). Each node has its own."""
        return super().state_dict() | {"start": as_tensors(self._start)}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Goes on from a state_dict() of this same node. Raises ValueError for any other. It does
        not change the model, which has a state_dict() of its own."""
        self._memory, self._start = self._memory_in(state), as_arrays(state["start"])
