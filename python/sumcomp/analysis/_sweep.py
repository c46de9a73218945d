"""Running the points of a sweep on many cores or on a cluster."""

import math
import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core._arguments import checked
from ..core._arrays import Floats
from ..core._optional import need
from ._trials import Experiment, SweepPoint, batch_size, design_for, run_batch

_Z = 1.959964  # 95%


@dataclass(frozen=True)
class SweepResult:
    """Errors against the true result, each with its 95% confidence interval.

    nmse is the mean of error^2 / |truth|. error_rate counts the results that differ from the
    noiseless one, which an analog or a soft result nearly always does.
    """

    point: SweepPoint
    channel_uses: float
    mse: float
    mse_low: float
    mse_high: float
    mae: float
    mae_low: float
    mae_high: float
    nmse: float
    nmse_low: float
    nmse_high: float
    error_rate: float
    error_rate_low: float
    error_rate_high: float


def _result(point: SweepPoint, channel_uses: float, totals: Floats) -> SweepResult:
    n, figures = point.trials, []
    for mean, square in zip((totals[:3] / n).tolist(), (totals[3:6] / n).tolist(), strict=True):
        half = _Z * math.sqrt(max(square - mean * mean, 0) / (n - 1))
        figures += [mean, max(mean - half, 0.0), mean + half]
    # Wilson's interval, which stays honest when few results or none were wrong.
    wrong = float(totals[6])
    centre, half = wrong + _Z**2 / 2, _Z * math.sqrt(wrong * (n - wrong) / n + _Z**2 / 4)
    figures += [
        wrong / n,
        max(centre - half, 0.0) / (n + _Z**2) if wrong else 0.0,
        min((centre + half) / (n + _Z**2), 1.0),
    ]
    return SweepResult(point, channel_uses, *figures)


def _leave_interrupts_to_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextmanager
def _workers(workers: int | None, scheduler: str | None) -> Iterator[tuple[Any, int]]:
    """Yields an executor, local or on a Dask cluster, and how many tasks keep it busy."""
    if scheduler:
        with need("distributed").Client(scheduler, timeout=10, set_as_default=False) as client:
            client.wait_for_workers(1, timeout=60)
            yield client.get_executor(pure=False), max(64, 4 * sum(client.nthreads().values()))
        return
    count = workers or (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    pool = ProcessPoolExecutor(
        count, multiprocessing.get_context("fork"), _leave_interrupts_to_the_parent
    )
    try:
        yield pool, 4 * count
    finally:
        pool.shutdown(cancel_futures=True)


@checked
def sweep(
    points: Iterable[SweepPoint],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int], object] | None = None,
) -> Iterator[SweepResult]:
    """Yields each point's result, in order, as soon as it is done.

    It uses all local cores, or `workers` of them, or the Dask cluster at `scheduler`; the numbers
    are the same on each. progress is called with each count of finished trials.
    """
    points = list(points)
    uses = {point: Experiment(point, design_for(point)).scheme.channel_uses for point in points}
    return _run(points, uses, workers, scheduler, progress) if points else iter([])


def _run(
    points: list[SweepPoint],
    uses: dict[SweepPoint, float],
    workers: int | None,
    scheduler: str | None,
    progress: Callable[[int], object] | None,
) -> Iterator[SweepResult]:
    with _workers(workers, scheduler) as (executor, depth):

        def in_order() -> Iterator[Floats]:
            running: deque[Any] = deque()
            for point in points:
                for batch in range(-(-point.trials // batch_size(point))):
                    running.append(executor.submit(run_batch, point, design_for(point), batch))
                    if len(running) >= depth:
                        yield running.popleft().result()
            while running:
                yield running.popleft().result()

        batches = in_order()
        for point in points:
            totals, size = np.zeros(7), batch_size(point)
            for first in range(0, point.trials, size):
                totals += next(batches)
                if progress:
                    progress(min(size, point.trials - first))
            yield _result(point, uses[point], totals)
