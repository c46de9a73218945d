"""What the server hands out in each grant: power, antenna weights, soundings, slots and records."""

import math
from collections.abc import Sequence

import numpy as np

from ..._native import max_min_weights
from ...core._arrays import Array
from ..estimation.interference import NoiseProfile
from ..layout import NODES_PER_SOUNDING, NUM_CARRIERS, most_dropped
from ..phy import precoding
from ..phy.combining import combined_gains, with_strength_capped
from ..settings import LinkSettings
from . import wire
from .grant import ChannelRecord, Request, State
from .membership import Member

#: The rms amplitude of the nodes' sum that leaves the receiver 4.6 deviations to full scale.
_LOUDEST_SUM = 0.35
_CLIP_BACKOFF, _CLIP_RECOVERY = 0.7, 1.002  # of the level, for each frame
#: Interference of a sixth of the lattice spacing spoils about 1 in 10^4 of a carrier's sums.
_HARMLESS = 1 / 6
#: Noise of this share of the spacing leaves a margin of 3 dB on 1 wrong sum in 10^7.
_QUIET_ENOUGH = 1 / 11
#: New weights make every node wait for a new record, so they must gain this much.
_WORTH_A_CHANGE = 10 ** (0.7 / 10)
_WEIGHTS_EVERY = 0.25  # seconds
#: While no payload flows, frames have room to spare.
_IDLE_SOUNDINGS, _IDLE_SLOTS = 4 * NODES_PER_SOUNDING, 8
_SLOT_EVERY, _SOUND_EVERY = 4, 3  # frames, beside the payload
_PAYING = State.ALIGNING, State.ACTIVE  # the states in which a node's channel limits the level


def spacing_that_needs(snr_db: float) -> float:
    """Returns the lattice spacing for which the radios' gains are set to give this Es/N0."""
    return float(10 ** (-snr_db / 20) / _QUIET_ENOUGH)


class PowerControl:
    """The carriers in use, and the level at which each node's symbols are to arrive."""

    def __init__(self, settings: LinkSettings) -> None:
        self._most_dropped = most_dropped(settings.num_nodes)
        self._amplitude = precoding.full_amplitude(settings.peak)
        self._loudest = self._ceiling = _LOUDEST_SUM / math.sqrt(settings.num_nodes)
        self.level, self.needed_level = self._loudest, 0.0
        #: The level that the code needs, and the one that the weakest node could reach, over the
        #: highest that the receiver can take. Its gain is set by these.
        self.needed_share = self.reachable_share = 0.0
        self.kept_mask = np.ones(NUM_CARRIERS, bool)

    def on_frame(self, level: float, clipped: bool) -> None:
        recovered = min(self._ceiling * _CLIP_RECOVERY, self._loudest)
        self._ceiling = max(min(level * _CLIP_BACKOFF, recovered), 1e-6) if clipped else recovered

    def update(
        self, members: Sequence[Member], noise: NoiseProfile, spacing: float, wanted_spacing: float
    ) -> None:
        heard = [member for member in members if member.channel]
        paying = [member for member in heard if member.state in _PAYING] or heard
        costs = np.array([member.channel.costs for member in paying if member.channel])
        needed = math.sqrt(noise.floor) / (_QUIET_ENOUGH * wanted_spacing)
        self.needed_level, self.needed_share = min(needed, self._ceiling), needed / self._loudest
        # Until a node is heard, the level is not known, and all that stands out is left out.
        harmless = (_HARMLESS * spacing * self.level) ** 2 if paying else 0.0
        self.kept_mask = precoding.carriers_to_keep(
            costs, noise.harmful(harmless), self._most_dropped
        )
        reachable = precoding.common_level(costs, self.kept_mask, self._amplitude) if paying else 0
        level, self.reachable_share = min(reachable or 1, self._ceiling), reachable / self._loudest
        self.level = float(np.float32(max(level, 1e-9)))  # as the nodes will have it

    def sounding(self, member: Member) -> Request:
        """Returns the request for a node's sounding. That is on a quarter of the carriers, at twice
        the level, so that all arrive equally strong."""
        assert member.channel
        wanted = self.level / 10 ** (member.channel.gain_db / 20)
        amplitude = math.sqrt(NODES_PER_SOUNDING) * min(max(wanted, 1e-9), self._amplitude)
        return Request(member.index, float(np.float32(amplitude)))

    def slot(self, member: Member) -> Request:
        return Request(member.index, float(np.float32(self._amplitude * member.slot_backoff)))


