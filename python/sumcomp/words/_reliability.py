"""How often a block fails in Gaussian noise. The planner and the link's choice of rate use it."""

import math

from ._format import LDPC, WordFormat

#: The noise at which the decoder fails 1% of the blocks, in lattice steps: by the shortest side of
#: the QAM, for each of the rates in LDPC. `./run bench coding` measures it. The last row stands
#: for all whose parity has room to spread.
_ONE_PERCENT_SIGMA = {
    2: (0.308, 0.269, 0.239, 0.211),
    4: (0.430, 0.342, 0.291, 0.245),
    8: (0.537, 0.389, 0.309, 0.251),
}
_DECADES_IN_A_DB = 2.5  # the fall from there; it is measured as 3 and more
_LDPC_FLOOR = 3e-6  # runs that are long enough to show less have not been made


def _beyond(steps: float, sigma: float) -> float:
    """Returns the probability that a coordinate is off by more than so many steps."""
    return math.erfc(steps / (sigma * math.sqrt(2)))


def shortest_side(words: WordFormat) -> int:
    """Returns the number of points along the shortest side of the format's QAM code."""
    return 1 << (words.code.order.bit_length() - 1) // 2


def ldpc_failure(words: WordFormat, sigma: float) -> float:
    """Returns the probability that the decoder finds no codeword. `sigma` is in lattice steps, in
    each dimension."""
    return max(10 ** min(-2 - _DECADES_IN_A_DB * _margin_db(words, sigma), 0), _LDPC_FLOOR)


def ldpc_margin_db(words: WordFormat, error_power: float) -> float:
    """Returns how far an error power is below that at which the decoder fails 1% of the blocks."""
    return _margin_db(words, _sigma(words, error_power))


def _margin_db(words: WordFormat, sigma: float) -> float:
    limit = _ONE_PERCENT_SIGMA[min(shortest_side(words), 8)][LDPC.index(str(words.fec))]
    return 20 * math.log10(limit / sigma)


def _sigma(words: WordFormat, error_power: float) -> float:
    return math.sqrt(error_power / 2) / words.code.spacing + 1e-9


def ldpc_reach(words: WordFormat) -> float:
    """Returns the largest error that LDPC can correct, in lattice steps. A coordinate that is
    further off ends on a rival with the right residue."""
    return 2.0 if shortest_side(words) >= 4 else 1.0


def block_failure(words: WordFormat, error_power: float) -> float:
    """Returns the probability that a block fails, for QAM with LDPC or no error correction."""
    sigma = _sigma(words, error_power)
    coordinates = 2 * words.block_words * words.codec.word_symbols
    if not words.fec:
        return -math.expm1(-coordinates * _beyond(0.5, sigma))
    misses = -math.expm1(-coordinates * _beyond(ldpc_reach(words), sigma))
    return 1 - (1 - misses) * (1 - ldpc_failure(words, sigma))
