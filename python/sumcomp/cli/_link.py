"""Run the OFDM link on test values, and report how many sums were exact.

By default the server and all nodes run in this process, on emulated radios. With --role, this
process is the server or one node, on a USRP or on the server's emulated air.
"""

import argparse
import sys
from contextlib import suppress
from pathlib import Path

from ..core._names import code_named
from ..emulator._link import StreamLink
from ..emulator._trial import Pattern, Score, run_trial
from ..link.io.key_files import WHO_NEEDS_WHAT, make_keys
from ..link.io.sigmf import Recorder
from ..link.settings import LinkSettings
from ..monitor._watcher import Watcher, watching
from . import _link_roles
from ._air_options import add_air_arguments, make_air, warn_of_unused_air_options
from ._common import add_seed, say, whole
from ._link_replay import replay
from ._link_result import show, totals
from ._radio_options import add_radio_arguments, set_up_of


def _percentage(text: str) -> float:
    with suppress(ValueError):
        if 0 <= (number := float(text.removesuffix("%"))) <= 100:
            return number
    raise argparse.ArgumentTypeError(f"needs a percentage from 0 to 100, not {text!r}")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--nodes", type=whole(1), default=4, metavar="K", help="(4)")
    add("--modulation", default="qam16", help="(qam16)")
    add(
        "--frames",
        type=whole(1, 10**12),
        default=100,
        metavar="N",
        help="to count after the start-up (100)",
    )
    add("--min-nodes", type=whole(1), metavar="K", help="go on with so few nodes (all)")
    add("--no-pre-equalization", action="store_true", help="see what the radios do on their own")
    add(
        "--pass-mark",
        type=_percentage,
        default=0.0,
        metavar="PERCENT",
        help="end with the status 1 if fewer of the sums are exact (0)",
    )
    add_seed(parser)
    add("--json", action="store_true", help="print the result as one JSON object")
    add("--record", type=Path, metavar="NAME", help="the server's frames, as SigMF")
    add(
        "--replay", type=Path, metavar="NAME", help="decode a recording to CSV, and do nothing else"
    )

    add("--role", choices=["server", "node"], help="run just this radio")
    add("--node", type=whole(0), metavar="INDEX", help="which node that is, from 0")
    add(
        "--make-keys",
        type=Path,
        metavar="FOLDER",
        help="write the keys for --keys, and do nothing else",
    )
    add_radio_arguments(parser, server=True)
    add_air_arguments(parser, snr_db=20)


def _keys_of_all_hosts(folder: Path | None) -> Path | None:
    """Returns the folder of keys, or None with a note if it lacks a secret key. A host of a testbed
    has only its own secret key, and may still emulate the whole link."""
    if folder and len(list(folder.expanduser().glob("*.key_secret"))) < 2:
        say(f"note: {folder} lacks a secret key, so the emulated hosts run without keys")
        return None
    return folder


def _run_all(
    settings: LinkSettings,
    pattern: Pattern,
    score: Score,
    watcher: Watcher,
    options: argparse.Namespace,
) -> None:
    air = make_air(settings, options)
    record = Recorder(options.record, settings, options.frequency).add if options.record else None
    link = StreamLink(settings, air, pattern.symbols, options.seed, record, options.keys)
    for node in link.nodes.values():
        node.pre_equalize = not options.no_pre_equalization
    run_trial(link, score, watcher)


def run(options: argparse.Namespace) -> None:
    if options.make_keys:
        make_keys(options.make_keys)
        return say(f"the keys are in {options.make_keys.expanduser().absolute()}; {WHO_NEEDS_WHAT}")
    if options.replay:
        return replay(options.replay)
    if (options.role == "node") != (options.node is not None):
        raise ValueError("--role node and --node go together")
    if options.usrp is not None and not options.role:
        raise ValueError("--usrp needs --role server or --role node")
    warn_of_unused_air_options(options)
    settings = LinkSettings(
        options.nodes,
        code_named(options.modulation),
        clock=options.clock,
        sample_rate=options.sample_rate,
        lead_time=options.lead_time,
        antennas=options.antennas,
        resends=0,
        min_nodes=options.min_nodes,
    )
    pattern = Pattern(settings, options.seed)
    if options.role == "node" and options.report:
        raise ValueError("--report goes on the server, which knows the figures of all nodes")
    if options.role == "node" and options.pass_mark:
        raise ValueError("--pass-mark goes on the server, which counts the exact sums")
    if options.role == "node":
        return _link_roles.run_node(settings, pattern, options)

    if not options.role:
        options.keys = _keys_of_all_hosts(options.keys)
    score = Score(settings, pattern, options.frames)
    set_up = set_up_of(options, settings) | {"Modulation": options.modulation}
    try:
        with watching(options.report, set_up, plain_lines=bool(options.role)) as watcher:
            watcher.history.totals = lambda: totals(score.summary(), options.nodes)
            if options.role:
                _link_roles.run_server(settings, score, watcher, options)
            else:
                _run_all(settings, pattern, score, watcher, options)
    except KeyboardInterrupt:
        with suppress(BrokenPipeError):
            show(score.summary(), options.nodes, options.json)
            sys.stdout.flush()
        raise
    show(summary := score.summary(), options.nodes, options.json)
    if (exact := 100 * summary["exact_fraction"]) < options.pass_mark:
        sys.stdout.flush()
        raise ValueError(
            f"{exact:.4f}% of the sums are exact, below the pass mark of {options.pass_mark:g}%"
        )
