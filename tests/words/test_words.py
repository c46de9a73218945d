import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, sumcomp
from gnuradio.sumcomp import theory
from helpers import run_air, run_chain, tag, wait_for
from hypothesis import given
from hypothesis import strategies as st

pytestmark = pytest.mark.native

QAM16 = sumcomp.qam(16)
rectangular = st.sampled_from([4, 8, 16, 36, 64, 256]).map(sumcomp.qam) | st.integers(2, 9).map(
    sumcomp.pam
)


def add(words, values, snr_db=np.inf, seed=0):
    return words.decode(
        sumcomp.superpose([words.encode(row) for row in values], snr_db, seed), len(values)
    )


@given(
    st.tuples(rectangular, st.booleans())
    | st.tuples(st.integers(2, 40).map(sumcomp.hexagonal), st.just(False)),
    st.sampled_from([16, 32]) | st.integers(1, 32),
    st.booleans(),
    st.booleans(),
    st.integers(1, 1000) | st.just(1000),
)
def test_sums_are_bit_exact(coding, bits, signed, check, num_nodes):
    words = sumcomp.WordFormat(
        coding[0], bits, signed=signed, fec=coding[1], check=check, block_words=7
    )
    least = -(1 << bits - 1) if signed else 0
    values = np.random.default_rng(num_nodes).integers(least, least + (1 << bits), (num_nodes, 12))
    values[:, 0], values[:, 1] = least, least + (1 << bits) - 1
    sums, nodes = add(words, values)
    assert np.array_equal(sums[:12], values.sum(axis=0)) and np.all(nodes == num_nodes)


@pytest.mark.parametrize("num_nodes", [4, 100])
@pytest.mark.parametrize("order", [16, 64])
def test_coding_is_clean_four_decibels_below_the_uncoded_threshold(order, num_nodes, rng):
    """benchmarks/coding.py finds the threshold itself, which takes minutes."""
    code, bits = sumcomp.qam(order), order.bit_length() - 1
    plain, coded = (sumcomp.WordFormat(code, bits, fec=fec, check=False) for fec in (False, True))
    snr_db = theory.required_snr_db(code, num_nodes, error_rate=1e-5) - 4
    values = rng.integers(0, order, (num_nodes, 100 * coded.block_words))
    clean = sumcomp.superpose([coded.encode(row) for row in values], np.inf)
    truth = values.sum(axis=0)
    for seed in range(30):
        assert np.array_equal(
            coded.decode(sumcomp.superpose([clean], snr_db, seed), num_nodes).sums, truth
        )
    assert np.mean(add(plain, values, snr_db).sums[: len(truth)] != truth) > 3e-3
    assert coded.block_symbols / coded.block_words <= 1.3 * plain.block_symbols / plain.block_words


def test_none_of_a_million_corrupted_blocks_passes(rng):
    words, count, corrupted = sumcomp.WordFormat(QAM16, 8, block_words=4), 50_000, 0

    def refused(samples, rows, values, round):
        """The blocks whose digits are not those of these nodes. Any other may pass, if right."""
        wrong = QAM16.decode(samples, len(rows)) != QAM16.decode(rows.sum(axis=0), len(rows))
        spoilt = wrong.reshape(count, -1)[:, :8].any(axis=1)
        sums, nodes = words.decode(samples, 3, round=round)
        assert not nodes[::4][spoilt].any() and set(nodes) <= {0, len(rows)}
        assert np.array_equal(sums[nodes > 0], values.sum(axis=0)[nodes > 0])
        return np.count_nonzero(spoilt)

    for batch in range(8):
        values = rng.integers(0, 256, (3, count * 4))
        rows = np.array([words.encode(row, round=batch) for row in values])
        others = rows[1] + rows[2]
        corrupted += refused(sumcomp.superpose(rows, 11, batch), rows, values, batch)

        # A node that stops after a symbol or two may leave no trace, like a silent one.
        sent = np.arange(words.block_symbols) < rng.integers(1, words.block_symbols - 4, (count, 1))
        corrupted += refused(rows[0] * sent.ravel() + others, rows[1:], values[1:], batch)

        stale = words.encode(values[0], round=batch + batch % 2, first_block=1 - batch % 2)
        assert not words.decode(stale + others, 3, round=batch).nodes.any()
        corrupted += count
    assert corrupted >= 10**6


@pytest.mark.parametrize("fec", [False, True])
@pytest.mark.parametrize(("order", "snr_db"), [(4, 16), (16, 23), (64, 29)])
def test_a_silent_node_shows_in_the_count(order, snr_db, fec, rng):
    words = sumcomp.WordFormat(sumcomp.qam(order), 16, signed=True, fec=fec)
    values = rng.integers(-(2**15), 2**15, (4, 3 * words.block_words))
    for present in 3, 2, 0:
        rows = [words.encode(row) * (k < present) for k, row in enumerate(values)]
        sums, nodes = words.decode(sumcomp.superpose(rows, snr_db), 4)
        assert np.all(nodes == present)
        assert np.all(sums == (values[:present].sum(axis=0) if present else sumcomp.INVALID_WORD))


