import csv
import signal
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest
from gnuradio import sumcomp
from helpers import command, free_address, refusal, wait_for
from matplotlib.image import imread

SWEEP = (
    "sweep --scheme sumcomp analog_iq orthogonal --nodes 3 70 --snr-db 22 --fading rician "
    "--phase-error-deg 1 --trials 3e5 --seed 9"
).split()


@pytest.mark.long
def test_any_number_of_workers_and_a_dask_cluster_give_the_same_numbers(tmp_path):
    local = command(*SWEEP, "--workers", 1).stdout
    assert len(local.splitlines()) == 7 and local == command(*SWEEP, "--workers", 3).stdout
    script = f"""
import distributed, sys
if __name__ == "__main__":
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
        local_directory={str(tmp_path)!r},
    ) as cluster:
        print(cluster.scheduler_address, flush=True)
        sys.stdin.read()
"""
    (tmp_path / "cluster.py").write_text(script)
    with subprocess.Popen(
        [sys.executable, tmp_path / "cluster.py"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as cluster:
        address = cluster.stdout.readline().strip()
        assert address.startswith("tcp://127.0.0.1:")
        assert command(*SWEEP, "--scheduler", address).stdout == local


@pytest.mark.long
def test_an_interrupted_sweep_resumes(tmp_path):
    sweep = ["sweep", "--nodes", "100", "--trials", "1e6", "--snr-db", *map(str, range(10, 34))]
    file = tmp_path / "points.csv"
    with ExitStack() as stack:
        process = stack.enter_context(
            subprocess.Popen(
                [sys.executable, "-m", "gnuradio.sumcomp", *sweep, "-o", file],
                stderr=subprocess.PIPE,
                text=True,
            )
        )
        assert wait_for(lambda: file.exists() and file.read_text().count("\n") > 2)
        process.send_signal(signal.SIGINT)
        assert (
            process.communicate(timeout=60)[1] == "sumcomp: interrupted\n"
            and process.returncode == 130
        )
    kept = file.read_text()
    file.write_text(kept + "sumcomp,sum,qa")  # as after a power cut
    assert (
        f"has {kept.count(chr(10)) - 1} of the 24"
        in command(*sweep, "-o", file, "--plot", tmp_path / "points.png").stderr
    )
    assert file.read_text() == command(*sweep).stdout
    assert imread(tmp_path / "points.png").std() > 0.05


def test_intervals_cover_the_truth_19_times_in_20():
    results = list(
        sumcomp.sweep(sumcomp.SweepPoint(snr_db=15, trials=2000, seed=seed) for seed in range(400))
    )
    for name in "mse", "error_rate":
        truth = getattr(sumcomp.theory, name)(sumcomp.qam(64), 10, 15)
        assert np.mean(
            [getattr(r, f"{name}_low") <= truth <= getattr(r, f"{name}_high") for r in results]
        ) == pytest.approx(0.95, abs=0.03)


def test_channelcomp_sweeps_a_maximum():
    (row,) = csv.DictReader(
        command(
            "sweep",
            "--scheme",
            "channelcomp",
            "--function",
            "max",
            "--range",
            1,
            4,
            "--nodes",
            3,
            "--snr-db",
            40,
        ).stdout.splitlines()
    )
    assert float(row["mse"]) == float(row["error_rate"]) == 0 < float(row["error_rate_high"])


def test_bad_sweeps_are_refused_before_they_start(tmp_path):
    assert "at most" in refusal("sweep", "--nodes", 2, 10**6)
    assert "too many for ChannelComp" in refusal("sweep", "--scheme", "channelcomp")
    assert "no modulation" in refusal("sweep", "--modulation", "psk8")
    assert "Timed out" in refusal("sweep", "--scheduler", free_address())
    (tmp_path / "notes.csv").write_text("mine\n")
    assert "name another" in refusal("sweep", "-o", tmp_path / "notes.csv")
    assert (tmp_path / "notes.csv").read_text() == "mine\n"


@pytest.mark.parametrize("option", [[], pytest.param(["--authors-noise"], marks=pytest.mark.long)])
@pytest.mark.long
def test_figures(option, tmp_path):
    files = command("figures", "-o", tmp_path, "--trials", 500, *option).stdout.split()
    assert len(files) == 4 and all(imread(file).std() > 0.05 for file in files)
    assert sum("authors_noise" in file for file in files) == 3 * len(option)
