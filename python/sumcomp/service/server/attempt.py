"""One try at a round on the server: its votes, if it needs any, and then its sums."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...common.results import RoundResult
from ...link.cipher import Secret
from ...vectors._blocks import Part
from ...vectors._groups import GroupedTransfer
from ...vectors._senders import SenderControl
from ...vectors._votes import Tally
from ...words._format import Words
from ..coding.blob import Run
from ..coding.coding import Coding
from ..coding.plan import RoundPlan
from ..coding.privacy import mask_of_all_votes
from ..coding.results import Sums, server_result
from ..coding.section import Section
from ..messages.download import Download, PassSize, Stage
from ..messages.hello import Hello
from ..messages.job import Job
from ..way_back.broadcast import Broadcast
from .growing_result import GrowingResult
from .rank_search import RankSearch
from .vote import MaskedVote, OpenVote

#: Takes a part, a start, and sums from there on.
_Deliver = Callable[[int, int, Words], None]


class Summed(NamedTuple):
    """A round's sums, and the broadcast that takes them back to the nodes."""

    broadcast: Broadcast
    sums: Sums
    smallest_group: int

    def result(self, shape: tuple[int, ...], name: str) -> RoundResult:
        return server_result(shape, name, self.sums, self.smallest_group)


class Attempt:
    """One try at a round, under one random id. It is a series of passes. In each, the broadcast
    gives the nodes what they need to know, and the transfer adds their words.

        votes     one pass, or two if equal entries may stay off the air   after the plan
        words     one pass for a sum                                       after the plan
                  or several for an order statistic                        after the digits so far
        refining  a few passes of a sum, if some values are small          after the result so far
    """

    broadcast: Broadcast
    transfer: GroupedTransfer
    #: Names the transfer's words to the nodes.
    words: Download

    def __init__(
        self,
        round_id: int,
        name: str,
        job: Job,
        plan: RoundPlan,
        control: SenderControl,
        session_secret: Secret | None,
        smallest_group: int,
    ) -> None:
        """Starts the vote, or the sum if no vote is needed. `smallest_group` is the fewest nodes
        that have sent at once in earlier tries."""
        self._id, self.name, self._job, self.plan = round_id, name, job, plan
        self._control, self._session_secret = control, session_secret
        self._smallest_group = smallest_group  # before the present stage
        self._vote: OpenVote | MaskedVote | None = None  # while the nodes are voting
        self._search: RankSearch | None = None
        self._result: GrowingResult | None = None  # once they have voted
        if plan.ballot:
            self._start_voting(Tally(plan.ballot), pass_number=0)
        else:
            self._start_summing()

    @property
    def smallest_group(self) -> int:
        """The fewest nodes that have sent at once for this round."""
        return min(self._smallest_group, self.transfer.smallest_group)

    @property
    def is_voting(self) -> bool:
        return self._vote is not None

    @property
    def is_returning_sums(self) -> bool:
        """Whether no words are due before the nodes have read the result so far."""
        return self._result is not None and self._result.is_returning

    @property
    def unready_nodes(self) -> list[int]:
        """The nodes whose programs have yet to read the result so far."""
        return sorted(self._result.unready) if self._result else []

    @property
    def progress(self) -> float:
        """The share of the present stage that is done."""
        if self.is_returning_sums:
            return self.broadcast.progress
        if self._search is None:
            return self.transfer.progress
        return (len(self._search.found) + self.transfer.progress) / self._coding.num_passes

    @property
    def activity(self) -> str:
        if self.is_voting:
            return "agreeing on types and ranges"
        if self.is_returning_sums:
            return "sending the sums"
        return "refining small values" if self._result and self._result.pass_number else "summing"

    @property
    def next_download_bytes(self) -> int:
        """About how many bytes the download after this transfer has, beside a plan."""
        if self._result is None or self._result.is_returning:
            return 0
        if self._search and len(self._search.found) + 1 < self._coding.num_passes:
            return self._coding.digit_layout.size
        return self._result.section.size

    def on_hello(self, node: int, hello: Hello) -> None:
        if self._result and node in self.plan.nodes:
            self._result.on_hello(node, hello)

    def go_on(self) -> bool:
        """Starts the next pass if it can, once all sums of this one are there. Returns True while
        more is to come, also if it must wait for the nodes first, and False once the result is
        final. Raises ValueError if the nodes' words show that there can be none."""
        self._smallest_group = self.smallest_group
        if self._vote:
            self._end_vote(self._vote.tally())
            if not self.transfer.done:
                return True
        assert self._result
        if self._search and self._search_on(self._search, self._result.section):
            return True
        return self._refine(self._result)

    def summed(self) -> Summed:
        assert self._result
        sums = Sums(self._coding, self._result.blob, mask=None, clipped=self.plan.clipped)
        return Summed(self.broadcast, sums, self.smallest_group)

    def _start_voting(self, tally: Tally, pass_number: int) -> None:
        vote: OpenVote | MaskedVote
        if self._job.is_private:
            assert self._session_secret
            vote = MaskedVote(tally, mask_of_all_votes(self._session_secret, self._id, self.plan))
        else:
            vote = OpenVote(tally)
        self._vote = vote
        self._send_plan(Stage.VOTES, pass_number)
        self._start_transfer(self.broadcast.download, vote.parts, vote.add)

    def _end_vote(self, tally: Tally) -> None:
        self._vote, self.plan = None, self.plan.after_vote(tally)
        next_tally = self.plan.tally
        if next_tally and tally.ballot.leaves_ranges_open and next_tally.ballot.num_groups:
            self._start_voting(next_tally, pass_number=1)
        else:
            self._start_summing()

    def _start_summing(self) -> None:
        """Starts the first pass of words. It has none if no entry travels."""
        coding = self._coding = Coding(self._job, self.plan)
        self._result = GrowingResult(self._id, coding, self._session_secret)
        self._search = RankSearch(coding) if coding.searches else None
        self._send_plan(Stage.WORDS, pass_number=0)
        add = self._search.add if self._search else self._result.section.add
        self._start_transfer(self.broadcast.download, coding.parts, add)

    def _search_on(self, search: RankSearch, section: Section) -> bool:
        """Returns False if the search is over."""
        search.end_pass(section)
        if search.is_done:
            return False
        runs, secret, found = self._coding.digit_layout.runs, self._session_secret, search.found
        self.broadcast = Broadcast(self._id, Stage.WORDS, found[-1], runs, secret, len(found))
        self._start_transfer(self.broadcast.download, self._coding.parts, search.add)
        return True

    def _refine(self, result: GrowingResult) -> bool:
        """Returns False if no value is left to refine."""
        if not result.is_returning:
            result.send_section(self.smallest_group)
            self.broadcast = result.broadcast
        size = result.next_size()
        if size == PassSize():
            self.broadcast.end_growth()
            return False
        if size is not None:
            parts, words = result.start_section(size).parts, Download(self._id, Stage.WORDS)
            self._start_transfer(
                words._replace(pass_number=result.pass_number), parts, result.section.add
            )
        return True

    def _send_plan(self, stage: Stage, pass_number: int) -> None:
        plan, secret = self.plan.to_blob(), self._session_secret
        self.broadcast = Broadcast(self._id, stage, plan, [Run(0, plan.size)], secret, pass_number)

    def _start_transfer(self, words: Download, parts: Sequence[Part], deliver: _Deliver) -> None:
        self.words, keys = words, words.check_keys(self._session_secret)
        self.transfer = GroupedTransfer(parts, keys, self.plan.nodes, self._control, deliver)