class AntennaWeights:
    """Chooses the weights of the server's antennas. Weights and precoders change in the same grant:
    it brings each node its new record."""

    def __init__(self, antennas: int) -> None:
        self.weights = np.eye(antennas, dtype=np.complex64)[0]
        self.number = 0
        #: Chosen ahead, so that a beacon can have room for the records.
        self.next: Array | None = None
        self._chosen_at, self._chosen_for = -math.inf, 0

    def consider(self, members: Sequence[Member], now: float) -> None:
        channels = [m.channel for m in members if m.channel and m.state in _PAYING]
        due = abs(now - self._chosen_at) > _WEIGHTS_EVERY or len(channels) > self._chosen_for
        if len(self.weights) == 1 or not channels or not due:
            return
        self._chosen_at, self._chosen_for = now, len(channels)
        covariances = with_strength_capped(np.array([channel.covariance for channel in channels]))
        best = max_min_weights(covariances, self.weights)
        old, new = (combined_gains(each, covariances).min() for each in (self.weights, best))
        if new > _WORTH_A_CHANGE * old:
            self.next = best

    def change(self, members: Sequence[Member]) -> None:
        if self.next is not None:
            self.weights, self.number, self.next = self.next, (self.number + 1) % 256, None
            for member in members:
                if member.channel:
                    member.channel.set_weights(self.weights)
                    member.has_record = False


class Turns:
    """Decides whose turn it is to sound, to send a preamble, and to get a record. The one who has
    waited longest goes first."""

    def __init__(self, members: Sequence[Member]) -> None:
        self._members = members
        self._sounded, self._slotted, self._told = ([-1] * len(members) for _ in range(3))

    @staticmethod
    def _next(waiting: list[Member], last: list[int], most: int, frame: int) -> list[Member]:
        chosen = sorted(waiting, key=lambda member: last[member.index])[:most]
        for member in chosen:
            last[member.index] = frame
        return chosen

    def most_requests(self, idle: bool) -> int:
        """Returns how many soundings and slots a frame may have, while the states stay the same."""
        slots = any(member.state is State.SEARCHING for member in self._members)
        most = _IDLE_SOUNDINGS + _IDLE_SLOTS if idle else NODES_PER_SOUNDING + slots
        return min(len(self._members), most)

    def soundings(self, frame: int, idle: bool) -> list[Member]:
        known = [member for member in self._members if member.channel]
        if not idle and all(frame - self._sounded[m.index] < _SOUND_EVERY for m in known):
            return []
        most = _IDLE_SOUNDINGS if idle else NODES_PER_SOUNDING
        return self._next(known, self._sounded, most, frame)

    def slots(self, frame: int, idle: bool) -> list[Member]:
        unknown = [member for member in self._members if member.state is State.SEARCHING]
        most = _IDLE_SLOTS if idle else int(frame % _SLOT_EVERY == 0)
        return self._next(unknown, self._slotted, most, frame)

    def record_bytes(self, everyone: bool) -> int:
        """Returns the bytes for the records that are owed, and for one more to keep the others
        fresh."""
        known = [member for member in self._members if member.channel]
        sizes = [wire.record_size(member.record) for member in known]
        owed = [everyone or not member.has_record for member in known]
        return sum(size for size, due in zip(sizes, owed, strict=True) if due) + max(
            sizes, default=0
        )

    def records(self, frame: int, room: int) -> list[ChannelRecord]:
        known = [member for member in self._members if member.channel]
        chosen, fresh = [], 0
        for member in sorted(known, key=lambda m: (m.has_record, self._told[m.index])):
            record = member.record
            room -= wire.record_size(record)
            fresh += member.has_record
            if room < 0 or fresh > NODES_PER_SOUNDING:  # no more shapes have changed than that
                break
            chosen.append(record)
            self._told[member.index] = frame
        return chosen
