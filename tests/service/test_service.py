"""The rounds of serve and send, on the emulated air."""

import numpy as np
import pytest
from link_bench import CLOCKS

from harness.emulated_rounds import EmulatedRounds

SOME = np.arange(5.0)
FREE_IS_LONG = ["shared", pytest.param("free", marks=pytest.mark.long)]


def words(seed, *shape):
    return np.random.default_rng(seed).integers(1 << 16, size=shape, dtype=np.uint16)


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(s, marks=pytest.mark.long) for s in range(1, 20))]
)
@pytest.mark.parametrize("clock", FREE_IS_LONG)
def test_long_vectors_arrive_bit_exact_at_every_node_in_the_lab(clock, seed):
    service, values = EmulatedRounds(4, clock=clock, seed=seed, preset="lab"), words(seed, 4, 10**5)
    service.start_all(values)
    for result in service.finish():
        assert np.array_equal(result.values, values.sum(axis=0, dtype=np.int64))
        assert result.nodes == (0, 1, 2, 3) and result.clipped == result.error_bound == 0


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(s, marks=pytest.mark.long) for s in range(4, 100))]
)
@pytest.mark.long_but_every(3)
def test_a_node_or_the_server_is_killed_at_a_random_moment(seed):
    """Two rounds, so that a vector could end up in the wrong one."""
    rng, values = np.random.default_rng(seed), words(seed, 2, 2, 6000)
    service = EmulatedRounds(2, clock=CLOCKS[seed % 2], seed=seed, timeout=4, walk_deg=0.3)

    def calls(k):  # a program that starts again goes on after the rounds that it has finished
        return [(values[r, k], {"round": f"r{r}"}) for r in range(len(service.outcomes[k]), 2)]

    for k in range(2):
        service.start(k, *calls(k))
    service.run(rng.uniform(0.1, 0.9 if seed % 2 == 0 else 1.8))
    if seed % 4 < 2:
        service.kill(1)
        service.run(rng.uniform(0, 0.5))
        service.start(1, *calls(1))
    else:
        service.restart_server(after=rng.uniform(0, 0.5))
    service.finish(40)
    for outcomes in service.outcomes.values():
        assert [
            np.array_equal(each.values, values[r].sum(axis=0)) for r, each in enumerate(outcomes)
        ] == [True] * 2


def test_the_others_hear_the_server_while_a_node_of_the_round_is_off_the_air():
    service, values = EmulatedRounds(3), words(0, 3, 100_000)
    service.start_all(values)
    service.run(5, lambda: "summing, 3" in service.traffic.activity())
    service.kill(1)
    service.run(1.5)
    assert service.activities[0].startswith("round 0: waiting for node 1 to come back")


def test_a_node_that_comes_back_with_another_vector_starts_the_round_afresh():
    service, values = EmulatedRounds(2), words(0, 3, 200_000)
    service.start_all(values[:2])
    service.run(5, lambda: "summing, 3" in service.traffic.activity())
    service.kill(1)
    service.start(1, values[2])
    assert all(np.array_equal(r.values, values[::2].sum(axis=0)) for r in service.finish())


@pytest.mark.parametrize(
    ("odd", "cause"),
    [
        (
            np.arange(6.0),
            "shape (6,) where node 0 has values of shape (5,), and 6 values against 5",
        ),
        (
            SOME.reshape(5, 1),
            "this node has values of shape (5, 1) where node 0 has values of shape (5,)",
        ),
        ((SOME, {"round": "b"}), "this node is in round b, and another node in round 0"),
        ((SOME, {"weight": 2.0}), "takes no weight"),
    ],
)
def test_a_vector_that_does_not_fit_is_refused_and_the_others_wait(odd, cause):
    service = EmulatedRounds()
    service.start_all([SOME, SOME, odd])
    service.run(3, lambda: service.outcomes[2])
    assert cause in str(service.outcomes[2][0])
    service.run(0.2)
    assert service.activities[0] == "round 0: waiting for node 2"
    assert service.traffic.activity() == "waiting for node 2"
    service.start(2, SOME)
    assert all(result.values.tolist() == (3 * SOME).tolist() for result in service.finish())


def test_two_nodes_that_differ_are_both_told():
    service = EmulatedRounds(2)
    service.start(0, SOME), service.start(1, SOME[:3])
    assert all(isinstance(outcome, ValueError) for outcome in service.finish())


