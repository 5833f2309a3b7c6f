"""The figure of some locations."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from volcseis._checks import Floats, PathLike
from volcseis.earth.frame import LocalFrame, frame_among
from volcseis.earth.stations import positions
from volcseis.plot.figure import finished, new_figure, time_axis
from volcseis.plot.views import Views
from volcseis.results.locations import Location, Locations
from volcseis.results.scene import Scene

_RED = "#d62728"
_STYLES: dict[str, dict[str, Any]] = {
    "ok": {"marker": "o", "color": _RED, "mec": "white", "mew": 0.5},
    "flagged": {"marker": "s", "color": "#ff9f1c", "mec": "black", "mew": 0.5},
    "unconstrained": {"marker": "X", "color": "white", "mec": "black", "mew": 0.7},
}
_MOST_ELLIPSES = 60


def plot_locations(result: Locations, path: PathLike | None) -> Figure:
    figure = new_figure(path)
    scene = result._scene
    rows = [row for row in result.windows or result if np.isfinite(row.latitude)]
    summary = [row for row in result if result.windows and np.isfinite(row.latitude)]
    frame = scene.volume.frame if scene else _frame_of(rows)
    views = Views(figure, *_limits(scene, _points(rows, frame)))
    if scene:
        views.draw_scene(scene)
    for kind, style in _STYLES.items():
        if chosen := [row for row in rows if _kind(row) == kind]:
            label = f"{kind} ({len(chosen)})" if len(rows) > 1 else chosen[0].status
            views.mark(_points(chosen, frame), label, ms=6, zorder=5, **style)
    if summary:
        star = _points(summary, frame)
        views.mark(star, "episode", marker="*", ms=15, color="yellow", mec="black", zorder=6)
    outlined = [
        row
        for row in summary or rows
        if _kind(row) != "unconstrained" and np.isfinite(row.covariance_km2).all()
    ]
    if 0 < len(outlined) <= _MOST_ELLIPSES:
        covariances = np.array([row.covariance_km2 for row in outlined])
        views.ellipses(_points(outlined, frame), covariances, _RED)
    views.legend()
    if len(rows) > 1:
        _draw_timeline(views.corner(0, 0.44), rows)
    figure.suptitle(_title(result, frame), fontsize="medium", parse_math=False)
    return finished(figure, path)


def _kind(location: Location) -> str:
    if "unconstrained" in location.flags:
        return "unconstrained"
    return "flagged" if location.flags else "ok"


def _geographic(rows: Sequence[Location]) -> Floats:
    return np.array([(at.latitude, at.longitude, at.depth_km) for at in rows]).reshape(-1, 3).T


def _points(rows: Sequence[Location], frame: LocalFrame) -> Floats:
    latitude, longitude, depth = _geographic(rows)
    return np.column_stack([*frame.to_local(latitude, longitude), depth])


def _frame_of(rows: Sequence[Location]) -> LocalFrame:
    return frame_among(*_geographic(rows)[:2]) if rows else LocalFrame(0, 0)


def _limits(scene: Scene | None, points: Floats) -> tuple[Floats, Floats]:
    """The volume with the stations near it or, without one, the locations."""
    if scene:
        volume = scene.volume
        stations = positions(scene.stations, volume.frame)
        near = (np.abs(stations - (volume.low + volume.high) / 2) < volume.size)[:, :2].all(axis=1)
        points = np.vstack([volume.low, volume.high, stations[near]])
    elif not len(points):
        points = np.zeros((1, 3))
    low, high = points.min(axis=0), points.max(axis=0)
    margin = 0.03 * (high - low).max() if scene else max(0.5, 0.1 * (high - low).max())
    return low - margin, high + margin


def _draw_timeline(axes: Axes, rows: Sequence[Location]) -> None:
    for kind, style in _STYLES.items():
        chosen = [row for row in rows if _kind(row) == kind]
        times = [row.time.matplotlib_date for row in chosen]
        axes.plot(times, [row.fit for row in chosen], linestyle="none", ms=5, **style)
    time_axis(axes)
    axes.set_ylabel("Fit")
    axes.set_ylim(bottom=0, top=1.1 * max((row.fit for row in rows if row.fit > 0), default=1))
    axes.tick_params(labelsize="small")


def _title(result: Locations, frame: LocalFrame) -> str:
    origin = f"Axes from latitude {frame.latitude:.4f}, longitude {frame.longitude:.4f}"
    if len(result) != 1:
        methods = ", ".join(dict.fromkeys(row.method for row in result))
        return f"{len(result)} locations by {methods or 'no method'}\n{origin}"
    at = result[0]
    azimuth = at.details.get("back_azimuth_deg")
    direction = "" if azimuth is None else f"; back-azimuth from the network {azimuth:.1f}°"
    return (
        f"{at.method.capitalize()}, {at.time.strftime('%Y-%m-%d %H:%M:%S')}: latitude "
        f"{at.latitude:.4f}, longitude {at.longitude:.4f}, depth {at.depth_km:.2f} km, "
        f"fit {at.fit:.2f} ({at.status})\n{origin}{direction}"
    )
