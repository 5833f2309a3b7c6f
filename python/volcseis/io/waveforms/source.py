"""Where all waveforms enter: files, streams and records become spans of the clean record."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, TypeAlias

from obspy import Stream, Trace, UTCDateTime

from volcseis._channels import ChannelId, tidy_id
from volcseis._checks import PathLike, one_or_many, positive, require_memory
from volcseis._errors import InputError, listing, warn
from volcseis._files import expanded
from volcseis._ledger import accounting, offer
from volcseis._spans import Span
from volcseis._times import SECOND, TimeLike, as_time
from volcseis.io.waveforms.files import Extent as Extent
from volcseis.io.waveforms.files import index_file, read_pieces
from volcseis.signal.gridding import Piece, nominal_rate, pieces_of, reading_history, reading_margin
from volcseis.signal.record import Record, RecordRequest, announce, assemble

WaveformsLike: TypeAlias = Stream | Trace | Record | PathLike | Iterable[PathLike | Trace]


def by_channel(extents: Iterable[Extent]) -> dict[str, list[Extent]]:
    groups: dict[str, list[Extent]] = {}
    for extent in extents:
        groups.setdefault(extent.id, []).append(extent)
    return groups


def span_of(extents: Sequence[Extent]) -> Span:
    """The earliest start and the latest end."""
    return min(extent.start for extent in extents), max(extent.end for extent in extents)


class Waveforms:
    """Some waveforms, indexed by their headers and read a span at a time."""

    def __init__(self, source: WaveformsLike | Iterable[Extent]) -> None:
        self._record = source if isinstance(source, Record) else None
        self._open: dict[Path, list[Piece]] = {}
        self._warned: set[str] = set()
        pieces, files, known = _separated(() if isinstance(source, Record) else source)
        self._pieces = self._record._pieces() if self._record else pieces
        rates = _recorded_rates(self._record) if self._record else {}
        self.extents = [
            Extent(piece.id, piece.start, piece.end, rates.get(piece.id, nominal_rate(piece.rate)))
            for piece in self._pieces
        ] + known
        problems = []
        for file in files:
            try:
                extents, notes = index_file(file)
            except InputError as error:
                problems.append(str(error))
                continue
            self.extents += extents
            for note in notes:
                self._warn_once(note)
        if not self.extents:
            raise InputError(f"there are no waveforms: {listing(problems or ['no samples'], 3)}")
        for name, own in by_channel(self.extents).items():
            offer(name, ((extent.start, extent.end) for extent in own))
        for problem in problems:
            warn(f"{problem}; left out")

    @property
    def in_counts(self) -> bool:
        """False for a Record that is known to be in physical units."""
        return self._record is None or set(self._record.units) == {"counts"}

    def select(
        self, channels: str | None, start: TimeLike | None, end: TimeLike | None
    ) -> tuple[list[Extent], int | None, int | None]:
        """The extents that match a pattern and meet a span, and that span in nanoseconds."""
        first = None if start is None else as_time("start", start).ns
        last = None if end is None else as_time("end", end).ns
        if first is not None and last is not None and last <= first:
            raise InputError(f"end ({end}) must be after start ({start})")
        earliest = min(extent.start for extent in self.extents)
        if isinstance(start, int | float) and start < 1e7 and earliest > 10**17:
            raise InputError(f"start must be a time, not {start:g} seconds into the data")
        named = [extent for extent in self.extents if matches(extent.id, channels)]
        if not named:
            found = listing(extent.id for extent in self.extents)
            raise InputError(f"no channel matches {channels!r}; the data has {found}")
        chosen = [
            extent
            for extent in named
            if (first is None or extent.end > first) and (last is None or extent.start < last)
        ]
        if not chosen:
            begin, stop = (UTCDateTime(ns=ns) for ns in span_of(named))
            raise InputError(
                f"there is no data between start and end; it runs from {begin} to {stop}"
            )
        return chosen, first, last

    def fetch(self, ids: Sequence[str], rate: float, start: int, end: int) -> list[Piece]:
        """The pieces that `assemble` needs for a span of these channels."""
        wanted = [extent for extent in self.extents if extent.id in ids]
        slowest = min((extent.rate for extent in wanted), default=rate)
        first = start - round(SECOND * reading_history(slowest, rate))
        last = end + round(SECOND * reading_margin(slowest, rate))
        near = [extent for extent in wanted if extent.end > first and extent.start < last]
        return [
            piece.cut(first, last)
            for piece in self._near(ids, near, first, last)
            if piece.id in ids and piece.start < last and piece.end > first
        ]

    def whole(self) -> list[Piece]:
        """All of the samples, as they are in the source."""
        files = {extent.file: extent.format for extent in self.extents if extent.file is not None}
        return [
            *self._pieces,
            *(piece for file in files for piece in read_pieces(file, files[file])),
        ]

    def assemble(self, pieces: list[Piece], request: RecordRequest, threads: int) -> Record:
        """The span as a record. Its samples do not depend on where the span was cut."""
        record = assemble(pieces, request, clean=bool(self._record), threads=threads)
        return record if self._record is None else record._inheriting(self._record)

    def _near(
        self, ids: Sequence[str], near: Sequence[Extent], first: int, last: int
    ) -> list[Piece]:
        """Pieces that hold at least the part of the `near` extents between two times."""
        files = {extent.file: extent.format for extent in near if extent.file is not None}
        self._open = {file: self._open[file] for file in files if file in self._open}
        pieces = list(self._pieces)
        for file, kind in files.items():
            try:
                pieces += self._load(file, kind, ids, (first, last))
            except InputError as error:
                self._lost(error)
        return pieces

    def _load(self, file: Path, kind: str, ids: Sequence[str], span: Span) -> list[Piece]:
        """Decode a span of miniSEED. Other formats are read whole, and kept while needed."""
        if kind == "MSEED":
            return read_pieces(file, kind, ids, span)
        if file not in self._open:
            samples = sum(
                (one.end - one.start) * one.rate for one in self.extents if one.file == file
            )
            require_memory(16 * samples / SECOND, f"reading {file}", "convert it to miniSEED")
            self._open[file] = read_pieces(file, kind)
        return self._open[file]

    def _lost(self, error: InputError) -> None:
        """Warn of an indexed file that cannot be read now. A subclass may raise instead."""
        self._warn_once(f"{error}; taken as a gap")

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warn(message)


def as_waveforms(source: "WaveformsLike | Waveforms") -> Waveforms:
    """The source's index, which is made only if needed, so that methods can share one."""
    return source if isinstance(source, Waveforms) else Waveforms(source)


