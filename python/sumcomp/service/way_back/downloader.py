"""A node's side of a broadcast: it collects shards until each piece is whole."""

from ...link.cipher import Secret
from ..coding.blob import Blob
from ..messages.download import ALL_SHARDS, Download, Receipt, Shards
from . import fountain
from .pieces import WINDOW, piece_secret, piece_seed, unpack_piece


class Downloader:
    """Puts one download together at a node, and says in its receipt what is lacking."""

    def __init__(self, download: Download, session_secret: Secret | None) -> None:
        self.download, self.blob = download, Blob(download.size)
        self.session_secret = session_secret
        self._whole = 0  # pieces, from the first on
        self._later: dict[int, fountain.Decoder | None] = {}  # None for one that is whole too
        self._told = 0  # the piece of its last receipt

    def next_receipt(self) -> Receipt:
        """Returns a receipt. They tell of each unfinished piece in turn, so that the repairs of one
        need not wait for those of another."""
        receipt = self.download.empty_receipt._replace(pieces=self._whole)
        finished = {number for number, decoder in self._later.items() if decoder is None}
        unfinished = set(range(self._whole, max(self._later, default=0) + 1)) - finished
        self._told = min((n for n in unfinished if n > self._told), default=self._whole)
        decoder = self._later.get(self._told)
        lacking = decoder.lacking if decoder else ALL_SHARDS
        return receipt._replace(lacking=lacking, ahead=self._told - self._whole)

    @property
    def is_complete(self) -> bool:
        return self._whole == self.download.pieces

    @property
    def progress(self) -> float:
        decoder = self._later.get(self._whole)
        share = 1 - decoder.lacking / fountain.num_shards(decoder.size) if decoder else 0
        return (self._whole + share) / self.download.pieces

    def follow(self, download: Download) -> bool:
        """Takes what the server now says of this download. Returns whether that is news: it has
        grown, or will grow no more."""
        own = self.download
        is_later = (download.pieces, not download.may_grow) > (own.pieces, not own.may_grow)
        if is_news := own.may_grow and is_later:
            self.download, self.blob.size = download, download.size
        return is_news

    def add(self, shards: Shards) -> None:
        """Takes the shards that have come whole. A piece that turns out unsound is started
        again."""
        number, end = shards.piece, min(self._whole + WINDOW, self.download.pieces)
        if not (shards.data and self._whole <= number < end):
            return
        decoder = self._later.get(number, fountain.Decoder(shards.piece_bytes))
        if decoder is None:
            return
        if decoder.size != shards.piece_bytes:
            decoder = fountain.Decoder(shards.piece_bytes)
        self._later[number], length = decoder, fountain.shard_bytes(decoder.size)
        for index, at in enumerate(range(0, len(shards.data) - length + 1, length), shards.first):
            if decoder.lacking and not any(a < at + length and at < b for a, b in shards.lost):
                decoder.add(index, shards.data[at : at + length])
        if not decoder.lacking:
            self._finish(number, decoder.data())

    def _finish(self, number: int, piece: bytes) -> None:
        try:
            if self.session_secret:
                piece = piece_secret(self.session_secret, self.download, number).open(piece)
            unpack_piece(piece, self.blob, piece_seed(self.download, number))
        except ValueError:
            del self._later[number]
            return
        self._later[number] = None
        while self._whole in self._later and self._later[self._whole] is None:
            del self._later[self._whole]
            self._whole += 1
