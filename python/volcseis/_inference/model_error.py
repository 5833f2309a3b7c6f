"""How wrong the travel times are because the volcano is not its velocity model.

The logarithm of the true slowness is the model's plus a random part, whose size is the option
`model_error`. A time's error is that part summed along the ray, so rays that run close together
err alike. For a batch of sources:

    errors = time_errors(travel, sources, receivers, is_s, volume)
    errors.covariance(size)        # (sources, receivers, receivers), in s^2

The random part has these terms, each in proportion to the one size:

- a field in three dimensions, for bodies that the model lacks;
- a carapace, which is a change of speed with depth below the ground;
- a factor on all the speeds, and another on the S speeds alone.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import map_coordinates

from volcseis._checks import Floats, Mask
from volcseis.earth.model import PHASES
from volcseis.earth.traveltime import TravelTimes
from volcseis.earth.volcano import Volcano
from volcseis.earth.volume import SearchVolume

DEFAULT_SIZE = 0.1
"""Tomography of volcanoes finds speeds that stray by about 10 % from the best layers."""

_POINTS_ON_A_RAY = 6
# The field is alike over about the width of a volcano's core. Rock is uneven at every scale, so
# for a smaller network the length is a share of its rays'.
_CORRELATION_KM, _CORRELATION_PER_RAY = 3.0, 0.5
# The other terms, as multiples of the size.
_ALL_SPEEDS, _S_SPEEDS, _CARAPACE = 0.5, 0.3, 2.0


@dataclass(frozen=True, eq=False)
class TimeErrors:
    """Covariances of travel times in s^2, each (sources, receivers, receivers).

    Attributes:
        unit: For a size of 1.
        learned: What a learned model knows of its own error, which the size does not scale.
    """

    unit: Floats
    learned: Floats | None = None

    def covariance(self, size: ArrayLike) -> Floats:
        """For one size, or one for each source. A size of 0 leaves out the learned part too."""
        sizes = np.asarray(size, float)[..., None, None]
        own = sizes**2 * self.unit
        return np.asarray(own if self.learned is None else own + (sizes > 0) * self.learned)


def default_size(volcano: Volcano) -> float:
    """The size where neither the user nor the data gives one. A learned model has its own."""
    learned = getattr(volcano.model, "_learned", None)
    return float(learned.model_error) if learned else DEFAULT_SIZE


def time_errors(
    travel: TravelTimes,
    sources: Floats,
    receivers: Floats,
    is_s: bool | Mask,
    volume: SearchVolume | None = None,
) -> TimeErrors:
    """The errors of the times from each source to its receivers.

    Args:
        travel: For the frame of the points.
        sources: (sources, 3), finite.
        receivers: (receivers, 3), or (sources, receivers, 3).
        is_s: Which times are of S, in any shape that broadcasts to (sources, receivers).
        volume: Its ground is used if it has one. Otherwise the receivers stand for the ground.
    """
    starts, ends = np.broadcast_arrays(sources[:, None], receivers)
    is_s = np.broadcast_to(is_s, starts.shape[:2])
    times = np.zeros(is_s.shape)
    for phase, own in zip(PHASES, (~is_s, is_s), strict=True):
        if own.any():
            times[own] = travel.trace(starts[own], ends[own], phase, 1).time_s
    shares = (np.arange(_POINTS_ON_A_RAY)[:, None] + 0.5) / _POINTS_ON_A_RAY
    points = starts[..., None, :] + shares * (ends - starts)[..., None, :]

    lengths = np.linalg.norm(ends - starts, axis=-1)
    scale = (_CORRELATION_PER_RAY * np.median(lengths, axis=1)).clip(1e-3, _CORRELATION_KM)
    buried = (points[..., 2] - _ground(points, ends, volume)).clip(0)
    carapace = np.exp(-3 * buried / scale[:, None, None]).mean(axis=-1)
    factors = np.stack(np.broadcast_arrays(_ALL_SPEEDS, _S_SPEEDS * is_s, _CARAPACE * carapace), -1)
    relative = factors @ factors.transpose(0, 2, 1)
    for row, (own_points, length) in enumerate(zip(points, scale, strict=True)):
        apart = np.linalg.norm(own_points[:, None, :, None] - own_points[:, None], axis=-1)
        relative[row] += np.exp(-apart / length).mean(axis=(2, 3))
    return TimeErrors(relative * times[:, :, None] * times[:, None, :])


def _ground(points: Floats, receivers: Floats, volume: SearchVolume | None) -> Floats:
    """The depth of the ground over (sources, receivers, count, 3) points."""
    if volume and volume.ground.size:
        cells = (points[..., :2] - volume.low[:2]) / volume.size[:2]
        cells = np.moveaxis(cells * (np.array(volume.ground.shape) - 1), -1, 0)
        return np.asarray(map_coordinates(volume.ground, cells, order=1, mode="nearest"))
    others = receivers[:, None, None]
    weights = 1 / (((points[..., None, :2] - others[..., :2]) ** 2).sum(axis=-1) + 1e-9)
    return np.asarray((weights * others[..., 2]).sum(axis=-1) / weights.sum(axis=-1))
