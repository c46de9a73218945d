"""The gap after a late burst, against a model of a radio that drops late packets slowly."""

import pytest
from gnuradio.sumcomp.link.protocol.sink_queue import SinkQueue
from link_bench import Bench

LENGTH, PERIOD, LEAD = 14_000, 14_064, 11_000


class Clock:
    time = 0

    def now(self):
        return self.time


def lost_frames(held_up=0, stall=0, report_after=30_000):
    """Burst 10 reaches the radio `held_up` samples late, or the host stalls after making it."""
    clock, lost, reports, busy_until = Clock(), [], [], 0
    queue = SinkQueue(clock, 1e6)
    for frame in range(1, 400):
        start = frame * PERIOD
        clock.time = max(clock.time, start - LEAD)
        while reports and reports[0] + report_after <= clock.time:
            queue.note_late(reports.pop(0))
        is_admitted = queue.admits(start, LENGTH)
        clock.time += stall * (frame == 10)
        assert queue.admits(start, LENGTH) == is_admitted  # for a node that shares the sink
        if is_admitted:
            seen_at = max(busy_until, clock.time, start + held_up * (frame == 10))
            busy_until = seen_at + LENGTH
            reports += [seen_at, seen_at + LENGTH // 2] * (seen_at > start)
        if not is_admitted or seen_at > start:
            lost.append(frame)
    return lost


def test_bursts_that_are_on_time_all_go():
    assert lost_frames() == []


@pytest.mark.parametrize("held_up", [100, 1000, 13_000])
def test_a_late_burst_costs_at_most_five_frames(held_up):
    assert 1 <= len(lost_frames(held_up)) <= 5


def test_a_radio_that_is_far_behind_catches_up():
    assert max(lost_frames(held_up=200_000)) < 80  # it would take 3,000 frames without a gap


@pytest.mark.parametrize("stall", [30_000, 100_000, 2_000_000])
def test_a_stall_costs_little_more_than_its_time_without_any_report(stall):
    assert len(lost_frames(stall=stall, report_after=10**9)) <= stall / PERIOD + 3


def test_a_clock_that_is_set_back_ends_the_gap():
    clock = Clock()
    queue, clock.time = SinkQueue(clock, 1e6), 100_000_000
    assert queue.admits(clock.time + LEAD, LENGTH)
    queue.note_late(clock.time + LEAD)
    clock.time = 0
    assert queue.admits(LEAD, LENGTH)


def test_a_burst_that_the_server_has_missed_costs_one_more_and_the_gap_costs_nothing():
    bench, clock, withheld = Bench(nodes=2, lead_time=0.01), Clock(), []
    queue, node = SinkQueue(clock, 1e6), bench.link.nodes[1]
    on_grant = node.on_grant

    def through_the_queue(message):
        burst = on_grant(message)
        if (unheard := node.unheard_burst()) is not None:
            queue.note_unheard(unheard)
        clock.time = burst.time - LEAD
        if not queue.admits(burst.time, len(burst.samples)):
            withheld.append(node.grant.frame)
            burst.samples[:] = 0
        return burst

    node.on_grant = through_the_queue
    assert all(report.trusted for report in bench.run(5))
    bench.air.spoil_burst(1)
    lost = [report.frame for report in bench.run(25) if not report.trusted]
    assert len(withheld) == 1 and lost == [lost[0], *withheld] and withheld[0] - lost[0] < 5
