"""Accuracy against air time for a model that is sent in full, in few bits, and in low rank."""

import functools
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from gnuradio.sumcomp.analysis._plotting import new_figure

from harness.learning_venv import learning_venv

from ._measure import heading, row
from ._with_torch import output_of

DATA = Path("/usr/share/datasets/fashion-mnist")
SEEDS, SCHEMES = 3, ("float32", "rank=8", "bits=4", "average_model")


def curve(scheme: str, seed: int) -> list[list[float]]:
    return list(output_of("fashion.py", DATA, scheme, seed, seed=seed))


def main() -> None:
    if not DATA.exists():
        raise SystemExit("This needs the data: sudo apt install dataset-fashion-mnist")
    figure, axes = new_figure(size=(7, 4))
    heading("Averaged by", "Accuracy of each seed, %", "Mean, %", "Air time, s")
    with learning_venv(), ProcessPoolExecutor() as pool:
        runs = {each: pool.map(functools.partial(curve, each), range(SEEDS)) for each in SCHEMES}
        curves = {scheme: list(run) for scheme, run in runs.items()}
    for scheme in SCHEMES:
        _, air_times, accuracies = np.transpose(curves[scheme])
        finals = ", ".join(f"{each:.2f}" for each in accuracies[-1])
        row(scheme, finals, f"{accuracies[-1].mean():.2f}", f"{air_times[-1].mean():.1f}")
        if scheme == "float32":
            axes.axhline(accuracies[-1].mean(), color="k", ls=":", label="float32, at its end")
        else:
            axes.semilogx(air_times.mean(1), accuracies.mean(1), "o-", label=scheme)
            axes.fill_between(air_times.mean(1), accuracies.min(1), accuracies.max(1), alpha=0.15)
    axes.set(xlabel="air time (s)", ylabel="test accuracy (%)")
    axes.legend(loc="lower right")
    figure.savefig(Path(__file__).parent.parent / "docs/images/compression.png")
