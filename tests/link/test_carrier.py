"""Counting the turns of the server's carrier, where beacons are too short to tell their
frequency."""

import numpy as np
import pytest
from gnuradio.sumcomp.link.estimation.carrier import Carrier
from hypothesis import given
from hypothesis import strategies as st

RATE = 20e6
EVEN, WITH_PAUSES = [0.011], [0.011, 0.011, 0.0125]


def follow(carrier, hertz, bias, periods, count, rng, start=0.0, is_proven=False):
    """Yields the time of each beacon, after the carrier has taken it. Their own frequency is off by
    `bias`, and by noise as at 15 dB."""
    time = start
    for period in np.resize(periods, count):
        time += period
        phase = np.angle(np.exp(2j * np.pi * hertz * time + 1j * rng.normal(0, 0.02)))
        own = (hertz + bias + rng.normal(0, 15)) / RATE
        carrier.follow(phase, own, 0.03, round(period * RATE), is_proven)
        yield time


def started(hertz, bias):
    carrier = Carrier(RATE)
    carrier.restart(0.0, (hertz + bias) / RATE)
    return carrier


@given(st.floats(-3000, 3000), st.floats(-170, 170), st.integers(0, 2), st.integers(0, 1000))
def test_it_locks_to_the_true_frequency_however_the_amplifier_settles(hertz, bias, first, seed):
    carrier, rng = started(hertz, bias), np.random.default_rng(seed)
    for _ in follow(carrier, hertz, bias, np.roll(WITH_PAUSES, first), 7, rng):
        assert not carrier.is_locked or carrier.frequency * RATE == pytest.approx(hertz, abs=3)
    assert carrier.is_locked


def test_a_false_lock_is_given_up_once_pauses_show_it(rng):
    carrier = started(500, 70)
    *_, time = follow(carrier, 500, 70, EVEN, 12, rng)
    assert carrier.is_locked and carrier.frequency * RATE == pytest.approx(500 + 1 / 0.011, abs=3)
    list(follow(carrier, 500, 70, WITH_PAUSES, 12, rng, time))
    assert carrier.is_locked and carrier.frequency * RATE == pytest.approx(500, abs=3)


def test_the_phase_keeps_its_count_through_short_and_long_steps(rng):
    carrier = started(-1234, 70)
    *_, time = follow(carrier, -1234, 70, WITH_PAUSES, 9, rng)
    offset = carrier.phase + 2 * np.pi * 1234 * time
    periods = [0.0004, 0.0004, 0.0004, 0.04, 0.008]
    for now in follow(carrier, -1234, 70, periods, 50, rng, time, is_proven=True):
        assert carrier.phase - offset == pytest.approx(-2 * np.pi * 1234 * now, abs=0.15)


def test_a_long_beacon_shows_a_turn_that_has_slipped_in_a_gap():
    carrier = Carrier(1e6)
    carrier.restart(0.0, 0.0)
    assert all(carrier.follow(0.0, 0.0, 0.003, 10_000, is_proven=True) for _ in range(5))
    assert not carrier.follow(0.0, 15e-6, 0.003, 100_000, is_proven=True)
