"""What the library raises and warns of."""

import os
import sys
import threading
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_GIVEN: ContextVar[set[str] | None] = ContextVar("given", default=None)
_KEPT: ContextVar[dict[str, None] | None] = ContextVar("kept", default=None)

WARNINGS_LOCK = threading.RLock()
"""Python catches the warnings of all threads at once, so catching and giving them hold this."""
os.register_at_fork(
    before=WARNINGS_LOCK.acquire,
    after_in_parent=WARNINGS_LOCK.release,
    after_in_child=WARNINGS_LOCK.release,
)


class VolcseisError(Exception):
    """The base of every error that volcseis raises on purpose.

    Example:
        >>> import volcseis as vs
        >>> try:
        ...     vs.read_stations("absent.csv")
        ... except vs.VolcseisError as error:
        ...     print(error)
        absent.csv: no such file
    """


class InputError(VolcseisError, ValueError):
    """A file, array or option cannot be used as it is.

    Example:
        >>> import volcseis as vs
        >>> try:
        ...     vs.read_model("stations.csv")
        ... except vs.InputError as error:
        ...     print(error)
        stations.csv: it looks like a table of stations, and not a velocity model
    """


class ScarceDataError(InputError):
    """Too few stations have data, or for too short a time."""


class LimitError(VolcseisError):
    """The job would not fit in this machine's memory, or exceeds a stated limit.

    Example:
        >>> import volcseis as vs
        >>> try:
        ...     vs.VelocityModel(range(20_000), 5.0)
        ... except vs.LimitError as error:
        ...     print(error)
        20,000 rows in a velocity model exceed the limit of 10,000; thin them out
    """


class VolcseisWarning(UserWarning):
    """Something was left out or looks doubtful, and the work went on.

    Example:
        >>> import volcseis as vs
        >>> import warnings
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     record = vs.Record.from_arrays([[7] * 500], 100, ["ABB"])
        >>> caught[0].category is vs.VolcseisWarning
        True
        >>> print(caught[0].message)
        ABB is dead: its samples are constant or missing from 1970-01-01T00:00:00 to ...
    """


def warn(message: str) -> None:
    """Give a VolcseisWarning that points at the user's line, and not at the library's."""
    if (given := _GIVEN.get()) is not None:
        if message in given:
            return
        given.add(message)
    if (kept := _KEPT.get()) is not None:
        kept[message] = None
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("volcseis."):
        frame = frame.f_back
        level += 1
    with WARNINGS_LOCK:
        warnings.warn(message, VolcseisWarning, stacklevel=level)


@contextmanager
def warning_once() -> Iterator[None]:
    """Give each distinct warning once, since methods that share data find the same faults."""
    token = _GIVEN.set(set())
    try:
        yield
    finally:
        _GIVEN.reset(token)


@contextmanager
def keeping_warnings() -> Iterator[Collection[str]]:
    """Collect this thread's warnings instead of giving them."""
    kept: dict[str, None] = {}
    token = _KEPT.set(kept)
    try:
        yield kept
    finally:
        _KEPT.reset(token)


def listing(names: Iterable[str], most: int = 12) -> str:
    """Names for a message, without repeats, cut short if there are many."""
    unique = list(dict.fromkeys(names))
    more = f" and {len(unique) - most} more" if len(unique) > most else ""
    return ", ".join(unique[:most]) + more if unique else "none"


def counted(count: int, noun: str) -> str:
    """A count with its noun, as in ``1 pick`` or ``2,400 picks``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
