"""Scanning an archive: which chunks are still to do, and doing them."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import Any

from volcseis._checks import thread_count, whole
from volcseis._errors import InputError, LimitError, keeping_warnings, warn
from volcseis._progress import reporting
from volcseis._spans import FAR, Span, cells, clipped, merged, missing, total
from volcseis._times import HOUR, SECOND, text_of
from volcseis.pipeline import runners
from volcseis.pipeline.config import ConfigLike
from volcseis.pipeline.jobs.earthquakes import Earthquakes, locate_earthquakes
from volcseis.pipeline.jobs.job import Job
from volcseis.pipeline.plan import Plan
from volcseis.pipeline.sources.source import Source
from volcseis.pipeline.store.results import Results
from volcseis.pipeline.store.writer import Store
from volcseis.pipeline.work import Order, Task, Worker, stamp_of

_USUAL_CHUNK = 6 * HOUR
_MOST_CHUNKS = 2_000_000
_MOST_FAILURES_IN_A_ROW = 20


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

    Only what is not done yet is scanned, with the chunks that failed before and those for which
    the archive now has more data. A chunk that fails is warned of and recorded, and the scan goes
    on.

    Args:
        config: A TOML file, or a mapping of the same form.
        workers: Run on so many Dask processes on this machine, in place of threads.
        scheduler: Or on a Dask cluster: its scheduler's address, or a Client.
        threads: How many to use in all; on a cluster, for each task, and there 1 by default.
        replace: Discard the stored results of jobs whose settings have changed. Without it, a
            changed setting is an error.
        rescan: Do the stored chunks again, unless the archive now has less data for them.
        progress: True for a bar on a terminal, or a function of (chunks done, chunks to do).
    """
    count = thread_count(threads)
    if workers is not None and scheduler is not None:
        raise InputError("give workers or a scheduler, not both")
    if on_dask := workers is not None or scheduler is not None:
        runners.require_dask()
        workers = None if workers is None else whole("workers", workers, 1)
    with keeping_warnings() as said:
        plan = Plan(config, progress)
        jobs = [job for job in plan.jobs if not isinstance(job, Earthquakes)]
        archive = plan.archive() if jobs else None
        held = archive.holdings() if archive else []
        spans = {job.name: _span(job, held) for job in jobs}
    with closing(plan.store("scan", replace)) as store:
        store.note(list(said))
        for job in plan.jobs:
            if isinstance(job, Earthquakes):
                locate_earthquakes(job, store, count, rescan)
        if archive:
            size = round(plan.data["chunk_s"] * SECOND) if plan.data["chunk_s"] else _USUAL_CHUNK
            orders: dict[Span, list[Order]] = defaultdict(list)
            for job in jobs:
                for span, order in _to_do(job, spans[job.name], store, archive, held, size, rescan):
                    orders[span].append(order)
            tasks = [Task(*item) for item in sorted(orders.items())]
            worker = Worker({job.name: job for job in jobs}, archive, held[-1][1])
            failed = merged(span for job in jobs for span in store.failed(job.name))
            # What failed before comes last, so that it cannot keep the rest from being tried.
            tasks.sort(key=lambda task: bool(clipped(failed, task.span)))
            if tasks:
                run = (
                    partial(runners.on_dask, workers=workers, scheduler=scheduler)
                    if on_dask
                    else runners.in_threads
                )
                _collect(run(worker, tasks, count), tasks, store, progress)
                for job in jobs:
                    if not (failed or store.failed(job.name) or store.has_seen(job.name)):
                        warn(
                            f"[{job.name}] found no data at all; check the channels, start and end"
                        )
    return Results(plan.output)


def _span(job: Job, held: Sequence[Span]) -> Span:
    """What a job is to cover: as configured, and otherwise as far as the archive goes."""
    start = held[0][0] if job.span[0] == -FAR else job.span[0]
    end = held[-1][1] if job.span[1] == FAR else min(job.span[1], max(held[-1][1], time.time_ns()))
    if start == -FAR:
        raise InputError("[data] needs a start for a data centre")
    if not clipped(held, (start, end)):
        raise InputError(
            f"[{job.name}] there is no data between start and end; it runs from "
            f"{text_of(max(held[0][0], 0))} to {text_of(held[-1][1])}"
        )
    return start, end


def _to_do(
    job: Job,
    span: Span,
    store: Store,
    source: Source,
    held: Sequence[Span],
    size: int,
    rescan: bool,
) -> Iterator[tuple[Span, Order]]:
    covered = []
    for chunk in store.chunks(job.name, span):
        is_stale = rescan or chunk.stamp != stamp_of(source, chunk.read, chunk.final, held[-1][1])
        if chunk.seen or not is_stale:
            covered.append(chunk.span)
        if chunk.seen and is_stale:
            yield clipped([chunk.span], span)[0], Order(job.name, chunk, rescan)
    # A stretch with no files is one chunk, even if it lasts for years.
    near = merged((a // size * size - size, b // size * size + 2 * size) for a, b in held)
    for free in missing(covered, span):
        if total(parts := clipped(near, free)) // size > _MOST_CHUNKS:
            raise LimitError(f"a scan has at most {_MOST_CHUNKS:,} chunks; raise chunk_s")
        for part in [*missing(near, free), *(cell for one in parts for cell in cells(one, size))]:
            yield part, Order(job.name)


def _collect(finished: Any, tasks: Sequence[Task], store: Store, progress: Any) -> None:
    in_a_row = 0
    with closing(finished), reporting(progress, "Scanning", len(tasks)) as report:
        report(0, len(tasks))
        for done, outcomes in enumerate(finished, 1):
            store.commit(outcomes)
            report(done, len(tasks))
            in_a_row = in_a_row + 1 if all(outcome.error for outcome in outcomes) else 0
            if in_a_row == _MOST_FAILURES_IN_A_ROW and done < len(tasks):
                warn(f"the scan stops after {in_a_row} failures in a row; run it again to go on")
                return
