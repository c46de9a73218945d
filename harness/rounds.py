"""The real server's traffic and the nodes' real calls, in one thread and in virtual time.

This is the one place that wires up a round. A subclass gives the link: emulated_rounds.py the whole
radio link on the emulated air, and ideal_rounds.py one that only adds.
"""

import functools
import secrets
from collections.abc import Callable
from typing import Any

from gnuradio.sumcomp.link.cipher import Secret
from gnuradio.sumcomp.service.coding.privacy import Privacy
from gnuradio.sumcomp.service.messages.job import Job
from gnuradio.sumcomp.service.node.call import Call
from gnuradio.sumcomp.service.node.call_queue import CallQueue
from gnuradio.sumcomp.service.server.gathering import Quorum
from gnuradio.sumcomp.service.server.traffic import ServiceTraffic
from gnuradio.sumcomp.vectors._values import Values


class RoundHarness:
    def __init__(
        self,
        nodes: int,
        job: tuple[Any, ...],
        min_nodes: int | None = None,
        timeout: float | None = None,
        private: bool = False,
        min_group: int = 1,
        random_bits: Callable[[int], int] = secrets.randbits,
        live: bool = False,
        **traffic_options: bool,
    ) -> None:
        """Starts with no host. `job` is the function, the low and high end, and the bits."""
        self.job = Job.of(*job, private, live)
        self.quorum = Quorum(nodes, min_nodes or nodes, timeout)
        self._options = {"min_group": min_group, "random_bits": random_bits, "rounds": None}
        self._options |= traffic_options
        self._random_bits = random_bits
        #: Whether the nodes that start from now on insist on privacy.
        self.private = private
        self.queues: dict[int, CallQueue] = {}

    def now(self) -> float:
        """Returns the link's time in seconds, which is also each host's."""
        raise NotImplementedError

    def _start_traffic(self, clock: str, usable: tuple[int, ...], secret: Secret | None) -> None:
        link = {"clock": clock, "usable": usable, "wall_time": self.now, "session_secret": secret}
        self.traffic = ServiceTraffic(self.job, self.quorum, **link, **self._options)

    def _start_queue(self, k: int, node: int, nodes_secret: Secret | None) -> None:
        privacy = nodes_secret and Privacy(node, nodes_secret, self.private, self._random_bits)
        self.queues[k] = CallQueue(node, self.now, self._random_bits, privacy)

    def begin(self, k: int, values: Any, **options: Any) -> Call:
        return self.queues[k].begin(functools.partial(Values, values), **options)
