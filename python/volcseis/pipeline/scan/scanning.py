"""Scanning an archive."""

import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

from volcseis._errors import InputError, keeping_warnings, warn
from volcseis._ledger import recorded
from volcseis._progress import Report, reporting
from volcseis._spans import ALWAYS, FAR, Span, clipped, merged
from volcseis._times import HOUR, SECOND, text_of
from volcseis.pipeline.chunks import Outcome, run_chunk
from volcseis.pipeline.config import ConfigLike
from volcseis.pipeline.jobs.job import ChunkContext, Job
from volcseis.pipeline.preparation import PreparedRun
from volcseis.pipeline.scan import cluster, threaded
from volcseis.pipeline.scan.absences import Absences
from volcseis.pipeline.scan.tasks import ScanTask, TaskRunner
from volcseis.pipeline.sources.source import Archive, NoWaveforms
from volcseis.pipeline.store.results import Results
from volcseis.pipeline.store.writer import Store

_DEFAULT_CHUNK = 6 * HOUR
_MOST_FAILURES_IN_A_ROW = 20

_Finished: TypeAlias = Generator[list[Outcome], None, None]
Executor: TypeAlias = Callable[[TaskRunner, Sequence[ScanTask], int], _Finished]
"""Runs tasks on so many threads, and yields the outcomes of each as it finishes."""


@dataclass(frozen=True)
class ScanOptions:
    """The checked options of `scan`."""

    executor: Executor
    threads: int
    replace: bool
    rescan: bool
    progress: bool | Report


def scan_archive(config: ConfigLike, options: ScanOptions) -> Results:
    with keeping_warnings() as warnings:
        (run, archive, holdings), account = recorded(partial(_prepared, config, options))
        jobs = {job.name: job for job in run.waveform_jobs}
        spans = {name: _span_to_scan(job, holdings) for name, job in jobs.items()}
    with closing(run.open_store("scan", options.replace)) as store:
        store.warn(list(warnings))
        # The quiet entries of the data that templates were cut from are not the scan's.
        store.enter(
            one
            for one in account.entries
            if one.reason.warning or one.reason.verdict == "not_needed"
        )
        for job in run.jobs:
            if job.needs.files:
                _run_on_files(job, store, options)
        if archive:
            runner = TaskRunner(jobs, archive, holdings, options.rescan)
            size = round(run.data["chunk_s"] * SECOND) if run.data["chunk_s"] else _DEFAULT_CHUNK
            if tasks := runner.tasks(spans, store, size):
                _run_tasks(runner, tasks, store, options)
                store.sum_up()
    return Results(run.output)


def _prepared(
    config: ConfigLike, options: ScanOptions
) -> tuple[PreparedRun, Archive | None, list[Span]]:
    run = PreparedRun(config, options.progress is True)
    archive = run.checked_archive() if run.waveform_jobs else None
    return run, archive, archive.holdings() if archive else []


def choose_executor(workers: int | None, scheduler: Any) -> Executor:
    if workers is None and scheduler is None:
        return threaded.run_tasks
    if workers is not None and scheduler is not None:
        raise InputError("give workers or a scheduler, not both")
    cluster.require_dask()
    return partial(cluster.run_tasks, workers=workers, scheduler=scheduler)


def _span_to_scan(job: Job, holdings: Sequence[Span]) -> Span:
    """A job's start and end as configured, and otherwise those of the archive."""
    first, last = holdings[0][0], holdings[-1][1]
    start = first if job.span[0] == -FAR else job.span[0]
    end = last if job.span[1] == FAR else min(job.span[1], max(last, time.time_ns()))
    if start == -FAR:
        raise InputError("[data] needs a start for a data centre")
    if not clipped(holdings, (start, end)):
        raise InputError(
            f"[{job.name}] there is no data between start and end; it runs from "
            f"{text_of(max(first, 0))} to {text_of(last)}"
        )
    return start, end


def _run_on_files(job: Job, store: Store, options: ScanOptions) -> None:
    """A job without waveforms has one chunk, which covers all time."""
    stored = [chunk.fingerprint for chunk in store.chunks(job.name, ALWAYS)]
    if options.rescan or stored != [job.needs.files]:
        context = ChunkContext(NoWaveforms(job.needs.files), FAR, options.threads)
        store.commit([run_chunk(job, context, ALWAYS)])


def _run_tasks(
    runner: TaskRunner, tasks: list[ScanTask], store: Store, options: ScanOptions
) -> None:
    # What failed before comes last, so that it cannot keep the rest from being tried.
    failed = merged(span for name in runner.jobs for span in store.failed(name))
    tasks.sort(key=lambda task: bool(clipped(failed, task.span)))
    finished = options.executor(runner, tasks, options.threads)
    _commit_each(finished, len(tasks), store, options.progress)
    for name in runner.jobs:
        if not (failed or store.failed(name) or store.has_had_data(name)):
            warn(f"[{name}] found no data at all; check the channels, start and end")


def _commit_each(finished: _Finished, count: int, store: Store, progress: bool | Report) -> None:
    """Store the outcomes of so many tasks as they finish, and stop if task after task fails."""
    failures, absences = 0, Absences()
    with closing(finished), reporting(progress, "Scanning", count) as report:
        report(0, count)
        for done, outcomes in enumerate(finished, 1):
            store.commit(outcomes)
            absences.add(outcomes)
            report(done, count)
            failures = failures + 1 if all(outcome.error for outcome in outcomes) else 0
            if failures == _MOST_FAILURES_IN_A_ROW and done < count:
                warn(f"the scan stops after {failures} failures in a row; run it again to go on")
                return
    store.warn(absences.warnings())
