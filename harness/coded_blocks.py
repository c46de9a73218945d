"""How many blocks of words fail in noise, and what an exact sum costs."""

import math

import numpy as np
from gnuradio import sumcomp

BITS, BATCH = 16, 200  # blocks
NODES, VALUES = 5, 10**5  # of a vector whose cost is measured


class Blocks:
    """A batch of summed blocks, before the noise."""

    def __init__(self, order: int, fec: bool | str, nodes: int = 4, check: bool = True) -> None:
        self.words = words = sumcomp.WordFormat(sumcomp.qam(order), BITS, fec=fec, check=check)
        values = np.random.default_rng(0).integers(
            1 << BITS, size=(nodes, BATCH * words.block_words)
        )
        self.clean = sumcomp.superpose([words.encode(own) for own in values], np.inf)
        self.nodes, self._truth, self._check = nodes, values.sum(axis=0), check

    def lost(self, snr_db: float, batches: int = 1) -> float:
        """Returns the share of the blocks that fail. None that passes the check may be wrong."""
        lost = 0
        for seed in range(batches):
            found = self.words.decode(sumcomp.superpose([self.clean], snr_db, seed), self.nodes)
            passed = found.nodes > 0
            assert not self._check or np.array_equal(found.sums[passed], self._truth[passed])
            lost += np.count_nonzero(~passed)
        return lost / (batches * len(self._truth))

    def snr_for_one_percent(self) -> float:
        snr_db: float = round(10 * math.log10(1 / (2 * (0.11 * self.words.code.spacing) ** 2)))
        for step, batches in (1.0, 1), (0.1, 5):
            while self.lost(snr_db - step, batches) <= 0.01:
                snr_db -= step
        return snr_db


def adaptive_cost(snr_db: float, via: str = "mac", nodes: int = NODES) -> float:
    """Returns the payload symbols for an exact sum, with all resending."""
    values = np.random.default_rng(0).integers(1 << BITS, size=(nodes, VALUES))
    sums, report = sumcomp.aggregate(values, modulation="auto", snr_db=snr_db, via=via)
    assert np.array_equal(sums, values.sum(axis=0))
    return report.channel_uses / VALUES
