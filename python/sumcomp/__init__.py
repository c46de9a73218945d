"""Digital over-the-air computation: many nodes send at once, and the air adds their values.

The names in __all__ are the public interface. Everything in the subpackages is private.
"""

from ._native import (
    INVALID,
    INVALID_WORD,
    decoder,
    encoder,
    hexagonal,
    mac_channel,
    nomographic,
    pam,
    postprocessor,
    preprocessor,
    qam,
    ring_code,
    ring_quantizer,
    transmitter,
)
from ._native import VERSION as __version__
from .analysis import theory
from .analysis._channelcomp import ChannelComp
from .analysis._rival_blocks import rival_receiver, rival_transmitter
from .analysis._rivals import Analog, Orthogonal
from .analysis._sweep import SweepResult, sweep
from .analysis._trials import SweepPoint
from .blocks._receiver import receiver
from .core._arrays import superpose
from .words._blocks import word_decoder, word_decoder_pdu, word_encoder, word_encoder_pdu
from .words._format import WordFormat, WordSums
