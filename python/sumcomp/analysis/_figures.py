"""The numerical figures of the SumComp paper (arXiv:2310.20504), measured again."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._native import nomographic
from ..core._arrays import Floats
from ..core._names import code_named
from . import theory
from ._plotting import new_figure
from ._sweep import sweep
from ._trials import Experiment, SweepPoint, readings_of


@dataclass(frozen=True)
class _Curve:
    label: str
    point: SweepPoint
    #: The true Es/N0 less the SNR on the authors' axis, in dB.
    authors_offset: float
    formula: Callable[[Floats], Floats] | None = None


def _offset(modulation: str, divisor: float | None = None, dimensions_in_sigma: int = 1) -> float:
    """Returns the true Es/N0 less the SNR on the authors' axis, in dB.

    The authors' scripts set sigma = (Es / order) * 10^(-SNR/20), with Es in lattice steps.
    """
    code = code_named(modulation)
    energy = code.energy / code.spacing**2
    sigma = energy / (divisor or code.order)
    return 10 * math.log10(energy * dimensions_in_sigma / (2 * sigma**2))


def _mse_curve(modulation: str) -> _Curve:
    offset = _offset(modulation, 16 if modulation.startswith("qam") else None)
    point = SweepPoint(modulation=modulation, nodes=100)
    formula = functools.partial(theory.paper_mse, code_named(modulation), 100)
    return _Curve(modulation.upper(), point, offset, formula)


def _mae_curve(name: str, modulation: str) -> _Curve:
    point = SweepPoint(function=name, modulation=modulation, nodes=100)
    function = nomographic(name, 1, readings_of(point)[-1])
    bound = functools.partial(theory.paper_mae_bound, function, code_named(modulation), 100)
    return _Curve(modulation.upper(), point, _offset(modulation), bound)


def _mean_curves() -> list[_Curve]:
    point = SweepPoint(function="mean", nodes=10, high=64)
    return [
        _Curve("SumComp, QAM64", point, _offset("qam64", dimensions_in_sigma=2)),
        _Curve(  # for a sum, the paper takes PAM as ChannelComp's design
            "PAM64 (ChannelComp)",
            replace(point, modulation="pam64"),
            _offset("pam64"),
        ),
        _Curve("analog", replace(point, scheme="analog"), _offset("pam64")),
        _Curve(
            "OFDMA, PAM64 (10 uses)",
            replace(point, scheme="orthogonal", modulation="pam64"),
            _offset("pam64", dimensions_in_sigma=2),
        ),
        _Curve(
            "OFDMA, QAM64 (10 uses)",
            replace(point, scheme="orthogonal"),
            _offset("qam64", dimensions_in_sigma=2),
        ),
    ]


def _geometric_mean_curves() -> list[_Curve]:
    point = SweepPoint(function="geometric_mean", nodes=4, high=8)
    # Here the scripts divide by 8 throughout, and for the rivals take the norm of the 8 symbols.
    logs = np.log2(np.arange(1, 9))
    analog, designed = 10 * math.log10(logs.var() / (2 * (logs @ logs) / 64)), 10 * math.log10(8)
    return [
        _Curve("SumComp, QAM64", point, _offset("qam64", 8, dimensions_in_sigma=2)),
        _Curve("ChannelComp", replace(point, scheme="channelcomp"), designed),
        _Curve("analog", replace(point, scheme="analog"), analog),
        _Curve("OFDMA, QAM64 (4 uses)", replace(point, scheme="orthogonal"), designed),
    ]


@dataclass(frozen=True)
class _Panel:
    title: str
    curves: list[_Curve]
    snr_db: range
    authors_snr_db: range


def _panels() -> dict[str, list[_Panel]]:
    return {
        "mse": [
            _Panel(
                "Sum of 100 nodes, QAM",
                [_mse_curve(f"qam{q}") for q in (16, 64, 256)],
                range(0, 34, 2),
                range(-15, 11, 2),
            ),
            _Panel(
                "Sum of 100 nodes, PAM",
                [_mse_curve(f"pam{q}") for q in (16, 32, 64)],
                range(0, 44, 2),
                range(-15, 20, 2),
            ),
        ],
        "mae": [
            _Panel(
                "Mean of 100 nodes",
                [_mae_curve("mean", m) for m in ("qam64", "pam64")],
                range(0, 44, 2),
                range(-15, 25, 2),
            ),
            _Panel(
                "Square sum of 100 nodes",
                [_mae_curve("square_sum", m) for m in ("qam64", "qam256")],
                range(0, 36, 2),
                range(-15, 6, 2),
            ),
        ],
        "nmse": [
            _Panel(
                "Mean of 10 readings from 1 to 64",
                _mean_curves(),
                range(0, 42, 2),
                range(-15, 20, 2),
            ),
            _Panel(
                "Geometric mean of 4 readings from 1 to 8",
                _geometric_mean_curves(),
                range(0, 42, 2),
                range(-15, 20, 2),
            ),
        ],
    }


def _complexity() -> Any:
    figure, axes = new_figure(1, 4, size=(12, 3.4))
    nodes, orders = np.arange(1, 48), 2 ** np.arange(1, 8)
    cases = [("encoder", "nodes"), ("encoder", "order"), ("decoder", "nodes"), ("decoder", "order")]
    for panel, (side, varied) in zip(axes, cases, strict=True):
        x = nodes if varied == "nodes" else orders
        problem: tuple[Any, Any] = (x, 4) if varied == "nodes" else (10, x)
        panel.semilogy(x, getattr(theory.sumcomp_operations(*problem), side), label="SumComp")
        panel.semilogy(
            x, getattr(theory.channelcomp_operations(*problem, "sum"), side), label="ChannelComp"
        )
        panel.set(
            xlabel=varied,
            title=f"{side.capitalize()}, {'order 4' if varied == 'nodes' else '10 nodes'}",
        )
    axes[0].set_ylabel("basic operations for the sum")
    axes[0].legend()
    return figure


def draw_figures(trials: int, seed: int, authors_noise: bool) -> Iterator[tuple[str, Any]]:
    """Yields each figure after its name."""
    yield "complexity", _complexity()
    for measure, panels in _panels().items():
        figure, axes = new_figure(1, 2, size=(11, 4.4))
        for plot, panel in zip(axes, panels, strict=True):
            shown = np.array(panel.authors_snr_db if authors_noise else panel.snr_db, float)
            for index, curve in enumerate(panel.curves):
                # The formulas and the authors count on equally likely values; squares are not.
                is_ours = curve.point.scheme == "sumcomp"
                excess = 10 * math.log10(Experiment(curve.point, None).energy) if is_ours else 0
                snr_db = shown + (curve.authors_offset + excess if authors_noise else 0)
                points = [
                    replace(curve.point, snr_db=snr, trials=trials, seed=seed)
                    for snr in snr_db.tolist()
                ]
                measured = [getattr(result, measure) or np.nan for result in sweep(points)]
                style = {
                    "color": f"C{index}",
                    "marker": "osv^D"[index],
                    "ms": 4,
                    "label": curve.label,
                }
                plot.semilogy(shown, measured, ls="" if curve.formula else "-", **style)
                if curve.formula:
                    formula = curve.formula(snr_db - excess)
                    in_sight = np.where(formula > np.nanmin(measured) / 100, formula, np.nan)
                    plot.semilogy(shown, in_sight, color=f"C{index}", lw=1)
            scaling = "SNR in the authors' noise scaling, not " if authors_noise else ""
            label = f"{scaling}Es/N0 (dB)"
            plot.set(title=panel.title, xlabel=label, ylabel=measure.upper())
            line_meaning = {"mse": "line: formula", "mae": "line: bound"}.get(measure)
            plot.legend(loc="best", title=line_meaning, fontsize=9)
        yield measure, figure
