"""A page of slices and sections through a three-dimensional model."""

from collections.abc import Sequence
from dataclasses import dataclass
from string import ascii_lowercase
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from volcseis._checks import Floats, Mask
from volcseis.plot.cuts import RESOLVED, Block, Cut
from volcseis.plot.relief import brightness

_LABELS = ("East (km)", "North (km)", "Depth (km)")
_GREY = 0.8
# In inches: the page, its margins, and the room between panels and under a row of them.
_WIDTH, _LEFT, _RIGHT, _TOP, _BOTTOM, _GAP, _UNDER = 9.0, 0.7, 1.05, 0.85, 0.1, 0.14, 0.74
_TALLEST = 2.6
_STATION: dict[str, Any] = {"marker": "^", "ms": 6.5, "color": "black", "mec": "white", "mew": 0.6}
_EVENT: dict[str, Any] = {"marker": "o", "color": "black", "mec": "white", "mew": 0.25}
_SECTION: dict[str, Any] = {"color": "black", "lw": 0.5, "linestyle": "dashdot", "alpha": 0.6}
_FAINT: dict[str, Any] = {"colors": "k", "linewidths": 0.25, "linestyles": "solid", "alpha": 0.4}
_OUTLINE: dict[str, Any] = {"colors": "k", "linewidths": 0.6, "linestyles": ["dashed", "solid"]}
# Events and stations are drawn on a section within this share of the map's width.
_NEAR = 0.1


@dataclass(frozen=True)
class Panel:
    """Values on a cut, which are shown where they are in rock and `is_resolved`."""

    cut: Cut
    values: Floats
    is_rock: Mask
    is_resolved: Mask
    remark: str = ""
    has_contours: bool = False
    outlined: Floats | None = None
    """A pattern between -1 and 1 to draw as contours."""

    @property
    def shown(self) -> Floats:
        return np.asarray(self.values[self.is_rock & self.is_resolved])


@dataclass(frozen=True)
class Row:
    """Panels side by side, with one colour bar."""

    panels: Sequence[Panel]
    label: str
    colors: str
    limits: tuple[float, float]


def draw_rows(figure: Figure, block: Block, rows: Sequence[Row]) -> None:
    """Lay the rows out down the page. Maps and sections have no vertical exaggeration."""
    sizes = [_inches(block, row) for row in rows]
    height = _TOP + _BOTTOM + sum(size[0, 1] + _UNDER for size in sizes)
    figure.set_size_inches(_WIDTH, height)

    def add(*box: float) -> Axes:
        return figure.add_axes(tuple(np.divide(box, (_WIDTH, height) * 2)))

    top, letters = height - _TOP, iter(ascii_lowercase)
    slices = sorted({p.cut.position for row in rows for p in row.panels if p.cut.axis == 2})
    sections = {panel.cut for row in rows for panel in row.panels if panel.cut.axis != 2}
    for row, size in zip(rows, sizes, strict=True):
        scale = ScalarMappable(Normalize(*row.limits), row.colors)
        left = _LEFT + (_WIDTH - _LEFT - _RIGHT + _GAP - np.sum(size[:, 0] + _GAP)) / 2
        top -= size[0, 1]
        for panel, (across, up) in zip(row.panels, size, strict=True):
            axes = add(left, top, across, up)
            _draw_panel(axes, block, panel, scale)
            _draw_points(axes, block, panel.cut, slices)
            for cut in sections if panel.cut.axis == 2 else ():
                (axes.axhline if cut.axis else axes.axvline)(cut.position, **_SECTION)
            axes.set_title(f"({next(letters)}) {_name(panel.cut)}", loc="left", fontsize=9, pad=4)
            if panel is not row.panels[0]:
                axes.set_ylabel("")
                axes.tick_params(labelleft=False)
            left += across + _GAP
        ticks = MaxNLocator(7, steps=[1, 2, 5, 10])
        bar = figure.colorbar(scale, add(left, top, 0.13, size[0, 1]), ticks=ticks, extend="both")
        bar.set_label(row.label, fontsize=9)
        bar.ax.tick_params(labelsize=8)
        top -= _UNDER
    _draw_legend(figure, block, [panel for row in rows for panel in row.panels])


def _inches(block: Block, row: Row) -> Floats:
    """The width and the height of each panel."""
    km = np.array([(block.high - block.low)[list(panel.cut.view)] for panel in row.panels])
    room = _WIDTH - _LEFT - _RIGHT - _GAP * (len(km) - 1)
    size = km * min(room / km[:, 0].sum(), _TALLEST / km[0, 1])
    # A regional model's sections would be too thin to read, and a very deep one's too narrow.
    size = size.clip((1.6, 1.1))
    return np.asarray(size * (min(1, room / size[:, 0].sum()), 1))


