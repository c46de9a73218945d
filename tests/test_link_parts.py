"""The modems and the bookkeeping of the link, each alone."""

import dataclasses
import itertools

import numpy as np
import pytest
from gnuradio import sumcomp
from gnuradio.sumcomp import _native
from gnuradio.sumcomp.link.layout import LEAD_IN
from gnuradio.sumcomp.link.phy import beacon, roll_call
from gnuradio.sumcomp.link.phy.carriers import BINS
from gnuradio.sumcomp.link.protocol import wire
from gnuradio.sumcomp.link.protocol.grant import State
from gnuradio.sumcomp.link.protocol.lead_time import HostDelay, LeadTime
from gnuradio.sumcomp.link.protocol.membership import Member
from gnuradio.sumcomp.link.protocol.schedule import BeaconSchedule, BeaconSize, WiredSchedule
from gnuradio.sumcomp.link.timeline import Timeline
from gnuradio.sumcomp.radio._gain import Gain, NodeTransmitGain
from hypothesis import given, settings
from hypothesis import strategies as st
from link_bench import CLOCKS, Bench

STILL = _native.motion(0, 0, (0, 0, 0))


@pytest.mark.native
def test_a_moved_symbol_is_what_the_formula_gives(rng):
    grid = rng.normal(size=(3, 400)).view(complex) / 20
    log_gain, samples = (0.1 + 1j, 2e-3j, 0), np.zeros(5 * 288, np.complex64)
    _native.ofdm().modulate(grid, 2, _native.motion(0.3, 1e-4, log_gain), 9, samples)
    for s, values in enumerate(grid, 2):
        t = s * 288 + np.arange(288)
        within = np.arange(288) - 32 - (0.3 + 1e-4 * (s * 288 + 148))
        plain = np.exp(2j * np.pi * np.outer(within, BINS) / 256) @ values / 16
        assert samples[t] == pytest.approx(plain * np.exp(log_gain[0] + log_gain[1] * t), abs=1e-5)
    assert not samples[: 2 * 288].any()


@pytest.mark.native
@settings(max_examples=30)
@given(
    st.sets(st.integers(0, 199), min_size=8, max_size=64),
    st.integers(1, 20),
    st.sets(st.integers(0, 63), min_size=1, max_size=5),
)
def test_payloads_add_up_under_any_mask_and_common_gain(dropped, symbols, nodes):
    rng, modem = np.random.default_rng(symbols), _native.payload_modem()
    plan = _native.payload_plan(7, symbols, sorted(set(range(200)) - dropped))
    values = rng.normal(size=(len(nodes), 2 * symbols * (192 - len(dropped)))).view(complex)
    frames = np.zeros((len(nodes), 288 * (symbols + 1)), np.complex64)
    for node, own, frame in zip(nodes, values, frames, strict=True):
        assert modem.modulate(plan, node, own, np.full(200, 0.05), STILL, 1, frame) == 0
    read = modem.demodulate(plan, list(nodes), 0.05, frames.sum(axis=0) * (0.6 + 0.9j))
    assert read.values == pytest.approx(values.sum(axis=0), abs=1e-4)
    assert read.error_power.max() < 1e-9 and read.dropped_power.max() < 1e-9


@pytest.mark.native
@settings(max_examples=20)
@given(st.binary(min_size=1, max_size=2000), st.floats(-0.03, 0.03))
def test_a_beacon_is_found_and_read_at_12_db(message, offset):
    modem, rng = beacon.BeaconModem(1e6, 0.9), np.random.default_rng(0)
    x = np.pad(modem.modulate(message), (777, 0))
    x = x * np.exp(2j * np.pi * offset * np.arange(len(x)))
    x = (x + 0.262 / 4 / 2**0.5 * rng.normal(size=2 * len(x)).view(complex)).astype(np.complex64)
    found = modem.preamble.find(x[:3000])
    sections = beacon.sections_for(len(message))
    assert found.start == 777 and len(message) <= beacon.capacity(sections)
    assert modem.demodulate(x[777:][: beacon.length(sections)], found.frequency).message == message


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_grant_survives_the_wire(clock):
    grant = Bench(clock, antennas=2).link.nodes[0].grant
    message = wire.pack(grant)
    again = wire.unpack(message)
    assert wire.pack(dataclasses.replace(again, records=grant.records)) == message
    assert again.records[0].terms == pytest.approx(grant.records[0].terms, abs=5e-3)
    requests = len(grant.soundings) + len(grant.slots)
    assert len(message) == wire.fixed_size(4, 2, requests) + sum(
        map(wire.record_size, grant.records)
    )


def test_the_optional_parts_of_a_grant_survive_the_wire():
    grant = Bench("free").link.nodes[0].grant
    grant = dataclasses.replace(
        grant,
        timing=grant.timing._replace(next_downlink=7),
        assignment=grant.assignment._replace(senders=(1, 3)),
        feedback=grant.feedback._replace(gains=grant.feedback.gains[1:]),
        downlink_symbols=123,
    )
    again = wire.unpack(wire.pack(grant))
    assert (again.timing, again.members, again.downlink_symbols) == (grant.timing, (1, 3), 123)
    assert np.array_equal(again.feedback.gains, grant.feedback.gains)


