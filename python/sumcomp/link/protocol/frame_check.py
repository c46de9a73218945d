"""Reading one frame, and judging it. This has no memory, so a recording reads the same."""

import math
from typing import NamedTuple

import numpy as np

from ... import _native
from ...core._arrays import Array, Samples
from ..phy.carriers import BINS, NUM_TAPS, to_taps
from ..report import FrameReport
from ..settings import LinkSettings
from .grant import Grant

WAITING = "a node has no payload for these rounds yet"
IDLE = "no payload was granted"
# Taps this much stronger than the rest of a sounding: noise does that once in 10^13 tries.
_DETECTION = 4.0
_MAX_CLIPPING = 1e-4


class Sounding(NamedTuple):
    """For each node, in the units of its channel."""

    carriers: Array
    taps: Array
    misfit: list[float]  # power on each carrier that the taps leave over
    heard: list[bool]
    noise: float


class Reading(NamedTuple):
    report: FrameReport
    sounding: Sounding | None = None
    #: Each member's gain before and after the payload, if all of them answered.
    answers: tuple[list[complex], list[complex]] | None = None


class FrameReader:
    def __init__(self, settings: LinkSettings) -> None:
        self._settings = settings
        self._modem = _native.uplink(settings.num_nodes)

    def _report(self, grant: Grant, payload: Samples, taps: Array, fault: str) -> FrameReport:
        s = self._settings
        share = grant.payload_symbols / (grant.payload_symbols + 2 + s.num_nodes)
        return FrameReport(
            grant.frame,
            grant.start / s.sample_rate,
            grant.first_round,
            payload[: grant.num_rounds * s._round_length],
            share,
            fault,
            _taps=taps,
            _level=grant.level,
            _advances=grant.advances,
            _dropped=grant.dropped,
        )

    def lost(self, grant: Grant) -> Reading:
        payload = np.full(grant.num_rounds * self._settings._round_length, np.nan, np.complex64)
        taps = np.full((self._settings.num_nodes, NUM_TAPS), np.nan, np.complex64)
        return Reading(
            self._report(grant, payload, taps, "the receiver lost samples or was retuned")
        )

    def _sounding(self, carriers: Array) -> Sounding:
        carriers /= self._settings._amplitude
        taps = to_taps(carriers)
        fitted, total = (
            np.einsum("ij,ij->i", x, x).tolist()
            for x in (taps.view(np.float32), carriers.view(np.float32))
        )
        misfit = [
            max(whole - part, 1e-6 * whole, 1e-30) / (len(BINS) - NUM_TAPS)
            for whole, part in zip(total, fitted, strict=True)
        ]
        heard = [
            part > _DETECTION * NUM_TAPS * rest for part, rest in zip(fitted, misfit, strict=True)
        ]
        return Sounding(carriers, taps, misfit, heard, sorted(misfit)[(len(misfit) - 1) // 2])

    def read(self, grant: Grant, samples: Samples) -> Reading:
        s = self._settings
        payload, roll, carriers, scatter, pilot_jump, worst_spread, mean_spread, clipped = (
            self._modem.demodulate(grant.plan, grant.level, samples)
        )
        if clipped and not np.abs(samples.view(np.float32)).max() < 1e6:  # NaN too
            return self.lost(grant)
        sounding = self._sounding(carriers)
        taps = (
            sounding.taps
            if all(sounding.heard)
            else np.where(np.array(sounding.heard)[:, None], sounding.taps, np.nan)
        )
        report = self._report(grant, payload, taps, "")
        report.clipping = clipped / (2 * len(samples))
        members = grant.members
        if not members:
            report.fault = IDLE
            return Reading(report, sounding)

        noise = sounding.noise * (s._amplitude / grant.level) ** 2
        calls: list[list[complex]] = roll.tolist()
        before, after = (
            tuple(k for k, gain in enumerate(call) if abs(gain) > 0.5) for call in calls
        )
        report.nodes = tuple(k for k in before if k in after)
        report.snr_db = -10 * math.log10(noise)
        if before != members or after != members:
            absent = [k for k in members if k not in report.nodes]
            silent = before == after and absent and all(sounding.heard[k] for k in absent)
            report.fault = (
                WAITING
                if silent
                else f"node {absent[0]} is missing"
                if absent
                else "a stranger answered the roll call"
            )
            return Reading(report, sounding)

        skew = [_misalignment(call, members) for call in calls]
        report.evm = math.sqrt(mean_spread + sum(skew) / 2)
        # The scatter holds the noise once, give or take a tenth.
        misalignment = (
            max(a + b for a, b in zip(skew, scatter, strict=True))
            - (1.5 + s.num_nodes / 100) * noise
        )
        if report.clipping > _MAX_CLIPPING:
            report.fault = "the receiver clips"
        elif misalignment > s._tolerance**2:
            report.fault = "the nodes are not aligned"
        elif pilot_jump > 0.3 + 0.02 * len(members) + 2 * math.sqrt(noise):
            report.fault = "a node changed during the payload"
        elif worst_spread > 4 * noise + s._tolerance**2:
            report.fault = "interference"
        elif grant.num_rounds == 0:
            report.fault = IDLE
        return Reading(
            report, sounding, ([calls[0][k] for k in members], [calls[1][k] for k in members])
        )


def _misalignment(gains: list[complex], members: tuple[int, ...]) -> float:
    """The power of the error that unequal gains put on a sum, once their mean is taken out."""
    common = sum(gains[k] for k in members) / len(members) or 1e-9
    return sum(abs(gain / common - (k in members)) ** 2 for k, gain in enumerate(gains))
