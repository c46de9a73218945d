"""Sums and means over the air from any Python, through a `sumcomp node` or a Simulator.

The names in __all__ are the public interface, with those of the modules `torch` and `flower`.
These two load when they are first used.
"""

import importlib
from types import ModuleType

from ._common.results import RoundMissedError, RoundResult
from ._node import Node, connect
from ._simulator import Simulator

__version__ = "1.3.0"
__all__ = ["Node", "RoundMissedError", "RoundResult", "Simulator", "__version__", "connect"]


def __getattr__(name: str) -> ModuleType:
    if name not in ("torch", "flower"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f".{name}", __name__)
