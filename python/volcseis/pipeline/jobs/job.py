"""A job: a function of the data around a span of time, which keeps no state between calls."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

from volcseis._errors import InputError, listing
from volcseis._ledger import Account, recorded
from volcseis._spans import Span
from volcseis.io.results.rows import json_value
from volcseis.io.waveforms.source import Extent
from volcseis.pipeline.config import JobKeys
from volcseis.pipeline.jobs.needs import Gives, Needs
from volcseis.pipeline.jobs.settings import default_settings, option_settings
from volcseis.pipeline.sources.source import Archive, Source
from volcseis.results.table import ResultRow


class StoredRow(NamedTuple):
    """A detection, an episode or a location, as the results file holds it.

    Attributes:
        start: Of the event or the window. The row belongs to the chunk in which this falls.
        end: Of the same.
        document: Its columns, as JSON can hold them.
    """

    start: int
    end: int
    document: dict[str, Any]

    @classmethod
    def of(cls, start: int, end: int, row: ResultRow) -> Self:
        return cls(start, end, {name: json_value(value) for name, value in row._document().items()})


class JobOutput(NamedTuple):
    """The rows that start in a span. From `settled` on, later data may still change them."""

    rows: list[StoredRow]
    settled: int


class JobWork(NamedTuple):
    """A job's output, with the spans that it read for it and its account of them."""

    output: JobOutput
    spans_read: list[Span]
    account: Account


SharedOutputs: TypeAlias = dict[tuple[str, Span, int], JobWork]
"""By a job's name, a span and a horizon."""


@dataclass(eq=False)
class ChunkContext:
    """What the jobs are given while they work on one chunk.

    Attributes:
        source: The waveforms.
        horizon: The time up to which the data is complete. More may come after it.
        threads: How many a job may use; 0 for every core.
        check_stop: A job calls this now and then. It raises an error if the run is ending.
        more_coming: Whether more data is about to come, so that an event in progress can wait.
        outputs: What the jobs have given so far.
        spans_read: The spans that the running job has read.
    """

    source: Source
    horizon: int
    threads: int
    check_stop: Callable[[], None] = lambda: None
    more_coming: bool = False
    outputs: SharedOutputs = field(default_factory=dict)
    spans_read: list[Span] = field(default_factory=list)

    def extents(self, job: "Job", span: Span) -> list[Extent]:
        """The data that there is for a job in a span, which is recorded as read."""
        self.check_stop()
        self.spans_read.append(span)
        return job.needs.select(self.source.extents(span))

    def channels(self) -> set[str]:
        """Those of the whole archive, if they are known."""
        return (self.source.channels() if isinstance(self.source, Archive) else None) or set()

    def output_of(self, job: "Job", span: Span) -> JobOutput:
        return self.work_of(job, span).output

    def work_of(self, job: "Job", span: Span) -> JobWork:
        """Run a job once, however many others take its rows."""
        key = job.name, span, self.horizon
        if key not in self.outputs:
            output, account = recorded(lambda: job.run(self, span))
            self.outputs[key] = JobWork(output, list(self.spans_read), account)
        self.spans_read += self.outputs[key].spans_read
        return self.outputs[key]


@dataclass(frozen=True)
class JobInputs:
    """What a job may use while it is built, besides its own keys.

    Attributes:
        channels: The patterns under [data].
        archive: Opens the archive, to cut templates from.
        jobs: The jobs that are built already. Detectors come before locators.
    """

    channels: str | None
    archive: Callable[[], Archive]
    jobs: Sequence["Job"]


class Job(ABC):
    """One table of a configuration, such as [detect.tremor]. Building it checks its options.

    Attributes:
        span: The times for which it is to give rows.
        settings: All that its rows depend on, as JSON holds it.
        defaults: The value of each setting that an earlier release may not have stored.
    """

    needs: Needs
    gives: ClassVar[Gives]

    def __init__(self, keys: JobKeys, channels: str | None) -> None:
        self.name, self.kind, self.span = keys.name, keys.kind, keys.span
        self.settings = option_settings(keys) | {"job": keys.kind, "data.channels": channels}
        self.defaults = default_settings(keys)

    def check_channels(self, channels: set[str]) -> None:
        """Refuse an archive whose channels are of no use to the job."""
        if self.needs.channels and not any(map(self.needs.reads, channels)):
            patterns, found = self.needs.channels.patterns, listing(sorted(channels))
            raise InputError(f"no channel matches {patterns!r}; the data has {found}")

    @abstractmethod
    def run(self, context: ChunkContext, span: Span) -> JobOutput:
        """Find the rows that start in a span. They must not depend on where the span is cut."""
