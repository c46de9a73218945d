"""The maximum, the minimum and the median, and calls that name their own function and bits."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.emulated_rounds import EmulatedRounds
from harness.ideal_rounds import IdealRounds, reduce
from harness.sensing import air_times, spectra_in_decibels

NUMPY = {"max": np.nanmax, "min": np.nanmin, "median": np.nanmedian}


@pytest.mark.filterwarnings("ignore:All-NaN")
@given(
    name=st.sampled_from(list(NUMPY)),
    nodes=st.integers(1, 9),
    length=st.sampled_from([1, 9, 300, 5000]),
    bits=st.integers(2, 32),
    has_range=st.booleans(),
    gaps=st.sampled_from([0, 0.5]),
)
def test_each_is_within_half_a_step_of_numpy(name, nodes, length, bits, has_range, gaps):
    rng = np.random.default_rng([nodes, length, bits])
    values = rng.uniform(-100.5, -40, (nodes, length))
    values[rng.random(values.shape) < gaps] = np.nan
    step = 60.5 / (2**bits - 1) if has_range else 512 / 2**bits
    ends = (-100.5, -40) if has_range else (None, None)
    truth = NUMPY[name](values, axis=0)
    for result in reduce((name, *ends, bits), values):
        assert np.array_equal(np.isnan(result.values), np.isnan(truth))
        assert np.nan_to_num(abs(result.values - truth)).max() <= result.error_bound
        assert result.error_bound <= 0.501 * step or np.isnan(truth).all()


@pytest.mark.parametrize("name", ["max", "min"])
@pytest.mark.parametrize("dtype", ["bool", "int8", "int32", "int64", "uint64"])
def test_integers_come_out_exact_beside_real_values(name, dtype, rng):
    counts = np.frombuffer(rng.bytes(3 * 40 * 8), "uint64").reshape(3, 40)
    counts = counts % 2 == 1 if dtype == "bool" else counts.astype(dtype)
    real = rng.normal(size=(3, 2000)).astype(np.float32)
    given = [{"count": a, "real": b} for a, b in zip(counts, real, strict=True)]
    found = reduce((name,), given)[0].values
    assert found["count"].dtype == dtype and np.array_equal(found["count"], NUMPY[name](counts, 0))
    assert abs(found["real"] - NUMPY[name](real, axis=0)).max() < 2e-4


def test_whole_numbers_in_a_whole_range_come_out_whole():
    result = reduce(("median", 0, 1000), [[3.0, 997.0], [8.0, 12.0], [500.0, 13.0]])[0]
    assert result.values == [8.0, 13.0]


def test_sixty_four_nodes_that_all_vote_alike():
    values = np.tile(np.linspace(0, 1, 50), (64, 1))
    assert abs(reduce(("median", 0, 1), values)[63].values - values[0]).max() < 1e-5


def test_a_weight_and_privacy_are_refused():
    assert "takes no weight but 0" in str(reduce(("max",), [1.0], [2])[0])
    link = IdealRounds(1, "any", private=True)
    assert "can be private" in str(link.round([1.0], function="max")[0])
    assert link.round([1.5], function="mean")[0].values == 1.5


@pytest.mark.parametrize("clock", ["shared", "free"])
def test_spectra_take_at_most_eight_times_the_air_of_their_mean(clock):
    spectra = spectra_in_decibels(bins=256)
    assert np.ptp(spectra) >= 60
    found = air_times(clock, spectra, ends=(None, None))
    for name in "max", "median":
        assert abs(found[name].values - NUMPY[name](spectra, axis=0)).max() < 0.25
        assert found[name].air_time <= 8 * found["mean"].air_time


def test_a_search_is_right_where_frames_fail_and_a_node_is_killed(rng):
    values = rng.uniform(0, 1, (3, 3000))
    service = EmulatedRounds(3, ("median", 0, 1, None), snr_db=14, preset="busy", frequency=2.45e9)
    service.start_all(values)
    service.run(20, lambda: "sending, 4" in service.activities.get(0, ""))
    assert not service.outcomes[0]
    service.kill(1)
    service.run(0.5)
    service.start(1, values[1])
    for result in service.finish(60):
        assert abs(result.values - np.median(values, axis=0)).max() <= result.error_bound < 1e-5


class TestAnyFunction:
    values = np.array([[1.0, 7.5], [4.0, 2.25], [2.5, 3.0]])

    def test_each_call_names_its_function_and_bits(self):
        link = IdealRounds(3, "any", 1, 8)
        for name, truth in {**NUMPY, "sum": np.sum, "mean": np.mean, "product": np.prod}.items():
            result = link.round(self.values, function=name)[0]
            assert abs(result.values - truth(self.values, axis=0)).max() <= result.error_bound < 0.1
            assert np.array_equal(link.traffic.take_outcome().result().values, result.values)
        assert link.round(self.values, function="max", bits=3)[0].error_bound == pytest.approx(0.5)

    @pytest.mark.parametrize(
        ("options", "cause"),
        [
            ({}, "each call must name one"),
            ({"function": "maximum"}, "one of .* max, min, median, not 'maximum'"),
            ({"function": "any"}, "not 'any'"),
            ({"function": "product"}, "needs a range"),
            ({"function": "max", "bits": 33}, "from 1 to 32"),
        ],
    )
    def test_a_call_that_cannot_be_is_refused(self, options, cause):
        with pytest.raises(ValueError, match=cause):
            raise IdealRounds(1, "any").round([1.0], **options)[0]

    @pytest.mark.parametrize("other", [{"function": "min"}, {"function": "max", "bits": 8}])
    def test_nodes_that_name_different_ones_are_all_refused_and_stay_in_step(self, other):
        link = IdealRounds(3, "any")
        options = [{"function": "max"}, {"function": "max"}, other]
        calls = {k: link.begin(k, self.values[k], **options[k]) for k in range(3)}
        for error in link.settle(calls):
            assert isinstance(error, ValueError)
            assert "node 0 asks for the max in 16 bits, and node 2 for the m" in str(error)
        assert link.round(self.values, function="median")[0].round == "1"

    def test_the_same_values_under_another_function_are_no_retry(self):
        link = IdealRounds(2, "any")
        call = link.begin(0, 1.0, function="mean", timeout=1)
        link.time = 2
        assert isinstance(link.settle({0: call})[0], TimeoutError)
        assert link.begin(0, 1.0, function="max").name == "1"

    def test_a_latecomer_gets_no_result_of_another_function(self):
        link = IdealRounds(2, "any")
        link.round([1.0, 3.0], function="max", round="a")
        error = link.settle({0: link.begin(0, 1.0, function="min", round="a")})[0]
        assert "it has closed with the max" in str(error)

    def test_a_server_of_one_function_takes_the_bits_of_a_call(self):
        result = IdealRounds(3, "mean", 0, 7.5).round(self.values, bits=4)[0]
        assert result.error_bound == pytest.approx(0.5)  # a whole step, since it rounds at random
