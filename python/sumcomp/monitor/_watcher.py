"""Following a server for a command: the view in the terminal, and the page at the end."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from ..link.protocol.server import Server
from ..link.report import FrameReport
from ._figures import FrameFigures, RecentFrames
from ._page import History, page_at_the_end
from ._terminal import LiveTable, PlainLines, view_for
from ._trace import tracing

_DRAW_EVERY, _NOTE_EVERY = 0.2, 0.05  # seconds: on the wall, and of the link


class Watcher:
    def __init__(
        self, view: LiveTable | PlainLines | None, trace: Callable[[FrameReport], None]
    ) -> None:
        self._trace = trace
        self._view, self._recent, self.history = view, RecentFrames(), History()
        self._drawn_at = self._noted_at = 0.0
        self._first: float | None = None

    @property
    def is_live(self) -> bool:
        return isinstance(self._view, LiveTable)

    def make_room(self) -> None:
        """Clears the live table, to make room for other output."""
        if self._view:
            self._view.close()

    def add(self, report: FrameReport) -> None:
        """Adds a frame's report to the figures. It may be called from the flowgraph's thread."""
        self._recent.add(FrameFigures.of(report))
        self._trace(report)

    def look(self, server: Server, note: str = "") -> None:
        """Notes the server's state in the history, and draws the view, when either is due.

        Call it often. `note` is a line to show below the figures.
        """
        now = server.time
        draw = self._view and time.monotonic() - self._drawn_at >= _DRAW_EVERY
        if not draw and abs(now - self._noted_at) < _NOTE_EVERY:
            return
        status, figures = server.status(), self._recent.figures(now)
        if now > 0:
            self._first, self._noted_at = self._first or now, now
            self.history.gains_db = server.gains_db
            lead_time = server.lead.samples / server.settings.sample_rate - 0.001
            self.history.add(now - self._first, status, figures, lead_time)
        if self._view and draw:
            self._drawn_at = time.monotonic()
            self._view.show(status, figures, note)


@contextmanager
def watching(
    page: Path | None, trace: Path | None, set_up: dict[str, object], plain_lines: bool
) -> Iterator[Watcher]:
    """Yields a Watcher, and writes the page and the trace however the run ends.

    Without plain_lines, a pipe gets nothing.
    """
    view = view_for(sys.stderr)
    with tracing(trace) as add_rows:
        watcher = Watcher(view if plain_lines or isinstance(view, LiveTable) else None, add_rows)
        with page_at_the_end(page, set_up, watcher.history.page), closing(view):
            yield watcher
