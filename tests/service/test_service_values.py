"""What becomes of a node's values in a round: their precision, their structure and their types."""

import collections
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from gnuradio import sumcomp
from gnuradio.sumcomp.service.messages.job import FUNCTIONS
from gnuradio.sumcomp.vectors._values import Values
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from harness.ideal_rounds import IdealRounds, reduce

FOUND = None, None


@given(st.integers(-(10**6), 10**6), st.integers(1, (1 << 32) - 1), st.integers(1, 64))
@pytest.mark.long
def test_a_sum_of_integers_is_exact_over_any_whole_range(low, span, nodes):
    values = np.random.default_rng(span).integers(low, low + span + 1, (nodes, 9))
    values[:, :2] = low, low + span
    result = reduce(("sum", low, low + span), values)[0]
    assert np.array_equal(result.values, values.sum(axis=0)) and result.error_bound == 0


@given(st.lists(st.floats(1e-3, 1e6), min_size=1, max_size=9), st.integers(4, 32))
def test_a_weighted_mean_is_as_fine_as_its_bits(weights, bits):
    """Half a step, where one level may go to make zero a level, and a little for the weights."""
    values = np.random.default_rng(bits).uniform(-1.5, 2, (len(weights), 50))
    result = reduce(("mean", -1.5, 2, bits), values, weights)[0]
    assert np.abs(result.values - np.average(values, 0, weights)).max() <= result.error_bound
    assert result.error_bound < 0.53 * 3.5 / ((1 << bits) - 2)


weight = st.floats(-6, 6).map(lambda power: 10.0**power) | st.sampled_from([0, 1, 3, 1e-6, 1e6])
dtype = st.sampled_from(
    ["float16", "float32", "float64", "int8", "uint8", "int32", "int64", "bool"]
)


@given(
    nodes=st.lists(st.tuples(weight, dtype), min_size=1, max_size=5),
    function=st.sampled_from(["mean", "mean", "sum"]),
    ends=st.none() | st.tuples(st.floats(-300, 100), st.floats(0.01, 400)) | st.just((-128, 383)),
    bits=st.none() | st.integers(2, 32),
    gaps=st.sampled_from([0, 0, 0.5]),
    seed=st.integers(0, 1 << 30),
)
def test_the_bound_is_true(nodes, function, ends, bits, gaps, seed):
    rng = np.random.default_rng(seed)
    weights = [w if function == "mean" else w > 0 for w, _ in nodes]
    weights[0] = weights[0] or 1
    low, high = (ends[0], sum(ends)) if ends else FOUND
    values = []
    for _, name in nodes:
        own = rng.uniform(0 if name == "uint8" else -127, 127, 40)
        own *= 10.0 ** rng.integers(-6, 3) if "float" in name else 1
        values.append(np.ma.array(own.astype(name), mask=rng.random(40) < gaps))
    link = IdealRounds(len(nodes), function, low, high, bits)
    results = [*link.round(values, weights), link.traffic.take_outcome().result()]

    table = np.ma.stack([own.astype(np.float64) for own in values])
    table = table.clip(low, high) if ends else table
    present = ~np.ma.getmaskarray(table) * np.array(weights, float)[:, None]
    with np.errstate(invalid="ignore"):
        mean = (table.filled(0) * present).sum(0) / present.sum(0)
    truth = (
        mean
        if function == "mean"
        else np.where(present.any(0), (table.filled(0) * present).sum(0), np.nan)
    )
    for result in results:
        assert np.array_equal(np.isnan(result.values), np.isnan(truth))
        assert np.nanmax(np.abs(result.values - truth), initial=0) <= result.error_bound
        assert result.missing == np.ma.count_masked(table[np.array(weights) > 0])
    assert all(np.array_equal(r.values, results[0].values, equal_nan=True) for r in results[:-1])
    # The bound is of use, too: the server's float64 adds nothing to about half a step.
    span = high - low if ends else 4 * float(np.abs(table.filled(0)).max())
    step = 2 * span / ((1 << (bits or 16)) - 2)  # twice, since whole numbers may get a level each
    assert results[-1].error_bound <= step * (len(nodes) if function == "sum" else 1) + 1e-11


