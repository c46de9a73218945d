"""A hunt for wrong sums: the whole stack, on an air that gets worse until nothing passes.

A seed draws the route, the clock, the nodes, their keys, their values and their mishaps. All that
comes out is compared with what NumPy makes of the nodes' values, and never with the link's bounds.
"""

import random
import tempfile
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from gnuradio import sumcomp
from gnuradio.sumcomp import _native
from gnuradio.sumcomp.emulator._link import EmulatedLink
from gnuradio.sumcomp.emulator._trial import Pattern
from gnuradio.sumcomp.link.checks import CheckKey, CheckKeys
from gnuradio.sumcomp.link.io.key_files import read_node_keys, read_server_keys
from gnuradio.sumcomp.link.io.sigmf import Recorder
from gnuradio.sumcomp.link.protocol.sealing import GrantSealer
from gnuradio.sumcomp.link.protocol.server import Server
from gnuradio.sumcomp.link.protocol.stream import StreamSource, StreamTraffic
from gnuradio.sumcomp.vectors._transfer import Transfer

from harness.emulated_rounds import EmulatedRounds

#: Each with the keys that it has. There are seven, so that each meets both clocks.
ROUTES = [
    *(("rounds", "plain"), ("rounds", "keyed"), ("rounds", "private")),
    *(("words", "plain"), ("words", "keyed"), ("aggregate", "plain"), ("symbols", "plain")),
]
#: Most are few, since there one node's words most easily take the place of another's.
NODE_COUNTS = [2] * 16 + [3] * 8 + [4] * 6 + [*range(5, 17)]
STORM = 0.6  # seconds from calm to worst
RATE = 1e6


class BareFrame(NamedTuple):
    trusted: bool
    # Shares of its sums.
    wrong: float
    expected: float  # by the link
    by_noise: float  # what white noise alone would spoil, by the formula


@dataclass
class Findings:
    wrong: list = field(default_factory=list)  # a sentence for each wrong result
    compared: int = 0  # values
    blocks: int = 0  # that came to be checked
    failed: int = 0
    never_started: int = 0  # streams; a node that settles slowly by 30 degrees may never line up
    frames: list = field(default_factory=list)  # of bare symbols, with all their nodes

    def compare(self, what, found, truths, tolerance=0):
        """With two radios as one node, there is a truth for each."""
        self.compared += len(found)
        misses = min(np.count_nonzero(~(abs(found - truth) <= tolerance)) for truth in truths)
        if misses:
            self.wrong.append(f"{what}: {misses} of {len(found)} values are wrong")


class Worsening:
    """A path's motion, which grows with the storm, and its fades."""

    def __init__(self, motion, storm):
        self._motion, self._storm, self.fades = motion, storm, []

    def gain(self, times):
        gain = 1 + self._motion.gain(times) * (0.02 + self._storm.severity(times))
        for middle, width, floor in self.fades:
            gain *= 1 - (1 - floor) * np.exp(-(((times - middle) / width) ** 2))
        return gain - 1


class Storm:
    """Makes a link's air worse with each step, from start() on, and then calm again."""

    def __init__(self, rng, air, link, num_nodes):
        self._rng, self._air, self._link, self._nodes = rng, air, link, num_nodes
        self._start, self._snr_db, self._last = np.inf, air.medium.snr_db, 0.0
        self._paths = [row[0] for row in air.medium.world.paths]
        for path in self._paths:
            path.scatter = Worsening(path.scatter, self)
        kinds = [self._fade, self._turn, self._jam, self._lose_burst, self._jump, self._overflow]
        self._mishaps = rng.sample(kinds, rng.randint(1, 3))
        self._noise_db, self._jamming = rng.choice([0, 0, 15, 30]), []
        receive = link.server.receive
        link.server.receive = lambda samples, time: receive(self._jammed(samples), time)

    def start(self):
        self._start = self._last = self._air.medium.now

    @property
    def is_over(self):
        return self._air.medium.now > self._start + STORM * RATE

    def severity(self, times):
        """From 0 to 1. It sets in fast, so that most of the storm is where blocks fail."""
        share = (times - self._start) / (STORM * RATE)
        return np.sqrt(np.interp(share, [0, 1, 1.05], [0, 1, 0]))

    def step(self):
        now = self._air.medium.now
        severity, elapsed, self._last = self.severity(now), (now - self._last) / RATE, now
        self._air.set_snr_db(self._snr_db - severity * self._noise_db)
        for mishap in self._mishaps:
            if self._rng.random() < 25 * severity * elapsed:  # at worst, one in three frames
                mishap(self._rng.randrange(self._nodes))

    def _fade(self, node):
        width = self._rng.uniform(0.004, 0.04) * RATE
        fade = self._air.medium.now + 3 * width, width, self._rng.uniform(0.01, 0.4)
        self._paths[node].scatter.fades.append(fade)

    def _turn(self, node):
        self._air.medium.world.chain_phases[node, 0] += self._rng.uniform(-np.pi, np.pi)

    def _jump(self, node):
        self._air.jump_carrier(node, self._rng.uniform(-40, 40))

    def _lose_burst(self, node):
        self._air.spoil_burst(node, self._rng.choice([None, self._rng.randrange(600, 9000)]))

    def _overflow(self, node):
        self._air.overflow("server", self._rng.randrange(100, 5000))

    def _jam(self, node):
        size = np.sqrt(self._air.medium.world.energy) * 10 ** self._rng.uniform(-0.7, 0.5)
        noise = np.random.default_rng(self._rng.getrandbits(32)).normal(size=(2, 9000))
        self._jamming = size * (noise[0] + 1j * noise[1])[: self._rng.randrange(300, 9000)]

    def _jammed(self, samples):
        count = min(len(self._jamming), samples.shape[1])
        if count:
            samples[:, -count:] += self._jamming[:count]
            self._jamming = self._jamming[count:]
        return samples


