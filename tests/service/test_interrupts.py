"""A call that does not return its result is a failed step, wherever an exception strikes."""

import collections
import itertools
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import numpy as np
import pytest
import sumcomp_client
from gnuradio import sumcomp
from gnuradio.sumcomp.service.daemon.session import Session
from gnuradio.sumcomp.service.node.call import Call
from gnuradio.sumcomp.vectors._values import Vector
from interrupts import (
    ALL_FILES,
    CLIENT_FILES,
    ENTRY_POINTS,
    NODE_FILES,
    HostWithoutRadio,
    Interrupt,
)
from sumcomp_client import _connection, _sender
from sumcomp_client._common import messages, wire

from harness.ideal_rounds import IdealRounds

PATIENCE = 20  # seconds, after which a call counts as hung


class Alarm(Exception):
    pass


class Bench:
    """Node 0 is under test. Node 1 adds 1000 times the number of its step, which counts from 1."""

    def __init__(self):
        self.link, self._step, self._call = IdealRounds(2, "sum", 0, 9999), 1, None

    @staticmethod
    def values(number):
        return number

    def frame(self):
        self._call = self._call or self.link.begin(1, self.values(1000 * self._step))
        if self.link.settle({1: self._call}, frames=1) != [None]:
            self._step, self._call = self._step + 1, None


@contextmanager
def vector_node():
    bench, node, frames = Bench(), object.__new__(sumcomp.VectorNode), itertools.count()

    def pause():
        assert next(frames) < 200, "the call hangs"
        with Interrupt(files=[]):  # the link has its own thread, which gets no signals
            bench.frame()

    node._host = HostWithoutRadio(bench.link.queues[0], pause)
    yield node


@contextmanager
def client():
    """The real client, and the real session of `sumcomp node`, on a pair of sockets."""
    bench, ends, is_over = Bench(), socket.socketpair(), threading.Event()
    session = Session(ends[0], 0, bench.link.queues[0], lambda event: None)
    wire.send(ends[1], wire.encode(wire.Message(messages.HELLO, {"pid": 1})))
    assert wire.receive(ends[1], "the node").kind == messages.WELCOME

    def serve():
        for _ in range(PATIENCE * 1000):
            if is_over.wait(0.001):
                break
            bench.frame()
            session.poll(None)
        session.dismiss("the call hangs")

    with ThreadPoolExecutor(1) as threads:
        serving = threads.submit(serve)
        try:
            with sumcomp_client.Node(_connection.Connection(ends[1], "node 0", None), None) as node:
                yield node
        finally:
            is_over.set()
        serving.result()


NODES = pytest.mark.parametrize("new_node", [vector_node, client])


def check_in_step(node, steps, place=""):
    for step in steps:
        result = node.allreduce(step)
        assert (result.round, result.values) == (str(step - 1), 1001 * step), place


@pytest.mark.parametrize("goes_on", [False, True], ids=["retry", "go on"])
@pytest.mark.parametrize(
    ("new_node", "method", "kind", "files"),
    [
        (vector_node, "allreduce", KeyboardInterrupt, NODE_FILES),
        (client, "allreduce", KeyboardInterrupt, CLIENT_FILES),
        *(
            pytest.param(*case, ALL_FILES, marks=pytest.mark.long)
            for case in [
                (vector_node, "allreduce", KeyboardInterrupt),
                (client, "allreduce", KeyboardInterrupt),
                (client, "allreduce_async", KeyboardInterrupt),
                # A handler of SIGALRM may raise an ordinary exception.
                (vector_node, "allreduce", Alarm),
                (client, "allreduce", Alarm),
            ]
        ),
    ],
)
def test_an_interrupt_at_each_point_is_a_failed_step(new_node, method, kind, files, goes_on):
    for point in itertools.count(ENTRY_POINTS if goes_on else 0):
        with new_node() as node:
            with suppress(kind), Interrupt(point, files, kind) as interrupt:
                getattr(node, method)(1)
                assert interrupt.place is None, "it was swallowed"
                break
            check_in_step(node, [2 if goes_on else 1], interrupt.place)
    assert point > 2 * ENTRY_POINTS  # so the tracer has found the files


Sturdy = collections.namedtuple("Sturdy", "value")


class Fragile(Sturdy):
    """Raises the next of its failures when a result is put together."""

    failures = ()

    def __new__(cls, value):
        if cls.failures:
            raise cls.failures.pop()
        return super().__new__(cls, value)


