"""An FDSN data centre as an archive, downloaded an hour at a time."""

import json
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from functools import partial
from typing import NamedTuple

from volcseis._balance import inside
from volcseis._channels import ChannelId
from volcseis._credentials import VARIABLE
from volcseis._errors import VolcseisError, keeping_warnings, warn
from volcseis._ledger import Entry, Reason, channel_entries, enter
from volcseis._spans import FAR, Span, clipped
from volcseis._times import DAY, HOUR, SECOND
from volcseis.io.services.address import Address
from volcseis.io.services.client import PAUSES_S as _PAUSES_S
from volcseis.io.services.client import Client, ServiceError
from volcseis.io.services.dataselect import Dataselect, Download
from volcseis.io.services.selections import Selection, narrowed
from volcseis.io.waveforms.source import Extent, Waveforms
from volcseis.pipeline.cache import LruCache
from volcseis.pipeline.sources.buffer import Buffer, BufferedWaveforms
from volcseis.pipeline.sources.source import NOT_SENT, Archive

REFUSED = Reason(
    "refused",
    "left_out",
    f"the data centre refuses {{}}; restricted data needs credentials in {VARIABLE} or .netrc, "
    "and the next scan asks again",
)
_WITHOUT = ", without "


def _go_on() -> None:
    """Outside a task nothing stops a download. Unlike a lambda, this can be sent to a worker."""


class _Hour(NamedTuple):
    """An hour's samples, and what the centre `refused` or left `absent` while it sent others."""

    buffer: Buffer
    entries: list[Entry]
    warnings: list[str]
    refused: list[Selection]
    absent: list[Selection]
    has_data: bool
    is_signed_in: bool


class FdsnArchive(Archive):
    """Each hour goes into a scratch file, which lasts while the cache or a task holds it.

    It asks for the `wanted` channels. Where those have a wildcard for the station, the `needed`
    ones that fit it are expected to come.
    """

    def __init__(
        self,
        address: str,
        wanted: Sequence[ChannelId],
        needed: Sequence[ChannelId],
        timeout: float,
        connections: int,
    ) -> None:
        client = Client(Address.parse(address), timeout, connections, _PAUSES_S)
        self._wanted, known = ([Selection.of(one) for one in ids] for ids in (wanted, needed))
        self._service, self._centre = Dataselect(client, known), client.address.centre
        self._expected = narrowed(self._wanted, known)
        self._now, self._is_signed_in = time.time_ns(), self._service.is_signed_in
        self._hours: LruCache[_Hour] = LruCache(8)
        self._held: dict[int, _Hour] = {}
        self._failed: dict[int, str] = {}
        self._check_stop: Callable[[], None] = _go_on

    def holdings(self) -> list[Span]:
        return [(-FAR, self._now)]

    def fingerprint(self, span: Span) -> str:
        """Data can reach a centre late, so a chunk is looked at again once it is a day old.

        A task's source adds what it did not get, so that the next scan finds the chunk stale.
        """
        hours = {at: one for at, one in self._held.items() if span[0] - HOUR < at < span[1]}
        lacking: dict[Selection, list[Span]] = defaultdict(list)
        for at, hour in hours.items():
            for line in hour.refused:
                lacking[line] += clipped([(at, at + HOUR)], span)
        # A station that was out for only a part of the time is taken to have had a gap.
        sent = [set(hour.absent) for hour in hours.values() if hour.has_data]
        lacking |= {line: [span] for line in (set.intersection(*sent) if sent else ())}
        plain = self._plain(span, all(hour.is_signed_in for hour in hours.values()))
        lines = [[*line, min(own)[0], max(own)[1]] for line, own in sorted(lacking.items())]
        return plain + _WITHOUT + json.dumps([self._now, lines]) if lines else plain

    def _plain(self, span: Span, is_signed_in: bool = True) -> str:
        recent = ", recent" * (span[1] >= self._now - DAY)
        return f"fdsn{recent}" + ", signed in" * (self._is_signed_in and is_signed_in)

    def rechecked(self, fingerprint: str, span: Span) -> str | None:
        """Ask for what the chunk lacked and no more. What has not come after a day is given up."""
        plain, _, lacking = fingerprint.partition(_WITHOUT)
        if not lacking or plain != self._plain(span):
            return None
        since, lines = json.loads(lacking)
        by_span: dict[Span, list[Selection]] = defaultdict(list)
        for *codes, start, end in lines:
            by_span[start, end].append(Selection(*codes))
        is_refused = False
        for own, wanted in by_span.items():
            found = self._service.download(wanted, own, self._check_stop)
            if any(len(piece.cut(*own).samples) > 1 for piece in found.pieces):
                return None
            enter(_entries(found, found.lacks(wanted), own))
            is_refused |= bool(found.refused)
        return fingerprint if is_refused or self._now - since < DAY else plain

    @contextmanager
    def for_task(self, check_stop: Callable[[], None] = _go_on) -> Iterator["FdsnArchive"]:
        own = copy(self)
        own._held, own._failed, own._check_stop = {}, {}, check_stop
        yield own

    def extents(self, span: Span) -> list[Extent]:
        times = range(span[0] // HOUR * HOUR, min(span[1], self._now), HOUR)
        # The cache is made large enough for neighbouring chunks to share their margins.
        self._hours.size = max(self._hours.size, min(len(times) + 8, 100))
        hours = [self._hour(at) for at in times]
        for hour in hours:
            enter(inside(hour.entries, span, keep_whole=True))
            for message in hour.warnings:
                warn(message)
        return [extent for hour in hours for extent in hour.buffer.extents(span)]

    def prefetch(self, span: Span) -> None:
        self.extents(span)

    def waveforms(self, extents: Sequence[Extent]) -> Waveforms:
        return BufferedWaveforms(extents, [hour.buffer for hour in self._held.values()], FAR)

    def _hour(self, at: int) -> _Hour:
        """A task tries for an hour once, however many of its jobs read it."""
        if at not in self._held and at not in self._failed:
            try:
                self._held[at] = self._hours.get(at, partial(self._download, at))
            except ServiceError as error:
                self._failed[at] = f"{self._centre} gave no data: {error}"
        if at in self._failed:
            raise VolcseisError(self._failed[at])
        return self._held[at]

    def _download(self, at: int) -> _Hour:
        span = at, at + HOUR
        with keeping_warnings() as warnings:
            # A server may trim to the nearest sample, so more is asked for and cut here.
            wider = at - SECOND, at + HOUR + SECOND
            found = self._service.download(self._wanted, wider, self._check_stop)
            is_signed_in = self._service.is_signed_in
        if not found.is_answered:
            advice = f"restricted data needs credentials in {VARIABLE} or .netrc"
            raise ServiceError("; ".join([*list(found.refused.values())[:1], *warnings, advice]))
        buffer = Buffer(None)
        has_data = bool(buffer.add(piece.cut(*span) for piece in found.pieces))
        absent = found.lacks(self._expected) if has_data else []
        entries = [*inside(found.entries, span, keep_whole=True), *_entries(found, absent, span)]
        refused = list(found.refused)
        return _Hour(buffer, entries, list(warnings), refused, absent, has_data, is_signed_in)


def _entries(found: Download, absent: Sequence[Selection], span: Span) -> list[Entry]:
    reasons = dict.fromkeys(absent, NOT_SENT) | dict.fromkeys(found.refused, REFUSED)
    return [
        entry
        for line, reason in reasons.items()
        for entry in channel_entries(reason, line.name, [span], _remark(line))
    ]


def _remark(line: Selection) -> str:
    return "" if line.names_station else "as a whole; name the stations under [data] channels"
