"""An FDSN data centre as an archive, downloaded an hour at a time."""

import io
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from functools import partial
from typing import Any

from obspy import UTCDateTime
from obspy.clients.fdsn import Client, header

from volcseis._channels import ChannelId
from volcseis._errors import InputError, VolcseisError
from volcseis._spans import FAR, Span, cells
from volcseis._times import DAY, HOUR, SECOND
from volcseis.io.waveforms.files import decoded
from volcseis.io.waveforms.source import Extent, Waveforms
from volcseis.pipeline.cache import LruCache
from volcseis.pipeline.sources.buffer import Buffer, BufferedWaveforms
from volcseis.pipeline.sources.source import Archive
from volcseis.signal.gridding import Piece

_PAUSES_S = (1, 4)
_SHORTEST_REQUEST = 60 * SECOND
_REFUSALS = (
    header.FDSNBadRequestException,
    header.FDSNUnauthorizedException,
    header.FDSNForbiddenException,
)


class FdsnArchive(Archive):
    """Each hour goes into a scratch file, which lasts while the cache or a task holds it."""

    def __init__(self, address: str, wanted: Sequence[ChannelId], timeout: float) -> None:
        self._address, self._wanted, self._timeout = address, wanted, timeout
        self._now = time.time_ns()
        self._hours: LruCache[Buffer] = LruCache(8)
        self._held: dict[int, Buffer] = {}
        try:
            self._client()
        except ValueError:
            raise InputError(
                f"{address!r} is neither an address such as https://example.org nor the name of a "
                "data centre that ObsPy knows"
            ) from None

    def _client(self) -> Client:
        return Client(self._address, timeout=self._timeout, _discover_services=False)

    def holdings(self) -> list[Span]:
        return [(-FAR, self._now)]

    def fingerprint(self, span: Span) -> str:
        """Data can reach a centre late, so a chunk is looked at again once it is a day old."""
        return "fdsn" if span[1] < self._now - DAY else "fdsn, recent"

    @contextmanager
    def for_task(self) -> Iterator["FdsnArchive"]:
        own = copy(self)
        own._held = {}
        yield own

    def extents(self, span: Span) -> list[Extent]:
        hours = range(span[0] // HOUR * HOUR, min(span[1], self._now), HOUR)
        # The cache is made large enough for neighbouring chunks to share their margins.
        self._hours.size = max(self._hours.size, min(len(hours) + 8, 100))
        for hour in hours:
            if hour not in self._held:
                self._held[hour] = self._hours.get(hour, partial(self._download, hour))
        return [extent for hour in hours for extent in self._held[hour].extents(span)]

    def prefetch(self, span: Span) -> None:
        self.extents(span)

    def waveforms(self, extents: Sequence[Extent]) -> Waveforms:
        return BufferedWaveforms(extents, self._held.values(), FAR)

    def _download(self, hour: int) -> Buffer:
        buffer = Buffer(None)
        # A server may trim to the nearest sample, so more is asked for and the cut is made here.
        pieces = self._fetch((hour - SECOND, hour + HOUR + SECOND))
        buffer.add(piece.cut(hour, hour + HOUR) for piece in pieces)
        return buffer

    def _fetch(self, span: Span) -> list[Piece]:
        """A failed request is tried again after each pause, and one that is too large is halved."""
        times = [UTCDateTime(ns=time) for time in span]
        bulk = [
            (one.network or "*", one.station, _code(one.location), _code(one.channel), *times)
            for one in self._wanted
        ]
        pauses = iter(_PAUSES_S)
        while True:
            try:
                return self._request(bulk)
            except header.FDSNNoDataException:
                return []
            except Exception as error:  # the network and the decoder raise errors of any type
                length = span[1] - span[0]
                too_large = isinstance(error, header.FDSNRequestTooLargeException)
                if too_large and length > 2 * _SHORTEST_REQUEST:
                    return [
                        piece for part in cells(span, length // 2) for piece in self._fetch(part)
                    ]
                if isinstance(error, _REFUSALS) or (pause := next(pauses, None)) is None:
                    cause = " ".join(str(error).split())[:200] or type(error).__name__
                    raise VolcseisError(f"{self._address} gave no data: {cause}") from None
                time.sleep(pause)

    def _request(self, bulk: Any) -> list[Piece]:
        answer = io.BytesIO()
        self._client().get_waveforms_bulk(bulk, filename=answer)
        return decoded(answer.getvalue()) if answer.tell() else []


def _code(part: str | None) -> str:
    """FDSN writes any code as * and an empty one as --."""
    return "*" if part is None else part or "--"
