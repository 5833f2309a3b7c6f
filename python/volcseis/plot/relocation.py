"""Locations before and after, and their migration."""

import numpy as np
from matplotlib.figure import Figure

from volcseis._checks import Floats, PathLike
from volcseis._errors import InputError
from volcseis.earth.frame import LocalFrame, frame_among, local_points
from volcseis.plot.figure import finished, new_figure, time_axis
from volcseis.results.locations import Location, Locations, places_of

_AXES = ("East (km)", "North (km)", "Depth (km)")
_MOST_BARS = 300


def _constrained(result: Locations) -> tuple[list[Location], LocalFrame, Floats]:
    rows = [row for row in result if row._is_constrained]
    places = places_of(rows)
    frame = frame_among(*places[:, :2].T) if rows else LocalFrame(0, 0)
    return rows, frame, local_points(places, frame)


def _title(shown: int, result: Locations, frame: LocalFrame) -> str:
    return (
        f"{shown:,} of {len(result):,} sources are constrained and shown. Axes from latitude "
        f"{frame.latitude:.4f}, longitude {frame.longitude:.4f}"
    )


def plot_relocation(result: Locations, path: PathLike | None) -> Figure:
    def start(row: Location) -> list[float]:
        names = ("start_latitude", "start_longitude", "start_depth_km")
        return [row.details.get(name, np.nan) for name in names]

    if not any(np.isfinite(start(row)).all() for row in result):
        raise InputError(
            "these sources came with no locations to compare with; plot their migration"
        )
    figure = new_figure(path, (12, 8.6))
    rows, frame, after = _constrained(result)
    starts = np.array([start(row) for row in rows]).reshape(-1, 3)
    known = np.isfinite(starts).all(axis=1)
    before = local_points(starts[known], frame)
    times = np.array([row.time.matplotlib_date for row in rows])
    both = np.vstack([before, after]) if rows else np.zeros((1, 3))
    low, high = np.quantile(both, (0, 1) if len(both) < 200 else (0.005, 0.995), axis=0)
    middle, half = (low + high) / 2, 0.55 * max((high - low).max(), 0.01)
    grid = figure.subplots(2, 3, sharex="col", sharey="col")
    style = {"s": float(np.clip(1500 / (len(rows) + 1), 2, 25)), "linewidths": 0}
    style |= {"vmin": min(times, default=0) - 1e-5, "vmax": max(times, default=0) + 1e-5}
    for row, name, points, own in zip(
        grid, ("Before", "After"), (before, after), (times[known], times), strict=True
    ):
        for axes, (x, y) in zip(row, ((0, 1), (0, 2), (1, 2)), strict=True):
            dots = axes.scatter(points[:, x], points[:, y], c=own, rasterized=True, **style)
            way = half if y == 1 else -half
            axes.set(xlabel=_AXES[x], ylabel=_AXES[y], title=name, aspect="equal")
            axes.set(
                xlim=(middle[x] - half, middle[x] + half), ylim=(middle[y] - way, middle[y] + way)
            )
    time_axis(figure.colorbar(dots, ax=grid, orientation="horizontal", shrink=0.5, aspect=40).ax)
    return finished(figure, path, _title(len(rows), result, frame))


def plot_migration(result: Locations, path: PathLike | None) -> Figure:
    figure = new_figure(path, (9, 8))
    rows, frame, points = _constrained(result)
    if timed := len({row.time.ns for row in result}) > 1:
        times = [row.time.matplotlib_date for row in rows]
    else:
        times = [number for number, row in enumerate(result, 1) if row._is_constrained]
    sizes = {"amplitude_ratio": "Amplitude ratio", "source_amplitude": "Source amplitude"}
    size = next((name for name in sizes if rows and name in rows[0].details), None)
    panels = figure.subplots(3 + bool(size), sharex=True)
    errors = np.sqrt([row.covariance_km2.diagonal() for row in rows]).reshape(-1, 3)
    few = len(rows) <= _MOST_BARS
    for axes, label, values, error in zip(panels, _AXES, points.T, errors.T, strict=False):
        axes.errorbar(times, values, error if few else None, fmt="o", ms=4 if few else 1.5, lw=0.7)
        axes.set_ylabel(label)
    panels[2].invert_yaxis()
    if size:
        panels[3].semilogy(times, [row.details[size] for row in rows], "o", ms=4 if few else 1.5)
        panels[3].set_ylabel(sizes[size])
    if timed:
        time_axis(panels[-1])
    else:
        panels[-1].set_xlabel("Row")
    return finished(figure, path, _title(len(rows), result, frame))
