"""The results file. A chunk's rows and the record that it was done are stored together."""

import json
import os
import sqlite3
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from obspy import UTCDateTime

from volcseis._errors import InputError, listing, warn
from volcseis._spans import ALWAYS, Span, clipped, merged, missing
from volcseis._times import HOUR, text_of
from volcseis._version import __version__
from volcseis.io.waveforms.source import Extent
from volcseis.pipeline.database import Database, StorageError
from volcseis.pipeline.jobs.job import Job
from volcseis.pipeline.sources.folders import File, Index
from volcseis.pipeline.work import Chunk, Outcome
from volcseis.results.detections import Detections
from volcseis.results.episodes import Episodes
from volcseis.results.locations import LEADING_COLUMNS, Locations

_MARK, VERSION = 0x76737273, 1
TABLES = {table._KIND: table for table in (Detections, Episodes, Locations)}
_SCHEMA = """
CREATE TABLE runs (
  id INTEGER PRIMARY KEY, command TEXT NOT NULL, started TEXT NOT NULL,
  volcseis_version TEXT NOT NULL, config TEXT NOT NULL,
  n_done INTEGER NOT NULL DEFAULT 0, n_failed INTEGER NOT NULL DEFAULT 0);
CREATE TABLE jobs (name TEXT PRIMARY KEY, kind TEXT NOT NULL, settings TEXT NOT NULL);
CREATE TABLE results (job TEXT NOT NULL, anchor_ns INTEGER NOT NULL, document TEXT NOT NULL);
CREATE INDEX result_times ON results (job, anchor_ns);
CREATE TABLE chunks (
  job TEXT NOT NULL, start_ns INTEGER NOT NULL, end_ns INTEGER NOT NULL, final INTEGER NOT NULL,
  read_start_ns INTEGER NOT NULL, read_end_ns INTEGER NOT NULL, stamp TEXT NOT NULL,
  seen TEXT NOT NULL, run INTEGER NOT NULL);
CREATE UNIQUE INDEX chunk_times ON chunks (job, end_ns);
CREATE TABLE failures (
  job TEXT NOT NULL, start_ns INTEGER NOT NULL, end_ns INTEGER NOT NULL, error TEXT NOT NULL,
  run INTEGER NOT NULL);
CREATE TABLE warnings (message TEXT PRIMARY KEY, time_ns INTEGER, run INTEGER NOT NULL);
CREATE TABLE files (
  path BLOB PRIMARY KEY, size INTEGER NOT NULL, modified_ns INTEGER NOT NULL, found TEXT NOT NULL)
"""
_MOST_REMEMBERED = 10_000
_CHUNK = "start_ns, end_ns, final, read_start_ns, read_end_ns, stamp, seen"
_OVERLAPS = "job = ? AND end_ns > ? AND start_ns < ?"


def _views() -> Iterator[str]:
    """For those who query the file themselves."""
    for kind, table in TABLES.items():
        names = LEADING_COLUMNS if table is Locations else table([])._columns()
        columns = ", ".join(f"json_extract(document, '$.{name}') AS \"{name}\"" for name in names)
        yield (
            f"CREATE VIEW {kind} AS SELECT job, {columns} FROM results "
            f"JOIN jobs ON jobs.name = job WHERE jobs.kind = '{kind}'"
        )


def open_results(path: Path, *, create: bool = False) -> Database:
    if not create and not path.is_file():
        raise InputError(f"{path}: {'it is a folder' if path.is_dir() else 'no such file'}")
    file = Database(path, create=create)
    try:
        file.require("results", _MARK, VERSION, ";".join([_SCHEMA, *_views()]) if create else None)
    except BaseException:
        file.close()
        raise
    return file


def _exists(path: Path) -> bool:
    """A run that was killed at once leaves a file with nothing in it."""
    if not path.exists():
        return False
    with closing(Database(path, create=False)) as file, file.transaction() as sql:
        return bool(sql.execute("SELECT 1 FROM sqlite_master").fetchone())


def known_files(path: Path) -> dict[File, Index]:
    """The headers that earlier runs have read."""
    if not _exists(path):
        return {}
    with closing(open_results(path)) as file, file.transaction() as sql:
        rows = sql.execute("SELECT * FROM files").fetchall()
    known = {}
    for name, size, modified, found in rows:
        own, (extents, notes) = Path(os.fsdecode(name)), json.loads(found)
        known[File(own, size, modified)] = (
            [Extent(channel, a, b, rate, own, kind) for channel, a, b, rate, kind in extents],
            notes,
        )
    return known


def check_settings(path: Path, jobs: Sequence[Job]) -> None:
    """Refuse jobs that differ from the stored ones, and write nothing."""
    if _exists(path):
        with closing(open_results(path)) as file, file.transaction() as sql:
            _refuse_changes(path, sql, jobs)


