"""A round's result on the server, which goes back to the nodes while it is still being refined."""

from ...common.types import PIECE
from ...link.cipher import Secret
from ..coding.coding import Coding
from ..coding.refinement import PassFormat, Refinement
from ..coding.section import Section, SectionFormat
from ..messages.download import PassSize, Stage
from ..messages.hello import Hello
from ..way_back.broadcast import Broadcast

#: Six passes of votes span all of float64, and one more has the values that the last has found.
_MOST_PASSES = 7


class GrowingResult:
    """Adds each pass's sums to a section, and finds out from it how large the next pass is.

    The nodes say so in their hellos, since a private server cannot read the sums, and no server's
    link has the time to read many. A few plain ones it reads itself, which saves a wait.
    """

    broadcast: Broadcast  # once the first section is complete

    def __init__(self, round_id: int, coding: Coding, session_secret: Secret | None) -> None:
        self._round_id, self._coding, self._session_secret = round_id, coding, session_secret
        self.blob = coding.new_result()
        #: The section that is being summed, and its pass. The first is pass 0.
        self.section, self.pass_number = coding.first_section(self.blob), 0
        is_readable = not coding.is_private and coding.num_to_refine <= PIECE
        self._refinement = Refinement(coding, self.blob, mask=None) if is_readable else None
        #: Whether the section is complete, and on its way to the nodes.
        self.is_returning = False
        self._sizes: dict[int, PassSize] = {}  # of the next pass, as each node has said
        #: The nodes that have all sums so far, and whose programs have not yet read them.
        self.unready: set[int] = set()

    def send_section(self, smallest_group: int) -> None:
        self.section.note_smallest_group(smallest_group)
        if self.pass_number:
            self.broadcast.extend(self.section.runs(since=self.broadcast.download.size))
        else:
            runs, secret = self.section.runs(since=0), self._session_secret
            self.broadcast = Broadcast(
                self._round_id, Stage.RESULT, self.blob, runs, secret, may_grow=True
            )
        self.is_returning, self._sizes, self.unready = True, {}, set()

    def on_hello(self, node: int, hello: Hello) -> None:
        self.unready.discard(node)
        if not ((self.is_returning or self.pass_number) and self.broadcast.is_held(hello.receipt)):
            return
        if hello.next_pass is None:
            self.unready.add(node)
        elif self.is_returning:
            self._sizes[node] = hello.next_pass

    def next_size(self) -> PassSize | None:
        """Returns the size of the pass after the returning section, or None if it is not yet known.
        One node can tell that none is needed, but any other pass needs all nodes to be ready."""
        if not self._coding.num_to_refine:
            return PassSize()
        if self._refinement:
            self._refinement.read_to(self.blob.size)
            return self._refinement.next_pass().size
        if PassSize() in self._sizes.values() or len(self._sizes) == len(self._coding.plan.nodes):
            return min(self._sizes.values())
        return None

    def start_section(self, size: PassSize) -> SectionFormat:
        """Makes room for the next pass. Raises ValueError if there can be no such pass."""
        is_possible = sum(size) <= self._coding.num_to_refine and self.pass_number < _MOST_PASSES
        if not is_possible or len(set(self._sizes.values())) > 1:
            raise ValueError("the nodes disagree on which of the sums are small")
        self.pass_number, self.is_returning = self.pass_number + 1, False
        format = PassFormat(self._coding, self.pass_number, size).section
        self.section = Section(format, self.blob, self.blob.size)
        self.blob.size = self.section.end
        return format
