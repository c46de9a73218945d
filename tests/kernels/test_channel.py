import numpy as np
import pytest
from gnuradio import blocks, gr, sumcomp
from gnuradio.sumcomp import _native
from helpers import Sink, run_air, source
from scipy import stats

pytestmark = pytest.mark.native

ROUGH = {
    "fading": "rician",
    "inversion": "truncated",
    "estimate_error": 0.1,
    "phase_error_deg": 3,
    "coherence": 7,
    "gains": [1, 0.3j, 2],
}


def gains(n=200_000, **options):
    return sumcomp.superpose(np.ones((1, n)), np.inf, 3, **options).astype(complex)


def test_noiseless_channel_is_a_stock_adder(rng):
    rows = (rng.integers(-9, 9, (3, 1001)) + 1j * rng.integers(-9, 9, (3, 1001))).astype(
        np.complex64
    )
    ours, stock = (
        run_air(rows, lambda k: [], air, out=np.complex64)
        for air in (sumcomp.mac_channel(3, np.inf), blocks.add_cc())
    )
    assert np.array_equal(ours, stock)


@pytest.mark.long
def test_noise_is_gaussian_out_to_five_and_a_half_sigma():
    channel, silence = _native.channel(1, 10 * np.log10(0.5), 7), np.zeros((1, 10**6), np.complex64)
    edges, batches = np.array([3, 4, 4.5, 5, 5.5]), 400
    beyond = np.zeros(len(edges))
    for _ in range(batches):
        x = np.abs(channel.add(silence, 0).view(np.float32))
        beyond += (x[x > 3, None] > edges).sum(axis=0)
    expected = 2 * stats.norm.sf(edges) * 2e6 * batches
    assert expected[-1] > 30 and np.all(np.abs(beyond - expected) < 3.5 * np.sqrt(expected))


def test_noise_is_white_and_has_the_stated_power():
    z = sumcomp.superpose(np.zeros((5, 1 << 20)), 13, seed=2).astype(complex) / 10 ** (-13 / 20)
    assert stats.kstest(z.view(float) * np.sqrt(2), "norm").pvalue > 0.001
    assert abs(np.mean(z**2)) < 0.005
    correlation = np.fft.ifft(np.abs(np.fft.fft(z)) ** 2) / len(z)
    assert np.abs(correlation[1:]).max() < 0.005  # nothing repeats, at any lag


@pytest.mark.parametrize("options", [{}, ROUGH])
def test_output_does_not_depend_on_the_scheduler_or_the_form(options, rng):
    rows = sumcomp.qam(16).encode(rng.integers(0, 16, (3, 5000)))
    expected = sumcomp.superpose(rows, 10, 5, **options)
    for most in 1, 13, 10**6:
        air = sumcomp.mac_channel(3, 10, seed=5, **options)
        assert np.array_equal(
            run_air(rows, lambda k: [], air, out=np.complex64, most=most), expected
        )
    top, sink = gr.top_block(), Sink(np.complex64)
    top.connect(
        source(rows.T, vlen=3), sumcomp.mac_channel(3, 10, 5, vector=True, **options), sink.block
    )
    top.run(29)
    assert np.array_equal(sink.data(), expected)
    assert not np.allclose(sumcomp.superpose(rows, 10, 6, **options), expected)


def test_vector_form_carries_ten_thousand_nodes(rng):
    code, values = sumcomp.qam(64), rng.integers(0, 64, (40, 10_000))
    top, sink = gr.top_block(), Sink(np.int32)
    top.connect(
        source(values),
        sumcomp.encoder(code),
        blocks.stream_to_vector(8, 10_000),
        sumcomp.mac_channel(10_000, 35, vector=True),
        sumcomp.decoder(code, 10_000),
        sink.block,
    )
    top.run()
    assert np.array_equal(sink.data(), values.sum(axis=1))


def test_fading_has_its_textbook_distribution():
    assert (
        stats.kstest(np.abs(gains(fading="rayleigh")), stats.rayleigh(scale=0.5**0.5).cdf).pvalue
        > 0.001
    )
    rice = stats.rice(np.sqrt(2 * 4), scale=np.sqrt(0.5 / 5))
    assert stats.kstest(np.abs(gains(fading="rician", rician_factor=4)), rice.cdf).pvalue > 0.001
    assert np.allclose(gains(3, gains=[2j]), 2j)
    assert len(set(gains(1000, fading="rayleigh", coherence=10))) == 100
    assert len(set(gains(1000, fading="rayleigh", coherence=0))) == 1


