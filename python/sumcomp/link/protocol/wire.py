"""A grant as bytes, little-endian. Its parts follow each other in this order:

the header         _Header, packed as _HEADER
with flag 8        OFDM symbols of downlink payload after this beacon, and the most after the
                   next: 2 u16
with flag 16       a bit for each node that is to send payload; otherwise all active nodes do
antenna weights    a complex f32 each
nodes' states      a u8 each: the state times 32, plus the epoch of the node's channel
soundings, slots   the node and its amplitude: u8, f32 each
feedback           each node's residual in both roll calls, or with flag 32 in the tail alone:
                   a complex f16 each
channel records    node, number of terms, delay, CFO, scale: 2 u8, 3 f32; a complex f16 a term
the attachment     for the layer above; with flag 64 it is sealed, as sealing.py says
CRC-32             u32
"""

import math
import struct
import zlib
from typing import NamedTuple

import numpy as np

from ..._native import MAX_ANTENNAS, MAX_LINK_NODES, MAX_PAYLOAD_SYMBOLS, PILOT_CARRIERS
from ...core._arrays import Array
from ..layout import (
    EARLIEST,
    FEWEST_DROPPED,
    LATEST,
    LEAD_IN,
    NUM_CARRIERS,
    most_dropped,
)
from ..phy import beacon, downlink
from ..phy.carriers import MOST_TERMS
from ..settings import MAX_IN_FLIGHT
from .grant import EPOCHS, Assignment, ChannelRecord, Feedback, Grant, Request, State, Timing

#: Recordings hold earlier versions too. Version 3 has the same fields, but its nodes add no pads to
#: their checksums, and version 2 also lacks the flags from 8 on.
VERSION = 4
MAX_BYTES = 65_535
MAX_SLOTS = 16
_MAGIC = b"SC"
_HEADER = struct.Struct("<2sBIIQIB qIIIB IQHHff Hff25sB BBBBBHfH")
_REQUEST, _RECORD = struct.Struct("<Bf"), struct.Struct("<BBfff")
CHECKSUM_BYTES = 4
_FREE, _SEEDED, _CLIPPING, _HAS_DOWNLINK, _HAS_SENDERS, _TAIL_ONLY, _SEALED = 1, 2, 4, 8, 16, 32, 64
#: A part that most grants lack follows the header if its flag is set.
_DOWNLINK = struct.Struct("<HH")  # OFDM symbols after this beacon, and the most after the next
_LONGEST_SPAN = 4 * MAX_IN_FLIGHT
_LARGEST_HALF = 6e4


class _Header(NamedTuple):
    magic: bytes
    version: int
    fingerprint: int
    session: int
    frame: int
    sample_rate: int
    flags: int
    start: int
    ahead: int
    period: int
    lead: int
    next_sections: int
    length: int
    first_round: int
    num_rounds: int
    rounds_behind: int
    spacing: float
    neighbours: float
    payload_symbols: int
    level: float
    needed_level: float
    kept_bits: bytes
    weights_number: int
    num_nodes: int
    num_antennas: int
    num_soundings: int
    num_slots: int
    num_records: int
    feedback_age: int  # in frames; 0 for none
    feedback_variance: float
    attachment_bytes: int


def fixed_size(num_nodes: int, num_antennas: int, num_requests: int) -> int:
    """Returns the bytes of a grant with feedback, and with no optional part, no records and no
    attachment."""
    arrays = 8 * num_antennas + 9 * num_nodes + _REQUEST.size * num_requests
    return _HEADER.size + arrays + CHECKSUM_BYTES


