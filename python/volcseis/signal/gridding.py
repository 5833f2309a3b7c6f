"""From a channel's pieces, each with its own clock, to one row on the common time grid.

The pieces are laid in one array, so the cost follows the samples and not the count of gaps.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from volcseis._checks import Floats, Ints
from volcseis._errors import LimitError
from volcseis._ledger import Entry, Reason
from volcseis._spans import Span
from volcseis._times import SECOND, exact_rate, sample_position, sample_time
from volcseis.kernels._runtime import core
from volcseis.signal import filters, health
from volcseis.signal.gaps import LONGEST_BRIDGE, bridge, is_missing, runs
from volcseis.signal.overlaps import CONFLICT, NEIGHBOURS, without_overlaps
from volcseis.signal.pieces import SAME_CLOCK
from volcseis.signal.pieces import Piece as Piece
from volcseis.signal.pieces import is_waveform as is_waveform
from volcseis.signal.pieces import nominal_rate as nominal_rate
from volcseis.signal.pieces import pieces_of as pieces_of
from volcseis.signal.pieces import stream_of as stream_of

MISSING = Reason("missing", "left_out")
BRIDGED = Reason("bridged", "mended")
TOO_SHORT = Reason("too_short", "left_out")
DEAD = Reason("dead", "left_out", "{} is dead: its samples are constant or missing")

_MOST_DECIMATION = 1e5
# A gap of more samples than this costs more to carry along than a new array does.
_LONGEST_CARRIED = 2**14


def reading_margin(source_rate: float, rate: float) -> float:
    """Seconds of data after a span that can change the grid's samples inside it."""
    return health.reach(source_rate).after + _own_reach(source_rate, rate)


def reading_history(source_rate: float, rate: float) -> float:
    """Seconds of data before a span that can change the grid's samples inside it."""
    return health.reach(source_rate).before + _own_reach(source_rate, rate)


def _own_reach(source_rate: float, rate: float) -> float:
    seams = (NEIGHBOURS + LONGEST_BRIDGE) / source_rate
    return seams + (core.SINC_REACH + 2 * LONGEST_BRIDGE) / min(rate, source_rate)


