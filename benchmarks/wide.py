"""Rounds of a million values at wide rates, and the decoder, beside release 1.2."""

import itertools
import json
import math
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gnuradio import sumcomp
from gnuradio.sumcomp import _native
from gnuradio.sumcomp.words._format import LDPC
from gnuradio.sumcomp.words._reliability import ldpc_margin_db

from harness.virtual_usrps import testbed

from ._measure import heading, row
from ._releases import ENVIRONMENT, ROOT, built_release
from ._wide_host import RATE

SEEDS = range(5)
_HALF_A_FRAME = 0.007  # seconds
_USRP_RATES = 1e6, 2e6, 4e6, 8e6, 12e6, 16e6, 20e6
_QUEUES_OF_1_2 = ",num_recv_frames=128,num_send_frames=128"  # as its manual advises
_TIME_TO_START = 8  # seconds for three hosts and their first round
_PATIENCE = 40  # seconds for a round on virtual USRPs; a rate that needs more is far from the best


def _command(checkout: Path, task: str, *arguments: object) -> list[str]:
    host = ROOT / "benchmarks/_wide_host.py"
    run = ["env", f"PYTHONPATH={checkout}", str(checkout / "run"), "python", str(host)]
    return [*run, task, json.dumps(arguments)]


def _figures(checkout: Path, task: str, *arguments: object, **variables: str) -> Any:
    command = _command(checkout, task, *arguments)
    return json.loads(subprocess.check_output(command, env=ENVIRONMENT | variables))


def _indoor_paths(seed: int) -> list[Any]:
    settings = sumcomp.LinkSettings(4, sample_rate=RATE)
    paths = sumcomp.Air(settings, 25, seed, preset="lab", echoes="indoor").medium.world.paths
    return [(p.delays.tolist(), p.gains.view(float).reshape(-1, 2).tolist()) for (p,) in paths]


def emulated_rounds(checkouts: dict[str, Path]) -> None:
    heading(
        *("Clock", "Release", "Samples for a value", "Most", "Server's processor time, s"),
        *("Frames under 7 ms", "Longest, ms", "Wrong results"),
    )
    for clock in "shared", "free":
        pairs = [
            [
                _figures(each, "emulated", clock, seed, _indoor_paths(seed))
                for each in checkouts.values()
            ]
            for seed in SEEDS
        ]
        for name, runs in zip(checkouts, zip(*pairs, strict=True), strict=True):
            samples, frames = (
                [run["samples"] for run in runs],
                np.hstack([r["frames"] for r in runs]),
            )
            processor = statistics.mean(run["processor"] for run in runs)
            row(
                *(clock, name, f"{statistics.mean(samples):.1f}", f"{max(samples):.1f}"),
                *(f"{processor:.2f}", f"{np.mean(frames < _HALF_A_FRAME):.1%}"),
                *(f"{1000 * frames.max():.0f}", sum(not run["is_right"] for run in runs)),
            )


def decoder(ours: Path, released: Path) -> None:
    """Measures each code where release 1.2 loses about 1% of the blocks, and 2 dB above. The loss
    follows from the blocks that each loses there, and from the fall of that within 0.2 dB."""
    heading("Path", "Code", "Times as fast at the limit", "2 dB above", "Loss, dB")
    for path in _native.vector_path(), "generic":
        for order, fec in [(order, fec) for order in (4, 16, 64) for fec in LDPC]:
            words = sumcomp.WordFormat(sumcomp.qam(order), 16, fec=fec)
            limit_db, batches = -ldpc_margin_db(words, 1), 1 if path == "generic" else 10
            job = order, fec, [limit_db - 0.2, limit_db, limit_db + 2], batches
            new, old = (
                _figures(each, "decoder", *job, SUMCOMP_VECTOR_PATH=path)
                for each in (ours, released)
            )
            ratios = (f"{old[n][1] / new[n][1]:.1f}" for n in (1, 2))
            loss = ""  # all paths give the same bits
            if batches > 1:
                loss = (
                    f"{0.2 * math.log(new[1][0] / old[1][0]) / math.log(old[0][0] / old[1][0]):.2f}"
                )
            row(path, f"qam{order} {fec}", *ratios, loss)


class UsrpRound(NamedTuple):
    seconds: float = math.inf  # if it has failed, or taken too long
    is_wrong: bool = False


def round_on_usrps(checkout: Path, clock: str, rate: float, seed: int) -> UsrpRound:
    queues = _QUEUES_OF_1_2 if checkout != ROOT and rate > 1e6 else ""
    with testbed() as bed:
        hosts = []
        for role in "server", 0, 1:
            radio = {"usrp": f"type=sumcomp,serial={role}-{seed}{queues}", "control": bed.control}
            command = _command(
                checkout, "on_radio", role, seed, radio | {"clock": clock, "sample_rate": rate}
            )
            hosts.append(bed.start(*command, stderr=subprocess.DEVNULL))
        try:
            outputs = [node.communicate(timeout=_PATIENCE)[0] for node in hosts[1:]]
        except subprocess.TimeoutExpired:
            return UsrpRound()
        if any(node.returncode for node in hosts[1:]):
            return UsrpRound()
        seconds, are_right = zip(
            *(json.loads(out.splitlines()[-1]) for out in outputs), strict=True
        )
        return UsrpRound(max(seconds), not all(are_right))


def usrp_rounds(checkouts: dict[str, Path]) -> None:
    """Tries ever higher rates, until most of a release's rounds fail."""
    heading("Clock", "MS/s", "Release", "Median round, s", "Best", "Failed", "Wrong results")
    for clock in "shared", "free":
        left = dict(checkouts)
        for rate in _USRP_RATES:
            runs: dict[str, list[UsrpRound]] = {name: [] for name in left}
            for seed, name in itertools.product(SEEDS, list(left)):
                if name in left:
                    runs[name].append(round_on_usrps(left[name], clock, rate, seed))
                    if sum(math.isinf(each.seconds) for each in runs[name]) > len(SEEDS) / 2:
                        del left[name]
            for name, own in runs.items():
                seconds, wrong = zip(*own, strict=True)
                figures = f"{statistics.median(seconds):.2f}", f"{min(seconds):.2f}"
                row(clock, f"{rate / 1e6:g}", name, *figures, seconds.count(math.inf), sum(wrong))


def idle_hosts(checkouts: dict[str, Path]) -> None:
    heading("Clock", "Release", "Cores of an idle server and two nodes", "The next round, s")
    for clock, (name, checkout) in itertools.product(["shared", "free"], checkouts.items()):
        with tempfile.TemporaryDirectory() as folder:
            radio = {"clock": clock, "air": f"ipc://{folder}/air", "control": f"ipc://{folder}/c"}
            start_at = time.time() + _TIME_TO_START
            commands = [
                _command(checkout, "idle", role, start_at, radio) for role in ("server", 0, 1)
            ]
            hosts = [subprocess.Popen(each, stdout=subprocess.PIPE) for each in commands]
            outputs = [host.communicate()[0].splitlines()[-1] for host in hosts]
        cores, seconds = zip(*map(json.loads, outputs), strict=True)
        row(clock, name, f"{sum(cores):.3f}", f"{statistics.median(seconds[1]):.3f}")


def main() -> None:
    checkouts = {"this one": ROOT, "1.2": built_release("1.2")}
    emulated_rounds(checkouts)
    decoder(*checkouts.values())
    usrp_rounds(checkouts)
    idle_hosts(checkouts)
