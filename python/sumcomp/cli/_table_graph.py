"""The flowgraphs that send a table over the MAC channel."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from .. import _native
from ..blocks._array_block import ArraySource, run_flowgraph
from ..core._arrays import Array, Floats
from ..tables._table import Table
from ..words._blocks import word_decoder
from ..words._format import WordFormat

#: From a chunk of readings to the integers that the nodes send for them.
Integers = Callable[[Floats], Array]
#: After the run, gives the next so many sums.
Reader = Callable[[int], Array]


class TableGraph:
    def __init__(self, table: Table, folder: Path, snr_db: float, seed: int) -> None:
        self._table, self._folder, self._snr_db, self._seed = table, folder, snr_db, seed
        self._top = gr.top_block("compute")
        self._sinks: list[tuple[Any, Path]] = []
        self._air_count = 0
        self.channel_uses = 0

    def run(self) -> None:
        run_flowgraph(self._top)
        for sink, path in self._sinks:
            sink.close()
            item_size = sink.input_signature().sizeof_stream_item(0)
            if path.stat().st_size < self._table.rows * item_size:
                raise OSError(f"the flowgraph stopped early; is {self._folder.parent} full?")

    def _air(self) -> Any:
        self._air_count += 1
        seed = _native.mix(self._seed, self._air_count)
        return _native.mac_channel(self._table.num_nodes, self._snr_db, seed, vector=True)

    def _source(self, make: Integers, item_type: Any) -> ArraySource:
        return ArraySource((make(chunk).ravel() for chunk in self._table.readings()), item_type)

    def _store(self, block: Any, item_type: Any) -> Reader:
        path, size = self._folder / f"sums{len(self._sinks)}", np.dtype(item_type).itemsize
        self._sinks.append((blocks.file_sink(size, str(path)), path))
        self._top.connect(block, self._sinks[-1][0])
        done = 0

        def read(count: int) -> Array:
            nonlocal done
            done += count
            return np.fromfile(path, item_type, count, offset=(done - count) * size)

        return read

    def _to_air(self, block: Any) -> Any:
        air = self._air()
        self._top.connect(
            block, blocks.stream_to_vector(gr.sizeof_gr_complex, self._table.num_nodes), air
        )
        self.channel_uses += self._table.rows
        return air

    def add_symbols(
        self, code: _native.ring_code, values: Integers
    ) -> tuple[Reader, Reader | None]:
        """Adds a flow that sends one symbol for each reading. Returns readers of the sums and, with
        gaps, of the counts."""
        connect, num_nodes = self._top.connect, self._table.num_nodes
        encoder, decoder = _native.encoder(code), _native.decoder(code, num_nodes)
        connect(self._source(values, np.int32), encoder)
        if not self._table.missing:
            connect(self._to_air(encoder), decoder)
            return self._store(decoder, np.int32), None

        # A node with a reading also sends a 1 in a second channel use; one without sends nothing.
        present = self._source(lambda chunk: ~np.isnan(chunk), np.complex64)
        gate = blocks.multiply_cc()
        connect(encoder, (gate, 0))
        connect(present, (gate, 1))
        counter = _native.decoder(_native.pam(2, shift=0, scale=1), num_nodes)
        connect(self._to_air(present), counter)

        # The receiver stands in for each silent node with the symbol of the value 0.
        zero, filled = complex(code.symbols[0]), blocks.add_cc()
        connect(self._to_air(gate), (filled, 0))
        connect(
            counter,
            blocks.int_to_float(),
            blocks.float_to_complex(),
            blocks.add_const_cc(-num_nodes),
            blocks.multiply_const_cc(-zero),
            (filled, 1),
        )
        connect(filled, decoder)
        return self._store(decoder, np.int32), self._store(counter, np.int32)

    def add_words(self, words: WordFormat, values: Integers) -> Reader:
        """Adds a flow of checked blocks of words. Returns a reader of the sums, which are
        INVALID_WORD where they failed."""
        num_nodes = self._table.num_nodes

        def rows() -> Iterator[Array]:
            first = 0
            for chunk in self._table.readings(words.block_words):
                yield np.transpose(
                    [words.encode(node, first_block=first) for node in values(chunk).T]
                )
                first += len(chunk) // words.block_words

        decoder = word_decoder(words, num_nodes, wide=True)
        self._top.connect(ArraySource(rows(), (np.complex64, (num_nodes,))), self._air(), decoder)
        self.channel_uses += words.channel_uses(self._table.rows)
        return self._store(decoder, np.int64)
