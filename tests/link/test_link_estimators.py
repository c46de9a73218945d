"""Each estimator alone, on signals that are made here."""

import numpy as np
import pytest
from gnuradio.sumcomp import _native
from gnuradio.sumcomp._native import max_min_weights
from gnuradio.sumcomp.link.estimation.channel import ChannelEstimate
from gnuradio.sumcomp.link.estimation.clock import ClockModel, Lock
from gnuradio.sumcomp.link.estimation.interference import NoiseProfile
from gnuradio.sumcomp.link.estimation.prediction import DOWNLINK, UPLINK, GainPredictor
from gnuradio.sumcomp.link.phy import beacon, sounding
from gnuradio.sumcomp.link.phy.carriers import FREQUENCIES, to_carriers
from gnuradio.sumcomp.link.phy.combining import combined_gains
from gnuradio.sumcomp.link.thresholds import FALSE_ALARM_RATE, noise_peak
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0] / 2**0.5


def jakes(rng, doppler):
    shifts, rays = doppler * np.cos(rng.uniform(0, np.pi, 40)), 0.1 * gaussian(rng, 40) / 40**0.5
    return lambda t: np.log(1 + np.exp(2j * np.pi * shifts * t) @ rays)


def prediction_errors(rng, clock, channel, oscillator, frames=200):
    """A frame every 14 ms; feedback is 40 ms old at the wanted time, and a beacon 20 ms."""
    predictor, errors = GainPredictor(clock), []
    for t in 0.014 * np.arange(frames):
        wrapped = np.log(np.exp(channel(t - 0.04) + 1j * oscillator(t - 0.04)))
        predictor.observe(UPLINK, t - 0.04, wrapped + 0.004 * gaussian(rng), 8e-6)
        if clock == "free":
            down = channel(t - 0.02) - 1j * oscillator(t - 0.02)
            predictor.observe(DOWNLINK, t - 0.02, down + 0.004 * gaussian(rng), 8e-6)
        frequency = (oscillator(t - 0.02) - oscillator(t - 0.019)) / (2 * np.pi * 0.001)
        [guess] = predictor.predict([t], frequency * (clock == "free"))
        errors.append(abs(np.exp(guess - channel(t) - 1j * oscillator(t)) - 1) ** 2)
    return np.array(errors)


def test_the_wiener_filter_is_that_of_the_textbook(rng):
    """For the amplitude, which has only the room's scatter, a slow walk and one constant."""
    times, values = np.sort(rng.uniform(-1, 0, 12)), 0.05 * rng.normal(size=10)
    lags, ages = np.abs(times[:, None] - times), np.abs(times)
    covariance = 0.01 / 2 * np.exp(-((np.pi * 3 * lags) ** 2)) + 100
    covariance += 1e-4 * np.minimum(ages[:, None], ages)
    weights = np.linalg.solve(covariance[:10, :10] + (1e-4 + 1e-6) * np.eye(10), values)
    process = _native.gain_process(0.01, 3, 1e-3, 1, 0, False)
    fit = process.condition([(time, UPLINK, 0) for time in times], values + 0j, [1e-4] * 10)
    assert np.real(fit.predictions) == pytest.approx(covariance[10:, :10] @ weights, abs=1e-7)


def test_prediction_beats_holding_the_last_value(rng):
    errors = [
        prediction_errors(rng, "shared", jakes(rng, 3), lambda t: 12 * t)[30:] for _ in range(3)
    ]
    held = 2 * 0.01 * (1 - np.cos(2 * np.pi * 3 * 0.04 * np.cos(np.linspace(0, np.pi))).mean())
    assert 10 * np.log10(np.mean(errors)) < min(-33, 10 * np.log10(held) - 8)


def test_a_drifting_oscillator_is_told_from_a_moving_channel(rng):
    drifting = lambda t: 2 * np.pi * (1800 * t + 23 * t**2)  # noqa: E731
    errors = [prediction_errors(rng, "free", jakes(rng, 3), drifting)[30:] for _ in range(3)]
    assert 10 * np.log10(np.mean(errors)) < -35


def test_a_jump_costs_only_the_frames_before_its_feedback(rng):
    errors = prediction_errors(rng, "shared", lambda t: (0.5 + 2j) * (t > 1), lambda t: 5 * t, 100)
    assert 1 <= np.count_nonzero(errors[20:] > 1e-3) <= 3


def test_the_model_finds_a_still_room_and_then_a_busy_one(rng):
    moving = jakes(rng, 6)
    errors = prediction_errors(rng, "shared", lambda t: moving(max(t, 2)), lambda t: 0, 350)
    assert errors[100:140].mean() < 3e-5 and errors[220:].mean() < 3e-3


@pytest.mark.parametrize("clock", ["shared", "free"])
def test_a_person_who_comes_near_is_not_taken_for_a_row_of_jumps(rng, clock):
    """Each false jump discards history, and the phase is then lost for good."""
    errors = []
    for _ in range(8):
        moving = jakes(rng, 20)
        burst = lambda t, moving=moving: moving(t) * np.clip(40 * (t - 1), 0.02, 3)  # noqa: E731
        errors.append(prediction_errors(rng, clock, burst, lambda t: 12 * t)[110:])
    assert np.mean(errors) < 0.2  # the moving path has a power of 0.09


