"""The one kind of result that every locator returns."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd
from obspy import Catalog, UTCDateTime

from volcseis._checks import Floats, PathLike, choice
from volcseis._errors import InputError
from volcseis._times import as_time
from volcseis.results.scene import Scene

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
# Standard deviations to the ellipse that holds 95 % in two dimensions.
ELLIPSE_95 = 2.448
FLAGS = ("edge", "surface", "unconstrained", "poor_fit", "failed")

LEADING_COLUMNS = (
    "id",
    "time",
    "latitude",
    "longitude",
    "depth_km",
    "error_east_km",
    "error_north_km",
    "error_depth_km",
    "method",
    "fit",
    "n_stations",
    "status",
)
_COVARIANCE_COLUMNS = {
    f"cov_{'end'[i]}{'end'[j]}_km2": (i, j) for i in range(3) for j in range(i, 3)
}

# The types of the columns that methods add, for reading them back from text. The rest are floats.
_TIME_COLUMNS = ("time", "end")
_DETAIL_TYPES = {"stations_left_out": str, "n_windows": int}


def status_of(flags: Iterable[str]) -> str:
    given = set(flags)
    return ";".join(flag for flag in FLAGS if flag in given) or "ok"


@dataclass(frozen=True, eq=False, kw_only=True)
class Location:
    """One source, and how far to trust it.

    Attributes:
        id: The input's event id, or one made from the time.
        time: The origin time, or for tremor the start of the window.
        latitude: Degrees north; like the other numbers, NaN if the status is ``failed``.
        longitude: Degrees east.
        depth_km: Below sea level, so negative inside the cone.
        covariance_km2: 3 x 3 over east, north and down.
        method: The locator's name.
        fit: The method's own measure, such as the semblance.
        n_stations: How many took part.
        status: ``ok``, or some of ``edge``, ``surface``, ``unconstrained``, ``poor_fit`` and
            ``failed``, joined by semicolons.
        details: The further columns that the method adds.
    """

    id: str
    time: UTCDateTime
    latitude: float
    longitude: float
    depth_km: float
    covariance_km2: Floats = field(repr=False)
    method: str
    fit: float
    n_stations: int
    status: str
    details: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        covariance = np.array(self.covariance_km2, np.float64)
        if covariance.shape != (3, 3):
            raise InputError(f"covariance_km2 must have shape (3, 3), not {covariance.shape}")
        covariance.flags.writeable = False
        object.__setattr__(self, "covariance_km2", covariance)
        object.__setattr__(self, "time", as_time("time", self.time))
        for flag in self.flags:
            choice("a status flag", flag, FLAGS)

    @property
    def flags(self) -> frozenset[str]:
        """The parts of the status; empty if it is ``ok``."""
        return frozenset(self.status.split(";")) - {"ok"}

    @property
    def error_east_km(self) -> float:
        """One standard deviation."""
        return math.sqrt(self.covariance_km2[0, 0])

    @property
    def error_north_km(self) -> float:
        """One standard deviation."""
        return math.sqrt(self.covariance_km2[1, 1])

    @property
    def error_depth_km(self) -> float:
        """One standard deviation."""
        return math.sqrt(self.covariance_km2[2, 2])

    def _row(self) -> dict[str, Any]:
        row = {name: getattr(self, name) for name in LEADING_COLUMNS}
        row |= {name: float(self.covariance_km2[at]) for name, at in _COVARIANCE_COLUMNS.items()}
        return row | dict(self.details)

    @staticmethod
    def _from_row(row: Mapping[str, Any]) -> "Location":
        """The inverse of `_row`, for values that may have become text."""

        def real(name: str) -> float:
            return math.nan if row[name] in (None, "") else float(row[name])

        def detail(name: str) -> Any:
            if _DETAIL_TYPES.get(name) is str:
                return row[name] or ""
            if name in _TIME_COLUMNS:
                return as_time(name, row[name]) if row[name] else None
            if _DETAIL_TYPES.get(name) is int:
                return None if math.isnan(real(name)) else int(row[name])
            try:
                return real(name)
            except ValueError:
                return row[name]

        covariance = np.empty((3, 3))
        for name, (i, j) in _COVARIANCE_COLUMNS.items():
            covariance[i, j] = covariance[j, i] = real(name)
        return Location(
            id=row["id"] or "",
            time=row["time"],
            latitude=real("latitude"),
            longitude=real("longitude"),
            depth_km=real("depth_km"),
            covariance_km2=covariance,
            method=row["method"],
            fit=real("fit"),
            n_stations=int(row["n_stations"]),
            status=row["status"],
            details={
                name: detail(name)
                for name in row
                if name not in LEADING_COLUMNS and name not in _COVARIANCE_COLUMNS
            },
        )


class Locations(Sequence[Location]):
    """A sequence of `Location`.

    Attributes:
        settings: What the method ran with, defaults resolved, as JSON can hold it.
        windows: For an episode, the locations of the windows behind it; otherwise None.
    """

    def __init__(
        self, locations: Iterable[Location], *, settings: Mapping[str, Any] | None = None
    ) -> None:
        self._locations = tuple(locations)
        self.settings: Mapping[str, Any] = dict(settings or {})
        self.windows: Locations | None = None
        self._scene: Scene | None = None

    @overload
    def __getitem__(self, index: int) -> Location: ...
    @overload
    def __getitem__(self, index: slice) -> "Locations": ...
    def __getitem__(self, index: int | slice) -> "Location | Locations":
        if isinstance(index, slice):
            return self._with(self._locations[index])
        return self._locations[index]

    def __len__(self) -> int:
        return len(self._locations)

    def __repr__(self) -> str:
        good = sum(location.status == "ok" for location in self)
        return f"<Locations: {len(self)} rows, {good} ok>"

    def to_dataframe(self) -> pd.DataFrame:
        """One row for each location, with the columns of the CSV file and times in UTC."""
        rows = [location._row() for location in self]
        frame = pd.DataFrame(rows, columns=self._columns())
        for name in set(_TIME_COLUMNS) & set(frame.columns):
            times = [None if row.get(name) is None else row[name].datetime for row in rows]
            frame[name] = pd.to_datetime(pd.Series(times, dtype=object), utc=True)
        return frame

    def to_obspy(self) -> Catalog:
        """An event for each location. A failed one has no origin."""
        from volcseis.io.quakeml import to_catalog

        return to_catalog(self)

    def write(self, path: PathLike) -> None:
        """Write ``.csv``, ``.json`` or ``.xml`` (QuakeML), whole or not at all."""
        from volcseis.io.locations import write_locations

        write_locations(self, path)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw a map and two sections, with the stations and the method's field.

        With `path` (``.png``, ``.pdf`` or ``.svg``) the figure is saved. Without, it is a pyplot
        figure, which ``matplotlib.pyplot.show`` shows.
        """
        from volcseis.plot.locations import plot_locations

        return plot_locations(self, path)

    def _columns(self) -> list[str]:
        details = dict.fromkeys(name for location in self for name in location.details)
        return [*LEADING_COLUMNS, *_COVARIANCE_COLUMNS, *details]

    def _with(self, locations: Iterable[Location]) -> "Locations":
        """Other rows from the same run."""
        result = Locations(locations, settings=self.settings)
        result._scene = self._scene
        return result
