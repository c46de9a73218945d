"""Nodes that send in groups, whose sums are added digitally."""

from unittest import mock

import numpy as np
import pytest
from gnuradio import sumcomp
from gnuradio.sumcomp.link.checks import CheckKeys
from gnuradio.sumcomp.link.protocol import wire
from gnuradio.sumcomp.vectors._blocks import BlockRun, Part, encode_blocks
from gnuradio.sumcomp.vectors._groups import GroupedTransfer
from gnuradio.sumcomp.vectors._rates import MCS_TABLE, RateControl, usable_mcs
from gnuradio.sumcomp.vectors._senders import SenderControl
from gnuradio.sumcomp.vectors._transfer import Transfer
from hypothesis import given, settings
from hypothesis import strategies as st

from harness.emulated_rounds import EmulatedRounds
from harness.ideal_rounds import IdealRounds
from harness.taking_turns import round_beside_turns

KEYS = CheckKeys(None)


def control_after(misalignment, noise=0.003, min_group=1):
    """It has seen one frame of all nodes, which had these errors."""
    nodes = tuple(range(len(misalignment)))
    control = SenderControl(usable_mcs(None, len(nodes)), len(nodes), min_group)
    report = sumcomp.FrameReport(0, 0, 0, [], 1, "", nodes, -10 * np.log10(noise))
    report.misalignment = tuple(misalignment)
    control.measure(report, noise + sum(misalignment) * (1 - 1 / len(nodes)))
    return control


@pytest.mark.parametrize(
    ("error", "noise", "groups"),
    [
        (0.01, 0.003, {1}),
        (0.09, 0.003, {1}),
        (0.4, 0.003, {2, 3}),
        (2.0, 0.003, range(8, 17)),
        (0.5, 0.45, {1}),
    ],
)
def test_groups_are_for_misalignment_and_not_for_noise(error, noise, groups):
    """By the table of docs/results.md, a group needs an error below about 0.25."""
    control = control_after([(error - noise) / 63] * 64, noise)
    assert round(64 / len(control.pick_senders(range(64), range(64)))) in groups


def test_just_the_nodes_that_spoil_the_sum_are_left_out():
    control = control_after([0.5 if k in (3, 11) else 0.001 for k in range(16)])
    assert set(range(16)) - set(control.pick_senders(range(16), range(16))) == {3, 11}
    assert len(control.pick_senders((3, 11), range(16))) == 1


@given(st.lists(st.floats(0, 2), min_size=2, max_size=12), st.data())
def test_neither_the_senders_nor_the_others_are_fewer_than_the_least_group(errors, data):
    nodes, least = range(len(errors)), data.draw(st.integers(1, len(errors)))
    present = data.draw(st.just(set(nodes)) | st.sets(st.sampled_from(nodes)))
    senders = control_after(errors, min_group=least).pick_senders(nodes, present)
    assert set(senders) <= present and (senders or present != set(nodes))
    assert not 0 < len(senders) < least and not 0 < len(nodes) - len(senders) < least


@pytest.mark.parametrize("order", [4, 256])
def test_a_worse_channel_never_looks_cheaper_or_loses_its_code(order):
    """That holds also where no number of tries is expected to pass."""
    choices = []
    for snr_db in range(5, -60, -4):
        rates = RateControl(usable_mcs(sumcomp.qam(order), 2))
        rates.measure(10 ** (-snr_db / 10))
        choices.append(rates.choose(16))
    assert choices == sorted(choices) and np.isfinite(choices[-1].cost)
    assert all(MCS_TABLE[choice.mcs][1] for choice in choices)


