"""The Simulator, with its real worker, against closed forms and NumPy."""

import collections
import math
import os
import pickle
import signal

import numpy as np
import pandas as pd
import pytest
from gnuradio.sumcomp.simulator.airs import MacAir
from sumcomp_client import Simulator

SCHEMES = "sumcomp", "words", "analog", "orthogonal", "ideal"
TRUNCATED = {"fading": "rayleigh", "inversion": "truncated"}
SIZES = 1e-6, 1e-3, 1.0, 1e3


def squared_error(result, updates):
    return np.mean((result.values - updates[list(result.nodes)].mean(axis=0)) ** 2)


@pytest.mark.parametrize(("channel", "dimensions"), [({}, 1), (TRUNCATED, 1), (TRUNCATED, 2)])
def test_the_analog_error_is_that_of_the_noise(channel, dimensions, rng):
    with Simulator("analog", snr_db=7, seed=1, dimensions=dimensions, **channel) as air:
        for size in SIZES:
            updates = size * rng.laplace(size=(20, 40_001)) * rng.uniform(0.2, 2, (20, 1))
            result = air.allreduce(updates)
            power, count = np.mean(updates[list(result.nodes)] ** 2), len(result.nodes)
            expected = power * dimensions / 2 / 10**0.7 / count**2
            assert squared_error(result, updates) == pytest.approx(expected, rel=0.05)
            assert result.channel_uses - result.setup_uses == -(-40_001 // dimensions)


def bare_error(updates, snr_db, steps):
    """Returns the power of one decision's error in QAM 64, and of a node's rounding, in levels. The
    sums are taken to lie far from the edges of their grid."""
    levels = updates / steps + 31
    below = np.floor(levels)
    rest = levels - below

    def energy(value):
        return (value % 8 - 3.5) ** 2 + (value // 8 - 3.5) ** 2

    mean_energy = np.mean((1 - rest) * energy(below) + rest * energy(below + 1))
    sigma = math.sqrt(mean_energy / 2 / 10 ** (snr_db / 10))
    of_an_axis = sum((2 * n - 1) * math.erfc((n - 0.5) / sigma / 2**0.5) for n in range(1, 30))
    return (1 + 8**2) * of_an_axis, np.mean(rest * (1 - rest))


@pytest.mark.parametrize("channel", [{}, TRUNCATED])
@pytest.mark.parametrize("snr_db", [8, 16, 40])
def test_the_bare_error_is_that_of_rounding_and_of_wrong_decisions(channel, snr_db, rng):
    with Simulator("sumcomp", snr_db=snr_db, seed=2, **channel) as air:
        for size in SIZES:
            updates = size * rng.normal(size=(20, 40_000))
            result = air.allreduce(updates)
            sent, count = updates[list(result.nodes)], len(result.nodes)
            step = np.abs(sent).max() / 31
            deciding, rounding = bare_error(sent, snr_db, step)
            expected = (deciding + count * rounding) * (step / count) ** 2
            assert squared_error(result, updates) == pytest.approx(expected, rel=0.05)


def test_each_orthogonal_node_pays_for_its_own_turn_and_its_own_noise(rng):
    updates = rng.normal(size=(5, 40_000)) * [[1e-3], [1], [1], [2], [1]]
    with Simulator("orthogonal", snr_db=18, seed=1) as air:
        result = air.allreduce(updates)
    steps = np.abs(updates).max(axis=1) / 31
    expected = sum(sum(bare_error(u, 18, s)) * s**2 for u, s in zip(updates, steps, strict=True))
    assert squared_error(result, updates) == pytest.approx(expected / 25, rel=0.05)
    assert result.channel_uses - result.setup_uses == updates.size


@pytest.mark.parametrize("power_limit", [2, 10])
def test_the_share_of_silent_nodes_is_rayleighs(power_limit):
    with Simulator("ideal", seed=3, power_limit=power_limit, **TRUNCATED) as air:
        heard = sum(len(air.allreduce(np.ones((500, 1))).nodes) for _ in range(60))
    assert 1 - heard / 30_000 == pytest.approx(1 - math.exp(-1 / power_limit), rel=0.05)


@pytest.mark.parametrize("rounds", [40, pytest.param(1000, marks=pytest.mark.long)])
def test_words_give_the_exact_mean_of_the_nodes_that_they_name(rounds, rng):
    counts = set()
    with Simulator("words", snr_db=30, seed=4, **TRUNCATED) as air:
        for _ in range(rounds):
            # These lie on levels of 16 bits, so nothing is rounded.
            updates = rng.integers(-30_000, 30_000, (20, 1000)) * 2.0 ** rng.integers(-40, 10)
            result = air.allreduce(updates)
            assert np.array_equal(result.values, updates[list(result.nodes)].mean(axis=0))
            counts.add(len(result.nodes))
    assert len(counts) > 3


@pytest.mark.parametrize("snr_db", [-10, 3])
def test_words_in_strong_noise_cost_more_and_keep_their_bound(snr_db, rng):
    updates, weights = rng.standard_t(2, (6, 300)), rng.uniform(1, 50, 6)
    with Simulator("words", snr_db=snr_db, bits=8, seed=1) as air:
        result = air.allreduce(updates, weights)
    error = np.abs(result.values - np.average(updates, axis=0, weights=weights)).max()
    assert error <= result.error_bound < np.abs(updates).max() / 16
    assert result.channel_uses > 300 * 8 / math.log2(1 + 10 ** (snr_db / 10))


def test_all_schemes_meet_the_same_fades_and_a_seed_repeats_a_run(rng):
    updates = rng.normal(size=(30, 50))

    def run(scheme, seed):
        with Simulator(scheme, snr_db=12, seed=seed, **TRUNCATED) as air:
            return [air.allreduce(updates) for _ in range(3)]

    runs = {scheme: run(scheme, 5) for scheme in SCHEMES}
    (nodes,) = {tuple(result.nodes for result in each) for each in runs.values()}
    assert len(set(nodes)) == 3
    again, other = run("sumcomp", 5), run("sumcomp", None)
    assert np.array_equal([r.values for r in again], [r.values for r in runs["sumcomp"]])
    assert not np.array_equal(other[0].values, again[0].values)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_structures_weights_gaps_and_zeros(scheme, rng, caplog):
    Pair = collections.namedtuple("Pair", "steps frozen")

    def update(k):
        table = pd.DataFrame({"a": [k, 1.0], "b": [2.0, -k]})
        return {
            "small": 1e-6 * np.float32(rng.normal(size=(30, 3))),
            "table": table[["b", "a"]] if k == 1 else table,
            "rest": Pair(1000, np.zeros(7)),
            "gap": np.array([np.nan if k == 1 else k, np.inf]),
            "none": None,
        }

    updates, weights = list(map(update, range(4))), [1, 3, 4, 0]
    with Simulator(scheme, snr_db=70, modulation="qam1024", seed=0) as air:
        result = air.allreduce(updates, weights)
        zeros = air.allreduce([np.zeros(5)] * 3)
    mean, small = result.values, np.average([u["small"] for u in updates], 0, weights)
    assert result.nodes == (0, 1, 2) and list(mean) == list(updates[0]) and mean["none"] is None
    assert mean["small"].dtype == np.float32 and np.abs(mean["small"] - small).max() < 1e-8
    assert np.allclose(mean["table"], [[11 / 8, 2], [1, -11 / 8]], atol=0.01)
    assert abs(mean["rest"].steps - 1000) <= 2 and not mean["rest"].frozen.any()
    assert np.allclose(mean["gap"], [8 / 5, np.nan], atol=0.01, equal_nan=True)
    assert not zeros.values.any() and "diverged" in caplog.text
    assert (result.channel_uses > result.setup_uses > 0) == (scheme != "ideal")


@pytest.mark.parametrize("scheme", ["sumcomp", "analog", "orthogonal"])
@pytest.mark.parametrize(("snr_db", "value"), [(30, 0.004), (10, 0.0)])
def test_each_call_has_new_noise_and_small_values_have_no_bias(scheme, snr_db, value):
    updates = np.full((4, 100_000), value)
    updates[:, 0] = 1
    with Simulator(scheme, snr_db=snr_db, seed=1) as air:
        first, second = (air.allreduce(updates).values[1:] - value for _ in range(2))
    assert abs(first.mean()) < 4 * first.std() / len(first) ** 0.5
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.02


def test_words_get_no_power_from_the_shape_of_their_values():
    """A word for 0 is on the corners of its constellation. Beyond unit power, a block of such words
    would pass at an SNR that is too low for others."""
    air = MacAir(2, 10, "mac", 0, {})
    air.hold([0, 1])
    rows = list(np.full((2, 20_000), 3 + 3j, np.complex64))
    assert np.var(air._add_blocks(None, rows)) == pytest.approx(18 / 10, rel=0.03)


def test_what_the_nodes_agree_on_is_charged_at_capacity():
    updates = [{"a": np.ones(50), "b": np.array([1, np.nan if k else 1] * 10)} for k in range(3)]
    with Simulator("sumcomp", snr_db=10 * math.log10(3.001)) as air:  # 2 bits for a channel use
        result = air.allreduce(updates, weights=[1, 2, 3])
    two_peaks_a_power_and_a_weight, two_masks = (3 + 1) * 4 * 16 / 2, 2 * 20 / 2
    assert result.setup_uses == two_peaks_a_power_and_a_weight + two_masks


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"gains": [1, 0.2]}, "do not invert"),
        ({"power_limit": 2}, "power_limit does nothing"),
        ({"rician_factor": 2}, "rician_factor does nothing"),
    ],
)
def test_a_doubtful_channel_gets_a_warning(options, cause, caplog):
    with Simulator("analog", **options) as air:
        air.allreduce([1.0, 2.0])
    assert cause in caplog.text


