"""The loops that set the leads, and the link's way back after a host has stalled."""

from contextlib import ExitStack
from threading import Event

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, sumcomp
from gnuradio.sumcomp.blocks._array_block import running
from gnuradio.sumcomp.blocks._python_block import PythonBlock
from gnuradio.sumcomp.emulator._world import SERVER
from gnuradio.sumcomp.link.blocks import tags
from gnuradio.sumcomp.link.protocol.frame_pace import FramePace
from gnuradio.sumcomp.link.protocol.grant import State
from gnuradio.sumcomp.link.protocol.lead_time import HostDelay, LeadTime, NodesLead, Signs
from gnuradio.sumcomp.link.protocol.membership import Member
from gnuradio.sumcomp.link.protocol.server import Server
from gnuradio.sumcomp.link.protocol.stream import StreamTraffic
from helpers import wait_for
from link_bench import CLOCKS, Bench
from radio_bench import RadioBench


def leads_for(delay_at, seconds, is_measured=True, **options):
    """The lead in each hundredth of a second, in ms, for a host with these delays in ms."""
    settings = sumcomp.LinkSettings(2, **options)
    lead, delay, leads = LeadTime(settings), HostDelay(settings), []
    for step in range(100 * seconds):
        now = step / 100
        for used in np.atleast_1d(delay_at(step)):
            delay.note_hand_over(now, 1000 * used)
        lead.follow(now, delay.is_short(now, lead.samples), is_measured)
        leads.append(lead.samples // 1000)
    return np.array(leads)


def test_the_lead_becomes_twice_what_a_host_needs_and_comes_back():
    leads = leads_for(lambda step: 10 if 1000 < step < 2000 else 3, 50)
    assert set(leads[:1000]) == {11} and np.median(leads[1200:2000]) == leads.max() == 24
    assert leads[-1] == 11


@pytest.mark.parametrize("ran_for", [3, 300])
def test_late_bursts_for_an_earlier_server_do_not_lengthen_the_lead_of_the_next(ran_for):
    delay = HostDelay(sumcomp.LinkSettings(2, clock="free"))
    for now in np.arange(ran_for, ran_for + 1, 0.1):
        delay.note_late(now, 80_000)
    assert delay.is_short(ran_for + 1, 80_000)
    assert not any(delay.is_short(now, 11_000) for now in np.arange(0.5, ran_for + 5))


def test_a_lead_that_is_given_stays():
    assert set(leads_for(lambda step: 10, 10, lead_time=0.01)) == {11}


def test_a_step_down_that_fails_is_tried_ever_less_often():
    tries = np.flatnonzero(np.diff(leads_for(lambda step: 10, 120)) < 0)
    assert np.diff(tries) / 100 == pytest.approx([2, 4, 8, 16, 32, 32], abs=0.5)


def test_without_a_clock_to_read_the_lead_shrinks_only_after_half_a_minute():
    leads = leads_for(lambda step: 7 if step < 200 else 3, 60, is_measured=False)
    assert set(leads[250:3250]) == {16} and leads[-1] == 11


@pytest.mark.parametrize("stall_ms", [300, 1500, 5000])
def test_stalls_and_their_backlog_do_not_lengthen_the_lead(stall_ms):
    """A backlog counted as delays would take it to 160 ms, where motion spoils most frames."""
    backlog = np.array_split(np.arange(stall_ms, 0, -10), 15)
    leads = leads_for(lambda step: backlog[step % 300] if step % 300 < 15 else 3, 20)
    assert set(leads) == {11}


def test_the_lead_does_not_shrink_for_the_calm_of_a_stall():
    bench = RadioBench()
    lead = bench.link.server.lead
    lead.samples = 16_500
    bench.stall(SERVER, 1.5)
    back_at = bench.seconds
    while lead.samples == 16_500 and bench.seconds < back_at + 2:
        bench.run(1)
    assert lead.samples == 11_000 and bench.seconds - back_at == pytest.approx(1, abs=0.1)


def test_rare_hitches_do_not_buy_a_lead_that_would_cost_more_than_they_do():
    hitch = [90, 70, 50, 30, 10]  # each second, and so 5% of the bursts
    longest = [
        leads_for(lambda step: hitch[step % 100] if step % 100 < 5 else 3, 30, clock=clock).max()
        for clock in ("free", "shared")
    ]
    assert longest == [24, 55]


def test_a_step_down_is_taken_back_if_a_node_goes_missing():
    lead, member = NodesLead(sumcomp.LinkSettings(1)), Member(0)
    member.state, lead.samples, leads = State.ACTIVE, 24_750, []
    for step in range(200):
        lead.update(step / 100, [member], Signs(False, False, is_measured=True))
        member.state = State.MISSING if lead.samples < 20_000 else State.ACTIVE
        leads.append(lead.samples)
    assert leads.count(16_500) in range(30, 40) and leads[-1] == 24_750


@pytest.mark.parametrize(
    ("seen_at", "late"),
    [(lambda bursts: bursts[1].time + 5, [1]), (lambda bursts: bursts[2].time + 10**6, [2])],
    ids=["within a burst", "after the last has ended"],
)
def test_a_late_packet_is_reported_with_the_radios_own_time(seen_at, late):
    bench, bursts = Bench(nodes=2), []
    node, transmit = bench.link.nodes[0], bench.medium.transmit
    bench.medium.transmit = lambda radio, burst: (
        bursts.extend([burst] * (radio == 0)) or transmit(radio, burst)
    )
    while len(bursts) < 3:
        bench.link.step()
    for _ in range(4):  # a burst has several packets
        node.on_late_packet(seen_at(bursts))
    assert node.late == 1
    assert [n for n, sent in enumerate(list(node._sent)[-3:]) if sent.is_late] == late


class _StoppedClock:
    time = 0

    def now(self):
        return self.time


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_server_that_has_fallen_behind_makes_no_grant_that_would_be_late(clock):
    settings = sumcomp.LinkSettings(2, clock=clock)
    server, silence = Server(settings, StreamTraffic(settings)), np.zeros(100_000, np.complex64)
    server.radio_clock = _StoppedClock()
    server.receive(silence[:1], 0)
    server.radio_clock.time = 100_500
    backlog = server.receive(silence)
    assert not backlog.grants + backlog.beacons
    server.radio_clock.time = 200_000  # it is still too slow, and must show that
    out = server.receive(silence[:2000])
    assert len(out.grants + out.beacons) == 1


def test_frames_come_no_faster_than_the_servers_share_of_the_time_allows():
    pace = FramePace(1e6)

    def period_after(*reading_times):
        for each in reading_times:
            pace.note_work(each, has_granted=False)
            pace.note_work(1000, has_granted=True)
        return pace.least_period

    assert period_after(*[6000] * 15) == period_after(500_000, 6000) == round(7000 / 0.22)
    assert period_after(*[50_000] * 15) == 36_000 and period_after(*[100] * 15) == 5000


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_slow_server_paces_its_frames_and_the_nodes_still_line_up(clock):
    bench = RadioBench(clock, air={"preset": "lab"}, snr_db=27, start=False)
    pace = bench.link.server._pace
    note_work = pace.note_work
    pace.note_work = lambda samples, has_granted: note_work(4000, has_granted)
    reports = bench.run(50)[-15:]
    assert all(report.trusted and report.air_time >= 36_000 for report in reports)


def test_a_node_reads_its_grants_while_its_sink_blocks():
    """A USRP's sink stays in its work until its bursts are nearly due."""
    settings, is_in_work, may_return = sumcomp.LinkSettings(2), Event(), Event()
    server = Server(settings, StreamTraffic(settings))
    grants = server.receive(np.zeros(50_000, np.complex64), 0).grants

    class BlockingSink(PythonBlock):
        def _step(self, inputs, outputs):
            is_in_work.set()
            may_return.wait()
            self.consume_each(len(inputs[0]))
            return 0

    top, node = gr.top_block(), sumcomp.link_node(settings, 0)
    top.connect(blocks.null_source(8), node, BlockingSink("sink", [np.complex64], []))
    with running(top, Event()), ExitStack() as stack:
        stack.callback(may_return.set)
        for frame, (_, grant) in enumerate(grants):
            node.sender.to_basic_block()._post(pmt.intern("grants"), tags.bytes_message(grant))
            assert is_in_work.wait(10)
            assert wait_for(lambda frame=frame: node.sender.node.grant.frame == frame)
    assert len(grants) == 6


def check_return_after_a_stall(clock, radio, seconds, seed):
    bench = RadioBench(clock, seed, air={"preset": "lab"}, snr_db=27)
    bench.stall(radio, seconds)
    bench.run_for(0.4)
    reports = bench.run(30)
    assert all(report.trusted and len(report.nodes) == 2 for report in reports)
    assert len(reports) == 30 and bench.link.server.lead.samples == 11_000


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.long_but_every(2)
def test_no_lead_is_tried_for_a_node_that_has_stalled(clock):
    check_return_after_a_stall(clock, 0, 1.7, seed=1)


@pytest.mark.long
@pytest.mark.parametrize("seconds", [0.3, 1.5, 5])
@pytest.mark.parametrize("radio", [SERVER, 0])
@pytest.mark.parametrize("clock", CLOCKS)
def test_the_link_is_back_soon_after_any_stall(clock, radio, seconds):
    check_return_after_a_stall(clock, radio, seconds, seed=2)


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.long_but_every(2)
def test_the_lead_is_found_though_every_burst_is_late_at_first(clock):
    bench = Bench(clock, nodes=2, air={"latency": 0.03, "walk_deg": 0.3}, start=False)
    assert all(report.trusted for report in bench.run(320)[-10:])
    assert 30_000 < bench.link.server.lead.samples < 70_000


def test_a_lead_that_was_only_tried_is_not_kept():
    bench = Bench(nodes=2, start=False)
    bench.link.kill_node(1)
    bench.run(215)
    assert bench.link.server.lead.samples > 11_000
    bench.link.start_stream(1)
    assert bench.run(130)[-1].trusted and bench.link.server.lead.samples == 11_000


def test_the_lead_is_found_though_bursts_lose_only_their_start():
    bench = Bench(nodes=3, start=False)

    def lose_the_start(node):
        answer = node.answer

        def late(grant, *rest):
            burst = answer(grant, *rest)
            if grant.timing.lead < 15_000:
                burst.samples[:1000] = 0
                node.on_late_packet(burst.time)
            return burst

        return late

    for k in range(3):
        bench.link.nodes[k].answer = lose_the_start(bench.link.nodes[k])
        bench.run(3)  # so that they are heard by turns
        bench.link.server.members[k].search_again("it is late")
    assert all(report.trusted for report in bench.run(300)[-10:])
    assert bench.link.server.lead.samples >= 15_000


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("in_a_row", [4, 90])  # after 90, the node has to be searched for again
def test_the_server_counts_the_late_bursts_that_the_node_counts(clock, in_a_row):
    bench = Bench(clock, nodes=2, lead_time=0.01)
    for _ in range(in_a_row):
        bench.air.spoil_burst(1)
        bench.run(1)
    counted = [node.late for node in bench.run(30 + 3 * in_a_row)[-1].status]
    assert counted == [0, bench.link.nodes[1].late] and counted[1] >= 0.9 * in_a_row
