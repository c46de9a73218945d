"""Where a broadcast's shards go: in the grant's attachment, or in the payload after its beacon."""

from ...link.protocol.grant import DownlinkPayload
from ..messages.notice import SHARDS_HEAD_BYTES, Notice
from ..way_back import modem
from .base_rounds import BaseRounds

#: Bytes of a download in one grant. A beacon takes no more than a plan, since the payload after it
#: is several times as fast.
_MOST_BY_WIRE, _MOST_IN_A_BEACON = 56_000, 400
_USUAL_PLAN = 200  # bytes that a grant keeps free while a round may start
#: Bytes. Two or three slots are kept for them in vain, which costs more than a wait beyond this.
_MOST_FORESEEN = 1500
#: For so few bytes, a sturdier MCS costs less than a repair now and then.
_CAUTION_DB = 2.0
#: While it waits for the last receipts, each beacon gets this share of the longest payload for
#: repairs. More would put off the poll that says that all have the result.
_SHARE_FOR_REPAIRS = 0.25
_MOST_PIECES = 3  # in one grant: a repair, the end of a piece, and the start of the next


class ShardPlacement:
    def __init__(self, rounds: BaseRounds, is_wired: bool) -> None:
        self._rounds, self._is_wired = rounds, is_wired

    @property
    def bytes_to_send(self) -> int:
        return self._rounds.broadcast.bytes_to_send if self._rounds.broadcast else 0

    @property
    def _bytes_due(self) -> int:
        """The bytes for which to keep room. A beacon's slot is fixed ahead, so a short result is
        given its room while its last sums are on the air."""
        attempt = self._rounds.attempt
        if self.bytes_to_send or attempt is None or attempt.transfer.wants_more:
            return self.bytes_to_send
        expected = _USUAL_PLAN + attempt.next_download_bytes
        return expected if expected <= _MOST_FORESEEN else 0

    @property
    def _most_pieces(self) -> int:
        broadcast = self._rounds.broadcast
        return min(broadcast.download.pieces, _MOST_PIECES) if broadcast else 1

    @property
    def _is_for_the_notice(self) -> bool:
        return self._is_wired or self._bytes_due <= _MOST_IN_A_BEACON

    def attachment_bytes(self) -> int:
        """Returns the room that it would like in a grant."""
        heads = SHARDS_HEAD_BYTES * self._most_pieces
        if not (self._rounds.attempt or self.bytes_to_send):
            return heads + _USUAL_PLAN
        if self._is_wired:
            return heads + min(self.bytes_to_send, _MOST_BY_WIRE)
        return heads + (self._bytes_due if self._is_for_the_notice else 0)

    def downlink_length(self, most: int, promised: int) -> int:
        """Returns the symbols that it would like after a later beacon, in whole blocks."""
        broadcast, wanted = self._rounds.broadcast, 0
        if not self._is_for_the_notice:
            wanted = modem.symbols_for(self._mcs(), self._bytes_due) - promised
        if broadcast and broadcast.expects_repairs and not self._is_wired:
            wanted = max(wanted, int(_SHARE_FOR_REPAIRS * most))
        if wanted <= 0:
            return 0
        mcs = self._mcs()
        return modem.symbols_for(mcs, modem.capacity(mcs, min(wanted, most)))

    def _mcs(self) -> int:
        peers = self._rounds.peers
        caution_db = _CAUTION_DB if self._bytes_due <= _MOST_FORESEEN else 0
        snrs_db = (peers[k].hello.downlink_snr_db for k in self._rounds.downloading())
        return modem.mcs_for(snr_db - caution_db for snr_db in snrs_db)

    def add_shards(
        self, notice: Notice, spare_bytes: int, symbols: int
    ) -> tuple[Notice, DownlinkPayload]:
        """Returns the notice and the payload after the beacon, with the next shards in whichever
        has more room."""
        broadcast = self._rounds.broadcast
        if broadcast is None:
            return notice, DownlinkPayload()
        notice, mcs = notice._replace(download=broadcast.download), self._mcs()
        most_pieces = min(spare_bytes // SHARDS_HEAD_BYTES, self._most_pieces)
        spare_bytes -= most_pieces * SHARDS_HEAD_BYTES
        capacity = modem.capacity(mcs, symbols)
        broadcast.send_repairs_ahead(capacity)
        shards = broadcast.next_shards(max(capacity, spare_bytes), most_pieces)
        if capacity <= spare_bytes:
            return notice._replace(shards=shards), DownlinkPayload()
        notice = notice._replace(
            shards=tuple(each._replace(data=b"") for each in shards),
            downlink_mcs=mcs,
            downlink_bytes=tuple(len(each.data) for each in shards),
        )
        data = b"".join(each.data for each in shards)
        return notice, DownlinkPayload(modem.modulate(data, mcs, notice.download.seed))
