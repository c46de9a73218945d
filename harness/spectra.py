"""Measuring the spectrum of what the emulated lab's radios send."""

from typing import Any, NamedTuple

import numpy as np
from gnuradio import sumcomp
from gnuradio.sumcomp.emulator._link import StreamLink
from gnuradio.sumcomp.emulator._trial import Pattern
from gnuradio.sumcomp.emulator._world import SERVER
from scipy.signal import welch

_SEGMENT = 1024  # samples, and so four bins to a carrier


class Spectra(NamedTuple):
    """Two spectra, each as the frequencies in Hz, ascending, and the power density at them."""

    node: tuple[Any, Any]
    beacon: tuple[Any, Any]


def measure(clock: str, rate: float, frames: int) -> Spectra:
    """Takes the bursts as they leave the amplifiers, with image, carrier leak and compression."""
    settings = sumcomp.LinkSettings(2, sumcomp.qam(16), clock=clock, sample_rate=rate)
    air = sumcomp.Air(settings, 27, 0, preset="lab", spread_db=0)
    link = StreamLink(settings, air, Pattern(settings, 0).symbols)
    while not any(report.trusted for report in link.step().reports):
        pass
    sent: dict[int, list[Any]] = {SERVER: [], 0: [], 1: []}
    world: Any = link.medium.world
    radiate, until = world.radiate, link.server.frames_read + frames

    def keep(radio: int, samples: Any) -> Any:
        sent[radio].append(radiate(radio, samples))
        return sent[radio][-1]

    world.radiate = keep
    while link.server.frames_read < until:
        link.step()

    def spectrum(radio: int) -> Any:
        samples = np.concatenate(sent[radio])
        found = welch(samples, rate, nperseg=_SEGMENT, return_onesided=False, detrend=False)
        return tuple(map(np.fft.fftshift, found))

    return Spectra(spectrum(0), spectrum(SERVER))


def occupied(frequencies: Any, density: Any) -> float:
    """Returns the width that leaves 0.5% of the power on each side."""
    low, high = np.interp([0.005, 0.995], np.cumsum(density) / density.sum(), frequencies)
    return float(high - low)
