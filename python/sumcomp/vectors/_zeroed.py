"""Telling when coarse rounding has made 0 of a value for which 0 is no fair stand-in."""

import numpy as np

from ..common.types import PIECE
from ..core._arrays import Array
from ._choices import FEW_VALUES
from ._values import Vector


def is_zeroed(own: Array, results: Array, resolution: float) -> bool:
    """Returns whether a node's entry has lost values that are far from 0 for their own size.

    A value is lost if its result is 0, and it is too small for the resolution. Among many values of
    both signs, such as weights, a few always lie that near 0, and do no harm there. It does harm
    where the values keep to one side of 0 as variances do, where each of a few is a quantity of its
    own, and where most are lost, as a small update is.
    """
    num_lost = num_positive = num_negative = 0
    for start, piece in zip(range(0, own.size, PIECE), Vector([own]).pieces(), strict=True):
        is_lost = (results[start : start + PIECE] == 0) & (piece != 0) & (abs(piece) <= resolution)
        num_lost += np.count_nonzero(is_lost)
        num_positive += np.count_nonzero(piece > 0)
        num_negative += np.count_nonzero(piece < 0)
    has_one_sign = not (num_positive and num_negative)
    is_most = 2 * num_lost > num_positive + num_negative
    return bool(num_lost) and (has_one_sign or own.size <= FEW_VALUES or is_most)
