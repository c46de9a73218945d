"""The roll calls before and after the payload, and the status symbol that follows them.

In these symbols each node has its own comb of carriers, on which it sends 1 through its precoder.
What arrives there is what is left of its channel: 1 for a node that is aligned. The status symbol
is the tail roll call again, with each carrier turned by a quarter turn times a digit:

    digit 0   its Answer
    digit 1   one of its Conditions, by turns
    digit 2   chosen at random for each carrier. Two radios with one index choose differently, and
              the mixture lies between the four points. With keys, these digits also carry the
              proof of protocol/key_proof.py.
"""

import enum
import functools
import math
from typing import NamedTuple

import numpy as np

from ...core._arrays import Array, Floats
from ..layout import STATUS_DIGITS
from ..thresholds import noise_peak
from .carriers import power

_QUARTER_TURNS = np.array([1, 1j, -1, -1j], np.complex64)
#: The least power of a node that answers. Its neighbours' images stay 8 dB below it.
_FAINTEST = 0.02


class Answer(enum.IntEnum):
    SENDING = 0
    SENDING_OFF_CODE = 1  # its symbols are not those of the link's code
    NO_PAYLOAD = 2
    SPOILT = 3  # its payload holds NaN, or needs more than its peak


class Trouble(enum.IntEnum):
    NONE = 0
    SHORT_OF_TIME = 1  # its host has often needed half of the lead
    OTHER_SETTINGS = 2
    AT_GAIN_CEILING = 3


class Reception(enum.IntEnum):
    """How well a node receives the server's beacon."""

    FINE = 0
    WEAK = 1
    STRONG = 2
    UNKNOWN = 3


class Conditions(NamedTuple):
    """What a node reports of itself in its status. Frame n carries field n % 3."""

    trouble: Trouble = Trouble.NONE
    late_bursts: int = 0  # as protocol/late_count.py says
    reception: Reception = Reception.UNKNOWN


class RollCall(NamedTuple):
    """What a frame's roll calls and status show of the nodes. The last axis runs over the nodes,
    and a first one over head and tail. Powers are in units of the common level."""

    gains: Array
    heard: Array
    scatter: Floats  # of a node's carriers around its gain: noise, and a wrong shape
    gain_variance: float  # the uncertainty of a gain
    noise: float  # what the receiver's noise adds to the scatter
    answers: list[int]
    conditions: list[int | None]  # None where the status is garbled
    duplicated: Array
    random_digits: Array  # a row for each carrier that has one


@functools.lru_cache(maxsize=128)
def _comb_positions(num_kept: int, num_nodes: int) -> Array:
    """Returns the combs' positions among the kept carriers. Each comb is a column, and is spread
    over the band."""
    used = num_kept // num_nodes * num_nodes
    return (np.arange(used) * num_kept // used).reshape(-1, num_nodes)


def combs(kept: Array, num_nodes: int, frame: int) -> Array:
    """Returns the combs, with the carriers of node k in column k. They rotate from frame to frame,
    so no carrier's error stays with a node."""
    return kept[
        _comb_positions(len(kept), num_nodes)[:, (np.arange(num_nodes) + frame) % num_nodes]
    ]


def amplitude(num_nodes: int) -> float:
    """Returns the amplitude on a comb, at which a node sends as much power as in the payload."""
    return math.sqrt(num_nodes)


def status_turns(comb_size: int, answer: Answer, condition: int, random_digits: Array) -> Array:
    digits = random_digits[:comb_size].copy()
    digits[0::STATUS_DIGITS], digits[1::STATUS_DIGITS] = answer, condition
    return _QUARTER_TURNS[digits]


def random_part(comb: Array) -> Array:
    """Returns the rows for those carriers of a comb that have random digits."""
    return comb[2::STATUS_DIGITS]


def _nearest_digits(turns: Array) -> Array:
    return np.rint(np.angle(turns) * (2 / np.pi)).astype(int) % 4


def read(values: Array, noise: float, tolerance: float) -> RollCall:
    """Reads each node's gains and status from a frame's roll calls. `values` has the axes (head,
    tail and status; carriers of a comb; nodes), and is 1 for an aligned node. `noise` is the
    receiver's on one of them."""
    calls, tail, status = values[:2], values[1], values[2]
    comb_size = values.shape[1]
    gains = calls.sum(axis=1) / comb_size
    scatter = power(calls - gains[:, None]).sum(axis=1) / (comb_size - 1)
    heard = power(gains) > max(_FAINTEST, noise_peak(1) * noise / comb_size)

    turns = status * tail.conj()
    digits = _nearest_digits(turns)
    for digit in 0, 1:
        digits[digit::STATUS_DIGITS] = _nearest_digits(turns[digit::STATUS_DIGITS].sum(axis=0))
    misses = power(status - tail * _QUARTER_TURNS[digits])
    random_carriers = comb_size // STATUS_DIGITS
    random_miss = random_part(misses).sum(axis=0)
    # The other digits are the same for both radios, so they show what noise and distortion do.
    fixed_miss = (misses.sum(axis=0) - random_miss) / (comb_size - random_carriers)
    usual = np.maximum(fixed_miss, max(2 * noise, float(fixed_miss.sum()) / len(fixed_miss)))
    # A second radio that stays below this spoils a quarter as much as the code can bear.
    duplicated = random_miss / random_carriers > noise_peak(random_carriers) * usual + tolerance / 4

    # A status that is lost, as when a burst's last packet is late, misses by its whole power.
    garbled = fixed_miss - 2 * noise > power(gains[1]) / 2

    spread = float(scatter[heard].sum()) / max(np.count_nonzero(heard), 1)
    return RollCall(
        gains=gains,
        heard=heard,
        scatter=scatter,
        gain_variance=max(spread, noise) / comb_size,
        noise=noise,
        answers=digits[0].tolist(),
        conditions=[None if bad else int(d) for d, bad in zip(digits[1], garbled, strict=True)],
        duplicated=duplicated & heard[1],
        random_digits=random_part(digits),
    )
