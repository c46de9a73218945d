"""The commands and the context managers, with a process or a thread for each radio."""

import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest
from gnuradio import sumcomp
from helpers import ROOT, free_address, refusal, wait_for

from harness import virtual_usrps


@pytest.fixture
def run(tmp_path):
    addresses = "--air", free_address(), "--control", free_address()
    with ExitStack() as stack:

        def start(*arguments):
            command = [*virtual_usrps.SUMCOMP, *map(str, arguments), *addresses]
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
@pytest.mark.long_but_every(2)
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
    assert "it waited for node 1 (node 1: not heard" in ended(server, 1)[1]
    assert {path.name: path.stat().st_size for path in tmp_path.glob("*e*")} == {
        "server.npy": 3,
        "node.npy": 3,
    }


@pytest.mark.parametrize("clock", ["shared", "free"])
@pytest.mark.long_but_every(2)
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


@pytest.mark.skipif(bool(virtual_usrps.obstacle()), reason=virtual_usrps.obstacle())
@pytest.mark.real_time
def test_three_stations_on_virtual_usrps_with_free_clocks(rng):
    wind = rng.gamma(4, 2.5, (2000, 3)).round(2).clip(0, 50)
    wind[rng.random(wind.shape) < 0.01] = np.nan
    with virtual_usrps.testbed() as bed:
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


@pytest.mark.parametrize("job", [(), ("--range", 0, 50)])
@pytest.mark.long_but_every(2)
def test_stations_whose_dates_differ_are_refused_unless_they_go_by_position(run, job):
    files = [ROOT / f"tests/field/station_{name}.csv" for name in "ab"]
    server = run("serve", "--nodes", 2, *job)
    for process in [run("send", file, "--node", k) for k, file in enumerate(files)]:
        out, log = ended(process, 1)
        assert out == "" and "row '2026-03-01'" in log and "row '2026-03-02'" in log
        assert "--by-position" in log
    first, second = (run("send", f, "--node", k, "--by-position") for k, f in enumerate(files))
    assert ended(first)[0] == "2026-03-01,16.0\n2026-03-02,27.0\n2026-03-03,19.0\n"
    ended(second)
    assert "node 0 is refused" in ended(server)[1]


def test_tables_are_matched_by_their_labels_which_stay_text(run, tmp_path):
    (tmp_path / "a.csv").write_text("site,cars,vans\n=1+1,1234567,2\n@north,3,NA\n")
    (tmp_path / "b.csv").write_text("site,vans,cars\n@north,40,30\n=1+1,20,7654321\n")
    server = run("serve", "--nodes", 2, "--function", "sum")
    first = run("send", "a.csv", "--node", 0, "--columns", "cars,vans")
    second = run("send", "b.csv", "--node", 1, "--columns", "vans,cars", "-o", "o")
    out, log = ended(first)
    assert out == "'=1+1,8888888.0,22.0\n'@north,33.0,40.0\n" and "1 missing values" in log
    ended(second), ended(server)
    assert (tmp_path / "o").read_text() == "'@north,40.0,33.0\n'=1+1,22.0,8888888.0\n"


@pytest.mark.parametrize("clock", ["shared", "free"])
@pytest.mark.long_but_every(2)
def test_three_stations_with_no_range(run, tmp_path, rng, clock):
    wind = rng.gamma(4, 2.5, (3000, 3)).round(2)
    wind[:, 1:][rng.random((3000, 2)) < 0.01] = np.nan
    rows = [f"day {n},{a},{b},{c}" for n, (a, b, c) in enumerate(wind)]
    (tmp_path / "wind.csv").write_text("\n".join(["day,RPT,VAL,ROS", *rows]))
    processes = [run("serve", "--nodes", 3, "--clock", clock, "-o", "3.npy")]
    for k, name in enumerate(["RPT", "VAL", "ROS"]):
        own = "--columns", name, "--node", k, "--clock", clock, "-o", f"{k}.npy"
        processes.append(run("send", "wind.csv", *own))
    for process in processes:
        ended(process)
    for k in range(4):
        assert np.load(tmp_path / f"{k}.npy") == pytest.approx(np.nanmean(wind, 1), abs=1e-3)


