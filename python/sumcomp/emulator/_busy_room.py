"""A model of the links in a room where a person walks.

A link's gain varies by the sum of two Gaussian processes: a slow drift, and a fast part whose
power comes in log-normal bursts. The worst 15% of the links are also up to 1.8 times as fast.
Frequencies are fractions of the fast part's rms Doppler shift.

The figures are fitted to the 80 links that docs/emulator.md credits. Each gain there is the ratio
of two antennas of an Intel 5300 card, with its varying part lowered by 3 dB. The traces state no
licence, so they are not included. Below, each pair is the median link and the worst, in dB against
the direct path, of those 80 and of 320 from the model.

                                                        measured      model         lab's median
    varying power                                       -17.1, -8.0   -16.9, -7.7   -20.0
    most varying half second over the mean, 2.45 GHz    7.2, 13.2     7.4, 13.5     2.6
    change in 10 ms, 915 MHz                            -32.8, -18.5  -32.7, -18.1  -37.6
    the same, 2.45 GHz                                  -24.5, -10.4  -24.5, -10.5  -29.1
    error 25 ms ahead of a line over 10 ms, 915 MHz     -30.5, -13.1  -28.8, -10.3  -40.6
    the same, 2.45 GHz                                  -15.6, 0.4    -14.7, -0.1   -23.9

Bad links are more common in the model than among the 80, because the Widar room has many and
supplies few links: the change in 10 ms that a tenth of the links exceed is 3 dB higher.
"""

import numpy as np

from ..core._arrays import Array
from ._playback import Loop, Playback

#: A link's rank is the share of links that are calmer. Between these ranks, all is linear.
_RANKS = (0.0, 0.1, 0.5, 0.85, 1.0)
#: The power that varies, against that of the median link.
_POWERS_DB = (-8.0, -6.0, 0.0, 5.0, 9.0)
#: The Doppler shift against that of the median link. The worst links are also the fastest.
_SPEEDS = (1.0, 1.0, 1.0, 1.0, 1.8)

_DRIFT_SHARE, _DRIFT_WIDTH = 0.4, 0.05  # of the varying power; rms
_BURST_DB, _BURST_WIDTH = 6.0, 0.015  # both rms

#: In a cycle of the rms shift. With these many, the spline's error is below -60 dB of the power.
_SAMPLES_IN_A_CYCLE = 16
#: After these the link repeats: five minutes for the median link at 915 MHz.
_SAMPLES = 2**14


def _gaussian_process(rng: np.random.Generator, width: float) -> Array:
    """Draws complex noise that repeats, with a power of 1 and a Gaussian spectrum of this rms."""
    frequencies = np.fft.fftfreq(_SAMPLES, 1 / _SAMPLES_IN_A_CYCLE)
    spectrum = rng.normal(size=2 * _SAMPLES).view(complex) * np.exp(
        -((frequencies / width) ** 2) / 4
    )
    spectrum[0] = 0  # the mean belongs to the direct path
    process = np.fft.ifft(spectrum)
    return np.asarray(process / process.std())


def draw_busy_link(rng: np.random.Generator, power_db: float, doppler: float) -> Playback:
    """Draws a link's moving path.

    The median link varies by `power_db`, and `doppler` is its rms shift in cycles per sample.
    """
    rank = rng.random()
    levels = _gaussian_process(rng, _BURST_WIDTH).real
    fast = _gaussian_process(rng, 1) * 10 ** (_BURST_DB * levels / levels.std() / 20)
    drift = _gaussian_process(rng, _DRIFT_WIDTH)
    varying = _DRIFT_SHARE**0.5 * drift + (1 - _DRIFT_SHARE) ** 0.5 * fast / fast.std()
    amplitude = 10 ** ((power_db + np.interp(rank, _RANKS, _POWERS_DB)) / 20)
    speed = doppler * _SAMPLES_IN_A_CYCLE * float(np.interp(rank, _RANKS, _SPEEDS))
    return Playback(rng, Loop(amplitude * varying), speed)
