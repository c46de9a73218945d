"""The radios of a link and the room between them, as one seed draws them."""

import math

import numpy as np

from .. import _native
from ..core._arrays import Array, Samples
from ..link.layout import FEWEST_DROPPED, NUM_CARRIERS
from ..link.phy import precoding
from ..link.phy.carriers import FREQUENCIES
from ..link.settings import LinkSettings
from ._front_end import Arrival, Receiver, Spur, draw_receive_chain, draw_transmitter
from ._oscillator import Oscillator
from ._propagation import Path, draw_paths, mean_gain
from ._scenario import Scenario

#: The radios are the nodes from 0, and this one.
SERVER = -1
_TRANSMIT, _RECEIVE = 0, 1
_DC_OFFSET = 0.02
#: Stands in for a gain of 0, which has no logarithm. It is far below a converter's step.
_LEAST_GAIN = 1e-6


class World:
    def __init__(self, settings: LinkSettings, scenario: Scenario, seed: int) -> None:
        nodes, rate, free = settings.num_nodes, settings.sample_rate, settings.clock == "free"
        self._scenario, self._seed, self._rate = scenario, seed, rate
        self.antennas = settings.antennas
        self._rng = rng = np.random.default_rng([seed, 0])
        more = np.random.default_rng([seed, 4])

        crystals = rng.uniform(-scenario.ppm, scenario.ppm, nodes + 1) * 1e-6 * free
        drifts = more.uniform(-1, 1, nodes + 1) * scenario.drift_ppb * 1e-9 * free
        starts = rng.uniform(0, 1000 * rate, nodes + 1) * free
        starts[SERVER] = int(starts[SERVER])
        self.oscillators = [
            Oscillator(
                np.random.default_rng([seed, 1, k]),
                sample_rate=rate,
                frequency=scenario.frequency,
                start=starts[k],
                error=(1 + crystals[k]) / (1 + crystals[SERVER]) - 1,
                drift=drifts[k] - drifts[SERVER],
                walk_deg=scenario.walk_deg,
            )
            for k in range(nodes + 1)
        ]
        self.paths = draw_paths(rng, seed, scenario, (nodes, self.antennas), rate)
        #: Of each radio's transmitter and receiver: radians, and cycles in a sample.
        self.chain_phases = rng.uniform(0, 2 * np.pi, (nodes + 1, 2))
        self.chain_offsets = more.uniform(-1, 1, (nodes + 1, 2)) * scenario.synthesizer_hz / rate
        self._dc_offsets = _DC_OFFSET * np.exp(2j * np.pi * rng.random(nodes + 1))

        images = [scenario.image_db] * (nodes + 1)
        if scenario.worst_image_db is not None:
            images[0] = scenario.worst_image_db
        self._transmitters = [draw_transmitter(more, scenario, image, rate) for image in images]
        self._filter = _native.path_filter()

        #: Of a node's symbol on a carrier, against which the noise is set.
        self.energy = self._reference_level(precoding.full_amplitude(settings.peak)) ** 2
        whole_signal = self.energy * (NUM_CARRIERS - FEWEST_DROPPED) / _native.FFT_SIZE
        self.spur = Spur(
            amplitude=math.sqrt(whole_signal * 10 ** (scenario.spur_db / 10)),
            frequency=more.uniform(FREQUENCIES.min(), FREQUENCIES.max()),
        )

    def _reference_level(self, amplitude: float) -> float:
        """Returns the level that the weakest node can reach on the first antenna.

        With fading, it is the level before the fade.
        """
        paths = [row[0] for row in self.paths]
        if self._scenario.fading == "rayleigh":
            gain = np.array([mean_gain(self._scenario, len(paths))])
            paths = [Path(np.zeros(1), gain, self._scenario, None)]
        costs = precoding.costs_of(np.array([path.response(FREQUENCIES) for path in paths]))
        kept = precoding.carriers_to_keep(costs, np.zeros(NUM_CARRIERS), FEWEST_DROPPED)
        return precoding.common_level(costs, kept, amplitude)

    def retune(self, radio: int) -> None:
        self.chain_phases[radio] = self._rng.uniform(0, 2 * np.pi, 2)

    def new_receiver(self, radio: int, now: float) -> Receiver:
        rng = np.random.default_rng([self._seed, 5, radio + 1])
        chains = [
            draw_receive_chain(rng, self._scenario, self._dc_offsets[radio], self._rate)
            for _ in range(self.antennas if radio == SERVER else 1)
        ]
        spur = self.spur if radio == SERVER and self.spur.amplitude else None
        time = self.oscillators[radio].device_time(now)[0]
        return Receiver(time, chains, _native.mix(self._seed, radio), spur)

    def radiate(self, radio: int, samples: Samples) -> Samples:
        """Returns what leaves a radio's antenna when it sends these samples."""
        is_finite = np.isfinite(samples.view(np.float32)).all()
        radiated = samples.copy() if is_finite else np.nan_to_num(samples)
        self._transmitters[radio].apply(radiated)
        return radiated

    def arrivals(self, sender: int, listener: int, start: float, samples: Samples) -> list[Arrival]:
        """Returns what reaches each of the listener's antennas from a burst.

        The burst leaves at `start`, in the air's time. The server sends on its first antenna.
        """
        ours, theirs = self.oscillators[sender], self.oscillators[listener]
        time, fraction = theirs.device_time(start)
        middle = start + len(samples) / 2
        stretch = (1 + theirs.error(middle)) / (1 + ours.error(middle)) - 1
        paths = self.paths[sender] if listener == SERVER else self.paths[listener][:1]
        carried = (path.carry(self._filter, samples, fraction, stretch) for path in paths)
        return [
            Arrival(sender, antenna, time + offset, arrived)
            for antenna, (offset, arrived) in enumerate(carried)
        ]

    def log_gain(self, listener: int, arrival: Arrival, times: Array, oldest: float) -> Array:
        """Returns the logarithm of the gain that changes with time on an arrival's way.

        The times are those of the listener's clock.
        """
        sender, clock = arrival.sender, self.oscillators[listener]
        node = max(sender, listener)
        first = clock.air_time(arrival.time)
        now = first + (times - arrival.time) / (1 + clock.error(first))
        phase = self.oscillators[node].phase(now, oldest) * (1 if listener == SERVER else -1)
        phase += self.chain_phases[sender, _TRANSMIT] - self.chain_phases[listener, _RECEIVE]
        offset = self.chain_offsets[sender, _TRANSMIT] - self.chain_offsets[listener, _RECEIVE]
        log_gain = 1j * (phase + 2 * np.pi * offset * now)
        if scatter := self.paths[node][arrival.antenna].scatter:
            gain = 1 + scatter.gain(now)
            moving = np.log(np.where(abs(gain) < _LEAST_GAIN, _LEAST_GAIN, gain))
            log_gain += moving
            if np.ptp(moving.imag) > np.pi:
                log_gain += 1j * (np.unwrap(moving.imag) - moving.imag)
        return log_gain
