"""Correlation against time, with the threshold and the detections."""

from collections.abc import Sequence

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from obspy import UTCDateTime

from volcseis._checks import PathLike
from volcseis.plot.figure import finished, new_figure, plain_legend, time_axis
from volcseis.results.detections import Detections
from volcseis.results.scene import Overview

_MOST_NAMED = 8


def plot_detections(result: Detections, path: PathLike | None) -> Figure:
    figure = new_figure(path, (11, 6.5))
    upper, lower = figure.subplots(2, 1, sharex=True, height_ratios=(2, 1))
    either = result.settings.get("polarity") == "either"
    _draw_overview(upper, result._overview, either)
    if second := result.settings.get("second_threshold"):
        for sign in (1, -1)[: 1 + either]:
            upper.axhline(sign * second, color="black", ls=":", lw=0.8, label="second threshold")

    names = sorted({detection.template for detection in result})
    for name in names if len(names) <= _MOST_NAMED else [None]:
        own = [detection for detection in result if name in (None, detection.template)]
        times = [detection.time.matplotlib_date for detection in own]
        label = f"{name or f'{len(names)} templates'} ({len(own)})"
        (line,) = upper.plot(times, [d.correlation for d in own], "o", ms=4, label=label)
        lower.plot(times, [d.amplitude_ratio for d in own], "o", ms=4, color=line.get_color())
    negative = either or any(detection.correlation < 0 for detection in result)
    upper.set(ylabel="Correlation", ylim=(-1.05 if negative else 0, 1.05))
    lower.set(ylabel="Amplitude ratio", xlabel="UTC")
    if len(result):
        lower.set_yscale("log")
    span = [result.settings.get(name) for name in ("start", "end")]
    if all(span) and span[0] != span[1]:
        lower.set_xlim(*(UTCDateTime(time).matplotlib_date for time in span))
    time_axis(lower)
    plain_legend(upper, loc="upper left", bbox_to_anchor=(1, 1))
    upper.set_title(f"{len(result)} detections", fontsize="medium")
    return finished(figure, path)


def _draw_overview(axes: Axes, blocks: Sequence[Overview], either: bool) -> None:
    epoch = dates.date2num(np.datetime64(0, "s"))  # type: ignore[no-untyped-call]
    for block in blocks:
        if not len(block.times):
            continue
        days = epoch + block.times / 86_400
        axes.fill_between(
            days, *block.extremes.T, color="0.65", lw=0.3, label="range of all templates"
        )
        for level in set(block.thresholds):
            for sign in (1, -1)[: 1 + either]:
                axes.plot(
                    days[[0, -1]], [sign * level] * 2, color="black", lw=0.9, label="threshold"
                )
