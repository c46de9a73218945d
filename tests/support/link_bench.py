"""A running link on the emulated air, for the tests of the protocol."""

import numpy as np
from gnuradio import sumcomp
from gnuradio.sumcomp.emulator._link import StreamLink
from gnuradio.sumcomp.emulator._trial import Pattern

CLOCKS = ["shared", "free"]


class Bench:
    """Its every trusted frame is checked against the truth."""

    def __init__(
        self,
        clock="shared",
        seed=1,
        nodes=4,
        order=16,
        air=None,
        start=True,
        snr_db=25,
        least_exact=0.98,
        **options,
    ):
        self.settings = sumcomp.LinkSettings(nodes, sumcomp.qam(order), clock=clock, **options)
        self.pattern, self.least_exact = Pattern(self.settings, seed), least_exact
        self.air = sumcomp.Air(self.settings, snr_db, seed, **(air or {}))
        self.link = StreamLink(self.settings, self.air, lambda k, r: self.payload(k, r), seed)
        self.medium, self.world = self.link.medium, self.link.medium.world
        self.payload, self.segments = self.pattern.symbols, []
        self._first_of_last_trusted = 0
        if start:
            assert self.run(25)[-1].trusted

    def run(self, frames):
        reports, until = [], self.link.server.frames_read + frames
        while self.link.server.frames_read < until:
            out = self.link.step()
            reports += out.reports
            self.segments += out.segments
        for report in reports:
            if report.trusted:
                assert self.pattern.exact(report) >= self.least_exact * len(report.payload), report
                self._first_of_last_trusted = report.first_round
        return reports

    def is_within_a_frame(self):
        server = self.link.server
        return server._timeline.end > server._pending[0][0].timing.start

    def recovers(self, within, nodes=4):
        """Some frame is marked, and from the given one on all is well."""
        reports = self.run(within + 8)
        assert not all(report.trusted for report in reports)
        assert all(report.trusted and len(report.nodes) == nodes for report in reports[-8:]), [
            r.fault for r in reports
        ]
        return {report.fault for report in reports}

    def check_nothing_was_lost(self):
        """Checks that the stream has come out, whole and right, up to the last trusted frame."""
        assert len(self.segments) > self._first_of_last_trusted > 0
        assert [each.number for each in self.segments] == list(range(len(self.segments)))
        for each in self.segments:
            truth = sum(self.pattern.values(k, each.number) for k in range(self.settings.num_nodes))
            sums = self.settings.code.decode(each.sums, self.settings.num_nodes)
            assert np.mean(sums == truth) > 0.97