def _changes(sql: sqlite3.Connection, job: Job) -> list[str]:
    row = sql.execute("SELECT settings FROM jobs WHERE name = ?", (job.name,)).fetchone()
    if not row:
        return []
    old = job.defaults | json.loads(row[0])
    changes = []
    for name in sorted(old.keys() | job.settings.keys()):
        if old.get(name) != job.settings.get(name):
            was, now = (
                json.dumps(one.get(name)).replace("null", "unset") for one in (old, job.settings)
            )
            is_brief = len(was + now) < 80 and "sha256:" not in was + now
            changes.append(f"{name} was {was} and is {now}" if is_brief else f"{name} has changed")
    return changes


def _refuse_changes(path: Path, sql: sqlite3.Connection, jobs: Sequence[Job]) -> None:
    changed = [f"[{job.name}] {listing(own, 6)}" for job in jobs if (own := _changes(sql, job))]
    if changed:
        raise InputError(
            f"{path} holds results from other settings: {'; '.join(changed)}. Give another "
            "output, or discard those results with --replace"
        )


def _chunk(row: Sequence[Any]) -> Chunk:
    seen = {name: [(a, b) for a, b in spans] for name, spans in json.loads(row[6]).items()}
    return Chunk((row[0], row[1]), bool(row[2]), (row[3], row[4]), row[5], seen)


def chunks_of(sql: sqlite3.Connection, job: str, span: Span) -> list[Chunk]:
    query = f"SELECT {_CHUNK} FROM chunks WHERE {_OVERLAPS} ORDER BY end_ns"
    return [_chunk(row) for row in sql.execute(query, (job, *span))]


