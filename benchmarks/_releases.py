"""Earlier releases, to measure beside. Each is taken from the repository's history, and built once
under build/."""

import os
import subprocess
from pathlib import Path

ROOT = Path(__file__).parent.parent
_COMMITS = {"1.1": "36e5baf", "1.2": "4be51f1"}
#: For a checkout's `run`, which must not find this one's modules.
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def built_release(version: str) -> Path:
    checkout = ROOT / f"build/release-{version}"
    if not (checkout / "run").exists():
        archive = subprocess.check_output(["git", "archive", _COMMITS[version]], cwd=ROOT)
        checkout.mkdir(parents=True, exist_ok=True)
        subprocess.run(["tar", "-x", "-C", checkout], input=archive, check=True)
    subprocess.run([checkout / "run", "build"], check=True)
    return checkout
