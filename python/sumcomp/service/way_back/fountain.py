"""An erasure code with no end: a systematic random linear fountain over GF(2).

The data is cut into n shards, which go first. Each further shard is the XOR of a random half of
them. Any n shards, and 1.6 more on average, give the data back (MacKay, "Fountain codes", IEE
Proceedings 152, 2005). So one repair serves every node, whichever shards each has lost.
"""

import hashlib
import math

import numpy as np


def shard_bytes(size: int) -> int:
    """Returns the length of a shard of so much data. Short shards lose little around an error, and
    few shards are quick to solve for, so both figures grow with the square root."""
    return math.isqrt(size // 2) + 1


def num_shards(size: int) -> int:
    return -(-size // shard_bytes(size))


def _coefficients(index: int, count: int) -> int:
    """Returns a bit for each of the data's shards that is in this one."""
    if index < count:
        return 1 << index
    random = hashlib.shake_128(index.to_bytes(4, "little")).digest(count // 8 + 1)
    return int.from_bytes(random, "little") % (1 << count) or 1


class Encoder:
    def __init__(self, data: bytes) -> None:
        self.size = len(data)
        self.count = num_shards(len(data))
        self.length = shard_bytes(len(data))
        padded = data.ljust(self.count * self.length, b"\0")
        self._shards = np.frombuffer(padded, np.uint8).reshape(self.count, self.length)

    def shards(self, first: int, count: int) -> bytes:
        repairs = map(self._repair, range(max(first, self.count), first + count))
        return self._shards[first : first + count].tobytes() + b"".join(repairs)

    def _repair(self, index: int) -> bytes:
        octets = _coefficients(index, self.count).to_bytes(self.count, "little")
        chosen = np.unpackbits(np.frombuffer(octets, np.uint8), count=self.count, bitorder="little")
        return bytes(np.bitwise_xor.reduce(self._shards[chosen.view(bool)]))


class Decoder:
    """Recovers the data by Gaussian elimination, a shard at a time. A row is one integer, with the
    coefficients above the shard's bits."""

    def __init__(self, size: int) -> None:
        self.size, self._count, self._bits = size, num_shards(size), 8 * shard_bytes(size)
        self._rows: dict[int, int] = {}  # by their highest coefficient

    @property
    def lacking(self) -> int:
        """The least number of shards that it still needs."""
        return self._count - len(self._rows)

    def add(self, index: int, shard: bytes) -> None:
        row = _coefficients(index, self._count) << self._bits | int.from_bytes(shard, "little")
        while (highest := row.bit_length() - 1 - self._bits) >= 0:
            if highest not in self._rows:
                self._rows[highest] = row
                return
            row ^= self._rows[highest]

    def data(self) -> bytes:
        """Solves for the data, once no shard is lacking."""
        shards, mask = list[int](), (1 << self._bits) - 1
        for index in range(self._count):
            others, shard = self._rows[index] >> self._bits, self._rows[index] & mask
            others ^= 1 << index
            while others:
                other = others.bit_length() - 1
                others, shard = others ^ 1 << other, shard ^ shards[other]
            shards.append(shard)
        return b"".join(each.to_bytes(self._bits // 8, "little") for each in shards)[: self.size]
