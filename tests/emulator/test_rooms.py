"""Measured rooms, the busy room and the settling time, against closed forms and known figures."""

import re

import numpy as np
import pytest
from gnuradio import sumcomp
from gnuradio.sumcomp.emulator._world import SERVER
from helpers import refusal

RATE = 1e6  # of the air
#: Ten whole cycles of 20 Hz at 400 samples a second.
TONE = 1 + 0.3 * np.exp(2j * np.pi * np.arange(200) / 20)


@pytest.fixture
def save(tmp_path):
    def save(write=np.savez, **arrays):
        arrays = {"gain": TONE[None], "rate": 400.0, "carrier": 5e9} | arrays
        write(tmp_path / "room.npz", **{k: v for k, v in arrays.items() if v is not None})
        return tmp_path / "room.npz"

    return save


def medium(nodes=1, seed=0, antennas=1, **options):
    return sumcomp.Air(
        sumcomp.LinkSettings(nodes, antennas=antennas), np.inf, seed, **options
    ).medium


def moving(seconds, nodes=1, **options):
    """What the moving paths add to a gain of 1, with a row for each node and antenna."""
    paths = medium(nodes, **options).world.paths
    return np.array([path.scatter.gain(seconds * RATE) for row in paths for path in row])


def heard(length, cuts=(), **options):
    """What the server hears of a steady tone, if it reads its stream up to each cut in turn."""
    air = medium(walk_deg=0, echoes=False, spread_db=0, latency=0, **options)
    receiver = air.world.new_receiver(SERVER, 0)
    receiver.set_noise(np.inf, 1)
    tone = (0.9 * np.exp(0.5j * np.arange(length))).astype(np.complex64)
    receiver.arrivals = air.world.arrivals(0, SERVER, 0.0, tone)
    parts = [
        receiver.read(count, lambda arrival, at: air.world.log_gain(SERVER, arrival, at, 0)).samples
        for count in np.diff([0, *cuts, length])
    ]
    return np.hstack(parts)[0]


def decibels(values):
    return 10 * np.log10(np.mean(np.abs(values) ** 2, axis=-1))


@pytest.mark.parametrize("frequency", [915e6, 2.45e9])
def test_a_tone_is_played_smoothly_at_the_doppler_of_the_carrier(save, frequency):
    # A cosine that ends on a crest is the same backwards, so it goes on for ever.
    room = save(gain=1 + 0j + 0.3 * np.cos(2 * np.pi * np.arange(401) / 10))
    seconds = np.arange(30_000) * 1e-3
    [played] = moving(seconds, room=room, frequency=frequency)
    phase = 2 * np.pi * 40 * frequency / 5e9 * seconds
    amplitude = 2 * np.mean(played * np.exp(-1j * phase))
    assert abs(amplitude) == pytest.approx(0.3, rel=1e-3)
    assert decibels(played - (amplitude * np.exp(1j * phase)).real) < -70
    bend = np.abs(np.diff(played, 2)).max()  # a kink would bend it more than the tone does
    assert bend == pytest.approx(0.3 * phase[1] ** 2, rel=0.05)


def test_a_room_is_played_forwards_and_then_backwards(save):
    seconds = np.arange(3981) / 4000  # there and back
    [played] = moving(seconds, room=save(), frequency=5e9)
    hertz = np.angle(played[1:] / played[:-1]) / (2 * np.pi) * 4000
    assert np.percentile(hertz, [5, 45, 55, 95]) == pytest.approx([-20, -20, 20, 20], abs=0.5)
    assert np.abs(hertz).max() < 30 and played[-1] == pytest.approx(played[0], abs=1e-6)


def test_the_server_hears_the_rooms_gain_however_the_stream_is_cut(save):
    options = {"room": save(), "frequency": 5e9}
    whole, still = heard(60_000, **options), heard(60_000, frequency=5e9)
    offset = medium().world._dc_offsets[SERVER]
    [played] = moving(np.arange(60_000) / RATE, **options)
    ratio = (whole - offset) / (still - offset)
    assert np.abs(ratio - 1 - played)[200:-200].max() < 0.005
    assert np.array_equal(heard(60_000, (1, 777, 30_050), **options), whole)


