"""How the logarithm of each station's amplitude changes as a source moves."""

import numpy as np

from volcseis._checks import Floats
from volcseis._windows.decay import Decay
from volcseis.relocate._shared.geometry import Geometry

# For finite differences.
_STEP_KM = 1e-3


class AmplitudeModel:
    """The logarithm of the amplitude that a source of size 1 gives each station."""

    def __init__(self, decay: Decay, geometry: Geometry) -> None:
        self._decay, self._travel, self._stations = decay, geometry.travel, geometry.stations

    def _distances(self, points: Floats) -> Floats:
        return np.asarray(np.linalg.norm(points[:, None] - self._stations, axis=-1).clip(_STEP_KM))

    def _values(self, points: Floats) -> Floats:
        attenuation = self._decay.attenuation(self._travel, points, self._stations)
        return np.asarray(-attenuation - self._decay.spreading * np.log(self._distances(points)))

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """The values, (points, stations), and their gradients."""
        values, gradients = self._values(points), []
        for step in _STEP_KM * np.eye(3):
            ahead = self._values(points + step) - values
            behind = values - self._values(points - step)
            # t* jumps where another ray becomes the first arrival. The difference across such a
            # jump is no derivative, so the smaller of the two is used there.
            smooth = np.abs(ahead - behind) < _STEP_KM / 20
            smaller = np.where(np.abs(ahead) < np.abs(behind), ahead, behind)
            gradients.append(np.where(smooth, (ahead + behind) / 2, smaller) / _STEP_KM)
        return values, np.stack(gradients, axis=-1)

    def linear_gradients(self, point: Floats) -> Floats:
        """The gradients of Ogiso and Yomogida (2021): (B + 1/r) times each take-off vector.

        B is the attenuation for each km at the source. It is measured along each ray, so that a
        source on an interface gets that of the side which the ray leaves by.
        """
        slowness = -self._travel.trace(point, self._stations, self._decay.phase).gradient
        takeoffs = slowness / np.linalg.norm(slowness, axis=1, keepdims=True).clip(1e-12)
        along = point + _STEP_KM * takeoffs
        per_km = self._decay.attenuation(self._travel, point[None], along) / _STEP_KM
        spreading = self._decay.spreading / self._distances(point[None])
        return np.asarray((per_km + spreading).T * takeoffs)
