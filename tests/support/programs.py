"""Running the examples and the manual's code, of today or of an earlier release."""

import functools
import os
import re
import shutil
import subprocess
import sys
import tempfile

import pytest
from helpers import ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
HEADLESS = {
    "two_nodes": ["sums: [5.0, 2.0, 12.0, 30.0]"],
    "gray_versus_sumcomp": ["Gray level +0 may mean [2, 4]", "SumComp is exact: True"],
    "checked_words": ["exact: 1000 of 1000"],
    "rival_schemes": ["maxima: [0.0, 2.0, 3.0, 2.0]"],
}
#: Each example for USRPs, with that of its nodes if it has none of its own.
USRPS = {
    "usrp_b210": None,
    "usrp_one_host": None,
    "usrp_server": "usrp_node",
    "usrp_server_free": "usrp_node_free",
}
#: Each example with a window: a block that is to read so many results, and a control to move then.
GUIS = {
    "four_nodes_gui": ("server", 10_000, "set_snr_db(10)"),
    "link_gui": ("sums", 10_000, "set_aligned(False)"),
    "slow_sensors": ("at_node", 3, "set_celsius_0(50)"),
    "spectrum_sensing": ("display_3", 3, "set_tone(0)"),
}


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


def check_headless(file, tmp_path):
    name = file.stem
    compile_all(tmp_path, [file])
    assert set(HEADLESS[name]) <= set(run(tmp_path, f"{name}.py").splitlines())


def check_gui(file, tmp_path):
    name = file.stem
    compile_all(tmp_path, [file])
    block, count, control = GUIS[name]
    script = f"""
import os, time
from PyQt5 import Qt
from {name} import {name}
app = Qt.QApplication([])
top = {name}()
top.start()
top.show()
while top.{block}.nitems_read(0) < {count}:
    app.processEvents()
    time.sleep(0.01)
top.{control}
top.stop()
top.wait()
print("flowed", flush=True)
os._exit(0)
"""
    assert "flowed" in run(tmp_path, "-c", script)


def snippets(language, pages=PAGES):
    return [
        pytest.param(code, id=f"{page.stem}-{i}")
        for page in pages
        for i, code in enumerate(re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S))
    ]


def check_python(code, tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, cwd=tmp_path, timeout=200
    )
    assert done.returncode == 0, done.stderr
    promised = re.findall(r"^ *print\(.*\)  # (.*)$", code, re.M)
    assert promised and set(promised) <= set(done.stdout.splitlines()), done.stdout


def check_session(session, tmp_path):
    lines = session.splitlines()
    script = f'set -e; sumcomp() {{ "{sys.executable}" -m gnuradio.sumcomp "$@"; }}\n' + "\n".join(
        line[2:] for line in lines if line.startswith("$ ")
    )
    done = subprocess.run(
        ["bash", "-c", script],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        cwd=tmp_path,
        env=os.environ,
        timeout=200,
    )
    assert done.returncode == 0, done.stdout
    assert {line for line in lines if not line.startswith(("$ ", "..."))} <= set(
        done.stdout.splitlines()
    ), done.stdout
