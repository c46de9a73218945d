"""How one round's vectors travel as words, and how their sums are kept and read as results."""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from ...common.types import ResultReader, Stored, stored
from ...core._arrays import Array
from ...vectors._blocks import WordReader
from ...vectors._choices import columns_of
from ...vectors._masks import Mask
from ...vectors._quantizers import (
    SHARE_GUARD_BITS,
    IntegerQuantizer,
    Quantizer,
    RealQuantizer,
    draws_at,
    float64_error,
)
from ...vectors._ranks import ORDER_STATISTICS, Numbers, Search, searches_for
from ...vectors._scales import LINEAR_FUNCTIONS, BlockFloatScale, num_groups, scale_for
from ...vectors._shares import Shares
from ...vectors._values import Vector
from ...words._format import Words
from ..messages.job import Job, Precision
from .blob import Blob
from .plan import RoundPlan
from .section import Section, SectionFormat
from .sum_layout import SumLayout

#: The weights of the two numbers whose mean is an order statistic.
_TWO_MIDDLES = 1.0, 1.0


class Coding:
    """The quantizers of one round, and the layout of its sums. A range that is given has one
    quantizer for the whole vector. Ranges that are found have one for the columns with fractions,
    which travel first, and one for those of integers.

    For an order statistic, each quantizer has a search, and the words that travel are its votes.
    The result is then laid out as if two nodes had sent the two middle numbers for a mean.
    """

    def __init__(self, job: Job, plan: RoundPlan) -> None:
        job = job.for_round(plan.function, plan.bits)
        self._is_search = job.name in ORDER_STATISTICS
        self._weights = _TWO_MIDDLES if self._is_search else plan.weights
        self.plan, self._job, self.is_private = plan, job, job.is_private
        self.has_given_range = job.range is not None
        #: Whether the result is an exact sum of integer types.
        self.is_integer_sum = plan.has_integer_types and job.sums_integers_exactly
        self._is_stochastic = plan.precision is Precision.CALLS and job.name in LINEAR_FUNCTIONS
        #: The values, from the first on, that later passes refine if they are small.
        self.num_to_refine = 0
        self._quantizers = self._for_given_range() if job.range else self._for_found_ranges()
        self._starts = [0, *itertools.accumulate(each.length for each in self._quantizers)]
        #: For each part: the index of its quantizer, and its own index among that one's parts.
        self._owners = [(i, n) for i, q in enumerate(self._quantizers) for n in range(len(q.parts))]
        plain = [part for quantizer in self._quantizers for part in quantizer.parts]
        self.format = SectionFormat(plain, len(self._weights), job.is_private)
        self.searches = self._searches() if self._is_search else []
        self.digit_layout = SumLayout([search.digit_part for search in self.searches], 0)
        #: The parts that travel, in each of the passes.
        self.parts = [search.vote_part for search in self.searches] or self.format.parts
        self.num_passes = self.searches[0].num_passes if self.searches else 1

    def _searches(self) -> list[Search]:
        vectors = [Numbers(quantizer.length, quantizer.bits) for quantizer in self._quantizers]
        plan, voters = self.plan, sum(weight > 0 for weight in self.plan.weights)
        return searches_for(plan.function, vectors, plan.nodes, voters, plan.missing > 0)

    def _shares(self, bits: int) -> Shares:
        tally = self.plan.tally
        has_gaps = self.plan.missing > 0 and not (tally and tally.omits_all_gaps)
        return Shares(self._weights, bits + SHARE_GUARD_BITS, has_gaps)

    def _for_given_range(self) -> list[Quantizer]:
        job, length, shares = self._job, self.plan.length, self._shares(self._job.bits)
        assert job.range
        if self.is_integer_sum:
            return [IntegerQuantizer(length, "sum", int(job.range[0]), int(job.range[1]), shares)]
        return [RealQuantizer(length, scale_for(job.function, job.bits), shares)]

    def _for_found_ranges(self) -> list[Quantizer]:
        job, tally, quantizers = self._job, self.plan.tally, list[Quantizer]()
        if tally is None or tally.sizes.sum() != self.plan.length:
            raise ValueError("the nodes' votes are for different layouts")
        sizes, is_whole, exponents = tally.columns()
        self._column_counts, self._order = tally.column_counts, np.argsort(is_whole, kind="stable")
        self._travels = np.repeat(tally.travels, self._column_counts)  # for each column
        self._column_starts = np.empty_like(sizes)
        self._column_starts[self._order] = np.cumsum(sizes[self._order]) - sizes[self._order]
        if length := int(sizes[~is_whole].sum()):
            self._scale = BlockFloatScale(job.added_function, job.bits, sizes[~is_whole], exponents)
            quantizers.append(RealQuantizer(length, self._scale, self._shares(job.bits)))
            is_default = self.plan.precision is Precision.DEFAULT and job.name in LINEAR_FUNCTIONS
            # A value that has a column to itself has a range that suits it already.
            self.num_to_refine = length if is_default and sizes[~is_whole].max() > 1 else 0
        if length := int(sizes[is_whole].sum()):
            # Even the largest integers get a mean that is right to `bits` bits after the point.
            bits = self.plan.integer_bits
            limit, shares = (1 << bits) - 1, self._shares(bits + job.bits)
            quantizers.append(IntegerQuantizer(length, job.added_function, -limit, limit, shares))
        return quantizers

    def step_exponents_at(self, positions: Array) -> Array:
        return self._scale.step_exponents_at(positions)

    def quantizer_of_levels(self, length: int) -> Quantizer:
        """Returns a quantizer like that of the real values, for values whose step is 1."""
        job, sizes = self._job, np.array([max(length, 1)])
        exponents = np.full(num_groups(sizes), job.bits - 1)
        scale = BlockFloatScale(job.name, job.bits, sizes, exponents)
        return RealQuantizer(length, scale, self._shares(job.bits))

    @functools.cached_property
    def error_bound(self) -> float:
        bounds = [each.error_bound(self._is_stochastic) for each in self._quantizers]
        ballot, num_nodes = self.plan.ballot, len(self.plan.nodes)
        if ballot and ballot.omits_equal_entries and not self.is_integer_sum:
            # The mean of an omitted entry is exact, but a user's own check in float64 rounds. No
            # value is above the highest range, and 2^1023 is the largest power that float64 holds.
            peak = math.ldexp(1, min(ballot.lowest_exponent + ballot.num_exponents, 1023))
            bounds.append(self.plan.num_terms * float64_error(peak, num_nodes))
        return max(bounds, default=0.0)

    def word_reader(
        self, arrays: Sequence[Array], weight: float, mask: Mask | None, seed: Sequence[int]
    ) -> WordReader:
        """Returns what gives a node's words. A private round needs the node's mask. The seed is
        for rounding at random."""
        own_seed = seed if self._is_stochastic else None
        read = functools.partial(self._words, self.vector_of(arrays), weight, own_seed)
        return self.format.word_reader(read, mask)

    def vector_of(self, arrays: Sequence[Array]) -> Vector:
        """Lays out the entries' arrays in the order in which they travel."""
        if self._job.range:
            return Vector(arrays)
        columns = list(itertools.chain(*map(columns_of, arrays, self._column_counts)))
        return Vector([columns[index] for index in self._order if self._travels[index]])

    def _values(self, vector: Vector, index: int, start: int, stop: int) -> Array:
        """Returns a range of the values of one quantizer."""
        quantizer, first = self._quantizers[index], self._starts[index]
        values = vector.read(first + start, first + stop, exactly=quantizer.is_beyond_float64)
        if self._job.range:
            return values
        # No range that is found holds an infinity, so that is a gap.
        return np.where(abs(values) == np.inf, np.nan, values)

    def _words(
        self,
        vector: Vector,
        weight: float,
        seed: Sequence[int] | None,
        part: int,
        start: int,
        stop: int,
    ) -> Words:
        index, own_part = self._owners[part]
        values = self._values(vector, index, start, stop)
        draws = draws_at(seed, start, stop) if seed else None
        return self._quantizers[index].words(own_part, values, start, weight, draws)

    def vote_reader(
        self, arrays: Sequence[Array], weight: float, node: int, found: Sequence[Blob]
    ) -> WordReader:
        """Returns what gives a node's words in a search, for the pass after those that have found
        these digits."""
        if len(found) >= self.num_passes:
            raise ValueError("the server asks for a pass too many")
        vector = self.vector_of(arrays)

        def votes_on(part: int, start: int, stop: int) -> Array:
            values = self._values(vector, part, start, stop)
            numbers, present = self._quantizers[part].numbers(values, start, weight)
            digits = self._digits(found, part, start, stop)
            return self.searches[part].votes(numbers, present, digits)

        def words(part: int, start: int, stop: int) -> Words:
            return self.searches[part].words(node, start, stop, functools.partial(votes_on, part))

        return words

    def _digits(self, found: Sequence[Blob], index: int, start: int, stop: int) -> list[Words]:
        ranks = self.searches[index].num_ranks
        return [self.digit_layout.read(each, index, start * ranks, stop * ranks) for each in found]

    def add_answers(
        self, section: Section, index: int, start: int, found: Sequence[Blob], is_present: Array
    ) -> None:
        """Writes the numbers that a search has found into the section, from `start` on."""
        quantizer, search = self._quantizers[index], self.searches[index]
        digits = self._digits(found, index, start, start + len(is_present))
        numbers = search.joined(digits, quantizer.number_type)
        for part, (owner, own_part) in enumerate(self._owners):
            for middle in (numbers[:, 0], numbers[:, -1]) if owner == index else ():
                words = quantizer.words_of(own_part, middle, is_present, weight=1.0)
                section.add(part, start, words)

    def new_result(self) -> Blob:
        return self.plan.to_blob(room=self.format.size)

    def first_section(self, result: Blob) -> Section:
        return Section(self.format, result, RoundPlan.size_in(result))

    def results(self, read_sums: WordReader, start: int, stop: int) -> Array:
        """Returns the results of the first pass at these positions, which must all have one
        quantizer."""
        index, first = self._place_of(start)
        parts = [part for part, (owner, _) in enumerate(self._owners) if owner == index]
        sums = [read_sums(part, first, first + stop - start) for part in parts]
        return self._quantizers[index].results(sums, first)

    def remainders(self, vector: Vector, weight: float, start: int, stop: int) -> Array:
        """Returns what a node has not sent of its values at these positions, which must all have
        one quantizer."""
        index, first = self._place_of(start)
        values = self._values(vector, index, first, first + stop - start)
        return self._quantizers[index].remainders(values, first, weight)

    def _place_of(self, position: int) -> tuple[int, int]:
        """Returns the index of a position's quantizer, and the position among that one's values."""
        index = int(position >= self._starts[1])
        return index, position - self._starts[index]

    def entries(
        self, read: ResultReader, sizes: Sequence[int], types: Sequence[str], wanted: Array
    ) -> dict[int, Stored]:
        """Returns the results of the entries at the wanted indexes. All entries have these sizes,
        and get these types if they fit."""
        if self._job.range:
            starts = [[start] for start in itertools.accumulate(sizes[:-1], initial=0)]
        else:
            ends = np.cumsum(self._column_counts)[:-1]
            starts = [each.tolist() for each in np.split(self._column_starts, ends)]
        return {i: self._entry(read, starts[i], sizes[i], types[i]) for i in wanted.tolist()}

    def _entry(
        self, read: ResultReader, column_starts: list[int], size: int, type_name: str
    ) -> Stored:
        rows = size // len(column_starts)

        def read_by_columns(start: int, stop: int) -> Array:
            pieces = []
            while start < stop:
                column, row = divmod(start, rows)
                first, count = column_starts[column] + row, min(rows - row, stop - start)
                pieces.append(read(first, first + count))
                start += count
            return np.concatenate(pieces)

        # Only rounding can take a mean beyond the type of its values, as for a mask of finfo.min.
        slack = self.error_bound if self._job.added_function == "mean" else 0.0
        entry = stored(size, type_name, read_by_columns, slack)
        return entry._replace(array=entry.array.reshape(len(column_starts), rows).T.ravel())
