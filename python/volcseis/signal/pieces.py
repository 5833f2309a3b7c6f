"""A channel's samples as they were recorded: in pieces, each with its own clock."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from numpy.typing import NDArray
from obspy import Stream, Trace, UTCDateTime

from volcseis._channels import ChannelId, tidy_id
from volcseis._times import SECOND, exact_rate, sample_time

SAME_CLOCK = 0.02
"""In samples. Start times in miniSEED are rounded to 0.1 ms, which is so much at 200 Hz."""

_duration = lru_cache(1024)(sample_time)


# There may be one for every few seconds, and a frozen one takes five times as long to make.
@dataclass(eq=False, slots=True)
class Piece:
    """Evenly spaced samples of one channel, on the clock that they were recorded with."""

    id: str
    start: int
    """Nanoseconds since 1970."""
    rate: float
    samples: NDArray[Any]
    file: str = ""
    """The name of the file that it came from, for messages."""

    @property
    def end(self) -> int:
        """The time of the sample after the last."""
        return self.start + _duration(len(self.samples), self.rate)

    def time(self, index: int) -> int:
        return self.start + sample_time(index, self.rate)

    def cut(self, start: int, end: int) -> "Piece":
        """The samples in a span, without copying them."""
        if start <= self.start and len(self.samples) * SECOND <= (end - self.start) * self.rate:
            return self
        samples, seconds = exact_rate(self.rate).as_integer_ratio()
        first, last = (
            min(len(self.samples), max(0, -(int(self.start - ns) * samples // (seconds * SECOND))))
            for ns in (start, end)
        )
        return self.part(first, last)

    def part(self, first: int, stop: int) -> "Piece":
        """The samples between two indices, without copying them."""
        return Piece(self.id, self.time(first), self.rate, self.samples[first:stop], self.file)


def is_waveform(trace: Trace) -> bool:
    """False for an empty trace, and for the text of a log channel."""
    stats = trace.stats
    return bool(stats.npts and stats.sampling_rate > 0 and trace.data.dtype.kind in "iuf")


def pieces_of(traces: Iterable[Trace]) -> list[Piece]:
    return [
        Piece(tidy_id(trace.id), trace.stats.starttime.ns, trace.stats.sampling_rate, trace.data)
        for trace in traces
        if is_waveform(trace)
    ]


def stream_of(pieces: Iterable[Piece]) -> Stream:
    stream = Stream()
    for piece in pieces:
        header: dict[str, Any] = {
            name: part or "" for name, part in ChannelId.parse(piece.id)._asdict().items()
        }
        header.update(starttime=UTCDateTime(ns=piece.start), sampling_rate=piece.rate)
        stream += Trace(piece.samples.copy(), header)
    return stream


@lru_cache(256)
def nominal_rate(rate: float) -> float:
    """The rate that a digitiser was set to, such as 100 for a measured 99.999992."""
    rounded = float(f"{rate:.3g}")
    return rounded if abs(rounded - rate) < 1e-4 * rate else rate
