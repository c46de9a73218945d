"""The commands and examples on virtual USRPs, under the real UHD and its stock blocks.

They run on the wall clock, so they check only what a busy machine cannot upset: that sums come and
are right, not how many frames are lost. `./run bench usrp` measures that.
"""

import json
import re
import signal
import sys
import time

import pytest
from helpers import ROOT, read_until, wait_for
from test_examples import compile_all

from benchmarks import _virtual

pytestmark = pytest.mark.skipif(bool(_virtual.obstacle()), reason=_virtual.obstacle())
SERVER, NODES = ("--role", "server"), ("--nodes", 2)


@pytest.fixture
def bed():
    with _virtual.testbed() as each:
        yield each


def node(bed, k, usrp="", *arguments):
    return bed.sumcomp(
        "link", f"serial=N{k},{usrp}", "--role", "node", "--node", k, *NODES, *arguments
    )


def last_own_line(log):
    """UHD logs from a thread of its own, so its lines may come after the command's last."""
    return [line for line in log.splitlines() if line.startswith("sumcomp: ")][-1]


def python(bed, script):
    process = bed.start(sys.executable, "-c", script)
    out, err = process.communicate(timeout=60)
    assert process.returncode == 0, err
    return json.loads(out.splitlines()[-1])


@pytest.mark.parametrize("clock", ["shared", pytest.param("free", marks=pytest.mark.long)])
def test_the_command_finds_gains_and_seconds_by_itself(bed, clock):
    """The radios start at different times, so their clocks are whole seconds apart."""
    nodes = [node(bed, 0, "loss=18", "--clock", clock)]
    time.sleep(1.1)
    options = "--frames", 150, "--json", "--report", "run.html", "--clock", clock
    server = bed.sumcomp("link", "serial=<S>", *SERVER, *NODES, *options)
    nodes.append(node(bed, 1, "loss=-18", "--clock", clock))
    out, log = server.communicate(timeout=120)
    result = json.loads(out)
    assert result["frames_lost"] < 75, log  # a busy machine has cost up to 20
    assert result["exact_fraction"] >= 0.98 * (1 - result["frames_lost"] / 150), log
    assert "node 0: in the sum" in log and "\x1b[J" not in log
    page = (bed.folder / "run.html").read_text()
    assert "serial=&lt;S&gt;" in page and page.count("<svg") == 10 and "UHD</td><td>4." in page


@pytest.mark.parametrize(
    ("usrp", "arguments", "message"),
    [
        ("pps=none", [], "sees no PPS"),
        ("reference=none", [], "does not lock to its external 10 MHz"),
        ("master_clock_rate=245.76e6", [], "receive rate of 999,024.4 S/s"),
        ("", ["--frequency", 1e7], "tunes its receive chain to 70.0000 MHz"),
        ("", ["--rx-gain", 80], "receive gain goes from 0 to 76 dB"),
        ("loss=x", [], "cannot be opened"),
    ],
)
def test_each_failure_has_its_own_message(bed, usrp, arguments, message):
    server = bed.sumcomp("link", usrp, *SERVER, *arguments)
    log = server.communicate(timeout=60)[1]
    assert server.returncode == 1 and message in last_own_line(log), log


@pytest.mark.parametrize(("loss", "sign"), [(36, "it lacks"), (70, "the server does not hear it")])
def test_a_node_that_is_too_weak_at_its_ceiling_says_so(bed, loss, sign):
    server = bed.sumcomp("link", "serial=S", *SERVER, "--nodes", 2, "--frames", 10**6)
    line = read_until(node(bed, 0, f"loss={loss}"), "too weak")
    assert f"node 0 is too weak at its gain ceiling of 59 dB: {sign}" in line
    if loss == 36:
        assert read_until(server, "node 0: too weak at its gain ceiling")


def test_a_gain_starts_low_and_stays_under_its_ceiling_and_a_given_one_is_kept(bed):
    gains = python(
        bed,
        """
import json, time
from gnuradio import blocks, gr, sumcomp, uhd
link, top = sumcomp.LinkSettings(2, sumcomp.qam(16)), gr.top_block()
stream = uhd.stream_args("fc32", channels=[0, 1])
source, sink = (make("type=sumcomp", stream) for make in (uhd.usrp_source, uhd.usrp_sink))
server, nodes = sumcomp.link_server(link), [sumcomp.link_node(link, k) for k in range(2)]
top.connect(source, server, blocks.null_sink(8))
top.connect((source, 1), blocks.null_sink(8))
for k, node in enumerate(nodes):
    top.connect(blocks.null_source(8), node, (sink, k))
    top.msg_connect(server, "grants", node, "grants")
sumcomp.bring_up(server, 915e6, source=source, rx_gain=41, reference="internal")
sumcomp.bring_up(nodes, 915e6, sink=sink, max_tx_gain=25, reference="internal")
seen, deadline = [sink.get_gain(1)], time.monotonic() + 40
top.start()
while seen.count(25) < 40 and time.monotonic() < deadline:
    time.sleep(0.05)
    seen.append(sink.get_gain(1))
top.stop()
top.wait()
print(json.dumps([seen[0], max(seen), source.get_gain(0)]))
""",
    )
    assert gains == [0, 25, 41]