@dataclass(eq=False)
class Row:
    """One channel on the grid, and what was found on the way there.

    Attributes:
        first: The index of the first sample, on the grid that starts in 1970.
        samples: They are NaN in gaps.
        bridges: The first and last sample of each gap that was bridged, in seconds since 1970.
        barriers: Spans after `origin` that were cut out, and that no bridge may cross.
        rates: The spans of the data, each with the rate at which it was recorded.
    """

    id: str
    rate: float
    first: int
    samples: Floats
    entries: list[Entry] = field(default_factory=list)
    bridges: list[Floats] = field(default_factory=lambda: [np.empty((0, 2))])
    barriers: list[Floats] = field(default_factory=lambda: [np.empty((0, 2))])
    rates: list[tuple[Span, float]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.origin = sample_time(self.first, self.rate)
        self.duration = sample_time(self.first + len(self.samples), self.rate) - self.origin

    def note(self, reason: Reason, times: Floats, remark: str = "") -> None:
        """Make entries for (spans, 2) in nanoseconds after `origin`, as far as they are inside."""
        inside = np.rint(times.clip(0, self.duration))
        self.entries += [
            Entry(reason, "channel", self.id, (self.origin + int(a), self.origin + int(b)), remark)
            for a, b in inside[inside[:, 1] > inside[:, 0]].tolist()
        ]

    def note_bridges(self, reason: Reason, times: Floats, rate: float) -> None:
        self.note(reason, times)
        self.bridges.append((float(self.origin) + times - [0, SECOND / rate]) / SECOND)

    def bridge(self) -> None:
        """Close the gaps that are short on the grid."""
        bridges = bridge(self.samples) + np.array([0, 1])
        times = bridges * (SECOND / self.rate)
        starts, ends = np.sort(np.concatenate(self.barriers), axis=0).T
        # A barrier may lie anywhere between the good samples to each side.
        passed = np.searchsorted(ends, times[:, 0] - SECOND / self.rate, "right")
        barred = np.searchsorted(starts, times[:, 1]) > passed
        _reopen(self.samples, bridges[barred])
        self.note_bridges(BRIDGED, times[~barred], self.rate)

    def place(
        self, data: Floats, stretches: Ints, positions: Floats, steps: Floats, threads: int
    ) -> Ints:
        """Interpolate stretches to the grid, and return those that fall between its samples."""
        if len(steps) and steps.max() > _MOST_DECIMATION:
            raise LimitError(
                f"{self.id} cannot be resampled from {steps.max() * self.rate:g} to {self.rate:g} "
                f"Hz: the rates may differ by a factor of {_MOST_DECIMATION:,.0f} at most"
            )
        counts = filters.interpolate(data, stretches, positions, steps, self.samples, threads)
        return stretches[(counts == 0) & (positions > 0) & (positions < len(self.samples) * steps)]


class _Layout:
    """Pieces of one nominal rate in one array, with NaN between them.

    Pieces that touch and keep time share a clock, so that no filter sees a seam. Any other piece
    starts a clock: it lies at the nearest free index, and its true time is kept.
    """

    def __init__(self, placed: Sequence[tuple[int, bool, Piece]], row: Row) -> None:
        first, (last, _, piece) = placed[0][0], placed[-1]
        self.rate = nominal_rate(piece.rate)
        self.data = data = np.full(last + len(piece.samples) - first, np.nan)
        self.absent = absent = np.ones(len(data), np.bool_)
        clocks = []
        for index, starts_clock, piece in placed:
            at, samples = index - first, piece.samples
            own = slice(at, at + len(samples))
            data[own], absent[own] = samples, False
            if isinstance(samples, np.ma.MaskedArray):
                data[own][np.ma.getmaskarray(samples)] = np.nan
            if starts_clock:
                clocks.append((at, piece.start - row.origin, piece.rate))
        indices, self._times, self._rates = np.array(clocks, np.float64).T
        self._indices = indices.astype(np.int64)

    def _clock(self, indices: Ints) -> Ints:
        return np.searchsorted(self._indices, indices, "right") - 1

    def times(self, spans: Ints) -> Floats:
        """Spans of the array in nanoseconds after the row's origin."""
        clock = self._clock(spans - [0, 1])
        return self._times[clock] + (spans - self._indices[clock]) * (SECOND / self._rates[clock])

    def clean(self, row: Row) -> None:
        """Mark what is not data, and bridge the short gaps."""
        data = self.data
        missing = is_missing(data) & ~self.absent
        data[missing] = np.nan
        for reason, spans in health.examine(data, self.rate, row.id):
            times = self.times(spans)
            if reason.verdict == "mended":
                row.note_bridges(reason, times, self.rate)
            else:
                row.note(reason, times)
            if reason.verdict == "left_out":
                row.barriers.append(times[spans[:, 1] - spans[:, 0] > LONGEST_BRIDGE])
        bridges = bridge(data) + np.array([0, 1])
        # A gap between two clocks is not a whole number of samples, and is bridged on the grid.
        between = self._clock(bridges[:, 0] - 1) != self._clock(bridges[:, 1])
        _reopen(data, bridges[between])
        row.note_bridges(BRIDGED, self.times(bridges[~between]), self.rate)
        if missing.any():
            row.note(MISSING, self.times(runs(missing & np.isnan(data))))

    def place(self, row: Row, threads: int) -> bool:
        """Put the samples on the grid, and say whether there are any."""
        valid = self.data == self.data
        seams = self._indices[1:]
        seams = seams[valid[seams] & valid[seams - 1]]
        stretches = np.sort(np.concatenate([runs(valid).ravel(), seams, seams])).reshape(-1, 2)
        clock = self._clock(stretches[:, 0])
        # The origin is rounded to a nanosecond.
        late = float(sample_position(row.origin, row.rate) - row.first) / row.rate * SECOND
        positions = (self._times[clock] + late) * self._rates[clock] / SECOND
        positions += stretches[:, 0] - self._indices[clock]
        rates, which = np.unique(self._rates, return_inverse=True)
        steps = np.array([float(exact_rate(one) / exact_rate(row.rate)) for one in rates.tolist()])
        lost = row.place(self.data, stretches, positions, steps[which[clock]], threads)
        row.note(TOO_SHORT, self.times(lost))
        return bool(len(stretches))


def _reopen(data: Floats, bridges: Ints) -> None:
    for offset in range(LONGEST_BRIDGE):
        data[np.minimum(bridges[:, 0] + offset, bridges[:, 1] - 1)] = np.nan


def _layouts(pieces: Sequence[Piece], row: Row) -> Iterator[_Layout]:
    """Lay out pieces that are in order. A change of rate or a long gap starts another array."""
    for rate, own in groupby(pieces, lambda piece: nominal_rate(piece.rate)):
        longest = max(_LONGEST_CARRIED, health.reach(rate).before * rate)
        placed: list[tuple[int, bool, Piece]] = []
        head, head_index, stop = None, 0, 0
        for piece in own:
            if head is not None and piece.rate == head.rate:
                offset = (piece.start - head.start) / SECOND * head.rate
                index = head_index + (whole := round(offset))
                if 0 <= index - stop <= LONGEST_BRIDGE and abs(offset - whole) <= SAME_CLOCK:
                    placed.append((index, False, piece))
                    stop = index + len(piece.samples)
                    continue
            index = head_index + round((piece.start - head.start) / SECOND * rate) if head else 0
            if placed and index - stop > longest:
                yield _Layout(placed, row)
                placed = []
            head, head_index = piece, max(index, stop)
            placed.append((head_index, True, piece))
            stop = head_index + len(piece.samples)
        yield _Layout(placed, row)


def grid_channel(pieces: Sequence[Piece], row: Row, threads: int, *, clean: bool) -> None:
    """Fill a row from its channel's pieces. Those that are `clean` are not searched for gaps."""
    row.samples[:] = np.nan
    if not pieces:
        return
    if clean:
        pieces = sorted(pieces, key=lambda piece: piece.start)
    else:
        pieces, found = without_overlaps(pieces, health.reach(pieces[0].rate).before)
        row.entries += entries_within(found, (row.origin, row.origin + row.duration))
        cut = [[ns - row.origin for ns in one.span] for one in found if one.reason is CONFLICT]
        row.barriers.append(np.array(cut, np.float64).reshape(-1, 2))
    alive, spans = False, [np.empty((0, 2))]
    for layout in _layouts(pieces, row):
        if not clean:
            layout.clean(row)
        alive |= layout.place(row, threads)
        spans.append(whole := layout.times(np.array([[0, len(layout.data)]])))
        start, end = (row.origin + round(time) for time in whole[0].tolist())
        row.rates.append(((start, end), layout.rate))
    if not clean:
        row.bridge()
    if not alive:
        row.note(DEAD, np.concatenate(spans))


def entries_within(entries: Sequence[Entry], span: Span) -> list[Entry]:
    """The parts of the entries that lie in a span."""
    low, high = span
    return [
        entry
        if low <= start and end <= high
        else entry._replace(span=(max(low, start), min(high, end)))
        for entry in entries
        for start, end in (entry.span,)
        if start < high and end > low
    ]
