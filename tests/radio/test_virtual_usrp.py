"""The virtual USRP is as hard as a real one: each of its ways, through the stock UHD blocks."""

import json
import sys

import numpy as np
import pytest

from harness import virtual_usrps

pytestmark = pytest.mark.skipif(bool(virtual_usrps.obstacle()), reason=virtual_usrps.obstacle())

TOOLS = """
import json, time, numpy as np, pmt
from gnuradio import uhd  # before ours, which must work too
from gnuradio import blocks, gr, sumcomp
from gnuradio.sumcomp.link.blocks import tags

def usrp(make, address, gain=0, channels=1, rate=1e6):
    block = make("type=sumcomp," + address, uhd.stream_args("fc32", channels=[0, 1][:channels]))
    block.set_samp_rate(rate), block.set_center_freq(915e6), block.set_gain(gain)
    return block

def now(block):
    return round(block.get_time_now().get_real_secs() * block.get_samp_rate())

def bursts(sink, *timed):
    '''A source of (time, samples). A last one, far ahead, keeps the sink running.'''
    marks, at, rate = [], 0, sink.get_samp_rate()
    timed = [*timed, (now(sink) + round(8 * rate), np.zeros(20_000))]
    for when, samples in timed:
        marks += [(at, "tx_sob", pmt.PMT_T), (at, "tx_time", tags.time_tag(when, rate))]
        at += len(samples)
        marks += [(at - 1, "tx_eob", pmt.PMT_T)]
    marks = [gr.tag_utils.python_to_tag((i, pmt.intern(k), v, pmt.PMT_F)) for i, k, v in marks]
    return blocks.vector_source_c(np.concatenate([x for _, x in timed]), False, 1, marks)

def tone(frequency, n):
    return 0.5 * np.exp(2j * np.pi * frequency * np.arange(n))

def listen(sink, source, timed, meanwhile):
    '''Returns what the source hears while it is loud, and the sink's reports of late packets.'''
    top, heard, events = gr.top_block(), blocks.vector_sink_c(), blocks.message_debug()
    top.connect(bursts(sink, *timed), sink)
    top.connect(source, heard)
    top.msg_connect(sink, "async_msgs", events, "store")
    top.start()
    meanwhile()
    top.stop(), top.wait()
    y = np.array(heard.data())
    loud = np.flatnonzero(np.abs(y) > np.abs(y).max() / 20)
    reports = filter(tags.is_late_burst, map(events.get_message, range(events.num_messages())))
    return y[loud[0] : loud[-1] + 1], [tags.event_time(each, 1e6) for each in reports]

def decibels(y):
    return float(10 * np.log10(np.mean(np.abs(y) ** 2)))

STILL = "ppm=0,drift=0,miss=0,walk=0,scatter=none,num_recv_frames=256,"
"""


def found_by(script):
    with virtual_usrps.testbed() as bed:
        process = bed.start(sys.executable, "-c", f"{TOOLS}\n{script}\nprint(json.dumps(found))")
        out, err = process.communicate(timeout=60)
    assert process.returncode == 0, err
    return json.loads(out.splitlines()[-1])


def test_it_keeps_its_link_budget_and_reports_a_late_packet_with_its_own_time():
    found = found_by("""
sink = usrp(uhd.usrp_sink, "serial=A,loss=7,ppm=10,drift=0,miss=0,scatter=none", 50)
source, start = usrp(uhd.usrp_source, STILL + "serial=B", 40), now(sink)
timed = [(0, tone(0.1, 20_000)), (start + 900_000, tone(0.1, 20_000))]
y, late = listen(sink, source, timed, lambda: time.sleep(1.5))
part = y[100:-100]
hz = np.angle(np.vdot(part[:-10], part[10:])) / (2 * np.pi * 10) * 1e6
found = dict(length=len(y), db=decibels(part), hz=hz, late=[each - start for each in late])
""")
    sent_dbm, path_db, full_scale_dbm = -6.02 + 20 - (89.75 - 50), 35 + 7, -5 - 40
    assert found["db"] == pytest.approx(sent_dbm - path_db - full_scale_dbm, abs=0.15)
    assert found["hz"] == pytest.approx(10e-6 * (915e6 + 1e5), abs=15)
    assert found["length"] == pytest.approx(20_000, abs=8)
    assert len(found["late"]) >= 10 and all(0 < each < 900_000 for each in found["late"])


