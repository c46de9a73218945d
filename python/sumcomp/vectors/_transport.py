"""Checked words from all nodes to their sums, over the MAC channel or the emulated link."""

import secrets
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _native
from ..emulator._air import Air
from ..emulator._link import StreamLink
from ..link.settings import LinkSettings
from ..words._format import WordFormat, Words, WordSums, codec_of, encode_clamping

#: One node's words from a start to a stop.
WordSource = Callable[[int, int, int], Words]

_CHUNK_SYMBOLS = 1 << 19  # of all nodes together
_STALLED_AFTER = 300  # frames in which no round is settled


@dataclass
class Report:
    """What a vector cost. Every result that is not marked passed the check."""

    channel_uses: int = 0  # payload symbols, with those that were sent again
    blocks: int = 0
    resent: int = 0
    failed: int = 0  # words that were given up
    clamped: int = 0  # values outside the range
    error_bound: float = 0.0  # of the quantization
    frames: int = 0  # of the link


class Transport:
    def __init__(
        self,
        num_nodes: int,
        code: _native.ring_code,
        snr_db: float,
        fec: bool,
        via: str,
        seed: int | None,
        resends: int,
        options: dict[str, Any],
    ) -> None:
        if via not in ("mac", "shared", "free"):
            raise ValueError(
                f"via must be mac, or shared or free for the link with that clock, not {via!r}"
            )
        if resends < 0:
            raise ValueError(f"resends must be 0 or more, not {resends}")
        _native.check_nodes(code, num_nodes)
        self.num_nodes, self.report = num_nodes, Report()
        self._code, self._snr_db, self._fec, self._via = code, snr_db, fec, via
        if seed is not None and not -(1 << 63) <= seed < 1 << 63:
            raise ValueError(f"seed must fit int64, which {seed} does not")
        self._seed = secrets.randbits(63) if seed is None else seed
        self._resends, self._options = resends, options

    def format(self, bits: int, length: int) -> WordFormat:
        """With blocks of one size that leave little padding."""
        most = WordFormat(self._code, bits, fec=self._fec).block_words
        blocks = max(1, -(-length // most))
        return WordFormat(self._code, bits, fec=self._fec, block_words=-(-length // blocks))

    def add(
        self, words: WordFormat, length: int, source: WordSource
    ) -> Iterator[tuple[slice, WordSums]]:
        """The sums in order, a piece at a time. One that lacks a node is failed."""
        blocks, done = -(-length // words.block_words), 0
        self._seed = _native.mix(self._seed, 0)
        self.report.blocks += blocks

        def symbols(node: int, which: range) -> Any:
            if not which:
                return np.empty(0, np.complex64)
            own = source(
                node, which.start * words.block_words, min(which.stop * words.block_words, length)
            )
            return encode_clamping(words, own, 0, which.start)[0]

        for sums, counts in (self._over_mac if self._via == "mac" else self._over_link)(
            words, blocks, symbols
        ):
            whole = np.repeat(counts == self.num_nodes, words.block_words)[: length - done]
            self.report.failed += np.count_nonzero(~whole)
            yield (
                slice(done, done + len(whole)),
                WordSums(
                    np.where(whole, sums[: len(whole)], _native.INVALID_WORD),
                    whole * np.int32(self.num_nodes),
                ),
            )
            done += len(whole)

    def _over_mac(
        self, words: WordFormat, blocks: int, symbols: Callable[[int, range], Any]
    ) -> Iterator[tuple[Words, Any]]:
        air = _native.channel(
            self.num_nodes, self._snr_db, self._seed, _native.channel_options(**self._options)
        )
        step = max(1, _CHUNK_SYMBOLS // (self.num_nodes * words.block_symbols))

        def send(rows: Any, first: int) -> tuple[Words, Any]:
            self.report.channel_uses += rows.shape[1]
            return codec_of(words).decode(air.add(rows, 0), self.num_nodes, 0, first)

        for first in range(0, blocks, step):
            rows = np.array(
                [symbols(k, range(first, min(first + step, blocks))) for k in range(self.num_nodes)]
            )
            sums, counts = send(rows, first)
            for _ in range(self._resends):
                if not (failed := np.flatnonzero(counts != self.num_nodes).tolist()):
                    break
                for i in failed:
                    self.report.resent += 1
                    again = rows[:, i * words.block_symbols : (i + 1) * words.block_symbols]
                    sums.reshape(len(counts), -1)[i], counts[i : i + 1] = send(again, first + i)
            yield sums, counts

    def _over_link(
        self, words: WordFormat, blocks: int, symbols: Callable[[int, range], Any]
    ) -> Iterator[tuple[Words, Any]]:
        settings = LinkSettings(self.num_nodes, words=words, clock=self._via, resends=self._resends)
        air = Air(settings, self._snr_db, self._seed, **self._options)
        link = StreamLink(settings, air, symbols, self._seed)
        server, book, settled_at = link.server, link.traffic.book, 0
        link.traffic.end_round = blocks
        while book.oldest < blocks and server.frames_read < settled_at + _STALLED_AFTER:
            out = link.step()
            self.report.channel_uses += sum(len(report.payload) for report in out.reports)
            for result in out.rounds:
                settled_at = server.frames_read
                yield codec_of(words).decode(result.sums, self.num_nodes, 0, result.number)
        for _ in range(book.oldest, blocks):
            yield np.zeros(words.block_words, np.int64), np.zeros(1, np.int32)
        self.report.resent += book.resent
        self.report.frames += server.frames_read
