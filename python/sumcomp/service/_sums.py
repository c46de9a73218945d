"""A round's sums, packed in a temporary file. These very bytes go back to the nodes."""

import os
import tempfile
import weakref
import zlib

import numpy as np

from ..core._arrays import Floats
from ..words._format import Words
from ._job import Recipe

_CHUNK = 1 << 20


class Sums:
    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        carry = (recipe.num_nodes - 1).bit_length()
        self._widths = [-(-(part.bits + carry) // 8) for part in recipe.parts]  # bytes
        self.size = recipe.length * sum(self._widths)
        self._file = tempfile.TemporaryFile(prefix="sumcomp-")
        weakref.finalize(self, self._file.close)

    def _offset(self, part: int, start: int) -> int:
        return self.recipe.length * sum(self._widths[:part]) + start * self._widths[part]

    def write(self, offset: int, data: bytes) -> None:
        if os.pwrite(self._file.fileno(), data, offset) != len(data):
            raise OSError(
                f"{tempfile.gettempdir()} has no room for a result of {self.size:,} bytes"
            )

    def read(self, offset: int, count: int) -> bytes:
        return os.pread(self._file.fileno(), min(count, self.size - offset), offset)

    def checksum(self) -> int:
        total = 0
        for offset in range(0, self.size, _CHUNK):
            total = zlib.crc32(self.read(offset, _CHUNK), total)
        return total

    def put(self, part: int, start: int, sums: Words) -> None:
        octets = sums.astype("<u8").view(np.uint8).reshape(-1, 8)
        self.write(self._offset(part, start), octets[:, : self._widths[part]].tobytes())

    def _get(self, part: int, start: int, stop: int) -> Words:
        width, octets = self._widths[part], np.zeros((stop - start, 8), np.uint8)
        data = self.read(self._offset(part, start), (stop - start) * width)
        octets[:, :width] = np.frombuffer(data, np.uint8).reshape(-1, width)
        return octets.view("<i8")[:, 0]

    def result(self, start: int, stop: int) -> Floats:
        shares = self._get(1, start, stop) if self.recipe.has_gaps else None
        return self.recipe.result(self._get(0, start, stop), shares)
