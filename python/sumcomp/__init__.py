"""Digital over-the-air computation: many nodes send at once, and the air adds their values.

The names in __all__ are the public interface. Everything in the subpackages is private.
"""

from . import core  # noqa: F401  (first, since it puts checks in front of the C++ calls)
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
from .analysis._planner import Plan, plan
from .analysis._rival_blocks import rival_receiver, rival_transmitter
from .analysis._rivals import Analog, Orthogonal
from .analysis._sweep import SweepResult, sweep
from .analysis._trials import SweepPoint
from .blocks._grc import follow_variable, warn_fixed
from .blocks._grc import require as _require  # noqa: F401  (for the asserts of the GRC blocks)
from .blocks._receiver import receiver
from .common.results import RoundMissedError, RoundResult
from .core._arrays import superpose
from .emulator._air import Air
from .emulator._radios import emulated_sink, emulated_source
from .link.blocks.node import link_node
from .link.blocks.server import link_server
from .link.io.control import grant_publisher, grant_subscriber
from .link.io.key_files import make_keys
from .link.io.sigmf import Recording
from .link.report import FrameReport, NodeStatus
from .link.settings import LinkSettings
from .monitor._qt import link_monitor
from .radio._bring_up import bring_up
from .radio._virtual import offer_virtual_usrp
from .service.flowgraph.node import allreduce_node
from .service.flowgraph.server import allreduce_server
from .service.node.vector_node import VectorNode
from .service.server.vector_server import VectorServer
from .vectors._aggregate import Aggregate, Histogram, aggregate, histogram
from .vectors._transport import Report
from .words._blocks import word_decoder, word_decoder_pdu, word_encoder, word_encoder_pdu
from .words._format import WordFormat, WordSums

__all__ = [
    "Aggregate",
    "Air",
    "Analog",
    "ChannelComp",
    "FrameReport",
    "Histogram",
    "INVALID",
    "INVALID_WORD",
    "LinkSettings",
    "NodeStatus",
    "Orthogonal",
    "Plan",
    "Recording",
    "Report",
    "RoundMissedError",
    "RoundResult",
    "SweepPoint",
    "SweepResult",
    "VectorNode",
    "VectorServer",
    "WordFormat",
    "WordSums",
    "__version__",
    "aggregate",
    "allreduce_node",
    "allreduce_server",
    "bring_up",
    "decoder",
    "emulated_sink",
    "emulated_source",
    "encoder",
    "follow_variable",
    "grant_publisher",
    "grant_subscriber",
    "hexagonal",
    "histogram",
    "link_monitor",
    "link_node",
    "link_server",
    "mac_channel",
    "make_keys",
    "nomographic",
    "pam",
    "plan",
    "postprocessor",
    "preprocessor",
    "qam",
    "receiver",
    "ring_code",
    "ring_quantizer",
    "rival_receiver",
    "rival_transmitter",
    "superpose",
    "sweep",
    "theory",
    "transmitter",
    "warn_fixed",
    "word_decoder",
    "word_decoder_pdu",
    "word_encoder",
    "word_encoder_pdu",
]

offer_virtual_usrp()
