"""Nodes that send in groups, whose sums are added digitally."""

import numpy as np
import pytest
from gnuradio import sumcomp
from gnuradio.sumcomp.link.checks import CheckKeys
from gnuradio.sumcomp.link.protocol import wire
from gnuradio.sumcomp.vectors._groups import GroupedTransfer, SenderControl
from gnuradio.sumcomp.vectors._rates import MCS_TABLE, RateControl, usable_mcs
from gnuradio.sumcomp.vectors._transfer import Block, Part, Transfer, encode_blocks
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks._service import Service

KEYS = CheckKeys(None)


@pytest.mark.parametrize(
    ("error", "noise", "groups"),
    [
        (0.01, 0.003, 1),
        (0.09, 0.003, 1),
        (0.4, 0.003, 2),
        (2.0, 0.003, 8),
        (0.5, 0.45, 1),
    ],
)
def test_groups_are_for_misalignment_and_not_for_noise(error, noise, groups):
    """By the table of docs/results.md, a group needs an error below about 0.25."""
    control = SenderControl(usable_mcs(None, 64))
    control.measure(error, noise, 64)
    assert control.num_groups(64, 16) == groups


@pytest.mark.parametrize("nodes", range(1, 12))
def test_no_node_sends_alone(nodes):
    control = SenderControl(usable_mcs(None, nodes))
    control.measure(5.0, 0.003, nodes)
    assert nodes // control.num_groups(nodes, 16) >= min(nodes, 2)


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
    """Frames are lost, spoilt and read late, and the number of groups changes at random."""
    rng = np.random.default_rng(seed)
    parts = [Part(length, bits), Part(5, 3)]
    words = [rng.integers(1 << part.bits, size=(nodes, part.length)) for part in parts]
    totals = [np.zeros(part.length, np.int64) for part in parts]

    def add(part, start, sums):
        totals[part][start : start + len(sums)] += sums

    control = SenderControl((MCS_TABLE.index((64, False)),))
    control.measure(1e-4, 1e-4, nodes)
    control.num_groups = lambda *_: rng.integers(1, nodes + 1)
    grouped, in_flight, progress = (
        GroupedTransfer(parts, KEYS, tuple(range(nodes)), control, add),
        [],
        [0],
    )
    while not grouped.done:
        transfer = grouped.next_transfer()
        if blocks := transfer.next_blocks(8000, 9):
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
                transfer.conclude(blocks, samples * np.float32(rng.random() > 0.1), 1e-4)
        progress.append(grouped.progress)
    assert all(np.array_equal(t, w.sum(axis=0)) for t, w in zip(totals, words, strict=True))
    assert progress == sorted(progress) and progress[-1] == 1


@pytest.mark.parametrize("order", [16, 64, 128, 256, 1024])
@pytest.mark.parametrize("bits", [1, 9, 16, 17])
def test_spare_bits_put_no_bias_on_the_symbols(rng, order, bits):
    """A bias b would make the power of K nodes' sum K + (K b)^2."""
    parts, mcs = [Part(100, bits)], MCS_TABLE.index((order, False))
    blocks, words, sums = [Block(0, 0, 100, mcs)], rng.integers(1 << bits, size=(20, 100)), []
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
    transfer.conclude(blocks, total, 1e-6)
    assert np.array_equal(sums[0], words.sum(axis=0))


def test_twelve_nodes_in_a_busy_room_take_turns_in_groups_and_get_an_exact_mean(rng):
    """The ranges are found, so the votes go in groups too."""
    service = Service(12, ("mean", None, None, None), preset="lab", doppler_hz=12, scatter_db=-16)
    values, senders = rng.integers(-(10**4), 10**4, size=(12, 4000)) * 12, set()
    conclude = service.traffic.conclude

    def watched(grant, *rest):
        senders.add(len(wire.unpack(wire.pack(grant)).members) if grant.assignment.senders else 12)
        return conclude(grant, *rest)

    service.traffic.conclude = watched
    for k in range(12):
        service.start(k, values[k])
    assert all(np.array_equal(each.values, values.mean(axis=0)) for each in service.finish())
    assert min(senders) <= 6
