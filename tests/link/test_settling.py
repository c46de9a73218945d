"""Each node learns how its amplifier settles, and takes that out."""

import math

import numpy as np
import pytest
from gnuradio.sumcomp import _native
from gnuradio.sumcomp.link.estimation.settling import decays_at
from link_bench import CLOCKS, Bench


def exact_share(bench, frames):
    reports = bench.run(frames)
    assert len(reports) >= frames and all(len(each.payload) for each in reports)
    exact = sum(bench.pattern.exact(each) for each in reports if each.trusted)
    return exact / sum(len(each.payload) for each in reports)


@pytest.mark.parametrize("clock", CLOCKS)
def test_twenty_degrees_in_300_us_leave_the_sums_exact(clock):
    air = {"preset": "lab", "settling_deg": 20, "settling_time": 300e-6}
    bench = Bench(clock, air=air, start=False, resends=0)
    bench.run(20)
    assert exact_share(bench, 60) >= 0.99


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.long_but_every(2)
def test_nodes_that_settle_differently_each_learn_their_own_curve(clock):
    curves = [(25, 1e-3), (-20, 300e-6), (0, 1e-3), (-12, 2e-3)]
    bench = Bench(clock, air={"preset": "lab"}, start=False, resends=0, least_exact=0)
    bench.world._transmitters[:4] = [
        _native.transmit_chain(0, 0, 0, math.radians(degrees), seconds * 1e6)
        for degrees, seconds in curves
    ]
    bench.run(80)
    assert exact_share(bench, 40) >= 0.99
    ages = np.array([0.7e-3, 1.5e-3, 3e-3])
    for node, (degrees, seconds) in zip(bench.link.nodes.values(), curves, strict=True):
        learnt = [node.precoder.settling.estimate.at(each).log_gain for each in decays_at(ages)]
        assert np.degrees(np.imag(learnt)) == pytest.approx(
            degrees * np.exp(-ages / seconds), abs=1
        )


@pytest.mark.parametrize(("degrees", "seconds"), [(5, 30e-6), (20, 300e-6)])
@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.long
def test_settling_does_not_pass_for_a_frequency_at_20_ms_per_s(clock, degrees, seconds):
    air = {"preset": "lab", "settling_deg": degrees, "settling_time": seconds}
    bench = Bench(clock, air=air, start=False, sample_rate=20e6, least_exact=0.9)
    bench.run(35)
    assert all(each.trusted for each in bench.run(6))


def test_each_senders_gain_is_read_from_its_own_pilots():
    plan, modem = _native.payload_plan(7, 40, list(range(192))), _native.payload_modem()
    gains, frame = [1.1, 0.95 + 0.2j, 1 - 0.1j], np.zeros(41 * _native.SYMBOL_LENGTH, np.complex64)
    still = _native.motion(0, 0, (0, 0, 0))
    for node, gain in enumerate(gains):
        own = np.zeros_like(frame)
        modem.modulate(plan, node, np.ones(7000), np.full(200, 0.1 * gain), still, 9, own)
        frame += own
    assert modem.sender_gains(plan, [0, 1, 2], 0.1, frame, 5, 30) == pytest.approx(gains, abs=0.04)
    with pytest.raises(ValueError, match="lacks those symbols"):
        modem.sender_gains(plan, [0], 0.1, frame, 20, 21)
