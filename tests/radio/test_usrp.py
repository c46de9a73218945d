"""The commands and examples on virtual USRPs, under the real UHD and its stock blocks.

They run on the wall clock, so they check only what a busy machine cannot upset: that sums come and
are right, not how many frames are lost. `./run bench usrp` measures that.
"""

import json
import re
import signal
import statistics
import sys
import time

import numpy as np
import pytest
from helpers import ROOT, read_until, wait_for
from programs import USRPS, compile_all

from harness import traced_link, virtual_usrps

pytestmark = pytest.mark.skipif(bool(virtual_usrps.obstacle()), reason=virtual_usrps.obstacle())
SERVER, NODES = ("--role", "server"), ("--nodes", 2)


@pytest.fixture
def bed():
    with virtual_usrps.testbed() as each:
        yield each


def node(bed, k, usrp="", *arguments):
    return bed.sumcomp(
        "link", f"serial=N{k},{usrp}", "--role", "node", "--node", k, *NODES, *arguments
    )


def last_own_line(log):
    """UHD logs from a thread of its own, so its lines and letters may come anywhere."""
    return re.findall("sumcomp: .*", log)[-1]


def check_sums(result, log):
    """A busy machine loses frames, and the benchmarks count those. Here enough must come to judge,
    and the sums of those that the server trusts must be right."""
    trusted = result["exact_fraction"] * result["sums"] + result["wrong_trusted_sums"]
    assert result["frames_lost"] < result["frames"] / 2, log
    assert result["wrong_trusted_sums"] <= 0.002 * trusted, log


def python(bed, script):
    process = bed.start(sys.executable, "-c", script)
    out, err = process.communicate(timeout=60)
    assert process.returncode == 0, err
    return json.loads(out.splitlines()[-1])


@pytest.mark.parametrize("clock", ["shared", pytest.param("free", marks=pytest.mark.long)])
@pytest.mark.real_time
def test_the_command_finds_gains_and_seconds_by_itself(bed, clock):
    """The radios start at different times, so their clocks are whole seconds apart."""
    nodes = [node(bed, 0, "loss=18", "--clock", clock)]
    time.sleep(1.1)
    options = "--frames", 150, "--json", "--report", "run.html", "--record", "run", "--clock", clock
    server = bed.sumcomp("link", "serial=<S>", *SERVER, *NODES, *options)
    nodes.append(node(bed, 1, "loss=-18", "--clock", clock))
    out, log = server.communicate(timeout=120)
    result = json.loads(out)
    check_sums(result, log)
    assert "node 0: in the sum" in log and "\x1b[J" not in log
    page = (bed.folder / "run.html").read_text()
    assert "serial=&lt;S&gt;" in page and page.count("<svg") == 10 and "UHD</td><td>4." in page
    assert re.search(r"Receive gain</td><td>\d+ dB at the end", page)
    assert re.search(r"transmit gain \d+ dB", virtual_usrps.interrupted(nodes[0])[1])
    captures = json.loads((bed.folder / "run.sigmf-meta").read_text())["captures"]
    assert [each["core:frequency"] for each in captures] == pytest.approx([915e6] * len(captures))


@pytest.mark.parametrize("clock", ["shared", "free"])
@pytest.mark.real_time
@pytest.mark.long_but_every(2)
def test_a_b210_serves_with_two_antennas(bed, clock):
    """Its streamer of two channels sets the time anew, and needs two to transmit beside it."""
    link = "--clock", clock, "--sample-rate", 250e3  # which is also that for a narrow window
    options = "--frames", 80, "--json", "--antennas", 2
    server = bed.sumcomp("link", "serial=S", *SERVER, *NODES, *link, *options)
    for k in range(2):
        node(bed, k, "", *link)
    out, log = server.communicate(timeout=90)
    check_sums(json.loads(out), log)


@pytest.mark.real_time
@pytest.mark.long
def test_a_site_file_puts_each_radio_on_its_port_and_an_n310_is_told_a_better_rate(bed):
    (bed.folder / "lab.toml").write_text(
        f"""
        nodes = 2
        control = "{bed.control}"
        [server]
        usrp = "type=sumcomp,serial=S,model=n310,rx_port=TX/RX,unplugged=A:0"
        subdev = "A:1"
        rx_antenna = "TX/RX"
        [node.0]
        usrp = "type=sumcomp,serial=A,unplugged=A:A"
        subdev = "A:B"
        [node.1]
        usrp = "type=sumcomp,serial=B"
        """
    )
    server = bed.start(*virtual_usrps.SUMCOMP, "serve", "--site", "lab.toml", "--function", "sum")
    for k in range(2):
        np.save(bed.folder / f"{k}.npy", np.arange(5) * (k + 1))
        bed.start(*virtual_usrps.SUMCOMP, "send", f"{k}.npy", "--node", k, "--site", "lab.toml")
    out, log = server.communicate(timeout=90)
    assert out.split() == ["0", "3", "6", "9", "12"], log
    assert "weakens the band's edges by 9 dB; give every radio a sample rate of 1250000" in log


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.long_but_every(2)
def test_the_first_time_tag_after_bring_up_is_that_of_the_new_stream(bed, channels):
    late_by = python(
        bed,
        f"""
import time
from gnuradio import blocks, gr, sumcomp, uhd
from gnuradio.sumcomp.link.blocks import tags
source = uhd.usrp_source("type=sumcomp", uhd.stream_args("fc32", channels=[0, 1][:{channels}]))
server = sumcomp.link_server(sumcomp.LinkSettings(1, antennas={channels}))
sumcomp.bring_up(server, 915e6, source=source, reference="internal")
top, kept = gr.top_block(), [blocks.vector_sink_c() for _ in range({channels})]
for channel, each in enumerate(kept):
    top.connect((source, channel), blocks.head(8, 5000), each)
time.sleep(0.3)
started = source.get_time_now().get_real_secs()
top.run()
stamp = next(tag for tag in kept[0].tags() if str(tag.key) == "rx_time")
print(tags.tagged_time(stamp, 1e6) / 1e6 - started)
""",
    )
    assert 0 < late_by < 2


