"""The link command, and a link of separate processes with ZeroMQ on loopback."""

import csv
import gc
import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest
import zmq
from gnuradio import blocks, gr, sumcomp
from gnuradio.sumcomp.emulator._trial import Pattern
from gnuradio.sumcomp.link.protocol.server import Server
from gnuradio.sumcomp.link.protocol.stream import StreamTraffic
from helpers import command, free_address, read_until, refusal, wait_for


def start(stack, *arguments):
    process = subprocess.Popen(
        [sys.executable, "-m", "gnuradio.sumcomp", "link", *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    stack.callback(process.communicate)
    stack.callback(process.kill)
    return process


# Processes start at any time, so no seed fixes the run. With free clocks, a long frame is
# sometimes marked before the frame length settles, and that alone would be 4% of 60 frames.
@pytest.mark.parametrize(
    ("clock", "snr_db", "frames"),
    [("shared", 20, 60), pytest.param("free", 25, 240, marks=pytest.mark.long)],
)
def test_four_node_processes_and_a_server(clock, snr_db, frames, keys):
    control = free_address()
    common = "--clock", clock, "--air", free_address(), "--control", control, "--keys", keys
    with ExitStack() as stack:
        server = start(
            stack, "--role", "server", "--frames", frames, "--snr-db", snr_db, "--json", *common
        )
        stranger = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.SUB))
        stranger.linger = 0
        stranger.subscribe(b"")
        stranger.connect(control)
        for k in range(4):
            start(stack, "--role", "node", "--node", k, *common)
        result = json.loads(server.communicate(timeout=200)[0])
        assert not stranger.poll(0)
    assert result["frames"] == frames and result["exact_fraction"] >= (
        0.999 if clock == "shared" else 0.97
    )


def a_grant():
    settings = sumcomp.LinkSettings(2)
    return (
        Server(settings, StreamTraffic(settings)).receive(np.zeros(1, np.complex64), 0).grants[0][1]
    )


def listen(top, address, keys=None):
    subscriber, heard = sumcomp.grant_subscriber(address, keys), blocks.message_debug()
    top.msg_connect(subscriber, "grants", heard, "store")
    return subscriber, heard


def test_a_wrong_key_is_refused_while_the_others_are_served(keys):
    # A stranger who knows the server's public key, but whose own the server does not know.
    (keys.parent / "other/server.key").write_bytes((keys / "server.key").read_bytes())
    top, address = gr.top_block(), free_address()
    publisher = sumcomp.grant_publisher(address, keys)
    strobe = blocks.message_strobe(sumcomp.link.blocks.tags.bytes_message(a_grant()), 20)
    top.msg_connect(strobe, "strobe", publisher, "grants")
    (_, stranger), (_, keyless), (_, node) = (
        listen(top, address, each) for each in (keys.parent / "other", None, keys)
    )
    top.start()
    try:
        assert wait_for(lambda: node.num_messages() > 20 and publisher.num_refused())
    finally:
        top.stop()
        top.wait()
    assert stranger.num_messages() == keyless.num_messages() == 0
    assert (keys / "server.key_secret").stat().st_mode & 0o077 == 0


def test_malformed_messages_are_refused_and_the_next_grant_gets_through():
    top, address, grant = gr.top_block(), free_address(), a_grant()
    with zmq.Context() as context, context.socket(zmq.XPUB) as fake:
        fake.linger = 0
        fake.bind(address)
        subscriber, heard = listen(top, address)
        top.start()
        try:
            assert fake.poll(30_000)
            for message in b"", bytes(range(200)), grant[:-1], grant[:2] + b"\x09" + grant[3:]:
                fake.send(message)
            assert wait_for(lambda: subscriber.num_refused() == 4)
            fake.send(bytes(100_000))
            assert wait_for(lambda: fake.send(grant) or heard.num_messages())
        finally:
            top.stop()
            top.wait()
    assert sumcomp.link.blocks.tags.message_bytes(heard.get_message(0)) == grant


@pytest.mark.parametrize("block", [sumcomp.grant_publisher, sumcomp.grant_subscriber])
@pytest.mark.parametrize(
    "address", ["tcp://*:5715", "tcp://0.0.0.0:5715", "tcp://127.0.0.1.example:5715"]
)
def test_other_addresses_need_keys(block, address, monkeypatch):
    monkeypatch.setattr(zmq, "Context", None)  # so that no socket can come of it
    with pytest.raises(ValueError, match="needs keys"):
        block(address)


def test_sockets_close_with_their_block():
    address = free_address()
    for _ in range(3):
        sumcomp.grant_publisher(address)  # the port is free again, and collecting does not hang
        gc.collect()


def test_record_and_replay(tmp_path):
    arguments = "--frames", 3, "--snr-db", 30, "--seed", 4, "--json", "--record", tmp_path / "run"
    result = json.loads(command("link", *arguments).stdout)
    assert (result["exact_fraction"], result["frames_lost"]) == (1, 0) and result[
        "payload_fraction"
    ] > 0.6
    rows = list(csv.DictReader(command("link", "--replay", tmp_path / "run").stdout.splitlines()))
    pattern = Pattern(sumcomp.LinkSettings(4, sumcomp.qam(16)), 4)
    assert len(rows) == result["sums"]
    assert all(
        int(row["sum"])
        == sum(pattern.values(k, int(row["round"]))[int(row["index"])] for k in range(4))
        for row in rows[::97]
    )
    os.truncate(tmp_path / "run.sigmf-data", 1000)
    assert "ends before" in command("link", "--replay", tmp_path / "run", check=False).stderr


def test_lost_frames_count_as_wrong():
    for trouble in (
        ["--no-pre-equalization"],
        ["--snr-db", -30],
        ["--latency", 0.05, "--lead-time", 0.01],
    ):
        result = json.loads(command("link", "--frames", 10, "--json", *trouble).stdout)
        assert (result["exact_fraction"], result["frames_lost"]) == (0, 10) and result["sums"] > 0


@pytest.mark.long
def test_a_server_whose_lead_is_too_short_for_its_beacons_says_so():
    with ExitStack() as stack:
        options = "--clock", "free", "--lead-time", 0.004, "--air", free_address()
        server = start(stack, "--role", "server", *options)
        assert read_until(server, "beacons reach the radio too late")


def test_ctrl_c_reports_what_was_counted(tmp_path):
    with ExitStack() as stack:
        process = start(stack, "--frames", 10**6, "--json", "--record", tmp_path / "run")
        data = tmp_path / "run.sigmf-data"
        assert wait_for(lambda: data.exists() and data.stat().st_size > 3e6)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=60)
    assert process.returncode == 130 and "Traceback" not in err and json.loads(out)["frames"] > 5
    assert sum(report.trusted for report in sumcomp.Recording(data)) > 5


def test_bad_arguments():
    assert "go together" in refusal("link", "--role", "node")
    assert "from 1 to 64" in refusal("link", "--nodes", 100)


@pytest.mark.parametrize("verb", [["serve"], ["link", "--role", "server"]])
def test_an_option_of_the_emulator_warns_beside_a_usrp(verb):
    """The bad lead time ends each command before it opens a device."""
    options = "--nodes", 2, "--usrp", "type=sumcomp", "--lead-time", 5, "--snr-db", 3, "--ppm", 1
    error = command(*verb, *options, check=False).stderr
    assert "ignores the options of the emulated air: --ppm, --snr-db" in error
