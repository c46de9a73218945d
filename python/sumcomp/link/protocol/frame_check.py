"""Reading one frame, and judging it. This has no memory, so a recording reads the same."""

import math
from typing import NamedTuple

import numpy as np

from ... import _native
from ..._native import PILOT_CARRIERS, SYMBOL_LENGTH
from ...core._arrays import Array, Floats, Samples
from ..layout import NODES_PER_SOUNDING, SLOT_SYMBOLS
from ..phy import roll_call, sounding
from ..phy.carriers import median, power
from ..phy.combining import combined
from ..phy.roll_call import Answer, RollCall
from ..phy.sounding import FULL_SCALE, Acquisition, Sounding
from ..report import Fault, FrameReport
from ..thresholds import SIGMAS, error_rate, noise_peak, tolerance
from .grant import Grant, State

#: Of the I and Q values. A Gaussian sum that clips so often is distorted by about -50 dB.
_MAX_CLIPPING = 1e-4
#: The error grows along a frame, so one symbol or one roll call may have this many times the mean.
_UNEVENNESS = 2.5
#: A wrong gain times a symbol has no Gaussian tails, so it takes this much more to spoil 1%.
_BOUNDED = 1.2
#: Misalignment and noise add, so two that are each bearable can together spoil a fifth of the sums.
#: Together they may spoil this many times what noise does, whose estimate is off by up to half,
#: and this share more, which is what misalignment may spoil without noise.
_TIMES_NOISE, _BEYOND_NOISE = 2, 0.03
_STRETCHES = 3  # of the payload, for each of which the error rate is worked out apart


class Reading(NamedTuple):
    report: FrameReport
    fault: Fault
    #: These are None where the samples were lost.
    roll: RollCall | None = None
    quiet_power: Floats | None = None  # on each carrier
    soundings: dict[int, Sounding] = {}  # noqa: RUF012
    acquisitions: dict[int, Acquisition] = {}  # noqa: RUF012
    #: The power of the error that the members' unequal gains put on a sum, at the frame's end.
    misalignment: float = math.nan
    #: Each sender's gain in the grant's early symbols, if it has any.
    early_gains: dict[int, complex] = {}  # noqa: RUF012

    @property
    def heard_anyone(self) -> bool:
        return bool(self.acquisitions or (self.roll and self.roll.heard.any()))


class _Verdict(NamedTuple):
    fault: Fault
    node: int = -1


def lost(grant: Grant) -> Reading:
    return Reading(_report(grant, None, _Verdict(Fault.LOST)), Fault.LOST)


def _report(grant: Grant, payload: Samples | None, verdict: _Verdict) -> FrameReport:
    length = grant.assignment.length
    return FrameReport(
        frame=grant.frame,
        time=grant.timing.start / grant.sample_rate,
        first_round=grant.assignment.first_round,
        payload=np.full(length, np.nan, np.complex64) if payload is None else payload[:length],
        payload_fraction=grant.payload_symbols * SYMBOL_LENGTH / grant.layout.length,
        fault=verdict.fault.value.format(verdict.node),
        air_time=grant.timing.period,
    )


