"""One page about a run, to attach to a bug report. It is HTML that needs no other file."""

import math
import platform
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from html import escape
from pathlib import Path
from typing import NamedTuple

import numpy as np
from gnuradio import gr

from .. import _native
from ..core._files import replacing
from ..core._finding import Finding
from ..link.protocol.wire import VERSION as PROTOCOL_VERSION
from ..link.report import NodeStatus
from ._figures import COLUMNS, LinkFigures, node_rows

_MOST_MOMENTS = 600
_EVENTS_AT_EACH_END = 300  # the first show how the link came up, and the last how it ended
_WIDTH, _HEIGHT, _MARGIN = 420, 130, 62  # of a plot, in pixels
_COLOURS = "#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#17becf"
_STYLE = """body { font: 14px sans-serif; margin: 2em; max-width: 75em }
table { border-collapse: collapse } td, th { padding: 2px 12px 2px 0; text-align: left }
figure { display: inline-block; margin: 0 1em 1em 0 } svg text { font-size: 11px }"""


class _Moment(NamedTuple):
    seconds: float
    status: Sequence[NodeStatus]
    figures: LinkFigures
    lead_time: float


class History:
    """A run's figures and events over time, for its page.

    Its memory is bounded: as a run grows, it keeps every second moment, and drops the events in its
    middle.
    """

    def __init__(self) -> None:
        self._moments: list[_Moment] = []
        self._first_events: list[tuple[str, str]] = []
        self._last_events: deque[tuple[str, str]] = deque(maxlen=_EVENTS_AT_EACH_END)
        self._num_events = 0
        self._said: dict[int, str] = {}
        self._spacing = 0.0
        #: Gives the lines of the whole run's result, if the command keeps one.
        self.totals: Callable[[], Iterable[str]] = tuple
        #: The server's latest gains in dB, by their direction, where the link finds them.
        self.gains_db: dict[str, float] = {}

    def add(
        self, seconds: float, status: Sequence[NodeStatus], figures: LinkFigures, lead_time: float
    ) -> None:
        for key, text in [*((node.node, str(node)) for node in status), (-1, figures.trouble)]:
            if text and self._said.get(key) != text:
                is_early = self._num_events < _EVENTS_AT_EACH_END
                (self._first_events if is_early else self._last_events).append(
                    (f"{seconds:.1f}", text)
                )
                self._num_events += 1
            self._said[key] = text
        moments = self._moments
        if len(moments) > 1 and moments[-1].seconds - moments[-2].seconds < self._spacing:
            moments.pop()
        moments.append(_Moment(seconds, status, figures, lead_time))
        if len(moments) > _MOST_MOMENTS:
            self._moments, self._spacing = moments[::2], 2 * seconds / _MOST_MOMENTS

    def page(self, set_up: dict[str, object]) -> str:
        totals = escape("\n".join(self.totals()))
        parts = [f"<h2>The whole run</h2><pre>{totals}</pre>"] if totals else []
        if self._moments:
            last = self._moments[-1]
            parts += [f"<h2>At the end</h2><p>In the last second: {escape(str(last.figures))}</p>"]
            parts += [_table(node_rows(last.status), COLUMNS), "<h2>Over time</h2>", *self._plots()]
            parts += ["<h2>Events</h2>", _table(self._events(), ("second", "what"))]
        gains = {
            f"{direction.capitalize()} gain": f"{db:g} dB at the end, found by the link"
            for direction, db in self.gains_db.items()
        }
        return _document("link report", set_up | gains, parts)

    def _events(self) -> list[tuple[str, str]]:
        dropped = self._num_events - len(self._first_events) - len(self._last_events)
        gap = [("", f"{dropped:,} events are left out here")] if dropped else []
        return [*self._first_events, *gap, *self._last_events]

    def _plots(self) -> Iterable[str]:
        moments = self._moments
        times = [each.seconds for each in moments]
        of_link: dict[str, Callable[[_Moment], float]] = {
            "Sums a second": lambda m: m.figures.sums_per_second,
            "Sums lost, %": lambda m: 100 * m.figures.lost,
            "Es/N0, dB": lambda m: m.figures.snr_db,
            "Error rate to expect, log10": lambda m: math.log10(max(m.figures.error_rate, 1e-12)),
            "Lead time, ms": lambda m: 1000 * m.lead_time,
        }
        for title, value in of_link.items():
            yield _plot(title, times, [[value(each) for each in moments]])
        nodes = range(len(moments[0].status))
        key = " ".join(f'<b style="color:{_colour(k)}">{k}</b>' for k in nodes)
        for title, field in [
            ("Level, dB", "gain_db"),
            ("Sends, dBFS", "power_dbfs"),
            ("Carrier offset, Hz", "offset_hz"),
            ("Delay, samples", "delay"),
            ("Late bursts", "late"),
        ]:
            lines = [[_figure(each.status[k], field) for each in moments] for k in nodes]
            yield _plot(f"{title}, of node {key}", times, lines)


