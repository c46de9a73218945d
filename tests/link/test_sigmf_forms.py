"""A recording as other tools of SigMF save it again."""

import json
import tarfile

import numpy as np
import pytest
from gnuradio import sumcomp
from helpers import ROOT

CLEAN = ROOT / "tests/released/link-free-1.0"


def payloads(name):
    return np.concatenate([report.payload for report in sumcomp.Recording(name)])


@pytest.fixture
def meta():
    return json.loads(CLEAN.with_name(f"{CLEAN.name}.sigmf-meta").read_text())


def saved(folder, meta, data_name="run.sigmf-data"):
    """Writes the recording, with a header of junk before each capture that names one."""
    data = CLEAN.with_name(f"{CLEAN.name}.sigmf-data").read_bytes()
    first = meta["global"].get("core:offset", 0)
    for capture in reversed(meta["captures"]):
        at = 8 * (capture["core:sample_start"] - first)
        data = data[:at] + b"U" * capture.get("core:header_bytes", 0) + data[at:]
    (folder / data_name).write_bytes(data)
    (folder / "run.sigmf-meta").write_text(json.dumps(meta))
    return folder / "run"


def test_another_dataset_with_headers_and_an_offset(meta, tmp_path):
    meta["global"] |= {"core:dataset": "samples.bin", "core:offset": 5000}
    for number, capture in enumerate(meta["captures"]):
        capture["core:sample_start"] += 5000
        capture["core:header_bytes"] = 12 + number
    assert np.array_equal(payloads(saved(tmp_path, meta, "samples.bin")), payloads(CLEAN))


@pytest.mark.parametrize("ending", ["", ".gz", ".xz"])
def test_an_archive(ending, meta, tmp_path):
    (tmp_path / "inner").mkdir()
    saved(tmp_path / "inner", meta)
    path = tmp_path / f"night.sigmf{ending}"
    with tarfile.open(path, f"w:{ending[1:]}") as archive:
        archive.add(tmp_path / "inner", "run")
    assert np.array_equal(payloads(path), payloads(CLEAN))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(ValueError, match="damaged"):
        payloads(path)


def test_a_dataset_in_another_folder_is_refused_by_name(meta, tmp_path):
    meta["global"]["core:dataset"] = "../samples.bin"
    with pytest.raises(ValueError, match="core:dataset"):
        sumcomp.Recording(saved(tmp_path, meta))


def test_a_recording_without_samples_is_refused_by_name(meta, tmp_path):
    meta["global"]["core:metadata_only"] = True
    with pytest.raises(ValueError, match="core:metadata_only"):
        sumcomp.Recording(saved(tmp_path, meta))


def test_an_archive_that_is_named_is_opened_beside_a_pair_of_its_name(meta, tmp_path):
    with tarfile.open(tmp_path / "run.sigmf", "w") as archive:
        for ending in "meta", "data":
            archive.add(f"{CLEAN}.sigmf-{ending}", f"run.sigmf-{ending}")
    meta["captures"].pop()
    pair = saved(tmp_path, meta)
    assert len(sumcomp.Recording(tmp_path / "run.sigmf")) == len(sumcomp.Recording(pair)) + 1
