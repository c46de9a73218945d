"""A room file from a recording: how each node's gain has moved while the link ran."""

import math
from typing import NamedTuple

import numpy as np

from ..core._arrays import Array, Floats
from ..link.io.sigmf import Recording
from ..link.report import Fault, FrameReport
from ._room_file import MeasuredRoom, checked_room

_LONGEST_GAP = 0.25  # seconds between a node's soundings, after which its phase is lost
#: Hz by which the carrier offset from a node's preamble may be wrong; it is six deviations at 0 dB.
_OFFSET_DOUBT = 150.0
_FIRST_LOOK = 2.0  # seconds in which the offset is sought, before a line through all phases


class _Stretch(NamedTuple):
    """Frames in which no radio's gain was changed, and no node was searched for again."""

    frames: range
    offsets_hz: list[float]


def _is_steady(report: FrameReport) -> bool:
    """A gain is changed only while the payload pauses."""
    is_paused = not len(report.payload) or report.fault == Fault.WAITING.value
    return not is_paused and all(node.state == "active" for node in report.status)


def _longest_stretch(recording: Recording) -> _Stretch:
    longest, first = _Stretch(range(0), []), None
    for report in recording:
        first = (first or report) if _is_steady(report) else None
        if first and report.frame - first.frame >= len(longest.frames):
            offsets = [node.offset_hz for node in first.status]
            longest = _Stretch(range(first.frame, report.frame + 1), offsets)
    return longest


def _steady_phase(times: Floats, gains: Array, offset_hz: float) -> Floats:
    """Returns the gains' phase without whole turns, and without the carrier offset."""
    first = times < _FIRST_LOOK
    doubts = np.arange(-_OFFSET_DOUBT, _OFFSET_DOUBT, 1 / (8 * _FIRST_LOOK))
    candidates = offset_hz + doubts
    fits = np.abs(np.exp(-2j * np.pi * np.outer(candidates, times[first])) @ gains[first])
    phase = np.unwrap(np.angle(gains * np.exp(-2j * np.pi * candidates[fits.argmax()] * times)))
    steady: Floats = phase - np.polyval(np.polyfit(times, phase, 1), times)
    return steady


def room_of(recording: Recording, carrier: float) -> MeasuredRoom:
    """Returns the gain of each node at the first antenna, over the longest steady stretch."""
    stretch, nodes = _longest_stretch(recording), range(recording.settings.num_nodes)
    soundings: list[list[tuple[float, complex]]] = [[] for _ in nodes]
    for each in recording.channels():
        if each.frame in stretch.frames:
            soundings[each.node].append((each.time, each.gains[0].mean()))
    if min(map(len, soundings)) < 2:
        raise ValueError("it has no stretch in which all nodes were in the sum")
    start, end = max(own[0][0] for own in soundings), min(own[-1][0] for own in soundings)
    rate = min((len(own) - 1) / (own[-1][0] - own[0][0]) for own in soundings)
    grid, links = np.arange(math.floor((end - start) * rate) + 1) / rate, []
    for node, own in enumerate(soundings):
        times, gains = np.array([time - start for time, _ in own]), np.array([g for _, g in own])
        if (gap := np.diff(times).max()) > _LONGEST_GAP:
            raise ValueError(f"node {node} was not measured for {gap:.2f} s")
        phase = _steady_phase(times, gains, stretch.offsets_hz[node])
        if recording.settings.clock == "free":
            phase /= 2  # a node takes its phase from the beacon, which has crossed the room too
        link = np.interp(grid, times, np.abs(gains)) * np.exp(1j * np.interp(grid, times, phase))
        links.append(link / link.mean())
    return checked_room(np.array(links, np.complex64), np.array(rate), np.array(carrier))
