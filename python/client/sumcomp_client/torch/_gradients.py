"""The mean of the ranks' gradients in DistributedDataParallel."""

# DDP compares a hook's annotations with its own classes, so they must not be turned into text.
import dataclasses
import threading
import weakref
from concurrent.futures import Future
from typing import Optional, Union

import numpy as np
import torch
import torch.distributed

from .._averaging_step import Arrays, AveragingStep
from .._common.arguments import refusal
from .._common.results import RoundResult
from .._compression import MARK, USUAL_BITS, Memory, Update, compressed_mean, take_survey
from .._log import warn_of_unused_values
from .._node import Node
from ._averager import Averager
from ._tensors import as_real, infinity_as_gap, on_host

#: The thread of each node's latest compressed bucket, of whichever model.
_last_means: "weakref.WeakKeyDictionary[Node, threading.Thread]" = weakref.WeakKeyDictionary()


def allreduce_hook(
    node: Union[Node, "GradientAverager"], bucket: torch.distributed.GradBucket
) -> torch.futures.Future[torch.Tensor]:
    """Averages a bucket of gradients over the air, while the backward pass goes on.

        ddp_model.register_comm_hook(node, allreduce_hook)

    With a GradientAverager in the place of the node, the gradients are compressed. DDP still needs
    its own process group. It uses that to start, and to broadcast buffers.

    A NaN or an infinity makes its whole bucket NaN on all ranks, so that GradScaler skips the step.
    """
    if not isinstance(node, (Node, GradientAverager)):
        wanted = "a node from sumcomp_client.connect(), or a GradientAverager"
        raise refusal("the state of register_comm_hook", wanted, node)
    buffer = bucket.buffer()
    # As an entry of its own, a layer with small gradients shares no range with a larger one.
    gradients = [_dense(buffer)] if buffer.is_sparse else bucket.gradients()
    if isinstance(node, Node):
        values = [infinity_as_gap(as_real(gradient)) for gradient in gradients]
        round = node.allreduce_async(values, function="mean")
    else:
        round = node._start_mean(bucket, gradients)

    def fill_bucket(_: torch.futures.Future[None]) -> torch.Tensor:
        result = round.result()
        warn_of_unused_values(dataclasses.replace(result, missing=0))
        for gradient, mean in zip(map(as_real, gradients), result.values):
            # The stock all-reduce passes one rank's NaN or infinity on to all ranks, and GradScaler
            # relies on that to skip a step. The air tells only how many such values there were.
            gradient.copy_(mean + torch.nan if result.missing else mean)
        return gradients[0].to_sparse(buffer.sparse_dim()) if buffer.is_sparse else buffer

    # A future on a GPU pickles its value to find the tensors in it, so this one gets none.
    arrival: torch.futures.Future[None]
    arrival = torch.futures.Future(devices=[] if buffer.device.type == "cpu" else [buffer.device])
    filled = arrival.then(fill_bucket)  # an error in there becomes that of backward()
    round.add_done_callback(lambda _: arrival.set_result(None))
    return filled


def _dense(sparse: torch.Tensor) -> torch.Tensor:
    """Does what to_dense() should. In PyTorch 2.13, that loses a lone value that is expanded."""
    sparse = sparse.coalesce()
    dense = torch.zeros(sparse.shape, dtype=sparse.dtype, device=sparse.device)
    return dense.index_put_(tuple(sparse.indices()), sparse.values())


class GradientAverager(Averager):
    """The state with which allreduce_hook compresses a model's gradients.

        ddp_model.register_comm_hook(GradientAverager(node, ddp_model, bits=4), allreduce_hook)

    The bits and the rank are those of ModelAverager, and so is the error feedback. Of a sparse
    gradient, only the rows that some rank has travel, in the default precision.

    Each rank saves its own state_dict(). After an overflow it drops what it still had to send,
    since GradScaler then changes the scale. If one node serves several models, give each an
    averager, or none.
    """

    _kind = "gradients"

    def __init__(
        self, node: Node, model: torch.nn.Module, bits: int = USUAL_BITS, rank: Optional[int] = None
    ) -> None:
        super().__init__(node, model, bits, rank)
        self._names = {id(parameter): name for name, parameter in model.named_parameters()}
        self._has_overflowed = False  # in the present backward pass

    def _start_mean(
        self, bucket: torch.distributed.GradBucket, gradients: list[torch.Tensor]
    ) -> "Future[RoundResult]":
        """Starts a bucket's step in a thread, which first waits for that of the bucket before. All
        ranks so run their parts in one order."""
        parameters, is_sparse, is_last = (
            bucket.parameters(),
            bucket.buffer().is_sparse,
            bucket.is_last(),
        )
        if not self._names.keys() >= set(map(id, parameters)):
            raise ValueError("this GradientAverager was made for another model than DDP's")
        names = [self._names[id(parameter)] for parameter in parameters]
        arrays = {name: on_host(name, as_real(own)) for name, own in zip(names, gradients)}
        earlier, outcome = _last_means.get(self._node), Future[RoundResult]()

        def run() -> None:
            if earlier:
                earlier.join()
            try:
                with AveragingStep(self._node, round=None, timeout=None, is_async=True) as step:
                    means = _mean_of_rows(step, arrays) if is_sparse else self._mean(step, arrays)
                    tensors = [torch.tensor(means[name]) for name in names]
                    result = step.result(tensors, has_bound=is_sparse)
                self._has_overflowed |= result.missing > 0
                if is_last:
                    self._end_backward_pass()
            except BaseException as failure:
                outcome.set_exception(failure)
            else:
                outcome.set_result(result)

        thread = threading.Thread(target=run, name="sumcomp gradients", daemon=True)
        _last_means[self._node] = thread
        thread.start()
        return outcome

    def _end_backward_pass(self) -> None:
        """Drops the remainders after an overflow. GradScaler then lowers its scale, and they are
        still in the old one."""
        if self._has_overflowed:
            self._memory, self._has_overflowed = Memory(), False

    def _mean(self, step: AveragingStep, gradients: Arrays) -> Arrays:
        """Returns the means, which are all NaN if any rank has a NaN or an infinity."""
        zeros = {k: np.broadcast_to(own.dtype.type(0), own.shape) for k, own in gradients.items()}
        update = Update(gradients, zeros, start_digest=b"", is_gradient=True)
        survey = take_survey(step, self._compression, self._memory, lambda: update, weight=1)
        if survey.not_finite:
            self._has_overflowed = True
            return {name: own + np.nan for name, own in zeros.items()}
        means, self._memory, _ = compressed_mean(step, self._compression, self._memory, survey)
        return means


def _mean_of_rows(step: AveragingStep, gradients: Arrays) -> Arrays:
    """Returns the mean of a gradient of which most rows are 0 on all ranks."""
    [(name, own)] = gradients.items()
    has_row = own.reshape(len(own), -1).any(axis=1)
    rows = step.mean({name: has_row * MARK}).values[name] > 0
    mean = np.zeros_like(own)
    if rows.any():
        mean[rows] = step.mean({name: own[rows]}).values[name]
    return {name: mean}
