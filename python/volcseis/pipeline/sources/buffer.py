"""Samples that came over a network, kept on disk until no job needs them."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from volcseis._spans import ALWAYS, FAR, Coverage, Span, clipped, merged, missing
from volcseis._times import SECOND, sample_time
from volcseis.io.waveforms.miniseed import DRIFT
from volcseis.io.waveforms.source import Extent, Waveforms
from volcseis.pipeline.database import Database
from volcseis.pipeline.sources.source import Source, within
from volcseis.signal.gridding import Piece, nominal_rate

_APPLICATION_ID, _VERSION = 0x76736266, 2
_BOOKMARK = "CREATE TABLE bookmark (text TEXT NOT NULL)"
_TABLES = f"""
CREATE TABLE pieces (id TEXT, start INTEGER, end INTEGER, rate REAL, type TEXT, samples BLOB);
CREATE INDEX piece_times ON pieces (id, end, start, rate);
{_BOOKMARK}
"""
_PIECE = "id, start, rate, type, samples"
_ROW_SAMPLES = 2**16


def _joined(pieces: Iterable[Piece]) -> list[Piece]:
    """Join the pieces that follow each other to within a thousandth of a sample."""
    groups: list[list[Piece]] = []
    count = 0
    for piece in sorted(pieces, key=lambda piece: (piece.id, piece.start)):
        head = groups[-1][0] if groups else piece
        jump = abs((piece.start - head.start) * 1e-9 * head.rate - count)
        if groups and (head.id, head.rate) == (piece.id, piece.rate) and jump <= 1e-3:
            groups[-1].append(piece)
            count += len(piece.samples)
        else:
            groups.append([piece])
            count = len(piece.samples)
    return [
        replace(group[0], samples=np.concatenate([one.samples for one in group]))
        for group in groups
    ]


def _firsts_and_repeats(pieces: Iterable[Piece]) -> tuple[list[Piece], list[Piece]]:
    """The pieces whose times no earlier one has, and then the rest."""
    firsts, repeats = [], []
    seen: dict[str, Coverage] = defaultdict(lambda: Coverage(0))
    for piece in pieces:
        own, step = seen[piece.id], sample_time(1, piece.rate)
        inside = piece.start + step, piece.end - step
        if own.spans and inside[0] < own.end and clipped(own.spans, inside):
            repeats.append(piece)
        else:
            firsts.append(piece)
            own.add(piece.start - step // 2, piece.end)
    return firsts, repeats


def _differ(piece: Piece, held: Piece) -> bool:
    """The two may be timed a sample apart, and are compared without their first and last."""
    first = round((piece.start - held.start) / SECOND * held.rate)
    own = _unmasked(piece).samples[1:-1].astype(np.float64)
    for at in (first + 1, first, first + 2):
        if len(other := held.samples[at:][: len(own)]) == len(own):
            # A sample that either of them lacks is NaN, and so is no difference.
            with np.errstate(invalid="ignore"):
                if not (np.abs(own - other) > 1e-6 * np.abs(own)).any():
                    return False
    return len(own) > 2


def _unmasked(piece: Piece) -> Piece:
    samples = piece.samples
    if np.ma.is_masked(samples):
        samples = np.ma.filled(samples.astype(np.float64), np.nan)
    return replace(piece, samples=np.asarray(samples))


class Buffer:
    """An SQLite file of pieces. Of two for the same time, the first to come is kept."""

    def __init__(self, path: Path | None) -> None:
        self._file = Database(path, wait=1)
        try:
            # The lock lasts as long as the process, so two runs cannot share a buffer.
            self._file.set("locking_mode = EXCLUSIVE", "journal_mode = WAL", "synchronous = NORMAL")
            self._file.check_format("live data", _APPLICATION_ID, _VERSION, _TABLES, [_BOOKMARK])
        except BaseException:
            self._file.close()
            raise

    def add(self, pieces: Iterable[Piece]) -> list[Piece]:
        """Store what is new of some pieces, and return it."""
        fresh = []
        with self._file.transaction(write=True) as sql:
            turns = _firsts_and_repeats(map(_unmasked, pieces))
            for piece in (one for own in turns for one in self._on_clock(sql, own)):
                held = sql.execute(
                    "SELECT start, end FROM pieces WHERE id = ? AND end > ? AND start < ?",
                    (piece.id, piece.start, piece.end),
                ).fetchall()
                half = sample_time(1, piece.rate) // 2
                for start, end in missing(held, (piece.start, piece.end)):
                    if len((part := piece.cut(start - half, end - half)).samples):
                        fresh.append(part)
                        self._insert(sql, part)
        return fresh

    def conflicts(self, pieces: Sequence[Piece]) -> Iterator[tuple[str, Span]]:
        """Where the samples of some pieces are not those that are held for the same times."""
        for name in dict.fromkeys(piece.id for piece in pieces):
            own = [piece for piece in pieces if piece.id == name]
            for span in merged(((piece.start, piece.end) for piece in own), SECOND):
                for held in self.pieces([name], span):
                    for piece in own:
                        start, end = max(piece.start, held.start), min(piece.end, held.end)
                        if end > start and _differ(piece.cut(start, end), held):
                            yield name, (start, end)

    @staticmethod
    def _on_clock(sql: sqlite3.Connection, pieces: Iterable[Piece]) -> Iterator[Piece]:
        """Start each packet exactly where the one before it ends, if it is within `DRIFT` of that.

        The records of a miniSEED file are timed in the same way, since their stamps are rounded.
        """
        run: list[Piece] = []
        end = 0
        for piece in sorted(pieces, key=lambda piece: (piece.id, piece.start)):
            slack = round(DRIFT * SECOND / piece.rate)
            if not run or run[0].id != piece.id or abs(piece.start - end) > slack:
                yield from _joined(run)
                before = sql.execute(
                    "SELECT end FROM pieces WHERE id = ? AND end BETWEEN ? AND ?",
                    (piece.id, piece.start - slack, piece.start + slack),
                ).fetchone()
                run, end = [], before[0] if before else piece.start
            run.append(replace(piece, start=end))
            end = run[-1].end
        yield from _joined(run)

    def _insert(self, sql: sqlite3.Connection, piece: Piece) -> None:
        # A row is merged with the one before it only if that is at most twice as long. So the rows
        # stay few, and each sample is rewritten only a few times.
        half = sample_time(1, piece.rate) // 2
        while (count := len(piece.samples)) < _ROW_SAMPLES:
            row = sql.execute(
                f"SELECT rowid, {_PIECE} FROM pieces WHERE id = ? AND end BETWEEN ? AND ? "
                "AND end - start <= ?",
                (piece.id, piece.start - half, piece.start + half, 2 * (piece.end - piece.start)),
            ).fetchone()
            if not row or len(both := _joined([_piece(row[1:]), piece])) > 1:
                break
            sql.execute("DELETE FROM pieces WHERE rowid = ?", row[:1])
            piece = both[0]
        for first in range(0, count, 4 * _ROW_SAMPLES):
            start = piece.start + sample_time(first, piece.rate)
            part = replace(piece, start=start, samples=piece.samples[first:][: 4 * _ROW_SAMPLES])
            row = part.id, start, part.end, part.rate, part.samples.dtype.str
            sql.execute(
                "INSERT INTO pieces VALUES (?, ?, ?, ?, ?, ?)", (*row, part.samples.tobytes())
            )

    def extents(self, span: Span = ALWAYS) -> list[Extent]:
        """Rows that follow each other to within a sample are one extent."""
        with self._file.transaction() as sql:
            rows = sql.execute(
                "SELECT id, start, end, rate FROM pieces WHERE end > ? AND start < ? "
                "ORDER BY id, end",
                span,
            ).fetchall()
        runs: list[list[Any]] = []
        for name, start, end, rate in rows:
            last = runs[-1] if runs else None
            if last and (last[0], last[3]) == (name, rate) and abs(start - last[2]) * rate < SECOND:
                last[2] = end
            else:
                runs.append([name, start, end, rate])
        return within((Extent(i, a, b, nominal_rate(rate)) for i, a, b, rate in runs), span)

    def pieces(self, ids: Iterable[str], span: Span) -> list[Piece]:
        query = f"SELECT {_PIECE} FROM pieces WHERE id = ? AND end > ? AND start < ?"
        with self._file.transaction() as sql:
            rows = [row for name in ids for row in sql.execute(query, (name, *span))]
        return [piece.cut(*span) for piece in _joined(map(_piece, rows))]

    def drop_before(self, time: int) -> None:
        """Remove the rows that end by a time."""
        with self._file.transaction(write=True) as sql:
            sql.execute("DELETE FROM pieces WHERE end <= ?", (time,))

    def bookmark(self) -> str:
        """What the source last said of where its data stands; empty if it has said nothing."""
        with self._file.transaction() as sql:
            return "".join(text for (text,) in sql.execute("SELECT text FROM bookmark"))

    def set_bookmark(self, text: str) -> None:
        with self._file.transaction(write=True) as sql:
            sql.execute("INSERT OR REPLACE INTO bookmark (rowid, text) VALUES (1, ?)", (text,))

    def close(self) -> None:
        self._file.close()


def _piece(row: Sequence[Any]) -> Piece:
    name, start, rate, kind, samples = row
    return Piece(name, start, rate, np.frombuffer(samples, kind))


class BufferedWaveforms(Waveforms):
    """Waveforms whose samples are read from buffers, up to a time."""

    def __init__(self, extents: Sequence[Extent], buffers: Iterable[Buffer], end: int) -> None:
        super().__init__(extents)
        self._buffers, self._end = buffers, end

    def _near(
        self, ids: Sequence[str], near: Sequence[Extent], first: int, last: int
    ) -> list[Piece]:
        span = first, min(last, self._end)
        return _joined(piece for one in self._buffers for piece in one.pieces(ids, span))


class BufferSource(Source):
    """A buffer's data up to a time."""

    def __init__(self, buffer: Buffer, end: int = FAR) -> None:
        self._buffer, self._end = buffer, end

    def extents(self, span: Span) -> list[Extent]:
        end = min(span[1], self._end)
        return self._buffer.extents((span[0], end)) if end > span[0] else []

    def waveforms(self, extents: Sequence[Extent]) -> Waveforms:
        return BufferedWaveforms(extents, [self._buffer], self._end)

    def fingerprint(self, span: Span) -> str:
        return "live"
