"""What the server settles for one round, so that all hosts make the same quantizers for it."""

import enum
import json
import zlib
from collections.abc import Mapping
from typing import NamedTuple

from ...vectors._choices import NO_EXPONENT
from ...vectors._values import Arrangement
from ...vectors._votes import Ballot, Subject, Tally
from ..messages.hello import Offer
from ..messages.job import Job, Precision, Task
from .blob import Blob

#: Where nodes lack values, a word needs a bit more for each factor of 2 between their weights.
_WIDEST_WEIGHTS = 1e30
_SIZE_BYTES = 4
#: Up to so many values of equal entries travel all the same, which takes at most 0.4 s at 1 MS/s.
#: The server and a node that comes late then have them too, and one vote does for a short vector.
_FEW_EQUAL_VALUES = 1 << 16


class ServerUse(enum.Enum):
    """What the server's own user needs of the entries that are equal on all nodes."""

    NONE = enum.auto()
    #: Those of a round that has one entry or one node, since its result would hold nothing else.
    USUAL = enum.auto()
    ALL = enum.auto()


class RoundPlan(NamedTuple):
    function: str
    bits: int
    precision: Precision
    nodes: tuple[int, ...]
    weights: tuple[float, ...]  # sorted, so that they do not tell which node has which
    length: int
    arrangement: Arrangement
    clipped: int
    missing: int
    types: int  # the digest of the first node's
    has_integer_types: bool  # on every node
    integer_bits: int
    salts: tuple[int, ...]  # one for each of the nodes, if the round is private
    #: None if there is nothing to vote on: the range is given, and the types agree.
    ballot: Ballot | None
    # Of a live round: the server's count of its rounds, and each node's of its readings, from 0.
    number: int = 0
    readings: tuple[int, ...] = ()
    tally: Tally | None = None  # once the votes are counted

    @classmethod
    def of(
        cls, job: Job, offers: Mapping[int, Offer], server_use: ServerUse = ServerUse.NONE
    ) -> "RoundPlan":
        """Makes the plan for the first of the offers' functions. Raises ValueError if the nodes
        want different things, or if their weights cannot be used."""
        own, task = list(offers.values()), _common_task(offers)
        job.task_for(task.functions, task.bits)
        missing = sum(offer.missing for offer in own)
        _check_weights([offer.weight for offer in own if offer.weight], has_gaps=missing > 0)
        return cls(
            function=task.functions[0],
            bits=task.bits,
            precision=task.precision,
            nodes=tuple(offers),
            weights=tuple(sorted(offer.weight for offer in own)),
            length=own[0].length,
            arrangement=_arrangement_for({offer.digests.label_order for offer in own}),
            clipped=sum(offer.clipped for offer in own),
            missing=missing,
            types=own[0].digests.types,
            has_integer_types=all(offer.has_integer_types for offer in own),
            integer_bits=max(offer.integer_bits for offer in own),
            salts=tuple(offer.salt for offer in own) if job.is_private else (),
            ballot=_ballot_for(job, own, server_use),
        )

    @property
    def num_terms(self) -> int:
        """How many times a value counts in the result, if all nodes have it."""
        return sum(weight > 0 for weight in self.weights) if self.function == "sum" else 1

    def after_vote(self, tally: Tally) -> "RoundPlan":
        """Returns the plan with a tally. It has a new ballot if that has left the ranges open."""
        if not tally.ballot.leaves_ranges_open:
            return self._replace(tally=tally)
        num_equal = int(tally.sizes[tally.is_equal].sum())
        tally = tally.for_ranges(omits_equal_entries=num_equal > _FEW_EQUAL_VALUES)
        return self._replace(ballot=tally.ballot, tally=tally)

    def pack(self) -> bytes:
        """Returns the fields as a line of JSON, and then the tally."""
        text = json.dumps(self._replace(tally=None), separators=(",", ":")) + "\n"
        return text.encode() + (self.tally.pack() if self.tally else b"")

    def to_blob(self, room: int = 0) -> Blob:
        """Returns a size, the compressed plan, and room for so many more bytes."""
        packed = zlib.compress(self.pack(), 1)
        blob = Blob(_SIZE_BYTES + len(packed) + room)
        blob.write(0, len(packed).to_bytes(_SIZE_BYTES, "little") + packed)
        return blob

    @staticmethod
    def size_in(blob: Blob) -> int:
        """Returns the bytes that the plan takes at the start of a blob."""
        return _SIZE_BYTES + int.from_bytes(blob.read(0, _SIZE_BYTES), "little")

    @classmethod
    def from_blob(cls, blob: Blob) -> "RoundPlan":
        try:
            size = cls.size_in(blob) - _SIZE_BYTES
            text, _, tally = zlib.decompress(blob.read(_SIZE_BYTES, size)).partition(b"\n")
            plan = cls(*json.loads(text))
            ballot = Ballot(*plan.ballot) if plan.ballot else None
            return plan._replace(
                precision=Precision(plan.precision),
                nodes=tuple(plan.nodes),
                weights=tuple(plan.weights),
                salts=tuple(plan.salts),
                readings=tuple(plan.readings),
                arrangement=Arrangement(plan.arrangement),
                ballot=ballot,
                tally=Tally.unpack(ballot, tally) if ballot and tally else None,
            )
        except (zlib.error, TypeError) as cause:
            raise ValueError(f"the server's plan cannot be read: {cause}") from None


