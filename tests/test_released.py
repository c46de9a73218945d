"""What users stored with a release still opens. The samples in released/ are never made again."""

import shutil

import pytest
import yaml
from gnuradio import sumcomp
from helpers import ROOT, command

RELEASED = ROOT / "tests/released"


def test_a_recording_decodes():
    recording = sumcomp.Recording(RELEASED / "link-1.0")
    [report] = recording
    found = recording.settings.words.decode(report.payload, 2, first_block=report.first_round)
    assert report.trusted and found.sums.tolist() == list(range(0, 30_000, 3000))


def test_a_recording_with_free_clocks_replays_to_the_same_sums():
    expected = (RELEASED / "link-free-1.0.csv").read_text()
    assert command("link", "--replay", RELEASED / "link-free-1.0").stdout == expected
    first = next(iter(sumcomp.Recording(RELEASED / "link-free-1.0")))
    assert (first.snr_db, first.evm) == pytest.approx((26.003, 0.0692), abs=1e-3)
    assert first.gain_db == pytest.approx([-10.970, -7.882, -14.578], abs=1e-3)
    assert first.delay == pytest.approx([-5.501, -1.833, -2.800], abs=1e-3)


def test_a_round_that_passed_only_by_its_checksum_is_replayed():
    [report] = sumcomp.Recording(RELEASED / "link-checked-1.0")
    rows = command("link", "--replay", RELEASED / "link-checked-1.0").stdout.splitlines()[1:]
    assert report.fault == "the receiver clips"
    assert [int(row.split(",")[3]) for row in rows] == list(range(0, 40, 2))


def test_a_sweep_resumes(tmp_path):
    path = tmp_path / "sweep.csv"
    shutil.copy(RELEASED / "sweep-1.0.csv", path)
    before = path.read_text().splitlines()
    job = "sweep --modulation qam16 --nodes 3 --snr-db 10 12 --trials 1000 -o"
    assert "has 1 of the 2 points" in command(*job.split(), path).stderr
    assert path.read_text().splitlines()[:-1] == before


def test_grc_blocks_keep_their_parameters():
    for name, released in yaml.safe_load((RELEASED / "grc-1.0.yml").read_text()).items():
        parameters = yaml.safe_load((ROOT / f"grc/{name}.block.yml").read_text())["parameters"]
        known = {each["id"] for each in parameters}
        known |= {f"{p['id']}={option}" for p in parameters for option in p.get("options", [])}
        assert set(released) <= known, name
