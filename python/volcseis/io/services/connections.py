"""A limit on the connections to one server, across threads and across the workers of a cluster."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

_SEMAPHORES: dict[tuple[str, str], Any] = {}
_LOCK = threading.Lock()


@contextmanager
def connection_to(server: str, most: int, check_stop: Callable[[], None]) -> Iterator[None]:
    """Wait until fewer than `most` are open, and count as one of them until the block ends."""
    semaphore = _semaphore(f"volcseis: {most} connections to {server}", most)
    while not semaphore.acquire(timeout=0.5):
        check_stop()
    try:
        yield
    finally:
        semaphore.release()


def _semaphore(name: str, most: int) -> Any:
    """On a Dask worker it is the scheduler's, which takes back what a lost worker held."""
    worker, dask = None, sys.modules.get("distributed")
    if dask:
        with suppress(ValueError):
            worker = dask.get_worker()
    key = name, worker.id if worker else ""
    with _LOCK:
        if key not in _SEMAPHORES:
            _SEMAPHORES[key] = (
                dask.Semaphore(most, name) if dask and worker else threading.Semaphore(most)
            )
        return _SEMAPHORES[key]
