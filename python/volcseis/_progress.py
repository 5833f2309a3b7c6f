"""Progress of long runs: to the caller's function, as a bar on a terminal, or in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import TypeAlias

Report: TypeAlias = Callable[[int, int], None]

_LOG_EVERY_S = 60


class _Log:
    """Prints a line of progress each minute, for a run whose output goes to a file."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._began = self._printed = time.monotonic()

    def __call__(self, done: int, total: int) -> None:
        if 0 < done < total and (now := time.monotonic()) - self._printed >= _LOG_EVERY_S:
            self._printed = now
            left = timedelta(seconds=round((now - self._began) * (total - done) / done))
            print(
                f"{self._label}: {done:,} of {total:,}, {left} to go", file=sys.stderr, flush=True
            )


@contextmanager
def reporting(progress: bool | Report, label: str, total: int) -> Iterator[Report]:
    """Yield a function to call with the work done and the total."""
    if callable(progress):
        yield progress
        return
    if not progress:
        yield lambda done, total: None
        return

    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    if not (console.is_terminal or console.is_jupyter):
        yield _Log(label)
        return
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextmanager
def counting(progress: bool | Report, label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with each further amount of work."""
    with reporting(progress, label, total) as report:
        done = 0

        def advance(amount: int) -> None:
            nonlocal done
            done += amount
            report(done, total)

        yield advance
