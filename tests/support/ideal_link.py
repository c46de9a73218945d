"""One round of the real server and real calls, over a link that adds without noise or loss."""

import functools
import itertools
from types import SimpleNamespace

import numpy as np
from gnuradio import sumcomp
from gnuradio.sumcomp.link.cipher import Secret
from gnuradio.sumcomp.link.protocol.grant import State
from gnuradio.sumcomp.link.protocol.traffic import Room
from gnuradio.sumcomp.link.report import Fault
from gnuradio.sumcomp.service.coding.privacy import Privacy
from gnuradio.sumcomp.service.messages.job import Job
from gnuradio.sumcomp.service.node.call_queue import CallQueue
from gnuradio.sumcomp.service.server.gathering import Quorum
from gnuradio.sumcomp.service.server.traffic import ServiceTraffic
from gnuradio.sumcomp.vectors._rates import MCS_TABLE
from gnuradio.sumcomp.vectors._values import Values

ROOM = 50_000  # symbols in a frame
NODES_SECRET = Secret(b"of the nodes")


class IdealLink:
    def __init__(
        self, num_nodes, function, low=None, high=None, bits=None, *, private=False, **options
    ):
        """The options are those of the server's traffic."""
        self.secret = Secret(b"of the session") if private else options.pop("session_secret", None)
        self._frames = itertools.count()
        self.server = ServiceTraffic(
            Job.of(function, low, high, bits, private),
            Quorum(num_nodes, num_nodes, None),
            clock="shared",
            usable=(MCS_TABLE.index((256, False)),),
            rounds=None,
            wall_time=lambda: 0.0,
            session_secret=self.secret,
            **options,
        )
        self.queues = [
            CallQueue(
                k, lambda: 0.0, privacy=Privacy(k, NODES_SECRET, private) if self.secret else None
            )
            for k in range(num_nodes)
        ]

    def tamper(self, grant, report):
        """A test may put in its place what changes a frame before the server reads it."""

    def frame(self):
        nodes = range(len(self.queues))
        grant = SimpleNamespace(
            assignment=self.server.assign(
                nodes, Room(ROOM, self.server.attachment_size(ROOM)), 0.0
            ),
            num_nodes=len(nodes),
            states=[State.ACTIVE] * len(nodes),
            timing=SimpleNamespace(start=0),
            sample_rate=1,
            frame=next(self._frames),
            session_secret=self.secret,
        )
        payloads = {k: sent for k in nodes if (sent := self.queues[k].payload(grant))}
        total = sum(
            (each.symbols for each in payloads.values()),
            np.zeros(grant.assignment.length, np.complex64),
        )
        report = sumcomp.FrameReport(0, 0.0, 0, total, 1, "", tuple(payloads), 50, 0.003)
        self.tamper(grant, report)
        self.server.conclude(grant, report, Fault.NONE)

    def begin(self, k, values, **options):
        return self.queues[k].begin(functools.partial(Values, values), **options)

    def run(self, calls, frames=2000):
        """From nodes and their calls to what each returns or raises; None if it goes on."""
        outcomes = dict.fromkeys(calls)
        for _ in range(frames):
            self.frame()
            for k in [k for k, outcome in outcomes.items() if outcome is None]:
                try:
                    outcomes[k] = self.queues[k].poll(calls[k])
                except (ValueError, OSError) as error:
                    outcomes[k] = error
            if all(outcome is not None for outcome in outcomes.values()):
                break
        return list(outcomes.values())

    def round(self, values, weights=None, **options):
        weights = weights or [1] * len(values)
        calls = {
            k: self.begin(k, own, weight=weights[k], **options) for k, own in enumerate(values)
        }
        return self.run(calls)


def reduce(job, values, weights=None, private=False):
    """What each node gets."""
    return IdealLink(len(values), *job, private=private).round(list(values), weights)
