"""Where all waveforms enter: files, streams and records become spans of the clean record."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

from obspy import Stream, Trace, UTCDateTime

from volcseis._channels import matches as matches
from volcseis._checks import PathLike, one_or_many, positive
from volcseis._errors import InputError, listing
from volcseis._files import expanded
from volcseis._ledger import Entry, Reason, accounting, channel_entries, enter, file_entry, offer
from volcseis._spans import Span
from volcseis._times import SECOND, TimeLike, as_time
from volcseis.io.waveforms.files import Extent as Extent
from volcseis.io.waveforms.files import FileError, OpenFile, causes, index_file
from volcseis.io.waveforms.other_formats import other_channels, trace_pieces
from volcseis.io.waveforms.strays import find_strays
from volcseis.io.waveforms.timeline import Timeline
from volcseis.signal.accounts import take_over
from volcseis.signal.gridding import Piece, nominal_rate, reading_history, reading_margin
from volcseis.signal.record import Record, RecordRequest, announce, assemble

WaveformsLike: TypeAlias = Stream | Trace | Record | PathLike | Iterable[PathLike | Trace]

NOT_CHOSEN = Reason("not_chosen", "not_needed")
SUBFOLDER = Reason(
    "subfolder", "left_out", "a folder's subfolders are read only if asked for, as in 'data/**': {}"
)


def by_channel(extents: Iterable[Extent]) -> dict[str, list[Extent]]:
    groups: dict[str, list[Extent]] = {}
    for extent in extents:
        groups.setdefault(extent.id, []).append(extent)
    return groups


def span_of(extents: Sequence[Extent]) -> Span:
    """The earliest start and the latest end."""
    return min(extent.start for extent in extents), max(extent.end for extent in extents)


def timeline_of(extents: Sequence[Extent]) -> Timeline[Extent]:
    return Timeline(extents, [(extent.start, extent.end) for extent in extents])


def matching(ids: Iterable[str], patterns: str | None) -> tuple[set[str], list[Entry]]:
    """The ids that fit some patterns, and entries for the others."""
    every = set(ids)
    chosen = {name for name in every if matches(name, patterns)}
    others = sorted(every - chosen)
    return chosen, [entry for name in others for entry in channel_entries(NOT_CHOSEN, name)]


class Waveforms:
    """Some waveforms, indexed by their headers and read a span at a time."""

    def __init__(self, source: WaveformsLike | Iterable[Extent]) -> None:
        self._record = source if isinstance(source, Record) else None
        self._open: dict[Path, OpenFile] = {}
        pieces, files, known, entries = _separated(() if isinstance(source, Record) else source)
        self._pieces = self._record._pieces() if self._record else pieces
        rates = _recorded_rates(self._record) if self._record else {}
        self._spans = [(piece.start, piece.end) for piece in self._pieces]
        self.extents = [
            Extent(piece.id, *span, rates.get(piece.id) or nominal_rate(piece.rate))
            for piece, span in zip(self._pieces, self._spans, strict=True)
        ] + known
        # Extents come from an archive, which has seen more of the data and dealt with strays.
        self._may_stray = not known
        for file in files:
            try:
                extents, found = index_file(file)
            except FileError as error:
                extents, found = [], [error.entry]
            self.extents += extents
            entries += found
        if not self.extents:
            raise InputError(f"there are no waveforms: {causes(entries)}")
        self._held = self.extents
        if self._record:
            take_over(self._record)
        for name, own in self._channels_held.items():
            offer(name, ((extent.start, extent.end) for extent in own))
        enter(entries)

    @property
    def in_counts(self) -> bool:
        """False for a Record that is known to be in physical units."""
        return self._record is None or set(self._record.units) == {"counts"}

    def select(
        self, channels: str | None, start: TimeLike | None, end: TimeLike | None
    ) -> tuple[list[Extent], int | None, int | None]:
        """The extents that match a pattern and meet a span, and that span in nanoseconds.

        Strays are left out of them, and out of `extents`, unless they are all that there is.
        """
        first = None if start is None else as_time("start", start).ns
        last = None if end is None else as_time("end", end).ns
        if first is not None and last is not None and last <= first:
            raise InputError(f"end ({end}) must be after start ({start})")
        earliest = min(extent.start for extent in self._held)
        if isinstance(start, int | float) and start < 1e7 and earliest > 10**17:
            raise InputError(f"start must be a time, not {start:g} seconds into the data")
        ids, entries = matching(self._channels_held, channels)
        if not ids:
            found = listing(self._channels_held)
            raise InputError(f"no channel matches {channels!r}; the data has {found}")
        inside = [
            extent
            for extent in self._held
            if (first is None or extent.end > first) and (last is None or extent.start < last)
        ]
        if not (chosen := [extent for extent in inside if extent.id in ids]):
            named = [extent for extent in self._held if extent.id in ids]
            begin, stop = (UTCDateTime(ns=ns) for ns in span_of(named))
            raise InputError(
                f"there is no data between start and end; it runs from {begin} to {stop}"
            )
        strays, doubts = find_strays(inside) if self._may_stray else (set(), [])
        if doubts and not strays.issuperset(chosen):
            self.extents = [extent for extent in self._held if extent not in strays]
            chosen = [extent for extent in chosen if extent not in strays]
            entries += [entry for entry in doubts if entry.id in ids]
        enter(entries)
        return chosen, first, last

    def fetch(self, ids: Sequence[str], rate: float, start: int, end: int) -> list[Piece]:
        """The pieces that `assemble` needs for a span of these channels."""
        wanted = [self._timelines[name] for name in ids if name in self._timelines]
        slowest = min((own_rate for _, own_rate in wanted), default=rate)
        first = start - round(SECOND * reading_history(slowest, rate))
        last = end + round(SECOND * reading_margin(slowest, rate))
        near = [extent for timeline, _ in wanted for extent in timeline.meeting((first, last))]
        names = set(ids)
        pieces = self._near(ids, near, first, last)
        cut = (piece.cut(first, last) for piece in pieces if piece.id in names)
        return [piece for piece in cut if len(piece.samples)]

    def whole(self) -> list[Piece]:
        """All of the samples, as they are in the source."""
        files = dict.fromkeys(extent.file for extent in self.extents if extent.file is not None)
        return [*self._pieces, *(piece for file in files for piece in OpenFile(file).read())]

    def assemble(self, pieces: list[Piece], request: RecordRequest, threads: int) -> Record:
        """The span as a record. Its samples do not depend on where the span was cut."""
        record = assemble(pieces, request, clean=bool(self._record), threads=threads)
        return record if self._record is None else record._inheriting(self._record)

    @cached_property
    def _channels_held(self) -> dict[str, list[Extent]]:
        return by_channel(self._held)

    @cached_property
    def _timelines(self) -> dict[str, tuple[Timeline[Extent], float]]:
        """Each channel's extents, and the lowest of their rates."""
        return {
            name: (timeline_of(own), min(extent.rate for extent in own))
            for name, own in self._channels_held.items()
        }

    @cached_property
    def _in_memory(self) -> Timeline[Piece]:
        return Timeline(self._pieces, self._spans)

    def _near(
        self, ids: Sequence[str], near: Sequence[Extent], first: int, last: int
    ) -> list[Piece]:
        """Pieces that hold at least the part of the `near` extents between two times."""
        files = dict.fromkeys(extent.file for extent in near if extent.file is not None)
        self._open = opened = {file: self._open.get(file) or OpenFile(file) for file in files}
        pieces, names = self._in_memory.meeting((first, last)), set(ids)
        for file in opened.values():
            try:
                pieces += file.read(names, (first, last))
            except FileError as error:
                self._lost(error)
        return pieces

    def _lost(self, error: FileError) -> None:
        """Enter an indexed file that cannot be read now. A subclass may raise instead."""
        enter([error.entry])


