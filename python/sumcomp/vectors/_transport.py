"""Checked words from all nodes to their sums, over the MAC channel or the emulated link."""

import functools
import secrets
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _native
from ..core._arrays import Samples
from ..emulator._air import Air
from ..emulator._link import EmulatedLink, StreamLink
from ..link.protocol.server import Server
from ..link.settings import LinkSettings
from ..words._combining import Combiner
from ..words._format import WordFormat, Words, WordSums, encode_clamping
from ._adaptive import TransferSource, TransferTraffic
from ._rates import RateControl, usable_mcs
from ._transfer import MAX_WORDS, Part, Transfer, encode_blocks

#: One node's words from a start to a stop.
WordSource = Callable[[int, int, int], Words]

_CHUNK_SYMBOLS = 1 << 19  # of all nodes together
_STALLED_AFTER = 300  # frames in which no block is settled
#: On the MAC channel, these measure the error to 0.3 dB, before so many symbols of blocks.
_PILOTS, _BATCH_SYMBOLS = 256, 1 << 15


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
    """Without a code, it chooses the formats itself."""

    def __init__(
        self,
        num_nodes: int,
        code: _native.ring_code | None,
        snr_db: float,
        fec: bool | str,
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
        _native.check_nodes(code or _native.qam(4), num_nodes)
        self.num_nodes, self.report = num_nodes, Report()
        self._code, self._snr_db, self._fec, self._via = code, snr_db, fec, via
        if seed is not None and not -(1 << 63) <= seed < 1 << 63:
            raise ValueError(f"seed must fit int64, which {seed} does not")
        self._seed = secrets.randbits(63) if seed is None else seed
        self._resends, self._options = resends, dict(options)
        self._antennas = 1 if via == "mac" else self._options.pop("antennas", 1)

    @property
    def rereads(self) -> bool:
        """Whether it asks a source again for words that it sends again."""
        return self._via != "mac" or self._code is None

    def format(self, bits: int, length: int) -> WordFormat:
        """With equal blocks that leave little padding. Without a code, only its bits count."""
        code = self._code or _native.qam(4)
        most = WordFormat(code, bits, fec=self._fec).block_words
        blocks = max(1, -(-length // most))
        return WordFormat(code, bits, fec=self._fec, block_words=-(-length // blocks))

    def add(
        self, words: WordFormat, length: int, source: WordSource
    ) -> Iterator[tuple[slice, WordSums]]:
        """The sums, a piece at a time. One that lacks a node is failed."""
        self._seed = _native.mix(self._seed, 0)
        pieces = (self._add_fixed if self._code else self._add_adaptively)(words, length, source)
        for start, sums, whole in pieces:
            self.report.failed += np.count_nonzero(~whole)
            yield (
                slice(start, start + len(whole)),
                WordSums(
                    np.where(whole, sums, _native.INVALID_WORD), whole * np.int32(self.num_nodes)
                ),
            )

    def _mac_channel(self) -> Callable[[Any], Samples]:
        options = _native.channel_options(**self._options)
        air = _native.channel(self.num_nodes, self._snr_db, self._seed, options)

        def send(rows: Any) -> Samples:
            self.report.channel_uses += len(rows[0])
            return air.add(rows, 0)

        return send

    def _link_parts(self, **payload: Any) -> tuple[LinkSettings, Air]:
        settings = LinkSettings(self.num_nodes, clock=self._via, antennas=self._antennas, **payload)
        return settings, Air(settings, self._snr_db, self._seed, **self._options)

    def _run(self, link: EmulatedLink, progress: Callable[[], float]) -> Iterator[Any]:
        """Yields the rounds of each step, until the progress is 1 or has stalled."""
        server, reached, reached_at = link.server, 0.0, 0
        while reached < 1 and server.frames_read < reached_at + _STALLED_AFTER:
            out = link.step()
            self.report.channel_uses += sum(len(report.payload) for report in out.reports)
            if progress() > reached:
                reached, reached_at = progress(), server.frames_read
            yield out.segments
        self.report.frames += server.frames_read

    # In one format.

    def _add_fixed(
        self, words: WordFormat, length: int, source: WordSource
    ) -> Iterator[tuple[int, Words, Any]]:
        blocks, done = -(-length // words.block_words), 0
        self.report.blocks += blocks

        def symbols(node: int, which: range) -> Any:
            start, stop = (min(n * words.block_words, length) for n in (which.start, which.stop))
            if start == stop:
                return np.empty(0, np.complex64)
            return encode_clamping(words, source(node, start, stop), 0, which.start)[0]

        way = self._over_mac if self._via == "mac" else self._over_link
        for sums, counts in way(words, blocks, symbols):
            whole = np.repeat(counts == self.num_nodes, words.block_words)[: length - done]
            yield done, sums[: len(whole)], whole
            done += len(whole)

    def _over_mac(
        self, words: WordFormat, blocks: int, symbols: Callable[[int, range], Any]
    ) -> Iterator[tuple[Words, Any]]:
        send, codec, nodes = self._mac_channel(), words.codec, self.num_nodes
        step = max(1, _CHUNK_SYMBOLS // (nodes * words.block_symbols))

        def decode(number: int, samples: Samples) -> Words | None:
            sums, counts = codec.decode(samples, nodes, 0, number)
            return sums if counts[0] == nodes else None

        for first in range(0, blocks, step):
            which = range(first, min(first + step, blocks))
            rows = np.array([symbols(k, which) for k in range(nodes)])
            received = send(rows).reshape(len(which), -1)
            sums, counts = codec.decode(received, nodes, 0, first)
            for i in np.flatnonzero(counts != nodes).tolist():
                tries, own = Combiner(), rows.reshape(nodes, len(which), -1)[:, i]
                tries.add(i, (), received[i], 1)
                for _ in range(self._resends):
                    self.report.resent += 1
                    found = tries.decode(
                        i, (), [send(own)], 1, functools.partial(decode, first + i)
                    )
                    if found is not None:
                        sums.reshape(len(which), -1)[i], counts[i] = found, nodes
                        break
            yield sums, counts

    def _over_link(
        self, words: WordFormat, blocks: int, symbols: Callable[[int, range], Any]
    ) -> Iterator[tuple[Words, Any]]:
        settings, air = self._link_parts(words=words, resends=self._resends)
        link = StreamLink(settings, air, symbols, self._seed)
        book, link.traffic.end_round = link.traffic.book, blocks
        for rounds in self._run(link, lambda: book.oldest / blocks):
            for result in rounds:
                yield words.codec.decode(result.sums, self.num_nodes, 0, result.number)
        for _ in range(book.oldest, blocks):
            yield np.zeros(words.block_words, np.int64), np.zeros(1, np.int32)
        self.report.resent += book.resent

    # In the formats that the channel allows.

    def _add_adaptively(
        self, words: WordFormat, length: int, source: WordSource
    ) -> Iterator[tuple[int, Words, Any]]:
        if length > MAX_WORDS:
            raise ValueError(f"with modulation auto, a vector has at most {MAX_WORDS:,} words")
        arrived: list[tuple[int, Words]] = []
        spans: list[tuple[int, int]] = []
        rates = RateControl(usable_mcs(None, self.num_nodes))
        transfer = Transfer(
            [Part(length, words.bits)],
            key=0,
            nodes=tuple(range(self.num_nodes)),
            rates=rates,
            deliver=lambda part, start, sums: arrived.append((start, sums)),
            resends=self._resends,
        )
        readers = [
            functools.partial(lambda node, part, start, stop: source(node, start, stop), k)
            for k in transfer.nodes
        ]
        way = self._adapt_over_mac if self._via == "mac" else self._adapt_over_link
        for _ in way(transfer, rates, readers):
            while arrived:
                start, sums = arrived.pop()
                spans.append((start, start + len(sums)))
                yield start, sums, np.ones(len(sums), bool)
        self.report.blocks += transfer.blocks
        self.report.resent += transfer.resent
        reached = 0
        for start, stop in [*sorted(spans), (length, length)]:  # the gaps were given up
            if start > reached:
                yield reached, np.zeros(start - reached, np.int64), np.zeros(start - reached, bool)
            reached = stop

    def _adapt_over_mac(
        self, transfer: Transfer, rates: RateControl, readers: list[Any]
    ) -> Iterator[None]:
        send, rng = self._mac_channel(), np.random.default_rng(self._seed)
        room = min(_BATCH_SYMBOLS, 8 * _CHUNK_SYMBOLS // self.num_nodes)
        while not transfer.done:
            pilots = _native.qam(4).encode(rng.integers(4, size=(self.num_nodes, _PILOTS)))
            error = float(np.mean(np.abs(send(pilots) - pilots.sum(axis=0)) ** 2))
            error = error if np.isfinite(error) else 1e6
            rates.measure(error)
            blocks = transfer.next_blocks(room, most=room)
            rows = [encode_blocks(blocks, transfer.parts, transfer.key, read) for read in readers]
            transfer.conclude(blocks, send(np.array(rows)), error)
            yield

    def _adapt_over_link(
        self, transfer: Transfer, rates: RateControl, readers: list[Any]
    ) -> Iterator[Any]:
        settings, air = self._link_parts()
        server = Server(settings, TransferTraffic(transfer, rates), self._seed)
        link = EmulatedLink(settings, air, server)
        for k, read in enumerate(readers):
            link.start_node(k, TransferSource(transfer.parts, transfer.key, read))
        return self._run(link, lambda: transfer.progress)
