"""The loops that find the gains, each on a link in virtual time."""

import re

import numpy as np
import pytest
from gnuradio.sumcomp.emulator._world import SERVER
from gnuradio.sumcomp.radio._gain import Gain
from gnuradio.sumcomp.radio._node_loops import BeaconWatch, NodeReceiveGain, NodeTransmitGain
from gnuradio.sumcomp.radio._server_loops import BeaconGain, ServerReceiveGain
from link_bench import CLOCKS
from radio_bench import FIRST_DB, RadioBench

#: One node's symbols are 3 dB above what QAM 16 needs.
AIMED_SNR_DB = 27.8


def with_transmit_loop(bench, k=0):
    said = []
    gain = bench.transmit[k].gain
    bench.loops.append(NodeTransmitGain(bench.link.nodes[k], gain, bench.clocks[k], said.append))
    return gain, said


def with_server_loop(bench):
    gain = bench.receive[SERVER].gain
    bench.loops.append(ServerReceiveGain(bench.link.server, gain, bench.clocks[SERVER]))
    return gain


def states_in(reports):
    return {node.state for report in reports for node in report.status}


def test_a_gain_moves_in_whole_decibels_within_its_limits():
    applied = []
    gain = Gain(applied.append, 0, 20.5, 5)
    for step in 3.4, 0.2, 30, 1, -50:
        gain.move(step, now=7.0)
    assert applied == [5, 8, 20, 0] and gain.age(7.5) == 0.5
    assert gain.possible(30) == 20


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_node_that_is_not_heard_finds_its_gain_and_joins_only_once(clock):
    bench = RadioBench(clock, snr_db=AIMED_SNR_DB, start=False)
    gain, said = with_transmit_loop(bench)
    gain.move(-FIRST_DB, 0)
    reports = bench.run_for(1.6)
    assert bench.link.server.members[0].epoch == 0 and not said
    assert gain.db > 15 and 0 <= 20 * np.log10(bench.link.nodes[0].headroom) <= 9
    assert all(report.trusted for report in reports[-20:])


@pytest.mark.parametrize("spur_db", [-np.inf, -10])
@pytest.mark.parametrize(("snr_db", "state"), [(-4, "searching"), (4, "aligning")])
def test_a_preamble_that_is_too_weak_to_give_the_frequency_is_not_taken(snr_db, state, spur_db):
    """A node that finds its gain passes through every level, and keeps its first frequency."""
    bench = RadioBench(snr_db=snr_db + 20, air={"spread_db": 0, "spur_db": spur_db}, start=False)
    bench.path_db[0] = -20
    bench.run(6)
    node = bench.link.server.status()[0]
    assert node.state == state and ("far too weakly" in node.reason) == (state == "searching")


def test_a_preamble_that_was_backed_off_too_far_comes_back_and_silence_is_not_called_weak():
    bench = RadioBench(snr_db=20, air={"spread_db": 0}, start=False)
    member = bench.link.server.members[0]
    member.slot_backoff = 1 / 16
    bench.run(10)
    assert member.state.name == "ALIGNING"
    member.search_again("")
    for bench.path_db[0], reason in (-24, "far too weakly"), (-60, "not heard"):
        bench.run(8)
        assert reason in bench.link.server.status()[0].reason


def test_late_bursts_do_not_raise_the_gain():
    bench = RadioBench(start=False, air={"latency": 0.03}, lead_time=0.01)
    gain, _ = with_transmit_loop(bench)
    bench.run_for(1)
    assert bench.link.nodes[0].late > 50 and gain.db == FIRST_DB


def test_a_node_at_its_ceiling_says_so():
    bench = RadioBench(snr_db=20, order=4, air={"spread_db": 0}, least_exact=0.9)
    gain, said = with_transmit_loop(bench)
    gain.ceiling, bench.path_db[0] = FIRST_DB, -8
    status = bench.run(70)[-1].status
    assert re.search("too weak at its gain ceiling of 30 dB: it lacks [567] dB", said[-1])
    assert ["gain ceiling" in node.reason for node in status] == [True, False]


