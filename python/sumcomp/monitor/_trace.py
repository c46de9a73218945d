"""A CSV file with a row for each frame and node. docs/link.md explains its columns."""

import csv
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from ..core._files import replacing
from ..core._log import log_warning
from ..link.report import FrameReport

_OF_THE_NODE = "gain_db", "phase_deg", "delay", "power_dbfs", "offset_hz"
_OF_THE_FRAME = "snr_db", "evm", "error_rate"
COLUMNS = (
    *("frame", "time", "node", "state", "in_sum", "late", "misalignment", *_OF_THE_NODE),
    *("symbols", "trusted", *_OF_THE_FRAME, "fault"),
)


def _cell(figure: float) -> str:
    return f"{figure:.6g}" if math.isfinite(figure) else ""


def rows_of(report: FrameReport) -> Iterator[tuple[object, ...]]:
    figures = (_cell(getattr(report, name)) for name in _OF_THE_FRAME)
    of_frame = len(report.payload), int(report.trusted), *figures, report.fault
    for node in report.status:
        is_in_sum = len(report.payload) > 0 and node.node in report.nodes
        misalignment = report.misalignment[node.node] if report.misalignment else math.nan
        yield (
            *(report.frame, f"{report.time:.6f}", node.node, node.state, int(is_in_sum)),
            *(node.late, _cell(misalignment), *(_cell(getattr(node, x)) for x in _OF_THE_NODE)),
            *of_frame,
        )


class _Trace:
    def __init__(self, file: TextIO, path: Path) -> None:
        self._file, self._path, self._writer = file, path, csv.writer(file, lineterminator="\n")
        self._writer.writerow(COLUMNS)
        self.is_empty = True

    def add(self, report: FrameReport) -> None:
        self.is_empty = False
        if not self._file.closed:
            with self._ending_on_error():
                self._writer.writerows(rows_of(report))

    def close(self) -> None:
        with self._ending_on_error():
            self._file.close()

    @contextmanager
    def _ending_on_error(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            log_warning("trace", f"{self._path}: {error.strerror}; the file ends early")
            with suppress(OSError):
                self._file.close()


@contextmanager
def tracing(path: Path | None) -> Iterator[Callable[[FrameReport], None]]:
    """Yields a function that takes each frame's report. The file appears however the block ends,
    unless it fails before the first frame.

    A full disk ends the file and not the run.
    """
    if path is None:
        yield lambda report: None
        return
    ending: BaseException | None = None
    with replacing(path) as draft:
        trace = _Trace(draft.open("w", encoding="utf-8", newline=""), path)
        try:
            yield trace.add
        except BaseException as error:
            ending = error
        trace.close()
        if ending and trace.is_empty:
            raise ending
    if ending:
        raise ending
