"""The notice, which the server attaches to each grant, with its verdict on each node's call."""

import enum
import functools
import struct
from typing import NamedTuple

from ..._native import MAX_LINK_NODES
from .download import PIECE_BYTES, Download, Shards, Stage, with_data
from .fields import VERSION, require, text_of
from .hello import Probe
from .job import Job

MOST_POLLED, LONGEST_DETAIL = 16, 255

#: In a notice with blocks, only those follow the head, so that its beacon is short.
_NOTICE_HEAD = struct.Struct("<BBBQBB")
_NOTICE_REST = struct.Struct(f"<{Job.WIRE.size}sBQB?QIBB??II??")
BRIEF_NOTICE_BYTES = _NOTICE_HEAD.size
_VERDICT = struct.Struct("<IB")
#: For the shards of one piece: its number and bytes, the first shard, and the bytes of the shards.
_SHARDS_HEAD = struct.Struct("<IIII")
SHARDS_HEAD_BYTES = _SHARDS_HEAD.size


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
    UNFIT = 10  # the round cannot be summed, as when the nodes name different functions
    TOO_FEW = 11
    STALLED = 12
    CLOSED = 13

    @property
    def is_refusal(self) -> bool:
        return self >= Verdict.BEHIND


class Notice(NamedTuple):
    """The server's word to all nodes for one frame. One with blocks has only the progress, and the
    round, stage and pass of the download."""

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
    #: Of a few pieces. Their data is in the notice, or else so many bytes of each follow the
    #: beacon, in this MCS.
    shards: tuple[Shards, ...] = ()
    downlink_mcs: int = 0
    downlink_bytes: tuple[int, ...] = ()
    #: Whether the server has summed the last of its rounds.
    is_closing: bool = False

    def pack(self) -> bytes:
        download, shards, progress = self.download, self.shards, int(self.progress * 255)
        head = _NOTICE_HEAD.pack(
            *(VERSION, len(self.verdicts), progress),
            *(download.round_id, download.stage, download.pass_number),
        )
        if self.blocks:
            return head + self.blocks
        assert self.job
        detail, mask = self.detail.encode(), sum(1 << k for k in self.polled)
        rest = _NOTICE_REST.pack(
            *(self.job.pack(), len(detail), mask, self.repeats, self.wants_full_hellos),
            *(download.size, download.pieces, len(shards)),
            *(self.downlink_mcs, bool(self.downlink_bytes)),
            *(self.probe is not None, *(self.probe or (0, 0))),
            *(download.may_grow, self.is_closing),
        )
        verdicts = b"".join(_VERDICT.pack(*each) for each in self.verdicts)
        sizes = self.downlink_bytes or [len(each.data) for each in shards]
        heads = [
            _SHARDS_HEAD.pack(each.piece, each.piece_bytes, each.first, size)
            for each, size in zip(shards, sizes, strict=True)
        ]
        return b"".join([head, rest, verdicts, detail, *heads, *(each.data for each in shards)])

    @classmethod
    def unpack(cls, data: bytes) -> "Notice":
        if data and data[0] != VERSION:
            raise ValueError(
                f"the server runs version {data[0]} of serve's protocol, and this node version "
                f"{VERSION}; install the same gr-sumcomp on both"
            )
        require(len(data) > _NOTICE_HEAD.size)
        _, num_nodes, progress, round_id, stage, pass_number = _NOTICE_HEAD.unpack_from(data)
        require(num_nodes <= MAX_LINK_NODES, round_id < 1 << 63)
        download = Download(round_id, Stage(stage), pass_number)
        notice = cls(progress=progress / 255, download=download)
        if num_nodes == 0:
            return notice._replace(blocks=data[_NOTICE_HEAD.size :])
        return _with_rest(notice, data, num_nodes)


def _with_rest(head: Notice, data: bytes, num_nodes: int) -> Notice:
    """Returns the notice with the fields that follow its head."""
    detail_at = notice_size(num_nodes)
    require(len(data) >= detail_at)
    job, detail_bytes, mask, repeats, full, *rest = _NOTICE_REST.unpack_from(
        data, _NOTICE_HEAD.size
    )
    *rest, may_grow, is_closing = rest
    size, pieces, num_heads, mcs, is_in_downlink, is_probing, *probe = rest
    heads_at = detail_at + detail_bytes
    shards_at = heads_at + num_heads * SHARDS_HEAD_BYTES
    polled = tuple(k for k in range(mask.bit_length()) if mask >> k & 1)
    require(
        shards_at <= len(data) and repeats > 0 and len(polled) <= MOST_POLLED,
        pieces <= size < 1 << 48 and bool(pieces) == bool(size),
    )
    heads = list(_SHARDS_HEAD.iter_unpack(data[heads_at:shards_at]))
    require(
        *(piece_bytes < 2 * PIECE_BYTES and first < 1 << 31 for _, piece_bytes, first, _ in heads)
    )
    sizes = tuple(size for *_, size in heads)
    shards = with_data([Shards(*fields) for *fields, _ in heads], sizes, data[shards_at:])
    verdicts = _VERDICT.iter_unpack(data[notice_size(0) : detail_at])
    return head._replace(
        job=_job_from(job),
        verdicts=tuple((call_id, Verdict(code)) for call_id, code in verdicts),
        detail=text_of(data[detail_at:heads_at]),
        polled=polled,
        repeats=repeats,
        wants_full_hellos=full,
        probe=Probe(*probe) if is_probing else None,
        download=head.download._replace(size=size, pieces=pieces, may_grow=may_grow),
        shards=shards,
        downlink_mcs=mcs,
        downlink_bytes=sizes if is_in_downlink else (),
        is_closing=is_closing,
    )


def notice_size(num_nodes: int) -> int:
    """Returns the bytes of a notice that has verdicts, and no detail or shards."""
    return _NOTICE_HEAD.size + _NOTICE_REST.size + num_nodes * _VERDICT.size


_job_from = functools.lru_cache(maxsize=4)(Job.unpack)
