"""Finding the first thing in which two nodes' values differ, so that a refusal can name it.

Each node describes its values in a list of lines, which may be as long as its table. The server
searches them by probes. A probe with a stride asks for checksums of the lines up to each of the
next 16 strides, which narrows the place down 16 times. A probe without one asks for the line there.
"""

import numpy as np

from ...vectors._values import Values
from .fields import shortened
from .hello import ANSWER_BYTES, Probe

_BRANCHES = 16
_FIRST_PROBE = Probe(start=0, stride=_BRANCHES**6)  # it spans 2^28 lines
_CHECKSUM = np.dtype("<u4")


def answer(values: Values, probe: Probe) -> bytes:
    """Returns a node's answer to a probe: 16 checksums, or one line."""
    if probe.stride:
        ends = probe.start + probe.stride * np.arange(1, _BRANCHES + 1, dtype=np.int64)
        return values.prefix_checksums.take(ends, mode="clip").astype(_CHECKSUM).tobytes()
    lines = values.description
    line = lines[probe.start] if probe.start < len(lines) else "nothing more"
    return shortened(line, ANSWER_BYTES).encode()


class Comparison:
    """The server's search for the first line in which two nodes differ."""

    def __init__(self, first: int, second: int) -> None:
        self.nodes, self.probe = (first, second), _FIRST_PROBE
        self._answers: dict[int, bytes] = {}
        #: Each node's first line that differs, once that is found.
        self.lines: dict[int, str] = {}

    def on_answer(self, node: int, probe: Probe, data: bytes) -> None:
        if node not in self.nodes or probe != self.probe or self.lines:
            return
        self._answers[node] = data
        if len(self._answers) < len(self.nodes):
            return
        answers, self._answers = self._answers, {}
        if probe.stride:
            one, other = (np.frombuffer(each, _CHECKSUM, _BRANCHES) for each in answers.values())
            branch = int(np.argmax(one != other))
            self.probe = Probe(probe.start + branch * probe.stride, probe.stride // _BRANCHES)
        else:
            texts = {k: each.rstrip(b"\0").decode(errors="replace") for k, each in answers.items()}
            self.lines = {k: shortened(text, ANSWER_BYTES) for k, text in texts.items()}
