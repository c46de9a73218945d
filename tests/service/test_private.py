"""Private sums: the same bits as plain ones, and nothing to see for anybody but the nodes."""

import numpy as np
import pytest
import scipy.stats
from gnuradio import sumcomp
from gnuradio.sumcomp.link.cipher import Secret
from gnuradio.sumcomp.service.coding.plan import RoundPlan
from gnuradio.sumcomp.service.coding.privacy import Masker, Privacy, mask_of_all_votes
from gnuradio.sumcomp.service.messages.download import Download, Stage
from gnuradio.sumcomp.service.messages.notice import Notice
from gnuradio.sumcomp.service.node.contribution import Contribution
from gnuradio.sumcomp.vectors._blocks import Part, unpack_blocks
from gnuradio.sumcomp.vectors._masks import Mask, MaskedParts
from gnuradio.sumcomp.vectors._values import Values
from gnuradio.sumcomp.vectors._votes import Subject
from helpers import free_address
from hypothesis import given, settings
from hypothesis import strategies as st
from link_bench import CLOCKS

from harness.emulated_rounds import EmulatedRounds
from harness.ideal_rounds import NODES_SECRET, IdealRounds, reduce

SURPRISING = 1e-6  # a p-value; the salts are truly random, so a test fails by chance this often


@given(st.integers(1, 64), st.integers(1, 32), st.booleans(), st.integers(0, 2**32 - 1))
def test_masks_cancel_in_a_sum_of_integers(nodes, bits, is_largest, seed):
    words = np.random.default_rng(seed).integers(1 << bits, size=(nodes, 9))
    words[:] = (1 << bits) - 1 if is_largest else words
    masked = MaskedParts([Part(9, bits)], nodes)
    streams = [NODES_SECRET.derive(seed, k) for k in range(nodes + 1)]

    def added(part, start, stop):
        sent = [
            masked.masked(
                lambda *_, own=own: own[start:stop], Mask(*streams[k : k + 2]), part, start, stop
            )
            for k, own in enumerate(words)
        ]
        assert 0 <= np.min(sent) <= np.max(sent) < 1 << masked.parts[part].bits <= 1 << 32
        return sum(sent)

    total = masked.unmasked(added, Mask(streams[0], streams[-1]), 0, 2, 9)
    assert total.tolist() == words.sum(axis=0)[2:].tolist()


@settings(max_examples=40)
@given(
    nodes=st.integers(1, 5),
    function=st.sampled_from(["sum", "mean"]),
    ends=st.sampled_from([(None, None), (-1, 1), (-0.3, 500.0)]),
    bits=st.sampled_from([None, 2, 31, 32]),
    gaps=st.booleans(),
    seed=st.integers(0, 2**32 - 1),
)
def test_a_private_result_is_the_plain_one(nodes, function, ends, bits, gaps, seed):
    rng = np.random.default_rng(seed)
    weights = [1.0, *rng.choice([0, 1] if function == "sum" else [0, 3, 1e9 / 7], nodes - 1)]
    values = [
        {
            "w": np.where(rng.random(1100) < 0.3 * gaps, np.nan, rng.normal(size=1100)),
            "n": rng.integers(-(2**60), 2**60, 2),
            "loss": rng.choice([np.float32, np.float64])(rng.random()),
        }
        for _ in range(nodes)
    ]
    plain, private = (reduce((function, *ends, bits), values, weights, each) for each in (0, 1))
    for expected, result in zip(plain, private, strict=True):
        np.testing.assert_equal(vars(result), vars(expected))


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.long) for n in range(1, 8))]
)
@pytest.mark.long_but_every(2)
def test_keyed_and_private_rounds_give_the_bits_of_plain_ones_in_the_lab(keys, clock, seed):
    values = np.random.default_rng(seed).normal(size=(3, 4000)).astype(np.float32)
    values[0, ::7], weights, results = np.nan, [1, 20, 300], set()
    for mode in {}, {"keys": keys}, {"keys": keys, "private": True}:
        service = EmulatedRounds(3, ("mean", None, None, None), clock, seed, preset="lab", **mode)
        for k in range(3):
            service.start(k, (values[k], {"weight": weights[k]}))
        results |= {result.values.tobytes() for result in service.finish()}
    (result,) = results
    truth = np.ma.average(np.ma.masked_invalid(values), 0, weights)
    assert np.frombuffer(result, np.float32) == pytest.approx(truth.data, abs=3e-4)


def test_blocks_that_are_sent_again_and_groups_of_nodes(keys, rng):
    service = EmulatedRounds(6, ("sum", None, None, None), snr_db=7, keys=keys, private=True)
    service.traffic._control._size_of_first_group = lambda nodes: 2
    values, conclude, failed = rng.integers(-999, 999, size=(6, 1500)), service.traffic.conclude, []

    def with_interference(grant, report, fault):
        if grant.assignment.senders and grant.frame % 3 == 0:
            report.payload[:] = 0
            failed.append(grant.assignment.senders)
        return conclude(grant, report, fault)

    service.traffic.conclude = with_interference
    service.start_all(values)
    assert all(np.array_equal(each.values, values.sum(axis=0)) for each in service.finish())
    assert len(failed) > 1 and {len(senders) for senders in failed} == {2}


