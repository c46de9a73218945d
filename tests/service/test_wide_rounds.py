"""Rounds at wide rates: on the emulated air, and with a decoder that is slower than the radios."""

from unittest import mock

import numpy as np
import pytest
from gnuradio.sumcomp.link.report import Fault
from gnuradio.sumcomp.service.messages.notice import Notice
from gnuradio.sumcomp.vectors._decoder_pace import DecoderPace, effort_for
from gnuradio.sumcomp.vectors._decoding import Decoding
from gnuradio.sumcomp.vectors._rates import RateControl, format_of, usable_mcs
from gnuradio.sumcomp.words._reliability import block_failure

from harness.emulated_rounds import EmulatedRounds
from harness.ideal_rounds import IdealRounds

LONG = pytest.mark.long


def samples_for_a_value(length, **options):
    """Runs an exact sum of four nodes in the lab, and returns its air time."""
    options = {"preset": "lab", "echoes": "indoor", "sample_rate": 20e6} | options
    rounds = EmulatedRounds(4, **options)
    values = np.random.default_rng(0).integers(1 << 16, size=(4, length))
    rounds.warm_up()
    start, results = rounds.now(), rounds.round(values)
    assert all(np.array_equal(each.values, values.sum(axis=0)) for each in results)
    return (rounds.now() - start) * options["sample_rate"] / length


@pytest.mark.parametrize(
    "options",
    [
        {"clock": "free"},
        {"clock": "shared", "image_db": -np.inf, "seed": 3},  # no distortion hides their settling
        pytest.param({"clock": "free", "settling_time": 1e-3}, marks=LONG),
        pytest.param({"clock": "free", "settling_deg": 20, "settling_time": 3e-4}, marks=LONG),
        pytest.param({"clock": "free", "ppm": 10, "synthesizer_hz": 3000}, marks=LONG),
        pytest.param({"clock": "free", "sample_rate": 10e6}, marks=LONG),
    ],
    ids=str,
)
def test_amplifiers_that_settle_do_not_break_a_wide_link(options):
    """The waits for the round trip take about 12 samples of these, or 8 with a shared clock."""
    assert samples_for_a_value(300_000, **options) < (29 if options["clock"] == "free" else 19)


@LONG
@pytest.mark.parametrize(("clock", "most"), [("shared", 10), ("free", 16)])
def test_a_million_values(clock, most):
    assert np.mean([samples_for_a_value(10**6, clock=clock, seed=s) for s in range(5)]) <= most


@LONG
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("clock", ["shared", "free"])
def test_a_busy_room(clock, seed):
    assert samples_for_a_value(300_000, clock=clock, seed=seed, preset="busy") < 60


class OnRadios(IdealRounds):
    """Rounds on an ideal link whose frames are wide, and do not wait for the host."""

    real_time_rate = 12e6

    def step(self):
        grant = self.grant(list(self.queues), 50_000)
        bursts = {k: own.symbols for k, each in self.queues.items() if (own := each.payload(grant))}
        self.notice = Notice.unpack(grant.assignment.attachment)
        self.traffic.conclude(grant, self.add(grant, bursts), Fault.NONE)


def test_no_grant_waits_for_a_block_and_few_frames_wait_for_the_decoder(rng):
    link, values = OnRadios(2, "sum", 0, 65_535), rng.integers(1 << 16, size=(2, 200_000))
    calls = {k: link.begin(k, own) for k, own in enumerate(values)}

    def finish_only_few(decoding, finish=Decoding.finish):
        assert not decoding.is_in_background
        return finish(decoding)

    with mock.patch.multiple(Decoding, is_busy=True, finish=finish_only_few):
        assert link.settle(calls, frames=40) == [None, None]
    assert link.traffic._rounds.attempt.transfer.frames_decoding == 3 and link.notice.polled
    assert all(np.array_equal(each.values, values.sum(axis=0)) for each in link.settle(calls))


@pytest.mark.parametrize(("rate", "is_slow"), [(1e3, False), (1e12, True)])
def test_a_host_that_cannot_keep_up_says_so_once(rng, caplog, rate, is_slow):
    link, values = OnRadios(2, "sum", 0, 65_535), rng.integers(1 << 16, size=(2, 1_200_000))
    link.real_time_rate = rate
    calls, lines = {k: link.begin(k, own) for k, own in enumerate(values)}, []
    with mock.patch.object(Decoding, "is_busy", False):
        while "sending the result" not in link.traffic.activity():
            link.settle(calls, frames=1)
            lines.append(link.traffic.activity())
    assert any("at this host's pace" in line for line in lines) == is_slow
    assert caplog.text.count("cannot keep up") == is_slow


@pytest.mark.parametrize("snr_db", [8, 14, 21, 27])
@pytest.mark.parametrize("symbols", [0, 1500, 9000])
def test_the_choice_is_the_fastest_by_the_clock(snr_db, symbols):
    """It is set against each format on its own, whose failed blocks are simply lost."""
    pace, error_power = DecoderPace(), 10 ** (-snr_db / 10)
    pace.symbol_rate = 1e6
    for second in range(9):
        pace.measure(second, second + symbols / 1e6, effort=1)
    rates = RateControl(usable_mcs(None, 2), pace)
    rates.measure(error_power)

    def time_for_a_word(mcs, copies=1):
        words, error = format_of(mcs, 16), error_power / copies
        block = max(copies * words.block_symbols, symbols * effort_for(words, error))
        return block / words.block_words / max(1 - block_failure(words, error), 1e-9)

    _, mcs, copies = rates.choose(16)
    assert time_for_a_word(mcs, copies) < 1.1 * min(map(time_for_a_word, usable_mcs(None, 2)))
    assert rates.is_slowed_by_decoding(16) == bool(symbols)


def test_the_pace_ignores_a_hitch_counts_shared_time_once_and_recovers():
    pace = DecoderPace()
    pace.symbol_rate = 1024
    pace.measure(0, 100, effort=1)
    assert pace.symbols_per_effort == 0
    for second in range(200, 209):  # three at a time, of which one ends in each second
        pace.measure(second, second + 3, effort=1)
    assert pace.symbols_per_effort == 1024
    for _ in range(5):
        pace.note_short_frame()
    assert pace.symbols_per_effort == 0
