"""The demo's mountain, and a year of earthquakes in rock that is not layered."""

from pathlib import Path

import numpy as np
from obspy import UTCDateTime

import volcseis as vs
from volcseis._checks import Floats

_SUMMIT = vs.LocalFrame(-77.5274, 167.1645)
_EARTHQUAKES = 200


def _smooth_height_km(east: Floats, north: Floats) -> Floats:
    """A cone with roughly the shape of Erebus, and gullies down its flanks."""
    distance, angle = np.hypot(east, north), np.arctan2(east, north)
    winding = angle + 0.06 * np.sin(distance + 3 * angle)
    gullies = np.abs(np.sin(5.5 * winding)) + 0.5 * np.abs(np.sin(9.5 * winding + 1)) - 0.95
    height = 3.794 * np.exp((1.2 - np.hypot(distance, 1.2)) / 11)
    return np.asarray(height * (1 + 0.06 * gullies * np.tanh(distance / 4) ** 2))


def _height_km(stations: vs.Stations, east: Floats, north: Floats) -> Floats:
    """The same, with broad swells that take it through the stations."""
    table = stations.to_dataframe()
    x, y = _SUMMIT.to_local(table["latitude"], table["longitude"])

    def swells(east: Floats, north: Floats) -> Floats:
        return np.asarray(1 / (1 + ((east[..., None] - x) ** 2 + (north[..., None] - y) ** 2) / 4))

    lacking = table["elevation_m"].to_numpy() / 1000 - _smooth_height_km(x, y)
    sizes = np.linalg.solve(swells(x, y), lacking)
    return np.asarray(_smooth_height_km(east, north) + swells(east, north) @ sizes)


def write_elevation(stations: vs.Stations) -> None:
    """An ESRI ASCII grid in degrees."""
    south, west, step, rows, columns = -77.7, 166.4, 0.002, 176, 751
    latitude, longitude = south + step * np.arange(rows)[::-1], west + step * np.arange(columns)
    heights = 1000 * _height_km(stations, *_SUMMIT.to_local(latitude[:, None], longitude))
    header = f"ncols {columns}\nnrows {rows}\nxllcenter {west}\nyllcenter {south}\ncellsize {step}"
    np.savetxt("elevation.asc", heights, "%.0f", header=header, comments="")


def true_model(stations: vs.Stations) -> vs.VelocityGrid:
    """A slow carapace over a fast core, and to the east a body of magma with a high Vp/Vs."""
    axes = np.arange(-9, 9.1, 0.25), np.arange(-7, 10.1, 0.25), np.arange(-4, 5.1, 0.25)
    east, north, depth = axes[0][:, None, None], axes[1][:, None], axes[2]

    def body(x: float, y: float, z: float, across: float, down: float) -> Floats:
        radius = np.hypot(east - x, north - y)
        return np.asarray(np.exp(-((radius / across) ** 2) - ((depth - z) / down) ** 2))

    below_ground = (depth + _height_km(stations, *np.broadcast_arrays(east, north))).clip(0)
    core, magma = body(-2, 1, -0.5, 2, 2.5), body(1.5, 0.5, 0, 1.8, 1.2)
    vp = (4.8 - 2 * np.exp(-below_ground / 1.3)) * (1 + 0.14 * core) * (1 - 0.22 * magma)
    ratio = 1.73 * (1 + 0.12 * magma)
    return vs.VelocityGrid._on_lattice(_SUMMIT, axes, vp, vp / ratio)


def hypocentres() -> Floats:
    """The true latitude, longitude and depth of each earthquake, from 1 to 6.5 km under ground."""
    share, turn, down = np.random.default_rng(0).random((3, _EARTHQUAKES))
    east, north = 4.5 * np.sqrt(share) * [np.sin(2 * np.pi * turn), np.cos(2 * np.pi * turn)]
    depth = 1 + 5.5 * down - _smooth_height_km(east, north + 1)
    return np.column_stack([*_SUMMIT.to_geographic(east, north + 1), depth])


def write_year_of_picks(stations: vs.Stations) -> None:
    model = true_model(stations)
    model._is_cached = False
    volcano = vs.Volcano(stations, model, topography=vs.read_topography("elevation.asc"))
    random, (latitude, longitude, depth) = np.random.default_rng(1), hypocentres().T
    seconds = np.sort(random.uniform(0, 365 * 86_400, _EARTHQUAKES)).round(3)
    picks = []
    for phase, error, share in (("P", 0.015, 0.97), ("S", 0.03, 0.75)):
        rays = volcano.rays(latitude, longitude, depth, phase="P" if phase == "P" else "S")
        times = seconds[:, None] + random.normal(rays.time_s, error).round(3)
        for event, index in np.argwhere(random.random(times.shape) < share):
            picked = UTCDateTime(2002, 1, 1) + times[event, index]
            picks.append((event + 1, f"{stations[index].code},{phase},{picked},{error}"))
    lines = "".join(f"{event},{rest}\n" for event, rest in sorted(picks))
    Path("year_of_picks.csv").write_text("event,station,phase,time,uncertainty_s\n" + lines)
