"""A link with keys: whom it admits, what it hides, and what it makes of forged messages."""

import dataclasses
import random
import shutil
import struct

import numpy as np
import pytest
from gnuradio import sumcomp
from gnuradio.sumcomp.emulator import _medium
from gnuradio.sumcomp.emulator._link import StreamLink
from gnuradio.sumcomp.emulator._trial import Pattern
from gnuradio.sumcomp.link.cipher import Secret
from gnuradio.sumcomp.link.io.sigmf import Recorder
from gnuradio.sumcomp.link.protocol import key_proof, wire
from gnuradio.sumcomp.link.report import Fault
from gnuradio.sumcomp.service.coding.blob import Blob, Run
from gnuradio.sumcomp.service.messages import hello_modem
from gnuradio.sumcomp.service.messages.download import Shards, Stage
from gnuradio.sumcomp.service.messages.notice import Notice
from gnuradio.sumcomp.service.way_back import fountain, modem
from gnuradio.sumcomp.service.way_back.broadcast import Broadcast
from gnuradio.sumcomp.service.way_back.downloader import Downloader
from gnuradio.sumcomp.service.way_back.pieces import pack_piece
from helpers import free_address, wait_for
from link_bench import CLOCKS

from harness.emulated_rounds import EmulatedRounds

FORGERIES = 10_000


def spy(monkeypatch, owner, name):
    """Returns a list that gets the arguments of each call, and lastly its result."""
    calls, real = [], getattr(owner, name)

    def watched(*arguments):
        calls.append((*arguments, real(*arguments)))
        return calls[-1][-1]

    monkeypatch.setattr(owner, name, watched)
    return calls


def forged(messages, rng):
    """One of them, altered, cut, or as it is."""
    message, kind = bytearray(rng.choice(messages)), rng.choice(["altered", "cut", "repeated"])
    if kind == "altered":
        message[rng.randrange(len(message))] ^= rng.choice([1 << rng.randrange(8), 255])
    return bytes(message[: rng.randrange(len(message))] if kind == "cut" else message)


def started(keys, nodes=2, **options):
    """A service whose first round is done."""
    service = EmulatedRounds(nodes, keys=keys, **options)
    for k in range(nodes):
        service.start(k, k)
    assert {result.values for result in service.finish()} == {sum(range(nodes))}
    return service


def goes_on(service):
    service.call(0, 30), service.call(1, 12)
    return [result.values for result in service.finish()] == [42, 42]


# Who is admitted.


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize(("folder", "cause"), [("other", "has other keys"), (None, "has none")])
def test_a_node_sends_nothing_for_a_server_without_its_keys(
    keys, clock, folder, cause, monkeypatch
):
    service = EmulatedRounds(1, clock=clock, keys=folder and keys.parent / folder)
    bursts, service.keys = spy(monkeypatch, service.link.medium, "transmit"), keys
    service.start(0, (5, {"timeout": 0.5}))
    assert cause in str(service.finish()[0]) and "the server" in service.activities[0]
    assert service.link.nodes[0].refused > 10
    assert not any(burst.samples.any() for radio, burst, _ in bursts if radio == 0)
    assert ("this server's keys" in service.link.server.status()[0].reason) == bool(folder)


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_false_server_ends_no_call_and_the_true_one_is_then_served(keys, clock):
    service = EmulatedRounds(1, clock=clock, keys=keys.parent / "other")
    service.keys = keys
    service.start(0, 5)
    service.run(0.3)
    assert not service.link.nodes[0].last_refusal
    service.restart_server(after=0.1)
    assert service.finish()[0].values == 5


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.long_but_every(2)
def test_a_node_without_keys_is_named_at_both_ends_and_the_others_go_on(keys, clock):
    service = EmulatedRounds(3, clock=clock, keys=keys, min_nodes=2, timeout=0.2)
    service.start(0, 1), service.start(1, 2)
    service.keys = None
    service.start(2, (4, {"timeout": 1}))
    first, _, keyless = service.finish()
    assert (first.values, first.nodes) == (3, (0, 1)) and "this node has none" in str(keyless)
    status = service.link.server.status()[2]
    assert status.state == "misconfigured" and "has no keys" in status.reason

    service.kill(2)
    service.keys = keys
    service.start(2)
    service.run(2, lambda: service.link.server.status()[2].state == "active")
    assert service.link.server.status()[2].state == "active"


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_radio_without_keys_does_not_inherit_the_proof_of_one_that_has_gone(keys, clock):
    service, states = started(keys, clock=clock), set()
    service.kill(1)
    service.run(0.3)
    service.keys = None
    service.start(1)
    service.run(0.6, lambda: states.add(service.link.server.status()[1].state))
    assert "active" not in states and "has no keys" in service.link.server.status()[1].reason


