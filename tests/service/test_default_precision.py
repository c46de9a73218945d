"""Without bits or a range, each value is within 2^-8 of the largest one at its position."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harness.emulated_rounds import EmulatedRounds
from harness.ideal_rounds import IdealRounds


def hard_values(rng, nodes, length, decades=30):
    """Each position has a size of its own. At some the nodes cancel, and at some they have zeros,
    or sizes that differ too."""
    sizes = 10 ** rng.uniform(-decades / 2, decades / 2, length)
    values = rng.normal(size=(nodes, length)) * sizes
    kinds = rng.integers(0, 8, length)
    values[:, kinds == 0] -= values[:, kinds == 0].mean(0)
    values[:, kinds == 1] = 0
    values[:, kinds == 2] *= rng.random((nodes, 1)) < 0.5
    values[:, kinds == 3] *= 10 ** rng.uniform(-10, 0, (nodes, np.sum(kinds == 3)))
    return values


def check(result, values, weights, function):
    counted = np.ma.fix_invalid(values[np.array(weights) > 0], fill_value=0)
    weights = [weight for weight in weights if weight]
    truth = counted.sum(0) if function == "sum" else np.ma.average(counted, 0, weights)
    allowed = 2.0**-8 * abs(counted).max(0) * (len(weights) if function == "sum" else 1)
    got = np.concatenate(
        [np.ravel(each) for each in result] if isinstance(result, list) else [result]
    )
    assert np.array_equal(np.isnan(got), np.ma.getmaskarray(truth))
    assert (abs(got - truth) <= allowed).filled(True).all()


@settings(max_examples=60)
@given(
    seed=st.integers(0, 2**32),
    nodes=st.integers(1, 6),
    sizes=st.lists(st.sampled_from([1, 8, 9, 100, 1500]), min_size=1, max_size=3),
    function=st.sampled_from(["mean", "mean", "sum"]),
    weights=st.lists(st.sampled_from([1, 1, 0, 37, 0.1, 1e-9, 1e6]), min_size=6, max_size=6),
    gaps=st.sampled_from([0, 0.3]),
    private=st.booleans(),
)
def test_it_holds_over_thirty_decades(seed, nodes, sizes, function, weights, gaps, private):
    rng = np.random.default_rng(seed)
    weights = [weights[0] or 1, *weights[1:nodes]]
    weights = weights if function == "mean" else [float(bool(each)) for each in weights]
    values = hard_values(rng, nodes, sum(sizes))
    values[rng.random(values.shape) < gaps] = np.nan
    link = IdealRounds(nodes, function, private=private)
    results = link.round([np.split(own, np.cumsum(sizes)[:-1]) for own in values], weights)
    for result in results:
        check(result.values, values, weights, function)
        assert all(map(np.array_equal, result.values, results[0].values, [True] * len(sizes)))
    if not private:
        check(link.traffic.take_outcome().result().values, values, weights, function)


@pytest.mark.parametrize("private", [False, True])
@pytest.mark.parametrize(("length", "decades"), [(3000, 590), (150_000, 30)])
def test_it_holds_for_all_of_float64_and_for_long_vectors(length, decades, private, rng):
    values = hard_values(rng, 3, length, decades)
    for result in IdealRounds(3, "mean", private=private).round(values, [1, 2, 4]):
        check(result.values, values, [1, 2, 4], "mean")


def test_it_holds_for_values_at_the_edges_of_the_rungs():
    """The large value makes the step 1. Each other is worst for its rung, or nearly on the next."""
    steps = np.outer(2.0 ** (-7 * np.arange(4)), [127.4, 127.5, 128.49, 128.5, 129, 129.5, 130.5])
    own = np.append(steps, 30_000)
    values = np.array([own, own * (1 + 1e-12)])
    check(IdealRounds(2, "mean").round(values)[0].values, values, [1, 1], "mean")


def test_masked_strided_and_infinite_values_are_refined_too(rng):
    values = hard_values(rng, 2, 600)
    values[0, ::7] = np.inf
    tables = [own.reshape(20, 30).copy(order="F") for own in values]
    tables[1] = np.ma.masked_array(tables[1], rng.random((20, 30)) < 0.2)
    values[1] = tables[1].filled(np.nan).ravel()
    check(IdealRounds(2, "mean").round(tables)[0].values.ravel(), values, [1, 1], "mean")


@pytest.mark.parametrize("private", [False, True])
def test_a_latecomer_gets_the_refined_result(private, rng):
    values = hard_values(rng, 3, 500)
    link = IdealRounds(3, "mean", min_nodes=2, timeout=1, private=private)
    calls = {k: link.begin(k, values[k]) for k in range(2)}
    link.settle(calls, frames=10)
    link.time += 2
    first, _ = link.settle(calls)
    [late] = link.settle({2: link.begin(2, values[2])})
    check(late.values, values[:2], [1, 1], "mean")
    assert np.array_equal(late.values, first.values) and not late.included


@pytest.mark.parametrize("private", [False, True])
@pytest.mark.parametrize("killed", ["node", "server"])
def test_a_host_may_be_killed_in_any_frame(killed, private, rng):
    values = hard_values(rng, 2, 200)
    for frame in range(1, 100):
        link = IdealRounds(2, "mean", private=private)
        calls = {k: link.begin(k, values[k], round="a") for k in range(2)}
        if any(link.settle(calls, frames=frame)):
            break
        if killed == "server":
            link.start_server()
        else:
            link.start(1)
            calls[1] = link.begin(1, values[1], round="a")
        for result in link.settle(calls):
            check(result.values, values, [1, 1], "mean")
    assert 8 < frame < 99


@pytest.mark.parametrize("private", [False, True])
def test_a_node_whose_program_is_stuck_is_named(private, rng):
    values, link = hard_values(rng, 2, 200), IdealRounds(2, "mean", private=private)
    calls = {k: link.begin(k, values[k]) for k in range(2)}
    link.settle(calls, frames=2)
    while (outcome := link.settle({0: calls[0]}, frames=1)[0]) is None and link.time < 60:
        link.time += 0.5
    assert isinstance(outcome, ConnectionError) and "program of node 1 has not read" in str(outcome)


@pytest.mark.parametrize("clock", ["shared", "free"])
def test_it_holds_for_live_readings(clock, rng):
    values = hard_values(rng, 2, 100)
    service = EmulatedRounds(
        3, ("mean", None, None, None), clock, live=True, min_nodes=2, timeout=0.05
    )
    feeds = [service.start_fed(k) for k in range(3)]
    service.run(1.5)
    for feed, own in zip(feeds, values, strict=False):
        feed.put(own, 1.0, None)
    service.run(3, until=lambda: all(service.outcomes.values()))
    for [(_, outcome)] in service.outcomes.values():
        check(outcome.result.values, values, [1, 1], "mean")
