from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native
from .._native import INVALID_WORD, nomographic, ring_code
from ..core._arrays import Floats, Samples

Words = NDArray[np.int64]


class WordSums(NamedTuple):
    """For each word: its sum, and the nodes in it. A failed block has INVALID_WORD and 0."""

    sums: Words
    nodes: NDArray[np.int32]


class WordFormat:
    """Words of up to 32 bits as blocks of symbols, whose sum decodes to the words' exact sums.

    fec adds parity, for QAM and PAM. check adds a checksum and a count of the nodes present.
    block_words shortens the blocks, which otherwise are about a thousand symbols long.
    """

    def __init__(
        self,
        code: ring_code,
        bits: int,
        *,
        signed: bool = False,
        fec: bool = False,
        check: bool = True,
        block_words: int | None = None,
    ) -> None:
        self._codec = _native.word_codec(code, bits, signed, fec, check, block_words or 0)
        self.code, self.bits, self.signed, self.fec, self.check = code, bits, signed, fec, check
        self.block_words = self._codec.block_words
        self.block_symbols = self._codec.block_symbols
        self._least = -(1 << (bits - 1)) if signed else 0

    def __repr__(self) -> str:
        return f"<{self.bits}-bit words{', fec' if self.fec else ''}>"

    def channel_uses(self, num_words: int) -> int:
        """The symbols that so many words take, in whole blocks."""
        return -(-num_words // self.block_words) * self.block_symbols

    def encode(self, words: ArrayLike, *, round: int = 0, first_block: int = 0) -> Samples:
        """One node's words to symbols, with zeros to fill the last block.

        The check passes only where all nodes and the receiver agree on the round and on the
        number of each block.
        """
        given = np.asarray(words)
        if given.ndim != 1 or (given.size and given.dtype.kind not in "iub"):
            raise ValueError(
                "words must be a vector of integers; preprocess() makes them from readings"
            )
        if given.dtype == np.uint64:
            given = np.minimum(given, 1 << 40)  # would wrap into the range
        symbols, clamped = self._encode(given, round, first_block)
        if clamped:
            greatest = self._least + (1 << self.bits) - 1
            raise ValueError(
                f"{clamped} words are outside {self._least} to {greatest}; change bits or signed"
            )
        return symbols

    def _encode(self, words: ArrayLike, round: int, first_block: int) -> tuple[Samples, int]:
        words = np.asarray(words, np.int64)
        if spare := -len(words) % self.block_words:
            words = np.concatenate([words, np.zeros(spare, np.int64)])
        return self._codec.encode(words, round, first_block)

    def decode(
        self, samples: ArrayLike, num_nodes: int, *, round: int = 0, first_block: int = 0
    ) -> WordSums:
        """Whole blocks of summed symbols to sums. With check, fewer than num_nodes may be there."""
        self.code._check_nodes(num_nodes)
        sums, counts = self._codec.decode(samples, num_nodes, round, first_block)
        return WordSums(sums, np.repeat(counts, self.block_words))

    def preprocess(
        self,
        function: nomographic,
        readings: ArrayLike,
        *,
        node: int | None = None,
        rng: np.random.Generator | None = None,
    ) -> Words:
        """Readings to words, clamped to the function's range; NaN fails its block.

        With rng, a reading is rounded up or down at random, so that the rounding has no bias.
        """
        return self._preprocess(function, readings, node, rng)[0]

    def _preprocess(
        self,
        function: nomographic,
        readings: ArrayLike,
        node: int | None,
        rng: np.random.Generator | None,
    ) -> tuple[Words, int]:
        levels, clamped = function._to_levels(readings, 1 << self.bits, node)
        if rng is None:
            levels = np.rint(levels)
        else:
            below = np.floor(levels)
            levels = below + (rng.random(levels.shape) < levels - below)
        return np.where(np.isnan(levels), INVALID_WORD, levels + self._least).astype(
            np.int64
        ), clamped

    def postprocess(self, function: nomographic, sums: WordSums) -> Floats:
        """The function over the nodes that were present; NaN where a block failed.

        A weighted mean is NaN too unless all were there: the count does not say which were.
        """
        nodes = sums.nodes.astype(np.int64)
        usable, weight = nodes > 0, nodes.astype(float)
        if function.weights:
            usable = nodes == len(function.weights)
            weight[:] = sum(function.weights)
        levels = np.where(usable, sums.sums - nodes * self._least, np.nan)
        return function._to_results(levels, 1 << self.bits, nodes, weight)

    def error_bound(
        self, function: nomographic, num_nodes: int, *, stochastic: bool = False
    ) -> float:
        """The most by which rounding to words can move the function's result."""
        return function._error_bound(1 << self.bits, num_nodes, 1.0 if stochastic else 0.5)
