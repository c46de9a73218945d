"""Bytes in the payload that follows a beacon, at the rate that the weakest node can take.

They travel as checked words of one sender, in the same QAMs and LDPC codes as the sums. A word is
the bits of one symbol. A block that fails its check is lost, and the fountain makes up for it.
"""

import math
from collections.abc import Iterable

import numpy as np

from ..._native import INVALID_WORD
from ...core._arrays import Samples
from ...link.protocol.grant import DownlinkPayload
from ...vectors._rates import MCS_TABLE, best_single_try, format_of, symbol_bits, usable_mcs
from ...words._format import WordFormat, encode_clamping
from ..messages.download import Shards, Stretches, with_data
from ..messages.notice import Notice

#: Moving people change a node's SNR by about this much before its report takes effect.
_MARGIN_DB = 0.5
_USABLE = usable_mcs(None, 1)
_MEMORY = 4  # measurements
#: Where more than this share of a payload's blocks fails, the node has met something that the mean
#: error does not show, such as a few faded carriers. It then reports a lower SNR: by so many
#: decibels for each share beyond, up to a limit for one payload. With fewer, it takes that back.
_BEARABLE_LOSS, _DB_FOR_A_SHARE, _MOST_STEP_DB = 0.03, 3.0, 0.5


def _format(mcs: int) -> WordFormat:
    return format_of(mcs, symbol_bits(mcs))


def mcs_for(snrs_db: Iterable[float]) -> int:
    """Returns the fastest MCS that all nodes can take."""
    return best_single_try(_USABLE, round(min(snrs_db, default=0) - _MARGIN_DB, 1))


def capacity(mcs: int, symbols: int) -> int:
    """Returns the bytes that so many symbols carry."""
    words = _format(mcs)
    return symbols // words.block_symbols * words.block_words * words.bits // 8


def symbols_for(mcs: int, num_bytes: int) -> int:
    words = _format(mcs)
    return words.channel_uses(-(-8 * num_bytes // words.bits))


def modulate(data: bytes, mcs: int, key: int) -> Samples:
    words, bits = _format(mcs), np.unpackbits(np.frombuffer(data, np.uint8))
    bits = np.append(bits, np.zeros(-len(bits) % words.bits, np.uint8)).reshape(-1, words.bits)
    numbers = np.einsum("wb,b->w", bits, 1 << np.arange(words.bits, dtype=np.uint16))
    return encode_clamping(words, numbers, key, 0)[0]


class DownlinkReceiver:
    """Reads these payloads at a node, and keeps the SNR that its hellos report."""

    def __init__(self) -> None:
        self._error_power, self._measurements, self._caution_db = math.inf, 0, 0.0

    @property
    def snr_db(self) -> float:
        return max(-10 * math.log10(self._error_power) - self._caution_db, 0)

    def measure(self, payload: DownlinkPayload) -> None:
        if 0 < payload.error_power < math.inf:
            self._measurements = min(self._measurements + 1, _MEMORY)
            before = self._error_power if self._measurements > 1 else 0
            self._error_power = before + (min(payload.error_power, 1) - before) / self._measurements

    def shards_of(self, notice: Notice, payload: DownlinkPayload) -> tuple[Shards, ...]:
        """Returns the notice's shards, with their data from the payload if it is there."""
        mcs, num_bytes = notice.downlink_mcs, sum(notice.downlink_bytes)
        if not (mcs < len(MCS_TABLE) and 0 < symbols_for(mcs, num_bytes) <= len(payload.symbols)):
            return notice.shards
        data, lost = self.read(payload.symbols, mcs, num_bytes, notice.download.seed)
        return with_data(notice.shards, notice.downlink_bytes, data, lost)

    def read(self, symbols: Samples, mcs: int, num_bytes: int, key: int) -> tuple[bytes, Stretches]:
        """Returns the bytes, and the stretches of them that are lost."""
        words = _format(mcs)
        numbers, counts = words.codec.decode(symbols[: symbols_for(mcs, num_bytes)], 1, key, 0)
        failed = np.flatnonzero(counts == 0).tolist()
        step = min(_DB_FOR_A_SHARE * (len(failed) / len(counts) - _BEARABLE_LOSS), _MOST_STEP_DB)
        self._caution_db = min(max(self._caution_db + step, 0), self._caution_db + self.snr_db)

        octets = np.where(numbers == INVALID_WORD, 0, numbers).astype("<u2").view(np.uint8)
        bits = np.unpackbits(octets.reshape(-1, 2), axis=1, count=words.bits, bitorder="little")
        block_bytes = words.block_words * words.bits / 8
        lost = tuple(
            (math.floor(n * block_bytes), math.ceil((n + 1) * block_bytes)) for n in failed
        )
        return np.packbits(bits).tobytes()[:num_bytes], lost
