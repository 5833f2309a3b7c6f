"""Reading a results file."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any, Literal, TypeVar

import pandas as pd

from volcseis._channels import same_channel
from volcseis._checks import PathLike, choice
from volcseis._errors import InputError, listing
from volcseis._files import as_path, output_format
from volcseis._spans import FAR, Span, clipped, merged, missing
from volcseis._times import TimeLike, nanoseconds
from volcseis.io.results.files import write_frame
from volcseis.pipeline.config import names
from volcseis.pipeline.sources.source import Seen
from volcseis.pipeline.store.writer import TABLES, chunks_of, open_results
from volcseis.results.detections import Detections
from volcseis.results.episodes import Episodes
from volcseis.results.locations import Locations
from volcseis.results.table import ResultTable

T = TypeVar("T", bound=ResultTable[Any])

RECORDS = ("chunks", "availability")


class Results:
    """What scans and live runs have stored. Each call reads the file anew, also during a run.

    The methods take the name of one ``job``, and a ``start`` and an ``end`` for what to read.

    Attributes:
        path: The file.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = as_path(path).absolute()
        open_results(self.path).close()

    def __repr__(self) -> str:
        return f"<Results: {self.path}>"

    @property
    def settings(self) -> dict[str, dict[str, Any]]:
        """Each job's, by its name."""
        with self._reading() as sql:
            return _jobs(sql, None, None)

    @property
    def runs(self) -> pd.DataFrame:
        """``command,started,volcseis_version,config,n_done,n_failed``; the counts are of chunks."""
        with self._reading() as sql:
            frame = pd.read_sql("SELECT * FROM runs ORDER BY id", sql).drop(columns="id")
        return frame.assign(started=pd.to_datetime(frame["started"], utc=True))

    @property
    def warnings(self) -> pd.DataFrame:
        """``time,message``: each warning, with the start of the first chunk that gave it."""
        with self._reading() as sql:
            rows = sql.execute("SELECT time_ns, message FROM warnings ORDER BY 1, 2").fetchall()
        return _frame(rows, ["time", "message"])

    def detections(
        self, *, job: str | None = None, start: TimeLike | None = None, end: TimeLike | None = None
    ) -> Detections:
        return self._table(Detections, job, span_of(start, end))

    def episodes(
        self, *, job: str | None = None, start: TimeLike | None = None, end: TimeLike | None = None
    ) -> Episodes:
        return self._table(Episodes, job, span_of(start, end))

    def locations(
        self, *, job: str | None = None, start: TimeLike | None = None, end: TimeLike | None = None
    ) -> Locations:
        """Those of an episode count as from its start, and have its id as ``episode``."""
        return self._table(Locations, job, span_of(start, end))

    def chunks(
        self, *, job: str | None = None, start: TimeLike | None = None, end: TimeLike | None = None
    ) -> pd.DataFrame:
        """What was scanned: ``job,start,end,status,error``.

        The status is ``done``; ``provisional``, if later data may change the results; or
        ``failed``.
        """
        span, rows = span_of(start, end), []
        with self._reading() as sql:
            for name in _jobs(sql, job, None):
                for a, b, status, error in sql.execute(
                    "SELECT start_ns, end_ns, CASE WHEN final THEN 'done' ELSE 'provisional' "
                    "END, '' "
                    "FROM chunks WHERE job = ?1 UNION ALL SELECT start_ns, end_ns, 'failed', error "
                    "FROM failures WHERE job = ?1 ORDER BY 1",
                    (name,),
                ):
                    rows += [(name, *part, status, error) for part in clipped([(a, b)], span)]
        return _frame(rows, ["job", "start", "end", "status", "error"])

    def availability(
        self, *, job: str | None = None, start: TimeLike | None = None, end: TimeLike | None = None
    ) -> pd.DataFrame:
        """``channel,start,end,status`` over what was scanned; the status is ``data`` or ``gap``."""
        scanned, seen = self._seen(job, span_of(start, end))
        rows = []
        for name, spans in seen.items():
            gaps = [gap for span in scanned for gap in missing(spans, span)]
            own = [(name, *span, "data") for span in spans] + [(name, *gap, "gap") for gap in gaps]
            rows += sorted(own)
        return _frame(rows, ["channel", "start", "end", "status"])

    def _counts(self) -> dict[str, int]:
        """The rows of each table that some job fills."""
        with self._reading() as sql:
            return dict(
                sql.execute(
                    "SELECT kind, count(job) FROM jobs LEFT JOIN results ON job = name GROUP BY "
                    "kind"
                )
            )

    def _seen(self, job: str | None, span: Span) -> tuple[list[Span], Seen]:
        scanned: list[Span] = []
        seen: Seen = {}
        with self._reading() as sql:
            for name, settings in _jobs(sql, job, None).items():
                if settings["job"] == "locate.picks":
                    continue
                for chunk in chunks_of(sql, name, span):
                    (own,) = clipped([chunk.span], span)
                    scanned.append(own)
                    for channel, spans in chunk.seen.items():
                        seen.setdefault(channel, []).extend(clipped(spans, own))
                # A template's channel that never came is missing too.
                for wanted in {
                    one for ids in settings.get("templates", {}).values() for one in ids
                }:
                    seen.setdefault(same_channel(wanted, seen) or wanted, [])
        return merged(scanned), {name: merged(seen[name]) for name in sorted(seen)}

    def _table(self, kind: type[T], job: str | None, span: Span) -> T:
        with self._reading() as sql:
            jobs = _jobs(sql, job, kind._KIND)
            rows = sql.execute(
                f"SELECT document FROM results WHERE job IN ({', '.join('?' * len(jobs))}) "
                "AND anchor_ns >= ? AND anchor_ns < ? ORDER BY anchor_ns, job, rowid",
                (*jobs, *span),
            )
            found = [kind._ROW._from_row(json.loads(document)) for (document,) in rows]
        return kind(found, settings={"jobs": jobs})

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        with closing(open_results(self.path)) as file, file.transaction() as sql:
            yield sql


