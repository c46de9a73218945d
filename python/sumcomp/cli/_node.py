"""Stay on the air as one node of `sumcomp serve`, for the programs of this host.

They reach it with sumcomp_client.connect(node=INDEX), from any Python, through a socket that only
this user can open. It runs until Ctrl-C, and outlives its programs and the server.
"""

import argparse
import math

from ..common.address import socket_path
from ..common.results import RoundResult
from ..radio._options import DEFAULT_AIR
from ..service.daemon.daemon import Daemon
from ..service.daemon.listener import listening
from ..service.node.host import NodeHost
from ._common import say, whole
from ._radio_options import add_private, add_radio_arguments, radio_options
from ._vector_files import Progress, summarise


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--node", type=whole(0), required=True, metavar="INDEX", help="from 0")
    add("--air", default=DEFAULT_AIR, metavar="ADDRESS", help="of the server's emulated air")
    add_private(parser, "with --keys: refuse a server whose rounds are not private")
    add_radio_arguments(parser, server=False)


def run(options: argparse.Namespace) -> None:
    host = NodeHost(options.node, radio_options(options), on_wait=None, time_to_start=math.inf)
    path, progress = socket_path(options.node), Progress(repeats=False)

    def on_event(event: RoundResult | str) -> None:
        progress.clear()
        if isinstance(event, str):
            say(event)
        else:
            summarise(event, sum(entry.array.size for entry in event.values))

    with listening(path) as listener:
        say(f"node {options.node} serves this host's programs at {path}")
        try:
            Daemon(host, listener, progress.show, on_event).run()
        finally:
            progress.clear()
