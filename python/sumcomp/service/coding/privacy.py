"""The secrets of a private round: which masks a node uses, and what it keeps out of its offer.

All masks are derived from the round's nonce, which is a hash of its id and its plan. The plan lists
a salt of each node, and a node masks a vector only under a plan that has the salt which it drew for
that vector. So no nonce masks two vectors of a node, even if the server uses an id again.

The masks of the words come from the nodes' own secret. The server must count the votes, so there
the first and the last key stream come from the session's secret, and only the others from the
nodes'. The server can then unmask the sum of all votes, and no part of it.
"""

import hashlib
import secrets
from collections.abc import Callable
from typing import NamedTuple

from ...link.cipher import Secret
from ...vectors._masks import Mask
from ..messages.download import Stage
from ..messages.hello import Offer
from ..messages.job import Job
from .plan import RoundPlan

_COUNT_MODULUS = 1 << 64  # of an offer's count of clipped values


def _stream(secret: Secret, stage: Stage, round_id: int, plan: RoundPlan, position: int) -> Secret:
    return secret.derive("mask", stage, round_id, hashlib.sha256(plan.pack()).digest(), position)


def _mask_of_all(secret: Secret, stage: Stage, round_id: int, plan: RoundPlan) -> Mask:
    return Mask(*(_stream(secret, stage, round_id, plan, end) for end in (0, len(plan.nodes))))


def mask_of_all_votes(session_secret: Secret, round_id: int, plan: RoundPlan) -> Mask:
    return _mask_of_all(session_secret, Stage.VOTES, round_id, plan)


class Privacy(NamedTuple):
    """What a node with keys brings to its calls."""

    node: int
    nodes_secret: Secret
    is_required: bool
    random_bits: Callable[[int], int] = secrets.randbits


class Masker:
    """The masks for one vector of one node."""

    def __init__(self, privacy: Privacy, round_name: str) -> None:
        self._node, self._nodes_secret, self._name = privacy.node, privacy.nodes_secret, round_name
        self._salt = privacy.random_bits(64)

    def disguised(self, offer: Offer) -> Offer:
        """Returns the offer with its digest and its count of clipped values hidden. A server could
        try out short vectors against their plain digest, and could find values from the count of
        clipped ones by moving the range. It needs neither. It only compares the digests of one node
        for one round's name, and adds up the counts."""
        digest = self._nodes_secret.derive("digest", self._node, self._name, offer.digests.values)
        return offer._replace(
            digests=offer.digests._replace(values=digest.number()),
            clipped=(offer.clipped + self._mask_of_count(self._salt)) % _COUNT_MODULUS,
            salt=self._salt,
        )

    def hidden_digest(self, entry: int, digest: int) -> int:
        """Returns what stands for an entry's digest. All nodes of a round make the same of it, and
        the server can neither try out values against it nor compare it with another entry's."""
        return self._nodes_secret.derive("entry", self._name, entry, digest).number() | 1

    def _mask_of_count(self, salt: int) -> int:
        return self._nodes_secret.derive("clipped", salt).number()

    def clipped_in(self, plan: RoundPlan) -> int:
        """Raises ValueError if the masks on the count do not cancel, since those on the words would
        not either, and nothing else would show it."""
        clipped = (plan.clipped - sum(map(self._mask_of_count, plan.salts))) % _COUNT_MODULUS
        if clipped > plan.length * len(plan.nodes):
            raise ValueError("the masks do not cancel; give all nodes the same node.key_secret")
        return clipped

    def _own_positions(self, plan: RoundPlan) -> tuple[int, int]:
        """Returns those of the two key streams in its mask."""
        members = list(zip(plan.nodes, plan.salts, strict=True))
        if (self._node, self._salt) not in members:
            raise ValueError("the server's plan is for another vector")
        position = members.index((self._node, self._salt))
        return position, position + 1

    def mask_of_votes(self, session_secret: Secret, round_id: int, plan: RoundPlan) -> Mask:
        def stream(position: int) -> Secret:
            secret = session_secret if position in (0, len(plan.nodes)) else self._nodes_secret
            return _stream(secret, Stage.VOTES, round_id, plan, position)

        return Mask(*map(stream, self._own_positions(plan)))

    def mask_of_words(self, round_id: int, plan: RoundPlan) -> Mask:
        positions = self._own_positions(plan)
        return Mask(
            *(_stream(self._nodes_secret, Stage.WORDS, round_id, plan, at) for at in positions)
        )

    def mask_of_all_words(self, round_id: int, plan: RoundPlan) -> Mask:
        """Returns the mask that is left on the sums. A node that was not in the round can take it
        off too."""
        return _mask_of_all(self._nodes_secret, Stage.WORDS, round_id, plan)


def masker_for(job: Job, privacy: Privacy | None, round_name: str) -> Masker | None:
    """Returns the masker that the job needs, if any. Raises ValueError if the node and the server
    do not agree on privacy."""
    if job.is_private and privacy:
        return Masker(privacy, round_name)
    if job.is_private:
        raise ValueError("the server's rounds are private, so this node needs keys")
    if privacy and privacy.is_required:
        raise ValueError(
            "this node asks for privacy, and the server's rounds are not private, so nothing "
            "was sent; start the server with --private, or with private=True"
        )
    return None
