"""An index of the records in a miniSEED file, with the time of each. ObsPy decodes them.

ObsPy joins records that are contiguous to within half a sample. Small steps of the clock then add
up, by an amount that depends on where the reading began. Using each record's own time avoids that,
and lets a span be decoded without the rest of the file.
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
"""A record that starts more than this many samples early or late begins a new run."""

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
    """Contiguous records of one channel, between which the clock does not step."""

    id: str
    start: int
    rate: float
    records: Ints
    """The records' numbers in the file."""
    edges: Ints
    """The index in the run of each record's first sample, and then the total of samples."""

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
    """The runs of a file whose records all have the same length."""

    length: int
    """Bytes in a record."""
    streams: list[list[RecordRun]]
    """The runs of each channel and data quality, in the order of the file."""

    def pieces(
        self, raw: NDArray[np.uint8], ids: Container[str] | None, span: Span
    ) -> list[Piece] | None:
        """Decode a span of these channels; None if the samples do not match the headers."""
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
    """Index a file from its bytes and ObsPy's headers; None if its records are not all alike."""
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
    """Each record's start in nanoseconds, with its time correction if that is not yet applied."""
    own = {name: headers[name].astype(np.int64) for name in _HEADER.names[2:]}  # type: ignore[index]
    days = (own["year"] - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64)
    hours = (days + own["day"] - 1) * 24 + own["hour"]
    seconds = (hours * 60 + own["minute"]) * 60 + own["second"]
    ticks = own["ticks"] + np.where(own["flags"] & _CORRECTED, 0, own["correction"])
    return np.asarray(seconds * SECOND + ticks * _TICK)


def _runs(trace: Any, records: Ints, starts: Ints, edges: Ints) -> Iterator[RecordRun]:
    """Split a trace's records wherever their times have drifted from the count of samples."""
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
