"""What the blocks' files for GNU Radio Companion call: checks in the editor, and warnings later."""

import inspect
from collections.abc import Callable
from typing import Any

from ..core._log import log_warning

_warned: set[tuple[int, str, str]] = set()


def follow_variable(setter: Callable[..., object], arguments: str, names: dict[str, Any]) -> None:
    """Calls a setter with arguments that are given as code, and logs it if they are refused.

    An exception in a slider's callback would abort the program.
    """
    try:
        setter(*eval(f"({arguments},)", names))
    except ValueError as refusal:
        log_warning(setter.__name__, f"the last value stays, since {refusal}")


def warn_fixed(block: Any, name: str, parameter: str) -> None:
    """Warns, once, that a parameter of a block or a variable cannot follow a change.

    GRC runs a callback when a variable that it names is set. It writes "self." before each such
    name, even a lambda's argument or a keyword. So the blocks' callbacks name a parameter's
    variables in a comment, and those that need its value give its text to follow_variable().
    """
    if (id(block), name, parameter) not in _warned:
        _warned.add((id(block), name, parameter))
        log_warning(
            name,
            f'"{parameter}" cannot change once the flowgraph is made, so it keeps its first value; '
            "set it in GRC, and run the flowgraph again",
        )


def require(condition: str, sentence: str) -> bool:
    """Stands in a block's `asserts`, and shows the sentence as its error if the condition fails.

    Both are code over the block's parameters, the sentence as an f-string. GRC itself can only
    quote an assertion that fails, so this finds the block among its callers and tells it directly.
    A block shows only its first fault, since the later checks rest on the earlier.
    """
    frame = inspect.currentframe()
    assert frame and frame.f_back
    names = frame.f_back.f_globals | frame.f_back.f_locals
    while frame and not hasattr(frame.f_locals.get("self"), "asserts"):
        frame = frame.f_back
    if frame is None:
        return bool(eval(condition, names))
    block = frame.f_locals["self"]
    has_fault = any(each is block or each.is_param for each, _ in block.iter_error_messages())
    if not has_fault and not _holds(condition, names):
        block.add_error_message(eval(f"f{sentence!r}", names))
    return True


def _holds(condition: str, names: dict[str, Any]) -> bool:
    try:
        return bool(eval(condition, names))
    except (TypeError, ValueError, AttributeError):  # a parameter is of another kind altogether
        return False
