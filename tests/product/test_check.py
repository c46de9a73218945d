"""The check says who was added and how often, and with keys nobody else can change a sum."""

import base64
import dataclasses
import itertools
import json
from collections import defaultdict
from contextlib import nullcontext
from unittest import mock

import numpy as np
import pytest
from campaign import without_pads
from gnuradio import sumcomp
from gnuradio.sumcomp import _native
from gnuradio.sumcomp.emulator._link import StreamLink
from gnuradio.sumcomp.link.checks import CheckKeys
from gnuradio.sumcomp.link.cipher import Secret
from gnuradio.sumcomp.link.io.sigmf import Recorder
from gnuradio.sumcomp.link.phy import roll_call
from gnuradio.sumcomp.link.protocol import frame_check
from gnuradio.sumcomp.link.protocol.frame_check import FrameReader
from gnuradio.sumcomp.link.protocol.stream import StreamTraffic
from gnuradio.sumcomp.link.protocol.stream_check import segment_keys, with_own_pads
from gnuradio.sumcomp.link.protocol.traffic import Room
from gnuradio.sumcomp.link.report import Fault
from gnuradio.sumcomp.service.messages.notice import Notice
from gnuradio.sumcomp.service.node import participant
from gnuradio.sumcomp.vectors import _channels, _link_traffic
from gnuradio.sumcomp.vectors._blocks import encode_blocks, unpack_blocks
from gnuradio.sumcomp.vectors._decoding import Decoding, Received
from gnuradio.sumcomp.vectors._transfer import Transfer
from gnuradio.sumcomp.words._combining import Tries
from hypothesis import given
from hypothesis import strategies as st

from harness.emulated_rounds import EmulatedRounds
from harness.ideal_rounds import IdealRounds

NODE_COUNTS = [1, 2, 3, 4]
#: People who run, so that one node's words often arrive in the place of another's.
WILD_ROOM = {"preset": "lab", "scatter_db": -5, "doppler_hz": 10}
TWIN_OF_NODE_1 = "two radios answer as node 1"


def passing_combinations(symbols, passes):
    """Tries each sum of the nodes' symbols with coefficients from -2 to 4."""
    combinations = itertools.product(range(-2, 5), repeat=len(symbols))
    return [each for each in combinations if passes(np.float32(each) @ np.array(symbols))]


# Moving a block from one key to another.


@pytest.mark.native
@given(
    st.sampled_from([sumcomp.qam(4), sumcomp.qam(32), sumcomp.qam(256), sumcomp.pam(6), None]),
    st.sampled_from([False, True, "ldpc", "ldpc-1/2"]),
    st.integers(1, 9),
    st.integers(0, 2**32),
)
def test_a_sum_under_pads_becomes_a_sum_that_any_decoder_takes(code, fec, nodes, seed):
    rng, keys = np.random.default_rng(seed), CheckKeys(None, seed)
    fec = fec if code else False
    words = sumcomp.WordFormat(code or sumcomp.hexagonal(7), 12, signed=seed % 2 == 0, fec=fec)
    values = rng.integers(1 << 11, size=(nodes, words.block_words))
    blocks = [words.encode(own, first_block=5) for own in values]
    for node, block in enumerate(blocks):
        assert words.codec.rekey_block(block, 1, _native.open_key(0, 5), keys.of([5], [node]))
        assert block == pytest.approx(
            words.codec.encode_blocks(values[node], [keys.of([5], [node])])
        )

    noise = rng.normal(size=2 * words.block_symbols).view(complex) * words.code.spacing
    total = (sum(blocks) + noise * (0.19 if fec else 0.08)).astype(np.complex64)
    received = total.copy()
    assert not words.decode(total, nodes, first_block=5).nodes.any()
    assert words.codec.rekey_block(total, nodes, keys.of([5], range(nodes)), _native.open_key(0, 5))
    assert np.array_equal(words.decode(total, nodes, first_block=5).sums, values.sum(axis=0))
    assert np.mean((total == received)[: words.block_words]) > 0.9  # a monitor still shows noise


def test_each_part_of_a_blocks_name_changes_its_point_and_its_pad():
    keys = [
        CheckKeys(secret, *context).of(name, [1])
        for secret in (None, Secret(b"one"), Secret(b"another"))
        for context in [("round", 1, "VOTES"), ("round", 1, "WORDS"), ("stream", 1, 1)]
        for name in [(0, 11, 1, 0), (0, 1, 11, 0), (0, 11, 1, 1), (1, 11, 1, 0)]
    ]
    assert len({number for key in keys for number in key}) == 2 * len(keys)


