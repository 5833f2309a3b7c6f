"""Packets from a SeedLink server through ObsPy's client, in a thread that reconnects."""

import queue
import re
import socket
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from obspy import UTCDateTime
from obspy.clients.seedlink.client.seedlinkconnection import SeedLinkConnection
from obspy.clients.seedlink.slpacket import SLPacket

from volcseis._channels import ChannelId
from volcseis._errors import InputError, listing
from volcseis._times import SECOND
from volcseis.signal.gridding import Piece, pieces_of

_MOST_WAITING = 4000
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 30.0
_ADDRESS = re.compile(r"(?:seedlink://)?([\w.-]+)(?::(\d{1,5}))?/?")


class _LostError(Exception):
    """The connection is lost. It is no OSError, on which ObsPy would reconnect by itself."""


class _Connection(SeedLinkConnection):  # type: ignore[misc]
    """ObsPy's connection, made to report a closed socket, which it would take for a quiet one."""

    fault = ""

    def receive_data(self, maxbytes: int, code: Any) -> bytes:
        try:
            data: bytes = self.socket.recv(maxbytes)
        except OSError as error:
            self.fault = (
                f"nothing came for {self.socket.gettimeout():g} s"
                if isinstance(error, TimeoutError)
                else str(error)
            )
            raise _LostError(self.fault) from None
        if not data:
            self.fault = "the server closed the connection"
            raise _LostError(self.fault)
        return data

    def negotiate_station(self, curstream: Any) -> None:
        super().negotiate_station(curstream)
        self.accepted.add(f"{curstream.net}.{curstream.station}")


def checked_address(text: str) -> str:
    parts = _ADDRESS.fullmatch(text.strip())
    if not parts or int(parts[2] or 0) > 65_535:
        raise InputError(f"seedlink must be a host and port such as localhost:18000, not {text!r}")
    return f"{parts[1]}:{parts[2] or 18000}"


def selectors(wanted: Sequence[ChannelId]) -> dict[tuple[str, str], str]:
    """For each network and station, SeedLink's patterns for the locations and channels."""
    found: dict[tuple[str, str], list[str]] = {}
    for one in wanted:
        if not one.network:
            raise InputError(
                f"SeedLink needs the network of {one.station}; name it in channels, such "
                f"as AV.{one.station}..EHZ"
            )
        location = one.location if one.location and len(one.location) == 2 else ""
        channel = one.channel or "*"
        channel = channel.replace("*", "?" * (4 - len(channel)), 1).replace("*", "?")
        key = one.network.upper(), one.station.upper()
        found.setdefault(key, []).append(f"{location.replace('*', '?')}{channel}".upper())
    return {key: " ".join(dict.fromkeys(own)) for key, own in found.items()}


class SeedLinkFeed:
    """One server's stream, across any number of connections.

    Attributes:
        items: A queue of pieces and of warnings, and then None if the server has sent all there is.
        span: The times to ask for at the next connection, which the owner keeps up to date.
    """

    def __init__(
        self,
        address: str,
        wanted: Sequence[ChannelId],
        timeout: float,
        span: tuple[int | None, int | None],
    ) -> None:
        self._address, self._selectors, self._timeout = address, selectors(wanted), timeout
        self.items: queue.Queue[Piece | str | None] = queue.Queue(_MOST_WAITING)
        self.span = span
        self._numbers: dict[tuple[str, str], int] = {}
        self._earliest: int | None = None
        self._by_time = True
        self._connection: _Connection | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="volcseis-seedlink", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stopping.set()
        with suppress(AttributeError, OSError):
            self._connection.socket.shutdown(socket.SHUT_RDWR)  # type: ignore[union-attr]
        self._thread.join(2)

    def _put(self, item: Piece | str | None) -> None:
        """While the queue is full nothing is read from the socket, so the server waits."""
        while not self._stopping.is_set():
            with suppress(queue.Full):
                return self.items.put(item, timeout=0.1)
        return None

    def _run(self) -> None:
        pause = _FIRST_PAUSE_S
        while not self._stopping.is_set():
            self._connection = link = _Connection(self._timeout)
            try:
                self._open(link)
                while not isinstance(packet := link.collect(), bytes):
                    pause = _FIRST_PAUSE_S
                    for piece in pieces_of([packet.get_trace()]):
                        self._earliest = self._earliest or piece.start
                        self._put(piece)
                    if self._stopping.is_set():
                        return None
                if packet == SLPacket.SLTERMINATE and self.span[1] is not None and self._by_time:
                    return self._put(None)
                cause = "the server ended the stream"
            except Exception as error:  # ObsPy's client raises errors of any type
                cause = link.fault or str(getattr(error, "value", error))
            finally:
                link.disconnect()
            self._numbers |= {(one.net, one.station): one.seqnum for one in link.streams}
            self._put(f"SeedLink at {self._address}: {cause}; connecting again")
            self._stopping.wait(pause)
            pause = min(2 * pause, _LONGEST_PAUSE_S)
        return None

    def _open(self, link: _Connection) -> None:
        """Resume by time, which survives a server's restart, or else by the packets' numbers."""
        link.set_sl_address(self._address)
        link.set_net_timeout(self._timeout)
        link.accepted = set()
        start, end = self.span
        start = self._earliest if start is None else start
        for key, own in self._selectors.items():
            link.add_stream(*key, own, -1 if self._by_time else self._numbers.get(key, -1), None)
        if self._by_time and start is not None:
            link.begin_time = UTCDateTime(ns=start - SECOND)
            link.end_time = None if end is None else UTCDateTime(ns=end + SECOND)
        link.connect()
        try:
            link.config_link()
        except Exception:
            if (link.begin_time is not None and not link.fault) or not self._by_time:
                self._by_time = not self._by_time
            raise
        if link.fault:
            raise _LostError(link.fault)
        if refused := [
            name for key in self._selectors if (name := ".".join(key)) not in link.accepted
        ]:
            self._put(f"SeedLink at {self._address} does not offer {listing(refused)}")
        # ObsPy's own time-outs are turned off, since they also count the time that the jobs take.
        link.state.state, link.timeout = link.state.SL_DATA, None
        link.netto = 0
