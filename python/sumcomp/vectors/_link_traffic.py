"""One transfer as the traffic of a link."""

import math
from collections.abc import Sequence

from .._native import qam
from ..link.checks import CheckKeys
from ..link.protocol.grant import Assignment, Grant
from ..link.protocol.traffic import Payload, Room, Segment
from ..link.report import Fault, FrameReport
from ..words._format import LDPC, WordFormat
from ._blocks import (
    RUN_BYTES,
    BlockRun,
    Part,
    WordReader,
    encode_blocks,
    pack_blocks,
    symbols_in,
    unpack_blocks,
)
from ._rates import Rates
from ._transfer import Transfer

#: With LDPC a lattice bears as much noise as one without that is this much wider: 5 dB.
_CODING_GAIN = 1.8
STURDIEST_SPACING = qam(4).spacing
#: The radios' gains are set for QAM 64 with LDPC. Their distortion leaves little to gain beyond.
WANTED_SPACING = qam(64).spacing * _CODING_GAIN
_FULL_BLOCK, _SHORT_BLOCKS = 1000, 2  # its symbols; and those that a frame may have besides
#: A beacon's slot is fixed some grants ahead, and blocks may fail meanwhile. So it has room for so
#: many more spans than are wanted now, and for one more in so many blocks.
_MORE_SPANS, _BLOCKS_FOR_A_SPAN = 8, 8


def block_list_bytes(room: int, spans: int) -> int:
    """Returns what a grant should keep free to list the runs for `room` symbols, while so many
    separate spans of words are wanted."""
    blocks = room // _FULL_BLOCK
    return RUN_BYTES * min(
        blocks + _SHORT_BLOCKS, spans + _MORE_SPANS + blocks // _BLOCKS_FOR_A_SPAN
    )


def _effective_spacing(words: WordFormat) -> float:
    return words.code.spacing * (_CODING_GAIN if words.fec in LDPC else 1)


def spacing_of(blocks: Sequence[BlockRun], parts: Sequence[Part]) -> float:
    """Returns the spacing of the closest lattice among the blocks. It tells the link how well the
    nodes must line up."""
    formats = [block.format(parts) for block in blocks]
    return min([STURDIEST_SPACING, *map(_effective_spacing, formats)])


def error_power(report: FrameReport, fault: Fault, is_first: bool) -> float:
    """Returns what the frame shows of the error on a sum, or NaN. For a first guess, the noise of
    any frame will do."""
    if fault in (Fault.NONE, Fault.MISALIGNED, Fault.INTERFERENCE):
        return report.evm**2
    return 10 ** (-report.snr_db / 10) if is_first else math.nan


def conclude_frame(transfer: Transfer, blocks: Sequence[BlockRun], report: FrameReport) -> bool:
    """Reads a frame of blocks. Returns whether all of the transfer's nodes have sent it."""
    all_sent = set(transfer.nodes) <= set(report.nodes)
    if all_sent and math.isfinite(report.evm):
        report.delivered_symbols += transfer.receive(blocks, report.payload, report.evm**2)
    else:
        transfer.postpone(blocks)
    return all_sent


class TransferTraffic:
    """The server's side of a transfer: it asks for blocks in each grant, and reads their sums."""

    fingerprint, checked = 0, True

    def __init__(self, transfer: Transfer, rates: Rates) -> None:
        self._transfer, self._rates, self.spacing = transfer, rates, STURDIEST_SPACING
        fixed = transfer.parts[0].fixed
        self.wanted_spacing = fixed.code.spacing if fixed else WANTED_SPACING
        self.adapts_rate = not fixed

    def is_short_of_nodes(self, members: Sequence[int]) -> bool:
        return len(members) < len(self._transfer.nodes)

    def attachment_size(self, room: int) -> int:
        return block_list_bytes(room, self._transfer.arq.num_spans_wanted)

    def downlink_length(self, most: int, promised: int) -> int:
        return 0

    def assign(self, members: Sequence[int], room: Room, now: float) -> Assignment:
        blocks, parts = [], self._transfer.parts
        if room.allows_sums and not self.is_short_of_nodes(members):
            blocks = self._transfer.next_blocks(room.symbols, room.attachment // RUN_BYTES)
        self.spacing = spacing_of(blocks, parts)
        return Assignment(
            symbols_in(blocks, parts), spacing=self.spacing, attachment=pack_blocks(blocks)
        )

    def conclude(self, grant: Grant, report: FrameReport, fault: Fault) -> list[Segment]:
        self._rates.measure(error_power(report, fault, not self._rates.is_ready))
        report.delivered_symbols = self._transfer.collect(waits=True)
        if blocks := unpack_blocks(grant.assignment.attachment, self._transfer.parts):
            conclude_frame(self._transfer, blocks, report)
        return []


class TransferSource:
    """A node's side of a transfer: it encodes the blocks that each grant asks for."""

    def __init__(self, parts: Sequence[Part], keys: CheckKeys, node: int, read: WordReader) -> None:
        self._parts, self._keys, self._node, self._read = parts, keys, node, read

    def agrees(self, grant: Grant) -> bool:
        return True

    def payload(self, grant: Grant) -> Payload | None:
        blocks = unpack_blocks(grant.assignment.attachment, self._parts)
        if not blocks:
            return None
        return Payload(encode_blocks(blocks, self._parts, self._keys, self._node, self._read))

    def on_other_keys(self, cause: str) -> None:
        """Does nothing, since the node's own warning is all that its user needs."""

    def signature(self, grant: Grant) -> bytes:
        return b""
