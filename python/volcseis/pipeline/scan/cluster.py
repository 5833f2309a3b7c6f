"""Running a scan's tasks on Dask's workers."""

import pickle
import signal
import threading
import uuid
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from itertools import islice
from multiprocessing import resource_tracker
from typing import Any

from volcseis._errors import InputError, VolcseisError
from volcseis._version import __version__
from volcseis.kernels._runtime import core
from volcseis.pipeline.cache import LruCache
from volcseis.pipeline.chunks import Outcome, error_text
from volcseis.pipeline.scan.tasks import ScanTask, TaskRunner

_CONNECT_S = 30
# A worker unpickles a scan's jobs once, so that their caches serve all of its tasks.
_RUNNERS: LruCache[TaskRunner] = LruCache(2)


def _on_worker(
    token: str, packed: bytes, version: str, task: ScanTask, threads: int
) -> list[Outcome]:
    if version != __version__:
        raise VolcseisError(f"a worker has volcseis {__version__}, and this is {version}")
    return _RUNNERS.get(token, lambda: pickle.loads(packed)).run(task, threads)


def require_dask() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError('workers and scheduler need Dask: pip install "volcseis[dask]"') from None
    return distributed


@contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends. Processes that start in the block never get it.

    A terminal sends the signal to every process, but this one must stop the workers in good order.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    # If multiprocessing started its tracker later, that would unblock the signal again.
    resource_tracker.ensure_running()
    heard: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, _: heard.append(number))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
        if heard:
            signal.raise_signal(signal.SIGINT)


def _client(stack: ExitStack, workers: int | None, scheduler: Any) -> Any:
    """The caller's client, or a new one for its scheduler or for a cluster on this machine."""
    distributed = require_dask()
    if isinstance(scheduler, distributed.Client):
        return scheduler
    if scheduler is None:

        def close(cluster: Any) -> None:
            with _ctrl_c_deferred():
                cluster.close()

        with _ctrl_c_deferred():
            scheduler = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                memory_limit=0,
                silence_logs="ERROR",
            )
            stack.callback(close, scheduler)
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    return stack.enter_context(client)


def run_tasks(
    runner: TaskRunner, tasks: Sequence[ScanTask], threads: int, workers: int | None, scheduler: Any
) -> Generator[list[Outcome], None, None]:
    """Only results come back, and this process alone writes them.

    A task takes one of a worker's slots, so on a cluster it has one thread unless told otherwise.
    """
    each = max(1, core.resolve_threads(threads) // workers) if workers else threads or 1
    waiting, token = iter(tasks), uuid.uuid4().hex
    with ExitStack() as stack:
        client = _client(stack, workers, scheduler)
        # Dask runs a task again if its worker dies, but it cannot recover scattered data.
        packed = client.submit(bytes, pickle.dumps(runner), key=f"volcseis-{token}")
        running = require_dask().as_completed(loop=client.loop)
        submitted: dict[Any, ScanTask] = {}

        def top_up() -> None:
            slots = sum(client.nthreads().values())
            for task in islice(waiting, max(0, 2 * slots + 2 - len(submitted))):
                future = client.submit(
                    _on_worker, token, packed, __version__, task, each, pure=False
                )
                submitted[future] = task
                running.add(future)

        stack.callback(lambda: client.status == "running" and client.cancel(list(submitted)))
        try:
            top_up()
            for future in running:
                task = submitted.pop(future)
                if future.status == "cancelled":
                    raise OSError("its tasks were cancelled")
                error = future.exception()
                yield (
                    [Outcome(job, task.span, error=error_text(error)) for job in task.jobs]
                    if error
                    else future.result()
                )
                top_up()
        except (OSError, CancelledError) as error:
            raise VolcseisError(
                f"the Dask scheduler is lost ({error}); run again to go on from here"
            ) from None
