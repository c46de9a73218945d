"""One call of a Simulator, from the nodes' values to their mean and its cost.

What the nodes must agree on is taken to arrive without error, and is charged at the channel's
capacity: each node sends its numbers in turn, and the server sends as many back to all.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np

from .. import _native
from ..common.simulation import Call, Settings, SimulatedMean
from ..common.types import stored
from ..core._arguments import refuse_unknown
from ..core._arrays import Floats
from ..vectors._channels import CHANNEL_OPTIONS, check_route, settled_seed
from ..vectors._matching import MatchedValues
from .airs import LinkAir, MacAir, SimulatedAir
from .schemes import Delivery, Schemes
from .updates import Updates

_BITS_IN_A_NUMBER = 16  # a scale or a weight needs no more than a float16 has


class Experiment:
    """Runs the calls of one Simulator."""

    def __init__(self, settings: Settings) -> None:
        """Raises ValueError for a bad setting."""
        self._settings, self._scheme = settings, Schemes(settings).named(settings.scheme)
        settled_seed(settings.seed)
        refuse_unknown("Simulator", settings.channel, [*Settings._fields[:-1], *CHANNEL_OPTIONS])
        check_route(settings.via, settings.channel)
        if "symbol_energy" in settings.channel:
            raise ValueError("a Simulator sets the symbols' energy itself; leave out symbol_energy")
        self._new_air(len(settings.channel.get("gains") or [1]), seed=0).check_options()

    def _new_air(self, num_nodes: int, seed: int) -> SimulatedAir:
        settings = self._settings
        kind: type[SimulatedAir] = MacAir if settings.via == "mac" else LinkAir
        return kind(num_nodes, settings.snr_db, settings.via, seed, settings.channel)

    def run(self, call: Call) -> tuple[SimulatedMean, list[str]]:
        """Returns the mean, and any warnings."""
        values, seed = MatchedValues(call.updates), _native.mix(self._settings.seed, call.number)
        air = self._new_air(len(call.updates), seed)
        air.hold([k for k, weight in enumerate(call.weights) if weight])
        if not air.nodes:
            gaps = [np.full(array.size, np.nan) for array in values.arrays[0]]
            nothing = _result(values, gaps, air, setup_uses=0, error_bound=math.inf)
            return nothing, ["all nodes were silent, so the mean is NaN; skip a call without nodes"]

        updates = Updates(
            [values.arrays[k] for k in air.nodes], [call.weights[k] for k in air.nodes]
        )
        delivery = Delivery(np.zeros(0), len(values.types), error_bound=0.0)
        if updates.length:
            delivery = self._scheme(updates, air, np.random.default_rng(seed))
        bound = delivery.error_bound / updates.least_total_share
        setup_uses = self._setup_uses(updates, delivery)
        mean = _result(values, updates.means(delivery.total), air, setup_uses, bound)
        return mean, [*_doubts_about(self._settings), *_warnings(updates, delivery, air.nodes)]

    def _setup_uses(self, updates: Updates, delivery: Delivery) -> int:
        """Beside the scheme's own numbers, it counts unequal weights, and a bit for each value of
        an entry with gaps."""
        if self._settings.scheme == "ideal":
            return 0
        numbers = delivery.num_agreed + bool(updates.shares.min() < 1)
        capacity = float(np.logaddexp2(0, self._settings.snr_db / 10 * math.log2(10)))
        for_each_sender = max(math.ceil(_BITS_IN_A_NUMBER * numbers / capacity), 1)
        for_gaps = math.ceil(updates.num_beside_gaps / capacity)
        return (updates.num_nodes + 1) * for_each_sender + for_gaps


def _warnings(updates: Updates, delivery: Delivery, nodes: tuple[int, ...]) -> Iterator[str]:
    for k in sorted(updates.nodes_with_gaps):
        yield f"node {nodes[k]} may have diverged, since it has NaN or infinity, which is left out"
    if np.isnan(delivery.total).any():
        yield "some values never got through, and are NaN; raise snr_db or ease the channel"


def _doubts_about(settings: Settings) -> Iterator[str]:
    """Yields a warning for each option of the MAC channel that hardly does what its user wants."""
    channel = settings.channel
    fading, inversion = channel.get("fading", "none"), channel.get("inversion", "none")
    has_gains = fading != "none" or any(gain != 1 for gain in channel.get("gains") or ())
    is_added = settings.via == "mac" and settings.scheme not in ("orthogonal", "ideal")
    if has_gains and is_added and inversion == "none":
        yield (
            "the nodes do not invert their gains, so the air does not add their updates alike; "
            'give inversion="truncated" or "plain"'
        )
    if "power_limit" in channel and inversion != "truncated":
        yield 'power_limit does nothing without inversion="truncated"'
    if "rician_factor" in channel and fading != "rician":
        yield 'rician_factor does nothing without fading="rician"'


def _result(
    values: MatchedValues,
    means: list[Floats],
    air: SimulatedAir,
    setup_uses: int,
    error_bound: float,
) -> SimulatedMean:
    def read(mean: Floats, start: int, stop: int) -> Floats:
        return mean[start:stop]

    entries = [
        stored(len(mean), type_name, functools.partial(read, mean))
        for mean, type_name in zip(means, values.types, strict=True)
    ]
    error_bound += max(entry.rounding for entry in entries)
    return SimulatedMean(
        values.like_the_first(entries), air.nodes, air.uses + setup_uses, setup_uses, error_bound
    )
