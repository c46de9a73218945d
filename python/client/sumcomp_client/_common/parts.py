"""Steps that take several rounds, as a compressed mean does. Each of those rounds is a part.

The first part is a call like any other, and takes the step's number or name. The later ones take no
number, so the nodes stay in step however many parts each has got through.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from .results import RoundResult


class PartOfStep(NamedTuple):
    number: int  # from 1 to 9
    step_name: str = ""  # which the first part has had; empty for that one


@dataclass(frozen=True)
class ResultWithRemainders(RoundResult):
    """The result of a part that names its bits."""

    #: In the structure of the values: this node's own, less what it has sent of them.
    remainders: Any = None


def name_of_part(step_name: str, number: int) -> str:
    return step_name if number <= 1 else f"{step_name}, part {number}"


def split_name(name: str) -> tuple[str, int]:
    """Undoes name_of_part()."""
    match = re.fullmatch(r"(.+), part ([2-9])", name)
    return (match[1], int(match[2])) if match else (name, 1)
