"""How the events moved when their model was learned."""

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from volcseis._checks import Floats, PathLike
from volcseis._errors import InputError
from volcseis.earth.frame import LocalFrame, frame_among, local_points
from volcseis.earth.grid import VelocityGrid
from volcseis.earth.lattice import frame_of
from volcseis.earth.stations import geographic
from volcseis.plot.figure import finished, new_figure
from volcseis.plot.locations import catalogue_limits
from volcseis.plot.views import MapAndSections
from volcseis.results.learned import LearnedModel
from volcseis.results.locations import places_of
from volcseis.results.scene import Scene

# More lines than this would hide each other.
_MOST_LINES = 400


def plot_moves(result: LearnedModel, path: PathLike | None) -> Figure:
    pairs = zip(result.before, result.after, strict=True)
    shown = [pair for pair in pairs if np.isfinite(pair[0].latitude) and pair[1]._is_constrained]
    if not shown:
        raise InputError("no event is located in both models, so there are no moves to draw")
    rows = [pair[0] for pair in shown], [pair[1] for pair in shown]
    scene = result.after._scene or Scene(None, tuple(result.volcano.stations), None)
    frame = frame_among(*geographic(scene.stations))
    if isinstance(result.model, VelocityGrid):
        frame = frame_of(result.model)
    before, after = (local_points(places_of(part), frame) for part in rows)
    figure = new_figure(path)
    limits = catalogue_limits(scene, frame, [*rows[0], *rows[1]])
    views = MapAndSections(figure, frame, *limits)
    if result.volcano.topography:
        views.draw_relief(result.volcano.topography)
    views.draw_scene(Scene(None, scene.stations, None))
    _draw_moves(views, before, after)
    views.legend()
    return finished(figure, path, _title(after - before, len(result.after), frame))


def _draw_moves(views: MapAndSections, before: Floats, after: Floats) -> None:
    distances = np.linalg.norm(after - before, axis=1)
    step = -(-len(after) // _MOST_LINES)
    label = "from the start model" + f" (1 in {step})" * (step > 1)
    views.lines(before[::step], after[::step], label, color="0.25", lw=0.5, zorder=4)
    most, size = max(np.quantile(distances, 0.98), 0.01), np.clip(3000 / len(after), 3, 16)
    style = {"s": size, "cmap": "plasma_r", "linewidths": 0, "zorder": 5}
    bar = views.scatter(after, distances, Normalize(0, most), **style)
    bar.set_xlabel("Distance moved (km)", fontsize="small")
    axes = views.corner(0, 0.44)
    for name, part in zip(("east", "north", "down"), (after - before).T, strict=True):
        axes.hist(part, 30, range=(-most, most), histtype="step", label=name)
    axes.set(xlabel="Move (km)", ylabel="Events")
    axes.legend(fontsize="small", frameon=False)


def _title(moves: Floats, total: int, frame: LocalFrame) -> str:
    return (
        f"{len(moves):,} of {total:,} events in the learned model, a median of "
        f"{np.median(np.linalg.norm(moves, axis=1)):.2f} km from where they were\n"
        f"Axes from latitude {frame.latitude:.4f}, longitude {frame.longitude:.4f}"
    )
