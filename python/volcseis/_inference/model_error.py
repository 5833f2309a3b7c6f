"""How wrong the travel times are because the volcano is not its velocity model.

The logarithm of the true slowness is the model's plus a random part, whose size is the option
`model_error`. A time's error is that part summed along the ray, so rays that run close together
err alike. For a batch of sources:

    errors = time_errors(travel, sources, receivers, is_s, volume)
    errors.covariance(size)        # (sources, receivers, receivers), in s^2

The size is the standard deviation of a field in three dimensions, for bodies that the model lacks.
`TERMS` has the rest. cpp/misfit/model_error.cpp sums them along straight rays.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from volcseis._checks import Floats, Mask
from volcseis.earth.model import PHASES
from volcseis.earth.traveltime import TravelTimes
from volcseis.earth.volcano import Volcano
from volcseis.earth.volume import SearchVolume
from volcseis.kernels._runtime import core

DEFAULT_SIZE = 0.1
"""Tomography of volcanoes finds speeds that stray by about 10 % from the best layers."""

TERMS = core.ModelErrorTerms(
    all_speeds=0.5,  # a factor on every speed
    s_speeds=0.3,  # another on the S speeds alone
    s_field=0.3,  # a second field, of Vp/Vs
    carapace=2.0,  # a change of speed just under the ground
    relief=3.5,  # for each km of the ground's height, since real layers follow the slopes
    site=1.2,  # in the last km before each station
    correlation_km=3.0,  # the fields are alike over about the width of a volcano's core
)
"""The other terms, as multiples of the size. For short rays, each km shrinks with the fields'."""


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
    return float(volcano._learned.model_error) if volcano._learned else DEFAULT_SIZE


def time_errors(
    travel: TravelTimes,
    sources: Floats,
    receivers: Floats,
    is_s: bool | Mask,
    volume: SearchVolume | None = None,
    times: Floats | None = None,
) -> TimeErrors:
    """The errors of the times from each source to its receivers.

    Args:
        travel: For the frame of the points.
        sources: (sources, 3), finite.
        receivers: (receivers, 3), or (sources, receivers, 3).
        is_s: Which times are of S, in any shape that broadcasts to (sources, receivers).
        volume: Its ground is used if it has one. Otherwise the receivers stand for the ground.
        times: (sources, receivers), if they are known. Tracing them costs more than the rest.
    """
    starts, ends = np.broadcast_arrays(sources[:, None], receivers)
    is_s = np.broadcast_to(is_s, starts.shape[:2])
    if times is None:
        times = np.zeros(is_s.shape)
        for phase, own in zip(PHASES, (~is_s, is_s), strict=True):
            if own.any():
                times[own] = travel.trace(starts[own], ends[own], phase, 1).time_s
    rays = np.concatenate([ends, times[..., None], is_s[..., None]], axis=-1)
    unit = core.time_covariances(sources, rays, compiled_ground(volume), TERMS)
    members = learned_members(travel, starts, ends, is_s)
    return TimeErrors(unit, members @ members.swapaxes(1, 2) if members.size else None)


def learned_members(
    travel: TravelTimes, sources: Floats, receivers: Floats, is_s: Mask, threads: int | None = 1
) -> Floats:
    """`TravelTimes.time_errors` for rays of both phases; with no members if the model has none."""
    members = np.zeros((*is_s.shape, 0))
    for phase, own in zip(PHASES, (~is_s, is_s), strict=True):
        found = (
            travel.time_errors(sources[own], receivers[own], phase, threads) if own.any() else None
        )
        if found is not None:
            members = members if members.size else np.zeros((*is_s.shape, found.shape[-1]))
            members[own] = found
    return members


def compiled_ground(volume: SearchVolume | None) -> core.Volume:
    """A volume as the core takes it where only its ground matters."""
    return volume.compiled() if volume else core.Volume([0] * 3, [0] * 3, np.empty((0, 0)))
