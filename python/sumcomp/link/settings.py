import math
from dataclasses import KW_ONLY, dataclass

from .._native import MAX_ANTENNAS, MAX_LINK_NODES, MAX_PAYLOAD_SYMBOLS, SYMBOL_LENGTH, ring_code
from ..core._arguments import check_fields
from ..words._format import WordFormat
from .layout import DATA_CARRIERS

MAX_IN_FLIGHT = 1 << 22  # samples; both ends hold several times as many
_FIRST_LEAD, _LONGEST_LEAD = 0.010, 0.160  # seconds
_USUAL_SYMBOLS = 48  # 14 ms at 1 MS/s


@dataclass(frozen=True)
class LinkSettings:
    """What the nodes and the server of a link agree on.

    code      what the payload uses, if a code: it sets how well the nodes must line up
    words     in its place: each round is then one block, sent again if it fails its check
    clock     "shared" for common 10 MHz and PPS; "free" to follow the server's beacon
    antennas  the server's receive antennas
    payload_symbols  the most OFDM symbols of payload in a frame; 14 ms worth, and at least 48
    round_length     payload symbols that are sent, lost and sent again together
    lead_time        seconds before its time that a burst must be handed to the radio. If it is
                     not given, it starts at 0.01 and grows while bursts are late
    max_lead_time    how far it may grow: 0.16 s, or not at all if lead_time is given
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
    payload_symbols: int | None = None
    round_length: int | None = None
    lead_time: float | None = None
    feedback_time: float = 0.010
    peak: float = 0.9
    resends: int = 8
    min_nodes: int | None = None
    live: bool = False
    antennas: int = 1
    max_lead_time: float | None = None

    def __post_init__(self) -> None:
        check_fields(self)
        self._require("num_nodes", 1, MAX_LINK_NODES)
        self._require("min_nodes", 1, self.num_nodes)
        self._require("antennas", 1, MAX_ANTENNAS)
        self._require("resends", 0, 10**6)
        self._require("sample_rate", 1e5, 1e8)
        self._require("payload_symbols", 1, MAX_PAYLOAD_SYMBOLS)
        self._require("lead_time", 1e-3, 1)
        self._require("max_lead_time", 1e-3, 1)
        self._require("feedback_time", 0, 1)
        self._require("peak", 0.01, 1)
        if self.sample_rate != int(self.sample_rate):
            raise ValueError("sample_rate must be a whole number of samples a second")
        if self.clock not in ("shared", "free"):
            raise ValueError(f"clock must be shared or free, not {self.clock!r}")
        self._settle_lead_time()
        self._settle_payload()

    def _require(self, name: str, least: float, most: float) -> None:
        value = getattr(self, name)
        if value is not None and not least <= value <= most:
            raise ValueError(
                f"{name} must be {'a whole number ' * isinstance(least, int)}from {least:g} to "
                f"{most:g}, not {value!r}"
            )

    def _settle_lead_time(self) -> None:
        longest = MAX_IN_FLIGHT / self.sample_rate - self.feedback_time
        lead = self.lead_time or _FIRST_LEAD
        limit = max(lead, self.max_lead_time or self.lead_time or min(_LONGEST_LEAD, longest))
        if limit > longest:
            raise ValueError(
                f"lead_time and feedback_time may span {MAX_IN_FLIGHT:,} samples together; "
                "shorten them or lower sample_rate"
            )
        object.__setattr__(self, "lead_time", lead)
        object.__setattr__(self, "max_lead_time", limit)

    def _settle_payload(self) -> None:
        in_time = round(_USUAL_SYMBOLS * max(1, self.sample_rate / 1e6))
        symbols = self.payload_symbols or min(in_time, MAX_PAYLOAD_SYMBOLS)
        object.__setattr__(self, "payload_symbols", symbols)
        self._require("round_length", 1, symbols * DATA_CARRIERS)
        if self.words and (self.code or self.round_length):
            raise ValueError("words brings its own code and round_length; leave those out")
        if self.words and self.words.block_symbols > symbols * DATA_CARRIERS:
            needed = math.ceil(self.words.block_symbols / DATA_CARRIERS)
            raise ValueError(f"a block of these words needs payload_symbols of {needed} or more")
        code = self.words.code if self.words else self.code
        if code and not math.isclose(code.energy, 1, rel_tol=0.5):
            raise ValueError(
                "the link is set for symbols of unit mean power; "
                "leave the code's scale at its default"
            )

    def __repr__(self) -> str:
        return f"<{self.num_nodes} nodes, {self.clock} clock>"


# What follows from the settings. It is for the package's other modules, and not public.


def payload_code(settings: LinkSettings) -> ring_code | None:
    return settings.words.code if settings.words else settings.code


def checked_words(settings: LinkSettings) -> WordFormat | None:
    return settings.words if settings.words and settings.words.check else None


def most_symbols(settings: LinkSettings) -> int:
    assert settings.payload_symbols
    return settings.payload_symbols


def round_length(settings: LinkSettings) -> int:
    if settings.words:
        return settings.words.block_symbols
    return settings.round_length or min(8, most_symbols(settings)) * DATA_CARRIERS


def lead_range(settings: LinkSettings) -> tuple[int, int]:
    """Returns the least and most samples from deciding on a burst to its start: the lead, and a
    millisecond to make the burst."""
    assert settings.lead_time and settings.max_lead_time
    least, most = (
        math.ceil((lead + 0.001) * settings.sample_rate)
        for lead in (settings.lead_time, settings.max_lead_time)
    )
    return least, most


def samples_in_flight(settings: LinkSettings) -> int:
    """Returns how many samples a block's output must hold, so that bursts which wait for their time
    never keep it from reading. With a shared clock, no block that sends has to read."""
    frames = 2 * most_symbols(settings) * SYMBOL_LENGTH
    return frames + (2 * lead_range(settings)[1] if settings.clock == "free" else 0)