class Hunt:
    def __init__(self, seed, keys):
        rng = self.rng = random.Random(seed)
        self.seed, self.findings = seed, Findings()
        (self.route, self.mode), self.clock = ROUTES[seed % 7], ["shared", "free"][seed % 2]
        self.keys = None if self.mode == "plain" else keys
        self.nodes, self.has_twin = rng.choice(NODE_COUNTS), rng.random() < 0.25
        self.air = {
            "preset": "lab",
            "scatter_db": rng.uniform(-8, 2),
            "doppler_hz": rng.uniform(6, 25),
            "settling_deg": rng.choice([5, 5, rng.uniform(5, 30)]),
            "settling_time": rng.choice([30e-6, 3e-4, 1e-3]),
        }
        self._kind = rng.choice(["uniform", "bell", "sparse"])

    def __str__(self):
        return f"seed {self.seed} ({self.route}, {self.mode}, {self.clock}, {self.nodes} nodes)"

    def integers(self, radio, name, length):
        """Those of one radio for one round or block, of up to 15 bits."""
        rng = np.random.default_rng([self.seed, radio, name])
        if self._kind == "uniform":
            return rng.integers(1 << 15, size=length)
        bell = np.clip(rng.standard_t(3, length) * 300, -16_000, 16_000).astype(np.int64) + 16_000
        return bell * (rng.random(length) < 0.1) if self._kind == "sparse" else bell

    def truths(self, values_of, nodes):
        """The sum, and the sum with the twin in the place of node 0."""
        others = sum(values_of(k) for k in nodes if k)
        radios = [0, self.nodes] if self.has_twin else [0]
        return [others + values_of(radio) for radio in radios]

    def rounds(self):
        """The nodes call all through the storm, and the last round ends in the calm after it."""
        rng, nodes = self.rng, self.nodes
        job = rng.choice([("sum", 0, 32_767, None), ("sum", None, None, None)])
        scale = 1 if job[1] is not None or rng.random() < 0.5 else 2.0**-20
        options = {"min_group": rng.choice([1, nodes, nodes]), "spare_radios": 1} | self.air
        options |= {"keys": self.keys, "private": self.mode == "private"}
        service, length = EmulatedRounds(nodes, job, self.clock, self.seed, **options), 15_000
        storm = Storm(rng, service.air, service.link, nodes)

        def calls(radio):
            step = 0
            while not storm.is_over:
                yield self.integers(radio, step, length) * scale, {"round": step}
                step += 1

        for k in range(nodes):
            service.start(k)
            service.run_program(k, calls(k))
        service.run(3, lambda: "summing" in service.traffic.activity())
        storm.start()
        twin_at = service.now() + rng.uniform(0, STORM) if self.has_twin else np.inf
        while not storm.is_over:
            service.run(0.005)
            storm.step()
            if service.now() > twin_at:
                service.start(nodes, index=0)
                service.run_program(nodes, calls(nodes))
                twin_at = np.inf
        if nodes in service.link.nodes:
            service.kill(nodes)
        service.air.set_snr_db(25)
        under_way = service.traffic._rounds.attempt
        service.run(4, lambda: service.traffic._rounds.state.name not in ("SUMMING", "DELIVERING"))
        if under_way:
            service.run(0.15)

        results = [each for own in service.outcomes.values() for each in own]
        while outcome := service.traffic.take_outcome():
            results.append(outcome if isinstance(outcome, OSError) else outcome.result())
        for result in results:
            if getattr(result, "values", None) is not None:
                step = int(result.round)
                truths = self.truths(lambda k, n=step: self.integers(k, n, length), result.nodes)
                # Reals of 15 bits and a sign are rounded to at most one of their own steps.
                # Small ones are refined, and no node's value is above their sum.
                tolerance = 0 if scale == 1 else nodes * np.minimum(np.max(truths, 0) / 256, 1)
                self.findings.compare(f"round {step}", result.values / scale, truths, tolerance)

    def aggregate(self):
        """Its air cannot be reached, so it is bad from the start."""
        self.has_twin, rng = False, self.rng
        values = np.array([self.integers(k, 0, 6000) for k in range(self.nodes)])
        air = self.air | {"scatter_db": rng.uniform(-10, -4) - 5 * np.log10(self.nodes / 2)}
        air |= {"doppler_hz": rng.uniform(8, 15), "resends": 2}
        modulation = rng.choice(["auto", "qam4", "qam16"])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of the words that were given up
            sums, _ = sumcomp.aggregate(
                values, via=self.clock, modulation=modulation, fec="ldpc", seed=self.seed, **air
            )
        given = sums != sumcomp.INVALID_WORD
        self.findings.compare("aggregate", sums[given], [values.sum(axis=0)[given]])

    def _stream(self, settings, symbols, record=None):
        """Yields what the server gives out, from when it first has sums until the storm is over."""
        radios = sumcomp.LinkSettings(self.nodes + 1, clock=self.clock)
        air = sumcomp.Air(radios, 25, self.seed, **self.air)
        sealer = self.keys and GrantSealer(read_server_keys(self.keys))
        server = Server(settings, StreamTraffic(settings), self.seed, record, sealer)
        link = EmulatedLink(settings, air, server)
        storm = Storm(self.rng, air, link, self.nodes)

        def start(radio, node):
            source = StreamSource(settings, node, lambda *asked: symbols(radio, asked[-1]))
            link.start_node(radio, source, node, self.keys and read_node_keys(self.keys))

        for k in range(self.nodes):
            start(k, k)
        while not any(len(report.payload) for report in link.step().reports):
            if air.medium.now > 5 * RATE:
                self.findings.never_started = 1
                return
        storm.start()
        twin_at = air.medium.now + self.rng.uniform(0, STORM) * RATE if self.has_twin else np.inf
        while not storm.is_over:
            storm.step()
            if air.medium.now > twin_at:
                start(self.nodes, 0)
                twin_at = np.inf
            yield link.step()

    def words(self):
        """Compares the stream that the server gives out, and a replay of its recording."""
        rng, nodes = self.rng, self.nodes
        fec = rng.choice([False, True, "ldpc", "ldpc-1/2"])
        words = sumcomp.WordFormat(sumcomp.qam(rng.choice([4, 16])), 15, fec=fec)
        settings = sumcomp.LinkSettings(nodes, words=words, clock=self.clock)

        def symbols(radio, numbers):
            own = [self.integers(radio, n, words.block_words) for n in numbers]
            return words.encode(np.ravel(own), first_block=numbers.start)

        def compare(what, number, samples):
            sums, counts = words.decode(samples, nodes, first_block=number)
            if counts.any():
                truths = self.truths(
                    lambda k: self.integers(k, number, words.block_words), range(nodes)
                )
                self.findings.compare(f"{what} {number}", sums, truths)
            return counts.any()

        with tempfile.TemporaryDirectory() as folder:
            recorder = Recorder(Path(folder) / "run", settings)
            for out in self._stream(settings, symbols, recorder.add):
                for segment in out.segments:
                    assert compare("block", *segment[:2]) == (segment.num_nodes == nodes)
                for report in (each for each in out.reports if len(each.nodes) == nodes):
                    count = len(report.payload) // words.block_symbols
                    self.findings.blocks += count
                    self.findings.failed += count - len(report.delivered)
            for report in sumcomp.Recording(Path(folder) / "run"):
                blocks = report.payload.reshape(-1, words.block_symbols)
                for number, block in enumerate(blocks, report.first_round):
                    assert compare("replay", number, block) == (number in report.delivered)

    def symbols(self):
        """Bare sums have no check, so this notes what the link says of them beside the truth."""
        code = sumcomp.qam(self.rng.choice([4, 16]))
        settings = sumcomp.LinkSettings(self.nodes, code, clock=self.clock, resends=0)
        pattern = Pattern(settings, self.seed)
        for out in self._stream(settings, pattern.symbols):
            for report in out.reports:
                if len(report.payload) and len(report.nodes) == self.nodes:
                    twinned = replace(report, nodes=(self.nodes, *report.nodes[1:]))
                    exact = max(map(pattern.exact, [report, twinned][: 1 + self.has_twin]))
                    by_noise = sumcomp.theory.error_rate(code, self.nodes, report.snr_db)
                    wrong = 1 - exact / len(report.payload)
                    frame = BareFrame(report.trusted, wrong, report.error_rate, by_noise)
                    self.findings.frames.append(frame)


def without_pads():
    """Puts back the check of release 1.2, whose key follows from the block's name alone."""

    def open_keys_of(keys, names, senders):
        numbers = (hash(tuple(name)) >> 2 if name[1:] else name[0] for name in names)
        return [CheckKey(*_native.open_key(0, number)) for number in numbers]

    return mock.patch.object(CheckKeys, "of_each", open_keys_of)


def hunt(seed, keys):
    """Runs one seed, which also draws all that the product takes from the system's randomness."""
    one, settle = Hunt(seed, keys), Transfer._settle_stretch

    def counted(transfer, stretch):
        one.findings.blocks += stretch.run.num_blocks
        one.findings.failed += stretch.run.num_blocks * (stretch.sums is None)
        settle(transfer, stretch)

    with (
        mock.patch("random._urandom", random.Random(seed).randbytes),
        mock.patch.object(Transfer, "_settle_stretch", counted),
    ):
        getattr(one, one.route)()
    one.findings.wrong = [f"{one}, {each}" for each in one.findings.wrong]
    return one.findings
