"""The server or one node of `sumcomp link`, on a USRP or on emulated radios."""

import argparse
import itertools
import threading
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ..blocks._array_block import ArraySource, run_flowgraph
from ..emulator._radios import EmulatedRadio
from ..emulator._remote import RemoteAir
from ..emulator._sharing import sharing
from ..emulator._trial import Pattern, Score
from ..link.blocks.node import link_node
from ..link.blocks.server import link_server
from ..link.report import FrameReport
from ..link.settings import LinkSettings
from ..monitor._watcher import Watcher
from ..radio._stations import Radio, UsrpRadio, node_station, server_station
from ._air_options import make_air
from ._common import say
from ._radio_options import radio_options


def _beacon_keys(options: argparse.Namespace) -> Path | None:
    """Returns the folder of the keys that seal the grants, or None with a shared clock.

    There, the control socket's keys already keep a stream's grants from others. Without a seal on
    top, the command works with flowgraphs that give keys to that socket alone.
    """
    return options.keys if options.clock == "free" else None


def run_server(
    settings: LinkSettings, score: Score, watcher: Watcher, options: argparse.Namespace
) -> None:
    done = threading.Event()

    def on_frame(report: FrameReport) -> None:
        score.add(report)
        watcher.add(report)
        if score.done:
            done.set()

    with ExitStack() as stack:
        radio: Radio = UsrpRadio(radio_options(options))
        if options.usrp is None:
            air = make_air(settings, options)
            stack.enter_context(sharing(air, options.air))
            radio = EmulatedRadio(air, "server")
        server = link_server(
            settings, record=options.record, on_frame=on_frame, keys=_beacon_keys(options)
        )
        station = stack.enter_context(server_station(server, radio, radio_options(options)))
        say(f"waiting for {settings.min_nodes or settings.num_nodes} nodes")
        run_flowgraph(station.top, done, lambda: watcher.look(server.protocol, score.progress()))
    if station.error:
        raise ValueError(str(station.error))


def run_node(settings: LinkSettings, pattern: Pattern, options: argparse.Namespace) -> None:
    """Runs one node until Ctrl-C, or until the emulated air is gone."""
    index, node = options.node, link_node(settings, options.node, keys=_beacon_keys(options))
    node.set_pre_equalize(not options.no_pre_equalization)
    air = RemoteAir(options.air, settings, options.frequency) if options.usrp is None else None
    radio: Radio = UsrpRadio(radio_options(options))
    if air:
        radio = EmulatedRadio(air, index)
    rounds = (pattern.symbols(index, range(r, r + 16)) for r in itertools.count(0, 16))
    with node_station(node, settings, radio, radio_options(options)) as station:
        station.top.connect(ArraySource(rounds, np.complex64), node)
        try:
            run_flowgraph(station.top, until=air.gone if air else None)
        finally:
            late, refused = node.sender.node.late, node.num_refused()
            gains = (f", {way} gain {db:g} dB" for way, db in node.sender.node.gains_db.items())
            say(f"node {index}: {late} late bursts, {refused} refused grants{''.join(gains)}")
    if station.error:
        raise ValueError(str(station.error))
