"""Compute a function of the nodes' own vectors over the air, and return it to them.

Each node runs `sumcomp send`. Without --usrp, the processes of this host meet on an emulated air.
"""

import argparse
import glob
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from ..common.results import RoundResult
from ..core._names import BUILT_IN_FUNCTIONS
from ..monitor._watcher import watching
from ..service.messages.job import ANY
from ..service.server.vector_server import VectorServer
from ..vectors._ranks import ORDER_STATISTICS
from ._air_options import add_air_arguments, air_options, warn_of_unused_air_options
from ._common import add_output, add_range, add_seed, check_distinct, say, whole
from ._radio_options import add_private, add_radio_arguments, radio_options, set_up_of
from ._vector_files import Progress, check_writable, save, summarise


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--nodes", type=whole(1), metavar="K", help="needed, here or in --site")
    add(
        "--function",
        choices=[*BUILT_IN_FUNCTIONS, *ORDER_STATISTICS, ANY],
        default="mean",
        help="with any, each call names its own (mean)",
    )
    add_range(parser, "values outside it are clipped and counted (found, where the function can)")
    add("--bits", type=whole(1, 32), metavar="B", help="(16, or what a sum of integers needs)")
    add("--modulation", default="auto", help="such as qam16 (auto)")
    add("--rounds", type=whole(0), default=1, metavar="N", help="0 is no end (1)")
    add("--timeout", type=float, metavar="S", help="for the other nodes, from a round's first")
    add("--min-nodes", type=whole(1), metavar="K", help="with which it then goes on (all)")
    add(
        "--min-group",
        type=whole(1),
        default=1,
        metavar="K",
        help="the fewest nodes that may send at once; with 2, no node sends alone (1)",
    )
    add_output(
        parser, ".npy, or otherwise CSV; {n} in it numbers the rounds' files (standard output)"
    )
    add(
        "--whole-results",
        action="store_true",
        help="have large entries that are equal on all nodes travel too, for the server's output",
    )
    add_private(parser, "with --keys: only the nodes learn the sum or the mean")
    add_seed(parser)
    add_radio_arguments(parser, server=True)
    add_air_arguments(parser, snr_db=25)
    parser.set_defaults(role="server")


def _output_paths(pattern: Path | None) -> Iterator[Path | None]:
    """Returns a path for each round. {n} counts on from the highest number that a file has."""
    if pattern is None or "{n}" not in str(pattern):
        return itertools.repeat(pattern)
    pieces = str(pattern).split("{n}")
    numbered = re.compile("([0-9]+)".join(map(re.escape, pieces)))
    found = map(numbered.fullmatch, glob.glob("[0-9]*".join(map(glob.escape, pieces))))
    first = max((int(match[1]) + 1 for match in found if match), default=0)
    return (Path(str(number).join(pieces)) for number in itertools.count(first))


def _give(result: RoundResult, path: Path | None) -> None:
    if result.values is None:
        nodes = ", ".join(map(str, result.nodes))
        say(f"round {result.round}: private, from nodes {nodes}; the server has no values")
    else:
        save(result, path)
        summarise(result)


def run(options: argparse.Namespace) -> None:
    if options.nodes is None:
        parser: argparse.ArgumentParser = options.parser
        parser.error("the following arguments are required: --nodes")
    if options.private and options.output:
        raise ValueError("a private server has no values to write; give -o to the nodes instead")
    warn_of_unused_air_options(options)
    first_path = next(_output_paths(options.output))
    check_distinct(output=first_path, report=options.report, trace=options.trace)
    check_writable(first_path)
    low, high = options.range or (None, None)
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
        min_group=options.min_group,
        whole_results=options.whole_results,
        antennas=options.antennas,
        lead_time=options.lead_time,
        snr_db=options.snr_db,
        seed=options.seed,
        **vars(radio_options(options)),
        **air_options(options),
    )
    host, progress = server.host, Progress()
    set_up = set_up_of(options, host.link.settings) | {"Modulation": options.modulation}
    with watching(
        options.report, options.trace, set_up, plain_lines=options.usrp is not None
    ) as watcher:

        def on_wait(line: str) -> None:
            watcher.look(host.link, line)
            if not watcher.is_live:
                progress.show(line)

        host.on_frame, host.wait_report.on_wait = watcher.add, on_wait
        paths, rounds = _output_paths(options.output), Counter[str]()
        watcher.history.totals = lambda: [
            f"rounds: {rounds['done']:,} done, {rounds['failed']:,} failed"
        ]
        with server:
            for outcome in host.outcomes():
                watcher.make_room()
                rounds["failed" if isinstance(outcome, OSError) else "done"] += 1
                if not isinstance(outcome, OSError):
                    _give(outcome.result(), next(paths))
                elif options.rounds:
                    raise outcome
                else:  # a server with no end outlives a round that fails
                    say(f"warning: {outcome}")
