"""Where everything lies in the frame that the nodes send together. In OFDM symbols:

    head roll call | payload ... | tail roll call | status | quiet | soundings ... | slots ...

Roll calls   Each node sends 1 through its precoder, on its own carriers. What arrives is its
             residual gain, and the two calls show who was there from start to end.
Payload      Its pilots move from symbol to symbol. The server knows their sum, so it learns the
             gain that all nodes have in common, and the very error that the payload suffers.
Status       Each node says whether it sent payload, and reports late bursts or wrong settings.
Quiet        Nobody sends, which gives the noise and the interference on each carrier.
Soundings    Four nodes share a symbol without their precoders, to keep their shapes up to date.
Slots        A node that has not been heard sends a symbol three times, with room for any delay.

A frame is for at most 64 nodes, since each needs three of the 192 carriers for its status. On
paper, more nodes would next meet these limits. Their errors of gain add in power, so in QAM 4 each
must be within 0.35 / sqrt(K), which no protocol mends. The common level falls by 3 dB for each
doubling, against a converter of 12 bits. And at about 250 nodes the beacon is as long as the frame.
"""

from typing import NamedTuple

from .._native import PILOT_CARRIERS, SYMBOL_CENTRE, SYMBOL_LENGTH

NUM_CARRIERS = 200
#: Carriers that all nodes leave empty: at least the few that cost most to invert.
FEWEST_DROPPED, _MOST_DROPPED = 8, 64
DATA_CARRIERS = NUM_CARRIERS - FEWEST_DROPPED - PILOT_CARRIERS
#: A node's comb in a roll call has at least one carrier for each digit of its status.
STATUS_DIGITS = 3
#: With four, each has 50 carriers: well more than the terms that describe a channel.
NODES_PER_SOUNDING = 4

#: The delays that the link takes out, in samples. With free clocks they are of the round trip.
EARLIEST, LATEST = -64, 512
#: Zeros before and after the frame in a burst, within which the node moves it by its delay.
LEAD_IN, LEAD_OUT = LATEST + 8, -EARLIEST + 32
#: An acquisition slot has room for the preamble at any of those delays.
PREAMBLE_SYMBOLS, SLOT_SYMBOLS = 3, 5


def most_dropped(num_nodes: int) -> int:
    return min(_MOST_DROPPED, NUM_CARRIERS - STATUS_DIGITS * num_nodes)


class FrameLayout(NamedTuple):
    """The places of a frame's parts. The properties number its symbols from 0, which is the head
    roll call."""

    payload_symbols: int
    soundings: int = 0  # nodes that sound their channel
    slots: int = 0

    @property
    def tail(self) -> int:
        return self.payload_symbols + 1

    @property
    def first_sounding(self) -> int:
        return self.tail + 3

    @property
    def sounding_symbols(self) -> int:
        return -(-self.soundings // NODES_PER_SOUNDING)

    def slot_start(self, slot: int) -> int:
        """Returns where a slot starts, in samples from the frame's start."""
        return (self.first_sounding + self.sounding_symbols + slot * SLOT_SYMBOLS) * SYMBOL_LENGTH

    @property
    def length(self) -> int:
        """The frame's length, in samples."""
        return self.slot_start(self.slots)

    @staticmethod
    def centre(symbol: int) -> int:
        """Returns the sample at which a symbol measures the channel."""
        return symbol * SYMBOL_LENGTH + SYMBOL_CENTRE
