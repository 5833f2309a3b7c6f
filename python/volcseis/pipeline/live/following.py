"""Running the jobs on a server's packets as they come. Durations here are seconds of the clock."""

import json
import math
import queue
import threading
import time
from collections.abc import Iterator
from contextlib import suppress

from volcseis._errors import InputError, keeping_warnings, listing
from volcseis._ledger import Entry
from volcseis._spans import FAR
from volcseis._times import text_of
from volcseis.pipeline.live.horizon import Lagging
from volcseis.pipeline.live.live_job import Message
from volcseis.pipeline.live.live_run import LiveRun
from volcseis.pipeline.sources.seedlink.asking import Place
from volcseis.pipeline.sources.seedlink.feed import Request, SeedLinkFeed
from volcseis.pipeline.sources.seedlink.resuming import Resumption
from volcseis.signal.gridding import Piece

# Packets are gathered for so long, or until there are so many, before the jobs get them.
_GATHER_S = 0.5
_MOST_AT_ONCE = 4000


class Follower:
    """A live run and its feed, which is open until this is closed.

    Attributes:
        is_over: Whether the server has sent all that it has for the run.
    """

    def __init__(self, live: LiveRun, request: Request) -> None:
        self._live, self._request, self.is_over = live, request, False
        self._asked = [request.address, request.selectors]
        self._last_heard: dict[str, float] = {}
        self._resumed = self._idle_since = time.monotonic()
        self._last_piece: Piece | None = None
        ends = {name: own.end for name, own in live.progress.coverage.items()}
        self._resumption = Resumption(self._stored_places(), ends, live.needs_from())
        live.losses.tells_holes = True
        self._feed = SeedLinkFeed(request, self._resumption)

    def close(self) -> None:
        self._feed.close()

    def messages(self, stop: threading.Event) -> Iterator[Message]:
        while not (self.is_over or stop.is_set() or self._live.is_finished()):
            yield from self._live.advance(self._lagging(self._gather(_GATHER_S)))
            self._resumption.needed = self._live.needs_from()
            self._tell_if_idle()
        self._gather(0)

    def _stored_places(self) -> dict[str, Place]:
        """An earlier run's, if it asked for the same, and no job is new or has gone back."""
        asked, settled, places = json.loads(self._live.buffer.bookmark() or "[null, {}, {}]")
        now = self._live.settled()
        if asked != self._asked or any(now[job] < settled.get(job, FAR) for job in now):
            return {}
        return {name: Place(*place) for name, place in places.items()}

    def _gather(self, seconds: float) -> set[str]:
        """Take what comes in so many seconds. Returns the channels that had anything new."""
        live, deadline = self._live, time.monotonic() + seconds
        pieces: list[Piece] = []
        places = None
        with suppress(queue.Empty):
            while len(pieces) < _MOST_AT_ONCE and not self.is_over:
                item = self._feed.items.get(timeout=max(0, deadline - time.monotonic()))
                if isinstance(item, Piece):
                    pieces.append(item)
                    self._last_piece = item
                elif isinstance(item, dict):
                    places = item
                elif isinstance(item, Entry):
                    live.losses.add([item])
                elif isinstance(item, str):
                    live.store.warn([item], again=True)
                elif isinstance(item, InputError):
                    with keeping_warnings():
                        live.store.warn([str(item)])
                    raise item
                else:
                    self.is_over = True
        fresh = live.add(pieces)
        if places:
            live.buffer.set_bookmark(json.dumps([self._asked, live.settled(), places]))
        return fresh

    def _lagging(self, fresh: set[str]) -> Lagging:
        now, max_lag = time.monotonic(), self._request.max_lag
        silence = now - max(self._last_heard.values(), default=-math.inf)
        if silence > max_lag and self._feed.is_drained and self._feed.items.empty() and not fresh:
            return Lagging()
        if silence > max_lag / 2:
            self._resumed = now
        self._last_heard |= dict.fromkeys(fresh, now)
        if fresh:
            self._idle_since, self._last_piece = now, None
        if now - self._resumed < max_lag:
            # After an outage, a server may send one station's backlog before the next one's.
            return Lagging(self._live.progress.coverage, absent=True)
        return Lagging({name for name, when in self._last_heard.items() if now - when < max_lag})

    def _tell_if_idle(self) -> None:
        """With no new data the jobs stand still and find no hole, so this says why, once."""
        request, needed = self._request, self._resumption.needed or -FAR
        if time.monotonic() - self._idle_since < request.max_lag or needed > time.time_ns():
            return
        self._idle_since = math.inf
        message = (
            f"SeedLink at {request.address} has sent nothing new of {listing(request.selectors)} "
            f"for {request.max_lag:g} s"
        )
        if needed > -FAR:
            message += f"; the run waits for data from {text_of(needed)}"
        if last := self._last_piece:
            message += f", and the last packet was of {last.id} at {text_of(last.start)}"
        self._live.store.warn([message], again=True)
