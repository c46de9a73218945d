"""`serve` and `send` on virtual USRPs, from a cold start with no gain given."""

import statistics
import subprocess
import sys
import time

import numpy as np

from harness.virtual_usrps import interrupted, testbed

from ._measure import heading, row

VALUES, PATIENCE = 10_000, 60  # seconds


def _log_of(process: "subprocess.Popen[str]") -> str:
    try:
        return process.communicate(timeout=PATIENCE)[1]
    except subprocess.TimeoutExpired:
        return interrupted(process)[1]


def seconds_to_sum(clock: str, seed: int, loss: float = 0, antennas: int = 1) -> float | None:
    """Returns the seconds from a cold start to the exact sum on all hosts, or None. The seed draws
    the values, the radios and their room, and `loss` is added to each node's path."""
    vectors = np.random.default_rng(seed).integers(-1000, 1000, (2, VALUES))
    with testbed() as bed:
        start, job = time.monotonic(), ("--nodes", 2, "--function", "sum", "--antennas", antennas)
        processes = [bed.sumcomp("serve", f"serial=S{seed}", *job, "--clock", clock, "-o", "S.npy")]
        for k, vector in enumerate(vectors):
            np.save(bed.folder / f"in{k}.npy", vector)
            options = f"in{k}.npy", "--node", k, "--clock", clock, "-o", f"{k}.npy"
            processes.append(bed.sumcomp("send", f"serial=N{k}-{seed},loss={loss}", *options))
        logs = [_log_of(process) for process in processes]
        is_exact = not any(process.returncode for process in processes) and all(
            np.array_equal(np.load(bed.folder / f"{name}.npy"), vectors.sum(axis=0))
            for name in "S01"
        )
        if not is_exact:
            print(*(log[-1000:] for log in logs), sep="\n", file=sys.stderr)
        return time.monotonic() - start if is_exact else None


def main(seeds: int = 20) -> None:
    heading("Clock", "Path loss, dB", "Antennas", "Exact runs", "Median, s", "Worst, s")
    for clock in "shared", "free":
        for loss, antennas in (-20, 1), (0, 1), (20, 1), (0, 2):
            runs = [seconds_to_sum(clock, seed, loss, antennas) for seed in range(seeds)]
            times = [each for each in runs if each is not None]
            figures = (f"{figure(times or [0]):.1f}" for figure in (statistics.median, max))
            row(clock, 35 + loss, antennas, f"{len(times)} of {seeds}", *figures)
