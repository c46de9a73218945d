"""The echoes of a room, against the closed forms of an exponential profile."""

import numpy as np
import pytest
from gnuradio import sumcomp
from gnuradio.sumcomp.link.phy.carriers import FREQUENCIES
from helpers import command


def paths(rate, seed=0, nodes=64, **options):
    air = sumcomp.Air(sumcomp.LinkSettings(nodes, sample_rate=rate), 25, seed, **options)
    return [path for (path,) in air.medium.world.paths]


def responses(rate, **options):
    drawn = [each for seed in range(2) for each in paths(rate, seed, droop_db=0, **options)]
    return np.array([path.response(FREQUENCIES) for path in drawn])


def test_the_delay_spreads_are_those_measured_indoors():
    spreads = []
    for path in paths(20e6, preset="busy"):
        delays, powers = path.delays / 20e6, np.abs(path.gains) ** 2
        spreads.append(np.sqrt(np.cov(delays, aweights=powers, ddof=0)))
    assert np.quantile(spreads, [0.1, 0.5, 0.9]) == pytest.approx([17e-9, 33e-9, 50e-9], rel=0.2)


def test_a_node_fades_as_a_whole_at_1_and_carrier_by_carrier_at_20_million_samples():
    narrow, wide = (np.abs(responses(rate, preset="busy")) ** 2 for rate in (1e6, 20e6))
    assert np.median(10 * np.log10(narrow.max(axis=1) / narrow.min(axis=1))) < 1.5
    assert np.median(10 * np.log10(wide.max(axis=1) / wide.min(axis=1))) > 10
    # Rayleigh's law has a tenth of the carriers 10 dB down. Against each node's own mean it is
    # fewer.
    assert 0.03 < np.mean(wide < 0.1 * wide.mean(axis=1, keepdims=True)) < 0.1


@pytest.mark.parametrize("rate", [1e6, 20e6])
def test_they_leave_each_nodes_gain_as_it_is(rate):
    flat, indoor = (responses(rate, preset="lab", echoes=each) for each in (None, "indoor"))
    assert np.mean(np.abs(indoor) ** 2, axis=1) == pytest.approx(np.abs(flat[:, 0]) ** 2)


def test_busy_and_measured_rooms_have_them_unless_told_otherwise(tmp_path):
    np.savez(room := tmp_path / "room.npz", gain=np.ones(16, complex), rate=400, carrier=5e9)

    def echoes(**options):
        return len(paths(20e6, nodes=1, **options)[0].delays) - 1

    assert echoes(preset="lab") == echoes(preset="busy", echoes=False) == 0
    assert echoes() == echoes(room=room, echoes=True) == 2
    assert echoes(preset="busy") == echoes(room=room) == echoes(preset="lab", room=room) > 20
    with pytest.raises(ValueError, match='True, False or "indoor"'):
        echoes(echoes="outdoor")


def test_the_command_takes_them():
    link = "link", "--preset", "lab", "--sample-rate", 20e6, "--nodes", 2, "--frames", 3
    assert command(*link, "--indoor-echoes").stdout != command(*link).stdout
