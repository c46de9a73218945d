"""A server and nodes of serve and send on the emulated air, in one thread and in virtual time."""

import functools
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from gnuradio import sumcomp
from gnuradio.sumcomp.emulator._link import EmulatedLink
from gnuradio.sumcomp.emulator._world import SERVER
from gnuradio.sumcomp.link.io.key_files import read_node_keys, read_server_keys
from gnuradio.sumcomp.link.protocol.sealing import GrantSealer
from gnuradio.sumcomp.link.protocol.server import Server, ServerOutput
from gnuradio.sumcomp.service.coding.privacy import Privacy
from gnuradio.sumcomp.service.messages.job import Job
from gnuradio.sumcomp.service.node.call_queue import CallQueue
from gnuradio.sumcomp.service.server.gathering import Quorum
from gnuradio.sumcomp.service.server.traffic import ServiceTraffic
from gnuradio.sumcomp.vectors._rates import usable_mcs
from gnuradio.sumcomp.vectors._values import Values


class _DeadServer:
    def receive(self, *chunk: object) -> ServerOutput:
        return ServerOutput()


class Service:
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
        **air: Any,
    ) -> None:
        #: Of the hosts that start from now on.
        self.keys, self.private = keys, private
        self._min_group = min_group
        self.settings = sumcomp.LinkSettings(nodes, clock=clock)
        self._job, self._quorum = Job.of(*job, private), Quorum(nodes, min_nodes or nodes, timeout)
        radios = sumcomp.LinkSettings(nodes + spare_radios, clock=clock)
        self.air = sumcomp.Air(radios, snr_db, seed, **air)
        self.link = EmulatedLink(self.settings, self.air, self._new_server())
        self._programs: dict[int, Iterator[None]] = {}
        #: For each node, what each of its calls returned or raised, and what it last waited for.
        self.outcomes: dict[int, list[Any]] = {k: [] for k in range(radios.num_nodes)}
        self.activities: dict[int, str] = {}
        self.queues: dict[int, CallQueue] = {}

    def now(self) -> float:
        return float(self.air.medium.now / self.settings.sample_rate)

    def _new_server(self) -> Server:
        sealer = GrantSealer(read_server_keys(self.keys)) if self.keys else None
        self.traffic = ServiceTraffic(
            self._job,
            self._quorum,
            clock=self.settings.clock,
            usable=usable_mcs(None, self.settings.num_nodes),
            rounds=None,
            wall_time=self.now,
            session_secret=sealer.session_secret if sealer else None,
            min_group=self._min_group,
        )
        return Server(self.settings, self.traffic, sealer=sealer)

    def start(self, k: int, *calls: Any, index: int | None = None) -> None:
        """A new process for radio k, which is node k unless it is given another index."""
        keys = read_node_keys(self.keys) if self.keys else None
        node = k if index is None else index
        privacy = Privacy(node, keys.shared_among_nodes(), self.private) if keys else None
        self.queues[k] = CallQueue(node, self.now, privacy=privacy)
        self.link.start_node(k, self.queues[k], index, keys)
        self.call(k, *calls)

    def warm_up(self) -> None:
        """Starts all nodes, and runs a round of one value, so that the link is up."""
        for k in range(self.settings.num_nodes):
            self.start(k, 0)
        self.finish()

    def call(self, k: int, *calls: Any) -> None:
        """Each call is its values, or a tuple of those and its options."""
        self.run_program(k, calls)

    def run_program(self, k: int, calls: Iterable[Any]) -> None:
        """Takes each call from `calls` only once the one before has ended."""
        self._programs[k] = self._program(k, calls)

    def _program(self, k: int, calls: Iterable[Any]) -> Iterator[None]:
        call_queue = self.queues[k]
        for each in calls:
            values, options = each if isinstance(each, tuple) else (each, {})
            try:
                call = call_queue.begin(functools.partial(Values, values), **options)
                while (result := call_queue.poll(call)) is None:
                    self.activities[k] = call_queue.activity(call)
                    yield
                self.outcomes[k].append(result)
            except (ValueError, OSError) as error:
                self.outcomes[k].append(error)

    def kill(self, k: int) -> None:
        self.link.kill_node(k)
        self._programs.pop(k, None)

    def restart_server(self, after: float) -> None:
        self.link.server = _DeadServer()
        self.link.medium.close_transmitter(SERVER)
        self.run(after)
        self.link.start_server(self._new_server())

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