@pytest.mark.parametrize("ends", [(-4, 4), FOUND])
def test_a_light_node_that_alone_has_a_value_gives_it_in_full(ends):
    values = [0.3, -0.7, 0], [np.nan, np.nan, 1]
    result = reduce(("mean", *ends), values, [1e-6, 1e6])[0]
    assert result.values == pytest.approx([0.3, -0.7, 1], abs=result.error_bound)
    assert result.error_bound < 1e-4 and result.missing == 2


@pytest.mark.parametrize("count", [0, 1, 1 << 62])
def test_counters_beside_gaps_and_far_apart_weights(count):
    values = [{"w": np.full(9, x), "n": count} for x in (0.3, np.nan)]
    result = reduce(("mean",), values, [1e-6, 1e6])[0].values
    assert result["n"] == count and result["w"] == pytest.approx(0.3, abs=1e-5)


def test_a_weighted_mean_with_gaps_uses_the_weights_that_are_there():
    """Equal weights would give 3 and 7, and counting a gap's weight 0.73 and 6.2."""
    result = reduce(("mean", 0, 9), [[1, np.nan], [5, 5], [np.nan, 9.0]], [3, 1, 7])[0]
    assert result.values == pytest.approx([2, 8.5], abs=result.error_bound)
    assert result.error_bound < 0.53 * 9 / 65535


@given(st.floats(-1e3, 0), st.floats(1e-3, 1e3), st.integers(2, 32), st.lists(weight, max_size=3))
def test_a_mean_of_zeros_is_zero(low, high, bits, weights):
    zeros, weights = np.zeros((len(weights) + 1, 3)), [*weights, 1]
    for ends in (low, high), FOUND:
        assert not reduce(("mean", *ends, bits), zeros, weights)[0].values.any()
    options = {"low": low, "high": high, "bits": bits, "snr_db": 30}
    assert not sumcomp.aggregate(zeros, "weighted_mean", weights=weights, **options).result.any()


@pytest.mark.parametrize("function", ["sum", "mean", "euclidean_norm"])
def test_aggregate_and_the_service_give_the_same_bits(function, rng):
    values = rng.normal(size=(3, 500))
    here = sumcomp.aggregate(values, function, low=-2.5, high=3.0).result
    assert np.array_equal(here, reduce((function, -2.5, 3.0), values)[0].values)


