"""The examples and the manual's programs of earlier releases run unchanged."""

import json
import re

import numpy as np
import programs
import pytest
import yaml
from helpers import ROOT, free_address
from programs import HEADLESS, USRPS, compile_all, run

from harness import softmax

OLD = ROOT / "tests/released/examples-1.0"
MANUAL = [ROOT / f"tests/released/manual-{release}.md" for release in ("1.0", "1.1")]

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


@pytest.mark.parametrize("code", programs.snippets("python", MANUAL))
def test_the_manuals_python(code, tmp_path, default_ports):
    programs.check_python(code, tmp_path)


@pytest.mark.parametrize("session", programs.snippets("console", MANUAL))
def test_the_manuals_commands(session, tmp_path, default_ports):
    programs.check_session(session, tmp_path)


@pytest.mark.long
def test_the_manual_of_1_2(tmp_path, default_ports):
    pages = [ROOT / "tests/released/manual-1.2.md"]
    for language, check in ("python", programs.check_python), ("console", programs.check_session):
        for program in programs.snippets(language, pages):
            check(*program.values, tmp_path)


@pytest.mark.long
@pytest.mark.parametrize("name", HEADLESS)
def test_headless(name, tmp_path):
    programs.check_headless(OLD / f"{name}.grc", tmp_path)


@pytest.mark.long
@pytest.mark.parametrize("name", ["four_nodes_gui", "link_gui"])
def test_guis(name, tmp_path):
    programs.check_gui(OLD / f"{name}.grc", tmp_path)


@pytest.mark.long
def test_the_link_gui_of_1_1(tmp_path):
    programs.check_gui(ROOT / "tests/released/examples-1.1/link_gui.grc", tmp_path)


def test_the_demo(tmp_path):
    today = run(tmp_path, ROOT / "examples/weather_stations.py")
    assert run(tmp_path, OLD / "weather_stations.py") == today != ""


@pytest.mark.long
def test_federated_learning(tmp_path):
    result = json.loads(run(tmp_path, OLD / "federated_learning.py"))
    assert result["SumComp"]["accuracy"] == pytest.approx(result["ideal"]["accuracy"], abs=0.5)
    assert result["ideal"]["accuracy"] > 90
    assert result["orthogonal"]["channel_uses"] > 9 * result["SumComp"]["channel_uses"]


@pytest.mark.long
def test_federated_learning_of_1_1_keeps_up_with_ideal_averaging(tmp_path, default_ports):
    *clients, test = softmax.digits(3)
    model, weights = softmax.untrained(), [len(labels) for _, labels in clients]
    for _ in range(5):
        models = [softmax.trained(model, *own) for own in clients]
        model = {name: np.average([m[name] for m in models], 0, weights) for name in model}
    ideal = softmax.accuracy(model, *test)
    example = ROOT / "tests/released/examples-1.1/federated_learning.py"
    said = run(tmp_path, example, "--clients", "3", "--rounds", "5")
    [found] = json.loads(said.splitlines()[-1]).values()  # GNU Radio logs to standard output
    assert found == pytest.approx([ideal] * 3, abs=0.25) and ideal > 85
    assert (tmp_path / "federated_learning.png").exists()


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


@pytest.mark.long
@pytest.mark.parametrize(("server", "node"), USRPS.items())
def test_usrp_examples(server, node, tmp_path):
    """They compile as they are. They name real radios, so they run with emulated ones instead."""
    files = [OLD / f"{name}.grc" for name in (server, node) if name]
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
