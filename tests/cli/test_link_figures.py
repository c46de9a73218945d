"""What `sumcomp link` gives for a paper: curves, a trace, channels and a room."""

import csv
import html
import json
import math

import numpy as np
import pytest
from gnuradio import sumcomp
from helpers import ROOT, command, refusal
from link_bench import CLOCKS


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.long_but_every(2)
def test_the_steps_agree_with_closed_forms(clock):
    still = "--walk-deg", 0, "--snr-db", 25, "--clock", clock, "--nodes", 3
    done = command("link", *still, "--snr-steps", 12, 3, "--frames", 10, "--json")
    steps = json.loads(done.stdout)["steps"]
    assert [(each["scheme"], each["wanted_snr_db"]) for each in steps] == [
        (scheme, snr_db) for scheme in ("sumcomp", "analog") for snr_db in (3, 12)
    ]
    for step in steps:
        noise = 10 ** (-step["snr_db"] / 10)
        assert step["snr_db"] == pytest.approx(step["wanted_snr_db"], abs=0.6)
        if step["scheme"] == "analog":  # the variance of 0 to 15, and the noise on one axis
            assert step["mse"] == pytest.approx(255 / 12 * noise / 2, rel=0.1)
        else:  # QAM 16 has a spacing of sqrt(0.4), and a sum on an axis is at an edge in 2 of 64
            on_an_axis = (1 - 1 / 64) * math.erfc(math.sqrt(0.1 / noise))
            assert step["error_rate"] == pytest.approx(1 - (1 - on_an_axis) ** 2, rel=0.1)


def test_a_step_out_of_reach_is_named_and_the_page_has_the_consoles_table(tmp_path):
    files = "--plot", tmp_path / "curve.svg", "--report", tmp_path / "run.html"
    done = command(
        "link", "--nodes", 2, "--snr-db", 27, "--snr-steps", 5, 35, "--frames", 2, *files
    )
    assert "reaches only" in done.stderr and "exact sums" not in done.stdout
    assert html.escape(done.stdout[:-1]) in (tmp_path / "run.html").read_text()
    assert "sumcomp: no error seen" in (tmp_path / "curve.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--plot", "a.png"], "needs --snr-steps"),
        (["--snr-steps", 5, "--record", "a"], "--snr-steps does not go with --record"),
        (["--replay", "a", "--pass-mark", 99], "--replay does not go with --pass-mark"),
        (["--replay", ROOT / "tests/released/link-1.2", "--trace", "/dev/full"], "No space"),
        (["--snr-steps", 5, "--plot", "a.txt"], "must end in"),
        (["--channels", "a.csv"], "need --replay"),
        (["--role", "node", "--node", 0, "--trace", "a.csv"], "--trace goes on the server"),
        (["--trace", "a", "--report", "a"], "is both the report and the trace"),
        (["--replay", ROOT / "tests/released/link-1.0", "--channels", "/dev/null"], "is of 1.0"),
        (
            ["--replay", ROOT / "tests/released/link-1.2", "--write-room", "/dev/null"],
            "no room file",
        ),
    ],
)
@pytest.mark.long_but_every(3)
def test_options_that_do_not_go_together_are_refused(arguments, cause):
    assert cause in refusal("link", *arguments)


def test_a_replay_gives_the_trace_of_the_run_and_each_nodes_channel(tmp_path):
    name, live, again, channels = (tmp_path / each for each in ("run", "a.csv", "b.csv", "c.csv"))
    run = "--nodes", 2, "--frames", 45, "--snr-db", 35, "--json"
    summary = json.loads(command("link", *run, "--record", name, "--trace", live).stdout)
    assert not command("link", "--replay", name, "--trace", again, "--channels", channels).stdout
    rows = rows_of(live)
    assert [row["node"] for row in rows] == ["0", "1"] * (len(rows) // 2)
    assert sum(int(row["symbols"]) * int(row["in_sum"]) for row in rows) == 2 * summary["sums"]
    same = "frame", "node", "state", "in_sum", "trusted", "snr_db", "evm", "fault"
    assert [[row[key] for key in same] for row in rows_of(again)] == [
        [row[key] for key in same] for row in rows
    ]
    for node, gain_db in enumerate(summary["gain_db"]):
        own = [row for row in rows_of(channels) if row["node"] == str(node)]
        assert len({row["frequency_hz"] for row in own}) == 200
        power = np.mean([float(row["real"]) ** 2 + float(row["imag"]) ** 2 for row in own])
        assert 10 * np.log10(power) == pytest.approx(gain_db, abs=0.3)


def test_a_run_that_cannot_start_keeps_the_last_trace(tmp_path):
    (trace := tmp_path / "trace.csv").write_text("last night")
    assert "room file" in refusal("link", "--room", tmp_path / "none.npz", "--trace", trace)
    assert trace.read_text() == "last night"


def test_a_full_disk_ends_the_trace_and_not_the_run():
    done = command("link", "--nodes", 2, "--frames", 40, "--trace", "/dev/full")
    assert "exact sums" in done.stdout and done.stderr.count("/dev/full: No space left") == 1


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.long_but_every(2)
def test_a_room_that_was_played_is_written_again(clock, tmp_path):
    """Its gain swings in size and in phase together, at 1.5 Hz, so it is the same played back."""
    swing = np.cos(2 * np.pi * 1.5 * np.arange(401) / 200)
    np.savez(tmp_path / "played.npz", gain=1 + (0.1 + 0.2j) * swing, rate=200, carrier=915e6)
    air = "--preset", "lab", "--room", tmp_path / "played.npz", "--snr-db", 30, "--clock", clock
    command("link", "--nodes", 2, *air, "--frames", 200, "--record", tmp_path / "run")
    command("link", "--replay", tmp_path / "run", "--write-room", tmp_path / "written.npz")
    room = np.load(tmp_path / "written.npz")
    turns = 2 * np.pi * 1.5 * np.arange(room["gain"].shape[1]) / room["rate"]
    assert room["carrier"] == 915e6 and len(room["gain"]) == 2
    for link in room["gain"]:
        size = np.vdot(np.exp(1j * turns), link.real - 1)
        played = 1 + (0.1 + 0.2j) * np.cos(turns + np.angle(size))
        assert np.sqrt(np.mean(np.abs(link - played) ** 2)) < 0.04  # it swings by 0.16 rms
    sumcomp.Air(sumcomp.LinkSettings(2), 20, room=tmp_path / "written.npz")
