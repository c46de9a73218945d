"""Half an hour of mishaps with each clock. The two run side by side, as on a busy host."""

import statistics
from multiprocessing import Pool

from harness.soak import MISHAPS, SPARED, TIMEOUT, Outcome, soak

_SECONDS, _PERIOD = 1800, 300


def _show_memory(outcome: Outcome) -> None:
    periods = range(0, _SECONDS, _PERIOD)
    for role in "server", "node":
        own = [each for each in outcome.memory if each.name.startswith(role)]
        peaks = (max(m.megabytes for m in own if 0 <= m.at - at < _PERIOD) for at in periods)
        print(f"  the largest {role} in each 5 minutes, MB:", *(f"{peak:.0f}" for peak in peaks))
    for name in SPARED:
        spared = [m for m in outcome.memory if m.name == name and 1.2 < 3 * m.at / _SECONDS < 2]
        slope = statistics.linear_regression([m.at for m in spared], [m.megabytes for m in spared])[
            0
        ]
        print(f"  {name}, while it is not ended for 8 minutes: {60 * slope:+.2f} MB a minute")


def main() -> None:
    clocks = "shared", "free"
    with Pool(len(clocks)) as pool:
        outcomes = pool.starmap(
            soak, [(clock, _SECONDS, seed) for seed, clock in enumerate(clocks)]
        )
    for clock, outcome in zip(clocks, outcomes, strict=True):
        print(
            f"{clock}: {outcome.results:,} results, {outcome.wrong} wrong; {dict(outcome.errors)}"
        )
        print(
            f"  the longest call took {outcome.longest_call:.2f} s, with a timeout of {TIMEOUT:g}"
        )
        for kind in MISHAPS:
            firsts, news = zip(
                *(m.recovery for m in outcome.mishaps if m.kind == kind), strict=True
            )
            print(
                f"  {kind}, {len(firsts)} times: results after a median of "
                f"{statistics.median(firsts):.1f} s and at most {max(firsts):.1f}; "
                f"of a new call after at most {max(news):.1f}"
            )
        print(f"  the slowest: {max(outcome.mishaps, key=lambda each: each.recovery)}")
        print(f"  processes that have ended unasked: {outcome.deaths}")
        _show_memory(outcome)
