"""Where the link gives out: exact sums as one figure of the lab is made worse."""

from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

from gnuradio.sumcomp.analysis._plotting import new_figure

from ._measure import heading, row
from .link import LAB, Case, measure

SEEDS, FRAMES = 4, 40


class Panel(NamedTuple):
    option: str
    label: str
    values: list[float]
    clocks: tuple[str, ...] = ("shared", "free")


PANELS = [
    Panel("doppler_hz", "Doppler spread (Hz)", [1, 3, 4, 5, 7, 10, 20]),
    Panel("scatter_db", "scattered over direct power (dB)", [-30, -20, -16, -13, -10, -6, 0]),
    Panel("drift_ppb", "crystal drift (ppb/s)", [25, 250, 1000, 2000, 4000, 1e4], ("free",)),
    Panel("synthesizer_hz", "each chain's offset (Hz)", [2, 300, 3e3, 1e4, 1.5e4, 2e4, 4e4]),
    Panel("walk_deg", "phase walk in 10 ms (deg)", [0.1, 0.6, 1, 1.5, 2, 3, 5]),
    Panel("latency", "host latency (s)", [0.002, 0.01, 0.02, 0.03, 0.04, 0.08]),
]


def main() -> None:
    figure, axes = new_figure(2, 3, size=(11, 6), sharey=True)
    with ProcessPoolExecutor() as pool:
        for plot, panel in zip(axes.flat, PANELS, strict=True):
            ticks = [f"{value:g}" for value in panel.values]
            heading(panel.label, *ticks)
            for clock in panel.clocks:
                cases = [
                    Case(clock, air=LAB | {panel.option: x}, frames=FRAMES) for x in panel.values
                ]
                exact = [measure(pool, case, SEEDS).exact for case in cases]
                row(clock, *(f"{fraction:.4f}" for fraction in exact))
                colour = "C0" if clock == "shared" else "C1"
                plot.plot(ticks, exact, "o-", ms=4, color=colour, label=f"{clock} clock")
            plot.set(xlabel=panel.label, ylim=(-0.03, 1.03))
    for plot in axes[:, 0]:
        plot.set_ylabel("exact fraction of the sums")
    axes[0, 0].legend(loc="lower left")
    figure.savefig(Path(__file__).parent.parent / "docs/images/limits.png")
