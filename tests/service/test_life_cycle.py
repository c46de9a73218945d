"""Starting and ending a server and a node, in the ways that programs and notebooks do."""

import re
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pmt
import pytest
import sumcomp_client
from gnuradio import blocks, gr, sumcomp
from gnuradio.sumcomp.blocks._python_block import PythonBlock
from gnuradio.sumcomp.link.protocol import membership
from gnuradio.sumcomp.service.node.call_queue import CallQueue
from helpers import free_address, wait_for
from link_bench import CLOCKS, Bench

from harness.node_testbed import node_testbed
from harness.soak import TIMEOUT, soak
from harness.virtual_usrps import stall


@pytest.fixture
def where():
    return {"air": free_address(), "control": free_address()}


def program(where, text, clock="shared"):
    prelude = f"""
import os, sys, time, multiprocessing
from gnuradio import sumcomp
where = {where | {"clock": clock}!r}
server = sumcomp.VectorServer(1, "sum", **where).start()
node = sumcomp.VectorNode(0, **where).start()
assert node.allreduce(5).values == 5
"""
    command = [sys.executable, "-c", prelude + text]
    done = subprocess.run(command, capture_output=True, text=True, timeout=100)
    # Now and then GNU Radio needs a second try to map a buffer, and logs that to standard output.
    done.stdout = re.sub(r"gr::vmcircbuf :error: shmat.*\n", "", done.stdout)
    return done


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize(("end", "status"), [("", 0), ("sys.exit(3)", 3), ("1 / 0", 1)])
@pytest.mark.long_but_every(5)
def test_a_program_may_end_while_it_is_on_the_air(where, clock, end, status):
    done = program(where, end, clock)
    assert (done.returncode, done.stdout) == (status, ""), done.stderr


def test_a_forked_worker_keeps_no_port_and_cannot_use_the_node(where):
    text = """
import socket
socket.setdefaulttimeout(30)
own, other = multiprocessing.Pipe()
worker = multiprocessing.get_context("fork").Process(target=time.sleep, args=[60], daemon=True)
worker.start()
server.host._traffic._lock.acquire()  # as the link's thread often has it
if os.fork() == 0:
    try:
        node.allreduce(1)
    except ValueError as error:
        print(error, flush=True)
    node.close(), server.close()
    other.send(socket.getdefaulttimeout())
    os._exit(0)
server.host._traffic._lock.release()
assert os.get_blocking(own.fileno()) and own.recv() == 30
assert os.wait()[1] == 0 and node.allreduce(6).values == 6
node.close(), server.close()
with sumcomp.VectorServer(1, "sum", **where), sumcomp.VectorNode(0, **where) as node:
    print(node.allreduce(7, timeout=30).values, worker.is_alive())
"""
    done = program(where, text)
    assert done.stdout.splitlines()[1:] == ["7 True"], done.stderr
    assert "forked child" in done.stdout and done.returncode == 0


def test_warnings_go_to_standard_error(where):
    text = """
server.close()
try:
    node.allreduce(1, timeout=7.5)
except TimeoutError:
    print("timed out")
"""
    done = program(where, text)
    assert done.stdout == "timed out\n"
    assert "VectorNode: waiting for the server" in done.stderr and "no grants come" in done.stderr


def test_closing_ends_a_call_in_another_thread_and_may_be_repeated(where):
    is_waiting = threading.Event()
    server = sumcomp.VectorServer(2, "sum", **where)
    node = sumcomp.VectorNode(0, on_wait=lambda line: is_waiting.set(), **where)
    with pytest.raises(ValueError, match="after start"):
        node.allreduce(1)
    with server, ThreadPoolExecutor() as pool:
        call = pool.submit(node.start().allreduce, 1)
        assert is_waiting.wait(60)
        node.close(), node.close()
        with pytest.raises(ConnectionError, match="it was closed"):
            call.result(60)
    with pytest.raises(ValueError, match="runs once"):
        node.start()


