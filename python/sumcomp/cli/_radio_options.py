"""The options of the verbs that run one radio of a link."""

import argparse
import shlex
import sys
from pathlib import Path
from typing import Any

from ..link.io.control import DEFAULT_ADDRESS
from ..link.settings import LinkSettings
from ..radio._options import RadioOptions
from ._common import whole


def add_usrp_arguments(parser: argparse.ArgumentParser) -> Any:
    """Adds the options that describe one radio, and returns their group."""
    group = parser.add_argument_group("the radio")
    add = group.add_argument
    add("--site", type=Path, metavar="FILE", help="TOML with these options; a flag overrides it")
    add("--usrp", metavar="ARGS", help="UHD's address: serial=31ABCDE, or type=sumcomp to rehearse")
    add(
        "--clock",
        choices=["shared", "free"],
        default="shared",
        help="common 10 MHz and PPS, or none (shared)",
    )
    add("--frequency", type=float, default=915e6, metavar="HZ", help="(915e6)")
    add("--sample-rate", type=float, default=1e6, metavar="HZ", help="(1e6)")
    add("--tx-gain", type=float, metavar="DB", help="(the link finds it)")
    add("--rx-gain", type=float, metavar="DB", help="(the link finds it)")
    add("--max-tx-gain", type=float, metavar="DB", help="for that search (2/3 of the range)")
    add("--reference", choices=["external", "gpsdo"], help="of 10 MHz and PPS (external)")
    add(
        "--subdev", metavar="SPEC", help="UHD's front end for each channel, such as A:B (the first)"
    )
    add("--rx-antenna", metavar="PORT", help="the port to receive on (the USRP's usual: RX2)")
    add("--tx-antenna", metavar="PORT", help="the port to transmit on (the USRP's usual: TX/RX)")
    add(
        "--keys",
        type=Path,
        metavar="FOLDER",
        help="work only with hosts that have the same; `link --make-keys` makes them",
    )
    return group


def add_radio_arguments(parser: argparse.ArgumentParser, server: bool) -> None:
    add = add_usrp_arguments(parser).add_argument
    add(
        "--control",
        default=DEFAULT_ADDRESS,
        metavar="ADDRESS",
        help="where the server offers its grants, with a shared clock",
    )
    if server:
        add("--antennas", type=whole(1), default=1, metavar="N", help="of the server (1)")
        add(
            "--lead-time",
            type=float,
            metavar="S",
            help="by which bursts are handed over early, 0.001 to 1 (0.01, and more if needed)",
        )
        add("--report", type=Path, metavar="FILE", help="write an HTML page about the run")
        add("--trace", type=Path, metavar="FILE", help="write a CSV row for each frame and node")


def add_private(parser: argparse.ArgumentParser, help: str) -> None:
    """Adds --private, and --no-private to override a site file."""
    parser.add_argument("--private", action=argparse.BooleanOptionalAction, help=help)


def radio_options(options: argparse.Namespace) -> RadioOptions:
    return RadioOptions.split_from(vars(options))[0]


def command_line() -> str:
    return shlex.join(["sumcomp", *sys.argv[1:]])


def set_up_of(options: argparse.Namespace, settings: LinkSettings) -> dict[str, object]:
    """Returns the facts about the set-up, for the page of --report."""
    facts: dict[str, object] = {
        "Command": command_line(),
        "Radio": "emulated" if options.usrp is None else f"USRP {options.usrp}",
        "Nodes": settings.num_nodes,
        "Antennas": settings.antennas,
        "Clock": settings.clock,
        "Frequency": f"{options.frequency / 1e6:g} MHz",
        "Sample rate": f"{settings.sample_rate:,.0f} S/s",
    }
    if options.keys:
        facts["Keys"] = "in use" + ", with private rounds" * bool(getattr(options, "private", None))
    if options.usrp is not None:
        given = {"Transmit gain": options.tx_gain, "Receive gain": options.rx_gain}
        facts |= {name: f"{db:g} dB, as given" for name, db in given.items() if db is not None}
        named = {name: getattr(options, name) for name in ("subdev", "rx_antenna", "tx_antenna")}
        facts["Ports"] = ", ".join(f"{k} {v}" for k, v in named.items() if v) or "the usual ones"
    return facts
