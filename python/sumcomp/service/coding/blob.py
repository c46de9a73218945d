"""A round's plan or result as bytes in a temporary file, which hold runs of numbers."""

import os
import tempfile
import weakref
from typing import NamedTuple

import numpy as np

from ...core._arrays import Array
from ...words._format import Words


class Run(NamedTuple):
    offset: int  # in bytes
    length: int  # in numbers
    bits: int = 8

    @property
    def width(self) -> int:
        """The bytes of a number."""
        return -(-self.bits // 8)

    @property
    def end(self) -> int:
        return self.offset + self.length * self.width

    def part(self, start: int, length: int) -> "Run":
        return Run(self.offset + start * self.width, length, self.bits)


class Blob:
    """Bytes in a temporary file, so that a long result takes no memory. They start as zeros,
    and `size` may be raised."""

    def __init__(self, size: int) -> None:
        self.size, self._file = size, tempfile.TemporaryFile(prefix="sumcomp-")
        weakref.finalize(self, self._file.close)

    def write(self, offset: int, data: bytes) -> None:
        if os.pwrite(self._file.fileno(), data, offset) != len(data):
            raise OSError(f"{tempfile.gettempdir()} has no room for {self.size:,} bytes")

    def read(self, offset: int, count: int) -> bytes:
        count = min(count, self.size - offset)
        return os.pread(self._file.fileno(), count, offset).ljust(count, b"\0")

    def write_numbers(self, run: Run, numbers: Words) -> None:
        self.write(run.offset, octets_of(numbers)[:, : run.width].tobytes())

    def read_numbers(self, run: Run) -> Words:
        data = np.frombuffer(self.read(run.offset, run.end - run.offset), np.uint8)
        return numbers_of(data.reshape(run.length, run.width))


def octets_of(numbers: Words) -> Array:
    return np.ascontiguousarray(numbers, "<i8").view(np.uint8).reshape(-1, 8)


def numbers_of(octets: Array) -> Words:
    wide = np.zeros((len(octets), 8), np.uint8)
    wide[:, : octets.shape[1]] = octets
    return wide.view("<i8")[:, 0]
