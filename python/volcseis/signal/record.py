"""The clean record: channels on one time grid, with a mask of what is real."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from obspy import Stream, UTCDateTime

import volcseis as vs
from volcseis._channels import tidy_id
from volcseis._checks import Floats, Mask, choice, positive, real_array, require_memory
from volcseis._errors import InputError, listing, warn
from volcseis._ledger import Account, Entry, enter
from volcseis._times import TimeLike, as_time, first_sample, sample_time
from volcseis.signal import filters, response
from volcseis.signal.accounts import account_so_far
from volcseis.signal.gaps import runs
from volcseis.signal.gridding import Piece, grid_channel, nominal_rate, stream_of

Motion: TypeAlias = Literal["displacement", "velocity", "acceleration"]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Record:
    """Channels on one time grid. Make one with `read_record` or `Record.from_arrays`.

    The samples fall on whole multiples of ``1 / rate`` since 1970, so records of the same rate
    always line up. Every method returns a new record, treats each gapless stretch by itself, and
    keeps the mask.

    Attributes:
        ids: ``NET.STA.LOC.CHA`` for each row, or the names given to `from_arrays`.
        data: The samples, of shape (channels, samples). They are read-only, and 0 in gaps.
        valid: An array of the same shape, which is False in gaps.
        rate: Samples per second.
        units: Each row's unit, which is ``counts`` until a response or sensitivity is removed.
        faults: The reason, by id, why a channel is doubtful or has no valid data.

    Example:
        >>> import volcseis as vs
        >>> record = vs.read_record("explosions.mseed", channels="*Z")
        >>> envelope = record.bandpass((1, 5)).envelope(smoothing=2).resample(2)
        >>> envelope.ids, envelope.rate, envelope.start == record.start
        (('.HOO..BHZ',), 2.0, True)
    """

    ids: tuple[str, ...]
    data: Floats
    valid: Mask
    rate: float
    units: tuple[str, ...]
    faults: Mapping[str, str]
    # The index of the first sample, on the grid that starts in 1970.
    _first: int
    # The rate at which each row was recorded. Upsampling adds nothing above its Nyquist frequency.
    _source_rates: tuple[float, ...]
    # By id, the times of the first and last sample of each short gap that was interpolated.
    _bridges: Mapping[str, Floats]
    # The lowest frequency that filtering has left, which sets the length of the Hilbert filter.
    _lowest: float = 0.0
    # What was left out or mended on the way here. `announce` puts it in the run's ledger.
    _entries: tuple[Entry, ...] = ()
    # The account of the files or the stream that it was read from.
    _account: Account | None = None

    def __post_init__(self) -> None:
        self.data.flags.writeable = False
        self.valid.flags.writeable = False

    @staticmethod
    def from_arrays(
        data: ArrayLike, rate: float, ids: Sequence[str], *, start: TimeLike = 0.0
    ) -> "Record":
        """Make a record from an array, cleaned like any other.

        Args:
            data: The samples, of shape (channels, samples). NaN and masked values are gaps.
            rate: Samples per second.
            ids: A name for each row: ``STA``, ``NET.STA`` or ``NET.STA.LOC.CHA``.
            start: The time of the first sample.

        Returns:
            The record.

        Raises:
            InputError: If there are no samples, or not one different id for each row.

        Example:
            >>> import volcseis as vs
            >>> import numpy as np
            >>> data = np.sin(np.arange(1000.0))
            >>> data[100:200] = np.nan
            >>> record = vs.Record.from_arrays([data], 100, ["ABB"], start="2003-02-02")
            >>> record.end - record.start, float(record.valid.mean())
            (10.0, 0.9)
        """
        rows = real_array("data", data, ("channels", "samples"))
        rate = positive("rate", rate)
        names = [] if isinstance(ids, str) else [tidy_id(str(name)) for name in ids]
        if len(set(names)) != len(names) or len(names) != len(rows) or rows.size == 0:
            raise InputError(
                f"data of shape {rows.shape} needs samples, and a different id for each row; "
                f"the ids are {ids!r}"
            )
        ns = as_time("start", start).ns
        pieces = [Piece(name, ns, rate, row) for name, row in zip(names, rows, strict=True)]
        request = RecordRequest(names, nominal_rate(rate), ns, pieces[0].end)
        return announce(assemble(pieces, request))

    @property
    def start(self) -> UTCDateTime:
        """The time of the first sample."""
        return UTCDateTime(ns=sample_time(self._first, self.rate))

    @property
    def end(self) -> UTCDateTime:
        """The time of the sample after the last."""
        return UTCDateTime(ns=sample_time(self._first + self.data.shape[1], self.rate))

    @property
    def ledger(self) -> "vs.Ledger":
        """What the record has of its input, what was mended or left out on the way, and why."""
        return vs.Ledger._of_run(account_so_far(self))

    def __repr__(self) -> str:
        return (
            f"<Record: {len(self.ids)} channels at {self.rate:g} Hz, {self.start} to {self.end}, "
            f"{self.valid.mean():.1%} valid>"
        )

    def to_obspy(self) -> Stream:
        """Return a Stream with one trace for each gapless stretch."""
        return stream_of(self._pieces())

    def resample(self, rate: float) -> "Record":
        """Resample by sinc interpolation.

        Below 0.75 of the lower Nyquist frequency, nothing changes.

        Args:
            rate: The new number of samples per second.

        Returns:
            The resampled record.

        Raises:
            InputError: If the rate is not above zero.
        """
        rate = positive("rate", rate)
        request = RecordRequest(self.ids, rate, self.start.ns, self.end.ns)
        result = assemble(self._pieces(), request, clean=True)
        return replace(
            self,
            data=result.data,
            valid=result.valid,
            rate=rate,
            _first=result._first,
            _source_rates=tuple(min(self.rate, source) for source in self._source_rates),
        )

    def bandpass(self, band: Sequence[float]) -> "Record":
        """Filter without phase shift, by a four-corner Butterworth run forwards and backwards.

        Args:
            band: The low and high corner in Hz. A low corner of 0 makes a low-pass.

        Returns:
            The filtered record.

        Raises:
            InputError: If the band is not low then high, or reaches a channel's Nyquist frequency.
        """
        corners = self._band(band)
        result = self._map(lambda data: filters.bandpass(data, corners, self.rate))
        return replace(result, _lowest=max(self._lowest, corners[0]))

    def envelope(self, *, smoothing: float | None = None) -> "Record":
        """Take the modulus of the analytic signal. The record should be band-passed first.

        Args:
            smoothing: Average under a Hann window that is this many seconds wide at half its
                height. There is no smoothing by default.

        Returns:
            The envelopes, at the same rate.

        Raises:
            InputError: If the smoothing is not above zero.
        """
        width = 0 if smoothing is None else positive("smoothing", smoothing) * self.rate
        reach = filters.hilbert_reach(self._lowest) * self.rate if self._lowest else math.inf

        def transform(data: Floats) -> Floats:
            size = filters.envelope(data, math.ceil(min(reach, len(data))))
            return filters.smooth(size, width) if width > 1 else size

        return replace(self._map(transform), _lowest=0.0)

    def whiten(self, band: Sequence[float]) -> "Record":
        """Flatten the smoothed amplitude spectrum across a band, and keep the phases.

        Args:
            band: The low and high corner in Hz.

        Returns:
            The whitened record, in which each gapless stretch has an RMS of 1.

        Raises:
            InputError: If the band is not low then high, or reaches a channel's Nyquist frequency.
        """
        corners = self._band(band)

        def transform(data: Floats) -> Floats:
            passed = filters.bandpass(data, corners, self.rate)
            flat: Floats = filters.equalize(passed[None], corners, self.rate, flat=True)[0]
            return flat / (flat.std() or 1.0)

        return replace(self._map(transform), units=("1",) * len(self.ids), _lowest=corners[0])

    def remove_sensitivity(self, stations: Any) -> "Record":
        """Divide by each instrument's overall gain, and flip a vertical sensor that points down.

        Data that no epoch of the inventory covers becomes a gap, with a warning.

        Args:
            stations: An ObsPy Inventory, or Stations that were read from one.

        Returns:
            The record in the SI unit that each instrument measures, such as m/s or Pa.

        Raises:
            InputError: If the stations have no inventory, or the record is not in counts.
        """
        return announce(self._corrected(stations, None, "velocity"), self.faults)

    def remove_response(
        self, stations: Any, band: Sequence[float], *, motion: Motion = "velocity"
    ) -> "Record":
        """Remove each instrument's whole response inside a band, and taper to zero outside it.

        Data that no epoch of the inventory covers becomes a gap, with a warning.

        Args:
            stations: An ObsPy Inventory, or Stations that were read from one.
            band: The low and high corner in Hz. The low corner must be above 0.
            motion: The quantity to return, in m, m/s or m/s². Pressure is always in Pa.

        Returns:
            The record in SI units.

        Raises:
            InputError: If the stations have no inventory, the record is not in counts, or the band
                cannot be used.

        Example:
            >>> import volcseis as vs
            >>> import obspy
            >>> record = vs.read_record(obspy.read(), channels="*Z")
            >>> record.remove_response(obspy.read_inventory(), (1, 10), motion="displacement").units
            ('m',)
        """
        choice("motion", motion, response.MOTIONS)
        return announce(self._corrected(stations, self._band(band), motion), self.faults)

    def _corrected(
        self,
        stations: Any,
        band: filters.Band | None,
        motion: str,
        known: dict[Any, Any] | None = None,
    ) -> "Record":
        """The record without the response in a band or, without a band, the sensitivity."""
        inventory = response.inventory_of(stations)
        if band is not None and band[0] == 0:
            raise InputError("removing a response needs a band that starts above 0 Hz")
        if set(self.units) != {"counts"}:
            raise InputError(f"the record is not in counts but in {listing(self.units)}")
        result = response.correct(self, inventory, band, motion, {} if known is None else known)
        return replace(result, _lowest=max(self._lowest, band[0] / 2 if band else 0))

    def _band(self, band: Sequence[float]) -> filters.Band:
        """A user's band, checked against the lowest rate at which a channel was recorded."""
        slowest = int(np.argmin(self._source_rates))
        if self._source_rates[slowest] < self.rate:
            return filters.checked_band(band, self._source_rates[slowest], self.ids[slowest])
        return filters.checked_band(band, self.rate)

    def _map(self, transform: Callable[[Floats], Floats]) -> "Record":
        """The record with a function applied to each gapless stretch."""
        data = np.zeros_like(self.data)
        for row, (samples, valid) in enumerate(zip(self.data, self.valid, strict=True)):
            for start, stop in runs(valid):
                data[row, start:stop] = transform(samples[start:stop])
        return replace(self, data=data)

    def _pieces(self) -> list[Piece]:
        return [
            Piece(name, sample_time(self._first + start, self.rate), self.rate, row[start:stop])
            for name, row, valid in zip(self.ids, self.data, self.valid, strict=True)
            for start, stop in runs(valid).tolist()
        ]


