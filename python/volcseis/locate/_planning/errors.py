"""The linearised error of a location, at each point of a map."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from volcseis._checks import Floats, thread_count
from volcseis._errors import InputError, LimitError
from volcseis._methods import tremor_locators
from volcseis._windows.decay import DecayOptions
from volcseis._windows.sensors import every_site
from volcseis.earth.model import Phase
from volcseis.earth.space import Space
from volcseis.earth.volcano import Volcano
from volcseis.results.resolution import Resolution
from volcseis.results.scene import Scene

_MAP_STEPS = 60
_MOST_POINTS = 250_000
_STEP_KM = 1e-4


@dataclass(frozen=True)
class Observable:
    """What a method measures at the stations.

    Attributes:
        predict: For some points, the (points, measurements) that they give, and the part of that
            which the model's error scales.
        model_error: As a share of that part.
        settings: For the result.
    """

    predict: Callable[[Space, Floats], tuple[Floats, Floats]]
    model_error: float
    settings: dict[str, Any]


def observable(
    method: str,
    volcano: Volcano,
    options: DecayOptions,
    speed_error: float,
    attenuation_error: float,
) -> Observable:
    measures = "time" if method == "picks" else tremor_locators()[method].measures
    if measures == "amplitude":
        decay = options.resolved(volcano)

        def logarithms(space: Space, points: Floats) -> tuple[Floats, Floats]:
            loss = -decay.attenuation(space.travel_times, points, space.stations)
            distances = np.linalg.norm(points[:, None] - space.stations, axis=-1).clip(0.01)
            return loss - decay.spreading * np.log(distances), loss

        share = attenuation_error if decay.known else 1.0
        return Observable(logarithms, share, {"attenuation_error": share})

    if measures == "phase" and options.frequency is None:
        raise InputError("the resolution of phases needs their frequency")
    scale = 2 * np.pi * (options.frequency or 0) if measures == "phase" else 1
    phases: list[Phase] = ["P", "S"] if measures == "time" else [options.phase or "P"]

    def times(space: Space, points: Floats) -> tuple[Floats, Floats]:
        trace, threads = space.travel_times.trace, space.threads or None
        each = [trace(points[:, None], space.stations, phase, threads).time_s for phase in phases]
        values = scale * np.hstack(each)
        return values, values

    return Observable(times, speed_error, {})


def error_map(
    volcano: Volcano, measured: Observable, noise: float, depth: float | None, threads: int | None
) -> Resolution:
    stations = every_site(volcano)
    space = Space(
        volcano, stations, "P", math.inf, thread_count(threads), steps=(_MAP_STEPS, 10**9)
    )
    volume = space.volume
    if depth is None:
        depth = float(np.clip(space.stations[:, 2].max() + 1, volume.low[2], volume.high[2]))
    if space.shape[0] * space.shape[1] > _MOST_POINTS:
        raise LimitError(f"a map has at most {_MOST_POINTS:,} points; widen the spacing")
    east, north = (np.linspace(volume.low[i], volume.high[i], space.shape[i]) for i in range(2))
    points = np.stack(np.broadcast_arrays(east[:, None], north, depth), axis=-1).reshape(-1, 3)

    # The unknowns are the free coordinates, and the model's error in its standard deviations.
    columns = [
        (measured.predict(space, points + step)[0] - measured.predict(space, points - step)[0])
        / (2 * _STEP_KM)
        for step in _STEP_KM * np.eye(3)[space.free]
    ]
    columns.append(measured.model_error * measured.predict(space, points)[1])
    design = np.stack(columns, axis=-1) / noise
    # Taking off the mean eliminates the origin time, or the source's amplitude.
    design -= design.mean(axis=1, keepdims=True)
    prior = np.diag([*(2 / volume.size[space.free]) ** 2, 1])
    covariances = np.linalg.inv(design.swapaxes(1, 2) @ design + prior)
    errors = np.zeros(points.shape)
    errors[:, space.free] = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2)[:, :-1])
    if volume.ground.size:
        errors[[depth < space.compiled.ceiling(x, y) for x, y, _ in points]] = np.nan
    settings = {"depth": depth, **measured.settings}
    return Resolution(
        Scene(volume, stations, None), errors.reshape(len(east), len(north), 3), settings
    )
