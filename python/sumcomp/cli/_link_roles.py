"""The server or one node of a link as a flowgraph, on a USRP or on emulated radios."""

import argparse
import itertools
import math
import threading
import time
from contextlib import ExitStack
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from ..blocks._array_block import ArraySource, run_flowgraph
from ..emulator._air import Air
from ..emulator._radios import emulated_sink, emulated_source
from ..emulator._remote import RemoteAir, sharing
from ..emulator._trial import Pattern, Score
from ..link.blocks.node import link_node, sender_of
from ..link.blocks.server import link_server
from ..link.io.control import grant_publisher, grant_subscriber
from ..link.report import FrameReport
from ..link.settings import LinkSettings
from ._common import say


def _lock_to_pps(usrp: Any) -> None:
    """Gives the next PPS edge its second on the host's clock, so that all hosts agree on it."""
    usrp.set_clock_source("external", 0)
    usrp.set_time_source("external", 0)
    last, deadline = usrp.get_time_last_pps().get_real_secs(), time.monotonic() + 2.5
    while usrp.get_time_last_pps().get_real_secs() == last:
        if time.monotonic() > deadline:
            raise OSError("the USRP sees no PPS; connect it, or use --clock free")
        time.sleep(0.02)
    usrp.set_time_next_pps(type(usrp.get_time_last_pps())(float(math.floor(time.time()) + 1)))
    time.sleep(1.1)


def _usrp(direction: str, options: argparse.Namespace) -> Any:
    from gnuradio import uhd

    try:
        stream = uhd.stream_args(cpu_format="fc32", channels=[0])
        usrp = (
            uhd.usrp_sink(options.usrp, stream, "")
            if direction == "tx"
            else uhd.usrp_source(options.usrp, stream)
        )
        usrp.set_samp_rate(options.sample_rate)
        if options.clock == "shared":
            _lock_to_pps(usrp)
        # The digital oscillator may restart with each burst, so keep it out of the tuning.
        tuning = uhd.tune_request(
            options.frequency, dsp_freq=0, dsp_freq_policy=uhd.tune_request.POLICY_MANUAL
        )
        usrp.set_center_freq(tuning, 0)
        usrp.set_gain(options.tx_gain if direction == "tx" else options.rx_gain, 0)
    except (RuntimeError, LookupError) as error:
        raise OSError(f"USRP {options.usrp!r}: {error}") from None
    return usrp


def _raise_error_of(*running: Any) -> None:
    for block in running:
        if error := getattr(block, "error", None):
            raise ValueError(str(error))


def run_server(
    settings: LinkSettings, score: Score, air: Air | None, options: argparse.Namespace
) -> None:
    top, done = gr.top_block("server"), threading.Event()

    def on_frame(report: FrameReport) -> None:
        score.add(report)
        if score.done:
            done.set()

    with ExitStack() as stack:
        publisher = (
            grant_publisher(options.control, options.keys) if settings.clock == "shared" else None
        )
        source = emulated_source(air, "server", settings.antennas) if air else _usrp("rx", options)
        if air:
            stack.enter_context(sharing(air, options.air))
        server = link_server(settings, record=options.record, on_frame=on_frame)
        for antenna in range(settings.antennas):
            top.connect((source, antenna), (server, antenna))
        top.connect(server, blocks.null_sink(gr.sizeof_gr_complex))
        if publisher:
            top.msg_connect(server, "grants", publisher, "grants")
        else:
            top.connect((server, 1), emulated_sink(air, "server") if air else _usrp("tx", options))
        say(f"waiting for {settings.min_nodes or settings.num_nodes} nodes")
        run_flowgraph(top, until=done)
    _raise_error_of(server)


def run_node(settings: LinkSettings, pattern: Pattern, options: argparse.Namespace) -> None:
    """Until Ctrl-C, or until the emulated air is gone."""
    top, index = gr.top_block("node"), options.node
    node = link_node(settings, index)
    node.set_pre_equalize(not options.no_pre_equalization)
    subscriber = (
        grant_subscriber(options.control, options.keys) if settings.clock == "shared" else None
    )
    air = RemoteAir(options.air, settings, options.frequency) if options.usrp is None else None
    sink = emulated_sink(air, index) if air else _usrp("tx", options)
    payload = ArraySource(
        (pattern.symbols(index, range(r, r + 1)) for r in itertools.count()), np.complex64
    )
    top.connect(payload, node, sink)
    top.msg_connect(sink, "async_msgs", node, "async_msgs")
    if subscriber:
        top.msg_connect(subscriber, "grants", node, "grants")
    else:
        top.connect(emulated_source(air, index) if air else _usrp("rx", options), (node, 1))
    try:
        run_flowgraph(top, until=air.gone if air else None)
    finally:
        say(f"node {index}: {node.num_late()} late bursts, {node.num_refused()} refused grants")
    _raise_error_of(sink, sender_of(node))
