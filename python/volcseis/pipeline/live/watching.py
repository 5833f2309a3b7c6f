"""A live run on a SeedLink stream, which first catches up from the archive if there is one."""

import math
import queue
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

from volcseis._checks import thread_count
from volcseis._errors import VolcseisError, warn
from volcseis._spans import FAR, Span, cells, clipped
from volcseis._times import HOUR, SECOND
from volcseis.io.waveforms.source import by_channel
from volcseis.pipeline.config import ConfigLike
from volcseis.pipeline.database import StorageError
from volcseis.pipeline.live.horizon import Lagging
from volcseis.pipeline.live.live_job import Message
from volcseis.pipeline.live.live_run import LiveRun
from volcseis.pipeline.preparation import PreparedRun
from volcseis.pipeline.sources.seedlink import SeedLinkFeed
from volcseis.pipeline.sources.source import Archive
from volcseis.pipeline.store.results import Results
from volcseis.signal.gridding import Piece

# Packets are gathered for so long, or until there are so many, before the jobs get them.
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

    It goes on from where the stored results end, with the archive's data first if there is an
    archive. If the server drops the connection or stalls, it connects again. It returns after the
    configuration's ``end``, when `stop` is set, or, in the main thread, on SIGTERM or Ctrl-C.

    Args:
        config: A TOML file, or a mapping of the same form, with ``seedlink`` under ``[data]``.
        on_result: Called with each result once it is stored, in the form that `Watcher.push` gives.
        stop: Set this event to end the run, from `on_result` or from another thread.
        threads: How many to use; every core by default.
        replace: Discard the stored results of jobs whose settings have changed. Without it, a
            changed setting is an error.

    Returns:
        The results file, with what this run and earlier ones have stored.

    Raises:
        InputError: If the configuration has a mistake, no ``seedlink``, or no job that reads
            waveforms.
        VolcseisError: If the results cannot be stored, or another live run has the same file.

    Example:
        This run stops at its first detection. It finds that while it catches up from the archive,
        so it needs no server.

        >>> import threading
        >>> import volcseis as vs
        >>> start = vs.read_record("explosions.mseed").start
        >>> config = {
        ...     "output": "watched.sqlite",
        ...     "data": {"seedlink": "localhost", "files": "explosions.mseed", "start": start},
        ...     "detect": {"templates": {"template": "template.mseed", "band": [0.3, 2]}},
        ... }
        >>> stop = threading.Event()
        >>> results = vs.watch(config, on_result=lambda result: stop.set(), stop=stop)
        >>> results.detections()[0].template
        'template'
    """
    stop = stop or threading.Event()
    with _stopped_by_signals(stop):
        run = PreparedRun(config)
        address, wanted = run.checked_seedlink()
        archive = run.checked_archive() if run.has_archive else None

        def messages(live: LiveRun) -> Generator[Message, None, None]:
            if archive:
                yield from _catch_up(live, archive, stop)
            if not (stop.is_set() or live.is_finished()):
                span = live.needs_from(), live.needs_until()
                with closing(SeedLinkFeed(address, wanted, run.data["timeout"], span)) as feed:
                    yield from _follow(live, feed, run.data["max_lag"], stop)
            yield from live.finish()

        with (
            closing(LiveRun(run, wanted, thread_count(threads), replace)) as live,
            closing(messages(live)) as stream,
        ):
            for message in stream:
                if on_result:
                    on_result(message)
    return Results(run.output)


@contextmanager
def _stopped_by_signals(stop: threading.Event) -> Iterator[None]:
    """The first SIGTERM or Ctrl-C sets the event. A second one goes to the earlier handler."""
    before: dict[int, Any] = {}

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    def handle(*_: object) -> None:
        restore()
        # The interrupted code may hold the event's lock, so another thread sets it.
        threading.Thread(target=stop.set).start()

    if threading.current_thread() is threading.main_thread():
        before = {n: signal.signal(n, handle) for n in (signal.SIGTERM, signal.SIGINT)}
    try:
        yield
    finally:
        restore()


def _catch_up(live: LiveRun, archive: Archive, stop: threading.Event) -> Iterator[Message]:
    """Run on what the jobs need of the archive, since the server may no longer hold it."""
    if (start := live.needs_from()) is None:
        return
    spans = clipped(archive.holdings(), (start, live.needs_until() or FAR))
    for hour in (cell for span in spans for cell in cells(span, HOUR)):
        if stop.is_set():
            return
        try:
            pieces = _archived(live, archive, hour)
        except StorageError:
            raise
        except VolcseisError as error:
            warn(f"the archive gives no more to begin with: {error}")
            return
        live.add(piece for piece in pieces if len(piece.samples))
        # Every hole is waited for, since the server may have what the archive lacks.
        yield from live.advance(Lagging(live.progress.coverage, absent=True))


def _archived(live: LiveRun, archive: Archive, span: Span) -> list[Piece]:
    with archive.for_task() as source:
        if not (extents := [one for one in source.extents(span) if live.readers(one.id)]):
            return []
        data = source.waveforms(extents)
        return [
            piece.cut(*span)
            for name, own in by_channel(extents).items()
            for piece in data.fetch([name], own[0].rate, *span)
        ]


def _follow(
    live: LiveRun, feed: SeedLinkFeed, max_lag: float, stop: threading.Event
) -> Iterator[Message]:
    """Run on the server's packets. Here `max_lag` and the times are seconds of the clock."""
    last_heard: dict[str, float] = {}
    is_over, resumed = False, time.monotonic()
    while not (is_over or stop.is_set() or live.is_finished()):
        pieces, is_over = _gather(live, feed, max_lag, _GATHER_S)
        now = time.monotonic()
        if now - max(last_heard.values(), default=-math.inf) > max_lag / 2:
            resumed = now
        last_heard |= dict.fromkeys(live.add(pieces), now)
        if now - resumed < max_lag:
            # After an outage, a server may send one station's backlog before the next one's.
            lagging = Lagging(live.progress.coverage, absent=True)
        else:
            lagging = Lagging({name for name, when in last_heard.items() if now - when < max_lag})
        yield from live.advance(lagging)
        feed.span = live.needs_from(), feed.span[1]
    live.add(_gather(live, feed, max_lag, 0)[0])


def _gather(
    live: LiveRun, feed: SeedLinkFeed, max_lag: float, seconds: float
) -> tuple[list[Piece], bool]:
    """The pieces that come in so many seconds, and whether the server has sent its last."""
    pieces: list[Piece] = []
    deadline, latest = time.monotonic() + seconds, time.time_ns() + max(HOUR, max_lag * SECOND)
    with suppress(queue.Empty):
        while len(pieces) < _MOST_AT_ONCE:
            item = feed.items.get(timeout=max(0, deadline - time.monotonic()))
            if item is None:
                return pieces, True
            if isinstance(item, str):
                live.store.warn([item], again=True)
            elif item.start > latest:
                live.store.warn([f"{item.id} has a clock that is ahead of this one; left out"])
            else:
                pieces.append(item)
    return pieces, False
