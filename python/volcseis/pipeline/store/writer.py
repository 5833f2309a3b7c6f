"""Writing the results file. A chunk's rows and the record that it was done are stored together."""

import json
import os
import sqlite3
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from obspy import UTCDateTime

from volcseis._balance import inside
from volcseis._errors import InputError, listing, warn
from volcseis._ledger import Entry, warnings_of
from volcseis._spans import ALWAYS, FAR, Span, clipped, merged, missing
from volcseis._times import HOUR, text_of
from volcseis._version import __version__
from volcseis.pipeline.chunks import Chunk, Outcome
from volcseis.pipeline.database import StorageError, storable
from volcseis.pipeline.jobs.job import Job
from volcseis.pipeline.sources.folders import FileHeaders, FileVersion, headers_as_text
from volcseis.pipeline.store import ledger
from volcseis.pipeline.store.layout import OVERLAPS, open_results, stored_chunks
from volcseis.pipeline.store.settings import (
    adopt_channels,
    changes,
    refuse_changes,
    stored_settings,
)
from volcseis.pipeline.store.telling import Teller

_MOST_REMEMBERED_WARNINGS = 10_000


class Store:
    """The results file, as one run writes to it. Several runs may have it open at once."""

    def __init__(
        self, path: Path, jobs: Sequence[Job], command: str, config: str, *, replace: bool
    ) -> None:
        self._path, self._file = path, open_results(path, write=True)
        self._teller = Teller()
        self._warned: dict[str, None] = {}
        try:
            with self._file.transaction(write=True) as sql:
                if not replace:
                    refuse_changes(path, sql, jobs)
                self._settings = {job.name: _register(sql, job) for job in jobs}
                self._run = sql.execute(
                    "INSERT INTO runs (command, started, volcseis_version, config) "
                    "VALUES (?, ?, ?, ?)",
                    (command, str(UTCDateTime(round(time.time()))), __version__, config),
                ).lastrowid
                stored = {name for (name,) in sql.execute("SELECT name FROM jobs")}
            if others := sorted(stored - self._settings.keys()):
                warn(
                    f"{path} also holds the results of {listing(others)}; export's job option "
                    "keeps them apart, and delete removes them"
                )
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._file.close()

    def chunks(self, job: str, span: Span) -> list[Chunk]:
        with self._file.transaction() as sql:
            return stored_chunks(sql, job, span)

    def settled(self, job: str) -> int:
        """The end of a job's last final chunk, or else the start of its first; -FAR with none."""
        times = "coalesce(max(CASE WHEN final THEN end_ns END), min(start_ns), ?)"
        return int(self._query(f"SELECT {times} FROM chunks WHERE job = ?", -FAR, job)[0][0])

    def has_had_data(self, job: str) -> bool:
        return bool(self._query("SELECT 1 FROM chunks WHERE job = ? AND seen != '{}' LIMIT 1", job))

    def failed(self, job: str) -> list[Span]:
        return self._query("SELECT start_ns, end_ns FROM failures WHERE job = ?", job)

    def _query(self, query: str, *values: Any) -> list[Any]:
        with self._file.transaction() as sql:
            return sql.execute(query, values).fetchall()

    def add_headers(self, files: Mapping[FileVersion, FileHeaders]) -> None:
        """Store what waveform files hold, so that the next run need not read them for it."""
        with self._file.transaction(write=True) as sql:
            for file, headers in files.items():
                row = os.fsencode(file.path), file.size, file.modified, headers_as_text(headers)
                sql.execute("INSERT OR REPLACE INTO files VALUES (?, ?, ?, ?)", row)

    def make_final(self, job: str, span: Span) -> None:
        """Make what is stored of a span final, as it is."""
        with self._file.transaction(write=True) as sql:
            self._update_chunks(sql, job, span, final=True)

    def commit(self, outcomes: Sequence[Outcome], *, extend: bool = False) -> None:
        """Store one task's outcomes, all or none.

        With `extend`, a chunk joins the one before it in the same hour, so that a live run does
        not leave a record for every few seconds. A fault is then warned of once in each hour of
        data, and otherwise once in the run.
        """
        warnings: list[str] = []
        with self._file.transaction(write=True) as sql:
            for outcome in outcomes:
                if stored_settings(sql, outcome.job) != self._settings[outcome.job]:
                    raise StorageError(
                        f"{self._path}: another run has changed the settings of [{outcome.job}], "
                        "or it has been deleted"
                    )
                self._put_failure(sql, outcome)
                if outcome.fingerprint:
                    self._update_chunks(
                        sql, outcome.job, outcome.span, fingerprint=outcome.fingerprint
                    )
                if outcome.chunks:
                    _put_rows(sql, outcome)
                for chunk in outcome.chunks:
                    own = _extended(sql, outcome.job, chunk) if extend else chunk
                    self._put_chunk(sql, outcome.job, own)
                # No other chunk reads what is left of a window that begins in this one.
                end = max([outcome.span[1], *(row.end for row in outcome.rows)])
                found = inside(outcome.findings, (outcome.span[0], end), keep_whole=True)
                told = self._teller.warnings(found, outcome.span[0] // HOUR if extend else None)
                self._put_warnings(sql, [*told, *outcome.warnings], outcome.span[0])
                warnings += [*told, *outcome.warnings]
            column = "n_failed" if any(outcome.error for outcome in outcomes) else "n_done"
            sql.execute(f"UPDATE runs SET {column} = {column} + 1 WHERE id = ?", (self._run,))
        self._give_warnings(warnings)
        for outcome in outcomes:
            if outcome.error:
                warn(f"[{outcome.job}] failed{_when(outcome.span)}: {outcome.error}")

    def enter(self, entries: Iterable[Entry]) -> None:
        """Store entries that belong to no chunk, such as a hole in a stream, and warn of them."""
        if own := list(entries):
            with self._file.transaction(write=True) as sql:
                ledger.add_entries(sql, "", own)
            self.warn(warnings_of(own))

    def sum_up(self) -> None:
        """Warn again, in full, of the faults that went on after their first warning."""
        self.warn(self._teller.closing_warnings())

    def warn(self, warnings: Sequence[str], *, again: bool = False) -> None:
        """Store and give the warnings that this run has not given yet, or all of them `again`."""
        if new := [message for message in warnings if again or message not in self._warned]:
            with self._file.transaction(write=True) as sql:
                self._put_warnings(sql, new, None)
            self._give_warnings(new, again)

    def _give_warnings(self, warnings: Sequence[str], again: bool = False) -> None:
        for message in warnings:
            if again or message not in self._warned:
                self._warned[message] = None
                warn(message)
        while len(self._warned) > _MOST_REMEMBERED_WARNINGS:
            del self._warned[next(iter(self._warned))]

    def _put_warnings(
        self, sql: sqlite3.Connection, warnings: Sequence[str], time: int | None
    ) -> None:
        rows = [(storable(message), time, self._run) for message in warnings]
        sql.executemany("INSERT OR IGNORE INTO warnings VALUES (?, ?, ?)", rows)

    def _put_failure(self, sql: sqlite3.Connection, outcome: Outcome) -> None:
        """Forget the span's earlier failures, and record the new one if there is one."""
        _cut_out(sql, "failures", outcome.job, outcome.span)
        if outcome.error:
            row = outcome.job, *outcome.span, storable(outcome.error), self._run
            _insert(sql, "failures", row)

    def _update_chunks(self, sql: sqlite3.Connection, job: str, span: Span, **fields: Any) -> None:
        for chunk in stored_chunks(sql, job, span):
            self._put_chunk(sql, job, replace(chunk, span=clipped([chunk.span], span)[0], **fields))

    def _put_chunk(self, sql: sqlite3.Connection, job: str, chunk: Chunk) -> None:
        """It takes the place of whatever it overlaps."""
        _cut_out(sql, "chunks", job, chunk.span)
        available = _compact_json(chunk.availability)
        row = job, *chunk.span, chunk.final, *chunk.read, chunk.fingerprint, available, self._run
        _insert(sql, "chunks", row)


def delete_job(path: Path, job: str) -> int:
    """Remove a job and all that it stored. Returns the count of its results."""
    with closing(open_results(path, write=True)) as file, file.transaction(write=True) as sql:
        if job not in (names := [name for (name,) in sql.execute("SELECT name FROM jobs")]):
            raise InputError(f"{path} has no job called {job}; its jobs are {listing(names)}")
        return _discard(sql, job)


def _discard(sql: sqlite3.Connection, job: str) -> int:
    count = sql.execute("DELETE FROM results WHERE job = ?", (job,)).rowcount
    for table in ("chunks", "failures", "ledger"):
        sql.execute(f"DELETE FROM {table} WHERE job = ?", (job,))
    sql.execute("DELETE FROM warnings WHERE instr(message, ?) = 1", (f"[{job}]",))
    sql.execute("DELETE FROM jobs WHERE name = ?", (job,))
    return count


def _register(sql: sqlite3.Connection, job: Job) -> str | None:
    """Add a job, and discard what it stored with other settings. Returns the stored settings."""
    if changes(sql, job):
        _discard(sql, job.name)
    row = job.name, job.gives.table, json.dumps(job.settings)
    sql.execute("INSERT OR IGNORE INTO jobs VALUES (?, ?, ?)", row)
    adopt_channels(sql, job)
    return stored_settings(sql, job.name)


def _put_rows(sql: sqlite3.Connection, outcome: Outcome) -> None:
    key = outcome.job, *outcome.span
    sql.execute("DELETE FROM results WHERE job = ? AND anchor_ns >= ? AND anchor_ns < ?", key)
    rows = ((outcome.job, row.start, _compact_json(row.document)) for row in outcome.rows)
    sql.executemany("INSERT INTO results VALUES (?, ?, ?)", rows)
    longer = [(row.start, row.end) for row in outcome.rows if row.end > outcome.span[1]]
    beyond = max(longer, key=lambda event: event[1], default=None)
    ledger.replace_entries(sql, outcome.job, outcome.span, outcome.ledger, beyond)


def _extended(sql: sqlite3.Connection, job: str, chunk: Chunk) -> Chunk:
    """A chunk joined to the final one that ends where it starts, if that is in the same hour."""
    start = chunk.span[0]
    for old in stored_chunks(sql, job, (start - 1, start)):
        is_same_hour = old.span[0] // HOUR == start // HOUR
        if old.final and is_same_hour and old.fingerprint == chunk.fingerprint:
            # Data that came too late for the earlier part must stay recorded as missing, so that
            # a scan does that part again.
            added = old.read[1], chunk.read[1]
            before, now = old.availability, chunk.availability
            available = {
                name: merged([*before.get(name, ()), *clipped(now.get(name, ()), added)])
                for name in sorted({*before, *now})
            }
            span, read = (old.span[0], chunk.span[1]), (old.read[0], max(added))
            return replace(chunk, span=span, read=read, availability=available)
    return chunk


def _cut_out(sql: sqlite3.Connection, table: str, job: str, span: Span) -> None:
    """Remove a span from a job's chunks or failures. A row that reaches beyond it is shortened."""
    rows = sql.execute(f"SELECT * FROM {table} WHERE {OVERLAPS}", (job, *span)).fetchall()
    sql.execute(f"DELETE FROM {table} WHERE {OVERLAPS}", (job, *span))
    for _, start, end, *rest in rows:
        for part in missing([span], (start, end)):
            _insert(sql, table, (job, *part, *rest))


def _insert(sql: sqlite3.Connection, table: str, row: Sequence[Any]) -> None:
    sql.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", row)


def _compact_json(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"))


def _when(span: Span) -> str:
    return "" if span == ALWAYS else f" from {text_of(span[0])} to {text_of(span[1])}"
