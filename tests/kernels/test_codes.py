import itertools
import math
import subprocess
import sys
import threading

import numpy as np
import pytest
from gnuradio import sumcomp
from helpers import HEXAGONAL, PAPER_POINTS, all_sums
from hypothesis import assume, given
from hypothesis import strategies as st

pytestmark = pytest.mark.native

seeds = st.integers(0, 2**32)
families = st.one_of(
    st.sampled_from([4, 8, 9, 16, 32, 64, 128, 256]).map(sumcomp.qam),
    st.integers(2, 200).map(sumcomp.pam),
    st.integers(2, 300).map(sumcomp.hexagonal),
    st.sampled_from([(2, 3), (1, 2)]).map(lambda q: sumcomp.ring_code(*q, HEXAGONAL, PAPER_POINTS)),
    st.floats(0.5, 3).map(lambda rho: sumcomp.qam(16, rho=rho, shift=0.3 - 1j, scale=2j)),
)


@st.composite
def irregular_codes(draw):
    q1, q2 = draw(st.integers(1, 7)), draw(st.integers(1, 9))
    point = st.tuples(st.integers(-3, 3), st.integers(-2, 3))
    points = draw(st.lists(point, min_size=2, max_size=9, unique=True))
    assume(math.gcd(q1, q2) == 1 and len({q1 * a + q2 * b for a, b in points}) > 1)
    rho = draw(st.sampled_from([1, 0.4, 2.5, HEXAGONAL, 0.3 + 1.2j, -0.8 + 0.5j]))
    return sumcomp.ring_code(q1, q2, rho, points, scale=draw(st.sampled_from([None, 0.7 - 0.2j])))


def check_exact(code, num_nodes, seed):
    rng, values = np.random.default_rng(seed), np.array(code.values)
    sent = rng.choice(values, (num_nodes, 24))
    sent[:, :8] = rng.choice(values, 8)  # everyone alike: the edges of the sum set
    sent[:, 8], sent[:, 9] = values[0], values[-1]
    sent[:2, :4] = rng.choice(values, sent[:2, :4].shape)  # and just inside them
    received = sumcomp.superpose(code.encode(sent), np.inf)
    assert np.array_equal(code.decode(received, num_nodes), sent.sum(axis=0))


@given(
    families | irregular_codes(), st.integers(1, 10_000) | st.sampled_from([1, 2, 10_000]), seeds
)
def test_noiseless_sums_are_exact(code, num_nodes, seed):
    check_exact(code, num_nodes, seed)


@pytest.mark.parametrize(
    "code",
    [
        sumcomp.qam(4096),
        sumcomp.pam(1000),
        sumcomp.hexagonal(5000),
        sumcomp.qam(256, scale=0.3 + 0.9j),
        sumcomp.qam(65536, shift=0),
    ],
    ids=repr,
)
def test_sums_are_exact_up_to_the_limit_and_refused_beyond(code):
    check_exact(code, code.max_nodes, 0)
    with pytest.raises(ValueError, match=f"at most {code.max_nodes} nodes"):
        sumcomp.decoder(code, code.max_nodes + 1)


@pytest.mark.parametrize(
    "code",
    [
        sumcomp.qam(8),
        sumcomp.qam(16),
        sumcomp.pam(5),
        sumcomp.hexagonal(7),
        sumcomp.ring_code(2, 3, HEXAGONAL, PAPER_POINTS),
    ],
    ids=repr,
)
@pytest.mark.parametrize("num_nodes", [1, 2, 3, 4])
def test_every_combination_is_exact(code, num_nodes):
    sent = np.array(list(itertools.product(code.values, repeat=num_nodes))).T
    assert np.array_equal(code.decode(code.encode(sent).sum(axis=0), num_nodes), sent.sum(axis=0))


@given(
    irregular_codes()
    | st.integers(2, 20).map(sumcomp.hexagonal)
    | st.just(sumcomp.qam(8, rho=0.5)),
    st.integers(1, 6) | st.integers(1, 40),
    seeds,
)
def test_quantizer_agrees_with_brute_force(code, num_nodes, seed):
    rng = np.random.default_rng(seed)
    places, values = all_sums(code, num_nodes)
    spread = code.spacing * rng.choice([0.3, 1, 5, 100, 1e5], 300)
    samples = (
        rng.choice(places, 300) + spread * (rng.normal(size=300) + 1j * rng.normal(size=300))
    ).astype(np.complex64)
    least = np.abs(samples[:, None] - places).min(axis=1)
    points, sums = code.quantize(samples, num_nodes), code.decode(samples, num_nodes)
    which = np.abs(points[:, None] - places).argmin(axis=1)
    assert np.abs(points - places[which]).max() < 1e-3 * code.spacing
    assert (np.abs(samples - places[which]) - least).max() < 1e-4 * code.spacing
    assert np.array_equal(sums, values[which])


