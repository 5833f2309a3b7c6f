"""Tremor locations in the local frame, before they become rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray
from obspy import UTCDateTime

from volcseis._checks import Floats, Mask, Records
from volcseis._inference.covariance import anywhere, too_wide
from volcseis._times import labels
from volcseis.earth.space import Space
from volcseis.results.locations import FLAGS, Location, locations_of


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


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimates:
    """The same for many windows, with a row for each. A point of NaN has failed."""

    starts: Sequence[int]
    ends: Sequence[int]
    stations: Sequence[int]
    left_out: Sequence[str]
    points: Floats
    covariances: Floats
    fits: Floats
    p_values: Floats
    flags: Mask
    """(windows, FLAGS)."""
    ids: Sequence[str] | None = None

    @staticmethod
    def of(each: Sequence[Estimate]) -> "Estimates":
        return Estimates(
            starts=[one.start for one in each],
            ends=[one.end for one in each],
            stations=[one.stations for one in each],
            left_out=[" ".join(one.left_out) for one in each],
            points=np.array([one.point for one in each]),
            covariances=np.array([one.covariance for one in each]),
            fits=np.array([one.fit for one in each]),
            p_values=np.array([one.p_value for one in each]),
            flags=np.array([[flag in one.flags for flag in FLAGS] for one in each]),
        )

    def rows(
        self, method: str, space: Space, **details: Sequence[Any] | NDArray[Any]
    ) -> list[Location]:
        known = np.isfinite(self.points[:, 0])
        places = np.full(self.points.shape, np.nan)
        east, north, depth = self.points[known].T
        places[known] = np.column_stack([*space.volume.frame.to_geographic(east, north), depth])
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
        return locations_of(
            method,
            ids=self.ids or labels(self.starts),
            times=self.starts,
            places=places,
            covariances=self.covariances,
            fits=self.fits,
            stations=self.stations,
            flags=self.flags,
            details=columns,
        )


def judged(space: Space, found: Records, significant: Mask, poor: Mask) -> tuple[Floats, Mask]:
    """The covariances and flags of the core's `point`, `covariance` and `ceiling`."""
    points, covariances = found["point"], found["covariance"].copy()
    failed = ~np.isfinite(covariances).all(axis=(1, 2))
    for index in np.flatnonzero(~significant & ~failed):
        covariances[index] = anywhere(points[index], space.volume)
    vague = too_wide(np.nan_to_num(covariances), space.volume.network_radius, space.volume.size)
    flags = np.column_stack(
        [*space.boundaries(points, found["ceiling"]), vague | ~significant, poor & significant]
    )
    return covariances, np.column_stack([flags & ~failed[:, None], failed])


def names_where(names: Sequence[str], marked: Mask) -> list[str]:
    """For each row of `marked`, the names that it marks and no namesake's column contradicts."""
    texts = [""] * len(marked)
    for index in np.flatnonzero(marked.any(axis=1)).tolist():
        others = set(compress(names, ~marked[index]))
        texts[index] = " ".join(sorted(set(names) - others))
    return texts
