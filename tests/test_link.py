"""The protocol on the emulated air, without a scheduler."""

import numpy as np
import pytest
from gnuradio import sumcomp
from gnuradio.sumcomp.emulator._air import SERVER
from gnuradio.sumcomp.emulator._link import EmulatedLink
from gnuradio.sumcomp.emulator._trial import Pattern, trial
from gnuradio.sumcomp.link.phy.carriers import FREQUENCIES
from gnuradio.sumcomp.link.protocol.grant import pack, unpack
from gnuradio.sumcomp.link.protocol.node import FreeNode, Node
from gnuradio.sumcomp.link.protocol.server import Server

CLOCKS = ["shared", "free"]


class Bench:
    """A running link whose every trusted frame is checked against the truth."""

    def __init__(self, clock="shared", seed=1, nodes=4, order=16, air=None, start=True, **options):
        self.settings = sumcomp.LinkSettings(nodes, sumcomp.qam(order), clock=clock, **options)
        self.pattern = Pattern(self.settings, seed)
        self.air = sumcomp.Air(self.settings, 25, seed, **(air or {}))
        self.link = EmulatedLink(self.settings, self.air, lambda k, rounds: self.payload(k, rounds))
        self.payload, self.rounds = self.pattern.symbols, []
        if start:
            assert self.run(25)[-1].trusted

    def run(self, frames):
        reports, until = [], self.link.server.frames_read + frames
        while self.link.server.frames_read < until:
            out = self.link.step()
            reports += out.reports
            self.rounds += out.rounds
        for report in reports:
            if report.trusted:
                assert self.pattern.exact(report) >= 0.98 * len(report.payload), report
        return reports

    def recovers(self, within, nodes=4):
        """Some frame is marked, and from the given one on all is well."""
        reports = self.run(within + 8)
        assert not all(report.trusted for report in reports)
        assert all(report.trusted and len(report.nodes) == nodes for report in reports[-8:]), [
            r.fault for r in reports
        ]
        return {report.fault for report in reports}

    def check_nothing_was_lost(self):
        assert [each.number for each in self.rounds] == list(range(len(self.rounds)))
        for each in self.rounds:
            truth = sum(self.pattern.values(k, each.number) for k in range(self.settings.num_nodes))
            assert (
                np.mean(self.settings.code.decode(each.sums, self.settings.num_nodes) == truth)
                > 0.97
            )


@pytest.mark.parametrize(
    ("clock", "order", "nodes", "snr_db", "frames", "target"),
    [
        ("shared", 16, 4, 20, 8, 0.999),
        ("shared", 16, 16, 20, 8, 0.999),
        ("shared", 64, 4, 26, 8, 0.999),
        ("free", 16, 4, 25, 20, 0.99),
        ("free", 4, 16, 20, 19, 0.99),
    ],
)
def test_sums_are_exact_over_twenty_seeds(clock, order, nodes, snr_db, frames, target):
    settings = sumcomp.LinkSettings(nodes, sumcomp.qam(order), clock=clock, resends=0)
    runs = [trial(settings, snr_db, seed, frames) for seed in range(20)]
    sums = np.array([run["sums"] for run in runs])
    assert sums.sum() >= 10**6
    assert np.average([run["exact_fraction"] for run in runs], weights=sums) >= target
    assert np.mean([run["snr_db"] for run in runs]) == pytest.approx(snr_db, abs=0.3)
    assert nodes > 4 or min(run["payload_fraction"] for run in runs) >= 0.6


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
def test_mishaps_are_marked_and_cost_no_data(mishap, clock, seed):
    bench = Bench(clock, seed)
    MISHAPS[mishap](bench.air)
    bench.recovers(10)
    bench.check_nothing_was_lost()
    assert bench.link.late >= (mishap in ("late burst", "lost head"))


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
    bench.link.start_node(1)
    reports = bench.run(10 if clock == "shared" else 20)
    assert reports[-1].trusted and len(reports[-1].nodes) == 4


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("clock", CLOCKS)
def test_the_payload_waits_for_a_node_that_joins_late(clock, seed):
    bench = Bench(clock, seed, start=False)
    bench.link.kill_node(0)
    assert not any(len(report.payload) for report in bench.run(25))
    bench.link.start_node(0)
    assert bench.run(20)[-1].trusted
    bench.check_nothing_was_lost()


@pytest.mark.parametrize("seed", range(8))
def test_a_carrier_jump(seed):
    bench = Bench("free", seed)
    if seed == 0:
        bench.air.jump_carrier(0, 200)
    else:  # in the future, so that over the seeds it falls in the beacon, the wait and the payload
        bench.air._clocks[seed % 4].jump(bench.air._now + 3100 * seed, 200 / 1e6)
    bench.recovers(20)
    bench.check_nothing_was_lost()


def test_a_node_that_hears_no_beacon_stays_silent():
    bench, sent = Bench("free"), []
    bench.air._paths[2]._spectrum = lambda size: 0
    bench.run(1)
    transmit = bench.air._transmit
    bench.air._transmit = lambda radio, burst: (
        radio == 2 and sent.append(burst.samples.any())
    ) or transmit(radio, burst)
    bench.run(10)
    assert sent and not any(sent)


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("delay", [7.3, 55.5])
def test_the_radios_own_delay_is_found_and_taken_out(clock, delay):
    bench = Bench(clock, air={"radio_delay": delay})
    if clock == "shared":
        truth = [path._delays[0] + delay + 0.3 for path in bench.air._paths]  # the echoes add 0.3
        assert bench.run(1)[0].delay == pytest.approx(truth, abs=0.4)


def test_crystals_as_poor_as_a_plutos():
    for seed in range(3):
        Bench("free", seed, air={"ppm": 15})


