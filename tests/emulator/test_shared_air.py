"""The air that other processes reach, when one of them stands still or loses samples."""

import time
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import numpy as np
import pytest
from gnuradio import blocks, gr, sumcomp
from gnuradio.sumcomp.emulator._remote import RemoteAir
from gnuradio.sumcomp.emulator._sharing import sharing
from gnuradio.sumcomp.emulator._world import SERVER
from gnuradio.sumcomp.link.timeline import Burst
from helpers import free_address, wait_for

ONE_FREE_NODE = sumcomp.LinkSettings(1, clock="free")


@pytest.fixture
def air():
    return sumcomp.Air(ONE_FREE_NODE, 25)


@pytest.fixture
def remote(air):
    """The air as node 0 reaches it from another process."""
    with sharing(air, address := free_address()):
        remote = RemoteAir(address, ONE_FREE_NODE, 915e6)
        yield remote
        remote.close(0)


def test_samples_after_lost_ones_have_their_time(air, remote):
    remote.open_receiver(0)
    air.medium.advance(at_least=1000)
    first, second = remote.receive(0, 100, 0), remote.receive(0, 100, 0)
    air.medium.take(0, 100)
    assert second.time is None and remote.receive(0, 100, 0).time == first.time + 300


def test_calls_that_a_paused_server_finds_repeated_are_carried_out_once(air, remote, monkeypatch):
    monkeypatch.setattr("gnuradio.sumcomp.emulator._remote._ASK_AGAIN", 0.02)
    remote.open_receiver(0)
    air.medium.advance(at_least=10_000)
    start = remote.receive(0, 100, 0).time + 50_000
    burst = Burst(start, np.ones(100, np.complex64), start + 100)
    sockets = [Mock(wraps=line._socket) for line in (remote._line, remote._receivers_line)]
    remote._line._socket, remote._receivers_line._socket = sockets
    with ThreadPoolExecutor() as pool, air.medium._changed:
        chunk = pool.submit(remote.receive, 0, 100, 0)
        sent = pool.submit(remote.transmit, 0, burst)
        wait_for(lambda: all(each.send_multipart.call_count > 2 for each in sockets))
    assert chunk.result().time is None and sent.result()  # without a break, and not late


def test_the_air_does_not_wait_for_a_node_that_waits_for_lost_samples(air, remote):
    remote.open_transmitter(0)
    remote.open_receiver(0)
    first = remote.receive(0, 100, 0)
    lost = air.medium.take(0, 10**6).samples.size  # all that the node's promise allows
    assert remote.receive(0, 100, 0).time == first.time + 100 + lost


def test_a_node_that_the_air_has_gone_on_without_gets_no_backlog_and_is_waited_for(air, remote):
    remote.open_transmitter(0)
    remote.open_receiver(0)
    air.medium.advance(at_least=1000)
    first = remote.receive(0, 100, 0)
    air.medium._next_bursts.clear()  # as when the air's patience has run out
    air.medium.advance(at_least=1e6)
    assert remote.receive(0, 100, 0).time == pytest.approx(first.time + 1e6, abs=2000)
    air.medium.transmit(SERVER, Burst(2 * 10**6, np.zeros(16, np.complex64), 3 * 10**6))
    air.medium.advance()
    assert air.medium.now < 1.01e6


@pytest.mark.parametrize(("has_transmitter", "waits"), [(False, 0), (True, 1)])
def test_a_node_that_only_listens_does_not_hold_up_the_air_again_and_again(
    air, remote, has_transmitter, waits
):
    if has_transmitter:
        remote.open_transmitter(0)
    remote.open_receiver(0)
    awaited = []
    for _ in range(4):
        air.medium._next_bursts.clear()  # as when the air's patience has run out
        air.medium.advance(at_least=1e6)
        remote.receive(0, 100, 0)
        awaited += air.medium._next_bursts
    assert len(awaited) == waits


def test_a_burst_for_the_time_of_an_earlier_server_does_not_block_its_radio():
    settings, address = sumcomp.LinkSettings(1), free_address()
    air, samples = sumcomp.Air(settings, 25), np.full(100, 0.1, np.complex64)
    air.medium.open_receiver(SERVER)
    with sharing(air, address):
        remote = RemoteAir(address, settings, 915e6)
        assert remote.transmit(0, Burst(10**8, samples, 10**8 + 100))
        assert remote.transmit(0, Burst(50_000, samples, 50_100))
        assert not remote.transmit(0, Burst(50_050, samples, 50_150))
        (arrival,) = air.medium._receivers[SERVER].arrivals
        assert arrival.time < 10**6
        remote.close(0)


def test_the_air_takes_no_sender_for_dead_after_its_own_process_was_paused(monkeypatch):
    now, dead = [0.0], []
    monkeypatch.setattr("gnuradio.sumcomp.emulator._medium.wall", Mock(monotonic=lambda: now[0]))
    medium = sumcomp.Air(sumcomp.LinkSettings(1), 25).medium
    medium.open_transmitter(0)
    medium.open_receiver(SERVER)
    medium.on_silence[0] = lambda: dead.append(now[0])
    for now[0] in 0, 1, *range(20, 30):
        medium.receive(SERVER, 10**6, 0)
    assert dead == [26]


def test_a_source_that_has_had_no_samples_is_not_put_to_sleep(monkeypatch):
    monkeypatch.setattr("gnuradio.sumcomp.emulator._radios._LONGEST_STEP", 0.001)
    air, top, asked_at = sumcomp.Air(sumcomp.LinkSettings(1), 25), gr.top_block(), []

    def no_samples(*arguments):
        asked_at.append(time.monotonic())
        time.sleep(0.002)

    monkeypatch.setattr(air.medium, "receive", no_samples)
    source = sumcomp.emulated_source(air, "server")
    top.connect(source, blocks.null_sink(8))
    top.start()
    wait_for(lambda: len(asked_at) > 10)
    top.stop()
    top.wait()
    assert np.median(np.diff(asked_at)) < 0.25  # the scheduler's sleep is never shorter
