"""Receiving long vectors of words, in blocks whose format follows the channel."""

import itertools
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..core._arrays import Samples
from ..link.checks import CheckKeys
from ..words._arq import SelectiveRepeat, Span
from ..words._combining import Tries
from ..words._format import Words
from ._blocks import MAX_WORDS, MOST_IN_A_RUN, BlockRun, Part, position
from ._decoding import Decoding, Received, Stretch
from ._rates import Rates, format_of


class _Held(NamedTuple):
    """Failed blocks that are to come again in the same format, and their tries so far."""

    run: BlockRun
    tries: Tries

    def cut(self, first: int, stop: int) -> "_Held":
        return _Held(self.run.cut(first, stop), self.tries.rows(first, stop))


class Transfer:
    """The receiver's side of a transfer: it asks for blocks, and decodes their sums.

    deliver(part, start, sums) gets each block once, in any order.
    """

    def __init__(
        self,
        parts: Sequence[Part],
        keys: CheckKeys,
        nodes: tuple[int, ...],
        rates: Rates,
        deliver: Callable[[int, int, Words], None],
        resends: int | None = None,
        wanted: Sequence[Span] | None = None,
        is_short: bool = False,
    ) -> None:
        """Starts by wanting the spans in `wanted`, or without it all of the parts. A block that has
        failed more often than `resends` is given up, and never delivered. One that `is_short`
        takes sturdier formats."""
        self.parts, self.keys, self.nodes = parts, keys, nodes
        self._rates, self._deliver, self._is_short = rates, deliver, is_short
        if wanted is None:
            wanted = [Span(position(i, 0), position(i, p.length)) for i, p in enumerate(parts)]
        self.arq = SelectiveRepeat(wanted, resends)
        self._held: dict[int, _Held] = {}  # by their position
        self._decodings: deque[Decoding] = deque()
        self._total = self.arq.num_wanted
        self.settled_blocks = self.resent_blocks = 0

    @property
    def progress(self) -> float:
        return self.arq.settled / self._total

    @property
    def done(self) -> bool:
        return self.arq.settled == self._total

    @property
    def unsettled(self) -> int:
        return self._total - self.arq.settled

    @property
    def frames_decoding(self) -> int:
        return len(self._decodings)

    @property
    def next_bits(self) -> int:
        """The bits of the first word that it wants."""
        assert self.arq.next_wanted
        return self.parts[self.arq.next_wanted.start // (MAX_WORDS + 1)].bits

    def words_in(self, room: int, bits: int) -> int:
        """Returns how many new words of so many bits it would ask for in `room` symbols."""
        _, mcs, copies = self._rates.choose(bits)
        words = format_of(mcs, bits)
        return max(room // (copies * words.block_symbols), 1) * words.block_words

    def want(self, span: Span) -> None:
        self.arq.want(span)
        self._total += span.stop - span.start

    def give_away(self, most: int) -> Span:
        """Stops asking for the first words that it wants, and returns them for other transfers.
        Here they then count as settled."""
        span = self.arq.next_wanted
        assert span
        count = min(span.stop - span.start, most)
        self.arq.take(count)
        self.arq.arrive(span.start)
        self._held.pop(span.start, None)
        return Span(span.start, span.start + count)

    def next_blocks(self, room: int, most: int) -> list[BlockRun]:
        """Returns at most so many runs for `room` symbols, and puts them in flight. Copies of a run
        come in a row. The first block may be longer than the room."""
        runs: list[BlockRun] = []
        while (span := self.arq.next_wanted) and self._rates.is_ready and len(runs) < most:
            run, copies = self._first_run_of(span)
            length = run.format(self.parts).block_symbols
            if runs and copies * length > room:
                break
            copies = max(min(copies, room // length, most - len(runs)), 1)
            run = self._take(run, max(room // (copies * length), 1))
            runs += [run] * copies
            room -= copies * length * run.num_blocks
        return runs

    def _first_run_of(self, span: Span) -> tuple[BlockRun, int]:
        """Returns the run at a span's start, and how many copies of it to send at once."""
        if held := self._held.get(span.start):
            return held.run, 1
        (part, start), length = divmod(span.start, MAX_WORDS + 1), span.stop - span.start
        _, mcs, copies = self._rates.choose(self.parts[part].bits, span.failures, self._is_short)
        size = min(length, self.parts[part].format(mcs).block_words)
        return BlockRun(part, start, size, mcs, length // size), copies

    def _take(self, whole: BlockRun, most_blocks: int) -> BlockRun:
        """Puts the first blocks of a run in flight, and returns them."""
        run = whole.cut(0, min(whole.num_blocks, most_blocks, MOST_IN_A_RUN))
        self.arq.take(run.num_words)
        if run != whole and (held := self._held.get(run.position)):
            for each in held.cut(0, run.num_blocks), held.cut(run.num_blocks, whole.num_blocks):
                self._held[each.run.position] = each
        return run

    def postpone(self, runs: Sequence[BlockRun]) -> None:
        """Asks again for blocks that not all of the nodes have sent."""
        for run in dict.fromkeys(runs):
            self.arq.postpone(run.position)

    def receive(self, runs: Sequence[BlockRun], samples: Samples, error_power: float) -> int:
        """Takes blocks that all of the nodes have sent. If they are few, it settles them, and
        returns the symbols of those that pass. Otherwise they are left for collect()."""
        received, at = [], 0
        for run, copies in itertools.groupby(runs):
            count = len(list(copies))
            own = samples[at : at + count * run.symbols(self.parts)]
            at += len(own)
            latest = Tries.of(own.reshape(count, run.num_blocks, -1), error_power)
            held = self._held.pop(run.position, None)
            received.append(Received(run, count, latest, held and held.tries.plus(latest)))
        decoding = Decoding(received, self.parts, self.keys, self.nodes)
        if not decoding.is_in_background:
            self._rates.pace.note_short_frame()
            return self._settle(decoding)
        self._decodings.append(decoding)
        return 0

    def collect(self, waits: bool) -> int:
        """Settles the frames that have been decoded, or all if it `waits`. Returns the symbols of
        the blocks that pass."""
        passed = 0
        while self._decodings and (waits or not self._decodings[0].is_busy):
            decoding = self._decodings.popleft()
            passed += self._settle(decoding)
            self._rates.pace.measure(decoding.start, decoding.end, decoding.effort)
        return passed

    def _settle(self, decoding: Decoding) -> int:
        passed_symbols, stretches_of_runs = 0, decoding.finish()
        for (run, copies, latest, combined), stretches in zip(
            decoding.received, stretches_of_runs, strict=True
        ):
            passed = sum(each.run.num_blocks for each in stretches if each.sums is not None)
            words = run.format(self.parts)
            passed_symbols += passed * copies * words.block_symbols
            if combined is None:
                self._rates.learn(words, 1 / latest.weight, run.num_blocks, passed)
            for stretch in stretches:
                self._settle_stretch(stretch)
        return passed_symbols

    def _settle_stretch(self, stretch: Stretch) -> None:
        run, sums, tries = stretch
        self.arq.split(run.position, run.position + run.num_words)
        if sums is not None:
            self.arq.arrive(run.position)
            self._deliver(run.part, run.start, sums)
        elif again := self.arq.fail(run.position):
            self.resent_blocks += run.num_blocks
            bits = self.parts[run.part].bits
            if self._rates.is_worth_keeping(run.mcs, bits, tries.weight, again.failures):
                self._held[run.position] = _Held(run, tries)
            return
        self.settled_blocks += run.num_blocks