def test_bring_up_narrows_the_receive_filter_of_a_b210_alone(bed):
    widths = python(
        bed,
        """
from gnuradio import sumcomp, uhd
widths = []
for model in "b210", "n310":
    source = uhd.usrp_source(f"type=sumcomp,serial={model},model={model}", uhd.stream_args("fc32"))
    server = sumcomp.link_server(sumcomp.LinkSettings(1))
    sumcomp.bring_up(server, 915e6, source=source, reference="internal")
    widths.append(source.get_bandwidth(0))
print(widths)
""",
    )
    assert widths == [2e6, 56e6]


@pytest.mark.long
@pytest.mark.parametrize("clock", ["shared", "free"])
@pytest.mark.real_time
def test_the_link_comes_back_after_each_host_has_stalled(clock):
    with traced_link.running_link(clock, seed=0) as link:
        assert link.time_to_recover(window=30) < traced_link.PATIENCE
        for process in link.server, *link.nodes:
            virtual_usrps.stall(process, 1.5)
            assert link.time_to_recover(window=30) < 6


@pytest.mark.long
@pytest.mark.real_time
def test_a_radio_that_drops_late_packets_slowly_catches_up():
    with traced_link.running_link("shared", 1, "model=n310", hitch_every=50) as link:
        assert statistics.median(link.cost_of_hitches(3)) <= 5


@pytest.mark.parametrize(
    ("usrp", "arguments", "message"),
    [
        ("pps=none", [], "sees no PPS"),
        ("reference=none", [], "does not lock to its external 10 MHz"),
        (
            "master_clock_rate=245.76e6",
            [],
            "of 1,000,000; give every radio a sample rate of 1024000",
        ),
        ("", ["--frequency", 1e7], "tunes its receive chain to 70.0000 MHz"),
        ("", ["--rx-gain", 80], "receive gain goes from 0 to 76 dB"),
        ("loss=x", [], "cannot be opened"),
        ("gps=none", ["--reference", "gpsdo"], "GPSDO has no GPS lock"),
        ("", ["--rx-antenna", "RX1"], "receive ports are RX2, TX/RX, not 'RX1'"),
        ("", ["--subdev", "A:B", "--antennas", 2], "a front end for each of 2 channels"),
    ],
)
@pytest.mark.long_but_every(2)
def test_each_failure_has_its_own_message(bed, usrp, arguments, message):
    server = bed.sumcomp("link", usrp, *SERVER, *arguments)
    log = server.communicate(timeout=60)[1]
    assert server.returncode == 1 and message in last_own_line(log), log


@pytest.mark.parametrize(("loss", "sign"), [(36, "it lacks"), (70, "the server does not hear it")])
@pytest.mark.long_but_every(2)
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


@pytest.mark.parametrize("signals", [[signal.SIGINT] * 8, [signal.SIGTERM]], ids=["ctrl-c", "term"])
@pytest.mark.parametrize("clock", ["shared", "free"])
@pytest.mark.long_but_every(3)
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


@pytest.mark.long
@pytest.mark.real_time
def test_the_examples_of_1_2_with_free_clocks_run(bed):
    folder = "tests/released/examples-1.2"
    test_the_examples_run_with_only_the_address_changed(
        bed, folder, "usrp_server_free", "usrp_node_free"
    )


def test_every_usrp_example_is_tested():
    names = {path.stem for path in (ROOT / "examples").glob("usrp_*.grc")}
    assert names == {*USRPS, *USRPS.values()} - {None}


@pytest.mark.parametrize(
    ("server", "node"),
    [
        pytest.param(*each, marks=[pytest.mark.long] * (each[0] != "usrp_b210"))
        for each in USRPS.items()
    ],
)
@pytest.mark.parametrize(
    "folder", ["examples", pytest.param("tests/released/examples-1.1", marks=pytest.mark.long)]
)
@pytest.mark.real_time
def test_the_examples_run_with_only_the_address_changed(bed, folder, server, node):
    compile_all(bed.folder, [ROOT / folder / f"{name}.grc" for name in (server, node) if name])
    control = ["--address", bed.control] if server == "usrp_server" else []
    radios = ["server-", "node-0-", "node-1-"] if server == "usrp_one_host" else [""]
    addresses = [f"--{radio}device=type=sumcomp,serial={radio}S" for radio in radios]
    main = bed.start(sys.executable, f"{server}.py", *addresses, *control)
    for k in range(2 * bool(node)):
        address = f"--device=type=sumcomp,serial=N{k}"
        bed.start(sys.executable, f"{node}.py", address, f"--node-number={k}", *control, stdin=-1)
    out, log = main.communicate(timeout=120)
    assert int(re.search(r"exact: (\d+) of 100000", out)[1]) >= 99_000, log
