"""Checked words from all nodes to their sums, over the MAC channel or the emulated link."""

import functools
import inspect
import secrets
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _native
from ..core._arrays import Samples
from ..emulator._air import Air
from ..emulator._link import EmulatedLink
from ..link.checks import CheckKeys
from ..link.protocol.server import Server
from ..link.settings import LinkSettings
from ..words._format import WordFormat, Words
from ._blocks import MAX_WORDS, Part, WordReader, encode_blocks
from ._link_traffic import TransferSource, TransferTraffic
from ._rates import FixedRate, RateControl, Rates, usable_mcs
from ._transfer import Transfer

#: One node's words from a start to a stop.
WordSource = Callable[[int, int, int], Words]

_ONLY_OF_THE_LINK = inspect.signature(Air).parameters.keys() - {"fading"}
_SYMBOLS_OF_ALL_NODES = 1 << 22  # in one batch on the MAC channel, which keeps it to 32 MB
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
    """Adds the nodes' words over the MAC channel or the emulated link, and counts the cost. Without
    a code, it chooses the formats itself."""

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
        if via == "mac" and (misplaced := options.keys() & _ONLY_OF_THE_LINK):
            raise ValueError(
                f'{min(misplaced)} is an option of the link; add via="shared" or via="free"'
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

    def add(self, bits: int, length: int, source: WordSource) -> Iterator[tuple[slice, Words]]:
        """Yields the sums with their places, in any order. Those that are given up never come."""
        self._seed = _native.mix(self._seed, 0)
        part, nodes = self._part(bits, length), tuple(range(self.num_nodes))
        if part.length > MAX_WORDS:
            raise ValueError(f"a vector has at most {MAX_WORDS:,} words")
        arrived: list[tuple[int, Words]] = []

        def deliver(part: int, start: int, sums: Words) -> None:
            arrived.append((start, sums[: length - start]))

        def read(node: int, part: int, start: int, stop: int) -> Words:
            words = source(node, start, min(stop, length))
            return np.pad(words, (0, stop - length)) if stop > length else words

        rates: Rates = FixedRate() if part.fixed else RateControl(usable_mcs(None, self.num_nodes))
        transfer = Transfer([part], CheckKeys(None), nodes, rates, deliver, self._resends)
        readers: list[WordReader] = [functools.partial(read, node) for node in nodes]
        carry = self._over_mac if self._via == "mac" else self._over_link
        self.report.failed += length
        for _ in carry(transfer, rates, readers):
            while arrived:
                start, sums = arrived.pop()
                self.report.failed -= len(sums)
                yield slice(start, start + len(sums)), sums
        self.report.blocks += transfer.settled_blocks
        self.report.resent += transfer.resent_blocks

    def _part(self, bits: int, length: int) -> Part:
        """Returns the part for so many words. A format that the user has chosen gets equal blocks
        that leave little padding."""
        if self._code is None:
            return Part(length, bits)
        blocks = -(-length // WordFormat(self._code, bits, fec=self._fec).block_words)
        words = WordFormat(self._code, bits, fec=self._fec, block_words=-(-length // blocks))
        return Part(blocks * words.block_words, bits, words)

    def _over_mac(
        self, transfer: Transfer, rates: Rates, readers: list[WordReader]
    ) -> Iterator[None]:
        """Runs the transfer on the MAC channel, and yields after each batch of blocks."""
        options = _native.channel_options(**self._options)
        air = _native.channel(self.num_nodes, self._snr_db, self._seed, options)
        rng = np.random.default_rng(self._seed)

        def send(rows: Samples) -> Samples:
            self.report.channel_uses += rows.shape[1]
            return air.add(rows, 0)

        def measure_error_power() -> float:
            pilots = _native.qam(4).encode(rng.integers(4, size=(self.num_nodes, _PILOTS)))
            power = float(np.mean(np.abs(send(pilots) - pilots.sum(axis=0)) ** 2))
            return power if np.isfinite(power) else 1e6

        room = min(_BATCH_SYMBOLS, _SYMBOLS_OF_ALL_NODES // self.num_nodes)
        while not transfer.done:
            # In one format, the error power only weighs the tries of a block, which are all alike.
            error_power = 1.0 if self._code else measure_error_power()
            rates.measure(error_power)
            blocks = transfer.next_blocks(room, most=room + 1)
            rows = [
                encode_blocks(blocks, transfer.parts, transfer.keys, node, read)
                for node, read in enumerate(readers)
            ]
            transfer.receive(blocks, send(np.array(rows)), error_power)
            transfer.collect(waits=True)
            yield

    def _over_link(
        self, transfer: Transfer, rates: Rates, readers: list[WordReader]
    ) -> Iterator[None]:
        """Runs the transfer on the link until it is done or stalls, and yields after each step."""
        settings = LinkSettings(
            self.num_nodes, words=transfer.parts[0].fixed, clock=self._via, antennas=self._antennas
        )
        air = Air(settings, self._snr_db, self._seed, **self._options)
        server = Server(settings, TransferTraffic(transfer, rates), self._seed)
        link = EmulatedLink(settings, air, server)
        for node, read in enumerate(readers):
            link.start_node(node, TransferSource(transfer.parts, transfer.keys, node, read))
        reached, reached_at = 0.0, 0
        while not transfer.done and server.frames_read < reached_at + _STALLED_AFTER:
            self.report.channel_uses += sum(len(report.payload) for report in link.step().reports)
            if transfer.progress > reached:
                reached, reached_at = transfer.progress, server.frames_read
            yield
        self.report.frames += server.frames_read