def check_changes(bench, change, steps, most_lost):
    """Returns the faults. The bench checks that every sum of every trusted frame is exact."""
    faults = set()
    for step in steps:
        change(step)
        reports = bench.run(20)
        assert states_in(reports) == {"active"} and len(reports) == 20
        assert sum(not report.trusted for report in reports) <= most_lost
        assert all(report.trusted for report in reports[-4:])
        faults |= {report.fault for report in reports}
    return faults - {""}


def seeds(quick=1, long=6):
    return [pytest.param(seed, marks=[pytest.mark.long] * (seed >= quick)) for seed in range(long)]


@pytest.mark.parametrize("seed", seeds())
@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.long_but_every(2)
def test_a_change_of_a_nodes_transmit_gain_spoils_no_sum_and_keeps_it_in(clock, seed):
    bench = RadioBench(clock, seed, snr_db=34, least_exact=1, air={"walk_deg": 0.4})
    (gain, _), wanted = with_transmit_loop(bench), []
    bench.loops[0]._trim_step = lambda grant, now: wanted.pop() if wanted else 0
    faults = check_changes(bench, wanted.append, [2, 12, -12, 3, -4, 1], most_lost=10)
    assert faults == {"a node has no payload for these rounds yet"} and gain.db == FIRST_DB + 2


@pytest.mark.parametrize("seed", seeds())
@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.long_but_every(2)
def test_a_change_of_the_servers_receive_gain_spoils_no_sum_and_keeps_all_in(clock, seed):
    bench = RadioBench(clock, seed, snr_db=34, least_exact=1, air={"walk_deg": 0.4})
    gain, wanted = with_server_loop(bench), []
    bench.loops[0]._step_that_is_due = lambda: wanted.pop() if wanted else 0
    faults = check_changes(bench, wanted.append, [-12, 6, 6, -6, -6, 12], most_lost=10)
    assert faults == {"no payload was granted"}
    assert gain.db == FIRST_DB and len(bench.receive[SERVER].steps) == 7
    bench.check_nothing_was_lost()


@pytest.mark.parametrize("seed", seeds())
@pytest.mark.parametrize("which", ["the beacon's", "a node's receiver's"])
@pytest.mark.long_but_every(2)
def test_a_change_of_gain_on_the_downlink_spoils_no_sum_and_keeps_all_in(which, seed):
    bench = RadioBench("free", seed, snr_db=34, least_exact=1, air={"walk_deg": 0.4})
    gain = (bench.transmit[SERVER] if which == "the beacon's" else bench.receive[0]).gain
    check_changes(bench, lambda step: gain.move(step, 0), [-12, 4, 4, -4, -4, 12], most_lost=6)


def test_a_node_waits_for_its_last_payload_unless_its_clock_was_set_back():
    bench = RadioBench()
    node, now = bench.link.nodes[0], bench.clocks[0].now()
    assert not node.payload_has_left(now + 50_000)
    node.hold_payload()
    assert [node.payload_has_left(now + later) for later in (0, 50_000, -(10**8))] == [0, 1, 1]


def test_a_node_that_fades_raises_its_gain_and_lowers_it_again():
    bench = RadioBench(snr_db=AIMED_SNR_DB, least_exact=0.9)
    gain, _ = with_transmit_loop(bench)
    bench.run(45)
    before, headroom = gain.db, 20 * np.log10(bench.link.nodes[0].headroom)
    bench.path_db[0] = -10
    assert states_in(bench.run(60)) == {"active"}
    assert gain.db - before == pytest.approx(10 + 3 - headroom, abs=1)
    bench.path_db[0] = 0
    assert states_in(bench.run(60)) == {"active"}
    assert gain.db - before == pytest.approx(3 - headroom, abs=1)


