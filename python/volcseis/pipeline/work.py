"""One chunk's work, which is the same in a thread, on a cluster and in a live run."""

import traceback
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from volcseis._errors import VolcseisError, keeping_warnings
from volcseis._spans import Span, clipped, total
from volcseis._times import SECOND
from volcseis.pipeline.database import StorageError
from volcseis.pipeline.jobs.job import Entry, Job, Reading
from volcseis.pipeline.sources.source import Seen, Source, seen_in

# Less than this is the rounding of times, and no change in the data.
_TRIFLE = SECOND // 5


class Stopped(BaseException):
    """The run is ending, and the chunk is neither done nor failed."""


@dataclass(frozen=True)
class Chunk:
    """A span that a job has done, with the data that it had."""

    span: Span
    final: bool
    read: Span
    stamp: str
    seen: Seen


class Order(NamedTuple):
    job: str
    earlier: Chunk | None = None
    """What is stored of the span. It stays, unless there is now more data."""
    insist: bool = False
    """Whether as much data as before is enough."""


class Task(NamedTuple):
    span: Span
    orders: Sequence[Order]


@dataclass(frozen=True)
class Outcome:
    """Of one job in one span. Without chunks or an error, what is stored stays."""

    job: str
    span: Span
    chunks: Sequence[Chunk] = ()
    entries: Sequence[Entry] = ()
    stamp: str = ""
    error: str = ""
    warnings: Sequence[str] = ()


def gain(job: Job, source: Source, earlier: Chunk) -> int:
    """1, 0 or -1: whether the source has more data than a chunk had, as much, or less."""
    now = seen_in(job.among(source.extents(earlier.read)))
    change = sum(map(total, now.values())) - sum(map(total, earlier.seen.values()))
    return (change > _TRIFLE) - (change < -_TRIFLE)


def stamp_of(source: Source, read: Span, final: bool, horizon: int) -> str:
    """A chunk that is not final is looked at again whenever the data has gone further."""
    return source.stamp(read) + ("" if final else f", up to {horizon}")


def perform(job: Job, reading: Reading, span: Span, order: Order) -> Outcome:
    """Any error but a full disk is that of this chunk alone."""
    with keeping_warnings() as said:
        try:
            return _outcome(job, reading, span, order, said)
        except StorageError:
            raise
        except Exception as error:
            return Outcome(job.name, span, error=described(error), warnings=list(said))


def _outcome(job: Job, reading: Reading, span: Span, order: Order, said: Iterable[str]) -> Outcome:
    source = reading.source
    earlier = order.earlier
    if earlier and gain(job, source, earlier) < (0 if order.insist or not earlier.final else 1):
        stamp = stamp_of(source, earlier.read, earlier.final, reading.horizon)
        return Outcome(job.name, span, stamp=stamp, warnings=list(said))
    reading.spans = [span]
    entries, settled = job.run(reading, span)
    low, high = min(a for a, _ in reading.spans), max(b for _, b in reading.spans)
    seen = seen_in(job.among(source.extents((low, high))))
    middle = min(max(span[0], settled), span[1])
    chunks = []
    for part, final in (((span[0], middle), True), ((middle, span[1]), False)):
        if part[1] > part[0]:
            # What is final owes nothing to data after the horizon.
            read = low, min(high, max(reading.horizon, part[1])) if final else high
            own = {name: kept for name in seen if (kept := clipped(seen[name], read))}
            chunks.append(
                Chunk(part, final, read, stamp_of(source, read, final, reading.horizon), own)
            )
    return Outcome(job.name, span, chunks, entries, warnings=list(said))


def described(error: BaseException) -> str:
    if isinstance(error, VolcseisError):
        return str(error)
    place = traceback.extract_tb(error.__traceback__)[-1:]
    where = "".join(f" (in {frame.name}, line {frame.lineno})" for frame in place)
    return f"{type(error).__name__}: {error}{where}"


@dataclass(frozen=True)
class Worker:
    """All that a process needs to do any task of a scan."""

    jobs: Mapping[str, Job]
    source: Source
    horizon: int

    def run(
        self,
        task: Task,
        threads: int,
        check: Callable[[], None] = lambda: None,
        turn: Callable[[], AbstractContextManager[Any]] = nullcontext,
    ) -> list[Outcome]:
        """The data is fetched at once, and the computing waits for its `turn`."""
        jobs = [self.jobs[order.job] for order in task.orders]
        with self.source.borrowed() as source:
            with suppress(Exception), keeping_warnings():  # each job meets them again
                source.prefetch(task.span)
            with turn():
                reading = Reading(source, self.horizon, threads, check)
                return [
                    perform(job, reading, task.span, order)
                    for job, order in zip(jobs, task.orders, strict=True)
                ]
