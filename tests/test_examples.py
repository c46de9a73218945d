"""Every example compiles with grcc and runs. No UHD device is opened: those blocks are swapped."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest
import yaml
from helpers import ROOT, free_address

EXAMPLES = {path.stem: path for path in (ROOT / "examples").glob("*.grc")}
HEADLESS = {
    "two_nodes": ["sums: [5.0, 2.0, 12.0, 30.0]"],
    "gray_versus_sumcomp": ["Gray level +0 may mean [2, 4]", "SumComp is exact: True"],
    "checked_words": ["exact: 1000 of 1000"],
    "rival_schemes": ["maxima: [0.0, 2.0, 3.0, 2.0]"],
}
GUIS = {"four_nodes_gui": "server", "link_gui": "sums"}  # with a block through which results flow
USRPS = {
    "usrp_b210": None,
    "usrp_one_host": None,
    "usrp_server": "usrp_node",
    "usrp_server_free": "usrp_node_free",
}
RADIOS = {
    "server_rx": "'server'",
    "server_tx": "'server'",
    "nodes_tx": "[0, 1]",
    "node_0_tx": "0",
    "node_1_tx": "1",
    "node_tx": "node_number",
    "node_rx": "node_number",
}
ONE_AIR = """
from gnuradio import sumcomp
airs = {}
def air(link):
    return airs.setdefault(link.clock, sumcomp.Air(link, 25, real_time=link.clock == 'free'))
"""


def run(folder, *arguments):
    env = os.environ | {"HOME": str(folder), "PYTHONPATH": f"{folder}:{os.environ['PYTHONPATH']}"}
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
    assert set(EXAMPLES) == {*HEADLESS, *GUIS, *USRPS, *USRPS.values()} - {None}


@pytest.mark.parametrize("name", HEADLESS)
def test_headless(name, tmp_path):
    compile_all(tmp_path, [EXAMPLES[name]])
    assert set(HEADLESS[name]) <= set(run(tmp_path, f"{name}.py").splitlines())


@pytest.mark.parametrize("name", GUIS)
def test_guis(name, tmp_path):
    compile_all(tmp_path, [EXAMPLES[name]])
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


def with_emulated_radios(path, folder):
    graph = yaml.safe_load(path.read_text())
    for block in graph["blocks"]:
        if block["id"].startswith("uhd_usrp_"):
            channels = (
                {"channels": block["parameters"]["nchan"]} if block["id"].endswith("source") else {}
            )
            block["id"] = block["id"].replace("uhd_usrp", "sumcomp_emulated")
            block["parameters"] = {
                "air": "__import__('one_air').air(link)",
                "radio": RADIOS[block["name"]],
                **channels,
            }
    (folder / path.name).write_text(yaml.safe_dump(graph))
    return folder / path.name


@pytest.mark.parametrize(("server", "node"), USRPS.items())
def test_usrp_examples(server, node, tmp_path):
    files = [EXAMPLES[name] for name in (server, node) if name]
    compile_all(tmp_path, files)
    assert "uhd.usrp_source" in (tmp_path / f"{server}.py").read_text()

    (tmp_path / "one_air.py").write_text(ONE_AIR)
    compile_all(tmp_path, [with_emulated_radios(file, tmp_path) for file in files])
    assert not any("uhd" in (tmp_path / f"{file.stem}.py").read_text() for file in files)
    address = f"address={free_address()!r}" if server == "usrp_server" else ""
    script = f"""
import {server}, {node or server}
top = {server}.{server}({address})
nodes = [{f"{node}.{node}(node_number=k, {address}) for k in range(2)" if node else ""}]
for each in top, *nodes:
    each.start()
top.wait()
for each in nodes:
    each.stop()
    each.wait()
{server}.snippets_main_after_stop(top)
"""
    assert int(re.search(r"exact: (\d+) of 100000", run(tmp_path, "-c", script))[1]) >= 99_900


def test_federated_learning_keeps_up_with_ideal_averaging(tmp_path):
    result = json.loads(run(tmp_path, ROOT / "examples/federated_learning.py"))
    assert (
        abs(result["SumComp"]["accuracy"] - result["ideal"]["accuracy"]) <= 0.5
        and result["ideal"]["accuracy"] > 90
    )
    assert result["orthogonal"]["channel_uses"] > 9 * result["SumComp"]["channel_uses"]
    assert (tmp_path / "federated_learning.png").exists()
