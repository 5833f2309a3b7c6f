"""The figures of a model that varies with depth alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from volcseis._checks import Floats, Ints, PathLike
from volcseis.earth.model import VelocityModel
from volcseis.plot.cuts import RESOLVED
from volcseis.plot.figure import BLUE, RED, finished, new_figure, plain_legend
from volcseis.results.learned import LearnedModel
from volcseis.results.locations import Location

_DEPTH = "Depth below sea level (km)"


def plot_layers(
    model: VelocityModel,
    path: PathLike | None,
    events: Sequence[Location],
    result: LearnedModel | None = None,
) -> Figure:
    """The speeds, their ratio and the events' depths. A `result` adds its start and its errors."""
    found = np.array([row.depth_km for row in events if row._is_constrained])
    figure = new_figure(path, (9 if len(found) else 7, 5.5))
    widths = (2, 1.2, 1)[: 2 + bool(len(found))]
    speeds, ratio, *others = figure.subplots(1, len(widths), sharey=True, width_ratios=widths)
    depths, layer = _depths(model, found)
    vp, shear = model.speed(depths), model.speed(depths, phase="S")
    speeds.plot(vp, depths, color=BLUE, label="Vp")
    speeds.plot(shear, depths, color=RED, label="Vs")
    ratio.plot(vp / shear, depths, color="black")
    if result:
        for kind, (axes, values) in enumerate(((speeds, vp), (ratio, vp / shear))):
            low, high = values * np.exp(np.outer([-1, 1], result.error[kind][layer]))
            band = {"color": "black" if kind else BLUE, "alpha": 0.2, "lw": 0}
            axes.fill_betweenx(depths, low, high, label="standard error", **band)
            _grey(axes, depths, result.resolution[kind][layer])
        if isinstance(start := result.start, VelocityModel):
            vp, shear = start.speed(depths), start.speed(depths, phase="S")
            for axes, values in ((speeds, vp), (speeds, shear), (ratio, vp / shear)):
                axes.plot(values, depths, "--", color="0.35", lw=0.9, label="start")
    speeds.set(xlabel="Speed (km/s)", ylabel=_DEPTH, ylim=depths[[-1, 0]])
    low, high = ratio.get_xlim()
    ratio.set(xlabel="Vp/Vs", xlim=(min(low, 1.65), max(high, 1.85)))
    plain_legend(speeds, loc="best")
    for axes in others:
        axes.hist(found, 30, range=tuple(depths[[0, -1]]), orientation="horizontal", color="0.5")
        axes.set_xlabel("Events")
    return finished(figure, path, "Learned layers" if result else "Velocity model")


def plot_checkerboard(model: VelocityModel, result: LearnedModel, path: PathLike | None) -> Figure:
    figure = new_figure(path, (7, 5.5))
    depths, layer = _depths(model, np.empty(0))
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for kind, (axes, name) in enumerate(zip(panels, ("Vp", "Vp/Vs"), strict=True)):
        true, found = (100 * part[kind][layer] for part in (result.checkerboard, result.recovered))
        axes.plot(true, depths, "--", color="0.35", lw=0.9, label="true")
        axes.plot(found, depths, color=BLUE, label="recovered")
        _grey(axes, depths, result.resolution[kind][layer])
        axes.set_xlabel(f"Change of {name} (%)")
    panels[0].set(ylabel=_DEPTH, ylim=depths[[-1, 0]])
    plain_legend(panels[0], loc="lower left")
    return finished(figure, path, "Checkerboard test: what the picks would recover")


def _depths(model: VelocityModel, events: Floats) -> tuple[Floats, Ints]:
    """Depths to draw at, and the row of the model that each is in."""
    ends = np.append(model.depth_km, np.quantile(events, [0.01, 0.99]) if len(events) else [])
    depths = np.linspace(ends.min(), ends.max() + max(0.1 * np.ptp(ends), 1), 2000)
    return depths, (np.searchsorted(model.depth_km, depths, "right") - 1).clip(0)


def _grey(axes: Axes, depths: Floats, resolution: Floats) -> None:
    if (unknown := resolution < RESOLVED).any():
        style: dict[str, Any] = {
            "color": "0.88",
            "lw": 0,
            "zorder": 0,
            "label": f"resolution under {RESOLVED}",
        }
        axes.fill_betweenx(depths, 0, 1, unknown, transform=axes.get_yaxis_transform(), **style)
