"""Run the OFDM link on test values, and report how many sums were exact.

By default the server and all nodes run in this process, on emulated radios. With --role, this
process is the server or one node, on a USRP or on the server's emulated air.
"""

import argparse
from contextlib import nullcontext, suppress
from pathlib import Path

from ..analysis._plotting import saving
from ..core._names import code_named
from ..link.io.key_files import WHO_NEEDS_WHAT, make_keys
from ..link.settings import LinkSettings
from ..monitor._watcher import watching
from . import _link_roles
from ._air_options import add_air_arguments, warn_of_unused_air_options
from ._common import add_seed, check_distinct, flag, say, whole
from ._link_job import LinkJob
from ._link_replay import replay
from ._link_result import plot_steps, show, totals
from ._radio_options import add_radio_arguments, set_up_of

#: dB. Below the first no scheme says anything, and above the second the radios' distortion rules.
_LOWEST_STEP, _HIGHEST_STEP = -30, 50
_OF_THE_SERVER = "report", "trace", "pass_mark", "snr_steps", "plot"
#: A recording and a trace know nothing of steps, and a replay knows nothing of the true sums.
_NOT_WITH = {"snr_steps": ("record", "replay", "trace", "pass_mark"), "replay": ("pass_mark",)}


def _percentage(text: str) -> float:
    with suppress(ValueError):
        if 0 <= (number := float(text.removesuffix("%"))) <= 100:
            return number
    raise argparse.ArgumentTypeError(f"needs a percentage from 0 to 100, not {text!r}")


def _step_db(text: str) -> float:
    with suppress(ValueError):
        if _LOWEST_STEP <= (number := float(text)) <= _HIGHEST_STEP:
            return number
    raise argparse.ArgumentTypeError(
        f"needs numbers from {_LOWEST_STEP} to {_HIGHEST_STEP} with spaces between, not {text!r}"
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--nodes", type=whole(1), default=4, metavar="K", help="(4)")
    add("--modulation", default="qam16", help="(qam16)")
    add(
        "--frames",
        type=whole(1, 10**12),
        default=100,
        metavar="N",
        help="to count after the start-up, or for each scheme at each of --snr-steps (100)",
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
    add(
        "--snr-steps",
        type=_step_db,
        nargs="+",
        metavar="DB",
        help="measure the errors of SumComp and of analog values at each Es/N0, such as 0 5 10; "
        "not with --record, --trace or --pass-mark",
    )
    add("--plot", type=Path, metavar="FILE", help="of those errors, unless the run is interrupted")
    add_seed(parser)
    add("--json", action="store_true", help="print the result as one JSON object")
    add("--record", type=Path, metavar="NAME", help="the server's frames, as SigMF")
    add(
        "--replay", type=Path, metavar="NAME", help="decode a recording to CSV, and do nothing else"
    )
    add("--channels", type=Path, metavar="FILE", help="with --replay: each node's, as CSV")
    add("--write-room", type=Path, metavar="FILE", help="with --replay: an .npz for --room")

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


def check_combination(options: argparse.Namespace) -> None:
    """Raises ValueError for options that do not go together."""
    if (options.channels or options.write_room) and not options.replay:
        raise ValueError("--channels and --write-room need --replay NAME; --record NAME makes one")
    if options.plot and not options.snr_steps:
        raise ValueError("--plot needs --snr-steps")
    for name, others in _NOT_WITH.items():
        for other in others:
            if getattr(options, name) and getattr(options, other):
                raise ValueError(f"{flag(name)} does not go with {flag(other)}")
    files = "report", "trace", "plot", "channels", "write_room"
    check_distinct(**{name: getattr(options, name) for name in files})
    for name in _OF_THE_SERVER:
        if options.role == "node" and getattr(options, name):
            raise ValueError(f"{flag(name)} goes on the server, which knows all nodes' figures")


def run(options: argparse.Namespace) -> None:
    check_combination(options)
    if options.make_keys:
        make_keys(options.make_keys)
        return say(f"the keys are in {options.make_keys.expanduser().absolute()}; {WHO_NEEDS_WHAT}")
    if options.replay:
        return replay(options)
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
    if options.role == "node":
        return _link_roles.run_node(settings, options)
    if not options.role:
        options.keys = _keys_of_all_hosts(options.keys)
    job = LinkJob(settings, options)
    with saving(options.plot) if options.plot else nullcontext() as plot_file:
        _run_and_show(job, options)
        if plot_file:
            title = f"{options.nodes} nodes, {options.modulation}, {options.clock} clock"
            plot_steps(job.summary()["steps"], title, plot_file)
    if options.pass_mark and (exact := 100 * job.summary()["exact_fraction"]) < options.pass_mark:
        raise ValueError(
            f"{exact:.4f}% of the sums are exact, below the pass mark of {options.pass_mark:g}%"
        )


def _run_and_show(job: LinkJob, options: argparse.Namespace) -> None:
    """Runs the server, and prints its result, after Ctrl-C too."""
    set_up = set_up_of(options, job.settings) | {"Modulation": options.modulation}
    try:
        with watching(options.report, options.trace, set_up, bool(options.role)) as watcher:
            watcher.history.totals = lambda: totals(job.summary(), options.nodes)
            (_link_roles.run_server if options.role else _link_roles.run_all)(job, watcher, options)
    except KeyboardInterrupt:
        with suppress(BrokenPipeError):
            show(job.summary(), options.nodes, options.json)
        if options.plot:  # a radio's command ends too soon for that
            say(f"note: {options.plot} is drawn only when a run ends by itself")
        raise
    show(job.summary(), options.nodes, options.json)
