"""The link's figures in a Qt window. Qt is loaded only when the widget is asked for."""

from typing import Any

import numpy as np
import pmt

from ..blocks._python_block import PythonBlock
from ..core._arguments import checked
from ..core._arrays import Samples
from ..link.report import NodeStatus
from ._figures import FrameFigures, RecentFrames


class link_monitor(PythonBlock):
    """Shows each node's state and the link's figures beside the constellation of the sums.

    Connect the server's "frames" to its port of that name, and put widget() in a Qt layout.
    """

    @checked
    def __init__(self, points: int = 2000) -> None:
        if not 1 <= points <= 100_000:
            raise ValueError(f"points must be from 1 to 100,000, not {points}")
        super().__init__("link_monitor", [], [])
        self._points, self._recent = points, RecentFrames()
        self._status: list[NodeStatus] = []
        self._payload = pmt.init_c32vector(0, [])
        self._widget: Any = None
        self._add_message_input("frames", self._on_frame)

    def _on_frame(self, message: Any) -> None:
        try:
            frame, payload = pmt.to_python(pmt.car(message)), pmt.cdr(message)
            status = [NodeStatus(**node) for node in frame["status"]]
            figures = FrameFigures(
                granted=pmt.length(payload),
                delivered=frame["delivered_symbols"],
                **{
                    name: frame[name]
                    for name in ("time", "snr_db", "error_rate", "fault", "advice")
                },
            )
        except (TypeError, KeyError, ValueError, RuntimeError):
            return self._warn_once("a message is not one of a link server's frames, and is dropped")
        self._recent.add(figures)
        self._status = status
        if figures.granted and pmt.is_c32vector(payload):
            self._payload = payload

    def _sums(self) -> Samples:
        sums = np.array(pmt.c32vector_elements(self._payload), np.complex64)
        return sums[:: -(-len(sums) // self._points) or 1]

    def widget(self) -> Any:
        """Returns the monitor's Qt widget, which needs a QApplication."""
        from ._widget import MonitorWidget

        if self._widget is None:
            self._widget = MonitorWidget(
                lambda: (self._status, self._recent.figures(), self._sums())
            )
        return self._widget
