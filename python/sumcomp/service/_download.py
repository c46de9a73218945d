"""Bytes from the server to the nodes, a chunk in each grant: a round's plan, or its result."""

import os
import tempfile
import weakref
import zlib

from ._messages import Download, Receipt, Stage

_READ_AT_ONCE = 1 << 20


class Blob:
    """Bytes in a temporary file, so that a long result takes no memory."""

    def __init__(self, size: int) -> None:
        self.size, self._file = size, tempfile.TemporaryFile(prefix="sumcomp-")
        weakref.finalize(self, self._file.close)

    def write(self, offset: int, data: bytes) -> None:
        if os.pwrite(self._file.fileno(), data, offset) != len(data):
            raise OSError(f"{tempfile.gettempdir()} has no room for {self.size:,} bytes")

    def read(self, offset: int, count: int) -> bytes:
        return os.pread(self._file.fileno(), min(count, self.size - offset), offset)


class Broadcast:
    """The server's side, by go-back-N for all nodes at once. The bytes go out in order, and start
    again from wherever a node says that it has got to."""

    def __init__(self, round_id: int, stage: Stage, blob: Blob) -> None:
        checksum = 0
        for offset in range(0, blob.size, _READ_AT_ONCE):
            checksum = zlib.crc32(blob.read(offset, _READ_AT_ONCE), checksum)
        self.download, self._blob = Download(round_id, stage, blob.size, checksum), blob
        self._cursor = 0
        #: Times that it has gone back. A receipt from before the latest says nothing new.
        self.rewinds = 0

    @property
    def bytes_to_send(self) -> int:
        return self._blob.size - self._cursor

    def next_chunk(self, room: int) -> tuple[int, bytes]:
        offset, chunk = self._cursor, self._blob.read(self._cursor, room)
        self._cursor += len(chunk)
        return offset, chunk

    def received_of(self, receipt: Receipt) -> int:
        """How many of these bytes a node has."""
        own = self.download
        is_own = receipt.round_id == own.round_id and receipt.stage is own.stage
        return receipt.received if is_own else 0

    def on_receipt(self, receipt: Receipt, sent: int, rewinds: int) -> None:
        """`sent` and `rewinds` are as they were in the frame that brought the receipt."""
        if rewinds == self.rewinds and self.received_of(receipt) < sent:
            self._cursor, self.rewinds = self.received_of(receipt), rewinds + 1


class Reception:
    """A node's side."""

    def __init__(self, download: Download) -> None:
        self.download, self.blob = download, Blob(download.size)
        self._received = self._checksum = 0

    @property
    def receipt(self) -> Receipt:
        return Receipt(self.download.round_id, self.download.stage, self._received)

    @property
    def is_complete(self) -> bool:
        return self._received == self.download.size

    def add(self, offset: int, chunk: bytes) -> None:
        """A chunk after a gap is dropped. If the whole fails its checksum, it starts again."""
        fresh = chunk[self._received - offset :] if offset <= self._received else b""
        self.blob.write(self._received, fresh)
        self._received += len(fresh)
        self._checksum = zlib.crc32(fresh, self._checksum)
        if self.is_complete and self._checksum != self.download.checksum:
            self._received = self._checksum = 0
