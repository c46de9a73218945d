"""Rounds cannot be mixed up: which step a call is, and who gets which result."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio import sumcomp
from gnuradio.sumcomp.service.coding import privacy
from gnuradio.sumcomp.service.messages import notice
from gnuradio.sumcomp.service.messages.notice import Verdict
from gnuradio.sumcomp.service.node import program
from gnuradio.sumcomp.service.node.call_queue import CallQueue
from gnuradio.sumcomp.service.server import finished_round
from round_simulation import Violation, simulate

from harness.emulated_rounds import EmulatedRounds
from harness.ideal_rounds import IdealRounds

BATCH = 50


@pytest.mark.parametrize(
    "first",
    [
        0,
        *(pytest.param(n, marks=pytest.mark.long) for n in range(BATCH, 10_000, BATCH)),
    ],
)
def test_the_simulation(first):
    outcomes = [
        type(outcome)
        for seed in range(first, first + BATCH)
        for host in simulate(seed).hosts
        for outcome in host.outcomes
    ]
    for kind in sumcomp.RoundResult, sumcomp.RoundMissedError, TimeoutError, KeyboardInterrupt:
        assert outcomes.count(kind) > BATCH  # so it was no calm


@pytest.mark.parametrize(
    "first", [0, *(pytest.param(n, marks=pytest.mark.long) for n in range(BATCH, 2000, BATCH))]
)
def test_the_simulation_with_nodes_that_outlive_their_programs(first):
    worlds = [simulate(seed, nodes_stay=True) for seed in range(first, first + BATCH)]
    assert sum("is killed" in line for world in worlds for line in world.history) > BATCH / 2


@pytest.mark.parametrize("mode", ["keys", "private"])
@pytest.mark.parametrize(
    "first", [0, *(pytest.param(n, marks=pytest.mark.long) for n in range(25, 2000, 25))]
)
def test_the_simulation_with_keys(first, mode):
    worlds = [simulate(seed, seed % 4 == 0, mode) for seed in range(first, first + 25)]
    assert sum("is killed" in line for world in worlds for line in world.history) > 8
    assert all(bool(world.checker.masked_words) == (mode == "private") for world in worlds)


@pytest.mark.parametrize("mode", ["plain", "private"])
@pytest.mark.parametrize(
    "first", [0, *(pytest.param(n, marks=pytest.mark.long) for n in range(20, 500, 20))]
)
def test_the_simulation_with_values_that_are_refined(first, mode):
    worlds = [
        simulate(seed, seed % 4 == 0, mode, refines=True) for seed in range(first, first + 20)
    ]
    outcomes = [type(each) for world in worlds for host in world.hosts for each in host.outcomes]
    assert min(outcomes.count(sumcomp.RoundResult), outcomes.count(TimeoutError)) > 20


def test_the_simulation_finds_a_nonce_that_is_used_again(monkeypatch):
    monkeypatch.setattr(privacy, "_stream", lambda secret, *context: secret.derive(context[-1]))
    with pytest.raises(Violation, match="one nonce has masked two different vectors"):
        simulate(0, mode="private")


def count_only_successes(self, call):
    return self.has_failed and not self.told_round


def know_a_round_by_its_name_and_values(self, node, peer, is_contested, now):
    own = self._offers.get(node)
    return Verdict.RECEIVING if own and own.digests == peer.offer.digests else None


@pytest.mark.parametrize(
    ("owner", "name", "fault"),
    [
        (program.Step, "is_retried_by", count_only_successes),
        (finished_round.FinishedRound, "verdict_on", know_a_round_by_its_name_and_values),
        (program.Program, "note_result_unused", lambda *_: None),
        (CallQueue, "_take_missing_step", lambda *_: None),
    ],
    ids=[
        "a timeout takes no step",
        "a stale result",
        "a late interrupt is a success",
        "an early interrupt takes no step",
    ],
)
def test_the_simulation_finds_a_fault_that_is_put_in(monkeypatch, owner, name, fault):
    monkeypatch.setattr(owner, name, fault)
    with pytest.raises(Violation, match=r"seed \d+: .* got RoundResult"):
        for seed in range(300):
            try:
                simulate(seed)
            except Violation as found:  # the fault may first show as a needless refusal
                if "got RoundResult" in str(found).partition("\n")[0]:
                    raise


@pytest.mark.parametrize("names", [[None] * 4, range(4), ["warm", "up", "then", "go"]])
@pytest.mark.long_but_every(3)
def test_one_timeout_costs_one_round(names):
    service = EmulatedRounds(2, ("sum", 0, 1000, None))
    service.start(0, *[(100 * n, {"round": names[n], "timeout": 4 if n else 1}) for n in range(4)])
    service.run(2)
    service.start(1, *[(n, {"round": names[n], "timeout": 4}) for n in range(4)])
    service.finish(1.5)  # so nobody has waited for a timeout
    for failed, *results in service.outcomes.values():
        assert isinstance(failed, TimeoutError) and [r.values for r in results] == [101, 202, 303]


def test_a_call_with_the_values_of_a_failed_one_is_its_retry():
    service = EmulatedRounds(2)
    service.start(0, (5, {"timeout": 0.5}), (5, {"timeout": 0.5}), 5, 6)
    service.run(1.2)
    service.start(1, 10, 20)
    service.finish()
    assert [(r.round, r.values) for r in service.outcomes[0][2:]] == [("0", 15), ("1", 26)]


@pytest.mark.parametrize(
    ("values", "options"), [("text", {}), (1, {"weight": -1}), (1, {"timeout": "soon"})]
)
def test_a_call_that_is_refused_at_once_is_a_step_too(values, options):
    link = IdealRounds(2, "sum")
    with pytest.raises(ValueError):
        link.begin(0, values, **options)
    calls = {0: link.begin(0, 100), 1: link.begin(1, 1)}
    waiting, missed = link.settle(calls, frames=10)
    assert waiting is None and missed.current_round == "1"
    assert [r.values for r in link.settle({0: calls[0], 1: link.begin(1, 2)})] == [102, 102]


def test_a_retry_of_a_missed_round_is_never_added_to_the_next():
    link = IdealRounds(2, "sum")
    link.queues[0].cancel(link.begin(0, 0), TimeoutError(), link.queues[0]._own_program)
    ahead = link.begin(0, 100)
    for _ in range(3):
        waiting, missed = link.settle({0: ahead, 1: link.begin(1, 0)}, frames=10)
        assert waiting is None and missed.current_round == "1"
    assert [r.values for r in link.settle({0: ahead, 1: link.begin(1, 1)})] == [101, 101]


def test_equal_values_with_another_weight_are_no_retry():
    link = IdealRounds(2, "mean")
    link.round([0.0, 0.0], [0, 0])
    assert [(r.round, r.values) for r in link.round([0.0, 2.0], [5, 5])] == [("1", 1)] * 2


def test_words_of_an_earlier_round_do_not_add_up_with_those_of_this_one():
    link, earlier = IdealRounds(2, "sum", 0, 99), []
    payload = link.queues[0].payload

    def repeating_its_first_blocks(grant):
        own = payload(grant)
        if notice.Notice.unpack(grant.assignment.attachment).blocks:
            earlier.append(own)
            return earlier[0] if len(earlier) == 2 else own
        return own

    link.queues[0].payload = repeating_its_first_blocks
    assert [link.round([n, 1])[0].values for n in (10, 20)] == [11, 21] and len(earlier) == 3


def test_a_node_that_moves_on_in_mid_round_fails_the_others_at_once():
    service = EmulatedRounds(2)
    service.start(0, (np.ones(300_000), {"timeout": 0.6}), 7)
    service.start(1, np.ones(300_000), 8)
    service.finish(1)
    assert "sending" in str(service.outcomes[0][0])
    assert isinstance(service.outcomes[1][0], sumcomp.RoundMissedError)
    assert service.outcomes[0][1].values == service.outcomes[1][1].values == 15


def test_calls_from_several_threads_take_turns_and_time_out_while_they_wait():
    link = IdealRounds(1, "sum")
    first, second, third = (link.begin(0, n, timeout=t) for n, t in [(1, 9), (2, 1), (3, 9)])
    link.step()
    link.time = 1.01
    link.step()
    with pytest.raises(TimeoutError, match="an earlier call of this node"):
        link.queues[0].poll(second)
    results = link.settle({0: first}) + link.settle({0: third})
    assert [(r.round, r.values) for r in results] == [("0", 1), ("2", 3)]


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.long_but_every(2)
def test_a_node_that_is_two_rounds_late_learns_the_current_round_and_takes_part_again(named):
    def calls(value, rounds):
        return [(value, {"round": n if named else None}) for n in rounds]

    service = EmulatedRounds(3, min_nodes=2, timeout=0.5)
    service.start(0, *calls(1, range(3))), service.start(1, *calls(10, range(3)))
    service.finish()
    service.start(2, *calls(100, [0]))
    assert service.finish()[2].current_round == "2"
    service.call(2, (100, {"round": 2}))
    late = service.finish()[2]
    assert (late.values, late.included) == (11, False)
    for k in range(3):
        service.call(k, *calls(10**k, [3]))
    assert {(r.round, r.values, r.included) for r in service.finish()} == {("3", 111, True)}


@pytest.mark.parametrize("name", [None, "daily"])
def test_an_equal_reading_gets_no_stale_result_as_its_own(name):
    link = IdealRounds(2, "sum")
    assert link.round([5, 10], round=name)[0].values == 15
    link.start(0), link.start(1)
    result = link.round([5, 20], round=name)[0]
    assert (result.values, result.included) == ((15, False) if name else (25, True))


def test_a_counted_call_is_not_the_named_round_of_its_number():
    link = IdealRounds(2, "sum")
    link.round([5, 10], round=1)
    assert [(r.round, r.values) for r in link.round([5, 20])] == [("1", 25)] * 2


@pytest.mark.parametrize("name", [None, "daily"])
@pytest.mark.long_but_every(2)
def test_a_node_that_is_killed_before_it_has_the_result_can_fetch_it(name):
    """Without a name, its new process cannot show that its vector is the old one."""
    service, call = EmulatedRounds(2), (np.ones(200_000), {"round": name})
    service.start(0, call), service.start(1, call)
    service.run(9, lambda: "sending the result" in service.traffic.activity())
    service.kill(1)
    service.run(0.5)
    service.start(1, call)
    results = service.finish(2)
    assert all((r.values == 2).all() for r in results)
    assert [r.included for r in results] == [True, name is not None]


def test_a_round_does_not_wait_out_its_timeout_for_a_node_that_has_moved_on():
    service = EmulatedRounds(3, min_nodes=2, timeout=20)
    service.start(0, 1), service.start(1, 10), service.start(2, (100, {"round": 1}))
    service.run(2, lambda: service.outcomes[0])
    assert service.outcomes[0][0].values == 11


def test_a_host_of_another_version_is_named(monkeypatch):
    service = EmulatedRounds(2)
    service.start(0, 1), service.start(1, 1)
    payload = service.queues[1].payload

    def as_version_1(grant):
        with monkeypatch.context() as patch:
            patch.setattr(notice, "VERSION", 1)
            return payload(grant)

    service.queues[1].payload = as_version_1
    service.run(1.5)
    assert "runs version 8 of serve's protocol, and this node version 1" in str(service.outcomes[1])
    assert "another version of gr-sumcomp seems to run on node 1" in service.traffic.activity()


@pytest.mark.parametrize("clock", ["shared", "free"])
@pytest.mark.long_but_every(2)
def test_two_radios_with_one_index_are_told_so(clock):
    service = EmulatedRounds(3, clock=clock, spread_db=0)
    service.start(0, (1, {"timeout": 3})), service.start(1, (2, {"timeout": 3}), index=0)
    assert all("two radios answer as node 0" in str(error) for error in service.finish())


def test_a_server_says_when_it_waits_for_its_results_to_be_taken(caplog):
    link = IdealRounds(1, "sum", 0, 99)
    assert [link.round([n])[0].values for n in range(64)] == list(range(64))
    calls = {0: link.begin(0, 64)}
    assert link.settle(calls, frames=20) == [None] and "keep_results=False" in caplog.text
    link.traffic.take_outcome()
    assert link.settle(calls)[0].values == 64


def test_a_link_on_which_no_block_passes_fails_the_round():
    link = IdealRounds(2, "sum", 0, 9)
    calls = {k: link.begin(k, 1) for k in range(2)}
    conclude = link.traffic.conclude

    def spoil_blocks(grant, report, fault):
        if notice.Notice.unpack(grant.assignment.attachment).blocks:
            report.payload[:], report.time = 0, 21.0
        conclude(grant, report, fault)

    link.traffic.conclude = spoil_blocks
    for error in [*link.settle(calls), link.traffic.take_outcome()]:
        assert isinstance(error, ConnectionError) and "no block has passed" in str(error)


@pytest.mark.parametrize("clock", ["shared", "free"])
@pytest.mark.long_but_every(2)
def test_air_time_leaves_out_the_wait_for_other_nodes(clock):
    service, vector = EmulatedRounds(2, clock=clock), np.arange(20_000)
    service.start(0, vector), service.start(1)
    service.run(3)
    called_at = service.now()
    service.call(1, vector)
    results = service.finish()
    took = service.now() - called_at
    assert [0.6 * took < result.air_time < took for result in results] == [True, True], took


def test_a_call_is_not_refused_for_a_server_that_has_gone():
    link = IdealRounds(1, "sum")
    link.step()
    assert not link.queues[0].agrees(replace(link.grant([], 0), fingerprint=0))  # `sumcomp link`
    link.time, link.traffic = 1.0, IdealRounds(1, "mean").traffic
    call = link.begin(0, 5, weight=2)  # which a sum refuses
    assert link.queues[0].poll(call) is None
    assert link.settle({0: call})[0].values == 5
