"""A medium whose speed grows towards the north-east and downwards, with its times in closed form.

`grid` is the medium as a model. `install` puts the closed form behind the travel-time interface: a
method that looked into the volcano's own model, or that assumed layers, would then miss the truth.
"""

import numpy as np

import volcseis as vs
from volcseis.earth import traveltime

GRADIENT = np.array([0.15, 0.1, 0.2])
SPEED, VP_VS = 4.5, 1.75


def speed(points):
    return SPEED + np.asarray(points) @ GRADIENT


def time(starts, ends):
    size, chord = np.linalg.norm(GRADIENT), np.linalg.norm(np.subtract(starts, ends), axis=-1)
    return 2 / size * np.arcsinh(size * chord / (2 * np.sqrt(speed(starts) * speed(ends))))


def arc(start, end, count=2001):
    """Points on the ray: a circle whose centre lies on the plane where the speed would be 0."""
    down = GRADIENT / np.linalg.norm(GRADIENT)
    first, last = speed([start, end]) / np.linalg.norm(GRADIENT)
    across = end - start - (last - first) * down
    reach = np.linalg.norm(across)
    centre = (reach**2 + last**2 - first**2) / (2 * reach)
    angles = np.linspace(np.arctan2(-centre, first), np.arctan2(reach - centre, last), count)
    radius, angles = np.hypot(centre, first), angles[:, None]
    along, below = centre + radius * np.sin(angles), radius * np.cos(angles) - first
    return start + along * across / reach + below * down


def nodes(axes):
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def grid(center, spacing=0.25, **more):
    """Out to 9 km from the center, and from 5.5 km above sea level to 8 km below it."""
    axes = [np.arange(low, high + 1e-9, spacing) for low, high in [(-9, 9), (-9, 9), (-5.5, 8)]]
    vp = speed(nodes(axes))
    model = vs.VelocityGrid(*axes, vp, vp / VP_VS, crs=vs.LocalFrame(*center), **more)
    model._is_lattice = True  # the solver takes these few nodes as they are
    return model


def stations(center, points):
    frame = vs.LocalFrame(*center)
    return [
        vs.Station(f"S{i:02}", *map(float, frame.to_geographic(east, north)), -1000 * depth)
        for i, (east, north, depth) in enumerate(points)
    ]


class Medium(traveltime.LayeredTravelTimes):
    def __init__(self, center, frame):
        super().__init__(vs.VelocityModel.uniform(2.5, 2.5 / VP_VS))
        self._own, self._frame = vs.LocalFrame(*center), frame or vs.LocalFrame(*center)

    @property
    def model_frame(self):
        return self._own

    def _own_points(self, points):
        points = np.asarray(points, float)
        east, north = self._own.to_local(*self._frame.to_geographic(points[..., 0], points[..., 1]))
        return np.stack([east, north, points[..., 2]], axis=-1)

    def speed(self, points, phase):
        return speed(self._own_points(points)) / (1 if phase == "P" else VP_VS)

    def _time(self, sources, receivers, phase):
        p = time(self._own_points(sources), self._own_points(receivers))
        return p if phase == "P" else p * VP_VS

    def trace(self, sources, receivers, phase, threads=None):
        sources, receivers = np.broadcast_arrays(np.asarray(sources, float), receivers)
        seconds = self._time(sources, receivers, phase)
        east, north, down = (
            (self._time(sources - step, receivers, phase) - seconds) / 1e-6
            for step in 1e-6 * np.eye(3)
        )
        unknown, heading = np.full(seconds.shape, np.nan), np.stack([east, north], axis=-1)
        kind = np.ones(seconds.shape, np.uint8)
        return traveltime.Paths(
            seconds, np.hypot(east, north), down, heading, kind, lambda: (unknown, unknown)
        )


def install(monkeypatch, center):
    monkeypatch.setattr(vs.Volcano, "_travel_times", lambda _, frame=None: Medium(center, frame))


def times(center, places, network, phase="P"):
    """(places, stations), from rows of latitude, longitude and depth."""
    frame = vs.LocalFrame(*center)
    sources = np.array([(*frame.to_local(a, b), depth) for a, b, depth in places])
    stations = np.array([(*frame.to_local(a, b), -up / 1000) for a, b, up in network.values()])
    return Medium(center, frame).trace(sources[:, None], stations, phase).time_s
