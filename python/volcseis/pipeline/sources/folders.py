"""Archives on a disk: any waveform files, or an SDS tree."""

import json
import os
import re
import zlib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import astuple
from datetime import date
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from volcseis._channels import tidy_id
from volcseis._errors import InputError, listing
from volcseis._files import expanded
from volcseis._ledger import Entry, Reason, enter, file_entry
from volcseis._spans import Span, merged, missing
from volcseis._times import DAY, HOUR, text_of
from volcseis.io.waveforms.files import FileError, UnreadableError, causes, index_file
from volcseis.io.waveforms.files import FileHeaders as FileHeaders
from volcseis.io.waveforms.source import (
    Extent,
    Waveforms,
    files_below,
    matching,
    span_of,
    timeline_of,
)
from volcseis.io.waveforms.strays import find_strays, islands
from volcseis.io.waveforms.timeline import Timeline
from volcseis.pipeline.cache import LruCache
from volcseis.pipeline.sources.source import Archive, within

MISNAMED = Reason("misnamed_file", "left_out", "a file without an SDS name is left out: {}")
WRONG_DAY = Reason("wrong_day", "left_out", "data in the file of another day is left out: {}")

_DAY_FILE = re.compile(r"((?:[^.]*\.){3}[^.]+)\.D\.((?:19|20)\d\d)\.(\d{3})(?:\.(?:gz|bz2|xz))?")
_HEADERS_VERSION = 2
_LONGEST_STRAY = 2 * DAY
_PREFETCH_BYTES = 2**27
_EPOCH = date(1970, 1, 1).toordinal()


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
            return index_file(self.path)
        except UnreadableError:
            raise
        except FileError as error:
            return FileHeaders([], [error.entry])


def headers_as_text(headers: FileHeaders) -> str:
    """The form in which a results file keeps them."""
    extents = [[one.id, one.start, one.end, one.rate, one.format] for one in headers.extents]
    entries = [[astuple(one.reason), *one[1:5]] for one in headers.entries]
    return json.dumps([extents, entries, _HEADERS_VERSION])


def headers_from_text(text: str, file: Path) -> FileHeaders | None:
    """None for those of an earlier release, which may have misread the file or refused it."""
    extents, entries, *version = json.loads(text)
    if version != [_HEADERS_VERSION]:
        return None
    return FileHeaders(
        [Extent(name, start, end, rate, file, kind) for name, start, end, rate, kind in extents],
        [
            Entry(Reason(*why), kind, name, tuple(span), more)
            for why, kind, name, span, more in entries
        ],
    )


class _FromFiles(Waveforms):
    """A damaged file is a gap. One that the system cannot read fails the chunk, to be retried."""

    def _lost(self, error: FileError) -> None:
        if isinstance(error, UnreadableError):
            raise error
        super()._lost(error)


class _DiskArchive(Archive):
    """Files, each with the span that it may hold data for."""

    def __init__(self, spans: Mapping[FileVersion, Span]) -> None:
        checksums = [zlib.crc32(repr((file.path.name, *file[1:])).encode()) for file in spans]
        self._checksums = Timeline(checksums, list(spans.values()))

    def prefetch(self, span: Span) -> None:
        """Ask the system to bring the files into its cache."""
        files = {extent.file for extent in self.extents(span) if extent.file}
        for path in files if hasattr(os, "posix_fadvise") else ():
            with path.open("rb") as handle:
                os.posix_fadvise(handle.fileno(), 0, _PREFETCH_BYTES, os.POSIX_FADV_WILLNEED)

    def waveforms(self, extents: Sequence[Extent]) -> Waveforms:
        return _FromFiles(extents)

    def fingerprint(self, span: Span) -> str:
        near = self._checksums.meeting(span)
        return f"{len(near)} files {sum(near):x}"


def list_files(patterns: Iterable[Path], output: Path) -> list[FileVersion]:
    """The files that patterns name, in subfolders too, less the results file and its own."""
    paths = [
        path
        for pattern in patterns
        for path in (files_below(pattern) if pattern.is_dir() else expanded(pattern))
        if not (path.parent == output.parent and path.name.startswith(output.name))
    ]
    return [FileVersion.of(path) for path in dict.fromkeys(paths)]


def _of_channels(entries: Iterable[Entry], ids: set[str]) -> list[Entry]:
    """Less the losses of channels that were not chosen."""
    return [
        one
        for one in entries
        if one.kind != "channel" or one.id in ids or one.reason.verdict == "not_needed"
    ]


class FileArchive(_DiskArchive):
    """Files of any name, whose headers have all been read."""

    def __init__(self, headers: Mapping[FileVersion, FileHeaders], channels: str | None) -> None:
        every = list(chain.from_iterable(own.extents for own in headers.values()))
        found = list(chain.from_iterable(own.entries for own in headers.values()))
        ids = {extent.id for extent in every}
        self._ids, entries = matching(ids, channels)
        if not self._ids:
            what = "waveforms for the channels" if ids else "waveforms"
            cause = f"they have {listing(sorted(ids))}" if ids else causes(found)
            raise InputError(f"the files have no {what}: {cause}")
        strays, doubts = find_strays(every)
        if strays.issuperset(extent for extent in every if extent.id in self._ids):
            strays, doubts = set(), []
        enter(entries + _of_channels(found + doubts, self._ids))
        spans, kept = {}, []
        for file, (extents, _) in headers.items():
            own = [one for one in extents if one.id in self._ids and not (strays and one in strays)]
            if own:
                spans[file] = span_of(own)
                kept += own
        self._extents = timeline_of(kept)
        self._holdings = merged(((extent.start, extent.end) for extent in kept), HOUR)
        super().__init__(spans)

    def extents(self, span: Span) -> list[Extent]:
        return within(self._extents.meeting(span), span)

    def holdings(self) -> list[Span]:
        return self._holdings

    def channels(self) -> set[str]:
        return self._ids


