"""The two messages of the service, little-endian. docs/vectors.md tells how they are used.

A Notice is the attachment of each grant. It says all that a node needs, so one may be lost. A Hello
is a node's answer when it is polled. Both readers raise ValueError for anything unsound.
"""

import enum
import functools
import math
import struct
import zlib
from typing import NamedTuple

from .._native import MAX_LINK_NODES
from ..vectors._transfer import Block, pack_blocks, unpack_blocks
from ..vectors._values import MAX_LENGTH
from ._job import Job, Recipe

VERSION = 1
#: In a grant's place for the fingerprint of the settings. It tells the service from a stream.
FINGERPRINT = zlib.crc32(b"serve and send")
NAME_BYTES, MOST_DIMENSIONS, MOST_POLLED = 16, 4, 16
_HELLO = struct.Struct(f"<BBI{NAME_BYTES}sII{MOST_DIMENSIONS - 1}IIdIII")
HELLO_BYTES = _HELLO.size + 4
_NOTICE = struct.Struct(f"<B{Job.WIRE.size}sB{NAME_BYTES}sIQBB")
_VERDICT = struct.Struct("<IB")
_ROUND = struct.Struct(f"<I{Recipe.WIRE.size}sQQ?IIB")
_NAMED, _GAPS, _WHOLE, _HOLDS = 1, 2, 4, 8


class Verdict(enum.IntEnum):
    """What the server says to the vector that a node has offered."""

    NONE = 0
    WAITING = 1  # for the other nodes
    SENDING = 2
    RECEIVING = 3  # the result of a round that it was in
    LEFT_OUT = 4  # likewise, of one that closed without this vector
    RELEASED = 5  # all have the result
    # The rest are refusals.
    OTHER_SHAPE = 6
    OTHER_ROUND = 7
    ROUND_OVER = 8
    AMBIGUOUS = 9
    TOO_FEW = 10
    STALLED = 11
    CLOSED = 12


