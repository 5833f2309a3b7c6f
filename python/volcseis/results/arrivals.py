"""Picks after location, with their residuals."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from obspy import UTCDateTime

from volcseis._checks import PathLike, Records
from volcseis.results import dispatch
from volcseis.results.table import FlatRow, ResultTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

USED = ("ok", "outlier")


@dataclass(frozen=True, eq=False, kw_only=True)
class Arrival(FlatRow):
    """One pick of a located event. What could not be computed is NaN.

    Attributes:
        event: The event's id.
        station: ``NET.STA``, or ``STA`` where there is no network.
        phase: As it was given.
        time: As it was picked.
        uncertainty_s: As it was given; NaN if it was not.
        weight: From 0 to 1. It divides the uncertainty.
        residual_s: Observed less predicted, after the correction.
        correction_s: The station's delay, which was added to the predicted time.
        distance_km: From the epicentre.
        azimuth_deg: From the epicentre to the station, clockwise from north.
        takeoff_deg: At the source, from straight down.
        channel: ``NET.STA.LOC.CHA``, if the pick named one.
        status: ``ok`` or ``outlier`` for a pick that was used; otherwise why it was not.
    """

    event: str
    station: str
    phase: str
    time: UTCDateTime
    uncertainty_s: float
    weight: float
    residual_s: float
    correction_s: float
    distance_km: float
    azimuth_deg: float
    takeoff_deg: float
    channel: str
    status: str

    @property
    def used(self) -> bool:
        """Whether the pick is in the misfit."""
        return self.status in USED


ARRIVAL = np.dtype(
    [
        (name, {str: object, float: float}.get(kind, np.int64))
        for name, kind in Arrival._types().items()
    ]
)


class _Packed(Sequence[Arrival]):
    """Rows kept as one array, since a catalogue has millions."""

    __slots__ = ("records",)

    def __init__(self, records: Records) -> None:
        self.records = records

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, index: Any) -> Any:
        part = self.records[index]
        return _Packed(part) if isinstance(index, slice) else self._unpacked(part.item())

    def __iter__(self) -> Iterator[Arrival]:
        return (self._unpacked(record.item()) for record in self.records)

    @staticmethod
    def _unpacked(values: tuple[Any, ...]) -> Arrival:
        row = dict(zip(Arrival._types(), values, strict=True))
        return Arrival(**row | {"time": UTCDateTime(ns=row["time"])})


class Arrivals(ResultTable[Arrival]):
    """A sequence of `Arrival`. It writes CSV and JSON."""

    _KIND = "arrivals"
    _ROW = Arrival
    _SUFFIXES = (".csv", ".json")
    _rows: _Packed

    def __init__(
        self, rows: Iterable[Arrival], *, settings: Mapping[str, Any] | None = None
    ) -> None:
        if not isinstance(rows, _Packed):
            cells = (row._row() | {"time": row.time.ns} for row in rows)
            rows = _Packed(np.array([tuple(row.values()) for row in cells], ARRIVAL))
        self._rows = rows
        self.settings = dict(settings or {})

    def to_dataframe(self) -> pd.DataFrame:
        """The rows, with the columns of the CSV file and times in UTC."""
        frame = pd.DataFrame(self._records)
        frame["time"] = pd.to_datetime(frame["time"], utc=True)
        return frame

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the P and S residuals by station, and against distance."""
        return dispatch.plot.plot_arrivals(self, path)

    @property
    def _records(self) -> Records:
        return self._rows.records

    @classmethod
    def _of(cls, records: Records, settings: Mapping[str, Any] | None = None) -> Self:
        return cls(_Packed(records), settings=settings)

    @classmethod
    def _joined(cls, parts: Sequence["Arrivals"], settings: Mapping[str, Any]) -> Self:
        records, end = np.zeros(sum(map(len, parts)), ARRIVAL), 0
        for part in parts:
            end += len(part)
            records[end - len(part) : end] = part._records
        return cls._of(records, settings)

    def _with(self, rows: Iterable[Arrival]) -> Self:
        return type(self)(rows, settings=self.settings)
