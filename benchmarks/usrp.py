"""The link on virtual USRPs: a process for each radio, the wall clock, and no gain given."""

import json
import subprocess
import time
from pathlib import Path
from typing import Any

import numpy as np

from harness.virtual_usrps import SUMCOMP, interrupted, testbed

from ._measure import heading, row

SECONDS, PATIENCE = 20, 40
_FRAME_PERIOD = {"shared": 0.016, "free": 0.04}  # seconds, on a host that is somewhat busy
_AN_HOUR_AHEAD = """
import sys, time
real = time.time
time.time = lambda: real() + 3600
from gnuradio.sumcomp.cli import main
sys.exit(main(sys.argv[1:]))
"""


def _ticks() -> Any:
    """Returns all of the processors' time, and what a hypervisor has withheld of it."""
    ticks = list(map(int, Path("/proc/stat").read_text().split()[1:9]))
    return np.array([sum(ticks), ticks[-1]])


def run(clock: str, rate: float = 1e6, loss: float = 0, wrong_hour: bool = False) -> dict[str, Any]:
    """Runs a link on virtual USRPs. `loss` is added to each node's path. With wrong_hour, node 0's
    host is an hour ahead."""
    common = "--nodes", 2, "--clock", clock, "--sample-rate", rate
    buffers = f"num_recv_frames={min(max(int(32 * rate / 1e6), 32), 256)}"
    if rate > 1e6:  # so that the send queue lasts as long as it does at 1 MS/s
        buffers += f",num_send_frames={int(6 * rate / 1e6)}"
    frames = int(SECONDS / _FRAME_PERIOD[clock] * min(1, rate / 6e5))
    with testbed() as bed:
        server = bed.sumcomp(
            "link", f"serial=S,{buffers}", "--role", "server", "--json", "--frames", frames, *common
        )
        nodes = []
        for k in range(2):
            python = [SUMCOMP[0], "-c", _AN_HOUR_AHEAD] if wrong_hour and k == 0 else SUMCOMP
            radio = f"type=sumcomp,serial=N{k},loss={loss},{buffers}"
            role = "--role", "node", "--node", k, "--control", bed.control
            nodes.append(bed.start(*python, "link", "--usrp", radio, *role, *common))
            time.sleep(1.2)  # so that the radios' clocks are whole seconds apart
        try:
            out, log = server.communicate(timeout=SECONDS + PATIENCE)
        except subprocess.TimeoutExpired:
            out, log = interrupted(server)
        logs = [log, *(interrupted(node)[1] for node in nodes)]
    result: dict[str, Any] = json.loads(out)
    return result | {"logs": logs}


def main() -> None:
    heading("Case", "Clock", "MS/s", "Exact", "Frames", "Lost", "Sums a sample", "CPU stolen")
    cases: list[tuple[str, str, dict[str, Any]]] = [
        *(("As it comes", clock, {}) for clock in ("shared", "free")),
        ("A low rate", "free", {"rate": 2e5}),
        ("One host an hour ahead", "shared", {"wrong_hour": True}),
        *(
            (f"{35 + loss} dB of path loss", clock, {"loss": loss})
            for loss in (-20, 20)
            for clock in ("shared", "free")
        ),
        *(("A high rate", "shared", {"rate": rate}) for rate in (2e6, 4e6, 8e6)),
        *(("A high rate", "free", {"rate": rate}) for rate in (2e6, 4e6)),
    ]
    for name, clock, options in cases:
        before = _ticks()
        found = run(clock, **options)
        total, stolen = _ticks() - before
        row(
            *(name, clock, f"{options.get('rate', 1e6) / 1e6:g}", f"{found['exact_fraction']:.2%}"),
            *(found["frames"], found["frames_lost"], f"{found['sums_per_sample']:.2f}"),
            f"{stolen / total:.0%}",
        )