def test_a_straggler_can_read_the_result_of_the_others(keys):
    service = EmulatedRounds(
        3, ("sum", 0, 50, None), min_nodes=2, timeout=0.2, keys=keys, private=True
    )
    service.start(0, [1, 60]), service.start(2, [10, 20])
    service.finish()
    service.start(1, [5, 5])
    late = service.finish()[1]
    assert (list(late.values), late.nodes, late.included, late.clipped) == (
        [11, 70],
        (0, 2),
        False,
        1,
    )


@pytest.mark.parametrize("killed", ["server", "node"])
@pytest.mark.parametrize("moment", ["summing, 5", "sending the result"])
@pytest.mark.long_but_every(3)
def test_a_restart_in_mid_round(keys, killed, moment):
    service = EmulatedRounds(2, keys=keys, private=True)
    call = (np.ones(80_000, int), {"round": "a"})
    service.start(0, call), service.start(1, call)
    service.run(9, lambda: moment in service.traffic.activity())
    if killed == "server":
        service.restart_server(after=0.1)
    else:
        service.kill(1), service.start(1, call)
    assert [(set(r.values), r.included) for r in service.finish()] == [({2}, True)] * 2


def symbols_of_rounds(link, values, rounds):
    """Returns what node 0 has sent for its words in each round. Each block also has check symbols,
    which are made from those words alone."""
    sent, payload = [], link.queues[0].payload

    def watched(grant):
        own = payload(grant)
        parts, at = [Part(len(values), 24)], 0
        for run in unpack_blocks(Notice.unpack(grant.assignment.attachment).blocks, parts):
            blocks = own.symbols[at:][: run.symbols(parts)].reshape(run.num_blocks, -1)
            sent[-1].append(blocks[:, : 3 * run.size].ravel())
            at += blocks.size
        return own

    link.queues[0].payload = watched
    for _ in range(rounds):
        sent.append([])
        assert not link.round([values] * len(link.queues))[0].values.any()
    return [sumcomp.qam(256).decode(np.concatenate(each), 1) for each in sent]


def is_uniform(numbers, size):
    return scipy.stats.chisquare(np.bincount(numbers, minlength=size)).pvalue > SURPRISING


@pytest.mark.parametrize("private", [False, True])
@pytest.mark.parametrize("reuses_ids", [False, True])
def test_what_a_node_sends_for_zeros_is_uniform_and_new_in_each_round(private, reuses_ids):
    """With or without the carries of four nodes, 22 bits take three symbols of QAM 256."""
    link = IdealRounds(4, "sum", 0, 1, 22, private=private)
    if reuses_ids:
        link.traffic._rounds._random_bits = lambda bits: 7
    first, second = symbols_of_rounds(link, np.zeros(20_000), rounds=2)
    pairs = first[:-1] // 16 * 16 + first[1:] % 16
    tried = first, second, (first - second) % 256, pairs
    assert [is_uniform(each, 256) for each in tried] == [private] * 4


def test_each_part_has_a_mask_of_its_own():
    mask = Mask(NODES_SECRET.derive(0), NODES_SECRET.derive(1))
    assert is_uniform((mask.words(0, 0, 5000) - mask.words(1, 0, 5000)) % 16, 16)


def test_masks_that_do_not_cancel_give_no_result():
    link = IdealRounds(2, "mean", 0, 40, private=True)
    link.start(1, Secret(b"another"))
    for error in link.round([[12, 20], [15, 30]]):
        assert isinstance(error, ConnectionError) and "the masks do not cancel" in str(error)


@pytest.mark.parametrize(
    ("ends", "length", "warnings"), [((None, None), 6, 1), ((0, 1), 6, 0), ((None, None), 60, 0)]
)
def test_a_node_warns_once_if_the_votes_show_single_values(ends, length, warnings, caplog):
    link = IdealRounds(1, "sum", *ends, private=True)
    assert [link.round([np.ones(length)])[0].values.sum() for _ in range(2)] == [length] * 2
    assert caplog.text.count("(6 in this vector)") == len(caplog.records) == warnings


