"""Making and saving figures, the same way for every result."""

from typing import Any

from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from volcseis._checks import PathLike
from volcseis._files import FIGURE_SUFFIXES, output_format, writing


def new_figure(path: PathLike | None) -> Figure:
    """A figure that is to be saved needs no display and leaves pyplot alone."""
    if path is not None:
        output_format(path, FIGURE_SUFFIXES)
        return Figure()
    import matplotlib.pyplot as plt

    return plt.figure()


def finished(figure: Figure, path: PathLike | None) -> Figure:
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


def plain_legend(axes: Axes, **placing: Any) -> None:
    """A legend with each label once, in which users' names stay text."""
    handles = [*axes.collections, *axes.patches, *axes.lines]
    entries = {str(handle.get_label()): handle for handle in handles}
    entries = {
        label: handle
        for label, handle in entries.items()
        if label and not label.startswith("_child")
    }
    if entries:
        legend = axes.legend(entries.values(), [" "] * len(entries), fontsize="small", **placing)
        for text, label in zip(legend.get_texts(), entries, strict=True):
            text.set(text=label, parse_math=False)