def test_holes_of_a_large_sum_set_are_avoided():
    code = sumcomp.ring_code(1, 100, 1, [(0, 0), (3, 0), (5, 0), (11, 0)], shift=0, scale=1)
    possible = np.array([1])
    for _ in range(500):
        possible = np.convolve(possible, np.isin(range(12), code.values)) > 0
    everything = np.arange(len(possible))
    assert np.array_equal(code.decode(everything, 500) == everything, possible)


@given(families)
def test_symbols_follow_the_definition(code):
    a, b = np.transpose(code.points)
    assert np.array_equal(code.q1 * a + code.q2 * b, code.values)
    assert np.allclose(code.symbols, code.scale * (a + b * code.rho * 1j + code.shift), atol=1e-6)


@pytest.mark.parametrize("make", [sumcomp.qam, sumcomp.pam, sumcomp.hexagonal])
@pytest.mark.parametrize("order", [4, 8, 64, 128, 65536])
def test_default_codes_carry_every_value_at_unit_power(make, order):
    code = make(order)
    assert code.values == list(range(order))
    symbols = code.symbols.astype(complex)
    assert abs(symbols.mean()) < 1e-6 and np.mean(np.abs(symbols) ** 2) == pytest.approx(1)


@pytest.mark.parametrize("order", [8, 16, 64, 256, 1024])
def test_hexagonal_is_more_compact_than_qam(order):
    assert sumcomp.hexagonal(order).spacing > 1.04 * sumcomp.qam(order).spacing


def test_the_papers_hexagonal_codes():
    gappy = sumcomp.ring_code(2, 3, HEXAGONAL, PAPER_POINTS)
    assert gappy.values == [0, 1, 2, 3, 5, 6, 7, 8]
    with pytest.warns(RuntimeWarning, match="1 values are not in the code"):
        gappy.encode([3, 4])
    doubled = sumcomp.ring_code(1, 2, HEXAGONAL, PAPER_POINTS)
    assert doubled.points == [(0, 0), (1, 0), (0, 1), (1, 1), (0, 2), (1, 2)]  # the inner ones


def test_array_calls_do_not_round_or_wrap_silently():
    code = sumcomp.qam(16)
    with pytest.raises(ValueError, match="whole numbers"):
        code.encode([1.5])
    with pytest.warns(RuntimeWarning):
        assert code.encode([2**32 + 1]) == code.symbols[-1]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: sumcomp.qam(12), "square or a power of two"),
        (lambda: sumcomp.pam(1), "from 2 to"),
        (lambda: sumcomp.hexagonal(10**9), "from 2 to"),
        (lambda: sumcomp.qam(16, scale=0), "scale"),
        (lambda: sumcomp.qam(16, shift=1e9), "float32"),
        (lambda: sumcomp.ring_code(2, 4, 1, PAPER_POINTS), "coprime"),
        (lambda: sumcomp.ring_code(1, 2, 1j, PAPER_POINTS), "purely imaginary"),
        (lambda: sumcomp.ring_code(1, 2, 1, [(2, 0), (0, 1)]), "two values"),
        (lambda: sumcomp.decoder(sumcomp.qam(4), 0), "at least 1"),
        (
            lambda: sumcomp.decoder(
                sumcomp.ring_code(1, 1001, 1, [(0, 0), (1, 0), (0, 1), (300, 277), (7, 450)]), 1000
            ),
            "smaller gaps",
        ),
    ],
)
def test_bad_codes_name_the_fix(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_quantizers_for_ten_thousand_nodes_are_small():
    script = f"""
import resource
from gnuradio import sumcomp
peak = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
before = peak()
ragged = sumcomp.ring_code(2, 3, {HEXAGONAL}, {PAPER_POINTS[1:] + [(4, 4)]})
for code in sumcomp.qam(256), sumcomp.hexagonal(256), ragged:
    sumcomp.ring_quantizer(code, 10_000)
print(peak() - before)
"""
    assert int(subprocess.check_output([sys.executable, "-c", script])) < 100_000  # kB


@pytest.mark.parametrize("name", ["encode", "decode", "quantize", "preprocess", "postprocess"])
def test_array_calls_release_the_gil(name):
    code, mean = sumcomp.qam(64), sumcomp.nomographic("mean", 0, 1)
    values, samples = np.zeros(1 << 18, np.int32), np.zeros(1 << 18, np.complex64)
    owner, *arguments = {
        "encode": (code, values),
        "decode": (code, samples, 2),
        "quantize": (code, samples, 2),
        "preprocess": (mean, samples.view(np.float32), code),
        "postprocess": (mean, values, code, 2),
    }[name]
    go, ran, usual = threading.Event(), [], sys.getswitchinterval()
    sys.setswitchinterval(1000)  # from here on, the other thread runs only if it is let
    try:
        threading.Thread(target=lambda: ran.append(go.wait())).start()
        go.set()
        assert any(getattr(owner, name)(*arguments).size and ran for _ in range(5000))
    finally:
        sys.setswitchinterval(usual)