def as_waveforms(source: "WaveformsLike | Waveforms") -> Waveforms:
    """The source's index, which is made only if needed, so that methods can share one."""
    return source if isinstance(source, Waveforms) else Waveforms(source)


def _recorded_rates(record: Record) -> dict[str, float]:
    """The rate at which each channel was recorded, which is lower if the record was upsampled."""
    pairs = zip(record.ids, record._source_rates, strict=True)
    return {name: min(record.rate, rate) for name, rate in pairs}


def _separated(source: Any) -> tuple[list[Piece], list[Path], list[Extent], list[Entry]]:
    """Separate a source's items into samples, files, extents already indexed, and what is none."""
    pieces, files, extents, entries = [], [], [], []
    traces: list[Trace] = []
    for item in one_or_many(source, Trace):
        if isinstance(item, Trace | Stream):
            traces += [item] if isinstance(item, Trace) else item
        elif isinstance(item, Piece):
            pieces.append(item)
        elif isinstance(item, Extent):
            extents.append(item)
        elif isinstance(item, str | os.PathLike):
            own, folders = _files_of(Path(item).expanduser())
            files += own
            entries += [file_entry(SUBFOLDER, folder) for folder in folders]
        else:
            raise InputError(
                f"waveforms must be a Stream, a Record or names of files, not "
                f"{type(item).__name__}; Record.from_arrays takes plain arrays"
            )
    unique = list(dict.fromkeys(files))
    # Its files may have been named as well.
    read = {str(file.parent) for file in unique} if entries else set()
    entries = [entry for entry in entries if entry.id not in read]
    return trace_pieces(traces) + pieces, unique, extents, entries + other_channels(traces)