# Rounds, aggregate and histogram.


@pytest.fixture
def tried_blocks(monkeypatch):
    """Fills with the number of senders and the combinations that pass, for the first block of each
    transfer that is read."""
    sent, seen, tried, receive = defaultdict(dict), [], [], Transfer.receive

    def encode_and_keep(runs, parts, keys, node, read):
        first = runs[0].cut(0, 1)
        sent[keys.of(*first.names, [])][node] = encode_blocks([first], parts, keys, node, read)
        return encode_blocks(runs, parts, keys, node, read)

    def try_all_and_receive(transfer, runs, *rest):
        first = runs[0].cut(0, 1)

        def passes(samples):
            received = [Received(first, 1, Tries(samples[None], 1), None)]
            decoding = Decoding(received, transfer.parts, transfer.keys, transfer.nodes)
            return decoding.finish()[0][0].sums is not None

        if transfer not in seen:
            seen.append(transfer)
            symbols = [sent[transfer.keys.of(*first.names, [])][k] for k in transfer.nodes]
            tried.append((len(symbols), passing_combinations(symbols, passes)))
        return receive(transfer, runs, *rest)

    for module in participant, _link_traffic, _channels:
        monkeypatch.setattr(module, "encode_blocks", encode_and_keep)
    monkeypatch.setattr(Transfer, "receive", try_all_and_receive)
    return tried


def only_the_true_one(num_senders):
    return num_senders, [(1,) * num_senders]


@pytest.mark.parametrize("nodes", NODE_COUNTS)
@pytest.mark.parametrize("mode", ["plain", "keyed", "private"])
def test_only_the_true_combination_passes_in_a_vote_and_a_round(tried_blocks, rng, nodes, mode):
    link = IdealRounds(nodes, "sum", private=mode == "private", keyed=mode == "keyed")
    values = rng.integers(999, size=(nodes, 20))
    assert np.array_equal(link.round(list(values))[0].values, values.sum(axis=0))
    assert tried_blocks == [only_the_true_one(nodes)] * 2


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_only_the_true_combination_passes_in_a_group(tried_blocks, rng, size):
    link, values = IdealRounds(2 * size, "sum", 0, 999), rng.integers(999, size=(2 * size, 20))
    link.traffic._control._size_of_first_group = lambda nodes: size
    assert np.array_equal(link.round(list(values))[0].values, values.sum(axis=0))
    assert tried_blocks == [only_the_true_one(size)] * 2


@pytest.mark.parametrize("nodes", NODE_COUNTS)
@pytest.mark.parametrize("via", ["mac", "shared", "free"])
def test_only_the_true_combination_passes_in_aggregate_and_histogram(tried_blocks, rng, nodes, via):
    values = rng.integers(999, size=(nodes, 20))
    assert np.array_equal(sumcomp.aggregate(values, via=via).result, values.sum(axis=0))
    assert (sumcomp.histogram(values, 4, via=via).counts.sum(axis=1) == nodes).all()
    assert tried_blocks == [only_the_true_one(nodes)] * 2


def test_without_pads_twice_one_node_passes_for_two(tried_blocks, rng):
    with without_pads():
        sumcomp.aggregate(rng.integers(999, size=(2, 20)))
    assert {(2, 0), (1, 1), (0, 2)} <= set(tried_blocks[0][1])


# Streams and their recordings.


