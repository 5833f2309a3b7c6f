"""Making and saving figures, the same way for every result."""

from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from volcseis._checks import PathLike
from volcseis._files import output_format, writing

SUFFIXES = (".png", ".pdf", ".svg", ".jpg")


def new_figure(path: PathLike | None) -> Figure:
    """A figure that is to be saved needs no display and leaves pyplot alone."""
    if path is not None:
        output_format(path, SUFFIXES)
        return Figure()
    import matplotlib.pyplot as plt

    return plt.figure()


def finished(figure: Figure, path: PathLike | None) -> Figure:
    if path is not None:
        with writing(path) as file:
            figure.savefig(file, dpi=130)
    return figure


def time_axis(axes: Axes) -> None:
    """Label the x axis, which holds Matplotlib's dates, in UTC."""
    locator = dates.AutoDateLocator("UTC", 3, 8)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    formatter = dates.ConciseDateFormatter(locator, "UTC")  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(formatter)