@contextmanager
def page_at_the_end(
    path: Path | None, set_up: dict[str, object], page: Callable[[dict[str, object]], str]
) -> Iterator[None]:
    """Writes the page however the block ends, and says there how it did."""
    ending: BaseException | None = None
    with ExitStack() as stack:
        draft = path and stack.enter_context(replacing(path))  # so that a bad name shows at once
        try:
            yield
        except BaseException as error:
            ending = error
        if draft:
            how = (str(ending) or "interrupted") if ending else "it ran to its end"
            draft.write_text(page(set_up | {"End": how}), encoding="utf-8", errors="replace")
    if ending:
        raise ending


def findings_page(set_up: dict[str, object], findings: Iterable[Finding]) -> str:
    rows = [(each.verdict, each.topic, each.fact, each.fix) for each in findings]
    table = _table(rows, ("", "topic", "finding", "fix"))
    return _document("doctor's report", set_up, ["<h2>Findings</h2>", table])


def _document(kind: str, set_up: dict[str, object], parts: list[str]) -> str:
    opening = ["<h2>Set-up</h2>", _table(set_up.items()), "<h2>Versions</h2>", _table(_versions())]
    return (
        '<!DOCTYPE html>\n<html lang="en"><meta charset="utf-8">'
        f"<title>gr-sumcomp {kind}</title><style>{_STYLE}</style>\n"
        f"<h1>gr-sumcomp {kind}</h1>\n" + "\n".join(opening + parts) + "\n</html>\n"
    )


def _figure(node: NodeStatus, field: str) -> float:
    """Returns a field of a node's status to plot, or NaN for the power of one that is not active.

    Until a node is in the sum, the level has not been set for it, and its power is only what it
    would need.
    """
    is_wishful = field == "power_dbfs" and node.state != "active"
    return math.nan if is_wishful else float(getattr(node, field))


def _colour(line: int) -> str:
    return _COLOURS[line % len(_COLOURS)]


def _versions() -> list[tuple[str, object]]:
    uhd = sys.modules.get("gnuradio.uhd")
    return [
        ("gr-sumcomp", f"{_native.VERSION}, protocol {PROTOCOL_VERSION}, {_native.vector_path()}"),
        ("GNU Radio", gr.version()),
        ("UHD", uhd.get_version_string() if uhd else "not used"),
        ("Python, NumPy", f"{platform.python_version()}, {np.__version__}"),
        ("System", platform.platform()),
    ]


def _table(rows: Iterable[Sequence[object]], heads: Sequence[str] = ()) -> str:
    def line(cells: Sequence[object], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    return "\n".join(["<table>", line(heads, "th"), *(line(row, "td") for row in rows), "</table>"])


def _plot(title: str, times: list[float], lines: list[list[float]]) -> str:
    """Returns a plot of the lines against time, as an HTML figure with SVG.

    It is drawn here, since a run that ends on Ctrl-C has no time to load a plotting library.
    """
    known = [value for line in lines for value in line if math.isfinite(value)] or [0]
    margin = max(0.05 * (max(known) - min(known)), 0.5)
    low, high, end = min(known) - margin, max(known) + margin, max(times[-1], 1e-9)

    def y_of(value: float) -> float:
        return 5 + _HEIGHT * (high - value) / (high - low)

    parts = [
        f'<rect x="{_MARGIN}" y="5" width="{_WIDTH}" height="{_HEIGHT}" fill="#f4f4f4"/>',
        f'<text x="{_MARGIN}" y="{_HEIGHT + 18}">0</text>',
        f'<text x="{_MARGIN + _WIDTH}" y="{_HEIGHT + 18}" text-anchor="end">{end:.1f} s</text>',
    ]
    for value in {min(known), max(known)}:
        label = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
        parts.append(
            f'<text x="{_MARGIN - 4}" y="{y_of(value) + 4:.0f}" text-anchor="end">{label}</text>'
        )
    for number, line in enumerate(lines):
        path, pen = [], "M"
        for time, value in zip(times, line, strict=True):
            if math.isfinite(value):
                path.append(f"{pen}{_MARGIN + _WIDTH * time / end:.1f} {y_of(value):.1f}")
            pen = "L" if math.isfinite(value) else "M"
        parts.append(f'<path d="{"".join(path)}" fill="none" stroke="{_colour(number)}"/>')
    size = f'width="{_MARGIN + _WIDTH + 5}" height="{_HEIGHT + 22}"'
    return f"<figure><figcaption>{title}</figcaption><svg {size}>{''.join(parts)}</svg></figure>"
