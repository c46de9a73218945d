"""A long round goes on after a node has been away, and says how much time is left."""

import re
from math import ceil

import numpy as np
import pytest
from gnuradio.sumcomp.service.time_left import TimeLeft

from harness.emulated_rounds import EmulatedRounds

LONG = pytest.mark.long


def started(length, clock="shared", nodes=2, job=("sum", 0, 65_535, None), **options):
    rounds = EmulatedRounds(nodes, job, clock=clock, preset="lab", **options)
    values = np.random.default_rng(0).integers(1 << 16, size=(nodes, length))
    rounds.warm_up()
    for k, own in enumerate(values):
        rounds.call(k, own)
    return rounds, values


def run_to(rounds, stage):
    rounds.run(20, lambda: stage in rounds.traffic.activity())
    assert stage in rounds.traffic.activity()


@pytest.mark.parametrize(
    "options",
    [
        {"length": 700_000},
        pytest.param({"length": 10**6, "nodes": 4, "min_group": 4}, marks=LONG),
        pytest.param({"length": 10**6, "nodes": 4, "timeout": 5}, marks=LONG),
        pytest.param({"length": 10**6, "nodes": 4, "clock": "free"}, marks=LONG),
        pytest.param(
            {"length": 10**6, "clock": "free", "job": ("mean", None, None, 16)}, marks=LONG
        ),
    ],
    ids=str,
)
def test_five_seconds_away_cost_no_more_than_those_and_a_tenth_of_the_round(options):
    def duration(away_at=None):
        rounds, values = started(**options)
        start = rounds.now()
        if away_at:
            rounds.run(away_at)
            rounds.pause(1, 5)
        truth, step = (values.mean(axis=0), 1) if "job" in options else (values.sum(axis=0), 0)
        assert all(np.abs(each.values - truth).max() <= step for each in rounds.finish())
        return rounds.now() - start

    usual = duration()
    assert duration(away_at=0.8 * usual) <= 1.1 * usual + 5


def test_all_say_for_whom_they_wait_and_an_absence_is_no_stall(monkeypatch):
    monkeypatch.setattr("gnuradio.sumcomp.service.server.traffic._STALL", 2.5)
    rounds, values = started(40_000, min_group=2)
    run_to(rounds, "summing, 4")
    first_try = rounds.traffic._rounds.attempt
    rounds.pause(1, 3.5)
    for line in rounds.traffic.activity(), rounds.activities[0]:
        assert re.fullmatch(r"round 1: waiting for node 1 to come back, \d\d%", line)
    assert rounds.traffic._rounds.attempt is first_try
    assert all(np.array_equal(each.values, values.sum(axis=0)) for each in rounds.finish())


def test_the_others_go_on_alone_once_the_timeout_has_passed():
    rounds, values = started(40_000, nodes=3, min_nodes=2, timeout=1.5)
    run_to(rounds, "summing, 4")
    rounds.kill(2)
    gone_at = rounds.now()
    run_to(rounds, "sending the result")
    assert 2 + 1.5 < rounds.now() - gone_at < 2 + 1.5 + 0.6
    assert all(np.array_equal(each.values, values[:2].sum(axis=0)) for each in rounds.finish()[:2])


def test_server_and_node_foretell_the_time_that_is_left():
    rounds, _ = started(700_000)
    run_to(rounds, "summing, 50")
    lines, half_way = [rounds.traffic.activity(), rounds.activities[0]], rounds.now()
    run_to(rounds, "sending the result")
    truth = rounds.now() - half_way
    for line in lines:  # a forecast is right to within a tenth, and is then rounded up
        assert ceil(0.9 * truth) <= int(re.search(r"%, (\d+) s left", line)[1]) <= ceil(1.1 * truth)


def test_the_time_left_follows_the_pace_and_stands_still_with_the_progress():
    left = TimeLeft()
    lines = [left.describe("a", n / 1000, 50 + n) for n in range(500)]
    assert lines[0] == "0%" and lines[100] == "10%, 15 min left"
    assert left.describe("a", 0.499, 9000) == lines[-1]
    faster = [left.describe("a", 0.5 + n / 100, 9000 + n) for n in range(30)]
    assert faster[-1] in ("79%, 21 s left", "79%, 22 s left")
    assert left.describe("b", 0.1, 9100) == "10%"


def test_a_pause_does_not_count_towards_the_time_that_is_left():
    left = TimeLeft()
    lines = [left.describe("a", n / 100, n / 10 + 8 * (n > 20)) for n in range(51)]
    assert lines[21] == "21%" and lines[50] in ("50%, 5 s left", "50%, 6 s left")