FORMULAS = {
    "sum": np.sum,
    "mean": np.mean,
    "product": np.prod,
    "geometric_mean": stats.gmean,
    "harmonic_mean": stats.hmean,
    "square_sum": lambda x: np.sum(x**2),
    "euclidean_norm": np.linalg.norm,
    "soft_max": lambda x: special.logsumexp(2.5 * x) / 2.5,
    "soft_min": lambda x: -special.logsumexp(-2.5 * x) / 2.5,
    "max": np.max,
    "min": np.min,
    "median": np.median,
    "majority": lambda x: 2 + np.sign(np.sum(x > 2) - len(x) / 2),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_with_gaps_and_a_node_that_adds_nothing(name, rng):
    values = rng.uniform(1, 3, (5, 200))
    values[1:][rng.random((4, 200)) < 0.4] = np.nan
    result = reduce((name, 1, 3, 20), values, [1, 1, 1, 1, 0])[4]
    truth = [FORMULAS[name](column[~np.isnan(column)]) for column in values[:4].T]
    assert np.abs(result.values - truth).max() <= result.error_bound < 1e-3


def state_dict(rng, step):
    layers = {f"1e{n}": rng.normal(0, 10.0**n, (30, 50)).astype(np.float32) for n in range(-6, 4)}
    return layers | {"batches": np.int64(10**12 + step), "frozen": np.zeros(5), "on": True}


@pytest.mark.parametrize("weights", [None, [300, 100, 7], [0.1, 0.7, 0.2]])
def test_each_layer_finds_its_own_range(weights, rng):
    states = [state_dict(rng, step=5) for _ in range(3)]
    link = IdealRounds(3, "mean")
    result = link.round(states, weights)[0].values
    for key in result.keys() - {"batches", "on"}:
        truth = np.average([state[key].astype(float) for state in states], 0, weights)
        assert np.abs(result[key] - truth).max() <= 1e-4 * np.abs(truth).max()
    assert result["batches"] == 10**12 + 5 and result["on"] is True
    flat = np.concatenate([np.ravel(result[key]) for key in sorted(result)])
    assert link.traffic.take_outcome().result().values == pytest.approx(flat, rel=1e-7, abs=0)


def test_a_counter_beside_weights():
    state = {"w": np.float32([3.5, -2]), "small": np.float32([2e-4, -1e-4]), "n": np.int64(100)}
    result = reduce(("mean",), [state, state])[0].values
    assert result["n"] == 100 and result["small"] == pytest.approx(state["small"], rel=1e-4)


def test_each_stretch_of_a_long_entry_finds_its_own_range(rng):
    scales = np.repeat(10.0 ** rng.integers(-30, 30, 70), 1024)
    values = rng.uniform(-1, 1, (2, len(scales))) * scales
    assert (np.abs(reduce(("sum",), values)[0].values - values.sum(0)) < 1e-4 * scales).all()


@given(st.lists(st.integers(-(1 << 63), (1 << 63) - 1), min_size=2, max_size=4), st.integers(0, 63))
def test_integers_of_any_size_travel_exactly(numbers, shift):
    numbers, weights = [n >> shift for n in numbers], [3, 1, 250, 7][: len(numbers)]
    total = reduce(("sum",), numbers)[0].values
    assert total == (sum(numbers) if -(1 << 63) <= sum(numbers) < 1 << 63 else float(sum(numbers)))
    mean = Fraction(sum(n * w for n, w in zip(numbers, weights, strict=False)), sum(weights))
    assert abs(reduce(("mean",), numbers, weights)[0].values - mean) <= 0.5 + 2 ** max(-shift, -9)
    same = [numbers[0]] * len(numbers)
    assert reduce(("mean",), same, [w / 7.3 for w in weights])[0].values == numbers[0]


def test_a_few_numbers_each_find_their_own_range_and_integers_among_them_stay_exact():
    loss, count, rate = reduce(("mean",), [(0.43, 60_001, 1e-7), (0.41, 60_003, 0)])[0].values
    assert count == 60_002 and (loss, rate) == pytest.approx((0.42, 5e-8), rel=1e-4, abs=0)


def test_a_node_that_adds_nothing_leaves_the_others_integers_exact():
    counts = np.arange(20) * 1_234_567
    result = reduce(("sum",), [counts, counts, np.full(20, 0.5)], [1, 1, 0])[0]
    assert np.array_equal(result.values, 2 * counts) and result.error_bound == 0


def test_zeros_add_nothing_to_the_bound():
    assert reduce(("sum",), [{"g": np.zeros(20), "n": 10**9}] * 2)[0].error_bound < 1e-300


shapes = st.lists(st.sampled_from([(), (0,), (3,), (2, 4), (9,), (3, 700)]), max_size=4)


@given(shapes, st.lists(weight, max_size=3), st.sampled_from([0, 0.3]), st.integers(0, 1 << 30))
def test_the_bound_is_true_for_entries_of_all_kinds_together(shapes, weights, gaps, seed):
    rng, weights, shapes = np.random.default_rng(seed), [*weights, 1e-6], [*shapes, (2,)]
    kinds = [(rng.choice([0, 1e-9, 1, 1e12]), rng.choice(["i8", "f8"])) for _ in shapes]
    values = [
        [
            np.ma.array(rng.normal(0, scale, shape), dtype, mask=rng.random(shape) < gaps)
            for shape, (scale, dtype) in zip(shapes, kinds, strict=True)
        ]
        for _ in weights
    ]
    link = IdealRounds(len(weights), "mean")
    result, at_server = link.round(values, weights)[0], link.traffic.take_outcome().result()
    table = np.ma.stack([np.ma.concatenate([each.ravel() for each in own]) for own in values])
    present = ~np.ma.getmaskarray(table) * np.array(weights)[:, None]
    with np.errstate(invalid="ignore"):
        truth = (table.filled(0) * present).sum(0) / present.sum(0)
    flat = np.concatenate([np.ravel(each) for each in result.values])
    assert flat == pytest.approx(truth, abs=result.error_bound, nan_ok=True)
    assert at_server.values == pytest.approx(truth, abs=at_server.error_bound, nan_ok=True)


def test_a_diverged_node_shows_and_spoils_no_range():
    result = reduce(("mean",), [[1e-3, 2e-3, 3e-3], [np.nan, np.inf, 5e-3]])[0]
    assert result.values == pytest.approx([1e-3, 2e-3, 4e-3], rel=1e-3) and result.missing == 2


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64])
@pytest.mark.parametrize("weights", [[1, 1], [1, 3.7]])
def test_a_mean_of_a_types_ends_stays_in_that_type(dtype, weights):
    mask = np.tile(np.array([0, np.finfo(dtype).min, np.finfo(dtype).max], dtype), 9)
    result = reduce(("mean",), [mask, mask], weights)[0].values
    assert result.dtype == dtype and result / 2 == pytest.approx(mask / 2, rel=1e-3)


