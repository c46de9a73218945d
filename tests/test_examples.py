"""Every example compiles with grcc and runs. Those for USRPs are in test_usrp.py."""

import functools
import os
import shutil
import subprocess
import sys
import tempfile

import pytest
from helpers import ROOT

EXAMPLES = {path.stem: path for path in (ROOT / "examples").glob("*.grc")}
HEADLESS = {
    "two_nodes": ["sums: [5.0, 2.0, 12.0, 30.0]"],
    "gray_versus_sumcomp": ["Gray level +0 may mean [2, 4]", "SumComp is exact: True"],
    "checked_words": ["exact: 1000 of 1000"],
    "rival_schemes": ["maxima: [0.0, 2.0, 3.0, 2.0]"],
}
GUIS = {"four_nodes_gui": "server", "link_gui": "sums"}  # with a block through which results flow


@functools.cache
def _home():
    """GRC keeps a cache of all blocks there, which takes ten seconds to make."""
    return tempfile.TemporaryDirectory(prefix="sumcomp-home-")


def run(folder, *arguments):
    env = os.environ | {"HOME": _home().name, "PYTHONPATH": f"{folder}:{os.environ['PYTHONPATH']}"}
    done = subprocess.run(
        [sys.executable, *arguments],
        capture_output=True,
        text=True,
        cwd=folder,
        env=env,
        timeout=200,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def compile_all(folder, files):
    for file in files:
        run(folder, shutil.which("grcc"), "-o", folder, file)
        assert (folder / f"{file.stem}.py").exists()


def test_every_example_is_tested():
    assert {name for name in EXAMPLES if not name.startswith("usrp_")} == {*HEADLESS, *GUIS}


@pytest.mark.parametrize("name", HEADLESS)
def test_headless(name, tmp_path):
    check_headless(EXAMPLES[name], tmp_path)


def check_headless(file, tmp_path):
    name = file.stem
    compile_all(tmp_path, [file])
    assert set(HEADLESS[name]) <= set(run(tmp_path, f"{name}.py").splitlines())


@pytest.mark.parametrize("name", GUIS)
def test_guis(name, tmp_path):
    check_gui(EXAMPLES[name], tmp_path)


def check_gui(file, tmp_path):
    name = file.stem
    compile_all(tmp_path, [file])
    script = f"""
import os, time
from PyQt5 import Qt
from {name} import {name}
app = Qt.QApplication([])
top = {name}()
top.start()
top.show()
while top.{GUIS[name]}.nitems_read(0) < 10_000:
    app.processEvents()
    time.sleep(0.01)
top.{"set_snr_db(10)" if name == "four_nodes_gui" else "set_aligned(False)"}
top.stop()
top.wait()
print("flowed", flush=True)
os._exit(0)
"""
    assert "flowed" in run(tmp_path, "-c", script)
