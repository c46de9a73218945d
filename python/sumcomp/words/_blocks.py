"""Word coding on streams and on PDUs."""

from typing import Any

import numpy as np
import pmt

from .. import _native
from .._native import INVALID, INVALID_WORD, nomographic
from ..blocks._array_block import ArrayBlock
from ..blocks._python_block import PythonBlock
from ..core._arguments import checked
from ..core._arrays import Array, Samples
from ..core._node_numbers import note_node
from ._format import WordFormat, Words, WordSums, encode_clamping, to_words, widened

_ROUND, _LENGTH, _NODES, _FAILED = map(pmt.intern, ["round", "length", "nodes", "failed"])
_PDUS = pmt.intern("pdus")
_COMPLEX_VECTORS: dict[str, type] = {"c32": np.complex64, "c64": np.complex128}
_REAL_VECTORS: dict[str, type] = {"f32": np.float32, "f64": np.float64} | {
    f"{sign}{bits}": getattr(np, f"{kind}{bits}")
    for sign, kind in [("s", "int"), ("u", "uint")]
    for bits in (8, 16, 32, 64)
}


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
            _native.node_weight(function, node)
            note_node(self, function, len(function.weights), node)
        elif stochastic:
            raise ValueError("stochastic rounding is for readings; give a function too")
        self.item_type = np.int32 if function is None else np.float32
        self._words, self._function, self._node = words, function, node
        self._stochastic, self._seed = stochastic, None if seed is None else [seed, node or 0]
        self.reset()

    def reset(self) -> None:
        self._rng = np.random.default_rng(self._seed) if self._stochastic else None

    def _integers(self, items: Array) -> Words:
        if items.dtype.kind == "f":
            known = ~np.isnan(items)
            if (items != np.rint(items))[known].any():
                raise ValueError("it holds fractions, and without a function words are integers")
            inside = np.clip(np.nan_to_num(items.astype(np.float64)), -(2.0**62), 2.0**62)
            return np.where(known, inside.astype(np.int64), INVALID_WORD)
        if items.dtype != np.int32:
            return widened(items)
        if self._words.bits == 32:  # every pattern is a word, so none can be a mark
            return items.view(np.int32 if self._words.signed else np.uint32).astype(np.int64)
        return np.where(items == INVALID, INVALID_WORD, items.astype(np.int64))

    def __call__(self, items: Array, round: int, first_block: int) -> tuple[Samples, int, int]:
        """Returns the items' symbols, and how many items were clamped and invalid."""
        if self._function is None:
            words, clamped = self._integers(items), 0
        else:
            words, clamped = to_words(self._words, self._function, items, self._node, self._rng)
        symbols, too_wide = encode_clamping(self._words, words, round, first_block)
        return symbols, clamped + too_wide, np.count_nonzero(words == INVALID_WORD)


def _results(words: WordFormat, function: nomographic | None, sums: WordSums) -> Array:
    return sums.sums if function is None else words.postprocess(function, sums).astype(np.float32)


def _check_decoder(words: WordFormat, num_nodes: int, function: nomographic | None) -> None:
    _native.check_nodes(words.code, num_nodes)
    if function is not None:
        _native.total_weight(function, num_nodes)


class word_encoder(ArrayBlock):
    """Encodes words (int32), or with a function readings (float), as blocks of symbols.

    length_tag names a tag that holds a packet's length, if not packet_len or the like.
    """

    _sends = True

    @checked
    def __init__(
        self,
        words: WordFormat,
        function: nomographic | None = None,
        *,
        node: int | None = None,
        stochastic: bool = False,
        seed: int | None = None,
        length_tag: str = "",
    ) -> None:
        encode = _Encoding(words, function, node, stochastic, seed)
        sizes = words.block_words, words.block_symbols
        super().__init__("word_encoder", encode.item_type, np.complex64, *sizes, length_tag)
        self._encode, self._word_symbols = encode, words.codec.word_symbols

    def start(self) -> bool:
        self._encode.reset()
        return super().start()

    def _tag_position(self, index: int) -> int:
        return index * self._word_symbols

    def _convert(self, items: Array, first_group: int) -> Array:
        symbols, clamped, invalid = self._encode(items, 0, first_group)
        self._record(clamped, invalid)
        return symbols


