"""A location in the local frame, before it becomes a row."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from obspy import UTCDateTime

from volcseis._checks import Floats
from volcseis._times import label
from volcseis.locate._space import Space
from volcseis.results.locations import Location, status_of


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """The defaults are those of a window that failed. Times are in nanoseconds."""

    start: int
    end: int
    stations: int
    left_out: tuple[str, ...]
    point: Floats = field(default_factory=lambda: np.full(3, np.nan))
    covariance: Floats = field(default_factory=lambda: np.full((3, 3), np.nan))
    model_share: float = 0.0
    """The part of the covariance that is the model's error, which more windows do not reduce."""
    fit: float = math.nan
    p_value: float = math.nan
    flags: frozenset[str] = frozenset({"failed"})

    def location(self, method: str, space: Space, **details: Any) -> Location:
        latitude = longitude = azimuth = spread = math.nan
        if "failed" not in self.flags:
            latitude, longitude = map(float, space.volume.frame.to_geographic(*self.point[:2]))
            east, north = self.point[:2] - space.network_center
            azimuth = math.degrees(math.atan2(east, north)) % 360
            across = np.array([north, -east, 0])
            sideways = math.sqrt(max(0, across @ self.covariance @ across))
            spread = min(180.0, math.degrees(sideways / max(east**2 + north**2, 1e-300)))
        time = UTCDateTime(ns=self.start)
        return Location(
            id=label(time),
            time=time,
            latitude=latitude,
            longitude=longitude,
            depth_km=float(self.point[2]),
            covariance_km2=self.covariance,
            method=method,
            fit=self.fit,
            n_stations=self.stations,
            status=status_of(self.flags),
            details={
                "end": UTCDateTime(ns=self.end),
                "p_value": self.p_value,
                "back_azimuth_deg": azimuth,
                "error_back_azimuth_deg": spread,
                "stations_left_out": " ".join(self.left_out),
                **details,
            },
        )
