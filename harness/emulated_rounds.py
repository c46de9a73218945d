"""Rounds over the whole radio link, on the emulated air."""

import random
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from gnuradio import sumcomp
from gnuradio.sumcomp.emulator._link import EmulatedLink
from gnuradio.sumcomp.emulator._world import SERVER
from gnuradio.sumcomp.link.io.key_files import read_node_keys, read_server_keys
from gnuradio.sumcomp.link.protocol.sealing import GrantSealer
from gnuradio.sumcomp.link.protocol.server import Server, ServerOutput
from gnuradio.sumcomp.service.node.feed import Feed
from gnuradio.sumcomp.vectors._rates import usable_mcs

from .rounds import RoundHarness


class _DeadServer:
    def receive(self, *chunk: object) -> ServerOutput:
        return ServerOutput()


class EmulatedRounds(RoundHarness):
    def __init__(
        self,
        nodes: int = 3,
        job: tuple[Any, ...] = ("sum", 0, 65535, None),
        clock: str = "shared",
        seed: int = 0,
        min_nodes: int | None = None,
        timeout: float | None = None,
        snr_db: float = 25,
        keys: Path | None = None,
        private: bool = False,
        min_group: int = 1,
        spare_radios: int = 0,
        live: bool = False,
        sample_rate: float = 1e6,
        **air: Any,
    ) -> None:
        """Starts the server alone. Further options are those of Air. The seed also draws the
        hosts' random numbers, so that a run without keys repeats."""
        random_bits = random.Random(seed).getrandbits
        super().__init__(nodes, job, min_nodes, timeout, private, min_group, random_bits, live)
        #: Of the hosts that start from now on.
        self.keys = keys
        self.settings = sumcomp.LinkSettings(nodes, clock=clock, sample_rate=sample_rate)
        radios = sumcomp.LinkSettings(nodes + spare_radios, clock=clock, sample_rate=sample_rate)
        self.air = sumcomp.Air(radios, snr_db, seed, **air)
        self.link = EmulatedLink(self.settings, self.air, self._new_server())
        self._programs: dict[int, Iterator[None]] = {}
        #: For each node, what each call of its programs gave, and what it last waited for.
        self.outcomes: dict[int, list[Any]] = {k: [] for k in range(nodes)}
        self.activities: dict[int, str] = {}

    def now(self) -> float:
        return float(self.air.medium.now / self.settings.sample_rate)

    def _new_server(self) -> Server:
        sealer = GrantSealer(read_server_keys(self.keys)) if self.keys else None
        usable = usable_mcs(None, self.settings.num_nodes)
        self._start_traffic(self.settings.clock, usable, sealer and sealer.session_secret)
        return Server(self.settings, self.traffic, self._random_bits(32), sealer=sealer)

    def start(self, k: int, *calls: Any, index: int | None = None) -> None:
        """Starts a new process for radio k, which is node k unless it is given another index."""
        keys = read_node_keys(self.keys) if self.keys else None
        self._start_queue(k, k if index is None else index, keys and keys.shared_among_nodes())
        self.link.start_node(k, self.queues[k], index, keys)
        # In a seeded run, only this tells two radios with one index apart.
        self.link.nodes[k].identity = self._random_bits(64).to_bytes(8, "little")
        self.call(k, *calls)

    def start_fed(self, k: int, *functions: str) -> Feed:
        """Starts a new process for node k, as a flowgraph has it. Its outcomes get their times."""
        self.start(k)
        feed = Feed(functions, bits=None, timeout=None)
        feed.attach(self.queues[k])
        self._programs[k] = self._feeding(feed, self.outcomes[k])
        return feed

    def _feeding(self, feed: Feed, outcomes: list[Any]) -> Iterator[None]:
        while True:
            outcomes += [(self.now(), outcome) for outcome in feed.poll()]
            yield

    def start_all(self, calls: Any) -> None:
        """Starts each node with one of the calls."""
        for k, call in enumerate(calls):
            self.start(k, call)

    def warm_up(self) -> None:
        """Starts all nodes, and runs a round of one value, so that the link is up."""
        self.start_all([0] * self.settings.num_nodes)
        self.finish()

    def round(self, calls: Any) -> list[Any]:
        """Gives each running node one of the calls, and returns what each gets."""
        for k, call in enumerate(calls):
            self.call(k, call)
        return self.finish()

    def kill(self, k: int) -> None:
        self.link.kill_node(k)
        self._programs.pop(k, None)

    def pause(self, k: int, seconds: float) -> None:
        """Runs the link while the process of node k stands still, and then lets that go on."""
        node, program, medium = self.link.nodes[k], self._programs[k], self.link.medium
        self.kill(k)
        self.run(seconds)
        self.link.nodes[k], self._programs[k] = node, program
        medium.open_transmitter(k)
        if self.settings.clock == "free":
            medium.open_receiver(k)

    def restart_server(self, after: float) -> None:
        self.link.server = _DeadServer()
        self.link.medium.close_transmitter(SERVER)
        self.run(after)
        self.link.start_server(self._new_server())

    def call(self, k: int, *calls: Any) -> None:
        """Gives node k a program. Each call is its values, or a tuple of those and its options."""
        self.run_program(k, calls)

    def run_program(self, k: int, calls: Iterable[Any]) -> None:
        """Takes each call from `calls` only once the one before has ended."""
        self._programs[k] = self._program(k, calls)

    def _program(self, k: int, calls: Iterable[Any]) -> Iterator[None]:
        outcomes = self.outcomes.setdefault(k, [])
        for each in calls:
            values, options = each if isinstance(each, tuple) else (each, {})
            try:
                call = self.begin(k, values, **options)
                while (result := self.queues[k].poll(call)) is None:
                    self.activities[k] = self.queues[k].activity(call)
                    yield
                outcomes.append(result)
            except (ValueError, OSError) as error:
                outcomes.append(error)

    def run(self, seconds: float, until: Callable[[], object] = lambda: False) -> None:
        end = self.now() + seconds
        while self.now() < end and not until():
            self.link.step()
            for k, program in list(self._programs.items()):
                if next(program, "ended") == "ended":
                    del self._programs[k]

    def finish(self, seconds: float = 30) -> list[Any]:
        """Runs until all programs have ended. Returns the last outcome of each node."""
        self.run(seconds, lambda: not self._programs)
        assert not self._programs, {k: self.activities[k] for k in self._programs}
        return [each[-1] for each in self.outcomes.values() if each]
