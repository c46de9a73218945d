"""The emulated air's options, for the verbs that can run on it."""

import argparse
import math
from typing import Any

from ..emulator._air import Air
from ..link.settings import LinkSettings
from ..radio._options import DEFAULT_AIR
from ._common import flag, say

#: The options of Air that are numbers: what each is measured in, and what it is.
_IMPAIRMENTS = {
    "walk_deg": ("DEG", "phase walk in 10 ms (0.1 shared, 1.5 free)"),
    "drift_ppb": ("PPB", "the most that a free crystal drifts in a second"),
    "synthesizer_hz": ("HZ", "the most by which a chain misses its carrier"),
    "radio_delay": ("SAMPLES", "in the radios' filters, each way"),
    "droop_db": ("DB", "of each chain, at the band's edge"),
    "image_db": ("DB", "of each chain"),
    "worst_image_db": ("DB", "of node 0's transmitter"),
    "leak_dbfs": ("DBFS", "of each transmitter's carrier"),
    "saturation": ("AMPLITUDE", "of each amplifier"),
    "settling_deg": ("DEG", "by which each burst starts off"),
    "settling_time": ("S", "the time constant with which it settles (30e-6)"),
    "dc_removal_time": ("S", "of each receiver"),
    "spread_db": ("DB", "between the strongest and the weakest node"),
    "scatter_db": ("DB", "of a moving path beside each direct one (busy: the median link's)"),
    "doppler_hz": ("HZ", "of that path (3; busy: 3.5 rms at 915 MHz, following the carrier)"),
    "spur_db": ("DB", "of a tone at the server, against one node's signal"),
}


def _file_name(text: str) -> str:
    if not text:  # as from a shell variable that is not set
        raise argparse.ArgumentTypeError("the file's name is empty")
    return text


def _number_or_off(text: str) -> float:
    return -math.inf if text == "off" else float(text)


def add_air_arguments(parser: argparse.ArgumentParser, snr_db: float) -> None:
    add = parser.add_argument_group(
        "emulated radios", "An option replaces the preset's value. One in decibels may be `off`."
    ).add_argument
    add(
        "--preset",
        choices=["lab", "busy"],
        help="lab: radios like a B210, and people who move; busy: those radios in a room "
        "that is as hard as measured ones",
    )
    add(
        "--snr-db",
        type=float,
        default=snr_db,
        metavar="DB",
        help=f"Es/N0 of one node at the common level ({snr_db:g})",
    )
    add("--latency", type=float, default=0.01, metavar="S", help="the lead that they need (0.01)")
    add("--ppm", type=float, default=2.0, help="the most by which a free crystal is off (2)")
    add("--fading", choices=["none", "rayleigh"], help="of each node at each antenna")
    add("--echoes", action=argparse.BooleanOptionalAction, help="two on each path")
    add(
        "--indoor-echoes",
        dest="echoes",
        action="store_const",
        const="indoor",
        help="those of a room, as with --preset busy or --room; they matter from some MS/s on",
    )
    add(
        "--room",
        type=_file_name,
        metavar="FILE",
        help="measured gains that play in place of the moving path: an .npz with gain (complex, "
        "links by samples, with a mean of 1), rate and carrier (Hz)",
    )
    for name, (unit, about) in _IMPAIRMENTS.items():
        add(flag(name), type=_number_or_off, metavar=unit, help=about)
    add(
        "--air",
        default=DEFAULT_AIR,
        metavar="ADDRESS",
        help="where the server's process offers its air",
    )


def air_options(options: argparse.Namespace) -> dict[str, Any]:
    names = ["preset", "latency", "ppm", "fading", "echoes", "room", *_IMPAIRMENTS]
    return {name: getattr(options, name) for name in names}


def make_air(settings: LinkSettings, options: argparse.Namespace) -> Air:
    given = air_options(options)
    return Air(settings, options.snr_db, options.seed, frequency=options.frequency, **given)


def warn_of_unused_air_options(options: argparse.Namespace) -> None:
    parser, names = options.parser, [*air_options(options), "snr_db"]
    given = [name for name in names if getattr(options, name) != parser.get_default(name)]
    if given and options.usrp is not None:
        flags = ", ".join(flag(name) for name in given)
        say(f"warning: a USRP ignores the options of the emulated air: {flags}")