def _jobs(sql: sqlite3.Connection, job: str | None, table: str | None) -> dict[str, dict[str, Any]]:
    rows = sql.execute("SELECT name, kind, settings FROM jobs ORDER BY name").fetchall()
    found = {name: json.loads(settings) for name, kind, settings in rows if table in (None, kind)}
    if job is not None and job not in found:
        raise InputError(
            f"no job called {job} gives {table or 'results'}; there is {listing(found)}"
        )
    return found if job is None else {job: found[job]}


def span_of(start: TimeLike | None, end: TimeLike | None) -> Span:
    first = -FAR if start is None else nanoseconds("start", start)
    last = FAR if end is None else nanoseconds("end", end)
    if last <= first:
        raise InputError(f"end ({end}) must be after start ({start})")
    return first, last


def _frame(rows: list[Any], columns: list[str]) -> pd.DataFrame:
    frame = pd.DataFrame(rows, columns=columns, dtype=object)
    for name in {"time", "start", "end"} & set(columns):
        times = [None if time is None or abs(time) >= FAR else time for time in frame[name]]
        frame[name] = pd.to_datetime(pd.array(times, "Int64"), utc=True)
    return frame


def read_results(path: PathLike) -> Results:
    """Open the SQLite file of a scan or a live run, from this or any earlier release."""
    return Results(path)


def export(
    results: PathLike | Results,
    path: PathLike,
    *,
    table: Literal["detections", "episodes", "locations", "chunks", "availability"],
    job: str | None = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
) -> int:
    """Write one table of some results, in the format that the extension names.

    The record of ``chunks`` and of ``availability`` is written as CSV only. The other arguments
    are those of the methods of `Results`. It returns the count of rows.
    """
    source = results if isinstance(results, Results) else Results(results)
    choice("table", table, (*TABLES, *RECORDS))
    output_format(path, TABLES[table]._SUFFIXES if table in TABLES else (".csv",))
    if as_path(path).resolve() == source.path.resolve():
        raise InputError(f"{path} is the results file itself")
    if as_path(path).exists() and any(names(text, as_path(path)) for text in source.runs["config"]):
        raise InputError(f"{path} is one of the files in the run's configuration; rename it")
    found = getattr(source, table)(job=job, start=start, end=end)
    if table in TABLES:
        found.write(path)
    else:
        write_frame(found, path)
    return len(found)