@pytest.mark.parametrize("at_node", ["keys", "other", None])
def test_the_blocks_take_keys(keys, at_node):
    settings = sumcomp.LinkSettings(1, sumcomp.qam(4))
    server = sumcomp.link_server(settings, keys=keys).protocol
    node = sumcomp.link_node(settings, 0, keys=at_node and keys.parent / at_node)
    burst = node.sender.node.on_grant(server.receive(np.zeros(1, np.complex64), 0).grants[0][1])
    assert (burst is None, node.num_refused()) == (at_node == "other", at_node != "keys")


@pytest.mark.parametrize("nodes", [2, pytest.param(40, marks=pytest.mark.long)])
def test_a_radio_that_ignores_the_seal_is_never_let_into_a_stream(keys, nodes, monkeypatch):
    settings = sumcomp.LinkSettings(nodes, sumcomp.qam(4), min_nodes=1)
    link = StreamLink(settings, sumcomp.Air(settings, 25), Pattern(settings, 0).symbols, keys=keys)
    link.node_keys = None
    link.start_stream(1)
    unpack, reports = wire.unpack, []
    monkeypatch.setattr(
        link.nodes[1],
        "accept",
        lambda message, accept=link.nodes[1].accept: accept(
            wire.pack(dataclasses.replace(unpack(message), sealed=False))
        ),
    )
    while link.server.frames_read < 40 + 2 * nodes:
        reports += link.step().reports
    assert reports[-1].trusted and len(reports[-1].nodes) == nodes - 1
    assert not any(report.status[1].state == "active" for report in reports)
    assert "has no keys" in reports[-1].status[1].reason


@pytest.mark.parametrize(("right", "passes"), [(0.25, False), (0.6, True)])
def test_the_proof_bears_noise_and_no_guessing(keys, right, passes, rng):
    grant = started(keys).link.nodes[0].grant
    proof = key_proof.KeyProof(is_needed=True)
    for frame in range(0, 600, 2):
        heard = key_proof.digits(grant.session_secret, frame, 1)[2:30:3]
        heard = (heard + (rng.random(10) > right) * rng.integers(1, 4, 10)) % 4
        proof.add(dataclasses.replace(grant, frame=frame, states=(1, 1)), 1, heard)
    assert (proof.has_passed, proof.has_failed) == (passes, not passes)


@pytest.mark.parametrize("clock", CLOCKS)
def test_two_radios_with_one_index_are_still_found(keys, clock):
    service = EmulatedRounds(3, clock=clock, spread_db=0, keys=keys)
    service.start(0, (1, {"timeout": 1})), service.start(1, (2, {"timeout": 1}), index=0)
    assert all("two radios answer as node 0" in str(error) for error in service.finish())


@pytest.mark.parametrize("clock", CLOCKS)
def test_each_node_may_have_a_key_pair_of_its_own(keys, clock):
    other = keys.parent / "other"
    shutil.copy(other / "node.key", keys / "second.key")
    shutil.copy(keys / "server.key", other)
    service = EmulatedRounds(2, clock=clock, keys=keys)
    service.start(0, 1)
    service.keys = other
    service.start(1, 2)
    assert [result.values for result in service.finish()] == [3, 3]
    with pytest.raises(ValueError, match="must share one node.key_secret"):
        sumcomp.VectorServer(2, "sum", keys=keys, private=True)


@pytest.mark.parametrize(
    ("at_server", "at_node", "server_says", "node_says"),
    [
        ("keys", "other", "a host with other keys", "if it has other keys"),
        ("keys", None, "a host without keys", "this node has none"),
        (None, "keys", "a host with keys", "the server has none"),
    ],
)
@pytest.mark.long_but_every(3)
def test_other_keys_on_the_control_socket_are_named_at_both_ends(
    keys, at_server, at_node, server_says, node_says, monkeypatch
):
    monkeypatch.setattr(_medium, "_PATIENCE", 0.2)  # the air waits for a node that sends nothing
    places = {"air": free_address(), "control": free_address()}
    server = sumcomp.VectorServer(1, "sum", keys=at_server and keys.parent / at_server, **places)
    node = sumcomp.VectorNode(0, keys=at_node and keys.parent / at_node, **places)
    with server, node:
        assert wait_for(lambda: node_says in node._host.call_queue.activity())
        assert wait_for(lambda: server_says in server.status()[0].reason)


