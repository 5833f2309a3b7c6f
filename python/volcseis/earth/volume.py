"""The search volume, and its defaults."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from volcseis._checks import Floats, Mask
from volcseis._errors import InputError
from volcseis.earth.frame import LocalFrame, frame_among
from volcseis.earth.stations import Station, geographic, positions
from volcseis.earth.topography import Cone, Topography
from volcseis.kernels._runtime import core

_LEAST_RADIUS_KM = 1.0
MOST_HEADROOM_KM = 1.5
_USUAL_DEPTH_KM = 8.0
_GROUND_POINTS = 401


@dataclass(frozen=True)
class VolumeRequest:
    """The arguments of `Volcano` that have these names, and the model's own limits."""

    topography: Topography | Cone | None = None
    center: tuple[float, ...] | None = None
    radius: tuple[float, ...] | None = None
    depths: tuple[float, ...] | None = None
    box: Callable[[LocalFrame], tuple[Floats, Floats]] | None = None
    """The corners of a three-dimensional model, in any frame."""


@dataclass(frozen=True, eq=False)
class SearchVolume:
    """A box in a local frame, less whatever is above the ground."""

    frame: LocalFrame
    low: Floats
    high: Floats
    ground: Floats
    """Depth of the surface on a raster over the box, (east, north); empty without topography."""
    network_radius: float
    """Km from the middle of the network to its farthest station, less the far outliers."""

    @property
    def size(self) -> Floats:
        return self.high - self.low

    def compiled(self) -> core.Volume:
        return core.Volume(self.low.tolist(), self.high.tolist(), self.ground)


def boundaries(
    points: Floats, box: tuple[Floats, Floats], ceilings: ArrayLike, ground: Floats, margin: Floats
) -> tuple[Mask, Mask]:
    """Which points are within `margin` of a side of their box, and which of the ground.

    `ceilings` is the least depth allowed at each point: the ground, or else the top of the box.
    """
    low, high = box
    at_low = (high > low) & (points - low < margin)
    at_high = (high > low) & (high - points < margin)
    ceiling = np.asarray(ceilings)
    is_ground = np.zeros(ceiling.shape, bool)
    if ground.size:
        is_ground = (ceiling > low[..., 2]) | (ceiling <= ground.min())
    at_low[..., 2] &= ~is_ground
    at_side = np.asarray((at_low | at_high).any(axis=-1))
    return at_side, is_ground & (points[..., 2] - ceiling <= margin[..., 2])


def network_core(stations: Sequence[Station]) -> tuple[LocalFrame, Floats]:
    """A frame in the middle of a network and its stations' positions, less the far outliers."""
    frame = frame_among(*geographic(stations))
    # A station counts once, however many channels and epochs it has.
    points = np.unique(positions(stations, frame), axis=0)
    distance = np.hypot(points[:, 0], points[:, 1])
    points = points[distance <= 3 * np.quantile(distance, 0.75)]
    middle = (points[:, :2].min(axis=0) + points[:, :2].max(axis=0)) / 2
    latitude, longitude = frame.to_geographic(*middle)
    points[:, :2] -= middle
    return LocalFrame(float(latitude), float(longitude)), points


def search_volume(
    stations: Sequence[Station],
    asked: VolumeRequest,
    least_radius: float = _LEAST_RADIUS_KM,
) -> SearchVolume:
    """The volume as asked for, with whatever is None taken from the stations."""
    topography, center, radius, depths = asked.topography, asked.center, asked.radius, asked.depths
    frame, points = network_core(stations)
    network_radius = max(_LEAST_RADIUS_KM, float(np.hypot(points[:, 0], points[:, 1]).max()))
    if center is None and isinstance(topography, Topography):
        # If the grid misses the middle of a wide network, it was cut to the volcano: centre on it.
        misses_middle = np.isnan(topography.elevation(frame.latitude, frame.longitude))
        if misses_middle and not np.isnan(topography.elevation(*geographic(stations))).all():
            center = topography._middle()
    if center is not None:
        middle, frame = frame, LocalFrame(*center)
        points[:, :2] += frame.to_local(middle.latitude, middle.longitude)
    distance = np.hypot(points[:, 0], points[:, 1])
    if distance.min() > 1000:
        raise InputError(
            f"the center is {distance.min():,.0f} km from the network; give it as latitude, "
            "then longitude"
        )
    half = np.array(radius or [max(least_radius, 1.25 * distance.max())] * 2)
    first, last = asked.box(frame) if asked.box else (np.full(3, -np.inf), np.full(3, np.inf))
    low, high = np.maximum(-half, first[:2]), np.minimum(half, last[:2])
    if (low >= high).any():
        raise InputError("the search volume is outside the velocity model; move its center")

    ground = np.empty((0, 0))
    if topography is None:
        # The summit is usually above the highest station, by more where their heights differ more.
        top = points[:, 2].min() - min(MOST_HEADROOM_KM, np.ptp(points[:, 2]) / 2)
    else:
        if radius is None:
            low, high = _trimmed(topography, frame, low, high)
        ground = _ground(topography, frame, low, high, _GROUND_POINTS)
        if np.isnan(ground).any():
            raise _uncovered(topography, frame, half)
        top = ground.min()
    reach = (high - low).max() / 2
    top, bottom = depths or (top, points[:, 2].max() + max(reach, min(3 * reach, _USUAL_DEPTH_KM)))
    top, bottom = max(top, first[2]), min(bottom, last[2])
    if ground.size and ground.min() > bottom:
        raise InputError(
            f"the search volume is all in the air: its bottom is at depth {bottom:g} km and the "
            f"highest ground at {ground.min():.3f} km; depth is positive below sea level"
        )
    return SearchVolume(frame, np.append(low, top), np.append(high, bottom), ground, network_radius)


def _ground(
    topography: Topography | Cone, frame: LocalFrame, low: Floats, high: Floats, count: int
) -> Floats:
    """The depth of the surface on a raster of `count` x `count` points over a box."""
    east, north = np.linspace(low, high, count).T
    return -topography.elevation(*frame.to_geographic(east[:, None], north[None, :])) / 1000


def _trimmed(
    topography: Topography | Cone, frame: LocalFrame, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """A default box cut down to the elevation grid, a side at a time, keeping its center."""
    if np.isnan(topography.elevation(frame.latitude, frame.longitude)):
        raise _uncovered(topography, frame, high)
    sides = np.array([low, high])
    for _ in range(2000):
        missing = np.isnan(_ground(topography, frame, sides[0], sides[1], 12))
        counts = np.array([missing[[0, -1]].sum(axis=1), missing[:, [0, -1]].sum(axis=0)]).T
        if not counts.any():
            break
        sides[counts == counts.max()] *= 0.98
    # The raster is finer than these probes, and the grid's edge is slightly curved in the frame.
    margin = 0.998 if (sides != [low, high]).any() else 1.0
    return sides[0] * margin, sides[1] * margin


def _uncovered(topography: Topography | Cone, frame: LocalFrame, half: Floats) -> InputError:
    assert isinstance(topography, Topography)
    return InputError(
        f"the elevation grid ({topography._extent()}) does not cover the search volume, "
        f"{half.max():.3g} km around {frame.latitude:.4f}, {frame.longitude:.4f}; give a center "
        "and radius inside it, or a wider grid"
    )
