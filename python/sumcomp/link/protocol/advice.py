"""What to change when many sums are wrong."""

import math

from ..._native import qam
from ..report import Fault, FrameReport
from ..thresholds import USUAL_SPACING, error_rate, tolerance
from .grant import Grant

_POOR = 0.005  # of the sums wrong
_GOOD = 1e-4  # what the advice aims for
#: Of the segments that have to be sent again: without a checksum, and with one.
_POOR_FRAMES = {False: 0.08, True: 0.2}
_MEMORY = 32  # frames
#: Seconds. A lead of twice the usual one is the greater part of a prediction's age.
_LONG_LEAD = 0.022
_ORDERS = 256, 64, 16, 4


class Advisor:
    def __init__(self, checked: bool, adapts_rate: bool) -> None:
        """Starts with no frames seen. `checked` says whether a checksum rejects wrong sums, so that
        they cost only time."""
        self._checked, self._adapts_rate = checked, adapts_rate
        self._frames = 0
        self._noise = self._error = self._failed = 0.0  # running means

    def advise(self, grant: Grant, report: FrameReport, fault: Fault, misalignment: float) -> str:
        """Takes in one frame, and returns advice for the user, or nothing. `misalignment` is the
        mean power of that error at the frames' ends."""
        assignment, lead = grant.assignment, grant.timing.lead / grant.sample_rate
        too_far = f"the channel cannot be predicted across a lead of {1000 * lead:.0f} ms"
        if self._adapts_rate:
            costs_rate = misalignment > max(tolerance(USUAL_SPACING), 10 ** (-report.snr_db / 10))
            if lead > _LONG_LEAD and costs_rate:
                return f"{too_far}, so the sums go more slowly; unload the hosts, and set no lead"
        if fault in (Fault.NONE, Fault.MISALIGNED) and assignment.neighbours:
            self._frames = min(self._frames + 1, _MEMORY)
            # One frame counts for only so much, since it may be a mishap.
            noise = 10 ** (-report.snr_db / 10)
            error = min(
                report.evm**2, 2 * max(self._error, noise, tolerance(assignment.spacing) / 4)
            )
            failed = 1 - len(report.delivered) / max(assignment.num_rounds, 1)
            self._noise += (noise - self._noise) / self._frames
            self._error += (error - self._error) / self._frames
            self._failed += (failed - self._failed) / _MEMORY  # so a first mishap is no trend
        wrong = error_rate(assignment.spacing, assignment.neighbours, self._error)
        if (wrong < _POOR or self._checked) and self._failed < _POOR_FRAMES[self._checked]:
            return ""

        if self._noise > self._error / 2:
            return f"expect {wrong:.1%} of the sums to be wrong: {self._for_noise(grant, report)}"
        if misalignment > (self._error - self._noise) / 2:
            cure = (
                self._other_code(assignment.spacing)
                or "none would work; shorten lead_time or share a clock"
            )
            cause = "the modulation is too dense for how fast the phases move"
            return f"{cause}: {cure}" + (f"; {too_far}" if lead > _LONG_LEAD else "")
        cure = self._other_code(assignment.spacing) or "use fewer nodes"
        return f"the radios distort too much for this modulation: lower their gain or peak; {cure}"

    def _for_noise(self, grant: Grant, report: FrameReport) -> str:
        heard = [node for node in report.status if math.isfinite(node.power_dbfs)]
        weakest = max(heard, key=lambda node: node.power_dbfs).node if heard else 0
        more_db = 1
        while error_rate(grant.assignment.spacing, 4, self._error / 10 ** (more_db / 10)) > _GOOD:
            more_db += 1
        return (
            f"Es/N0 is {-10 * math.log10(self._noise):.0f} dB; raise it by {more_db} dB, starting "
            f"with the gain of node {weakest}, or send checked words with fec"
            + (f"; {cure}" if (cure := self._other_code(grant.assignment.spacing)) else "")
        )

    def _other_code(self, spacing: float) -> str:
        for order in _ORDERS:
            wider = qam(order).spacing
            if wider > spacing * 1.01 and error_rate(wider, 4, self._error) < _POOR / 2:
                return f"qam{order} would work"
        return ""
