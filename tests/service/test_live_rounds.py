"""Rounds over the nodes' newest readings, on the emulated air and in virtual time."""

import numpy as np
import pytest
from gnuradio.sumcomp.service.node.feed import Feed

from harness.ideal_rounds import IdealRounds
from harness.sensing import NODES, Sensors

NUMPY = {"mean": np.mean, "max": np.max}


def check_results(sensors, nodes=(0, 1, 2, 3)):
    """Each result is the function of the readings that it names, and no reading is used twice."""
    for node in nodes:
        used = []
        for _, outcome, named in sensors.results(node):
            result = outcome.result
            truth = NUMPY[outcome.function]([reading.values for reading in named], axis=0)
            assert abs(result.values - truth).max() <= result.error_bound < 1e-3
            used += [
                (outcome.function, *each)
                for each in zip(result.nodes, outcome.readings, strict=True)
            ]
            assert result.included == (node in result.nodes)
        assert len(used) == len(set(used)) > 0


def causes(sensors, node):
    outcomes = (outcome.result for _, outcome in sensors.service.outcomes[node])
    return [str(each) for each in outcomes if isinstance(each, Exception)]


@pytest.mark.parametrize("clock", ["shared", "free"])
@pytest.mark.parametrize(
    "count", [60, pytest.param(1000, marks=[pytest.mark.long, pytest.mark.timeout(900)])]
)
def test_ten_readings_a_second_arrive_within_150_ms(clock, count):
    sensors = Sensors(clock)
    while min(len(sensors.service.outcomes[k]) for k in range(NODES)) < count:
        sensors.run(5)
    check_results(sensors)
    assert not any(causes(sensors, node) for node in range(NODES))
    assert np.percentile(sensors.delays(), 95) <= 0.150
    named = [named for *_, named in sensors.results(0)]
    assert sum(len(each) < NODES for each in named) > count / 10
    assert sum(map(len, named)) > 0.9 * NODES * count


def test_each_function_is_of_the_same_readings_and_the_range_may_be_found():
    sensors = Sensors("shared", 20, functions=["max", "mean"], job=("any", None, None, 20))
    sensors.run(20)
    check_results(sensors)
    outcomes = [outcome for _, outcome, _ in sensors.results(2)]
    assert len(outcomes) >= 6
    for mean, maximum in zip(outcomes[::2], outcomes[1::2], strict=False):
        assert (mean.function, maximum.function) == ("mean", "max")
        assert mean.readings == maximum.readings


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.long) for n in range(1, 9))]
)
@pytest.mark.parametrize("clock", ["shared", "free"])
def test_no_result_is_wrong_while_hosts_come_and_go_in_a_bad_room(clock, seed, keys):
    room = {"preset": "busy", "frequency": 2.45e9, "snr_db": 15}
    sensors = Sensors(clock, 50, seed, keys=keys if seed % 2 else None, **room)
    service, rng = sensors.service, np.random.default_rng(seed)
    service.link.feedback = lambda radio: None if rng.random() < 0.05 else 0.010
    sensors.run(10)
    service.run(rng.uniform(0, 0.1))
    service.restart_server(after=0.05)
    sensors.run(15)
    sensors.feeds.pop(3)
    service.kill(3)
    before = len(sensors.results(0))
    sensors.run(40)
    check_results(sensors, range(3))
    assert len(sensors.results(0)) > before + 3 and 3 not in sensors.at_server[-1].nodes


def test_a_node_that_goes_within_a_round_fails_that_round_alone():
    sensors = Sensors("shared", 5000)
    sensors.SKIPPED = 0
    sensors.read()
    sensors.service.run(1, until=lambda: "summing" in sensors.service.traffic.activity())
    sensors.feeds.pop(3)
    sensors.service.kill(3)
    sensors.run(50)
    assert causes(sensors, 0) == ["the round has failed: one of its nodes has gone off the air"]
    assert isinstance(sensors.at_server[0], OSError) and sensors.at_server[1].nodes == (0, 1, 2)
    check_results(sensors, range(3))


@pytest.mark.parametrize("clock", ["shared", "free"])
def test_each_refusal_reaches_its_nodes_and_the_next_round_goes_well(clock):
    sensors = Sensors(clock, min_nodes=3)
    for readings in [[1.0], [2.0]], [[1.0], [2.0], [3.0, 3.0], [4.0]], [[1.0], [2.0], [6.0]]:
        for k, values in enumerate(readings):
            sensors.feeds[k].put(np.array(values), 1.0, None)
        sensors.service.run(2.5)
    too_few, unequal = causes(sensors, 1)
    assert "nodes 2, 3 had no reading by the deadline" in too_few
    assert "node 0 has 1 values, and node 2 has 2" in unequal
    assert sensors.service.outcomes[3][-1][1].result.values == pytest.approx(3, abs=1e-3)
    assert all(feed.is_settled for feed in sensors.feeds.values())


def test_a_long_round_is_followed_by_the_newest_of_very_many_readings():
    sensors = Sensors("shared", functions=["median"])
    start, given_at = sensors.service.now(), {}
    for count in range(100):
        for feed in sensors.feeds.values():
            feed.put(np.zeros(2000), 1.0, None, skipped=1 << 32)
        given_at[(count + 1) * ((1 << 32) + 1) - 1] = sensors.service.now()
        sensors.service.run(0.01)
    (first_at, _), (_, second), *_ = sensors.service.outcomes[0]
    assert first_at - start > 0.3 and given_at[second.reading] > first_at - 0.05


def test_a_node_that_starts_again_reports_no_skipped_reading_and_gives_up_on_a_lost_server():
    link = IdealRounds(1, "mean", 0, 9, timeout=0.02, live=True)
    feed, outcomes = Feed([], None, None), []
    for _ in range(2):
        link.start(0)
        feed.attach(link.queues[0])
        feed.put(np.ones(1), 1.0, None, skipped=50 * len(outcomes))
        for _ in range(30):
            outcomes += feed.poll()
            link.step()
    assert [each.result.values for each in outcomes] == [1, 1]
    feed.put(np.ones(1), 1.0, None)
    link.time += 61
    assert "no server has been heard" in str(next(feed.poll()).result)


def test_a_call_is_refused_by_a_live_server():
    error = IdealRounds(1, "mean", timeout=0.02, live=True).round([1.0])[0]
    assert "only an All-Reduce Node" in str(error)
