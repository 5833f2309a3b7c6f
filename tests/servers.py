"""A SeedLink server on loopback, of version 3 or 4.

It behaves as FDSN's specification of version 4 says, or as the source of EarthScope's ringserver
does, which differs in much. It shares no code with the client.
"""

import io
import json
import re
import select
import socketserver
import struct
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import islice
from typing import NamedTuple

import numpy as np
import pymseed
from obspy import Trace, UTCDateTime

RECORD_BYTES = 512


class Packet(NamedTuple):
    end: float
    start: float
    codes: tuple
    record: bytes


def packets(stream, length=RECORD_BYTES, version=2):
    """miniSEED records, in the order in which they would be complete."""
    found = []
    for trace in stream:
        start = trace.stats.starttime.timestamp
        for record, count in (_version_2 if version == 2 else _version_3)(trace, length):
            end = start + count / trace.stats.sampling_rate
            found.append(Packet(end, start, tuple(trace.id.split(".")), record))
            start = end
    return sorted(found)


def _version_2(trace, length):
    trace.write(file := io.BytesIO(), "MSEED", reclen=length)
    raw = file.getvalue()
    for at in range(0, len(raw), length):
        yield raw[at : at + length], struct.unpack_from(">H", raw, at + 30)[0]


def _version_3(trace, length):
    traces, stats = pymseed.MS3TraceList(), trace.stats
    name = pymseed.nslc2sourceid(*trace.id.split("."))
    traces.add_data(name, trace.data, "i", stats.sampling_rate, starttime=stats.starttime.ns)
    for record in traces.generate(max_record_length=length, format_version=3):
        yield bytes(record), struct.unpack_from("<I", record, 24)[0]


def text_packet(name, when, text):
    """A record of a log channel."""
    codes = dict(zip(("network", "station", "location", "channel"), name.split("."), strict=True))
    trace = Trace(np.frombuffer(text, "S1").copy(), codes | {"starttime": when, "sampling_rate": 0})
    trace.write(file := io.BytesIO(), "MSEED", reclen=RECORD_BYTES)
    return Packet(when.timestamp, when.timestamp, tuple(codes.values()), file.getvalue())


@contextmanager
def serving(server):
    server.daemon_threads, server.closing = True, threading.Event()
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    try:
        yield server
    finally:
        server.closing.set()
        server.shutdown()
        server.server_close()


class Fault(NamedTuple):
    """What ends a connection, in the middle of the packet after so many.

    Attributes:
        kind: `drop` or `stall`; `renumber`, a restart that reloads the packets under other numbers;
            or `empty`, a restart that loses all that had come.
        missed: How many packets come while the client is away.
    """

    count: int
    kind: str
    missed: int = 0


@dataclass(eq=False)
class SeedLink(socketserver.ThreadingTCPServer):
    """A client that asks for "the next packet" gets the first that no client has been sent.

    Attributes:
        packets: A list in the order of the server's buffer, or a function that gives them anew.
        version: The highest that it speaks.
        ringserver: Whether it behaves as ringserver does, and not as the specification says.
        faults: The `Fault` of each stream in turn.
        knows_time: If not, it refuses a time.
        finds_time: If not, it accepts a time and ignores it, as ringserver may be set to do.
        knows_info: If not, it refuses INFO.
        knows_select: If not, it refuses SELECT.
        login: The words after AUTH that it accepts.
        restricted: The stations that it hides from others; None if it sends them nothing at all.
        first_number: The sequence number of the first packet.
        arrived: How many packets came before any client did.
        commands: Every line that clients have sent.
    """

    packets: object
    version: int = 4
    ringserver: bool = True
    faults: list = field(default_factory=list)
    knows_time: bool = True
    finds_time: bool = True
    knows_info: bool = True
    knows_select: bool = True
    login: str = ""
    restricted: set | None = None
    first_number: int = 1
    arrived: int = 0
    commands: list = field(default_factory=list)

    def __post_init__(self):
        super().__init__(("127.0.0.1", 0), _Client)
        self.address, self.oldest = f"127.0.0.1:{self.server_address[1]}", 0
        self.faults = [Fault(*fault) for fault in self.faults]
        self.stations = {"_".join(one.codes[:2]) for _, one in islice(self.held(), 9999)}

    def held(self):
        """The packets that it has or will have, each with its index."""
        own = self.packets() if callable(self.packets) else self.packets
        return islice(enumerate(own), self.oldest, None)

    def asked(self, *verbs):
        return [line for line in self.commands if line.split()[0] in verbs]


