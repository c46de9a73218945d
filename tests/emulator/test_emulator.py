"""Each impairment of the emulated air against its closed form."""

import numpy as np
import pytest
from gnuradio import sumcomp
from gnuradio.sumcomp.emulator._world import SERVER
from gnuradio.sumcomp.link.timeline import Burst
from scipy.special import j0

pytestmark = pytest.mark.native
RATE, N, START = 1e6, 1 << 13, 20_000


def medium(nodes=1, clock="shared", seed=0, snr_db=np.inf, antennas=1, **options):
    settings = sumcomp.LinkSettings(nodes, clock=clock, antennas=antennas)
    options = {"walk_deg": 0, "echoes": False, "spread_db": 0, "latency": 0} | options
    return sumcomp.Air(settings, snr_db, seed, **options).medium


def heard(air, samples, length=N + 2000):
    """What the server hears from START on, when node 0 sends then."""
    air.open_receiver(SERVER)
    assert air.transmit(0, Burst(START, samples.astype(np.complex64), START + length))
    air.advance()
    return air.take(SERVER, 10**7).samples[0, START:]


def tone(frequency, amplitude=0.5):
    return amplitude * np.exp(2j * np.pi * frequency * np.arange(N))


def level_db(samples, frequency):
    part = samples[1000:7000]
    window = np.blackman(len(part))
    amplitude = (part * window) @ np.exp(-2j * np.pi * frequency * np.arange(len(part)))
    return 20 * np.log10(abs(amplitude) / window.sum())


def test_the_image_of_a_transmitter():
    y = heard(medium(worst_image_db=-25), tone(0.1))
    assert level_db(y, -0.1) - level_db(y, 0.1) == pytest.approx(-25, abs=0.05)


def test_the_image_of_a_receiver():
    y = heard(medium(image_db=-35, worst_image_db=-np.inf), tone(0.1))
    assert level_db(y, -0.1) - level_db(y, 0.1) == pytest.approx(-35, abs=0.1)


def test_two_chains_droop():
    centre, edge = (level_db(heard(medium(droop_db=1), tone(f)), f) for f in (0.01, 101 / 256))
    assert edge - centre == pytest.approx(-2, abs=0.02)


def test_the_carrier_leaks_during_a_burst():
    air = medium(leak_dbfs=-30)
    y = heard(air, tone(0.1))
    assert level_db(y - y[-1], 0) - level_db(y, 0.1) == pytest.approx(-30 + 6.02, abs=0.3)


def test_the_amplifier_compresses_as_rapp_says():
    soft, linear = (level_db(heard(medium(saturation=s), tone(0.1, 0.9)), 0.1) for s in (1, None))
    assert soft - linear == pytest.approx(-5 * np.log10(1 + 0.9**4), abs=0.01)


def test_a_burst_settles():
    air = medium(settling_deg=5)
    phase = np.angle(air.world.radiate(0, np.full(300, 0.5, np.complex64)), deg=True)
    assert phase == pytest.approx(5 * np.exp(-np.arange(300) / 30), abs=1e-3)


def test_dc_removal_is_a_first_order_high_pass():
    corner = 1 / (2 * np.pi * 60)
    with_it, without = (heard(medium(dc_removal_time=t), tone(corner)) for t in (60e-6, 0))
    assert level_db(with_it, corner) - level_db(without, corner) == pytest.approx(-3, abs=0.1)
    assert abs(with_it[-100:].mean()) < 1e-3 < abs(without[-100:].mean())


def test_the_filters_delay(rng):
    x = 0.1 * rng.normal(size=2 * N).view(complex)
    air = medium(radio_delay=100)
    y = heard(air, x)
    lag = np.abs(np.correlate(y - y.mean(), x[:2000], "valid")).argmax()
    assert lag == round(100 + air.world.paths[0][0].delays[0])


def test_synthesizers_miss_with_a_shared_clock_too():
    air = medium(synthesizer_hz=3000)
    y = heard(air, tone(0.1))
    y = (y - y[-1])[1000:7000]
    offset = air.world.chain_offsets[0, 0] - air.world.chain_offsets[SERVER, 1]
    assert np.angle(np.vdot(y[:-1], y[1:])) / (2 * np.pi) - 0.1 == pytest.approx(offset, abs=1e-6)
    drawn = medium(64, synthesizer_hz=3000).world.chain_offsets * RATE
    assert np.abs(drawn).max() <= 3000 and drawn.std() == pytest.approx(3000 / 3**0.5, rel=0.15)


def test_the_spur_is_set_against_one_nodes_whole_signal():
    air = medium(spur_db=-10)
    air.open_receiver(SERVER)
    air.advance(at_least=N)
    whole_signal = 0.25**2 * 2 * (0.9 / 5.5) ** 2 * 192 / 200  # gain, then full power
    spur = level_db(air.take(SERVER, N).samples[0], air.world.spur.frequency)
    assert spur == pytest.approx(10 * np.log10(whole_signal) - 10, abs=0.1)


