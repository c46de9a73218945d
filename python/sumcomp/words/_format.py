import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native
from .._native import INVALID_WORD, nomographic, ring_code
from ..core._arguments import ComplexArray, RealArray, UnmaskedArray, checked, reals
from ..core._arrays import Array, Floats, Samples

Words = NDArray[np.int64]
#: What, beside its code, makes a WordFormat.
OPTIONS = ["bits", "signed", "fec", "check", "block_words"]


#: The names of the LDPC codes, strongest first.
LDPC = "ldpc-1/2", "ldpc-2/3", "ldpc", "ldpc-7/8"


def _scheme(fec: bool | str) -> str:
    if not isinstance(fec, str):
        return "reed-solomon" if fec else ""
    if fec not in LDPC:
        raise ValueError(f"fec must be False, True or one of {', '.join(LDPC)}, not {fec!r}")
    return "ldpc-7/9" if fec == "ldpc" else fec


class WordSums(NamedTuple):
    """Each word's sum, and the number of nodes in it. A failed block has INVALID_WORD and 0."""

    sums: Words
    nodes: NDArray[np.int32]


class WordFormat:
    """Words of up to 32 bits as blocks of symbols, whose sum decodes to the words' exact sums.

    fec adds parity, for QAM and PAM. True is Reed-Solomon. "ldpc" takes as many symbols, and needs
    about 4 dB less; "ldpc-1/2", "ldpc-2/3" and "ldpc-7/8" are other rates of it.
    check adds a checksum and a count of the nodes present. It does not know who they are, so twice
    one node's block passes for two nodes. The link and aggregate() check that too.
    block_words shortens the blocks, which otherwise are about a thousand symbols long.
    """

    @checked
    def __init__(
        self,
        code: ring_code,
        bits: int,
        *,
        signed: bool = False,
        fec: bool | str = False,
        check: bool = True,
        block_words: int | None = None,
    ) -> None:
        if not 1 <= bits <= 32 or not 0 <= (block_words or 0) < 1 << 31:
            raise ValueError(
                f"bits must be from 1 to 32 and block_words positive, not {bits} and {block_words}"
            )
        self.codec = _native.word_codec(code, bits, signed, _scheme(fec), check, block_words or 0)
        self.code, self.bits, self.signed, self.fec, self.check = code, bits, signed, fec, check
        self.block_words = self.codec.block_words
        self.block_symbols = self.codec.block_symbols
        self._least = -(1 << (bits - 1)) if signed else 0

    def __reduce__(self) -> tuple[Any, ...]:
        options = {name: getattr(self, name) for name in OPTIONS}
        return functools.partial(WordFormat, **options), (self.code,)

    def __repr__(self) -> str:
        fec = "fec" if self.fec is True else self.fec
        return f"<{self.bits}-bit words{f', {fec}' if fec else ''}>"

    @checked
    def channel_uses(self, num_words: int) -> int:
        """Returns the number of symbols that so many words take, in whole blocks."""
        return -(-num_words // self.block_words) * self.block_symbols

    @checked
    def encode(self, words: UnmaskedArray, *, round: int = 0, first_block: int = 0) -> Samples:
        """Encodes one node's words as symbols, with zeros to fill the last block.

        The check passes only where all nodes and the receiver agree on the round and on the
        number of each block.
        """
        given = np.asarray(words)
        if given.ndim != 1 or (given.size and given.dtype.kind not in "iub"):
            raise ValueError(
                "words must be a vector of integers; preprocess() makes them from readings"
            )
        _check_block_name(round, first_block)
        # INVALID_WORD, which preprocess() makes of NaN, fails its block.
        integers = given if given.dtype == np.int64 else widened(given)
        symbols, clamped = encode_clamping(self, integers, round, first_block)
        if clamped:
            greatest = self._least + (1 << self.bits) - 1
            raise ValueError(
                f"{clamped} words are outside {self._least} to {greatest}; change bits or signed"
            )
        return symbols

    @checked
    def decode(
        self, samples: ComplexArray, num_nodes: int, *, round: int = 0, first_block: int = 0
    ) -> WordSums:
        """Decodes whole blocks of summed symbols to sums. With check, fewer than num_nodes may be
        in them."""
        _native.check_nodes(self.code, num_nodes)
        _check_block_name(round, first_block)
        sums, counts = self.codec.decode(samples, num_nodes, round, first_block)
        return WordSums(sums, np.repeat(counts, self.block_words))

    @checked
    def preprocess(
        self,
        function: nomographic,
        readings: RealArray,
        *,
        node: int | None = None,
        rng: np.random.Generator | None = None,
    ) -> Words:
        """Turns readings into words, clamped to the function's range; NaN fails its block.

        With rng, a reading is rounded up or down at random, so that the rounding has no bias.
        """
        return to_words(self, function, readings, node, rng)[0]

    @checked
    def postprocess(self, function: nomographic, sums: WordSums) -> Floats:
        """Returns the function over the nodes that were present, or NaN where a block failed.

        A weighted mean is NaN too unless all were there: the count does not say which were.
        """
        nodes = np.asarray(sums.nodes, np.int64)
        usable, weight = nodes > 0, nodes.astype(float)
        if function.weights:
            usable = nodes == len(function.weights)
            weight[:] = sum(function.weights)
        levels = np.where(usable, reals("sums", sums.sums) - nodes * self._least, np.nan)
        return _native.to_results(function, levels, 1 << self.bits, nodes, weight)

    @checked
    def error_bound(
        self, function: nomographic, num_nodes: int, *, stochastic: bool = False
    ) -> float:
        """Returns the most by which rounding to words can move the function's result."""
        return _native.rounding_bound(
            function, 1 << self.bits, num_nodes, 1.0 if stochastic else 0.5
        )


def _check_block_name(round: int, first_block: int) -> None:
    if max(abs(round), abs(first_block)) >= 1 << 62:
        raise ValueError("round and first_block must be below 2^62")


# What follows is for the package's other modules, and no part of the public interface.


def widened(integers: Array) -> Words:
    """Returns the integers as int64. What would wrap, or pass for INVALID_WORD, stays far outside
    any word."""
    if integers.dtype == np.uint64:
        integers = np.minimum(integers, np.uint64(1 << 62))
    return np.maximum(integers.astype(np.int64), INVALID_WORD + 1)


def encode_clamping(
    words: WordFormat, integers: ArrayLike, round: int, first_block: int
) -> tuple[Samples, int]:
    """Returns the integers' symbols, and the number of integers that did not fit a word."""
    padded = np.asarray(integers, np.int64)
    if spare := -len(padded) % words.block_words:
        padded = np.concatenate([padded, np.zeros(spare, np.int64)])
    return words.codec.encode(padded, round, first_block)


def round_levels(levels: Array, draws: Array | None) -> Array:
    """Rounds to the nearest level. With a draw from 0 to 1 for each, it rounds without bias."""
    if draws is None:
        return np.rint(levels)
    below = np.floor(levels)
    return below + (draws < levels - below)


def to_words(
    words: WordFormat,
    function: nomographic,
    readings: ArrayLike,
    node: int | None,
    rng: np.random.Generator | None,
) -> tuple[Words, int]:
    """Returns the readings' words, and the number of readings outside the function's range."""
    levels, clamped = _native.to_levels(function, readings, 1 << words.bits, node)
    levels = round_levels(levels, None if rng is None else rng.random(levels.shape))
    return np.where(np.isnan(levels), INVALID_WORD, levels + words._least).astype(np.int64), clamped
