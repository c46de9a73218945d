"""One try at a round on the server: its vote, if it needs one, and then its sum."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...link.cipher import Secret
from ...vectors._groups import GroupedTransfer
from ...vectors._senders import SenderControl
from ...vectors._transfer import Part
from ...vectors._votes import Tally
from ...words._format import Words
from ..coding.blob import Blob, Run
from ..coding.coding import Coding
from ..coding.plan import RoundPlan
from ..coding.privacy import mask_of_all_votes
from ..messages.download import Stage
from ..messages.job import Job
from ..way_back.broadcast import Broadcast
from .rank_search import RankSearch
from .vote import MaskedVote, OpenVote

#: Takes a part, a start, and sums from there on.
_Deliver = Callable[[int, int, Words], None]


class Summed(NamedTuple):
    """A round's sums, and the broadcast that takes them back to the nodes."""

    broadcast: Broadcast
    coding: Coding
    result: Blob


class Attempt:
    """One try at a round, under one random id. In each stage, the broadcast gives the nodes the
    plan, and the transfer adds their words. An order statistic takes several passes of words."""

    broadcast: Broadcast
    transfer: GroupedTransfer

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
        self._search: RankSearch | None = None
        self._vote: OpenVote | MaskedVote | None = None  # while the nodes are voting
        if plan.ballot:
            self._start_voting(Tally(plan.ballot), pass_number=0)
        else:
            self._start_summing()

    @property
    def smallest_group(self) -> int:
        """The fewest nodes that have sent at once for this round."""
        return min(self._smallest_group, self.transfer.smallest_group)

    @property
    def progress(self) -> float:
        """The share of the present stage that is done."""
        if self._search is None:
            return self.transfer.progress
        return (len(self._search.found) + self.transfer.progress) / self._coding.num_passes

    @property
    def next_download_bytes(self) -> int:
        """About how many bytes the download after this transfer has, beside a plan."""
        if self.is_voting:
            return 0
        is_last = self.broadcast.download.pass_number + 1 == self._coding.num_passes
        return (self._coding.format if is_last else self._coding.digit_layout).size

    @property
    def is_voting(self) -> bool:
        return self._vote is not None

    def _start_voting(self, tally: Tally, pass_number: int) -> None:
        if self._job.is_private:
            assert self._session_secret
            mask = mask_of_all_votes(self._session_secret, self._id, self.plan)
            self._vote = MaskedVote(tally, mask)
        else:
            self._vote = OpenVote(tally)
        self._send_plan(Stage.VOTES, pass_number)
        self._start_transfer(self._vote.parts, self._vote.add)

    def _end_vote(self, tally: Tally) -> bool:
        """Returns False if nothing is left to send."""
        plan = self.plan = self.plan.after_vote(tally)
        self._vote = None
        assert plan.tally
        if plan.tally is not tally and plan.tally.ballot.num_groups:
            self._start_voting(plan.tally, pass_number=1)
            return True
        return self._start_summing()

    def _start_summing(self) -> bool:
        """Returns False if all entries are equal, and none travels."""
        self._coding = Coding(self._job, self.plan)
        self._result = self._coding.new_result()
        self._section = self._coding.first_section(self._result)
        self._search = RankSearch(self._coding) if self._coding.searches else None
        if self._coding.parts:
            self._send_plan(Stage.WORDS)
            self._start_transfer(self._coding.parts, (self._search or self._section).add)
        return bool(self._coding.parts)

    def go_on(self) -> bool:
        """Starts the next stage or pass, once all sums of this one are there. Returns False if
        that was the last. Raises ValueError if the vote shows that there can be no sum."""
        self._smallest_group = self.smallest_group
        if self._vote:
            return self._end_vote(self._vote.tally())
        if self._search is None:
            return False
        self._search.end_pass(self._section)
        if self._search.is_done:
            return False
        found = self._search.found
        runs, secret = self._coding.digit_layout.runs, self._session_secret
        self.broadcast = Broadcast(self._id, Stage.WORDS, found[-1], runs, secret, len(found))
        self._start_transfer(self._coding.parts, self._search.add)
        return True

    def _send_plan(self, stage: Stage, pass_number: int = 0) -> None:
        plan, secret = self.plan.to_blob(), self._session_secret
        self.broadcast = Broadcast(self._id, stage, plan, [Run(0, plan.size)], secret, pass_number)

    def _start_transfer(self, parts: Sequence[Part], deliver: _Deliver) -> None:
        keys = self.broadcast.download.check_keys(self._session_secret)
        self.transfer = GroupedTransfer(parts, keys, self.plan.nodes, self._control, deliver)

    def summed(self) -> Summed:
        self._section.note_smallest_group(self.smallest_group)
        runs = self._section.runs(since=0)
        broadcast = Broadcast(self._id, Stage.RESULT, self._result, runs, self._session_secret)
        return Summed(broadcast, self._coding, self._result)