def test_a_copy_in_another_process_is_refused(monkeypatch):
    with Simulator("analog") as air, monkeypatch.context() as in_child:
        with pytest.raises(TypeError, match="each process"):
            pickle.dumps(air)
        in_child.setattr(os, "getpid", lambda: -1)
        with pytest.raises(ValueError, match="each process"):
            air.allreduce([1.0])


@pytest.mark.parametrize("via", ["shared", pytest.param("free", marks=pytest.mark.long)])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_whole_link(scheme, via, rng):
    updates, weights = 1e-4 * rng.normal(size=(4, 3000)), [1, 0, 2, 9]
    with Simulator(scheme, via=via, preset="lab", snr_db=30, seed=1) as air:
        result = air.allreduce(updates, weights)
    error = result.values - np.average(updates, axis=0, weights=weights)
    most = {"ideal": 1e-12, "words": 1e-3, "analog": 0.06}.get(scheme, 0.15)
    assert result.nodes == (0, 2, 3) and np.sqrt(np.mean(error**2)) < most * 1e-4
    assert result.channel_uses >= 3000 * {"ideal": 0, "orthogonal": 3}.get(scheme, 1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"gains": [0, 0]}, "all nodes were silent"),
        ({"snr_db": -40}, "never got through"),
        ({"fading": "rayleigh"}, "do not invert"),
    ],
)
def test_a_mean_that_cannot_be_had_is_nan_and_says_why_once(options, cause, caplog):
    with Simulator("words", seed=1, **options) as air:
        assert all(np.isnan(air.allreduce([[1.0, 2], [3, 5]]).values).all() for _ in range(2))
    assert caplog.text.count(cause) == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"scheme": "digital"}, "one of sumcomp, words"),
        ({"snr": 3}, "did you mean snr_db"),
        ({"via": "shared", "inversion": "plain"}, "option of the MAC channel"),
        ({"preset": "lab"}, "option of the link"),
        ({"coherence": 5}, "hold for the whole call"),
        ({"via": "free", "room": "nowhere.npz"}, "nowhere.npz"),
    ],
)
def test_bad_settings_are_refused_at_once(options, cause):
    with pytest.raises((ValueError, OSError), match=cause):
        Simulator(**{"scheme": "analog"} | options)


