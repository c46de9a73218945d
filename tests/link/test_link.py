"""The protocol on the emulated air, without a scheduler."""

import dataclasses

import numpy as np
import pytest
from gnuradio import sumcomp
from gnuradio.sumcomp.emulator._trial import trial
from gnuradio.sumcomp.emulator._world import SERVER
from gnuradio.sumcomp.link.phy.carriers import FREQUENCIES
from gnuradio.sumcomp.link.protocol import wire
from gnuradio.sumcomp.link.protocol.free_node import FreeNode
from gnuradio.sumcomp.link.protocol.node import Node
from gnuradio.sumcomp.link.protocol.server import Server
from gnuradio.sumcomp.link.protocol.stream import StreamSource, StreamTraffic
from link_bench import CLOCKS, Bench


@pytest.mark.parametrize("clock", CLOCKS)
def test_without_pre_equalisation_the_sums_are_noise(clock):
    bench = Bench(clock)
    for node in bench.link.nodes.values():
        node.pre_equalize = False
    for report in bench.run(15)[5:]:
        report.nodes = 0, 1, 2, 3
        assert not report.trusted and bench.pattern.exact(report) < 0.1 * len(report.payload)


MISHAPS = {
    "late burst": lambda air: air.spoil_burst(1),
    "lost head": lambda air: air.spoil_burst(2, head=1500),
    "overflow": lambda air: air.overflow("server", 30_000),
    "server retune": lambda air: air.retune("server"),
    "node retune": lambda air: air.retune(3),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("mishap", MISHAPS)
@pytest.mark.long_but_every(7)
def test_mishaps_are_marked_and_cost_no_data(mishap, clock, seed):
    bench = Bench(clock, seed)
    if (mishap, clock) == ("server retune", "free"):  # between two frames it would cost nothing
        while not bench.is_within_a_frame():
            bench.link.step()
    MISHAPS[mishap](bench.air)
    bench.recovers(10)
    bench.check_nothing_was_lost()
    assert bench.link.late == (mishap in ("late burst", "lost head"))


@pytest.mark.parametrize("delay", [None, 0.04], ids=["lost", "stale"])
def test_lost_or_stale_feedback(delay):
    bench = Bench()
    bench.link.feedback = lambda node: delay if node == 2 else 0.01
    spoilt = bench.run(6)
    bench.link.feedback = lambda node: 0.01
    assert "node 2 is missing" in {report.fault for report in spoilt}
    bench.recovers(10)
    bench.check_nothing_was_lost()


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_node_is_killed_and_restarts(clock):
    bench = Bench(clock, min_nodes=2)
    bench.link.kill_node(1)
    assert "node 1 is missing" in bench.recovers(10, nodes=3)
    bench.link.start_stream(1)
    reports = bench.run(10 if clock == "shared" else 20)
    assert reports[-1].trusted and len(reports[-1].nodes) == 4


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.long_but_every(3)
def test_the_payload_waits_for_a_node_that_joins_late(clock, seed):
    bench = Bench(clock, seed, start=False)
    bench.link.kill_node(0)
    assert not any(len(report.payload) for report in bench.run(25))
    bench.link.start_stream(0)
    assert bench.run(20)[-1].trusted
    bench.check_nothing_was_lost()


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.long_but_every(3)
def test_a_carrier_jump(seed):
    bench = Bench("free", seed)
    if seed == 0:
        bench.air.jump_carrier(0, 200)
    else:  # in the future, so that over the seeds it falls in the beacon, the wait and the payload
        bench.world.oscillators[seed % 4].jump(bench.medium.now + 3100 * seed, 200 / 1e6)
    bench.recovers(20)
    bench.check_nothing_was_lost()


def test_a_carrier_jump_with_a_shared_clock():
    bench = Bench()
    bench.air.jump_carrier(0, 200)
    bench.recovers(45)
    bench.check_nothing_was_lost()


def test_a_node_that_hears_no_beacon_stays_silent():
    bench, sent = Bench("free"), []
    bench.world.paths[2][0].set_gains(np.zeros(3))
    bench.run(3)
    transmit = bench.medium.transmit
    bench.medium.transmit = lambda radio, burst: (
        radio == 2 and sent.append(burst.samples.any())
    ) or transmit(radio, burst)
    bench.run(10)
    assert sent and not any(sent)


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("delay", [7.3, 55.5, 103, 240])
@pytest.mark.long_but_every(3)
def test_the_radios_own_delay_is_found_and_taken_out(clock, delay):
    bench = Bench(clock, air={"radio_delay": delay})
    one_way = np.array([row[0].delays[0] + delay for row in bench.world.paths])
    assert bench.run(1)[0].delay == pytest.approx(one_way * (1 + (clock == "free")), abs=0.4)


def test_crystals_as_poor_as_a_plutos():
    for seed in range(3):
        Bench("free", seed, air={"ppm": 15})


def test_reports_agree_with_the_channel():
    bench = Bench()
    report, paths = bench.run(1)[0], [row[0] for row in bench.world.paths]
    gains = [10 * np.log10(np.mean(np.abs(path.response(FREQUENCIES)) ** 2)) for path in paths]
    assert report.gain_db == pytest.approx(gains, abs=0.1)
    chains = bench.world.chain_phases[:4, 0] - bench.world.chain_phases[SERVER, 1]
    centre = np.array([path.response(np.zeros(1))[0] for path in paths]) * np.exp(1j * chains)
    assert np.abs(np.angle(np.exp(1j * np.radians(report.phase_deg)) / centre, deg=True)).max() < 4
    assert report.evm == pytest.approx(10 ** (-25 / 20), rel=0.15)
    assert report.power_dbfs.max() == pytest.approx(
        20 * np.log10(0.9 / 5.5 * 2**0.5 * 0.98), abs=0.3
    )
    assert [str(node) for node in report.status] == [f"node {k}: in the sum" for k in range(4)]


def test_a_deep_fade_is_dropped_for_all():
    bench = Bench(start=False)
    path = bench.world.paths[0][0]
    path.set_gains(np.abs(path.gains[0]) * np.array([1, -0.97 + 0.2j, 0]))
    bench.air.set_snr_db(45)
    report = bench.run(30)[-1]
    weakest = np.abs(path.response(FREQUENCIES)).argsort()[:6]
    assert report.trusted and not bench.link.server.power.kept_mask[weakest].any()


def test_the_carriers_of_a_spur_are_dropped():
    bench = Bench(air={"spur_db": -3, "echoes": False})
    nearest = np.abs(FREQUENCIES - bench.world.spur.frequency).argsort()[:8]
    assert not bench.link.server.power.kept_mask[nearest].any()


def test_a_clipping_receiver_is_marked_and_the_level_falls():
    bench = Bench()
    for (path,) in bench.world.paths:
        path.set_gains(12 * path.gains)
    reports = bench.run(60)
    assert any(each.clipping > 1e-3 and each.fault == "the receiver clips" for each in reports)
    assert not any(each.trusted for each in reports if each.clipping > 1e-3)
    assert reports[-1].trusted


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("kind", ["noise", "tone", "zeros", "nan"])
@pytest.mark.long_but_every(3)
def test_noise_alone_gives_no_frames(clock, kind, rng):
    settings = sumcomp.LinkSettings(4, clock=clock)
    server = Server(settings, StreamTraffic(settings))
    node = FreeNode(settings, 0, StreamSource(settings, 0, lambda *rounds: None))
    for i in range(30):
        x = 0.05 + 0.01 * rng.normal(size=200_000).view(complex)
        x = {
            "noise": x,
            "tone": x + 0.3 * np.exp(0.4j * np.arange(len(x))),
            "zeros": 0 * x,
            "nan": x * np.nan,
        }[kind].astype(np.complex64)
        out = server.receive(x, None if i else 0)
        assert not out.reports and not out.segments
        assert i > 5 or not any(burst.samples.any() for burst in node.receive(x, None if i else 0))
    assert server.frames_read > 50


def test_rounds_wait_for_a_slow_node_and_are_never_mixed():
    bench = Bench(resends=0)
    ready = len(bench.segments) + 30
    bench.payload = (
        lambda k, rounds: None
        if k == 3 and rounds.stop > ready
        else bench.pattern.symbols(k, rounds)
    )
    assert "no payload" in bench.run(30)[-1].fault and len(bench.segments) <= ready
    bench.payload = bench.pattern.symbols
    bench.run(15)
    assert len(bench.segments) > ready + 30
    bench.check_nothing_was_lost()


@pytest.mark.parametrize("value", [np.nan, 1e3])
def test_a_payload_that_cannot_be_sent_is_given_up_and_marked(value):
    bench = Bench(resends=1)
    bad = len(bench.segments) + 40

    def payload(k, rounds):
        symbols = bench.pattern.symbols(k, rounds)
        if k == 0 and bad in rounds:
            symbols[(bad - rounds.start) * 1472] = value
        return symbols

    bench.payload = payload
    assert bench.run(25)[-1].trusted
    assert np.isnan(bench.segments[bad].sums).all() and bench.segments[bad].num_nodes == 0


@pytest.mark.native
def test_no_feedback_pushes_a_node_past_its_peak(rng):
    bench = Bench(peak=0.3)
    grant, payload = bench.link.nodes[0].grant, 3 * bench.pattern.symbols(0, range(6))
    source = StreamSource(
        bench.settings, 0, lambda session, oldest, rounds: payload[: 1472 * len(rounds)]
    )
    node, record = Node(bench.settings, 0, source), bench.link.server.members[0].record
    for frame in range(1, 200):
        terms = record.terms * rng.choice([0, 1e-4, 0.7, 1, 100])
        terms = terms * rng.choice([0, 1, 1, 1], terms.shape)
        gains = (10 ** rng.uniform(-4, 4, (2, 4))).astype(complex)
        forged = dataclasses.replace(
            grant,
            frame=frame,
            timing=grant.timing._replace(start=20_000 * frame),
            level=10 ** rng.uniform(-11, 2),
            records=(record._replace(terms=terms),),
            feedback=grant.feedback._replace(frame=frame - 1, gains=gains),
        )
        burst = node.on_grant(wire.pack(forged))
        assert np.abs(burst.samples.view(np.float32)).max() <= np.float32(0.3)


@pytest.mark.long
def test_frames_shorten_and_advice_comes_as_phase_decays():
    lengths = []
    for walk in 0.3, 1.5, 3.5:
        bench = Bench("free", air={"walk_deg": walk}, start=False, least_exact=0.95)
        report = bench.run(90)[-1]
        lengths.append(len(report.payload))
        assert ("qam4 would work" in report.advice) == (walk > 3)
    assert lengths[0] > lengths[1] > lengths[2]


@pytest.mark.parametrize("clock", CLOCKS)
def test_too_little_lead_makes_every_burst_late(clock):
    bench = Bench(clock, air={"latency": 0.02}, start=False, lead_time=0.01)
    assert not bench.run(60) and bench.link.late > 5


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"num_nodes": 65}, "from 1 to 64"),
        ({"clock": "gps"}, "shared or free"),
        ({"peak": 1.5}, "peak"),
        ({"peak": None}, "peak"),
        ({"code": "qam16"}, "such as qam"),
        ({"words": 16}, "must be a WordFormat"),
        ({"sample_rate": 1e8, "lead_time": 1}, "shorten them or lower sample_rate"),
        ({"round_length": 10**6}, "round_length"),
        ({"code": sumcomp.qam(16, scale=1)}, "unit mean power"),
        (
            {"words": sumcomp.WordFormat(sumcomp.qam(4), 8), "payload_symbols": 2},
            "payload_symbols of 6",
        ),
    ],
)
def test_bad_settings_name_the_fix(options, cause):
    with pytest.raises(ValueError, match=cause):
        sumcomp.LinkSettings(**{"num_nodes": 2, **options})


@pytest.mark.timeout(60)
def test_a_phase_that_is_half_a_turn_from_its_prediction_does_not_hang_a_node():
    settings = sumcomp.LinkSettings(4, sumcomp.qam(16), clock="free", resends=0)
    assert trial(settings, 25, 2, 40, preset="lab", drift_ppb=4000)["frames"] == 40
