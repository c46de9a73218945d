"""Rounds in which the server or the calls have chosen the bits or the range."""

import numpy as np
import pytest
from gnuradio import sumcomp
from helpers import free_address

from harness.ideal_rounds import IdealRounds


@pytest.mark.parametrize("ends", [(None, None), (-1, 1)])
@pytest.mark.parametrize("private", [False, True])
def test_the_bits_of_a_call_round_without_bias(ends, private):
    """Each small value is a seventh of a step or less, so the nearest level is always 0."""
    values, link = (
        np.tile([0.8, 0.017, -0.009, 0.0], 5000),
        IdealRounds(2, "mean", *ends, private=private),
    )
    first, second = (link.round([values, values], [1, 3], bits=4)[0] for _ in range(2))
    for result in first, second:
        assert np.abs(result.values - values).max() <= result.error_bound < 0.15
        np.testing.assert_allclose(result.values.reshape(-1, 4).mean(0), values[:4], atol=0.003)
        assert not result.values[3::4].any()
    assert abs(np.corrcoef(first.values[1::4], second.values[1::4])[0, 1]) < 0.06


def test_each_node_rounds_by_its_own_draws():
    values = np.tile([0.8, 0.0625], 5000)  # the second is half a step
    result = IdealRounds(2, "sum").round([values, values], bits=4)[0]
    assert np.mean(result.values[1::2] == 0.125) == pytest.approx(0.5, abs=0.03)


def test_the_bits_of_the_server_round_to_the_nearest_level():
    values = np.tile([0.8, 0.017], 50)
    result = IdealRounds(2, "mean", None, None, 4).round([values, values])[0]
    assert result.values.tolist() == [0.75, 0] * 50


def test_a_call_that_names_bits_is_not_added_to_one_that_wants_the_default():
    link = IdealRounds(2, "mean")
    for error in link.settle({0: link.begin(0, 1.5), 1: link.begin(1, 1.5, bits=16)}):
        assert "in the default precision, and node 1 for the mean in 16 bits" in str(error)


class TestValuesThatBecomeZero:
    variances = np.geomspace(1, 1e-8, 500)

    @pytest.mark.parametrize(
        ("job", "options"), [((None, None, 8), {}), ((-2, 2), {}), ((), {"bits": 12})]
    )
    def test_a_small_variance_is_named_and_ordinary_weights_are_not(self, job, options, rng):
        states = [{"weight": rng.normal(0, 0.3, 50_000), "var": k * self.variances} for k in (1, 2)]
        for result in IdealRounds(2, "mean", *job).round(states, **options):
            assert not result.values["var"].all() and not result.values["weight"].all()
            assert result.zeroed == ("values['var']",)

    def test_so_is_an_update_that_vanishes_and_one_of_a_few_numbers(self, rng):
        state = {"update": rng.normal(0, 1e-3, 100), "few": [3.0, -2.0, 1e-3], "steps": np.zeros(9)}
        result = IdealRounds(1, "mean", -4, 4, 8).round([state])[0]
        assert result.zeroed == ("values['few']", "values['update']")

    def test_values_that_cancel_are_not_lost_and_the_default_loses_none(self):
        assert not IdealRounds(2, "mean", -4, 4, 8).round([[3.0, 1.0], [-3.0, 1.0]])[0].zeroed
        result = IdealRounds(2, "mean").round([self.variances, 2 * self.variances])[0]
        assert result.values.all() and not result.zeroed

    def test_a_node_warns_once(self, caplog):
        radio = {"air": free_address(), "control": free_address()}
        with (
            sumcomp.VectorServer(1, "mean", bits=8, **radio),
            sumcomp.VectorNode(0, **radio) as node,
        ):
            for _ in range(2):
                node.allreduce({"var": self.variances}, timeout=60)
        assert caplog.text.count("have made 0 of values in values['var'], which") == 1
