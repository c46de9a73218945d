"""The commands and the context managers, with a process or a thread for each radio."""

import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest
from gnuradio import sumcomp
from helpers import free_address, refusal

from benchmarks import _virtual


@pytest.fixture
def run(tmp_path):
    addresses = "--air", free_address(), "--control", free_address()
    with ExitStack() as stack:

        def start(*arguments):
            command = [*_virtual.SUMCOMP, *map(str, arguments), *addresses]
            process = subprocess.Popen(command, stdout=-1, stderr=-1, text=True, cwd=tmp_path)
            stack.callback(process.communicate)
            stack.callback(process.kill)
            return process

        yield start


def ended(process, status=0):
    out, log = process.communicate(timeout=100)
    assert process.returncode == status, log
    return out, log


@pytest.mark.parametrize("clock", ["shared", "free"])
def test_arrays_and_tables_over_two_rounds(run, tmp_path, clock):
    np.save(tmp_path / "a.npy", np.array([[1, 2], [3, 60]], np.int8))
    (tmp_path / "b.csv").write_text("day,x,y\nMon,2,2\nTue,NA,10\n")
    server = run(
        "serve", "--nodes", 2, "--range", 0, 50, "--rounds", 2, "-o", "m{n}.npy", "--clock", clock
    )
    for _ in range(2):
        first = run("send", "a.npy", "--node", 0, "-o", "own.npy", "--clock", clock)
        out, log = ended(run("send", "b.csv", "--node", 1, "--clock", clock))
        ended(first)
        assert out == "Mon,1.5,2.0\nTue,3.0,30.0\n" and "1 values were outside the range" in log
    ended(server)
    for name in "m0", "m1", "own":
        assert np.load(tmp_path / f"{name}.npy").tolist() == [[1.5, 2], [3, 30]]


def test_a_round_that_fails_leaves_the_old_files_and_says_who_was_missing(run, tmp_path):
    np.save(tmp_path / "a.npy", np.ones(3))
    for name in "server.npy", "node.npy":
        (tmp_path / name).write_text("old")
    server = run("serve", "--nodes", 2, "--range", 0, 1, "--timeout", 1, "-o", "server.npy")
    assert "too few nodes" in ended(run("send", "a.npy", "--node", 0, "-o", "node.npy"), 1)[1]
    assert "it waited for node 1" in ended(server, 1)[1]
    assert {path.name: path.stat().st_size for path in tmp_path.glob("*e*")} == {
        "server.npy": 3,
        "node.npy": 3,
    }


@pytest.mark.parametrize("clock", ["shared", "free"])
def test_the_server_is_killed_and_started_again(run, tmp_path, clock):
    np.save(tmp_path / "a.npy", np.arange(4))
    serve = "serve", "--nodes", 2, "--function", "sum", "--range", 0, 9, "--clock", clock
    server, first = run(*serve), run("send", "a.npy", "--node", 0, "--clock", clock)
    assert any("waiting for node 1" in line for line in first.stderr)
    server.kill(), server.wait()
    server = run(*serve)
    second = run("send", "a.npy", "--node", 1, "--clock", clock)
    assert [ended(each)[0] for each in (first, second, server)] == ["0\n2\n4\n6\n"] * 3


def test_bad_arguments_are_refused_before_any_radio_is_opened(tmp_path):
    np.save(tmp_path / "a.npy", np.ones(3))
    serve = "serve", "--nodes", 3, "--range"
    assert "low" in refusal(*serve, 5, 1)
    assert "needs a timeout" in refusal(*serve, 0, 1, "--min-nodes", 2)
    assert "No such file" in refusal(*serve, 0, 1, "-o", tmp_path / "no/out.npy")
    assert "No such file" in refusal("send", tmp_path / "b.npy", "--node", 0)
    assert "from 0 to 63" in refusal("send", tmp_path / "a.npy", "--node", 64)
    assert "plain text" in refusal("send", tmp_path / "a.npy", "--node", 0, "--round", "\x1b[2J")


def test_the_context_managers():
    where = {"air": free_address(), "control": free_address()}

    def client(k):
        with sumcomp.VectorNode(k, **where) as node:
            state = {"w": np.full((2, 2), k, np.float32), "n": [k]}
            return [node.allreduce(state, weight=1 + 2 * k, timeout=100) for _ in range(2)]

    for _ in range(2):  # so each must have let go of its sockets
        with (
            sumcomp.VectorServer(2, "mean", 0, 1, rounds=2, **where) as server,
            ThreadPoolExecutor() as pool,
        ):
            clients = pool.map(client, range(2))
            assert [(each.round, each.values.shape) for each in server] == [
                ("0", (5,)),
                ("1", (5,)),
            ]
            for result in (each for results in clients for each in results):
                assert result.values["w"] == pytest.approx(0.75, abs=1e-4) and result.values[
                    "n"
                ] == [1]
                assert result.values["w"].dtype == np.float32 and result.nodes == (0, 1)


def test_a_node_says_when_the_server_is_not_serving(run, tmp_path):
    np.save(tmp_path / "a.npy", np.ones(3))
    run("link", "--role", "server")
    assert "and not `serve`" in ended(run("send", "a.npy", "--node", 0), 1)[1]


@pytest.mark.skipif(bool(_virtual.obstacle()), reason=_virtual.obstacle())
def test_three_stations_on_virtual_usrps_with_free_clocks(rng):
    wind = rng.gamma(4, 2.5, (2000, 3)).round(2).clip(0, 50)
    wind[rng.random(wind.shape) < 0.01] = np.nan
    with _virtual.testbed() as bed:
        np.savetxt(bed.folder / "wind.txt", wind, "%.2f", header="RPT VAL ROS", comments="")
        job = "--nodes", 3, "--function", "mean", "--range", 0, 50, "--clock", "free"
        processes = [bed.sumcomp("serve", "serial=S", *job, "-o", "3.npy")]
        for k, name in enumerate(["RPT", "VAL", "ROS"]):
            own = "wind.txt", "--columns", name, "--node", k, "--clock", "free", "-o", f"{k}.npy"
            processes.append(bed.sumcomp("send", f"serial={name}", *own, "--timeout", 200))
        for process in processes:
            assert process.wait(220) == 0, process.stderr.read()
        for k in range(4):
            assert np.load(bed.folder / f"{k}.npy") == pytest.approx(np.nanmean(wind, 1), abs=1e-3)
