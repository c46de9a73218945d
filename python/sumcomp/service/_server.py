"""The server of serve and send."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np

from ..blocks._array_block import running
from ..core._arguments import checked
from ..core._names import code_named
from ..emulator import _remote
from ..emulator._air import Air
from ..emulator._radios import EmulatedRadio
from ..link.blocks.server import ServerBlock
from ..link.protocol.server import Server
from ..link.report import FrameReport, NodeStatus
from ..link.settings import LinkSettings
from ..radio._options import RadioOptions
from ..radio._stations import Radio, Usrp, server_station
from ..vectors._rates import usable_mcs
from ..vectors._values import filled
from ._coordinator import Coordinator
from ._gathering import Quorum
from ._job import Job
from ._result import RoundResult, result_of
from ._waiting import OnWait, Waiter


class VectorServer:
    """Computes a function of the vectors of several VectorNodes over the air, round after round.

    It serves while its `with` block lasts. Iterate over it for each RoundResult, or call wait().

    function, low, high, bits  the job, which the nodes learn from the server. Values outside the
                     range are clipped and counted. bits is 16, or what a sum of integers needs
    modulation       "auto", or a QAM such as "qam16" of which only the code rate is chosen
    rounds           after so many it takes no more
    timeout          seconds from a round's first vector. It then closes over those that came, if
                     they are at least min_nodes, and fails otherwise
    usrp             a UHD address. frequency, the gains and reference are as for bring_up()
    control, keys    where the grants go with a shared clock, as for grant_publisher
    air              without a USRP, where it offers an emulated air to this host's nodes.
                     snr_db, seed and further options are those of Air
    on_wait          gets a line about what it is doing or waiting for, several times a second
    """

    @checked
    def __init__(
        self,
        num_nodes: int,
        function: str,
        low: float,
        high: float,
        *,
        bits: int | None = None,
        modulation: str = "auto",
        rounds: int | None = None,
        timeout: float | None = None,
        min_nodes: int | None = None,
        antennas: int = 1,
        lead_time: float | None = None,
        snr_db: float = 25.0,
        seed: int = 0,
        on_wait: OnWait | None = None,
        **options: Any,
    ) -> None:
        radio, air_options = RadioOptions.split_from(options)
        settings = LinkSettings(
            num_nodes,
            clock=radio.clock,
            sample_rate=radio.sample_rate,
            antennas=antennas,
            lead_time=lead_time,
            min_nodes=min_nodes,
        )
        if rounds is not None and rounds < 1:
            raise ValueError(f"rounds must be at least 1, not {rounds}")
        if timeout is not None and not timeout > 0:
            raise ValueError(f"timeout must be above 0 seconds, not {timeout}")
        if timeout is None and min_nodes not in (None, num_nodes):
            raise ValueError("min_nodes needs a timeout, after which a round goes on with so few")
        self._coordinator = Coordinator(
            Job.of(function, low, high, bits),
            Quorum(num_nodes, min_nodes or num_nodes, timeout),
            clock=radio.clock,
            usable=usable_mcs(None if modulation == "auto" else code_named(modulation), num_nodes),
            rounds=rounds,
            wall_time=time.monotonic,
        )
        self._protocol = Server(settings, self._coordinator)
        self._air = Air(
            settings, snr_db, seed, frequency=radio.frequency, real_time=True, **air_options
        )
        self._usrp = radio.usrp is not None and Usrp(radio)
        self._control, self._air_address = radio, radio.air
        self._waiter, self._ended = Waiter("VectorServer", on_wait), threading.Event()
        self._on_frame: Callable[[FrameReport], None] | None = None
        self._block: ServerBlock | None = None
        self._stack = ExitStack()

    def __enter__(self) -> "VectorServer":
        if self._block:
            raise ValueError("a VectorServer runs once; make a new one")
        self._block = ServerBlock(self._protocol.settings, self._protocol, self._on_frame)
        with ExitStack() as stack:
            radio: Radio = EmulatedRadio(self._air, "server")
            if self._usrp:
                radio = self._usrp
            else:
                stack.enter_context(_remote.sharing(self._air, self._air_address))
            top = stack.enter_context(server_station(self._block, radio, self._control)).top
            stack.enter_context(running(top, self._ended))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        """Unless it is interrupted, it first lets the nodes have what is due to them."""
        with self._stack:
            while kind is None or issubclass(kind, OSError):
                if self._coordinator.has_told_all or self._ended.is_set():
                    break
                self._waiter.pause(self._coordinator.activity)
        self._ended.set()

    def status(self) -> tuple[NodeStatus, ...]:
        """Each node's state on the link, and the reason for it."""
        return self._protocol.status()

    def _outcomes(self) -> Iterator[Any]:
        coordinator = self._coordinator
        while coordinator.outcomes or not coordinator.is_done:
            if coordinator.outcomes:
                outcome = coordinator.outcomes.popleft()
                if isinstance(outcome, OSError):
                    raise outcome
                yield outcome
            elif self._block is None:
                raise ValueError("a VectorServer serves only inside its `with` block")
            elif self._ended.is_set() or self._block.error:
                raise ConnectionError(
                    f"the server has stopped: {self._block.error or 'it was closed'}"
                )
            else:
                self._waiter.pause(coordinator.activity)

    def __iter__(self) -> Iterator[RoundResult]:
        """The values are float64, or int64 for a sum of integers. A round that fails raises
        TimeoutError or ConnectionError, after which the server can be iterated again."""
        for name, facts, sums, shape in self._outcomes():
            dtype = np.dtype(np.int64 if facts.whole else np.float64)
            yield result_of(filled(shape, dtype, sums.result), name, facts)

    def wait(self) -> None:
        """Serves its rounds to their end, for a program that does not need the results itself."""
        for _ in self._outcomes():
            pass


# These two are for the command.


def link_of(server: VectorServer) -> Server:
    return server._protocol


def watch(server: VectorServer, on_frame: Callable[[FrameReport], None], on_wait: OnWait) -> None:
    """Before its `with` block."""
    server._on_frame, server._waiter = on_frame, Waiter("VectorServer", on_wait)
