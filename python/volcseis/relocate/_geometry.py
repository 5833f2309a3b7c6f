"""What the relative methods share: take-off vectors, the limits on depth, and the rows."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from volcseis._checks import Floats, Ints, Mask
from volcseis._errors import InputError
from volcseis._hypocentres.volumes import highest_source
from volcseis.earth.frame import DEEPEST_KM, frame_among, local_points
from volcseis.earth.stations import Station, positions
from volcseis.earth.volcano import Volcano
from volcseis.results.locations import CHI_SQUARE_95

# Standard deviations across the ellipsoid that holds 95 %.
_ACROSS_95 = 2 * math.sqrt(CHI_SQUARE_95)
_LIMITS_KM = (1.0, 10.0)
_FARTHEST_KM = 500
_TOUCHING_KM, _NEAR_KM = 1e-6, 0.01


class Geometry:
    """One frame for some sources and their stations. Points are east, north and down, in km.

    Attributes:
        widest_km: The largest standard error that still constrains a source: its 95 % region is
            then as long as the usual distance to a station, taken as 1 to 10 km.
    """

    def __init__(
        self, volcano: Volcano, sites: Sequence[Station], places: Floats, threads: int | None
    ) -> None:
        self._volcano, self._threads, self.sites = volcano, threads, tuple(sites)
        self.frame = frame_among(places[:, 0], places[:, 1])
        self.stations = positions(sites, self.frame)
        distances = np.hypot(*self.stations[:, :2].T)
        if distances.min() > _FARTHEST_KM:
            raise InputError(
                f"the sources are {distances.min():,.0f} km from the nearest station; give places "
                "as latitude, then longitude"
            )
        self.widest_km = float(np.clip(np.median(distances), *_LIMITS_KM)) / _ACROSS_95
        self._top, self._bottom = volcano.depths or (
            highest_source(volcano, sites[int(distances.argmin())]),
            DEEPEST_KM,
        )
        self.fixed_depth = self._top == self._bottom

    def to_local(self, places: Floats) -> Floats:
        return local_points(places, self.frame)

    def to_geographic(self, points: Floats) -> Floats:
        return np.column_stack([*self.frame.to_geographic(*points[:, :2].T), points[:, 2]])

    def times(self, points: Floats, site: Ints, kind: Ints) -> tuple[Floats, Floats]:
        """Each point's P (0) or S (1) time to its station, and the gradient at the source.

        The gradient is the take-off vector over the speed, reversed.
        """
        times, gradients = np.empty(len(points)), np.empty(points.shape)
        for code, phase in enumerate(("P", "S")):
            own = np.flatnonzero(kind == code)
            if not len(own):
                continue
            sources, stations = points[own], self.stations[site[own]]
            away = sources[:, :2] - stations[:, :2]
            distances = np.hypot(*away.T)
            model, options = self._volcano.model, {"phase": phase}
            rays = model.rays(
                distances,
                sources[:, 2],
                stations[:, 2],
                threads=self._threads,
                **options,  # type: ignore[arg-type]
            )
            speeds = model.speed(sources[:, 2], **options)  # type: ignore[arg-type]
            times[own] = rays.time_s
            gradients[own, :2] = away * (rays.slowness_s_km / distances.clip(1e-12))[:, None]
            gradients[own, 2] = -np.cos(np.radians(rays.takeoff_deg)) / speeds
        return times, gradients

    def _ceilings(self, points: Floats) -> tuple[Floats, Mask]:
        """The least depth under each point, and whether that is the ground."""
        topography, tops = self._volcano.topography, np.full(len(points), self._top)
        if topography is None or self.fixed_depth:
            return tops, np.zeros(len(points), bool)
        ground = -topography.elevation(*self.frame.to_geographic(*points[:, :2].T)) / 1000
        is_ground = ground >= tops if self._volcano.depths else np.isfinite(ground)
        return np.where(is_ground, ground, tops), is_ground

    def confined(self, points: Floats) -> Floats:
        depths = np.maximum(points[:, 2].clip(max=self._bottom), self._ceilings(points)[0])
        return np.column_stack([points[:, :2], depths])

    def blocked(self, points: Floats, downwards: Floats) -> Mask:
        """Which points lie at a limit that these steps would cross."""
        at_top = points[:, 2] <= self._ceilings(points)[0] + _TOUCHING_KM
        at_bottom = points[:, 2] >= self._bottom - _TOUCHING_KM
        return np.asarray(at_top & (downwards <= 0) | at_bottom & (downwards >= 0))

    def too_wide(self, covariances: Floats) -> Mask:
        return np.asarray(np.linalg.eigvalsh(covariances)[:, -1] > self.widest_km**2)

    @property
    def unknown(self) -> Floats:
        """The covariance of a source that the data says nothing about."""
        return np.diag([1, 1, not self.fixed_depth]) * (_ACROSS_95 * self.widest_km) ** 2

    def flags(self, points: Floats, vague: Mask, poor: Mask, failed: Mask) -> Mask:
        """(rows, FLAGS)."""
        ceilings, is_ground = self._ceilings(points)
        at_top = points[:, 2] <= ceilings + _NEAR_KM
        at_bottom = points[:, 2] >= self._bottom - _NEAR_KM
        edge = (at_top & ~is_ground | at_bottom) & (not self.fixed_depth)
        marks = np.column_stack([edge, at_top & is_ground, vague, poor])
        return np.column_stack([marks & ~failed[:, None], failed])


def places_of(events: Any) -> Floats:
    """(events, 3) from rows of EVENT; all NaN where a part is missing."""
    places = np.column_stack([events[name] for name in ("latitude", "longitude", "depth_km")])
    places[~np.isfinite(places).all(axis=1)] = np.nan
    for wrong, cause in (
        (np.abs(places[:, 0]) > 90, "a latitude beyond 90 degrees"),
        ((places[:, 2] < -9) | (places[:, 2] > DEEPEST_KM), "a depth that is not in km"),
    ):
        if wrong.any():
            raise InputError(f"event {events['id'][wrong.argmax()]} has {cause}")
    return places


def start_columns(places: Floats) -> dict[str, Floats]:
    return dict(zip(("start_latitude", "start_longitude", "start_depth_km"), places.T, strict=True))
