"""Time and memory as the problem grows. Each memory figure is the peak of a new process."""

import functools
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from gnuradio import sumcomp
from gnuradio.sumcomp import _native
from gnuradio.sumcomp.analysis._trials import batch_size, run_batch

from ._measure import heading, row, seconds, spare_page_faults

_PROBE = """
import re, time, numpy as np
from gnuradio import sumcomp
from gnuradio.sumcomp.cli import main
def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024e-6
{setup}
before, start = peak(), time.perf_counter()
{work}
print(time.perf_counter() - start, before, peak())
"""


def in_new_process(
    work: str, setup: str = "", folder: str | None = None
) -> tuple[float, float, float]:
    """Returns the seconds that the work takes, and the peak megabytes before and after it."""
    script = _PROBE.format(setup=setup, work=work)
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True, cwd=folder
    )
    took, before, after = map(float, done.stdout.splitlines()[-1].split())
    return took, before, after


def nodes() -> None:
    heading("Nodes", "Sweep, ns for a node's symbol", "Encoder and channel alone")
    code = sumcomp.qam(64)
    spare_page_faults()
    for count in 10, 100, 1000, 10_000:
        point = sumcomp.SweepPoint(nodes=count, trials=10**9)
        values = np.random.default_rng(0).integers(64, size=(10**5 // count, count), dtype=np.int32)
        air = _native.channel(count, 20, 0)
        whole, kernels = [], []
        for _ in range(9):
            whole.append(
                seconds(functools.partial(run_batch, point, None, 0)) / batch_size(point) / count
            )
            kernels.append(seconds(functools.partial(send, code, air, values)) / values.size)
        row(f"{count:,}", f"{1e9 * np.median(whole):.2f}", f"{1e9 * np.median(kernels):.2f}")

    heading("Building a quantizer for 10,000 nodes", "ms", "MB")
    for name in "qam(256)", "pam(64)", "hexagonal(64)", "hexagonal(256)":
        took, before, after = in_new_process(f"sumcomp.ring_quantizer(sumcomp.{name}, 10_000)")
        row(f"`{name}`", f"{1e3 * took:.0f}", f"{after - before:.0f}")


def send(code: sumcomp.ring_code, air: _native.channel, values: np.ndarray) -> None:
    air.add(code.encode(values), 1)


def rows() -> None:
    heading("`compute`, rows of 12 nodes", "s", "Peak MB")
    with tempfile.TemporaryDirectory() as folder:
        for count in 10**5, 10**6, 10**7:
            readings = np.random.default_rng(0).uniform(0, 40, (10**5, 12))
            readings[::100, 3] = np.nan
            np.savetxt(table := Path(folder, "in.csv"), readings, "%.2f", ",")
            table.write_bytes(table.read_bytes() * (count // len(readings)))
            took, _, peak = in_new_process(
                "assert main('compute in.csv -o out.csv'.split()) == 0", folder=folder
            )
            row(f"{count:,}", f"{took:.1f}", f"{peak:.0f}")


def vectors() -> None:
    heading("`aggregate`, 16-bit values from each of 4 nodes", "s", "MB beyond input and result")
    for count in 10**5, 10**6, 10**7:
        took, before, after = in_new_process(
            "assert sumcomp.aggregate(values).report.failed == 0",
            f"values = np.random.default_rng(0).integers(1 << 16, size=(4, {count}), "
            "dtype=np.uint16)",
        )
        row(f"{count:,}", f"{took:.2f}", f"{after - before - 8e-6 * count:.0f}")


def frames() -> None:
    heading("`link`, frames", "s", "Peak MB")
    for count in 10**2, 10**3, 10**4:
        took, _, peak = in_new_process(f"assert main('link --frames {count}'.split()) == 0")
        row(f"{count:,}", f"{took:.0f}", f"{peak:.0f}")


def main() -> None:
    nodes()
    rows()
    vectors()
    frames()