def test_new_antenna_weights_silence_no_node_beside_a_long_lead():
    air = {"latency": 0.04, "walk_deg": 0.1}
    bench = Bench("free", nodes=12, order=4, air=air, start=False, antennas=2, lead_time=0.04)
    assert bench.run(110)[-1].trusted
    antennas = bench.link.server._antennas
    antennas.next, number = antennas.weights * np.complex64(1j), antennas.number
    faults = {report.fault for report in bench.run(25)}
    assert antennas.number != number and not any("missing" in fault for fault in faults)


plans = st.lists(
    st.tuples(st.integers(1000, 40_000), st.integers(2000, 60_000), st.integers(1, 5)),
    min_size=3,
    max_size=40,
)


@given(plans)
def test_nothing_overlaps_and_everyone_has_their_lead_with_free_clocks(steps):
    schedule, lead, busy = BeaconSchedule(11_000), 11_000, []
    for length, next_lead, next_sections in steps:
        made, sections = schedule.next_decision, schedule.next_size.sections
        timing = schedule.plan(length, 0, next_lead, BeaconSize(next_sections))
        sent = timing.start - timing.ahead
        assert sent - made == lead and schedule.next_decision > made
        assert timing.start - LEAD_IN - (sent + beacon.length(sections)) >= lead
        assert sent + timing.period == schedule.next_decision + next_lead
        busy += [
            (sent, sent + beacon.length(sections)),
            (timing.start - LEAD_IN, timing.start + length),
        ]
        lead = next_lead
    assert all(one[1] <= other[0] for one, other in itertools.pairwise(sorted(busy)))


@given(st.integers(2000, 200_000), st.integers(2000, 200_000), st.integers(8000, 20_000))
def test_a_long_lead_costs_time_and_hardly_any_air(first_lead, lead, length):
    schedule, size = BeaconSchedule(first_lead), BeaconSize(1)
    timings = [schedule.plan(length, 0, first_lead if n < 60 else lead, size) for n in range(200)]
    period = length + schedule.overhead()
    assert (timings[-1].start - timings[-61].start) / 60 < period + max(0.15 * period, 4100)
    assert timings[-1].ahead < size.length + lead + 1.1 * period


@given(plans)
def test_nothing_overlaps_with_a_shared_clock(steps):
    schedule, lead, free_from = WiredSchedule(11_000, 10_000), 11_000, None
    for length, next_lead, _ in steps:
        made = schedule.next_decision
        timing = schedule.plan(length, 0, next_lead, BeaconSize())
        assert timing.start - LEAD_IN - made == lead + 10_000 and schedule.next_decision > made
        assert free_from in (None, timing.start) and timing.period > length + LEAD_IN
        lead, free_from = next_lead, timing.start + timing.period


@pytest.mark.parametrize(("given", "expected"), [(None, 24_750), (0.01, 11_000)])
def test_the_lead_becomes_twice_what_a_host_often_needs_and_comes_back(given, expected):
    lead, delay = LeadTime(sumcomp.LinkSettings(2, lead_time=given)), HostDelay()
    notices = {}
    for frame in range(10_000):
        now = frame / 100
        hitch, busy = 100 <= frame < 106, 1000 < frame < 2000 and frame % 50 == 0
        delay.note(now, 90_000 if hitch else 10_000 if busy else 3000)
        lead.follow(now, delay.is_short(now, lead.samples))
        notices[now] = lead.samples
    assert (notices[9], notices[20], notices[99]) == (11_000, expected, 11_000)


@pytest.mark.parametrize("clock", CLOCKS)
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


@pytest.mark.parametrize("rows", [(), (1,), (3,)])
def test_the_timeline_keeps_what_it_was_not_told_to_forget(rows, rng):
    line, stream = Timeline(), rng.random((*rows, 200_000)).astype(np.complex64)
    line.restart(5)
    for _ in range(300):
        line.append(stream[..., line.end : line.end + rng.integers(1, 600)])
        line.forget(line.end - rng.integers(2000))
        whole = line.window(line.start, line.end - line.start)
        assert np.array_equal(whole, stream[..., line.start : line.end])
        assert line.window(line.start - 1, 1) is None and line.window(line.end, 1) is None


@pytest.mark.parametrize("noise", [0.001, 0.3])
def test_a_status_that_was_not_sent_reports_nothing(noise, rng):
    values = np.ones((3, 96, 2), complex)
    values[2, :, 0] = roll_call.status_turns(
        96, roll_call.Answer.SENDING, 2, rng.integers(4, size=96)
    )
    values[2, :, 1] = 0
    values += np.sqrt(noise / 2) * rng.normal(size=(3, 96, 4)).view(complex)
    assert roll_call.read(values, noise, 0.025).conditions == [2, None]


def test_one_wrong_digit_does_not_throw_a_node_out():
    member, other = Member(0), roll_call.Trouble.OTHER_SETTINGS
    for digit in other, 0, other:
        member.on_condition("trouble", digit)
        assert member.trouble is not other
    member.on_condition("trouble", other)
    assert member.trouble is other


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


@pytest.mark.parametrize(("headroom", "stays_out"), [(0.04, True), (1.4, False)])
def test_a_node_that_still_needs_a_large_step_of_gain_stays_out(headroom, stays_out):
    bench = Bench(start=False)
    node = bench.link.nodes[0]
    while not (node.precoder.record and node.grant.states[0] == State.ALIGNING):
        bench.link.step()
    node.headroom = headroom
    NodeTransmitGain(node, Gain(lambda db: None, 0, 60, 24), print).update()
    states = [report.status[0].state for report in bench.run(40)]
    assert ("searching" in states[: states.index("active")]) == stays_out
