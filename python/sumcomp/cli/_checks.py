"""Why the module does not import. This runs without it, so it imports nothing of it."""

import subprocess
import sys
from pathlib import Path
from shutil import which


def imports(python: str, module: str) -> bool:
    try:
        command = [python, "-c", f"import {module}"]
        return subprocess.run(command, capture_output=True, timeout=60).returncode == 0
    except (OSError, subprocess.TimeoutExpired):
        return False


def grc_python() -> str | None:
    """Returns the interpreter that GRC runs on, or None if it is not found."""
    grcc = which("grcc")
    if grcc is None:
        return None
    with Path(grcc).open("rb") as script:
        words = script.readline(512).decode(errors="replace").removeprefix("#!").split()
    return which(words[-1] if words and words[0].endswith("env") else next(iter(words), ""))


def numpy_fix() -> str:
    return (
        "GNU Radio needs the NumPy that it was built with; remove the other one: "
        f"{sys.executable} -m pip uninstall numpy"
    )


def import_fix(error: BaseException) -> str:
    text = f"{error} {error.__cause__ or ''} {error.__context__ or ''}"
    if "numpy" in text.lower() or "_ARRAY_API" in text:
        return numpy_fix()
    if "unknown base type" in text:
        return (
            "the module was built with another pybind11 or compiler than GNU Radio; "
            "install the pybind11 that `gnuradio-config-info --pybind` names, and build again"
        )
    if not imports(sys.executable, "gnuradio.gr"):
        return (
            f"{sys.executable} has no GNU Radio; use "
            f"{grc_python() or 'the Python that GNU Radio was built for'}, "
            "or make the venv from it with --system-site-packages"
        )
    if "_native" in text and isinstance(error, ModuleNotFoundError):
        return (
            f"the module was built for another Python than {sys.version.split()[0]}; "
            "build and install it again"
        )
    return (
        "the module was built against another GNU Radio, or has lost its library; "
        "build and install it again"
    )


def explain_failed_import(error: BaseException) -> int:
    cause = " ".join(str(error).split())[:200]
    print(
        f"sumcomp: cannot import gnuradio.sumcomp ({cause})\n  fix: {import_fix(error)}",
        file=sys.stderr,
    )
    return 1
