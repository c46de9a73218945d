"""Rounds in which the server or the calls have chosen the bits or the range."""

import numpy as np
import pytest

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
