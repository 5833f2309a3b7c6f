"""Scanning an archive."""

import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from functools import partial
from typing import Any

from volcseis._checks import thread_count, whole
from volcseis._errors import InputError, keeping_warnings, warn
from volcseis._progress import Report, reporting
from volcseis._spans import ALWAYS, FAR, Span, clipped, merged
from volcseis._times import HOUR, SECOND, text_of
from volcseis.pipeline.chunks import Outcome, run_chunk
from volcseis.pipeline.config import ConfigLike
from volcseis.pipeline.jobs.job import ChunkContext, Job
from volcseis.pipeline.preparation import PreparedRun
from volcseis.pipeline.scan import cluster, threaded
from volcseis.pipeline.scan.tasks import Scanner, ScanTask
from volcseis.pipeline.sources.source import NoWaveforms
from volcseis.pipeline.store.results import Results
from volcseis.pipeline.store.writer import Store

_DEFAULT_CHUNK = 6 * HOUR
_MOST_FAILURES_IN_A_ROW = 20

_Finished = Generator[list[Outcome], None, None]


def scan(
    config: ConfigLike,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    threads: int | None = None,
    replace: bool = False,
    rescan: bool = False,
    progress: bool | Callable[[int, int], None] = False,
) -> Results:
    """Run a configuration's jobs over its archive, and store what they find.

    The archive is taken in chunks, whose length changes no result. A scan goes on from what is
    stored: it does the chunks that are new, those that failed before, and those for which the
    archive now has more data. A chunk that fails gives a warning and is recorded, and the scan
    goes on.

    Args:
        config: A TOML file, or a mapping of the same form whose paths are relative to the working
            folder.
        workers: Run on so many Dask processes on this machine, in place of threads.
        scheduler: Or run on a Dask cluster: its scheduler's address, or a Client.
        threads: How many to use in all; every core by default. On a cluster it is the count for
            each task, and 1 by default.
        replace: Discard the stored results of jobs whose settings have changed. Without it, a
            changed setting is an error.
        rescan: Do the stored chunks again, unless the archive now has less data for them.
        progress: True for a bar on a terminal, or a function of (chunks done, chunks to do).

    Returns:
        The results file, with what this run and earlier ones have stored.

    Raises:
        InputError: For any mistake that `check_config` finds, before anything is written.
        LimitError: If a job would have more than two million chunks.
        VolcseisError: If the results cannot be stored or the Dask scheduler is lost. What is
            stored stays, and the next scan goes on from there.

    Example:
        >>> import volcseis as vs
        >>> config = {
        ...     "output": "explosions.sqlite",
        ...     "data": {"files": "explosions.mseed"},
        ...     "detect": {"templates": {"template": "template.mseed", "band": [0.3, 2]}},
        ... }
        >>> results = vs.scan(config)
        >>> results.detections()[0].template
        'template'

        A second scan finds no chunk left to do.

        >>> int(vs.scan(config).runs["n_done"].iloc[-1])
        0
    """
    count = thread_count(threads)
    execute = _executor(workers, scheduler)
    with keeping_warnings() as warnings:
        run = PreparedRun(config, progress is True)
        jobs = {job.name: job for job in run.waveform_jobs}
        archive = run.checked_archive() if jobs else None
        holdings = archive.holdings() if archive else []
        spans = {name: _span_to_scan(job, holdings) for name, job in jobs.items()}
    with closing(run.open_store("scan", replace)) as store:
        store.warn(list(warnings))
        for job in run.jobs:
            if job.needs.files:
                _run_on_files(job, store, count, rescan)
        if archive:
            scanner = Scanner(jobs, archive, holdings, rescan)
            size = round(run.data["chunk_s"] * SECOND) if run.data["chunk_s"] else _DEFAULT_CHUNK
            if tasks := scanner.tasks(spans, store, size):
                # What failed before comes last, so that it cannot keep the rest from being tried.
                failed = merged(span for name in jobs for span in store.failed(name))
                tasks.sort(key=lambda task: bool(clipped(failed, task.span)))
                _commit_each(execute(scanner, tasks, count), len(tasks), store, progress)
                for name in jobs:
                    if not (failed or store.failed(name) or store.has_had_data(name)):
                        warn(f"[{name}] found no data at all; check the channels, start and end")
    return Results(run.output)


def _executor(
    workers: int | None, scheduler: Any
) -> Callable[[Scanner, Sequence[ScanTask], int], _Finished]:
    if workers is None and scheduler is None:
        return threaded.run_tasks
    if workers is not None and scheduler is not None:
        raise InputError("give workers or a scheduler, not both")
    cluster.require_dask()
    workers = None if workers is None else whole("workers", workers, 1)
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


def _run_on_files(job: Job, store: Store, threads: int, rescan: bool) -> None:
    """A job without waveforms has one chunk, which covers all time."""
    stored = [chunk.fingerprint for chunk in store.chunks(job.name, ALWAYS)]
    if rescan or stored != [job.needs.files]:
        context = ChunkContext(NoWaveforms(job.needs.files), FAR, threads)
        store.commit([run_chunk(job, context, ALWAYS)])


def _commit_each(finished: _Finished, count: int, store: Store, progress: bool | Report) -> None:
    """Store the outcomes of so many tasks as they finish, and stop if task after task fails."""
    failures = 0
    with closing(finished), reporting(progress, "Scanning", count) as report:
        report(0, count)
        for done, outcomes in enumerate(finished, 1):
            store.commit(outcomes)
            report(done, count)
            failures = failures + 1 if all(outcome.error for outcome in outcomes) else 0
            if failures == _MOST_FAILURES_IN_A_ROW and done < count:
                warn(f"the scan stops after {failures} failures in a row; run it again to go on")
                return
