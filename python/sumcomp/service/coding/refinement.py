"""The passes that follow a round's first sums, until no value is coarse for its own size.

In each pass, the nodes vote on the rungs of the positions that are in doubt. They also send their
values again, each in a range of its own, where the pass before has found a finer rung. The sums of
a pass are a section of the result. Whoever can read the sections so far knows what the next pass
asks, so no position is ever sent, and a private server learns only how many there are.
"""

import functools
import hashlib
from typing import NamedTuple

import numpy as np

from ...common.types import PIECE
from ...core._arrays import Array, Floats
from ...vectors._blocks import WordReader
from ...vectors._ladder import RUNG_BITS, Ladder, is_in_doubt, rungs_of
from ...vectors._masks import Mask
from ...vectors._values import Vector
from ...words._format import Words
from ..messages.download import PassSize
from .blob import Blob
from .coding import Coding
from .section import Section, SectionFormat

_LADDER_PART = 0  # the parts after it are the small values'
_NOWHERE = np.zeros(0, np.int32)


class PassFormat:
    """The parts of one pass, which follow from its number and its size."""

    def __init__(self, coding: Coding, number: int, size: PassSize) -> None:
        num_nodes = len(coding.plan.nodes)
        self.ladder = Ladder(num_nodes, size.num_in_doubt, number)
        self.quantizer = coding.quantizer_of_levels(size.num_small)
        plain = [self.ladder.part, *self.quantizer.parts]
        self.section = SectionFormat(plain, num_nodes, coding.is_private)


class RefiningPass(NamedTuple):
    """What one pass asks of the nodes. Positions are sorted, and are those of the real values."""

    coding: Coding
    number: int  # from 1
    in_doubt: Array
    first_rung: int  # on which it votes
    small: Array
    small_step_exponents: Array

    @property
    def size(self) -> PassSize:
        return PassSize(len(self.in_doubt), len(self.small))

    @property
    def format(self) -> PassFormat:
        return PassFormat(self.coding, self.number, self.size)

    def own_mask(self, mask_of_round: Mask | None) -> Mask | None:
        """Returns a mask for just these questions. A server that changed the sums, and so the
        questions, could otherwise have two different words sent under one mask."""
        if mask_of_round is None:
            return None
        sha = hashlib.sha256(repr((self.number, self.first_rung, *self.size)).encode())
        for array in self.in_doubt, self.small, self.small_step_exponents:
            sha.update(array.astype("<i4").tobytes())
        return Mask(*(secret.derive("refining", sha.digest()) for secret in mask_of_round))

    def word_reader(self, vector: Vector, weight: float, mask_of_round: Mask | None) -> WordReader:
        """Returns what gives a node's words."""
        format = self.format

        def values_at(positions: Array) -> Floats:
            values = vector.take(positions)
            return np.where(np.isfinite(values) & (weight > 0), values, np.nan)

        def rungs(start: int, stop: int) -> Array:
            positions = self.in_doubt[start:stop]
            step_exponents = self.coding.step_exponents_at(positions)
            return rungs_of(values_at(positions), step_exponents) - self.first_rung

        def words(part: int, start: int, stop: int) -> Words:
            if part == _LADDER_PART:
                return format.ladder.words(start, stop, rungs)
            values = values_at(self.small[start:stop])
            levels = np.ldexp(values, -self.small_step_exponents[start:stop])
            return format.quantizer.words(part - 1, levels, start, weight)

        return format.section.word_reader(words, self.own_mask(mask_of_round))

    def small_results(self, read_sums: WordReader) -> Floats:
        quantizer, results = self.format.quantizer, np.empty(len(self.small))
        for start in range(0, len(results), PIECE):
            stop = min(start + PIECE, len(results))
            sums = [read_sums(1 + part, start, stop) for part in range(len(quantizer.parts))]
            levels = quantizer.results(sums, start)
            results[start:stop] = np.ldexp(levels, self.small_step_exponents[start:stop])
        return results

    def following(self, read_sums: WordReader) -> "RefiningPass":
        """Returns the pass that these sums of the votes call for."""
        ladder, count = self.format.ladder, len(self.in_doubt)
        choices, step = np.empty(count, np.int16), PIECE // ladder.num_rungs + 1
        read_votes = functools.partial(read_sums, _LADDER_PART)
        for start in range(0, count, step):
            stop = min(start + step, count)
            choices[start:stop] = ladder.first_choices(start, stop, read_votes)
        is_beyond, rungs = choices == ladder.num_rungs, choices + self.first_rung
        is_small = (choices >= 0) & (rungs > 0) & ~is_beyond
        small = self.in_doubt[is_small]
        return self._replace(
            number=self.number + 1,
            in_doubt=self.in_doubt[is_beyond],
            first_rung=self.first_rung + ladder.num_rungs,
            small=small,
            small_step_exponents=self.coding.step_exponents_at(small) - RUNG_BITS * rungs[is_small],
        )


class Refinement:
    """Reads a result section by section. That takes long for a long vector, and so is not for a
    link's thread."""

    def __init__(self, coding: Coding, result: Blob, mask: Mask | None) -> None:
        """Starts with the first section. A private round needs the mask that is on its sums."""
        self._coding, self._result, self._mask = coding, result, mask
        self._section = coding.first_section(result)  # the last that it has read
        self._first_sums = self._section.sum_reader(mask)
        self._next_pass: RefiningPass | None = None
        self._refined: list[tuple[Array, Floats]] = []  # positions, and their finer results

    @property
    def smallest_group(self) -> int:
        return self._section.smallest_group

    def next_pass(self) -> RefiningPass:
        """Returns what must follow the sections that it has read, which may be nothing."""
        if self._next_pass is None:
            self._next_pass = RefiningPass(self._coding, 1, self._in_doubt(), 0, _NOWHERE, _NOWHERE)
        return self._next_pass

    def _in_doubt(self) -> Array:
        coding, found = self._coding, [_NOWHERE]
        for start in range(0, coding.num_to_refine, PIECE):
            positions = np.arange(start, min(start + PIECE, coding.num_to_refine), dtype=np.int32)
            results = coding.results(self._first_sums, start, start + len(positions))
            means = results / coding.plan.num_terms
            found.append(positions[is_in_doubt(means, coding.step_exponents_at(positions))])
        return np.concatenate(found)

    def read_to(self, end: int) -> None:
        """Reads the sections up to that byte. Raises ValueError if they are not those that are
        due."""
        while self._section.end < end:
            asked = self.next_pass()
            section = Section(asked.format.section, self._result, self._section.end)
            if section.end > end or not any(asked.size):
                raise ValueError("the server's sums do not fit the values that were in doubt")
            read_sums = section.sum_reader(asked.own_mask(self._mask))
            self._refined.append((asked.small, asked.small_results(read_sums)))
            self._section, self._next_pass = section, asked.following(read_sums)

    def results(self, start: int, stop: int) -> Array:
        """Returns the results at these positions, which must all have one quantizer."""
        results = self._coding.results(self._first_sums, start, stop)
        for positions, finer in self._refined:
            first, last = np.searchsorted(positions, np.array([start, stop], positions.dtype))
            results[positions[first:last] - start] = finer[first:last]
        return results
