"""Recommend the modulation, digits and coding with the fewest channel uses."""

import argparse
import functools
import json

from ..analysis._planner import plan
from ._common import add_range, say, whole


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--nodes", type=whole(1), required=True, metavar="K")
    add_range(parser, "of the readings", required=True)
    add(
        "--precision",
        type=float,
        required=True,
        metavar="STEP",
        help="to which a reading may be rounded",
    )
    add("--snr-db", type=float, required=True, metavar="DB", help="Es/N0 of one node")
    add("--phase-error-deg", type=float, default=0.0, metavar="DEG", help="rms, of each node (0)")
    add(
        "--error-rate",
        type=float,
        default=1e-5,
        metavar="RATE",
        help="the target for wrong sums (1e-5)",
    )
    add("--ldpc", action="store_true", help="weigh the LDPC codes too, beside Reed-Solomon")
    add("--json", action="store_true")


def run(options: argparse.Namespace) -> None:
    low, high = options.range
    planner = functools.partial(
        plan,
        options.nodes,
        low,
        high,
        options.precision,
        options.snr_db,
        phase_error_deg=options.phase_error_deg,
        error_rate=options.error_rate,
    )
    best = planner(ldpc=options.ldpc)
    if options.json:
        print(json.dumps({name: value for name, value in vars(best).items() if name != "words"}))
        return
    print(f"modulation: {best.modulation}")
    print(
        f"words: {best.bits} bits in {best.digits} digits, "
        f"{'with' if best.fec else 'without'} error correction"
    )
    print(f"channel uses: {best.channel_uses:.2f} for each sum, the check included")
    print(f"wrong sums: at most {max(best.error_rate, 1e-15):.1e}")
    fec = " --fec" if best.fec is True else f" --fec {best.fec}" if best.fec else ""
    print(f"for compute: --modulation {best.modulation} --bits {best.bits}{fec}")
    if (uses := planner(ldpc=True).channel_uses) < best.channel_uses:
        say(f"with --ldpc, {uses:.2f} channel uses would do")
