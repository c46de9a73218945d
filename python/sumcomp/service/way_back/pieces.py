"""A blob in pieces with no more bits than they need, each with a checksum of its own.

Each number lies in whole bytes in the blob, but travels in just its bits. The sums of many nodes
crowd around the middle of their range, so their top bits are Huffman coded, eight at a time, for as
long as that gains anything.
"""

import struct
import zlib
from collections.abc import Iterable

import numpy as np

from ...link.cipher import Secret
from ...words._format import Words
from ..coding.blob import Blob, Run, low_bytes_of, numbers_in
from ..messages.download import PIECE_BYTES, Download

#: If eight bits shrink to no less than this share, the numbers spread over so many of their values
#: that the bits below are as good as random.
_CROWDED = 0.35
_RUN, _SIZE = struct.Struct("<QIBB"), struct.Struct("<I")  # the last byte counts the coded planes

#: Pieces that may be under way at once. A repair takes less time than so many do at 20 MS/s.
WINDOW = 8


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
    """Returns these runs of the blob as one piece, which ends in a CRC-32 from the seed."""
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
    odd_byte = (numbers >> 8 * low_bytes).astype(np.uint8)
    odd = [np.packbits(odd_byte & 1 << bit).tobytes() for bit in range(odd_bits)]
    return b"".join([_RUN.pack(*run, len(planes)), *planes, low_bytes_of(numbers, low_bytes), *odd])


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
    numbers = numbers << rest | numbers_in(take(run.length * low_bytes), run.length, low_bytes)
    for bit in range(8 * low_bytes, 8 * low_bytes + odd_bits):
        packed = np.frombuffer(take(-(-run.length // 8)), np.uint8)
        numbers |= np.unpackbits(packed, count=run.length).astype(np.int64) << bit
    blob.write_numbers(run, numbers)
    return data


def piece_seed(download: Download, piece: int) -> int:
    return (download.seed + piece) % (1 << 32)


def piece_secret(session_secret: Secret, download: Download, piece: int) -> Secret:
    """Returns the secret that seals a piece. A piece may be packed again, but its bytes are then
    the same."""
    round_id, stage, pass_number, *_ = download
    return session_secret.derive("piece", round_id, stage, pass_number, piece)