def test_a_recording_of_a_link_with_keys_opens_without_them(keys, tmp_path):
    settings = sumcomp.LinkSettings(2, sumcomp.qam(16), clock="free")
    pattern, record = Pattern(settings, 0), Recorder(tmp_path / "run", settings).add
    link = StreamLink(settings, sumcomp.Air(settings, 25), pattern.symbols, 0, record, keys)
    while not link.step().segments:
        pass
    report = list(sumcomp.Recording(tmp_path / "run"))[-1]
    assert report.trusted and pattern.exact(report) == len(report.payload)


# What a listener gets.


@pytest.mark.parametrize("has_keys", [False, True])
def test_hellos_and_notices_show_a_listener_nothing(keys, has_keys, monkeypatch):
    service = EmulatedRounds(2, ("mean", 0, 99, None), keys=keys if has_keys else None)
    hellos = spy(monkeypatch, hello_modem, "modulate_hello")
    service.start(0, ({"salary": 1}, {"weight": 1234.5})), service.start(1, {"age": 2})
    grants = spy(monkeypatch, service.link.nodes[0], "accept")
    assert "salary" in str(service.finish()[1])
    heard = b"".join(call[0] for call in hellos), b"".join(call[0] for call in grants)
    found = [struct.pack("<d", 1234.5) in heard[0], b"salary" in heard[0], b"salary" in heard[1]]
    assert found == [not has_keys] * 3


@pytest.mark.parametrize("has_keys", [False, True])
def test_the_result_after_the_beacons_shows_a_listener_nothing(keys, has_keys, monkeypatch, rng):
    service = EmulatedRounds(1, clock="free", keys=keys if has_keys else None)
    values = rng.bytes(3000)
    downlink = spy(monkeypatch, modem, "modulate")
    service.start(0, np.frombuffer(values, np.uint8))
    assert service.finish()[0].values.tobytes() == values
    heard = b"".join(call[0] for call in downlink)
    assert len(heard) > len(values) and (values[1000:1016] in heard) != has_keys


def test_no_secret_seals_two_messages(keys, monkeypatch, rng):
    """The result has two pieces, and a second process answers a recording of the first's polls."""
    sealed, service = spy(monkeypatch, Secret, "seal"), EmulatedRounds(1, keys=keys)
    service.start(0, rng.integers(1 << 16, size=140_000))
    recording = spy(monkeypatch, service.link.nodes[0], "accept")
    service.finish()
    service.start(0)
    for message, _ in recording:
        service.link.nodes[0].on_grant(message)
    messages = {(secret.key, *rest) for secret, *rest in sealed}
    assert len({key for key, *_ in messages}) == len(messages) > len(recording) + 20


# Forged messages.


def test_a_few_grants_of_an_earlier_server_do_not_end_a_call(keys, monkeypatch):
    earlier = started(keys, job=("mean", 0, 2, None), nodes=1)
    recording = spy(monkeypatch, earlier.link.nodes[0], "accept")
    earlier.run(1, lambda: len(recording) >= 20)
    service = started(keys)
    service.call(0, 30)
    for first in range(0, 20, 4):
        service.run(0.05)
        for message, _ in recording[first : first + 4]:
            assert service.link.nodes[0].on_grant(message) is None
    service.call(1, 12)
    assert [result.values for result in service.finish()] == [42, 42]


