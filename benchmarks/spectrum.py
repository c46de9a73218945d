"""The spectrum of what the emulated lab's radios send."""

from pathlib import Path

import numpy as np
from gnuradio.sumcomp.analysis._plotting import new_figure

from harness.spectra import measure, occupied

from ._measure import heading, row

RATE, WINDOW = 250e3, 260e3


def main() -> None:
    heading("Burst", "99% of the power, kHz", "Over the rate", "Density at half the rate, dB")
    figure, plot = new_figure(size=(8, 3.4))
    spectra = measure("free", RATE, frames=300)
    for name, (frequencies, density) in ("a node", spectra.node), ("the beacon", spectra.beacon):
        decibels = 10 * np.log10(density / np.median(density))
        width = occupied(frequencies, density)
        row(name, f"{width / 1e3:.0f}", f"{width / RATE:.2f}", f"{decibels[:4].mean():.0f}")
        plot.plot(frequencies / 1e3, decibels, lw=0.8, label=name)
    for edge in -WINDOW / 2e3, WINDOW / 2e3:
        plot.axvline(edge, color="black", ls="--", lw=0.8, label="260 kHz" if edge > 0 else None)
    plot.set(xlabel="kHz from the carrier, at 250 kS/s", ylabel="power density (dB)", ylim=(-40, 8))
    plot.legend(loc="lower left", bbox_to_anchor=(0.2, 0.02))
    figure.savefig(Path(__file__).parent.parent / "docs/images/spectrum.png")
