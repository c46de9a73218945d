"""What a round gives its users: a result, or the error that says why there is none."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class RoundResult:
    """The checked result of one round.

    values       at a node, in the structure and the types that it gave; NaN where all lacked one.
                 At a private server, None
    round        its name
    nodes        whose vectors are in it
    clipped      how many values of all those nodes were outside the range, and were clipped.
                 A private server does not know, and gives 0
    error_bound  the most by which a value differs from what float64 makes of the clipped values
    included     at a node: False if the round had closed without this call's vector
    missing      how many values of all those nodes were left out, as NaN or masked
    air_time     at a node: seconds on the link's clock, from when the round had its nodes until
                 this node had the result
    smallest_group  the fewest nodes that sent at once. With 1, some values went by themselves. It
                 is 0 from a `sumcomp node` of 1.2, which does not say
    zeroed       at a node: the entries, such as "values['variance']", in which given bits or a
                 given range have made 0 of a value that is far from 0 for its own size
    """

    values: Any
    round: str
    nodes: tuple[int, ...]
    clipped: int
    error_bound: float
    included: bool = True
    missing: int = 0
    air_time: float = field(default=0.0, compare=False)
    smallest_group: int = field(default=0, compare=False)
    zeroed: tuple[str, ...] = field(default=(), compare=False)


class RoundMissedError(TimeoutError, ValueError):
    """A call's round is over or can no longer come about, because the other nodes are elsewhere.

    current_round is the name of the round that they are in, or of the last that they finished.
    """

    current_round = ""


class MismatchError(ValueError):
    """A node's structure, shapes or labels are not those of the other nodes."""
