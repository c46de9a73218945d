"""Finding the values that are too small for their group's range, and a range that suits each.

A mean is off by at most half a step. That is within 2^-8 of the largest value at its position if
some node's value there has 128 steps. A mean of that many steps proves it. Any other is in doubt,
since it may be of small values, or of large ones that cancel.

For a position in doubt, each node votes for its rung on a ladder. Rung 0 is the group's own range,
and each further rung is 2^7 times finer. A node's rung is the first on which its value has enough
steps, and a value of 0 has none. The first rung with a vote is the position's.
"""

from collections.abc import Callable

import numpy as np

from ..core._arrays import Array, Floats
from ..words._format import Words
from ._votes import VotePacking

#: Steps that are enough. The one beyond 128 covers the rounding of the nodes' weights.
_ENOUGH_STEPS = 129
#: With this, a value has fewer than 129 * 2^7 steps on its rung, which 16 bits hold.
RUNG_BITS = 7
NO_RUNG = -1
#: So many votes take less air than the wait for one more pass.
_FEW_VOTES = 2000
_RUNGS_IN_FLOAT32 = 40  # from its largest number to its smallest
#: Each pass has so many times the rungs of the one before, so that six span all of float64.
_GROWTH = 4


def is_in_doubt(means: Floats, step_exponents: Array) -> Array:
    """Returns which means do not prove that they are fine enough. A gap is not in doubt."""
    with np.errstate(over="ignore"):
        return np.abs(means) < np.ldexp(_ENOUGH_STEPS + 0.5, step_exponents)


def rungs_of(values: Floats, step_exponents: Array) -> Array:
    """Returns the rung of each of a node's values. It works on exponents, which cannot overflow."""
    mantissas, exponents = np.frexp(np.abs(values))
    least_mantissa, least_exponent = np.frexp(_ENOUGH_STEPS)
    coarsest_steps = exponents - least_exponent - (mantissas < least_mantissa)
    rungs = np.maximum(-((coarsest_steps - step_exponents) // RUNG_BITS), 0)
    return np.where(mantissas > 0, rungs, NO_RUNG)


class Ladder:
    """One pass of votes on some rungs. A position's last choice is "a rung beyond these"."""

    def __init__(self, num_nodes: int, num_positions: int, pass_number: int) -> None:
        """Lays out the votes of a pass, which counts from 1."""
        affordable = min(_FEW_VOTES // max(num_positions, 1), _RUNGS_IN_FLOAT32)
        self.num_rungs: int = max(_GROWTH ** (pass_number - 1), affordable)
        self._num_positions, self._num_choices = num_positions, self.num_rungs + 1
        self._packing = VotePacking(num_nodes)
        self.part = self._packing.part(num_positions * self._num_choices)

    def words(self, start: int, stop: int, read_rungs: Callable[[int, int], Array]) -> Words:
        """Returns a range of a node's words. `read_rungs` gives its rungs for a range of the
        positions, counted from this pass's first, and negative where it has none."""
        first_vote, end = start * self._packing.per_word, stop * self._packing.per_word
        first, last = first_vote // self._num_choices, -(-end // self._num_choices)
        choices = np.full(last - first, NO_RUNG)
        rungs = read_rungs(first, min(last, self._num_positions))
        choices[: len(rungs)] = np.minimum(rungs, self.num_rungs)
        votes = (choices[:, None] == np.arange(self._num_choices)).reshape(-1)
        return self._packing.words(votes[first_vote % self._num_choices :][: end - first_vote])

    def first_choices(self, start: int, stop: int, read_sums: Callable[[int, int], Words]) -> Array:
        """Returns the first choice that has a vote, or NO_RUNG, for a range of the positions."""
        first_vote, end = start * self._num_choices, stop * self._num_choices
        per_word = self._packing.per_word
        counts = self._packing.counts(read_sums(first_vote // per_word, -(-end // per_word)))
        has_vote = counts[first_vote % per_word :][: end - first_vote].reshape(stop - start, -1) > 0
        return np.where(has_vote.any(1), has_vote.argmax(1), NO_RUNG)
