"""The check of a stream's segments, each of which is one block if the stream carries words.

A word encoder knows no node, so its blocks have the open key. Each node's link moves its own blocks
to a key with its pad. The server checks the sum under the pads of the frame's members, and moves it
back to the open key for the word decoder.

A node that is started again may have other words for a segment, and must not send them under the
same pad. So the keys depend on an *epoch* in the grant's attachment, which the server changes
whenever another radio or process may have come in a member's place.

A block that has passed comes out with its errors corrected, and with new symbols for its checksum
and parity. Two radios with one index have the same pad, so no block is taken from a frame that
shows them both.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from ..._native import open_key
from ...core._arrays import Samples
from ...words._combining import Combiner
from ...words._format import WordFormat
from ..checks import CheckKey, CheckKeys
from ..report import Fault, FrameReport
from ..settings import LinkSettings, checked_words, round_length
from .grant import Grant

EPOCH_BYTES = 4


class CheckEpoch:
    """The server's count of the times that a member may have been replaced."""

    def __init__(self) -> None:
        self._number = 0
        self._members: Sequence[int] = ()

    def attachment_for(self, members: Sequence[int]) -> bytes:
        self._number += members != self._members
        self._members = members
        return (self._number % (1 << 8 * EPOCH_BYTES)).to_bytes(EPOCH_BYTES, "little")

    def on_frame(self, grant: Grant, report: FrameReport, fault: Fault) -> None:
        all_answered = report.nodes == grant.members or fault in (Fault.WAITING, Fault.SPOILT)
        self._number += bool(report.duplicated) or not all_answered


def segment_keys(grant: Grant, senders: Sequence[int]) -> list[CheckKey]:
    """Returns, for each segment of the grant's frame, the key of these nodes' sum."""
    epoch = int.from_bytes(grant.assignment.attachment, "little")
    keys = CheckKeys(grant.session_secret, "stream", grant.session, epoch)
    return keys.of_each(([number] for number in grant.assignment.segments), senders)


def with_own_pads(words: WordFormat, symbols: Samples, grant: Grant, node: int) -> Samples:
    """Returns a node's blocks as it is to send them. One that is no sound block of its number
    stays as it is, and fails at the server."""
    blocks = np.array(symbols, np.complex64).reshape(-1, words.block_symbols)
    segments, keys = grant.assignment.segments, segment_keys(grant, [node])
    for number, block, key in zip(segments, blocks, keys, strict=True):
        words.codec.rekey_block(block, 1, open_key(0, number), key)
    return blocks.reshape(-1)


class SegmentCheck:
    """Finds the segments of a frame that hold the sum of all members. A replay does the same."""

    def __init__(self, settings: LinkSettings) -> None:
        self._words, self._length = settings.words, round_length(settings)
        self._is_checked, self._tries = bool(checked_words(settings)), Combiner()

    def apply(
        self, report: FrameReport, members: tuple[int, ...], keys: Sequence[CheckKey] | None
    ) -> None:
        """Sets report.delivered, and leaves the blocks that pass under the open key.

        `keys` has one for each segment. It is None where the nodes have added no pads, as in
        recordings before format 4. Two radios with one index have the same pad, so it proves
        nothing in a frame that shows a duplicate.
        """
        segments = report.payload.reshape(-1, self._length)
        numbers = range(report.first_round, report.first_round + len(segments))
        if not self._is_checked:
            passed = [report.trusted and self._decodes(each, members) for each in segments]
        elif keys is None:
            blocks = zip(numbers, segments, strict=True)
            passed = [
                self._passes(report, members, n, block, CheckKey(*open_key(0, n)))
                for n, block in blocks
            ]
        else:
            passed = [
                not report.duplicated and self._passes(report, members, *each)
                for each in zip(numbers, segments, keys, strict=True)
            ]
            # Anybody can make a block for the open key, so no decoder may take one that has failed.
            segments[np.logical_not(passed), -1] = np.nan
        report.delivered = tuple(itertools.compress(numbers, passed))
        report.delivered_symbols = len(report.delivered) * self._length
        if report.delivered:
            report.nodes = members

    def _decodes(self, segment: Samples, members: tuple[int, ...]) -> bool:
        """Returns whether any error correction finds a codeword, in a stream without a check."""
        if self._words is None or not members:
            return True
        return self._words.codec.decode_block(segment, len(members), open_key(0, 0)) is not None

    def _passes(
        self,
        report: FrameReport,
        members: tuple[int, ...],
        number: int,
        block: Samples,
        key: CheckKey,
    ) -> bool:
        """Checks one block, whatever the frame's own signs say, since the check proves more. Where
        it passes only together with its earlier tries, their mean takes its place."""

        def rekey(samples: Samples) -> bool:
            assert self._words
            return self._words.codec.rekey_block(samples, len(members), key, open_key(0, number))

        if not members:
            return False
        if not rekey(block):
            if report.nodes != members:
                return False
            mean = self._tries.add(key, members, block, report.evm**2)
            if mean is None or not rekey(mean):
                return False
            block[:] = mean
        self._tries.forget(key)
        return True
