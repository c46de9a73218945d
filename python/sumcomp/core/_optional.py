"""Packages that only some features need."""

import importlib
from typing import Any

#: Module: what needs it, and its Debian package.
OPTIONAL = {
    "scipy": ("theory, sweeps, the planner and .mat tables", "python3-scipy"),
    "matplotlib": ("plots", "python3-matplotlib"),
    "tqdm": ("progress bars", "python3-tqdm"),
    "zmq": ("links between hosts, and key files", "python3-zmq"),
    "cryptography": ("keys on the air", "python3-cryptography"),
    "openpyxl": (".xlsx tables", "python3-openpyxl"),
    "cvxopt": ("ChannelComp", "python3-cvxopt"),
    "distributed": ("sweeps on a Dask cluster", "python3-distributed"),
}


def need(module: str) -> Any:
    """Imports a module, or raises an ImportError that says how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        name = module.partition(".")[0]
        purpose, package = OPTIONAL[name]
        raise ImportError(
            f"{name} is needed for {purpose} ({error}); on Debian or Ubuntu: apt install {package}"
        ) from error
