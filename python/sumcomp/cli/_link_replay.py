"""`sumcomp link --replay`: what a recording holds, as files."""

import csv
import sys
from pathlib import Path
from typing import Any

from ..link.io.sigmf import Recording
from ..link.settings import round_length
from ._common import say


def replay(name: Path) -> None:
    recording = Recording(name)
    settings, useful = recording.settings, 0
    length, words = round_length(settings), settings.words
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["frame", "round", "index", "sum", "nodes"])
    for report in recording:
        nodes = len(report.nodes)
        for number in report.delivered:
            sums: Any = report.payload[(number - report.first_round) * length :][:length]
            if words:
                sums = words.decode(sums, nodes, first_block=number).sums
            elif settings.code:
                sums = settings.code.decode(sums, nodes)
            writer.writerows(
                (report.frame, number, *row, nodes) for row in enumerate(sums.tolist())
            )
        useful += bool(report.delivered)
    say(f"frames: {len(recording)}, of which {useful} carried sums that can be trusted")
