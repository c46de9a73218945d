"""How notices and hellos speak of a download, which is a round's plan or its result."""

import enum
from collections.abc import Sequence
from typing import NamedTuple

from ...link.checks import CheckKeys
from ...link.cipher import Secret

#: Of the blob in one piece. The link's thread packs that in a few milliseconds.
PIECE_BYTES = 1 << 18
#: A round's id is never 0, which stands for none, and as a seed it still fits int64.
ROUND_ID_BITS = 62
#: In a receipt, from a node that does not yet know how many a piece has. No piece has more.
ALL_SHARDS = 0xFFFF


class Stage(enum.IntEnum):
    """What is on the air for a round. For the first two, the download is the round's plan.

    The words of a maximum, a minimum or a median go in several passes. The download for each later
    one has the digits that the pass before it has found. Those of a sum or a mean may too, to
    refine its small values. The download is then the result so far.
    """

    NONE = 0
    VOTES = 1
    WORDS = 2
    RESULT = 3


class Receipt(NamedTuple):
    """How much a node has of a download."""

    round_id: int = 0
    stage: Stage = Stage.NONE
    pass_number: int = 0
    pieces: int = 0  # that it has whole, from the first on
    lacking: int = ALL_SHARDS  # of one that it has begun, or else of the next
    ahead: int = 0  # how far that piece is beyond the next
    may_grow: bool = False  # as far as the node has heard


class PassSize(NamedTuple):
    """How many positions a pass asks about, after the sums so far. With none, those are final."""

    num_in_doubt: int = 0
    num_small: int = 0


class Download(NamedTuple):
    """Names the bytes that the server is sending to the nodes."""

    round_id: int = 0  # random for each try at a round
    stage: Stage = Stage.NONE
    pass_number: int = 0
    size: int = 0
    pieces: int = 0
    #: Whether it is a result to which further passes may add pieces.
    may_grow: bool = False

    @property
    def is_final_result(self) -> bool:
        return self.stage is Stage.RESULT and not self.may_grow

    @property
    def seed(self) -> int:
        """A number for each try, stage and pass, which keeps the pieces of two downloads apart."""
        return self.round_id + self.stage + len(Stage) * self.pass_number

    @property
    def empty_receipt(self) -> Receipt:
        return Receipt(self.round_id, self.stage, self.pass_number, may_grow=self.may_grow)

    def is_named_by(self, other: "Receipt | Download") -> bool:
        """Returns whether the other is for this download, at whatever size."""
        return (other.round_id, other.stage, other.pass_number) == (
            self.round_id,
            self.stage,
            self.pass_number,
        )

    def check_keys(self, session_secret: Secret | None) -> CheckKeys:
        """Returns those of the pass's words, so that words of another cannot add up with them."""
        return CheckKeys(session_secret, "round", self.round_id, self.stage.name, self.pass_number)


#: The start and the end of each, in bytes.
Stretches = tuple[tuple[int, int], ...]


class Shards(NamedTuple):
    """Consecutive shards of one piece of a download."""

    piece: int = 0
    piece_bytes: int = 0
    first: int = 0
    data: bytes = b""
    lost: Stretches = ()  # of the data, at a node


def with_data(
    shards: Sequence[Shards], sizes: Sequence[int], data: bytes, lost: Stretches = ()
) -> tuple[Shards, ...]:
    """Shares out data among the shards of several pieces, which have so many bytes of it each."""
    filled, at = [], 0
    for each, size in zip(shards, sizes, strict=True):
        own = tuple((a - at, b - at) for a, b in lost if a < at + size and at < b)
        filled.append(each._replace(data=data[at : at + size], lost=own))
        at += size
    return tuple(filled)