def test_a_gain_of_zero_is_silence(save):
    room = save(gain=np.tile(np.repeat([0j, 2], 100), 2), rate=4000)
    y = heard(100_000, room=room, frequency=5e9)
    level = np.abs(y - medium().world._dc_offsets[SERVER])[200:-200]
    assert np.percentile(level, [20, 80]) == pytest.approx([0, 2 * 0.9 * 0.25], abs=0.005)
    assert level.max() < 0.55


def test_links_differ_while_there_are_enough_and_follow_the_seed(save):
    room = save(gain=1 + np.outer(np.arange(1, 9) / 3, TONE - 1))

    def links(nodes, **options):
        played = moving(np.arange(100) / 40, nodes, room=room, **options)
        return np.rint(10 * np.median(np.abs(played), axis=1)).tolist()

    assert sorted(links(4, antennas=2)) == [*range(1, 9)]
    assert sorted(links(16)) == sorted([*range(1, 9)] * 2)
    assert links(4) == links(4, antennas=2)[::2] != links(4, seed=1)
    assert len(set(moving(np.zeros(1), 16, room=room).ravel())) == 16  # each has its own start


@pytest.mark.parametrize(
    "form",
    [
        {"gain": TONE},
        {"gain": TONE[None].astype(np.complex64)},
        {"gain": np.asfortranarray([TONE, TONE]).astype(">c16")[:1]},
        {"rate": 400, "carrier": 5_000_000_000},
        {"rate": [400], "carrier": [[5e9]]},
        {"write": np.savez_compressed},
        {"notes": {"day": "Monday"}, "times": np.arange(200)},
    ],
    ids=["one link", "complex64", "big-endian", "whole", "arrays", "compressed", "extras"],
)
def test_files_as_labs_save_them(save, form):
    seconds = np.arange(100) / 100
    clean = moving(seconds, room=save())
    assert moving(seconds, room=str(save(**form))) == pytest.approx(clean, abs=1e-6)


def test_a_room_replaces_the_moving_path_of_any_preset(save, monkeypatch):
    seconds = np.arange(100) / 100
    clean = moving(seconds, room=save())
    monkeypatch.setenv("HOME", str(save().parent))
    for preset in "lab", "busy":
        assert np.array_equal(moving(seconds, preset=preset, room="~/room.npz"), clean)
        without = moving(seconds, preset=preset)
        assert np.array_equal(moving(seconds, preset=preset, room=""), without)


def refused(room, cause):
    with pytest.raises(ValueError, match=f"room file {re.escape(str(room))}: .*{cause}"):
        medium(room=room)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"gain": None, "csi": TONE}, "no array named gain; it holds .*csi"),
        ({"carrier": None}, "no array named carrier"),
        ({"gain": np.array([TONE, TONE[:50]], object)}, "pickled objects"),
        ({"gain": np.abs(TONE)}, "must be complex"),
        ({"gain": TONE.reshape(2, 2, 50)}, "shape"),
        ({"gain": np.zeros((0, 200), complex)}, "shape"),
        ({"gain": TONE[:, None]}, "swapped"),
        ({"gain": TONE[:15]}, "too short"),
        ({"gain": [TONE, np.where(np.arange(200) == 7, np.nan, TONE)]}, "sample 7 of link 1"),
        ({"gain": [TONE, 40 * TONE]}, "mean of about 1, but link 1"),
        ({"gain": TONE - 1}, "mean of about 1"),
        ({"gain": 1 + 14 * (-1 + 0j) ** np.arange(200)}, "link 0 of gain varies by 23 dB"),
        ({"rate": 0}, "rate must be in Hz"),
        ({"rate": np.nan}, "rate must be in Hz"),
        ({"rate": [400, 400]}, "rate must be one real number"),
        ({"rate": "400"}, "rate must be one real number"),
        ({"carrier": 5.24}, "carrier must be in Hz"),
    ],
)
def test_bad_arrays_are_refused_by_cause(save, arrays, cause):
    refused(save(**arrays), cause)


def test_bad_files_are_refused_by_cause(save, tmp_path):
    refused(tmp_path / "missing.npz", "No such file")
    refused(tmp_path, "Is a directory")
    np.save(tmp_path / "gain.npy", TONE)
    refused(tmp_path / "gain.npy", "not an .npz")
    for write in np.savez, np.savez_compressed:
        room = save(write)
        data = room.read_bytes()
        for damaged in data[:-100], data[:300] + bytes(50) + data[350:]:
            room.write_bytes(damaged)
            refused(room, "cut short or damaged")
    refused(save(gain=np.broadcast_to(np.complex64(1), (9, 2**20))), "the limit is 64")


