import functools
import math
import zlib
from dataclasses import KW_ONLY, dataclass

from .._native import DATA_CARRIERS, MAX_LINK_NODES, MAX_PAYLOAD_SYMBOLS, SYMBOL_LENGTH, ring_code
from ..core._arguments import check_fields
from ..words._format import WordFormat

#: Zeros on either side of a frame, within which the server moves it to line the nodes up.
PADDING = 128
# Full scale over the deviation of I and Q. Constant corner symbols still leave 3.6.
_HEADROOM = 5.5
_MAX_IN_FLIGHT = 1 << 22  # samples; both ends hold several times as many


@dataclass(frozen=True)
class LinkSettings:
    """What the nodes and the server of a link agree on.

    code      what the payload uses, if a code: it sets how well the nodes must line up
    words     in its place: each round is then one block, sent again if it fails its check
    clock     "shared" for common 10 MHz and PPS; "free" to follow the server's beacon
    payload_symbols  the most OFDM symbols of payload in a frame
    round_length     payload symbols that are sent, lost and sent again together
    lead_time        seconds before its time that a burst must be handed to the radio
    feedback_time    seconds that a grant takes to reach a node, with a shared clock
    peak             the limit on I and Q, which no feedback can raise
    resends          how often a spoilt round is sent again before it is given up
    min_nodes        the payload waits while fewer nodes are there; all, if not given
    live             a node's next input joins the round in progress, whatever its position
    """

    num_nodes: int
    code: ring_code | None = None
    _: KW_ONLY
    words: WordFormat | None = None
    clock: str = "shared"
    sample_rate: float = 1e6
    payload_symbols: int = 48
    round_length: int | None = None
    lead_time: float = 0.010
    feedback_time: float = 0.010
    peak: float = 0.9
    resends: int = 8
    min_nodes: int | None = None
    live: bool = False

    def __post_init__(self) -> None:
        check_fields(self)

        def within(
            name: str, least: float, most: float, kind: type | tuple[type, ...] = (int, float)
        ) -> None:
            value = getattr(self, name)
            if not (isinstance(value, kind) and least <= value <= most):
                raise ValueError(
                    f"{name} must be {'a whole number ' * (kind is int)}from {least:g} to "
                    f"{most:g}, not {value!r}"
                )

        within("num_nodes", 1, MAX_LINK_NODES, int)
        if self.min_nodes is not None:
            within("min_nodes", 1, self.num_nodes, int)
        within("payload_symbols", 1, MAX_PAYLOAD_SYMBOLS, int)
        if self.round_length is not None:
            within("round_length", 1, self.payload_symbols * DATA_CARRIERS, int)
        within("resends", 0, 10**6, int)
        within("sample_rate", 1e5, 1e8)
        within("lead_time", 1e-3, 1)
        within("feedback_time", 0, 1)
        within("peak", 0.01, 1)
        if self.sample_rate != int(self.sample_rate):
            raise ValueError("sample_rate must be a whole number of samples a second")
        if (self.lead_time + self.feedback_time) * self.sample_rate > _MAX_IN_FLIGHT:
            raise ValueError(
                f"lead_time and feedback_time may span {_MAX_IN_FLIGHT:,} samples together; "
                "shorten them or lower sample_rate"
            )
        if self.clock not in ("shared", "free"):
            raise ValueError(f"clock must be shared or free, not {self.clock!r}")
        if self.words and (self.code or self.round_length):
            raise ValueError("words brings its own code and round_length; leave those out")
        if self._rounds_in(self.payload_symbols) < 1:
            raise ValueError(
                f"a block of these words needs payload_symbols of {self._symbols_for(1)} or more"
            )
        if self._code and not math.isclose(self._code.energy, 1, rel_tol=0.5):
            raise ValueError(
                "the link is set for symbols of unit mean power; "
                "leave the code's scale at its default"
            )

    def __repr__(self) -> str:
        return f"<{self.num_nodes} nodes, {self.clock} clock>"

    @property
    def _code(self) -> ring_code | None:
        return self.words.code if self.words else self.code

    @functools.cached_property
    def _round_length(self) -> int:
        if self.words:
            return self.words.block_symbols
        return self.round_length or min(8, self.payload_symbols) * DATA_CARRIERS

    def _rounds_in(self, payload_symbols: int) -> int:
        return min(payload_symbols * DATA_CARRIERS // self._round_length, 1024)

    def _symbols_for(self, rounds: int) -> int:
        return -(-rounds * self._round_length // DATA_CARRIERS)

    def _frame_length(self, payload_symbols: int) -> int:
        return (payload_symbols + 2 + self.num_nodes) * SYMBOL_LENGTH

    @functools.cached_property
    def _window(self) -> int:
        """The rounds that may be open at once: those in flight, and some to spare for resending."""
        in_flight = (self._notice + self.feedback_time * self.sample_rate) / self._frame_length(
            self.payload_symbols
        )
        return min((12 + 2 * math.ceil(in_flight)) * self._rounds_in(self.payload_symbols), 60_000)

    @functools.cached_property
    def _notice(self) -> int:
        """Samples from deciding on a burst to its start: the lead, and a millisecond to make it."""
        return math.ceil((self.lead_time + 0.001) * self.sample_rate)

    @functools.cached_property
    def _amplitude(self) -> float:
        """The most that a carrier may have, rms over the band."""
        return self.peak / _HEADROOM * math.sqrt(2 * 256 / 200)

    @functools.cached_property
    def _tolerance(self) -> float:
        return misalignment_tolerance(self._code)

    @functools.cached_property
    def _fingerprint(self) -> int:
        """Of what would give wrong sums if the two ends differed in it."""
        code, words = self._code, self.words
        facts = [
            self.num_nodes,
            self.clock,
            int(self.sample_rate),
            self._round_length,
            round(self.peak * 1000),
            bool(self.live),
        ]
        facts += [self._notice] if self.clock == "free" else []
        facts += [code.q1, code.q2, code.points, round(abs(code.rho) * 1000)] if code else []
        facts += (
            [words.bits, bool(words.signed), bool(words.fec), bool(words.check)] if words else []
        )
        return zlib.crc32(repr(facts).encode())


def misalignment_tolerance(code: ring_code | None) -> float:
    """The rms error of all nodes at which about 1% of sums go wrong. QAM 16's by default."""
    return code.spacing / 4 if code else 0.16