@NODES
@pytest.mark.parametrize("kind", [KeyboardInterrupt, MemoryError])
def test_a_failure_while_the_result_is_put_together(new_node, kind, monkeypatch):
    monkeypatch.setattr(Bench, "values", Sturdy)
    monkeypatch.setattr(Fragile, "failures", [kind])
    with new_node() as node:
        with pytest.raises(kind):
            node.allreduce(Fragile._make([1]))
        totals = [node.allreduce(Fragile(step)).values.value for step in (1, 2, 3)]
    assert totals == [1001, 2002, 3003]


def test_a_future_whose_result_cannot_be_put_together_is_a_failed_step(monkeypatch):
    monkeypatch.setattr(Bench, "values", Sturdy)
    monkeypatch.setattr(Fragile, "failures", [KeyboardInterrupt])
    with client() as node:
        assert isinstance(node.allreduce_async(Fragile._make([1])).exception(), KeyboardInterrupt)
        assert node.allreduce(Fragile(1)).values.value == 1001


def test_a_cancel_that_comes_while_the_node_makes_the_result(monkeypatch):
    make_result, is_making, is_cancelled = Call.result, threading.Event(), threading.Event()

    def slow_result(call):
        if call.request.timeout == 99:  # only the first call of node 0
            is_making.set()
            assert is_cancelled.wait(PATIENCE)
        return make_result(call)

    cancel = Session._cancel
    monkeypatch.setattr(Call, "result", slow_result)
    monkeypatch.setattr(Session, "_cancel", lambda *own: (cancel(*own), is_cancelled.set()))
    with client() as node:
        future = node.allreduce_async(1, timeout=99)
        assert is_making.wait(PATIENCE) and future.cancel()
        check_in_step(node, [1, 2])


class Unreadable:
    """A number whose first readings are interrupted."""

    def __init__(self, value, interrupts):
        self._value, self._interrupts = value, interrupts

    def __array__(self, *arguments, **options):
        self._interrupts -= 1
        if self._interrupts >= 0:
            raise KeyboardInterrupt
        return np.array(self._value)


@NODES
@pytest.mark.parametrize("cause", ["a generator", "a second interrupt"])
def test_values_that_cannot_be_read_again_stop_the_count(new_node, cause):
    values = iter([Unreadable(1, 1)]) if cause == "a generator" else Unreadable(1, 2)
    with new_node() as node:
        with pytest.raises(KeyboardInterrupt):
            node.allreduce(values)
        for step in 1, 2:
            with pytest.raises(ValueError, match=r"interrupted before its.*name the rounds"):
                node.allreduce(step)
        assert node.allreduce(1, round=0).values == 1001


@NODES
def test_an_alarm_within_a_generator_stops_the_count(new_node):
    def values():
        yield 1
        raise TimeoutError

    with new_node() as node:
        with pytest.raises(TimeoutError):
            node.allreduce(values())
        with pytest.raises(ValueError, match="name the rounds"):
            node.allreduce([1, 2])


@NODES
def test_a_generator_that_raises_an_error_is_refused_like_other_bad_values(new_node):
    with new_node() as node:
        with pytest.raises(ZeroDivisionError):
            node.allreduce(1 / n for n in (1, 0))
        check_in_step(node, [2])


def test_a_generator_that_was_read_is_not_needed_again(monkeypatch):
    def interrupt(vector):
        monkeypatch.undo()
        raise KeyboardInterrupt

    with vector_node() as node:
        monkeypatch.setattr(Vector, "raw_pieces", interrupt)
        with pytest.raises(KeyboardInterrupt):
            node.allreduce(iter([1]))
        check_in_step(node, [2])


def test_an_interrupted_call_is_sent_before_the_program_can_change_its_values(monkeypatch):
    wait, send = _sender.Outgoing.wait, wire.send
    values, is_waiting_again = np.array(1), threading.Event()

    def interrupted_wait(outgoing):
        monkeypatch.setattr(
            _sender.Outgoing, "wait", lambda own: (is_waiting_again.set(), wait(own))
        )
        raise KeyboardInterrupt

    with client() as node:
        monkeypatch.setattr(_sender.Outgoing, "wait", interrupted_wait)
        monkeypatch.setattr(wire, "send", lambda *own: (is_waiting_again.wait(5), send(*own))[1])
        with pytest.raises(KeyboardInterrupt):
            node.allreduce(values)
        values[...] = 2
        assert node.allreduce(values).values == 2002
