"""`sumcomp doctor`: the findings about the installation."""

import importlib.util
import os
import platform
import shlex
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from gnuradio import gr

from .. import _native
from ..core._finding import Finding
from ..core._optional import OPTIONAL
from ..radio._virtual import VIRTUAL_USRP
from ._checks import grc_python, imports, numpy_fix

_PACKAGE = Path(_native.__file__).parent
_A_BLOCK = "sumcomp_code.block.yml"


def _export(name: str, folder: Path) -> str:
    return f"export {name}={shlex.quote(str(folder))}${{{name}:+:${name}}}"


def _blocks_on_path() -> list[Path]:
    lists = [os.environ.get("GRC_BLOCKS_PATH", "")]
    lists += [
        gr.prefs().get_string("grc", f"{kind}_blocks_path", "") for kind in ("local", "global")
    ]
    entries = (each for text in lists for each in text.split(os.pathsep) if each)
    folders = [Path(os.path.expandvars(each)).expanduser() for each in entries]
    return [folder for folder in folders if (folder / _A_BLOCK).is_file()]


def _grc() -> Iterator[Finding]:
    python = grc_python()
    if python is None:
        cure = "install GNU Radio Companion, if you want it"
        yield Finding("GRC", "grcc is not on PATH", cure, needed=False)
    elif imports(python, "gnuradio.sumcomp"):
        yield Finding("GRC's Python", f"{python} imports the module")
    else:
        cure = _export("PYTHONPATH", _PACKAGE.parent.parent)
        yield Finding("GRC's Python", f"{python} does not find the module", cure)

    places = "share/gnuradio/grc/blocks", "grc"
    nearby = (parent / place for parent in _PACKAGE.parents for place in places)
    own = next((folder for folder in nearby if (folder / _A_BLOCK).is_file()), None)
    if found := _blocks_on_path():
        yield Finding("block path", str(found[0]))
    else:
        cure = _export("GRC_BLOCKS_PATH", own) if own else "install the module again"
        yield Finding("block path", "GRC does not find the blocks", cure)


def _abi() -> Finding:
    running = gr.version().lstrip("v")
    fact = (
        f"built for GNU Radio {_native.GNURADIO_VERSION} with pybind11 "
        f"{_native.PYBIND11_VERSION}; running {running}"
    )
    same = running.split(".")[:3] == _native.GNURADIO_VERSION.split(".")[:3]
    return Finding("ABI", fact, "" if same else "build and install the module again")


def _numpy() -> Finding:
    # pybind11 learned NumPy 2 in its version 2.12.
    too_new = int(np.__version__.split(".")[0]) >= 2 and tuple(
        map(int, _native.PYBIND11_VERSION.split("."))
    ) < (2, 12)
    return Finding(
        "NumPy", f"{np.__version__} in {Path(np.__file__).parent}", numpy_fix() if too_new else ""
    )


def _vector_path() -> Finding:
    path = _native.vector_path()
    best = _native.vector_paths()[-1]
    asked = os.environ.get("SUMCOMP_VECTOR_PATH")
    is_overridden = asked and (path != best or path != asked)
    fix = f"unset SUMCOMP_VECTOR_PATH to use {best}" if is_overridden else ""
    return Finding("vector path", f"{path} on {platform.machine()}", fix, needed=False)


def _virtual_usrp() -> Finding:
    if VIRTUAL_USRP.exists():
        return Finding("virtual USRP", "type=sumcomp")
    fix = "install libuhd-dev, and build again; CMake warns if it does not fit your UHD"
    return Finding("virtual USRP", "not built", fix, needed=False)


def _module() -> Finding:
    copies = {Path(folder, "sumcomp").resolve() for folder in sys.modules["gnuradio"].__path__}
    hidden = [str(copy) for copy in copies - {_PACKAGE.resolve()} if copy.is_dir()]
    fix = f"it hides {', '.join(hidden)}; uninstall the copy that you do not want" if hidden else ""
    return Finding("module", f"{_native.VERSION} in {_PACKAGE}", fix, needed=False)


def install_findings() -> Iterator[Finding]:
    yield Finding("interpreter", f"{sys.executable} ({platform.python_version()})")
    yield from (_module(), _abi(), _numpy(), *_grc(), _vector_path(), _virtual_usrp())
    for module, (purpose, package) in OPTIONAL.items():
        present = importlib.util.find_spec(module) is not None
        yield Finding(
            module, f"for {purpose}", "" if present else f"apt install {package}", needed=False
        )


def missing_settings() -> list[str]:
    """Returns the shell commands that make GRC find the module and its blocks."""
    return [finding.fix for finding in _grc() if finding.fix.startswith("export ")]