def _name(cut: Cut) -> str:
    if cut.axis == 2:
        return f"Depth {cut.position:g} km".replace("-", "\N{MINUS SIGN}")
    name = ("Section at east", "Section at north")[cut.axis]
    return f"{name} {round(cut.position, 1) + 0.0:g} km".replace("-", "\N{MINUS SIGN}")


def _draw_panel(axes: Axes, block: Block, panel: Panel, scale: ScalarMappable) -> None:
    across, up = (block.axes[axis] for axis in panel.cut.view)
    colors = scale.to_rgba(panel.values)[..., :3]
    colors[~panel.is_resolved], colors[~panel.is_rock] = _GREY, 1
    is_shown = panel.is_rock & panel.is_resolved
    if panel.cut.axis != 2:
        axes.plot(across, block.ground_on(panel.cut), color="black", lw=0.9)
    elif block.has_relief:
        # The relief is fainter over the colours, so that they can still be read from the bar.
        shadow = 1 - brightness(block.ground, across, up)
        colors *= (1 - shadow * np.where(is_shown, 0.5, 1))[..., None]
        if panel.outlined is None:
            axes.contour(across, up, block.ground.T, 8, **_FAINT)
    extent = (across[0], across[-1], up[0], up[-1])
    axes.imshow(colors.swapaxes(0, 1), origin="lower", extent=extent, aspect="auto")
    if panel.has_contours and is_shown.any() and np.ptp(panel.shown) > 0.1:
        levels = MaxNLocator(11, steps=[1, 2, 5, 10]).tick_values(*scale.get_clim())
        shown = np.ma.masked_array(panel.values, ~is_shown).T
        lines = axes.contour(across, up, shown, levels, **_FAINT)
        for label in axes.clabel(lines, fmt="%g", fontsize=6):
            label.set_alpha(1)
    if panel.outlined is not None and panel.is_rock.any():
        pattern = np.ma.masked_array(panel.outlined, ~panel.is_rock).T
        axes.contour(across, up, pattern, [-0.3, 0.3], **_OUTLINE)
    if remark := panel.remark if is_shown.any() or not panel.is_rock.any() else "not resolved":
        box = {"color": "white", "alpha": 0.85, "pad": 1.5, "lw": 0}
        axes.annotate(remark, (4, 4), xycoords="axes points", fontsize=8, bbox=box, zorder=9)
    axes.set(xlim=extent[:2], ylim=extent[2:] if panel.cut.axis == 2 else extent[:1:-1])
    axes.set_xlabel(_LABELS[panel.cut.view[0]], fontsize=9, labelpad=2)
    axes.set_ylabel(_LABELS[panel.cut.view[1]], fontsize=9)
    axes.tick_params(labelsize=8)
    axes.locator_params(nbins=6, steps=[1, 2, 5, 10])


def _draw_points(axes: Axes, block: Block, cut: Cut, slices: Sequence[float]) -> None:
    """The events near a cut. A map has all of the stations, and a section those near it."""
    reach = _NEAR * (block.high - block.low)[:2].max()
    sites = block.sites
    if cut.axis != 2:
        sites = sites[np.abs(sites[:, cut.axis] - cut.position) <= reach]
    elif len(set(slices)) > 1:
        reach = np.diff(slices).min() / 2
    events = block.events[np.abs(block.events[:, cut.axis] - cut.position) <= reach]
    size = float(np.clip(35 / np.sqrt(len(block.events) + 1), 0.8, 2.8))
    style: dict[str, Any] = _EVENT | {
        "ms": size,
        "mew": 0.25 * (size > 2),
        "rasterized": len(events) > 2000,
    }
    axes.plot(*events[:, cut.view].T, linestyle="none", **style)
    axes.plot(*sites[:, cut.view].T, linestyle="none", **_STATION)


def _draw_legend(figure: Figure, block: Block, panels: Sequence[Panel]) -> None:
    handles: list[Any] = [Line2D([], [], label="sections", **_SECTION)]
    if len(block.sites):
        handles.append(Line2D([], [], linestyle="none", label="stations", **_STATION))
    if len(block.events):
        handles.append(Line2D([], [], linestyle="none", ms=3, label="events nearby", **_EVENT))
    if any((panel.is_rock & ~panel.is_resolved).any() for panel in panels):
        handles.append(Patch(color=str(_GREY), label=f"resolution under {RESOLVED}"))
    if panels[0].outlined is not None:
        for sign, style in (("high", "solid"), ("low", "dashed")):
            handles.append(Line2D([], [], color="black", lw=0.6, ls=style, label=f"true {sign}"))
    figure.legend(handles=handles, loc="lower center", ncols=6, frameon=False, fontsize=8)
