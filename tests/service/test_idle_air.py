"""Hosts that only wait let the emulated air doze, so that they leave the processor to others."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from gnuradio import sumcomp
from gnuradio.sumcomp.service.changes import Changes
from gnuradio.sumcomp.service.on_air import OnAir
from helpers import free_address, wait_for


@pytest.mark.parametrize(("clock", "rate"), [("shared", 1e6), ("free", 250e3)])
def test_the_air_dozes_between_rounds_and_while_one_node_waits_for_the_other(clock, rate):
    radio = {"clock": clock, "sample_rate": rate, "air": free_address(), "control": free_address()}
    with ExitStack() as stack:
        pool = stack.enter_context(ThreadPoolExecutor())
        server = stack.enter_context(sumcomp.VectorServer(2, "sum", 0, 9, **radio))
        first, second = (stack.enter_context(sumcomp.VectorNode(k, **radio)) for k in range(2))
        medium, lines = server.host.air.medium, []

        def samples_a_second_in_a_doze():
            wait_for(lambda: medium.is_dozing)
            start, started_at = medium.now, time.monotonic()
            time.sleep(1.2)
            lines.append(first._host.call_queue.activity())
            return (medium.now - start) / (time.monotonic() - started_at)

        early = pool.submit(first.allreduce, 1)
        assert second.allreduce(2).values == early.result().values == 3
        assert 0 < samples_a_second_in_a_doze() < 40_000
        early = pool.submit(first.allreduce, 3)
        wait_for(lambda: server.host._traffic.activity() == "waiting for node 1")
        assert 0 < samples_a_second_in_a_doze() < 40_000
        assert second.allreduce(4).values == early.result().values == 7
    assert lines == ["on the air, and ready for a call", "round 1: waiting for node 1"]


def test_the_air_of_a_stream_never_dozes(monkeypatch):
    monkeypatch.setattr("gnuradio.sumcomp.emulator._doze.AWAKE_FOR", -1)
    medium = sumcomp.Air(sumcomp.LinkSettings(2), 25).medium
    medium.keep_awake()
    assert not medium.is_dozing


def test_short_waits_for_one_thing_are_not_taken_for_a_long_one(monkeypatch, caplog):
    now, host = [100.0], OnAir("host", None)
    monkeypatch.setattr(time, "monotonic", lambda: now[0])

    def wait(seconds):
        end = now[0] + seconds

        def look():
            now[0] += 1
            return now[0] > end

        host.wait_for(look, Changes(lambda: 0), lambda: "waiting for node 1")

    for _ in range(10):
        wait(2)
    assert not caplog.text
    wait(8)
    assert caplog.text.count("waiting for node 1") == 1
