"""Small, steep invented volcanoes, with travel times from eikonalfm and not from volcseis.

Each is a lava dome with a fast plug, in an apron of loose talus. Its nine stations span about 2 km,
and its model is five layers. It serves `tremors.record` and `volcanoes.score` as their own do.
"""

from functools import cache

import eikonalfm
import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

import truth
import volcanoes
import volcseis as vs

SPACING_KM = 0.06
AXES = (*[np.arange(-30, 31) * SPACING_KM] * 2, np.arange(-18, 25) * SPACING_KM)
_CORNER = np.array([axis[0] for axis in AXES])


@cache
def dome(seed=0):
    return Dome(np.random.default_rng([seed, 15]))


class Dome:
    """The attributes and methods are those of `volcanoes.Invented`, for P alone."""

    def __init__(self, random):
        east, north, depth = np.meshgrid(*AXES, indexing="ij")
        radius = np.hypot(east, north * random.uniform(0.8, 1.25))
        # The flanks reach 30 to 45 degrees.
        ground = -random.uniform(0.7, 1) / (1 + (radius / 0.8) ** 2.5)
        self.ground, below = ground[..., 0], depth - ground
        solid = np.tanh(below.clip(0) / random.uniform(0.35, 0.9))
        loose = random.uniform(1.4, 2.2)
        plug = np.exp(-((np.hypot(east - random.uniform(-0.2, 0.2), north) / 0.5) ** 2))
        bodies = gaussian_filter(random.normal(size=depth.shape), 4, mode="wrap")
        self.vp = (loose + (4.3 - loose) * solid) * (1 + random.uniform(0.05, 0.2) * plug)
        self.vp *= np.exp(0.05 * bodies / bodies.std())

        out, angle = np.linspace(0.25, 1.3, 9), 2.4 * np.arange(9) + random.uniform(0, 6.283)
        i, j = np.rint((out * [np.sin(angle), np.cos(angle)] - _CORNER[0]) / SPACING_KM).astype(int)
        nodes = np.column_stack([i, j, np.argmax(below[i, j] >= 0, axis=1)])
        self.receivers = _CORNER + SPACING_KM * nodes
        self.network = {
            f"D{index}": (latitude, longitude, -1000 * down)
            for index, (latitude, longitude, down) in enumerate(volcanoes.places_of(self.receivers))
        }
        speed = np.where(below < -SPACING_KM, 0.34, self.vp)
        self._tables = [
            eikonalfm.factored_fast_marching(speed, tuple(node), (SPACING_KM,) * 3, 2)
            for node in nodes.tolist()
        ]
        tops = [-1.1, -0.5, -0.2, 0.2, 0.7]
        layer = np.where((below >= 0) & (radius < 1.5), np.digitize(depth, tops), 0)
        self.layers = vs.VelocityModel(
            tops, [1 / np.mean(1 / self.vp[layer == index + 1]) for index in range(len(tops))]
        )

    def volcano(self):
        wide = 1000 * SPACING_KM * np.arange(-150, 151)
        heights = np.pad(-1000 * self.ground, (len(wide) - len(AXES[0])) // 2, "edge")
        frame = volcanoes.FRAME
        crs = f"+proj=aeqd +lat_0={frame.latitude} +lon_0={frame.longitude} +datum=WGS84"
        topography = vs.Topography(wide, wide, heights.T, crs=crs)
        return vs.Volcano(truth.stations(self.network), self.layers, topography=topography)

    def times(self, places):
        points = volcanoes.points_of(places)
        at = ((points - _CORNER) / SPACING_KM).T
        slowness = np.transpose([map_coordinates(table, at, order=1) for table in self._tables])
        return slowness * np.linalg.norm(points[:, None] - self.receivers, axis=-1)

    def sources(self, count, seed=0):
        """Within 0.7 km of the axis, and 0.1 to 1.6 km under the ground."""
        random = np.random.default_rng([seed, 1])
        radius, angle = 0.7 * np.sqrt(random.random(count)), random.uniform(0, 6.283, count)
        across = radius * [np.sin(angle), np.cos(angle)]
        ground = map_coordinates(self.ground, (across - _CORNER[0]) / SPACING_KM, order=1)
        return volcanoes.places_of(
            np.column_stack([*across, ground + random.uniform(0.1, 1.6, count)])
        )
