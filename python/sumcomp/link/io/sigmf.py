"""Frames in SigMF. Each is a capture segment that holds its grant, so it decodes on its own.

The extension `sumcomp` adds sumcomp:settings to the global object. To each segment it adds the
unsealed grant in base64 as sumcomp:grant, and the nodes' status as sumcomp:nodes. With checked
words, sumcomp:checks has each block's point and the sum of its pads, as little-endian 64-bit
numbers in base64, so a replay needs no keys. An earlier version is read with the weaker check that
it was made with.
"""

import base64
import json
import math
import struct
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ..._native import ring_code
from ...core._arrays import Array, Floats, Samples
from ...core._log import log_warning
from ...words._format import OPTIONS, WordFormat
from ..checks import CheckKey
from ..layout import NODES_PER_SOUNDING
from ..phy.carriers import FREQUENCIES
from ..protocol import wire
from ..protocol.frame_check import FrameReader
from ..protocol.grant import Grant
from ..protocol.stream import StreamSource
from ..protocol.stream_check import SegmentCheck, segment_keys
from ..report import FrameReport, NodeStatus, name_the_absent
from ..settings import LinkSettings, checked_words, payload_code
from . import version1
from .sigmf_files import MAX_METADATA, RecordingFiles, pair_of

_VERSION = "4.0.0"  # the first figure is also the version of its grants
_FIRST_WITH_PADS = _FIRST_TO_WEIGH_NOISE = 4  # of those figures
_SAMPLE_BYTES = 8  # of cf32_le
_CHECK_KEY = struct.Struct("<QQ")
_CLOSING = b'\n], "annotations": []}\n'


def _describe(settings: LinkSettings) -> dict[str, Any]:
    described = {field.name: getattr(settings, field.name) for field in fields(settings)}
    if code := payload_code(settings):
        numbers = {
            name: [getattr(code, name).real, getattr(code, name).imag]
            for name in ["rho", "shift", "scale"]
        }
        described["code"] = {"q1": code.q1, "q2": code.q2, "points": code.points, **numbers}
    if settings.words:
        described["words"] = {name: getattr(settings.words, name) for name in OPTIONS}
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


def _for_json(field: Any) -> Any:
    if isinstance(field, float):
        return round(field, 3) if math.isfinite(field) else None
    return field


def _status_from(fields: list[Any]) -> NodeStatus:
    node, state, reason, *figures, late = fields
    gain, phase, delay, power, offset = (math.nan if x is None else float(x) for x in figures)
    return NodeStatus(
        int(node), str(state), str(reason), gain, phase, delay, power, offset, int(late)
    )


class Recorder:
    """Writes frames to a SigMF recording. Both files are whole after every frame, so a recording
    survives any end."""

    def __init__(
        self, name: str | Path, settings: LinkSettings, frequency: float | None = None
    ) -> None:
        #: The carrier of the frames to come, in Hz, if it is known.
        self.frequency = frequency
        self._is_checked = bool(checked_words(settings))
        self._meta, self._data = pair_of(name)
        for path in self._meta, self._data:
            if path.exists():
                raise FileExistsError(f"{path} exists; name another recording, or move that one")
        header = {
            "core:datatype": "cf32_le",
            "core:sample_rate": settings.sample_rate,
            "core:num_channels": settings.antennas,
            "core:version": "1.0.0",
            "core:recorder": "gr-sumcomp",
            "core:extensions": [{"name": "sumcomp", "version": _VERSION, "optional": True}],
            "sumcomp:settings": _describe(settings),
        }
        opening = f'{{"global": {json.dumps(header)},\n"captures": ['.encode()
        self._meta.write_bytes(opening + _CLOSING)
        self._data.touch()
        self._end, self._samples = len(opening), 0

    def add(self, message: bytes, grant: Grant, samples: Samples, report: FrameReport) -> None:
        capture = {
            "core:sample_start": self._samples,
            "core:global_index": grant.timing.start,
            "sumcomp:grant": base64.b64encode(message).decode(),
            "sumcomp:nodes": [[_for_json(field) for field in node] for node in report.status],
        }
        if self._is_checked:  # each key holds for one block, and tells nothing of the link's keys
            keys = b"".join(_CHECK_KEY.pack(*key) for key in segment_keys(grant, grant.members))
            capture["sumcomp:checks"] = base64.b64encode(keys).decode()
        if self.frequency is not None and math.isfinite(self.frequency):
            capture["core:frequency"] = self.frequency
        entry = f"{',' if self._samples else ''}\n{json.dumps(capture)}".encode()
        if self._end + len(entry) + len(_CLOSING) > MAX_METADATA:
            raise OSError(
                f"{self._meta} has reached the {MAX_METADATA >> 20} MiB that can be read back"
            )
        with self._data.open("ab") as data:
            data.write(samples.T.astype("<c8").tobytes())
        with self._meta.open("r+b") as meta:
            meta.seek(self._end)
            meta.write(entry + _CLOSING)
        self._end, self._samples = self._end + len(entry), self._samples + samples.shape[1]


