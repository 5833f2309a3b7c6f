"""Which chunks a scan still has to do, and how one process does one of them."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from volcseis._errors import LimitError, VolcseisError, keeping_warnings
from volcseis._ledger import recorded
from volcseis._spans import Span, cells, clipped, merged, missing, total
from volcseis.pipeline.chunks import Chunk, Outcome, fingerprint_of, run_chunk
from volcseis.pipeline.jobs.job import ChunkContext, Job
from volcseis.pipeline.sources.source import Source
from volcseis.pipeline.store.writer import Store

_MOST_CHUNKS = 2_000_000


class ScanTask(NamedTuple):
    """A span and the jobs that are to do it: by name, what each has stored of it, if anything."""

    span: Span
    jobs: Mapping[str, Chunk | None]


@dataclass(frozen=True)
class TaskRunner:
    """All that a process needs to do any task of a scan.

    Attributes:
        jobs: By name.
        source: The archive.
        holdings: Where the archive may have data.
        rescan: Whether stored chunks are to be done again.
    """

    jobs: Mapping[str, Job]
    source: Source
    holdings: Sequence[Span]
    rescan: bool

    @property
    def horizon(self) -> int:
        return self.holdings[-1][1]

    def tasks(self, spans: Mapping[str, Span], store: Store, size: int) -> list[ScanTask]:
        """What is left to do of each job's span, in chunks of a size, in order of time."""
        tasks: dict[Span, dict[str, Chunk | None]] = defaultdict(dict)
        for name, span in spans.items():
            for part, stored in self._to_do(span, store.chunks(name, span), size):
                tasks[part][name] = stored
        return [ScanTask(span, tasks[span]) for span in sorted(tasks)]

    def _to_do(
        self, span: Span, stored: Sequence[Chunk], size: int
    ) -> Iterator[tuple[Span, Chunk | None]]:
        """The stored chunks whose data may have changed, and then the parts with no chunk."""
        covered = []
        for chunk in stored:
            now = fingerprint_of(self.source, chunk.read, chunk.final, self.horizon)
            is_stale = self.rescan or chunk.fingerprint != now
            # A stale chunk that had no data may be years long, so it is divided anew.
            if chunk.availability or not is_stale:
                covered.append(chunk.span)
            if chunk.availability and is_stale:
                yield clipped([chunk.span], span)[0], chunk
        # A time with no files near it is one chunk, however long it is.
        near = merged(((a // size - 1) * size, (b // size + 2) * size) for a, b in self.holdings)
        for free in missing(covered, span):
            if total(parts := clipped(near, free)) // size > _MOST_CHUNKS:
                raise LimitError(f"a scan has at most {_MOST_CHUNKS:,} chunks; raise chunk_s")
            yield from ((empty, None) for empty in missing(near, free))
            yield from ((cell, None) for part in parts for cell in cells(part, size))

    def run(
        self,
        task: ScanTask,
        threads: int,
        check_stop: Callable[[], None] = lambda: None,
        turn: AbstractContextManager[Any] | None = None,
    ) -> list[Outcome]:
        """The data is fetched at once, and the computing waits for its `turn`."""
        with self.source.for_task(check_stop) as source:
            if not self.rescan and (unchanged := _rechecked(source, task)):
                return unchanged
            # A fault here comes up again when a job reads the data, and is recorded for that job.
            with suppress(Exception), keeping_warnings():
                source.prefetch(task.span)
            with turn or nullcontext():
                context = ChunkContext(source, self.horizon, threads, check_stop)
                return [
                    run_chunk(self.jobs[name], context, task.span, stored, self.rescan)
                    for name, stored in task.jobs.items()
                ]


def _rechecked(source: Source, task: ScanTask) -> list[Outcome]:
    """The outcomes, if the source can tell without reading it all that no job has more data."""
    outcomes = []
    for name, stored in task.jobs.items():
        if not (stored and stored.final):
            return []
        try:
            with keeping_warnings() as warnings:
                new, account = recorded(partial(source.rechecked, stored.fingerprint, stored.read))
        except VolcseisError:
            return []
        if not new:
            return []
        told, found = list(warnings), list(account.entries)
        outcomes.append(Outcome(name, task.span, fingerprint=new, warnings=told, findings=found))
    return outcomes
