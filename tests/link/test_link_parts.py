"""The modems and the bookkeeping of the link, each alone."""

import dataclasses
import itertools

import numpy as np
import pytest
from gnuradio.sumcomp import _native
from gnuradio.sumcomp.link.layout import LEAD_IN
from gnuradio.sumcomp.link.phy import beacon, roll_call
from gnuradio.sumcomp.link.phy.carriers import BINS
from gnuradio.sumcomp.link.protocol import wire
from gnuradio.sumcomp.link.protocol.membership import Member
from gnuradio.sumcomp.link.protocol.schedule import BeaconSchedule, BeaconSize, Leads, WiredSchedule
from gnuradio.sumcomp.link.timeline import Timeline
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


@pytest.mark.long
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


@given(plans, st.randoms())
def test_nothing_overlaps_and_everyone_has_their_lead_with_free_clocks(steps, random):
    schedule, leads, busy = BeaconSchedule(11_000), Leads(11_000, 11_000), []
    for length, next_lead, next_sections in steps:
        next_leads = Leads(next_lead, random.choice(steps)[1])
        made, sections = schedule.next_decision, schedule.next_size.sections
        timing = schedule.plan(length, 0, next_leads, BeaconSize(next_sections))
        sent = timing.start - timing.ahead
        assert sent - made == leads.beacon and schedule.next_decision > made
        assert timing.start - LEAD_IN - (sent + beacon.length(sections)) >= leads.nodes
        assert sent + timing.period == schedule.next_decision + next_leads.beacon
        busy += [
            (sent, sent + beacon.length(sections)),
            (timing.start - LEAD_IN, timing.start + length),
        ]
        leads = next_leads
    assert all(one[1] <= other[0] for one, other in itertools.pairwise(sorted(busy)))


@given(st.integers(2000, 200_000), st.integers(2000, 200_000), st.integers(8000, 20_000))
def test_a_long_lead_costs_time_and_hardly_any_air(first_lead, lead, length):
    schedule, size = BeaconSchedule(first_lead), BeaconSize(1)
    leads = [first_lead] * 60 + [lead] * 140
    timings = [schedule.plan(length, 0, Leads(each, each), size) for each in leads]
    period = length + schedule.overhead()
    assert (timings[-1].start - timings[-61].start) / 60 < period + max(0.15 * period, 4100)
    assert timings[-1].ahead < size.length + lead + 1.1 * period


@given(plans)
def test_nothing_overlaps_with_a_shared_clock(steps):
    schedule, lead, free_from = WiredSchedule(11_000, 10_000), 11_000, None
    for length, next_lead, _ in steps:
        made = schedule.next_decision
        timing = schedule.plan(length, 0, Leads(next_lead, next_lead), BeaconSize())
        assert timing.start - LEAD_IN - made == lead + 10_000 and schedule.next_decision > made
        assert free_from in (None, timing.start) and timing.period > length + LEAD_IN
        lead, free_from = next_lead, timing.start + timing.period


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
