"""A medium whose speed grows towards the north-east and downwards, with its times in closed form.

`install` puts it behind the travel-time interface. A method that looked into the volcano's own
model, or that assumed layers, would then miss the truth.
"""

import numpy as np

import volcseis as vs
from volcseis.earth import traveltime

GRADIENT = np.array([0.15, 0.1, 0.2])
SPEED, VP_VS = 4.5, 1.75


class Medium(traveltime.LayeredTravelTimes):
    def __init__(self, center, frame):
        super().__init__(vs.VelocityModel.uniform(2.5, 2.5 / VP_VS))
        self._own, self._frame = vs.LocalFrame(*center), frame or vs.LocalFrame(*center)

    @property
    def model_frame(self):
        return self._own

    def speed(self, points, phase):
        points = np.asarray(points, float)
        east, north = self._own.to_local(*self._frame.to_geographic(points[..., 0], points[..., 1]))
        vp = SPEED + np.stack([east, north, points[..., 2]], axis=-1) @ GRADIENT
        return vp if phase == "P" else vp / VP_VS

    def _time(self, sources, receivers, phase):
        size, chord = np.linalg.norm(GRADIENT), np.linalg.norm(sources - receivers, axis=-1)
        speeds = self.speed(sources, "P") * self.speed(receivers, "P")
        p = 2 * np.arcsinh(size * chord / (2 * np.sqrt(speeds))) / size
        return p if phase == "P" else p * VP_VS

    def trace(self, sources, receivers, phase, threads=None):
        sources, receivers = np.broadcast_arrays(np.asarray(sources, float), receivers)
        time = self._time(sources, receivers, phase)
        east, north, down = (
            (self._time(sources - step, receivers, phase) - time) / 1e-6
            for step in 1e-6 * np.eye(3)
        )
        unknown, heading = np.full(time.shape, np.nan), np.stack([east, north], axis=-1)
        kind = np.ones(time.shape, np.uint8)
        return traveltime.Paths(
            time, np.hypot(east, north), down, heading, kind, lambda: (unknown, unknown)
        )


def install(monkeypatch, center):
    monkeypatch.setattr(vs.Volcano, "_travel_times", lambda _, frame=None: Medium(center, frame))


def times(center, places, network, phase="P"):
    """(places, stations), from rows of latitude, longitude and depth."""
    frame = vs.LocalFrame(*center)
    sources = np.array([(*frame.to_local(a, b), depth) for a, b, depth in places])
    stations = np.array([(*frame.to_local(a, b), -up / 1000) for a, b, up in network.values()])
    return Medium(center, frame).trace(sources[:, None], stations, phase).time_s