def beacons(clock, rng, rate, frequency, count, period=12_000, first=0):
    shape = 1 + 0.3 * np.exp(-2j * np.pi * FREQUENCIES * 3)
    for n in range(first, first + count):
        exact = 500.25 + (n * period + 3892) * (1 + rate) - 3892
        start = round(exact)
        gain = np.exp(2j * np.pi * frequency * (start + 3892))
        channel = shape * gain * np.exp(-2j * np.pi * FREQUENCIES * (exact - start))
        heard = beacon.Heard(
            1, b"", frequency + 1e-6 * rng.normal(), channel + 0.05 * gaussian(rng, 200), 3892
        )
        yield clock.update(heard, start, n * period)


def test_the_clock_locks_and_aims_to_a_hundredth_of_a_sample(rng):
    clock = ClockModel(1e6)
    assert clock.lock is Lock.SEARCHING
    states = [clock.lock for _ in beacons(clock, rng, 2e-5, 0.003, 40)]
    assert states == [Lock.ACQUIRING] * 2 + [Lock.LOCKED] * 38
    near, far = clock.correction_at(40 * 12_000), clock.correction_at(41 * 12_000)
    assert far.time + far.delay - near.time - near.delay == pytest.approx(12_000.24, abs=0.01)
    assert near.time + near.delay == pytest.approx(500.25 + 480_009.6, abs=0.1)
    assert near.frequency == pytest.approx(0.003, abs=2e-6)


def test_a_slip_of_whole_turns_is_noticed(rng):
    clock = ClockModel(1e6)
    assert [each.continues for each in beacons(clock, rng, 0, 0.003, 5)] == [False] + [True] * 4
    after = beacons(clock, rng, 0, 0.003 + 2 / 12_000, 3, first=5)
    assert [each.continues for each in after] == [False, True, True]


@pytest.mark.native
@settings(max_examples=30)
@given(st.floats(-63, 511), st.floats(-0.03, 0.03), st.integers(0, 63))
def test_a_preamble_gives_delay_and_offset_under_a_spur(delay, offset, node):
    rng, preamble = np.random.default_rng(node), sounding.preamble_of(node, 1e6)
    slot, whole = np.zeros(1440, np.complex64), int(np.floor(delay))
    motion = _native.motion(delay - whole, 0, (0, 2j * np.pi * offset, 0))
    _native.ofdm().modulate(0.1 * preamble.grid, 0, motion, 1, slot[64 + whole :])
    spur = 0.03 * np.exp(2j * np.pi * rng.uniform(-0.4, 0.4) * np.arange(1440))
    noisy = (slot + spur + 0.01 * gaussian(rng, 1440)).astype(np.complex64)[None]
    found = sounding.acquire(_native.ofdm(), preamble, noisy, 0.1)
    assert found.delay == pytest.approx(delay, abs=0.05) and abs(found.offset - offset) < 3e-5
    assert sounding.acquire(_native.ofdm(), sounding.preamble_of(node + 1, 1e6), noisy, 0.1) is None


@pytest.mark.parametrize(("echo", "most_terms"), [(0, 7), (0.3, 24)])
def test_a_shape_is_averaged_while_its_gain_moves(echo, most_terms, rng):
    truth, noise = 1 + echo * np.exp(-2j * np.pi * FREQUENCIES * 5), np.full(200, 0.01)
    first = sounding.Acquisition(0, 0, (truth + 0.1 * gaussian(rng, 200))[None], 1, False)
    estimate = ChannelEstimate(first, noise, np.ones(1))
    for n in range(120):
        on, gain = slice(n % 4, None, 4), 2 * np.exp(1j * n)
        measured = gain * truth[on] + 0.1 * gaussian(rng, 50)
        assert estimate.update(sounding.Sounding(on, measured[None], 1), noise)
    assert np.mean(np.abs(to_carriers(estimate.record) - truth) ** 2) < 2e-4
    assert len(estimate.record) <= most_terms
    assert estimate.gain_db == pytest.approx(
        10 * np.log10(4 * np.mean(np.abs(truth) ** 2)), abs=0.2
    )
    later = (truth * np.exp(-2j * np.pi * FREQUENCIES))[None, ::4]
    assert not estimate.update(sounding.Sounding(slice(0, None, 4), later, 1), noise)


def test_interference_is_found_and_noise_is_not_taken_for_it(rng):
    profile, extra = NoiseProfile(), np.zeros(200)
    extra[50:53] = 20
    for _ in range(50):
        profile.update(rng.exponential(size=200) + extra)
        assert set(range(50, 53)) <= set(np.flatnonzero(profile.excess)) <= set(range(49, 54))
    assert profile.floor == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("looks", [1, 8, 200])
def test_the_false_alarm_rate_is_what_it_says(looks):
    rate = stats.chi2(2 * looks).sf(2 * looks * noise_peak(looks))
    assert FALSE_ALARM_RATE / 5 < rate <= FALSE_ALARM_RATE * 1.01


@pytest.mark.parametrize("antennas", [2, 4])
def test_the_weights_are_as_good_as_a_blind_search(antennas, rng):
    for _ in range(5):
        channels = gaussian(rng, 16, antennas)
        covariances = np.array([np.outer(h, h.conj()).ravel() for h in channels])
        weights = max_min_weights(covariances, np.eye(antennas)[0])
        tries = gaussian(rng, 50_000, antennas)
        blind = np.abs(tries.conj() @ channels.T).min(axis=1) / np.linalg.norm(tries, axis=1)
        gains = np.abs(channels @ weights.conj()) ** 2
        assert combined_gains(weights, covariances) == pytest.approx(gains, rel=1e-4)
        assert gains.min() > 0.95 * blind.max() ** 2 and np.linalg.norm(weights) == pytest.approx(1)
