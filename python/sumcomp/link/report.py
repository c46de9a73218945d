from dataclasses import dataclass, field

import numpy as np

from ..core._arrays import Array, Floats, Samples
from .phy.carriers import BINS, power, to_carriers


@dataclass
class FrameReport:
    """What the server made of one frame. The arrays have an entry for each node, NaN if unheard.

    fault is empty for a frame that can be trusted, and otherwise says why not. payload holds the
    sums of the rounds from first_round on, over `nodes`, whether it can be trusted or not.
    """

    frame: int
    time: float
    first_round: int
    payload: Samples
    payload_fraction: float
    fault: str
    nodes: tuple[int, ...] = ()
    snr_db: float = np.nan  # Es/N0 of one node at the common level
    evm: float = np.nan  # rms error of a sum, in units of one node's amplitude
    clipping: float = 0.0  # share of the received values at full scale
    advice: str = ""
    _taps: Array = field(default_factory=lambda: np.empty((0, 0)), repr=False)
    _level: float = field(default=np.nan, repr=False)
    _advances: tuple[int, ...] = field(default=(), repr=False)
    _dropped: tuple[int, ...] = field(default=(), repr=False)

    @property
    def trusted(self) -> bool:
        return not self.fault

    @property
    def gain_db(self) -> Floats:
        return 10 * np.log10(power(self._taps).sum(axis=1) / len(BINS))

    @property
    def phase_deg(self) -> Floats:
        """At the centre of the band."""
        return np.degrees(np.angle(to_carriers(self._taps)[:, np.abs(BINS) == 2].sum(axis=1)))

    @property
    def delay(self) -> Floats:
        """In samples: the mean over the paths, before the server's correction."""
        halves = to_carriers(self._taps).reshape(-1, 2, len(BINS) // 2)
        turn = np.angle(np.sum(halves[..., 1:] * halves[..., :-1].conj(), axis=(1, 2)))
        return -turn * 256 / (2 * np.pi) + self._advances

    @property
    def power_dbfs(self) -> Floats:
        """What each node must send to reach the common level."""
        cost = 1 / power(np.delete(to_carriers(self._taps), self._dropped, axis=1))
        return 10 * np.log10(self._level**2 * cost.sum(axis=1) / 256)