def test_a_frequency_in_gigahertz_cannot_make_a_room_stand_still(save):
    for room in {"room": save()}, {"preset": "busy"}:
        with pytest.raises(ValueError, match="frequency must be in Hz"):
            medium(frequency=2.45, **room)


def test_an_empty_name_is_not_taken_for_no_room_by_a_command():
    assert "--room: the file's name is empty" in refusal("link", "--room", "")


def test_a_settling_time_warns_where_nothing_settles(caplog):
    medium(preset="lab", settling_time=1e-3)
    assert not caplog.text
    medium(settling_time=1e-3)
    assert "does nothing without settling_deg" in caplog.text


@pytest.mark.parametrize("name", ["scatter_db", "doppler_hz"])
def test_a_room_cannot_be_given_with_a_moving_path(save, name):
    with pytest.raises(ValueError, match=f"{name} cannot be given with room"):
        medium(room=save(), **{name: 1})


@pytest.mark.parametrize(
    ("frequency", "measured"),
    [
        (915e6, {"power": (-17.1, -8.0), "change": (-32.8, -18.5), "miss": (-30.5, -13.1)}),
        (2.45e9, {"power": (-17.1, -8.0), "change": (-24.5, -10.4), "miss": (-15.6, 0.4)}),
    ],
)
def test_the_busy_room_is_as_hard_as_measured_ones(frequency, measured):
    """The figures are the median and the worst link's in emulator/_busy_room.py."""
    seconds = np.arange(0, 60e9 / frequency, 0.005)
    options = {"preset": "busy", "antennas": 4, "frequency": frequency}
    gains = moving(seconds, 64, **options)
    change = gains[:, 2:] - gains[:, :-2]  # in 10 ms
    miss = gains[:, 7:] - gains[:, 2:-5] - 2.5 * change[:, :-5]  # of a line, 25 ms ahead
    for name, values in {"power": gains, "change": change, "miss": miss}.items():
        median, worst = np.percentile(decibels(values), [50, 100]) - measured[name]
        assert -1 < median < 2 and -1 < worst < 5, name


def test_the_busy_rooms_power_comes_in_bursts():
    gains = moving(np.arange(5000) * 0.005, 64, preset="busy", frequency=2.45e9)
    powers = gains.reshape(64, -1, 100).var(axis=2)  # in each half second
    calm, loudest = np.percentile(powers, [10, 100], axis=1) / powers.mean(axis=1)
    assert 10 * np.log10(np.median([calm, loudest], axis=1)) == pytest.approx([-8.2, 7.2], abs=1)


def test_options_replace_the_busy_rooms_power_and_doppler():
    seconds = np.arange(200) * 0.01
    usual = moving(seconds, 4, preset="busy")
    assert moving(seconds, 4, preset="busy", scatter_db=-37) == pytest.approx(usual / 10, abs=1e-6)
    assert moving(seconds / 2, 4, preset="busy", frequency=1830e6) == pytest.approx(usual)
    assert moving(seconds / 2, 4, preset="busy", frequency=5e9, doppler_hz=7) == pytest.approx(
        usual
    )
    assert medium(preset="busy", scatter_db=-np.inf).world.paths[0][0].scatter is None


@pytest.mark.parametrize("seconds", [0, 1e-3])
def test_a_burst_settles_in_the_time_given(seconds):
    world = medium(settling_deg=20, settling_time=seconds).world
    phase = np.angle(world.radiate(0, np.full(5000, 0.5, np.complex64)), deg=True)
    assert phase == pytest.approx(20 * np.exp(-np.arange(5000) / 1000) if seconds else 0, abs=1e-3)


@pytest.mark.parametrize("seconds", [-1e-6, 30, np.nan])
def test_a_settling_time_out_of_range_is_refused(seconds):
    with pytest.raises(ValueError, match="settling_time must be from 0 to 1"):
        medium(settling_time=seconds)


def test_aggregate_sums_exactly_in_a_measured_room(save):
    values = np.arange(200).reshape(2, 100)
    options = {"preset": "lab", "room": save(gain=1 + (TONE - 1) / 10), "settling_time": 1e-4}
    result, _ = sumcomp.aggregate(values, "sum", via="shared", snr_db=25, **options)
    assert np.array_equal(result, values.sum(axis=0))
