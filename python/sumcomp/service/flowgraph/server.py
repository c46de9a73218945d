"""allreduce_server, a server in a user's flowgraph."""

import math
from pathlib import Path
from typing import Any

import pmt
from gnuradio import gr

from ...blocks._python_block import WORK_DONE
from ...core._arguments import checked, checked_with_options
from ...core._arrays import Array
from ...emulator._air import Air
from ...radio._options import RadioOptions
from ..server.base_rounds import Finished
from ..server.host import ServerHost
from ..server.set_up import server_host
from .host_block import HostBlock
from .radio_choice import EMULATED, options_for
from .records import as_fields, describe_result, round_field

#: Rounds. A longer gap in their numbers is no run of failures, but a server that has come late.
_LONGEST_GAP = 1000


class _ServerBlock(HostBlock[ServerHost]):
    def __init__(self, job: tuple[Any, ...], options: dict[str, Any], vlen: int) -> None:
        self._job, self._options = job, options
        self._is_live, self._has_served_all = options["deadline"] is not None, False
        self._next_round, self._repeated_round = 0, -1
        super().__init__("allreduce_server", vlen, 0, 1)

    def set_snr_db(self, snr_db: float) -> None:
        self._host.air.set_snr_db(snr_db)
        self._options["snr_db"] = snr_db
        if self._options.get("usrp") is not None:
            self._warn_once("it is on a USRP, so the SNR of the emulated air has no effect")

    @property
    def link_time(self) -> float:
        return self._host.link.time

    def _new_host(self) -> ServerHost:
        return server_host(*self._job, **self._options, title="allreduce_server")

    def start(self) -> bool:
        # Nodes that were stopped with it do their last step again, unless they had its result.
        self._has_served_all, self._repeated_round = False, self._next_round - 1
        return super().start()

    @property
    def _is_finished(self) -> bool:
        return self._has_served_all and not self._has_items

    def _step(self, inputs: list[Array], outputs: list[Array]) -> int:
        return WORK_DONE if self._is_finished else self._deliver(outputs)

    def _work_with(self, host: ServerHost) -> None:
        host.start()
        try:
            for outcome in host.outcomes():
                self._wait_for_room()
                if isinstance(outcome, OSError):
                    self._fail(str(outcome), {})
                else:
                    self._put_out(outcome)
        except ConnectionError:
            if not self._stopping.is_set():
                raise
        else:
            self._has_served_all = True

    def _put_out(self, finished: Finished) -> None:
        result, plan = finished.result(), finished.plan
        number = round_field(result.round)
        is_repeat, self._repeated_round = number == self._repeated_round, -1
        if is_repeat:
            return
        if isinstance(number, int) and not self._is_live:
            self._fill_gap_before(number)
        values, fields = describe_result(result, plan.function, "float32")
        fields |= as_fields(readings=plan.readings or None)
        self._publish(values, fields)
        self._stream_out(values, fields, port=0)

    def _fill_gap_before(self, number: int) -> None:
        """Reports the rounds that never came about, so that the n-th item is that of round n."""
        missed, self._next_round = range(self._next_round, number), number + 1
        for each in missed if len(missed) <= _LONGEST_GAP else ():
            cause = f"round {each} has no result, and its nodes have gone on"
            self._fail(cause, as_fields(round=each), port=0)


class allreduce_server(gr.hier_block2):
    """Computes a function of the vectors of several allreduce_nodes over the air.

    Each result comes out on the port "out" as a PDU, and with vlen as a stream's item too. Its
    metadata or tags are as at a node. A failure comes out on "failed". With `rounds`, the block
    ends after so many results, and otherwise it serves until its flowgraph is stopped.

    live       a round takes each node's newest reading, and not the n-th input of each
    deadline   seconds on the link's clock, from a live round's first reading. The round then closes
               without the nodes that have none, or fails if it has fewer than min_nodes
    vlen       the floats in an item of the stream output, or 0 for none
    radio      "emulated", a UHD address, or a site file, whose settings then hold

    The other options are those of VectorServer. If none of its ports is needed, add it to the
    flowgraph with connect(server).

    A live round uses each reading once at most, and the first also waits up to 2 s for nodes that
    are still joining. Each function of an input counts as a result, and a failed round does not.
    One stream output has the results of all functions, which the tag "function" tells apart.
    """

    @checked_with_options(
        server_host, RadioOptions, Air, but=("real_time", "keep_results", "title")
    )
    def __init__(
        self,
        num_nodes: int,
        function: str,
        low: float | None = None,
        high: float | None = None,
        *,
        live: bool = False,
        deadline: float = 0.02,
        vlen: int = 0,
        radio: str | Path = EMULATED,
        **options: Any,
    ) -> None:
        options = options_for(radio, None, options)
        if (in_file := options.pop("nodes", num_nodes)) != num_nodes:
            raise ValueError(f"{radio} is for {in_file} nodes, and this server for {num_nodes}")
        if live and not 0 < deadline < math.inf:
            raise ValueError(f"deadline must be above 0 seconds, not {deadline}")
        if live and options.get("timeout") is not None:
            raise ValueError("a live server has a deadline in the place of a timeout")
        if vlen and options.get("private"):
            raise ValueError("a private server has no values for a stream; leave vlen at 0")
        options = options | {"deadline": deadline if live else None}
        self._block = block = _ServerBlock((num_nodes, function, low, high), options, vlen)
        ports = int(vlen > 0)
        output = gr.io_signature(ports, ports, gr.sizeof_float * vlen)
        gr.hier_block2.__init__(self, "allreduce_server", gr.io_signature(0, 0, 0), output)
        for port in "out", "failed":
            self.message_port_register_hier_out(port)
            self.msg_connect(block, port, self, port)
        if vlen:
            self.connect(block, self)
        # GNU Radio starts only the blocks that have a connection.
        block.message_port_register_out(pmt.intern("unused"))
        self.msg_connect(block, "unused", block, "system")

    @checked
    def set_snr_db(self, snr_db: float) -> None:
        """Changes the noise of the emulated air, also while the flowgraph runs."""
        self._block.set_snr_db(snr_db)

    def link_time(self) -> float:
        """Returns the seconds on the link's clock. On the emulated air, that runs no faster than
        the host can emulate it, so a test that paces its inputs should go by it."""
        return self._block.link_time