@pytest.mark.parametrize(("model", "heard"), [("b210", 40_000), ("n310", 20_000)])
def test_an_n310_is_still_dropping_a_late_burst_when_the_next_is_due(model, heard):
    found = found_by(f"""
sink = usrp(uhd.usrp_sink, "serial=A,model={model}", 50)
sink.set_time_now(uhd.time_spec(10))
source, start = usrp(uhd.usrp_source, STILL + "serial=B", 40), now(sink) + 500_000
timed = [(0, tone(0.1, 800_000)), *((start + n, tone(0.1, 20_000)) for n in (0, 900_000))]
y = listen(sink, source, timed, lambda: time.sleep(1.7))[0]
found = int(np.count_nonzero(np.abs(y) > np.abs(y).max() / 2))
""")
    assert found == pytest.approx(heard, abs=50)


def test_a_gain_hits_a_queued_burst_and_turns_the_phase_and_a_send_blocks():
    found = found_by("""
sink = usrp(uhd.usrp_sink, STILL + "serial=A", 50)
source, start = usrp(uhd.usrp_source, STILL + "serial=B", 33), now(sink) + 1_200_000
taken = []

def meanwhile():
    time.sleep(0.5)
    taken.append(sink.nitems_read(0))
    sink.set_gain(56)
    time.sleep(max(start + 300_000 - now(sink), 0) / 1e6)
    source.set_gain(34)
    time.sleep(0.8)

timed = [(when, tone(0.125, 11_000)) for when in (start, start + 600_000)]
y = listen(sink, source, timed, meanwhile)[0]
before, after = y[1000:9000], y[-10_000:-2000]
steady = np.exp(-2j * np.pi * 0.125 * np.arange(len(y))) * y
turn = np.angle(steady[-10_000:-2000].mean() / steady[1000:9000].mean(), deg=True)
found = dict(taken=taken[0], db=[decibels(before), decibels(after)], turn=abs(turn))
""")
    at_56_db = -6.02 + 20 - (89.75 - 56) - 35 + 5 + 33
    assert found["db"] == pytest.approx([at_56_db, at_56_db + 1], abs=0.15)
    assert found["turn"] > 145 and 11_000 <= found["taken"] <= 12_240


def test_sixteen_packets_wait_and_the_stream_then_resumes_between_two_samples():
    found = found_by("""
top, kept = gr.top_block(), blocks.vector_sink_c()
source = usrp(uhd.usrp_source, "serial=C")
top.connect(source, blocks.throttle(8, 3e5), blocks.head(8, 250_000), kept)
top.run()
stamps = [tag for tag in kept.tags() if str(tag.key) == "rx_time"]
found = dict(
    runs=np.diff([tag.offset for tag in stamps]).tolist(),
    offsets=[tags.exact_tagged_time(tag, 1e6)[1] * 32 for tag in stamps],
)
""")
    assert len(found["runs"]) >= 3 and 16 * 2040 <= min(found["runs"]) < 32 * 2040
    cycles = np.array(found["offsets"])  # of the master clock
    assert cycles == pytest.approx(cycles.round(), abs=0.01) and len(set(cycles.round())) > 1


def test_two_channels_change_a_b210s_clock_and_need_two_each_way():
    found = found_by("""
source = usrp(uhd.usrp_source, "serial=A,round_trip=0.02", channels=2)
source.set_time_now(uhd.time_spec(100.0))
asked = time.monotonic()
found = dict(clocks=[source.get_clock_rate()], seconds=[now(source) / 1e6])
found["round_trip"] = time.monotonic() - asked
source.start()
found["clocks"] += [source.get_clock_rate()]
found["seconds"] += [now(source) / 1e6]
try:
    usrp(uhd.usrp_sink, "serial=A").start()
except RuntimeError as error:
    found["refusal"] = str(error)
""")
    assert found["clocks"] == [32e6, 16e6] and found["round_trip"] >= 0.02
    assert found["seconds"] == pytest.approx([100, 200], abs=3)
    assert "two channels one way and one the other" in found["refusal"]


