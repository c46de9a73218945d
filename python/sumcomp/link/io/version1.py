"""Frames of protocol version 1, as recordings of format 1.0 hold them.

    roll call | payload with fixed pilots ... | roll call | sounding, one symbol for each node

The thresholds are the ones that such a server used, so that a replay judges as it did.
"""

import math
import struct
import zlib
from typing import NamedTuple

import numpy as np

from ... import _native
from ..._native import FFT_SIZE, SYMBOL_LENGTH
from ...core._arrays import Array, Samples
from ..layout import DATA_CARRIERS, NUM_CARRIERS
from ..phy.carriers import BINS, FREQUENCIES, power
from ..phy.precoding import full_amplitude
from ..phy.sounding import FULL_SCALE
from ..protocol.stream_check import SegmentCheck
from ..protocol.wire import check_envelope
from ..report import Fault, FrameReport, NodeStatus
from ..settings import LinkSettings, lead_range, payload_code, round_length
from ..thresholds import error_rate, nearest_neighbours

_HEADER = struct.Struct("<2sBIIQqIHQHHf8sQB")
_TAPS, _PILOTS, _TREND_REACH = 20, slice(12, None, 24), 4
_BASIS = np.linalg.qr(np.exp(-2j * np.pi * np.outer(FREQUENCIES, np.linspace(-6, 11, _TAPS))))[0]


class _Header(NamedTuple):
    magic: bytes
    version: int
    fingerprint: int
    session: int
    frame: int
    start: int
    period: int
    payload_symbols: int
    first_round: int
    num_rounds: int
    rounds_behind: int
    level: float
    dropped: bytes
    member_mask: int
    num_estimates: int


def _fingerprint(s: LinkSettings) -> int:
    code, words = payload_code(s), s.words
    facts: list[object] = [s.num_nodes, s.clock, int(s.sample_rate), round_length(s)]
    facts += [round(s.peak * 1000), s.live]
    facts += [lead_range(s)[0]] if s.clock == "free" else []
    facts += [code.q1, code.q2, code.points, round(abs(code.rho) * 1000)] if code else []
    facts += [words.bits, words.signed, words.fec, words.check] if words else []
    return zlib.crc32(repr(facts).encode())


