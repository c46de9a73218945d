from .. import _native
from ..core._arguments import UnmaskedArray, checked
from ..core._distribution import soft_decision


class receiver(_native.receiver):
    """The server's whole side (complex to float): decoder and postprocessor.

    With soft_snr_db, the Es/N0 on the air, it gives the mean of the result given the sample,
    which has the least squared error in strong noise. prior is then the probability with
    which a node sends each of code.values; they are equally likely if it is not given.
    """

    @checked
    def __init__(
        self,
        function: _native.nomographic,
        code: _native.ring_code,
        num_nodes: int,
        *,
        soft_snr_db: float | None = None,
        prior: UnmaskedArray | None = None,
    ) -> None:
        if soft_snr_db is None and prior is not None:
            raise ValueError("only a soft receiver uses a prior; give soft_snr_db too")
        soft = None if soft_snr_db is None else soft_decision(code, num_nodes, soft_snr_db, prior)
        super().__init__(function, code, num_nodes, soft)
        self._code, self._num_nodes = code, num_nodes

    @checked
    def set_soft_snr_db(self, soft_snr_db: float, prior: UnmaskedArray | None = None) -> None:
        """Makes it a soft receiver for this SNR and this prior, also while it runs."""
        soft = soft_decision(self._code, self._num_nodes, soft_snr_db, prior)
        _native.set_soft_decision(self, soft)