def test_a_result_without_this_vector_is_logged_and_none_need_be_kept(where, caplog):
    server = sumcomp.VectorServer(1, "sum", rounds=1, keep_results=False, **where)
    with server, sumcomp.VectorNode(0, **where) as node:
        assert [node.allreduce(n, round="daily").values for n in (1, 2)] == [1, 1]
        assert caplog.text.count("had closed without this vector") == 1 and list(server) == []


def test_a_fault_in_the_links_thread_reaches_the_caller(where, monkeypatch):
    monkeypatch.setattr(CallQueue, "payload", lambda *_: 1 / 0)
    with (
        sumcomp.VectorServer(1, "sum", **where),
        sumcomp.VectorNode(0, **where) as node,
        pytest.raises(ConnectionError, match="division by zero"),
    ):
        node.allreduce(1, timeout=7.50)


@pytest.mark.parametrize("place", ["handler", "forecast"])
def test_an_exception_anywhere_in_a_block_ends_it_and_is_kept(place):
    class Faulty(PythonBlock):
        def __init__(self):
            super().__init__("faulty", ["f4"], [])
            self._add_message_input("in", lambda message: 1 / 0)

        def forecast(self, noutput_items, ninputs):
            return [1 // (place != "forecast")]

        def _step(self, inputs, outputs):
            self.consume_each(len(inputs[0]))
            return 0

    top, block = gr.top_block(), Faulty()
    top.connect(blocks.null_source(4), block)
    top.start()
    if place == "handler":
        block.to_basic_block()._post(pmt.intern("in"), pmt.PMT_T)
    assert isinstance(wait_for(lambda: block.error), ZeroDivisionError)
    top.wait()


def test_the_status_is_whole_even_while_the_link_changes_a_member(monkeypatch):
    bench, seen = Bench(start=False), []
    on_slot = membership.Member.on_slot

    def look_meanwhile(member, *found):
        before = bench.link.server.status()
        on_slot(member, *found)
        seen.append(repr(bench.link.server.status()) == repr(before))

    monkeypatch.setattr(membership.Member, "on_slot", look_meanwhile)
    bench.run(25)
    assert seen and all(seen) and {each.state for each in bench.link.server.status()} == {"active"}


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: sumcomp.VectorNode(0, frequncy=1), "did you mean frequency"),
        (lambda: sumcomp.VectorServer(2, "sum", min_node=1), "did you mean min_nodes"),
        (lambda: sumcomp.VectorNode(0, frequency="high"), "frequency must be a real number"),
        (lambda: sumcomp.VectorServer(2, "mean", 0), "both low and high"),
        (lambda: sumcomp.VectorServer(2, "product"), "product needs a range"),
        (lambda: sumcomp.VectorServer(2, "mean", bits=1), "at least 2"),
    ],
)
def test_bad_options_are_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.long
@pytest.mark.real_time
@pytest.mark.parametrize("clock", ["shared", "free"])
def test_rounds_go_on_after_each_mishap_of_a_process(clock):
    outcome = soak(clock, seconds=60, seed=1)
    assert outcome.results > 20 and not outcome.wrong and not outcome.deaths
    assert outcome.longest_call < TIMEOUT + 1 and len(outcome.mishaps) > 2
    assert max(each.recovery.of_a_new_call for each in outcome.mishaps) < 10


@pytest.mark.long
@pytest.mark.parametrize("share", [0.3, 0.9])
def test_a_round_goes_on_after_a_node_with_a_free_clock_was_paused(share):
    values, reached = np.arange(150_000) % 1000, threading.Event()

    def on_wait(line):
        if (found := re.search(r"sending, (\d+)%", line)) and int(found[1]) >= 100 * share - 10:
            reached.set()

    with node_testbed("free") as bed, ThreadPoolExecutor() as programs:
        bed.start_all(2, "--function", "sum", "--preset", "lab")
        nodes = [sumcomp_client.connect(k, on_wait=on_wait) for k in range(2)]
        calls = [programs.submit(node.allreduce, values, timeout=90) for node in nodes]
        assert reached.wait(60)
        stall(bed.process("node 1"), 6)
        assert all(np.array_equal(call.result().values, 2 * values) for call in calls)
