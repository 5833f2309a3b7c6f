"""Where each record of a miniSEED file lies, and when it starts. ObsPy decodes them.

ObsPy joins records that follow on to half a sample, so small steps of a clock add up, from wherever
the reading began. The records' own times put that right, and let a span be decoded by itself.
"""

import io
from collections import defaultdict
from collections.abc import Container, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import obspy
from numpy.typing import NDArray
from obspy import Stream

from volcseis._channels import tidy_id
from volcseis._checks import Ints
from volcseis._spans import Span
from volcseis._times import SECOND, sample_time
from volcseis.signal.gridding import Piece, is_waveform

DRIFT = 0.25
"""Samples by which a record may be off the clock of those before it, and still be on it."""

_HEADER = np.dtype(
    {
        "names": "quality codes year day hour minute second ticks count flags correction".split(),  # noqa: SIM905
        "formats": ["S1", "S12", "u2", "u2", "u1", "u1", "u1", "u2", "u2", "u1", "i4"],
        "offsets": [6, 8, 20, 22, 24, 25, 26, 28, 30, 36, 40],
    }
)
_TICK = SECOND // 10_000
_CORRECTED = 0b10
_SEARCH = 64


@dataclass(frozen=True, eq=False)
class RecordRun:
    """Records of one channel that follow on, on one clock."""

    id: str
    start: int
    rate: float
    records: Ints
    edges: Ints
    """The samples before each record, and after the last."""

    @property
    def end(self) -> int:
        return self.start + sample_time(int(self.edges[-1]), self.rate)

    def part(self, span: Span) -> "RecordRun | None":
        """The records that have samples in a span."""
        low, high = ((time - self.start) / SECOND * self.rate for time in span)
        first = max(0, int(np.searchsorted(self.edges, low)) - 1)
        last = min(len(self.records), int(np.searchsorted(self.edges, high, "right")))
        if last <= first:
            return None
        start = self.start + sample_time(int(self.edges[first]), self.rate)
        edges = self.edges[first : last + 1] - self.edges[first]
        return RecordRun(self.id, start, self.rate, self.records[first:last], edges)


@dataclass(frozen=True, eq=False)
class RecordIndex:
    length: int
    """Bytes in a record."""
    streams: list[list[RecordRun]]
    """For each channel and quality, in the order of the file."""

    def pieces(
        self, raw: NDArray[np.uint8], ids: Container[str] | None, span: Span
    ) -> list[Piece] | None:
        """None if the samples are not those that the headers promise."""
        records = raw[: len(raw) // self.length * self.length].reshape(-1, self.length)
        pieces = []
        for runs in self.streams:
            parts = [
                part for run in runs if (ids is None or run.id in ids) and (part := run.part(span))
            ]
            if not parts:
                continue
            chosen = records[np.concatenate([part.records for part in parts])]
            traces = obspy.read(io.BytesIO(chosen.tobytes()), format="MSEED")
            ends = np.cumsum([part.edges[-1] for part in parts])
            if sum(map(len, traces)) != ends[-1]:
                return None
            samples = (
                np.concatenate([one.data for one in traces]) if len(traces) > 1 else traces[0].data
            )
            pieces += [
                Piece(part.id, part.start, part.rate, own)
                for part, own in zip(parts, np.split(samples, ends[:-1]), strict=True)
            ]
        return pieces


def index_records(raw: NDArray[np.uint8], traces: Stream) -> RecordIndex | None:
    """From a file's bytes and ObsPy's headers of it; None unless its records are all alike."""
    kinds = {(one.stats.mseed.record_length, one.stats.mseed.byteorder) for one in traces}
    if len(kinds) != 1:
        return None
    ((length, order),) = kinds
    count = len(raw) // length
    if count != sum(one.stats.mseed.number_of_records for one in traces):
        return None
    headers = np.ndarray(count, _HEADER.newbyteorder(order), raw, 0, (length,)).copy()
    times = _times(headers)
    names = np.char.add(headers["quality"], headers["codes"])
    _, firsts, groups = np.unique(names, return_index=True, return_inverse=True)
    by_stream: dict[tuple[str, str], list[Any]] = defaultdict(list)
    for trace in traces:
        by_stream[trace.id, trace.stats.mseed.dataquality].append(trace)
    if len(by_stream) != len(firsts):
        return None
    streams = []
    # ObsPy lists the streams as it meets them, and each one's traces in the order of the file.
    for group, own in zip(np.argsort(firsts), by_stream.values(), strict=True):
        left = np.flatnonzero(groups == group)
        runs: list[RecordRun] = []
        for trace in own:
            records, left = np.split(left, [trace.stats.mseed.number_of_records])
            counts = headers["count"][records].astype(np.int64)
            if not len(records) or counts.sum() != trace.stats.npts:
                return None
            if is_waveform(trace):
                starts = trace.stats.starttime.ns + times[records] - times[records[0]]
                runs += _runs(trace, records, starts, np.append(0, counts.cumsum()))
        streams.append(runs)
    return RecordIndex(length, streams)


def _times(headers: NDArray[Any]) -> Ints:
    own = {name: headers[name].astype(np.int64) for name in _HEADER.names[2:]}  # type: ignore[index]
    days = (own["year"] - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64)
    seconds = (((days + own["day"] - 1) * 24 + own["hour"]) * 60 + own["minute"]) * 60 + own[
        "second"
    ]
    ticks = own["ticks"] + np.where(own["flags"] & _CORRECTED, 0, own["correction"])
    return np.asarray(seconds * SECOND + ticks * _TICK)


def _runs(trace: Any, records: Ints, starts: Ints, edges: Ints) -> Iterator[RecordRun]:
    rate = trace.stats.sampling_rate
    drifts = (starts - starts[0]) / SECOND * rate - edges[:-1]
    most = max(DRIFT, 2 * _TICK / SECOND * rate)
    first = 0
    while first < len(records):
        last, size = first, _SEARCH
        while last < len(records):
            off = np.abs(drifts[last : last + size] - drifts[first]) > most
            last, size = last + (int(off.argmax()) if off.any() else len(off)), 4 * size
            if off.any():
                break
        own = edges[first : last + 1] - edges[first]
        yield RecordRun(tidy_id(trace.id), int(starts[first]), rate, records[first:last], own)
        first = last
