"""Arrays and numbers as callers have them: narrow, masked, of the wrong type, or pickled."""

import copy
import inspect
import pickle
import pydoc
from fractions import Fraction

import numpy as np
import pytest
from gnuradio import sumcomp
from hypothesis import given
from hypothesis import strategies as st

CODE, MEAN = sumcomp.qam(16), sumcomp.nomographic("mean", 0.0, 5.0)
WORDS = sumcomp.WordFormat(CODE, 12)
DTYPES = sorted({np.dtype(c) for c in "?" + np.typecodes["AllInteger"] + "efdg"}, key=str)
each_dtype = pytest.mark.parametrize("dtype", DTYPES, ids=str)


def extremes(dtype):
    if dtype.kind == "b":
        return [False, True]
    if dtype.kind == "f":
        info = np.finfo(dtype)
        return [info.min, info.max, info.tiny, -info.eps, 0, 1, 65504, -65504]
    info = np.iinfo(dtype)
    return [info.min, info.min + 1, info.max - 1, info.max, info.max // 2 + 1, 0, 1]


def exactly(number):
    return Fraction(*number.as_integer_ratio()) if number.dtype.kind == "f" else int(number)


def variance(column):
    return sum((x - Fraction(sum(column), len(column))) ** 2 for x in column) / len(column)


TRUTH = {"sum": sum, "mean": lambda x: Fraction(sum(x), len(x)), "variance": variance}


@each_dtype
@given(data=st.data())
def test_every_dtype_is_right_at_its_extremes_or_refused(dtype, data):
    some = st.lists(st.sampled_from(extremes(dtype)), min_size=6, max_size=6)
    values = np.array(data.draw(some), dtype).reshape(3, 2)
    name = data.draw(st.sampled_from([*TRUTH]))
    ends = {"low": values.min(), "high": values.max()} if data.draw(st.booleans()) else {}
    try:
        result, report = sumcomp.aggregate(values, name, snr_db=40, **ends)
    except ValueError:
        assert (
            np.abs(values.astype(np.longdouble)).max() > 2**32
            or values.min() == values.max()
            or (dtype.kind == "f" and np.ptp(values.astype(np.longdouble)) < 1e-30)
        )
        return
    scale = max(abs(exactly(x)) for x in values.flat) ** (1 + (name == "variance"))
    rounding = 0 if result.dtype.kind == "i" else scale * Fraction(1e-14)
    for found, column in zip(result, values.T, strict=True):
        error = abs(exactly(found) - TRUTH[name]([exactly(x) for x in column]))
        assert error <= Fraction(report.error_bound) + rounding
    assert report.clamped == 0


@each_dtype
@given(data=st.data())
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.long_but_every(3)
def test_every_dtype_is_clamped_and_never_wraps(dtype, data):
    values = np.array(data.draw(st.lists(st.sampled_from(extremes(dtype)), min_size=1)), dtype)
    inside = np.array([float(min(max(exactly(x), 0), 5)) for x in values])
    assert WORDS.preprocess(MEAN, values) == pytest.approx(inside * 819, abs=0.5)
    assert MEAN.preprocess(values, CODE) == pytest.approx(inside * 3, abs=0.5)
    if np.isfinite(values.astype(float)).all():
        result, report = sumcomp.aggregate([values], low=0, high=5, snr_db=40)
        assert result == pytest.approx(inside, abs=1e-4)
        assert report.clamped == sum(not 0 <= exactly(x) <= 5 for x in values.astype(float))
        found = sumcomp.histogram([values], np.int8(6), low=np.int8(0), high=np.int8(5))
        assert np.array_equal(found.median, np.rint(inside))
    if dtype.kind != "f":
        sent = CODE.decode(CODE.encode(values), 1)
        assert all(
            got == min(max(int(x), 0), 15) or x == sumcomp.INVALID
            for got, x in zip(sent, values, strict=True)
        )


def test_narrow_scalars():
    v = np.array([[-128, 10, 40], [127, 20, 60]], np.int8)
    assert sumcomp.aggregate(v, "mean", low=v.min(), high=v.max()).result.tolist() == [-0.5, 15, 50]
    assert sumcomp.plan(np.int8(4), v.min(), v.max(), np.float16(1), np.int8(20)).bits == 8
    assert sumcomp.WordFormat(CODE, np.uint8(16), signed=True).encode([-32768]).size
    assert WORDS.channel_uses(np.int8(100)) == WORDS.block_symbols


def test_a_masked_value_is_never_used():
    v = np.ma.masked_equal([[1.0], [3.0], [-999.0]], -999.0)
    for form in v, list(v), [[1.0], [3.0], [np.ma.masked]]:
        assert MEAN.evaluate(form).tolist() == [2]
        assert sumcomp.aggregate(form).result == pytest.approx([4], abs=1e-3)
        with pytest.raises(ValueError, match="masked"):
            sumcomp.histogram(form, 4)
    whole = np.ma.masked_equal([1, 2], 2)
    assert MEAN.preprocess(whole, CODE)[1] == CODE.decode(whole, 1)[1] == sumcomp.INVALID
    assert WORDS.preprocess(MEAN, whole)[1] == sumcomp.INVALID_WORD
    for marked in (
        CODE.encode(whole),
        MEAN.postprocess(whole, CODE, 1),
        sumcomp.superpose([whole], 30),
        sumcomp.Analog(MEAN, 1).transmit(whole, 0),
    ):
        assert np.isnan(marked).tolist() == [False, True]
    with pytest.raises(ValueError, match="masked"):
        WORDS.encode(whole)


def test_stochastic_rounding_is_unbiased_over_calls_unless_seeded():
    def call(**seed):
        values = np.full((4, 6), 0.3)
        return sumcomp.aggregate(values, "mean", low=0, high=1, bits=1, stochastic=True, **seed)[0]

    for seed in {}, {"seed": None}:  # 0.1 is six deviations
        assert np.mean([call(**seed) for _ in range(200)], axis=0) == pytest.approx(0.3, abs=0.1)
    assert np.array_equal(call(seed=0), call(seed=0))


def test_weights():
    v = np.arange(6.0).reshape(2, 3)
    result, report = sumcomp.aggregate(v, "weighted_mean", weights=np.array([1, 3]))
    assert result == pytest.approx([2.25, 3.25, 4.25], abs=report.error_bound)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda v: sumcomp.aggregate(v, "mean", weights=[1, 3]), "weights are for"),
        (lambda v: sumcomp.aggregate(v, "weighted_mean", weights=[1]), "1 weights for 2"),
        (lambda v: sumcomp.histogram([[v, v[0]], [v, v[0]]], 4), "flatten each node's layers"),
        (lambda v: sumcomp.aggregate(v, bits=16 / 2), "bits must be a whole"),
        (lambda v: sumcomp.aggregate(v, fadding="rayleigh"), "fadding"),
        (lambda v: sumcomp.aggregate(v, via="free", inversion="plain"), "inversion"),
        (lambda v: sumcomp.aggregate(v * 1j), "real numbers"),
        (lambda v: sumcomp.mac_channel(2.0, 30), "num_nodes must be a whole"),
        (lambda v: sumcomp.qam(2**40), "order is far out of range"),
        (lambda v: MEAN.evaluate(3.0), "first axis"),
    ],
)
def test_errors_name_the_fix(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(np.arange(6.0).reshape(2, 3))


SETTINGS = sumcomp.LinkSettings(2, CODE)
SOUND = {
    "code": CODE, "function": MEAN, "words": WORDS, "settings": SETTINGS, "order": 4, "bits": 4,
    "num_nodes": 2, "node": 0, "snr_db": 20, "name": "sum", "low": 0, "high": 1, "precision": 0.1,
    "q1": 1, "q2": 2, "rho": 1, "points": [(0, 0), (1, 0)], "values": [[0, 1]], "num_levels": 2,
    "symbols": [[1j]], "scheme": sumcomp.Analog(MEAN, 2), "radio": 0,
    "air": sumcomp.Air(SETTINGS, 20),
}  # fmt: skip
CALLS = """aggregate histogram superpose plan qam pam hexagonal ring_code nomographic
encoder decoder
preprocessor postprocessor transmitter receiver ring_quantizer mac_channel WordFormat word_encoder
word_decoder word_encoder_pdu word_decoder_pdu Analog Orthogonal rival_transmitter rival_receiver
LinkSettings Air link_node link_server emulated_sink emulated_source SweepPoint"""


@pytest.mark.parametrize("name", CALLS.split())
@pytest.mark.filterwarnings("ignore")
def test_any_wrong_argument_gives_our_own_error(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    call = getattr(sumcomp, name)
    parameters = inspect.signature(call.__init__ if inspect.isclass(call) else call).parameters
    names = [each for each in parameters if each not in ("self", "options")]
    sound = {each: SOUND[each] for each in names if parameters[each].default is inspect._empty}
    call(**sound)
    for each in names:
        for wrong in None, "x", 2.5, 1j, [1, [2]], object(), 2**70:
            try:
                call(**sound | {each: wrong})
            except FileNotFoundError:
                assert (each, wrong) == ("keys", "x")
            except ValueError as error:
                assert len(str(error).splitlines()) == 1 and "inhomogeneous" not in str(error)
            except Exception as error:
                pytest.fail(f"{each}={wrong!r}: {error!r}")


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_objects_survive_pickle_and_deepcopy(clone, rng):
    for code in CODE, sumcomp.hexagonal(19), sumcomp.qam(8, rho=1.5, shift=0), sumcomp.pam(5):
        assert np.array_equal(clone(code).symbols, code.symbols)
    readings = rng.uniform(1, 3, (2, 8))
    for function in (
        sumcomp.nomographic("weighted_mean", 0, 3, weights=[1, 2]),
        sumcomp.nomographic("soft_max", 0.0, 3.0, sharpness=2),
        sumcomp.nomographic("custom", 0, 3, phi=np.square, psi=np.sqrt),
    ):
        assert np.array_equal(clone(function).evaluate(readings), function.evaluate(readings))
        assert clone(function).step(CODE) == function.step(CODE)
    words = sumcomp.WordFormat(CODE, 9, signed=True, fec=True, block_words=7)
    assert np.array_equal(clone(words).encode([-3, 4]), words.encode([-3, 4]))
    assert clone(sumcomp.LinkSettings(3, words=words, clock="free")).words.block_words == 7
    assert clone(sumcomp.plan(4, 0, 1, 0.001, 20)).words.bits == 10
    for scheme in (
        sumcomp.Analog(MEAN, 2),
        sumcomp.Orthogonal(MEAN, CODE, 2),
        sumcomp.ChannelComp(lambda x: x.max(), range(3), 2),
    ):
        symbols = scheme.transmit(readings[0], 1)
        assert np.array_equal(clone(scheme).transmit(readings[0], 1), symbols)
        assert np.array_equal(clone(scheme).receive(symbols), scheme.receive(symbols))
    assert clone(sumcomp.qam) is sumcomp.qam


@pytest.mark.parametrize("host", [sumcomp.VectorServer, sumcomp.VectorNode])
def test_help_shows_the_radios_keywords(host):
    shown = pydoc.render_doc(host, renderer=pydoc.plaintext)
    assert "frequency: float = 915000000.0" in shown and "**" not in shown
    assert ("doppler_hz: float | None = None" in shown) == (host is sumcomp.VectorServer)
