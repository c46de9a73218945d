"""The one message of the protocol. It says all about one frame, so losing it costs only that."""

import struct
import zlib
from typing import NamedTuple

import numpy as np

from .. import _native
from ..core._arrays import Array
from ._carriers import BINS, NUM_TAPS
from ._settings import PADDING, LinkSettings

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


def pack(grant: Grant, settings: LinkSettings) -> bytes:
    g = grant
    body = b"".join(
        [
            _HEADER.pack(
                _MAGIC,
                VERSION,
                settings._fingerprint,
                *g[:7],
                g.first_round - g.oldest_round,
                g.level,
                bytes(g.dropped),
                sum(1 << k for k in g.members),
                len(g.estimated),
            ),
            struct.pack(f"{len(g.advances)}b", *g.advances),
            bytes(g.estimated),
            g.estimates.view(np.float32).astype("<f2").tobytes(),
        ]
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


def unpack(message: bytes, settings: LinkSettings) -> Grant:
    """Raises ValueError for anything but a sound grant for a link with these settings."""
    check_envelope(message)
    (
        _,
        _,
        fingerprint,
        session,
        frame,
        start,
        period,
        symbols,
        first,
        count,
        behind,
        level,
        dropped,
        members,
        estimates,
    ) = _HEADER.unpack_from(message)
    if fingerprint != settings._fingerprint:
        raise ValueError("the server has other link settings; give both ends the same")
    nodes = settings.num_nodes
    if len(message) != size(nodes, estimates):
        raise ValueError("its length is wrong")
    advances = struct.unpack_from(f"{nodes}b", message, _HEADER.size)
    taps_at = _HEADER.size + nodes + estimates
    taps = np.frombuffer(message, "<f2", estimates * 2 * NUM_TAPS, taps_at).astype(np.float32)
    sound = (
        1 <= symbols <= _native.MAX_PAYLOAD_SYMBOLS
        and count <= settings._rounds_in(symbols)
        and behind <= first < 1 << 48
        and frame < 1 << 48
        and PADDING <= start < 1 << 62
        and period >= settings._frame_length(symbols) + 2 * PADDING
        and 1e-12 < level < 1e3
        and len(set(dropped)) == len(dropped)
        and max(dropped) < len(BINS)
        and members < 1 << nodes
        and np.isfinite(taps).all()
    )
    if not sound:
        raise ValueError("one of its fields is out of range")
    return Grant(
        session,
        frame,
        start,
        period,
        symbols,
        first,
        count,
        first - behind,
        level,
        tuple(dropped),
        tuple(k for k in range(nodes) if members >> k & 1),
        advances,
        tuple(message[taps_at - estimates : taps_at]),
        taps.view(np.complex64).reshape(estimates, NUM_TAPS),
    )
