"""A live run on a SeedLink stream, which first catches up from the archive if there is one."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import partial

from volcseis._errors import VolcseisError, keeping_warnings
from volcseis._ledger import recorded
from volcseis._spans import Span, cells, clipped
from volcseis._times import HOUR
from volcseis.io.waveforms.source import by_channel
from volcseis.pipeline.config import ConfigLike
from volcseis.pipeline.database import StorageError
from volcseis.pipeline.live.following import Follower
from volcseis.pipeline.live.horizon import Lagging
from volcseis.pipeline.live.live_job import Message
from volcseis.pipeline.live.live_run import LiveRun
from volcseis.pipeline.preparation import PreparedRun
from volcseis.pipeline.sources.seedlink import selectors
from volcseis.pipeline.sources.seedlink.feed import Request
from volcseis.pipeline.sources.source import Archive
from volcseis.pipeline.store.results import Results
from volcseis.signal.gridding import Piece


def watch_stream(
    config: ConfigLike,
    on_result: Callable[[Message], None] | None,
    stop: threading.Event,
    threads: int,
    replace: bool,
) -> Results:
    with keeping_warnings() as warnings:
        run = PreparedRun(config)
        address, wanted = run.checked_seedlink()
        archive = run.checked_archive() if run.has_archive else None

    def pass_on(messages: Iterable[Message]) -> None:
        for message in messages:
            if on_result:
                on_result(message)

    with closing(LiveRun(run, wanted, threads, replace)) as live:
        live.store.warn(list(warnings))
        if archive:
            pass_on(_catch_up(live, archive, stop))
        is_all = False
        if not (stop.is_set() or live.is_finished()):
            waits = run.data["timeout"], run.data["max_lag"]
            request = Request(address, selectors(wanted), *waits, live.end(), live.needs_until())
            with closing(Follower(live, request)) as follower:
                pass_on(follower.messages(stop))
            is_all = follower.is_over
        pass_on(live.finish(is_all=is_all))
    return Results(run.output)


def _catch_up(live: LiveRun, archive: Archive, stop: threading.Event) -> Iterator[Message]:
    """Run on what the jobs need of the archive, since the server may no longer hold it."""
    if (start := live.needs_from()) is None:
        return
    spans = clipped(archive.holdings(), (start, live.needs_until()))
    for hour in (cell for span in spans for cell in cells(span, HOUR)):
        if stop.is_set():
            return
        try:
            pieces, account = recorded(partial(_archived, live, archive, hour, stop))
        except StorageError:
            raise
        except _Stopped:
            return
        except VolcseisError as error:
            live.store.warn([f"the archive gives no more to begin with: {error}"])
            return
        live.losses.add(account.entries)
        live.add(piece for piece in pieces if len(piece.samples))
        # Every hole is waited for, since the server may have what the archive lacks.
        yield from live.advance(Lagging(live.progress.coverage, absent=True))


class _Stopped(BaseException):
    """The run is ending while it waits for a data centre."""


def _archived(live: LiveRun, archive: Archive, span: Span, stop: threading.Event) -> list[Piece]:
    def check_stop() -> None:
        if stop.is_set():
            raise _Stopped

    with archive.for_task(check_stop) as source:
        if not (extents := [one for one in source.extents(span) if live.readers(one.id)]):
            return []
        data = source.waveforms(extents)
        return [
            piece.cut(*span)
            for name, own in by_channel(extents).items()
            for piece in data.fetch([name], own[0].rate, *span)
        ]
