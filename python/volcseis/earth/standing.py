"""Whether the stations stand on the topography, and why not."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volcseis._checks import Floats
from volcseis._errors import InputError, warn
from volcseis.earth.stations import Station
from volcseis.earth.topography import Cone, Topography

MOST_OFF_GROUND_M = 500

_FOOT_M = 0.3048
# A smaller misfit can come from a coarse grid, or from heights above the ellipsoid.
_LEAST_MISFIT_M = 120
# An explanation must leave no more than this share of the misfit.
_MOST_LEFT = 0.15
# A level can agree by chance, so the grid must also rise and fall with the stations, to this share.
_MOST_SCATTER = 0.25
_FEWEST_SITES = 3


class _Sites(NamedTuple):
    """The height of the ground at some stations, by their own word and by the grid's."""

    own: Floats
    grid: Floats

    @property
    def shift(self) -> float:
        return float(np.median(self.own - self.grid))

    @property
    def are_far(self) -> bool:
        """Whether three in four are far off on one side. A few may be in boreholes."""
        distances = np.sign(self.shift) * (self.own - self.grid)
        return bool(np.quantile(distances, 0.25) > MOST_OFF_GROUND_M)

    @property
    def finding(self) -> str:
        side = "above" if self.shift > 0 else "below"
        return f"the stations stand about {abs(self.shift):,.0f} m {side} the topography"

    def agree_as(self, own: Floats, grid: Floats) -> bool:
        """Whether a change of either height explains both the misfit and the stations' relief."""
        return self.level_as(own, grid) and _spread(own - grid) < _MOST_SCATTER * _spread(own)

    def level_as(self, own: Floats, grid: Floats) -> bool:
        """Whether a change of either height explains the misfit, as well as an offset does."""
        if len(own) < _FEWEST_SITES or not self.own.any():
            return False
        misfit, left = _size(self.own - self.grid), _size(own - grid)
        by_offset = _size(self.own - (self.grid + self.shift))
        return misfit > _LEAST_MISFIT_M and left <= min(_MOST_LEFT * misfit, by_offset)


def checked_ground(stations: Sequence[Station], ground: Topography | Cone) -> Topography | Cone:
    """The topography, mended if the stations show that it is a grid in another unit or datum."""
    places = np.unique([(one.latitude, one.longitude, one.elevation_m) for one in stations], axis=0)
    own, grid = places[:, 2], ground.elevation(places[:, 0], places[:, 1])
    on_grid = np.isfinite(grid)
    # A grid of the land has the sea's surface, or the nearest shore, over an ocean-bottom station.
    is_under_sea = (own < 0) & (grid > own / 2) & (grid < -own / 2)
    every, seen = (_Sites(own[kept], grid[kept]) for kept in (on_grid, on_grid & ~is_under_sea))
    if isinstance(ground, Topography):
        if mended := _converted(ground, every) or _converted(ground, seen):
            return mended
        _refuse_either_way(seen)
    may_be_feet = seen.level_as(seen.own, _FOOT_M * seen.grid) and np.ptp(seen.grid) > 1
    if not (len(seen.own) and (seen.are_far or may_be_feet)):
        return ground
    borehole = "; for a borehole, give the ground's elevation and sensor_depth_m" * (seen.shift < 0)
    if not seen.own.any():
        warn(f"{seen.finding}, since they have no elevations")
    # Stations that are all equally far below it may be in boreholes of one depth.
    elif (
        isinstance(ground, Topography)
        and seen.shift > 0
        and seen.agree_as(seen.own, seen.grid + seen.shift)
    ):
        warn(f"{seen.finding}, all by about that offset, so it is moved to meet them")
        return _with_heights(ground, ground.elevation_m + seen.shift)
    else:
        warn(f"{seen.finding}, which must be in metres and positive upwards{borehole}")
    return ground


def _converted(ground: Topography, sites: _Sites) -> Topography | None:
    for unit, metres in (("feet", _FOOT_M), ("km", 1000.0)):
        if sites.agree_as(sites.own, metres * sites.grid):
            warn(f"{sites.finding}, and on it if it is in {unit}; it is converted from {unit}")
            return _with_heights(ground, metres * ground.elevation_m)
    return None


def _refuse_either_way(sites: _Sites) -> None:
    """Refuse what may be the stations' fault, since every depth would then be wrong."""
    if sites.agree_as(_FOOT_M * sites.own, sites.grid):
        raise InputError(
            f"{sites.finding}, and on it if their elevations are in feet; give them in metres, or "
            "name their column elevation_ft"
        )
    if sites.agree_as(sites.own, -sites.grid):
        raise InputError(
            f"{sites.finding}, and on it with the opposite sign; both must be positive upwards, "
            "so one of the two holds depths"
        )


def _with_heights(ground: Topography, heights: np.ndarray) -> Topography:
    return Topography(ground.x, ground.y, heights, crs=ground.crs.to_wkt())


def _spread(heights: Floats) -> float:
    return float(np.quantile(np.abs(heights - np.median(heights)), 0.75))


def _size(residuals: Floats) -> float:
    return float(np.median(np.abs(residuals)))