def test_inversion():
    assert np.allclose(gains(fading="rayleigh", inversion="plain"), 1, atol=1e-5)
    silent = gains(fading="rayleigh", inversion="truncated", power_limit=4) == 0
    assert silent.mean() == pytest.approx(1 - np.exp(-1 / 4), rel=0.02)
    assert np.std(gains(inversion="plain", estimate_error=0.02)) == pytest.approx(0.02, rel=0.02)


def test_truncation_is_counted():
    air = sumcomp.mac_channel(2, np.inf, gains=[1, 0.1], inversion="truncated")
    assert np.all(run_air(np.ones((2, 50), complex), lambda k: [], air, out=np.complex64) == 1)
    assert air.num_clamped() == 50


@pytest.mark.parametrize(
    ("order", "num_nodes", "degrees", "wrong"),
    [(16, 4, 5, 3e-2), (16, 16, 3, 7e-2), (64, 4, 3, 8e-2)],
)
def test_phase_error_alone_spoils_sums(order, num_nodes, degrees, wrong, rng):
    code, values = sumcomp.qam(order), rng.integers(0, order, (num_nodes, 10**5))
    turned = code.encode(values) * np.exp(1j * np.radians(rng.normal(0, degrees, values.shape)))
    rates = [
        np.mean(code.decode(r, num_nodes) != values.sum(0))
        for r in (
            turned.sum(0),
            sumcomp.superpose(code.encode(values), np.inf, phase_error_deg=degrees),
        )
    ]
    assert rates[1] == pytest.approx(rates[0], rel=0.08) and rates[1] == pytest.approx(
        wrong, rel=0.2
    )


@pytest.mark.parametrize(
    ("code", "sigma", "formula"),
    [
        ("qam16", 0.35, 2.595),
        ("qam16", 1.0, 18.33),
        ("qam64", 0.35, 9.943),
        ("qam64", 3.0, 587.3),
        ("pam16", 0.35, 0.1531),
        ("pam64", 1.0, 1.083),
    ],
)
def test_flowgraph_mse_at_a_hundred_nodes(code, sigma, formula, rng, tmp_path):
    order = int(code[3:])
    energy = (order - 1) / 6 if code.startswith("qam") else (order**2 - 1) / 12
    code = getattr(sumcomp, code[:3])(order)
    values = rng.integers(0, order, (50_000, 100), np.int32)
    values.tofile(tmp_path / "values")
    top, sink = gr.top_block(), Sink(np.int32)
    air = sumcomp.mac_channel(100, 10 * np.log10(energy / (2 * sigma**2)), vector=True)
    top.connect(
        blocks.file_source(4, str(tmp_path / "values")),
        sumcomp.encoder(code),
        blocks.stream_to_vector(8, 100),
        air,
        sumcomp.decoder(code, 100),
        sink.block,
    )
    top.run()
    squares = (sink.data() - values.sum(axis=1)) ** 2.0
    assert abs(squares.mean() - formula) < 3.5 * stats.sem(squares)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"num_nodes": 0}, "num_nodes"),
        ({"snr_db": np.nan}, "snr_db"),
        ({"snr_db": -np.inf}, "snr_db"),
        ({"gains": [1]}, "each of the 2 nodes"),
        ({"gains": [1, 0], "inversion": "plain"}, "use truncated"),
        ({"fading": "slow"}, "rayleigh or rician"),
        ({"estimate_error": 0.1}, "set inversion"),
        ({"phase_error_deg": -1}, "phase_error_deg"),
    ],
)
def test_bad_channels_name_the_fix(options, cause):
    with pytest.raises(ValueError, match=cause):
        sumcomp.mac_channel(**{"num_nodes": 2, "snr_db": 10, **options})


@pytest.mark.parametrize("antennas", [1, 2, 4])
def test_one_node_on_several_antennas_has_the_outage_of_maximum_ratio_combining(antennas):
    options = {"fading": "rayleigh", "inversion": "truncated", "power_limit": 0.5}
    heard = sumcomp.superpose(np.ones((1, 3000)), np.inf, antennas=antennas, **options)
    assert np.mean(heard == 0) == pytest.approx(stats.gamma(antennas).cdf(2), abs=0.03)
    assert heard[heard != 0] == pytest.approx(1)


def test_antennas_keep_many_nodes_within_their_power_limit():
    def all_heard(antennas):
        options = {"fading": "rayleigh", "inversion": "truncated", "antennas": antennas}
        return np.mean(sumcomp.superpose(np.ones((16, 300)), np.inf, **options).real > 15.5)

    assert all_heard(1) == pytest.approx(np.exp(-1.6), abs=0.07)
    assert all_heard(2) > 0.9 and all_heard(4) == 1
    with pytest.raises(ValueError, match="set inversion"):
        sumcomp.mac_channel(2, 20, antennas=2)