def test_scatter_has_clarkes_autocorrelation():
    paths = medium(64, scatter_db=-20).world.paths
    times = np.arange(400) * 0.02 * RATE
    gains = np.array([row[0].scatter.gain(times) for row in paths])
    found = [np.mean(gains[:, lag:] * gains[:, : 400 - lag].conj()).real for lag in range(12)]
    assert found == pytest.approx(0.01 * j0(2 * np.pi * 3 * 0.02 * np.arange(12)), abs=4e-4)


def test_scatter_is_the_same_both_ways_and_the_oscillator_is_opposite():
    world = medium(clock="free", scatter_db=-10, walk_deg=3, ppm=0).world
    x, ways = np.ones(100, np.complex64), []
    for sender, listener in (0, SERVER), (SERVER, 0):
        [arrival] = world.arrivals(sender, listener, 1000.0, x)
        log_gain = world.log_gain(listener, arrival, arrival.time + np.arange(3000) * 100, 0)
        ways.append(log_gain - log_gain[0])
    now = 1000 - 64 + np.arange(3000) * 100.0
    scatter = np.log(1 + world.paths[0][0].scatter.gain(now))
    walk = world.oscillators[0].phase(now, 0)
    assert (ways[0] + ways[1]) / 2 == pytest.approx(scatter - scatter[0], abs=2e-3)
    assert (ways[0] - ways[1]).imag / 2 == pytest.approx(walk - walk[0], abs=2e-3)


def test_the_phase_walks():
    phase = medium(walk_deg=0.6).world.oscillators[0].phase(np.arange(3000) * 1e4, 0)
    assert np.degrees(np.diff(phase).std()) == pytest.approx(0.6, rel=0.05)


def test_crystals_ramp_in_carrier_and_clock_alike():
    ramps = []
    for clock in medium(64, "free", drift_ppb=25, ppm=0).world.oscillators[:64]:
        turns = clock.phase(np.array([0, 0.5, 1]) * RATE, 0) / (2 * np.pi)
        ramps.append(2 * turns[2] / 915e6)  # turns = carrier * ramp * t^2 / 2
        assert turns[2] == pytest.approx(4 * turns[1], rel=1e-3)
        gained = sum(clock.device_time(RATE)) - sum(clock.device_time(0)) - RATE
        assert gained == pytest.approx(ramps[-1] * RATE / 2, abs=1e-6)
        assert clock.air_time(clock.device_time(9e6)[0]) == pytest.approx(9e6, abs=1)
    assert 45e-9 < np.ptp(ramps) <= 50e-9


def test_a_fast_clock_stretches_a_burst():
    world = medium(clock="free", ppm=25, seed=3).world
    [arrival] = world.arrivals(0, SERVER, 0.0, tone(0.3).astype(np.complex64))
    y = arrival.samples[500:-500]
    expected = np.exp(2j * np.pi * 0.3 * (1 + world.oscillators[0].error(0)) * np.arange(len(y)))
    assert np.std(y / expected) < 3e-3 * abs(y[0])


def test_gains_spread_evenly_and_fade_as_rayleigh_says():
    gains = np.abs([row[0].gains[0] for row in medium(5, spread_db=20).world.paths])
    assert np.diff(np.sort(20 * np.log10(gains))) == pytest.approx([5] * 4)
    faded = [medium(64, seed=s, antennas=4, fading="rayleigh").world.paths for s in range(4)]
    power = np.abs([path.gains[0] for paths in faded for row in paths for path in row]) ** 2
    assert np.mean(power * 256 < 0.1) == pytest.approx(1 - np.exp(-0.1), abs=0.025)
    assert power.mean() * 256 == pytest.approx(1, abs=0.1)


def test_the_plain_air_draws_what_it_always_has():
    world = sumcomp.Air(sumcomp.LinkSettings(3, clock="free"), 26, 1).medium.world
    bins = np.r_[-101:-1, 2:102] / 256
    gains = [10 * np.log10(np.mean(np.abs(row[0].response(bins)) ** 2)) for row in world.paths]
    assert gains == pytest.approx([-10.97, -7.88, -14.58], abs=0.05)  # of released/link-free-1.0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"preset": "hall"}, "lab"),
        ({"image_db": 3}, "image_db"),
        ({"fading": "x"}, "rayleigh"),
        ({"doppler_hz": np.nan}, "doppler_hz"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        sumcomp.Air(sumcomp.LinkSettings(2), 20, **options)


def test_a_radio_that_starts_to_listen_late_still_gets_samples_before_its_first_burst():
    """A node with a free clock sends nothing until it has samples, and time waits for it."""
    air = medium(clock="free")
    air.open_transmitter(0)
    air.advance()
    air.open_receiver(0)
    assert air.advance() and air.take(0, 1000)
