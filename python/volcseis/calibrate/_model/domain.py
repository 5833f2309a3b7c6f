"""The box that a model is learned in, which follows from the stations and the events."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import RBFInterpolator

from volcseis._checks import Floats, Ints, Mask
from volcseis.earth.frame import LocalFrame, frame_among, local_points
from volcseis.earth.stations import Station, geographic, positions
from volcseis.earth.volcano import Volcano

# A station this near the middle of the network always belongs to the volcano. So does one within
# _SPREAD times the distance inside which _MOST of the picks were made, unless it is seldom picked.
_LOCAL_KM, _SPREAD, _MOST, _SELDOM = 12.0, 2.5, 0.7, 0.02
# Events count up to this many times the distance of the farthest station, and twice as deep.
_FARTHEST_EVENT = 1.5
# The room beside the outermost stations and events, and under the deepest, as shares of the box.
_BESIDE, _UNDER = 0.1, 0.25


@dataclass(frozen=True, eq=False)
class Domain:
    """A box in a frame, and the stations from which to guess the ground without topography."""

    volcano: Volcano
    stations: Sequence[Station]
    frame: LocalFrame
    low: Floats
    high: Floats

    def holds(self, points: Floats) -> Mask:
        """Which points are within the sides and above the bottom."""
        within = (points[:, :2] >= self.low[:2]).all(axis=1)
        return np.asarray(within & (points <= self.high).all(axis=1))

    def cells(self, count: float) -> tuple[int, ...]:
        """How many to cut each side into, for about `count` cubes in all."""
        size = self.high - self.low
        return tuple(np.ceil(size / (size.prod() / count) ** (1 / 3)).astype(int).tolist())

    def axes(self, nodes: float) -> tuple[Floats, ...]:
        sides = zip(self.low, self.high, self.cells(nodes), strict=True)
        return tuple(np.linspace(low, high, count + 1) for low, high, count in sides)

    def ground(self, east: Floats, north: Floats) -> Floats:
        """The depth of the topography, or where there is none, of a surface through the stations."""
        east, north = np.broadcast_arrays(east, north)
        depths = np.full(east.shape, np.nan)
        if self.volcano.topography:
            places = self.frame.to_geographic(east, north)
            depths[...] = -self.volcano.topography.elevation(*places) / 1000
        if (unknown := np.isnan(depths)).any():
            sites = positions(self.stations, self.frame)[:, :2]
            heights = np.array([one.elevation_m for one in self.stations]) / 1000
            # A linear kernel hardly overshoots, and levels off beyond the network.
            surface = RBFInterpolator(sites, -heights, kernel="linear", smoothing=0.02, degree=0)
            depths[unknown] = surface(np.column_stack([east[unknown], north[unknown]]))
        return depths

    def covered_ground(self, east: Floats, north: Floats) -> Floats | None:
        """The surface under which the rock lies, or None without topography.

        Beyond the edge of an elevation grid it is the top of the box, which keeps nothing out.
        """
        if not self.volcano.topography:
            return None
        heights = self.volcano.topography.elevation(*self.frame.to_geographic(east, north))
        return np.asarray(np.where(np.isnan(heights), self.low[2], -heights / 1000))


def local_stations(stations: Sequence[Station], picks: Ints) -> Mask:
    """Which stations belong to the volcano, given how many picks each has."""
    north, east = geographic(stations)
    frame = frame_among(north.repeat(picks), east.repeat(picks))
    distance = np.hypot(*frame.to_local(north, east))
    reach = _SPREAD * np.quantile(distance.repeat(picks), _MOST)
    regular = picks >= _SELDOM * picks.max()
    return np.asarray((picks > 0) & ((distance <= _LOCAL_KM) | ((distance <= reach) & regular)))


def domain_of(
    volcano: Volcano, stations: Sequence[Station], events: Floats, shots: Floats
) -> Domain:
    """Around some stations, most of the events near them, and the volcano's own volume if any.

    `events` and `shots` are rows of latitude, longitude and depth.
    """
    frame = frame_among(*geographic(stations))
    sites, points = positions(stations, frame), local_points(np.vstack([events, shots]), frame)
    radius = max(np.hypot(sites[:, 0], sites[:, 1]).max(), 0.5)
    reach = _FARTHEST_EVENT * radius
    near = np.hypot(points[:, 0], points[:, 1]) <= reach
    near &= points[:, 2] <= sites[:, 2].max() + 2 * reach
    inside = [sites, [[0, 0, sites[:, 2].max() + radius / 2]]]
    inside.append(points[len(events) :][near[len(events) :]])
    if near.any():
        inside.append(np.quantile(points[near], [0.01, 0.99], axis=0))
    low, high = np.vstack(inside).min(axis=0), np.vstack(inside).max(axis=0)
    margin = _BESIDE * max(*(high - low)[:2], radius)
    low, high = low - margin, high + np.array([margin, margin, _UNDER * (high[2] - low[2])])
    if volcano.radius:
        volume = volcano._volume(stations)
        middle = np.array(frame.to_local(volume.frame.latitude, volume.frame.longitude))
        low[:2] = np.minimum(low[:2], middle + volume.low[:2])
        high[:2] = np.maximum(high[:2], middle + volume.high[:2])
    if volcano.depths:
        high[2] = max(high[2], volcano.depths[1])
    low[2] = _top(Domain(volcano, stations, frame, low, high), sites)
    return Domain(volcano, stations, frame, low, high)


def _top(domain: Domain, sites: Floats) -> float:
    """A little above the highest ground, or above where a summit might be."""
    highest, size = sites[:, 2].min(), domain.high - domain.low
    if not domain.volcano.topography:
        highest = domain.volcano._volume(domain.stations).low[2]
    east, north = np.linspace(domain.low[:2], domain.high[:2], 200).T
    return float(min(highest, sites[:, 2].min(), domain.ground(east[:, None], north).min())) - (
        0.01 * float(size.max())
    )
