"""Turning one variable of a MATLAB file into a .npy file."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

import numpy as np

from ..core._arrays import Array
from ..core._optional import need
from ._options import choose_part
from ._workbook import MAX_WORKBOOK


def _matrices(name: str, value: Any) -> dict[str, Array]:
    """Returns the matrices of a variable by name, with those in its structs and cells.

    Where these hold only vectors of one length, those are the columns of one matrix.
    """
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "fiubcOV":
        return {}
    if value.dtype.kind not in "OV":
        return {name: value}
    found: dict[str, Array] = {}
    for number, item in enumerate(value.flat, 1):
        start = name if value.size == 1 else f"{name}{number}"
        for field in value.dtype.names or [None]:
            found |= _matrices(f"{start}.{field}", item[field]) if field else _matrices(start, item)
    found = {path: matrix for path, matrix in found.items() if matrix.size > 1}
    lengths = {length for matrix in found.values() for length in (matrix.size, max(matrix.shape))}
    if len(lengths) == 1:
        return {name: np.column_stack([matrix.ravel() for matrix in found.values()])}
    return found


def _is_clock(matrix: Array) -> bool:
    return matrix.size == max(matrix.shape) and bool((np.diff(matrix.real.ravel() * 1.0) > 0).all())


def _save_variable(path: Path, wanted: str | None, target: Path) -> None:
    try:
        variables = need("scipy.io").loadmat(str(path), appendmat=False)
    except Exception as cause:  # SciPy raises many kinds
        raise ValueError(f"this MATLAB file is damaged ({type(cause).__name__})") from None
    # SciPy cannot read MATLAB's own classes, such as tables, and puts them all under this name.
    has_objects = variables.pop("None", None) is not None
    matrices = {
        path: matrix
        for name, value in variables.items()
        for path, matrix in _matrices(name, value).items()
        if name[:2] != "__" and (matrix.size > 1 or path == wanted)
    }
    # A struct that is smaller than a plain matrix beside it holds settings.
    plain = {name: m.size for name, m in matrices.items() if variables.get(name) is m}
    largest = max(plain.values(), default=0)
    names = [n for n, m in matrices.items() if n in plain or n == wanted or m.size >= largest]
    likely = [name for name in names if not _is_clock(matrices[name])]
    if not names or (has_objects and not likely and not wanted):
        raise ValueError("it holds no plain matrix of readings; convert a table with table2array")
    np.save(target, matrices[choose_part(names, wanted, "variable", likely or names)])


def variable_as_npy(path: Path, wanted: str | None, target: Path) -> Path:
    if path.stat().st_size > MAX_WORKBOOK:
        raise ValueError(f"this MATLAB file is over {MAX_WORKBOOK >> 30} GiB; save it as CSV")
    need("scipy.io")
    # SciPy's reader can crash on a damaged file, so it gets a process of its own.
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        try:
            pool.submit(_save_variable, path, wanted, target).result()
        except BrokenProcessPool:
            raise ValueError("this MATLAB file is damaged") from None
    return target
