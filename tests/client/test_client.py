"""sumcomp_client and `sumcomp node`, as real processes on an emulated air."""

import concurrent.futures
import json
import os
import signal
import socket
import stat
import struct
import subprocess
import sys
import threading
import tracemalloc
from contextlib import ExitStack

import numpy as np
import pytest
import sumcomp_client
from gnuradio.sumcomp.service.daemon.daemon import MOST_CLIENTS
from gnuradio.sumcomp.service.node.program import MOST_OPEN_CALLS
from helpers import refusal, wait_for
from sumcomp_client import _dial, connect
from sumcomp_client._common import waiting, wire
from sumcomp_client._common.address import socket_path

from harness.node_testbed import node_testbed


@pytest.fixture(scope="module")
def lasting_bed():
    with node_testbed() as each:
        each.start_all(2)
        yield each


@pytest.fixture
def bed(lasting_bed):
    """Its two nodes must outlive all that the tests do to them."""
    yield lasting_bed
    for name in "node 0", "node 1":
        assert lasting_bed.process(name).poll() is None and "Traceback" not in lasting_bed.log(name)


@pytest.fixture
def empty_bed():
    with node_testbed() as each:
        yield each


@pytest.fixture
def nodes(bed):
    with connect(0, timeout=60) as first, connect(1, timeout=60) as second:
        yield first, second


def both(nodes, *values, **options):
    futures = [
        n.allreduce_async(v, timeout=60, **options) for n, v in zip(nodes, values, strict=True)
    ]
    return [future.result() for future in futures]


def skip_steps(node, count):
    for _ in range(count):
        assert node.allreduce_async("no numbers").exception()


def program(text):
    prelude = "import multiprocessing, os, sys, time, numpy as np, sumcomp_client\n"
    command = [sys.executable, "-u", "-c", prelude + text]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, start_new_session=True)


def test_a_weighted_mean_in_the_callers_structure(nodes, rng):
    models = [{"w": rng.normal(size=(30, 7)).astype("f4"), "n": n} for n in (8, 12)]
    future = nodes[0].allreduce_async(models[0], weight=3)
    result = nodes[1].allreduce(models[1], weight=1)
    assert np.abs(result.values["w"] - (0.75 * models[0]["w"] + 0.25 * models[1]["w"])).max() < 2e-4
    assert (result.values["w"].dtype, result.values["n"], result.nodes) == ("f4", 9, (0, 1))
    assert np.array_equal(future.result().values["w"], result.values["w"])
    assert isinstance(result, sumcomp_client.RoundResult) and result.air_time > 0


def test_calls_keep_their_order_and_their_values_as_they_were(nodes):
    values, futures = {"x": np.zeros(3)}, []
    for step in range(5):
        values["x"][:] = step
        futures.append(nodes[0].allreduce_async(values))
    values.clear()
    others = [nodes[1].allreduce({"x": np.full(3, 10.0 + step)}) for step in range(5)]
    for results in others, [future.result() for future in futures]:
        assert [(r.round, r.values["x"][0]) for r in results] == [(str(n), 5 + n) for n in range(5)]


def test_each_connection_counts_from_zero(bed):
    for run in range(3):
        with connect(0, timeout=60) as first, connect(1, timeout=60) as second:
            for step in range(1 + run % 2):
                results = both([first, second], 2 * run, 4 * run)
                assert {(r.round, r.values, r.included) for r in results} == {
                    (str(step), 3 * run, True)
                }


def test_a_cancelled_call_is_a_failed_one(nodes):
    future = nodes[0].allreduce_async(2)
    assert future.cancel() and concurrent.futures.wait([future], 5).done == {future}
    assert [(r.round, r.values) for r in both(nodes, 2, 4)] == [("0", 3)] * 2  # a retry
    nodes[0].allreduce_async(5).cancel()
    next_step = nodes[0].allreduce_async(10)
    with pytest.raises(sumcomp_client.RoundMissedError) as missed:
        nodes[1].allreduce(7, timeout=60)
    assert missed.value.current_round == "2"
    assert nodes[1].allreduce(20).values == next_step.result().values == 15


def test_a_retry_after_a_later_call_is_added_to_no_other_step(nodes):
    nodes[0].allreduce_async(1).cancel()
    later = nodes[0].allreduce_async(10)
    skip_steps(nodes[1], 1)
    assert nodes[1].allreduce(20, timeout=60).values == later.result().values == 15
    for values in 1, 100:  # after that, the node cannot know the program's step
        with pytest.raises(ValueError, match=r"failed call for round 0.*name the rounds"):
            nodes[0].allreduce(values, timeout=60)
    assert [r.values for r in both(nodes, 100, 200, round="named")] == [150] * 2