def _recorded_rates(record: Record) -> dict[str, float]:
    """The rate at which each channel was recorded, which is lower if the record was upsampled."""
    pairs = zip(record.ids, record._source_rates, strict=True)
    return {name: min(record.rate, rate) for name, rate in pairs}


def _separated(source: Any) -> tuple[list[Piece], list[Path], list[Extent]]:
    """Separate a source's items into samples, names of files, and extents already indexed."""
    pieces, files, extents = [], [], []
    for item in one_or_many(source, Trace):
        if isinstance(item, Trace | Stream):
            pieces += pieces_of([item] if isinstance(item, Trace) else item)
        elif isinstance(item, Piece):
            pieces.append(item)
        elif isinstance(item, Extent):
            extents.append(item)
        elif isinstance(item, str | os.PathLike):
            files += expanded(Path(item).expanduser())
        else:
            raise InputError(
                f"waveforms must be a Stream, a Record or names of files, not "
                f"{type(item).__name__}; Record.from_arrays takes plain arrays"
            )
    return pieces, list(dict.fromkeys(files)), extents


def matches(channel_id: str, patterns: str | None) -> bool:
    """Whether the id, or its channel code, fits one of some comma-separated patterns."""
    if patterns is None:
        return True
    if not isinstance(patterns, str):
        raise InputError(f"channels must be text such as '*Z' or 'HHZ,EHZ', not {patterns!r}")
    names = (channel_id.upper(), (ChannelId.parse(channel_id).channel or "").upper())
    wanted = [tidy_id(pattern.strip().upper()) for pattern in patterns.split(",")]
    return any(fnmatchcase(name, pattern) for name in names for pattern in wanted)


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
        waveforms: A Stream or Trace, or files, folders or wildcards of anything that ObsPy reads.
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
