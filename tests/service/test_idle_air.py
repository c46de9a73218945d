"""Hosts that only wait let the emulated air doze, so that they leave the processor to others."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from gnuradio import sumcomp
from gnuradio.sumcomp.common.waiting import WaitReport
from helpers import free_address, wait_for


@pytest.mark.parametrize("clock", ["shared", "free"])
def test_the_air_dozes_between_rounds_and_while_one_node_waits_for_the_other(clock):
    radio = {"clock": clock, "air": free_address(), "control": free_address()}
    with ExitStack() as stack:
        pool = stack.enter_context(ThreadPoolExecutor())
        server = stack.enter_context(sumcomp.VectorServer(2, "sum", 0, 9, **radio))
        first, second = (stack.enter_context(sumcomp.VectorNode(k, **radio)) for k in range(2))
        medium, lines = server.host.air.medium, []

        def link_time_in_a_doze():
            wait_for(lambda: medium.is_dozing)
            start, started_at = medium.now, time.monotonic()
            time.sleep(1.2)
            lines.append(first._host.call_queue.activity())
            return (medium.now - start) / 1e6 / (time.monotonic() - started_at)

        early = pool.submit(first.allreduce, 1)
        assert second.allreduce(2).values == early.result().values == 3
        assert 0 < link_time_in_a_doze() < 0.04
        early = pool.submit(first.allreduce, 3)
        wait_for(lambda: server.host._traffic.activity() == "waiting for node 1")
        assert 0 < link_time_in_a_doze() < 0.04
        assert second.allreduce(4).values == early.result().values == 7
    assert lines == ["on the air, and ready for a call", "round 1: waiting for node 1"]


def test_short_waits_for_one_thing_are_not_taken_for_a_long_one(monkeypatch):
    warnings, now = [], [100.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    report = WaitReport(None, warnings.append)
    for starts_anew in [True] * 10 + [False] * 10:
        assert not (starts_anew and warnings)
        if starts_anew:
            report.start_anew()
        report.tell("waiting")
        now[0] += 1
    assert warnings == ["waiting"]