def test_a_node_that_is_far_too_weak_does_not_wait_to_raise_its_gain():
    """Noise alone marks no frame, so each that it sent meanwhile would have wrong sums."""
    bench = RadioBench(snr_db=AIMED_SNR_DB, least_exact=0.99)
    with_transmit_loop(bench)
    bench.run(45)
    bench.path_db[0] = -16
    reports = bench.run(40)
    assert all(report.trusted for report in reports[-20:])


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_node_does_not_take_a_step_of_the_servers_receiver_for_a_fade(clock):
    bench = RadioBench(clock, snr_db=AIMED_SNR_DB, air={"spread_db": 0})
    (gain, _), wanted = with_transmit_loop(bench), [-12]
    with_server_loop(bench)
    bench.loops[1]._step_that_is_due = lambda: wanted.pop() if wanted else 0
    bench.run(45)
    before = gain.db
    wanted.append(12)
    assert bench.run(30)[-1].trusted and gain.db == before


def test_a_fade_is_not_blamed_on_the_payload():
    bench, said = RadioBench(snr_db=40, order=64), []
    node = bench.link.nodes[0]
    node._warn, bench.link.server.power.update = said.append, lambda *_: None
    for bench.path_db[0] in np.arange(0, -24, -0.4):
        bench.run(1)
    assert node.spoilt and not said


def test_a_payload_that_is_too_strong_is_named_on_the_weakest_node_too():
    bench, said = RadioBench(air={"spread_db": 0}), {0: [], 1: []}
    for k, node in bench.link.nodes.items():
        node._warn = said[k].append
    bench.payload = lambda node, rounds: 4 * bench.pattern.symbols(node, rounds)
    bench.least_exact = 0
    bench.run(10)
    for k, node in bench.link.nodes.items():
        assert len(said[k]) == node.spoilt > 5 and "unit mean power" in said[k][0]


def test_the_servers_receiver_puts_the_needed_level_8_db_below_clipping():
    bench = RadioBench(snr_db=45, start=False)
    for k in range(2):
        bench.link.kill_node(k)
    bench.link.start_stream(0)
    bench.path_db[0] = -100
    gain = with_server_loop(bench)
    bench.run_for(1.2)
    assert gain.db > FIRST_DB + 10
    assert 20 * np.log10(bench.link.server.power.needed_share) == pytest.approx(-8, abs=5)


@pytest.mark.long
def test_the_beacon_rises_until_it_is_heard_well_and_waits_for_a_node_that_stalls():
    bench = RadioBench("free", snr_db=30, start=False)
    gain = bench.transmit[SERVER].gain
    gain.move(-FIRST_DB, 0)
    bench.loops.append(BeaconGain(bench.link.server, gain))
    assert bench.run_for(3)[-1].trusted
    assert all(10 * np.log10(node.clock.snr) > 18 for node in bench.link.nodes.values())
    before = gain.db
    bench.stall(0, 1.8)
    assert bench.link.server.status()[0].state == "searching" and gain.db == before < 40


def test_a_nodes_receiver_finds_the_beacons_level_and_keeps_it_while_the_server_stalls():
    bench = RadioBench("free", snr_db=30, start=False)
    node, gain = bench.link.nodes[0], bench.receive[0].gain
    gain.move(-FIRST_DB, 0)
    bench.loops.append(NodeReceiveGain(node, gain))
    assert bench.run_for(1.5)[-1].trusted
    assert -36 < 10 * np.log10(node.received_power) < -13
    before = gain.db
    bench.stall(SERVER, 1)
    assert gain.db == before > 0


def test_a_node_that_hears_no_beacon_says_so_after_six_seconds():
    class Deaf:
        grant, time = None, 50.0

    node, said = Deaf(), []
    watch = BeaconWatch(node, said.append)
    for node.time in 50.0, 55.9:
        watch.update()
    assert not said
    node.time = 56.1
    watch.update()
    assert said[0].startswith("no beacon is heard")