class Stream:
    """A stream of words on the emulated link, which has run until its first sums."""

    def __init__(self, nodes, keys=None, record=None, fec="ldpc", **options):
        self.words = sumcomp.WordFormat(sumcomp.qam(16), 16, fec=fec, block_words=10)
        self.settings = sumcomp.LinkSettings(nodes, words=self.words, **options)
        recorder = record and Recorder(record, self.settings).add
        self.grants = []  # of the frames that have brought sums

        def keep(message, grant, samples, report):
            if report.delivered:
                self.grants.append(grant)
                if recorder:
                    recorder(message, grant, samples, report)

        air = sumcomp.Air(self.settings, 30)
        self.link = StreamLink(self.settings, air, self.symbols, record=keep, keys=keys)
        while not self.grants:
            self.link.step()

    def values(self, node, number):
        return np.random.default_rng([node, number]).integers(1 << 16, size=10)

    def symbols(self, node, numbers):
        own = np.ravel([self.values(node, number) for number in numbers])
        return self.words.encode(own, first_block=numbers.start)

    def sent(self, grant):
        return [node.source.payload(grant).symbols for node in self.link.nodes.values()]

    def first_frame(self, segments):
        """Returns a new server's traffic, and its grant for so many segments."""
        traffic, grant = StreamTraffic(self.settings), self.grants[0]
        room = Room(segments * self.words.block_symbols, 99)
        assignment = traffic.assign(list(grant.members), room, 0)
        return traffic, dataclasses.replace(grant, assignment=assignment)

    def delivered(self, samples):
        """Returns the blocks that a new server takes, if these samples are its first frame."""
        traffic, grant = self.first_frame(len(samples) // self.words.block_symbols)
        report = sumcomp.FrameReport(0, 0, 0, samples, 1, "", grant.members, 30, 0.03)
        traffic.conclude(grant, report, Fault.NONE)
        blocks = report.payload.reshape(-1, self.words.block_symbols)
        return {number: blocks[number] for number in report.delivered}


@pytest.mark.parametrize("nodes", NODE_COUNTS)
@pytest.mark.parametrize("has_keys", [False, True])
def test_only_the_true_combination_passes_in_a_stream(keys, nodes, has_keys):
    stream = Stream(nodes, keys if has_keys else None, fec=False)
    symbols = stream.sent(stream.first_frame(1)[1])
    assert passing_combinations(symbols, stream.delivered) == [(1,) * nodes]


@pytest.mark.parametrize("nodes", NODE_COUNTS)
@pytest.mark.parametrize("has_keys", [False, True])
@pytest.mark.long_but_every(3)
def test_only_the_true_combination_passes_in_a_replay(keys, tmp_path, nodes, has_keys):
    stream = Stream(nodes, keys if has_keys else None, tmp_path / "run", False, payload_symbols=1)
    recording, read = sumcomp.Recording(tmp_path / "run"), FrameReader.read

    def is_replayed(samples):
        def read_those(*arguments):
            reading = read(*arguments)
            reading.report.payload = samples
            return reading

        with mock.patch.object(FrameReader, "read", read_those):
            return next(iter(recording)).delivered

    assert passing_combinations(stream.sent(stream.grants[0]), is_replayed) == [(1,) * nodes]


def test_a_keyed_recording_replays_without_keys_and_holds_only_those_of_its_blocks(keys, tmp_path):
    stream = Stream(3, keys, tmp_path / "run")
    [grant], [report] = stream.grants, sumcomp.Recording(tmp_path / "run")
    sums = stream.words.decode(report.payload, 3, first_block=report.first_round).sums
    truth = [sum(stream.values(k, n) for k in range(3)) for n in report.delivered]
    assert len(truth) > 1 and np.array_equal(sums, np.ravel(truth))

    text = (tmp_path / "run.sigmf-meta").read_text()
    [capture] = json.loads(text)["captures"]
    stored = np.frombuffer(base64.b64decode(capture["sumcomp:checks"]), "<u8").reshape(-1, 2)
    assert list(map(tuple, stored.tolist())) == segment_keys(grant, grant.members)
    assert len(set(stored[:, 0])) == len(truth)  # no point serves a second block
    all_bytes = base64.b64decode(capture["sumcomp:grant"]) + stored.tobytes()
    for secret in grant.session_secret.key, grant.session_secret.derive("check").key:
        assert secret[:8] not in all_bytes and secret.hex() not in text


def test_a_node_that_is_started_again_gets_new_pads(keys):
    stream = Stream(2, keys)
    link, before = stream.link, stream.grants[-1]
    link.kill_node(1)
    for _ in range(2):
        frames = link.server.frames_read
        while link.server.frames_read == frames:
            link.step()
    del stream.grants[:]
    link.start_stream(1)
    while len(stream.grants) < 4:
        link.step()
    again = stream.grants[-1].assignment._replace(first_round=before.assignment.first_round)
    after = dataclasses.replace(before, assignment=again)
    assert not set(segment_keys(before, [1])) & set(segment_keys(after, [1]))


@pytest.mark.parametrize("other_fault", [None, Fault.CLIPPING, Fault.MISSING])
def test_a_frame_with_two_radios_of_one_index_gives_no_block(other_fault):
    """Both have one pad, so twice the one less the other would pass."""
    stream, read = Stream(2), roll_call.read

    def with_a_twin(*arguments):
        roll = read(*arguments)
        roll.duplicated[1] = True
        roll.heard[0, 0] &= other_fault is not Fault.MISSING
        return roll

    with (
        mock.patch.object(roll_call, "read", with_a_twin),
        mock.patch.object(frame_check, "_MAX_CLIPPING", 1 - 2 * (other_fault is Fault.CLIPPING)),
    ):
        while not (reports := stream.link.step().reports):
            pass
    assert reports[0].fault == (other_fault.value.format(0) if other_fault else TWIN_OF_NODE_1)
    assert reports[0].duplicated == (1,) and len(reports[0].payload) and not reports[0].delivered


def test_a_block_that_has_failed_passes_no_decoder_either(keys):
    """A strong radio without the keys can put a whole block of its own in the sum's place."""
    stream = Stream(2, keys)
    forged = 2 * stream.words.encode(range(10))
    assert stream.words.decode(forged, 2).nodes.all()
    assert not stream.delivered(forged) and not stream.words.decode(forged, 2).nodes.any()


# Forgery.


@pytest.mark.parametrize("check", ["keyed", "plain", "keyed, without pads"])
def test_differences_of_valid_blocks_change_a_stream_only_without_keys_or_pads(keys, rng, check):
    """The forger knows the whole grant, and lacks only the session's secret."""
    with without_pads() if "without pads" in check else nullcontext():
        stream, count, wrong = Stream(4, keys if "keyed" in check else None, fec=False), 50, 0
        grant = stream.first_frame(count)[1]
        total = sum(stream.sent(grant))
        overheard = dataclasses.replace(grant, session_secret=None)
        for _ in range(10_000 // count):
            one = rng.integers(1 << 16, size=10 * count)
            other = one ^ (np.arange(len(one)) % 10 == 0) * rng.integers(1, 4)
            one, other = (
                with_own_pads(stream.words, stream.words.encode(each), overheard, 0)
                for each in (one, other)
            )
            for number, block in stream.delivered(total + one - other).items():
                truth = sum(stream.values(k, number) for k in range(4))
                wrong += (stream.words.decode(block, 4, first_block=number).sums != truth).any()
    assert wrong == 0 if check == "keyed" else wrong > 1000


@pytest.mark.parametrize("mode", ["plain", "keyed", "private"])
def test_differences_of_valid_blocks_change_a_round_only_without_keys(rng, mode):
    """The forger knows even the round's identity, which the keys would hide."""
    link = IdealRounds(4, "sum", 0, 65_535, private=mode == "private", keyed=mode == "keyed")
    values, forgeries = rng.integers(1 << 16, size=(4, 20_000)), []

    def add_differences(grant, bursts, add=link.add):
        report = add(grant, bursts)
        notice = Notice.unpack(grant.assignment.attachment)
        if not notice.blocks or len(forgeries) >= 10_000:
            return report
        parts = link.traffic._rounds.attempt._coding.parts
        blocks, keys = unpack_blocks(notice.blocks, parts), notice.download.check_keys(None)
        one = rng.integers(1 << 16, size=values.shape[1])
        other = one ^ (rng.random(len(one)) < 0.02)
        for words, sign in (one, 1), (other, -1):
            report.payload += sign * encode_blocks(
                blocks, parts, keys, 0, lambda part, start, stop, words=words: words[start:stop]
            )
        forgeries.extend(name for run in blocks for name in run.names)
        return report

    link.add = add_differences
    with mock.patch.object(Tries, "plus", lambda earlier, latest: latest):
        is_exact = np.array_equal(link.round(list(values))[0].values, values.sum(axis=0))
    assert is_exact == (mode != "plain")
    assert mode == "plain" or len(forgeries) >= 10_000


# Where the link is failing.


def test_aggregate_gives_no_wrong_sum_among_people_who_run():
    values = np.random.default_rng(0).integers(1 << 16, size=(2, 30_000))
    options = {"via": "shared", "modulation": "auto", "snr_db": 25}
    sums, report = sumcomp.aggregate(values, "sum", **options, **WILD_ROOM)
    given = sums != sumcomp.INVALID_WORD
    assert np.array_equal(sums[given], values.sum(axis=0)[given]) and given.mean() > 0.5
    assert report.resent > report.blocks / 2


@pytest.mark.parametrize("clock", ["shared", "free"])
@pytest.mark.parametrize("min_group", [1, 2])
@pytest.mark.long_but_every(3)
def test_a_round_is_exact_among_people_who_run(clock, min_group):
    values = np.random.default_rng(0).integers(1 << 16, size=(2, 30_000))
    service = EmulatedRounds(2, ("sum", None, None, None), clock, min_group=min_group, **WILD_ROOM)
    service.start(0, values[0]), service.start(1, values[1])
    assert all(np.array_equal(each.values, values.sum(axis=0)) for each in service.finish(60))