@pytest.mark.parametrize("reader", ["has gone", "is slow"])
@pytest.mark.long_but_every(2)
def test_a_reader_of_one_nodes_output_holds_up_no_other_node(run, tmp_path, reader):
    np.save(tmp_path / "a.npy", np.arange(50_000))
    server = run("serve", "--nodes", 2, "-o", "server.npy", "--timeout", 1000)
    piped = run("send", "a.npy", "--node", 0)
    if reader == "has gone":
        piped.stdout.close()
    ended(run("send", "a.npy", "--node", 1, "-o", "own.npy")), ended(server)
    assert piped.wait(20) == 141 if reader == "has gone" else ended(piped)[0].endswith("49999.0\n")


@pytest.mark.long
def test_a_server_with_no_end_outlives_a_failed_round_and_spares_earlier_files(run, tmp_path):
    np.save(tmp_path / "a.npy", np.ones(1))
    for name in "m[0].csv", "m[7].csv":
        (tmp_path / name).write_text("old")
    server = run("serve", "--nodes", 2, "--rounds", 0, "--timeout", 3, "-o", "m[{n}].csv")
    assert "too few nodes" in ended(run("send", "a.npy", "--node", 0), 1)[1]
    for process in [run("send", "a.npy", "--node", k) for k in range(2)]:
        ended(process)
    assert wait_for((tmp_path / "m[8].csv").exists) and server.poll() is None
    assert [each.read_text() for each in sorted(tmp_path.glob("m*"))] == ["old", "old", "1.0\n"]


def test_the_timeout_of_send_holds_without_a_server(run, tmp_path):
    np.save(tmp_path / "a.npy", np.ones(1))
    node = run("send", "a.npy", "--node", 0, "--timeout", 0.5)
    assert node.wait(15) == 1 and "start the server first" in node.stderr.read()


@pytest.mark.long
def test_a_second_process_with_one_index_is_told_so_and_the_first_goes_on(run, tmp_path):
    np.save(tmp_path / "a.npy", np.ones(1))
    server, first = run("serve", "--nodes", 2), run("send", "a.npy", "--node", 0)
    assert any("waiting for node 1" in line for line in first.stderr)
    assert "node 0 is already on" in ended(run("send", "a.npy", "--node", 0), 1)[1]
    second = run("send", "a.npy", "--node", 1)
    assert [ended(each)[0] for each in (first, second, server)] == ["1.0\n"] * 3


def test_each_line_is_one_write_so_that_commands_in_one_terminal_do_not_mix_theirs(monkeypatch):
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")  # as in most containers
    log, stderr = socket.socketpair(type=socket.SOCK_SEQPACKET)  # it keeps the writes apart
    with log:
        with stderr:
            subprocess.run(
                [*virtual_usrps.SUMCOMP, "send", "absent.npy", "--node", "0"], stderr=stderr
            )
        assert list(iter(lambda: log.recv(999), b"")) == [
            b"sumcomp: absent.npy: No such file or directory\n"
        ]


def test_a_private_round_from_a_site_file(run, tmp_path, keys):
    (tmp_path / "lab.toml").write_text('nodes = 2\nclock = "free"\nkeys = "keys"\nprivate = true\n')
    np.save(tmp_path / "a.npy", np.arange(3))
    site = "--site", "lab.toml"
    assert "no values to write" in ended(run("serve", *site, "-o", "sum.npy"), 1)[1]
    server = run("serve", *site, "--function", "sum")
    nodes = [run("send", "a.npy", "--node", k, *site) for k in range(2)]
    assert [ended(node)[0] for node in nodes] == ["0\n2\n4\n"] * 2
    out, log = ended(server)
    assert out == "" and "round 0: private, from nodes 0, 1; the server has no values" in log
    assert "node.key_secret can take the masks off" in log
