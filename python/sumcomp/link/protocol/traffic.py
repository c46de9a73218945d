"""What the link carries. The link lines the nodes up; these decide what they send."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from ...core._arrays import Samples
from ..report import Fault, FrameReport
from .grant import Assignment, Grant


class Segment(NamedTuple):
    """A piece of a stream that is sent, lost and sent again as a whole.

    The link's released names, such as round_length, call it a round. It has nothing to do with a
    round of serve and send.
    """

    number: int
    #: NaN, with no nodes, for a segment that was given up.
    sums: Samples
    num_nodes: int


class Room(NamedTuple):
    """What one grant can be given to carry."""

    symbols: int  # in its frame
    attachment: int  # bytes
    downlink: int = 0  # symbols after its beacon
    #: False while the link is changing its lead or a gain. The frame may then be spoilt, so it is
    #: to carry no sums. What has a check of its own and is simply asked for again may still go.
    allows_sums: bool = True
    #: The symbols of a frame that is too long for the nodes to stay aligned, in it or in the next
    #: few. It is for a lone sender, once no sums are left to send.
    lone_symbols: int = 0
    #: The symbols that full frames carry in a second, on radios. It is 0 on the emulated air, whose
    #: time waits for the host.
    real_time_rate: float = 0.0
    #: Whether the air is idle between full frames, since the server's host needs that time.
    waits_for_host: bool = False


class Traffic(Protocol):
    """The server's side of what the link carries. It fills the grants, and takes the sums."""

    #: Of the settings that would give wrong sums if a node had others.
    fingerprint: int
    #: Whether a checksum rejects wrong sums.
    checked: bool
    #: Whether it takes a sturdier code where the nodes line up less well.
    adapts_rate: bool
    #: Of the lattice that the next payload will use, and of the one to set the radios' gains for.
    spacing: float
    wanted_spacing: float

    def is_short_of_nodes(self, members: Sequence[int]) -> bool:
        """Returns whether the payload is waiting for more nodes."""

    def attachment_size(self, room: int) -> int:
        """Returns the bytes that it would like to attach to a grant for about so many symbols."""

    def downlink_length(self, most: int, promised: int) -> int:
        """Returns how many symbols it would like a later beacon to carry, beyond those promised to
        it."""

    def assign(self, members: Sequence[int], room: Room, now: float) -> Assignment:
        """Returns what the next frame is to carry. A segment that is longer than the frame's room
        is granted all the same."""

    def conclude(self, grant: Grant, report: FrameReport, fault: Fault) -> list[Segment]:
        """Sets report.delivered. Returns the segments that are now due to the user, in order."""


class Payload(NamedTuple):
    symbols: Samples
    on_code: bool = True  # whether they are those of the link's code


class Source(Protocol):
    """A node's side of what the link carries. It gives the payload for each grant."""

    def agrees(self, grant: Grant) -> bool:
        """Returns whether the server's settings are the node's."""

    def payload(self, grant: Grant) -> Payload | None:
        """Returns the node's payload, or None if it has nothing for this assignment. It is called
        for each grant that agrees."""

    def on_other_keys(self, cause: str) -> None:
        """Takes note that a server is there, but that it and this node do not have the same
        keys."""

    def signature(self, grant: Grant) -> bytes:
        """Returns something of the node's data, which another radio with its index would hardly
        have."""