def _files_of(path: Path) -> tuple[list[Path], list[Path]]:
    """The files that a path stands for, and the subfolders that are passed over.

    A folder that has nothing but subfolders, as an SDS tree has, stands for the files in them.
    """
    if not path.is_dir():
        return expanded(path), []
    _, folders, names = next(os.walk(path), ("", [], []))
    if all(name.startswith(".") for name in names):
        return files_below(path) or expanded(path), []
    files = sorted(name for name in names if not name.startswith("."))
    return [path / name for name in files], [path / n for n in sorted(folders) if n[0] != "."]


def files_below(folder: Path) -> list[Path]:
    """Links are followed, but not round in a circle. Hidden files are left out."""
    found, visited = [], set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        visited.add(Path(parent).resolve())
        folders[:] = [
            n for n in folders if n[0] != "." and Path(parent, n).resolve() not in visited
        ]
        found += [Path(parent, name) for name in names if not name.startswith(".")]
    return sorted(found)


def read_record(
    waveforms: WaveformsLike,
    *,
    channels: str | None = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    rate: float | None = None,
) -> Record:
    """Put waveforms on one time grid, and mark what is not data.

    Masked samples, fill values, flat stretches and overlaps that disagree become gaps. A channel
    that is dead, clipped or a copy of another gets a warning.

    Args:
        waveforms: A Stream or Trace, or files, folders or wildcards of miniSEED, WIN or anything
            that ObsPy reads.
        channels: Patterns for the channel code or the whole id, such as ``*Z`` or ``HHZ,EHZ``.
        start: The record's start; the earliest sample by default.
        end: Its end; the latest sample by default.
        rate: Samples per second; by default the highest among the channels.

    Returns:
        The record, with its channels in order of their ids.

    Raises:
        InputError: If no file can be read, or there is no data of those channels in that span.
        LimitError: If the record would not fit in memory.

    Example:
        >>> import volcseis as vs
        >>> record = vs.read_record("explosions.mseed", channels="*Z", rate=20)
        >>> record.ids, record.rate
        (('.HOO..BHZ',), 20.0)
    """
    with accounting() as account:
        source = Waveforms(waveforms)
        extents, first, last = source.select(channels, start, end)
        begin, stop = span_of(extents)
        request = RecordRequest(
            sorted({extent.id for extent in extents}),
            max(extent.rate for extent in extents) if rate is None else positive("rate", rate),
            begin if first is None else first,
            stop if last is None else last,
        )
        record = announce(source.assemble(source.fetch(*request), request, 0))
    return replace(record, _account=account)
