"""The air between emulated radios, in virtual time."""

import math
import threading
import time as wall

import numpy as np

from .. import _native
from ..core._arguments import checked
from ..core._arrays import Array
from ..link.phy.carriers import FREQUENCIES, common_level
from ..link.settings import LinkSettings
from ..link.timeline import Burst
from ._paths import Oscillator, Path
from ._receiver import Arrival, Chunk, Receiver

SERVER = -1
_FIRST_LOOK = 2e-4  # seconds of samples that a link gets before its first burst is due
_BUFFER = 2.0  # seconds that a receiver holds for a reader that lags
_PATIENCE = 5.0  # seconds, on the wall clock, before a silent sender is taken for dead


def radio_index(radio: int | str, num_nodes: int) -> int:
    if radio == "server":
        return SERVER
    if not isinstance(radio, int | np.integer) or not 0 <= radio < num_nodes:
        raise ValueError(f'a radio is "server" or a node from 0 to {num_nodes - 1}, not {radio!r}')
    return int(radio)


class Air:
    """Gains, delays, echoes, oscillators and noise for the radios of a link.

    snr_db is Es/N0 of one node on a data subcarrier, at the level that the weakest node can reach.
    Only the settings' number of nodes, clock, rate and peak are used.

    walk_deg   rms phase walk of each node in 10 ms: 0.1 with a shared clock, 1.5 with free ones
    ppm        the most by which a free crystal is off
    latency    seconds before its time that a burst must be handed over
    radio_delay  samples that each burst spends in the radios' filters
    real_time  run no faster than the wall clock, for a GUI

    Time is virtual: it goes only as far as leaves every sender time for its next burst, so results
    do not depend on the host's load.
    """

    @checked
    def __init__(
        self,
        settings: LinkSettings,
        snr_db: float,
        seed: int = 0,
        *,
        walk_deg: float | None = None,
        ppm: float = 2.0,
        latency: float = 0.010,
        frequency: float = 915e6,
        radio_delay: float = 0.0,
        real_time: bool = False,
    ) -> None:
        free, count, rate = settings.clock == "free", settings.num_nodes, settings.sample_rate
        walk_deg = (1.5 if free else 0.1) if walk_deg is None else walk_deg
        _native.noise_sigma(snr_db, 1.0)
        for name, value, most in [
            ("walk_deg", walk_deg, 360),
            ("ppm", ppm, 25),
            ("latency", latency, 1),
            ("frequency", frequency, 1e11),
            ("radio_delay", radio_delay, 1000),
            ("seed", seed, 2**63 - 1),
        ]:
            if not 0 <= value <= most:
                raise ValueError(f"{name} must be from 0 to {most:g}, not {value}")
        self.num_nodes, self.sample_rate, self.frequency = count, rate, frequency
        self._snr_db, self._seed, self._latency, self._real_time = (
            snr_db,
            seed,
            round(latency * rate),
            real_time,
        )

        self._rng = rng = np.random.default_rng([seed, 0])
        crystals = rng.uniform(-ppm, ppm, count + 1) * 1e-6 * free
        starts = rng.uniform(0, 1000 * rate, count + 1) * free
        starts[SERVER] = int(starts[SERVER])
        walk_rate = math.radians(walk_deg) ** 2 / (0.01 * rate)
        self._clocks = [
            Oscillator(
                np.random.default_rng([seed, 1, k]),
                starts[k],
                (1 + crystals[k]) / (1 + crystals[SERVER]) - 1,
                frequency / rate,
                walk_rate,
            )
            for k in range(count + 1)
        ]
        # The receiver's gain is set as a user would: the sum of all nodes stays well in range.
        self._paths = [Path(rng, 0.5 / math.sqrt(max(count, 4)), radio_delay) for _ in range(count)]
        self._chain_phases = rng.uniform(0, 2 * np.pi, (count + 1, 2))  # transmit, receive
        self._dc_offsets = 0.02 * np.exp(2j * np.pi * rng.random(count + 1))
        self._energy = (
            common_level(
                np.array([path.response(FREQUENCIES) for path in self._paths]), settings._amplitude
            )[0]
            ** 2
        )

        self._now = 0.0
        self._receivers: dict[int, Receiver] = {}
        self._promises: dict[int, float] = {}  # no burst of this radio starts sooner
        self._busy_until: dict[int, float] = {}
        self._mishaps: dict[int, int | None] = {}
        self._changed = threading.Condition()
        self._moved_at = wall.monotonic()
        self._over = False

    def __repr__(self) -> str:
        return f"<air at {self._snr_db:g} dB>"

    def retune(self, radio: int | str) -> None:
        """Gives both of its chains a new phase, and its receiver an rx_time tag."""
        self._retune(radio_index(radio, self.num_nodes))

    def overflow(self, radio: int | str, samples: int) -> None:
        """Its receiver loses the next so many samples."""
        with self._changed:
            receiver = self._receivers[radio_index(radio, self.num_nodes)]
            receiver.skip_to(receiver.time + samples)

    def spoil_burst(self, radio: int | str, head: int | None = None) -> None:
        """Its next burst is late: it is lost whole, or only its first `head` samples are."""
        with self._changed:
            self._mishaps[radio_index(radio, self.num_nodes)] = head

    def jump_carrier(self, node: int, hertz: float) -> None:
        with self._changed:
            self._clocks[radio_index(node, self.num_nodes)].jump(
                self._now, hertz / self.sample_rate
            )

    # What follows is for the emulated radios, which number the server -1.

    def _retune(self, radio: int) -> None:
        with self._changed:
            self._chain_phases[radio] = self._rng.uniform(0, 2 * np.pi, 2)
            if radio in self._receivers:
                self._receivers[radio].broken = True

    def _open_transmitter(self, radio: int) -> None:
        with self._changed:
            self._promises[radio] = self._now + self._latency + _FIRST_LOOK * self.sample_rate
            self._moved_at = wall.monotonic()

    def _close_transmitter(self, radio: int) -> None:
        with self._changed:
            self._promises.pop(radio, None)
            self._changed.notify_all()

    def _open_receiver(self, radio: int) -> None:
        with self._changed:
            time = self._clocks[radio].device_time(self._now)[0]
            self._receivers[radio] = Receiver(
                time,
                self._snr_db,
                self._energy,
                _native.mix(self._seed, radio),
                self._dc_offsets[radio],
            )

    def _set_over(self, over: bool) -> None:
        """The server's receiver has stopped, or some radio has started."""
        with self._changed:
            self._over, self._moved_at = over, wall.monotonic()

    def _transmit(self, radio: int, burst: Burst) -> bool:
        """False if the burst is late, and so lost wholly or in part."""
        with self._changed:
            clock = self._clocks[radio]
            start, head = (
                clock.air_time(burst.time),
                self._mishaps.pop(radio, 0) if burst.samples.any() else 0,
            )
            on_time = start >= max(self._now + self._latency, self._busy_until.get(radio, 0)) - 1e-3
            if on_time and head is not None and burst.samples.any():
                samples = np.clip(np.nan_to_num(burst.samples.view(np.float32)), -1, 1)
                samples = (np.rint(samples * 2047) / 2047).view(np.complex64)
                samples[:head] = 0
                for listener in [k for k in self._receivers if (k == SERVER) != (radio == SERVER)]:
                    theirs = self._clocks[listener]
                    time, fraction = theirs.device_time(start)
                    offset, arrived = self._paths[max(radio, listener)].carry(
                        samples, fraction, (1 + theirs.error) / (1 + clock.error) - 1
                    )
                    self._receivers[listener].arrivals.append(
                        Arrival(radio, time + offset, arrived)
                    )
            if on_time:
                self._busy_until[radio] = clock.air_time(burst.time + len(burst.samples))
            self._promises[radio], self._moved_at = (
                clock.air_time(burst.next_time),
                wall.monotonic(),
            )
            self._changed.notify_all()
            return on_time and head == 0

    def _advance(self, at_least: float = 0) -> bool:
        """As far as the promises allow. False if they allow nothing."""
        limit = min(self._promises.values(), default=0) - self._latency
        moved = limit >= self._now + 1
        self._now = (
            min(limit, self._now + _BUFFER * self.sample_rate / 2)
            if moved
            else self._now + at_least
        )
        for radio, receiver in self._receivers.items():
            oldest = self._clocks[radio].device_time(self._now - _BUFFER * self.sample_rate)[0]
            if receiver.time < oldest:
                receiver.skip_to(oldest)
        return moved

    def _take(self, radio: int, most: int) -> Chunk | None:
        """The samples up to now."""
        receiver, clock = self._receivers[radio], self._clocks[radio]
        count = min(most, clock.device_time(self._now)[0] - receiver.time)

        def turn(sender: int, time: int, length: int) -> Array:
            times = clock.air_time(time) + np.arange(length) / (1 + clock.error)
            walk = self._clocks[max(sender, radio)].phase(
                times, self._now - 2 * _BUFFER * self.sample_rate
            )
            angle = (
                (walk if radio == SERVER else -walk)
                + self._chain_phases[sender, 0]
                - self._chain_phases[radio, 1]
            ).astype(np.float32)
            return np.cos(angle) + 1j * np.sin(angle)

        return receiver.read(count, turn) if count > 0 else None

    def _receive(self, radio: int, most: int, patience: float) -> Chunk | None:
        """For a radio with a thread of its own: moves time on if it can, or waits a little."""
        with self._changed:
            chunk = self._take(radio, most)
            if chunk is None:
                if self._advance():
                    self._moved_at = wall.monotonic()
                    self._changed.notify_all()
                elif not self._promises:  # nobody to wait for, so time passes as on the wall
                    self._changed.wait(0.001)
                    self._advance(0 if self._promises else 0.001 * self.sample_rate)
                elif wall.monotonic() - self._moved_at > _PATIENCE:
                    self._promises = {
                        k: t
                        for k, t in self._promises.items()
                        if t - self._latency >= self._now + 1
                    }
                else:
                    self._changed.wait(patience)
                chunk = self._take(radio, most)
        if chunk and self._real_time and radio == SERVER:
            wall.sleep(len(chunk.samples) / self.sample_rate)
        return chunk

    def _is_over(self) -> bool:
        return self._over
