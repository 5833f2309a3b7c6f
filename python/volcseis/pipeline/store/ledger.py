"""The ledger in the results file. Rows that tell of no job's chunk have an empty job's name."""

import sqlite3
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from typing import Any

from volcseis._balance import inside, without_overlaps
from volcseis._ledger import Entry, Reason
from volcseis._spans import Span, missing
from volcseis.pipeline.database import storable

# A job may read beyond its chunk to finish an event that began in it. The rows for that have the
# event's start as their `anchor_ns`, and go when it does. The others have none.
SCHEMA = """
CREATE TABLE ledger (
  job TEXT NOT NULL, start_ns INTEGER NOT NULL, end_ns INTEGER NOT NULL, anchor_ns INTEGER,
  kind TEXT NOT NULL, id TEXT NOT NULL, status TEXT NOT NULL, reason TEXT NOT NULL,
  remark TEXT NOT NULL, event TEXT NOT NULL, phase TEXT NOT NULL);
CREATE INDEX ledger_times ON ledger (job, end_ns)
"""
_WHAT = "kind, id, status, reason, remark, event, phase"
_INSERT = f"INSERT INTO ledger VALUES ({', '.join('?' * 11)})"


def replace_entries(
    sql: sqlite3.Connection, job: str, span: Span, entries: Sequence[Entry], beyond: Span | None
) -> None:
    """Store a job's entries for a span, in place of what it had.

    `beyond` is the event that begins in the span and ends furthest after it, if there is one.
    """
    own = "job = ? AND end_ns > ? AND start_ns < ? AND anchor_ns IS NULL"
    for _, start, end, *rest in sql.execute(
        f"DELETE FROM ledger WHERE {own} RETURNING *", (job, *span)
    ).fetchall():
        sql.executemany(_INSERT, ((job, *part, *rest) for part in missing([span], (start, end))))
    sql.execute(
        "DELETE FROM ledger WHERE job = ?1 AND end_ns > ?2 AND anchor_ns >= ?2 AND anchor_ns < ?3",
        (job, *span),
    )
    add_entries(sql, job, inside(entries, span), joined_at=span[0])
    if beyond:
        later = inside(entries, (span[1], beyond[1]))
        sql.executemany(_INSERT, ((job, *one.span, beyond[0], *_what(one)) for one in later))


def add_entries(
    sql: sqlite3.Connection, job: str, entries: Iterable[Entry], joined_at: int | None = None
) -> None:
    """One that starts at `joined_at` lengthens a like row that ends there, if there is one.

    Otherwise a live run would leave a row for every few seconds.
    """
    longer = (
        "UPDATE ledger SET end_ns = ? WHERE job = ? AND end_ns = ? AND anchor_ns IS NULL "
        f"AND ({_WHAT}) = ({', '.join('?' * 7)})"
    )
    for entry in entries:
        (start, end), what = entry.span, _what(entry)
        if start != joined_at or not sql.execute(longer, (end, job, start, *what)).rowcount:
            sql.execute(_INSERT, (job, start, end, None, *what))


def has_entries(sql: sqlite3.Connection, job: str) -> bool:
    """A file of version 1 has none, nor the table for them."""
    return bool(
        sql.execute("SELECT 1 FROM sqlite_master WHERE name = 'ledger'").fetchone()
        and sql.execute("SELECT 1 FROM ledger WHERE job = ?", (job,)).fetchone()
    )


def stored_entries(sql: sqlite3.Connection, job: str, span: Span) -> list[Entry]:
    """A job's rows in a span, in the order of `balanced`."""
    if not has_entries(sql, job):
        return []
    rows = sql.execute(
        f"SELECT start_ns, end_ns, {_WHAT} FROM ledger "
        "WHERE job = ? AND end_ns >= ? AND start_ns < ? ORDER BY kind = 'pick', kind = 'channel', "
        "iif(kind = 'pick', '', id), start_ns",
        (job, *span),
    )
    found = inside(
        (
            Entry(Reason(reason, status), kind, name, (start, end), *rest)
            for start, end, kind, name, status, reason, *rest in rows
        ),
        span,
    )
    tidy: dict[str, Callable[[list[Entry]], Iterable[Entry]]]
    tidy = {"channel": without_overlaps, "file": dict.fromkeys, "pick": list}
    groups = groupby(found, lambda one: (one.kind, one.id))
    return [entry for (kind, _), own in groups for entry in tidy[kind](list(own))]


def _what(entry: Entry) -> tuple[Any, ...]:
    texts = entry.id, entry.reason.verdict, entry.reason.code, entry.remark, entry.event
    return entry.kind, *map(storable, texts), entry.phase
