"""Measuring how a radio's amplifier settles, from a tone at the start of its own bursts."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core._arrays import Array, Samples
from ..core._finding import Finding
from ..link.estimation.settling import TIME_CONSTANTS, decays_at

_LENGTH, _BLOCK = 0.008, 20e-6  # seconds: of the tone, and over which its samples are averaged
_FREQUENCY = 1 / 8  # cycles per sample; it is well within the band, and clear of the carrier's leak
_AMPLITUDE = 0.25  # of full scale, as strong as a beacon
_EDGE = 8  # samples at each end, which the radio's filters blur
_SIGNIFICANT = 5.0  # deviations, for the best of some dozens of time constants
_MOST_TRIED_DEG = 30


class _Fit(NamedTuple):
    misfit: float
    size: complex  # of the log gain at the burst's start
    deviation: float  # of that size
    time_constant: float


def tone(sample_rate: float) -> Samples:
    turns = _FREQUENCY * np.arange(round(_LENGTH * sample_rate))
    return (_AMPLITUDE * np.exp(2j * np.pi * turns)).astype(np.complex64)


def in_blocks(heard: Samples, sample_rate: float) -> Array:
    """Returns the gain of a tone that has been heard, in blocks of a few samples."""
    gains, block = (heard * tone(sample_rate).conj())[_EDGE:-_EDGE], _block_length(sample_rate)
    means: Array = gains[: len(gains) // block * block].reshape(-1, block).mean(axis=1)
    return means


def _block_length(sample_rate: float) -> int:
    return round(_BLOCK * sample_rate)


def _mean_log_gain(tones: Array) -> Array:
    """Returns the mean of the tones in the rows, without their frequency and their phases."""
    settled = slice(tones.shape[1] // 2, None)
    for lag in 1, tones.shape[1] // 40, tones.shape[1] // 4:  # each leaves the next unambiguous
        turn = np.angle(np.vdot(tones[:, settled][:, :-lag], tones[:, settled][:, lag:])) / lag
        tones = tones * np.exp(-1j * turn * np.arange(tones.shape[1]))
    mean = tones[:, settled].mean(axis=1).conj() @ tones
    log_gain: Array = np.log(mean / mean[settled].mean())
    return log_gain


def _fit(ages: Array, log_gain: Array, decay: Array, time_constant: float) -> _Fit:
    terms = np.column_stack([decay, np.ones(len(ages)), ages / _LENGTH])
    solver = np.linalg.pinv(terms)
    sizes = solver @ log_gain
    misfit = float(np.mean(np.abs(log_gain - terms @ sizes) ** 2))
    deviation = math.sqrt(misfit / 2) * float(np.linalg.norm(solver[0]))
    return _Fit(misfit, complex(sizes[0]), deviation, time_constant)


def judge_settling(tones: Sequence[Array], sample_rate: float) -> Finding:
    """Returns the finding on a radio's settling, from its tones as in_blocks() gives them."""
    log_gain = _mean_log_gain(np.array(tones))
    ages = (_EDGE + (np.arange(len(log_gain)) + 0.5) * _block_length(sample_rate)) / sample_rate
    decays = zip(decays_at(ages).T, TIME_CONSTANTS, strict=True)
    best = min((_fit(ages, log_gain, *each) for each in decays), key=lambda fit: fit.misfit)
    if abs(best.size) < max(_SIGNIFICANT * best.deviation, math.radians(1)):
        return Finding("settling", "none stands out from the noise")
    degrees = math.degrees(best.size.imag)
    fact = (
        f"a burst starts {degrees:.0f} deg and {20 * best.size.real / math.log(10):.1f} dB off, "
        f"with a time constant of {1e6 * best.time_constant:.0f} us; the link takes that out"
    )
    doubt = f"it has been tried only up to {_MOST_TRIED_DEG} deg, so try a lower max_tx_gain"
    return Finding("settling", fact, doubt * (abs(degrees) > _MOST_TRIED_DEG), needed=False)
