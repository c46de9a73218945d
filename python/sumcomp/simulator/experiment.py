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
from ..core._arrays import Floats
from ..vectors._channels import check_route, settled_seed
from ..vectors._matching import MatchedValues
from .airs import LinkAir, MacAir, SimulatedAir
from .schemes import Delivery, Schemes
from .updates import Updates

_BITS_IN_A_NUMBER = 16  # a scale or a weight needs no more than a float16 has


class Experiment:
    def __init__(self, settings: Settings) -> None:
        """Raises ValueError for a bad setting."""
        self._settings, self._scheme = settings, Schemes(settings).named(settings.scheme)
        settled_seed(settings.seed)
        check_route(settings.via, settings.channel)
        if "symbol_energy" in settings.channel:
            raise ValueError("a Simulator sets the symbols' energy itself; leave out symbol_energy")
        trial = self._air(len(settings.channel.get("gains") or [1]), seed=0)
        trial.check_options()
        if isinstance(trial, MacAir):
            trial.hold(trial.nodes)

    def _air(self, num_nodes: int, seed: int) -> SimulatedAir:
        settings = self._settings
        kind: type[SimulatedAir] = MacAir if settings.via == "mac" else LinkAir
        return kind(num_nodes, settings.snr_db, settings.via, seed, settings.channel)

    def run(self, call: Call) -> tuple[SimulatedMean, list[str]]:
        """Returns the mean, and any warnings."""
        values, seed = MatchedValues(call.updates), _native.mix(self._settings.seed, call.number)
        air = self._air(len(call.updates), seed)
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
        return mean, list(self._warnings(updates, delivery))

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

    def _warnings(self, updates: Updates, delivery: Delivery) -> Iterator[str]:
        settings, channel = self._settings, self._settings.channel
        fades = settings.via == "mac" and channel.get("fading", "none") != "none"
        is_added = settings.scheme not in ("orthogonal", "ideal")
        if fades and is_added and channel.get("inversion", "none") == "none":
            yield (
                "the nodes do not invert their fades, so the air does not add their updates; "
                'give inversion="truncated" or "plain"'
            )
        if updates.num_beside_gaps:
            yield "values that were NaN or infinite were left out; has a node diverged?"
        if np.isnan(delivery.total).any():
            yield "some values never got through, and are NaN; raise snr_db or ease the channel"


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