class _DayFile(NamedTuple):
    id: str
    day: int
    version: FileVersion

    @property
    def span(self) -> Span:
        """A file may begin an hour early and end a day late."""
        return self.day - HOUR, self.day + 2 * DAY


class SdsArchive(_DiskArchive):
    """Day files, known by their names."""

    def __init__(self, root: Path, channels: str | None) -> None:
        if not root.is_dir():
            raise InputError(f"{root}: no such folder")
        named: dict[Path, tuple[str, int]] = {}
        misnamed = []
        for path in sorted(root.glob("[12][0-9][0-9][0-9]/*/*/*.D/*")):
            if parts := _DAY_FILE.fullmatch(path.name):
                day = date(int(parts[2]), 1, 1).toordinal() - _EPOCH + int(parts[3]) - 1
                named[path] = tidy_id(parts[1]), day * DAY
            elif not path.name.startswith("."):
                misnamed.append(file_entry(MISNAMED, path))
        ids = {name for name, _ in named.values()}
        self._ids, entries = matching(ids, channels)
        if not self._ids:
            layout = "YEAR/NET/STA/CHA.D/NET.STA.LOC.CHA.D.YEAR.DAY"
            cause = f"the channels; it has {listing(sorted(ids))}" if ids else f"the form {layout}"
            raise InputError(f"{root} has no day files of {cause}")
        self._channels = channels
        self._headers: LruCache[FileHeaders] = LruCache(16 * len(self._ids))
        files = {
            path: _DayFile(name, day, FileVersion.of(path))
            for path, (name, day) in named.items()
            if name in self._ids
        }
        strays, doubts = find_strays(self._outline(files))
        enter(misnamed + entries + doubts)
        stray_files = {extent.file for extent in strays}
        kept = [file for path, file in files.items() if path not in stray_files]
        self._days = sorted({file.day for file in kept})
        self._files = Timeline(kept, [file.span for file in kept])
        super().__init__({file.version: file.span for file in kept})

    def _outline(self, files: Mapping[Path, _DayFile]) -> list[Extent]:
        """Whole days, as the names tell; but for a day or two far from the rest, what they hold."""
        days = [Extent(one.id, one.day, one.day + DAY, 0, path) for path, one in files.items()]
        groups, outline = islands(days), []
        for group in groups:
            own, (start, end) = list(group), span_of(group)
            if len(groups) > 1 and end - start <= _LONGEST_STRAY:
                with suppress(UnreadableError):
                    held = (self._headers_of(files[day.file]) for day in group if day.file)
                    own = [extent for headers in held for extent in headers.extents] or own
            outline += own
        return outline

    def _headers_of(self, file: _DayFile) -> FileHeaders:
        def read() -> FileHeaders:
            extents, entries = file.version.headers()
            ids, others = matching((extent.id for extent in extents), self._channels)
            own = [extent for extent in extents if extent.id in ids]
            entries = _of_channels(entries, ids) + others
            if outside := [
                f"{one.id} from {text_of(start)} to {text_of(end)}"
                for one in own
                if one.start < file.span[0] or one.end > file.span[1]
                for start, end in missing([file.span], (one.start, one.end))
            ]:
                entries.append(file_entry(WRONG_DAY, file.version.path, listing(outside, 3)))
            return FileHeaders(within(own, file.span), entries)

        return self._headers.get(file, read)

    def extents(self, span: Span) -> list[Extent]:
        found = [self._headers_of(file) for file in self._files.meeting(span)]
        enter(entry for headers in found for entry in headers.entries)
        return within(chain.from_iterable(headers.extents for headers in found), span)

    def holdings(self) -> list[Span]:
        whole = merged((day - HOUR, day + 2 * DAY) for day in self._days)
        first, last = (self._first_data(days) for days in (self._days, self._days[::-1]))
        return [
            (max(a, first[0]), min(b, last[1])) for a, b in whole if b > first[0] and a < last[1]
        ]

    def _first_data(self, days: Iterable[int]) -> Span:
        """The span of the data around the first of these days that has any."""
        entries: list[Entry] = []
        for day in days:
            span = day - HOUR, day + 2 * DAY
            try:
                found = [self._headers_of(file) for file in self._files.meeting(span)]
            except UnreadableError:
                return day, day + DAY
            if extents := within(chain.from_iterable(one.extents for one in found), span):
                # No chunk will come to the files that were passed over.
                enter(entries)
                return span_of(extents)
            entries += [entry for one in found for entry in one.entries]
        raise InputError(f"the day files hold no waveforms: {causes(entries)}")

    def channels(self) -> set[str]:
        return self._ids
