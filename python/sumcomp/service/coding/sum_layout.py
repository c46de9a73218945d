"""Where the sums of a transfer's words are kept in a blob, one part after another."""

from collections.abc import Sequence

from ...vectors._blocks import Part
from ...words._format import Words
from .blob import Blob, Run


class SumLayout:
    def __init__(self, parts: Sequence[Part], carry_bits: int, offset: int = 0) -> None:
        """Lays out the parts' sums from `offset` on, each `carry_bits` wider than its words. Any
        further bits are dropped."""
        self.runs, self.size = list[Run](), 0
        for part in parts:
            self.runs.append(Run(offset + self.size, part.length, part.bits + carry_bits))
            self.size = self.runs[-1].end - offset

    def add(self, blob: Blob, part: int, start: int, sums: Words) -> None:
        """Adds sums, which may be over some of the nodes, to those in the blob."""
        run = self.runs[part].part(start, len(sums))
        blob.write_numbers(run, (blob.read_numbers(run) + sums) & (1 << run.bits) - 1)

    def read(self, blob: Blob, part: int, start: int, stop: int) -> Words:
        return blob.read_numbers(self.runs[part].part(start, stop - start))
