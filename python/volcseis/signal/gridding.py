"""From a channel's pieces, each with its own clock, to one row on the common time grid."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray
from obspy import Stream, Trace, UTCDateTime

from volcseis._channels import ChannelId, tidy_id
from volcseis._checks import Floats
from volcseis._errors import LimitError
from volcseis._times import SECOND, exact_rate, sample_position, sample_time
from volcseis.kernels._runtime import core
from volcseis.signal.extension import extended
from volcseis.signal.gaps import LONGEST_BRIDGE, bridge, flat_length, is_clipped, mark_gaps, runs

# Start times in miniSEED are rounded to 0.1 ms, which is 0.02 of a sample at 200 Hz.
_SAME_CLOCK = 0.02
_ON_GRID = 1e-4
_MOST_DECIMATION = 1e5


@dataclass(frozen=True, eq=False)
class Piece:
    """Evenly spaced samples of one channel, on the clock that they were recorded with."""

    id: str
    start: int
    """Nanoseconds since 1970."""
    rate: float
    samples: NDArray[Any]

    @property
    def end(self) -> int:
        """The time of the sample after the last."""
        return self.start + sample_time(len(self.samples), self.rate)

    def cut(self, start: int, end: int) -> "Piece":
        """The samples in a span, without copying them."""
        first, last = (
            min(len(self.samples), max(0, math.ceil(sample_position(ns - self.start, self.rate))))
            for ns in (start, end)
        )
        begin = self.start + sample_time(first, self.rate)
        return Piece(self.id, begin, self.rate, self.samples[first:last])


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


def nominal_rate(rate: float) -> float:
    """The rate that a digitiser was set to, such as 100 for a measured 99.999992."""
    rounded = float(f"{rate:.3g}")
    return rounded if abs(rounded - rate) < 1e-4 * rate else rate


def reading_margin(source_rate: float, rate: float) -> float:
    """Seconds of data beyond a span that can change the grid's samples inside it."""
    gaps = (flat_length(source_rate) + LONGEST_BRIDGE) / source_rate
    return gaps + (core.SINC_REACH + 2 * LONGEST_BRIDGE) / min(rate, source_rate)


def grid_channel(
    pieces: Sequence[Piece], rate: float, first: int, row: Floats, threads: int, *, clean: bool
) -> tuple[str | None, Floats]:
    """Fill `row` with the grid's samples from index `first` on, with NaN in gaps.

    It returns the channel's fault, if it has one, and the first and last sample of each gap that
    was bridged, in seconds since 1970. Pieces that are `clean` are not searched for gaps.
    """
    row[:] = np.nan
    conflicts = np.zeros(len(row), np.bool_)
    clipped, alive, bridges = False, False, [np.empty((0, 2))]
    for piece in pieces if clean else _joined(pieces):
        data = piece.samples
        if not clean:
            data = mark_gaps(data, piece.rate)
            clipped = clipped or is_clipped(data)
            bridges.append(piece.start / SECOND + bridge(data) / piece.rate)
        step = exact_rate(piece.rate) / exact_rate(rate)
        if step > _MOST_DECIMATION:
            raise LimitError(
                f"{piece.id} cannot be resampled from {piece.rate:g} to {rate:g} Hz: the rates "
                f"may differ by a factor of {_MOST_DECIMATION:,.0f} at most"
            )
        origin = sample_position(piece.start, rate) - first
        for start, stop in runs(~np.isnan(data)).tolist():
            begin, values = _on_grid(
                data[start:stop], origin + start / step, step, len(row), threads
            )
            span = slice(begin, begin + len(values))
            if alive:
                _overlay(values, row[span], conflicts[span], tolerance=1e-2)
            else:
                row[span] = values
            alive = True
    if conflicts.any():
        row[conflicts] = np.nan
    if not clean:
        bridges.append((first + bridge(row)) / rate)
    fault = "clipped" if clipped else None
    if pieces and not alive:
        fault = "dead: its samples are constant or missing"
    return fault, np.concatenate(bridges)


def _on_grid(
    data: Floats, position: Fraction, step: Fraction, count: int, threads: int
) -> tuple[int, Floats]:
    """Interpolate gapless data to the grid. It returns the first index and the samples.

    `position` is where the data starts on the grid, and `step` is its samples per grid sample.
    """
    begin = max(0, math.ceil(position - Fraction(_ON_GRID)))
    end = min(count, math.floor(position + (len(data) - 1) / step + Fraction(_ON_GRID)) + 1)
    if end <= begin:
        return 0, data[:0]
    offset = (begin - position) * step
    if step == 1 and abs(offset - round(offset)) <= _ON_GRID:
        return begin, data[round(offset) : round(offset) + end - begin]
    reach = math.ceil(core.SINC_REACH * max(1.0, float(step))) + 1
    before = max(0, reach - math.floor(offset))
    after = max(0, reach + math.ceil(offset + (end - begin - 1) * step) - len(data))
    if before or after:
        data = extended(data, before, after)
    return begin, core.resample(data, float(offset + before), float(step), end - begin, threads)


def _overlay(values: Floats, onto: Floats, conflicts: NDArray[np.bool_], tolerance: float) -> None:
    """Copy values into the NaNs of `onto`. An overlap that disagrees is marked in `conflicts`."""
    empty = np.isnan(onto)
    if empty.all():
        onto[:] = values
        return
    shared = ~empty & ~np.isnan(values)
    if shared.any():
        old, new = onto[shared], values[shared]
        if np.std(old - new) + abs(np.mean(old - new)) > tolerance * np.std(old):
            conflicts |= shared
    onto[empty] = values[empty]


def _joined(pieces: Sequence[Piece]) -> Iterable[Piece]:
    """Join the pieces that share a clock and touch, so that no filter sees a seam."""
    groups: list[list[tuple[int, Piece]]] = []
    lengths: list[int] = []
    for piece in sorted(pieces, key=lambda piece: (piece.start, -len(piece.samples))):
        # Looking back a few groups lets a repeated record sit between two that belong together.
        for index in reversed(range(max(0, len(groups) - 4), len(groups))):
            head = groups[index][0][1]
            offset = (piece.start - head.start) / SECOND * head.rate
            aligned = piece.rate == head.rate and abs(offset - round(offset)) <= _SAME_CLOCK
            if aligned and round(offset) <= lengths[index] + LONGEST_BRIDGE:
                groups[index].append((round(offset), piece))
                lengths[index] = max(lengths[index], round(offset) + len(piece.samples))
                break
        else:
            groups.append([(0, piece)])
            lengths.append(len(piece.samples))
    for group, length in zip(groups, lengths, strict=True):
        head = group[0][1]
        if len(group) == 1:
            yield head
            continue
        data = np.full(length, np.nan)
        conflicts = np.zeros(length, np.bool_)
        for offset, piece in group:
            span = slice(offset, offset + len(piece.samples))
            # Gaps are marked first, so that a gap filled with zeros takes another piece's data.
            _overlay(
                mark_gaps(piece.samples, piece.rate), data[span], conflicts[span], tolerance=1e-6
            )
        data[conflicts] = np.nan
        yield Piece(head.id, head.start, head.rate, data)