class RecordRequest(NamedTuple):
    """The channels, rate and span of a record that is wanted. Times are in nanoseconds."""

    ids: Sequence[str]
    rate: float
    start: int
    end: int


def assemble(
    pieces: Iterable[Piece], request: RecordRequest, *, clean: bool = False, threads: int = 0
) -> Record:
    """Make a record. Pieces that are `clean` come from one, and are not searched for gaps again."""
    ids, rate, start, end = request
    first, stop = (first_sample(ns, rate) for ns in (start, end))
    count = max(0, stop - first)
    require_memory(
        (9 * len(ids) + 32) * float(count),
        f"a record of {len(ids)} channels from {UTCDateTime(ns=start)} to {UTCDateTime(ns=end)} "
        f"at {rate:g} Hz",
        "read a shorter span, or check the files' start times",
    )
    by_id: dict[str, list[Piece]] = defaultdict(list)
    for piece in pieces:
        if len(piece.samples):
            by_id[piece.id].append(piece)
    data = np.empty((len(ids), count))
    faults, bridges = {}, {}
    for row, name in enumerate(ids):
        fault, bridges[name] = grid_channel(
            by_id[name], rate, first, data[row], threads, clean=clean
        )
        if fault:
            faults[name] = fault
    valid = data == data
    if not valid.all():
        data[~valid] = 0
    for row, original in () if clean or len(ids) == 1 else _duplicates(data, valid):
        faults[ids[row]] = f"a copy of {ids[original]}, and left out"
        data[row], valid[row] = 0, False
    return Record(
        ids=tuple(ids),
        data=data,
        valid=valid,
        rate=rate,
        units=("counts",) * len(ids),
        faults=faults,
        _first=first,
        _bridges=bridges,
        _source_rates=tuple(
            min((nominal_rate(piece.rate) for piece in by_id[name]), default=rate) for name in ids
        ),
    )


def _duplicates(data: Floats, valid: Mask) -> list[tuple[int, int]]:
    """Pairs of a row and the earlier row that it repeats, sample for sample."""
    seen: dict[float, int] = {}
    found = []
    for row in np.flatnonzero(valid.any(axis=1)).tolist():
        earlier = seen.setdefault(float(np.abs(data[row]).sum()), row)
        if earlier != row and np.array_equal(data[row], data[earlier]):
            found.append((row, earlier))
    return found


def announce(record: Record, known: Mapping[str, str] | None = None) -> Record:
    """Warn of the record's faults, apart from those already `known`."""
    enter(record._entries)
    for name, fault in record.faults.items():
        if not known or known.get(name) != fault:
            warn(f"{name} is {fault}")
    return record
