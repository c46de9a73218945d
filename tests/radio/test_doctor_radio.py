"""`sumcomp doctor --usrp`, and what it and the link say of rates."""

import re
import sys
import time

import numpy as np
import pytest
from gnuradio.sumcomp.radio._checkup import judge_echoes
from gnuradio.sumcomp.radio._rates import OCCUPIED_SHARE, droops, flat_rates
from gnuradio.sumcomp.radio._settling_tone import in_blocks, judge_settling, tone
from helpers import command

from harness import spectra, virtual_usrps

on_virtual_usrp = pytest.mark.skipif(
    bool(virtual_usrps.obstacle()), reason=virtual_usrps.obstacle()
)

#: Runs the command, and then says whether a sink's streamer was ever made or used.
WATCHED = """
import sys
from gnuradio import uhd
from gnuradio.sumcomp.cli import main
from gnuradio.sumcomp.radio import _checkup, _uhd
made = []
make = _uhd.UhdBlock.make_streamer
_uhd.UhdBlock.make_streamer = lambda self: made.append(self.direction) or make(self)
connect = _checkup.connect_sink
_checkup.connect_sink = lambda *ends: made.append("transmit") or connect(*ends)
status = main(sys.argv[1:])
print("transmitted" if "transmit" in made else "stayed silent")
sys.exit(status)
"""


def doctor(usrp, *arguments):
    with virtual_usrps.testbed() as bed:
        arguments = "--usrp", f"type=sumcomp,{usrp}", "--report", "page.html", *arguments
        process = bed.start(sys.executable, "-c", WATCHED, "doctor", *arguments)
        out, log = process.communicate(timeout=60)
        assert "Traceback" not in log, log
        verdicts = {topic: each for each, topic in re.findall(r"^(\w+) +([\w ]+): ", out, re.M)}
        return process.returncode, verdicts, out, (bed.folder / "page.html").read_text()


@on_virtual_usrp
def test_a_sound_radio_qualifies():
    settling = "settling=20,settling_time=300e-6"
    status, verdicts, out, page = doctor(f"serial=<A>,num_recv_frames=256,{settling}", "--transmit")
    assert status == 0 and out.endswith("the radio qualifies\ntransmitted\n"), out
    assert "Antennas" in page and "Nodes" not in page
    for topic in "10 MHz", "PPS", "sample rate", "tuning", "timed transmit":
        assert verdicts[topic] == "ok" and f"<td>ok</td><td>{topic}</td>" in page
    assert re.search(r"at a gain of (0|12|24) dB, each after (49|50|51) samples", out)
    assert re.search(r"this host needs about \d+ ms", out) and "serial=&lt;A&gt;" in page
    degrees, micros = re.search(r"starts (\d+) deg .* of (\d+) us", out).groups()
    assert int(degrees) == pytest.approx(20, abs=4) and 200 < int(micros) < 450


@pytest.mark.parametrize("rate", [1e5, 1e6, 20e6])
@pytest.mark.parametrize(("degrees", "fact"), [(0, "none stands out"), (-15, "starts -15 deg")])
def test_settling_is_told_from_a_carrier_offset_and_from_noise(rate, degrees, fact):
    rng, sent = np.random.default_rng(1), tone(rate)
    ages = np.arange(len(sent)) / rate
    turned = sent * np.exp(
        1j * (np.radians(degrees) * np.exp(-ages / 1e-3) + 2 * np.pi * 2442 * ages)
    )
    noise = rng.normal(0, 0.02, (10, len(sent), 2)) @ [1, 1j]
    heard = [in_blocks(turned * np.exp(1j * k) + each, rate) for k, each in enumerate(noise)]
    assert fact in judge_settling(heard, rate).fact


@on_virtual_usrp
@pytest.mark.long
def test_each_fault_is_found_and_nothing_is_sent_unasked():
    status, verdicts, out, page = doctor("model=n310,pps=none,reference=none,num_recv_frames=256")
    assert status == 1 and out.endswith("see 10 MHz, PPS\nstayed silent\n"), out
    assert verdicts["filters"] == verdicts["timed transmit"] == "note" and "lead" in verdicts
    assert "give every radio a sample rate of 1250000" in page


@on_virtual_usrp
@pytest.mark.long
def test_a_long_stall_is_seen_and_an_interrupt_keeps_the_findings():
    with virtual_usrps.testbed() as bed:
        options = "--clock", "free", "--rx-antenna", "TX/RX", "--transmit", "--report", "page.html"
        process = bed.start(*virtual_usrps.SUMCOMP, "doctor", "--usrp", "type=sumcomp", *options)
        next(line for line in process.stdout if "gains" in line)
        time.sleep(1.5)
        virtual_usrps.stall(process, 3)
        reception = next(line for line in process.stdout if "timed receive" in line)
        virtual_usrps.interrupted(process)
        page = (bed.folder / "page.html").read_text()
    assert "overflows in" in reception and ": 0 overflows" not in reception
    assert "<td>interrupted</td>" in page and "<td>note</td><td>ports</td>" in page


def test_transmit_without_a_radio_is_refused():
    done = command("doctor", "--transmit", check=False)
    assert done.returncode == 1 and "no radio to try" in done.stderr


@pytest.mark.parametrize(
    ("delays", "sign"),
    [
        ([50] * 9 + [51, None], ""),
        ([50] * 5 + [57] * 5, "honours tx_time"),
        ([None] * 9 + [50], "put antennas"),
        ([], "put antennas"),
    ],
)
def test_timed_transmit_needs_one_delay(delays, sign):
    finding = judge_echoes(delays, 12)
    assert finding.is_fault == bool(sign) and sign in finding.fix


@pytest.mark.parametrize(
    ("master_clock", "wanted", "droop", "nearest"),
    [
        (125e6, 1e6, True, 1.25e6),
        (125e6, 250e3, False, 250e3),
        (200e6, 1e6, False, 1e6),
        (245.76e6, 1e6, False, 1.024e6),
        (100e6, 4e6, True, 5e6),
    ],
)
def test_the_rate_that_is_suggested(master_clock, wanted, droop, nearest):
    assert droops(master_clock, wanted) == droop
    assert flat_rates(master_clock, wanted)[0] == nearest


def test_the_stated_bandwidth_is_the_measured_one():
    node, beacon = (spectra.occupied(*each) for each in spectra.measure("free", 250e3, 12))
    assert beacon == pytest.approx(OCCUPIED_SHARE * 250e3, rel=0.015)
    assert 0.95 * beacon < node < beacon  # it leaves some carriers out
