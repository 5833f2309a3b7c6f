"""Tremor locations in the local frame with their status, before they become rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from obspy import UTCDateTime

from volcseis._checks import Floats, Mask
from volcseis._inference.covariance import is_unconstrained, uniform_covariance
from volcseis._times import labels
from volcseis.earth.space import Space
from volcseis.results.locations import FLAGS, FittedPlaces, Location, locations_of


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """One location. The defaults are those of a window that failed. Times are in nanoseconds."""

    start: int
    end: int
    stations: int
    left_out: tuple[str, ...]
    point: Floats = field(default_factory=lambda: np.full(3, np.nan))
    covariance: Floats = field(default_factory=lambda: np.full((3, 3), np.nan))
    fit: float = math.nan
    p_value: float = math.nan
    flags: frozenset[str] = frozenset({"failed"})


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimates:
    """The same for many rows. `flags` has a column for each of FLAGS."""

    ids: Sequence[str]
    starts: Sequence[int]
    ends: Sequence[int]
    stations: Sequence[int]
    left_out: Sequence[str]
    points: Floats
    covariances: Floats
    fits: Floats
    p_values: Floats
    flags: Mask

    @staticmethod
    def of(each: Sequence[Estimate]) -> "Estimates":
        starts = [one.start for one in each]
        return Estimates(
            ids=labels(starts),
            starts=starts,
            ends=[one.end for one in each],
            stations=[one.stations for one in each],
            left_out=[" ".join(one.left_out) for one in each],
            points=np.array([one.point for one in each]),
            covariances=np.array([one.covariance for one in each]),
            fits=np.array([one.fit for one in each]),
            p_values=np.array([one.p_value for one in each]),
            flags=np.array([[flag in one.flags for flag in FLAGS] for one in each]),
        )

    def flagged(self, flag: str) -> Mask:
        return self.flags[:, FLAGS.index(flag)]

    def best_row(self) -> int | None:
        """The row that figures show: if possible a sound one, and with the smallest error."""
        if self.flagged("failed").all():
            return None
        size = np.trace(self.covariances, axis1=1, axis2=2)
        worse = map(self.flagged, ("poor_fit", "unconstrained", "failed"))
        return int(np.lexsort((size, *worse))[0])

    def rows(
        self, method: str, space: Space, **details: Sequence[Any] | NDArray[Any]
    ) -> list[Location]:
        east, north = (self.points[:, :2] - space.network_center).T
        across = np.column_stack([north, -east, 0 * east])
        sideways = np.einsum("wi,wij,wj->w", across, self.covariances, across).clip(0) ** 0.5
        turn = np.degrees(sideways / (east**2 + north**2).clip(1e-100))
        columns = {
            "end": [UTCDateTime(ns=end) for end in self.ends],
            "p_value": self.p_values,
            "back_azimuth_deg": np.degrees(np.arctan2(east, north)) % 360,
            "error_back_azimuth_deg": turn.clip(max=180),
            "stations_left_out": self.left_out,
            **details,
        }
        places = places_of(space, self.points)
        fitted = FittedPlaces(places, self.covariances, self.fits, self.stations, self.flags)
        return locations_of(method, self.ids, self.starts, fitted, columns)


def places_of(space: Space, points: Floats) -> Floats:
    """Latitude, longitude and depth for each point; NaN stays NaN."""
    known = np.isfinite(points[:, 0])
    places = np.full(points.shape, np.nan)
    east, north, depth = points[known].T
    places[known] = np.column_stack([*space.volume.frame.to_geographic(east, north), depth])
    return places


def assess(
    space: Space, points: Floats, errors: tuple[Floats, Floats], significant: Mask, poor: Mask
) -> tuple[Floats, Mask]:
    """The covariance to report for each point, and its flags: the rules of every tremor locator.

    `errors` holds the covariances with the model's error and without it. A source that is not
    significant could be anywhere, however sharp its fit.
    """
    covariances, volume = errors[0].copy(), space.volume
    failed: Mask = np.asarray(~np.isfinite(covariances).all(axis=(1, 2)))
    for row in np.flatnonzero(~significant & ~failed):
        covariances[row] = uniform_covariance(points[row], volume)
    tops = np.zeros(len(points))
    tops[~failed] = space.ceilings(points[~failed])
    wide = is_unconstrained(np.nan_to_num(covariances), np.nan_to_num(errors[1]), volume)
    flags = np.column_stack(
        [*space.boundaries(points, tops), wide | ~significant, poor & significant]
    )
    return covariances, np.column_stack([flags & ~failed[:, None], failed])
