"""The public way to simulate all nodes of an experiment in one program."""

from __future__ import annotations

import os
import secrets
import threading
from typing import Any, NoReturn

import numpy as np

from ._common import simulation
from ._common.all_nodes import structures_of
from ._common.arguments import number_array, real_number, refusal, whole_number
from ._common.entries import Leaves
from ._common.simulation import SimulatedMean
from ._common.wire import MAX_ARRAY_ITEMS
from ._log import warn
from ._worker import Worker

_ONE_PROCESS = (
    "a copy of a Simulator would repeat its fades and its noise, so each process must make its "
    "own, with a seed of its own"
)


class Simulator:
    """Averages all clients' updates as a scheme would over a channel, with no radio and no server.

        with Simulator("analog", snr_db=20, fading="rayleigh", inversion="truncated") as air:
            mean = air.allreduce(updates).values

    scheme is one of these:
    "sumcomp"     one bare symbol of the `modulation` for each value, which the air adds
    "words"       checked words of so many `bits`, whose format follows the channel
    "analog"      each value as an amplitude; with dimensions=2, on I and Q at half the power
    "orthogonal"  the symbols of "sumcomp", from one node after another
    "ideal"       the exact mean of the nodes that are not silent, at no cost

    Each scheme ignores the options of the others. snr_db is Es/N0 at the server, and each scheme
    scales its symbols to that mean energy. Further options are those of gr-sumcomp's MAC channel,
    such as fading, inversion and power_limit. With via="shared" or "free", the channel is the whole
    emulated link with that clock, and they are those of its Air, such as preset and room. Words
    then go at their constellation's own energy.

    Each call has new fades and new noise. With one seed, all schemes meet the same fades in their
    n-th call, and a run repeats. The command `sumcomp` must be on PATH, since it does the work.

    Each process needs a Simulator of its own. The fades hold for one call, so there is no
    `coherence`, and no `symbol_energy`.

    The nodes agree on each array's power for "analog". For the digital schemes they agree on each
    array's peak and on the symbols' power, with "orthogonal" for each node by itself. That is taken
    to be free of errors. Each number counts as 16 bits from each node and 16 back, at the channel's
    capacity, and so do unequal weights and the places of NaNs. This is setup_uses, which can be
    most of channel_uses for a short vector in strong noise.

    The digital schemes have 0 as a level, and round at random, without bias. In strong noise, the
    decisions of "orthogonal" shrink its mean, by half at -10 dB. The server undoes the exact gain
    of a node that sends in turn, so that needs no inversion, and errors of gain and phase do not
    harm it.

    On the emulated link, each call draws the room anew, for up to 64 nodes. A node is silent there
    only if it cannot join, and channel_uses leaves out the link's overhead.
    """

    def __init__(
        self,
        scheme: str,
        *,
        snr_db: float = 20.0,
        seed: int | None = None,
        modulation: str = "qam64",
        bits: int = 16,
        dimensions: int = 1,
        via: str = "mac",
        **channel: Any,
    ) -> None:
        for name, text in ("scheme", scheme), ("modulation", modulation), ("via", via):
            if not isinstance(text, str):
                raise refusal(name, "text", text)
        settings = simulation.Settings(
            scheme,
            real_number("snr_db", snr_db),
            secrets.randbits(63) if seed is None else whole_number("seed", seed),
            modulation,
            whole_number("bits", bits),
            whole_number("dimensions", dimensions),
            via,
            {name: _plain_option(name, value) for name, value in channel.items()},
        )
        self._hello, self._lock = simulation.pack_settings(settings), threading.Lock()
        self._num_calls, self._is_closed, self._pid = 0, False, os.getpid()
        self._warned: set[str] = set()
        self._worker = self._new_worker()

    def _new_worker(self) -> Worker:
        worker = Worker()
        try:
            worker.ask(self._hello)
        except BaseException:
            worker.stop()
            raise
        return worker

    def allreduce(self, updates: Any, weights: Any = None) -> SimulatedMean:
        """Returns the mean of the updates as the scheme delivers it, and what that took.

        updates is a list with each node's values, in any structure that Node.allreduce takes, or an
        array with a row for each node. weights has a number for each; a node with 0 does not send.
        A NaN or an infinity is left out of its mean. A value that nothing has delivered is NaN.

        The result has the fields values, nodes, channel_uses, setup_uses and error_bound. A call
        that raises an exception, also for a Ctrl-C, does not count, and can be made again.
        """
        if self._pid != os.getpid():
            raise ValueError(_ONE_PROCESS)
        structures: list[Leaves] = [*structures_of("updates", updates)]
        _check_size(structures)
        weights = _checked_weights(weights, len(structures))
        with self._lock:
            if self._is_closed:
                raise ValueError("the Simulator is closed; make a new one")
            if not self._worker.is_usable:
                self._worker = self._new_worker()
            call = simulation.Call(self._num_calls, structures, weights)
            answer = self._worker.ask(simulation.pack_call(call))
            mean, warnings = simulation.unpack_result(answer, structures[0])
            for text in warnings:
                if text not in self._warned:
                    warn(f"call {call.number} of a Simulator: {text}. This is said only once")
            self._warned.update(warnings)
            self._num_calls += 1
            return mean

    def close(self) -> None:
        self._is_closed = True
        self._worker.stop()

    def __reduce__(self) -> NoReturn:
        raise TypeError(_ONE_PROCESS)

    def __enter__(self) -> Simulator:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()


def _plain_option(name: str, value: Any) -> Any:
    """Returns an option of the channel in Python's own types. The worker knows which values fit."""
    if value is None or (isinstance(value, (str, bool)) and name not in ("room", "gains")):
        return value
    if name == "gains":
        return number_array(name, value, "biufc").astype(complex).reshape(-1).tolist()
    if name == "room":
        return os.path.abspath(value)
    return bool(value) if isinstance(value, np.bool_) else real_number(name, value)


def _check_size(updates: list[Leaves]) -> None:
    if (
        total := sum(entry.array.size for own in updates for entry in own.entries)
    ) > MAX_ARRAY_ITEMS:
        raise ValueError(
            f"the updates have {total:,} values in all, and a call takes {MAX_ARRAY_ITEMS:,}"
        )


def _checked_weights(weights: Any, num_nodes: int) -> list[float]:
    if weights is None:
        return [1.0] * num_nodes
    numbers = np.ma.filled(number_array("weights", weights).astype(float), np.nan)
    if numbers.shape != (num_nodes,):
        raise ValueError(
            f"weights needs a number for each of the {num_nodes} nodes, not the shape "
            f"{numbers.shape}"
        )
    if not (np.isfinite(numbers).all() and numbers.min() >= 0 and numbers.max() > 0):
        raise ValueError("each weight must be 0 or more, and at least one above 0")
    return list(numbers.tolist())
