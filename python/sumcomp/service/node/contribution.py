"""A node's values for one job: the offer that describes them, and the words that carry them."""

import functools
from collections.abc import Sequence

import numpy as np

from ...core._arrays import Array
from ...link.cipher import Secret
from ...vectors._blocks import Part, WordReader
from ...vectors._choices import NO_EXPONENT, choices_of
from ...vectors._masks import MaskedParts
from ...vectors._values import Arrangement, Values
from ...vectors._votes import Subject
from ..coding.blob import Blob
from ..coding.coding import Coding
from ..coding.plan import RoundPlan
from ..coding.privacy import Masker
from ..coding.refinement import RefiningPass
from ..coding.results import OwnValues, Sums
from ..messages.download import Download, Stage
from ..messages.hello import Offer
from ..messages.job import Job, Precision, Task
from ..way_back.downloader import Downloader


class Contribution:
    """A node's values, made ready for one job. Making one reads all of the values, so that is for
    the user's thread and not the link's."""

    def __init__(
        self, values: Values, weight: float, job: Job, task: Task, masker: Masker | None
    ) -> None:
        """Reads the values and makes the offer. It needs a masker if the job is private."""
        for function in task.functions:
            if weight not in (0, 1) and function != "mean":
                raise ValueError(f"the server computes the {function}, which takes no weight but 0")
        self._values, self._weight, self.job, self._masker = values, weight, job, masker
        has_labels = bool(values.digests.label_order)
        arrangements = list(Arrangement) if has_labels else [Arrangement.BY_POSITION]
        self._arrays = {each: values.arrays(each) for each in arrangements}
        bits = task.bits if weight and not job.range else None
        self._choices = {
            each: choices_of(values, each, arrays, self._digests_of(arrays), bits)
            for each, arrays in self._arrays.items()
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
            task=task,
            weight=weight,
            clipped=clipped,
            missing=missing,
            lowest_exponent=min(exponents, default=NO_EXPONENT),
            highest_exponent=max(exponents, default=NO_EXPONENT),
            integer_bits=max(choices.integer_bits for choices in self._choices.values()),
            has_integer_types=values.has_integer_types,
            is_transposed=any(e.labels.is_transposed for e in values.entries if e.labels),
        )
        if masker:
            self.offer = masker.disguised(self.offer)

    def _digests_of(self, arrays: Sequence[Array]) -> list[int]:
        digests = self._values.entry_digests(arrays)
        if self._masker is None:
            return digests
        return [self._masker.hidden_digest(*each) for each in enumerate(digests)]

    def own_values(self, plan: RoundPlan) -> OwnValues:
        """Returns the values as they lie in a round's result, which need not have them in it."""
        is_known = plan.arrangement in self._arrays  # a latecomer may lack the others' labels
        arrangement = plan.arrangement if is_known else Arrangement.BY_POSITION
        return OwnValues(
            self._values,
            self._arrays[arrangement],
            self._choices[arrangement].digests,
            self._weight,
        )

    @property
    def num_exposed(self) -> int:
        """The number of values in a private vector whose own size the votes show the server."""
        return max(each.num_lone_values for each in self._choices.values()) if self._masker else 0

    def _count_unusable(self) -> tuple[int, int]:
        """Counts the values that will be clipped, and those that will be left out."""
        clipped = missing = 0
        for piece in self._values.vector.pieces():
            if self.job.range:
                low, high = self.job.range
                clipped += np.count_nonzero((piece < low) | (piece > high))
            missing += np.count_nonzero(np.isnan(piece) if self.job.range else ~np.isfinite(piece))
        return int(clipped), int(missing)

    def _check(self, plan: RoundPlan) -> None:
        entries = plan.ballot.num_entries if plan.ballot else self.offer.num_entries
        fits = plan.length == self.offer.length and entries == self.offer.num_entries
        task = self.offer.task
        fits &= plan.function in task.functions
        fits &= (plan.bits, plan.precision) == (task.bits, task.precision)
        if plan.ballot and plan.ballot.subjects & Subject.CONTENTS:
            fits &= task.precision is Precision.DEFAULT
        if not (fits and plan.arrangement in self._arrays and self._weight in plan.weights):
            raise ValueError("the server's plan is for another vector")

    def words_for(
        self,
        plan: RoundPlan,
        download: Download,
        session_secret: Secret | None,
        node: int,
        found: Sequence[Blob],
    ) -> tuple[Sequence[Part], WordReader]:
        """Returns the words of a stage, or of the pass after those that have `found` these digits.
        Raises ValueError for a plan that is not for these values."""
        self._check(plan)
        masker, round_id = self._masker, download.round_id
        if download.stage is Stage.VOTES and plan.ballot:
            choices = self._choices[plan.arrangement]
            choices = choices.in_entries(plan.tally.travels) if plan.tally else choices
            votes = plan.ballot.word_reader(choices, is_first_node=node == plan.nodes[0])
            if masker is None:
                return plan.ballot.parts, votes
            assert session_secret  # a node with keys takes only sealed grants
            masked = MaskedParts(plan.ballot.parts, len(plan.nodes))
            own_mask = masker.mask_of_votes(session_secret, round_id, plan)
            return masked.parts, functools.partial(masked.masked, votes, own_mask)
        coding, arrays = Coding(self.job, plan), self._arrays[plan.arrangement]
        if coding.searches:
            return coding.parts, coding.vote_reader(arrays, self._weight, node, found)
        mask = masker.mask_of_words(round_id, plan) if masker else None
        return coding.parts, coding.word_reader(arrays, self._weight, mask, (round_id, node))

    def refining_words(self, asked: RefiningPass, round_id: int) -> WordReader:
        plan, masker = asked.coding.plan, self._masker
        self._check(plan)
        mask = masker.mask_of_words(round_id, plan) if masker else None
        vector = asked.coding.vector_of(self._arrays[plan.arrangement])
        return asked.word_reader(vector, self._weight, mask)

    def sums_in(self, result: Downloader) -> Sums:
        return sums_in(result, self.job, self._masker)


def sums_in(result: Downloader, job: Job, masker: Masker | None) -> Sums:
    """Returns the sums in a round's result, which need not have this node's vector."""
    blob, plan = result.blob, RoundPlan.from_blob(result.blob)
    coding = Coding(job, plan)
    mask = masker.mask_of_all_words(result.download.round_id, plan) if masker else None
    clipped = masker.clipped_in(plan) if masker else plan.clipped
    return Sums(coding, blob, mask, clipped)
