"""From a radio's tagged stream to runs of samples at known, whole times."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pmt

from ... import _native
from ..._native import INTERPOLATION_CENTRE, INTERPOLATION_TAPS
from ...blocks._python_block import PythonBlock
from ...core._arrays import Array
from .tags import RX_FREQ, RX_RATE, RX_TIME, exact_tagged_time

#: Samples. So small an offset turns the outermost carrier by a seventh of a degree.
_ON_THE_GRID = 1e-3


class Run:
    """The samples from one rx_time tag to the next, moved to whole times of the radio's clock.

    A radio starts on any cycle of its master clock, also after an overflow. Half a sample would
    turn the outermost carriers by 71 degrees against what the link has learnt of the channel.
    """

    def __init__(self, time: int, offset: float) -> None:
        """Starts a run whose first sample is at time + offset. The offset is from -0.5 to 0.5."""
        self._fraction = -offset % 1 if abs(offset) > _ON_THE_GRID else 0.0
        if self._fraction:
            time += INTERPOLATION_CENTRE + (offset > 0)
        self._first_time: int | None = time
        self._held: Array | None = None  # what the interpolation still needs

    def take(self, samples: Array) -> Iterator[tuple[Array, int | None]]:
        """Gives what is ready, if anything is. The first piece comes with its time."""
        if self._fraction:
            if self._held is not None:
                samples = np.concatenate([self._held, samples], axis=1)
            self._held = samples[:, 1 - INTERPOLATION_TAPS :].copy()
            samples = _native.interpolate(samples, self._fraction)
        if samples.size:
            time, self._first_time = self._first_time, None
            yield samples, time


class RxStream:
    """Cuts a radio's stream at its rx_time tags."""

    def __init__(self, rate: float) -> None:
        self._rate, self._untimed = rate, 0
        self._run: Run | None = None
        #: The carrier in Hz, once the radio has tagged it.
        self.frequency: float | None = None
        self._most_to_await = 0

    def items_to_await(self, block: PythonBlock, until_next_act: int) -> int:
        """Returns how many items a block on the wall clock is to wait for, since it can sleep until
        it has enough to act on. In virtual time it must not: after a break it might wait for
        samples that wait for it."""
        self._most_to_await = self._most_to_await or _native.input_capacity(block.gateway) // 2
        return max(min(until_next_act, self._most_to_await), 1)

    def consume(
        self, block: PythonBlock, inputs: list[Array]
    ) -> Iterator[tuple[Array, int | None]]:
        """Consumes the block's inputs, and yields them in pieces with a row for each input. The
        first piece after a break comes with its time."""
        count, first = min(map(len, inputs)), 0

        def piece(stop: int) -> Array:
            rows = [samples[first:stop] for samples in inputs]
            return np.array(rows) if len(rows) > 1 else rows[0][None]

        for tag in sorted(block.get_tags_in_window(0, 0, count), key=lambda tag: tag.offset):
            if pmt.eq(tag.key, RX_TIME):
                index = tag.offset - block.nitems_read(0)
                if self._run:
                    yield from self._run.take(piece(index))
                first, self._run = index, Run(*exact_tagged_time(tag, self._rate))
            else:
                self._note_setting(tag)
        if self._run:
            yield from self._run.take(piece(count))
        else:
            self._untimed += count
            if self._untimed > self._rate:
                raise ValueError(
                    "the samples carry no rx_time tag; the link needs a radio that time-stamps them"
                )
        block.consume_each(count)

    def _note_setting(self, tag: Any) -> None:
        if pmt.eq(tag.key, RX_FREQ) and pmt.is_real(tag.value):
            self.frequency = pmt.to_double(tag.value)
        if pmt.eq(tag.key, RX_RATE) and abs(pmt.to_double(tag.value) / self._rate - 1) > 1e-7:
            raise ValueError(
                f"the radio runs at {pmt.to_double(tag.value):.8g} S/s and the link at "
                f"{self._rate:.8g}; choose a rate that the radio has"
            )
