"""Where the two files of a SigMF recording are: side by side, or in an archive."""

import io
import os
import posixpath
import re
import tarfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from lzma import LZMAError
from pathlib import Path
from typing import IO

MAX_METADATA = 1 << 27
_META, _DATA = ".sigmf-meta", ".sigmf-data"
_ENDING = re.compile(r"\.sigmf(-meta|-data)?$")
_ARCHIVE = re.compile(r"\.sigmf(\.gz|\.xz)?$")


def pair_of(name: str | Path) -> tuple[Path, Path]:
    base = _ENDING.sub("", str(name))
    return Path(base + _META), Path(base + _DATA)


class RecordingFiles:
    """Opens a recording's files. An archive is read in place, and never unpacked."""

    def __init__(self, name: str | Path) -> None:
        meta, _ = pair_of(name)
        archive = Path(name) if _ARCHIVE.search(str(name)) else meta.with_suffix(".sigmf")
        is_meant = archive == Path(name) or not meta.exists()
        self._archive = archive if is_meant and archive.is_file() else None
        if str(name).endswith(".sigmf.zip"):
            raise ValueError(f"{name} is a zip archive; unpack it, and name its {_META} file")
        self._meta = self._only_recording() if self._archive else str(meta)
        self.meta_title = self.title_of(self._meta)

    def _only_recording(self) -> str:
        with self._opened_archive() as archive:
            names = [name for name in archive.getnames() if name.endswith(_META)]
        # macOS adds a hidden twin of each file.
        names = [name for name in names if not posixpath.basename(name).startswith("._")]
        if len(names) != 1:
            raise ValueError(
                f"{self._archive} holds {len(names)} recordings; unpack it, and name one of them"
            )
        return names[0]

    @contextmanager
    def _opened_archive(self) -> Iterator[tarfile.TarFile]:
        try:
            with tarfile.open(self._archive) as archive:
                yield archive
        except (tarfile.TarError, EOFError, zlib.error, LZMAError):
            raise ValueError(f"{self._archive} is no tar archive, or is damaged") from None

    def title_of(self, name: str) -> str:
        return f"{name} in {self._archive}" if self._archive else name

    def metadata(self) -> bytes:
        with self.opened(self._meta) as (file, size):
            if size > MAX_METADATA:
                raise ValueError(f"{self.meta_title} is larger than {MAX_METADATA >> 20} MiB")
            return file.read(size)

    def samples_name(self, dataset: str | None) -> str:
        """Returns the name of the file with the samples. `dataset` is the field core:dataset."""
        if dataset is None:
            return self._meta.removesuffix(_META) + _DATA
        if re.search(r"[/\\]", dataset):
            raise ValueError("its core:dataset must name a file beside it, without a folder")
        return posixpath.join(posixpath.dirname(self._meta), dataset)

    @contextmanager
    def opened(self, name: str) -> Iterator[tuple[IO[bytes], int]]:
        """Yields a file and its size."""
        if self._archive is None:
            with open(name, "rb") as file:
                yield file, os.fstat(file.fileno()).st_size
            return
        with self._opened_archive() as archive:
            member = next((each for each in archive if each.name == name and each.isfile()), None)
            if member is None:
                raise ValueError(f"{self._archive} holds no file {name}")
            yield archive.extractfile(member) or io.BytesIO(), member.size