def test_reports_agree_with_the_channel():
    bench = Bench()
    report = bench.run(1)[0]
    gains = [
        10 * np.log10(np.mean(np.abs(path.response(FREQUENCIES)) ** 2)) for path in bench.air._paths
    ]
    assert report.gain_db == pytest.approx(gains, abs=0.1)
    chains = bench.air._chain_phases[:4, 0] - bench.air._chain_phases[SERVER, 1]
    centre = np.array([path.response(np.zeros(1))[0] for path in bench.air._paths]) * np.exp(
        1j * chains
    )
    assert np.abs(np.angle(np.exp(1j * np.radians(report.phase_deg)) / centre, deg=True)).max() < 4
    assert report.evm == pytest.approx(10 ** (-25 / 20), rel=0.15)
    assert report.power_dbfs.max() == pytest.approx(
        20 * np.log10(0.9 / 5.5 * 2**0.5 * 0.98), abs=0.3
    )


def test_a_deep_fade_is_dropped_for_all():
    bench = Bench(start=False)
    bench.air._paths[0]._echoes = np.abs(bench.air._paths[0]._echoes[0]) * np.array(
        [1, -0.97 + 0.2j, 0]
    )
    bench.air._energy /= 100
    bench.air._open_receiver(SERVER)
    report = bench.run(30)[-1]
    weakest = np.abs(bench.air._paths[0].response(FREQUENCIES)).argsort()[:6]
    assert report.trusted and set(weakest) <= set(report._dropped)


def test_a_clipping_receiver_is_marked():
    bench = Bench()
    for path in bench.air._paths:
        path._spectrum = lambda size, spectrum=path._spectrum: 12 * spectrum(size)
    report = bench.run(5)[-1]
    assert report.clipping > 1e-3 and not report.trusted


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("kind", ["noise", "tone", "zeros", "nan"])
def test_noise_alone_gives_no_frames(clock, kind, rng):
    settings = sumcomp.LinkSettings(4, clock=clock)
    server, node = Server(settings), FreeNode(settings, 0, lambda *rounds: None)
    for i in range(30):
        x = 0.05 + 0.01 * rng.normal(size=200_000).view(complex)
        x = {
            "noise": x,
            "tone": x + 0.3 * np.exp(0.4j * np.arange(len(x))),
            "zeros": 0 * x,
            "nan": x * np.nan,
        }[kind].astype(np.complex64)
        out = server.receive(x, None if i else 0)
        assert not out.reports and not out.rounds
        assert i > 5 or not any(burst.samples.any() for burst in node.receive(x, None if i else 0))
    assert server.frames_read > 100


def test_rounds_wait_for_a_slow_node_and_are_never_mixed():
    bench = Bench(resends=0)
    ready = len(bench.rounds) + 30
    bench.payload = (
        lambda k, rounds: None
        if k == 3 and rounds.stop > ready
        else bench.pattern.symbols(k, rounds)
    )
    assert "no payload" in bench.run(30)[-1].fault and len(bench.rounds) <= ready
    bench.payload = bench.pattern.symbols
    bench.run(15)
    assert len(bench.rounds) > ready + 30
    bench.check_nothing_was_lost()


@pytest.mark.parametrize("value", [np.nan, 1e3])
def test_a_payload_that_cannot_be_sent_is_given_up_and_marked(value):
    bench = Bench(resends=1)
    bad = len(bench.rounds) + 40

    def payload(k, rounds):
        symbols = bench.pattern.symbols(k, rounds)
        if k == 0 and bad in rounds:
            symbols[(bad - rounds.start) * bench.settings._round_length] = value
        return symbols

    bench.payload = payload
    assert bench.run(25)[-1].trusted
    assert np.isnan(bench.rounds[bad].sums).all() and bench.rounds[bad].num_nodes == 0


@pytest.mark.native
def test_no_feedback_pushes_a_node_past_its_peak(rng):
    bench = Bench(peak=0.3)
    grant, payload = bench.link.server._pending[-1][0], 3 * bench.pattern.symbols(0, range(6))
    node = Node(bench.settings, 0, lambda *rounds: payload)
    for frame in range(200):
        estimates = (
            grant.estimates
            * rng.choice([0, 1e-4, 0.7, 1, 100])
            * rng.choice([0, 1, 1, 1], grant.estimates.shape)
        )
        forged = grant._replace(
            frame=frame, level=10 ** rng.uniform(-11, 2), estimates=estimates.astype(np.complex64)
        )
        burst = node.on_grant(pack(forged, bench.settings))
        assert np.abs(burst.samples.view(np.float32)).max() <= np.float32(0.3)


def test_other_settings_are_refused():
    bench = Bench()
    message = bench.link.server._pending[-1][1]
    for other in (
        sumcomp.LinkSettings(4, sumcomp.qam(64)),
        sumcomp.LinkSettings(4, sumcomp.qam(16), round_length=100),
    ):
        with pytest.raises(ValueError, match="other link settings"):
            unpack(message, other)


def test_frames_shorten_and_advice_comes_as_phase_decays():
    lengths = []
    for walk in 0.3, 1.5, 3.5:
        bench = Bench("free", air={"walk_deg": walk}, start=False)
        report = bench.run(70)[-1]
        lengths.append(len(report.payload))
        assert bench.link.server.decay.walk_deg == pytest.approx(walk, rel=0.25, abs=0.15)
        assert ("qam4 would work" in report.advice) == (walk > 3)
    assert lengths[0] > lengths[1] > lengths[2]


@pytest.mark.parametrize("clock", CLOCKS)
def test_too_little_lead_makes_every_burst_late(clock):
    bench = Bench(clock, air={"latency": 0.02}, start=False)
    assert not bench.run(10) and bench.link.late > 5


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
