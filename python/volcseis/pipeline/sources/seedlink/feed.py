"""One server's stream, across any number of connections, in a thread of its own."""

import queue
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from typing import NamedTuple, TypeAlias

from volcseis._errors import InputError, keeping_warnings
from volcseis._ledger import Entry, Reason, channel_entries
from volcseis._times import HOUR, SECOND
from volcseis._version import __version__
from volcseis.pipeline.sources.seedlink.asking import Place
from volcseis.pipeline.sources.seedlink.connection import (
    Connection,
    DeniedError,
    EndedError,
    Packet,
)
from volcseis.pipeline.sources.seedlink.packets import unpacked
from volcseis.pipeline.sources.seedlink.resuming import Resumption
from volcseis.pipeline.sources.seedlink.subscribing import Subscription
from volcseis.signal.gridding import Piece

FUTURE_TIME = Reason(
    "future_time",
    "left_out",
    "a station's clock is far ahead of this one, and its packets are left out: {}",
)
CLOCK_AHEAD = Reason(
    "clock_ahead", "doubtful", "a station's clock is ahead of this one, and is taken as it is: {}"
)

_MOST_WAITING, _MOST_AT_ONCE = 4000, 500
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 30.0
_POLL_S = 0.1
# A server sends its backlog without pausing, so this much silence means that it has sent it all.
_DRAINED_S = 10.0
_USUAL_CLOCK_ERROR = 60 * SECOND

Item: TypeAlias = Piece | Entry | str | dict[str, Place] | InputError | None
"""Data; a finding; a warning; the places that the pieces so far lead to; a fault that ends the run;
or None once the server has sent all that is wanted."""


class Request(NamedTuple):
    """What a run wants of a server.

    Attributes:
        selectors: By station, as `asking.selectors` gives them.
        timeout: Seconds that the server may be silent.
        max_lag: Seconds by which data may be late.
        end: Where the results end; FAR if they do not.
        until: Where the data that they need ends.
    """

    address: str
    selectors: Mapping[str, list[str]]
    timeout: float
    max_lag: float
    end: int
    until: int


