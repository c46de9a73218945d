"""A Python of its own with PyTorch and Flower, for the long tests and the benchmarks."""

import fcntl
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_ROOT = Path(__file__).parent.parent
_REQUIREMENTS, _VENV = _ROOT / "scripts/learning-requirements.txt", _ROOT / "build/learning-venv"


def without_gnu_radio(**variables: str) -> dict[str, str]:
    return {k: v for k, v in os.environ.items() if k != "PYTHONPATH"} | variables


def venv_variables(**variables: str) -> dict[str, str]:
    """Returns an environment with the venv first on PATH, and with this checkout's client."""
    path, client = f"{_VENV}/bin:{os.environ['PATH']}", str(_ROOT / "python/client")
    return without_gnu_radio(PATH=path, PYTHONPATH=client, **variables)


@contextmanager
def learning_venv() -> Iterator[None]:
    """Makes the venv if need be. Its users are heavy, so they take turns."""
    with open(f"{_VENV}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        installed = _VENV / "requirements.txt"
        if not installed.exists() or installed.read_text() != _REQUIREMENTS.read_text():
            make = [sys.executable, "-m", "venv", "--clear", str(_VENV)]
            for command in make, [f"{_VENV}/bin/pip", "install", "-qr", str(_REQUIREMENTS)]:
                subprocess.run(command, env=without_gnu_radio(), check=True)
            shutil.copy(_REQUIREMENTS, installed)
        yield
