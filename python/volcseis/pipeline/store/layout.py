"""The tables of the results file, and how their rows are opened and read."""

import json
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from volcseis._errors import InputError
from volcseis._spans import Span
from volcseis.pipeline.chunks import Chunk
from volcseis.pipeline.database import Database
from volcseis.pipeline.sources.folders import FileHeaders, FileVersion, headers_from_text
from volcseis.pipeline.store import ledger
from volcseis.results.detections import Detections
from volcseis.results.episodes import Episodes
from volcseis.results.locations import LEADING_COLUMNS, Locations

_APPLICATION_ID, _VERSION = 0x76737273, 2
TABLES = {table._KIND: table for table in (Detections, Episodes, Locations)}
OVERLAPS = "job = ? AND end_ns > ? AND start_ns < ?"
# A chunk's `stamp` is its fingerprint, and `seen` is its availability as JSON.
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


def _views() -> Iterator[str]:
    """A view for each table of results, for users who query the file with SQL."""
    for kind, table in TABLES.items():
        names = LEADING_COLUMNS if table is Locations else table([])._columns()
        columns = ", ".join(f"json_extract(document, '$.{name}') AS \"{name}\"" for name in names)
        yield (
            f"CREATE VIEW {kind} AS SELECT job, {columns} FROM results "
            f"JOIN jobs ON jobs.name = job WHERE jobs.kind = '{kind}'"
        )


def open_results(path: Path, *, write: bool = False) -> Database:
    """To `write`, the file is made if it is missing, and brought up to date if it is old."""
    if not write and not path.is_file():
        raise InputError(f"{path}: {'it is a folder' if path.is_dir() else 'no such file'}")
    file = Database(path, wait=None) if write else Database(path, create=False)
    try:
        tables = ";".join([_SCHEMA, ledger.SCHEMA, *_views()]) if write else None
        file.check_format("results", _APPLICATION_ID, _VERSION, tables, [ledger.SCHEMA])
        if write:
            file.admit_readers()
    except BaseException:
        file.close()
        raise
    return file


@contextmanager
def reading_results(path: Path) -> Iterator[sqlite3.Connection]:
    with closing(open_results(path)) as file, file.transaction() as sql:
        yield sql


def has_results(path: Path) -> bool:
    """False also for the empty file that a run leaves if it is killed at once."""
    if not path.exists():
        return False
    with closing(Database(path, create=False)) as file, file.transaction() as sql:
        return bool(sql.execute("SELECT 1 FROM sqlite_master").fetchone())


def stored_headers(path: Path) -> dict[FileVersion, FileHeaders]:
    """The headers of the waveform files that earlier runs have read."""
    if not has_results(path):
        return {}
    with reading_results(path) as sql:
        rows = sql.execute("SELECT * FROM files").fetchall()
    known = {}
    for name, size, modified, found in rows:
        own = Path(os.fsdecode(name))
        if headers := headers_from_text(found, own):
            known[FileVersion(own, size, modified)] = headers
    return known


def stored_chunks(sql: sqlite3.Connection, job: str, span: Span) -> list[Chunk]:
    """A job's chunks that overlap a span, in order of time."""
    columns = "start_ns, end_ns, final, read_start_ns, read_end_ns, stamp, seen"
    query = f"SELECT {columns} FROM chunks WHERE {OVERLAPS} ORDER BY end_ns"
    return [_chunk(row) for row in sql.execute(query, (job, *span))]


def _chunk(row: Sequence[Any]) -> Chunk:
    start, end, final, low, high, fingerprint, seen = row
    available = {name: [(a, b) for a, b in spans] for name, spans in json.loads(seen).items()}
    return Chunk((start, end), bool(final), (low, high), fingerprint, available)
