"""What jobs read from: an archive, or the buffer of a live run."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TypeAlias

from volcseis._ledger import Reason
from volcseis._spans import Span, merged
from volcseis._times import sample_time
from volcseis.io.waveforms.source import Extent, Waveforms, by_channel
from volcseis.signal.gaps import LONGEST_BRIDGE

Availability: TypeAlias = dict[str, list[Span]]
"""The spans in which each channel has data."""

NOT_SENT = Reason("not_sent", "left_out")
"""A server sent other channels and not this one. A scan warns at its end, if that was no gap."""


class Source(ABC):
    """Waveforms that are read a span at a time."""

    @abstractmethod
    def extents(self, span: Span) -> list[Extent]:
        """The data that there is in a span, without its samples."""

    @abstractmethod
    def fingerprint(self, span: Span) -> str:
        """Text that changes when a span's data may have changed. It needs no reading."""

    def rechecked(self, fingerprint: str, span: Span) -> str | None:
        """A stale chunk's new fingerprint, if a quick look shows that there is no more data."""
        return None

    def waveforms(self, extents: Sequence[Extent]) -> Waveforms:
        """A reader for the samples of some extents."""
        return Waveforms(extents)

    def prefetch(self, span: Span) -> None:  # noqa: B027
        """Do the slow part of reading a span, if there is one, while other tasks compute."""

    @contextmanager
    def for_task(self, check_stop: Callable[[], None] = lambda: None) -> Iterator["Source"]:
        """The source for one task. What it downloads is kept until the task ends.

        While it waits for a server it calls `check_stop`, which raises if the run is ending.
        """
        yield self


class Archive(Source):
    """A source that a scan can go through."""

    @abstractmethod
    def holdings(self) -> list[Span]:
        """Where there may be data. The last span ends where the data does for now."""

    def channels(self) -> set[str] | None:
        """The ids of its channels; None if they are not known before they are read."""
        return None


@dataclass(frozen=True)
class NoWaveforms(Source):
    """The source for a job that reads other files, with their fingerprint."""

    files: str

    def extents(self, span: Span) -> list[Extent]:
        return []

    def fingerprint(self, span: Span) -> str:
        return self.files


def longest_bridge(rate: float) -> int:
    """Nanoseconds by which two pieces may be apart and still count as having no gap."""
    return sample_time(LONGEST_BRIDGE + 1, rate)


def within(extents: Iterable[Extent], span: Span) -> list[Extent]:
    """The parts of some extents that lie in a span."""
    return [
        extent
        if span[0] <= extent.start and extent.end <= span[1]
        else replace(extent, start=max(extent.start, span[0]), end=min(extent.end, span[1]))
        for extent in extents
        if extent.end > span[0] and extent.start < span[1]
    ]


def availability_of(extents: Iterable[Extent]) -> Availability:
    return {
        name: merged(((extent.start, extent.end) for extent in own), longest_bridge(own[0].rate))
        for name, own in sorted(by_channel(extents).items())
    }
