"""The radios of `sumcomp link`: all in this process, or the server or one node alone."""

import argparse
import threading
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from ..analysis._snr_steps import PatternSource
from ..blocks._array_block import run_flowgraph
from ..emulator._link import EmulatedLink
from ..emulator._radios import EmulatedRadio
from ..emulator._remote import RemoteAir
from ..emulator._sharing import sharing
from ..emulator._trial import Pattern, run_trial
from ..link.blocks.node import NodeBlock
from ..link.blocks.server import ServerBlock, link_server
from ..link.io.key_files import read_node_keys, read_server_keys
from ..link.io.sigmf import Recorder
from ..link.protocol.sealing import GrantSealer
from ..link.protocol.server import Server
from ..link.protocol.stream import StreamTraffic
from ..link.report import FrameReport
from ..link.settings import LinkSettings
from ..monitor._watcher import Watcher
from ..radio._stations import Radio, UsrpRadio, node_station, server_station
from ._air_options import make_air
from ._common import say
from ._link_job import LinkJob
from ._radio_options import radio_options


def _beacon_keys(options: argparse.Namespace) -> Path | None:
    """Returns the folder of the keys that seal the grants, or None with a shared clock.

    There, the control socket's keys already keep a stream's grants from others. Without a seal on
    top, the command works with flowgraphs that give keys to that socket alone.
    """
    return options.keys if options.clock == "free" else None


def _server_block(
    job: LinkJob, on_frame: Callable[[FrameReport], None], options: argparse.Namespace
) -> ServerBlock:
    settings, keys = job.settings, _beacon_keys(options)
    if not job.steps:
        return link_server(settings, record=options.record, on_frame=on_frame, keys=keys)
    sealer = GrantSealer(read_server_keys(keys)) if keys else None
    return ServerBlock(settings, Server(settings, job.steps, sealer=sealer), on_frame)


def run_all(job: LinkJob, watcher: Watcher, options: argparse.Namespace) -> None:
    settings, keys = job.settings, options.keys
    air = make_air(settings, options)
    record = Recorder(options.record, settings, options.frequency).add if options.record else None
    sealer = GrantSealer(read_server_keys(keys)) if keys else None
    traffic = job.steps or StreamTraffic(settings)
    link = EmulatedLink(settings, air, Server(settings, traffic, options.seed, record, sealer))
    node_keys = read_node_keys(keys) if keys else None
    for index in range(settings.num_nodes):
        link.start_node(index, PatternSource(settings, index, job.pattern), keys=node_keys)
        link.nodes[index].pre_equalize = not options.no_pre_equalization
    run_trial(link, job.score, watcher)


def run_server(job: LinkJob, watcher: Watcher, options: argparse.Namespace) -> None:
    settings, score, done = job.settings, job.score, threading.Event()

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
        server = _server_block(job, on_frame, options)
        station = stack.enter_context(server_station(server, radio, radio_options(options)))
        say(f"waiting for {settings.min_nodes or settings.num_nodes} nodes")
        run_flowgraph(station.top, done, lambda: watcher.look(server.protocol, score.progress()))
    if station.error:
        raise ValueError(str(station.error))


def run_node(settings: LinkSettings, options: argparse.Namespace) -> None:
    """Runs one node until Ctrl-C, or until the emulated air is gone."""
    index, keys = options.node, _beacon_keys(options)
    source = PatternSource(settings, index, Pattern(settings, options.seed))
    block = NodeBlock(settings, index, source, read_node_keys(keys) if keys else None)
    node = block.node
    node.pre_equalize = not options.no_pre_equalization
    air = RemoteAir(options.air, settings, options.frequency) if options.usrp is None else None
    radio: Radio = UsrpRadio(radio_options(options))
    if air:
        radio = EmulatedRadio(air, index)
    with node_station(block, settings, radio, radio_options(options)) as station:
        try:
            run_flowgraph(station.top, until=air.gone if air else None)
        finally:
            late, refused = node.late, node.refused
            gains = (f", {way} gain {db:g} dB" for way, db in node.gains_db.items())
            say(f"node {index}: {late} late bursts, {refused} refused grants{''.join(gains)}")
    if station.error:
        raise ValueError(str(station.error))
