"""What to expect of a network, before or beside any data."""

import math
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from volcseis._checks import (
    Floats,
    choice,
    finite_array,
    instance,
    number,
    numbers,
    positive,
    share,
    thread_count,
    whole,
)
from volcseis._errors import InputError, LimitError
from volcseis._windows.amplitudes import checked_decay
from volcseis.earth.frame import coordinates
from volcseis.earth.model import Phase
from volcseis.earth.space import Space, least_stations
from volcseis.earth.stations import Station
from volcseis.earth.volcano import Volcano
from volcseis.locate._phase import chance_within
from volcseis.locate._phase.search import PhaseSearch, Speeds
from volcseis.results.locations import TREMOR_METHODS
from volcseis.results.resolution import Resolution
from volcseis.results.scene import Scene

_MAP_STEPS = 60
_MOST_POINTS = 250_000
_MOST_TRIALS = 100_000


def resolution(
    volcano: Volcano,
    *,
    method: Literal["picks", "semblance", "envelope", "spectrogram", "phase", "amplitude"],
    noise: float,
    depth: float | None = None,
    frequency: float | None = None,
    phase: Phase | None = None,
    wave: Literal["body", "surface"] = "body",
    q: float | None = None,
    attenuation: float | None = None,
    speed_error: float = 0.0,
    attenuation_error: float = 0.0,
    threads: int | None = None,
) -> Resolution:
    """Map the error that a method would have for sources at one depth.

    It is the linearised covariance, so it knows nothing of rival minima.

    Args:
        volcano: Every station of it is taken to record.
        method: A locator's name. ``picks`` has a P and an S at each station.
        noise: The standard error at one station: seconds for a time or delay, radians for a phase,
            and the natural logarithm for an amplitude.
        depth: Km below sea level; by default 1 km under the lowest station.
        frequency: Hz, for phases and for amplitudes with a Q.
        phase: Whose speeds to use; by default as the locator does.
        wave: For amplitudes, as are `q` and `attenuation`.
        speed_error: How well the speed is known, as a share.
        attenuation_error: The same for the attenuation, which is what amplitudes depend on.
        threads: How many to use.
    """
    instance("the first argument", volcano, Volcano)
    choice("method", method, ("picks", *TREMOR_METHODS))
    noise = positive("noise", noise)
    shares = {"speed_error": speed_error, "attenuation_error": attenuation_error}
    shares = {name: share(name, value) for name, value in shares.items()}
    doubted = "attenuation_error" if method == "amplitude" else "speed_error"
    stretch = shares[doubted]
    stations = _sites(volcano)
    space = Space(
        volcano, stations, phase or "P", math.inf, thread_count(threads), steps=(_MAP_STEPS, 10**9)
    )
    volume = space.volume
    if depth is None:
        depth = np.clip(space.stations[:, 2].max() + 1, volume.low[2], volume.high[2])
    depth = number("depth", depth)
    if space.shape[0] * space.shape[1] > _MOST_POINTS:
        raise LimitError(f"a map has at most {_MOST_POINTS:,} points; widen the spacing")
    east, north = (np.linspace(volume.low[i], volume.high[i], space.shape[i]) for i in range(2))
    points = np.stack(np.broadcast_arrays(east[:, None], north, depth), axis=-1).reshape(-1, 3)
    decay = checked_decay(volcano.model, wave, phase, frequency, q, attenuation)
    if method == "phase" and frequency is None:
        raise InputError("the resolution of phases needs their frequency")
    if method == "amplitude" and not decay.known:
        stretch = 1.0

    def predicted(at: Floats) -> tuple[Floats, Floats]:
        """The measurements, and the part of them that the model's error scales."""
        offsets = at[:, None] - space.stations
        if method == "amplitude":
            loss = -decay.attenuation(volcano.model, at, space.stations)
            lengths = np.linalg.norm(offsets, axis=-1).clip(0.01)
            return loss - decay.spreading * np.log(lengths), loss
        ends = np.hypot(offsets[..., 0], offsets[..., 1]), at[:, 2:], space.stations[:, 2]
        kinds: list[Phase] = ["P", "S"] if method == "picks" else [phase or "P"]
        times = np.hstack(
            [volcano.model.rays(*ends, phase=k, threads=threads).time_s for k in kinds]
        )
        times *= 2 * np.pi * (frequency or 0) if method == "phase" else 1
        return times, times

    steps = 1e-4 * np.eye(3)[space.free]
    columns = [(predicted(points + step)[0] - predicted(points - step)[0]) / 2e-4 for step in steps]
    design = np.stack([*columns, stretch * predicted(points)[1]], axis=-1) / noise
    design -= design.mean(axis=1, keepdims=True)
    prior = np.diag([*(2 / volume.size[space.free]) ** 2, 1])
    covariances = np.linalg.inv(design.swapaxes(1, 2) @ design + prior)
    errors = np.zeros(points.shape)
    errors[:, space.free] = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2)[:, :-1])
    if volume.ground.size:
        errors[[depth < space.compiled.ceiling(x, y) for x, y, _ in points]] = np.nan
    settings = {"method": method, "noise": noise, "depth": depth, doubted: stretch}
    return Resolution(
        Scene(volume, stations, None), errors.reshape(len(east), len(north), 3), settings
    )


