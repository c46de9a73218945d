import itertools

import numpy as np
import pytest
from gnuradio import sumcomp
from helpers import run_air, run_chain, tag

MEAN = sumcomp.nomographic("mean", 0, 15)


def through(scheme, readings, snr_db, most=10**7):
    air = sumcomp.mac_channel(scheme.num_nodes, snr_db)
    return run_air(
        np.float32(readings),
        lambda k: [sumcomp.rival_transmitter(scheme, k)],
        air,
        sumcomp.rival_receiver(scheme),
        out=np.float32,
        most=most,
    )


@pytest.mark.parametrize("dimensions", [1, 2])
def test_analog_has_unit_power_and_the_textbook_error(dimensions, rng):
    scheme = sumcomp.Analog(MEAN, 5, dimensions=dimensions)
    readings = rng.integers(0, 16, (5, 40_000))
    assert np.mean(np.abs(scheme.transmit(readings[0], 0)) ** 2) == pytest.approx(1, rel=0.02)
    expected = dimensions * (16**2 - 1) / 12 / (2 * 100) / 5**2
    assert np.mean((through(scheme, readings, 20) - readings.mean(axis=0)) ** 2) == pytest.approx(
        expected, rel=0.03
    )
    assert scheme.channel_uses == 1 / dimensions


def test_orthogonal_access_costs_a_use_for_each_node(rng):
    scheme, readings = sumcomp.Orthogonal(MEAN, sumcomp.qam(16), 4), rng.integers(0, 16, (4, 501))
    assert np.array_equal(through(scheme, readings, 30, most=7), readings.mean(axis=0))
    assert scheme.channel_uses == 4 and np.count_nonzero(scheme.transmit([3], 2)) == 1
    sink = run_chain(
        np.float32(readings[0]),
        sumcomp.rival_transmitter(scheme, 0),
        sumcomp.rival_receiver(scheme),
        out=np.float32,
        tags=[tag(9)],
        most=3,
    )
    assert sink.tags() == [(9, 9)]


@pytest.mark.parametrize(
    ("function", "truth", "values", "num_nodes", "symmetric"),
    [
        ("product", np.prod, range(1, 9), 4, True),
        ("max", max, range(8), 4, True),
        ("median", np.median, [-1, 0.5, 2, 7], 5, True),
        ("sum", sum, range(4), 3, True),
        (lambda x: x[0] - 2 * x[1] * x[2], lambda x: x[0] - 2 * x[1] * x[2], range(3), 3, False),
    ],
)
def test_channelcomp_decodes_every_noiseless_input(function, truth, values, num_nodes, symmetric):
    scheme = sumcomp.ChannelComp(function, values, num_nodes, symmetric=symmetric)
    inputs = list(itertools.product(values, repeat=num_nodes))
    assert np.array_equal(
        through(scheme, np.transpose(inputs), np.inf), [truth(row) for row in inputs]
    )
    assert np.mean(np.abs(scheme.symbols) ** 2, axis=1).max() == pytest.approx(1)


def test_channelcomp_finds_pam_for_the_sum():
    steps = np.diff(sumcomp.ChannelComp("sum", range(8), 3).symbols[0])
    assert np.allclose(steps, steps[0], atol=1e-3) and abs(steps[0]) == pytest.approx(
        sumcomp.pam(8).spacing, rel=1e-3
    )


@pytest.mark.parametrize(
    "scheme",
    [
        sumcomp.Analog(MEAN, 2),
        sumcomp.Orthogonal(MEAN, sumcomp.qam(16), 2),
        sumcomp.ChannelComp("mean", [0, 15], 2),
    ],
    ids=repr,
)
def test_bad_readings_are_clamped_or_marked(scheme):
    assert np.allclose(
        through(scheme, [[np.nan, np.inf], [0, 15]], np.inf), [np.nan, 15], equal_nan=True
    )


def test_channelcomp_refuses_what_it_cannot_do():
    for values, num_nodes in (range(10**12), 2), (range(16), 10), (range(2), 10**9):
        with pytest.raises(ValueError, match="too many"):
            sumcomp.ChannelComp("max", values, num_nodes)
    with pytest.raises(ValueError, match="symmetric=False"):
        sumcomp.ChannelComp(lambda x: x[0] - x[1], range(3), 2)