@pytest.mark.parametrize("is_async", [False, True])
def test_the_values_of_a_failed_call_may_come_again(nodes, is_async):
    """They do after a retry has ended well, and at any time if the program waits for each call."""
    with pytest.raises(TimeoutError):
        call = nodes[0].allreduce_async if is_async else nodes[0].allreduce
        call(2, timeout=0.1).result()
    skip_steps(nodes[1], 0 if is_async else 1)
    for own in [2, 4, 2] if is_async else [4, 2]:
        theirs = nodes[1].allreduce_async(0)
        assert nodes[0].allreduce(own, timeout=60).values == theirs.result().values == own / 2


@pytest.mark.parametrize(
    "bad", [{"values": "text"}, {"weight": -1}, {"round": "x" * 17}, {"function": 1}]
)
def test_a_call_that_the_client_refuses_takes_a_step(nodes, bad):
    for node in nodes:
        with pytest.raises(ValueError):
            node.allreduce(**{"values": 1} | bad)
    assert [(r.round, r.values) for r in both(nodes, 2, 4)] == [("1", 3)] * 2


def test_the_errors_of_a_round_arrive(nodes):
    with pytest.raises(TimeoutError, match=r"no result after 0\.3 s"):
        nodes[0].allreduce(1, round="alone", timeout=0.3)
    with pytest.raises(ValueError, match="computes the mean, and this call needs the sum"):
        nodes[0].allreduce(1, round="alone", function="sum")
    with pytest.raises(ValueError, match=r"refused.*\['[ab]'\]"):
        both(nodes, {"a": 1}, {"b": 1}, round="keys")


def test_on_wait_says_for_whom_and_an_interrupt_cancels(bed):
    def on_wait(line):
        if line == "round 0: waiting for node 1":
            raise KeyboardInterrupt

    cancels = bed.log("node 0").count("has cancelled its call for round 0")
    with connect(0, timeout=60, on_wait=on_wait) as node:
        with pytest.raises(KeyboardInterrupt):
            node.allreduce(1, timeout=60)
        assert wait_for(
            lambda: bed.log("node 0").count("has cancelled its call for round 0") > cancels
        )


def test_a_long_wait_is_logged_though_no_thread_waits(nodes, caplog, monkeypatch):
    """So it is for DDP, whose ranks may by mistake all have connected to one node."""
    monkeypatch.setattr(waiting, "_LOG_AFTER", 1.5)
    nodes[0].allreduce_async(1)
    assert wait_for(lambda: "round 0: waiting for node 1" in caplog.text)


def test_closing_ends_the_open_calls(nodes):
    future = nodes[0].allreduce_async(1)
    nodes[0].close()
    for call in future.result, lambda: nodes[0].allreduce(1):
        with pytest.raises(ConnectionError, match="was closed"):
            call()


def test_a_connection_that_is_dropped_ends_its_calls_and_then_closes(bed, caplog):
    """A notebook drops one when its cell is run again."""
    threads = set(threading.enumerate())
    future = connect(0, timeout=60).allreduce_async(2)
    threads = set(threading.enumerate()) - threads
    assert wait_for(lambda: connect(0).close() or "round 0 open on another" in caplog.text)
    assert connect(1, timeout=60).allreduce(4).values == future.result().values == 3
    assert threads and wait_for(lambda: not any(each.is_alive() for each in threads))


def test_a_callback_cannot_wait_for_a_round(nodes):
    errors = []

    def callback(_):
        with pytest.raises(RuntimeError) as error:
            nodes[0].allreduce(1)
        errors.append(str(error.value))

    nodes[0].allreduce_async(1).add_done_callback(callback)
    nodes[1].allreduce(1)
    assert wait_for(lambda: errors) and "allreduce_async" in errors[0]


def test_the_number_of_open_calls_is_limited(nodes):
    *futures, last = map(nodes[0].allreduce_async, range(MOST_OPEN_CALLS + 1))
    assert "open calls" in str(last.exception(30)) and not any(each.done() for each in futures)
    for future in futures:
        future.cancel()
    retry = nodes[0].allreduce_async(MOST_OPEN_CALLS)
    skip_steps(nodes[1], MOST_OPEN_CALLS)
    theirs = nodes[1].allreduce(0, timeout=60)
    assert retry.result().values == theirs.values == MOST_OPEN_CALLS / 2


