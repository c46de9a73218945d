"""What must never be trusted, and how it is named."""

import zlib

import numpy as np
import pytest
from gnuradio import sumcomp
from gnuradio.sumcomp.emulator._world import SERVER
from gnuradio.sumcomp.link.phy import beacon
from gnuradio.sumcomp.link.protocol import wire
from gnuradio.sumcomp.link.protocol.free_node import FreeNode
from gnuradio.sumcomp.link.protocol.node import Node
from gnuradio.sumcomp.link.protocol.stream import StreamSource
from link_bench import CLOCKS, Bench

SHIFTED = sumcomp.qam(16, shift=0)


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize(
    "other",
    [{"code": SHIFTED}, {"code": sumcomp.qam(64)}, {"code": sumcomp.qam(16), "round_length": 100}],
)
@pytest.mark.long_but_every(5)
def test_a_node_with_other_settings_is_named(clock, other):
    bench = Bench(clock, start=False)
    bench.link.start_stream(2, settings=sumcomp.LinkSettings(4, clock=clock, **other))
    reports = bench.run(30)
    assert not any(report.trusted for report in reports) and bench.link.nodes[2].refused > 20
    assert reports[-1].status[2].state == "misconfigured"
    assert "node 2: has other link settings" in reports[-1].fault


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_node_that_encodes_with_another_code_is_named(clock):
    bench = Bench(clock, start=False)
    usual = bench.payload
    bench.payload = lambda k, rounds: (
        SHIFTED.encode(np.arange(1472 * len(rounds)) % 16) if k == 1 else usual(k, rounds)
    )
    reports = bench.run(30)
    assert not any(report.trusted for report in reports)
    assert reports[-1].fault == "node 1 sends symbols of another code than the link's"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("preset", [None, "lab"])
@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("joins_later", [False, True])
@pytest.mark.long_but_every(5)
def test_two_radios_with_one_index_are_named(clock, preset, seed, joins_later):
    bench = Bench(clock, seed, air={"preset": preset}, start=False, min_nodes=3)
    bench.link.kill_node(3)
    if joins_later:
        assert bench.run(30)[-1].trusted
    bench.link.start_stream(3, index=0)
    reports = bench.run(40)  # which checks each trusted frame
    assert any("node 0: two radios answer" in report.fault for report in reports)
    assert not any(report.trusted for report in reports[15:])


def test_the_link_goes_on_once_the_second_radio_has_gone():
    bench = Bench(start=False, min_nodes=3)
    bench.link.start_stream(3, index=0)
    assert bench.run(30)[-1].status[0].state == "duplicated"
    bench.link.kill_node(3)
    assert bench.run(150)[-1].trusted


def test_a_node_that_is_far_off_says_how_far():
    bench = Bench(start=False)
    bench.world.chain_offsets[2, 0] = 2400 / 1e6
    assert "node 2: heard, 2.4 kHz off, acquiring" in map(str, bench.run(6)[-1].status)
    assert bench.run(20)[-1].trusted


def test_a_node_that_is_not_there_is_named():
    bench = Bench(start=False)
    bench.link.kill_node(1)
    assert "node 1: not heard" in bench.run(25)[-1].fault


def spoil_next_frame(bench, change):
    """Changes the middle of a frame on its way to the server."""
    grant = bench.link.nodes[0].grant
    start, receive = grant.timing.start + grant.timing.period + 6000, bench.link.server.receive
    clock = bench.world.oscillators[SERVER]

    def receive_spoilt(samples, time):
        index = start - (clock.device_time(bench.medium.now)[0] - samples.shape[1])
        part = samples[0, max(index, 0) : max(index + 900, 0)]
        part[:] = change(part)
        return receive(samples, time)

    bench.link.server.receive = receive_spoilt
    return {report.fault for report in bench.run(6)}


def test_a_burst_of_interference(rng):
    bench = Bench()
    noise = lambda part: part + 0.02 * rng.normal(size=2 * len(part)).view(complex)  # noqa: E731
    assert spoil_next_frame(bench, noise) == {"", "interference"}


def test_a_node_that_loses_a_packet():
    bench = Bench()
    transmit, left = bench.medium.transmit, [1]

    def transmit_with_a_hole(radio, burst):
        if radio == 2 and left and left.pop():
            burst.samples[520 + 288 * 20 : 520 + 288 * 27] = 0
        return transmit(radio, burst)

    bench.medium.transmit = transmit_with_a_hole
    assert {report.fault for report in bench.run(6)} == {"", "a node changed during the payload"}


def test_a_node_that_sends_unasked_is_a_stranger():
    bench = Bench(min_nodes=2)
    member = bench.link.server.members[3]
    member.on_roll_call = lambda seen: None
    member.state = type(member.state).ALIGNING
    node = bench.link.nodes[3]
    answer = node.answer

    def answer_as_a_member(grant, *rest):
        object.__setattr__(grant, "states", (2,) * 4)
        return answer(grant, *rest)

    node.answer = answer_as_a_member
    assert bench.run(6)[-1].fault == "a stranger answered the roll call"


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_server_of_another_version_is_named(clock):
    settings, warnings = sumcomp.LinkSettings(2, clock=clock), []
    body = b"SC\x01" + bytes(80)
    message = body + zlib.crc32(body).to_bytes(4, "little")
    source = StreamSource(settings, 0, lambda *rounds: None)
    if clock == "shared":
        Node(settings, 0, source, warnings.append).on_grant(message)
    else:
        samples = np.pad(beacon.BeaconModem(1e6, 0.9).modulate(message), 9000)
        noise = 1e-3 * np.random.default_rng(0).normal(size=2 * len(samples)).view(complex)
        FreeNode(settings, 0, source, warnings.append).receive((samples + noise).astype("c8"), 0)
    assert f"protocol version 1, and this end version {wire.VERSION}" in warnings[0]


@pytest.mark.parametrize(
    ("settings", "index", "cause"),
    [
        (sumcomp.LinkSettings(9), 8, "its nodes are 0 to 3"),
        (sumcomp.LinkSettings(4, sample_rate=2e6), 0, "a sample rate of 1000000"),
        (sumcomp.LinkSettings(4, clock="free"), 0, "its clock is not free"),
    ],
)
def test_a_node_that_the_server_has_no_place_for_says_so(settings, index, cause):
    warnings, grant = [], Bench().link.nodes[0].grant
    node = Node(
        settings, index, StreamSource(settings, index, lambda *rounds: None), warnings.append
    )
    assert node.on_grant(wire.pack(grant)) is None and cause in warnings[0]
