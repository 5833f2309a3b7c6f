"""One job in a live run: how far it has come, and which of its rows are news."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from volcseis._spans import FAR, Span
from volcseis._times import HOUR, SECOND
from volcseis.pipeline.chunks import Outcome, compare_data, run_chunk
from volcseis.pipeline.jobs.job import ChunkContext, Job, StoredRow
from volcseis.pipeline.sources.source import Source
from volcseis.pipeline.store.writer import Store

Message: TypeAlias = dict[str, Any]
"""A row with its table, its job and whether it is provisional, as `watch` prints it."""


class LiveJob:
    """A job, resumed from where its stored results end. A time is -FAR until it is known.

    Attributes:
        settled: Its rows are final up to here.
        horizon: Its channels are complete up to here.
        last_horizon: The horizon at which it last ran.
        first: Where it began, if it had neither results nor a start and so took the first data.
    """

    def __init__(self, job: Job, store: Store) -> None:
        self.job, self.needs, self._store = job, job.needs, store
        self.settled = self.horizon = max(job.span[0], store.settled(job.name))
        self.last_horizon = self.first = -FAR
        self._is_new = self.settled == -FAR
        unsettled = store.chunks(job.name, (self.settled, FAR))
        self._from_earlier_run = [chunk for chunk in unsettled if chunk.availability]
        self._reported: list[StoredRow] = []

    @property
    def has_run(self) -> bool:
        return self.last_horizon > -FAR

    @property
    def is_unplaced(self) -> bool:
        """Whether where it begins still depends on what comes."""
        return self._is_new and not self.has_run

    def is_due(self) -> bool:
        return self.horizon > -FAR and self.needs.cadence.is_due(self.last_horizon, self.horizon)

    def too_late(self, start: int, end: int) -> Span | None:
        """The part of a span whose data would have changed rows that are now final."""
        limit = min(self.last_horizon, self.settled + self.needs.after)
        return (start, min(end, limit)) if start < limit - SECOND else None

    def run(self, context: ChunkContext, end: int) -> list[Message]:
        """Run on the data up to `end`, store the outcome, and return what is new."""
        if not self._may_replace(context.source, end):
            return []
        final_only = context.more_coming and not self.job.gives.provisional
        span = self._span_to_do(end - self.needs.wait if final_only else end)
        if span[1] <= span[0]:
            return []
        self.last_horizon = self.horizon
        outcome = run_chunk(self.job, replace(context, horizon=self.horizon), span)
        if outcome.error:
            # The span is left for a scan, so that one bad piece of data does not hold up the rest.
            self.settled = max(span[0], min(span[1], self.horizon - self.needs.after))
            outcome = replace(outcome, span=(span[0], max(self.settled, span[0] + 1)))
        else:
            if outcome.chunks[0].final:
                self.settled = outcome.chunks[0].span[1]
            if final_only:
                outcome = self._final_part(outcome)
        if outcome.chunks or outcome.error:
            self._store.commit([outcome], extend=True)
        return [self._message(row) for row in self._news(outcome.rows)]

    def _may_replace(self, source: Source, end: int) -> bool:
        """Whether the data reaches as far as the provisional chunks of an earlier run.

        If it does but has holes that they had not, their rows are better, and are made final.
        """
        if chunks := self._from_earlier_run:
            reached = max(b for one in chunks for own in one.availability.values() for _, b in own)
            if end < reached - SECOND:
                return False
            if any(compare_data(self.job, source, chunk) < 0 for chunk in chunks):
                self._store.make_final(self.job.name, (self.settled, reached))
                self.settled = max(self.settled, reached)
            self._from_earlier_run = []
        return True

    def _span_to_do(self, end: int) -> Span:
        """From what is settled up to `end`, leaving alone what a scan has done meanwhile."""
        for chunk in self._store.chunks(self.job.name, (self.settled, end)):
            if chunk.final and chunk.availability:
                if chunk.span[0] <= self.settled:
                    self.settled, self.horizon = chunk.span[1], max(self.horizon, chunk.span[1])
                else:
                    end = min(end, chunk.span[0])
        return self.settled, min(end, self.job.span[1])

    def _final_part(self, outcome: Outcome) -> Outcome:
        return replace(
            outcome,
            span=(outcome.span[0], self.settled),
            chunks=[chunk for chunk in outcome.chunks if chunk.final],
            rows=[row for row in outcome.rows if row.start < self.settled],
        )

    def _news(self, rows: Sequence[StoredRow]) -> list[StoredRow]:
        """A row is reported when it is first seen, when its event has ended, and when final."""
        news = [
            row
            for row in sorted(rows, key=lambda row: row.start)
            if row.start < self.settled or not any(_is_same(row, old) for old in self._reported)
        ]
        if self.job.gives.provisional:
            self._reported = [
                row
                for row in self._reported + news
                if row.end > self.settled and row.start >= self.settled - HOUR
            ]
        return news

    def _message(self, row: StoredRow) -> Message:
        head = {"table": self.job.gives.table, "job": self.job.name}
        columns = {n: value for n, value in row.document.items() if not isinstance(value, list)}
        return head | {"provisional": row.start >= self.settled} | columns


def _is_same(new: StoredRow, old: StoredRow) -> bool:
    """Whether two rows overlap, and agree on whether their event is still going on."""
    is_truncated = ["truncated" in row.document.get("status", "") for row in (new, old)]
    return old.start < new.end and new.start < old.end and is_truncated[0] == is_truncated[1]
