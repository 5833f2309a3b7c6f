"""One waveform file at a time, through ObsPy."""

import glob
import mmap
import warnings
from collections.abc import Container, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import obspy
from obspy import Stream, UTCDateTime

from volcseis._channels import tidy_id
from volcseis._errors import WARNINGS_LOCK, InputError
from volcseis._files import note_input
from volcseis._ledger import enter, warnings_of
from volcseis._limits import WAVEFORM_BYTES
from volcseis._spans import ALWAYS, Span
from volcseis._times import SECOND, sample_time
from volcseis.io.waveforms.miniseed import RecordIndex, decode, index_records
from volcseis.signal.gridding import Piece, is_waveform, nominal_rate, pieces_of


class UnreadableError(InputError):
    """The operating system could not read the file. A later attempt may succeed."""


@dataclass(frozen=True)
class Extent:
    """What a header says of one piece of a channel. Times are in nanoseconds."""

    id: str
    start: int
    end: int
    rate: float
    file: Path | None = None
    format: str = ""


@contextmanager
def decoding() -> Iterator[list[str]]:
    """Hold the lock on ObsPy's readers. On leaving, the list holds their warnings."""
    notes: list[str] = []
    # The lock also guards ObsPy's miniSEED library, which keeps its error handlers in globals.
    with WARNINGS_LOCK, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield notes
    notes += [
        " ".join(str(one.message).split())
        for one in caught
        if issubclass(one.category, UserWarning)
    ]


@contextmanager
def _reading(file: Path) -> Iterator[list[str]]:
    try:
        with decoding() as notes:
            yield notes
    except Exception as error:  # ObsPy's readers raise anything, bare Exceptions included
        raise _diagnosis(file, error) from error


def _read(file: Path, **options: Any) -> Stream:
    return obspy.read(glob.escape(str(file.absolute())), **options)


def _mapped(file: Path) -> mmap.mmap:
    with file.open("rb") as handle:
        return mmap.mmap(handle.fileno(), 0, access=mmap.ACCESS_READ)


class _Headers(NamedTuple):
    extents: list[Extent]
    notes: list[str]
    layout: RecordIndex | None


def _headers(file: Path) -> _Headers:
    try:
        status = file.stat()
    except OSError as error:
        raise _diagnosis(file, error) from error
    WAVEFORM_BYTES._replace(what=f"bytes in {file}").check(status.st_size)
    return _scanned(file, file.absolute(), status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@lru_cache(128)
def _scanned(file: Path, *_version: object) -> _Headers:
    """Read a file's headers. `_version` makes the cache miss when the file has changed."""
    with _reading(file) as notes:
        layout: RecordIndex | None = index_records(_mapped(file), str(file))
        if layout and len(layout.records):
            kind = "MSEED"
            notes += warnings_of(layout.entries)
        else:
            layout, traces = None, _read(file, headonly=True)
            kind = traces[0].stats._format
    spans = (
        [(layout.ids[run[0]], *run[1:4]) for run in layout.runs.tolist()]
        if layout
        else [
            (tidy_id(one.id), ns, ns + sample_time(one.stats.npts, rate), rate)
            for one in filter(is_waveform, traces)
            for ns, rate in [(one.stats.starttime.ns, one.stats.sampling_rate)]
        ]
    )
    extents: list[Extent] = []
    for name, start, end, rate in spans:
        last = extents[-1] if layout and extents else None
        if (
            last
            and last.id == name
            and abs(start - last.end) * rate < SECOND
            and last.rate == nominal_rate(rate)
        ):
            extents[-1] = replace(last, end=end)
        else:
            extents.append(Extent(name, start, end, nominal_rate(rate), file, kind))
    # ObsPy warns once for every 128 bytes of a damaged record, so only the first is passed on.
    more = f" (and {len(notes) - 1:,} more)" if len(notes) > 1 else ""
    return _Headers(extents, [f"{file}: {note}{more}" for note in notes[:1]], layout)


def index_file(file: Path) -> tuple[list[Extent], list[str]]:
    """The extents that a file holds, and ObsPy's warnings about it."""
    extents, notes, _ = _headers(file)
    note_input(file, "waveforms")
    return list(extents), list(notes)


def read_pieces(
    file: Path, kind: str, ids: Container[str] | None = None, span: Span = ALWAYS
) -> list[Piece]:
    """Read at least these channels' samples in a span. Only miniSEED can be read in part."""
    layout = _headers(file).layout if kind == "MSEED" else None
    with _reading(file):
        if layout:
            content = _mapped(file)
            pieces, entries, _ = layout.read(lambda a, b: content[a:b], ids, span)
        times = {"starttime": UTCDateTime(ns=span[0]), "endtime": UTCDateTime(ns=span[1])}
        if not layout:
            return pieces_of(
                _read(file, format=kind, **times if kind == "MSEED" and span != ALWAYS else {})
            )
    enter(entries)
    return pieces


def decoded(content: bytes) -> list[Piece]:
    """The samples in some bytes of miniSEED."""
    found = decode(content)
    if found.skipped and not found.pieces:
        raise InputError("it is not miniSEED")
    return found.pieces


def _diagnosis(file: Path, error: Exception) -> InputError:
    """An error that says why ObsPy failed: the file is unreadable, empty, unknown or damaged."""
    try:
        with file.open("rb") as handle:
            is_empty = not handle.read(1)
        if isinstance(error, OSError) and error.errno:
            raise error
    except OSError as cause:
        return UnreadableError(f"{file} cannot be read ({cause.strerror or cause})")
    if is_empty:
        return InputError(f"{file} is empty")
    if isinstance(error, TypeError):
        return InputError(f"{file} is not in a waveform format that ObsPy knows")
    return InputError(f"{file} is damaged ({' '.join(str(error).split())[:200]})")
