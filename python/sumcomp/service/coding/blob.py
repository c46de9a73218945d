"""A round's plan or result as bytes in a temporary file, which hold runs of numbers."""

import os
import tempfile
import weakref
from typing import NamedTuple

import numpy as np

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
        try:
            while data:
                count = os.pwrite(self._file.fileno(), data, offset)
                offset, data = offset + count, data[count:]
        except OSError as error:
            raise OSError(
                f"{tempfile.gettempdir()} cannot take a round's temporary file of {self.size:,} "
                f"bytes ({error.strerror}); make room, or set TMPDIR to another folder"
            ) from None

    def read(self, offset: int, count: int) -> bytes:
        count = min(count, self.size - offset)
        return os.pread(self._file.fileno(), count, offset).ljust(count, b"\0")

    def write_numbers(self, run: Run, numbers: Words) -> None:
        self.write(run.offset, low_bytes_of(numbers, run.width))

    def read_numbers(self, run: Run) -> Words:
        return numbers_in(self.read(run.offset, run.end - run.offset), run.length, run.width)


def low_bytes_of(numbers: Words, width: int) -> bytes:
    """Returns the lowest bytes of each number, little-endian."""
    octets = np.ascontiguousarray(numbers, "<i8").view(np.uint8).reshape(-1, 8)
    low = np.empty((len(octets), width), np.uint8)
    for place in range(width):  # NumPy copies a few long columns far faster than many short rows
        low[:, place] = octets[:, place]
    return low.tobytes()


def numbers_in(data: bytes | memoryview, count: int, width: int) -> Words:
    """Undoes low_bytes_of(). Raises ValueError if the data has another length."""
    if len(data) != count * width:
        raise ValueError("its numbers are cut short")
    wide: Words = np.ndarray(count, "<i8", b"".join([data, bytes(8)]), strides=(width,))
    return wide & ((1 << 8 * width) - 1 if width < 8 else -1)
