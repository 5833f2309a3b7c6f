"""The figures of a velocity model, and of its checkerboard test."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from volcseis._checks import Floats, PathLike, finite_array, instance, numbers
from volcseis._errors import InputError
from volcseis.earth.frame import coordinates
from volcseis.earth.grid import VelocityGrid
from volcseis.earth.model import VelocityModel
from volcseis.earth.volcano import Volcano
from volcseis.plot import profiles
from volcseis.plot.cuts import RESOLVED, Block, Cut
from volcseis.plot.figure import finished, new_figure
from volcseis.plot.slices import Panel, Row, draw_rows
from volcseis.results.learned import LearnedModel
from volcseis.results.locations import Locations

_MOST_SLICES = 4
# As is usual, red is slow rock, or a high Vp/Vs.
_VP_COLORS, _RATIO_COLORS = "RdBu", "RdBu_r"


def plot_model(
    model: VelocityGrid | VelocityModel | Volcano,
    path: PathLike | None = None,
    *,
    events: Locations | None = None,
    depths: Sequence[float] | None = None,
    through: Sequence[float] | None = None,
) -> Figure:
    """Draw slices and sections of a three-dimensional model, or the profile of layers.

    The slices show how Vp differs from its mean at their depth, under shaded relief, and the
    sections show Vp itself. Vp/Vs follows, if it varies. A model from `calibrate.model` is grey
    where its picks said little, also after it has been stored.

    Args:
        model: The model. A `Volcano` gives its own, and adds its stations and its topography.
        path: An image file to save the figure to, as for `Locations.plot`.
        events: Locations to show on the cuts that they are near.
        depths: Of one to four slices, in km below sea level. By default there are three.
        through: The latitude and the longitude at which the two sections cross. By default that
            is among the events, or else at the summit.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: If a cut is outside the model or is asked of layers, or the path is not that of
            an image file.

    Example:
        >>> import volcseis as vs
        >>> figure = vs.plot_model(vs.read_model("model.csv"), "layers.png")
    """
    rows = () if events is None else list(instance("events", events, Locations))
    own = model.model if isinstance(model, Volcano) else model
    if isinstance(own, VelocityModel):
        _refuse_cuts(depths, through)
        return profiles.plot_layers(own, path, rows)
    if not isinstance(own, VelocityGrid):
        raise InputError(
            f"model must be a VelocityGrid, a VelocityModel or a Volcano, not {type(own).__name__}"
        )
    if isinstance(model, Volcano):
        block = Block(own, list(model.stations), model.topography, rows)
    else:
        block = Block(own, events=rows)
    cuts = _cuts(block, depths, through)
    figure = new_figure(path)
    draw_rows(figure, block, _model_rows(block, cuts))
    name = "Learned velocity model" if own._learned else "Velocity model"
    return finished(figure, path, _title(name, block))


def plot_learned(
    result: LearnedModel,
    path: PathLike | None,
    depths: Sequence[float] | None,
    through: Sequence[float] | None,
) -> Figure:
    if isinstance(result.model, VelocityGrid):
        return plot_model(result.volcano, path, events=result.after, depths=depths, through=through)
    _refuse_cuts(depths, through)
    return profiles.plot_layers(result.model, path, list(result.after), result)


def plot_checkerboard(result: LearnedModel, path: PathLike | None) -> Figure:
    if not isinstance(model := result.model, VelocityGrid):
        return profiles.plot_checkerboard(model, result, path)
    volcano = result.volcano
    block = Block(model, list(volcano.stations), volcano.topography, list(result.after))
    cuts = _through_checkers(model, result.checkerboard[0], block.chosen_cuts(None, None))
    size, rows = float(np.abs(result.checkerboard).max()), []
    for kind, (name, colors) in enumerate((("Vp", _VP_COLORS), ("Vp/Vs", _RATIO_COLORS))):
        panels = []
        for cut in cuts:
            fields = (result.recovered[kind], result.checkerboard[kind])
            is_rock, (found, true) = block.sample(cut, *fields)
            panels.append(Panel(cut, 100 * found, is_rock, is_rock, outlined=true / size))
        for some in (panels[:-2], panels[-2:]):
            rows.append(Row(some, f"Recovered {name} (%)", colors, (-100 * size, 100 * size)))
    figure = new_figure(path)
    draw_rows(figure, block, rows)
    name = f"Checkerboard test: what the picks would recover of anomalies of {100 * size:.0f} %"
    return finished(figure, path, _title(name, block))


def _refuse_cuts(depths: Sequence[float] | None, through: Sequence[float] | None) -> None:
    if depths is not None or through is not None:
        raise InputError("depths and through are for a three-dimensional model, and not for layers")


def _cuts(
    block: Block, depths: Sequence[float] | None, through: Sequence[float] | None
) -> list[Cut]:
    levels = None if depths is None else finite_array("depths", np.atleast_1d(depths), ("slices",))
    if levels is not None and not 1 <= len(levels) <= _MOST_SLICES:
        raise InputError(f"a figure holds 1 to {_MOST_SLICES} depths, not {len(levels)}")
    if through is not None:
        through = coordinates("through", *numbers("through", through, ("latitude", "longitude")))
    return block.chosen_cuts(levels, through)


def _model_rows(block: Block, cuts: Sequence[Cut]) -> list[Row]:
    model = block.model
    resolution = model._maps.get("resolution", np.ones((2, 1, 1, 1)))
    vp, ratio = [], []
    for cut in cuts:
        is_rock, (p, s, of_vp, of_ratio) = block.sample(cut, model.vp, model.vs, *resolution)
        vp.append(Panel(cut, p, is_rock, of_vp >= RESOLVED, has_contours=cut.axis != 2))
        ratio.append(Panel(cut, p / s, is_rock, of_ratio >= RESOLVED))
    slices = list(map(_about_its_mean, vp[:-2]))
    # The top slice may cut the slow carapace, which would wash the colours out of the others.
    percent = _around(0, [one for one in slices[1:] if len(one.shown)] or slices, 1)
    rows = [
        Row(slices, "Vp less the slice's mean (%)", _VP_COLORS, percent),
        Row(vp[-2:], "Vp (km/s)", "Spectral", _span(vp[-2:])),
    ]
    ratios = model.vp / model.vs
    if np.ptp(ratios) > 1e-3:
        shown = _shown(ratio)
        limits = _around(float(np.median(shown if len(shown) else ratios)), ratio, 0.02)
        rows += [Row(some, "Vp/Vs", _RATIO_COLORS, limits) for some in (ratio[:-2], ratio[-2:])]
    return rows


def _about_its_mean(panel: Panel) -> Panel:
    if not len(panel.shown):
        return panel
    mean = panel.shown.mean()
    return replace(panel, values=100 * (panel.values / mean - 1), remark=f"mean {mean:.2f} km/s")


def _shown(panels: Sequence[Panel]) -> Floats:
    return np.concatenate([panel.shown for panel in panels])


def _around(middle: float, panels: Sequence[Panel], least: float) -> tuple[float, float]:
    """Limits that are as far above the middle as below, and hold nearly all of each panel."""
    each = [np.quantile(np.abs(one.shown - middle), 0.995) for one in panels if len(one.shown)]
    reach = float(max([least, *each]))
    return middle - reach, middle + reach


def _span(panels: Sequence[Panel]) -> tuple[float, float]:
    shown = _shown(panels)
    low, high = np.quantile(shown if len(shown) else panels[0].values, [0.005, 0.995])
    return float(low) - 0.05, float(high) + 0.05


def _through_checkers(model: VelocityGrid, pattern: Floats, cuts: Sequence[Cut]) -> list[Cut]:
    """Move each cut to the nearest plane of checkers, since between them there is nothing."""
    moved: list[Cut] = []
    for cut in cuts:
        nodes = (model.x, model.y, model.depth_km)[cut.axis]
        sizes = np.pad(np.abs(pattern).max(axis=cut.view), 1)
        peaks = nodes[(sizes[1:-1] > sizes[:-2]) & (sizes[1:-1] >= sizes[2:])]
        nearest = Cut(cut.axis, round(float(peaks[np.abs(peaks - cut.position).argmin()]), 1))
        moved += [nearest] * (nearest not in moved)
    return moved


def _title(name: str, block: Block) -> str:
    return (
        f"{name}\nAxes from latitude {block.frame.latitude:.4f}, longitude "
        f"{block.frame.longitude:.4f} and sea level"
    )