class SeedLinkFeed:
    """Keeps `items` filled until it is closed.

    The server is never told of the end, since it may then stop before it has sent all there is.

    Attributes:
        is_drained: Whether the server has shown, since its last packet, that it has no backlog.
    """

    def __init__(self, request: Request, resumption: Resumption) -> None:
        self.items: queue.Queue[Item] = queue.Queue(_MOST_WAITING)
        self._request, self._resumption = request, resumption
        self._name = f"SeedLink at {request.address}"
        self._link = self._new_link()
        self._subscription = Subscription(self._link.host, request.selectors, resumption, self._say)
        self.is_drained = False
        self._latest: dict[str, int] = {}
        self._pause, self._fruitless, self._has_reached_end = _FIRST_PAUSE_S, 0, False
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="volcseis-seedlink", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stopping.set()
        self._link.interrupt()
        self._thread.join(2)

    def _new_link(self) -> Connection:
        address, timeout = self._request.address, self._request.timeout
        link: Connection = Connection.from_server_string(
            address, timeout, clientname="volcseis", clientversion=__version__
        )
        return link

    def _say(self, rest: str) -> None:
        self._put(self._name + rest)

    def _put(self, item: Item) -> None:
        """While the queue is full nothing is read from the socket, so the server waits."""
        while not self._stopping.is_set():
            with suppress(queue.Full):
                return self.items.put(item, timeout=_POLL_S)
        return None

    def _run(self) -> None:
        try:
            while not self._stopping.is_set():
                with closing(self._link):
                    cause = self._connect_once()
                if cause is None:
                    return self._put(None)
                if cause:
                    self._say(f": {cause}; connecting again")
                    self._stopping.wait(self._pause)
                    self._pause = min(2 * self._pause, _LONGEST_PAUSE_S)
                self._link = self._new_link()
        except InputError as error:
            self._put(error)
        return None

    def _connect_once(self) -> str | None:
        """The fault that ended a connection; empty if there was none; None if no more is needed."""
        try:
            return self._follow() if self._subscription.open(self._link) else ""
        except DeniedError:
            with keeping_warnings():
                if self._subscription.may_log_in():
                    return ""
            # A server that has sent data before may only have lost its list of users for a time.
            if not self._latest:
                raise InputError(f"{self._name}: {self._subscription.why_denied()}") from None
            return self._subscription.why_denied()
        except EndedError as error:
            return None if self._is_past() and self._fruitless > 1 else str(error)
        except TimeoutError:
            return f"nothing came for {self._request.timeout:g} s"
        except Exception as error:  # no fault of one connection may end the thread
            if str(error) == "Connection closed":
                return "the server closed the connection"
            return str(error.__cause__ if isinstance(error.__cause__, OSError) else error)

    def _follow(self) -> str | None:
        link, resumption = self._link, self._resumption
        self._fruitless += 1
        heard, is_accepted = time.monotonic(), False
        while not self._stopping.is_set():
            packets = link.receive(_POLL_S, _MOST_AT_ONCE if is_accepted else 1)
            is_awaited = False
            for piece, number in self._pieces(packets):
                self._take(piece)
                if not (is_accepted := is_accepted or resumption.accepts(piece, number)):
                    return ""
                resumption.note(piece, number)
                # After an end that is long past, the packets of the moment only show life.
                is_awaited |= not self._is_past() or piece.end < self._late()
                link.has_answered = True
            if packets:
                self._put(dict(resumption.places))
            if is_awaited:
                heard = time.monotonic()
                link.forget_ping()
            if is_accepted:
                self.is_drained = link.has_answered
            if (silence := time.monotonic() - heard) > (patience := self._patience()):
                return self._after_silence(patience, is_accepted)
            if silence > min(patience / 2, self._request.max_lag):
                link.ping_once()
        return ""

    def _after_silence(self, seconds: float, has_sent: bool) -> str | None:
        is_alive, is_sure = self._link.has_answered, has_sent or not self._resumption.note_silence()
        if self._is_past() and ((is_alive and is_sure) or self._fruitless > 1):
            return None
        self._pause = _FIRST_PAUSE_S
        what = "it answers, but has sent no data" if is_alive else "nothing came"
        return f"{what} for {seconds:g} s"

    def _pieces(self, packets: Sequence[Packet]) -> Iterator[tuple[Piece, int]]:
        """The waveforms in some packets, each with its number. The rest goes to the ledger."""
        now = time.time_ns()
        latest = now + max(HOUR, self._request.max_lag * SECOND)
        records = [one.record for one in packets]
        for packet, (pieces, entries) in zip(packets, unpacked(records, self._name), strict=True):
            for piece in pieces:
                if piece.end > now + _USUAL_CLOCK_ERROR:
                    reason = FUTURE_TIME if piece.end > latest else CLOCK_AHEAD
                    entries += channel_entries(reason, piece.id, [(piece.start, piece.end)])
                if piece.end <= latest:
                    yield piece, packet.number or 0
            for entry in entries:
                self._put(entry)

    def _take(self, piece: Piece) -> None:
        self._put(piece)
        self._has_reached_end |= piece.end > self._request.end - SECOND
        if piece.id not in self._latest or piece.end > self._latest[piece.id]:
            self._latest[piece.id] = piece.end
            self._pause, self._fruitless = _FIRST_PAUSE_S, 0

    def _late(self) -> int:
        """All the data before this time should have reached the server."""
        return time.time_ns() - round(self._request.max_lag * SECOND)

    def _is_past(self) -> bool:
        return self._request.until < self._late()

    def _patience(self) -> float:
        """Seconds of silence that end a connection."""
        timeout, max_lag = self._request.timeout, self._request.max_lag
        if not self._is_past():
            return timeout
        return min(timeout, max_lag, _DRAINED_S) if self._has_reached_end else min(timeout, max_lag)