def _senders_size(num_nodes: int) -> int:
    """Returns the bytes that name the senders, with a bit for each node."""
    return -(-num_nodes // 8)


def optional_size(num_nodes: int) -> int:
    return _DOWNLINK.size + _senders_size(num_nodes)


def head_feedback_size(num_nodes: int) -> int:
    """Returns the bytes of the feedback on the head roll call, which is the part of the fixed size
    that a grant may leave out."""
    return 4 * num_nodes


def record_size(record: ChannelRecord) -> int:
    return _RECORD.size + 4 * len(record.terms)


def _halves(values: Array) -> bytes:
    parts = np.ascontiguousarray(values, np.complex64).view(np.float32)
    return np.minimum(np.maximum(parts, -_LARGEST_HALF), _LARGEST_HALF).astype("<f2").tobytes()


def _pack_record(record: ChannelRecord) -> bytes:
    scale = float(np.abs(record.terms).max()) or 1.0
    head = _RECORD.pack(record.node, len(record.terms), record.delay, record.offset, scale)
    return head + _halves(record.terms / scale)


def pack(grant: Grant) -> bytes:
    assignment, feedback = grant.assignment, grant.feedback
    timing, options = grant.timing, dict[int, bytes]()
    if grant.downlink_symbols or timing.next_downlink:
        options[_HAS_DOWNLINK] = _DOWNLINK.pack(grant.downlink_symbols, timing.next_downlink)
    if assignment.senders is not None:
        mask = sum(1 << k for k in assignment.senders)
        options[_HAS_SENDERS] = mask.to_bytes(_senders_size(grant.num_nodes), "little")
    flags = _FREE * grant.free | _SEEDED * grant.seeded | _CLIPPING * grant.clipping
    flags |= _SEALED * grant.sealed
    flags |= _TAIL_ONLY if feedback and len(feedback.gains) == 1 else 0
    header = _Header(
        magic=_MAGIC,
        version=VERSION,
        fingerprint=grant.fingerprint,
        session=grant.session,
        frame=grant.frame,
        sample_rate=grant.sample_rate,
        flags=flags | sum(options),
        start=timing.start,
        ahead=timing.ahead,
        period=timing.period,
        lead=timing.lead,
        next_sections=timing.next_sections,
        length=assignment.length,
        first_round=assignment.first_round,
        num_rounds=assignment.num_rounds,
        rounds_behind=assignment.first_round - assignment.oldest_round,
        spacing=assignment.spacing,
        neighbours=assignment.neighbours,
        payload_symbols=grant.payload_symbols,
        level=grant.level,
        needed_level=grant.needed_level,
        kept_bits=np.packbits(grant.kept_mask).tobytes(),
        weights_number=grant.weights_number,
        num_nodes=grant.num_nodes,
        num_antennas=len(grant.weights),
        num_soundings=len(grant.soundings),
        num_slots=len(grant.slots),
        num_records=len(grant.records),
        feedback_age=grant.frame - feedback.frame if feedback else 0,
        feedback_variance=feedback.variance if feedback else 0.0,
        attachment_bytes=len(assignment.attachment),
    )
    body = b"".join(
        [
            _HEADER.pack(*header),
            *options.values(),
            grant.weights.astype("<c8").tobytes(),
            bytes(s * EPOCHS + e for s, e in zip(grant.states, grant.epochs, strict=True)),
            *(_REQUEST.pack(*request) for request in grant.soundings + grant.slots),
            _halves(feedback.gains) if feedback else b"",
            *map(_pack_record, grant.records),
            assignment.attachment,
        ]
    )
    return with_checksum(body)


def with_checksum(body: bytes) -> bytes:
    return body + zlib.crc32(body).to_bytes(CHECKSUM_BYTES, "little")


def strip_checksum(message: bytes) -> bytes:
    """Returns the message without its checksum. Raises ValueError if that is wrong."""
    body = message[:-CHECKSUM_BYTES]
    if with_checksum(body) != message:
        raise ValueError("its checksum is wrong")
    return body


def check_envelope(message: bytes, version: int = VERSION) -> None:
    """Raises ValueError unless a message has the size, magic, version and checksum of a grant. That
    is what can be checked without reading the fields."""
    if not 3 + CHECKSUM_BYTES <= len(message) <= MAX_BYTES or message[:2] != _MAGIC:
        raise ValueError("it is not a grant")
    if message[2] != version:
        raise ValueError(
            f"the server speaks protocol version {message[2]}, and this end version {version}; "
            "install the same gr-sumcomp on both"
        )
    strip_checksum(message)


class _Cursor:
    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def take(self, count: int) -> bytes:
        self._at += count
        if self._at > len(self._data):
            raise ValueError("its length is wrong")
        return self._data[self._at - count : self._at]

    def halves(self, count: int) -> Array:
        parts = np.frombuffer(self.take(4 * count), "<f2").astype(np.float32)
        _require(bool(np.isfinite(parts).all()))
        return parts.view(np.complex64)

    def finish(self) -> None:
        if self._at != len(self._data):
            raise ValueError("its length is wrong")


def _require(*conditions: bool) -> None:
    if not all(conditions):
        raise ValueError("one of its fields is out of range")


def _check_header(h: _Header, num_kept: int) -> None:
    _require(
        h.flags < 2 * _SEALED,
        1 <= h.num_nodes <= MAX_LINK_NODES,
        1 <= h.num_antennas <= MAX_ANTENNAS,
        1 <= h.payload_symbols <= MAX_PAYLOAD_SYMBOLS,
        FEWEST_DROPPED <= NUM_CARRIERS - num_kept <= most_dropped(h.num_nodes),
        h.num_rounds <= h.length <= h.payload_symbols * (num_kept - PILOT_CARRIERS),
        h.rounds_behind <= h.first_round < 1 << 48,
        h.feedback_age <= h.frame < 1 << 48,
        LEAD_IN <= h.start < 1 << 62,
        max(h.ahead, h.period, h.lead) <= _LONGEST_SPAN,
        h.next_sections <= beacon.MAX_SECTIONS,
        h.next_sections > 0 or not h.flags & _FREE,
        h.num_soundings <= MAX_LINK_NODES and h.num_slots <= MAX_SLOTS,
        1e-12 < h.level < 1e3 and 0 <= h.needed_level < math.inf,
        1e-6 < h.spacing < 1e3 and 0 <= h.neighbours <= 6,
        0 <= h.feedback_variance < math.inf,
    )


def _unpack_record(cursor: _Cursor, num_nodes: int) -> ChannelRecord:
    node, count, delay, offset, scale = _RECORD.unpack(cursor.take(_RECORD.size))
    _require(node < num_nodes, 1 <= count <= MOST_TERMS, EARLIEST <= delay <= LATEST)
    _require(abs(offset) < 0.5, 0 < scale < 1e12)
    return ChannelRecord(node, delay, offset, cursor.halves(count) * np.float32(scale))


def unpack(message: bytes, version: int = VERSION) -> Grant:
    """Returns the grant in a message. Raises ValueError for anything but a sound grant."""
    check_envelope(message, version)
    cursor = _Cursor(message[:-CHECKSUM_BYTES])
    h = _Header._make(_HEADER.unpack(cursor.take(_HEADER.size)))
    kept_mask = np.unpackbits(np.frombuffer(h.kept_bits, np.uint8)).view(bool)
    _check_header(h, np.count_nonzero(kept_mask))
    downlink_symbols = next_downlink = 0
    if h.flags & _HAS_DOWNLINK:
        downlink_symbols, next_downlink = _DOWNLINK.unpack(cursor.take(_DOWNLINK.size))
        _require(max(downlink_symbols, next_downlink) <= downlink.MOST_SYMBOLS)
    senders = None
    if h.flags & _HAS_SENDERS:
        mask = int.from_bytes(cursor.take(_senders_size(h.num_nodes)), "little")
        senders = tuple(k for k in range(h.num_nodes) if mask >> k & 1)

    weights = np.frombuffer(cursor.take(8 * h.num_antennas), "<c8")
    _require(all(abs(weight) < 1.01 for weight in weights.tolist()))
    nodes = cursor.take(h.num_nodes)
    _require(max(nodes) // EPOCHS < len(State))
    packed_requests = cursor.take(_REQUEST.size * (h.num_soundings + h.num_slots))
    requests = [Request(*fields) for fields in _REQUEST.iter_unpack(packed_requests)]
    _require(*(node < h.num_nodes and 1e-12 < amplitude < 10 for node, amplitude in requests))
    feedback = None
    if h.feedback_age:
        rows = 1 if h.flags & _TAIL_ONLY else 2
        gains = cursor.halves(rows * h.num_nodes).reshape(rows, -1)
        feedback = Feedback(h.frame - h.feedback_age, h.feedback_variance, gains)
    records = tuple(_unpack_record(cursor, h.num_nodes) for _ in range(h.num_records))
    attachment = cursor.take(h.attachment_bytes)
    cursor.finish()

    oldest = h.first_round - h.rounds_behind
    return Grant(
        session=h.session,
        frame=h.frame,
        fingerprint=h.fingerprint,
        sample_rate=h.sample_rate,
        free=bool(h.flags & _FREE),
        seeded=bool(h.flags & _SEEDED),
        clipping=bool(h.flags & _CLIPPING),
        timing=Timing(h.start, h.ahead, h.period, h.lead, h.next_sections, next_downlink),
        assignment=Assignment(
            h.length,
            h.first_round,
            h.num_rounds,
            oldest,
            h.spacing,
            h.neighbours,
            attachment,
            senders=senders,
        ),
        payload_symbols=h.payload_symbols,
        level=h.level,
        needed_level=h.needed_level,
        kept_mask=kept_mask,
        weights=weights,
        weights_number=h.weights_number,
        states=tuple(byte // EPOCHS for byte in nodes),
        epochs=tuple(byte % EPOCHS for byte in nodes),
        soundings=tuple(requests[: h.num_soundings]),
        slots=tuple(requests[h.num_soundings :]),
        records=records,
        feedback=feedback,
        downlink_symbols=downlink_symbols,
        sealed=bool(h.flags & _SEALED),
    )
