"""The figure of some locations."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from volcseis._checks import Floats, PathLike, choice
from volcseis.earth.frame import LocalFrame, frame_among, local_points
from volcseis.earth.stations import geographic, positions
from volcseis.plot.figure import BLUE, RED, finished, new_figure, time_axis
from volcseis.plot.views import MapAndSections
from volcseis.results.locations import ELLIPSE_95, Location, Locations, places_of
from volcseis.results.scene import Scene

_STYLES: dict[str, dict[str, Any]] = {
    "ok": {"marker": "o", "color": RED, "mec": "white", "mew": 0.5},
    "flagged": {"marker": "s", "color": "#ff9f1c", "mec": "black", "mew": 0.5},
    "unconstrained": {"marker": "X", "color": "white", "mec": "black", "mew": 0.7},
}
_MOST_ELLIPSES = 60
_METHOD_COLORS = {
    "semblance": BLUE,
    "envelope": "#2ca02c",
    "spectrogram": "#9467bd",
    "phase": "#17becf",
    "amplitude": "#8c564b",
}
_TIMELINES = {
    "picks": "Misfit (s)",
    "geiger": "Misfit (s)",
    "master": "RMS (s)",
    "double_difference": "RMS (s)",
    "amplitude": "Source amplitude",
    "phase": "Spread (rad)",
    "joint": "Disagreement (errors)",
}


def plot_locations(result: Locations, path: PathLike | None, color: str | None) -> Figure:
    earthquakes = any(row.details.keys() & {"n_picks", "cluster", "east_km"} for row in result)
    if color is None:
        color = "time" if earthquakes and len(result) > 1 else "status"
    choice("color", color, ("status", "time", "depth"))
    return finished(draw_locations(new_figure(path), result, color, earthquakes), path)


def draw_locations(figure: Figure, result: Locations, color: str, close: bool) -> Figure:
    """Draw on a figure. A `close` map shows the locations and nearest stations, not the volume."""
    scene = result._scene
    rows = [row for row in result.windows or result if np.isfinite(row.latitude)]
    summary = [row for row in result if result.windows and np.isfinite(row.latitude)]
    frame = scene.volume.frame if scene and scene.volume else _frame_of(rows, scene)
    constrained = [row for row in rows if _kind(row) != "unconstrained"]
    if close and rows:
        limits = catalogue_limits(scene, frame, constrained or rows)
    else:
        limits = _limits(scene, frame, local_points(places_of(rows), frame))
    views = MapAndSections(figure, frame, *limits)
    if scene:
        views.draw_scene(scene)
    size = float(np.clip(60 / np.sqrt(len(rows) + 1), 2, 6))
    for kind, style in _STYLES.items():
        chosen = [row for row in rows if _kind(row) == kind]
        if chosen and (color == "status" or kind == "unconstrained"):
            label = f"{kind} ({len(chosen):,})" if len(rows) > 1 else chosen[0].status
            faint = {"marker": "x", "mec": "0.7", "zorder": 2} if color != "status" else {}
            views.mark(views.points(chosen), label, ms=size, **{"zorder": 5} | style | faint)
    if color != "status" and constrained:
        _draw_coloured(views, constrained, color, size)
        if flagged := [row for row in constrained if row.flags]:
            ring = {"marker": "o", "mfc": "none", "mec": "#ff9f1c", "mew": size / 7, "zorder": 4.9}
            label = f"flagged ({len(flagged):,})"
            views.mark(views.points(flagged), label, ms=1.3 * size, **ring)
    for method, part in result.parts.items():
        _draw_part(views, method, part)
    if summary:
        star = views.points(summary)
        views.mark(star, "episode", marker="*", ms=15, color="yellow", mec="black", zorder=6)
    outlined = [
        row
        for row in summary or rows
        if _kind(row) != "unconstrained" and np.isfinite(row.covariance_km2).all()
    ]
    if 0 < len(outlined) <= _MOST_ELLIPSES:
        views.ellipses(outlined, RED)
    views.legend()
    if len(rows) > 1 and len({row.method for row in rows}) == 1:
        _draw_timeline(views.corner(0, 0.44), rows, size)
    hidden = int(np.sum(~views.holds(views.points(rows))))
    title = _title(result, frame) + (f"; {hidden:,} are off the map" if hidden else "")
    figure.suptitle(title, fontsize="medium", parse_math=False)
    return figure


def _draw_part(views: MapAndSections, method: str, part: Locations) -> None:
    """Draw one method of a joint location. A significant but unconstrained one is hollow."""
    rows = [row for row in part if row._is_constrained]
    loose = [row for row in part if "unconstrained" in row.flags and row.details["p_value"] <= 0.01]
    color = _METHOD_COLORS.get(method, "#e377c2")
    diamond = {"marker": "D", "zorder": 4.5}
    if rows:
        views.mark(views.points(rows), method, ms=8, color=color, mec="white", **diamond)
    if loose:
        label = f"{method}, unconstrained"
        views.mark(views.points(loose), label, ms=6, mfc="none", mec=color, **diamond)
    if 0 < len(rows) <= 3:
        views.ellipses(rows, color, named=False)


def _draw_coloured(
    views: MapAndSections, rows: Sequence[Location], color: str, size: float
) -> None:
    points = views.points(rows)
    values = (
        np.array([row.time.matplotlib_date for row in rows]) if color == "time" else points[:, 2]
    )
    low, high = np.quantile(values, (0, 1) if color == "time" or len(rows) < 100 else (0.01, 0.99))
    scale = Normalize(low - 1e-5, high + 1e-5)
    cmap = "viridis" if color == "time" else "plasma_r"
    bar = views.scatter(points, values, scale, s=size**2, cmap=cmap, linewidths=0, zorder=5)
    bar.tick_params(labelsize="small")
    if color == "time":
        time_axis(bar)
    else:
        bar.set_xlabel("Depth below sea level (km)", fontsize="small")


def catalogue_limits(
    scene: Scene | None, frame: LocalFrame, rows: Sequence[Location]
) -> tuple[Floats, Floats]:
    """Limits that hold nearly all events with their median errors, and the nearest stations."""
    points = local_points(places_of(rows), frame)
    corners = np.quantile(points, (0, 1) if len(points) < 100 else (0.01, 0.99), axis=0)
    errors = np.sqrt(np.nan_to_num([np.diag(row.covariance_km2) for row in rows]))
    corners += ELLIPSE_95 * np.median(errors, axis=0) * [[-1], [1]]
    if scene:
        stations = positions(scene.stations, frame)
        distances = np.hypot(*(stations - np.median(points, axis=0))[:, :2].T)
        near = distances <= 1.5 * np.sort(distances)[:5].max()
        corners = np.vstack([corners, stations[near]])
    low, high = corners.min(axis=0), corners.max(axis=0)
    if scene and scene.volume and scene.volume.ground.size:
        low[2] = min(low[2], scene.volume.ground.min())
    margin = np.full(3, max(0.1, 0.06 * (high - low).max()))
    # A map that is a narrow strip leaves no room for the labels.
    margin[:2] += (0.6 * (high - low)[:2].max() - (high - low)[:2]).clip(0) / 2
    return low - margin, high + margin


def _kind(location: Location) -> str:
    if "unconstrained" in location.flags:
        return "unconstrained"
    return "flagged" if location.flags else "ok"


def _frame_of(rows: Sequence[Location], scene: Scene | None) -> LocalFrame:
    if rows:
        return frame_among(*places_of(rows).T[:2])
    return frame_among(*geographic(scene.stations)) if scene else LocalFrame(0, 0)


def _limits(scene: Scene | None, frame: LocalFrame, points: Floats) -> tuple[Floats, Floats]:
    """Limits that hold the search volume and the stations near it or, without one, the points."""
    volume = scene.volume if scene else None
    if scene and volume:
        stations = positions(scene.stations, volume.frame)
        near = (np.abs(stations - (volume.low + volume.high) / 2) < volume.size)[:, :2].all(axis=1)
        points = np.vstack([volume.low, volume.high, stations[near]])
        if scene.field and volume.ground.size and scene.field.along[0].shape[1] == 1:
            points[1, 2] = max(volume.low[2], min(points[1, 2], volume.ground.max() + 0.5))
    elif not len(points):
        points = positions(scene.stations, frame) if scene else np.zeros((1, 3))
    low, high = points.min(axis=0), points.max(axis=0)
    margin = 0.03 * (high - low).max() if volume else max(0.5, 0.1 * (high - low).max())
    return low - margin, high + margin


def _draw_timeline(axes: Axes, rows: Sequence[Location], size: float) -> None:
    label = _TIMELINES.get(rows[0].method, "Fit")

    def value(row: Location) -> float:
        return float(row.details.get("source_amplitude", row.fit))

    for kind, style in _STYLES.items():
        chosen = [row for row in rows if _kind(row) == kind]
        times = [row.time.matplotlib_date for row in chosen]
        if size < 4:  # outlines would hide the colours
            style = {"marker": ".", "color": "0.7" if kind == "unconstrained" else style["color"]}
        axes.plot(times, [value(row) for row in chosen], linestyle="none", ms=0.8 * size, **style)
    time_axis(axes)
    axes.set_ylabel(label)
    fits = [value(row) for row in rows if value(row) > 0] or [1]
    axes.set_ylim(bottom=0, top=1.1 * min(max(fits), 2 * float(np.quantile(fits, 0.99))))
    axes.tick_params(labelsize="small")


def _title(result: Locations, frame: LocalFrame) -> str:
    origin = f"Axes from latitude {frame.latitude:.4f}, longitude {frame.longitude:.4f}"
    if len(result) != 1:
        methods = ", ".join(dict.fromkeys(row.method for row in result))
        return f"{len(result):,} locations by {methods or 'no method'}\n{origin}"
    at = result[0]
    fit = f"fit {at.fit:.2f} " if at.fit >= 0 else ""
    azimuth = at.details.get("back_azimuth_deg")
    direction = "" if azimuth is None else f"; back-azimuth from the network {azimuth:.1f}°"
    if "agreement" in at.details:
        direction = f"; {at.details['methods'] or 'methods'}: {at.details['agreement']}"
    return (
        f"{at.method.capitalize()}, {at.time.strftime('%Y-%m-%d %H:%M:%S')}: latitude "
        f"{at.latitude:.4f}, longitude {at.longitude:.4f}, depth {at.depth_km:.2f} km, "
        f"{fit}({at.status})\n{origin}{direction}"
    )
