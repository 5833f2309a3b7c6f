"""Delays at the stations that the velocity model does not explain."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from obspy import UTCDateTime

from volcseis._checks import Floats, Ints, Mask, choice, number, positive, share
from volcseis._errors import InputError
from volcseis._times import as_time
from volcseis.earth.frame import LocalFrame, coordinates
from volcseis.results.table import FlatRow, ResultTable

_LONGEST_S = 60


@dataclass(frozen=True, eq=False)
class StationCorrection(FlatRow):
    """How much later a phase arrives at a station than the model says.

    Attributes:
        station: ``REF`` or ``AV.REF``.
        phase: ``P`` or ``S``.
        correction_s: The delay, which is added to the predicted time.
        error_s: Its standard error, if it was estimated.
        n_picks: How many residuals it was estimated from.
        start: It applies to events from this time on; None for no limit.
        end: It applies to events before this time; None for no limit.
        latitude: The centre of the region of events that it applies to; NaN for everywhere.
        longitude: That centre's longitude, in degrees east.
        radius_km: How far from the centre an epicentre may be.
        top_km: The least depth of those events; NaN for no limit.
        bottom_km: Their greatest depth; NaN for no limit.
        model_error: The size of the model's error that the residuals showed before any correction,
            which the errors of later locations keep; NaN if it is not known.

    Raises:
        InputError: If the phase is not P or S, the correction is over 60 s, or the period or the
            region is impossible.

    Example:
        >>> import volcseis as vs
        >>> late = vs.StationCorrection("ABB", "P", 0.08, start="2003-01-01")
        >>> late.correction_s, late.start.year, late.end
        (0.08, 2003, None)
    """

    station: str
    phase: str
    correction_s: float
    _: KW_ONLY
    error_s: float = math.nan
    n_picks: int = 0
    start: UTCDateTime | None = None
    end: UTCDateTime | None = None
    latitude: float = math.nan
    longitude: float = math.nan
    radius_km: float = math.nan
    top_km: float = math.nan
    bottom_km: float = math.nan
    model_error: float = math.nan

    def __post_init__(self) -> None:
        if not isinstance(self.station, str) or not self.station:
            raise InputError(f"a correction needs a station's code, not {self.station!r}")
        choice("phase", self.phase, ("P", "S"))
        if abs(number("correction_s", self.correction_s)) > _LONGEST_S:
            raise InputError(f"a correction of {self.correction_s:g} must be in seconds")
        for name in ("start", "end"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, as_time(name, getattr(self, name)))
        if self.start and self.end and self.end <= self.start:
            raise InputError(f"a correction ends at {self.end}, before it starts")
        if not np.isnan([self.latitude, self.longitude, self.radius_km]).all():
            coordinates("a region", self.latitude, self.longitude)
            positive("a region's radius_km", self.radius_km)
        if self.top_km > self.bottom_km:
            raise InputError("a region's top_km must be above its bottom_km")
        if not np.isnan(self.model_error):
            share("model_error", self.model_error)

    @classmethod
    def _from_row(cls, row: Mapping[str, Any]) -> Self:
        # Early releases stored no model_error.
        return super()._from_row({"model_error": None, **row})

    @property
    def _regional(self) -> bool:
        return not np.isnan([self.radius_km, self.top_km, self.bottom_km]).all()

    @property
    def _breadth(self) -> tuple[bool, float, float, float]:
        """A key that sorts the most specific correction first: by region, depths, period."""
        seconds = self.end - self.start if self.start and self.end else math.inf
        span = min(seconds, 1e18) if self.start or self.end else math.inf
        sizes = np.nan_to_num([self.radius_km, self.bottom_km - self.top_km], nan=math.inf)
        return not self._regional, sizes[0], sizes[1], span

    def _holds(self, times: Ints, places: Floats) -> Mask:
        """Which events it applies to, from nanoseconds and (latitude, longitude, depth) or NaN."""
        holds = np.ones(len(times), bool)
        if self.start:
            holds &= times >= self.start.ns
        if self.end:
            holds &= times < self.end.ns
        if self._regional:
            holds &= np.isfinite(places[:, 0])
            holds &= ~(places[:, 2] < self.top_km) & ~(places[:, 2] > self.bottom_km)
        if self.radius_km > 0:
            offset = LocalFrame(self.latitude, self.longitude).to_local(*places[holds, :2].T)
            holds[holds] = np.hypot(*offset) <= self.radius_km
        return holds


class StationCorrections(ResultTable[StationCorrection]):
    """A sequence of `StationCorrection`. It is written as ``.csv`` or ``.json``.

    Where several rows apply to a pick, the one with the smallest region is used, or else the one
    with the shortest period.

    Example:
        >>> import volcseis as vs
        >>> vs.StationCorrections([vs.StationCorrection("ABB", "P", 0.08)]).write("delays.csv")
        >>> vs.read_corrections("delays.csv")[0].correction_s
        0.08
    """

    _KIND = "corrections"
    _ROW = StationCorrection
