"""One connection to a SeedLink server, of version 3 or 4, through EarthScope's client.

That client's own loop ends the connection at one refused station or one bad packet, and cannot
give version 4 a number and a time. So this file, and no other, uses the steps beneath that loop.
"""

import re
import socket
from contextlib import suppress
from typing import NamedTuple

from seedlink_client import Protocol, SeedLink, SeedLinkError, SeedLinkResponse
from seedlink_client.mseed import detect_record_length
from seedlink_client.protocol import HEADSIZE_V3, MIN_PAYLOAD_DETECT, parse_header_v3, parse_reply

from volcseis._credentials import Credentials

# How a packet begins, with enough of what follows that samples are not mistaken for it.
_STARTS = {
    3: re.compile(rb"SL(?:[\dA-Fa-f]{6}|INFO..)(?:[\d \0]{6}[DRQM]|MS\x03)", re.DOTALL),
    4: re.compile(rb"SE[23JX][A-Z]...\0.{8}[\0-\x15]", re.DOTALL),
}
_LONGEST_START = 17
_LONGEST_RECORD = 2**20
_ASKS_FOR_CREDENTIALS = re.compile(r"\b(?:un)?auth", re.IGNORECASE)


class Packet(NamedTuple):
    """A record as it came. It has no number if its header is damaged too."""

    number: int | None
    record: bytes


class DeniedError(SeedLinkError):
    """The server wants credentials, or other ones."""


class EndedError(SeedLinkError):
    """The server says that it has no more to send."""


class Connection(SeedLink):
    """`connect` it, `ask` for the stations, `tell` it to start, and then `receive`.

    Attributes:
        has_answered: Whether the last `ping` was answered.
    """

    has_answered = False
    _is_pinged = _is_out_of_step = False

    @property
    def version(self) -> int:
        return 4 if self.protocol is Protocol.V4 else 3

    @property
    def is_private(self) -> bool:
        """Whether what is sent is encrypted, or stays in this machine."""
        return self._is_ssl or self._socket().getpeername()[0].startswith(("127.", "::1"))

    def tell(self, command: str) -> None:
        # The client's own sender logs each command, which would print credentials.
        self._socket().sendall(f"{command}\r\n".encode())

    def ask(self, command: str) -> SeedLinkResponse:
        self.tell(command)
        return parse_reply(self._read_line())

    def log_in(self, login: Credentials) -> bool:
        """Whether the server took the credentials. Its words may quote them, and are dropped."""
        words = ["USERPASS", login.user, login.secret] if login.user else ["JWT", login.secret]
        is_sendable = all(re.fullmatch(r"\S+", word) for word in words)
        return is_sendable and bool(self.ask(f"AUTH {' '.join(words)}"))

    def ping_once(self) -> None:
        """Ask for a sign of life, unless that has been done since `forget_ping`."""
        if not self._is_pinged:
            self._is_pinged = True
            self.tell("INFO ID")

    def forget_ping(self) -> None:
        self._is_pinged = self.has_answered = False

    def interrupt(self) -> None:
        """From another thread, end any wait for the server."""
        with suppress(SeedLinkError, OSError):
            self._socket().shutdown(socket.SHUT_RDWR)

    def receive(self, seconds: float, most: int) -> list[Packet]:
        """The packets that are waiting, or begin to come within so many seconds."""
        packets: list[Packet] = []
        while len(packets) < most and self._poll_readable(0 if packets else seconds):
            if packets and not self._holds_packet():
                break
            if packet := self._next():
                packets.append(packet)
        return packets

    def _socket(self) -> socket.socket:
        if self._sock is None:
            raise SeedLinkError("Connection closed")
        return self._sock

    def _held(self) -> memoryview:
        return self._recv_view[self._recv_start : self._recv_end]

    def _holds_packet(self) -> bool:
        """Whether a whole packet is at hand, so that no wait or fault holds up those before it."""
        start, held = _STARTS[self.version], self._held()
        return bool(start.match(held) and start.search(held, 1))

    def _next(self) -> Packet | None:
        if self._is_out_of_step:
            self._skip()
            return None
        try:
            if self.version == 3 and self._peek(2) == b"SL":
                header = parse_header_v3(self._take(HEADSIZE_V3))
                record = self._record()
                self.has_answered |= header.is_info
                return None if header.is_info else Packet(header.seqnum, record)
            frame = self._recv_frame()
        except (SeedLinkError, UnicodeDecodeError) as error:
            if isinstance(error, TimeoutError) or not self.is_connected:
                raise
            # Connecting again would only bring the same packet.
            self._is_out_of_step = True
            self._recv_start = min(self._recv_start + 1, self._recv_end)
            return Packet(None, b"")
        if frame is None:
            raise EndedError("the server ended the stream")
        if isinstance(frame, SeedLinkResponse):
            self._check_error(frame)
        elif frame.payload_format in "23":
            return Packet(frame.seqnum, frame.payload)
        self.has_answered = True
        return None

    def _check_error(self, reply: SeedLinkResponse) -> None:
        """It is no fault after a ping: a server that lacks INFO shows in this way that it lives."""
        if is_denial(reply):
            raise DeniedError("it needs authentication")
        if not self._is_pinged:
            cause = words_of(reply) or " and gives no cause; it may need authentication"
            raise SeedLinkError(f"the server refuses to send{cause}")

    def _record(self) -> bytes:
        """Version 3 gives no length. A record ends where it says, or where a packet begins."""
        size = MIN_PAYLOAD_DETECT
        while size <= _LONGEST_RECORD:
            if following := _STARTS[3].search(held := self._peek(size)):
                return self._take(following.start())
            length, _ = detect_record_length(held) or (2 * size, 0)
            if length <= size:
                return self._take(length)
            size = min(length, max(len(self._held()), size + 1))
        raise SeedLinkError("a record has no end")

    def _skip(self) -> None:
        """Pass over what has come, as far as the next packet or what may prove to begin one."""
        held = self._peek(max(1, len(self._held())))
        if found := _STARTS[self.version].search(held):
            self._take(found.start())
            self._is_out_of_step = False
        elif maybe := re.search(rb"S(?:[EL]|\Z)", tail := held[1 - _LONGEST_START :]):
            self._take(len(held) - len(tail) + maybe.start())
            self._peek(len(self._held()) + 1)
        else:
            self._take(len(held))


def is_denial(reply: SeedLinkResponse) -> bool:
    return not reply and bool(_ASKS_FOR_CREDENTIALS.search(words_of(reply)))


def words_of(reply: SeedLinkResponse) -> str:
    """What a server says beside ERROR, in brackets, and without signs that steer a terminal."""
    text = " ".join(filter(None, (reply.code, reply.message)))
    return f" ({''.join(filter(str.isprintable, text))[:200]})" if text else ""