@pytest.mark.long
def test_the_number_of_connections_is_limited(empty_bed):
    empty_bed.start_node(0)
    with ExitStack() as stack:
        for _ in range(MOST_CLIENTS):
            stack.enter_context(connect(0, timeout=60))
        with pytest.raises(ConnectionError, match=f"has {MOST_CLIENTS} connections"):
            connect(0)


def test_an_interrupt_before_a_call_is_sent_confuses_no_later_one(nodes, monkeypatch):
    def interrupt(outgoing):
        monkeypatch.undo()
        raise KeyboardInterrupt

    monkeypatch.setattr(nodes[0]._connection, "_post", interrupt)
    with pytest.raises(KeyboardInterrupt):
        nodes[0].allreduce(9)
    skip_steps(nodes[1], 1)
    assert [(r.round, r.values) for r in both(nodes, 2, 4)] == [("1", 3)] * 2


@pytest.mark.parametrize(
    ("phase", "clock"),
    [
        ("sending", "shared"),
        ("receiving", "free"),
        pytest.param("sending", "free", marks=pytest.mark.long),
        pytest.param("receiving", "shared", marks=pytest.mark.long),
    ],
)
@pytest.mark.long_but_every(2)
def test_a_client_that_is_killed_costs_only_its_own_call(empty_bed, clock, phase, rng):
    """Its forked worker lives on, and must not keep the connection open."""
    length = {"shared": 200_000, "free": 20_000}[clock]
    vector = rng.integers(0, 1000, length)
    bed = empty_bed
    bed.radio["clock"] = clock
    bed.start_all(2, "--function", "sum")
    with connect(1, timeout=60) as other:
        theirs = other.allreduce_async(vector)
        killed = program(f"""
node = sumcomp_client.connect(0, on_wait=lambda line: {phase!r} in line and os.kill(os.getpid(), 9))
multiprocessing.get_context("fork").Process(target=time.sleep, args=[200]).start()
node.allreduce(np.full({length}, 500))""")
        try:
            assert killed.wait(100) == -signal.SIGKILL
            assert wait_for(
                lambda: f"program {killed.pid} has gone in round 0" in bed.log("node 0")
            )
            with connect(0) as node:
                if phase == "receiving":  # the dead client's vector is in that sum, and rightly
                    assert np.array_equal(theirs.result(100).values, vector + 500)
                    theirs = other.allreduce_async(vector, round="next")
                result = node.allreduce(2 * vector, round="next" if phase == "receiving" else None)
                assert np.array_equal(result.values, 3 * vector) and result.included
                assert np.array_equal(theirs.result().values, 3 * vector)
        finally:
            os.killpg(killed.pid, signal.SIGKILL)
            killed.communicate()


def test_a_fork_in_mid_round_harms_neither_process(nodes):
    forking = program("""
node = sumcomp_client.connect(0)
future = node.allreduce_async(2)
if os.fork() == 0:
    try:
        node.allreduce(1)
    except ValueError as error:
        print(error)
    future.cancel(), node.close()
    sys.exit()
print(os.wait()[1])
print(future.result().values)
if os.fork() == 0:
    print(sumcomp_client.connect(0).allreduce(6, round="child").values)
    sys.exit()
os.wait()""")
    assert "forked child" in forking.stdout.readline() and forking.stdout.readline() == "0\n"
    assert [nodes[1].allreduce(4).values, nodes[1].allreduce(4, round="child").values] == [3, 5]
    assert forking.communicate(timeout=60)[0].split() == ["3", "5"]


def frame(header, version=wire.VERSION):
    text = header if isinstance(header, bytes) else json.dumps(header).encode()
    return struct.pack("<7sBI", b"sumcomp", version, len(text)) + text


def message(kind, arrays=(), **fields):
    return frame({"kind": kind, "fields": fields, "arrays": arrays})


HELLO = message("hello", pid=1)
BAD_STREAMS = [
    (b"GET / HTTP/1.1\r\n\r\n", "no message of sumcomp"),
    (frame({}, version=9), "version 9"),
    (HELLO[:5], "cut short"),
    (HELLO + message("call", [["<f4", [100]]]) + bytes(399), "cut short"),
    (HELLO + struct.pack("<7sBI", b"sumcomp", wire.VERSION, 2**32 - 1), "too large"),
    (HELLO + message("call", [["<f8", [2**20, 2**20]]]), "too large"),
    (HELLO + message("call", [["|O", [1]]]) + bytes(8), "malformed"),
    (HELLO + frame(b"[" * 100_000), "malformed"),
    (HELLO + message("call", values={"leaves": [5]}), "malformed"),
    (HELLO + message("cancel", call=[]), "malformed"),
    (HELLO + message("dance"), "not known"),
    (message("call"), "no hello"),
]