class Store:
    """One run's hold on the file. Several runs may have it open."""

    def __init__(
        self, path: Path, jobs: Sequence[Job], command: str, config: str, *, replace: bool
    ) -> None:
        self._path, self._file = path, open_results(path, create=True)
        self._settings: dict[str, str] = {}
        self._said: dict[str, None] = {}
        try:
            with self._file.transaction(write=True) as sql:
                if not replace:
                    _refuse_changes(path, sql, jobs)
                for job in jobs:
                    self._register(sql, job)
                self._run = sql.execute(
                    "INSERT INTO runs (command, started, volcseis_version, config) "
                    "VALUES (?, ?, ?, ?)",
                    (command, str(UTCDateTime(round(time.time()))), __version__, config),
                ).lastrowid
                stored = {name for (name,) in sql.execute("SELECT name FROM jobs")}
            if retired := sorted(stored - self._settings.keys()):
                warn(
                    f"{path} also holds the jobs {listing(retired)}; export's job option keeps "
                    "them apart"
                )
        except BaseException:
            self.close()
            raise

    def _register(self, sql: sqlite3.Connection, job: Job) -> None:
        if _changes(sql, job):
            for table in ("results", "chunks", "failures"):
                sql.execute(f"DELETE FROM {table} WHERE job = ?", (job.name,))
            sql.execute("DELETE FROM jobs WHERE name = ?", (job.name,))
        sql.execute(
            "INSERT OR IGNORE INTO jobs VALUES (?, ?, ?)",
            (job.name, job.table, json.dumps(job.settings)),
        )
        self._settings[job.name] = self._stored_settings(sql, job.name)

    @staticmethod
    def _stored_settings(sql: sqlite3.Connection, job: str) -> str:
        return str(sql.execute("SELECT settings FROM jobs WHERE name = ?", (job,)).fetchone()[0])

    def close(self) -> None:
        self._file.close()

    def remember(self, files: Mapping[File, Index]) -> None:
        with self._file.transaction(write=True) as sql:
            for file, (extents, notes) in files.items():
                found = [[e.id, e.start, e.end, e.rate, e.format] for e in extents], notes
                row = os.fsencode(file.path), file.size, file.modified, json.dumps(found)
                sql.execute("INSERT OR REPLACE INTO files VALUES (?, ?, ?, ?)", row)

    def chunks(self, job: str, span: Span) -> list[Chunk]:
        with self._file.transaction() as sql:
            return chunks_of(sql, job, span)

    def settled(self, job: str) -> int | None:
        """The end of the last chunk that is final, or else the start of the first."""
        with self._file.transaction() as sql:
            return sql.execute(  # type: ignore[no-any-return]
                "SELECT coalesce(max(CASE WHEN final THEN end_ns END), min(start_ns)) FROM chunks "
                "WHERE job = ?",
                (job,),
            ).fetchone()[0]

    def accept(self, job: str, span: Span) -> None:
        """Make what is stored of a span final, as it is."""
        with self._file.transaction(write=True) as sql:
            for chunk in chunks_of(sql, job, span):
                own = replace(chunk, span=clipped([chunk.span], span)[0], final=True)
                self._put(sql, job, own)

    def commit(self, outcomes: Sequence[Outcome], *, extend: bool = False) -> None:
        """With `extend`, a chunk joins the one before it in the same hour."""
        with self._file.transaction(write=True) as sql:
            for outcome in outcomes:
                if self._stored_settings(sql, outcome.job) != self._settings[outcome.job]:
                    raise StorageError(
                        f"{self._path}: another run has changed the settings of [{outcome.job}]"
                    )
                self._commit(sql, outcome, extend)
                self._note(sql, outcome.warnings, outcome.span[0])
            column = "n_failed" if any(outcome.error for outcome in outcomes) else "n_done"
            sql.execute(f"UPDATE runs SET {column} = {column} + 1 WHERE id = ?", (self._run,))
        for outcome in outcomes:
            self._say(outcome.warnings)
            if outcome.error:
                span = (
                    ""
                    if outcome.span == ALWAYS
                    else " from {} to {}".format(*map(text_of, outcome.span))
                )
                warn(f"[{outcome.job}] failed{span}: {outcome.error}")

    def note(self, warnings: Sequence[str], *, again: bool = False) -> None:
        """Store warnings, and give those that this run has not given, or all `again`."""
        if fresh := [message for message in warnings if again or message not in self._said]:
            with self._file.transaction(write=True) as sql:
                self._note(sql, fresh, None)
            self._say(fresh, again)

    def _say(self, warnings: Sequence[str], again: bool = False) -> None:
        for message in warnings:
            if again or message not in self._said:
                self._said[message] = None
                warn(message)
        while len(self._said) > _MOST_REMEMBERED:
            del self._said[next(iter(self._said))]

    def has_seen(self, job: str) -> bool:
        with self._file.transaction() as sql:
            return bool(
                sql.execute(
                    "SELECT 1 FROM chunks WHERE job = ? AND seen != '{}'", (job,)
                ).fetchone()
            )

    def failed(self, job: str) -> list[Span]:
        with self._file.transaction() as sql:
            return sql.execute(
                "SELECT start_ns, end_ns FROM failures WHERE job = ?", (job,)
            ).fetchall()

    def _note(self, sql: sqlite3.Connection, warnings: Sequence[str], time: int | None) -> None:
        rows = [(_storable(message), time, self._run) for message in warnings]
        sql.executemany("INSERT OR IGNORE INTO warnings VALUES (?, ?, ?)", rows)

    def _commit(self, sql: sqlite3.Connection, outcome: Outcome, extend: bool) -> None:
        key = (outcome.job, *outcome.span)
        failed = _taken(sql, "failures", key)
        rows = [
            (job, *part, error, run)
            for job, start, end, error, run in failed
            for part in missing([outcome.span], (start, end))
        ]
        if outcome.error:
            rows.append((*key, _storable(outcome.error), self._run))
        sql.executemany("INSERT INTO failures VALUES (?, ?, ?, ?, ?)", rows)
        if outcome.stamp:
            for chunk in chunks_of(sql, outcome.job, outcome.span):
                part = clipped([chunk.span], outcome.span)[0]
                self._put(sql, outcome.job, replace(chunk, span=part, stamp=outcome.stamp))
        if not outcome.chunks:
            return
        sql.execute("DELETE FROM results WHERE job = ? AND anchor_ns >= ? AND anchor_ns < ?", key)
        sql.executemany(
            "INSERT INTO results VALUES (?, ?, ?)",
            (
                (outcome.job, entry.time, json.dumps(entry.document, separators=(",", ":")))
                for entry in outcome.entries
            ),
        )
        for chunk in outcome.chunks:
            self._put(
                sql, outcome.job, self._extended(sql, outcome.job, chunk) if extend else chunk
            )

    @staticmethod
    def _extended(sql: sqlite3.Connection, job: str, chunk: Chunk) -> Chunk:
        start = chunk.span[0]
        for old in chunks_of(sql, job, (start - 1, start)):
            if (old.stamp, old.final, old.span[0] // HOUR) == (chunk.stamp, True, start // HOUR):
                # What came late for the earlier part must go on looking missing.
                fresh = old.read[1], chunk.read[1]
                seen = {
                    name: merged(
                        [*old.seen.get(name, ()), *clipped(chunk.seen.get(name, ()), fresh)]
                    )
                    for name in sorted({*old.seen, *chunk.seen})
                }
                span, read = (old.span[0], chunk.span[1]), (old.read[0], max(fresh))
                return replace(chunk, span=span, read=read, seen=seen)
        return chunk

    def _put(self, sql: sqlite3.Connection, job: str, chunk: Chunk) -> None:
        """In the place of whatever it overlaps."""
        removed = _taken(sql, "chunks", (job, *chunk.span))
        rows = [
            (job, *part, *rest)
            for _, start, end, *rest in removed
            for part in missing([chunk.span], (start, end))
        ]
        seen = json.dumps(chunk.seen, separators=(",", ":"))
        rows.append((job, *chunk.span, chunk.final, *chunk.read, chunk.stamp, seen, self._run))
        sql.executemany("INSERT INTO chunks VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", rows)


def _taken(sql: sqlite3.Connection, table: str, key: tuple[str, int, int]) -> list[Any]:
    """Remove a job's rows that overlap a span, and return them."""
    rows = sql.execute(f"SELECT * FROM {table} WHERE {_OVERLAPS}", key).fetchall()
    sql.execute(f"DELETE FROM {table} WHERE {_OVERLAPS}", key)
    return rows


def _storable(text: str) -> str:
    """A file's name need not be valid UTF-8."""
    return text.encode(errors="backslashreplace").decode()
