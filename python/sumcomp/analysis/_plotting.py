"""Figures that need no display."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..core._files import replacing
from ..core._optional import need

_FORMATS = [".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps"]


def new_figure(
    rows: int = 1,
    columns: int = 1,
    *,
    size: tuple[float, float],
    height_ratios: list[int] | None = None,
    **options: Any,
) -> tuple[Any, Any]:
    figure = need("matplotlib.figure").Figure(figsize=size, dpi=100, constrained_layout=True)
    axes = figure.subplots(rows, columns, gridspec_kw={"height_ratios": height_ratios}, **options)
    for each in figure.axes:
        each.grid(alpha=0.3)
    return figure, axes


@contextmanager
def saving(path: Path) -> Iterator[Path]:
    """Yields a draft of a plot's file, as replacing() does. It finds out before any long work
    whether a plot can be made."""
    if path.suffix.lower() not in _FORMATS:
        raise ValueError(f"{path}: the name of a plot must end in one of {', '.join(_FORMATS)}")
    need("matplotlib")
    with replacing(path) as draft:
        yield draft
