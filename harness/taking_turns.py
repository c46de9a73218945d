"""The rival of a round: the nodes send their vectors to the server one after another.

Each has the air to itself, at full power and at its own best modulation and code. It uses the modem
of the way back, in that modem's longest bursts. Much is given to it for nothing: it needs no
grants, no lead and no acknowledgements, its first rate comes from a probe that is not counted, and
the server knows how fast each node's clock runs.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from gnuradio import sumcomp
from gnuradio.sumcomp import _native
from gnuradio.sumcomp.emulator._world import SERVER
from gnuradio.sumcomp.link.layout import DATA_CARRIERS, FEWEST_DROPPED, LATEST, NUM_CARRIERS
from gnuradio.sumcomp.link.phy import beacon, downlink
from gnuradio.sumcomp.link.protocol.grant import DownlinkPayload
from gnuradio.sumcomp.service.way_back import modem

from .emulated_rounds import EmulatedRounds

LENGTH = 62_006  # values, as in a small CNN
_KEPT = np.arange(FEWEST_DROPPED // 2, NUM_CARRIERS - FEWEST_DROPPED // 2)
_PROBE_BYTES, _GIVE_UP_AFTER = 1000, 300  # seconds


class Turns:
    def __init__(self, settings: sumcomp.LinkSettings, air: sumcomp.Air) -> None:
        self._rate, self._world = settings.sample_rate, air.medium.world
        self._beacons = beacon.BeaconModem(settings.sample_rate, settings.peak)
        self._modem = downlink.DownlinkModem(settings.peak)
        self._receiver = self._world.new_receiver(SERVER, 0)
        self._receiver.set_noise(air.medium.snr_db, self._world.energy)
        self._now = 0

    def seconds_to_send(self, node: int, data: bytes) -> float:
        """Sends what is lost again, until the server has all of the data exactly."""
        reader, samples = modem.DownlinkReceiver(), 0
        self._burst(node, data[:_PROBE_BYTES], 0, reader)
        while data:
            mcs = modem.mcs_for([reader.snr_db])
            count = modem.capacity(mcs, downlink.MOST_SYMBOLS * DATA_CARRIERS)
            lost, length = self._burst(node, data[:count], mcs, reader)
            data, samples = lost + data[count:], samples + length
            if samples > _GIVE_UP_AFTER * self._rate:
                raise TimeoutError(f"node {node} does not get through")
        return samples / self._rate

    def _burst(
        self, node: int, data: bytes, mcs: int, reader: modem.DownlinkReceiver
    ) -> tuple[bytes, int]:
        """Returns the bytes that are lost, and the samples that it took."""
        world, start, values = self._world, self._now, modem.modulate(data, mcs, key=1)
        symbols = -(-len(values) // DATA_CARRIERS)
        plan = _native.payload_plan(start, symbols, _KEPT.tolist())
        burst = self._modem.append(self._beacons.modulate(data[:300]), plan, symbols, values)
        self._receiver.arrivals += world.arrivals(node, SERVER, start, world.radiate(node, burst))
        self._now += len(burst) + LATEST
        log_gain = functools.partial(world.log_gain, SERVER, oldest=start)
        samples = self._receiver.read(self._now - start, log_gain).samples[0]

        found = self._beacons.preamble.find(samples[: beacon.length(1)])
        samples = samples[found.start if found else 0 :]
        heard = found and self._beacons.demodulate(samples[: beacon.length(1)], found.frequency)
        if not heard:
            return data, len(burst)
        drift = 1 / (1 + world.oscillators[node].error(start)) - 1
        channel = downlink.estimate_channel(heard, _KEPT, drift)
        reading = self._modem.read(samples, plan, heard, channel, drift)
        reader.measure(DownlinkPayload(error_power=float(reading.error_power.mean())))
        received, stretches = reader.read(reading.values, mcs, len(data), key=1)
        sent, is_lost = np.frombuffer(data, np.uint8), np.zeros(len(data), bool)
        for first, end in stretches:
            is_lost[first:end] = True
        assert (is_lost | (np.frombuffer(received, np.uint8) == sent)).all()
        return sent[is_lost].tobytes(), len(burst)


class Times(NamedTuple):
    """What a round takes, in seconds."""

    round: float
    way_back: float  # from when the server has the sum until each node has returned it
    turns: float  # with that same way back


def round_beside_turns(
    clock: str, nodes: int, air: dict[str, Any], seed: int, length: int = LENGTH, rate: float = 1e6
) -> Times:
    """Times a round and its rival. The values are random in all of their 16 bits, which leaves
    least to compress."""
    vectors = np.random.default_rng(seed).integers(1 << 16, size=(nodes, length))
    service = EmulatedRounds(nodes, ("sum", 0, 65_535, None), clock, seed, sample_rate=rate, **air)
    service.warm_up()
    service.traffic.take_outcome()
    started = service.now()
    for k in range(nodes):
        service.call(k, vectors[k])
    service.run(_GIVE_UP_AFTER, service.traffic.take_outcome)
    summed, total = service.now(), vectors.sum(axis=0)
    assert all(np.array_equal(result.values, total) for result in service.finish(_GIVE_UP_AFTER))

    rival = Turns(service.settings, sumcomp.Air(service.settings, 25, seed, **air))
    way_up = sum(
        rival.seconds_to_send(k, own.astype("<u2").tobytes()) for k, own in enumerate(vectors)
    )
    way_back = service.now() - summed
    return Times(service.now() - started, way_back, way_up + way_back)
