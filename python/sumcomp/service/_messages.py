"""The two messages of the service, little-endian. docs/rounds.md gives the steps of a round.

A Notice is the attachment of each grant. A Hello is a node's answer when it is polled. Each tells
its sender's whole state anew, so one that is lost or repeated does no harm. Both start with the
version, and both readers raise ValueError for anything unsound.
"""

import enum
import functools
import math
import struct
import zlib
from itertools import islice
from typing import NamedTuple

from .._native import MAX_LINK_NODES
from ..common.arguments import NAME_BYTES
from ..common.entries import MAX_LENGTH
from ..link.checks import CheckKeys
from ..link.cipher import Secret
from ..vectors._values import Digests
from ..vectors._votes import NO_EXPONENT
from ._blob import PIECE_BYTES
from ._job import Job

VERSION = 5
#: In a grant's place for the fingerprint of the settings. It tells the service from a stream, and
#: is the same in every version, so that a node can read which version a server has.
FINGERPRINT = zlib.crc32(b"serve and send")
#: A round's id is never 0, which stands for none, and with a stage added it fits int64.
ROUND_ID_BITS = 62
MOST_DIMENSIONS, MOST_POLLED, LONGEST_DETAIL = 4, 16, 255

_HELLO = struct.Struct(f"<BIIB{NAME_BYTES}s?I?QBIHBB")
_OFFER = struct.Struct(f"<III{MOST_DIMENSIONS - 1}I5QdQIhhB??Q")
_PROBE = struct.Struct("<II")
BRIEF_HELLO_BYTES = _HELLO.size
FULL_HELLO_BYTES = BRIEF_HELLO_BYTES + _OFFER.size
ANSWER_BYTES = _OFFER.size - _PROBE.size
_NO_BODY, _OFFER_BODY, _ANSWER_BODY = range(3)

#: In a notice with blocks, only those follow the head, so that its beacon is short.
_NOTICE_HEAD = struct.Struct("<BBBQB")
_NOTICE_REST = struct.Struct(f"<{Job.WIRE.size}sBQB?QIIIIBI?II")
BRIEF_NOTICE_BYTES = _NOTICE_HEAD.size
_STEPS_IN_A_DB = 4  # of a hello's SNR
#: In a receipt, from a node that does not yet know how many a piece has. No piece has more.
ALL_SHARDS = 0xFFFF
_VERDICT = struct.Struct("<IB")
_LARGEST_EXPONENT, _WIDEST_INTEGER = 1100, 64  # of float64, with room to spare; of uint64


class Verdict(enum.IntEnum):
    """What the server says to a node's call."""

    NONE = 0  # it has not heard the call's offer
    WAITING = 1  # for the other nodes
    SENDING = 2
    RECEIVING = 3  # the result of a round that has this call's vector
    LEFT_OUT = 4  # likewise, of a round that closed without it
    RELEASED = 5  # no other node needs anything more of this call
    # The rest are refusals. With the first three, the notice's detail is the current round's name.
    BEHIND = 6  # its round is over, or the nodes that it needs have moved on
    OTHER_ROUND = 7  # the other nodes are in a round of an unrelated name
    AMBIGUOUS = 8  # its number fits both the last round and the next
    # With these, the detail is the cause.
    MISMATCH = 9  # its structure, shapes or labels are not the others'
    UNFIT = 10  # the round cannot be summed, as when all weights are 0
    TOO_FEW = 11
    STALLED = 12
    CLOSED = 13

    @property
    def is_refusal(self) -> bool:
        return self >= Verdict.BEHIND


class Stage(enum.IntEnum):
    """What is on the air for a round. For the first two, the download is the round's plan."""

    NONE = 0
    VOTES = 1
    WORDS = 2
    RESULT = 3


class CallState(enum.IntEnum):
    IDLE = 0  # there is no call, or the latest has ended well
    OPEN = 1
    FAILED = 2