@pytest.mark.long
def test_an_n310_droops_at_an_odd_ratio_as_a_cic_filter_does():
    found = found_by("""
found = []
for rate in 1e6, 1.25e6:
    sink = usrp(uhd.usrp_sink, STILL + f"model=n310,serial=A{rate}", 35, rate=rate)
    source = usrp(uhd.usrp_source, STILL + f"model=n310,serial=B{rate}", 30, rate=rate)
    both = np.concatenate([tone(0.02, 5000), tone(100 / 256, 5000), tone(0.02, 2000)])
    y = listen(sink, source, [(now(sink) + 700_000, both)], lambda: time.sleep(1.1))[0]
    found += [(decibels(y[1000:4000]) - decibels(y[6000:9000])) / 2]
""")
    one_chain = [-80 * np.log10(np.sinc(100 / 256 / halved)) for halved in (1, 4)]
    assert found == pytest.approx(one_chain, abs=0.3) and round(one_chain[0], 1) == 9.2


def test_its_crystal_drifts_and_its_room_moves():
    found = found_by("""
sink = usrp(uhd.usrp_sink, "serial=A,ppm=0,drift=25,miss=0,walk=0", 50)
source = usrp(uhd.usrp_source, "serial=B,ppm=0,drift=0,miss=0,walk=0,num_recv_frames=256", 40)
start = now(sink) + 700_000
timed = [(start + n * 200_000, tone(0.125, 2000)) for n in range(6)]
y = listen(sink, source, timed, lambda: time.sleep(2.2))[0]
parts = [y[n * 200_000 + 100 :][:1800] for n in range(6)]
hz = [np.angle(np.vdot(part[:-800], part[800:])) / (2 * np.pi * 800) * 1e6 for part in parts]
found = dict(drift=np.polyfit(np.arange(6) / 5, hz, 1)[0], db=np.std([*map(decibels, parts)]))
""")
    assert found["drift"] == pytest.approx(25e-9 * 915e6, abs=4)
    assert 0.15 < found["db"] < 1.5  # a path at -20 dB moves the level by 0.6 dB rms


@pytest.mark.parametrize(
    ("options", "degrees", "samples"),
    [("", 5, 30), (",settling=20,settling_time=0.003", 20, 3000), (",settling_time=0", 0, 1)],
)
def test_each_burst_settles_once_across_its_packets(options, degrees, samples):
    found = found_by(f"""
sink = usrp(uhd.usrp_sink, STILL + "serial=A{options}", 50)
source, start = usrp(uhd.usrp_source, STILL + "serial=B", 40), now(sink) + 700_000
timed = [(when, tone(0.125, 10_000)) for when in (start, start + 200_000)]
y = listen(sink, source, timed, lambda: time.sleep(1.3))[0]
steady = y * np.exp(-2j * np.pi * 0.125 * np.arange(len(y)))
parts = [steady[first + 16 :][:9600].reshape(-1, 8).mean(axis=1) for first in (0, 200_000)]
found = [np.angle(part / part[-100:].mean(), deg=True).tolist() for part in parts]
""")
    phase = degrees * np.exp(-np.arange(16, 9616) / samples).reshape(-1, 8).mean(axis=1)
    for burst in found:
        assert burst == pytest.approx(phase - phase[-100:].mean(), abs=0.6)


def test_radios_share_a_pps_only_if_their_time_source_is_external():
    apart = found_by("""
radios, found = [usrp(uhd.usrp_source, STILL + f"serial={name}") for name in "AD"], []
for source in "internal", "external":
    for radio in radios:
        radio.set_time_source(source, 0)
        radio.set_time_next_pps(uhd.time_spec(0.0))
    time.sleep(1.1)
    found.append(abs((now(radios[0]) - now(radios[1]) + 500_000) % 1_000_000 - 500_000) / 1e6)
""")
    assert apart[0] > 0.1 and apart[1] < 0.05
