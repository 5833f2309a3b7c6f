"""Running one job on one span, which is the same in a thread, on a cluster and in a live run."""

import traceback
from collections.abc import Sequence
from dataclasses import dataclass, replace

from volcseis._balance import balanced
from volcseis._errors import VolcseisError, keeping_warnings
from volcseis._ledger import Account, Entry, recorded
from volcseis._spans import Span, clipped, total
from volcseis._times import SECOND
from volcseis.pipeline.database import StorageError
from volcseis.pipeline.jobs.job import ChunkContext, Job, StoredRow
from volcseis.pipeline.sources.source import Availability, Source, availability_of

# A smaller change in the amount of data comes from the rounding of times.
_LEAST_CHANGE = SECOND // 5


@dataclass(frozen=True)
class Chunk:
    """The record that a job has done a span.

    Attributes:
        span: Where its rows start.
        final: False if later data may still change them.
        read: The span with the margins that the job read.
        fingerprint: The source's, for what was read. While it stays the same, so does the data.
        availability: The data that there was in what was read.
    """

    span: Span
    final: bool
    read: Span
    fingerprint: str
    availability: Availability


@dataclass(frozen=True)
class Outcome:
    """What came of one job in one span: chunks with their rows, an error, or neither.

    With neither, what is stored stays, and only takes the new `fingerprint`. `findings` are the
    entries as the job made them, to warn from, and `ledger` accounts for all that it read.
    """

    job: str
    span: Span
    chunks: Sequence[Chunk] = ()
    rows: Sequence[StoredRow] = ()
    fingerprint: str = ""
    error: str = ""
    warnings: Sequence[str] = ()
    findings: Sequence[Entry] = ()
    ledger: Sequence[Entry] = ()


def compare_data(job: Job, source: Source, stored: Chunk) -> int:
    """1, 0 or -1: whether the source has more data than a chunk had, as much, or less."""
    now = availability_of(job.needs.select(source.extents(stored.read)))
    # An earlier release may have read channels that the job now has no use for.
    before = [spans for name, spans in stored.availability.items() if job.needs.reads(name)]
    change = sum(map(total, now.values())) - sum(map(total, before))
    return (change > _LEAST_CHANGE) - (change < -_LEAST_CHANGE)


def fingerprint_of(source: Source, read: Span, final: bool, horizon: int) -> str:
    """A provisional chunk's includes the horizon, so it is redone when the data goes further."""
    return source.fingerprint(read) + ("" if final else f", up to {horizon}")


def run_chunk(
    job: Job, context: ChunkContext, span: Span, stored: Chunk | None = None, rescan: bool = False
) -> Outcome:
    """Run a job on a span. An error fails this chunk alone, unless nothing more can be stored.

    If the span is `stored` already, that stays unless there is now more data; or, with `rescan`,
    unless there is as much.
    """
    with keeping_warnings() as warnings:
        try:
            if stored and recorded(lambda: _is_up_to_date(job, context.source, stored, rescan))[0]:
                new = fingerprint_of(context.source, stored.read, stored.final, context.horizon)
                outcome = Outcome(job.name, span, fingerprint=new)
            else:
                outcome = _computed(job, context, span)
        except StorageError:
            raise
        except Exception as error:
            outcome = Outcome(job.name, span, error=error_text(error))
    return replace(outcome, warnings=list(warnings))


def _is_up_to_date(job: Job, source: Source, stored: Chunk, rescan: bool) -> bool:
    """Rows are never replaced from less data, since old files may have gone to tape."""
    change = compare_data(job, source, stored)
    return change < 0 or (change == 0 and stored.final and not rescan)


def _computed(job: Job, context: ChunkContext, span: Span) -> Outcome:
    """The span becomes a final chunk as far as its rows are settled, and then a provisional one."""
    source, horizon = context.source, context.horizon
    context.spans_read = [span]
    (rows, settled), _, account = context.work_of(job, span)
    low, high = min(a for a, _ in context.spans_read), max(b for _, b in context.spans_read)
    extents, _ = recorded(lambda: job.needs.select(source.extents((low, high))))
    available = availability_of(extents)
    middle = min(max(span[0], settled), span[1])
    chunks = []
    for part, final in (((span[0], middle), True), ((middle, span[1]), False)):
        if part[1] > part[0]:
            # Final rows do not depend on data after the horizon, so more of that is no change.
            read = low, min(high, max(horizon, part[1])) if final else high
            own = {name: kept for name in available if (kept := clipped(available[name], read))}
            fingerprint = fingerprint_of(source, read, final, horizon)
            chunks.append(Chunk(part, final, read, fingerprint, own))
    ledger = balanced(Account(available, account.asked, account.given, account.entries))
    return Outcome(job.name, span, chunks, rows, findings=list(account.entries), ledger=ledger)


def error_text(error: BaseException) -> str:
    """An error that volcseis did not raise on purpose also gets its type and its place."""
    if isinstance(error, VolcseisError):
        return str(error)
    place = traceback.extract_tb(error.__traceback__)[-1:]
    where = "".join(f" (in {frame.name}, line {frame.lineno})" for frame in place)
    return f"{type(error).__name__}: {error}{where}"
