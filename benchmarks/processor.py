"""The processor time of a round with a process for each radio on the emulated air, beside 1.1."""

import json
import statistics
import subprocess
import tempfile
from pathlib import Path

from ._measure import heading, row
from ._releases import ENVIRONMENT, ROOT, built_release
from ._round_host import NODES

SEEDS = 10


def round_cost(checkout: Path, clock: str, seed: int) -> tuple[float, float]:
    """Returns the processor time of all processes together, and the time on the wall."""
    with tempfile.TemporaryDirectory() as folder:
        radio = {"clock": clock, "air": f"ipc://{folder}/air", "control": f"ipc://{folder}/grants"}
        command = [f"{checkout}/run", "python", f"{ROOT}/benchmarks/_round_host.py"]
        hosts = [
            subprocess.Popen(
                [*command, str(role), str(seed), json.dumps(radio)],
                stdout=subprocess.PIPE,
                env=ENVIRONMENT,
            )
            for role in ["server", *range(NODES)]
        ]
        costs = [json.loads(host.communicate()[0].splitlines()[-1]) for host in hosts]
    return sum(processor for processor, _ in costs), costs[0][1]


def main() -> None:
    released = built_release("1.1")
    heading("Clock", "Processor, s", "In 1.1", "Ratio", "Wall, s", "In 1.1")
    for clock in "shared", "free":
        pairs = [
            (*round_cost(ROOT, clock, seed), *round_cost(released, clock, seed))
            for seed in range(SEEDS)
        ]
        processor, wall, old_processor, old_wall = map(statistics.mean, zip(*pairs, strict=True))
        figures = processor, old_processor, processor / old_processor, wall, old_wall
        row(clock, *(f"{each:.2f}" for each in figures))