@settings(max_examples=25)
@given(st.integers(2, 9), st.integers(1, 9000), st.integers(1, 32), st.integers(0, 2**32 - 1))
def test_each_node_counts_once_however_the_groups_change(nodes, length, bits, seed):
    """Frames are lost, spoilt and read late, and the senders change at random."""
    rng = np.random.default_rng(seed)
    parts = [Part(length, bits), Part(5, 3)]
    words = [rng.integers(1 << part.bits, size=(nodes, part.length)) for part in parts]
    totals = [np.zeros(part.length, np.int64) for part in parts]

    def add(part, start, sums):
        totals[part][start : start + len(sums)] += sums

    def pick_senders(owing, present):
        senders = sorted(rng.choice(owing, rng.integers(1, len(owing) + 1), replace=False).tolist())
        control.rates_for(senders).expect(1e-4)
        return tuple(senders)

    control = SenderControl((MCS_TABLE.index((64, False)),), nodes)
    control.pick_senders = pick_senders
    grouped = GroupedTransfer(parts, KEYS, tuple(range(nodes)), control, add)
    in_flight = []
    progress = [0]
    while not grouped.done:
        transfer = grouped.next_transfer(8000, range(nodes))
        if blocks := transfer and transfer.next_blocks(8000, 9):
            in_flight.append((transfer, blocks))
        if len(in_flight) > 2 or not blocks:
            transfer, blocks = in_flight.pop(0)
            samples = sum(
                encode_blocks(blocks, parts, KEYS, k, lambda part, a, b, k=k: words[part][k, a:b])
                for k in transfer.nodes
            )
            if rng.random() < 0.1:
                transfer.postpone(blocks)
            else:
                transfer.receive(blocks, samples * np.float32(rng.random() > 0.1), 1e-4)
        grouped.collect(waits=True)
        progress.append(grouped.progress)
    assert all(np.array_equal(t, w.sum(axis=0)) for t, w in zip(totals, words, strict=True))
    assert progress == sorted(progress) and progress[-1] == 1


@pytest.mark.parametrize("order", [16, 64, 128, 256, 1024])
@pytest.mark.parametrize("bits", [1, 9, 16, 17])
def test_spare_bits_put_no_bias_on_the_symbols(rng, order, bits):
    """A bias b would make the power of K nodes' sum K + (K b)^2."""
    parts, mcs = [Part(100, bits)], MCS_TABLE.index((order, False))
    blocks, words, sums = [BlockRun(0, 0, 100, mcs)], rng.integers(1 << bits, size=(20, 100)), []
    total = sum(
        encode_blocks(blocks, parts, KEYS, k, lambda *_, own=own: own)
        for k, own in enumerate(words)
    )
    digits = parts[0].format(mcs).codec.word_symbols
    assert np.abs(total[: 100 * digits].reshape(100, digits).mean(axis=0)).max() / 20 < 0.5
    transfer = Transfer(
        parts, KEYS, tuple(range(20)), RateControl((mcs,)), lambda *got: sums.append(got[2])
    )
    transfer.arq.take(100)
    transfer._rates.measure(1e-6)
    transfer.receive(blocks, total, 1e-6)
    assert np.array_equal(sums[0], words.sum(axis=0))


def sizes_of_groups(service):
    """Returns a set that fills with the number of senders of each frame with blocks."""
    sizes, conclude = set(), service.traffic.conclude

    def watched(grant, report, fault):
        segments = conclude(grant, report, fault)
        if report.delivered_symbols:
            sizes.add(len(wire.unpack(wire.pack(grant)).members))
        return segments

    service.traffic.conclude = watched
    return sizes


def test_twelve_nodes_in_a_busy_room_take_turns_in_groups_and_get_an_exact_mean(rng):
    """The ranges are found, so the votes go in groups too."""
    service = EmulatedRounds(
        12, ("mean", None, None, None), preset="lab", doppler_hz=12, scatter_db=-16
    )
    values, sizes = rng.integers(-(10**4), 10**4, size=(12, 4000)) * 12, sizes_of_groups(service)
    service.start_all(values)
    assert all(np.array_equal(each.values, values.mean(axis=0)) for each in service.finish())
    assert min(sizes) <= 6


@pytest.mark.parametrize("clock", ["shared", "free"])
@pytest.mark.parametrize("min_group", [1, 2])
def test_nodes_send_alone_unless_that_is_forbidden_and_the_result_says_so(rng, clock, min_group):
    room = {"preset": "lab", "scatter_db": -8, "doppler_hz": 14}
    service = EmulatedRounds(4, clock=clock, min_group=min_group, **room)
    values, sizes = rng.integers(1 << 16, size=(4, 12_000)), sizes_of_groups(service)
    service.start_all(values)
    results = [*service.finish(), service.traffic.take_outcome().result()]
    assert all(np.array_equal(each.values, values.sum(axis=0)) for each in results)
    assert {each.smallest_group for each in results} == {min(sizes)} == {min_group}


