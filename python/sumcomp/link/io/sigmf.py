"""Frames in SigMF. Each is a capture segment that holds its grant, so it decodes on its own."""

import base64
import json
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ..._native import ring_code
from ...core._arrays import Samples
from ...words._format import WordFormat
from ..protocol.frame_check import FrameReader
from ..protocol.grant import Grant, unpack
from ..report import FrameReport
from ..settings import LinkSettings

_VERSION = "1.0.0"
_MAX_METADATA = 1 << 27
_CLOSING = b'\n], "annotations": []}\n'
_WORD_FIELDS = ["bits", "signed", "fec", "check", "block_words"]


def _paths(name: str | Path) -> tuple[Path, Path]:
    base = str(name).removesuffix(".sigmf-meta").removesuffix(".sigmf-data").removesuffix(".sigmf")
    return Path(f"{base}.sigmf-meta"), Path(f"{base}.sigmf-data")


def _describe(settings: LinkSettings) -> dict[str, Any]:
    described = {field.name: getattr(settings, field.name) for field in fields(settings)}
    if code := settings._code:
        numbers = {
            name: [getattr(code, name).real, getattr(code, name).imag]
            for name in ["rho", "shift", "scale"]
        }
        described["code"] = {"q1": code.q1, "q2": code.q2, "points": code.points, **numbers}
    if settings.words:
        described["words"] = {name: getattr(settings.words, name) for name in _WORD_FIELDS}
    return described


def _rebuild(described: dict[str, Any]) -> LinkSettings:
    options = dict(described)
    if code := options["code"]:
        rho, shift, scale = (complex(*code[name]) for name in ["rho", "shift", "scale"])
        options["code"] = ring_code(
            code["q1"], code["q2"], rho, code["points"], shift=shift, scale=scale
        )
    if options["words"]:
        options["words"] = WordFormat(options.pop("code"), **options["words"])
    return LinkSettings(**options)


class Recorder:
    """Both files are whole after every frame, so a recording survives any end."""

    def __init__(self, name: str | Path, settings: LinkSettings) -> None:
        self._meta, self._data = _paths(name)
        for path in self._meta, self._data:
            if path.exists():
                raise FileExistsError(f"{path} exists; name another recording, or move that one")
        header = {
            "core:datatype": "cf32_le",
            "core:sample_rate": settings.sample_rate,
            "core:version": "1.0.0",
            "core:recorder": "gr-sumcomp",
            "core:extensions": [{"name": "sumcomp", "version": _VERSION, "optional": True}],
            "sumcomp:settings": _describe(settings),
        }
        opening = f'{{"global": {json.dumps(header)},\n"captures": ['.encode()
        self._meta.write_bytes(opening + _CLOSING)
        self._data.touch()
        self._end, self._samples = len(opening), 0

    def add(self, message: bytes, grant: Grant, samples: Samples) -> None:
        capture = {
            "core:sample_start": self._samples,
            "core:global_index": grant.start,
            "sumcomp:grant": base64.b64encode(message).decode(),
        }
        entry = f"{',' if self._samples else ''}\n{json.dumps(capture)}".encode()
        if self._end + len(entry) + len(_CLOSING) > _MAX_METADATA:
            raise OSError(
                f"{self._meta} has reached the {_MAX_METADATA >> 20} MiB that can be read back"
            )
        with self._data.open("ab") as data:
            data.write(samples.astype("<c8").tobytes())
        with self._meta.open("r+b") as meta:
            meta.seek(self._end)
            meta.write(entry + _CLOSING)
        self._end, self._samples = self._end + len(entry), self._samples + len(samples)


class Recording:
    """A server's recording. Iterating decodes it again, into a FrameReport for each frame."""

    def __init__(self, name: str | Path) -> None:
        self._meta, self._data = _paths(name)
        with self._meta.open("rb") as file:
            if self._meta.stat().st_size > _MAX_METADATA or not self._meta.is_file():
                raise ValueError(f"{self._meta} is larger than {_MAX_METADATA >> 20} MiB")
            text = file.read()
        try:
            meta = json.loads(text)
            header = meta["global"]
            version = {each["name"]: each["version"] for each in header["core:extensions"]}[
                "sumcomp"
            ]
            if version.partition(".")[0] != _VERSION.partition(".")[0]:
                raise ValueError(f"its format {version} is newer than this gr-sumcomp")
            if header["core:datatype"] != "cf32_le":
                raise ValueError("its samples are not cf32_le")
            self.settings = _rebuild(header["sumcomp:settings"])
            self._frames = [
                (int(each["core:sample_start"]), base64.b64decode(each["sumcomp:grant"]))
                for each in meta["captures"]
            ]
        except KeyError as key:
            raise ValueError(
                f"{self._meta} is not a link server's recording: it lacks {key}"
            ) from None
        except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as cause:
            raise ValueError(
                f"{self._meta} cannot be read: {str(cause).splitlines()[0][:200]}"
            ) from None

    def __len__(self) -> int:
        return len(self._frames)

    def __iter__(self) -> Iterator[FrameReport]:
        reader, available = FrameReader(self.settings), self._data.stat().st_size // 8
        for index, (start, message) in enumerate(self._frames):
            try:
                grant = unpack(message, self.settings)
            except ValueError as cause:
                raise ValueError(
                    f"{self._meta}: the grant of capture {index} is refused: {cause}"
                ) from None
            length = self.settings._frame_length(grant.payload_symbols)
            if not 0 <= start <= available - length:
                raise ValueError(f"{self._data} ends before capture {index} does")
            yield reader.read(
                grant, np.fromfile(self._data, "<c8", length, offset=8 * start)
            ).report
