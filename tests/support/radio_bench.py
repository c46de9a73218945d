"""A link in virtual time whose radios have gains and clocks, and whose hosts can stall.

The control loops are the real ones. As on a B210, a gain acts at the moment when it is set, on
whatever is passing the antenna, and turns the phase.
"""

import math

import numpy as np
from gnuradio.sumcomp.emulator._world import SERVER
from gnuradio.sumcomp.radio._gain import Gain
from link_bench import Bench

FIRST_DB = 30


class Amplifier:
    """The emulated air is as the gain of FIRST_DB makes it."""

    def __init__(self, medium, rng, ceiling=60):
        self._medium, self._rng, self.steps = medium, rng, [(-math.inf, 0j)]
        self.gain = Gain(self._set, 0, ceiling, FIRST_DB)
        del self.steps[1:]

    def _set(self, db):
        # The link's threads act at fixed places in the frame, and a real host at any.
        when = self._medium.now + self._rng.uniform(0, 0.009) * self._medium.sample_rate
        turn = self._rng.choice([math.pi, *self._rng.uniform(-0.5, 0.5, 2)])
        self.steps.append((when, complex((db - FIRST_DB) * math.log(10) / 20, turn)))

    def log_gain(self, air_times):
        when, gains = map(np.array, zip(*self.steps, strict=True))
        return gains[np.searchsorted(when, air_times) - 1]


class Clock:
    def __init__(self, medium, radio):
        self._medium, self._radio = medium, radio

    def now(self):
        return self._medium.world.oscillators[self._radio].device_time(self._medium.now)[0]

    earliest = now

    def forget(self):
        pass


class RadioBench(Bench):
    def __init__(self, clock="shared", seed=1, nodes=2, start=True, **options):
        super().__init__(clock, seed, nodes, start=False, **options)
        rng, radios = np.random.default_rng(seed), [SERVER, *range(nodes)]
        self.transmit = {radio: Amplifier(self.medium, rng) for radio in radios}
        self.receive = {radio: Amplifier(self.medium, rng) for radio in radios}
        self.clocks = {radio: Clock(self.medium, radio) for radio in radios}
        for radio, end in {SERVER: self.link.server, **self.link.nodes}.items():
            end.radio_clock = self.clocks[radio]
        #: What the room adds to all of a node's paths, in dB.
        self.path_db = dict.fromkeys(range(nodes), 0.0)
        #: Each is updated after every step of the link.
        self.loops = []
        self._stalled = None
        self._wrap_the_air()
        if start:
            assert self.run(40)[-1].trusted

    @property
    def seconds(self):
        return self.medium.now / self.medium.sample_rate

    def _wrap_the_air(self):
        log_gain, take, step = self.world.log_gain, self.medium.take, self.link.step

        def with_transmit_gain(listener, arrival, times, oldest):
            clock = self.world.oscillators[listener]
            air_times = clock.air_time(arrival.time) + (times - arrival.time)
            path = self.path_db[max(listener, arrival.sender)] * math.log(10) / 20
            gain = self.transmit[arrival.sender].log_gain(air_times) + path
            return log_gain(listener, arrival, times, oldest) + gain

        def with_receive_gain(radio, most):
            if radio == self._stalled or not (chunk := take(radio, most)):
                return None
            air_times = self.medium.now - np.arange(chunk.samples.shape[1])[::-1]
            amplified = chunk.samples * np.exp(self.receive[radio].log_gain(air_times))
            clipped = np.clip(amplified.astype(np.complex64).view(np.float32), -1, 1)
            return chunk._replace(samples=clipped.view(np.complex64))

        def with_loops():
            out = step()
            for loop in self.loops:
                loop.update()
            return out

        self.world.log_gain, self.medium.take = with_transmit_gain, with_receive_gain
        self.link.step = with_loops

    def run_for(self, seconds):
        reports, until = [], self.seconds + seconds
        while self.seconds < until:
            reports += self.run(1)
        return reports

    def stall(self, radio, seconds):
        """Its host does nothing for so long, and its receiver's samples are lost."""
        medium, start, self._stalled = self.medium, self.medium.now, radio
        node = self.link.nodes.pop(radio, None)
        medium.close_transmitter(radio)
        while medium.now < start + seconds * medium.sample_rate:
            self.link.step()
        self._stalled = None
        medium.overflow(radio, self.clocks[radio].now() - self._next_sample(radio))
        if node:
            self.link.nodes[radio] = node
        if node or self.settings.clock == "free":
            medium.open_transmitter(radio)

    def _next_sample(self, radio):
        receiver = self.medium._receivers.get(radio)
        return receiver.time if receiver else 0
