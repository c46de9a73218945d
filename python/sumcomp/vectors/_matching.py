"""Matching the values of nodes that are all in one process, by the rules of a round."""

import itertools
from collections.abc import Sequence
from typing import Any

from ..common.entries import Leaves
from ..common.results import MismatchError
from ..common.types import Stored, promoted
from ..core._arrays import Array
from ._values import Arrangement, DescribedValues


class MatchedValues:
    """All nodes' entries, with their values in one order."""

    def __init__(self, of_each_node: Sequence[Leaves]) -> None:
        """Raises MismatchError, with the first difference, unless like is added to like."""
        nodes = [DescribedValues(own) for own in of_each_node]
        labelled = {k: own for k, own in enumerate(nodes) if own.axes}
        _check_alike({k: own.description for k, own in labelled.items()})
        self._first, self._arrangement = nodes[0], Arrangement.SORTED
        if len(labelled) < len(nodes):
            self._arrangement = Arrangement.BY_POSITION
            _check_alike({k: own.shapes for k, own in enumerate(nodes)})
            if any(one.axes != other.axes for one, other in itertools.pairwise(labelled.values())):
                raise MismatchError(
                    "some nodes have no labels, and the others have theirs in different orders; "
                    "give all nodes labels, or one order"
                )
        #: For each node, each entry's values in the order that all have in common.
        self.arrays = [[a.reshape(-1) for a in own.arrays(self._arrangement)] for own in nodes]
        entries = zip(*(own.entries for own in nodes), strict=True)
        #: For each entry, the type that holds all nodes' values.
        self.types = [promoted(own.type_name for own in entry) for entry in entries]
        self.is_one_entry = self._first.is_one_entry

    def like_the_first(self, results: Sequence[Stored]) -> Any:
        """Returns the entries' results in the structure and the order of the first node."""
        return self._first.like(results, self._arrangement)

    def as_array(self, result: Array) -> Array:
        """Returns flat values of the only entry in the first node's shape and order."""
        return self._first.in_given_order(self._first.entries[0], result, self._arrangement)


def _check_alike(descriptions: dict[int, list[str]]) -> None:
    for (one, lines), (other, others) in itertools.pairwise(descriptions.items()):
        if lines != others:
            pairs = itertools.zip_longest(others, lines, fillvalue="nothing more")
            found, wanted = next(pair for pair in pairs if pair[0] != pair[1])
            raise MismatchError(
                f"the nodes' values differ in shape or in labels: node {other} has {found} where "
                f"node {one} has {wanted}"
            )
