"""Choosing a constellation and a code rate from what the receiver measures.

A failed block is sent again and combined, so a bold choice costs little. The best format is the one
with the fewest symbols for a word, over all the tries that it is expected to need. A block that the
host decodes more slowly than it comes counts as the symbols that pass meanwhile.
"""

import functools
import math
from typing import NamedTuple

from .._native import qam, ring_code
from ..words._format import LDPC, WordFormat
from ..words._reliability import block_failure
from ._decoder_pace import DecoderPace, effort_for

#: Each modulation and coding scheme (MCS) is an order of QAM and its error correction. Nodes know
#: an MCS by its index in this table.
MCS_TABLE: list[tuple[int, bool | str]] = [
    (order, fec) for order in (4, 16, 32, 64, 128, 256, 1024) for fec in (*LDPC, False)
]
_WIDEST_WORD = 32
_MOST_COPIES, _MOST_TRIES = 8, 64
#: Chances that a block fails. Above the first, one more copy goes at once. Below the second, the
#: tries after it add nothing to the cost that is worth counting.
_LIKELY, _NEGLIGIBLE = 0.5, 1e-3
#: Where no format passes within the most tries, the SNR is raised to the next multiple of this.
#: The steps are coarse, so that the cache holds all of them.
_SNR_STEP_DB = 3.0
_EXCUSED, _CAUTION_DB = 2, 3.0  # failures of a block; for each one more
_MEMORY = 8  # measurements
#: A rise of the error power by this factor is taken at once. A fall must come twice in a row,
#: since the frames after one lucky measurement would all be lost.
_SUDDEN = 2.0
#: The model's error in decibels is learnt from the blocks: each moves it by this much, times how
#: far its outcome was from the chance that was foretold. It fades, in case the cause has gone.
_LEARNING_DB, _FADING, _MOST_CORRECTION_DB = 0.1, 0.998, 10.0
#: The blocks of a frame share its misalignment, so those of one run count for no more than so many.
_MOST_LESSONS = 16


@functools.lru_cache(maxsize=256)
def format_of(mcs: int, bits: int, block_words: int | None = None) -> WordFormat:
    """Returns an MCS's format, with words widened to whole symbols as far as 32 bits allow."""
    order, fec = MCS_TABLE[mcs]
    bits = min(bits + -bits % symbol_bits(mcs), _WIDEST_WORD)
    return WordFormat(_code(order), bits, fec=fec, block_words=block_words)


_code = functools.cache(qam)


def prepare_formats() -> None:
    """Draws the codes of every MCS. That takes longer than a lead, so a host does it at its
    start."""
    for mcs in range(len(MCS_TABLE)):
        format_of(mcs, symbol_bits(mcs))


def usable_mcs(code: ring_code | None, num_nodes: int) -> tuple[int, ...]:
    """Returns each MCS that so many nodes can use. With a code, it returns those of that QAM."""
    fitting = [
        mcs
        for mcs, (order, _) in enumerate(MCS_TABLE)
        if _code(order).max_nodes >= num_nodes
        and (code is None or (code.points, code.rho) == (_code(order).points, _code(order).rho))
    ]
    if not fitting:
        orders = ", ".join(f"qam{order}" for order in dict(MCS_TABLE))
        raise ValueError(f"the modulation must be auto or one of {orders}, for so many nodes")
    return tuple(fitting)


class Choice(NamedTuple):
    cost: float  # symbols for a word
    mcs: int
    copies: int  # to send at once, since fewer would most likely fail


def _outlook(
    mcs: int, bits: int, snr: float, pace: float, held: float = 0.0, to_beat: float = math.inf
) -> Choice:
    """Returns the expected cost of an MCS, and the copies to send at once. `pace` is the symbols
    that pass during a unit of the decoder's effort, and `held` the SNR of the tries that the
    receiver has already. Once the cost is known to exceed `to_beat`, it is not worked out in full.
    """
    words, tries, copies = format_of(mcs, bits), 1.0, 1
    hopeless_tries = to_beat / _least_cost(mcs, bits)
    for done in range(1, _MOST_TRIES):
        failure = block_failure(words, 1 / (held + done * snr))
        tries, copies = tries + failure, copies + (failure > _LIKELY)
        if failure < _NEGLIGIBLE or tries > hopeless_tries:
            break
    else:
        tries = math.inf
    copies, symbols = min(copies, _MOST_COPIES), tries * words.block_symbols
    if pace:  # the copies are decoded together, and each further try on its own
        decodings = 1 + max(tries - copies, 0)
        symbols = max(symbols, pace * decodings * effort_for(words, 1 / (held + copies * snr)))
    return Choice(symbols / words.block_words, mcs, copies)


