"""From a node's values to words, and from the sums back, without any air."""

import collections
import tracemalloc

import numpy as np
import pytest
from gnuradio.sumcomp.service._job import FUNCTIONS, Job, Recipe, Survey
from gnuradio.sumcomp.service._sums import Sums
from gnuradio.sumcomp.vectors._values import Values
from hypothesis import given
from hypothesis import strategies as st


def reduce(job, nodes, weights=None):
    weights, values = weights or [1] * len(nodes), [Values(own) for own in nodes]
    length, gaps = values[0].length, any(Survey.of(own, job).has_gaps for own in values)
    recipe = Recipe.unpack(job, Recipe.of(job, length, gaps, weights).pack())
    sums = Sums(recipe)
    for part, (_, bits) in enumerate(recipe.parts):
        for start in range(0, length, 1 << 16):
            stop = min(start + (1 << 16), length)
            words = [
                recipe.words(part, v.read(start, stop), w)
                for v, w in zip(values, weights, strict=True)
            ]
            assert 0 <= np.min(words) <= np.max(words) < 1 << bits
            sums.put(part, start, sum(words))
    return values[0].like(sums.result, job.keeps_whole_numbers), recipe.error_bound


@given(st.integers(-(10**6), 10**6), st.integers(1, (1 << 32) - 1), st.integers(1, 64))
def test_a_sum_of_integers_is_exact_over_any_whole_range(low, span, nodes):
    values = np.random.default_rng(span).integers(low, low + span + 1, (nodes, 9))
    values[:, :2] = low, low + span
    assert np.array_equal(
        reduce(Job.of("sum", low, low + span, None), values)[0], values.sum(axis=0)
    )


@given(st.lists(st.floats(1e-3, 1e6), min_size=1, max_size=9), st.integers(4, 32))
def test_a_weighted_mean_keeps_its_bound(weights, bits):
    values = np.random.default_rng(bits).uniform(-1.5, 2, (len(weights), 50))
    result, bound = reduce(Job.of("mean", -1.5, 2, bits), values, weights)
    assert np.abs(result - np.average(values, 0, weights)).max() <= bound * 1.0001
    assert bits > 16 or bound < 0.53 * 3.5 / ((1 << bits) - 1)


def test_a_weighted_mean_with_gaps_uses_the_weights_that_are_there():
    result = reduce(Job.of("mean", 0, 9, None), [[1, np.nan], [5, 5], [np.nan, 9.0]], [3, 1, 7])[0]
    assert result == pytest.approx([2, 8.5], abs=1e-3)


@pytest.mark.parametrize("name", sorted(set(FUNCTIONS) - {"majority"}))
def test_each_function(name, rng):
    job, values = Job.of(name, 1, 3, 24), rng.uniform(1, 3, (4, 30))
    values[0, 5] = np.nan
    assert reduce(job, values)[0] == pytest.approx(job.function.evaluate(values), rel=1e-3)


def test_structure_and_types_come_back(rng):
    Pair = collections.namedtuple("Pair", "a b")

    def state(order):
        items = {
            "weights": np.ones((2, 3), np.float16).T,
            "steps": np.int64(4),
            "layers": [np.zeros(0), Pair(2.0, [1, 2]), np.array(True)],
        }
        return collections.OrderedDict(order(items.items()))

    result = reduce(Job.of("mean", 0, 8, None), [state(list), state(reversed)])[0]
    assert repr(result) == repr(state(list))
    assert Values(state(list)).structure == Values(state(reversed)).structure
    assert Values({"a": [1]}).structure != Values({"b": [1]}).structure


@pytest.mark.parametrize(
    ("dtype", "wider"), [(np.uint8, np.int64), (np.float16, np.float64), (bool, np.int64)]
)
def test_a_type_that_cannot_hold_the_sum_gives_way(dtype, wider):
    top = {np.uint8: 255, np.float16: 60_000, bool: 1}[dtype]
    result = reduce(Job.of("sum", 0, top, None), [np.array([0, top], dtype)] * 3)[0]
    assert result.dtype == wider and result.tolist() == [0, 3 * top]


def test_a_tensor_is_known_by_its_methods():
    class Tensor:
        def __init__(self, array):
            self.array, self.dtype = np.asarray(array, np.float32), "float32"

        detach = cpu = lambda self: self
        __array__ = lambda self, *args, **options: self.array  # noqa: E731
        is_floating_point = lambda self: True  # noqa: E731
        new_tensor = staticmethod(lambda array: Tensor(array))

    result = reduce(Job.of("mean", 0, 4, None), [{"w": Tensor([1, 2])}, {"w": Tensor([3, 2])}])[0]
    assert isinstance(result["w"], Tensor) and result["w"].array.tolist() == [2, 2]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([], "from 1 to"),
        ({"a": "text"}, r"values\['a'\] must hold"),
        (np.ones(2, complex), "real numbers"),
        (np.broadcast_to(0.0, 1 << 28), "from 1 to"),
    ],
)
def test_what_cannot_be_sent_is_named(values, cause):
    with pytest.raises(ValueError, match=cause):
        Values(values)


def test_working_memory_is_flat():
    values = np.broadcast_to(np.float32(1), (3, 10**6))
    tracemalloc.start()
    result = reduce(Job.of("mean", 0, 2, None), [values, values])[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < result.nbytes + 8e6 and (result == 1).all()
