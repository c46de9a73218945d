"""The processor time of a round with a process for each radio on the emulated air, beside 1.1.

Release 1.1 is taken from the repository's history, and built once under build/.
"""

import json
import os
import statistics
import subprocess
import tempfile
from pathlib import Path

from ._measure import heading, row
from ._round_host import NODES

ROOT = Path(__file__).parent.parent
RELEASE, RELEASED = "36e5baf", ROOT / "build/release-1.1"
SEEDS = 10


def build_release() -> None:
    if not (RELEASED / "run").exists():
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        RELEASED.mkdir(parents=True, exist_ok=True)
        subprocess.run(["tar", "-x", "-C", RELEASED], input=archive, check=True)
    subprocess.run([RELEASED / "run", "build"], check=True)


def round_cost(checkout: Path, clock: str, seed: int) -> tuple[float, float]:
    """Returns the processor time of all processes together, and the time on the wall."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    with tempfile.TemporaryDirectory() as folder:
        radio = {"clock": clock, "air": f"ipc://{folder}/air", "control": f"ipc://{folder}/grants"}
        command = [f"{checkout}/run", "python", f"{ROOT}/benchmarks/_round_host.py"]
        hosts = [
            subprocess.Popen(
                [*command, str(role), str(seed), json.dumps(radio)],
                stdout=subprocess.PIPE,
                env=environment,
            )
            for role in ["server", *range(NODES)]
        ]
        costs = [json.loads(host.communicate()[0].splitlines()[-1]) for host in hosts]
    return sum(processor for processor, _ in costs), costs[0][1]


def main() -> None:
    build_release()
    heading("Clock", "Processor, s", "In 1.1", "Ratio", "Wall, s", "In 1.1")
    for clock in "shared", "free":
        pairs = [
            (*round_cost(ROOT, clock, seed), *round_cost(RELEASED, clock, seed))
            for seed in range(SEEDS)
        ]
        processor, wall, old_processor, old_wall = map(statistics.mean, zip(*pairs, strict=True))
        figures = processor, old_processor, processor / old_processor, wall, old_wall
        row(clock, *(f"{each:.2f}" for each in figures))
