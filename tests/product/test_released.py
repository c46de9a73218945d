"""What users stored with a release still opens. The samples in released/ are never made again."""

import pickle
import shutil
import tarfile

import numpy as np
import pytest
import yaml
from gnuradio import sumcomp
from gnuradio.sumcomp.radio._site import read_site
from helpers import ROOT, command

RELEASED = ROOT / "tests/released"


@pytest.mark.parametrize("release", ["1.0", "1.2"])
def test_a_recording_decodes(release):
    recording = sumcomp.Recording(RELEASED / f"link-{release}")
    [report] = recording
    assert report.delivered == (report.first_round,)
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


@pytest.mark.parametrize("release", ["1.0", "1.1", "1.2"])
def test_grc_blocks_keep_their_parameters(release):
    for name, released in yaml.safe_load((RELEASED / f"grc-{release}.yml").read_text()).items():
        parameters = yaml.safe_load((ROOT / f"grc/{name}.block.yml").read_text())["parameters"]
        known = {each["id"] for each in parameters}
        known |= {f"{p['id']}={option}" for p in parameters for option in p.get("options", [])}
        assert set(released) <= known, name


def test_a_sweep_gains_a_column_for_antennas_and_keeps_its_rows(tmp_path):
    path = tmp_path / "sweep.csv"
    shutil.copy(RELEASED / "sweep-1.0.csv", path)
    header, row = path.read_text().splitlines()
    job = "sweep --modulation qam16 --nodes 3 --snr-db 10 --trials 1000 --antennas 1 2 -o"
    assert "has 1 of the 2 points" in command(*job.split(), path).stderr
    assert path.read_text().splitlines()[:2] == [f"{header},antennas", f"{row},1"]
    shutil.copy(RELEASED / "sweep-1.1.csv", path)
    assert "has 2 of the 2 points" in command(*job.split(), path).stderr


def test_a_recording_with_two_antennas_decodes():
    recording = sumcomp.Recording(RELEASED / "link-1.1")
    [report] = recording
    found = recording.settings.words.decode(report.payload, 2, first_block=report.first_round)
    assert recording.settings.antennas == 2 and recording.settings.words.fec == "ldpc"
    assert report.trusted and found.sums.tolist() == list(range(0, 30_000, 3000))
    assert [node.state for node in report.status] == ["active"] * 2


def test_a_replay_warns_of_a_doubtful_frame_that_passes_the_earlier_check(monkeypatch, caplog):
    assert next(iter(sumcomp.Recording(RELEASED / "link-1.1"))).delivered and not caplog.text
    monkeypatch.setattr("gnuradio.sumcomp.link.protocol.frame_check._MAX_CLIPPING", -1)
    [report] = sumcomp.Recording(RELEASED / "link-1.1")
    assert (
        report.delivered and f"leave out frame {report.frame} (the receiver clips)" in caplog.text
    )


@pytest.mark.parametrize("fec", ["ldpc-1/2", "ldpc-2/3", "ldpc", "ldpc-7/8"])
@pytest.mark.parametrize("order", [4, 8, 16, 32, 64, 128, 256, 1024])
def test_ldpc_words_are_the_same_symbols(order, fec):
    """The sample holds each symbol's value, for a whole block and for one of 10 words."""
    code = sumcomp.qam(order)
    for block_words in None, 10:
        words = sumcomp.WordFormat(code, 16, fec=fec, block_words=block_words)
        values = np.arange(words.block_words) * 40_503 % (1 << 16)
        with np.load(RELEASED / "ldpc-1.1.npz") as sample:
            symbols = code.encode(sample[f"qam{order} {fec.replace('/', ' of ')} {block_words}"])
        assert words.encode(values) == pytest.approx(symbols, abs=1e-5)
        assert np.array_equal(words.decode(symbols, 1).sums, values)


@pytest.mark.parametrize("name", ["link-free-1.1", "link-free-1.2"])
def test_a_later_recording_with_free_clocks_replays_to_the_same_sums(name, tmp_path):
    with tarfile.open(RELEASED / f"{name}.tar.xz") as archive:
        for member in archive:
            (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    expected = (tmp_path / f"{name}.csv").read_text()
    assert command("link", "--replay", tmp_path / name).stdout == expected


def test_site_files_keep_their_meaning():
    free, shared = (read_site(RELEASED / f"site-{clock}-1.2.toml") for clock in ("free", "shared"))
    link = {"nodes": 2, "clock": "free", "frequency": 915e6}
    assert free.options_of(None) == link | {"usrp": "serial=31AAAAA"}
    assert free.options_of(1) == link | {"usrp": "serial=31CCCCC", "max_tx_gain": 50}
    link = {"nodes": 2, "clock": "shared", "keys": RELEASED / "keys"}
    assert shared.options_of(None) == link | {"usrp": "serial=31AAAAA", "control": "tcp://*:5715"}
    control = "tcp://192.168.1.10:5715"
    assert shared.options_of(0) == link | {"usrp": "serial=31BBBBB", "control": control}


@pytest.mark.parametrize(
    ("name", "options"),
    [("serve-1.1.npy", []), ("send-1.1.csv", []), ("compute-1.1.csv", ["--columns", "estimate"])],
)
def test_saved_results_open_as_tables(name, options):
    rows = command("compute", RELEASED / name, *options).stdout.splitlines()[1:]
    assert [float(row.split(",")[2]) for row in rows] == [9.5, 14.5]


def test_pickled_objects_still_work():
    old = pickle.loads((RELEASED / "objects-1.1.pickle").read_bytes())
    assert np.array_equal(old["code"].symbols, sumcomp.hexagonal(19).symbols)
    assert old["weighted"].evaluate([[3], [0]]) == [1] and old["custom"].evaluate([[2], [0]]) == [2]
    for words in old["words"], old["settings"].words, old["plan"].words:
        assert words.decode(2 * words.encode([3, 4]), 2).sums[:2].tolist() == [6, 8]
    assert (old["settings"].clock, old["settings"].antennas) == ("free", 2)
    for name, result in ("analog", 1.5), ("orthogonal", 1.5), ("channelcomp", 2):
        samples = sum(old[name].transmit([k + 1], k) for k in range(2))
        assert old[name].receive(samples) == pytest.approx([result], abs=1e-5)
    assert old["aggregate"].result.tolist() == [4, 6] and old["histogram"].median.tolist() == [4, 2]
    assert old["round"].values == [1.5] and old["sweep"].point.nodes == 3
    assert not old["frame"].trusted and len(old["frame"].status) == 2


def test_pickled_results_of_1_2_open_with_the_fields_that_they_lack():
    old = pickle.loads((RELEASED / "objects-1.2.pickle").read_bytes())
    result = old["round"]
    assert (result.round, result.missing, result.values["steps"]) == ("epoch 1", 1, 3)
    assert result.values["weights"] == pytest.approx([1.5, np.nan], nan_ok=True)
    assert not result.zeroed
    assert old["report"].channel_uses == 246 and not old["report"].silent
    assert old["frame"].trusted and not old["frame"].misalignment and old["settings"].antennas == 2
    assert all(map(repr, old.values()))