@pytest.mark.parametrize("function", ["sum", "mean"])
@pytest.mark.parametrize("other", [4.0, 0.25, 2.0**52])
@pytest.mark.parametrize("length", [3, 300])
def test_an_infinity_is_left_out_beside_whole_numbers_too(function, other, length):
    ours, theirs = np.zeros(length), np.zeros(length)
    ours[:2], theirs[:2] = (np.inf, -np.inf), (other, -np.inf)
    result = reduce((function,), [ours, theirs])[0]
    assert result.values[:3] == pytest.approx([other, np.nan, 0], nan_ok=True)
    assert result.missing == 3


@pytest.mark.parametrize("ends", [(0, 10), FOUND])
def test_a_weight_of_zero_adds_nothing(ends):
    for result in reduce(("mean", *ends), [[8.0, 1e-3], [1e30, np.nan]], [50, 0]):
        assert result.values == pytest.approx([8, 1e-3], abs=3e-4) and result.nodes == (0, 1)
        assert result.missing == result.clipped == 0
    for error in reduce(("mean", *ends), [1.0, 2.0], [0, 0]):
        assert isinstance(error, ValueError) and "every node's weight is 0" in str(error)


def test_weights_that_are_too_far_apart_for_gaps_are_refused():
    assert "within a factor of" in str(reduce(("mean",), [1.0, np.nan], [1e-40, 1])[0])


@pytest.mark.parametrize("ends", [(0, 8), FOUND])
def test_structure_and_types_come_back(ends):
    Pair = collections.namedtuple("Pair", "a b")

    def state(order, x):
        items = {
            "weights": np.full((2, 3), x, np.float16).T,
            "steps": np.int64(x),
            "gradient": None,
            "layers": [np.zeros(0), Pair(x + 0.5, [x, 2]), np.array(True), None],
        }
        return collections.OrderedDict(order(items.items()))

    results = reduce(("mean", *ends, 24), [state(list, 1), state(reversed, 3)])
    results[0].values["layers"][1] = Pair(round(results[0].values["layers"][1].a, 5), [2, 2])
    assert repr(results[0].values) == repr(state(list, 2))
    assert list(results[1].values) == list(state(reversed, 2))