class Frame:
    """A recorded frame of format 1. Making one raises ValueError unless the message is a sound
    grant for these settings."""

    def __init__(self, settings: LinkSettings, message: bytes) -> None:
        check_envelope(message, version=1)
        if len(message) < _HEADER.size + settings.num_nodes:
            raise ValueError("its length is wrong")
        self._settings = settings
        self._header = h = _Header._make(_HEADER.unpack_from(message))
        if h.fingerprint != _fingerprint(settings):
            raise ValueError("it was made for other link settings")
        if not (
            1 <= h.payload_symbols <= 1024
            and h.num_rounds * round_length(settings) <= h.payload_symbols * DATA_CARRIERS
            and max(h.first_round, h.frame) < 1 << 48
            and 1e-12 < h.level < 1e3
            and len(set(h.dropped)) == len(h.dropped)
            and max(h.dropped) < NUM_CARRIERS
        ):
            raise ValueError("one of its fields is out of range")
        self._advances = struct.unpack_from(f"{settings.num_nodes}b", message, _HEADER.size)
        self._kept = np.delete(np.arange(NUM_CARRIERS), list(h.dropped))
        self.members = tuple(k for k in range(settings.num_nodes) if h.member_mask >> k & 1)
        self.length = (h.payload_symbols + 2 + settings.num_nodes) * SYMBOL_LENGTH

    def read(self, antennas: Samples, check: SegmentCheck) -> FrameReport:
        report = self._report_on(antennas[0])
        check.apply(report, self.members, keys=None)
        return report

    def _report_on(self, samples: Samples) -> FrameReport:
        s, h = self._settings, self._header
        length = h.num_rounds * round_length(s)
        report = FrameReport(
            frame=h.frame,
            time=h.start / s.sample_rate,
            first_round=h.first_round,
            payload=np.full(length, np.nan, np.complex64),
            payload_fraction=h.payload_symbols * SYMBOL_LENGTH / self.length,
            fault=Fault.LOST.value,
            air_time=h.period,
            status=tuple(NodeStatus(k, "searching", "not heard") for k in range(s.num_nodes)),
        )
        if not np.abs(samples.view(np.float32)).max() < 1e6:
            return report
        key = _native.mix(h.session << 31 ^ h.frame, h.first_round)
        grid = _native.ofdm().demodulate(samples, 0)
        grid *= _native.scrambler(key, 0, len(grid)).conj()
        tail = h.payload_symbols + 1
        report.clipping = _native.count_beyond(samples, FULL_SCALE) / (2 * len(samples))
        report.status, noise = self._soundings(grid[tail + 1 :] / full_amplitude(s.peak))

        body = grid[: tail + 1] / np.float32(h.level)
        calls = body[[0, tail]][:, self._kept] / math.sqrt(s.num_nodes)
        combs = [calls[:, k :: s.num_nodes] for k in range(s.num_nodes)]
        gains = np.array([comb.mean(axis=1) for comb in combs]).T
        scatter = sum(comb.var(axis=1, ddof=1) for comb in combs)
        values, pilot_jump, spread = self._payload(body[1:tail], np.sum(np.abs(gains[0]) > 0.5))
        report.payload = values[:length].astype(np.complex64)
        self._judge(report, gains, scatter, pilot_jump, spread, noise)
        return report

    def _soundings(self, channels: Array) -> tuple[tuple[NodeStatus, ...], float]:
        """Returns what the soundings say of each node, and the noise in units of the common
        level."""
        level = self._header.level
        fitted = channels @ _BASIS.conj() @ _BASIS.T
        part, whole = power(fitted).sum(axis=1), power(channels).sum(axis=1)
        misfit = np.maximum(whole - part, np.maximum(1e-6 * whole, 1e-30)) / (NUM_CARRIERS - _TAPS)
        statuses = []
        for k, channel in enumerate(fitted):
            if not part[k] > 4 * _TAPS * misfit[k]:
                statuses.append(NodeStatus(k, "searching", "not heard"))
                continue
            halves = channel.reshape(2, -1)
            slope = np.angle(np.sum(halves[:, 1:] * halves[:, :-1].conj()))
            cost = np.sum(1 / (power(channel[self._kept]) + 1e-30))
            statuses.append(
                NodeStatus(
                    k,
                    *(("active", "in the sum") if k in self.members else ("aligning", "heard")),
                    gain_db=10 * math.log10(part[k] / NUM_CARRIERS),
                    phase_deg=float(np.angle(channel[np.abs(BINS) == 2].sum(), deg=True)),
                    delay=float(self._advances[k] - slope * FFT_SIZE / (2 * np.pi)),
                    power_dbfs=10 * math.log10(level**2 * cost / FFT_SIZE),
                )
            )
        noise = np.sort(misfit)[(len(misfit) - 1) // 2]
        return tuple(statuses), float(noise) * (full_amplitude(self._settings.peak) / level) ** 2

    def _payload(self, symbols: Array, present: int) -> tuple[Array, float, Array]:
        """Returns the payload's values, how far the pilots jumped, and each symbol's error power on
        its pilots and dropped carriers."""
        pilots = symbols[:, self._kept[_PILOTS]]
        means = pilots.mean(axis=1)
        stray = power(symbols[:, list(self._header.dropped)]).sum(axis=1)
        spread = (power(pilots - means[:, None]).sum(axis=1) + stray) / 15
        reaches = (
            means[max(i - _TREND_REACH, 0) : i + _TREND_REACH + 1] for i in range(len(means))
        )
        trend = np.array([each.mean() for each in reaches])
        jump = max(np.abs(means - trend).max(), np.abs(np.abs(trend) - present).max())
        factors = trend.conj() * present / np.maximum(power(trend), 1e-30)
        return (symbols[:, np.delete(self._kept, _PILOTS)] * factors[:, None]).ravel(), jump, spread

    def _judge(
        self,
        report: FrameReport,
        gains: Array,
        scatter: Array,
        jump: float,
        spread: Array,
        noise: float,
    ) -> None:
        s, members, code = self._settings, self.members, payload_code(self._settings)
        report.fault = Fault.IDLE.value
        if not members:
            return
        before, after = (tuple(np.flatnonzero(np.abs(call) > 0.5).tolist()) for call in gains)
        report.nodes = tuple(k for k in before if k in after)
        report.snr_db = -10 * math.log10(noise)
        if before != members or after != members:
            absent = [k for k in members if k not in report.nodes]
            silent = before == after and all(report.status[k].state == "active" for k in absent)
            fault = Fault.STRANGER if not absent else Fault.WAITING if silent else Fault.MISSING
            report.fault = fault.value.format(*absent[:1])
            return

        common = gains[:, members].mean(axis=1, keepdims=True) + 1e-9
        skew = power(gains / common - np.isin(range(s.num_nodes), members)).sum(axis=1)
        report.evm = math.sqrt(spread.mean() + skew.mean())
        if code:
            neighbours = nearest_neighbours(code, len(members))
            report.error_rate = error_rate(code.spacing, neighbours, report.evm**2)
        limit = (code.spacing / 4 if code else 0.16) ** 2
        checks = [
            (Fault.CLIPPING, report.clipping > 1e-4),
            (Fault.MISALIGNED, (skew + scatter).max() - (1.5 + s.num_nodes / 100) * noise > limit),
            (Fault.CHANGED, jump > 0.3 + 0.02 * len(members) + 2 * math.sqrt(noise)),
            (Fault.INTERFERENCE, spread.max() > 4 * noise + limit),
            (Fault.IDLE, self._header.num_rounds == 0),
        ]
        report.fault = next((fault for fault, failed in checks if failed), Fault.NONE).value
