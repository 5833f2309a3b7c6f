"""A SeedLink server on loopback, written from the protocol's description."""

import io
import re
import socketserver
import threading
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from struct import unpack_from
from typing import NamedTuple

from obspy import UTCDateTime

RECORD_BYTES = 512


class Packet(NamedTuple):
    end: float
    start: float
    codes: tuple
    record: bytes


def packets(stream):
    """512-byte miniSEED records, in the order in which they would be complete."""
    found = []
    for trace in stream:
        file = io.BytesIO()
        trace.write(file, "MSEED", reclen=RECORD_BYTES)
        raw, start = file.getvalue(), trace.stats.starttime.timestamp
        for at in range(0, len(raw), RECORD_BYTES):
            end = start + unpack_from(">H", raw, at + 30)[0] / trace.stats.sampling_rate
            found.append(
                Packet(end, start, tuple(trace.id.split(".")), raw[at : at + RECORD_BYTES])
            )
            start = end
    return sorted(found)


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


class SeedLink(socketserver.ThreadingTCPServer):
    """`faults` holds, for each connection in turn, a count of packets and `drop` or `stall`.

    `packets` is a list, or a function that gives them anew.
    """

    def __init__(self, packets, *, faults=(), knows_time=True):
        super().__init__(("127.0.0.1", 0), _SeedLinkClient)
        self.packets = packets if callable(packets) else lambda: packets
        self.stations = {one.codes[:2] for one, _ in zip(self.packets(), range(9999), strict=False)}
        self.faults, self.knows_time = list(faults), knows_time
        self.address = f"127.0.0.1:{self.server_address[1]}"
        self.requests, self.sent = [], threading.Event()


class _SeedLinkClient(socketserver.BaseRequestHandler):
    def handle(self):
        with suppress(OSError):
            if wanted := self.handshake():
                self.transfer(wanted)

    def commands(self):
        text = ""
        while data := self.request.recv(256):
            *lines, text = re.split("[\r\n]", text + data.decode())
            yield from (line.split() for line in lines if line)

    def handshake(self):
        wanted = []
        for verb, *words in self.commands():
            reply = "OK"
            if verb == "HELLO":
                reply = "SeedLink v3.1 (test)\r\nLoopback"
            elif verb == "STATION":
                names = {
                    (network, station)
                    for network, station in self.server.stations
                    if fnmatchcase(station, words[0]) and fnmatchcase(network, words[1])
                }
                wanted += [{"names": names, "selectors": []}]
                reply = "OK" if names else "ERROR"
            elif verb == "SELECT" and re.fullmatch(r"([\w?]{2})?[\w?]{3}(\.D)?", words[0]):
                wanted[-1]["selectors"].append(words[0].removesuffix(".D").rjust(5, "?"))
            elif verb == "DATA":
                wanted[-1]["number"] = int(words[0], 16) if words else 0
            elif verb == "TIME" and self.server.knows_time:
                times = [UTCDateTime(*map(int, word.split(","))).timestamp for word in words]
                wanted[-1] |= dict(zip(("start", "end"), times, strict=False))
            elif verb == "END":
                self.server.requests.append(wanted)
                return wanted
            else:
                reply = "ERROR"
            self.request.sendall(f"{reply}\r\n".encode())
        return None

    def transfer(self, wanted):
        count, fault = self.server.faults.pop(0) if self.server.faults else (-1, None)
        for number, packet in enumerate(self.server.packets()):
            selector = packet.codes[2].ljust(2) + packet.codes[3]
            if not any(
                packet.codes[:2] in own["names"]
                and any(fnmatchcase(selector, pattern) for pattern in own["selectors"] or "*")
                and number >= own.get("number", 0)
                and packet.end > own.get("start", 0)
                and packet.start < own.get("end", 1e12)
                for own in wanted
            ):
                continue
            data = b"SL%06X" % (number % 2**24) + packet.record
            if count == 0:
                self.request.sendall(data[:200])
                return self.server.closing.wait() if fault == "stall" else None
            self.request.sendall(data)
            count -= 1
        if all("end" in own for own in wanted if own["names"]):
            self.request.sendall(b"END")
        self.server.sent.set()
        return self.server.closing.wait()
