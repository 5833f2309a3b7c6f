"""The evenly spaced nodes on which the travel times of a three-dimensional model are solved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from volcseis._checks import Floats, Mask
from volcseis._limits import LATTICE_NODES
from volcseis.earth.frame import LocalFrame, local_points
from volcseis.earth.grid import Values, VelocityGrid
from volcseis.earth.stations import Station, geographic, positions
from volcseis.earth.topography import Topography, nearest_known
from volcseis.earth.volume import VolumeRequest
from volcseis.kernels._runtime import core

# A coarse model is refined to about this many nodes, at which a table takes a tenth of a second.
USUAL_NODES = 1_000_000
# A model that needs more nodes than this is solved only around the volcano's stations.
_MOST_WHOLE_NODES = 4_000_000
# Speed changes fastest with depth, so cells are this much flatter than they are wide.
FLATTENING = np.array([1, 1, 0.5])
_OUTLINE_POINTS = 9


@dataclass(frozen=True, eq=False)
class Placement:
    """From one frame to another nearby, which is a shift and a slight turn."""

    turn: Floats
    shift: Floats

    def forwards(self, points: ArrayLike) -> Floats:
        return np.asarray(np.asarray(points, float) @ self.turn.T + self.shift)

    def backwards(self, points: Floats) -> Floats:
        return np.asarray((points - self.shift) @ np.linalg.inv(self.turn).T)


class Lattice:
    """The nodes follow from the model and the volcano alone, and not from the data.

    Attributes:
        frame: In which the nodes are evenly spaced.
        low: The position of node 0.
        spacing: Km between nodes, along east, north and depth.
        shape: Their counts.
    """

    def __init__(
        self, model: VelocityGrid, stations: Sequence[Station], asked: VolumeRequest
    ) -> None:
        self.model, self._topography = model, asked.topography
        self.frame = frame_of(model)
        low, high, finest, mean = self._model_box()
        inside = self._covered(stations)
        is_large = np.prod((high - low) / finest) > _MOST_WHOLE_NODES
        self._is_cropped = is_large and len(inside) > 0 and not model._is_lattice
        if self._is_cropped:
            low, high = self._cropped(low, high, inside, asked)
        self.spacing = mean if model._is_lattice else _spacing(high - low, finest, mean)
        self.low, counts = low, np.ceil((high - low) / self.spacing - 1e-3).clip(1) + 1
        LATTICE_NODES.check(counts.prod())
        self.shape = (int(counts[0]), int(counts[1]), int(counts[2]))

        # The top is raised in whole steps, so that the nodes stay on the model's own depths.
        tops = [low[2], *inside[:, 2], *(asked.depths or ())]
        if self.ground is not None:
            tops.append(self.ground.min())
        further = math.ceil((low[2] - min(tops)) / self.spacing[2] - 1e-6)
        self.low[2] -= further * self.spacing[2]
        self.shape = (*self.shape[:2], self.shape[2] + further)
        self._is_the_models = model._is_lattice and not further
        LATTICE_NODES.check(math.prod(self.shape))

    @property
    def high(self) -> Floats:
        return np.asarray(self.low + self.spacing * (np.array(self.shape) - 1))

    @property
    def axes(self) -> list[Floats]:
        return list(map(np.linspace, self.low, self.high, self.shape))

    @cached_property
    def _columns(self) -> tuple[Floats, Floats]:
        """The latitude and the longitude of each column."""
        east, north, _ = self.axes
        return self.frame.to_geographic(east[:, None], north)

    @cached_property
    def ground(self) -> Floats | None:
        """The depth of the surface at each column: the volcano's, or else the model's own."""
        if self._topography:
            depths = -self._topography.elevation(*self._columns) / 1000
            if np.isfinite(depths).any():
                return nearest_known(depths)
        if self.model._ground is None:
            return None
        return self.model._sample(self.model._ground, *self.model._to_grid(*self._columns))

    def topography(self) -> Topography | None:
        """The ground as an elevation grid, which overlaps the sides by a node."""
        if self.ground is None:
            return None
        east, north = (
            np.r_[axis[0] - step, axis, axis[-1] + step]
            for axis, step in zip(self.axes[:2], self.spacing, strict=False)
        )
        heights = -1000 * np.pad(self.ground, 1, "edge").T
        return Topography(east, north, heights, crs=self.frame._crs)

    def on_nodes(self, values: Values) -> Values:
        """One of the model's arrays, interpolated."""
        if self._is_the_models:
            return values
        x, y = self.model._to_grid(*self._columns)
        result, depths = np.empty(self.shape, np.float32), self.axes[2]
        for plane, across, along in zip(result, x[..., None], y[..., None], strict=True):
            plane[:] = self.model._sample(values, across, along, depths)
        return result

    def compiled(self) -> core.Lattice:
        ground = np.empty(0) if self.ground is None else self.ground - self.low[2]
        return core.Lattice(self.shape, self.spacing.tolist(), ground)

    def placement(self, frame: LocalFrame) -> Placement:
        """From points in a frame to km from node 0. It is right to a metre over 100 km."""
        turn, shift = np.eye(3), -self.low
        if frame != self.frame:
            east, north = np.linspace(self.low[:2], self.high[:2], 3).T
            own = np.reshape(np.meshgrid(east, north), (2, -1))
            given = np.column_stack([*frame.to_local(*self.frame.to_geographic(*own)), np.ones(9)])
            fitted = np.linalg.lstsq(given, own.T, rcond=None)[0].T
            turn[:2, :2], shift[:2] = fitted[:, :2], shift[:2] + fitted[:, 2]
        return Placement(turn, shift)

    def box(self, frame: LocalFrame) -> tuple[Floats, Floats]:
        """The corners of the largest box in a frame that lies within the nodes."""
        size = self.high - self.low
        corners = self.placement(frame).backwards(np.indices((2, 2, 2)).reshape(3, -1).T * size)
        ordered = np.sort(corners, axis=0)
        return ordered[3], ordered[4]

    def holds(self, points: Floats) -> Mask:
        """Which points, in km from node 0, are in the model or above it. NaN is not."""
        slack = 1e-3 * self.spacing
        within = (points >= -slack) | [False, False, True]
        found = np.array((within & (points <= self.high - self.low + slack)).all(axis=-1))
        if not self.model._is_lattice:
            east, north, _ = (points[found] + self.low).T
            places = self.frame.to_geographic(east, north)
            found[found] = self.model._covers(*self.model._to_grid(*places))
        return found

    def outside(self, stations: Sequence[Station]) -> Mask:
        return ~self.holds(positions(stations, self.frame).reshape(-1, 3) - self.low)

    def description(self) -> str:
        """For a message about what is outside."""
        if not self._is_cropped:
            return f"the velocity model ({self.model._extent()})"
        east, north, _ = self.high - self.low
        return (
            f"the {east:.0f} x {north:.0f} km of the velocity model that are solved, around the "
            f"stations and down to {self.high[2]:.0f} km"
        )

    def _covered(self, stations: Sequence[Station]) -> Floats:
        """The points of those stations that stand within the model's sides."""
        if not len(stations):
            return np.empty((0, 3))
        covered = self.model._covers(*self.model._to_grid(*geographic(stations)))
        return np.asarray(positions(stations, self.frame)[covered])

    def _model_box(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The corners of a box around the model, and its least and mean steps in km."""
        model = self.model
        axes = (model.x, model.y, model.depth_km)
        x, y = (np.linspace(axis[0], axis[-1], _OUTLINE_POINTS) for axis in axes[:2])
        places = np.reshape(model._to_geographic(x[:, None], y), (2, -1))
        points = np.column_stack(self.frame.to_local(*places))
        if self.frame == model.crs and not model.rotation_deg:
            points = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
        square, middle = points.reshape(len(x), len(y), 2), _OUTLINE_POINTS // 2
        sides = (square[-1, middle] - square[0, middle], square[middle, -1] - square[middle, 0])
        lengths = np.append(np.linalg.norm(sides, axis=1), np.ptp(model.depth_km))
        finest = lengths * [np.diff(axis).min() / np.ptp(axis) for axis in axes]
        mean = lengths / [len(axis) - 1 for axis in axes]
        if model.rotation_deg:
            finest[:2], mean[:2] = finest[:2].min(), mean[:2].min()
        low, high = points.min(axis=0), points.max(axis=0)
        return np.append(low, axes[2][0]), np.append(high, axes[2][-1]), finest, mean

    def _cropped(
        self, low: Floats, high: Floats, stations: Floats, asked: VolumeRequest
    ) -> tuple[Floats, Floats]:
        """The part of a box that holds the stations and the search volume, with room for rays."""
        first, last = stations[:, :2].min(axis=0), stations[:, :2].max(axis=0)
        middle = (first + last) / 2
        if asked.center:
            middle = local_points(np.array([[*asked.center, 0]]), self.frame)[0, :2]
        reach = np.array(asked.radius or 1.5 * np.abs(stations[:, :2] - middle).max()).clip(1)
        first, last = np.minimum(first, middle - reach), np.maximum(last, middle + reach)
        width = (last - first).max()
        bottom = stations[:, 2].max() + max(width, 10)
        if asked.depths:
            bottom = max(asked.depths[1], stations[:, 2].max()) + width / 4
        start, end = np.append(first - width / 10, low[2]), np.append(last + width / 10, bottom)
        return np.maximum(low, start), np.minimum(high, np.maximum(end, low + 1))


def frame_of(model: VelocityGrid) -> LocalFrame:
    if isinstance(model.crs, LocalFrame):
        return model.crs
    middle = model._to_geographic(model.x[[0, -1]].mean(), model.y[[0, -1]].mean())
    return LocalFrame(*map(float, middle))


def usual_spacing(size: Floats) -> Floats:
    """The spacing that fills a box with the usual number of nodes."""
    return np.asarray(FLATTENING * ((size / FLATTENING).prod() / USUAL_NODES) ** (1 / 3))


def _spacing(size: Floats, finest: Floats, mean: Floats) -> Floats:
    """A coarse model's steps are divided. An even, fine model keeps its own, and an uneven one gets
    its finest, unless that is under half of both its mean step and the usual one."""
    usual = usual_spacing(size)
    divided = finest / np.round(finest / usual).clip(1)
    return np.asarray(np.maximum(divided, np.minimum(usual, mean) / 2))
