"""A map with two sections, and the volcano drawn on them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from volcseis._checks import Floats, Mask
from volcseis.earth.frame import LocalFrame, local_points
from volcseis.earth.stations import Station, positions
from volcseis.earth.topography import Cone, Topography
from volcseis.earth.volume import SearchVolume
from volcseis.plot.figure import name_point
from volcseis.plot.relief import brightness
from volcseis.results.locations import ELLIPSE_95, Location, places_of
from volcseis.results.scene import FieldViews, Scene

_LABELS = ("East (km)", "North (km)", "Depth below sea level (km)")
# The horizontal and vertical axis of the map, the east-west section and the north-south section.
_VIEWS = ((0, 1), (0, 2), (2, 1))
_MAP_INCHES = 5.2
_LEAST_SECTION_INCHES = 3.3
_MARGIN_INCHES = 0.8


class MapAndSections:
    """A map, with an east-west section below it and a north-south section beside it.

    The sections have the map's scale, unless that would make them too thin or too deep to read.
    """

    def __init__(self, figure: Figure, frame: LocalFrame, low: Floats, high: Floats) -> None:
        self._figure, self._frame, self._low, self._high = figure, frame, low, high
        self._handles: list[Line2D] = []
        width, height, depth = (high - low) * _MAP_INCHES / (high - low)[:2].max()
        self._depth = depth = float(np.clip(depth, _LEAST_SECTION_INCHES, _MAP_INCHES))
        margin = _MARGIN_INCHES
        figure.set_size_inches(width + depth + 2.4 * margin, height + depth + 2.6 * margin)
        self._right, upper = width + 2 * margin, depth + 1.7 * margin
        top = self._add(margin, upper, width, height)
        self.axes = (
            top,
            self._add(margin, 0.8 * margin, width, depth, sharex=top),
            self._add(self._right, upper, depth, height, sharey=top),
        )
        for axes, (across, along) in zip(self.axes, _VIEWS, strict=True):
            axes.set(
                xlabel=_LABELS[across], ylabel=_LABELS[along], xlim=(low[across], high[across])
            )
            axes.set_ylim((high[2], low[2]) if along == 2 else (low[along], high[along]))

    def corner(self, bottom: float, top: float) -> Axes:
        """New axes in the free corner, between these fractions of its height."""
        lowest = 0.8 * _MARGIN_INCHES + bottom * self._depth
        return self._add(self._right, lowest, self._depth, (top - bottom) * self._depth)

    def points(self, rows: Sequence[Location]) -> Floats:
        return local_points(places_of(rows), self._frame)

    def mark(self, points: Floats, label: str, **style: Any) -> None:
        for axes, view in zip(self.axes, _VIEWS, strict=True):
            (line,) = axes.plot(*points[:, view].T, linestyle="none", label=label, **style)
        self._handles.append(line)

    def lines(self, starts: Floats, ends: Floats, label: str, **style: Any) -> None:
        """Join each start to its end."""
        broken = np.stack([starts, ends, np.full_like(ends, np.nan)], axis=1).reshape(-1, 3)
        for axes, view in zip(self.axes, _VIEWS, strict=True):
            (line,) = axes.plot(*broken[:, view].T, label=label, **style)
        self._handles.append(line)

    def ellipses(self, rows: Sequence[Location], color: str, *, named: bool = True) -> None:
        """Draw the 95 % ellipses. They get an entry in the legend if they are `named`."""
        points, angles = self.points(rows), np.linspace(0, 2 * np.pi, 90)
        circle = ELLIPSE_95 * np.array([np.cos(angles), np.sin(angles)])
        for axes, view in zip(self.axes, _VIEWS, strict=True):
            for point, row in zip(points, rows, strict=True):
                variances, directions = np.linalg.eigh(row.covariance_km2[np.ix_(view, view)])
                outline = (directions * np.sqrt(variances.clip(0))) @ circle
                axes.plot(*(outline + point[list(view), None]), color=color, lw=0.9, zorder=4)
        if named:
            self._handles.append(Line2D([], [], color=color, linewidth=0.9, label="95 % ellipse"))

    def legend(self) -> None:
        key = self.corner(0.48, 0.72)
        key.axis("off")
        key.legend(handles=self._handles, loc="center", frameon=False, fontsize="small", ncols=2)

    def scatter(self, points: Floats, values: Floats, scale: Normalize, **style: Any) -> Axes:
        """Draw points coloured by a value, and return the axes of the colour bar."""
        style["rasterized"] = len(points) > 5000
        for axes, (x, y) in zip(self.axes, _VIEWS, strict=True):
            axes.scatter(points[:, x], points[:, y], c=values, norm=scale, **style)
        bar = self.corner(0.95, 1)
        self._figure.colorbar(ScalarMappable(scale, style["cmap"]), bar, orientation="horizontal")
        return bar

    def holds(self, points: Floats) -> Mask:
        """Which points are inside the views' limits."""
        return np.asarray(((self._low <= points) & (points <= self._high)).all(axis=1))

    def draw_scene(self, scene: Scene) -> None:
        if scene.volume and scene.field is not None:
            self._draw_field(scene.field, scene.volume)
        if scene.volume and scene.volume.ground.size:
            x, y = np.linspace(scene.volume.low, scene.volume.high, len(scene.volume.ground)).T[:2]
            self._draw_ground(x, y, scene.volume.ground)
        stations = positions(scene.stations, self._frame)
        inside = self.holds(stations)
        label = "stations" if inside.all() else f"stations ({np.sum(~inside)} off the map)"
        self.mark(stations[inside], label, marker="^", ms=8, color="black", mec="white", zorder=7)
        name_stations(self.axes[0], scene.stations, stations)

    def draw_relief(self, topography: Topography | Cone) -> None:
        """Shade the map, and draw the skyline on the sections."""
        x, y = np.linspace(self._low[:2], self._high[:2], 300).T
        ground = -topography.elevation(*self._frame.to_geographic(x[:, None], y)) / 1000
        if np.isnan(ground).all():
            return
        shades, extent = brightness(ground, x, y).T, (x[0], x[-1], y[0], y[-1])
        self.axes[0].imshow(
            shades, "gray", Normalize(0, 1), origin="lower", extent=extent, aspect="auto"
        )
        self._draw_ground(x, y, ground)

    def _draw_field(self, field: FieldViews, volume: SearchVolume) -> None:
        east, north, depth = field.along
        scale = Normalize(min(np.nanmin(view) for view in field.along), np.nanmax(depth))
        if field.is_misfit:
            scale = Normalize(np.nanmin(depth), float(np.nanquantile(depth, 0.9)))
        colors = "GnBu_r" if field.is_misfit else "GnBu"
        steps = np.array([*depth.shape, east.shape[1]]) - 1
        half = np.where(steps, volume.size / steps.clip(1), volume.size.max() / 50) / 2
        low, high = volume.low - half, volume.high + half
        for axes, (x, y), values in zip(self.axes, _VIEWS, (depth.T, north.T, east), strict=True):
            if 2 in (x, y) and east.shape[1] == 1 and volume.size[2] > 0:
                continue  # sources on the surface have no field in a section
            extent = (low[x], high[x], low[y], high[y])
            image = axes.imshow(values, colors, scale, origin="lower", extent=extent, aspect="auto")
        bar = self._figure.colorbar(image, cax=self.corner(0.95, 1), orientation="horizontal")
        bar.set_label(
            f"{field.name}, {'lowest' if field.is_misfit else 'highest'} along the line of sight,\n"
            f"in the window from {field.time.strftime('%H:%M:%S')}",
            fontsize="small",
        )

    def _draw_ground(self, x: Floats, y: Floats, ground: Floats) -> None:
        color = "saddlebrown"
        if np.nanmax(ground) > np.nanmin(ground):
            lines = self.axes[0].contour(
                x, y, -1000 * ground.T, 10, colors=color, linewidths=0.4, linestyles="solid"
            )
            self.axes[0].clabel(lines, list(lines.levels)[::2], fmt="%g m", fontsize="xx-small")
        self.axes[2].plot(np.fmin.reduce(ground, axis=0), y, color=color, lw=0.9)
        self._handles += self.axes[1].plot(
            x, np.fmin.reduce(ground, axis=1), color=color, lw=0.9, label="skyline"
        )

    def _add(self, left: float, bottom: float, width: float, height: float, **shared: Any) -> Axes:
        """Add axes at a place and size that are given in inches."""
        across, up = self._figure.get_size_inches()
        box = (left / across, bottom / up, width / across, height / up)
        return self._figure.add_axes(box, **shared)


def name_stations(axes: Axes, stations: Sequence[Station], points: Floats) -> None:
    halo = [withStroke(linewidth=2, foreground="white")]
    for station, (east, north, _) in zip(stations, points, strict=True):
        name_point(axes, station.code, east, north, path_effects=halo)
