"""A real radio's time: reading its clock, its whole seconds, and samples between the samples."""

from types import SimpleNamespace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, sumcomp
from gnuradio.sumcomp.blocks._python_block import PythonBlock
from gnuradio.sumcomp.link.blocks.rx_stream import Run, RxStream
from gnuradio.sumcomp.link.protocol.grant import Timing
from gnuradio.sumcomp.link.protocol.radio_time import WholeSeconds
from gnuradio.sumcomp.link.protocol.server import Server
from gnuradio.sumcomp.link.protocol.stream import StreamTraffic
from gnuradio.sumcomp.radio._clock import PolledClock
from hypothesis import given
from hypothesis import strategies as st

RATE = 1_000_000


class Host:
    """Its radio is 100 s ahead. Each reading takes the next of `stalls` before and after it."""

    def __init__(self, stalls=()):
        self.seconds, self.ahead, self.stalls, self.readings = 0.0, 100.0, iter(stalls), 0
        self.clock = PolledClock(self.ask, RATE, lambda: self.seconds)

    def ask(self):
        before, after = next(self.stalls, (0, 0))
        answer = self.seconds + 0.00025 + before + self.ahead
        self.seconds += 0.0005 + before + after
        self.readings += 1
        return answer

    def error(self):
        return self.clock.now() / RATE - self.seconds - self.ahead


stalls = st.sampled_from([0, 0, 0.3, 1.5, 5])


@given(st.lists(st.tuples(stalls, stalls), max_size=8), st.integers(0, 2))
def test_a_host_that_stalls_while_it_asks_never_takes_the_radio_to_be_behind(stalled, quick):
    stalled.insert(quick, (0, 0))
    host = Host(stalled)
    for _ in range(30):
        assert 0 <= host.error() <= 0.0005
        assert host.clock.earliest() / RATE <= host.seconds + host.ahead
        host.seconds += 0.4


def test_the_radio_is_asked_once_a_second_and_a_clock_that_was_set_is_followed():
    host = Host()
    for _ in range(1000):
        host.error()
        host.seconds += 0.01
    assert host.readings == 3 + 9
    host.ahead, host.stalls = 7.0, iter([(0, 0.01)])
    host.seconds += 1
    assert 0 <= host.error() <= 0.0005


@pytest.mark.parametrize("clock", ["shared", "free"])
def test_a_server_goes_on_at_once_when_its_radios_clock_is_set_back(clock):
    settings, host = sumcomp.LinkSettings(2, clock=clock), Host()
    server, packet = Server(settings, StreamTraffic(settings)), np.zeros(2000, np.complex64)
    server.radio_clock = host.clock

    def grants_in_a_tenth_of_a_second():
        first, outs = round((host.seconds + host.ahead) * RATE), []
        for n in range(50):
            host.seconds += 0.002
            outs.append(server.receive(packet, None if n else first))
        return sum(len(out.grants + out.beacons) for out in outs)

    assert grants_in_a_tenth_of_a_second() >= 8
    server.hold.end(host.clock.now())
    host.ahead = 10.0
    assert grants_in_a_tenth_of_a_second() >= 8 and server.hold.allows_payload


def offset(seconds, made, now, session=1):
    timing = Timing(round(made * RATE) + 21_000, 21_000, 15_000, 11_000)
    grant = SimpleNamespace(session=session, sample_rate=RATE, timing=timing)
    return seconds.offset(grant, round(now * RATE)) / RATE


def test_grants_that_have_waited_do_not_move_a_nodes_second():
    seconds = WholeSeconds()
    assert offset(seconds, 100, 103.002) == 3
    backlog = [offset(seconds, 100 + n / 100, 108 + n / 1000) for n in range(1, 560)]
    assert set(backlog) == {3}


def test_a_node_that_starts_on_old_grants_comes_down_at_once():
    seconds = WholeSeconds()
    assert [offset(seconds, made, 105.01) for made in (100, 101, 102)] == [5, 4, 3]


def test_a_node_follows_a_clock_that_was_set_and_a_new_server():
    seconds = WholeSeconds()
    offset(seconds, 100, 103.002)
    later = [offset(seconds, 101 + n / 10, 106.002 + n / 10) for n in range(25)]
    assert later[:20] == [3] * 20 and later[-3:] == [5] * 3
    assert offset(seconds, 100, 109.002, session=2) == 9


@given(st.floats(-0.5, 0.5), st.lists(st.integers(0, 300), max_size=6), st.integers(1, 2))
def test_a_run_that_starts_between_two_samples_is_moved_to_whole_times(late, cuts, antennas):
    frequencies = np.array([101 / 256, -0.2])[:antennas, None]

    def tone(times):
        return np.exp(2j * np.pi * frequencies * times).astype(np.complex64)

    run, received = Run(5000, late), tone(5000 + late + np.arange(300))
    pieces = [each for part in np.split(received, sorted(cuts), axis=1) for each in run.take(part)]
    first, *others = (time for _, time in pieces)
    samples = np.concatenate([part for part, _ in pieces], axis=1)
    assert others == [None] * len(others) and samples.shape[1] in (300, 300 - 23)
    assert samples == pytest.approx(tone(first + np.arange(samples.shape[1])), abs=0.005)


def test_a_stream_that_resumes_between_two_samples_keeps_its_phase():
    starts = [7000.25, 9000.6875, 11000.0]
    times = np.concatenate([start + np.arange(500) for start in starts])
    stamps = [pmt.make_tuple(pmt.from_uint64(0), pmt.from_double(t / RATE)) for t in starts]
    marks = [
        gr.tag_utils.python_to_tag((500 * n, pmt.intern("rx_time"), stamp, pmt.PMT_F))
        for n, stamp in enumerate(stamps)
    ]
    stream, runs = RxStream(RATE), {}

    class Reader(PythonBlock):
        def _step(self, inputs, outputs):
            for samples, time in stream.consume(self, inputs):
                runs.setdefault(time or max(runs), []).extend(samples[0])
            return 0

    top, reader = gr.top_block(), Reader("reader", [np.complex64], [])
    top.connect(blocks.vector_source_c(np.exp(2.4j * times), False, 1, marks), reader)
    top.run()
    assert list(runs) == [7012, 9012, 11000] and reader.error is None
    for first, samples in runs.items():
        expected = np.exp(2.4j * (first + np.arange(len(samples))))
        assert np.array(samples) == pytest.approx(expected, abs=0.005)
