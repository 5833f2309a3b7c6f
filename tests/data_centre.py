"""An FDSN data centre on loopback, written from the specification of its web services."""

import hashlib
import io
import re
import threading
import time
from contextlib import suppress
from fnmatch import fnmatchcase
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from obspy import UTCDateTime

RECORD_BYTES = 512
# As long as the Web Service Shell's, which is half a record here.
MARKER = b"000000##ERROR#######ERROR##STREAMERROR##STREAMERROR#STREAMERROR\n".ljust(256, b"#")
PAGE = b"<!DOCTYPE html>\n<html><style>p {}</style><body><p>Sign in to the guest network</body>"
_REALM, _NONCE = "FDSN", "4f1c"


class Dataselect(ThreadingHTTPServer):
    """Its dataselect service, and its station service if it has an `inventory`.

    Attributes:
        faults: For each request in turn: None, a status, a status with headers, or a way to spoil
            the reply, as in `_Handler.send_data`.
        restricted: Codes of stations or of channels that only `login` or `token` may have.
        policy: For those. ``refuse`` gives 403; ``omit`` leaves them out; ``seiscomp`` leaves them
            out, unless nothing else was asked for.
        moved: A status and an address, to which it redirects every request.
        requests: The lines of each request to dataselect.
        heard: Each request's time, method, path and Authorization.
        most_at_once: How many requests it has been busy with at one time.
    """

    def __init__(self, packets, *, faults=(), longest_s=1e9, **more):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.packets, self.faults, self.longest_s = packets, list(faults), longest_s
        self.restricted, self.policy, self.login, self.token = (), "refuse", None, None
        self.inventory, self.moved, self.most_lines, self.delay_s = None, None, 1e9, 0
        assert more.keys() <= vars(self).keys()
        vars(self).update(more)
        self.address = f"http://127.0.0.1:{self.server_address[1]}"
        self.requests, self.heard = [], []
        self.lock, self.at_once, self.most_at_once = threading.Lock(), 0, 0


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def log_message(self, *_):
        pass

    def do_POST(self):
        server, self.close_connection = self.server, True
        body = self.rfile.read(int(self.headers["Content-Length"] or 0)).decode()
        server.heard.append((time.time(), self.command, self.path, self.headers["Authorization"]))
        with server.lock:
            server.at_once += 1
            server.most_at_once = max(server.most_at_once, server.at_once)
        time.sleep(server.delay_s)
        with server.lock:
            server.at_once -= 1
        url = urlsplit(self.path)
        with suppress(OSError):
            if server.moved:
                self.send(server.moved[0], headers={"Location": server.moved[1] + self.path})
            elif url.path == "/fdsnws/station/1/query" and server.inventory:
                self.send_stations(dict(parse_qsl(url.query)))
            elif url.path == "/fdsnws/dataselect/1/query":
                self.send_records(body, server.restricted)
            elif url.path == "/fdsnws/dataselect/1/queryauth" and (server.login or server.token):
                self.send_records(body, ()) if self.is_signed_in() else self.challenge()
            else:
                self.send_error(404)

    do_GET = do_POST  # noqa: N815

    def is_signed_in(self):
        given = self.headers["Authorization"] or ""
        if not given.startswith("Digest ") or not self.server.login:
            return given == f"Bearer {self.server.token}"
        parts = {key: a or b for key, a, b in re.findall(r'(\w+)=(?:"([^"]*)"|(\w+))', given)}
        user, password = self.server.login
        nonces = _NONCE, parts["nc"], parts["cnonce"], "auth"
        wanted = _md5(_md5(user, _REALM, password), *nonces, _md5(self.command, self.path))
        return (parts["username"], parts["response"]) == (user, wanted)

    def challenge(self):
        """It repeats what it was sent, as careless servers do."""
        asked = {"WWW-Authenticate": f'Digest realm="{_REALM}", nonce="{_NONCE}", qop="auth"'}
        self.send(401, f"Error 401: not {self.headers['Authorization']}".encode(), asked)
        time.sleep(0.01)  # before it closes, so that a client may think the connection still good

    def send_records(self, body, restricted):
        server = self.server
        lines = [line.split() for line in body.splitlines() if line and "=" not in line]
        wanted = [
            (
                [code.replace("--", "") for code in codes],
                *(UTCDateTime(t).timestamp for t in (a, b)),
            )
            for *codes, a, b in lines
        ]
        server.requests.append(wanted)
        fault = server.faults.pop(0) if server.faults else None
        if len(wanted) > server.most_lines or any(b - a > server.longest_s for _, a, b in wanted):
            fault = 413
        spans = {
            held: [span for codes, *span in wanted if all(map(fnmatchcase, held, codes))]
            for held in {packet.codes for packet in server.packets}
        }
        asked = {codes for codes in spans if spans[codes]}
        closed = {codes for codes in asked if {codes[1], codes[3]} & set(restricted)}
        if closed and {"refuse": True, "seiscomp": closed == asked, "omit": False}[server.policy]:
            fault = 403
        data = b"".join(
            packet.record
            for packet in sorted(server.packets, key=lambda packet: packet.codes)
            if packet.codes not in closed
            and any(packet.end > a and packet.start <= b for a, b in spans[packet.codes])
        )
        self.send_data(data, fault)

    def send_stations(self, keys):
        found = self.server.inventory.copy()
        found.created = UTCDateTime()

        def fit(items, key):
            patterns = keys.get(key, "*").split(",")
            return [one for one in items if any(fnmatchcase(one.code, p) for p in patterns)]

        found.networks = fit(found, "net")
        for network in found:
            network.stations = fit(network, "sta")
            for site in network:
                site.channels = fit(site, "cha")
        file, level = io.BytesIO(), keys.get("level", "station")
        if not found.get_contents()["channels"]:
            return self.send(int(keys.get("nodata", 204)))
        if keys.get("format") == "text":
            found.write(text := io.StringIO(), "STATIONTXT", level=level)
            file.write(text.getvalue().encode())
        else:
            found.write(file, "STATIONXML", level=level)
        faults = self.server.faults
        return self.send_data(file.getvalue(), faults.pop(0) if faults else None)

    def send_data(self, data, fault):
        half = data[: len(data) // 2 // RECORD_BYTES * RECORD_BYTES]
        if isinstance(fault, int):
            self.send_error(fault)
        elif isinstance(fault, tuple):
            self.send(fault[0], headers=fault[1])
        elif fault == "page":
            self.send(200, PAGE)
        elif fault == "json":
            self.send(200, b'{"error": "no back end"}')
        elif not data:
            self.send(204)
        elif fault in ("drop", "stall"):
            self.send(200, data[: 3 * RECORD_BYTES], {"Content-Length": len(data)})
            if fault == "stall":
                self.server.closing.wait()
        elif fault in ("chunks", "broken chunks"):
            sent, end = (data, b"0\r\n\r\n") if fault == "chunks" else (half, b"")
            chunked = {"Content-Length": None, "Transfer-Encoding": "chunked"}
            self.send(200, b"%x\r\n%b\r\n%b" % (len(sent), sent, end), chunked)
        elif fault:
            ending = {
                "marker": MARKER,
                "marker in a record": data[len(half) :][:256] + MARKER,
                "error text": b"Error 500: the back end has gone",
                "in a record": data[len(half) :][:200],
                "in a header": data[len(half) :][:5],
                "between records": b"",
            }[fault]
            self.send(200, half + ending, {"Content-Length": None})
        else:
            self.send(200, data)

    def send(self, status, content=b"", headers=None):
        self.send_response_only(status)
        usual = {"Content-Length": len(content), "Date": self.date_time_string()}
        for name, value in (usual | (headers or {})).items():
            if value is not None:
                self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(content)


def _md5(*parts):
    return hashlib.md5(":".join(parts).encode()).hexdigest()
