"""A live run: SeedLink packets, and any back-fill from the archive, fed to a watcher."""

import math
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

from volcseis._errors import VolcseisError, warn
from volcseis._spans import FAR, cells, clipped
from volcseis._times import HOUR, SECOND
from volcseis.io.waveforms.source import by_channel
from volcseis.pipeline.config import ConfigLike
from volcseis.pipeline.database import StorageError
from volcseis.pipeline.live.watcher import Watcher
from volcseis.pipeline.plan import Plan
from volcseis.pipeline.sources.seedlink import Feed
from volcseis.pipeline.sources.source import Archive
from volcseis.pipeline.store.results import Results
from volcseis.signal.gridding import Piece

_GATHER_S = 0.5
_MOST_AT_ONCE = 4000


def watch(
    config: ConfigLike,
    *,
    on_result: Callable[[dict[str, Any]], None] | None = None,
    stop: threading.Event | None = None,
    threads: int | None = None,
    replace: bool = False,
) -> Results:
    """Run a configuration's jobs on its SeedLink stream, and store what they find.

    It goes on from where the stored results end, with the archive's data first if there is one. A
    server that drops or stalls is connected to again. It returns after the configuration's ``end``,
    or, in the main thread, on SIGTERM or Ctrl-C.

    Args:
        config: As for `scan`.
        on_result: Called with each result once it is stored, in the form of `Watcher.push`.
        stop: Set this to end the run from another thread.
        threads: How many to use.
        replace: As for `scan`.
    """
    stop = stop or threading.Event()
    with _stopped_by_signals(stop):
        plan = Plan(config)
        address, wanted = plan.seedlink()
        archive = plan.archive() if plan.has_archive else None

        def tell(lines: Iterable[dict[str, Any]]) -> None:
            for line in lines if on_result else ():
                on_result(line)  # type: ignore[misc]

        with Watcher(plan, threads=threads, replace=replace) as watcher:  # type: ignore[arg-type]
            watcher._expected = wanted
            if archive:
                _fill(watcher, archive, stop, tell)
            span = watcher._needs_from(), watcher._needs_until()
            if not (stop.is_set() or watcher._is_finished()):
                with closing(Feed(address, wanted, plan.data["timeout"], span)) as feed:
                    _follow(watcher, feed, plan.data["max_lag"], stop, tell)
            tell(watcher.close())
    return Results(plan.output)


@contextmanager
def _stopped_by_signals(stop: threading.Event) -> Iterator[None]:
    """A second signal is handled as it would have been."""
    before: dict[int, Any] = {}

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    def handle(*_: object) -> None:
        restore()
        # The interrupted code may hold the event's lock.
        threading.Thread(target=stop.set).start()

    if threading.current_thread() is threading.main_thread():
        before = {n: signal.signal(n, handle) for n in (signal.SIGTERM, signal.SIGINT)}
    try:
        yield
    finally:
        restore()


def _fill(watcher: Watcher, archive: Archive, stop: threading.Event, tell: Any) -> None:
    """What the jobs need and the archive has, which a server's buffer may no longer hold."""
    if (start := watcher._needs_from()) is None:
        return
    spans = clipped(archive.holdings(), (start, watcher._needs_until() or FAR))
    for span in (hour for own in spans for hour in cells(own, HOUR)):
        if stop.is_set():
            return
        try:
            with archive.borrowed() as source:
                extents = [one for one in source.extents(span) if watcher._wanting(one.id)]
                groups = by_channel(extents)
                data = source.waveforms(extents) if extents else None
                pieces = [
                    piece.cut(*span)
                    for name, own in groups.items()
                    if data
                    for piece in data.fetch([name], own[0].rate, *span)
                ]
        except StorageError:
            raise
        except VolcseisError as error:
            warn(f"the archive gives no more to begin with: {error}")
            return
        watcher._take(piece for piece in pieces if len(piece.samples))
        # What the archive lacks so far, the server may have.
        tell(watcher._advance(watcher._arrivals.coverage, True))


def _follow(watcher: Watcher, feed: Feed, max_lag: float, stop: threading.Event, tell: Any) -> None:
    heard: dict[str, float] = {}
    is_over, resumed = False, time.monotonic()
    while not (is_over or stop.is_set() or watcher._is_finished()):
        pieces, is_over = _gathered(feed, watcher, max_lag)
        now = time.monotonic()
        if now - max(heard.values(), default=-math.inf) > max_lag / 2:
            resumed = now
        heard |= dict.fromkeys(watcher._take(pieces), now)
        # After an outage, a server may send one station's backlog before the next one's.
        is_young = now - resumed < max_lag
        awaited = {name for name, when in heard.items() if now - when < max_lag}
        tell(watcher._advance(watcher._arrivals.coverage if is_young else awaited, is_young))
        feed.span = watcher._needs_from(), feed.span[1]
    watcher._take(_gathered(feed, watcher, max_lag, 0)[0])


def _gathered(
    feed: Feed, watcher: Watcher, max_lag: float, wait: float = _GATHER_S
) -> tuple[list[Piece], bool]:
    """What comes in a moment, and whether that is the last."""
    pieces: list[Piece] = []
    deadline, latest = time.monotonic() + wait, time.time_ns() + max(HOUR, max_lag * SECOND)
    with suppress(queue.Empty):
        while len(pieces) < _MOST_AT_ONCE:
            item = feed.items.get(timeout=max(0, deadline - time.monotonic()))
            if item is None:
                return pieces, True
            if isinstance(item, str):
                watcher._store.note([item], again=True)
            elif item.start > latest:
                watcher._store.note([f"{item.id} has a clock that is ahead of this one; left out"])
            else:
                pieces.append(item)
    return pieces, False
