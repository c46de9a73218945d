"""Masks that cancel in the sum, as in FLASHE (arXiv:2109.00675).

The node at position k of K sends

    word + F(k) - F(k + 1)   modulo 2^n

where each F is a key stream, and n bits hold the sum of all words. The air adds these like any
words, and modulo 2^n their sum is the true one plus F(0) - F(K). So a node's words look random to
anybody who lacks F(k) or F(k + 1), and so does the sum to anybody who lacks F(0) or F(K).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..link.cipher import Secret
from ..words._format import Words
from ._blocks import Part, WordReader, carry_bits

_WORD = np.dtype("<u4")  # the widest that the air adds
_WORD_BITS = 8 * _WORD.itemsize


class Mask(NamedTuple):
    """The difference of two key streams, with a number for each word of each part."""

    added: Secret
    subtracted: Secret

    def words(self, part: int, start: int, stop: int) -> Words:
        span = start * _WORD.itemsize, stop * _WORD.itemsize
        added, subtracted = (
            np.frombuffer(secret.derive("part", part).stream(*span), _WORD) for secret in self
        )
        return (added - subtracted).astype(np.int64)


class _Limb(NamedTuple):
    """Some bits of a plain part's words."""

    plain_part: int
    shift: int
    bits: int


class MaskedParts:
    """The parts that travel in place of plain ones. Each has room for the carries of the sum, so a
    plain part whose words are wide travels as two, with a half of each word."""

    def __init__(self, plain: Sequence[Part], num_nodes: int) -> None:
        carry, self._limbs = carry_bits(num_nodes), list[_Limb]()
        for index, part in enumerate(plain):
            bits = part.bits if part.bits + carry <= _WORD_BITS else -(-part.bits // 2)
            self._limbs += [_Limb(index, shift, bits) for shift in range(0, part.bits, bits)]
        self.parts = [
            Part(plain[limb.plain_part].length, limb.bits + carry) for limb in self._limbs
        ]

    def masked(self, read_plain: WordReader, mask: Mask, part: int, start: int, stop: int) -> Words:
        """Returns a node's words of a part that travels."""
        limb = self._limbs[part]
        words = (read_plain(limb.plain_part, start, stop) >> limb.shift) % (1 << limb.bits)
        return (words + mask.words(part, start, stop)) % (1 << self.parts[part].bits)

    def unmasked(
        self, read_sums: WordReader, mask: Mask, plain_part: int, start: int, stop: int
    ) -> Words:
        """Returns the sums of a plain part. The mask is what is left of all nodes' masks."""
        total = np.zeros(stop - start, np.int64)
        for part, limb in enumerate(self._limbs):
            if limb.plain_part == plain_part:
                sums = read_sums(part, start, stop) - mask.words(part, start, stop)
                total += (sums % (1 << self.parts[part].bits)) << limb.shift
        return total
