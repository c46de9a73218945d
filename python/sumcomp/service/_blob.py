"""A round's plan or result as bytes, and those bytes in pieces with no more bits than they need.

A blob holds runs of numbers. Each number lies in whole bytes, little-endian, but travels in just
its bits. The sums of many nodes crowd around the middle of their range, so their top bits are
Huffman coded, eight at a time, for as long as that gains anything.
"""

import os
import struct
import tempfile
import weakref
import zlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..core._arrays import Array
from ..words._format import Words

#: Of the blob in one piece. The link's thread packs that in a few milliseconds.
PIECE_BYTES = 1 << 18
#: If eight bits shrink to no less than this share, the numbers spread over so many of their values
#: that the bits below are as good as random.
_CROWDED = 0.35
_RUN, _SIZE = struct.Struct("<QIBB"), struct.Struct("<I")  # the last byte counts the coded planes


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
    """Bytes in a temporary file, so that a long result takes no memory. They start as zeros."""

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
        self.write(run.offset, _octets(numbers)[:, : run.width].tobytes())

    def read_numbers(self, run: Run) -> Words:
        data = np.frombuffer(self.read(run.offset, run.end - run.offset), np.uint8)
        return _numbers(data.reshape(run.length, run.width))


def _octets(numbers: Words) -> Array:
    return np.ascontiguousarray(numbers, "<i8").view(np.uint8).reshape(-1, 8)


def _numbers(octets: Array) -> Words:
    wide = np.zeros((len(octets), 8), np.uint8)
    wide[:, : octets.shape[1]] = octets
    return wide.view("<i8")[:, 0]


def cut_into_pieces(runs: Iterable[Run]) -> list[list[Run]]:
    pieces, room = [list[Run]()], PIECE_BYTES
    for run in runs:
        while run.length:
            if room < run.width:
                pieces, room = [*pieces, []], PIECE_BYTES
            count = min(run.length, room // run.width)
            pieces[-1].append(run.part(0, count))
            run, room = run.part(count, run.length - count), room - count * run.width
    return pieces


def pack_piece(blob: Blob, runs: list[Run], seed: int) -> bytes:
    """The piece ends in a CRC-32 that starts from the seed."""
    data = b"".join(_pack_run(run, blob.read_numbers(run)) for run in runs)
    return data + _SIZE.pack(zlib.crc32(data, seed))


def _pack_run(run: Run, numbers: Words) -> bytes:
    planes, rest = list[bytes](), run.bits
    while rest >= 8 and (not planes or len(planes[-1]) < _CROWDED * run.length):
        rest -= 8
        coder = zlib.compressobj(1, wbits=-15, strategy=zlib.Z_RLE)
        plane = coder.compress((numbers >> rest).astype(np.uint8).tobytes()) + coder.flush()
        planes.append(_SIZE.pack(len(plane)) + plane)
    low_bytes, odd_bits = divmod(rest, 8)
    octets = _octets(numbers)
    odd = [np.packbits(octets[:, low_bytes] >> bit & 1).tobytes() for bit in range(odd_bits)]
    return b"".join([_RUN.pack(*run, len(planes)), *planes, octets[:, :low_bytes].tobytes(), *odd])


def unpack_piece(piece: bytes, blob: Blob, seed: int) -> None:
    """Writes the piece's numbers into the blob. Raises ValueError if it is unsound."""
    data = memoryview(piece[: -_SIZE.size])
    if _SIZE.pack(zlib.crc32(data, seed)) != piece[-_SIZE.size :]:
        raise ValueError("its checksum is wrong")
    try:
        while data:
            data = _unpack_run(data, blob)
    except (struct.error, zlib.error) as cause:
        raise ValueError(f"it cannot be read: {cause}") from None


def _unpack_run(data: memoryview, blob: Blob) -> memoryview:
    """Returns the data after the run."""

    def take(count: int) -> memoryview:
        nonlocal data
        taken, data = data[:count], data[count:]
        return taken

    *fields, num_planes = _RUN.unpack(take(_RUN.size))
    run = Run(*fields)
    rest, size = run.bits - 8 * num_planes, run.end - run.offset
    if not (0 <= rest <= run.bits < 64 and 0 < size <= PIECE_BYTES and run.end <= blob.size):
        raise ValueError("it does not fit the download")
    numbers = np.zeros(run.length, np.int64)
    for _ in range(num_planes):
        coded = take(*_SIZE.unpack(take(_SIZE.size)))
        plane = zlib.decompressobj(-15).decompress(coded, run.length)
        numbers = numbers << 8 | np.frombuffer(plane, np.uint8).reshape(run.length)
    low_bytes, odd_bits = divmod(rest, 8)
    low = np.frombuffer(take(run.length * low_bytes), np.uint8).reshape(run.length, low_bytes)
    numbers = numbers << rest | _numbers(low)
    for bit in range(8 * low_bytes, 8 * low_bytes + odd_bits):
        packed = np.frombuffer(take(-(-run.length // 8)), np.uint8)
        numbers |= np.unpackbits(packed, count=run.length).astype(np.int64) << bit
    blob.write_numbers(run, numbers)
    return data
