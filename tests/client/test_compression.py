"""The compressed mean that the plug-ins share, on NumPy arrays through real nodes."""

import math
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest
from sumcomp_client import RoundMissedError, connect
from sumcomp_client._averaging_step import AveragingStep
from sumcomp_client._compression import (
    Compression,
    Memory,
    Update,
    compressed_mean,
    digest_of,
    low_rank,
    take_survey,
)

from harness.node_testbed import node_testbed

SHAPE = 40, 60


@pytest.fixture(scope="module")
def bed():
    with node_testbed() as each:
        each.start_all(3, "--timeout", 2, "--min-nodes", 2, "--bits", 6)
        with connect(0, timeout=60) as a, connect(1, timeout=60) as b, connect(2, timeout=60) as c:
            present = ()
            while len(present) < 3:  # until all are on the air
                calls = [node.allreduce_async(0) for node in (a, b, c)]
                present = min((call.result().nodes for call in calls), key=len)
        yield each


class Learner:
    def __init__(self, node, bits, rank):
        self.node, self.compression, self.memory = node, Compression(bits, rank), Memory()
        rng = np.random.default_rng(0)
        self.start = {
            "w": rng.normal(size=SHAPE).astype(np.float32),
            "frozen": rng.normal(size=SHAPE),
            "var": np.geomspace(1, 1e-9, 30),
        }

    def average(self, changes, weight=1, round=None, timeout=60):
        values = {name: own + changes.get(name, 0) for name, own in self.start.items()}
        values = {name: own.astype(self.start[name].dtype) for name, own in values.items()}
        update = Update(values, self.start, digest_of(self.start))
        with AveragingStep(self.node, round, timeout) as step:
            survey = take_survey(step, self.compression, self.memory, lambda: update, weight)
            mean = compressed_mean(step, self.compression, self.memory, survey)
            self.start, self.memory = mean.means, mean.memory
            return step.result(mean.means, mean.is_in_full)


@pytest.fixture
def learners(bed):
    with ExitStack() as stack:
        nodes = [stack.enter_context(connect(k, timeout=60)) for k in range(3)]
        yield lambda bits=4, rank=None: [Learner(node, bits, rank) for node in nodes]


def average(learners, changes, weights=(1, 1, 1), **options):
    with ThreadPoolExecutor(3) as threads:
        calls = [
            threads.submit(each.average, {"w": own} if np.ndim(own) else own, weight, **options)
            for each, own, weight in zip(learners, changes, weights, strict=False)
        ]
    return [call.exception() or call.result() for call in calls]


@pytest.mark.parametrize(("bits", "rank"), [(4, None), (2, None), (4, 2)])
def test_all_that_is_not_sent_is_still_owed_whatever_the_weights(learners, bits, rank, rng):
    group = learners(bits, rank)
    first, truth = dict(group[0].start), group[0].start["w"].astype(float)
    for step, weights in enumerate([(1, 1, 1), (1000, 1, 30), (0, 0.3, 0.1)]):
        changes = rng.normal(0, 1e-2, (3, *SHAPE))
        results, truth = average(group, changes, weights), truth + np.average(changes, 0, weights)
        assert [(r.round, r.error_bound) for r in results] == [(str(step), math.inf)] * 3
        assert len({digest_of(each.start) for each in group}) == 1
        owed = np.mean([each.memory.remainders["w"] for each in group], 0)
        np.testing.assert_allclose(group[0].start["w"] + owed, truth, rtol=0, atol=3e-6)
        assert abs(owed).max() > 1e-4
    assert all(group[0].start[name] is first[name] for name in ("frozen", "var"))


def test_a_change_far_below_a_step_gets_through_in_the_end(learners):
    group, change = learners(bits=3), np.full(SHAPE, 0.02)
    change[:, 0], first = 1, group[0].start["w"]  # a step is a half
    average(group, [change] * 3)
    assert np.array_equal(group[0].start["w"][:, 1:], first[:, 1:])
    average(group, [{"w": np.eye(*SHAPE) * 1e-3}] * 3)
    np.testing.assert_allclose((group[0].start["w"] - first)[:, 1:], 0.02, atol=0.005)


def test_a_mean_change_of_that_rank_comes_whole_and_variances_keep_their_precision(learners, rng):
    group, noise = learners(rank=2), rng.normal(size=SHAPE)
    change, first = rng.normal(size=(SHAPE[0], 2)) @ rng.normal(size=(2, SHAPE[1])), group[0].start
    change, noise = change / 10, noise / 10
    average(group, [{"w": change + k * noise, "var": (k + 2) * first["var"]} for k in (-1, 0, 1)])
    np.testing.assert_allclose(group[0].start["w"] - first["w"], change, atol=0.001)
    np.testing.assert_allclose(group[0].start["var"], 3 * first["var"], rtol=2**-7)