class word_decoder(ArrayBlock):
    """Decodes blocks of summed symbols to sums or to a function's results.

    Sums are int32, or int64 if wide, and results are float.
    A failed block gives INVALID, INVALID_WORD or NaN. A tag "nodes" marks the first word of a block
    that holds another number of nodes than the block before; 0 means that it failed.
    """

    @checked
    def __init__(
        self,
        words: WordFormat,
        num_nodes: int,
        function: nomographic | None = None,
        *,
        wide: bool = False,
        length_tag: str = "",
    ) -> None:
        _check_decoder(words, num_nodes, function)
        self._narrow = function is None and not wide
        if self._narrow and num_nodes << (words.bits - words.signed) >= 1 << 31:
            raise ValueError(
                f"the sum of {num_nodes} words of {words.bits} bits needs int64; set wide"
            )
        out_type = np.float32 if function else np.int64 if wide else np.int32
        sizes = words.block_symbols, words.block_words
        super().__init__("word_decoder", np.complex64, out_type, *sizes, length_tag)
        self._words, self._num_nodes, self._function = words, num_nodes, function

    def start(self) -> bool:
        self._warn_of_other_channel(self._num_nodes, allows_fewer=self._words.check)
        return super().start()

    def _reset(self) -> None:
        super()._reset()
        self._last_count = -1

    def _tag_position(self, index: int) -> int:
        return min(index // self._words.codec.word_symbols, self._gives - 1)

    def _convert(self, items: Array, first_group: int) -> Array:
        sums = self._words.decode(items, self._num_nodes, first_block=first_group)
        self._record(0, np.count_nonzero(sums.nodes == 0))
        counts = sums.nodes[:: self._gives]
        for group in np.flatnonzero(np.diff(counts, prepend=self._last_count)):
            self._outbox.tag(int(group) * self._gives, _NODES, pmt.from_long(int(counts[group])))
        self._last_count = counts[-1]
        results = _results(self._words, self._function, sums)
        return np.maximum(results, INVALID) if self._narrow else results


def _elements(vector: Any, types: dict[str, type], wanted: str) -> Array:
    for name, dtype in types.items():
        if getattr(pmt, f"is_{name}vector")(vector):
            return np.array(getattr(pmt, f"{name}vector_elements")(vector), dtype)
    raise ValueError(f"its vector must hold {wanted} ({', '.join(types)})")


def _whole_field(meta: Any, key: Any, default: int) -> int:
    value = pmt.dict_ref(meta, key, pmt.from_long(default))
    if pmt.is_integer(value) or pmt.is_uint64(value) or pmt.is_real(value):
        number = pmt.to_python(value)
        if abs(number) < 1 << 62 and number == int(number):
            return int(number)
    raise ValueError(f'the "{key}" of its metadata must be a whole number below 2^62')


class _PduBlock(PythonBlock):
    def __init__(self, name: str) -> None:
        super().__init__(name, [], [])
        self._next_round = 0
        self._refused = 0
        self._has_finished = False
        self._add_message_input("pdus", self._on_pdu)
        self.message_port_register_out(_PDUS)

    def start(self) -> bool:
        if self._has_finished:  # a lock or a stop keeps the queued messages, and so the count
            self._next_round = 0
        return True

    def stop(self) -> bool:
        self._has_finished = _native.messages_have_ended(self.gateway)
        return True

    def num_invalid(self) -> int:
        """Returns how many messages were dropped because they were not PDUs of the right kind."""
        return self._refused

    def _convert(self, meta: Any, vector: Any, round: int) -> tuple[Any, Any]:
        raise NotImplementedError

    def _on_pdu(self, message: Any) -> None:
        round, self._next_round = self._next_round, self._next_round + 1
        try:
            if not pmt.is_pdu(message):
                raise ValueError("it is not a PDU")
            meta = pmt.car(message)
            round = _whole_field(meta, _ROUND, round)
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
    """Encodes a PDU of words or readings, of any real type, as a PDU of symbols.

    Each PDU is a round. Its metadata may give "round"; otherwise they are counted from 0.
    """

    @checked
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
        items = _elements(vector, _REAL_VECTORS, "real numbers")
        symbols, clamped, _ = self._encode(items, round, 0)
        if clamped:
            self._warn_once("an item is out of range and is clamped")
        return pmt.dict_add(meta, _LENGTH, pmt.from_long(len(items))), pmt.init_c32vector(
            len(symbols), symbols
        )


class word_decoder_pdu(_PduBlock):
    """Decodes a PDU of summed symbols to a PDU of sums (f64, exact) or of results (f32).

    A failed word gives NaN. The padding is cut off at `length`, or at the metadata's "length". The
    metadata gains "nodes", the least count in any block, and "failed", the number of failed words.
    """

    @checked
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
        self._words, self._num_nodes = words, num_nodes
        self._function = function
        self._length = length

    def _convert(self, meta: Any, vector: Any, round: int) -> tuple[Any, Any]:
        sums = self._words.decode(
            _elements(vector, _COMPLEX_VECTORS, "complex samples"), self._num_nodes, round=round
        )
        length = self._length or _whole_field(meta, _LENGTH, len(sums.sums))
        if not 0 < length <= len(sums.sums):
            raise ValueError(f"it holds {len(sums.sums)} words, not {length}")
        nodes = sums.nodes[:length]
        results = np.where(nodes > 0, _results(self._words, self._function, sums)[:length], np.nan)
        meta = pmt.dict_add(meta, _NODES, pmt.from_long(int(nodes.min())))
        meta = pmt.dict_add(meta, _FAILED, pmt.from_long(np.count_nonzero(nodes == 0)))
        return meta, (pmt.init_f64vector if self._function is None else pmt.init_f32vector)(
            length, results
        )