def test_stochastic_rounding_has_no_bias(rng):
    words, function = sumcomp.WordFormat(QAM16, 2), sumcomp.nomographic("mean", 0.0, 3.0)
    assert words.preprocess(function, np.full(10**5, 1.3), rng=rng).mean() == pytest.approx(
        1.3, abs=0.005
    )
    assert np.all(words.preprocess(function, np.full(100, 1.3)) == 1)


def test_words_that_do_not_fit_are_refused():
    words = sumcomp.WordFormat(QAM16, 8, signed=True)
    for bad, cause in (
        ([128], "outside -128 to 127"),
        (np.uint64([2**64 - 1]), "outside"),
        ([0.5], "integers"),
    ):
        with pytest.raises(ValueError, match=cause):
            words.encode(bad)
    with pytest.raises(ValueError, match="QAM or PAM"):
        sumcomp.WordFormat(sumcomp.hexagonal(16), 8, fec=True)
    with pytest.raises(ValueError, match="set wide"):
        sumcomp.word_decoder(sumcomp.WordFormat(QAM16, 32), 2)


def test_stream_blocks_carry_32_bits(rng):
    words = sumcomp.WordFormat(QAM16, 32, fec=True)
    values = rng.integers(0, 2**32, (3, 5 * words.block_words)).astype(np.uint32)
    sums = run_air(
        values.view(np.int32),
        lambda k: [sumcomp.word_encoder(words)],
        sumcomp.mac_channel(3, 17),
        sumcomp.word_decoder(words, 3, wide=True),
        out=np.int64,
    )
    assert np.array_equal(sums, values.sum(axis=0, dtype=np.int64))


def test_tags_follow_their_word_and_failures_are_tagged():
    words = sumcomp.WordFormat(QAM16, 16, block_words=10)
    values = np.arange(30, dtype=np.int32)
    values[12] = sumcomp.INVALID
    chain = sumcomp.word_encoder(words), sumcomp.word_decoder(words, 1)
    sink = run_chain(values, *chain, out=np.int32, tags=[tag(7), tag(23)], most=5)
    assert sink.tags() == [(7, 7), (23, 23)] and sink.tags("nodes") == [(0, 1), (10, 0), (20, 1)]
    assert np.array_equal(sink.data(), np.where(np.arange(30) // 10 == 1, sumcomp.INVALID, values))


def test_pdus(rng):
    words, mean = sumcomp.WordFormat(QAM16, 16, fec=True), sumcomp.nomographic("mean", -1.0, 1.0)
    top, sent, results = gr.top_block(), blocks.message_debug(), blocks.message_debug()
    encoder = sumcomp.word_encoder_pdu(words, mean)
    decoder = sumcomp.word_decoder_pdu(words, 2, mean)
    top.msg_connect(encoder, "pdus", sent, "store")
    top.msg_connect(decoder, "pdus", results, "store")
    readings = rng.uniform(-1, 1, (3, 300))
    top.start()
    try:
        encoder._post(pmt.intern("pdus"), pmt.PMT_T)
        encoder._post(pmt.intern("pdus"), pmt.cons(pmt.PMT_NIL, pmt.init_c32vector(1, [1])))
        for row, round in zip(readings, [5, 5, 6], strict=True):
            encoder._post(
                pmt.intern("pdus"),
                pmt.cons(pmt.to_pmt({"round": round}), pmt.init_f32vector(300, row)),
            )
        assert wait_for(lambda: sent.num_messages() == 3) and encoder.num_invalid() == 2
        symbols = [np.array(pmt.c32vector_elements(pmt.cdr(sent.get_message(i)))) for i in range(3)]
        for other in 1, 2:
            total = symbols[0] + symbols[other]
            decoder._post(
                pmt.intern("pdus"),
                pmt.cons(pmt.car(sent.get_message(0)), pmt.init_c32vector(len(total), total)),
            )
        assert wait_for(lambda: results.num_messages() == 2)
    finally:
        top.stop()
        top.wait()
    (meta, same), (mixed_meta, mixed) = (pmt.to_python(results.get_message(i)) for i in range(2))
    assert meta == {"round": 5, "length": 300, "nodes": 2, "failed": 0}
    assert np.abs(same - readings[:2].mean(axis=0)).max() <= words.error_bound(mean, 2) + 1e-7
    assert np.isnan(mixed).all() and mixed_meta["failed"] == 300
