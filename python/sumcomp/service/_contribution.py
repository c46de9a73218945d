"""A node's values for one job: the offer that describes them, and the words that carry them."""

import functools
from collections.abc import Sequence

import numpy as np

from ..vectors._transfer import Part, WordReader
from ..vectors._values import Arrangement, Values
from ..vectors._votes import NO_EXPONENT, choices_of
from ._coding import Coding
from ._job import Job
from ._messages import Offer, Stage
from ._plan import RoundPlan


class Contribution:
    """Making one reads all of the values, so that is for the user's thread and not the link's."""

    def __init__(self, values: Values, weight: float, job: Job) -> None:
        if weight not in (0, 1) and job.name != "mean":
            raise ValueError(f"the server computes the {job.name}, which takes no weight but 0")
        self._values, self._weight, self.job = values, weight, job
        has_labels = bool(values.digests.label_order)
        arrangements = list(Arrangement) if has_labels else [Arrangement.BY_POSITION]
        self._arrays = {each: values.arrays(each) for each in arrangements}
        bits = job.bits if weight and not job.range else None
        self._choices = {
            each: choices_of(values, each, self._arrays[each], bits) for each in arrangements
        }

        exponents = np.concatenate([choices.exponents for choices in self._choices.values()])
        exponents = exponents[exponents != NO_EXPONENT].tolist()
        clipped, missing = self._count_unusable() if weight else (0, 0)
        self.offer = Offer(
            length=values.length,
            num_entries=len(values.entries),
            num_groups=max(len(choices.exponents) for choices in self._choices.values()),
            shape=values.shape,
            digests=values.digests,
            weight=weight,
            clipped=clipped,
            missing=missing,
            lowest_exponent=min(exponents, default=NO_EXPONENT),
            highest_exponent=max(exponents, default=NO_EXPONENT),
            integer_bits=max(choices.integer_bits for choices in self._choices.values()),
            has_integer_types=values.has_integer_types,
            is_transposed=any(e.labels.is_transposed for e in values.entries if e.labels),
        )

    def _count_unusable(self) -> tuple[int, int]:
        """The values that will be clipped, and those that will be left out."""
        clipped = missing = 0
        for piece in self._values.vector.pieces():
            if self.job.range:
                low, high = self.job.range
                clipped += np.count_nonzero((piece < low) | (piece > high))
            missing += np.count_nonzero(np.isnan(piece) if self.job.range else ~np.isfinite(piece))
        return int(clipped), int(missing)

    def words_for(self, plan: RoundPlan, stage: Stage) -> tuple[Sequence[Part], WordReader]:
        """Raises ValueError for a plan that is not for these values."""
        entries = plan.ballot.num_entries if plan.ballot else self.offer.num_entries
        fits = plan.length == self.offer.length and entries == self.offer.num_entries
        if not (fits and plan.arrangement in self._arrays and self._weight in plan.weights):
            raise ValueError("its plan is for another vector")
        if stage is Stage.VOTES and plan.ballot:
            own = self._choices[plan.arrangement]
            return plan.ballot.parts, functools.partial(plan.ballot.words, own)
        coding = Coding(self.job, plan)
        vector = coding.vector_of(self._arrays[plan.arrangement])
        return coding.parts, functools.partial(coding.words, vector, self._weight)
