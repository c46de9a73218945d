"""The demo: eight made-up weather stations, with gaps, and their mean temperature over the air."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

STATIONS = ["harbour", "airport", "hill", "forest", "market", "bridge", "farm", "school"]


def write_readings(path: Path) -> None:
    rng, hours = np.random.default_rng(0), np.arange(48)
    day = 12 - 6 * np.cos(2 * np.pi * (hours - 3) / 24)
    readings = day[:, None] + rng.normal(0, 1.5, len(STATIONS)) + rng.normal(0, 0.4, (48, 8))
    readings[rng.random(readings.shape) < 0.05] = np.nan
    lines = [["time", *STATIONS]]
    for hour, row in zip(hours, readings, strict=True):
        lines.append([f"day {hour // 24 + 1} {hour % 24:02}:00", *(f"{x:.1f}" for x in row)])
    path.write_text("".join(",".join(line) + "\n" for line in lines))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "temperatures.csv")
        write_readings(table)
        job = [
            "compute",
            str(table),
            "--function",
            "mean",
            "--modulation",
            "qam64",
            "--snr-db",
            "30",
        ]
        sys.exit(subprocess.call([sys.executable, "-m", "gnuradio.sumcomp", *job, *sys.argv[1:]]))
