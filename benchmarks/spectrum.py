"""The spectrum of what the emulated lab's radios send."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gnuradio import sumcomp
from gnuradio.sumcomp.analysis._plotting import new_figure
from gnuradio.sumcomp.emulator._link import StreamLink
from gnuradio.sumcomp.emulator._trial import Pattern
from gnuradio.sumcomp.emulator._world import SERVER
from scipy.signal import welch

from ._measure import heading, row

RATE, WINDOW = 250e3, 260e3
_SEGMENT = 1024  # samples, and so four bins to a carrier


class Spectra(NamedTuple):
    """Each is the frequencies in Hz, ascending, and the power density at them."""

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
    """The width that leaves 0.5% of the power on each side."""
    low, high = np.interp([0.005, 0.995], np.cumsum(density) / density.sum(), frequencies)
    return float(high - low)


def main() -> None:
    heading("Burst", "99% of the power, kHz", "Over the rate", "Density at half the rate, dB")
    figure, plot = new_figure(size=(8, 3.4))
    spectra = measure("free", RATE, frames=300)
    for name, (frequencies, density) in ("a node", spectra.node), ("the beacon", spectra.beacon):
        decibels, width = (
            10 * np.log10(density / np.median(density)),
            occupied(frequencies, density),
        )
        row(name, f"{width / 1e3:.0f}", f"{width / RATE:.2f}", f"{decibels[:4].mean():.0f}")
        plot.plot(frequencies / 1e3, decibels, lw=0.8, label=name)
    for edge in -WINDOW / 2e3, WINDOW / 2e3:
        plot.axvline(edge, color="black", ls="--", lw=0.8, label="260 kHz" if edge > 0 else None)
    plot.set(xlabel="kHz from the carrier, at 250 kS/s", ylabel="power density (dB)", ylim=(-40, 8))
    plot.legend(loc="lower left", bbox_to_anchor=(0.2, 0.02))
    figure.savefig(Path(__file__).parent.parent / "docs/images/spectrum.png")
