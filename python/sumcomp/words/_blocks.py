"""Word coding on streams and on PDUs."""

from typing import Any

import numpy as np
import pmt

from .._native import INVALID, INVALID_WORD, nomographic
from ..blocks._array_block import ArrayBlock
from ..blocks._python_block import PythonBlock
from ..core._arrays import Array, Samples
from ._format import WordFormat, WordSums

_ROUND, _LENGTH, _NODES, _FAILED = map(pmt.intern, ["round", "length", "nodes", "failed"])
_PDUS = pmt.intern("pdus")


class _Encoding:
    """What both kinds of encoder do with their items."""

    def __init__(
        self,
        words: WordFormat,
        function: nomographic | None,
        node: int | None,
        stochastic: bool,
        seed: int | None,
    ) -> None:
        if function is not None:
            function._weight(node)
        elif stochastic:
            raise ValueError("stochastic rounding is for readings; give a function too")
        self.item_type = np.int32 if function is None else np.float32
        self._words, self._function, self._node = words, function, node
        self._rng = (
            np.random.default_rng(None if seed is None else [seed, node or 0])
            if stochastic
            else None
        )

    def __call__(self, items: Array, round: int, first_block: int) -> tuple[Samples, int, int]:
        """The symbols, and how many items were clamped and invalid."""
        if self._function is not None:
            words, clamped = self._words._preprocess(self._function, items, self._node, self._rng)
        elif self._words.bits == 32:  # every pattern is a word, so none can be a mark
            words, clamped = (
                items.view(np.int32 if self._words.signed else np.uint32).astype(np.int64),
                0,
            )
        else:
            words, clamped = np.where(items == INVALID, INVALID_WORD, items.astype(np.int64)), 0
        symbols, too_wide = self._words._encode(words, round, first_block)
        return symbols, clamped + too_wide, np.count_nonzero(words == INVALID_WORD)


def _results(words: WordFormat, function: nomographic | None, sums: WordSums) -> Array:
    return sums.sums if function is None else words.postprocess(function, sums).astype(np.float32)


def _check_decoder(words: WordFormat, num_nodes: int, function: nomographic | None) -> None:
    words.code._check_nodes(num_nodes)
    if function is not None:
        function._total_weight(num_nodes)


class word_encoder(ArrayBlock):
    """Words (int32), or with a function readings (float), to blocks of symbols."""

    def __init__(
        self,
        words: WordFormat,
        function: nomographic | None = None,
        *,
        node: int | None = None,
        stochastic: bool = False,
        seed: int | None = None,
    ) -> None:
        encode = _Encoding(words, function, node, stochastic, seed)
        super().__init__(
            "word_encoder", encode.item_type, np.complex64, words.block_words, words.block_symbols
        )
        self._encode, self._word_symbols = encode, words._codec.word_symbols

    def _tag_position(self, index: int) -> int:
        return index * self._word_symbols

    def _convert(self, items: Array, first_group: int) -> Array:
        symbols, clamped, invalid = self._encode(items, 0, first_group)
        self._record(clamped, invalid)
        return symbols