def test_the_device_keeps_its_link_budget_and_reports_late_packets_and_overflows(bed):
    found = python(
        bed,
        """
import json, time, numpy as np, pmt
from gnuradio import uhd  # before ours, which must work too
from gnuradio import blocks, gr, sumcomp
from gnuradio.sumcomp.link.blocks import tags
stream, top = uhd.stream_args("fc32", channels=[0]), gr.top_block()
sink = uhd.usrp_sink("type=sumcomp,serial=A,loss=7,ppm=10,drift=0,miss=0,scatter=none", stream)
source = uhd.usrp_source("type=sumcomp,serial=B,ppm=0,drift=0,miss=0,num_recv_frames=200", stream)
for usrp, gain in (sink, 50), (source, 40):
    usrp.set_samp_rate(1e6), usrp.set_center_freq(915e6), usrp.set_gain(gain)
now, n = round(sink.get_time_now().get_real_secs() * 1e6), 20_000
marks = []
for burst, ahead in enumerate([-now, 900_000, 4 * 10**6]):  # the last keeps the sink running
    marks += [(burst * n, "tx_sob", pmt.PMT_T), (burst * n + n - 1, "tx_eob", pmt.PMT_T)]
    marks.insert(-1, (burst * n, "tx_time", tags.time_tag(now + ahead, 1e6)))
marks = [gr.tag_utils.python_to_tag((i, pmt.intern(k), v, pmt.PMT_F)) for i, k, v in marks]
tone = np.tile(0.5 * np.exp(2j * np.pi * 0.1 * np.arange(n)), 3)
heard, events = blocks.vector_sink_c(), blocks.message_debug()
top.connect(blocks.vector_source_c(tone, False, 1, marks), sink)
top.connect(source, heard)
top.msg_connect(sink, "async_msgs", events, "store")
top.start()
time.sleep(1.5)
top.stop(), top.wait()
y = np.array(heard.data())
loud = np.flatnonzero(np.abs(y) > np.abs(y).max() / 2)
part = y[loud[0] + 100 : loud[-1] - 100]
slow = gr.top_block()
kept = blocks.vector_sink_c()
lagging = uhd.usrp_source("type=sumcomp,serial=C,num_recv_frames=2", stream)
slow.connect(lagging, blocks.throttle(8, 1e5), blocks.head(8, 50_000), kept)
slow.run()
print(json.dumps({
    "length": len(loud),
    "db": 10 * np.log10(np.mean(np.abs(part) ** 2)),
    "hz": (np.angle(np.vdot(part[:-10], part[10:])) / (2 * np.pi * 10)) * 1e6,
    "late": sum(tags.is_late_burst(events.get_message(i)) for i in range(events.num_messages())),
    "stamps": sum(str(tag.key) == "rx_time" for tag in kept.tags()),
}))
""",
    )
    sent_dbm, path_db, full_scale_dbm = -6.02 + 20 - (89.75 - 50), 35 + 7, -5 - 40
    assert found["db"] == pytest.approx(sent_dbm - path_db - full_scale_dbm, abs=0.1)
    assert found["hz"] == pytest.approx(10e-6 * (915e6 + 1e5), abs=15)
    assert found["length"] == pytest.approx(20_000, abs=3)
    assert found["late"] >= 10 and found["stamps"] > 1


@pytest.mark.parametrize("signals", [[signal.SIGINT] * 8, [signal.SIGTERM]], ids=["ctrl-c", "term"])
@pytest.mark.parametrize("clock", ["shared", "free"])
def test_any_number_of_signals_ends_each_command(bed, clock, signals):
    server = bed.sumcomp("link", "serial=S", *SERVER, *NODES, "--frames", 10**6, "--clock", clock)
    nodes = [node(bed, k, "loss=-20", "--clock", clock) for k in range(2)]
    read_until(server, "in the sum")
    for process in *nodes, server:
        for number in signals:
            process.send_signal(number)
            time.sleep(0.01)
        log = process.communicate(timeout=10)[1]
        assert process.returncode == 130 and "Traceback" not in log, log
        assert last_own_line(log) == "sumcomp: interrupted"  # so the deadline did not end it
    assert wait_for(lambda: not (bed.folder / "air").exists())  # the last radio was closed


EXAMPLES = {
    "usrp_b210": None,
    "usrp_one_host": None,
    "usrp_server": "usrp_node",
    "usrp_server_free": "usrp_node_free",
}


def test_every_usrp_example_is_tested():
    names = {path.stem for path in (ROOT / "examples").glob("usrp_*.grc")}
    assert names == {*EXAMPLES, *EXAMPLES.values()} - {None}


@pytest.mark.parametrize(
    ("server", "node"),
    [
        pytest.param(*each, marks=[pytest.mark.long] * (each[0] != "usrp_b210"))
        for each in EXAMPLES.items()
    ],
)
def test_the_examples_run_with_only_the_address_changed(bed, server, node):
    compile_all(bed.folder, [ROOT / f"examples/{name}.grc" for name in (server, node) if name])
    control = ["--address", bed.control] if server == "usrp_server" else []
    radios = ["server-", "node-0-", "node-1-"] if server == "usrp_one_host" else [""]
    addresses = [f"--{radio}device=type=sumcomp,serial={radio}S" for radio in radios]
    main = bed.start(sys.executable, f"{server}.py", *addresses, *control)
    for k in range(2 * bool(node)):
        address = f"--device=type=sumcomp,serial=N{k}"
        bed.start(sys.executable, f"{node}.py", address, f"--node-number={k}", *control, stdin=-1)
    out, log = main.communicate(timeout=120)
    assert int(re.search(r"exact: (\d+) of 100000", out)[1]) >= 99_000, log