def test_bad_messages_get_their_errors_and_cost_an_open_call_nothing(nodes):
    future = nodes[0].allreduce_async(2)
    with socket.socket(socket.AF_UNIX) as stalled:
        stalled.connect(str(socket_path(0)))
        stalled.sendall(HELLO + message("call", [["<f4", [100]]]))
        for stream, cause in BAD_STREAMS:
            with socket.socket(socket.AF_UNIX) as raw:
                raw.connect(str(socket_path(0)))
                raw.sendall(stream)
                raw.shutdown(socket.SHUT_WR)
                with pytest.raises(ConnectionError, match=f"node 0 has ended.*{cause}"):
                    for _ in range(20):
                        _dial.next_message(raw, "node 0")
        assert nodes[1].allreduce(4, timeout=60).values == future.result().values == 3


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (frame({}, version=2), "node 0 speaks version 2.*same release"),
        (message("welcome")[:-3], "cut short"),
        (b"", "has not answered for 1 s"),
    ],
)
def test_a_client_names_what_is_wrong_with_a_node(empty_bed, monkeypatch, answer, cause):
    monkeypatch.setattr(_dial, "LONGEST_SILENCE", 1)

    def serve():
        with listener.accept()[0] as connection:
            wire.receive(connection, "the client")
            connection.sendall(answer) if answer else connection.recv(1)

    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(socket_path(0)))
        listener.listen()
        threading.Thread(target=serve, daemon=True).start()
        with pytest.raises(ConnectionError, match=cause):
            connect(0)


def test_only_its_user_can_open_the_socket(bed, nodes):
    assert stat.S_IMODE(socket_path(0).stat().st_mode) == 0o600
    assert "another `sumcomp node`" in refusal("node", "--node", 0)


def test_a_folder_that_others_can_write_is_refused(empty_bed):
    empty_bed.folder.chmod(0o777)
    assert "others may write" in refusal("node", "--node", 0)
    with pytest.raises(PermissionError, match="others may write"):
        connect(0)


def test_without_a_node_the_error_gives_the_command(empty_bed):
    with pytest.raises(ConnectionError, match="`sumcomp node --node 3`") as error:
        connect(3, timeout=0.2)
    assert isinstance(error.value, TimeoutError)


def test_a_node_comes_before_its_server_outlives_it_and_ends_cleanly(empty_bed):
    bed = empty_bed
    bed.start_node(0)
    with connect(0, timeout=60) as node:
        with pytest.raises(TimeoutError, match="waiting for the server"):
            node.allreduce(3, timeout=0.2)
        for function in "sum", "mean":
            bed.start_server(1, "--function", function)
            assert node.allreduce(3, timeout=60, function=function).values == 3
            bed.stop("server")
        future = node.allreduce_async(4)
        assert bed.stop("node 0") == 130 and not socket_path(0).exists()
        assert "node 0 has stopped" in str(future.exception(5))
    assert "round 1: 1 values from nodes 0" in bed.log("node 0")


def test_a_killed_node_fails_its_calls_and_can_be_started_again(empty_bed):
    empty_bed.start_node(0)
    with connect(0, timeout=60) as node:
        future = node.allreduce_async(1)
        empty_bed.stop("node 0", signal.SIGKILL)
        assert isinstance(future.exception(5), ConnectionError) and socket_path(0).exists()
    empty_bed.start_all(1)
    with connect(0, timeout=60) as node:
        assert node.allreduce(7, timeout=60).values == 7


@pytest.mark.long
def test_the_client_holds_only_the_input_and_the_result(empty_bed):
    empty_bed.start_all(1, "--bits", 4, "--snr-db", 40)
    with connect(0, timeout=60) as node:
        tracemalloc.start()
        vector = np.ones(500_000)
        for _ in range(2):
            assert node.allreduce(vector).values.sum() == len(vector)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert 2 <= peak / vector.nbytes < 2.1


def test_the_client_needs_only_numpy():
    with program("print(*sys.modules)") as process:
        loaded = {name.partition(".")[0] for name in process.stdout.read().split()}
    assert not loaded & {"gnuradio", "torch", "flwr", "zmq", "pandas"}


@pytest.mark.parametrize(("extra", "package"), [("torch", "torch"), ("flower", "flwr")])
def test_an_extra_names_the_package_that_it_lacks(monkeypatch, extra, package):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=f"pip install.* {package}"):
        getattr(sumcomp_client, extra)
