"""Puts argument checks in front of the public C++ calls.

Their types are read from _native.pyi, so that the checks cannot drift from what mypy is told.
"""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .. import _native
from ._arguments import checked_as
from ._node_numbers import note_node

_FUNCTIONS = ["qam", "pam", "hexagonal"]
_CLASSES = [
    "ring_code",
    "nomographic",
    "channel_options",
    "channel",
    "preprocessor",
    "encoder",
    "ring_quantizer",
    "decoder",
    "postprocessor",
    "transmitter",
    "mac_channel",
]


def _noting_its_node(construct: Callable[..., None]) -> Callable[..., None]:
    def noting(self: Any, *args: Any, **options: Any) -> None:
        construct(self, *args, **options)
        function = args[0] if args else options["function"]
        note_node(self, function, len(function.weights), options.get("node"))

    noting.__doc__ = construct.__doc__
    return noting


def install() -> None:
    stubs: dict[str, Any] = {"__name__": _native.__name__, "__package__": _native.__package__}
    text = (Path(__file__).parent.parent / "_native.pyi").read_text()
    exec("from __future__ import annotations\n" + text, stubs)
    real_types = stubs | vars(_native)

    def guard(owner: Any, name: str, stub: Callable[..., Any], title: str) -> None:
        signature = inspect.signature(stub, globals=real_types, eval_str=True)
        setattr(owner, name, checked_as(getattr(owner, name), signature, title))

    for block in _native.preprocessor, _native.transmitter:
        block.__init__ = _noting_its_node(block.__init__)  # type: ignore[method-assign]
    for name in _FUNCTIONS:
        guard(_native, name, stubs[name], name)
        getattr(_native, name).__qualname__ = name  # by which pickle finds it
    for title in _CLASSES:
        for name, stub in vars(stubs[title]).items():
            if name == "__init__" or (inspect.isfunction(stub) and not name.startswith("_")):
                guard(getattr(_native, title), name, stub, title if name == "__init__" else name)
