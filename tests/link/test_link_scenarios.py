"""The share of exact sums in each scenario. Every sum of a lost frame counts as wrong."""

import numpy as np
import pytest
from gnuradio import sumcomp
from gnuradio.sumcomp.emulator._trial import trial
from link_bench import Bench

LAB = {"preset": "lab"}
STILL = LAB | {"scatter_db": -np.inf}
VARIATIONS = {
    "lab": (16, 4, 25, LAB),
    "synthesizers 3 kHz off": (16, 4, 25, LAB | {"synthesizer_hz": 3000}),
    "one image at -25 dB": (16, 4, 32, LAB | {"worst_image_db": -25}),
    "a spur": (16, 4, 25, LAB | {"spur_db": -10}),
    "16 nodes": (4, 16, 25, LAB),
}
CASES = {
    f"{clock}, {name}": (clock, *case)
    for name, case in VARIATIONS.items()
    for clock in ["shared", "free"]
}
CASES["free, 2.45 GHz"] = (
    "free",
    16,
    4,
    25,
    STILL | {"frequency": 2.45e9, "walk_deg": 1.7, "drift_ppb": 10},
)


def seeds(few, many):
    return pytest.mark.parametrize("seeds", [few, pytest.param(many, marks=pytest.mark.long)])


def run(clock, order, nodes, snr_db, air, seeds, frames, **options):
    settings = sumcomp.LinkSettings(nodes, sumcomp.qam(order), clock=clock, resends=0, **options)
    runs = [trial(settings, snr_db, seed, frames, **air) for seed in range(seeds)]
    of = {
        name: np.array([each[name] for each in runs], object)
        for name in runs[0]
        if np.ndim(runs[0][name]) == 0
    }
    return np.average(of["exact_fraction"], weights=of["sums"]), of


@seeds(2, 20)
@pytest.mark.parametrize(
    ("clock", "order", "nodes", "snr_db", "frames", "target"),
    [
        ("shared", 16, 4, 20, 8, 0.999),
        ("shared", 16, 16, 20, 8, 0.999),
        ("shared", 64, 4, 26, 8, 0.999),
        ("free", 16, 4, 25, 20, 0.99),
        ("free", 4, 16, 20, 19, 0.99),
    ],
)
@pytest.mark.long_but_every(3)
def test_plain_radios(clock, order, nodes, snr_db, frames, target, seeds):
    exact, of = run(clock, order, nodes, snr_db, {}, seeds, frames)
    assert exact >= target and of["sums"].sum() >= 50_000 * seeds
    assert of["snr_db"].mean() == pytest.approx(snr_db, abs=0.3)
    assert nodes > 4 or of["payload_fraction"].min() >= 0.6


@seeds(1, 20)
@pytest.mark.parametrize("case", CASES)
@pytest.mark.long_but_every(3)
def test_the_lab(case, seeds):
    exact, of = run(*CASES[case], seeds, frames=30)
    assert exact >= 0.99 and of["start_up_time"].max() < 1


@pytest.mark.parametrize("snr_db", [12, 15])
def test_the_error_rate_is_foretold_and_advice_is_given(snr_db):
    exact, of = run("shared", 16, 4, snr_db, {}, 1, 20)
    theory = sumcomp.theory.error_rate(sumcomp.qam(16), 4, snr_db)
    assert 1 - exact == pytest.approx(theory, rel=0.25)  # a quarter of a decibel
    assert of["error_rate"][0] == pytest.approx(1 - exact, rel=0.1)
    assert "raise it by" in of["advice"][0] and "qam4 would work" in of["advice"][0]


@pytest.mark.parametrize(
    ("clock", "order", "nodes", "target"),
    [
        ("free", 16, 4, 0.40),
        pytest.param("shared", 4, 64, 0.45, marks=pytest.mark.long),
        pytest.param("free", 4, 64, 0.30, marks=pytest.mark.long),
    ],
)
def test_exact_sums_for_each_sample_of_air_time(clock, order, nodes, target):
    exact, of = run(clock, order, nodes, 25, STILL | {"spread_db": 12}, 1, frames=60)
    assert exact >= 0.99 and of["start_up_time"].max() < 1.5
    assert of["sums_per_sample"].mean() >= target


@pytest.mark.parametrize(("lead", "target"), [(0.04, 0.35), (0.08, 0.30)])
@pytest.mark.long_but_every(2)
def test_a_long_lead_costs_little_air_time(lead, target):
    settings = sumcomp.LinkSettings(4, sumcomp.qam(16), clock="free", resends=0, lead_time=lead)
    assert trial(settings, 25, 0, 40, latency=lead, **STILL)["sums_per_sample"] >= target


def test_the_link_says_when_its_lead_is_too_long_to_predict_across():
    settings = sumcomp.LinkSettings(4, sumcomp.qam(16), clock="free", resends=0, lead_time=0.08)
    assert "across a lead of 81 ms" in trial(settings, 25, 0, 40, latency=0.08, **LAB)["advice"]


def test_a_mishap_in_the_first_frame_brings_no_advice():
    bench = Bench(nodes=2, start=False, least_exact=0)
    while not bench.link.nodes[0]._payload_until:
        bench.link.nodes[0].pre_equalize = False
        bench.link.step()
    bench.link.nodes[0].pre_equalize = True
    reports = [report for report in bench.run(20) if len(report.payload)]
    assert [report.trusted for report in reports[:2]] == [False, True]
    assert not any(report.advice for report in reports)


@pytest.mark.long
def test_four_antennas_serve_eight_nodes_in_rayleigh_fading():
    air = STILL | {"fading": "rayleigh"}
    (one, alone), (four, combined) = (
        run("shared", 16, 8, 24, air, 2, frames=15, antennas=count) for count in (1, 4)
    )
    assert four >= 0.99 and four > one and combined["snr_db"].mean() > alone["snr_db"].mean() + 6


def test_two_antennas_do_not_put_a_strong_node_into_a_null():
    """In this room, the weights that are best for the weak node cancel the strong one."""
    settings = sumcomp.LinkSettings(2, sumcomp.qam(16), resends=0, antennas=2)
    assert trial(settings, 25, 6, 60, **LAB, spread_db=30)["exact_fraction"] > 0.95


@pytest.mark.long
def test_the_first_change_of_weights_does_not_upset_the_prediction():
    assert run("shared", 16, 8, 25, LAB, 5, frames=8, antennas=4)[0] > 0.99


@pytest.mark.filterwarnings("error")
def test_a_link_that_gives_out_does_so_without_a_numerical_warning():
    assert run("free", 16, 4, 25, LAB | {"drift_ppb": 6000}, 1, 20)[0] < 0.99