class TestADishonestServer:
    """It has the session's secret, and may make up any plan."""

    session, job = Secret(b"of the session"), IdealRounds(1, "mean", private=True).job

    def contribution(self, node, values, name="0", job=job):
        masker = Masker(Privacy(node, NODES_SECRET, True), name)
        return Contribution(Values(values), 1.0, job, job.task_for([], None), masker)

    def words(self, contribution, plan, stage):
        parts, read = contribution.words_for(plan, Download(1, stage), self.session, 0, [])
        return [read(n, 0, part.length) for n, part in enumerate(parts)], parts

    def test_a_plan_for_an_earlier_vector_gets_no_words(self):
        earlier, later = self.contribution(0, 1.5), self.contribution(0, 1.75)
        with pytest.raises(ValueError, match="plan is for another vector"):
            self.words(later, RoundPlan.of(self.job, {0: earlier.offer}), Stage.VOTES)

    def test_it_cannot_unmask_the_votes_of_one_node_among_two(self):
        nodes = [self.contribution(k, [np.zeros(20)] * 3000) for k in range(2)]
        plan = RoundPlan.of(self.job, {k: each.offer for k, each in enumerate(nodes)})
        (types, *_), parts = self.words(nodes[0], plan, Stage.VOTES)
        known = mask_of_all_votes(self.session, 1, plan).added
        stream = np.frombuffer(known.derive("part", 0).stream(0, 4 * len(types)), "<u4")
        assert is_uniform(types % 16, 16) and is_uniform((types - stream) % 16, 16)
        assert is_uniform(types >> parts[0].bits - 4, 16)

    @pytest.mark.parametrize("stage", [Stage.VOTES, Stage.WORDS])
    def test_it_cannot_unmask_the_words_of_a_node_that_it_tells_to_be_alone(self, stage):
        """There is no vote, so under the stage of one it asks for words with the votes' masks."""
        job = IdealRounds(1, "mean", 0, 1, private=True).job
        node = self.contribution(0, np.zeros(5000), job=job)
        plan = RoundPlan.of(job, {0: node.offer})
        (words,), _ = self.words(node, plan, stage)
        known = mask_of_all_votes(self.session, 1, plan).words(0, 0, 5000)
        assert is_uniform(words % 16, 16) and is_uniform((words - known) % 16, 16)

    def test_it_cannot_compare_two_entries_of_a_node(self):
        node = self.contribution(0, [np.ones(20)] * 2)
        first, second = node.own_values(RoundPlan.of(self.job, {0: node.offer})).digests
        assert first != second

    def test_with_given_bits_it_gets_no_digests_of_the_entries(self):
        job = IdealRounds(1, "mean", None, None, 16, private=True).job
        node = self.contribution(0, np.ones(20), job=job)
        plan = RoundPlan.of(job, {0: node.offer})
        plan = plan._replace(ballot=plan.ballot._replace(subjects=Subject.CONTENTS))
        with pytest.raises(ValueError, match="plan is for another vector"):
            self.words(node, plan, Stage.VOTES)

    def test_an_offer_lets_it_try_out_no_value(self):
        job = IdealRounds(1, "sum", 0, 9, private=True).job
        cases = [(0, "a"), (0, "a"), (1, "a"), (0, "b")]
        offers = [self.contribution(k, 50, name, job).offer for k, name in cases]
        digests = [offer.digests.values for offer in offers]
        assert digests[0] == digests[1] and len({Values(50).digests.values, *digests}) == 4
        assert len({1, *(offer.clipped for offer in offers)}) == 5


def test_a_node_that_asks_for_privacy_offers_nothing_to_a_server_that_does_not():
    link = IdealRounds(2, "sum", keyed=True)
    link.private = True
    link.start(0)
    refused, waiting = link.settle({k: link.begin(k, 5) for k in range(2)}, frames=20)
    assert "asks for privacy" in str(refused) and waiting is None
    assert link.traffic._rounds.peers[0].offered_at == np.inf


def test_nor_does_a_vector_node(keys):
    options = {"air": free_address(), "control": free_address(), "keys": keys}
    node = sumcomp.VectorNode(0, private=True, **options)
    with (
        sumcomp.VectorServer(1, "sum", **options),
        node,
        pytest.raises(ValueError, match="privacy"),
    ):
        node.allreduce(5, timeout=30)


def test_nor_does_it_after_a_private_server_has_given_way_to_another():
    link = IdealRounds(2, "sum", private=True)
    calls = {0: link.begin(0, 5)}
    assert link.settle(calls, frames=5) == [None]
    link.traffic = IdealRounds(2, "sum", keyed=True).traffic
    assert "another job" in str(link.settle(calls, frames=5)[0])
    assert not link.traffic._rounds.peers[0].verdict


def test_a_node_that_does_not_ask_follows_a_private_server():
    link = IdealRounds(2, "sum", private=True)
    link.private = False
    link.start(0)
    assert [result.values for result in link.round([3, 4])] == [7, 7]
    assert link.traffic.take_outcome().result().values is None


def test_what_cannot_be_private_is_refused(keys):
    with pytest.raises(ValueError, match="private rounds need keys"):
        sumcomp.VectorNode(0, private=True)
    with pytest.raises(ValueError, match="private rounds need keys"):
        sumcomp.VectorServer(2, "sum", private=True)
    with pytest.raises(ValueError, match="only the sum and the mean can be private"):
        sumcomp.VectorServer(2, "soft_max", 0, 1, keys=keys, private=True)
