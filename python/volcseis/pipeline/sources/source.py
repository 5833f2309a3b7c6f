"""What jobs read from: an archive, or the buffer of a live run."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeAlias

from volcseis._spans import Span, merged
from volcseis._times import sample_time
from volcseis.io.waveforms.source import Extent, Waveforms, by_channel
from volcseis.signal.gaps import LONGEST_BRIDGE

Seen: TypeAlias = dict[str, list[Span]]
"""The spans for which each channel has data."""


class Source:
    def extents(self, span: Span) -> list[Extent]:
        """What there is of a span."""
        raise NotImplementedError

    def waveforms(self, extents: Sequence[Extent]) -> Waveforms:
        raise NotImplementedError

    def stamp(self, span: Span) -> str:
        """Text that changes when the span's data may have, found without reading it."""
        raise NotImplementedError

    def prefetch(self, span: Span) -> None:
        """Do the slow part of reading a span, while other tasks compute."""

    @contextmanager
    def borrowed(self) -> Iterator["Source"]:
        """The source for one task, whose downloads stay until it ends."""
        yield self


class Archive(Source):
    def holdings(self) -> list[Span]:
        """Where there may be data. The last span ends where the data does for now."""
        raise NotImplementedError

    def channels(self) -> set[str] | None:
        """None if they are not known before they are read."""
        return None


def bridged(rate: float) -> int:
    """Nanoseconds that two pieces may be apart with no gap between them."""
    return sample_time(LONGEST_BRIDGE + 1, rate)


def within(extents: Iterable[Extent], span: Span) -> list[Extent]:
    return [
        replace(extent, start=max(extent.start, span[0]), end=min(extent.end, span[1]))
        for extent in extents
        if extent.end > span[0] and extent.start < span[1]
    ]


def seen_in(extents: Iterable[Extent]) -> Seen:
    return {
        name: merged(((extent.start, extent.end) for extent in own), bridged(own[0].rate))
        for name, own in sorted(by_channel(extents).items())
    }
