"""A node's part in the round that is on the air: its downloads, and the words that they ask for."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...core._arrays import Samples
from ...link.checks import CheckKeys
from ...link.cipher import Secret
from ...vectors._transfer import Part, WordReader, encode_blocks, unpack_blocks
from ..coding.plan import RoundPlan
from ..messages.download import Shards, Stage
from ..messages.notice import Notice
from ..way_back.downloader import Downloader
from .contribution import Contribution


class Heard(NamedTuple):
    """A notice with verdicts, and what has come with it."""

    notice: Notice
    node: int  # that has heard it
    now: float  # in seconds on the host's clock
    link_time: float  # in seconds
    read_shards: Callable[[], Shards]
    session_secret: Secret | None


class _OwnWords(NamedTuple):
    parts: Sequence[Part]
    read: WordReader
    keys: CheckKeys


class Participant:
    def __init__(self) -> None:
        #: Of the download that the server has last sent to this node.
        self.downloader: Downloader | None = None
        self._words: _OwnWords | None = None  # for that download
        #: For the words of one attempt: its download of the plan, and those of its digits so far.
        self._stage: list[Downloader] = []

    def take_shards(self, heard: Heard) -> Downloader | None:
        """Returns the downloader if these shards have made its download whole."""
        download = heard.notice.download
        if self.downloader is None or self.downloader.download != download:
            self.downloader, self._words = Downloader(download, heard.session_secret), None
        if self.downloader.is_complete:
            return None
        self.downloader.add(heard.read_shards())
        return self.downloader if self.downloader.is_complete else None

    def prepare_words(self, contribution: Contribution, whole: Downloader, node: int) -> None:
        """Takes a download of a plan, or of the digits that a pass has found. Raises ValueError if
        the contribution has no words for it."""
        download = whole.download
        # Each pass of a vote has a plan of its own, and each of a search needs all before it.
        earlier_passes = 0 if download.stage is Stage.VOTES else download.pass_number
        self._stage = [*self._stage[:earlier_passes], whole]
        first, *later = self._stage
        if len(later) != earlier_passes or first.download.round_id != download.round_id:
            raise ValueError("this node has missed a pass of its votes")
        plan, found = RoundPlan.from_blob(first.blob), [each.blob for each in later]
        parts, read = contribution.words_for(plan, download, whole.session_secret, node, found)
        self._words = _OwnWords(parts, read, download.check_keys(whole.session_secret))

    def symbols(self, notice: Notice, node: int) -> Samples | None:
        """Encodes its blocks. Returns None unless it has the download that they are for."""
        if not (self._words and self.downloader):
            return None
        if notice.download.seed != self.downloader.download.seed:
            return None
        parts, read, keys = self._words
        return encode_blocks(unpack_blocks(notice.blocks, parts), parts, keys, node, read)