@pytest.mark.parametrize("weight", [0, 1])
def test_nodes_that_start_from_different_models_average_in_full(learners, weight, rng):
    group, changes = learners(rank=1), rng.normal(size=(3, *SHAPE))
    group[2].start["w"][0, 0] += 1e-6
    truth = np.average([each.start["w"] for each in group] + changes, 0, [1, 1, weight])
    for result in average(group, changes, [1, 1, weight]):
        assert abs(result.values["w"] - truth).max() <= result.error_bound < 1e-3
    assert average(group, changes)[0].error_bound == math.inf


@pytest.mark.parametrize("mishap", ["a node has lost its memory", "a node is away"])
def test_remainders_that_would_not_cancel_are_dropped(learners, mishap, rng):
    group, noise = learners(rank=1), rng.normal(size=SHAPE)
    average(group, [noise, noise, -2 * noise])
    group[2].memory, before = Memory(), group[0].start["w"]
    average(group[: 2 if "away" in mishap else 3], [np.full(SHAPE, 0.25)] * 3)
    np.testing.assert_allclose(group[0].start["w"] - before, 0.25, atol=1e-3)


@pytest.mark.parametrize("who", [slice(3), slice(1)], ids=["all nodes", "one node"])
def test_a_checkpoint_that_is_loaded_later_is_not_compressed(learners, who, rng):
    group, checkpoint = learners(rank=1), rng.normal(size=SHAPE)
    trained = group[0].start["w"] + rng.normal(0, 0.1, (3, *SHAPE))
    trained[who] += checkpoint - group[0].start["w"]
    for result in average(group, trained - group[0].start["w"]):
        assert abs(result.values["w"] - trained.mean(0)).max() <= result.error_bound < 1e-3


def test_a_node_that_leaves_after_the_survey_makes_the_others_average_in_full(learners, rng):
    group, changes = learners(), rng.normal(size=(3, *SHAPE))
    truth = group[0].start["w"] + np.average(changes[:2], 0, [1, 2])
    group[2].memory = Memory(0, (), remainders=None, right_factors=None)  # this makes it fail there
    *stayed, left = average(group, changes, [1, 2, 50])
    assert isinstance(left, TypeError) and stayed[0].nodes == (0, 1)
    assert abs(stayed[0].values["w"] - truth).max() <= stayed[0].error_bound < 1e-3
    group[2].memory = Memory()
    assert [(r.round, r.nodes) for r in average(group, changes)] == [("1", (0, 1, 2))] * 3


def test_a_node_that_has_missed_a_round_is_told_so_and_then_rejoins(learners, rng):
    group, changes = learners(), rng.normal(size=(3, *SHAPE))
    average(group[:2], changes, round="epoch 1")
    with pytest.raises(RoundMissedError) as missed:
        group[2].average({}, round="epoch 1")
    assert missed.value.current_round == "epoch 1"
    results = average(group, changes, round="epoch 2")
    assert all(result.error_bound < 1e-3 for result in results)


def test_a_value_that_is_not_finite_is_left_out_with_a_warning(learners, caplog):
    group, changes = learners(), np.ones((3, *SHAPE))
    changes[1, 0, 0], first = np.inf, group[0].start["w"]
    average(group, changes * [[[1]], [[2]], [[3]]])
    np.testing.assert_allclose(group[0].start["w"] - first, 2, atol=1e-3)
    assert "diverged" in caplog.text


def test_a_failed_step_is_retried_only_by_the_same_tensors(learners):
    group, change = learners(), np.ones(SHAPE)
    for _ in range(2):
        assert isinstance(average(group[:1], [change], timeout=0.2)[0], TimeoutError)
    assert {result.round for result in average(group, [change] * 3)} == {"0"}


def test_other_settings_and_other_shapes_are_refused_by_name(learners):
    group = learners()
    group[1].compression = Compression(4, 2)
    assert "rank=2" in str(average(group[:2], [{}, {}])[1])
    group[1].compression, group[1].start["var"] = group[0].compression, np.ones(31)
    assert "var [31]" in str(average(group[:2], [{}, {}], round="other shapes")[1])


def test_a_server_with_a_range_is_refused():
    with node_testbed() as bed:
        bed.start_all(1, "--range", -1, 1)
        with connect(0, timeout=60) as node, pytest.raises(ValueError, match="without --range"):
            Learner(node, 4, None).average({})


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_orthonormal_rows_span_what_those_of_qr_do(scale, rng):
    rows = rng.normal(size=(4, 30)) * np.geomspace(1, 1e-6, 4)[:, None]
    ours = low_rank.orthonormal(scale * np.vstack([rows, rows[0] + rows[1], np.zeros(30)]))
    np.testing.assert_allclose(abs(ours[:4]), abs(np.linalg.qr(rows.T)[0].T), atol=1e-12)
    assert not ours[4:].any()
