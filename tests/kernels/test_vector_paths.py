"""Every vector path gives the bits of the generic one, on both architectures."""

import os
import platform
import shutil
import subprocess

import pytest
from gnuradio import sumcomp
from gnuradio.sumcomp import _native
from helpers import ROOT

PATHS = {"x86_64": "avx2", "aarch64": "neon"}


def digests(folder, *cmake, runner=()):
    for step in (
        ["-S", ROOT / "tests/kernels", "-B", folder, "-GNinja", *cmake],
        ["--build", folder],
    ):
        done = subprocess.run(["cmake", *step], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
    found = {}
    for line in subprocess.check_output(
        [*runner, folder / "compare_paths"], text=True
    ).splitlines():
        path, loop, digest = line.split()
        found.setdefault(path, {})[loop] = digest
    return found


@pytest.fixture(scope="module")
def here(tmp_path_factory):
    return digests(tmp_path_factory.mktemp("here"))


def test_paths_of_this_processor(here):
    assert list(here) == _native.vector_paths()
    assert all(each == here["generic"] for each in here.values())
    assert here["generic"]["threefry"] == "c4923a9c483df7a0"


def test_paths_of_the_other_architecture(here, tmp_path):
    other = "x86_64" if platform.machine() == "aarch64" else "aarch64"
    if not (shutil.which(f"{other}-linux-gnu-g++") and shutil.which(f"qemu-{other}")):
        pytest.skip(f"needs {other}-linux-gnu-g++ and qemu-{other}")
    compiler = (
        os.environ["CXX"] if "clang" in os.environ.get("CXX", "") else f"{other}-linux-gnu-g++"
    )
    cross = (
        "-DCMAKE_SYSTEM_NAME=Linux",
        f"-DCMAKE_SYSTEM_PROCESSOR={other}",
        f"-DCMAKE_CXX_COMPILER={compiler}",
        f"-DCMAKE_CXX_COMPILER_TARGET={other}-linux-gnu",
        "-DCMAKE_EXE_LINKER_FLAGS=-static",
    )
    there = digests(tmp_path, *cross, runner=[f"qemu-{other}", "-cpu", "max"])
    assert there == {"generic": here["generic"], PATHS[other]: here["generic"]}


@pytest.mark.native
@pytest.mark.parametrize("code", [sumcomp.qam(64), sumcomp.hexagonal(37)], ids=repr)
def test_a_whole_computation_is_the_same_on_each_path(code, rng):
    function = sumcomp.nomographic("geometric_mean", 1.0, 9.0)
    readings = rng.uniform(1, 9, (7, 1003))
    results, chosen = [], _native.vector_path()
    for path in _native.vector_paths():
        _native.select_vector_path(path)
        received = sumcomp.superpose(
            code.encode(function.preprocess(readings, code)), 12, phase_error_deg=2
        )
        results.append(
            received.tobytes() + function.postprocess(code.decode(received, 7), code, 7).tobytes()
        )
    _native.select_vector_path(chosen)
    assert len(set(results)) == 1
