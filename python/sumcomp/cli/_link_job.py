"""What the server of `sumcomp link` counts: exact sums, or the errors at steps of the SNR."""

import argparse
from typing import Any

from ..analysis._snr_steps import SteppedTraffic
from ..emulator._trial import Pattern, Score
from ..link.settings import LinkSettings


class LinkJob:
    def __init__(self, settings: LinkSettings, options: argparse.Namespace) -> None:
        self.settings, self.pattern = settings, Pattern(settings, options.seed)
        self.steps = None
        if options.snr_steps:
            self.steps = SteppedTraffic(settings, self.pattern, options.snr_steps)
            self.score = Score(settings, None, options.frames * self.steps.num_steps)
        else:
            self.score = Score(settings, self.pattern, options.frames)

    def summary(self) -> dict[str, Any]:
        summary = self.score.summary()
        if self.steps:
            del summary["error_rate"]  # which is that of the full level
            summary["steps"] = [each._asdict() for each in self.steps.results()]
        return summary
