from dataclasses import dataclass
from typing import Any

from ._messages import RoundFacts


@dataclass(frozen=True)
class RoundResult:
    """The checked result of one round.

    values       at a node, in the structure and the types that it gave; NaN where all lacked one
    round        its name
    nodes        whose vectors are in it
    clipped      the values of all those nodes that were outside the range
    error_bound  the most by which rounding to words has moved a value
    included     at a node: False if the round had closed without this vector
    """

    values: Any
    round: str
    nodes: tuple[int, ...]
    clipped: int
    error_bound: float
    included: bool = True


def result_of(values: Any, name: str, facts: RoundFacts, included: bool = True) -> RoundResult:
    bound = 0.0 if facts.whole else facts.recipe.error_bound  # whole numbers are never rounded
    return RoundResult(values, name, facts.nodes, facts.clipped, bound, included)