class FrameReader:
    def __init__(self, weighs_noise: bool = True) -> None:
        """Makes a reader. Without `weighs_noise`, it judges misalignment without regard to the
        noise, as servers did before recordings of version 4. Their replay then loses no frame that
        they took."""
        self._weighs_noise = weighs_noise
        self._ofdm, self._payload_modem = _native.ofdm(), _native.payload_modem()

    def read(self, grant: Grant, antennas: Samples) -> Reading:
        """Demodulates one frame and judges it. `antennas` holds the frame's samples, with a row for
        each antenna."""
        layout = grant.layout
        if _native.count_beyond(antennas, FULL_SCALE) == 0:
            clipping = 0.0
        elif not np.abs(antennas).max() < 1e6:  # NaN too
            return lost(grant)
        else:  # a preamble that clips is dealt with in its slot
            before_slots = antennas[:, : layout.slot_start(0)]
            clipping = _native.count_beyond(before_slots, FULL_SCALE) / (2 * before_slots.size)
        samples = antennas[0] if len(antennas) == 1 else combined(grant.weights, antennas)

        head = self._symbols(grant, samples, 0, 1)
        tail_status_quiet = self._symbols(grant, samples, layout.tail, 3)
        quiet_power = power(tail_status_quiet[2]).astype(float)
        noise = _Noise(quiet_power[grant.kept] / grant.level**2)
        unit = np.float32(1 / (grant.level * roll_call.amplitude(grant.num_nodes)))
        roll = roll_call.read(
            np.concatenate([head, tail_status_quiet[:2]]).take(grant.combs, axis=1) * unit,
            noise.white / grant.num_nodes,
            tolerance(grant.assignment.spacing),
        )

        roll.heard[:, [state == State.SEARCHING for state in grant.states]] = (
            False  # they are silent
        )
        present = (roll.heard[0] & roll.heard[1]).tolist()
        senders = [
            k
            for k, answer in enumerate(roll.answers)
            if present[k] and answer <= Answer.SENDING_OFF_CODE
        ]
        verdict = _check_attendance(grant, roll, present, senders)
        measurable = senders and grant.members and not verdict
        misalignment = _misalignment(grant, roll) if measurable else (math.nan,) * 2
        payload = None
        if grant.assignment.length:
            payload = self._payload_modem.demodulate(
                grant.payload_plan, senders, grant.level, samples
            )
            if clipping > _MAX_CLIPPING:
                verdict = _Verdict(Fault.CLIPPING)
            verdict = verdict or _check_errors(grant, payload, noise, max(misalignment))
            if self._weighs_noise and not verdict:
                verdict = _check_error_rate(grant, payload, noise, max(misalignment))
        verdict = verdict or _Verdict(Fault.NONE if payload else Fault.IDLE)

        report = _report(grant, payload.values if payload else None, verdict)
        report.clipping, report.misalignment = clipping, _misalignment_of_each(roll)
        report.duplicated = tuple(k for k in grant.members if present[k] and roll.duplicated[k])
        report.nodes = tuple(senders) if payload else tuple(k for k in grant.members if present[k])
        if grant.members:
            report.snr_db = -10 * math.log10(noise.total)
        if payload and senders:
            _add_error_figures(report, grant, payload.error_power)
        return Reading(
            report=report,
            fault=verdict.fault,
            roll=roll,
            quiet_power=quiet_power,
            soundings=self._soundings(grant, antennas),
            acquisitions=self._acquisitions(grant, antennas),
            misalignment=misalignment[1],
            early_gains=self._early_gains(grant, senders, samples),
        )

    def _early_gains(
        self, grant: Grant, senders: list[int], samples: Samples
    ) -> dict[int, complex]:
        if not (early := grant.early_symbols):
            return {}
        gains = self._payload_modem.sender_gains(
            grant.payload_plan, senders, grant.level, samples, early.start, len(early)
        )
        return dict(zip(senders, gains, strict=True))

    def _symbols(self, grant: Grant, samples: Samples, first: int, count: int) -> Array:
        grid = self._ofdm.demodulate(
            samples[first * SYMBOL_LENGTH : (first + count) * SYMBOL_LENGTH], 0
        )
        return grid * _native.scrambler(grant.key, first, count).conj()

    def _soundings(self, grant: Grant, antennas: Samples) -> dict[int, Sounding]:
        first, count = grant.layout.first_sounding, grant.layout.sounding_symbols
        if not count:
            return {}
        grid = np.array([self._symbols(grant, row, first, count) for row in antennas])
        found = {}
        for position, (node, amplitude) in enumerate(grant.soundings):
            carriers = sounding.sounding_carriers(position, grant.key)
            channel = grid[:, position // NODES_PER_SOUNDING, carriers] / amplitude
            found[node] = Sounding(carriers, channel, 1 / amplitude**2)
        return found

    def _acquisitions(self, grant: Grant, antennas: Samples) -> dict[int, Acquisition]:
        found = {}
        for slot, (node, amplitude) in enumerate(grant.slots):
            start = grant.layout.slot_start(slot)
            samples = antennas[:, start : start + SLOT_SYMBOLS * SYMBOL_LENGTH]
            preamble = sounding.preamble_of(node, grant.sample_rate)
            if acquisition := sounding.acquire(self._ofdm, preamble, samples, amplitude):
                found[node] = acquisition
        return found


class _Noise:
    """A frame's noise power, from the kept carriers of the quiet symbol, in units of the common
    level."""

    def __init__(self, quiet_power: Floats) -> None:
        self.looks = len(quiet_power)
        self.total = float(quiet_power.sum()) / self.looks + 1e-20
        # The median of an exponential variable, which a few carriers with interference leave be.
        self.white = median(quiet_power) / math.log(2) + 1e-20


def _check_attendance(
    grant: Grant, roll: RollCall, present: list[bool], senders: list[int]
) -> _Verdict | None:
    """Returns a fault unless just the members sent payload, each from one radio and in one code. In
    a frame without payload, each member need only answer from one radio."""
    for k in grant.members:
        if not present[k]:
            return _Verdict(Fault.MISSING, k)
        if roll.duplicated[k]:
            return _Verdict(Fault.DUPLICATE, k)
    if not grant.assignment.length:
        return None
    if not set(senders) <= set(grant.members):
        return _Verdict(Fault.STRANGER)
    answers = [roll.answers[k] for k in grant.members]
    if Answer.NO_PAYLOAD in answers:
        return _Verdict(Fault.WAITING)
    if Answer.SPOILT in answers:
        return _Verdict(Fault.SPOILT, grant.members[answers.index(Answer.SPOILT)])
    # If all are off the code, it serves only to say how well they must line up.
    if Answer.SENDING_OFF_CODE in answers and Answer.SENDING in answers:
        return _Verdict(Fault.OTHER_CODE, grant.members[answers.index(Answer.SENDING_OFF_CODE)])
    return None


def _misalignment(grant: Grant, roll: RollCall) -> tuple[float, float]:
    """Returns the members' misalignment at the head and at the tail: sum |g_k / mean(g) - 1|^2,
    less what noise adds to it."""
    gains = roll.gains.take(grant.members, axis=1)
    common = gains.sum(axis=1, keepdims=True) / len(grant.members)
    spread = power(gains - common).sum(axis=1) - (len(grant.members) - 1) * roll.gain_variance
    head, tail = (spread / (power(common[:, 0]) + 1e-20)).tolist()
    return head, tail


def _misalignment_of_each(roll: RollCall) -> tuple[float, ...]:
    """Returns each node's misalignment, as the mean of both roll calls. The reference is the nodes'
    median gain, which a few that are far out of line leave be."""
    present = roll.heard[0] & roll.heard[1]
    if not present.any():
        return (math.nan,) * len(present)
    common = [complex(median(row.real), median(row.imag)) for row in roll.gains[:, present]]
    errors = power(roll.gains - np.array(common)[:, None]).mean(axis=0)
    return tuple(np.where(present, errors, math.nan).tolist())


def _check_errors(
    grant: Grant, payload: _native.payload_reading, noise: _Noise, misalignment: float
) -> _Verdict | None:
    """Returns a fault if anything but white noise has put more on the sums than the code can
    bear."""
    limit, errors = tolerance(grant.assignment.spacing), payload.error_power
    worst, usual = int(errors.argmax()), max(median(errors), noise.total)
    if errors[worst] > max(_UNEVENNESS * noise_peak(PILOT_CARRIERS) * usual, usual + 2 * limit):
        dropped = payload.dropped_power  # the nodes send nothing there
        stray = dropped[worst] - median(dropped) > (errors[worst] - usual) / 4
        return _Verdict(Fault.INTERFERENCE if stray else Fault.CHANGED)

    # How far chance moves the difference between two estimates of the noise.
    chance = SIGMAS * noise.total * math.sqrt(1 / noise.looks + 1 / (PILOT_CARRIERS * len(errors)))
    if noise.total - noise.white > limit + SIGMAS * noise.white / math.sqrt(noise.looks):
        return _Verdict(Fault.INTERFERENCE)
    excess = float(errors.sum()) / len(errors) - noise.total
    if not excess <= _BOUNDED * limit + chance or misalignment > _UNEVENNESS * limit + chance:
        stray = median(payload.dropped_power) - noise.total > excess / 2
        return _Verdict(Fault.INTERFERENCE if stray and misalignment < limit else Fault.MISALIGNED)
    return None


def _check_error_rate(
    grant: Grant, payload: _native.payload_reading, noise: _Noise, misalignment: float
) -> _Verdict | None:
    """Returns a fault if misalignment spoils many more sums than noise would. A short frame has few
    pilots, so the roll calls must show it too."""
    spacing, neighbours = grant.assignment.spacing, grant.assignment.neighbours
    error = min(float(payload.error_power.mean()), noise.total + misalignment)
    bearable = _TIMES_NOISE * error_rate(spacing, neighbours, noise.total) + _BEYOND_NOISE
    return _Verdict(Fault.MISALIGNED) if error_rate(spacing, neighbours, error) > bearable else None


def _add_error_figures(report: FrameReport, grant: Grant, errors: Array) -> None:
    powers = errors.tolist()
    report.evm = math.sqrt(sum(powers) / len(powers))
    if grant.assignment.neighbours:
        size = -(-len(powers) // _STRETCHES)
        stretches = [powers[first : first + size] for first in range(0, len(powers), size)]
        lattice = grant.assignment.spacing, grant.assignment.neighbours
        wrong = sum(len(part) * error_rate(*lattice, sum(part) / len(part)) for part in stretches)
        report.error_rate = wrong / len(powers)
