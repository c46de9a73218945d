"""Running a program of the folder with_torch beside four nodes in the emulated lab."""

import json
import subprocess
from pathlib import Path
from typing import Any

from harness.learning_venv import learning_venv, venv_variables
from harness.node_testbed import node_testbed


def output_of(program: str, *arguments: object, seed: int = 0) -> Any:
    """Returns the JSON that the program prints. The link has a shared clock and 1 MS/s."""
    command = ["python", Path(__file__).parent / "with_torch" / program, *arguments]
    with learning_venv(), node_testbed() as bed:
        bed.start_all(4, "--preset", "lab", "--seed", seed)
        return json.loads(subprocess.check_output(list(map(str, command)), env=venv_variables()))
