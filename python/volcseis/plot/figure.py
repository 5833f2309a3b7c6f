"""Making and saving figures, the same way for every result."""

from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from volcseis._checks import Floats, PathLike
from volcseis._files import FIGURE_SUFFIXES, output_format, writing

RED, BLUE = "#d62728", "#1f77b4"


def new_figure(path: PathLike | None, inches: tuple[float, float] | None = None) -> Figure:
    """An empty figure. Given a size in `inches`, it also lays its axes out by itself.

    A figure that is to be saved to a `path` is made without pyplot, so that it needs no display.
    """
    options: dict[str, Any] = {"figsize": inches, "layout": "constrained"} if inches else {}
    if path is not None:
        output_format(path, FIGURE_SUFFIXES)
        return Figure(**options)
    import matplotlib.pyplot as plt

    return plt.figure(**options)


def finished(figure: Figure, path: PathLike | None, title: str | None = None) -> Figure:
    """Give the figure its title, save it if there is a path, and return it."""
    if title is not None:
        figure.suptitle(title, fontsize="medium", parse_math=False)
    if path is not None:
        with writing(path, "a figure") as file:
            figure.savefig(file, dpi=130)
    return figure


def time_axis(axes: Axes) -> None:
    """Label the x axis, which holds Matplotlib's dates, in UTC."""
    locator = dates.AutoDateLocator("UTC", 3, 8)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    formatter = dates.ConciseDateFormatter(locator, "UTC")  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(formatter)


def log_levels(low: float, high: float) -> Floats:
    """Round values for contours on a logarithmic scale, from below `low` to above `high`."""
    return np.array(LogLocator(subs=(1, 1.5, 2, 3, 5, 7), numticks=99).tick_values(low, high))


def name_point(axes: Axes, name: str, x: float, y: float, **style: Any) -> None:
    """Write a name just above and to the right of a point."""
    style |= {"fontsize": "x-small", "parse_math": False}
    axes.annotate(name, (x, y), xytext=(4, 3), textcoords="offset points", **style)


def plain_legend(axes: Axes, **placing: Any) -> None:
    """Add a legend with each label once. A ``$`` in a user's name is not taken as mathematics."""
    handles = [*axes.collections, *axes.patches, *axes.lines]
    labelled = ((str(handle.get_label()), handle) for handle in handles)
    entries = {label: one for label, one in labelled if label and not label.startswith("_child")}
    if entries:
        legend = axes.legend(entries.values(), [" "] * len(entries), fontsize="small", **placing)
        for text, label in zip(legend.get_texts(), entries, strict=True):
            text.set(text=label, parse_math=False)