class Hello(NamedTuple):
    ticket: int = 0  # random for each call of all-reduce; 0 while there is none
    name: str = ""
    named: bool = False  # by the user, and not by counting the calls
    length: int = 0
    structure: int = 0
    shape: tuple[int, ...] = ()
    digest: int = 0  # of the values
    weight: float = 1.0
    clipped: int = 0
    has_gaps: bool = False
    whole: bool = False
    key: int = 0  # of the round whose result it is receiving
    received: int = 0  # bytes of that
    holds_result: bool = False

    def pack(self) -> bytes:
        flags = _NAMED * self.named | _GAPS * self.has_gaps | _WHOLE * self.whole
        leading = self.shape[:-1] if len(self.shape) <= MOST_DIMENSIONS else ()
        body = _HELLO.pack(
            *(VERSION, flags | _HOLDS * self.holds_result, self.ticket, self.name.encode()),
            *(self.length, self.structure, *(*leading, 0, 0, 0)[: MOST_DIMENSIONS - 1]),
            *(self.digest, self.weight, self.clipped, self.key, self.received),
        )
        return body + zlib.crc32(body).to_bytes(4, "little")

    @classmethod
    def unpack(cls, data: bytes) -> "Hello":
        if len(data) != HELLO_BYTES or zlib.crc32(data[:-4]).to_bytes(4, "little") != data[-4:]:
            raise ValueError("its checksum is wrong")
        version, flags, ticket, name, length, structure, *rest = _HELLO.unpack(data[:-4])
        *sides, digest, weight, clipped, key, received = rest
        leading = tuple(side for side in sides if side)
        rows = math.prod(leading)
        sound = 1 <= length <= MAX_LENGTH and length % rows == 0 and 0 < weight < math.inf
        if version != VERSION or (ticket and not sound):
            raise ValueError("one of its fields is out of range")
        return cls(
            ticket=ticket,
            name=_text(name),
            named=bool(flags & _NAMED),
            length=length,
            structure=structure,
            shape=(*leading, length // rows),
            digest=digest,
            weight=weight,
            clipped=clipped,
            has_gaps=bool(flags & _GAPS),
            whole=bool(flags & _WHOLE),
            key=key,
            received=received,
            holds_result=bool(flags & _HOLDS),
        )


class RoundFacts(NamedTuple):
    """Of the round that is being summed, or whose result is going out."""

    key: int  # random for each try at it
    recipe: Recipe
    nodes: tuple[int, ...]
    clipped: int
    whole: bool  # whether its result is a sum of integers
    checksum: int = 0  # of its packed sums, once they are whole


class Notice(NamedTuple):
    job: Job
    verdicts: tuple[tuple[int, Verdict], ...]  # for each node, with the ticket that it is for
    #: Of the vectors that most nodes have offered.
    name: str = ""
    length: int = 0
    #: The nodes that are to say hello in this frame, and how often each symbol is repeated.
    polled: tuple[int, ...] = ()
    repeats: int = 1
    round: RoundFacts | None = None
    progress: float = 0.0  # of its sums
    #: The frame carries these, or the grant carries the result's bytes from that offset.
    blocks: tuple[Block, ...] = ()
    offset: int = 0
    chunk: bytes = b""

    def pack(self) -> bytes:
        tail = 0 if self.round is None else 1 if self.blocks else 2
        head = VERSION, self.job.pack(), len(self.verdicts), self.name.encode(), self.length
        data = _NOTICE.pack(*head, _mask(self.polled), self.repeats, tail)
        data += b"".join(_VERDICT.pack(*each) for each in self.verdicts)
        if self.round:
            key, recipe, nodes, *rest = self.round
            data += _ROUND.pack(
                key, recipe.pack(), _mask(nodes), *rest, self.offset, int(self.progress * 255)
            )
        return data + pack_blocks(self.blocks) + self.chunk

    @classmethod
    def unpack(cls, data: bytes) -> "Notice":
        if data[:1] != bytes([VERSION]):
            raise ValueError("the server runs another version of serve; install the same on both")
        try:
            _, packed_job, count, name, length, polled, repeats, tail = _NOTICE.unpack_from(data)
            job, at = _job_from(packed_job), _NOTICE.size + count * _VERDICT.size
            verdicts = [
                _VERDICT.unpack_from(data, _NOTICE.size + k * _VERDICT.size) for k in range(count)
            ]
            notice = cls(
                job=job,
                verdicts=tuple((ticket, Verdict(code)) for ticket, code in verdicts),
                name=_text(name),
                length=length,
                polled=_nodes(polled),
                repeats=repeats,
            )
            if not (1 <= count <= MAX_LINK_NODES and repeats and len(notice.polled) <= MOST_POLLED):
                raise ValueError("one of its fields is out of range")
            if not tail:
                return notice
            key, packed, nodes, *more, offset, progress = _ROUND.unpack_from(data, at)
        except struct.error:
            raise ValueError("it is cut short") from None
        facts = RoundFacts(key, Recipe.unpack(job, packed), _nodes(nodes), *more)
        notice, rest = (
            notice._replace(round=facts, progress=progress / 255),
            data[at + _ROUND.size :],
        )
        if tail == 1:
            return notice._replace(blocks=tuple(unpack_blocks(rest, facts.recipe.parts)))
        return notice._replace(offset=offset, chunk=rest)


def notice_size(num_nodes: int) -> int:
    """Without blocks or a chunk."""
    return _NOTICE.size + num_nodes * _VERDICT.size + _ROUND.size


def round_name(given: int | str) -> str:
    name = str(given)
    if not (name.isprintable() and 1 <= len(name.encode()) <= NAME_BYTES):
        raise ValueError(f"a round's name is 1 to {NAME_BYTES} bytes of plain text, not {given!r}")
    return name


_job_from = functools.lru_cache(maxsize=4)(Job.unpack)


def _text(field: bytes) -> str:
    """It is shown to users, so it must hold nothing that a terminal would act on."""
    text = field.rstrip(b"\0").decode()
    if not text.isprintable():
        raise ValueError("its round's name is not plain text")
    return text


def _mask(nodes: tuple[int, ...]) -> int:
    return sum(1 << k for k in nodes)


def _nodes(mask: int) -> tuple[int, ...]:
    return tuple(k for k in range(mask.bit_length()) if mask >> k & 1)
