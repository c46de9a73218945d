import numpy as np
import pytest
from gnuradio import sumcomp
from gnuradio.sumcomp import SweepPoint, theory
from helpers import run_chain
from scipy import stats


def measure(**settings):
    return next(sumcomp.sweep([SweepPoint(**settings)], workers=1))


def covers(result, measure, value):
    """Within four standard errors."""
    return abs(getattr(result, measure) - value) <= 1.03 * (
        getattr(result, f"{measure}_high") - getattr(result, f"{measure}_low")
    )


def named(modulation):
    return getattr(sumcomp, modulation[:3])(int(modulation[3:]))


@pytest.mark.parametrize("num_nodes", [2, 100])
@pytest.mark.parametrize("modulation", ["qam16", "qam64", "qam256", "pam16", "pam32", "pam64"])
def test_simulation_agrees_with_the_exact_theory(modulation, num_nodes):
    code = named(modulation)
    snrs = [-10.0, 5.0, float(theory.required_snr_db(code, num_nodes, error_rate=0.02))]
    results = sumcomp.sweep(
        SweepPoint(modulation=modulation, nodes=num_nodes, snr_db=snr, trials=200_000)
        for snr in snrs
    )
    for result, mse, rate in zip(
        results,
        theory.mse(code, num_nodes, snrs),
        theory.error_rate(code, num_nodes, snrs),
        strict=True,
    ):
        assert covers(result, "mse", mse) and covers(result, "error_rate", rate)
    assert rate == pytest.approx(0.02, rel=1e-4)


@pytest.mark.parametrize("snr_db", [-3, 9])
def test_the_theory_takes_any_prior_and_stretch(snr_db, rng):
    code, prior = sumcomp.qam(8, rho=1.7), np.array([9, 0, 1, 0, 0, 2, 0, 5]) / 17
    values = rng.choice(8, (3, 10**6), p=prior)
    errors = code.decode(sumcomp.superpose(code.encode(values), snr_db), 3) - values.sum(axis=0)
    for measured, formula in (errors**2, theory.mse), (errors != 0, theory.error_rate):
        assert abs(measured.mean() - formula(code, 3, snr_db, prior)) < 4 * stats.sem(measured)


@pytest.mark.parametrize(
    ("modulation", "sigma", "formula"),
    [
        ("qam16", 0.35, 2.595),
        ("qam16", 1.0, 18.33),
        ("qam64", 3.0, 587.3),
        ("pam16", 0.35, 0.1531),
        ("pam64", 1.0, 1.083),
    ],
)
def test_the_papers_formula(modulation, sigma, formula):
    code = named(modulation)
    assert theory.paper_mse(
        code, 100, -10 * np.log10(2 * (sigma * code.spacing) ** 2)
    ) == pytest.approx(formula, rel=5e-4)


@pytest.mark.parametrize(
    "name",
    [
        "sum",
        "mean",
        "geometric_mean",
        "harmonic_mean",
        "product",
        "square_sum",
        "euclidean_norm",
        "soft_max",
        "soft_min",
    ],
)
@pytest.mark.parametrize("num_nodes", [2, 100])
@pytest.mark.parametrize("modulation", ["qam16", "qam64", "qam256", "pam16", "pam32", "pam64"])
def test_the_mae_bound_holds_for_uniform_sums(modulation, num_nodes, name, rng):
    code, function = named(modulation), sumcomp.nomographic(name, 0.5, 1.2)
    a, b = (rng.integers(0, num_nodes * side + 1, 50_000) for side in np.max(code.points, axis=0))
    noisy = sumcomp.superpose([code.scale * (a + 1j * b + num_nodes * code.shift)], 10)
    results = [
        function.postprocess(sums, code, num_nodes).astype(float)
        for sums in (code.decode(noisy, num_nodes), a + code.q2 * b)
    ]
    errors = np.abs(results[0] - results[1])
    assert (
        0
        < errors.mean()
        <= theory.paper_mae_bound(function, code, num_nodes, 10) + 4 * stats.sem(errors)
    )


