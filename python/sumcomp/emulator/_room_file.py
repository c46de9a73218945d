"""Reading a file of measured gains. docs/emulator.md gives its format."""

import os
import zipfile
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..core._arrays import Array

#: Of an array, unpacked: 16 links at 1 kHz for 8 minutes. Playing them takes twice the memory.
_MOST_MIB = 64
#: A shorter recording is little else than the turns at its two ends.
_FEWEST_SAMPLES = 16
#: In Hz. No slower rate can follow a person, and a faster one is that of a radio's raw samples.
_RATES = (10, 1e5)
#: In Hz. The carrier of any radio falls below this range if it is given in kHz, MHz or GHz.
CARRIERS = (1e7, 1e12)
#: By which a link's mean may miss 1. More would shift its level, and so its SNR, by over 3 dB.
_MEAN_TOLERANCE = 0.3
#: Of a link's varying part, over its mean. The worst measured link has -8 dB, and a link whose
#: phase is random from sample to sample has the number of its samples.
_MOST_VARYING_DB = 10


class MeasuredRoom(NamedTuple):
    """The gains of some links against time, as they were measured."""

    gain: Array  # a row for each link
    rate: float  # Hz
    carrier: float  # Hz


def read_room(path: str | Path) -> MeasuredRoom:
    """Reads a room file, or raises ValueError with its path and what is wrong with it."""
    try:
        with _open_archive(Path(os.path.expanduser(path))) as archive:
            gain, rate, carrier = (_read_array(archive, name) for name in MeasuredRoom._fields)
        return checked_room(gain, rate, carrier)
    except OSError as error:
        raise ValueError(f"room file {path}: {error.strerror or error}") from None
    except ValueError as error:
        raise ValueError(f"room file {path}: {error}") from None


def checked_room(gain: Array, rate: Array, carrier: Array) -> MeasuredRoom:
    """Returns the room of these arrays, or raises ValueError if it cannot be played."""
    return MeasuredRoom(
        _checked_gain(gain), _hertz("rate", rate, _RATES), _hertz("carrier", carrier, CARRIERS)
    )


def _open_archive(path: Path) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(path)
    except zipfile.BadZipFile:
        with path.open("rb") as file:
            if file.read(2) == b"PK":  # as every zip archive begins
                raise ValueError("it is cut short or damaged") from None
        raise ValueError(
            "it is not an .npz file; load its arrays, and save them by numpy.savez"
        ) from None


def _read_array(archive: zipfile.ZipFile, name: str) -> Array:
    names = [member.removesuffix(".npy") for member in archive.namelist()]
    if name not in names:
        raise ValueError(f"it has no array named {name}; it holds {', '.join(names) or 'nothing'}")
    member = archive.infolist()[names.index(name)]
    if member.file_size > _MOST_MIB * 2**20:
        raise ValueError(
            f"{name} unpacks to {member.file_size / 2**20:.1f} MiB, and the limit is {_MOST_MIB}; "
            "keep fewer links or seconds"
        )
    try:
        with archive.open(member) as file:
            return np.asarray(np.lib.format.read_array(file, allow_pickle=False))
    except (ValueError, EOFError, RuntimeError, MemoryError, zipfile.error, zlib.error) as error:
        if "allow_pickle" in str(error):
            raise ValueError(
                f"{name} holds pickled objects, which are never loaded; save it as plain numbers, "
                "with all links of one length"
            ) from None
        raise ValueError(f"{name} is cut short or damaged ({error})") from None


def _hertz(name: str, value: Array, limits: tuple[float, float]) -> float:
    if value.size != 1 or value.dtype.kind not in "iuf":
        raise ValueError(f"{name} must be one real number, not {value.size} of {value.dtype}")
    hertz, (least, most) = float(value.item()), limits
    if not least <= hertz <= most:
        raise ValueError(f"{name} must be in Hz, from {least:g} to {most:g}, not {hertz:g}")
    return hertz


def _checked_gain(gain: Array) -> Array:
    """Returns the gains with a row for each link, if they can be played."""
    if gain.dtype.kind != "c":
        raise ValueError(f"gain must be complex, with each link's phase, not {gain.dtype}")
    if gain.ndim not in (1, 2) or gain.size == 0:
        raise ValueError(f"gain must have the shape (links, samples), not {gain.shape}")
    gain = np.atleast_2d(gain)
    links, samples = gain.shape
    if links > max(samples, _FEWEST_SAMPLES):
        raise ValueError(
            f"gain has {links} links of {samples} samples, so its axes seem swapped; save gain.T"
        )
    if samples < _FEWEST_SAMPLES:
        raise ValueError(
            f"gain is too short: it has {samples} samples, and needs {_FEWEST_SAMPLES}"
        )
    if not np.isfinite(gain).all():
        link, sample = np.argwhere(~np.isfinite(gain))[0]
        raise ValueError(f"gain is NaN or infinite at sample {sample} of link {link}")
    means = gain.mean(axis=1, dtype=np.complex128)
    worst = np.argmax(abs(means - 1))
    if not abs(means[worst] - 1) <= _MEAN_TOLERANCE:
        raise ValueError(
            f"gain must have a mean of about 1, but link {worst} has {means[worst]:.3g}; remove "
            "any carrier offset, and divide each link by its complex mean"
        )
    varying = gain.var(axis=1)
    if varying.max() > 10 ** (_MOST_VARYING_DB / 10):
        raise ValueError(
            f"link {varying.argmax()} of gain varies by {10 * np.log10(varying.max()):.0f} dB more "
            "than its mean; remove the phase of the oscillators before you divide by the mean"
        )
    return gain
