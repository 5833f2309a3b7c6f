"""An FDSN data centre on loopback, written from the specification of its web services."""

from contextlib import suppress
from fnmatch import fnmatchcase
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from obspy import UTCDateTime

RECORD_BYTES = 512


class Dataselect(ThreadingHTTPServer):
    """`faults` holds, for each request in turn, a status, `drop`, `stall` or None."""

    def __init__(self, packets, *, faults=(), longest_s=1e9):
        super().__init__(("127.0.0.1", 0), _DataselectClient)
        self.packets, self.faults, self.longest_s = packets, list(faults), longest_s
        self.address = f"http://127.0.0.1:{self.server_address[1]}"
        self.requests = []


class _DataselectClient(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"])).decode()
        if self.path != "/fdsnws/dataselect/1/query":
            return self.send_error(404)
        lines = [line.split() for line in body.splitlines() if line and "=" not in line]
        wanted = [
            (
                [code.replace("--", "") for code in codes],
                *(UTCDateTime(t).timestamp for t in (a, b)),
            )
            for *codes, a, b in lines
        ]
        self.server.requests.append(wanted)
        fault = self.server.faults.pop(0) if self.server.faults else None
        if any(end - start > self.server.longest_s for _, start, end in wanted):
            fault = 413
        if isinstance(fault, int):
            return self.send_error(fault)
        data = b"".join(
            packet.record
            for packet in self.server.packets
            if any(
                packet.end > start
                and packet.start <= end
                and all(map(fnmatchcase, packet.codes, codes))
                for codes, start, end in wanted
            )
        )
        self.send_response(200 if data else 204)
        self.send_header("Content-Type", "application/vnd.fdsn.mseed")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        with suppress(OSError):
            self.wfile.write(data[: 3 * RECORD_BYTES] if fault else data)
        return self.server.closing.wait() if fault == "stall" else None
