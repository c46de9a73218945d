"""What carries a transfer when all nodes are in one process: the MAC channel or the emulated link.

Each transfer meets new fades, unless they are *held*. One draw then stays for all that follows,
and the nodes that are silent in it are left out.
"""

import inspect
import secrets
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .. import _native
from ..common.arguments import ArgumentError
from ..core._arrays import Samples
from ..emulator._air import Air
from ..emulator._link import EmulatedLink
from ..link.protocol.grant import State
from ..link.protocol.server import Server, ServerOutput
from ..link.protocol.stream import StreamSource, StreamTraffic
from ..link.protocol.traffic import Source, Traffic
from ..link.settings import LinkSettings
from ._blocks import WordReader, encode_blocks
from ._link_traffic import TransferSource, TransferTraffic
from ._rates import Rates
from ._transfer import Transfer

_OF_THE_MAC = {*inspect.signature(_native.channel_options).parameters}
_OF_THE_LINK = {*inspect.signature(Air).parameters, "antennas"} - {"settings", "snr_db", "seed"}
CHANNEL_OPTIONS = _OF_THE_MAC | _OF_THE_LINK
_SYMBOLS_OF_ALL_NODES = 1 << 22  # in one batch on the MAC channel, which keeps it to 32 MB
#: On the MAC channel, these measure the error to 0.3 dB, before so many symbols of blocks.
_PILOTS, _BATCH_SYMBOLS = 256, 1 << 15
_STALLED_AFTER = 300  # frames in which no block is settled
#: Frames in which no further node has joined. One that can join needs under 40.
_SILENT_AFTER = 100


def check_route(via: str, options: Mapping[str, Any]) -> None:
    if via not in ("mac", "shared", "free"):
        raise ValueError(
            f"via must be mac, or shared or free for the link with that clock, not {via!r}"
        )
    if via == "mac" and (misplaced := options.keys() & _OF_THE_LINK - _OF_THE_MAC):
        raise ValueError(
            f'{min(misplaced)} is an option of the link; add via="shared" or via="free"'
        )
    if via != "mac" and (misplaced := options.keys() & _OF_THE_MAC - _OF_THE_LINK):
        raise ArgumentError(f"{min(misplaced)} is an option of the MAC channel, not of the link")


def settled_seed(seed: int | None) -> int:
    if seed is not None and not -(1 << 63) <= seed < 1 << 63:
        raise ValueError(f"seed must fit int64, which {seed} does not")
    return secrets.randbits(63) if seed is None else seed


class Channel(ABC):
    """Carries the transfers of one call, and counts what they take."""

    def __init__(
        self, num_nodes: int, snr_db: float, via: str, seed: int, options: Mapping[str, Any]
    ) -> None:
        self.num_nodes, self.snr_db, self._via = num_nodes, snr_db, via
        self._seed, self._options = seed, dict(options)
        #: The nodes that send, and those that have been silent at any time.
        self.nodes, self.silent = tuple(range(num_nodes)), set[int]()
        #: The payload symbols and the link's frames so far.
        self.uses = self.frames = 0
        self.is_held = False

    def hold(self, willing: Sequence[int]) -> None:
        """Draws the fades for all that follows. Of these nodes, those that get through send."""
        self._seed, self.is_held = _native.mix(self._seed, 1), True
        self.nodes = self._draw_fades(willing)
        self.silent = set(willing) - set(self.nodes)

    @abstractmethod
    def check_options(self) -> None:
        """Raises ValueError unless the options are sound, and allow the fades to be held."""

    @abstractmethod
    def carry(
        self, transfer: Transfer, rates: Rates, readers: Mapping[int, WordReader]
    ) -> Iterator[object]:
        """Runs the transfer until it is done or stalls, and yields whenever sums may have come."""

    @abstractmethod
    def _draw_fades(self, willing: Sequence[int]) -> tuple[int, ...]:
        """Draws the fades that are to hold, and returns those of the nodes that get through."""

    def _next_seed(self) -> int:
        self._seed = _native.mix(self._seed, 0)
        return self._seed


