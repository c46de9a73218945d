"""What the server tells its user: of each frame, and of each node."""

import enum
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core._arrays import Floats, Samples


class Fault(enum.Enum):
    """Why a frame cannot be trusted. {} stands for the node at fault."""

    NONE = ""
    IDLE = "no payload was granted"
    LOST = "the receiver lost samples or was retuned"
    CLIPPING = "the receiver clips"
    MISSING = "node {} is missing"
    STRANGER = "a stranger answered the roll call"
    WAITING = "a node has no payload for these rounds yet"
    SPOILT = "node {} could not send its payload within its peak limit"
    OTHER_CODE = "node {} sends symbols of another code than the link's"
    DUPLICATE = "two radios answer as node {}"
    MISALIGNED = "the nodes are not aligned"
    CHANGED = "a node changed during the payload"
    INTERFERENCE = "interference"


class NodeStatus(NamedTuple):
    """What the server knows of one node. A figure is NaN until the node has been heard.

    state is "searching", "aligning", "active", "missing", "duplicated" or "misconfigured".
    """

    node: int
    state: str
    reason: str
    gain_db: float = math.nan  # of its channel
    phase_deg: float = math.nan  # at the centre of the band
    delay: float = math.nan  # in samples, of its strongest path, before the correction
    power_dbfs: float = math.nan  # what it must send to reach the common level
    offset_hz: float = math.nan  # of its carrier, before the correction
    late: int = 0  # bursts that reached its radio too late

    def __str__(self) -> str:
        return f"node {self.node}: {self.reason}"


@dataclass
class FrameReport:
    """What the server made of one frame. The arrays have an entry for each node, NaN if unheard.

    fault is empty for a frame that can be trusted, and otherwise says why not. payload holds the
    sums of the rounds from first_round on, over `nodes`, whether it can be trusted or not.
    """

    frame: int
    time: float
    first_round: int
    payload: Samples
    payload_fraction: float
    fault: str
    nodes: tuple[int, ...] = ()
    snr_db: float = np.nan  # Es/N0 of one node at the common level
    evm: float = np.nan  # rms error of a sum, in units of one node's amplitude
    clipping: float = 0.0  # share of the received values at full scale
    advice: str = ""
    error_rate: float = np.nan  # the share of wrong sums to expect, before any error correction
    delivered: tuple[int, ...] = ()  # the rounds that the server accepted from this frame
    delivered_symbols: int = 0  # and their length
    air_time: int = 0  # samples from this frame to the next, with the beacon and the gaps
    status: tuple[NodeStatus, ...] = ()
    #: For each node, the error power that its gain puts on a sum, or would if it were a sender.
    misalignment: tuple[float, ...] = ()
    #: The nodes of the sum as which two radios have answered, even if `fault` names something else.
    duplicated: tuple[int, ...] = ()

    @property
    def trusted(self) -> bool:
        return not self.fault

    @property
    def gain_db(self) -> Floats:
        return np.array([node.gain_db for node in self.status])

    @property
    def phase_deg(self) -> Floats:
        return np.array([node.phase_deg for node in self.status])

    @property
    def delay(self) -> Floats:
        return np.array([node.delay for node in self.status])

    @property
    def power_dbfs(self) -> Floats:
        return np.array([node.power_dbfs for node in self.status])


def absent_nodes(status: Iterable[NodeStatus]) -> list[NodeStatus]:
    """Returns the nodes that are out of the sum, with the one that is most worth naming first. One
    that is aligning will soon be there, so it comes last."""
    absent = (node for node in status if node.state != "active")
    return sorted(absent, key=lambda node: (node.state == "aligning", node.state == "searching"))


def name_the_absent(report: FrameReport) -> None:
    """Adds to the fault of a frame without payload which node it may be waiting for, and why."""
    if report.fault == Fault.IDLE.value and (absent := absent_nodes(report.status)):
        report.fault += f": {absent[0]}" + (f" (and {len(absent) - 1} more)" * (len(absent) > 1))
