"""Archives on a disk: any waveform files, or an SDS tree."""

import os
import re
import zlib
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from volcseis._channels import tidy_id
from volcseis._errors import InputError, listing, warn
from volcseis._files import expanded
from volcseis._spans import Span, merged
from volcseis._times import DAY, HOUR
from volcseis.io.waveforms.files import UnreadableError, index_file
from volcseis.io.waveforms.source import Extent, Waveforms, matches, span_of
from volcseis.pipeline.cache import LruCache
from volcseis.pipeline.sources.source import Archive, within

_DAY_FILE = re.compile(r"((?:[^.]*\.){3}[^.]+)\.D\.((?:19|20)\d\d)\.(\d{3})")
_PREFETCH_BYTES = 2**27
_EPOCH = date(1970, 1, 1).toordinal()

FileHeaders: TypeAlias = tuple[list[Extent], list[str]]
"""The extents that a file holds, and warnings of what is wrong with it."""


class FileVersion(NamedTuple):
    """A file with its size and its time of change, which tell whether it must be read again."""

    path: Path
    size: int
    modified: int

    @classmethod
    def of(cls, path: Path) -> "FileVersion":
        """A file that cannot be reached is kept, so that its chunks fail and are tried again."""
        with suppress(OSError):
            status = path.stat()
            return cls(path, status.st_size, status.st_mtime_ns)
        return cls(path, -1, 0)

    def headers(self) -> FileHeaders:
        try:
            extents, notes = index_file(self.path)
        except UnreadableError:
            raise
        except InputError as error:
            return [], [f"{error}; taken as a gap"]
        return extents, notes


class _FromFiles(Waveforms):
    """A damaged file is a gap. One that the system cannot read fails the chunk, to be retried."""

    def _lost(self, error: InputError) -> None:
        if isinstance(error, UnreadableError):
            raise error
        super()._lost(error)


class _DiskArchive(Archive):
    """Files, each with the span that it may hold data for."""

    def __init__(
        self, files: Sequence[FileVersion], spans: Sequence[Span], channels: str | None
    ) -> None:
        self._files, self._channels = files, channels
        self._spans = np.array(spans, np.int64).reshape(-1, 2)
        self._checksums = np.array(
            [zlib.crc32(repr((file.path.name, *file[1:])).encode()) for file in files], np.int64
        )

    @abstractmethod
    def _headers_of(self, file: FileVersion) -> FileHeaders: ...

    def _near(self, span: Span) -> list[int]:
        """The numbers of the files that may have data in a span."""
        near = (self._spans[:, 0] < span[1]) & (self._spans[:, 1] > span[0])
        return [int(number) for number in np.flatnonzero(near)]

    def extents(self, span: Span) -> list[Extent]:
        found = []
        for number in self._near(span):
            extents, notes = self._headers_of(self._files[number])
            found += [one for one in within(extents, span) if matches(one.id, self._channels)]
            for note in notes:
                warn(note)
        return found

    def prefetch(self, span: Span) -> None:
        """Ask the system to bring the files into its cache."""
        files = {extent.file for extent in self.extents(span) if extent.file}
        for path in files if hasattr(os, "posix_fadvise") else ():
            with path.open("rb") as handle:
                os.posix_fadvise(handle.fileno(), 0, _PREFETCH_BYTES, os.POSIX_FADV_WILLNEED)

    def waveforms(self, extents: Sequence[Extent]) -> Waveforms:
        return _FromFiles(extents)

    def fingerprint(self, span: Span) -> str:
        near = self._near(span)
        return f"{len(near)} files {self._checksums[near].sum():x}"


def list_files(patterns: Iterable[Path], output: Path) -> list[FileVersion]:
    """The files that patterns name, in subfolders too, less the results file and its own."""
    paths = [
        path
        for pattern in patterns
        for path in (_below(pattern) if pattern.is_dir() else expanded(pattern))
        if not (path.parent == output.parent and path.name.startswith(output.name))
    ]
    return [FileVersion.of(path) for path in dict.fromkeys(paths)]


