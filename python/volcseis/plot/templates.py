"""A template's channels, and for a stack the members behind it."""

import numpy as np
from matplotlib.figure import Figure

from volcseis._checks import PathLike
from volcseis.plot.figure import RED, finished, new_figure
from volcseis.results.templates import Template

_MOST_CHANNELS = 12
_MOST_MEMBERS = 100


def plot_template(template: Template, path: PathLike | None) -> Figure:
    rows = np.argsort(template.moveouts, kind="stable")[:_MOST_CHANNELS]
    figure = new_figure(path, (10, 1.6 + max(2.5, 1.1 * len(rows))))
    panels = figure.subplots(len(rows), 1, sharex=True, squeeze=False)[:, 0]
    members = template._members
    for axes, row in zip(panels, rows, strict=True):
        seconds = (template.moveouts[row] + np.arange(template._length)) / template.rate
        shown = template.data[row]
        if members is not None:
            some = members[:: -(-len(members) // _MOST_MEMBERS), row]
            axes.plot(seconds, some.T, color="0.45", lw=0.5, alpha=max(0.15, 1 / len(some) ** 0.5))
            shown = np.nanmean(members[:, row], axis=0)
        axes.plot(seconds, shown, color=RED, lw=1.3)
        axes.set_yticks([])
        axes.set_title(template.ids[row], loc="left", fontsize="small", pad=2, parse_math=False)
    panels[-1].set_xlabel("Seconds after the earliest sample")
    title = template.name
    if members is not None:
        title += f": {len(members)} events and their stack"
    if len(rows) < len(template.ids):
        title += f" (the first {len(rows)} of {len(template.ids)} channels)"
    return finished(figure, path, title)
