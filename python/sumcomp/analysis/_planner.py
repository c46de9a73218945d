"""The cheapest word format that meets a target."""

import math
from dataclasses import dataclass

import numpy as np

from .. import _native
from .._native import RS_DATA_BYTES, RS_TOTAL_BYTES, noise_sigma, qam
from ..core._arguments import checked
from ..core._optional import need
from ..words._format import LDPC, WordFormat
from ..words._reliability import ldpc_failure, ldpc_reach
from ._rounding import q_function

_ORDERS = [4, 8, 16, 32, 64, 128, 256, 1024, 4096]


@dataclass(frozen=True)
class Plan:
    modulation: str
    bits: int
    digits: int  # symbols in a word
    fec: bool | str  # as WordFormat takes it
    channel_uses: float  # for each value, with parity and check
    error_rate: float  # at most, whatever the values
    words: WordFormat


def _error_rate(words: WordFormat, num_nodes: int, snr_db: float, phase_error_deg: float) -> float:
    """Returns a word's error rate if all nodes send a corner symbol, the worst for phase error."""
    corner = float(np.abs(words.code.symbols.view(np.float32)).max())
    variance = math.radians(phase_error_deg) ** 2
    sigma = (
        math.sqrt(noise_sigma(snr_db, 1.0) ** 2 + num_nodes * corner**2 * -math.expm1(-variance))
        + 1e-30
    )
    shrinkage = num_nodes * corner * -math.expm1(-variance / 2)

    def beyond(steps: float) -> float:
        margins = steps * words.code.spacing + np.array([-shrinkage, shrinkage])
        return float(q_function(margins / sigma).sum())

    coordinates = 2 * words.codec.word_symbols
    if not words.fec:
        return min(1.0, coordinates * beyond(0.5))
    if words.fec is not True:
        steps = (sigma + shrinkage / 2) / words.code.spacing
        return min(1.0, ldpc_failure(words, steps) + coordinates * beyond(ldpc_reach(words)))
    bad_byte = min(1.0, 1 - (1 - beyond(0.5)) ** 8)
    lost_block = need("scipy.special").bdtrc(
        (RS_TOTAL_BYTES - RS_DATA_BYTES) // 2, RS_TOTAL_BYTES, bad_byte
    )
    return min(1.0, lost_block + coordinates * beyond(1.0))


@checked
def plan(
    num_nodes: int,
    low: float,
    high: float,
    precision: float,
    snr_db: float,
    *,
    phase_error_deg: float = 0.0,
    error_rate: float = 1e-5,
    ldpc: bool = False,
) -> Plan:
    """Returns the modulation, digits and coding that meet a target with the fewest channel uses.

    precision is the step to which a reading may be rounded. error_rate is for a sum that is
    wrong or lost before the check. With ldpc, it weighs those codes too, beside Reed-Solomon.
    Raises ValueError, saying what is lacking, if nothing meets it.
    """
    if not (low < high and math.isfinite(high - low) and precision > 0):
        raise ValueError("low must be less than high, and precision above 0")
    if not 0 < error_rate < 1 or not 0 <= phase_error_deg <= 360:
        raise ValueError("error_rate must be between 0 and 1, and phase_error_deg from 0 to 360")
    if (high - low) / precision > 2**32 - 1:
        raise ValueError(
            "a word has at most 32 bits; "
            f"for this range, ask for a precision of {(high - low) / (2**32 - 1):.3g} or coarser"
        )
    bits = max(1, math.ceil((high - low) / precision - 1e-9).bit_length())
    _native.check_nodes(qam(4), num_nodes)
    schemes: list[bool | str] = [False, True, *(LDPC if ldpc else ())]
    formats = [
        WordFormat(code, bits, fec=fec)
        for code in map(qam, _ORDERS)
        if code.max_nodes >= num_nodes
        for fec in schemes
    ]

    rates = {words: _error_rate(words, num_nodes, snr_db, phase_error_deg) for words in formats}
    if enough := [words for words in formats if rates[words] <= error_rate]:
        best = min(
            enough, key=lambda words: (words.block_symbols / words.block_words, rates[words])
        )
        modulation, uses = f"qam{best.code.order}", best.block_symbols / best.block_words
        return Plan(modulation, bits, best.codec.word_symbols, best.fec, uses, rates[best], best)

    sturdiest = [words for words in formats if words.code.order == 4]

    def meets(snr: float, phase: float) -> bool:
        return any(_error_rate(words, num_nodes, snr, phase) <= error_rate for words in sturdiest)

    needed = next(
        (tenths / 10 for tenths in range(600) if meets(tenths / 10, phase_error_deg)), None
    )
    if needed is not None:
        raise ValueError(
            "even qam4 with fec misses the target; "
            f"it needs {needed:g} dB, which is {needed - snr_db:.1f} dB more"
        )
    angles = np.geomspace(phase_error_deg, phase_error_deg / 1e4, 400)
    bearable = next((angle for angle in angles if meets(60, angle)), 0)
    raise ValueError(
        "no SNR is enough: "
        f"the phase error of {num_nodes} nodes must first fall below {bearable:.2g} deg"
    )
