"""./run and the configuration, beside a GNU Radio or a pybind11 that is not Debian's."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio import gr
from gnuradio.sumcomp.radio._virtual import VIRTUAL_USRP
from helpers import ROOT


def run_beside(prefix, tools):
    """`./run build` in a copy, where each tool only says how it was called."""
    checkout = prefix.parent / "checkout"
    shutil.copytree(ROOT / "scripts", checkout / "scripts")
    shutil.copy(ROOT / "run", checkout)
    (prefix / "bin").mkdir(parents=True)
    for tool, status in tools.items():
        script = f'#!/bin/sh\necho {tool} "$@" >>"{prefix}/calls"\nexit {status}\n'
        (prefix / "bin" / tool).write_text(script)
        (prefix / "bin" / tool).chmod(0o755)
    path = f"{prefix}/bin:{os.environ['PATH']}"
    subprocess.run([checkout / "run", "build"], env={"PATH": path}, capture_output=True)
    return (prefix / "calls").read_text()


TOOLS = {
    "gnuradio-config-info": 0,
    "dpkg-query": 1,
    "apt-get": 0,
    "sudo": 0,
    "ninja": 0,
    "cmake": 1,
}


def test_a_gnu_radio_from_source_is_used_and_not_installed_again(tmp_path):
    calls = run_beside(tmp_path / "a prefix", TOOLS)
    [installed] = re.findall("apt-get install (.*)", calls)
    assert "python3-scipy" in installed and "gnuradio" not in installed
    assert f"-DCMAKE_PREFIX_PATH={tmp_path}/a prefix" in calls


def test_conda_gets_nothing_from_apt(tmp_path):
    (tmp_path / "conda/conda-meta").mkdir(parents=True)
    calls = run_beside(tmp_path / "conda", TOOLS)
    assert "apt-get" not in calls and f"-DPython_EXECUTABLE={tmp_path}/conda/bin/python" in calls


@pytest.mark.long
@pytest.mark.parametrize(
    ("change", "accepted"),
    [
        ((r"(define PYBIND11_VERSION_MINOR) \d+", r"\1 99"), True),
        ((r"(define PYBIND11_INTERNALS_VERSION) \d+", r"\1 99"), False),
    ],
)
def test_pybind11_is_judged_by_its_internals_and_not_by_its_version(change, accepted, tmp_path):
    system = Path("/usr")
    if not (system / "lib/cmake/pybind11").is_dir():
        pytest.skip("there is no pybind11 of Debian's to alter")
    for folder in "include/pybind11", "lib/cmake/pybind11":
        shutil.copytree(system / folder, tmp_path / folder)
    for header in (tmp_path / "include").rglob("*.h"):
        header.write_text(re.sub(*change, header.read_text()))
    version = tmp_path / "lib/cmake/pybind11/pybind11ConfigVersion.cmake"
    version.write_text(re.sub(r'VERSION "2\.\d+', 'VERSION "2.99', version.read_text()))
    done = subprocess.run(
        ["cmake", "-S", ROOT, "-B", tmp_path / "build", f"-Dpybind11_DIR={version.parent}"],
        capture_output=True,
        text=True,
    )
    assert (done.returncode == 0) == accepted, done.stderr
    assert accepted or "__pybind11_internals_v99" in done.stderr


@pytest.mark.long
def test_pybind11_takes_the_key_of_conda_forge_which_names_no_compiler(tmp_path):
    [extension] = Path(gr.__file__).parent.glob("gr_python*.so")
    key = re.search(rb"__pybind11_internals_v\w+", extension.read_bytes())[0]
    (tmp_path / "theirs").write_bytes(re.sub(rb"_gcc|_cxxabi\d+", b"", key))
    (tmp_path / "CMakeLists.txt").write_text(f"""
cmake_minimum_required(VERSION 3.18)
project(probe CXX)
set(Python_EXECUTABLE "{sys.executable}")
find_package(Python COMPONENTS Interpreter Development.Module)
set(GNURADIO_EXTENSION "{tmp_path}/theirs")
include("{ROOT}/cmake/MatchPybind11.cmake")
message("${{SUMCOMP_PYBIND11_DEFINITIONS}}")""")
    done = subprocess.run(["cmake", "-B", "build"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and 'PYBIND11_COMPILER_TYPE=""' in done.stderr, done.stderr


@pytest.mark.skipif(not VIRTUAL_USRP.exists(), reason="UHD's headers are missing")
def test_a_virtual_usrp_that_does_not_compile_is_left_out(tmp_path):
    (tmp_path / "uhd/types").mkdir(parents=True)
    for header in "types/device_addr.hpp", "exception.hpp", "stream.hpp":
        (tmp_path / "uhd" / header).write_text("#include <of_a_later_uhd>\n")
    build = tmp_path / "build"
    configure = ["cmake", "-S", ROOT, "-B", build, "-G", "Ninja", f"-DCMAKE_CXX_FLAGS=-I{tmp_path}"]
    done = subprocess.run(configure, capture_output=True, text=True)
    assert done.returncode == 0 and "No virtual USRP" in done.stderr, done.stderr
    assert "of_a_later_uhd" in (build / "lib/virtual_usrp/trial.log").read_text()
    assert "streamers.cc.o" not in (build / "build.ninja").read_text()
