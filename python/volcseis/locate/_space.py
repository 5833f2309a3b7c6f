"""The search volume with its grid and travel times, as every locator sees it."""

from collections.abc import Sequence
from functools import cached_property
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from volcseis._checks import Floats
from volcseis._errors import InputError, LimitError
from volcseis.earth.model import Phase
from volcseis.earth.stations import Station, positions
from volcseis.earth.volcano import Volcano
from volcseis.earth.volume import boundaries, network_core
from volcseis.kernels._runtime import core

_MOST_DEFAULT_NODES = 1_000_000
_FEWEST_DEFAULT_STEPS = 40
_LATTICE_POINTS = 17


def least_stations(volcano: Volcano) -> int:
    """One for each coordinate, and one for the origin time or amplitude."""
    return 3 if volcano.depths and volcano.depths[0] == volcano.depths[1] else 4


class Space:
    """Nothing large is allocated until `grid` is asked for.

    Attributes:
        shape: Nodes along east, north and depth.
        spacing: Km between them; 0 along an axis that is fixed.
        free: Which axes are searched.
        speed: A typical speed in the volume, km/s.
    """

    def __init__(
        self,
        volcano: Volcano,
        stations: Sequence[Station],
        phase: Phase,
        resolution_s: float,
        threads: int,
    ) -> None:
        """By default the nodes are as far apart as a wave travels in `resolution_s`."""
        self.volume = volume = volcano._volume(stations)
        self.compiled = volume.compiled()
        self.stations = positions(stations, volume.frame)
        self.threads = threads
        self.free = volume.size > 0
        self._profile = volcano.model._profile(phase)
        depths = np.linspace(volume.low[2], volume.high[2], 65)
        speeds = volcano.model.speed(depths, phase=phase)
        self.speed = float(np.quantile(speeds, 0.25))
        self.slowest = float(speeds.min())
        frame, _ = network_core(stations)
        self.network_center = np.array(volume.frame.to_local(frame.latitude, frame.longitude))

        spacing = np.asarray(volcano.spacing or self._default_spacing(resolution_s))
        counts = np.ceil(volume.size / spacing - 1e-6).clip(self.free) + 1
        self.nodes = float(np.prod(counts))
        self.description = f"a grid of {' x '.join(f'{count:,.0f}' for count in counts)} nodes"
        self._counts = counts
        self.spacing: Floats = volume.size / (counts - 1).clip(1)

    def _default_spacing(self, resolution_s: float) -> float:
        size = self.volume.size[self.free]
        wanted = min(self.speed * resolution_s, size.max() / _FEWEST_DEFAULT_STEPS)
        spacing = max(wanted, (size.prod() / _MOST_DEFAULT_NODES) ** (1 / len(size)))
        while np.prod(np.ceil(size / spacing) + 1) > _MOST_DEFAULT_NODES:
            spacing *= 1.01
        return float(spacing)

    @property
    def shape(self) -> list[int]:
        return [int(count) for count in self._counts]

    @cached_property
    def grid(self) -> core.Grid:
        if self.nodes >= 2**31:
            raise LimitError(f"{self.description} exceeds the limit of 2^31; widen the spacing")
        return core.Grid(self.compiled, self.shape)

    @cached_property
    def points(self) -> Floats:
        """The nodes that are under the ground."""
        points = self.grid.nodes()
        if not len(points):
            raise InputError("every node of the grid is in the air; search deeper")
        return points

    @cached_property
    def times(self) -> core.TravelTimes:
        return core.TravelTimes(self._profile, self.stations, self.compiled, self.threads)

    def arrivals(self, points: ArrayLike) -> tuple[Floats, Floats]:
        """(points, stations) of times, and their gradients on a further axis."""
        return self.times.arrivals(np.reshape(points, (-1, 3)), self.threads)

    @cached_property
    def lattice_times(self) -> Floats:
        """(east, north, depth, stations) over the box, denser where the stations are."""
        middle = np.median(self.stations, axis=0)
        scale = max(1e-3, np.median(np.linalg.norm(self.stations - middle, axis=1)))
        axes = []
        for axis in range(3):
            ends = np.array([self.volume.low[axis], self.volume.high[axis]]) - middle[axis]
            low, high = np.arcsinh(ends / scale)
            steps = np.linspace(low, high, _LATTICE_POINTS)
            axes.append(middle[axis] + scale * np.sinh(steps))
        lattice = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        return self.arrivals(lattice)[0].reshape(*lattice.shape[:3], -1)

    def boundary_flags(self, point: Floats) -> set[str]:
        """Whether a point is within half a grid step of a side, or of the ground."""
        volume, ceiling = self.volume, self.compiled.ceiling(point[0], point[1])
        box = (volume.low, volume.high)
        found = boundaries(point, box, ceiling, volume.ground, self.spacing / 2)
        return set(compress(("edge", "surface"), found))

    def views(self, values: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """The largest of a field on the nodes along east, north and depth."""
        box = np.full(self.shape, np.nan, np.float32)
        box.reshape(-1)[self.grid.cells()] = values
        east, north, depth = (np.fmax.reduce(box, axis).astype(np.float64) for axis in range(3))
        return east, north, depth

    def settings(self) -> dict[str, list[float]]:
        frame = self.volume.frame
        return {
            "center": [frame.latitude, frame.longitude],
            "radius": np.maximum(-self.volume.low, self.volume.high)[:2].tolist(),
            "depths": [float(self.volume.low[2]), float(self.volume.high[2])],
            "spacing": self.spacing.tolist(),
        }