@pytest.mark.parametrize(
    ("snr_db", "nmse", "wrong"),
    [
        (0, [0.111, 0.054, 0.054], [0.97, 0.97]),
        (20, [5.9e-4, 5.7e-4, 5.4e-4], [0.057, 0.70]),
        (25, [1.9e-6, 2.0e-4, 1.7e-4], [2.1e-4, 0.50]),
        (40, [0, 5.3e-8, 5.5e-6], [0, 1.6e-4]),
    ],
)
def test_the_comparison_at_equal_power(snr_db, nmse, wrong):
    """The expected figures have two digits, and are themselves from 4e5 trials."""
    rivals = {"modulation": "qam64"}, {"modulation": "pam64"}, {"scheme": "analog"}
    results = [measure(function="mean", snr_db=snr_db, trials=400_000, **rival) for rival in rivals]
    for result, expected in zip(results, nmse, strict=True):
        assert covers(result, "nmse", expected) or result.nmse == pytest.approx(expected, rel=0.025)
    for result, expected in zip(results, wrong, strict=False):
        assert covers(result, "error_rate", expected) or result.error_rate == pytest.approx(
            expected, rel=0.01
        )


@pytest.mark.parametrize(
    "settings",
    [
        {"modulation": "qam16", "nodes": 2},
        {"modulation": "pam16", "nodes": 100},
        {"modulation": "hex19"},
        {"function": "geometric_mean", "modulation": "qam64", "high": 8},
    ],
)
def test_the_soft_receiver_is_never_worse(settings):
    for snr_db in -15, 0, 8, 14, 40:
        hard, soft = (
            measure(scheme=scheme, snr_db=snr_db, trials=20_000, **settings).mse
            for scheme in ("sumcomp", "sumcomp_soft")
        )
        assert soft <= hard * (1 + 1e-6) + 1e-12
        assert snr_db > -15 or soft < 0.95 * hard


@pytest.mark.native
def test_the_soft_receiver_gives_the_posterior_mean(rng):
    code = sumcomp.hexagonal(7)
    function = sumcomp.nomographic("euclidean_norm", 0.0, 2.0)
    prior = rng.random(7)
    samples = (rng.normal(size=200) + 1j * rng.normal(size=200)).astype(np.complex64)
    i, j = np.divmod(np.arange(49), 7)
    weights = (
        prior[i]
        * prior[j]
        * np.exp(-(np.abs(samples[:, None] - code.symbols[i] - code.symbols[j]) ** 2) / 10**-0.3)
    )
    expected = weights @ function.postprocess(i + j, code, 2) / weights.sum(axis=1)
    assert np.allclose(
        run_chain(
            samples, sumcomp.receiver(function, code, 2, soft_snr_db=3, prior=prior), out=np.float32
        ).data(),
        expected,
        atol=1e-5,
    )


@pytest.mark.parametrize("snr_db", [5, 18])
def test_the_best_rho_is_best(snr_db, rng):
    rho = theory.best_rho(sumcomp.qam(64), 10, snr_db)
    least = theory.mse(sumcomp.qam(64, rho=rho), 10, snr_db)
    assert all(
        least <= theory.mse(sumcomp.qam(64, rho=other), 10, snr_db) * 1.0001
        for other in np.geomspace(0.3, 30, 60)
    )
    code, values = sumcomp.qam(64, rho=rho), rng.integers(0, 64, (10, 200_000))
    squares = (
        code.decode(sumcomp.superpose(code.encode(values), snr_db), 10) - values.sum(axis=0)
    ) ** 2
    assert abs(squares.mean() - least) < 4 * stats.sem(squares) and least < 0.7 * theory.mse(
        sumcomp.qam(64), 10, snr_db
    )


def test_operation_counts():
    assert theory.sumcomp_operations(10, 64) == (60, 6)
    assert theory.channelcomp_operations(3, 4, "sum") == (3**8 * 4**8.5, 64)
    terms = theory.sumcomp_operations(1, 4096, derivative_bound=1.0).encoder - 6
    assert terms * np.log(terms / (2 * np.e)) == pytest.approx(
        np.log(4096 / (2 * np.sqrt(2 * np.pi)))
    )


def test_theory_at_the_extremes():
    assert theory.mse(sumcomp.qam(256), 10_000, [np.inf, 20])[0] == 0
    with pytest.raises(ValueError, match="rectangular"):
        theory.mse(sumcomp.hexagonal(16), 2, 10)
    with pytest.raises(ValueError, match="target must be"):
        theory.required_snr_db(sumcomp.qam(4), 2, error_rate=1.5)
