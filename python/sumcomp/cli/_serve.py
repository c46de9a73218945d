"""Compute a function of the nodes' own vectors over the air, and return it to them.

Each node runs `sumcomp send`. Without --usrp, the processes of this host meet on an emulated air.
"""

import argparse
from pathlib import Path

from ..core._names import BUILT_IN_FUNCTIONS
from ..monitor._watcher import watching
from ..service._server import VectorServer, link_of, watch
from ._air_options import add_air_arguments, air_options
from ._common import add_seed, check_distinct, whole
from ._radio_options import add_radio_arguments, radio_options, set_up_of
from ._vector_files import Progress, check_writable, save, summarise


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--nodes", type=whole(1), required=True, metavar="K")
    add("--function", choices=BUILT_IN_FUNCTIONS, default="mean", help="(mean)")
    add(
        "--range",
        type=float,
        nargs=2,
        required=True,
        metavar=("LOW", "HIGH"),
        help="values outside it are clipped and counted",
    )
    add("--bits", type=whole(1, 32), metavar="B", help="(16, or what a sum of integers needs)")
    add("--modulation", default="auto", help="such as qam16 (auto)")
    add("--rounds", type=whole(0), default=1, metavar="N", help="0 is no end (1)")
    add("--timeout", type=float, metavar="S", help="for the other nodes, from a round's first")
    add("--min-nodes", type=whole(1), metavar="K", help="with which it then goes on (all)")
    add(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help=".npy, or otherwise CSV; {n} in it becomes 0, 1, ... (standard output)",
    )
    add_seed(parser)
    add_radio_arguments(parser, server=True)
    add_air_arguments(parser, snr_db=25)


def run(options: argparse.Namespace) -> None:
    def path_of(number: int) -> Path | None:
        return options.output and Path(str(options.output).replace("{n}", str(number)))

    check_distinct(output=path_of(0), report=options.report)
    check_writable(path_of(0))
    low, high = options.range
    server = VectorServer(
        options.nodes,
        options.function,
        low,
        high,
        bits=options.bits,
        modulation=options.modulation,
        rounds=options.rounds or None,
        timeout=options.timeout,
        min_nodes=options.min_nodes,
        antennas=options.antennas,
        lead_time=options.lead_time,
        snr_db=options.snr_db,
        seed=options.seed,
        **vars(radio_options(options)),
        **air_options(options),
    )
    link, progress = link_of(server), Progress()
    set_up = set_up_of(options, link.settings) | {"Modulation": options.modulation}
    with watching(options.report, set_up, plain_lines=options.usrp is not None) as watcher:

        def on_wait(line: str) -> None:
            watcher.look(link, line)
            if not watcher.is_live:
                progress.show(line)

        watch(server, watcher.add, on_wait)
        with server:
            for number, result in enumerate(server):
                watcher.make_room()
                save(result, path_of(number))
                summarise(result)