def test_bad_calls_are_refused_and_do_not_count():
    with Simulator("analog", seed=1) as air, Simulator("analog", seed=1) as undisturbed:
        for updates, weights, cause in [
            ({"weights": [1.0]}, None, "not one dict"),
            (np.ones(5), None, r"\(nodes, n\)"),
            ([], None, "1 to"),
            ([{"a": 1.0}, {"b": 1.0}], None, r"node 1 has values\['b'\].* node 0 has values\['a"),
            ([[1.0], "text"], None, "node 1: .*real numbers"),
            ([1.0, 2.0], [1], "each of the 2 nodes"),
            ([1.0, 2.0], [1, -1], "0 or more"),
        ]:
            with pytest.raises(ValueError, match=cause):
                air.allreduce(updates, weights)
        assert air.allreduce([1.0, 2.0]) == undisturbed.allreduce([1.0, 2.0])
    with pytest.raises(ValueError, match="closed"):
        air.allreduce([1.0])


def test_a_run_goes_on_as_it_would_have_after_an_interrupt_or_a_dead_worker():
    def interrupt(*details):
        raise KeyboardInterrupt

    with Simulator("analog", seed=1) as air, Simulator("analog", seed=1) as undisturbed:
        first = air._worker._process
        first.send_signal(signal.SIGSTOP)
        usual = signal.signal(signal.SIGALRM, interrupt)
        signal.setitimer(signal.ITIMER_REAL, 0.2)
        with pytest.raises(KeyboardInterrupt):
            air.allreduce([5.0, 7.0])
        signal.signal(signal.SIGALRM, usual)
        assert air.allreduce([1.0, 2.0]) == undisturbed.allreduce([1.0, 2.0])
        air._worker._process.kill()
        air._worker._process.wait()
        assert air.allreduce([1.0, 2.0]) == undisturbed.allreduce([1.0, 2.0])
        last = air._worker._process
    assert first.poll() is not None and last.poll() is not None


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (None, "not on PATH.*install.md"),
        ("echo no module named gnuradio >&2; exit 1", "has failed. no module named gnuradio"),
        ("echo invalid choice >&2; exit 2", "too old"),
    ],
)
def test_without_a_worker_the_error_says_why(script, cause, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", os.fspath(tmp_path))
    if script:
        (tmp_path / "sumcomp").write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "sumcomp").chmod(0o755)
    with pytest.raises(OSError, match=cause):
        Simulator("analog")
