"""Waveforms from a data centre, in as many requests as it takes to get all that it will give."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from volcseis._channels import ChannelId
from volcseis._credentials import VARIABLE
from volcseis._errors import warn
from volcseis._ledger import Entry
from volcseis._spans import Span
from volcseis._times import SECOND
from volcseis.io.services.client import Client, Reply, ServiceError, quoted
from volcseis.io.services.selections import Selection, narrowed
from volcseis.io.services.station import listed_channels
from volcseis.io.waveforms import libmseed
from volcseis.io.waveforms.miniseed import Decoded, decode
from volcseis.signal.gridding import Piece

_SHORTEST_REQUEST = 60 * SECOND
_REFUSED, _TOO_LARGE = (401, 403), 413
_NO_QUERYAUTH = (404, 405, 501)


@dataclass
class Download:
    """What came of asking for a span.

    Attributes:
        entries: For the ledger: what was found in the records.
        refused: What the centre would not give, each with its words.
        is_answered: Whether any request got data, or was told that there is none.
    """

    pieces: list[Piece] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    refused: dict[Selection, str] = field(default_factory=dict)
    is_answered: bool = False

    def lacks(self, selections: Iterable[Selection]) -> list[Selection]:
        """Those of which nothing came, and no refusal either."""
        ids = {Selection.of(ChannelId.parse(name)) for name in {one.id for one in self.pieces}}
        heard = ids | self.refused.keys()
        return [one for one in selections if not any(map(one.unit.meets, heard))]


class Dataselect:
    """A centre's dataselect service. It remembers what was turned down, and divides that at once.

    `known` are channels to ask for one by one, if a wildcard is refused and the centre's station
    service does not say what it stands for.
    """

    def __init__(self, client: Client, known: Sequence[Selection]) -> None:
        self.client, self._known = client, known
        self._turned_down: dict[tuple[tuple[Selection, ...], int], ServiceError] = {}
        self._listed: dict[Selection, list[Selection]] = {}
        self._rejection = ""
        self._has_queryauth = True

    def __reduce__(self) -> tuple[object, ...]:
        return Dataselect, (self.client, self._known)

    @property
    def is_signed_in(self) -> bool:
        return not self._rejection and self.client.credentials() is not None

    def download(
        self, wanted: Sequence[Selection], span: Span, check_stop: Callable[[], None]
    ) -> Download:
        found = Download()
        self._add(found, tuple(wanted), span, check_stop)
        # SeisComP leaves restricted channels out of a reply that has open ones, and says 403 only
        # if they are asked for alone. A federator leaves out those of a node that is down.
        named = [one for one in wanted if one.names_station]
        if found.pieces and (absent := found.lacks(named)):
            self._add(found, tuple(absent), span, check_stop)
        if self._rejection:
            warn(self._rejection)
        return found

    def _add(
        self, found: Download, lines: tuple[Selection, ...], span: Span, stop: Callable[[], None]
    ) -> None:
        key = lines, span[1] - span[0]
        if not (error := self._turned_down.get(key)):
            try:
                decoded = self._whole(lines, span, stop)
            except ServiceError as failure:
                if failure.status not in (*_REFUSED, _TOO_LARGE):
                    raise
                error = failure.with_traceback(None)
            else:
                found.pieces += decoded.pieces
                found.entries += decoded.entries
                found.is_answered = True
                return
        parts: list[tuple[tuple[Selection, ...], Span]]
        if len(lines) > 1:
            parts = [(half, span) for half in _halves(lines)]
        elif error.status == _TOO_LARGE and span[1] - span[0] > 2 * _SHORTEST_REQUEST:
            middle = (span[0] + span[1]) // 2
            parts = [(lines, (span[0], middle)), (lines, (middle, span[1]))]
        elif listed := self._listing(lines[0], stop):
            parts = [(tuple(listed), span)]
        elif error.status == _TOO_LARGE:
            raise error
        else:
            # Which other stations a wildcard stands for is unknown, so it counts as refused too.
            found.refused[lines[0]] = str(error)
            if lines[0].names_station or not (known := narrowed(lines, self._known)):
                return
            parts = [(tuple(known), span)]
        self._turned_down[key] = error
        for part in parts:
            self._add(found, *part, stop)

    def _listing(self, line: Selection, check_stop: Callable[[], None]) -> list[Selection]:
        """The channels that a wildcard stands for, if the station service tells."""
        if not line.is_exact and line not in self._listed:
            try:
                listed = listed_channels(self.client, line, check_stop)
            except ServiceError:
                listed = []
            self._listed[line] = [one for one in listed if one.is_exact and line.meets(one)]
        return self._listed.get(line, [])

    def _whole(self, lines: Sequence[Selection], span: Span, stop: Callable[[], None]) -> Decoded:
        """A reply that states no length can be cut between two records without a trace.

        So if it may lack something, it is asked for again, and the longer one is taken.
        """
        times = " ".join(str(np.datetime64(time // 1000, "us")) for time in span)
        body = "".join(f"{' '.join(line)} {times}\n" for line in lines)
        reply, decoded = self._ask(body, stop)
        ends: dict[str, int] = {}
        for piece in decoded.pieces:
            ends[piece.id] = max(piece.end, ends.get(piece.id, piece.end))
        is_complete = ends and min(ends.values()) >= span[1] - SECOND
        if not (reply.is_framed or (is_complete and all(line.is_exact for line in lines))):
            again = self._ask(body, stop)
            decoded = again[1] if len(again[0].content) > len(reply.content) else decoded
        return decoded

    def _ask(self, body: str, check_stop: Callable[[], None]) -> tuple[Reply, Decoded]:
        """Credentials that do not work must not keep anyone from the open data."""
        client, address = self.client, self.client.address
        read = partial(_decoded, name=address.centre)
        if self._has_queryauth and not self._rejection and (credentials := client.credentials()):
            try:
                url = address.url("dataselect", "queryauth")
                return client.ask(url, body, read, check_stop, credentials)
            except ServiceError as error:
                if error.status == 401:
                    self._rejection = (
                        f"{address.centre} does not accept the credentials, so only its open data "
                        f"is read; check them in {VARIABLE} or .netrc. It says: {error}"
                    )
                elif error.status in _NO_QUERYAUTH:
                    self._has_queryauth = False
                else:
                    raise
        try:
            return client.ask(address.url("dataselect"), body, read, check_stop)
        except ServiceError as error:
            if error.status != 404:
                raise
            raise ServiceError(f"{error}; it was sought at {address.url('dataselect')}") from None


def _halves(lines: tuple[Selection, ...]) -> list[tuple[Selection, ...]]:
    """A station's lines stay together, unless there is only the one station."""
    stations = list(dict.fromkeys(line[:2] for line in lines))
    if len(stations) == 1:
        return [lines[: len(lines) // 2], lines[len(lines) // 2 :]]
    first = set(stations[: len(stations) // 2])
    return [tuple(one for one in lines if (one[:2] in first) == side) for side in (True, False)]


def _decoded(reply: Reply, name: str) -> tuple[Reply, Decoded]:
    """Damage inside a reply is the archive's own, and a gap. At its end, it is a failed request."""
    if not (content := reply.content):
        return reply, Decoded([], [], 0, 0)
    decoded = decode(content, f"a reply of {name}")
    if decoded.left_over:
        raise ServiceError("its reply was cut short, in the middle of a record")
    if decoded.skipped:
        records = libmseed.read_headers(content).records
        if not len(records):
            raise ServiceError(f"its reply is not miniSEED{quoted(content)}")
        if rest := content[int((records["offset"] + records["length"]).max()) :].strip(b"\0"):
            raise ServiceError(f"its reply ends in what is not miniSEED{quoted(rest)}")
    return reply, decoded
