import csv
import resource
import signal
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT, command, refusal, wait_for
from matplotlib.image import imread


def compute(*arguments, **options):
    done = command("compute", *arguments, **options)
    rows = list(csv.DictReader(done.stdout.splitlines()))
    return {
        name: np.array([row[name] for row in rows], str if name == "label" else float)
        for name in rows[0]
    }, done.stderr


@pytest.fixture
def gappy(tmp_path, rng):
    readings = rng.uniform(1, 40, (3000, 6))
    readings[rng.random(readings.shape) < 0.2] = np.nan
    readings[5] = np.nan
    np.save(tmp_path / "readings.npy", readings)
    return tmp_path / "readings.npy", np.ma.masked_invalid(readings)


@pytest.mark.parametrize(
    ("options", "levels"),
    [
        ([], 64),
        (["--modulation", "hex37"], 37),
        (["--bits", 16], 65536),
        (["--bits", 32, "--fec", "--snr-db", 23], 2**32),
    ],
)
def test_means_over_the_nodes_that_are_present(options, levels, gappy):
    file, readings = gappy
    table, summary = compute(file, "--range", 0, 40, *options)
    truth = readings.mean(axis=1).filled(np.nan)
    assert np.array_equal(table["nodes"], readings.count(axis=1))
    assert np.allclose(table["truth"], truth, rtol=1e-13, equal_nan=True)
    assert np.allclose(
        table["estimate"], truth, rtol=0, atol=20 / (levels - 1) + 1e-12, equal_nan=True
    )
    assert "nodes (6): 1, 2, 3, 4, 5, 6" in summary and "exact sums: 3,000 of 3,000" in summary


def test_other_functions_with_gaps(gappy):
    file, readings = gappy
    weights = [1, 2, 0.5, 3, 1, 7]
    for options, truth in (
        (
            ["weighted_mean", "--weights", ",".join(map(str, weights))],
            np.ma.average(readings, 1, weights),
        ),
        (["geometric_mean"], np.ma.exp(np.ma.log(readings).mean(axis=1))),
    ):
        table, _ = compute(file, "--bits", 20, "--function", *options)
        assert np.allclose(table["estimate"], truth.filled(np.nan), atol=1e-3, equal_nan=True)


def test_integers_come_out_exact_from_standard_input():
    table, summary = compute("-", "--function", "sum", input="a,b,c\n3,-7,20\n1,,5\n")
    assert table["estimate"].tolist() == [16, 6] and "channel uses: 4, against 6" in summary


def test_noise_is_reported_and_seeded(gappy):
    (first, summary), (again, _), (other, _) = (
        compute(gappy[0], "--snr-db", 15, "--seed", seed) for seed in (1, 1, 2)
    )
    assert np.array_equal(
        first["estimate"], again["estimate"], equal_nan=True
    ) and not np.array_equal(first["estimate"], other["estimate"], equal_nan=True)
    assert "(100%)" not in summary and "noise error: rms 0," not in summary


def test_words_that_fail_their_check_are_not_written_as_numbers(gappy):
    table, summary = compute(gappy[0], "--bits", 16, "--snr-db", 24.5)
    passed = ~np.isnan(table["estimate"])
    assert 0 < passed.sum() < 2900 and "failed the check" in summary
    assert np.abs(table["estimate"] - table["truth"])[passed].max() < 1e-3


def test_labels_stay_text():
    table, _ = compute("-", input='name,a\n=1+1,1\n@SUM(A1),2\n"+x, y",3\n-z,4\nplain,5\n')
    assert table["label"].tolist() == ["'=1+1", "'@SUM(A1)", "'+x, y", "'-z", "plain"]


def test_the_demo_and_its_plot(tmp_path):
    done = subprocess.run(
        [sys.executable, ROOT / "examples/weather_stations.py", "--plot", tmp_path / "p.png"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert len(done.stdout.splitlines()) == 49 and "48 of 48" in done.stderr
    assert imread(tmp_path / "p.png").std() > 0.05


def test_refusals_are_one_line_and_spare_the_old_output(tmp_path):
    good, bad, old = tmp_path / "good.csv", tmp_path / "bad.csv", tmp_path / "old.csv"
    good.write_text("a,b\n0,2\n")
    bad.write_text("a,b\n" + "1,2\n" * 50_000 + "3,x\n")
    old.write_text("kept")
    for arguments, cause in [
        ([bad], "line 50002"),
        ([tmp_path / "absent.csv"], "No such file"),
        ([tmp_path], "directory"),
        ([old], "both the input and the output"),
        ([good, "--columns", "a,z"], "no column 'z'; there are a, b"),
        ([good, "--modulation", "qam12"], "power of two"),
        ([good, "--function", "product"], "above 0"),
        ([good, "--range", 5, 1], "less than high"),
        ([good, "--snr-db", "nan"], "snr_db"),
        ([good, "--bits", 40], "from 1 to 32"),
        ([good, "--plot", tmp_path / "p.doc"], "must end in"),
    ]:
        assert cause in refusal("compute", *arguments, "-o", old)
    assert "--missing -999" in refusal("compute", "-", input="a,b\n1,-999\n")
    assert old.read_text() == "kept" and len(list(tmp_path.iterdir())) == 3


@pytest.mark.long
def test_ctrl_c_spares_the_old_output(tmp_path):
    table, old = tmp_path / "table.csv", tmp_path / "old.csv"
    table.write_text("1.5,2,3\n" * 10**6)
    old.write_text("kept")
    with subprocess.Popen(
        [sys.executable, "-m", "gnuradio.sumcomp", "compute", table, "-o", old],
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        assert wait_for(lambda: any(draft.stat().st_size for draft in tmp_path.glob(".*old.csv")))
        process.send_signal(signal.SIGINT)
        assert process.communicate()[1] == "sumcomp: interrupted\n" and process.returncode == 130
    assert old.read_text() == "kept" and len(list(tmp_path.iterdir())) == 2


def test_oversized_input_is_refused_under_a_memory_cap(tmp_path):
    def capped():
        resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))

    endless = tmp_path / "endless.csv"
    wide = tmp_path / "wide.npy"
    meta = tmp_path / "big.sigmf-meta"
    for path, start in (endless, b"1" * (1 << 21)), (meta, b"{"):
        with path.open("wb") as file:
            file.write(start)
            file.truncate(1 << 36)  # sparse
    with wide.open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**9, 10**9)}
        )
    assert "longer than" in refusal("compute", endless, preexec_fn=capped)
    assert "damaged" in refusal("compute", wide, preexec_fn=capped)
    assert "larger than" in refusal("link", "--replay", meta, preexec_fn=capped)
    assert "too many" in refusal(
        "sweep", "--scheme", "channelcomp", "--nodes", 10**9, preexec_fn=capped
    )
    assert "likely points" in refusal(
        "sweep",
        "--scheme",
        "sumcomp_soft",
        "--modulation",
        "qam4096",
        "--nodes",
        10**4,
        preexec_fn=capped,
    )