class Offer(NamedTuple):
    """What the server must know of a node's vector."""

    length: int
    num_entries: int
    num_groups: int  # of values with one exponent; 0 if the range is given
    shape: tuple[int, ...]
    digests: Digests
    weight: float
    clipped: int  # under a mask, in a private round
    missing: int
    lowest_exponent: int  # of its groups. Both are NO_EXPONENT if those hold only zeros
    highest_exponent: int
    integer_bits: int  # of the largest magnitude in its whole entries
    has_integer_types: bool
    is_transposed: bool  # whether sorting its labels changes the order of its axes
    salt: int = 0  # for the masks of a private round

    def pack(self) -> bytes:
        leading = self.shape[:-1] if len(self.shape) <= MOST_DIMENSIONS else ()
        sides = (*leading, 0, 0, 0)[: MOST_DIMENSIONS - 1]
        length, num_entries, num_groups, _, digests, *numbers = self
        return _OFFER.pack(length, num_entries, num_groups, *sides, *digests, *numbers)

    @classmethod
    def unpack(cls, data: bytes) -> "Offer":
        fields = iter(_OFFER.unpack(data))
        length, entries, groups = islice(fields, 3)
        leading = tuple(side for side in islice(fields, MOST_DIMENSIONS - 1) if side)
        digests = Digests(*islice(fields, len(Digests._fields)))
        shape = (*leading, length // math.prod(leading))
        offer = cls(length, entries, groups, shape, digests, *fields)
        _require(
            1 <= length == math.prod(shape) <= MAX_LENGTH,
            1 <= entries <= MAX_LENGTH and groups <= length,
            0 <= offer.weight < math.inf,
            offer.lowest_exponent == offer.highest_exponent == NO_EXPONENT
            or -_LARGEST_EXPONENT
            <= offer.lowest_exponent
            <= offer.highest_exponent
            <= _LARGEST_EXPONENT,
            offer.integer_bits <= _WIDEST_INTEGER,
        )
        return offer


class Probe(NamedTuple):
    """A question about the description of a node's values. _comparison.py asks and answers it."""

    start: int
    stride: int


class Receipt(NamedTuple):
    """How much a node has of a download."""

    round_id: int = 0
    stage: Stage = Stage.NONE
    pieces: int = 0  # that it has whole, from the first on
    lacking: int = ALL_SHARDS  # of the next


class Hello(NamedTuple):
    """A brief one has neither an offer nor an answer, and a full one has at most one of them."""

    process: int  # random for each Program
    call: int = 0  # the number of its latest call, from 1; a retry has a new one
    state: CallState = CallState.IDLE
    name: str = ""  # of the call's round
    is_named: bool = False  # by the user, and not by counting the calls
    previous_name: int = 0  # the name_checksum() of the round that it was in before
    has_result: bool = False
    receipt: Receipt = Receipt()
    offer: Offer | None = None
    answer: tuple[Probe, bytes] | None = None
    downlink_snr_db: float = 0.0  # with free clocks

    @property
    def call_id(self) -> int:
        """A verdict carries it, so that it cannot be taken for that of another call."""
        return (self.process + self.call) % (1 << 32)

    def pack(self, is_full: bool) -> bytes:
        kind, body = _NO_BODY, b""
        if is_full and self.offer:
            kind, body = _OFFER_BODY, self.offer.pack()
        elif is_full and self.answer:
            kind, body = _ANSWER_BODY, _PROBE.pack(*self.answer[0]) + self.answer[1]
        data = _HELLO.pack(
            *(VERSION, self.process, self.call, self.state, self.name.encode()),
            *(self.is_named, self.previous_name, self.has_result, *self.receipt, kind),
            min(round(self.downlink_snr_db * _STEPS_IN_A_DB), 255),
        )
        return data + body.ljust(_OFFER.size * is_full, b"\0")

    @classmethod
    def unpack(cls, data: bytes) -> "Hello":
        _require(len(data) in (BRIEF_HELLO_BYTES, FULL_HELLO_BYTES))
        version, process, call, state, name, *rest = _HELLO.unpack_from(data)
        *about_the_call, round_id, stage, pieces, lacking, kind, snr = rest
        body = data[_HELLO.size :]
        _require(version == VERSION, kind <= _ANSWER_BODY, bool(body) or kind == _NO_BODY)
        receipt = Receipt(round_id, Stage(stage), pieces, lacking)
        hello = cls(process, call, CallState(state), text_of(name), *about_the_call)
        hello = hello._replace(receipt=receipt, downlink_snr_db=snr / _STEPS_IN_A_DB)
        if kind == _ANSWER_BODY:
            return hello._replace(answer=(Probe(*_PROBE.unpack_from(body)), body[_PROBE.size :]))
        return hello._replace(offer=Offer.unpack(body)) if kind == _OFFER_BODY else hello


class Download(NamedTuple):
    """Names the bytes that the server is sending to the nodes."""

    round_id: int = 0  # random for each try at a round
    stage: Stage = Stage.NONE
    size: int = 0
    pieces: int = 0

    @property
    def seed(self) -> int:
        """A number for each try and stage, which keeps the pieces of two downloads apart."""
        return self.round_id + self.stage

    def check_keys(self, session_secret: Secret | None) -> CheckKeys:
        """Returns those of the stage's words, so that words of another cannot add up with them."""
        return CheckKeys(session_secret, "round", self.round_id, self.stage.name)


#: The start and the end of each, in bytes.
Stretches = tuple[tuple[int, int], ...]


class Shards(NamedTuple):
    """Consecutive shards of one piece of a download."""

    piece: int = 0
    piece_bytes: int = 0
    first: int = 0
    data: bytes = b""
    lost: Stretches = ()  # of the data, at a node


class Notice(NamedTuple):
    """One with blocks has only the progress, and the round and stage of the download."""

    job: Job | None = None
    #: For each node, with the id of the call that it is for.
    verdicts: tuple[tuple[int, Verdict], ...] = ()
    detail: str = ""  # of the refusals among them
    #: The nodes that are to say hello in this frame, and how.
    polled: tuple[int, ...] = ()
    repeats: int = 1
    wants_full_hellos: bool = False
    probe: Probe | None = None
    #: Or else the frame carries these blocks, packed.
    blocks: bytes = b""
    progress: float = 0.0  # of the round's sums
    download: Download = Download()
    #: Their data is in the notice, or else so many bytes of it follow the beacon, in this MCS.
    shards: Shards = Shards()
    downlink_mcs: int = 0
    downlink_bytes: int = 0

    def pack(self) -> bytes:
        download, shards, progress = self.download, self.shards, int(self.progress * 255)
        head = _NOTICE_HEAD.pack(
            VERSION, len(self.verdicts), progress, download.round_id, download.stage
        )
        if self.blocks:
            return head + self.blocks
        assert self.job
        detail, mask = self.detail.encode(), sum(1 << k for k in self.polled)
        rest = _NOTICE_REST.pack(
            *(self.job.pack(), len(detail), mask, self.repeats, self.wants_full_hellos),
            *(download.size, download.pieces, shards.piece, shards.piece_bytes, shards.first),
            *(self.downlink_mcs, self.downlink_bytes),
            *(self.probe is not None, *(self.probe or (0, 0))),
        )
        verdicts = b"".join(_VERDICT.pack(*each) for each in self.verdicts)
        return head + rest + verdicts + detail + shards.data

    @classmethod
    def unpack(cls, data: bytes) -> "Notice":
        if data and data[0] != VERSION:
            raise ValueError(
                f"the server runs version {data[0]} of serve's protocol, and this node version "
                f"{VERSION}; install the same gr-sumcomp on both"
            )
        _require(len(data) > _NOTICE_HEAD.size)
        _, num_nodes, progress, round_id, stage = _NOTICE_HEAD.unpack_from(data)
        _require(num_nodes <= MAX_LINK_NODES, round_id < 1 << 63)
        download = Download(round_id, Stage(stage))
        notice = cls(progress=progress / 255, download=download)
        if num_nodes == 0:
            return notice._replace(blocks=data[_NOTICE_HEAD.size :])
        return _with_rest(notice, data, num_nodes)


def _with_rest(head: Notice, data: bytes, num_nodes: int) -> Notice:
    """Returns the notice with the fields that follow its head."""
    detail_at = notice_size(num_nodes)
    _require(len(data) >= detail_at)
    job, detail_bytes, mask, repeats, full, *rest = _NOTICE_REST.unpack_from(
        data, _NOTICE_HEAD.size
    )
    size, pieces, piece, piece_bytes, first, mcs, downlink_bytes, is_probing, *probe = rest
    shards_at = detail_at + detail_bytes
    polled = tuple(k for k in range(mask.bit_length()) if mask >> k & 1)
    _require(
        shards_at <= len(data) and repeats > 0 and len(polled) <= MOST_POLLED,
        pieces <= size < 1 << 48 and bool(pieces) == bool(size),
        piece_bytes < 2 * PIECE_BYTES and first < 1 << 31,
    )
    verdicts = _VERDICT.iter_unpack(data[notice_size(0) : detail_at])
    return head._replace(
        job=_job_from(job),
        verdicts=tuple((call_id, Verdict(code)) for call_id, code in verdicts),
        detail=text_of(data[detail_at:shards_at]),
        polled=polled,
        repeats=repeats,
        wants_full_hellos=full,
        probe=Probe(*probe) if is_probing else None,
        download=head.download._replace(size=size, pieces=pieces),
        shards=Shards(piece, piece_bytes, first, data[shards_at:]),
        downlink_mcs=mcs,
        downlink_bytes=downlink_bytes,
    )


def notice_size(num_nodes: int) -> int:
    """Returns the bytes of a notice that has verdicts, and no detail or shards."""
    return _NOTICE_HEAD.size + _NOTICE_REST.size + num_nodes * _VERDICT.size


def name_checksum(name: str) -> int:
    return zlib.crc32(name.encode())


def text_of(field: bytes) -> str:
    """It is shown to users, so it must hold nothing that a terminal would act on."""
    text = field.rstrip(b"\0").decode()
    if not text.isprintable():
        raise ValueError("its text is not plain")
    return text


def shortened(text: str, most_bytes: int) -> str:
    """Returns plain text that fits a field. What is too long loses its middle."""
    data = (text if text.isprintable() else ascii(text)[1:-1]).encode()
    half = (most_bytes - 3) // 2
    data = data if len(data) <= most_bytes else data[:half] + b"..." + data[-half:]
    return data.decode(errors="ignore")


def listed(nodes: list[int]) -> str:
    shown = ", ".join(map(str, nodes[:12])) + (", ..." if len(nodes) > 12 else "")
    return f"node{'s' * (len(nodes) != 1)} {shown}"


_job_from = functools.lru_cache(maxsize=4)(Job.unpack)


def _require(*conditions: bool) -> None:
    if not all(conditions):
        raise ValueError("one of its fields is out of range")
