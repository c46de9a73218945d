"""VectorServer, the public face of the server, which checks the user's options."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...common.arguments import check_timeout
from ...common.results import RoundResult
from ...common.waiting import OnWait
from ...core._arguments import checked_with_options
from ...core._log import log_warning
from ...core._names import code_named
from ...emulator._air import Air
from ...link.io.key_files import read_server_keys
from ...link.protocol.sealing import GrantSealer
from ...link.protocol.server import Server
from ...link.report import NodeStatus
from ...link.settings import LinkSettings
from ...radio._options import RadioOptions
from ...vectors._rates import usable_mcs
from ..messages.job import Job
from .finished_round import FinishedRound
from .gathering import Quorum
from .host import ServerHost
from .traffic import ServiceTraffic


def _sealer_for(radio: RadioOptions) -> GrantSealer | None:
    if not radio.keys:
        return None
    keys = read_server_keys(radio.keys)
    nodes_secret = Path(radio.keys).expanduser() / "node.key_secret"
    if radio.private and len(keys.nodes) > 1:  # their masks would not cancel
        raise ValueError(
            f"{radio.keys} holds {len(keys.nodes)} public keys of nodes; for private rounds all "
            "nodes must share one node.key_secret, so keep only its node.key"
        )
    if radio.private and nodes_secret.exists():
        log_warning(
            "VectorServer",
            f"whoever can read {nodes_secret} can take the masks off; keep it on the nodes alone",
        )
    return GrantSealer(keys)


class VectorServer:
    """Computes a function of the vectors of several VectorNodes over the air, round after round.

    It serves while its `with` block lasts, or from start() to close(). Iterate over it for each
    RoundResult, or call wait().

    function         what to compute, such as "mean", "max", "min" or "median". With "any", each
                     call names its own
    low, high        values outside this range are clipped and counted. For the sum and those four,
                     both may be left out, and each round then finds a range for each entry
    bits             of a value: 16, or what a sum of integers over a given range needs
    modulation       "auto", or a QAM such as "qam16" of which only the code rate is chosen
    rounds           after so many it takes no more; None is no end
    timeout          seconds from a round's first vector. It then closes over those that came, if
                     they are at least min_nodes, and fails otherwise
    min_group        the fewest nodes that may send at once. A node sends alone where that is
                     faster, and 2 forbids it
    antennas, lead_time  as for LinkSettings
    keep_results     False keeps no result or failure for this program. Otherwise the server waits
                     once 64 are not taken
    on_wait          gets a line about what it is doing or waiting for, several times a second

    The radio's options, which a VectorNode takes too:

    clock, sample_rate   as for LinkSettings
    usrp             a UHD address. frequency, tx_gain, rx_gain, max_tx_gain and reference are as
                     for bring_up()
    subdev, rx_antenna, tx_antenna  its front ends and ports, by UHD's names
    control          where the grants go with a shared clock, as for grant_publisher
    keys             a folder from make_keys(). Only hosts with the same keys then work together,
                     and their messages and the result are encrypted
    private          with keys, for the sum and the mean: only the nodes learn the result. A node
                     that gives it refuses any server that does not
    air              without a USRP, where the server offers an emulated air to this host's nodes.
                     snr_db, seed and all further options are those of Air
    """

    @checked_with_options(RadioOptions, Air, but="real_time")
    def __init__(
        self,
        num_nodes: int,
        function: str,
        low: float | None = None,
        high: float | None = None,
        *,
        bits: int | None = None,
        modulation: str = "auto",
        rounds: int | None = None,
        timeout: float | None = None,
        min_nodes: int | None = None,
        min_group: int = 1,
        antennas: int = 1,
        lead_time: float | None = None,
        snr_db: float = 25.0,
        seed: int = 0,
        keep_results: bool = True,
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
            raise ValueError(f"rounds must be at least 1, or None for no end, not {rounds}")
        check_timeout(timeout)
        if timeout is None and min_nodes not in (None, num_nodes):
            raise ValueError("min_nodes needs a timeout, after which a round goes on with so few")
        if not 1 <= min_group <= (min_nodes or num_nodes):
            raise ValueError(
                f"min_group must be from 1 to the {min_nodes or num_nodes} nodes that a round "
                f"needs{' by min_nodes' if min_nodes else ''}, not {min_group}"
            )
        job, sealer = Job.of(function, low, high, bits, radio.private), _sealer_for(radio)
        traffic = ServiceTraffic(
            job,
            Quorum(num_nodes, min_nodes or num_nodes, timeout),
            clock=radio.clock,
            usable=usable_mcs(None if modulation == "auto" else code_named(modulation), num_nodes),
            rounds=rounds,
            wall_time=time.monotonic,
            keeps_outcomes=keep_results,
            session_secret=sealer.session_secret if sealer else None,
            min_group=min_group,
        )
        air = Air(settings, snr_db, seed, frequency=radio.frequency, real_time=True, **air_options)
        self.host = ServerHost(traffic, Server(settings, traffic, sealer=sealer), radio, air)
        self.host.wait_report.on_wait, self._is_private = on_wait, radio.private

    def start(self) -> "VectorServer":
        """Serves until close(), or until the program ends. Returns the server."""
        self.host.start()
        return self

    def close(self) -> None:
        """Lets the nodes have what is due to them, and then goes off the air for good."""
        self.host.finish()

    def __enter__(self) -> "VectorServer":
        return self.start()

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        """Goes off the air. After an interrupt or a fault of the program, it does not wait for the
        nodes."""
        if kind is None or issubclass(kind, OSError):
            self.host.finish()
        else:
            self.host.stop()

    def status(self) -> tuple[NodeStatus, ...]:
        """Returns each node's state on the link, and the reason for it. Any thread may ask."""
        return self.host.link.status()

    def _finished(self) -> Iterator[FinishedRound]:
        for outcome in self.host.outcomes():
            if isinstance(outcome, OSError):
                raise outcome
            yield outcome

    def __iter__(self) -> Iterator[RoundResult]:
        """Yields each round's result. The values are float64, or int64 for a sum of integers. A
        round that fails raises TimeoutError or ConnectionError, after which the server can be
        iterated again.

        A private server has no values, so those of its results are None.
        """
        if self._is_private:
            log_warning("VectorServer", "its rounds are private, so its results have no values")
        return (finished.result() for finished in self._finished())

    def wait(self) -> None:
        """Serves its rounds to their end, for a program that does not need the results itself."""
        for _ in self._finished():
            pass
