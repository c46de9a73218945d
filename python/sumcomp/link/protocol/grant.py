"""The one message of the protocol. It says all about one frame, so losing it costs only that."""

import struct
import zlib
from typing import NamedTuple

import numpy as np

from ... import _native
from ...core._arrays import Array
from ..phy.carriers import BINS, NUM_TAPS
from ..settings import PADDING, LinkSettings

VERSION = 1
MAX_BYTES = 8192
_MAGIC = b"SC"
_HEADER = struct.Struct("<2sBIIQqIHQHHf8sQB")
_ESTIMATE_BYTES = 4 * NUM_TAPS


class Grant(NamedTuple):
    session: int
    frame: int
    start: int  # on the server's clock, in samples
    period: int  # from this frame's beacon, or its start, to the next one's
    payload_symbols: int
    first_round: int
    num_rounds: int
    oldest_round: int  # no earlier one will be asked for again
    level: float
    dropped: tuple[int, ...]
    members: tuple[int, ...]
    advances: tuple[int, ...]  # by how many samples each node sends early
    estimated: tuple[int, ...]  # the nodes whose channels follow
    estimates: Array  # taps, in units of the level

    @property
    def plan(self) -> _native.frame_plan:
        # The scrambling depends on the rounds, so symbols of other rounds cannot add up to a sum.
        key = _native.mix(self.session << 31 ^ self.frame, self.first_round)
        return _native.frame_plan(key, self.payload_symbols, self.dropped)


class _Header(NamedTuple):
    magic: bytes
    version: int
    fingerprint: int
    session: int
    frame: int
    start: int
    period: int
    payload_symbols: int
    first_round: int
    num_rounds: int
    rounds_behind: int
    level: float
    dropped: bytes
    member_mask: int
    num_estimates: int


# A header has these as the grant has them.
_PLAIN_FIELDS = [name for name in _Header._fields if name in Grant._fields and name != "dropped"]


def pack(grant: Grant, settings: LinkSettings) -> bytes:
    header = _Header(
        magic=_MAGIC,
        version=VERSION,
        fingerprint=settings._fingerprint,
        rounds_behind=grant.first_round - grant.oldest_round,
        dropped=bytes(grant.dropped),
        member_mask=sum(1 << k for k in grant.members),
        num_estimates=len(grant.estimated),
        **{name: getattr(grant, name) for name in _PLAIN_FIELDS},
    )
    body = (
        _HEADER.pack(*header)
        + struct.pack(f"{len(grant.advances)}b", *grant.advances)
        + bytes(grant.estimated)
        + grant.estimates.view(np.float32).astype("<f2").tobytes()
    )
    return body + zlib.crc32(body).to_bytes(4, "little")


def size(num_nodes: int, num_estimates: int) -> int:
    return _HEADER.size + num_nodes + num_estimates * (1 + _ESTIMATE_BYTES) + 4


def check_envelope(message: bytes) -> None:
    """What can be checked without the link's settings."""
    if not _HEADER.size + 4 <= len(message) <= MAX_BYTES or message[:2] != _MAGIC:
        raise ValueError("it is not a grant")
    if message[2] != VERSION:
        raise ValueError(
            f"it has protocol version {message[2]}, and this is {VERSION}; update one end"
        )
    if zlib.crc32(message[:-4]).to_bytes(4, "little") != message[-4:]:
        raise ValueError("its checksum is wrong")


def _in_range(h: _Header, settings: LinkSettings) -> bool:
    return (
        1 <= h.payload_symbols <= _native.MAX_PAYLOAD_SYMBOLS
        and h.num_rounds <= settings._rounds_in(h.payload_symbols)
        and h.rounds_behind <= h.first_round < 1 << 48
        and h.frame < 1 << 48
        and PADDING <= h.start < 1 << 62
        and h.period >= settings._frame_length(h.payload_symbols) + 2 * PADDING
        and 1e-12 < h.level < 1e3
        and len(set(h.dropped)) == len(h.dropped)
        and max(h.dropped) < len(BINS)
        and h.member_mask < 1 << settings.num_nodes
    )


def unpack(message: bytes, settings: LinkSettings) -> Grant:
    """Raises ValueError for anything but a sound grant for a link with these settings."""
    check_envelope(message)
    header = _Header._make(_HEADER.unpack_from(message))
    nodes, estimates = settings.num_nodes, header.num_estimates
    if header.fingerprint != settings._fingerprint:
        raise ValueError("the server has other link settings; give both ends the same")
    if len(message) != size(nodes, estimates):
        raise ValueError("its length is wrong")
    taps_at = _HEADER.size + nodes + estimates
    taps = np.frombuffer(message, "<f2", estimates * 2 * NUM_TAPS, taps_at).astype(np.float32)
    if not (_in_range(header, settings) and np.isfinite(taps).all()):
        raise ValueError("one of its fields is out of range")
    return Grant(
        oldest_round=header.first_round - header.rounds_behind,
        dropped=tuple(header.dropped),
        members=tuple(k for k in range(nodes) if header.member_mask >> k & 1),
        advances=struct.unpack_from(f"{nodes}b", message, _HEADER.size),
        estimated=tuple(message[taps_at - estimates : taps_at]),
        estimates=taps.view(np.complex64).reshape(estimates, NUM_TAPS),
        **{name: getattr(header, name) for name in _PLAIN_FIELDS},
    )
