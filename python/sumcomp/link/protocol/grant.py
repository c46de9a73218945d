"""The one message of the protocol. It says all about one frame, so losing it costs only that."""

import enum
import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ... import _native
from ...core._arrays import Array, Samples
from ..cipher import Secret
from ..layout import FrameLayout
from ..phy import roll_call

#: A node's epoch changes each time that the server starts afresh on its channel.
EPOCHS = 32
_EARLY_EVERY = 4  # frames; the others' head roll calls are enough for the prediction
_EARLY_TIME = 0.003  # seconds of payload in which an amplifier may still be settling
#: Of payload symbols: 0 to 2, 2 to 6, 6 to 14 and so on.
_STRETCHES = [range(2**n - 2, 2 ** (n + 1) - 2) for n in range(1, 11)]


class State(enum.IntEnum):
    """A node's state, in the server's eyes. membership.py has the transitions."""

    SEARCHING = 0
    ALIGNING = 1
    ACTIVE = 2
    MISSING = 3
    DUPLICATED = 4
    MISCONFIGURED = 5


class Timing(NamedTuple):
    """When a frame starts and what follows it. Times are in samples of the server's clock."""

    start: int  # of the frame
    ahead: int  # from the making of the grant to that start, or from the start of its beacon
    period: int  # from that start to the next frame's, or from this beacon to the next
    lead: int  # the lead time that the next frame will leave the nodes
    next_sections: int = 0  # the most that the next beacon will have
    next_downlink: int = 0  # the most OFDM symbols of payload that will follow that beacon


class DownlinkPayload(NamedTuple):
    """What follows the grant's beacon, for all nodes. A wire carries none."""

    symbols: Samples = np.empty(0, np.complex64)  # at a node, as they have arrived
    #: At a node: what noise and distortion put on them, or would if there were any; 0 if the
    #: node has not measured that.
    error_power: float = 0.0


class Assignment(NamedTuple):
    """What the frame's payload is to hold."""

    length: int = 0  # symbols
    first_round: int = 0
    num_rounds: int = 0
    oldest_round: int = 0  # no earlier one will be asked for again
    spacing: float = 0.0  # of the code's lattice
    neighbours: float = 0.0  # that a sum has there; 0 if the link names no code
    attachment: bytes = b""  # for the layer above
    downlink: DownlinkPayload = DownlinkPayload()
    senders: tuple[int, ...] | None = None  # None for all of the active nodes
    #: Whether the next frame may be as late as after one without payload. Nodes are not told.
    can_wait: bool = False
    #: The least seconds from this frame to the next. It is not sent.
    least_period: float = 0.0

    @property
    def segments(self) -> range:
        """The numbers of a stream's segments that it asks for."""
        return range(self.first_round, self.first_round + self.num_rounds)

    @property
    def may_have_downlink(self) -> bool:
        """Whether it is of a traffic that uses the beacon's payload. A stream never does, and it
        attaches something only when it asks for segments."""
        return bool(self.attachment) and not self.segments


class Request(NamedTuple):
    """A request that a node send a sounding, or a preamble in a slot."""

    node: int
    amplitude: float


class ChannelRecord(NamedTuple):
    """What a node needs to invert its channel."""

    node: int
    delay: float  # samples
    offset: float  # of its carrier, in cycles per sample
    terms: Array  # of its shape, in the basis of phy/carriers.py


class Feedback(NamedTuple):
    """The roll calls of an earlier frame."""

    frame: int
    variance: float
    #: A row for the head, unless the beacon has no room for it, and one for the tail. A node that
    #: was not heard has 0. If that frame had early symbols, each member has its gain in those in
    #: place of the head's.
    gains: Array


@dataclass(frozen=True)
class Grant:
    session: int
    frame: int
    fingerprint: int  # of the settings that would give wrong sums if they differed
    sample_rate: int
    free: bool  # whether the clocks are
    seeded: bool  # whether the nodes are to leave out all that is truly random
    clipping: bool  # whether the server's receiver has just clipped
    timing: Timing
    assignment: Assignment
    payload_symbols: int
    level: float
    needed_level: float  # enough for the code, against the noise that the server hears
    kept_mask: Array
    weights: Array  # of the antennas
    weights_number: int  # a record holds only for the weights that it came with
    states: tuple[int, ...]
    epochs: tuple[int, ...]
    soundings: tuple[Request, ...]
    slots: tuple[Request, ...]
    records: tuple[ChannelRecord, ...]
    feedback: Feedback | None
    downlink_symbols: int = 0  # of OFDM, after its beacon
    #: At a node: whether it has come with a seal. Without keys, its attachment is then unreadable.
    sealed: bool = False
    #: On a host that holds the link's keys. It is not part of the message.
    session_secret: Secret | None = None

    @property
    def num_nodes(self) -> int:
        return len(self.states)

    @functools.cached_property
    def members(self) -> tuple[int, ...]:
        """The nodes that send payload."""
        senders = self.assignment.senders
        asked = range(self.num_nodes) if senders is None else senders
        return tuple(k for k in asked if self.states[k] == State.ACTIVE)

    @property
    def has_lone_sender(self) -> bool:
        """Whether it picks one node to send by itself."""
        return self.assignment.senders is not None and len(self.assignment.senders) == 1

    @functools.cached_property
    def early_symbols(self) -> range:
        """The payload symbols in which the server measures each member's own gain, so that it can
        learn its settling. Most frames have none. The others take the stretches by turns."""
        turn, rest = divmod(self.frame, _EARLY_EVERY)
        if rest or not self.assignment.length or self.has_lone_sender:
            return range(0)
        early = _EARLY_TIME * self.sample_rate / _native.SYMBOL_LENGTH
        fitting = [each for each in _STRETCHES if each.stop <= min(early, self.payload_symbols / 2)]
        return fitting[turn % len(fitting)] if fitting else range(0)

    @functools.cached_property
    def layout(self) -> FrameLayout:
        return FrameLayout(self.payload_symbols, len(self.soundings), len(self.slots))

    @functools.cached_property
    def kept(self) -> Array:
        return np.flatnonzero(self.kept_mask)

    @functools.cached_property
    def combs(self) -> Array:
        return roll_call.combs(self.kept, self.num_nodes, self.frame)

    @functools.cached_property
    def key(self) -> int:
        """The key of the scrambling. It depends on the segments, so that symbols of other segments
        cannot add up to a sum."""
        return _native.mix(self.session << 31 ^ self.frame, self.assignment.first_round)

    @property
    def payload_plan(self) -> _native.payload_plan:
        return _native.payload_plan(self.key, self.payload_symbols, self.kept.tolist())

    @property
    def downlink_plan(self) -> _native.payload_plan:
        return _native.payload_plan(self.key, self.downlink_symbols, self.kept.tolist())
