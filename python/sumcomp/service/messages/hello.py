"""The hello, which is a node's answer when it is polled, and the offer of a vector within it."""

import enum
import math
import struct
import zlib
from itertools import islice
from typing import NamedTuple

from ...common.arguments import NAME_BYTES
from ...common.entries import MAX_LENGTH
from ...common.parts import name_of_part, split_name
from ...vectors._choices import NO_EXPONENT
from ...vectors._values import Digests
from .download import PassSize, Receipt, Stage
from .fields import VERSION, require, text_of
from .job import Task

MOST_DIMENSIONS = 4

_HELLO = struct.Struct(f"<BIIB{NAME_BYTES}sB?I?IQBBIHBBIIBB")
_OFFER = struct.Struct(f"<III{MOST_DIMENSIONS - 1}I5QHBBBdQIhhB??QQ")
_PROBE = struct.Struct("<II")
BRIEF_HELLO_BYTES = _HELLO.size
FULL_HELLO_BYTES = BRIEF_HELLO_BYTES + _OFFER.size
ANSWER_BYTES = _OFFER.size - _PROBE.size
_NO_BODY, _OFFER_BODY, _ANSWER_BODY = range(3)
_MAY_GROW, _HAS_NEXT_PASS = 1, 2  # the flags of a hello's download
_STEPS_IN_A_DB = 4  # of a hello's SNR
_LARGEST_EXPONENT, _WIDEST_INTEGER = 1100, 64  # of float64, with room to spare; of uint64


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
    task: Task
    weight: float
    clipped: int  # under a mask, in a private round
    missing: int
    lowest_exponent: int  # of its groups. Both are NO_EXPONENT if those hold only zeros
    highest_exponent: int
    integer_bits: int  # of the largest magnitude in its whole entries
    has_integer_types: bool
    is_transposed: bool  # whether sorting its labels changes the order of its axes
    salt: int = 0  # for the masks of a private round
    reading: int = 0  # in live rounds: the node's count of its readings, from 0

    def pack(self) -> bytes:
        leading = self.shape[:-1] if len(self.shape) <= MOST_DIMENSIONS else ()
        sides = (*leading, 0, 0, 0)[: MOST_DIMENSIONS - 1]
        length, num_entries, num_groups, _, digests, task, *numbers = self
        sizes = length, num_entries, num_groups, *sides
        return _OFFER.pack(*sizes, *digests, *task.pack(), *numbers)

    @classmethod
    def unpack(cls, data: bytes) -> "Offer":
        fields = iter(_OFFER.unpack(data))
        length, entries, groups = islice(fields, 3)
        leading = tuple(side for side in islice(fields, MOST_DIMENSIONS - 1) if side)
        digests = Digests(*islice(fields, len(Digests._fields)))
        shape = (*leading, length // math.prod(leading))
        task = Task.unpack(*islice(fields, len(Task._fields)))
        offer = cls(length, entries, groups, shape, digests, task, *fields)
        require(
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
    """A question about the description of a node's values. probes.py asks and answers it."""

    start: int
    stride: int


class Hello(NamedTuple):
    """A node's whole state, as it tells the server. A brief one has neither an offer nor an answer,
    and a full one has at most one of them. In live rounds, each offer counts as a call."""

    process: int  # random for each Program
    call: int = 0  # the number of its latest call, from 1; a retry has a new one
    state: CallState = CallState.IDLE
    name: str = ""  # of the call's round
    is_named: bool = False  # by the user, and not by counting the calls
    previous_name: int = 0  # the name_checksum() of the round that it was in before
    has_result: bool = False
    refused_call: int = 0  # in live rounds: the latest of whose refusal it has heard
    receipt: Receipt = Receipt()
    #: What it makes of a result that may grow, once it has read all that has come.
    next_pass: PassSize | None = None
    offer: Offer | None = None
    answer: tuple[Probe, bytes] | None = None
    downlink_snr_db: float = 0.0  # with free clocks

    @property
    def call_id(self) -> int:
        """The number by which a verdict names this call, so that it is not taken for another's."""
        return (self.process + self.call) % (1 << 32)

    def pack(self, is_full: bool) -> bytes:
        kind, body = _NO_BODY, b""
        if is_full and self.offer:
            kind, body = _OFFER_BODY, self.offer.pack()
        elif is_full and self.answer:
            kind, body = _ANSWER_BODY, _PROBE.pack(*self.answer[0]) + self.answer[1]
        (step_name, part), (*receipt, may_grow) = split_name(self.name), self.receipt
        flags = _MAY_GROW * may_grow | _HAS_NEXT_PASS * (self.next_pass is not None)
        data = _HELLO.pack(
            *(VERSION, self.process, self.call, self.state, step_name.encode(), part),
            *(self.is_named, self.previous_name, self.has_result, self.refused_call),
            *(*receipt, flags, *(self.next_pass or PassSize()), kind),
            min(round(self.downlink_snr_db * _STEPS_IN_A_DB), 255),
        )
        return data + body.ljust(_OFFER.size * is_full, b"\0")

    @classmethod
    def unpack(cls, data: bytes) -> "Hello":
        require(len(data) in (BRIEF_HELLO_BYTES, FULL_HELLO_BYTES))
        version, process, call, state, step_name, part, *rest = _HELLO.unpack_from(data)
        *rest, flags, num_in_doubt, num_small, kind, snr = rest
        *about_the_call, round_id, stage, pass_number, pieces, lacking, ahead = rest
        body = data[_HELLO.size :]
        require(version == VERSION, kind <= _ANSWER_BODY, bool(body) or kind == _NO_BODY)
        receipt = Receipt(
            round_id, Stage(stage), pass_number, pieces, lacking, ahead, bool(flags & _MAY_GROW)
        )
        next_pass = PassSize(num_in_doubt, num_small) if flags & _HAS_NEXT_PASS else None
        name = name_of_part(text_of(step_name), part)
        hello = cls(process, call, CallState(state), name, *about_the_call)
        hello = hello._replace(
            receipt=receipt, next_pass=next_pass, downlink_snr_db=snr / _STEPS_IN_A_DB
        )
        if kind == _ANSWER_BODY:
            return hello._replace(answer=(Probe(*_PROBE.unpack_from(body)), body[_PROBE.size :]))
        return hello._replace(offer=Offer.unpack(body)) if kind == _OFFER_BODY else hello


def name_checksum(name: str) -> int:
    return zlib.crc32(name.encode())
