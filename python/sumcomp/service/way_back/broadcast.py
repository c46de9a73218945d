"""Bytes from the server to all nodes at once: a round's plan, or its result.

They go a piece at a time, each as the shards of a fountain. A node's receipt says how many pieces
it has whole, and how many shards it lacks of one of the others. The server sends as many more as
the node that lacks most needs, and those same shards serve all the others. With keys, each piece is
sealed.
"""

from collections.abc import Iterable, Mapping

from ...link.cipher import Secret
from ..coding.blob import Blob, Run
from ..messages.download import ALL_SHARDS, Download, Receipt, Shards, Stage
from . import fountain
from .pieces import WINDOW, cut_into_pieces, pack_piece, piece_secret, piece_seed

#: A shard too many costs far less air than one more wait for receipts. So a piece gets this share
#: more than it needs, and a repair gets two more as well, since not every shard tells a node news.
_SPARE_SHARE, _SPARE_REPAIRS = 1 / 64, 2


class _Piece:
    def __init__(self, data: bytes) -> None:
        self.encoder = fountain.Encoder(data)
        self._spare = int(_SPARE_SHARE * self.encoder.count)
        #: Shards that have gone out, and that are still to go.
        self.sent, self.owed = 0, self.encoder.count + self._spare
        self._next_index = 0

    def take(self, room: int) -> tuple[int, bytes]:
        """Returns the index of the first shard that fits so many bytes, and the shards."""
        first, count = self._next_index, min(self.owed, room // self.encoder.length)
        self._next_index, self.sent, self.owed = first + count, self.sent + count, self.owed - count
        return first, self.encoder.shards(first, count)

    def top_up(self, lacking: int, sent_then: int) -> None:
        """Owes as many more shards as a node needs that was lacking so many when `sent_then` had
        gone out."""
        lacking, on_the_way = min(lacking, self.encoder.count), self.sent - sent_then
        if lacking <= on_the_way + self.owed:
            return
        if lacking == self.encoder.count and not (on_the_way or self.owed):
            self._next_index, self.owed = 0, lacking + self._spare  # these need no solving
        else:
            self.owed = lacking - on_the_way + self._spare + _SPARE_REPAIRS


#: The shards of each piece that had gone out when a frame was granted.
SentSoFar = Mapping[_Piece, int]


class Broadcast:
    """Sends one download from the server, until the nodes' receipts show that it has come."""

    def __init__(
        self,
        round_id: int,
        stage: Stage,
        blob: Blob,
        runs: Iterable[Run],
        session_secret: Secret | None,
        pass_number: int = 0,
        may_grow: bool = False,
    ) -> None:
        self._blob, self._runs, self._session_secret = blob, cut_into_pieces(runs), session_secret
        self.download = Download(round_id, stage, pass_number, blob.size, len(self._runs), may_grow)
        self._pieces: dict[int, _Piece] = {}
        self._has_lost = False  # whether any node has needed a repair
        #: The share that all nodes have had, or that is on its way to them.
        self.progress = 0.0
        self.follow([Receipt()])

    def extend(self, runs: Iterable[Run]) -> None:
        """Sends these runs too, by which the blob has grown."""
        self._runs += cut_into_pieces(runs)
        self.download = self.download._replace(size=self._blob.size, pieces=len(self._runs))

    def end_growth(self) -> None:
        self.download = self.download._replace(may_grow=False)

    def _own(self, receipt: Receipt) -> Receipt:
        """Returns the receipt, or an empty one if it is for another download."""
        return receipt if self.download.is_named_by(receipt) else self.download.empty_receipt

    def received(self, receipt: Receipt) -> float:
        """Returns how many pieces the node has at least, with a share of the next if it says."""
        receipt = self._own(receipt)
        return receipt.pieces + (0 if receipt.ahead else 1 - receipt.lacking / ALL_SHARDS)

    def is_held(self, receipt: Receipt) -> bool:
        """Returns whether the node has all pieces, and knows it if those are the last."""
        receipt = self._own(receipt)
        return receipt.pieces >= self.download.pieces and receipt.may_grow == self.download.may_grow

    def follow(self, receipts: Iterable[Receipt]) -> None:
        """Moves the window to the nodes that need it, before each grant. It packs at most one
        piece, since that takes from the grant's lead."""
        total = self.download.pieces
        first = min([total, *(self._own(receipt).pieces for receipt in receipts)])
        window = range(first, min(first + WINDOW, total))
        self._pieces = {n: piece for n, piece in self._pieces.items() if n in window}
        for n in [n for n in window if n not in self._pieces][:1]:
            self._pieces[n] = _Piece(self._packed(n))
        under_way = sum(max(1 - p.owed / p.encoder.count, 0) for p in self._pieces.values())
        self.progress = (first + under_way) / total

    def _packed(self, number: int) -> bytes:
        piece = pack_piece(self._blob, self._runs[number], piece_seed(self.download, number))
        if self._session_secret:
            return piece_secret(self._session_secret, self.download, number).seal(piece)
        return piece

    @property
    def bytes_to_send(self) -> int:
        return sum(piece.owed * piece.encoder.length for piece in self._pieces.values())

    @property
    def sent_so_far(self) -> SentSoFar:
        return {piece: piece.sent for piece in self._pieces.values()}

    @property
    def expects_repairs(self) -> bool:
        """Whether shards are being lost, and receipts for some pieces have yet to come."""
        return self._has_lost and bool(self._pieces)

    def send_repairs_ahead(self, room: int) -> None:
        """Owes so many bytes in all, where the air would otherwise be idle. What it adds goes to
        the piece that has had the fewest shards to spare, before any node asks."""
        if self.expects_repairs and (spare := room - self.bytes_to_send) > 0:
            piece = min(self._pieces.values(), key=lambda p: (p.sent + p.owed) / p.encoder.count)
            piece.owed += spare // piece.encoder.length

    def next_shards(self, room: int, most_pieces: int) -> tuple[Shards, ...]:
        """Returns as many shards as fit so many bytes, of at most so many pieces."""
        taken: list[Shards] = []
        for number, piece in sorted(self._pieces.items()):
            if piece.owed and room >= piece.encoder.length and len(taken) < most_pieces:
                taken.append(Shards(number, piece.encoder.size, *piece.take(room)))
                room -= len(taken[-1].data)
        return tuple(taken)

    def on_receipt(self, receipt: Receipt, sent_then: SentSoFar) -> None:
        """Plans the repairs that a receipt asks for. `sent_then` is from the frame that has brought
        the receipt."""
        receipt = self._own(receipt)
        if (piece := self._pieces.get(receipt.pieces + receipt.ahead)) and piece in sent_then:
            piece.top_up(receipt.lacking, sent_then[piece])
            self._has_lost |= sent_then[piece] > piece.encoder.count