class word_decoder(ArrayBlock):
    """Blocks of summed symbols to sums (int32; int64 if wide) or a function's results (float).

    A failed block gives INVALID, INVALID_WORD or NaN. A tag "nodes" marks the first word of a block
    that holds another number of nodes than the block before; 0 means that it failed.
    """

    def __init__(
        self,
        words: WordFormat,
        num_nodes: int,
        function: nomographic | None = None,
        *,
        wide: bool = False,
    ) -> None:
        _check_decoder(words, num_nodes, function)
        self._narrow = function is None and not wide
        if self._narrow and num_nodes << (words.bits - words.signed) >= 1 << 31:
            raise ValueError(
                f"the sum of {num_nodes} words of {words.bits} bits needs int64; set wide"
            )
        out_type = np.float32 if function else np.int64 if wide else np.int32
        super().__init__(
            "word_decoder", np.complex64, out_type, words.block_symbols, words.block_words
        )
        self._words, self._num_nodes, self._function = words, num_nodes, function
        self._last_count = -1

    def _tag_position(self, index: int) -> int:
        return min(index // self._words._codec.word_symbols, self._gives - 1)

    def _convert(self, items: Array, first_group: int) -> Array:
        sums = self._words.decode(items, self._num_nodes, first_block=first_group)
        self._record(0, np.count_nonzero(sums.nodes == 0))
        counts = sums.nodes[:: self._gives]
        for group in np.flatnonzero(np.diff(counts, prepend=self._last_count)):
            self._outbox.tag(int(group) * self._gives, _NODES, pmt.from_long(int(counts[group])))
        self._last_count = counts[-1]
        results = _results(self._words, self._function, sums)
        return np.maximum(results, INVALID) if self._narrow else results


class _PduBlock(PythonBlock):
    def __init__(self, name: str) -> None:
        super().__init__(name, [], [])
        self._next_round = 0
        self._refused = 0
        self._add_message_input("pdus", self._on_pdu)
        self.message_port_register_out(_PDUS)

    def num_invalid(self) -> int:
        """Messages that were dropped because they were not PDUs of the right kind."""
        return self._refused

    def _convert(self, meta: Any, vector: Any, round: int) -> tuple[Any, Any]:
        raise NotImplementedError

    def _on_pdu(self, message: Any) -> None:
        round, self._next_round = self._next_round, self._next_round + 1
        try:
            if not pmt.is_pdu(message):
                raise ValueError("it is not a PDU")
            meta = pmt.car(message)
            round = pmt.to_long(pmt.dict_ref(meta, _ROUND, pmt.from_long(round)))
            self._next_round = round + 1
            meta, vector = self._convert(meta, pmt.cdr(message), round)
        except (ValueError, TypeError, RuntimeError) as error:
            self._refused += 1
            self._warn_once(f"a message is dropped: {error}; num_invalid() counts these", "dropped")
            return
        self.message_port_pub(
            _PDUS, pmt.cons(pmt.dict_add(meta, _ROUND, pmt.from_long(round)), vector)
        )


class word_encoder_pdu(_PduBlock):
    """A PDU of words (s32) or readings (f32) to a PDU of symbols.

    Each PDU is a round. Its metadata may give "round"; otherwise they are counted from 0.
    """

    def __init__(
        self,
        words: WordFormat,
        function: nomographic | None = None,
        *,
        node: int | None = None,
        stochastic: bool = False,
        seed: int | None = None,
    ) -> None:
        encode = _Encoding(words, function, node, stochastic, seed)
        super().__init__("word_encoder_pdu")
        self._encode = encode

    def _convert(self, meta: Any, vector: Any, round: int) -> tuple[Any, Any]:
        elements = (
            pmt.s32vector_elements if self._encode.item_type is np.int32 else pmt.f32vector_elements
        )
        items = np.array(elements(vector), self._encode.item_type)
        symbols, clamped, _ = self._encode(items, round, 0)
        if clamped:
            self._warn_once("an item is out of range and is clamped")
        return pmt.dict_add(meta, _LENGTH, pmt.from_long(len(items))), pmt.init_c32vector(
            len(symbols), symbols
        )


class word_decoder_pdu(_PduBlock):
    """A PDU of summed symbols to a PDU of sums (f64, exact) or of results (f32), NaN where failed.

    The padding is cut off at `length`, or at the metadata's "length". The metadata gains
    "nodes", the least count in any block, and "failed", the number of failed words.
    """

    def __init__(
        self,
        words: WordFormat,
        num_nodes: int,
        function: nomographic | None = None,
        *,
        length: int | None = None,
    ) -> None:
        _check_decoder(words, num_nodes, function)
        if length is not None and length < 1:
            raise ValueError(f"length must be at least 1, not {length}")
        super().__init__("word_decoder_pdu")
        self._words, self._num_nodes, self._function, self._length = (
            words,
            num_nodes,
            function,
            length,
        )

    def _convert(self, meta: Any, vector: Any, round: int) -> tuple[Any, Any]:
        sums = self._words.decode(pmt.c32vector_elements(vector), self._num_nodes, round=round)
        length = self._length or pmt.to_long(
            pmt.dict_ref(meta, _LENGTH, pmt.from_long(len(sums.sums)))
        )
        if not 0 < length <= len(sums.sums):
            raise ValueError(f"it holds {len(sums.sums)} words, not {length}")
        nodes = sums.nodes[:length]
        results = np.where(nodes > 0, _results(self._words, self._function, sums)[:length], np.nan)
        meta = pmt.dict_add(meta, _NODES, pmt.from_long(int(nodes.min())))
        meta = pmt.dict_add(meta, _FAILED, pmt.from_long(np.count_nonzero(nodes == 0)))
        return meta, (pmt.init_f64vector if self._function is None else pmt.init_f32vector)(
            length, results
        )
