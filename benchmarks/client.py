"""What a round costs a caller: through `sumcomp node`, and with a VectorNode in its own process.

The server and the other node are processes of their own, on the emulated "lab" and the wall clock.
"""

import statistics
import subprocess
import sys
import threading
import time
import tracemalloc
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import sumcomp_client
from gnuradio import sumcomp

from harness.node_testbed import NodeTestbed, node_testbed

from ._measure import heading, row

LAYERS, LENGTH, LONG_VECTOR = 10, 60_000, 10**7
TURNS, PAIRS = 3, 3  # each way takes turns with the other, for so many idle and busy rounds

_OTHER_NODE = """
import numpy as np, sumcomp_client
with sumcomp_client.connect(1) as node:
    for number in range(10**6):
        node.allreduce({values}, round=number)
"""


def quietly(line: str) -> None:
    """Takes the place of the warnings about long waits."""


@contextmanager
def other_node_calling(testbed: NodeTestbed, values: str) -> Iterator[None]:
    """Runs node 1 meanwhile. `values` is the Python for what it gives to each round."""
    testbed.start_node(1)
    with subprocess.Popen([sys.executable, "-c", _OTHER_NODE.format(values=values)]) as program:
        try:
            yield
        finally:
            program.kill()


@contextmanager
def python_kept_busy() -> Iterator[None]:
    def spin() -> None:
        while not done.is_set():
            pass

    done = threading.Event()
    thread = threading.Thread(target=spin)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


@contextmanager
def node_zero(testbed: NodeTestbed, way: str) -> Iterator[Any]:
    with ExitStack() as stack:
        if way == "VectorNode":
            yield stack.enter_context(sumcomp.VectorNode(0, on_wait=quietly, **testbed.radio))
        else:
            testbed.start_node(0)
            stack.callback(testbed.stop, "node 0")
            yield stack.enter_context(sumcomp_client.connect(0, on_wait=quietly))


def round_times(clock: str) -> dict[tuple[str, bool], float]:
    """Returns the median seconds for each way, and for whether the caller is busy."""
    model = np.random.default_rng(0).normal(size=(LAYERS, LENGTH // LAYERS)).astype(np.float32)
    others = f"list(np.zeros({model.shape}, np.float32))"
    times, numbers = defaultdict(list), iter(range(10**6))

    def timed_round(node: Any) -> float:
        started = time.perf_counter()
        result = node.allreduce(list(model), round=next(numbers))
        took = time.perf_counter() - started
        assert np.abs(np.array(result.values) - model / 2).max() <= result.error_bound
        return took

    with node_testbed(clock) as testbed, other_node_calling(testbed, others):
        testbed.start_server(2, "--preset", "lab")
        for way in ["VectorNode", "client"] * TURNS:
            with node_zero(testbed, way) as node:
                timed_round(node)  # in which the link finds the node
                for _ in range(PAIRS):
                    times[way, False].append(timed_round(node))
                    with python_kept_busy():
                        times[way, True].append(timed_round(node))
    return {case: statistics.median(each) for case, each in times.items()}


def copies_held() -> float:
    """Returns the client's peak of memory in a round, with its input and its result, in vectors."""
    with node_testbed() as testbed:
        testbed.start_all(1, "--bits", 4, "--snr-db", 40)  # few bits, only to be quick
        with sumcomp_client.connect(0, on_wait=quietly) as node:
            tracemalloc.start()
            vector = np.ones(LONG_VECTOR, np.float32)
            result = node.allreduce(vector)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
    assert np.array_equal(result.values, vector)
    return peak / vector.nbytes


def main() -> None:
    heading("Clock", "Way", "Idle, s", "Busy, s", "Busy over idle", "Idle over VectorNode's")
    for clock in "shared", "free":
        times = round_times(clock)
        for way in "VectorNode", "client":
            idle, busy = times[way, False], times[way, True]
            figures = idle, busy, busy / idle, idle / times["VectorNode", False]
            row(clock, way, *(f"{each:.2f}" for each in figures))
    print(f"\nCopies of {LONG_VECTOR:,} values that the client holds: {copies_held():.3f}")
