"""Rows that are called totals or means, which are left out if that is what they hold."""

import itertools
import re
from collections.abc import Iterable, Iterator

import numpy as np

from ..core._arrays import Floats
from ._grid import Chunk
from ._options import Choice, Doubt

TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?|mean:?|average:?|avg:?", re.IGNORECASE)


def _sums_up(row: Floats, sums: Floats, counts: Floats) -> bool:
    """Tells whether most numbers of a row are the sums or means, rounded as a report would."""
    last_digit = np.max([(row.round(d) == row) * 0.1**d for d in range(7)], axis=0)
    rounding = last_digit / 2 + 0.002 * abs(row)  # the readings were rounded too
    close = (abs(row - sums) <= rounding) | (abs(row * counts - sums) <= rounding * counts)
    return bool((close & (counts > 0)).sum() > (~np.isnan(row)).sum() / 2 or np.isnan(row).all())


def without_totals(chunks: Iterable[Chunk], check: bool, notes: list[str]) -> Iterator[Chunk]:
    """Yields the chunks without the rows that are called totals or means.

    With `check`, it raises a Doubt for such a row that is neither. A total may be of the rows above
    it or below it, as far as the next total or the end.
    """
    totals, so_far = [], [np.zeros((2, 1))]  # the sums and counts of readings at each total
    tally = so_far[0]
    for labels, readings, lines in chunks:
        kept = np.array([not TOTAL.fullmatch(label) for label in labels])
        present = ~np.isnan(readings) & kept[:, None]
        running = tally + np.stack([np.where(present, readings, 0), present], 1).cumsum(axis=0)
        for i in np.flatnonzero(~kept):
            so_far += [running[i].copy()] * bool((running[i] != so_far[-1]).any())
            totals.append((lines[i], readings[i].copy(), len(so_far) - 1))
        tally = running[-1]
        yield Chunk(labels, readings, lines).only(kept)
    so_far.append(tally)
    for line, row, i in totals if check else ():
        sections = [end - start for start, end in itertools.pairwise(so_far[max(i - 1, 0) : i + 2])]
        if not any(_sums_up(row, *span) for span in [*sections, so_far[i], tally]):
            raise Doubt(
                f"line {line}: this row is called a total or a mean, but is not that of the others",
                Choice("to leave out such rows", ["--totals", "skip"]),
                Choice("to keep them", ["--totals", "keep"]),
            )
    notes += [f"skipped as a summary: line {line}" for line, _, _ in totals[:10]]
