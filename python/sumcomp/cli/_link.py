"""Run the OFDM link on test values, and report how many sums were exact.

By default the server and all nodes run in this process, on emulated radios. With --role, this
process is the server or one node, on a USRP or on the server's emulated air.
"""

import argparse
import csv
import json
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..core._names import code_named
from ..emulator import _remote
from ..emulator._air import Air
from ..emulator._link import EmulatedLink
from ..emulator._trial import START_UP, Pattern, Score, run_trial
from ..link.io import control as _control
from ..link.io.sigmf import Recorder, Recording
from ..link.protocol.server import Server
from ..link.settings import LinkSettings
from . import _link_roles
from ._common import add_seed, say, whole


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--nodes", type=whole(1), default=4, metavar="K", help="(4)")
    add("--modulation", default="qam16", help="(qam16)")
    add(
        "--clock",
        choices=list(START_UP),
        default="shared",
        help="common 10 MHz and PPS, or none (shared)",
    )
    add(
        "--frames",
        type=whole(1, 10**12),
        default=100,
        metavar="N",
        help="to count after the start-up (100)",
    )
    add("--sample-rate", type=float, default=1e6, metavar="HZ", help="(1e6)")
    add("--frequency", type=float, default=915e6, metavar="HZ", help="(915e6)")
    add(
        "--lead-time",
        type=float,
        default=0.010,
        metavar="S",
        help="by which bursts are handed over early (0.01)",
    )
    add("--min-nodes", type=whole(1), metavar="K", help="go on with so few nodes (all)")
    add("--no-pre-equalization", action="store_true", help="see what the radios do on their own")
    add_seed(parser)
    add("--json", action="store_true", help="print the result as one JSON object")
    add("--record", type=Path, metavar="NAME", help="the server's frames, as SigMF")
    add(
        "--replay", type=Path, metavar="NAME", help="decode a recording to CSV, and do nothing else"
    )

    add = parser.add_argument_group("emulated radios").add_argument
    add(
        "--snr-db",
        type=float,
        default=20.0,
        metavar="DB",
        help="Es/N0 of one node at the common level (20)",
    )
    add("--walk-deg", type=float, metavar="DEG", help="phase walk in 10 ms (0.1 shared, 1.5 free)")
    add(
        "--latency",
        type=float,
        default=0.010,
        metavar="S",
        help="the lead that the radios need (0.01)",
    )
    add(
        "--air",
        default=_remote.DEFAULT_ADDRESS,
        metavar="ADDRESS",
        help="where the server's process offers its air",
    )

    add = parser.add_argument_group("one process for each radio").add_argument
    add("--role", choices=["server", "node"])
    add("--node", type=whole(0), metavar="INDEX", help="which node this is, from 0")
    add(
        "--control",
        default=_control.DEFAULT_ADDRESS,
        metavar="ADDRESS",
        help="where the server offers its grants",
    )
    add("--keys", type=Path, metavar="FOLDER", help="CURVE keys; needed off loopback")
    add("--make-keys", type=Path, metavar="FOLDER", help="write keys, and do nothing else")
    add("--usrp", metavar="ARGS", help="UHD device arguments, such as serial=31ABCDE")
    add("--tx-gain", type=float, default=30.0, metavar="DB", help="(30)")
    add("--rx-gain", type=float, default=30.0, metavar="DB", help="(30)")


def _replay(name: Path) -> None:
    recording = Recording(name)
    settings, trusted = recording.settings, 0
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["frame", "round", "index", "sum", "nodes"])
    for report in recording:
        if not report.trusted:
            continue
        nodes = len(report.nodes)
        sums: Any
        kept: Any = slice(None)
        if settings.words:
            sums, counts = settings.words.decode(
                report.payload, nodes, first_block=report.first_round
            )
            kept = counts == nodes
        else:
            sums = settings.code.decode(report.payload, nodes) if settings.code else report.payload
        rounds, index = np.divmod(
            np.arange(len(sums)),
            settings.words.block_words if settings.words else settings._round_length,
        )
        rows = zip(
            (rounds + report.first_round)[kept].tolist(),
            index[kept].tolist(),
            sums[kept].tolist(),
            strict=True,
        )
        writer.writerows((report.frame, *row, nodes) for row in rows)
        trusted += 1
    say(f"frames: {len(recording)}, of which {trusted} carried sums that can be trusted")


def _show(summary: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print(json.dumps(summary))
    elif not summary["frames"]:
        print("frames: none was counted")
    else:
        print(f"exact sums: {100 * summary['exact_fraction']:.4f}% of {summary['sums']:,}")
        print(
            f"frames: {summary['frames']} after a start-up of {summary['start_up_frames']}, "
            f"{summary['frames_lost']} lost"
        )
        for fault, count in summary["faults"].items():
            print(f"  {count}: {fault}")
        if summary["snr_db"] is not None:
            print(
                f"payload: {100 * summary['payload_fraction']:.0f}% of the symbols, "
                f"Es/N0 {summary['snr_db']:.1f} dB, EVM {100 * summary['evm']:.1f}%"
            )
        columns = (summary[name] for name in ["gain_db", "phase_deg", "delay", "power_dbfs"])
        for k, (gain, phase, delay, power) in enumerate(zip(*columns, strict=True)):
            if None not in (gain, phase, delay, power):
                print(
                    f"node {k}: gain {gain:.1f} dB, phase {phase:.0f} deg, "
                    f"delay {delay:.2f} samples, sends {power:.1f} dBFS"
                )
    if summary["advice"]:
        say(f"advice: {summary['advice']}")


def _air(settings: LinkSettings, options: argparse.Namespace) -> Air:
    return Air(
        settings,
        options.snr_db,
        options.seed,
        walk_deg=options.walk_deg,
        latency=options.latency,
        frequency=options.frequency,
    )


def run(options: argparse.Namespace) -> None:
    if options.make_keys:
        _control.make_keys(options.make_keys)
        say(
            "the server needs server.key_secret and node.key; "
            "each node needs node.key_secret and server.key"
        )
        return
    if options.replay:
        return _replay(options.replay)
    if (options.role == "node") != (options.node is not None):
        raise ValueError("--role node and --node go together")
    if options.usrp is not None and not options.role:
        raise ValueError("--usrp needs --role server or --role node")
    settings = LinkSettings(
        options.nodes,
        code_named(options.modulation),
        clock=options.clock,
        sample_rate=options.sample_rate,
        lead_time=options.lead_time,
        resends=0,
        min_nodes=options.min_nodes,
    )
    pattern = Pattern(settings, options.seed)
    if options.role == "node":
        return _link_roles.run_node(settings, pattern, options)

    # Separate processes start when they please, so there the count begins with the first payload.
    score = Score(
        settings, pattern, options.frames, np.inf if options.role else START_UP[options.clock]
    )
    air = None if options.usrp is not None else _air(settings, options)
    try:
        if options.role or air is None:
            _link_roles.run_server(settings, score, air, options)
        else:
            record = Recorder(options.record, settings).add if options.record else None
            link = EmulatedLink(
                settings, air, pattern.symbols, Server(settings, options.seed, record)
            )
            for node in link.nodes.values():
                node.pre_equalize = not options.no_pre_equalization
            run_trial(link, score)
    except KeyboardInterrupt:
        with suppress(BrokenPipeError):
            _show(score.summary(), options.json)
            sys.stdout.flush()
        raise
    _show(score.summary(), options.json)