def phase_trials(
    volcano: Volcano,
    source: Sequence[float],
    *,
    frequency: float,
    noise: Iterable[float] = (0.01, 0.02, 0.05, 0.1),
    trials: int = 100,
    phase: Phase = "P",
    speeds: Sequence[float] | None = None,
    threads: int | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Test a network's geometry by locating phases with noise (Nava et al. 2023, 3.3).

    Args:
        volcano: The stations, the true model and the search volume.
        source: Latitude, longitude, and depth in km below sea level.
        frequency: Hz.
        noise: Standard deviations of the Gaussian noise on each phase, in radians.
        trials: At each of them.
        phase: Which of the model's speeds to use.
        speeds: Low and high, in km/s, to scan the speed as well.
        threads: How many to use. The result does not depend on it.
        seed: For the noise.

    Returns:
        A row for each ``noise_rad``, with the mean and the standard deviation of how far the
        location and the speed are from the true ones, such as ``east_mean_km`` and
        ``speed_std_km_s``.
    """
    instance("the first argument", volcano, Volcano)
    latitude, longitude, depth = numbers("source", source, ("latitude", "longitude", "depth_km"))
    frequency, trials = positive("frequency", frequency), whole("trials", trials, 2)
    levels = finite_array(
        "noise", list(noise) if isinstance(noise, Iterable) else [noise], ("levels",)
    )
    if not len(levels) or levels.min() < 0 or trials > _MOST_TRIALS:
        raise InputError(f"give a noise that is not negative, and at most {_MOST_TRIALS:,} trials")
    stations, workers = _sites(volcano), thread_count(threads)
    volcano = volcano._with_volume(stations)
    space = Space(volcano, stations, phase, math.inf, workers)
    point = np.array(
        [*space.volume.frame.to_local(*coordinates("the source", latitude, longitude)), depth]
    )
    if ((point < space.volume.low) | (point > space.volume.high)).any():
        raise InputError("the source is outside the search volume; give a center, radius or depths")
    scan = Speeds.checked(space.speed, speeds, 0)
    seed = whole("seed", seed, 0)
    search = PhaseSearch(
        volcano, stations, phase, scan, PhaseSearch.bucket(frequency), seed, workers
    )
    lags = 2 * np.pi * frequency * space.arrivals(point)[0]
    draws = np.random.default_rng(seed).standard_normal((trials, len(stations)))
    rows = []
    for level in levels.tolist():
        found = search.best(lags + level * draws, frequency)
        shifts = np.column_stack(
            [found["point"] - point, scan.model / found["slowness"] - scan.model]
        )
        row = {"noise_rad": level}
        for name, unit, values in zip(
            ("east", "north", "depth", "speed"), ("km", "km", "km", "km_s"), shifts.T, strict=True
        ):
            row |= {f"{name}_mean_{unit}": values.mean(), f"{name}_std_{unit}": values.std(ddof=1)}
        rows.append(row)
    return pd.DataFrame(rows)


def phase_confidence(spread: float, n_stations: int) -> pd.DataFrame:
    """Table 3 of Nava et al. (2023), for a spread in radians at this many stations.

    For ``q`` from 1 to 4, ``p0`` is the chance that random phases all fall within q spreads of one.
    ``chebyshev`` and ``normal`` are the confidence that the true ones do. p0 ignores that the
    source was fitted, so judge a location by its ``p_value``.
    """
    spread, stations = share("spread", spread, math.pi), whole("n_stations", n_stations, 2)
    q = np.arange(1, 5)
    return pd.DataFrame(
        {
            "q": q,
            "p0": chance_within(spread, stations, q),
            "chebyshev": (1 - 1 / q**2) ** stations,
            "normal": special.erf(q / math.sqrt(2)) ** stations,
        }
    )


def _sites(volcano: Volcano) -> tuple[Station, ...]:
    """One entry for each station: its last."""
    stations = tuple({station.name: station for station in volcano.stations}.values())
    if len(stations) < least_stations(volcano):
        raise InputError(
            f"at least {least_stations(volcano)} stations are needed, and there are {len(stations)}"
        )
    return stations