def test_a_round_closes_over_those_that_came_and_a_straggler_gets_its_result():
    service = EmulatedRounds(job=("mean", 0, 10, None), min_nodes=2, timeout=0.5)
    service.start(0, (np.array([1.0, 2]), {"weight": 3.0}))
    service.start(2, (np.array([5.0, 10]), {"weight": 1.0}))
    service.finish()
    service.start(1, (np.array([9.0, 9]), {"weight": 100.0}))
    for k, result in enumerate(service.finish()):
        assert (
            result.values == pytest.approx([2, 4], abs=result.error_bound)
            and result.error_bound < 1e-4
        )
        assert result.nodes == (0, 2) and result.included == (k != 1)


def test_too_few_nodes_fail_the_round_and_the_server_says_who_was_missing():
    service = EmulatedRounds(min_nodes=2, timeout=0.3)
    service.start(1, SOME)
    assert isinstance(service.finish()[0], TimeoutError)
    assert "waited for nodes 0, 2" in str(service.traffic.take_outcome())


def test_the_timeout_runs_on_while_the_link_tries_longer_leads_for_a_missing_node():
    service = EmulatedRounds(2, timeout=6)
    service.start(0, SOME)
    assert "too few nodes" in str(service.finish(12)[0])


def test_new_processes_may_use_one_count_for_round_after_round():
    service = EmulatedRounds(2)
    for other in 1, 2, 2:
        service.start(0, SOME), service.start(1, other * SOME)
        assert all(r.values.tolist() == ((1 + other) * SOME).tolist() for r in service.finish())
    assert len(list(iter(service.traffic.take_outcome, None))) == 3


def test_a_program_that_starts_again_from_its_first_round_is_not_added_to_a_later_one():
    service = EmulatedRounds(2)
    service.start(0, SOME, SOME, 7 * SOME), service.start(1, SOME, SOME)
    service.run(9, lambda: len(service.outcomes[1]) == 2)
    service.start(1, SOME)
    service.run(3, lambda: len(service.outcomes[1]) == 3)
    missed = service.outcomes[1][2]
    assert "give the name of the round to join" in str(missed) and missed.current_round == "2"
    service.call(1, (SOME, {"round": 2}))
    assert all(r.values.tolist() == (8 * SOME).tolist() for r in service.finish())
    service.call(0, SOME), service.call(1, 2 * SOME)  # both count on from there
    assert all((r.round, r.values[1]) == ("3", 3) for r in service.finish())


def test_a_name_is_used_once():
    service = EmulatedRounds(1)
    service.start(0, *[(n * SOME, {"round": name}) for n, name in enumerate("abba", 1)])
    service.finish()
    *_, second, again, old = service.outcomes[0]
    assert second.included and not again.included and again.values.tolist() == (2 * SOME).tolist()
    assert "round a is over" in str(old)


def test_gaps_are_left_out_and_clipping_is_counted():
    service = EmulatedRounds(job=("mean", 0, 10, None))
    rows = [
        [1, np.nan, np.nan, 99],
        np.ma.masked_equal([2.0, 4, -1, 10], -1),
        [6, 8, np.nan, -np.inf],
    ]
    service.start_all(rows)
    for result in service.finish():
        assert result.values == pytest.approx([3, 6, np.nan, 20 / 3], abs=1e-4, nan_ok=True)
        assert result.clipped == 2


def test_twenty_nodes_are_polled_by_turns_at_4_db():
    service, values = EmulatedRounds(20, snr_db=4), words(0, 20, 50)
    service.start_all(values)
    assert all(np.array_equal(r.values, values.sum(axis=0)) for r in service.finish())


@pytest.mark.parametrize("clock", FREE_IS_LONG)
def test_the_rate_follows_a_fall_of_15_db_and_its_end(clock):
    service, values = EmulatedRounds(3, clock=clock, snr_db=28, walk_deg=0.2), words(0, 3, 200_000)
    service.start_all(values)
    formats = []
    for snr_db, percent in (28, "summing, 2"), (13, "summing, 5"), (28, "summing, 9"):
        service.air.set_snr_db(snr_db)
        service.run(0.3)
        service.run(9, lambda p=percent: p in service.traffic.activity())
        formats.append(service.traffic.activity().split(", ")[2].split()[0])
    assert formats == ["qam256", "qam16", "qam256"]
    assert all(np.array_equal(r.values, values.sum(axis=0)) for r in service.finish())


def test_while_the_link_holds_its_sums_the_nodes_are_still_polled():
    service = EmulatedRounds()
    server = service.link.server
    server.hold.begin()
    service.start_all([SOME] * 3)
    service.run(1)
    assert all("0%" in service.activities[k] for k in range(3)), service.activities
    server.hold.end(0)
    assert all(result.values.tolist() == (3 * SOME).tolist() for result in service.finish())
