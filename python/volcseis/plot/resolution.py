"""The figure of a network's resolution."""

import numpy as np
from matplotlib.figure import Figure

from volcseis._checks import PathLike
from volcseis.earth.stations import positions
from volcseis.plot.figure import finished, log_levels, new_figure
from volcseis.plot.views import name_stations
from volcseis.results.resolution import Resolution

_UNITS = {"phase": " rad", "amplitude": " in ln(amplitude)"}


def plot_resolution(result: Resolution, path: PathLike | None) -> Figure:
    errors, settings = result._errors, result.settings
    maps = {"Epicentre": np.hypot(errors[..., 0], errors[..., 1]), "Depth": errors[..., 2]}
    maps = {name: values for name, values in maps.items() if (values > 0).any()}
    figure = new_figure(path, (1 + 5 * max(1, len(maps)), 5.2))
    east, north = result._axes()
    frame = result._volume.frame
    stations = positions(result._scene.stations, frame)
    for index, (name, values) in enumerate(maps.items(), 1):
        axes = figure.add_subplot(1, len(maps), index)
        low, high = np.nanmin(values), np.nanmax(values)
        steps = log_levels(low, high)
        levels = steps[(steps > low / 1.7) & (steps < high * 1.7)]
        filled = axes.contourf(east, north, values.T, levels, cmap="viridis_r", norm="log")
        figure.colorbar(filled, ticks=levels, format="%g", label="Standard error (km)", shrink=0.8)
        axes.plot(*stations.T[:2], "^", color="black", mec="white", ms=8)
        name_stations(axes, result._scene.stations, stations)
        axes.set(title=name, xlabel="East (km)", ylabel="North (km)", aspect="equal")
        axes.set(xlim=east[[0, -1]], ylim=north[[0, -1]])
    title = (
        f"{settings['method'].capitalize()} at depth {settings['depth']:.3g} km, with noise of "
        f"{settings['noise']:g}{_UNITS.get(settings['method'], ' s')}; axes from latitude "
        f"{frame.latitude:.4f}, longitude {frame.longitude:.4f}"
    )
    return finished(figure, path, title)