@dataclass
class _Station:
    pattern: str
    selectors: list = field(default_factory=list)
    number: int | None = None
    start: float | None = None
    end: float | None = None


class _RefusedError(Exception):
    """Its arguments are the code and the description."""


class _Client(socketserver.BaseRequestHandler):
    def handle(self):
        self.version, self.is_wordy, self.is_known = 3, False, not self.server.login
        self.stations, self.text, self.is_in_station = [], "", False
        with suppress(OSError, EOFError):
            while not self.answer(self.line()):
                pass
            if self.is_known or self.server.restricted is not None:
                self.transfer()
            else:
                self.refuse("AUTH", "Authentication required for streaming")

    def line(self):
        while not (found := re.match(r"\s*([^\r\n]+)[\r\n]+", self.text)):
            if not (data := self.request.recv(4096)):
                raise EOFError
            self.text += data.decode()
        self.text = self.text[found.end() :]
        self.server.commands.append(found[1])
        return found[1]

    def refuse(self, code, description):
        more = f" {code} {description}" if self.version == 4 else f"\r{code} {description}"
        self.request.sendall(f"ERROR{more * (self.version == 4 or self.is_wordy)}\r\n".encode())

    def answer(self, line):
        """Whether the data is to flow."""
        verb, *words = line.split()
        # ringserver takes a DATA that follows no STATION for the start of the flow.
        if verb == "END" or (verb in ("DATA", "TIME") and not self.is_in_station):
            return True
        self.is_in_station &= verb not in ("DATA", "TIME")
        try:
            if not (handler := getattr(self, f"on_{verb.lower()}", None)):
                raise _RefusedError("UNSUPPORTED", f"Unrecognized command: {line}")
            self.request.sendall(handler(*words) or b"OK\r\n")
        except _RefusedError as error:
            self.refuse(*error.args)
        return False

    def on_hello(self):
        name = "RingServer/4.5.3" if self.server.ringserver else "Loopback"
        if self.server.version == 4:
            return f"SeedLink v4.0 ({name}) :: SLPROTO:4.0 SLPROTO:3.1 CAP\r\nTest\r\n".encode()
        more = " :: SLPROTO:3.1 CAP EXTREPLY" * self.server.ringserver
        return f"SeedLink v3.1 ({name}){more}\r\nTest\r\n".encode()

    def on_slproto(self, version):
        if version != "4.0" or self.server.version < 4:
            raise _RefusedError("UNSUPPORTED", "unsupported protocol version")
        self.version = 4

    def on_useragent(self, *_):
        pass

    def on_capabilities(self, *flags):
        self.is_wordy = "EXTREPLY" in flags

    def on_auth(self, *words):
        if " ".join(words) != self.server.login:
            raise _RefusedError("AUTH", f"{' '.join(words)} is not known here")
        self.is_known = True

    def on_info(self, _):
        if not self.server.knows_info:
            raise _RefusedError("UNSUPPORTED", "no INFO")
        if self.version == 4:
            return _framed(b"JI", 0, "", json.dumps({"software": "test"}).encode())
        return b"SLINFO  " + text_packet("XX.INFO..INF", UTCDateTime(), b"<seedlink/>").record

    def on_station(self, *words):
        pattern = words[0] if self.version == 4 else f"{words[1]}_{words[0]}"
        if not re.fullmatch(r"[\w?*]+", pattern):
            raise _RefusedError("ARGUMENTS", "Invalid characters in station ID")
        is_there = any(fnmatchcase(name, pattern) for name in self.server.stations)
        if not (is_there or self.server.ringserver):
            raise _RefusedError("ARGUMENTS", "no such station")
        self.stations.append(_Station(pattern))
        self.is_in_station = True

    def on_select(self, pattern):
        pattern = pattern.partition(".")[0]
        if self.version == 3 and len(pattern) in (3, 5):
            pattern = "_".join([pattern[:-3].replace("-", "") or "*", *pattern[-3:]])
        if not (self.server.knows_select and re.fullmatch(r"[\w?*]*_[\w?*]+", pattern)):
            raise _RefusedError("ARGUMENTS", "Invalid selector pattern")
        self.stations[-1].selectors.append(pattern)

    def on_data(self, number=None, *times):
        own = self.stations[-1]
        if number not in (None, "ALL") and set("*?") & set(own.pattern):
            raise _RefusedError("ARGUMENTS", "a sequence number needs a station's name")
        self.set_window(own, times)
        if number == "ALL":
            own.start = own.start or 0
        elif number:
            own.number = int(number, 10 if self.version == 4 else 16)

    def on_time(self, *times):
        if self.version == 4:
            raise _RefusedError("UNSUPPORTED", "Unrecognized command: TIME")
        if self.parsed(times[0]) > time.time():
            raise _RefusedError("ARGUMENTS", "Start time cannot be in the future")
        self.set_window(self.stations[-1], times)

    def parsed(self, text):
        if self.version == 4:
            return UTCDateTime(text.removesuffix("Z"), iso8601=True).timestamp
        return UTCDateTime(*map(int, text.split(","))).timestamp

    def set_window(self, own, times):
        if times and not self.server.knows_time:
            raise _RefusedError("UNSUPPORTED", "no time windows")
        own.start, own.end, *_ = [*map(self.parsed, times), None, None]

    def station_of(self, packet):
        """The first STATION command that takes a packet."""
        name, stream = "_".join(packet.codes[:2]), "_".join([packet.codes[2], *packet.codes[3]])
        if self.is_known or packet.codes[1] not in self.server.restricted:
            for own in self.stations:
                patterns = own.selectors or ["*"]
                if fnmatchcase(name, own.pattern) and any(fnmatchcase(stream, p) for p in patterns):
                    return own
        return None

    def number_of(self, index):
        return (self.server.first_number + index) % 2 ** (64 if self.version == 4 else 24)

    def as_specified(self):
        """Each station has its own request, in which both the number and the times must hold."""
        server, firsts = self.server, {}
        indices = {self.number_of(index): index for index, _ in islice(server.held(), 99_999)}
        for own in self.stations:
            by_time = own.number is None and own.start is not None and server.finds_time
            firsts[own.pattern] = 0 if by_time else indices.get(own.number, server.arrived)
        for index, packet in server.held():
            own = self.station_of(packet)
            is_due = own and index >= firsts[own.pattern] and packet.end > (own.start or 0)
            if is_due and packet.start < (own.end or 1e12):
                yield index, packet
        if all(own.end for own in self.stations):
            yield None, None

    def as_ringserver(self):
        """One position serves all stations: the newest sound number, or else the earliest time."""
        server = self.server
        numbered = [own for own in self.stations if own.number]
        sound = [
            index + 1
            for index, packet in (islice(server.held(), server.arrived) if numbered else ())
            for own in numbered
            if self.number_of(index) == own.number - 1 and own.start in (None, packet.start // 1)
        ]
        start = min((own.start for own in self.stations if own.start is not None), default=None)
        end = max((own.end for own in self.stations if own.end), default=None)
        first = max(sound, default=server.arrived)
        if not sound and start is not None and server.finds_time:
            later = (i for i, one in server.held() if one.end > start and self.station_of(one))
            first = min(next(later, first), first)
        # It ends when every channel that it has met so far is past the end.
        is_past = {}
        for index, packet in server.held():
            if index >= first and self.station_of(packet):
                is_past[packet.codes] = is_past.get(packet.codes) or packet.start > (end or 1e12)
                if all(is_past.values()):
                    yield None, None
                elif not is_past[packet.codes]:
                    yield index, packet

    def transfer(self):
        server = self.server
        fault = server.faults.pop(0) if server.faults else None
        own = self.as_ringserver() if server.ringserver else self.as_specified()
        for count, (index, packet) in enumerate(own):
            if packet is None:
                return self.request.sendall(b"END")
            data = self.framed(index, packet)
            if fault and count == fault.count:
                return self.fail(fault, index, data)
            server.arrived = max(server.arrived, index + 1)
            self.request.sendall(data)
            if select.select([self.request], [], [], 0)[0]:
                self.answer(self.line())
        while True:
            self.answer(self.line())

    def framed(self, index, packet):
        if self.version == 3:
            return b"SL%06X" % self.number_of(index) + packet.record
        kind = b"3D" if packet.record.startswith(b"MS\3") else b"2D"
        return _framed(kind, self.number_of(index), "_".join(packet.codes[:2]), packet.record)

    def fail(self, fault, index, data):
        server = self.server
        server.arrived = max(server.arrived, index + fault.missed)
        if fault.kind in ("renumber", "empty"):
            server.first_number += 1_000_003
        if fault.kind == "empty":
            server.oldest = server.arrived
        self.request.sendall(data[:100])
        if fault.kind == "stall":
            server.closing.wait()


def _framed(kind, number, station, payload):
    header = b"SE" + kind + struct.pack("<IQB", len(payload), number, len(station))
    return header + station.encode() + payload