class MeasuredChannel(NamedTuple):
    """A node's channel on a quarter of the carriers, as one frame has measured it."""

    frame: int
    time: float  # seconds, on the server's clock
    node: int
    frequencies: Floats  # in Hz from the carrier
    gains: Array  # a row for each antenna, and without the node's delay


class _Capture(NamedTuple):
    offset: int  # of its samples, in bytes
    message: bytes
    status: tuple[NodeStatus, ...]
    keys: list[CheckKey] | None  # of each segment, if the nodes have added pads


def _offsets(meta: dict[str, Any], item_bytes: int) -> Iterator[int]:
    """Yields the byte at which each capture's samples start. Any capture may follow a header."""
    first, headers = int(meta["global"].get("core:offset", 0)), 0
    for capture in meta["captures"]:
        if (header := int(capture.get("core:header_bytes", 0))) < 0:
            raise ValueError("a core:header_bytes is negative")
        if (start := int(capture["core:sample_start"]) - first) < 0:
            raise ValueError("a core:sample_start is before the first sample, at core:offset")
        headers += header
        yield headers + item_bytes * start


def _keys_from(text: str) -> list[CheckKey]:
    return [CheckKey(*key) for key in _CHECK_KEY.iter_unpack(base64.b64decode(text))]


class _Frame:
    """A recorded frame of format 2 or later. Making one raises ValueError unless the capture's
    grant is a sound one for these settings."""

    def __init__(
        self, settings: LinkSettings, capture: _Capture, reader: FrameReader, version: int
    ) -> None:
        self._grant = wire.unpack(capture.message, version)
        self._capture, self._reader, self.length = capture, reader, self._grant.layout.length
        if (
            not StreamSource(settings, 0, lambda *asked: None).agrees(self._grant)
            or len(self._grant.weights) != settings.antennas
            or self._grant.sample_rate != settings.sample_rate
            or self._grant.num_nodes != settings.num_nodes
        ):
            raise ValueError("it was made for other link settings")
        if capture.keys is not None and len(capture.keys) != self._grant.assignment.num_rounds:
            raise ValueError("its sumcomp:checks are not one for each of its rounds")

    def read(self, antennas: Samples, check: SegmentCheck) -> FrameReport:
        report = self._reader.read(self._grant, antennas).report
        report.status = self._capture.status
        name_the_absent(report)
        check.apply(report, self._grant.members, self._capture.keys)
        return report

    def channels(self, antennas: Samples) -> Iterator[MeasuredChannel]:
        grant = self._grant
        reading, layout = self._reader.read(grant, antennas), grant.layout
        for position, (node, sounding) in enumerate(reading.soundings.items()):
            if reading.roll and reading.roll.heard[:, node].all() and not reading.report.clipping:
                centre = layout.centre(layout.first_sounding + position // NODES_PER_SOUNDING)
                time = (grant.timing.start + centre) / grant.sample_rate
                hertz = FREQUENCIES[sounding.carriers] * grant.sample_rate
                yield MeasuredChannel(grant.frame, time, node, hertz, sounding.channel)


class Recording:
    """A server's recording. Iterating decodes it again, into a FrameReport for each frame.

    words.decode(report.payload, num_nodes, first_block=report.first_round) gives a frame's words.
    """

    def __init__(self, name: str | Path) -> None:
        self._files = RecordingFiles(name)
        self._meta, text = self._files.meta_title, self._files.metadata()
        try:
            meta = json.loads(text)
            header = meta["global"]
            version = {each["name"]: each["version"] for each in header["core:extensions"]}[
                "sumcomp"
            ]
            self._format = version.partition(".")[0]
            if self._format not in ("1", "2", "3", "4"):
                raise ValueError(f"its format {version} is newer than this gr-sumcomp")
            if header.get("core:metadata_only"):
                raise ValueError("it has core:metadata_only, so it comes without its samples")
            if header["core:datatype"] != "cf32_le":
                raise ValueError("its samples are not cf32_le")
            self.settings = _rebuild(header["sumcomp:settings"])
            self._has_pads = int(self._format) >= _FIRST_WITH_PADS and checked_words(self.settings)
            self._data = self._files.samples_name(header.get("core:dataset"))
            offsets = _offsets(meta, _SAMPLE_BYTES * self.settings.antennas)
            self._captures = [
                _Capture(
                    offset,
                    base64.b64decode(each["sumcomp:grant"]),
                    () if self._format == "1" else tuple(map(_status_from, each["sumcomp:nodes"])),
                    _keys_from(each["sumcomp:checks"]) if self._has_pads else None,
                )
                for each, offset in zip(meta["captures"], offsets, strict=True)
            ]
            carriers = {each.get("core:frequency") for each in meta["captures"]}
            #: The carrier in Hz, if the recording names just one.
            self.frequency: float | None = carriers.pop() if len(carriers) == 1 else None
        except KeyError as key:
            raise ValueError(
                f"{self._meta} is not a link server's recording: it lacks {key}"
            ) from None
        except (
            ValueError,
            TypeError,
            AttributeError,
            OverflowError,
            RecursionError,
            struct.error,
        ) as cause:
            raise ValueError(
                f"{self._meta} cannot be read: {str(cause).splitlines()[0][:200]}"
            ) from None

    def __len__(self) -> int:
        return len(self._captures)

    def __iter__(self) -> Iterator[FrameReport]:
        check = SegmentCheck(self.settings)
        for frame, antennas in self._frames():
            report = frame.read(antennas, check)
            if report.delivered and not (report.trusted or self._has_pads):
                log_warning(
                    "Recording",
                    f"leave out frame {report.frame} ({report.fault}): its blocks pass only the "
                    "check of 1.2 or before, which can take twice one node for two",
                )
            yield report

    def channels(self) -> Iterator[MeasuredChannel]:
        """Yields each measurement of a node's channel, in order of time."""
        for frame, antennas in self._frames():
            if not isinstance(frame, _Frame):
                raise ValueError(f"{self._meta} is of 1.0, whose channels cannot be read out")
            yield from frame.channels(antennas)

    def _frames(self) -> Iterator[tuple["version1.Frame | _Frame", Samples]]:
        with self._files.opened(self._data) as (data, size):
            yield from self._frames_in(data, size)

    def _frames_in(
        self, data: IO[bytes], size: int
    ) -> Iterator[tuple["version1.Frame | _Frame", Samples]]:
        settings = self.settings
        reader = FrameReader(weighs_noise=int(self._format) >= _FIRST_TO_WEIGH_NOISE)
        for index, capture in enumerate(self._captures):
            try:
                frame: version1.Frame | _Frame = (
                    version1.Frame(settings, capture.message)
                    if self._format == "1"
                    else _Frame(settings, capture, reader, int(self._format))
                )
            except ValueError as cause:
                raise ValueError(
                    f"{self._meta}: the grant of capture {index} is refused: {cause}"
                ) from None
            count = _SAMPLE_BYTES * frame.length * settings.antennas
            if capture.offset + count > size:
                title = self._files.title_of(self._data)
                raise ValueError(f"{title} ends before capture {index} does")
            data.seek(capture.offset)
            samples = np.frombuffer(bytearray(data.read(count)), "<c8")
            yield frame, np.ascontiguousarray(samples.reshape(frame.length, -1).T)
