"""Progress of long runs: to the caller's function, or as a bar on a terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

Report: TypeAlias = Callable[[int, int], None]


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
    hidden = not (console.is_terminal or console.is_jupyter)
    with Progress(*columns, console=console, transient=True, disable=hidden) as bar:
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
