"""Where the sums of a transfer's words are kept: at the end of a blob, one part after another."""

from collections.abc import Sequence

from ...vectors._transfer import Part
from ...words._format import Words
from .blob import Blob, Run


class SumLayout:
    def __init__(self, parts: Sequence[Part], carry_bits: int) -> None:
        """Lays out the parts' sums, each `carry_bits` wider than its words. Any further bits are
        dropped."""
        self._runs, self.size = list[Run](), 0
        for part in parts:
            self._runs.append(Run(self.size, part.length, part.bits + carry_bits))
            self.size = self._runs[-1].end

    def runs(self, blob: Blob) -> list[Run]:
        """Returns the run of the bytes before the sums, and then that of each part."""
        before = blob.size - self.size
        return [Run(0, before), *(run._replace(offset=before + run.offset) for run in self._runs)]

    def add(self, blob: Blob, part: int, start: int, sums: Words) -> None:
        """Adds sums, which may be over some of the nodes, to those in the blob."""
        run = self.runs(blob)[1 + part].part(start, len(sums))
        blob.write_numbers(run, (blob.read_numbers(run) + sums) % (1 << run.bits))

    def read(self, blob: Blob, part: int, start: int, stop: int) -> Words:
        return blob.read_numbers(self.runs(blob)[1 + part].part(start, stop - start))