def test_generators_and_views_become_lists():
    layers = {"a": np.array([1.0, 2]), "b": np.array([4.0])}
    for result in reduce(("sum",), [(each for each in layers.values()), layers.values()]):
        assert [each.tolist() for each in result.values] == [[2, 4], [8]]


@pytest.mark.parametrize("ends", [(0, 100), FOUND])
def test_types_that_differ_are_promoted_together(ends):
    first = {"loss": 0, "steps": 7, "w": np.float16([1]), "n": np.int8([3])}
    second = {"loss": 0.8, "steps": 9, "w": np.float32([2]), "n": np.uint8([5])}
    one, other = (each.values for each in reduce(("mean", *ends), [first, second]))
    assert repr(one) == repr(other) and one["loss"] == pytest.approx(0.4, abs=1e-3)
    assert repr([one["steps"], one["w"], one["n"]]) == repr([8, np.float32([1.5]), np.int16([4])])


@pytest.mark.parametrize("found", [False, True])
@pytest.mark.parametrize(
    ("dtype", "wider"), [(np.uint8, np.int64), (np.float16, np.float64), (bool, np.int64)]
)
def test_a_type_that_cannot_hold_the_sum_gives_way(dtype, wider, found):
    top = {np.uint8: 255, np.float16: 60_000, bool: 1}[dtype]
    job = ("sum", *(FOUND if found else (0, top)))
    result = reduce(job, [np.array([0, top], dtype)] * 3)[0].values
    assert result.dtype == wider and result.tolist() == [0, 3 * top]


class Tensor:
    """It acts as one of PyTorch does that is on a GPU and wants gradients."""

    def __init__(self, array, dtype=None, device="cuda", requires_grad=True):
        with np.errstate(over="ignore"):
            self.array = np.array(array, dtype)
        self.dtype, self.device, self.requires_grad = self.array.dtype, device, requires_grad

    def __array__(self, *args, **options):
        if self.requires_grad or self.device != "cpu":
            raise RuntimeError("detach it, and copy it to the host")
        return self.array

    def detach(self):
        return Tensor(self.array, None, self.device, False)

    def cpu(self):
        return Tensor(self.array, None, "cpu", self.requires_grad)

    def double(self):
        return Tensor(self.array, np.float64, self.device, self.requires_grad)

    def new_tensor(self, data):
        return Tensor(data, self.dtype, self.device, False)

    def new_zeros(self, size):
        return self.new_tensor(np.zeros(size))


@pytest.mark.parametrize(("top", "dtype"), [(300, np.float16), (60_000, np.float64)])
def test_a_tensor_keeps_its_device_and_its_type_unless_that_overflows(top, dtype):
    tensors = [{"w": Tensor([x, top], np.float16)} for x in (16, 48)]
    result = reduce(("sum",), tensors)[0].values["w"]
    assert (result.array.tolist(), result.dtype, result.device) == ([64, 2 * top], dtype, "cuda")


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([], "from 1 to"),
        ({"a": None}, "from 1 to"),
        ({"a": "text"}, r"values\['a'\] must hold"),
        (np.ones(2, complex), "real numbers"),
        ([Tensor([1j])], r"values\[0\] must hold real numbers"),
        (np.broadcast_to(0.0, 1 << 28), "from 1 to"),
        (iter(int, 1), "yields over"),
    ],
)
def test_what_cannot_be_sent_is_named(values, cause):
    with pytest.raises(ValueError, match=cause):
        Values(values)


@pytest.mark.parametrize("ends", [(0, 2), FOUND])
@pytest.mark.long_but_every(2)
def test_working_memory_is_flat(ends):
    values = np.broadcast_to(np.float32(1), (3, 10**6))
    tracemalloc.start()
    result = reduce(("mean", *ends), [values])[0].values
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < result.nbytes + 8e6 and (result == 1).all()