class MacChannel(Channel):
    _held_gains: Sequence[complex] = ()  # of the nodes that send

    def check_options(self) -> None:
        if self._options.get("coherence"):
            raise ValueError(
                "the fades hold for the whole call, so that all results are of the same nodes; "
                "leave out coherence"
            )
        self._kernel(self.num_nodes, 0, self._options)

    def _kernel(self, num_nodes: int, seed: int, options: Mapping[str, Any]) -> _native.channel:
        return _native.channel(num_nodes, self.snr_db, seed, _native.channel_options(**options))

    def _draw_fades(self, willing: Sequence[int]) -> tuple[int, ...]:
        self.check_options()
        gains = self._kernel(self.num_nodes, self._seed, self._options).first_gains()
        self._held_gains = [gains[k] for k in willing if gains[k]]
        return tuple(k for k in willing if gains[k])

    def carry(
        self, transfer: Transfer, rates: Rates, readers: Mapping[int, WordReader]
    ) -> Iterator[object]:
        seed, options = self._next_seed(), self._options
        if self.is_held:
            energy = options.get("symbol_energy", 1.0)
            options = {"gains": self._held_gains, "coherence": 0, "symbol_energy": energy}
        air, rng = self._kernel(len(readers), seed, options), np.random.default_rng(seed)

        def measure_error_power() -> float:
            pilots = _native.qam(4).encode(rng.integers(4, size=(len(readers), _PILOTS)))
            self.uses += _PILOTS
            power = float(np.mean(np.abs(air.add(pilots, 0) - pilots.sum(axis=0)) ** 2))
            return power if np.isfinite(power) else 1e6

        room = min(_BATCH_SYMBOLS, _SYMBOLS_OF_ALL_NODES // len(readers))
        while not transfer.done:
            # In one format, the error power only weighs the tries of a block, which are all alike.
            error_power = 1.0 if transfer.parts[0].fixed else measure_error_power()
            rates.measure(error_power)
            blocks = transfer.next_blocks(room, most=room + 1)
            rows = [
                encode_blocks(blocks, transfer.parts, transfer.keys, node, read)
                for node, read in readers.items()
            ]
            transfer.receive(blocks, self._add_blocks(air, rows), error_power)
            yield transfer.collect(waits=True)
        self.silent.update(air.silent_nodes())

    def _add_blocks(self, air: _native.channel, rows: list[Samples]) -> Samples:
        self.uses += len(rows[0])
        return air.add(np.array(rows), 0)


class LinkChannel(Channel):
    def check_options(self) -> None:
        self._air(self._settings(), seed=0)

    def _settings(self, **payload: Any) -> LinkSettings:
        antennas = self._options.get("antennas", 1)
        return LinkSettings(self.num_nodes, clock=self._via, antennas=antennas, **payload)

    def _air(self, settings: LinkSettings, seed: int) -> Air:
        options = {name: value for name, value in self._options.items() if name != "antennas"}
        return Air(settings, self.snr_db, seed, **options)

    def _link(
        self, settings: LinkSettings, traffic: Traffic, sources: Mapping[int, Source]
    ) -> EmulatedLink:
        seed = self._seed if self.is_held else self._next_seed()
        link = EmulatedLink(settings, self._air(settings, seed), Server(settings, traffic, seed))
        for node, source in sources.items():
            link.start_node(node, source)
        return link

    def _draw_fades(self, willing: Sequence[int]) -> tuple[int, ...]:
        settings = self._settings()
        idle = {k: StreamSource(settings, k, lambda *asked: None) for k in willing}
        link = self._link(settings, StreamTraffic(settings), idle)
        for _ in self._steps(link, lambda: len(_in_the_sum(link)) / len(willing), _SILENT_AFTER):
            pass
        return _in_the_sum(link)

    def carry(
        self, transfer: Transfer, rates: Rates, readers: Mapping[int, WordReader]
    ) -> Iterator[object]:
        sources = {
            node: TransferSource(transfer.parts, transfer.keys, node, read)
            for node, read in readers.items()
        }
        settings = self._settings(words=transfer.parts[0].fixed)
        link = self._link(settings, TransferTraffic(transfer, rates), sources)
        return self._sending(link, lambda: transfer.progress)

    def _sending(self, link: EmulatedLink, progress: Callable[[], float]) -> Iterator[ServerOutput]:
        """Runs a link that has payload, and counts that."""
        for output in self._steps(link, progress, _STALLED_AFTER):
            self.uses += sum(len(report.payload) for report in output.reports)
            yield output
        if progress() < 1:
            self.silent.update(set(self.nodes) - set(_in_the_sum(link)))

    def _steps(
        self, link: EmulatedLink, progress: Callable[[], float], patience: int
    ) -> Iterator[ServerOutput]:
        """Runs the link until the progress is 1, or has not grown for so many frames."""
        reached, reached_at = 0.0, 0
        while progress() < 1 and link.server.frames_read < reached_at + patience:
            yield link.step()
            if progress() > reached:
                reached, reached_at = progress(), link.server.frames_read
        self.frames += link.server.frames_read


def _in_the_sum(link: EmulatedLink) -> tuple[int, ...]:
    return tuple(member.index for member in link.server.members if member.state is State.ACTIVE)
