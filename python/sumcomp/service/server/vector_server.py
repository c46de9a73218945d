"""VectorServer, the public face of the server."""

from collections.abc import Iterator
from typing import Any

from ...common.results import RoundResult
from ...common.waiting import OnWait
from ...core._arguments import checked_with_options
from ...core._log import log_warning
from ...emulator._air import Air
from ...link.report import NodeStatus
from ...radio._options import RadioOptions
from .base_rounds import Finished
from .set_up import server_host


class VectorServer:
    """Computes a function of the vectors of several VectorNodes over the air, round after round.

    It serves while its `with` block lasts, or from start() to close(). Iterate over it for each
    RoundResult, or call wait().

    function         what to compute, such as "mean", "max", "min" or "median". With "any", each
                     call names its own
    low, high        values outside this range are clipped and counted. For the sum and those four,
                     both may be left out, and each round then finds a range for each entry
    bits             of a value: 16, or what a sum of integers over a given range needs. With
                     neither bits nor a range, a sum or a mean also refines its small values
    modulation       "auto", or a QAM such as "qam16" of which only the code rate is chosen
    rounds           after so many it takes no more; None is no end
    timeout          seconds from a round's first vector. It then closes over those that came, if
                     they are at least min_nodes, and fails otherwise
    min_group        the fewest nodes that may send at once. A node sends alone where that is
                     faster, and 2 forbids it
    antennas, lead_time  as for LinkSettings
    keep_results     False keeps no result or failure for this program. Otherwise the server waits
                     once 64 are not taken
    whole_results    whether the server's own results need the entries that are equal on all nodes,
                     such as frozen layers. Without it, a round in which those have over 65,536
                     values keeps them off the air, and only the nodes' results have them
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

    @checked_with_options(server_host, RadioOptions, Air, but=("real_time", "deadline", "title"))
    def __init__(
        self,
        num_nodes: int,
        function: str,
        low: float | None = None,
        high: float | None = None,
        *,
        on_wait: OnWait | None = None,
        **options: Any,
    ) -> None:
        self.host = server_host(num_nodes, function, low, high, **options)
        self.host.wait_report.on_wait, self._is_private = on_wait, options.get("private", False)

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

    def _finished(self) -> Iterator[Finished]:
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