def _common_task(offers: Mapping[int, Offer]) -> Task:
    (first, task), *others = ((node, offer.task) for node, offer in offers.items())
    for node, other in others:
        if other != task:
            raise ValueError(
                f"node {first} asks for {task}, and node {node} for {other}; "
                "all nodes of a round must name the same"
            )
    return task


def _check_weights(weights: list[float], has_gaps: bool) -> None:
    if not weights:
        raise ValueError("every node's weight is 0; at least one must be above 0")
    if has_gaps and max(weights) > _WIDEST_WEIGHTS * min(weights):
        raise ValueError(
            f"the weights go from {min(weights):g} to {max(weights):g}; where values are missing, "
            f"those above 0 must be within a factor of {_WIDEST_WEIGHTS:g}"
        )


def _arrangement_for(label_orders: set[int]) -> Arrangement:
    if 0 in label_orders:
        return Arrangement.BY_POSITION
    return Arrangement.AS_LABELLED if len(label_orders) == 1 else Arrangement.SORTED


def _may_omit_entries(offers: list[Offer], server_use: ServerUse) -> bool:
    first = offers[0]
    if first.length <= _FEW_EQUAL_VALUES or server_use is ServerUse.ALL:
        return False
    return server_use is ServerUse.NONE or min(first.num_entries, len(offers)) > 1


def _ballot_for(job: Job, offers: list[Offer], server_use: ServerUse) -> Ballot | None:
    """Returns the first ballot. Where entries may stay off the air, it leaves the ranges to a
    second, since the votes on a frozen model's ranges would take longer than its trained values."""
    ballot = Ballot(len(offers), offers[0].num_entries)
    if job.range:
        return ballot if len({offer.digests.types for offer in offers}) > 1 else None
    nonzero = [offer for offer in offers if offer.lowest_exponent != NO_EXPONENT]
    lowest = min((offer.lowest_exponent for offer in nonzero), default=0)
    highest = max((offer.highest_exponent for offer in nonzero), default=0)
    ballot = ballot._replace(lowest_exponent=lowest, num_exponents=highest - lowest + 1)
    subjects = Subject.TYPES | Subject.LAYOUT
    # A live result also goes to nodes that have no reading, and so has nothing of their own.
    if offers[0].task.precision is Precision.DEFAULT and not job.is_live:
        subjects |= Subject.CONTENTS
        if _may_omit_entries(offers, server_use):
            return ballot._replace(subjects=subjects)
    num_groups = max(offer.num_groups for offer in offers)
    return ballot._replace(subjects=subjects | Subject.RANGES, num_groups=num_groups)
