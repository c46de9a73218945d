"""`sumcomp link --replay`: what a recording holds, as files."""

import argparse
import csv
import sys
from pathlib import Path
from typing import Any

import numpy as np

from ..core._files import replacing
from ..emulator._recorded_room import room_of
from ..link.io.sigmf import Recording
from ..link.settings import round_length
from ..monitor._trace import COLUMNS, rows_of
from ._common import output, say


def replay(options: argparse.Namespace) -> None:
    """Writes the files that the options name, or with none of them the sums."""
    recording = Recording(options.replay)
    if options.trace:
        _write_trace(recording, options.trace)
    if options.channels:
        _write_channels(recording, options.channels)
    if options.write_room:
        _write_room(recording, options.write_room, recording.frequency or options.frequency)
    if not (options.trace or options.channels or options.write_room):
        _print_sums(recording)


def _write_trace(recording: Recording, path: Path) -> None:
    with output(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(COLUMNS)
        for report in recording:
            writer.writerows(rows_of(report))


def _write_channels(recording: Recording, path: Path) -> None:
    with output(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["frame", "time", "node", "antenna", "frequency_hz", "real", "imag"])
        for each in recording.channels():
            for antenna, gains in enumerate(each.gains.tolist()):
                place = each.frame, f"{each.time:.6f}", each.node, antenna
                writer.writerows(
                    (*place, hertz, f"{gain.real:.6g}", f"{gain.imag:.6g}")
                    for hertz, gain in zip(each.frequencies.tolist(), gains, strict=True)
                )


def _write_room(recording: Recording, path: Path, carrier: float) -> None:
    with replacing(path) as draft, draft.open("wb") as file:
        try:
            room = room_of(recording, carrier)
        except ValueError as cause:
            raise ValueError(f"this recording gives no room file: {cause}") from None
        np.savez(file, **room._asdict())
    links, samples = room.gain.shape
    source = "" if recording.frequency else ", from --frequency, since the recording names none"
    say(
        f"{path}: {links} links for {samples / room.rate:.1f} s, sampled at {room.rate:.0f} Hz, "
        f"on {carrier / 1e6:g} MHz{source}"
    )


def _print_sums(recording: Recording) -> None:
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
