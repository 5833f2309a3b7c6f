"""Running a scan's tasks in threads of this process."""

import threading
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice

from volcseis.kernels._runtime import core
from volcseis.pipeline.chunks import Outcome
from volcseis.pipeline.scan.tasks import ScanTask, TaskRunner

# The Python part of a task uses one core, so a few tasks at once keep the cores busier.
_MOST_AT_ONCE = 4


class _Stopped(BaseException):
    """The scan is ending. This is no Exception, so that the chunk is not recorded as failed."""


def run_tasks(
    runner: TaskRunner, tasks: Sequence[ScanTask], threads: int
) -> Generator[list[Outcome], None, None]:
    """The threads are shared among a few tasks, and one more task fetches its data meanwhile."""
    cores = core.resolve_threads(threads)
    at_once = min(cores, len(tasks), _MOST_AT_ONCE)
    turns, stopping, waiting = threading.Semaphore(at_once), threading.Event(), iter(tasks)

    def check_stop() -> None:
        if stopping.is_set():
            raise _Stopped

    def start(count: int) -> set[Future[list[Outcome]]]:
        return {
            pool.submit(runner.run, task, cores // at_once, check_stop, turns)
            for task in islice(waiting, count)
        }

    with ThreadPoolExecutor(at_once + 1, "volcseis") as pool:
        try:
            running = start(at_once + 1)
            while running:
                done, running = wait(running, return_when=FIRST_COMPLETED)
                running |= start(len(done))
                yield from (future.result() for future in done)
        finally:
            stopping.set()
