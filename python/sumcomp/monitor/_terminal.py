"""The live table. Where the output is not a terminal, it is a plain line for each change."""

import os
from collections.abc import Sequence
from typing import TextIO

from ..link.report import NodeStatus
from ._figures import COLUMNS, LinkFigures, node_rows

_CLEAR_BELOW, _BOLD, _PLAIN = "\x1b[J", "\x1b[1m", "\x1b[0m"
_COLOURS = {"active": "\x1b[32m", "aligning": "\x1b[33m"}
_RED = "\x1b[31m"


class LiveTable:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def show(self, status: Sequence[NodeStatus], figures: LinkFigures, note: str) -> None:
        size = os.get_terminal_size(self._stream.fileno())
        width, height = size.columns or 80, size.lines or 24
        # If not all fit, those that are out of the sum come first.
        room = max(height - 7, 1)
        shown = sorted(sorted(status, key=lambda node: node.state == "active")[:room])
        rows = [COLUMNS, *node_rows(shown)]
        widths = [max(len(row[i]) for row in rows) for i in range(len(COLUMNS) - 1)]
        lines = ["  ".join([*map(str.rjust, row, widths), row[-1]])[: width - 1] for row in rows]
        colours = [_BOLD, *(_COLOURS.get(node.state, _RED) for node in shown)]
        lines = [colour + line + _PLAIN for colour, line in zip(colours, lines, strict=True)]
        more = f"and {len(status) - len(shown)} more" if len(status) > len(shown) else ""
        lines += [text[: width - 1] for text in (more, str(figures), figures.trouble, note) if text]
        # The cursor goes back to an empty line above the table. A log line then lands there, and
        # the next drawing moves down and leaves it standing.
        self._stream.write(f"{_CLEAR_BELOW}\n" + "\n".join(lines) + f"\r\x1b[{len(lines)}A")
        self._stream.flush()

    def close(self) -> None:
        self._stream.write(_CLEAR_BELOW)
        self._stream.flush()


class PlainLines:
    def __init__(self, stream: TextIO) -> None:
        self._stream, self._reasons = stream, dict[int, str]()

    def show(self, status: Sequence[NodeStatus], figures: LinkFigures, note: str) -> None:
        for node in status:
            if self._reasons.get(node.node) != node.reason:
                self._reasons[node.node] = node.reason
                print(node, file=self._stream, flush=True)

    def close(self) -> None:
        """Does nothing, since its lines stay."""


def view_for(stream: TextIO) -> LiveTable | PlainLines:
    live = stream.isatty() and os.environ.get("TERM") != "dumb"
    return LiveTable(stream) if live else PlainLines(stream)
