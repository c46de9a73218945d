"""A node whose process stands still holds no program past its timeout."""

import signal
import time
import tracemalloc
from contextlib import contextmanager
from unittest.mock import Mock

import numpy as np
import pytest
from sumcomp_client import _dial, _sender, connect

from harness.node_testbed import node_testbed

LARGE = 300_000  # values, which are too many for the socket
SOON = 5  # seconds; a sound client takes one, and a busy machine adds to that


@pytest.fixture(scope="module")
def bed():
    with node_testbed() as each:
        each.start_all(2)
        yield each


@contextmanager
def suspended(bed):
    bed.process("node 0").send_signal(signal.SIGSTOP)
    start = time.monotonic()
    try:
        yield
    finally:
        bed.process("node 0").send_signal(signal.SIGCONT)
    assert time.monotonic() - start < SOON


@pytest.mark.parametrize("count", [10, LARGE])
def test_a_call_ends_and_its_retry_keeps_its_values(bed, count):
    values, name = 2 * (np.arange(count) % 2), f"held {count}"
    with connect(0, timeout=60) as first, connect(1, timeout=60) as second:
        with suspended(bed):
            cause = r"after 0.1 s; node 0 has not answered.*suspended"
            with pytest.raises(TimeoutError, match=cause):
                first.allreduce(values, round=name, timeout=0.1)
            retry = first.allreduce_async(values, round=name, timeout=60)
            values += 100  # which must not reach the node
        other = second.allreduce(np.full(count, 2), round=name, timeout=60)
        for result in retry.result(), other:
            assert np.array_equal(result.values, 1 + np.arange(count) % 2)


def test_a_call_ends_behind_many_others(bed):
    with connect(0, timeout=60) as node, suspended(bed):
        for n in range(60):
            node.allreduce_async(np.ones(1 if n else LARGE), round=f"queued {n}", timeout=0.1)
        with pytest.raises(TimeoutError):
            node.allreduce(1, round="behind", timeout=0.1)


def test_the_copies_for_it_are_limited(bed, monkeypatch):
    values = np.ones(LARGE)
    monkeypatch.setattr(_sender, "_MOST_KEPT", 2 * values.nbytes)
    monkeypatch.setattr(_dial, "LONGEST_SILENCE", 1.5)
    with connect(0, timeout=60) as node, suspended(bed):
        tracemalloc.start()
        with pytest.raises(ConnectionError, match="resume it and connect anew"):
            for n in range(20):
                node.allreduce_async(values, round=f"copied {n}")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 3 * values.nbytes


def test_a_copy_that_finds_no_memory_ends_the_connection(bed, monkeypatch):
    monkeypatch.setattr(_sender, "_lasting", Mock(side_effect=MemoryError))
    ends_connection = pytest.raises(ConnectionError, match="MemoryError")
    with connect(0, timeout=60) as node, suspended(bed), ends_connection:
        node.allreduce(np.ones(LARGE), round="no memory")


def test_connect_keeps_its_timeout_and_says_for_what_it_waits(bed):
    lines = []
    with suspended(bed), pytest.raises(TimeoutError, match="node 0 has not answered") as error:
        connect(0, timeout=0.2, on_wait=lines.append)
    assert isinstance(error.value, ConnectionError) and "suspended" in lines[0]
