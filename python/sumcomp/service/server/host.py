"""The server on the air: its flowgraph, and the outcomes for which the user's thread waits."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack

from ...emulator._air import Air
from ...emulator._radios import EmulatedRadio
from ...emulator._sharing import sharing
from ...link.blocks.server import ServerBlock
from ...link.protocol.server import Server
from ...link.report import FrameReport, absent_nodes
from ...radio._options import RadioOptions
from ...radio._stations import Radio, Station, UsrpRadio, server_station
from ..on_air import OnAir
from .base_rounds import Finished
from .traffic import ServiceTraffic


class ServerHost(OnAir):
    """The server's flowgraph and its outcomes. VectorServer and `sumcomp serve` run one."""

    def __init__(
        self, traffic: ServiceTraffic, link: Server, radio: RadioOptions, air: Air, title: str
    ) -> None:
        super().__init__(title, on_wait=None)
        self._traffic, self.link, self._radio, self.air = traffic, link, radio, air
        #: Gets each frame's report, in the link's thread. It is to be set before the start.
        self.on_frame: Callable[[FrameReport], None] | None = None

    def _open(self, stack: ExitStack) -> Station:
        radio: Radio = UsrpRadio(self._radio)
        if self._radio.usrp is None:
            stack.enter_context(sharing(self.air, self._radio.air))
            radio = EmulatedRadio(self.air, "server")
            self.air.medium.allow_dozing()
        block = ServerBlock(self.link.settings, self.link, self._on_frame)
        return stack.enter_context(server_station(block, radio, self._radio))

    def _before_stop(self) -> None:
        self.air.medium.keep_awake()

    def _on_frame(self, report: FrameReport) -> None:
        is_changing = any(node.state in ("aligning", "missing") for node in report.status)
        if self._radio.usrp is None:
            self.air.medium.allow_dozing(report.air_time)
            if is_changing or not self._traffic.is_at_rest:
                self.air.medium.keep_awake()
        if self.on_frame:
            self.on_frame(report)

    def outcomes(self) -> Iterator[Finished | OSError]:
        """Yields each round as it finishes or fails, until the last."""
        while not self._traffic.is_done:
            if outcome := self._traffic.take_outcome():
                yield self._with_links_view(outcome) if isinstance(outcome, OSError) else outcome
            else:
                self.check_running()
                self._wait_until(lambda: self._traffic.has_outcome or self._traffic.is_done)

    def _wait_until(self, is_met: Callable[[], bool]) -> None:
        """Sleeps until the condition is met, or the server has stopped. A forked child must not
        look at the condition, since the traffic's lock may have been held at the fork."""
        changes, activity = self._traffic.changes, self._traffic.activity
        self.wait_for(lambda: not self.is_running or is_met(), changes, activity)

    def _with_links_view(self, failure: OSError) -> OSError:
        """Adds to a failure what the link knows of why a node did not come."""
        absent = absent_nodes(self.link.status())
        return type(failure)(f"{failure} ({absent[0]})") if absent else failure

    def finish(self) -> None:
        """Lets the nodes have what is due to them, and then stops."""
        try:
            self._wait_until(lambda: self._traffic.has_told_all)
        finally:
            self.stop()