def test_no_forged_grant_is_taken(keys, monkeypatch):
    """Each has the right checksum. Some are of a server that has since been started again."""
    service, rng = EmulatedRounds(2, keys=keys), random.Random(0)
    service.start(0, 1), service.start(1, 2)
    node, accept = service.link.nodes[0], service.link.nodes[0].accept
    heard = spy(monkeypatch, node, "accept")
    service.finish()
    service.restart_server(after=0.1)
    service.call(0, 30), service.call(1, 12)
    for _ in range(20):
        service.run(0.01)
        bodies, latest = [wire.strip_checksum(message) for message, _ in heard], node.grant
        for _ in range(FORGERIES // 20):
            assert accept(wire.with_checksum(forged(bodies, rng))) is None
        assert node.grant is latest and not node.last_refusal
    assert [result.values for result in service.finish()] == [42, 42]


def test_each_bit_of_a_new_grant_is_under_the_seal(keys):
    service, messages = started(keys), []
    node = service.link.nodes[0]
    accept, node.on_grant = node.accept, messages.append
    service.run(1, lambda: messages)
    body = int.from_bytes(wire.strip_checksum(messages[0]), "little")
    for bit in range(8 * (size := len(messages[0]) - wire.CHECKSUM_BYTES)):
        assert accept(wire.with_checksum((body ^ 1 << bit).to_bytes(size, "little"))) is None
    assert accept(messages[0]) and not accept(messages[0])


def test_no_forged_hello_is_taken(keys, monkeypatch):
    """They are modulated into the frame of a later poll, for their own node or the other."""
    sent, rng = spy(monkeypatch, hello_modem, "pack_hello"), random.Random(0)
    service = started(keys)
    service.run(1, lambda: sent[-1][2].wants_full_hellos)
    *_, notice, grant, genuine = sent[-1]
    hellos = [message for *_, each, message in sent if each.frame < grant.frame]
    taken = spy(monkeypatch, service.traffic._rounds, "on_hello")

    def deliver(messages):
        filled = (each.ljust(len(genuine), b"\0") for each in messages)
        payload = sum(hello_modem.modulate_hello(each, k, notice) for k, each in enumerate(filled))
        report = sumcomp.FrameReport(0, 0.0, 0, payload, 1, "")
        service.traffic._read_hellos(grant, notice, {}, report, Fault.NONE)

    for _ in range(FORGERIES // 2):
        deliver([forged(hellos, rng), forged(hellos, rng)])
    assert not taken
    deliver([genuine, genuine])
    assert [call[0] for call in taken] == [sent[-1][1]] and goes_on(service)


def test_no_forged_piece_of_a_download_is_taken(keys):
    """Some are unsealed with the right checksum, and some are of another round, stage or server."""
    secret, other = (started(keys).link.nodes[0].grant.session_secret for _ in range(2))
    blob, runs, rng = Blob(60), [Run(0, 60)], random.Random(0)
    blob.write(0, bytes(range(60)))
    own, *others = (
        Broadcast(*each, blob, runs, session)
        for *each, session in [
            (7, Stage.RESULT, secret),
            (8, Stage.RESULT, secret),
            (8, Stage.WORDS, secret),
            (7, Stage.RESULT, other),
        ]
    )
    genuine, downloader = own._packed(0), Downloader(own.download, secret)
    pieces = [genuine, pack_piece(blob, runs, own.download.seed), *(b._packed(0) for b in others)]

    def deliver(piece):
        encoder = fountain.Encoder(piece)
        downloader.add(Shards(0, len(piece), 0, encoder.shards(0, encoder.count)))

    count = 0
    while count < FORGERIES:
        if (piece := forged(pieces, rng)) not in (genuine, b""):
            deliver(piece)
            count += 1
    assert not downloader.is_complete and not any(downloader.blob.read(0, 60))
    deliver(genuine)
    assert downloader.is_complete and downloader.blob.read(0, 60) == bytes(range(60))


@pytest.mark.parametrize("is_new_process", [False, True])
def test_a_recording_of_a_round_gets_no_words_and_gives_no_result(
    keys, is_new_process, monkeypatch
):
    service, call = EmulatedRounds(1, keys=keys), (np.arange(5), {"round": "daily"})
    service.start(0, call)
    recording = spy(monkeypatch, service.link.nodes[0], "accept")
    service.finish()
    assert any(Notice.unpack(grant.assignment.attachment).blocks for _, grant in recording)

    service.link.feedback = lambda radio: None
    service.link._wire.clear()
    service.start(0, call) if is_new_process else service.call(0, call)
    answers = spy(monkeypatch, service.queues[0], "payload")
    for message, _ in list(recording):
        service.link.nodes[0].on_grant(message)
        service.run(0.001)
    assert len(service.outcomes[0]) == 1 and bool(answers) == is_new_process
    assert not any(sent and Notice.unpack(g.assignment.attachment).blocks for g, sent in answers)
