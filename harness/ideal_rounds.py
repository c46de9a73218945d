"""Rounds over a link that adds without noise or loss, which is quick."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gnuradio.sumcomp.link.cipher import Secret
from gnuradio.sumcomp.link.protocol.grant import Grant, State, Timing
from gnuradio.sumcomp.link.protocol.traffic import Room
from gnuradio.sumcomp.link.report import Fault, FrameReport
from gnuradio.sumcomp.service.messages.fields import FINGERPRINT
from gnuradio.sumcomp.vectors._rates import MCS_TABLE

from .rounds import RoundHarness

NODES_SECRET, SESSION_SECRET = Secret(b"of the nodes"), Secret(b"of the session")
_ROOM, _RATE = 50_000, 1000  # symbols in a frame, and samples in a second
_FASTEST_MCS = MCS_TABLE.index((256, False))
#: The fields of a grant that only radios read.
_FOR_RADIOS = "free seeded clipping payload_symbols level needed_level kept_mask weights "
_FOR_RADIOS += "weights_number epochs soundings slots records feedback"


class IdealRounds(RoundHarness):
    """All hosts run from the start. Time stands still unless a test sets `time`."""

    #: As in a Room. With 0, the link waits for the server's decoder.
    real_time_rate = 0.0

    def __init__(self, nodes: int, *job: Any, keyed: bool = False, **options: Any) -> None:
        """Takes the job's function, range and bits, and the options of RoundHarness."""
        super().__init__(nodes, (*job, None, None, None)[:4], **options)
        self.time, self._frames, self.keyed = 0.0, itertools.count(), keyed or self.private
        self.start_server()
        for k in range(nodes):
            self.start(k)

    def now(self) -> float:
        return self.time

    def start_server(self, secret: Secret = SESSION_SECRET, usable: Any = (_FASTEST_MCS,)) -> None:
        self._secret = secret if self.keyed else None
        self._start_traffic("shared", usable, self._secret)

    def start(self, k: int, nodes_secret: Secret = NODES_SECRET) -> None:
        self._start_queue(k, k, nodes_secret if self.keyed else None)

    def grant(self, members: Sequence[int], symbols: int, most_bytes: int = 1 << 30) -> Grant:
        """Has the server fill a frame of so many symbols, and returns its grant."""
        room = Room(symbols, min(self.traffic.attachment_size(symbols), most_bytes))
        room = room._replace(real_time_rate=self.real_time_rate)
        return Grant(
            session=0,
            frame=next(self._frames),
            fingerprint=FINGERPRINT,
            sample_rate=_RATE,
            timing=Timing(round(self.time * _RATE), 0, 0, 0),
            assignment=self.traffic.assign(members, room, self.time),
            states=(State.ACTIVE,) * self.quorum.num_nodes,
            session_secret=self._secret,
            **dict.fromkeys(_FOR_RADIOS.split()),
        )

    def add(self, grant: Grant, bursts: Mapping[int, Any], snr_db: float = 50) -> FrameReport:
        """Returns the frame that these nodes' symbols make. A test may wrap it, to spoil frames."""
        total = sum(bursts.values(), np.zeros(grant.assignment.length, np.complex64))
        return FrameReport(
            0, self.time, 0, total, 1, "", tuple(bursts), snr_db, 10 ** (-snr_db / 20)
        )

    def step(self) -> None:
        grant = self.grant(list(self.queues), _ROOM)
        bursts = {k: own.symbols for k, each in self.queues.items() if (own := each.payload(grant))}
        self.traffic.conclude(grant, self.add(grant, bursts), Fault.NONE)

    def settle(self, calls: Mapping[int, Any], frames: int = 2000) -> list[Any]:
        """Runs these nodes' calls. Returns what each returns or raises, or None if it goes on."""
        outcomes: dict[int, Any] = dict.fromkeys(calls)
        for _ in range(frames):
            self.step()
            for k in [k for k, outcome in outcomes.items() if outcome is None]:
                try:
                    outcomes[k] = self.queues[k].poll(calls[k])
                except (ValueError, OSError) as error:
                    outcomes[k] = error
            if all(outcome is not None for outcome in outcomes.values()):
                break
        return list(outcomes.values())

    def round(self, values: Any, weights: Any = None, **options: Any) -> list[Any]:
        """Gives each node one of the values, and returns what each gets."""
        given = enumerate(zip(values, weights or itertools.repeat(1), strict=False))
        return self.settle({k: self.begin(k, own, weight=w, **options) for k, (own, w) in given})


def reduce(job: Any, values: Any, weights: Any = None, private: bool = False) -> list[Any]:
    """Returns what each node gets from one round of new hosts."""
    return IdealRounds(len(values), *job, private=private).round(values, weights)
