"""An explosion's two arrivals, and the particle motion of each."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from volcseis._checks import Floats, PathLike
from volcseis._errors import InputError
from volcseis.plot.figure import BLUE, RED, finished, new_figure, plain_legend
from volcseis.results.airwaves import Airwaves

_COLORS = {"seismic": RED, "air": BLUE}
_COMPONENTS = ("Up", "Radial", "Transverse")


def plot_airwave(result: Airwaves, path: PathLike | None) -> Figure:
    drawn = [(row, row._motion) for row in result if row._motion is not None]
    if not drawn:
        raise InputError("there is no waveform to draw: no row has data, or they came from a file")
    row, motion = max(drawn, key=lambda pair: (len(pair[1].phases), np.ptp(pair[1].components[0])))
    scale, unit = (1e6, "µm") if motion.unit == "m" else (1, motion.unit)
    data = scale * motion.components
    hodograms = len(data) == 3 and bool(motion.phases)
    figure = new_figure(path, (11, 8.4 if hodograms else 5.4))
    grid = figure.add_gridspec(2 + hodograms, 4, height_ratios=(2, 3, 3)[: 2 + hodograms])
    picked = figure.add_subplot(grid[0, :])
    picked.semilogy(motion.seconds, motion.innovation.clip(0.3), color="0.3", lw=0.6)
    picked.set_ylabel("Prediction error\nover the noise")
    trace = figure.add_subplot(grid[1, :], sharex=picked)
    trace.plot(motion.seconds, data[0], color="black", lw=0.9)
    trace.set(xlabel="Seconds after the detection", ylabel=f"Up ({unit})")
    for phase, color in _COLORS.items():
        if (onset := getattr(row, f"{phase}_time")) is not None:
            for axes in (picked, trace):
                axes.axvline(onset - row.time, color=color, lw=1, label=f"{phase} onset")
            trace.set_xlim(
                max(motion.seconds[0], -15), min(motion.seconds[-1], onset - row.time + 30)
            )
    for column, (phase, span) in enumerate(motion.phases.items() if hodograms else ()):
        color = _COLORS[phase]
        trace.axvspan(*motion.seconds[span][[0, -1]], color=color, alpha=0.15)
        azimuth, incidence = (
            getattr(row, f"{phase}_{n}_deg") for n in ("back_azimuth", "incidence")
        )
        titles = (f"{phase}: back-azimuth {azimuth:.0f}°", f"{phase}: incidence {incidence:.0f}°")
        for offset, (view, title) in enumerate(zip(((2, 1), (1, 0)), titles, strict=True)):
            axes = figure.add_subplot(grid[2, 2 * column + offset])
            _hodogram(axes, data[:, span], view, color, unit)
            axes.set_title(f"{phase}: too weak" if np.isnan(azimuth) else title, fontsize="medium")
    plain_legend(trace, loc="upper right")
    depth = f", {row.below_vent_min_km:.2f} to {row.below_vent_max_km:.2f} km below the vent"
    summary = row.status if np.isnan(row.delay_s) else f"delay {row.delay_s:.2f} s"
    title = f"{row.station}, {str(row.time)[:19]}: {summary}{depth if row.status == 'ok' else ''}"
    return finished(figure, path, title)


def _hodogram(axes: Axes, motion: Floats, view: tuple[int, int], color: str, unit: str) -> None:
    centred = motion - motion.mean(axis=1, keepdims=True)
    x, y = centred[list(view)]
    axes.plot(x, y, color=color, lw=1)
    axes.plot(x[0], y[0], "o", color=color, ms=5)
    reach = 1.1 * np.abs(centred).max() or 1
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.set(xlabel=f"{_COMPONENTS[view[0]]} ({unit})", ylabel=f"{_COMPONENTS[view[1]]} ({unit})")