def _below(folder: Path) -> list[Path]:
    """Links are followed, but not round in a circle. Hidden files are left out."""
    found, visited = [], set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        visited.add(Path(parent).resolve())
        folders[:] = [
            n for n in folders if n[0] != "." and Path(parent, n).resolve() not in visited
        ]
        found += [Path(parent, name) for name in names if not name.startswith(".")]
    return sorted(found)


class FileArchive(_DiskArchive):
    """Files of any name, whose headers have all been read."""

    def __init__(self, headers: Mapping[FileVersion, FileHeaders], channels: str | None) -> None:
        self._headers: dict[FileVersion, FileHeaders] = {}
        ids, problems = set(), []
        for file, (extents, notes) in headers.items():
            ids |= {extent.id for extent in extents}
            problems += notes
            if own := [extent for extent in extents if matches(extent.id, channels)]:
                self._headers[file] = own, []
        if not self._headers:
            what = "waveforms for the channels" if ids else "waveforms"
            found = f"they have {listing(sorted(ids))}" if ids else listing(problems, 3)
            raise InputError(f"the files have no {what}: {found}")
        for problem in problems:
            warn(problem)
        spans = [span_of(extents) for extents, _ in self._headers.values()]
        super().__init__(list(self._headers), spans, None)

    def _headers_of(self, file: FileVersion) -> FileHeaders:
        return self._headers[file]

    def holdings(self) -> list[Span]:
        return merged(self._spans.tolist())

    def channels(self) -> set[str]:
        return {extent.id for extents, _ in self._headers.values() for extent in extents}


class SdsArchive(_DiskArchive):
    """Day files, known by their names. A file may begin an hour early and end a day late."""

    def __init__(self, root: Path, channels: str | None) -> None:
        if not root.is_dir():
            raise InputError(f"{root}: no such folder")
        days: dict[Path, int] = {}
        ids = set()
        for path in sorted(root.glob("[12][0-9][0-9][0-9]/*/*/*.D/*")):
            if parts := _DAY_FILE.fullmatch(path.name):
                ids.add(name := tidy_id(parts[1]))
                if matches(name, channels):
                    day = date(int(parts[2]), 1, 1).toordinal() - _EPOCH + int(parts[3]) - 1
                    days[path] = day * DAY
        if not days:
            layout = "YEAR/NET/STA/CHA.D/NET.STA.LOC.CHA.D.YEAR.DAY"
            cause = f"the channels; it has {listing(sorted(ids))}" if ids else f"the form {layout}"
            raise InputError(f"{root} has no day files of {cause}")
        self._ids = {name for name in ids if matches(name, channels)}
        self._headers: LruCache[FileHeaders] = LruCache(16 * len(self._ids))
        self._days = sorted(set(days.values()))
        spans = [(day - HOUR, day + 2 * DAY) for day in days.values()]
        super().__init__([FileVersion.of(path) for path in days], spans, channels)

    def _headers_of(self, file: FileVersion) -> FileHeaders:
        return self._headers.get(file, file.headers)

    def holdings(self) -> list[Span]:
        whole = merged(self._spans.tolist())
        first, last = (self._first_data(days) for days in (self._days, self._days[::-1]))
        return [
            (max(a, first[0]), min(b, last[1])) for a, b in whole if b > first[0] and a < last[1]
        ]

    def _first_data(self, days: Iterable[int]) -> Span:
        """The span of the data around the first of these days that has any."""
        for day in days:
            span = day - HOUR, day + 2 * DAY
            try:
                if extents := self.extents(span):
                    return span_of(extents)
            except UnreadableError:
                return day, day + DAY
        raise InputError("the day files hold no waveforms")

    def channels(self) -> set[str]:
        return self._ids