def test_the_result_tells_of_a_lone_sender_in_a_try_that_was_broken_off():
    link = IdealRounds(2, "sum", 0, 9)
    rounds = link.traffic._rounds
    calls = {k: link.begin(k, [k, 5]) for k in range(2)}
    with mock.patch.object(SenderControl, "_size_of_first_group", return_value=1):
        while not (rounds.attempt and rounds.attempt.transfer.progress):
            link.settle(calls, frames=1)
    rounds.break_off()
    assert [(r.values, r.smallest_group) for r in link.settle(calls)] == [([1, 10], 1)] * 2


def test_in_a_calm_room_all_nodes_send_at_once(rng):
    service = EmulatedRounds(4, preset="lab")
    for k in range(4):
        service.start(k, rng.integers(1 << 16, size=12_000))
    assert [each.smallest_group for each in service.finish()] == [4] * 4


@pytest.mark.parametrize(
    "options", [{"min_group": 0}, {"min_group": 4}, {"min_group": 2, "min_nodes": 1, "timeout": 1}]
)
def test_a_least_group_that_no_round_could_have_is_refused(options):
    with pytest.raises(ValueError, match="min_group must be from 1 to the"):
        sumcomp.VectorServer(3, "sum", **options)


@pytest.mark.parametrize("clock", ["shared", "free"])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.long_but_every(3)
def test_a_round_in_the_busy_room_is_never_much_slower_than_taking_turns(clock, seed):
    times = round_beside_turns(clock, 4, {"preset": "busy", "frequency": 2.45e9}, seed)
    assert times.round < 1.5 * times.turns


def test_a_way_back_throws_no_node_out_of_the_sum(rng):
    """Its frames show the nodes far out of line, but it needs no alignment."""
    service = EmulatedRounds(3, clock="free", preset="lab", scatter_db=-7, doppler_hz=8)
    members, conclude, frames = service.link.server.members, service.traffic.conclude, []

    def watched(grant, report, fault):
        if grant.downlink_symbols:
            frames.append((max(report.misalignment), sum(each._bad_frames for each in members)))
        return conclude(grant, report, fault)

    service.traffic.conclude = watched
    for k in range(3):
        service.start(k, rng.integers(1 << 16, size=60_000))
    service.finish()
    errors, strikes = zip(*frames[:8], strict=True)
    assert max(errors) > 0.25 and len(set(strikes)) == 1


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.sampled_from([3000, 20_000, 70_000]), st.integers(1, 12))
def test_runs_of_blocks_arrive_once_whichever_fail_and_however_they_are_cut(seed, room, most):
    """The noise is such that about half of the blocks need a second try, added to the first."""
    rng, mcs = np.random.default_rng(seed), MCS_TABLE.index((16, "ldpc"))
    parts, rates = [Part(30_001, 16), Part(999, 8)], RateControl((mcs,))
    words = [rng.integers(1 << part.bits, size=(2, part.length)) for part in parts]
    totals = [np.zeros(part.length, np.int64) for part in parts]

    def add(part, start, sums):
        totals[part][start : start + len(sums)] += sums

    transfer, error_power = Transfer(parts, KEYS, (0, 1), rates, add), 10**-1.09
    rates.learn = lambda *outcome: None
    rates.measure(error_power / 2)
    while not transfer.done:
        if runs := transfer.next_blocks(rng.integers(room), most):
            samples = sum(
                encode_blocks(runs, parts, KEYS, k, lambda p, a, b, k=k: words[p][k, a:b])
                for k in range(2)
            )
            noise = rng.normal(0, (error_power / 2) ** 0.5, 2 * len(samples)).astype(np.float32)
            transfer.receive(runs, samples + noise.view(np.complex64), error_power)
        if not runs or rng.random() < 0.5:
            transfer.collect(waits=not runs)
    assert all(np.array_equal(t, w.sum(axis=0)) for t, w in zip(totals, words, strict=True))
    assert 0.2 * transfer.settled_blocks < transfer.resent_blocks < transfer.settled_blocks
