"""The Es/N0 at which one sum in 10^5 is wrong, with and without error correction."""

import math
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from gnuradio import sumcomp
from gnuradio.sumcomp import theory

from ._measure import heading, row

TARGET, SUMS, STEP_DB = 1e-5, 60_000_000, 0.1


def meets_target(
    words: sumcomp.WordFormat, clean: np.ndarray, truth: np.ndarray, nodes: int, snr_db: float
) -> bool:
    """Without the check, so that a block that cannot be corrected counts by its wrong sums."""
    wrong = 0
    for seed in range(math.ceil(SUMS / len(truth))):
        sums = words.decode(sumcomp.superpose([clean], snr_db, seed), nodes).sums
        wrong += np.count_nonzero(sums != truth)
        if wrong > TARGET * SUMS:
            return False
    return True


def measure(order: int, nodes: int) -> list[str]:
    code, bits = sumcomp.qam(order), order.bit_length() - 1
    words = sumcomp.WordFormat(code, bits, fec=True, check=False)
    values = np.random.default_rng(0).integers(order, size=(nodes, 200 * words.block_words))
    clean = sumcomp.superpose([words.encode(own) for own in values], np.inf)
    plain = float(theory.required_snr_db(code, nodes, error_rate=TARGET))
    coded = round(plain - 6, 1)  # the most that parity on the lowest bit can gain
    while not meets_target(words, clean, values.sum(axis=0), nodes, coded):
        coded += STEP_DB

    # The largest step down that fits the same uses, or failing that the next smaller QAM.
    extra = words.block_symbols / words.block_words
    fewer = min(math.ceil(bits / extra), bits - 1)
    smaller = float(theory.required_snr_db(sumcomp.qam(1 << fewer), nodes, error_rate=TARGET))
    return [
        f"QAM {order}",
        str(nodes),
        f"{plain:.1f}",
        f"{coded:.1f}",
        f"{plain - coded:.1f}",
        f"{extra - 1:.0%}",
        f"{smaller - coded:.1f} (QAM {1 << fewer}, {bits / fewer - 1:.0%})",
    ]


def main() -> None:
    heading("Code", "K", "Uncoded, dB", "Coded, dB", "Gain", "More uses", "Gain on a smaller code")
    with ProcessPoolExecutor() as pool:
        for cells in pool.map(measure, [16, 16, 64, 64], [4, 100, 4, 100]):
            row(*cells)
