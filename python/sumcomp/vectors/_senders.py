"""Choosing which nodes send at once.

Each sender adds its own error of alignment to a sum. Two groups take twice the air, but each has
only its own part of that error. Where people move, most of it comes from a few nodes at a time, so
it pays to leave just those out. A node that sends alone needs no alignment at all.

    error of n senders      noise + (1 - 1 / n) * (sum of their own errors)
    error of a lone sender  noise / (its power to spare) + distortion

The share 1 / n is the error that the senders have in common, which the pilots take out.
"""

import math
from collections.abc import Collection, Sequence

import numpy as np

from ..core._arrays import Array, Floats
from ..link.report import FrameReport
from ._decoder_pace import DecoderPace
from ._rates import RateControl, symbol_bits

#: The error power that a radio's images put on its symbols, however well it is aligned.
_DISTORTION = 1e-3
#: That of a node which is not heard. A larger error says no more, and would be remembered longer.
_HOPELESS = 1.0
#: The share by which a frame moves the estimates. A person passes a node within some ten frames.
_LEARNING = 0.3
#: Misalignment varies from frame to frame, and a failed block costs more than a cautious rate. This
#: decibel gave the fastest rounds, in the lab and in measured rooms.
_MARGIN = 1.25
#: When more than so many nodes all send at once, their errors even out, and need less of a margin.
_FEW_SENDERS = 16
#: The SNR that the sturdiest code needs for one try, which is 7 dB.
_LEAST_SNR = 5.0


def _unshared(num_senders: int | Array) -> Floats:
    """Returns the part of the senders' own errors that stays on their sum."""
    return 1 - 1 / np.maximum(num_senders, 2)


class SenderControl:
    """Follows the error that each node adds to a sum, and picks the senders and their rate."""

    def __init__(self, usable: tuple[int, ...], num_nodes: int, min_group: int = 1) -> None:
        """Starts with no measurements. `usable` has the index of each MCS. No fewer than
        `min_group` nodes ever send at once."""
        self._usable, self._min_group = usable, min_group
        self._most_bits = max(map(symbol_bits, usable))
        self._noise, self._errors = math.nan, np.zeros(num_nodes)
        self._spare_power = np.ones(num_nodes)  # over what each node needs for the common level
        self.pace = DecoderPace()
        self._group_rates: dict[int, RateControl] = {}  # by the number of senders
        self._lone_rates = [RateControl(usable, self.pace) for _ in range(num_nodes)]

    @property
    def is_ready(self) -> bool:
        return math.isfinite(self._noise)

    def measure(self, report: FrameReport, error_power: float) -> None:
        """Takes a frame, with the error on its sums. Its roll calls show each node's part in that
        error, and what the nodes that were not senders would have added."""
        noise, senders = 10 ** (-report.snr_db / 10), list(report.nodes)
        if not (senders and math.isfinite(error_power + noise)):
            return
        errors = np.full(len(self._errors), _DISTORTION)
        if report.misalignment:
            errors += np.fmin(report.misalignment, _HOPELESS)
        if len(senders) > 1:
            noise = min(noise, error_power)
            errors[senders] *= (
                (error_power - noise) / errors[senders].sum() / _unshared(len(senders))
            )
        errors = np.minimum(errors, _HOPELESS)
        if not self.is_ready:
            self._noise, self._errors = noise, errors
        self._noise += _LEARNING * (noise - self._noise)
        self._errors += _LEARNING * (errors - self._errors)
        if report.status:  # the weakest node sets the level, so it has nothing to spare
            spare_db = np.fmax.reduce(report.power_dbfs) - report.power_dbfs
            self._spare_power = np.minimum(10 ** (np.nan_to_num(spare_db) / 10), len(errors))

    def rates_for(self, senders: Sequence[int]) -> RateControl:
        """Returns what chooses these senders' MCS. A lone sender's follows its own frames, and a
        group's is set when it is picked."""
        if len(senders) == 1:
            return self._lone_rates[senders[0]]
        return self._group_rates.setdefault(len(senders), RateControl(self._usable, self.pace))

    def pick_senders(self, nodes: Sequence[int], present: Collection[int]) -> tuple[int, ...]:
        """Returns those of the nodes that are to send next, and sets their rates. It returns none
        if any choice would leave a group too small."""
        steadiest_first = sorted(set(nodes) & set(present), key=lambda k: (self._errors[k], k))
        num_absent = len(nodes) - len(steadiest_first)
        if len(steadiest_first) < self._min_group or 0 < num_absent < self._min_group:
            return ()
        senders = steadiest_first[: self._size_of_first_group(steadiest_first)]
        rates = self.rates_for(senders)
        if len(senders) > 1:
            is_crowd = len(senders) == len(self._errors) > _FEW_SENDERS
            margin = _MARGIN ** (_FEW_SENDERS / len(senders)) if is_crowd else _MARGIN
            own_errors = margin * self._errors[senders].sum()
            rates.expect(float(self._group_error(own_errors, len(senders))))
        elif not rates.is_ready:
            rates.expect(self._lone_errors[senders[0]])
        return tuple(sorted(senders))

    def _size_of_first_group(self, steadiest_first: list[int]) -> int:
        """Returns the first group's size, when the list is cut into the groups that take the least
        air together."""
        # The arrays have a row for each place at which a group may start, and a column for its end.
        totals = np.append(0, np.cumsum(self._errors[steadiest_first]))
        places = np.arange(len(totals))
        sizes, own_errors = places - places[:, None], _MARGIN * (totals - totals[:, None])
        costs = self._symbols_for_a_bit(self._group_error(own_errors, sizes))
        costs[sizes == 1] = self._symbols_for_a_bit(self._lone_errors[steadiest_first])
        costs[sizes < self._min_group] = math.inf
        cheapest = np.zeros(len(places))  # for all nodes from each place on
        for place in reversed(range(1, len(steadiest_first))):
            cheapest[place] = (costs[place] + cheapest).min()
        return int((costs[0] + cheapest).argmin())

    def _group_error(self, own_errors: float | Floats, num_senders: int | Array) -> Floats:
        return self._noise + _unshared(num_senders) * own_errors

    @property
    def _lone_errors(self) -> Floats:
        """The error power of each node when it sends alone. Both radios add their distortion."""
        return self._noise / self._spare_power + 2 * _DISTORTION

    def _symbols_for_a_bit(self, error_power: Floats) -> Floats:
        """Returns about what the best MCS takes: it carries one bit less than the SNR's logarithm.
        Each further try counts double, since misalignment does not average out like noise."""
        snr = 1 / np.maximum(error_power, 1e-6)
        bits = np.minimum(np.log2(np.maximum(snr, _LEAST_SNR)) - 1, self._most_bits)
        tries = np.maximum(_LEAST_SNR / snr, 1)
        return (2 * tries - 1) / bits
