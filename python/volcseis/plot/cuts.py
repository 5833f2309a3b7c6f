"""Where to cut a three-dimensional model, and its values on those cuts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volcseis._checks import Floats, Mask
from volcseis._errors import InputError
from volcseis.earth.frame import local_points
from volcseis.earth.grid import VelocityGrid
from volcseis.earth.lattice import frame_of
from volcseis.earth.stations import Station, geographic, positions
from volcseis.earth.topography import Cone, Topography
from volcseis.results.locations import Location, places_of

# Under this resolution the model is mostly its start.
RESOLVED = 0.3
_PIXELS = 300
_MARGIN = 0.15


@dataclass(frozen=True)
class Cut:
    """A plane at `position` km along `axis`, which is 0 for east, 1 for north and 2 for depth."""

    axis: int
    position: float

    @property
    def view(self) -> tuple[int, int]:
        """Its horizontal and its vertical axis."""
        return ((1, 2), (0, 2), (0, 1))[self.axis]


class Block:
    """The part of a model that a figure shows. Points are km east, north and down in `frame`.

    That is the stations and the events with a margin, or all of the model if there are none.
    """

    def __init__(
        self,
        model: VelocityGrid,
        stations: Sequence[Station] = (),
        topography: Topography | Cone | None = None,
        events: Sequence[Location] = (),
    ) -> None:
        self.model, self._topography, self.frame = model, topography, frame_of(model)
        self.sites = np.empty((0, 3))
        if stations:
            covered = model._covers(*model._to_grid(*geographic(stations)))
            self.sites = positions(stations, self.frame)[covered]
        rows = [row for row in events if row._is_constrained]
        self.events = local_points(places_of(rows), self.frame)
        self.low, self.high = self._limits()
        self.axes = list(np.linspace(self.low, self.high, _PIXELS).T)
        self._map = self._columns(self.axes[0][:, None], self.axes[1])
        self.ground = self._map[2]
        self.has_relief = np.nanmax(self.ground, initial=-99) > np.nanmin(self.ground, initial=99)
        highest = min(np.nanmin(self.ground, initial=np.inf), *self.sites[:, 2], self.low[2])
        self.low[2] = highest - 0.05 * (self.high[2] - highest)
        self.axes[2] = np.linspace(self.low[2], self.high[2], _PIXELS)

    def ground_on(self, cut: Cut) -> Floats:
        return self._on(cut)[2].ravel()

    def sample(self, cut: Cut, *fields: NDArray[Any]) -> tuple[Mask, list[Floats]]:
        """Which (across, up) pixels of a cut are in the model's rock, and some arrays' values."""
        model, (x, y, ground) = self.model, self._on(cut)
        depth = cut.position if cut.axis == 2 else self.axes[2]
        is_rock = model._covers(x, y) & (depth >= np.nan_to_num(ground, nan=model.depth_km[0]))
        return is_rock, [model._sample(field, x, y, depth) for field in fields]

    def chosen_cuts(self, depths: Floats | None, through: Sequence[float] | None) -> list[Cut]:
        """The slices, then the sections from west to east and from south to north.

        By default they go where the events are, or else through the summit and the upper model.
        """
        inside = self.events[((self.events >= self.low) & (self.events <= self.high)).all(axis=1)]
        middle = (self.low + self.high)[:2] / 2
        if len(inside):
            middle = np.median(inside[:, :2], axis=0).round(1)
        elif self.has_relief:
            summit = np.argwhere(self.ground == np.nanmin(self.ground)).mean(axis=0) / (_PIXELS - 1)
            middle = self.low[:2] + summit.clip(0.1, 0.9) * (self.high - self.low)[:2]
        if through is not None:
            middle = np.array(self.frame.to_local(*through))
            if not self.model._covers(*self.model._to_grid(*through)):
                raise InputError(f"through is outside the model ({self.model._extent()})")
        if depths is None:
            depths = self._depths(inside[:, 2])
        elif ((depths < self.low[2]) | (depths > self.model.depth_km[-1])).any():
            raise InputError(f"depths must be km within the model ({self.model._extent()})")
        return [
            *(Cut(2, float(depth)) for depth in sorted(depths)),
            Cut(1, middle[1]),
            Cut(0, middle[0]),
        ]

    def _on(self, cut: Cut) -> tuple[Floats, Floats, Floats]:
        if cut.axis == 2:
            return self._map
        along, fixed = self.axes[cut.view[0]][:, None], np.array(cut.position)
        return self._columns(along, fixed) if cut.axis else self._columns(fixed, along)

    def _columns(self, east: Floats, north: Floats) -> tuple[Floats, Floats, Floats]:
        """The model's x and y, and the depth of the ground, which is NaN where it is unknown."""
        model, places = self.model, self.frame.to_geographic(east, north)
        x, y = model._to_grid(*places)
        if self._topography:
            return x, y, np.asarray(-self._topography.elevation(*places) / 1000)
        if model._ground is None:
            return x, y, np.full(x.shape, np.nan)
        return x, y, model._sample(model._ground, x, y)

    def _depths(self, events: Floats) -> Floats:
        """Three round depths. The first is a little under the median ground."""
        known = self.ground[~np.isnan(self.ground)]
        top = np.median(known) if len(known) else self.model.depth_km[0]
        size = self.high[2] - top
        first, last = top + 0.12 * size, top + 0.6 * size
        if len(events) >= 10:
            first = max(first, min(float(np.quantile(events, 0.1)), top + 0.3 * size))
            last = np.clip(np.quantile(events, 0.7), first + 0.3 * size, top + 0.9 * size)
        step = 0.5 * 10 ** np.floor(np.log10(last - first))
        return np.asarray(np.round(np.linspace(first, last, 3) / step) * step + 0.0)

    def _limits(self) -> tuple[Floats, Floats]:
        model = self.model
        corners = self.frame.to_local(*model._to_geographic(model.x[:, None], model.y[[0, -1]]))
        low = np.append(np.min(corners, axis=(1, 2)), model.depth_km[0])
        high = np.append(np.max(corners, axis=(1, 2)), model.depth_km[-1])
        points = self.sites
        if len(self.events):
            outer = 0.01 * (len(self.events) >= 100)
            points = np.vstack([points, np.quantile(self.events, [outer, 1 - outer], axis=0)])
        if len(points) < 2 or not (width := np.ptp(points[:, :2], axis=0).max()):
            return low, high
        # A map that is a narrow strip leaves no room for the labels.
        half = np.ptp(points[:, :2], axis=0).clip(0.6 * width) / 2 + _MARGIN * width
        middle = (points.min(axis=0) + points.max(axis=0))[:2] / 2
        bottom = max(points[:, 2].max() + _MARGIN * width, low[2] + 0.7 * width)
        first = np.maximum(low, [*(middle - half), low[2]])
        last = np.minimum(high, [*(middle + half), bottom])
        return (first, last) if (first < last).all() else (low, high)
