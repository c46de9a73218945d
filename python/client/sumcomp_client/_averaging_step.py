"""One step of a plug-in, which may take several rounds, and counts as failed unless it is used."""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ._common.entries import Structure
from ._common.parts import PartOfStep
from ._common.results import RoundResult
from ._common.types import Array
from ._connection import Submission
from ._log import warn_of_unused_values
from ._node import Node

Arrays = dict[str, Array]
_A_MOMENT = 1e-3  # seconds: the timeout of a part for which no time is left


class AveragingStep:
    """The rounds of one mean. Any exception within its `with` block makes it a failed step, so
    that this node stays in step with the others."""

    def __init__(
        self,
        node: Node,
        round: int | str | None,
        timeout: float | None,
        has_parts: bool = True,
        **modes: bool,
    ) -> None:
        """The timeout is for all parts together. The modes are those of CallArguments."""
        self._node, self._round, self._timeout = node, round, timeout
        self._has_parts, self._modes = has_parts, modes
        self._started_at = time.monotonic()
        self._submission: Submission | None = None  # of the latest part
        self._results: list[RoundResult] = []

    def __enter__(self) -> AveragingStep:
        return self

    def __exit__(self, kind: object, failure: BaseException | None, traceback: object) -> None:
        if failure and self._submission:
            self._node._connection.abandon(self._submission, failure)

    def _submit(self, read: Callable[[], Structure], weight: float, bits: int | None) -> Submission:
        timeout, name = self._timeout, self._results[0].round if self._results else ""
        if self._results and timeout is not None:
            timeout = max(timeout - (time.monotonic() - self._started_at), _A_MOMENT)
        part = PartOfStep(len(self._results) + 1, name) if self._has_parts else None
        self._submission = self._node._connection.submission(
            read, weight, self._round, timeout, "mean", bits, part=part, **self._modes
        )
        return self._submission

    def mean(self, values: Any, weight: float = 1, bits: int | None = None) -> RoundResult:
        """Runs the next part, in the default precision unless it names its bits."""
        return self.mean_of(lambda: values, weight, bits)

    def mean_of(
        self, read: Callable[[], Any], weight: float = 1, bits: int | None = None
    ) -> RoundResult:
        """Is like mean(), for values that take a while to make. After an interrupt they are made
        again, so that the node can tell a retry from the next step."""
        result = self._node._result_of(self._submit(lambda: Structure(read()), weight, bits))
        self._results.append(dataclasses.replace(result, values=None))
        return result

    def mean_with_masks(self, arrays: Arrays, weight: float) -> Arrays:
        """Runs the next part. A value that is NaN or infinite on all nodes, as in a mask, stays as
        it is."""
        # A server with a range would clip an infinity.
        result = self.mean({name: _infinity_as_gap(own) for name, own in arrays.items()}, weight)
        means, num_masked = result.values, 0
        for name, own in arrays.items():
            if (is_gap := np.isnan(means[name])).any():
                num_masked += int(np.count_nonzero(is_gap & np.isinf(own)))
                means[name] = np.where(is_gap, own, means[name])
        if weight:
            warn_of_unused_values(result, num_masked)
        return dict(means)

    @property
    def last_nodes(self) -> tuple[int, ...]:
        return self._results[-1].nodes

    def result(self, values: Any, has_bound: bool) -> RoundResult:
        """Returns one result for all parts. Unless it has a bound, its error_bound is infinite."""
        first, last = self._results[0], self._results[-1]
        return RoundResult(
            values,
            first.round,
            last.nodes,
            clipped=0,
            error_bound=last.error_bound if has_bound else math.inf,
            included=last.included,
            missing=sum(each.missing for each in self._results),
            air_time=sum(each.air_time for each in self._results),
            smallest_group=min(each.smallest_group for each in self._results),
        )


def _infinity_as_gap(array: Array) -> Array:
    is_infinite = np.isinf(array)
    return np.where(is_infinite, array.dtype.type(np.nan), array) if is_infinite.any() else array
