"""A node's part in the round that is on the air: its downloads, and the words that they ask for."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...core._arrays import Samples
from ...link.checks import CheckKeys
from ...link.cipher import Secret
from ...vectors._blocks import Part, WordReader, encode_blocks, unpack_blocks
from ..coding.plan import RoundPlan
from ..coding.refinement import Refinement
from ..messages.download import Download, PassSize, Shards, Stage
from ..messages.hello import Hello
from ..messages.notice import Notice
from ..way_back.downloader import Downloader
from .contribution import Contribution


class Heard(NamedTuple):
    """A notice with verdicts, and what has come with it."""

    notice: Notice
    node: int  # that has heard it
    now: float  # in seconds on the host's clock
    link_time: float  # in seconds
    read_shards: Callable[[], Sequence[Shards]]
    session_secret: Secret | None


class _OwnWords(NamedTuple):
    after: Download  # that has asked for them
    name: Download  # by which a notice with blocks names them
    parts: Sequence[Part]
    read: WordReader
    keys: CheckKeys
    size: PassSize | None = None  # if they are for a pass that refines the result


class _ResultSoFar(NamedTuple):
    download: Download
    refinement: Refinement
    contribution: Contribution
    session_secret: Secret | None


class Participant:
    """The link's thread calls all but refine(). That one reads `_so_far` and writes `_refining`,
    each in one step, so it needs no lock."""

    def __init__(self) -> None:
        #: Of the download that the server has last sent to this node.
        self.downloader: Downloader | None = None
        self._words: _OwnWords | None = None  # after a plan or digits
        #: For the words of one attempt: its download of the plan, and those of its digits so far.
        self._stage: list[Downloader] = []
        self._so_far: _ResultSoFar | None = None
        self._refining: _OwnWords | None = None  # after a result so far

    def take_shards(self, heard: Heard) -> Downloader | None:
        """Returns the downloader if this notice has made its download whole, or final."""
        download = heard.notice.download
        if self.downloader is None or not self.downloader.download.is_named_by(download):
            self.downloader = Downloader(download, heard.session_secret)
            self._words = self._so_far = self._refining = None
        is_news = self.downloader.follow(download)
        if self.downloader.is_complete:
            return self.downloader if is_news else None
        for shards in heard.read_shards():
            self.downloader.add(shards)
        return self.downloader if self.downloader.is_complete else None

    def prepare_words(self, contribution: Contribution, whole: Downloader, node: int) -> None:
        """Takes a download of a plan, of the digits that a pass has found, or of the result so far.
        Raises ValueError if the contribution has no words for it."""
        download, secret = whole.download, whole.session_secret
        if download.stage is Stage.RESULT:
            so_far = self._so_far
            refinement = so_far.refinement if so_far else contribution.sums_in(whole).refinement()
            self._so_far = _ResultSoFar(download, refinement, contribution, secret)
            return
        # Each pass of a vote has a plan of its own, and each of a search needs all before it.
        earlier_passes = 0 if download.stage is Stage.VOTES else download.pass_number
        self._stage = [*self._stage[:earlier_passes], whole]
        first, *later = self._stage
        if len(later) != earlier_passes or first.download.round_id != download.round_id:
            raise ValueError("this node has missed a pass of its votes")
        plan, found = RoundPlan.from_blob(first.blob), [each.blob for each in later]
        parts, read = contribution.words_for(plan, download, secret, node, found)
        self._words = _OwnWords(download, download, parts, read, download.check_keys(secret))

    @property
    def has_sums_to_read(self) -> bool:
        return self._is_unread(self._so_far)

    def _is_unread(self, so_far: _ResultSoFar | None) -> bool:
        return so_far is not None and self._is_current(so_far.download) and not self._present_words

    def refine(self) -> None:
        """Reads any new sums of the result so far, and makes the words of the pass that they call
        for. It is slow, and so is for a user's thread. Raises ValueError for unsound sums."""
        so_far = self._so_far
        if so_far is None or not self._is_unread(so_far):
            return
        download, refinement, contribution, secret = so_far
        refinement.read_to(download.size)
        asked = refinement.next_pass()
        name = Download(download.round_id, Stage.WORDS, asked.number)
        parts, read = asked.format.section.parts, contribution.refining_words(asked, name.round_id)
        self._refining = _OwnWords(download, name, parts, read, name.check_keys(secret), asked.size)

    def _is_current(self, download: Download) -> bool:
        return self.downloader is not None and self.downloader.download == download

    @property
    def _present_words(self) -> _OwnWords | None:
        words = self._words or self._refining
        return words if words and self._is_current(words.after) else None

    def with_receipt(self, hello: Hello) -> Hello:
        """Returns the hello with what this node has of its download, and what it makes of that."""
        if self.downloader is None:
            return hello
        words = self._present_words
        return hello._replace(
            receipt=self.downloader.next_receipt(), next_pass=words.size if words else None
        )

    def symbols(self, notice: Notice, node: int) -> Samples | None:
        """Encodes its blocks. Returns None unless it has the download that they are for."""
        words = self._present_words
        if words is None or not words.name.is_named_by(notice.download):
            return None
        blocks = unpack_blocks(notice.blocks, words.parts)
        return encode_blocks(blocks, words.parts, words.keys, node, words.read)