@functools.lru_cache(maxsize=4096)
def _best(usable: tuple[int, ...], bits: int, snr_db: float, pace: float) -> Choice:
    """Returns the cheapest choice at an SNR.

    Where every format is hopeless, the best is the one that would be the first to pass. The SNRs of
    combined tries add, so its cost grows as the SNR falls.
    """
    best = Choice(math.inf, usable[0], 1)
    for mcs in _sturdiest_first(usable, bits):  # these need few tries, and cut the others short
        if _least_cost(mcs, bits) <= best.cost:
            best = min(best, _outlook(mcs, bits, 10 ** (snr_db / 10), pace, to_beat=best.cost))
    if math.isfinite(best.cost):
        return best
    higher_db = _SNR_STEP_DB * (snr_db // _SNR_STEP_DB + 1)
    best = _best(usable, bits, higher_db, pace)
    return best._replace(cost=best.cost * 10 ** ((higher_db - snr_db) / 10))


@functools.cache
def _least_cost(mcs: int, bits: int) -> float:
    words = format_of(mcs, bits)
    return words.block_symbols / words.block_words


@functools.lru_cache(maxsize=256)
def _sturdiest_first(usable: tuple[int, ...], bits: int) -> list[int]:
    return sorted(usable, key=lambda mcs: -_least_cost(mcs, bits))


def symbol_bits(mcs: int) -> int:
    return MCS_TABLE[mcs][0].bit_length() - 1


@functools.lru_cache(maxsize=1024)
def best_single_try(usable: tuple[int, ...], snr_db: float) -> int:
    """Returns the MCS that carries most bits where a block that fails is lost whole. Where none
    gets through, that is the first, which is the sturdiest."""

    def bits_in_a_symbol(mcs: int) -> float:
        words = format_of(mcs, symbol_bits(mcs))
        passes = 1 - block_failure(words, 10 ** (-snr_db / 10))
        return round(passes * words.bits * words.block_words / words.block_symbols, 2)

    return max(usable, key=bits_in_a_symbol)


class RateControl:
    def __init__(self, usable: tuple[int, ...], pace: DecoderPace | None = None) -> None:
        self._usable, self.pace = usable, pace or DecoderPace()
        self._error_power, self._measurements = math.nan, 0
        self._correction_db, self._latest = 0.0, math.inf

    @property
    def is_ready(self) -> bool:
        return self._measurements > 0

    def measure(self, error_power: float) -> None:
        """Takes a measured error power into its estimate. That is the power of noise and
        misalignment together, against one node's symbol."""
        if not math.isfinite(error_power):
            return
        error_power = min(max(error_power, 1e-6), 1e6)
        worse_of_two, self._latest = max(error_power, self._latest), error_power
        if not self.is_ready or error_power > _SUDDEN * self._error_power:
            self._error_power, self._measurements = error_power, 0
        elif _SUDDEN * worse_of_two < self._error_power:
            self._error_power, self._measurements = worse_of_two, 1
        self._measurements = min(self._measurements + 1, _MEMORY)
        self._error_power += (error_power - self._error_power) / self._measurements

    def expect(self, error_power: float) -> None:
        """Takes a forecast that was made elsewhere, in the place of its measurements."""
        self._measurements = 0
        self.measure(error_power)

    def learn(self, words: WordFormat, error_power: float, tried: int, passed: int) -> None:
        """Corrects its forecasts by the first tries of so many blocks."""
        for _ in range(min(tried, _MOST_LESSONS)):
            foretold = block_failure(words, error_power * 10 ** (self._correction_db / 10))
            moved = self._correction_db * _FADING + _LEARNING_DB * (1 - passed / tried - foretold)
            self._correction_db = min(max(moved, -1), _MOST_CORRECTION_DB)

    @property
    def _snr_db(self) -> float:
        return round(-10 * math.log10(self._error_power) - self._correction_db, 1)

    def choose(self, bits: int, failures: int = 0, is_short: bool = False) -> Choice:
        """Returns the best choice for words of so many bits. It is more cautious for words that
        keep failing, since they meet something that the measurements do not show. So it is in a
        short transfer, where the wait for a second try costs far more than a few symbols."""
        caution_db = _CAUTION_DB * min(max(failures - _EXCUSED, is_short), 3)
        return _best(self._usable, bits, self._snr_db - caution_db, self.pace.symbols_per_effort)

    def is_slowed_by_decoding(self, bits: int) -> bool:
        """Returns whether words of so many bits would go faster if the host decoded at once."""
        return self.choose(bits).cost > _best(self._usable, bits, self._snr_db, 0.0).cost

    def is_worth_keeping(self, mcs: int, bits: int, held: float, failures: int) -> bool:
        """Returns whether more tries of a failed block cost less than starting afresh in
        another format."""
        best = self.choose(bits, failures)
        if mcs == best.mcs:
            return True
        rest = _outlook(mcs, bits, 10 ** (self._snr_db / 10), self.pace.symbols_per_effort, held)
        return failures <= _EXCUSED and rest <= best


class FixedRate:
    """Stands in for RateControl where the user has chosen the format."""

    is_ready = True

    def __init__(self) -> None:
        self.pace = DecoderPace()

    def measure(self, error_power: float) -> None:
        """Does nothing, since there is no format to choose."""

    def learn(self, words: WordFormat, error_power: float, tried: int, passed: int) -> None:
        """Does nothing, since there is no forecast to correct."""

    def choose(self, bits: int, failures: int = 0, is_short: bool = False) -> Choice:
        return Choice(cost=math.nan, mcs=0, copies=1)

    def is_worth_keeping(self, mcs: int, bits: int, held: float, failures: int) -> bool:
        return True


Rates = RateControl | FixedRate
