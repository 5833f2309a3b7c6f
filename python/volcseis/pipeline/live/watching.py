"""A live run on a SeedLink stream, which first catches up from the archive if there is one."""

import math
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress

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


def watch_stream(
    config: ConfigLike,
    on_result: Callable[[Message], None] | None,
    stop: threading.Event,
    threads: int,
    replace: bool,
) -> Results:
    run = PreparedRun(config)
    address, wanted = run.checked_seedlink()
    archive = run.checked_archive() if run.has_archive else None

    def pass_on(messages: Iterable[Message]) -> None:
        for message in messages:
            if on_result:
                on_result(message)

    with closing(LiveRun(run, wanted, threads, replace)) as live:
        if archive:
            pass_on(_catch_up(live, archive, stop))
        if not (stop.is_set() or live.is_finished()):
            span = live.needs_from(), live.needs_until()
            with closing(SeedLinkFeed(address, wanted, run.data["timeout"], span)) as feed:
                pass_on(_follow(live, feed, run.data["max_lag"], stop))
        pass_on(live.finish())
    return Results(run.output)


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
