"""A result's way back to the nodes: its packing, the fountain, and the payload after a beacon."""

import itertools

import numpy as np
import pytest
from gnuradio.sumcomp.link.protocol import wire
from gnuradio.sumcomp.link.protocol.grant import DownlinkPayload
from gnuradio.sumcomp.service.coding.blob import Blob, Run
from gnuradio.sumcomp.service.messages import hello_modem
from gnuradio.sumcomp.service.messages.download import Stage
from gnuradio.sumcomp.service.messages.hello import BRIEF_HELLO_BYTES
from gnuradio.sumcomp.service.messages.notice import Notice
from gnuradio.sumcomp.service.way_back import fountain, modem, pieces
from gnuradio.sumcomp.service.way_back.broadcast import Broadcast
from gnuradio.sumcomp.service.way_back.downloader import Downloader
from gnuradio.sumcomp.vectors._rates import MCS_TABLE
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from harness.emulated_rounds import EmulatedRounds

seeds = st.integers(0, 2**32 - 1)


def blob_of(numbers, bits):
    run = Run(0, len(numbers), bits)
    blob = Blob(run.end)
    blob.write_numbers(run, numbers)
    return blob, run


@given(st.integers(1, 40), st.integers(1, 3000), st.floats(0, 1), seeds)
def test_a_piece_gives_its_numbers_back(bits, length, spread, seed):
    numbers = np.random.default_rng(seed).integers(2 ** round(spread * bits), size=length)
    (blob, run), copy = blob_of(numbers, bits), Blob(length * -(-bits // 8))
    pieces.unpack_piece(pieces.pack_piece(blob, [run], seed), copy, seed)
    assert np.array_equal(copy.read_numbers(run), numbers)


@pytest.mark.parametrize("nodes", [1, 4, 64])
def test_a_sum_travels_in_about_its_entropy(rng, nodes):
    sums = rng.integers(1 << 16, size=(nodes, 60_000)).sum(axis=0)
    blob, run = blob_of(sums, 16 + (nodes - 1).bit_length())
    entropy = 16 if nodes == 1 else stats.norm(0, sums.std()).entropy() / np.log(2)
    assert 8 * len(pieces.pack_piece(blob, [run], 0)) / len(sums) == pytest.approx(entropy, abs=0.1)


@given(st.integers(0, 999), st.integers(0, 255))
def test_a_damaged_piece_with_a_fitting_checksum_is_read_or_refused(position, byte):
    blob, run = blob_of(np.arange(300) % 7 << 9, 19)
    data = bytearray(pieces.pack_piece(blob, [run], 0)[:-4])
    data[position % len(data)] = byte
    try:
        pieces.unpack_piece(bytes(data) + pieces.zlib.crc32(data).to_bytes(4, "little"), blob, 0)
    except ValueError as refusal:
        assert str(refusal)
    assert blob.size == 900 == len(blob.read(0, 10**6))


@settings(max_examples=60)
@given(st.integers(1, 20_000), st.floats(0, 0.9), seeds)
def test_the_fountain_needs_hardly_more_shards_than_the_data_has(size, loss, seed):
    rng = np.random.default_rng(seed)
    data = rng.bytes(size)
    encoder, decoder, index, heard = fountain.Encoder(data), fountain.Decoder(size), 0, 0
    while decoder.lacking:
        if rng.random() >= loss:
            decoder.add(index, encoder.shards(index, 1))
            heard += 1
        index += 1
    assert decoder.data() == data and heard <= encoder.count + 25


def test_repairs_go_ahead_of_the_receipts_only_once_shards_have_been_lost(rng):
    blob, run = blob_of(rng.integers(256, size=50_000), 8)
    broadcast = Broadcast(7, Stage.RESULT, blob, [run], None)
    node = Downloader(broadcast.download, None)
    (first,) = broadcast.next_shards(10**6, 1)
    node.add(first._replace(lost=((0, 5000),)))
    broadcast.send_repairs_ahead(20_000)
    assert not broadcast.bytes_to_send
    broadcast.on_receipt(node.next_receipt(), broadcast.sent_so_far)
    assert 4000 < len(broadcast.next_shards(10**6, 1)[0].data) < 7000  # these are lost too
    broadcast.send_repairs_ahead(20_000)
    node.add(*broadcast.next_shards(20_000, 1))
    assert node.is_complete and node.blob.read(0, 50_000) == blob.read(0, 50_000)


def deliver(rng, size, losses, late=0, delay=3):
    """Returns the bytes that were sent until all had the blob. The last node comes after `late`
    grants, and each receipt takes `delay`."""
    blob, run = blob_of(rng.integers(256, size=size), 8)
    broadcast = Broadcast(7, Stage.RESULT, blob, [run], None)
    nodes = [Downloader(broadcast.download, None) for _ in losses]
    known, under_way, sent = {}, [], 0
    for grant in range(10_000):
        present = nodes if grant >= late else nodes[:-1]
        broadcast.follow(known.values())
        shards = broadcast.next_shards(2000, 3)
        sent += sum(len(each.data) for each in shards)
        for node, loss in zip(present, losses, strict=False):
            for each in shards if rng.random() >= loss else ():
                node.add(each)
        under_way.append(({node: node.next_receipt() for node in present}, broadcast.sent_so_far))
        if len(under_way) > delay:
            known, sent_then = under_way.pop(0)
            for receipt in known.values():
                broadcast.on_receipt(receipt, sent_then)
        if all(node.is_complete for node in nodes):
            assert all(node.blob.read(0, size) == blob.read(0, size) for node in nodes)
            return sent
    pytest.fail("the broadcast has not ended")


def test_one_repair_serves_every_node(rng):
    """Sending each lost grant again would take 1.9 times the data for these sixteen."""
    assert deliver(rng, 200_000, [0]) < 1.03 * 200_000
    assert deliver(rng, 200_000, [0.1] * 16) < 1.35 * 200_000


@pytest.mark.parametrize("late", [0, 20, 500])
def test_many_pieces_reach_nodes_that_lose_much_or_come_late(rng, monkeypatch, late):
    monkeypatch.setattr(pieces, "PIECE_BYTES", 10_000)
    assert deliver(rng, 95_000, [0, 0.5, 0.1], late) < 5 * 95_000


@pytest.mark.parametrize("mcs", range(len(MCS_TABLE)))
def test_bytes_survive_each_mcs_and_a_spoilt_block_is_named(rng, mcs):
    data = rng.bytes(4000)
    symbols = modem.modulate(data, mcs, key=5)
    assert len(symbols) == modem.symbols_for(mcs, 4000)
    assert modem.DownlinkReceiver().read(symbols, mcs, 4000, key=5) == (data, ())
    symbols[1100:1900] *= -1
    received, [(start, end)] = modem.DownlinkReceiver().read(symbols, mcs, 4000, key=5)
    assert start > 0 and (received[:start], received[end:]) == (data[:start], data[end:])


def test_a_node_whose_blocks_fail_reports_a_lower_snr_and_recovers(rng):
    receiver, symbols = modem.DownlinkReceiver(), modem.modulate(rng.bytes(2000), 5, key=1)
    receiver.measure(DownlinkPayload(error_power=0.01))
    snrs = [receiver.read(symbols, 5, 2000, key) and receiver.snr_db for key in [2] * 6 + [1] * 40]
    assert snrs[5] == pytest.approx(17) and snrs[-1] == pytest.approx(20)


def free_round(rng, nodes=3, length=30_000, on_grant=lambda service, grant: None, **air):
    """Returns the seconds of the way back."""
    service = EmulatedRounds(nodes, clock="free", **air)
    values = rng.integers(1 << 16, size=(nodes, length))
    conclude = service.traffic.conclude

    def watched(grant, *rest):
        on_grant(service, grant)
        return conclude(grant, *rest)

    service.traffic.conclude = watched
    service.start_all(values)
    service.run(30, service.traffic.take_outcome)
    summed = service.now()
    assert all(np.array_equal(each.values, values.sum(axis=0)) for each in service.finish())
    return service.now() - summed


@pytest.mark.parametrize(
    ("air", "megabits"),
    [
        ({"preset": "lab"}, 2.0),
        ({"preset": "lab", "snr_db": 14}, 1.1),
        ({"ppm": 25, "frequency": 3e8}, 1.8),
        ({"preset": "lab", "echoes": True, "synthesizer_hz": 3000}, 1.8),
    ],
    ids=["lab", "weak", "poor crystals", "echoes"],
)
@pytest.mark.long_but_every(3)
def test_the_way_back_follows_the_snr(rng, air, megabits):
    """The beacon's own QPSK carries 0.4 Mb/s."""
    assert 30_000 * 17.6e-6 / free_round(rng, **air) > megabits


def test_the_way_back_outlasts_lost_beacons_and_a_fall_of_the_snr(rng):
    payloads = []

    def spoil(service, grant):
        if grant.downlink_symbols:
            payloads.append(wire.unpack(wire.pack(grant)).downlink_symbols)
            assert payloads[-1] == grant.downlink_symbols
            if len(payloads) == 1:
                service.air.set_snr_db(16)
            elif len(payloads) < 5:
                service.air.overflow(len(payloads) - 2, 20_000)

    assert free_round(rng, on_grant=spoil, preset="lab") < 1.2 and len(payloads) > 5


def test_a_node_says_what_it_does_in_order_and_keeps_saying_that_it_has_the_result(rng):
    """With given bits nothing is refined, so the first sums that come back are the result."""
    service, said = EmulatedRounds(2, ("mean", None, None, 16), "free"), []

    def listen():
        said.append(service.activities.get(0, "").partition(": ")[2].partition(",")[0])
        return "receiving" in service.activities.pop(1, "")

    for k in range(2):
        service.start(k, rng.normal(size=20_000))
    service.run(10, listen)
    service.kill(1)
    service.run(3, listen)
    steps = [step for step, _ in itertools.groupby(said)]
    assert steps[-4:] == [
        "agreeing on types and ranges",
        "sending",
        "receiving the result",
        "waiting for the other nodes to have the result",
    ]


@pytest.mark.parametrize("repeats", [1, 3])
def test_a_hello_is_heard_however_its_node_is_turned(rng, repeats):
    notice = Notice(polled=(0, 2, 5), repeats=repeats)
    hellos = [rng.bytes(BRIEF_HELLO_BYTES + 4) for _ in notice.polled]
    drift = np.linspace(0, 1, hello_modem.poll_length(notice, has_keys=False))
    payload = sum(
        hello_modem.modulate_hello(hello, node, notice)
        * 0.5**node
        * np.exp(1j * (1.5 * node + drift))
        for node, hello in zip(notice.polled, hellos, strict=True)
    )
    assert hello_modem.demodulate_hellos(payload.astype(np.complex64), notice) == hellos
