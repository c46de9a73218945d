"""Finding the strategy that uses a grid, and refusing one that a mean would mislead."""

from __future__ import annotations

import inspect
from collections.abc import Iterator

_CLIPS = (
    "it clips each update, and would clip only their mean, so its noise would be too small and its "
    "privacy figure false. Use its client-side twin, with the clipping mod after sumcomp_mod"
)
_COMPARES = "it needs each client's own update, and the air gives only their mean"
_MASKS = "its masked updates cannot be averaged; start the radios with --keys and --private instead"
#: Why each of these classes of Flower, in either of its APIs, cannot work with a mean.
_UNFIT = {
    "DifferentialPrivacyServerSideFixedClipping": _CLIPS,
    "DifferentialPrivacyServerSideAdaptiveClipping": _CLIPS,
    "DPFedAvgFixed": "it counts all updates alike, and the air's mean is weighted",
    "SecAggPlusWorkflow": _MASKS,
    **dict.fromkeys(["Bulyan", "FedMedian", "FedTrimmedAvg", "Krum", "MultiKrum"], _COMPARES),
    **dict.fromkeys(["QFedAvg", "FedXgbBagging", "FedXgbCyclic", "FedXgbNnAvg"], _COMPARES),
}
_CLIENT_SIDE_CLIPPING = "DifferentialPrivacyClientSide"
_UNCLIPPED = (
    "a compressed update with its remainder may be longer than the clipping allows; give the grid "
    "neither bits nor a rank"
)


def strategies_in_use() -> list[object]:
    """Returns the strategies and workflows among the callers, and those that they wrap. Flower
    tells a grid of none, so only the stack shows them."""
    found: list[object] = []
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        for name in "self", "context":  # the second is the older API's
            found += filter(_flower_classes_of, _with_wrapped(frame.f_locals.get(name)))
    return found


def _with_wrapped(holder: object) -> Iterator[object]:
    seen: list[object] = []
    while holder is not None and not any(holder is each for each in seen):
        yield holder
        seen.append(holder)
        holder = inspect.getattr_static(holder, "strategy", None)


def _flower_classes_of(instance: object) -> list[str]:
    return [kind.__name__ for kind in type(instance).__mro__ if kind.__module__.startswith("flwr.")]


def check_strategies(strategies: list[object], is_compressed: bool) -> None:
    """Raises ValueError for a strategy that would give a wrong result without a word."""
    for strategy in strategies:
        for name in _flower_classes_of(strategy):
            is_unclipped = is_compressed and name.startswith(_CLIENT_SIDE_CLIPPING)
            if cause := _UNCLIPPED if is_unclipped else _UNFIT.get(name):
                raise ValueError(
                    f"{type(strategy).__name__} cannot run on this SumCompGrid: {cause}"
                )


def weight_key_of(strategies: list[object]) -> str | None:
    keys = (getattr(strategy, "weighted_by_key", None) for strategy in strategies)
    return next(filter(None, keys), None)
