"""Location of harmonic tremor from its Fourier phases."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from volcseis._channels import ChannelId
from volcseis._checks import Floats, Records, choice, instance, positive, thread_count, whole
from volcseis._errors import InputError
from volcseis._inference.estimates import Estimates, judged, names_where
from volcseis._inference.significance import LEVEL
from volcseis._progress import Report, counting
from volcseis._times import SECOND, TimeLike, first_sample, labels, sample_time
from volcseis._windows.recording import Recording, Span, best_row, finish, misfit_views
from volcseis._windows.schedule import round_rate, taking_part
from volcseis._windows.sensors import listed_stations
from volcseis.earth.model import Phase
from volcseis.earth.space import Space, least_stations
from volcseis.earth.stations import Station
from volcseis.earth.volcano import Volcano
from volcseis.io.tables.measurements import StationValues, as_table, read_phases
from volcseis.io.waveforms.source import WaveformsLike
from volcseis.locate._phase.lines import FEWEST_PERIODS, Line, lines
from volcseis.locate._phase.search import MINIMUM, PHASE_FIT, PhaseSearch, Speeds
from volcseis.results.locations import Locations
from volcseis.signal.filters import Band, checked_band
from volcseis.signal.preprocessing import Preprocessing, checked_preprocessing

# What the ground adds to a phase's error where the residuals cannot tell, in radians.
_PATH_ERROR = 0.05
_CLASS_LIMITS = (0.05, 0.10, 0.20)
_UNIFORM_SPREAD = 2 * math.pi / math.sqrt(12)
_BARS = [f"bar_{way}_km" for way in ("west", "east", "south", "north", "up", "down")]
_ROWS_AT_ONCE = 32


@dataclass(frozen=True, eq=False)
class Phases:
    """Lags at the stations, with a row for each line of each window."""

    rows: StationValues
    stations: tuple[Station, ...]
    tones: Floats
    """(rows, 3): the frequency, its change in a second, and the error of a phase."""
    details: dict[str, Any]
    settings: dict[str, Any]


def phase(
    waveforms: WaveformsLike | pd.DataFrame,
    volcano: Volcano,
    *,
    band: Sequence[float] = (1.0, 5.0),
    window: float | None = None,
    step: float | None = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    harmonics: int = 4,
    frequency: float | None = None,
    phase: Phase = "P",
    speeds: Sequence[float] | None = None,
    speed_error: float = 0.1,
    channels: str | None = None,
    remove: Literal["sensitivity", "response"] | None = None,
    threads: int | None = None,
    seed: int = 0,
    progress: bool | Callable[[int, int], None] = False,
) -> Locations:
    """Locate harmonic tremor where the stations' phases point back to one (Nava et al. 2023).

    A station's phase is the source's plus a lag of 2 pi f times the travel time. The misfit is the
    circular standard deviation of the source phases that the stations imply. A fit that random
    phases reach in over 1 % of trials is ``unconstrained``.

    Args:
        waveforms: Waveforms, in each window of which the steadiest segment is chosen; or a data
            frame or CSV file of ``station,phase_rad``, where a phase is a lag.
        volcano: The stations, the model and the search volume.
        band: Where to look for lines, in Hz. Wavelengths longer than the distances are best.
        window: Seconds. By default the whole span is one window.
        step: Seconds between windows; by default their length.
        start: Where the first window begins.
        end: Where the last one ends at the latest.
        harmonics: The most lines to locate in a window, strongest first, each in its own row.
        frequency: Hz, for a table that has no ``frequency_hz`` or ``period_s``.
        phase: Which of the model's speeds to use.
        speeds: Scan from low to high, in km/s, and report the speed that fits best. By default the
            model's is held.
        speed_error: How well a speed that is held is known, as a share. It widens the errors.
        channels: Patterns such as ``*Z`` or ``HHZ,EHZ``; by default the verticals, if any.
        remove: ``response`` removes the instruments' phases, which matters unless they are alike.
        threads: How many to use. The result does not depend on it.
        seed: For the null.
        progress: True for a bar on a terminal, or a function of (rows done, rows in all).

    Returns:
        Locations whose ``fit`` is the spread in radians, with their ``profile`` over speed. Beyond
        the columns of `semblance` they have ``frequency_hz``, ``speed_km_s``, the paper's
        ``quality``, ``r0``, ``p0`` and error bars, the rival minima, and the segment.
    """
    instance("the second argument", volcano, Volcano)
    choice("phase", phase, ("P", "S"))
    span, workers = Span(window, step, start, end, channels), thread_count(threads)
    if (table := as_table(waveforms)) is not None:
        if any(option is not None for option in (*vars(span).values(), remove)):
            raise InputError("window, step, start, end, channels and remove are for waveforms")
        found = _from_table(
            table, volcano, None if frequency is None else positive("frequency", frequency)
        )
    elif frequency is not None:
        raise InputError("frequency is for a table of phases; for waveforms, give a band around it")
    else:
        corners = checked_band(band)
        recording = Recording(waveforms, volcano, span, corners, least_stations(volcano))
        found = measure(recording, corners, remove, whole("harmonics", harmonics, 1), workers)
    return locate(
        found, volcano, phase, speeds, speed_error, workers, whole("seed", seed, 0), progress
    )


def _from_table(table: Any, volcano: Volcano, frequency: float | None) -> Phases:
    rows, tones = read_phases(table, frequency)
    stations = listed_stations(rows.names, volcano.stations, rows.span, least_stations(volcano))
    names = [rows.names[index] for index in stations]
    rows = replace(
        rows, ids=_numbered(rows.ids), names=names, values=rows.values[:, list(stations)]
    )
    return Phases(rows, tuple(stations.values()), np.pad(tones, ((0, 0), (0, 1))), {}, {})


def _numbered(ids: Sequence[str]) -> list[str]:
    """A window's second line is ``id~2``."""
    seen: Counter[str] = Counter()
    names = []
    for name in ids:
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}~{seen[name]}")
    return names


def measure(
    recording: Recording, band: Band, remove: str | None, most: int, threads: int
) -> Phases:
    checked_preprocessing(None, band, remove, None)
    rate = round_rate(band[1])
    windows = recording.schedule(rate)
    if windows.length / SECOND * band[1] < FEWEST_PERIODS + 1:
        raise InputError(
            f"a window must hold {FEWEST_PERIODS + 1} periods of {band[1]:g} Hz or more"
        )
    count = len(recording.sensors)
    nothing = Line(0, 0, math.nan, math.nan, 0, math.nan, np.full(count, np.nan), math.nan)
    starts, found = [], []
    for batch in recording.batches(Preprocessing(rate, band, remove), windows, threads):
        lives = taking_part(batch.valid.mean(axis=-1), recording.least) & (
            np.ptp(batch.data, axis=-1) > 0
        )
        for index, data, live in zip(batch.indices, batch.data, lives, strict=True):
            own = lines(data[live], rate, band, most) if live.sum() >= recording.least else []
            for line in own or [nothing]:
                lags = np.full(count, np.nan)
                lags[live] = line.lags[: live.sum()]
                starts.append(windows.start(index))
                found.append(replace(line, lags=lags))
    offsets = [
        (sample_time(first_sample(start, rate) + line.first, rate) - start) / SECOND
        if line.samples
        else math.nan
        for start, line in zip(starts, found, strict=True)
    ]
    rows = StationValues(
        _numbered(labels(starts)),
        starts,
        [start + windows.length for start in starts],
        [sensor.id for sensor in recording.sensors],
        np.array([line.lags for line in found]),
    )
    return Phases(
        rows,
        recording.stations,
        np.array([(line.frequency, line.glide, line.error) for line in found]),
        {
            "segment_start_s": offsets,
            "n_periods": [line.periods for line in found],
            "prominence": [line.prominence for line in found],
        },
        {"band": list(band), "remove": remove, "harmonics": most, **recording.settings(windows)},
    )


def locate(
    phases: Phases,
    volcano: Volcano,
    phase: Phase,
    speeds: Sequence[float] | None,
    speed_error: float,
    threads: int,
    seed: int,
    progress: bool | Report,
) -> Locations:
    volcano = volcano._with_volume(phases.stations)
    space = Space(volcano, phases.stations, phase, math.inf, threads)
    scan = Speeds.checked(space.speed, speeds, speed_error)
    lags, (frequencies, glides, errors) = phases.rows.values, phases.tones.T
    tones = np.column_stack([frequencies, glides, np.hypot(errors, _PATH_ERROR)])
    live = np.isfinite(lags)
    fits = np.full(len(lags), np.nan, PHASE_FIT)
    profiles = np.full((len(lags), len(scan.profile)), np.nan, MINIMUM)
    residuals, p_values = np.full(lags.shape, np.nan), np.full(len(lags), np.nan)
    usable = np.flatnonzero(live.sum(axis=1) >= least_stations(volcano))
    buckets = np.array([PhaseSearch.bucket(frequency) for frequency in frequencies[usable]])

    def search_for(bucket: int) -> PhaseSearch:
        return PhaseSearch(volcano, phases.stations, phase, scan, bucket, seed, threads)

    with counting(progress, "Phases", len(usable)) as advance:
        for bucket in np.unique(buckets).tolist():
            search, own = search_for(bucket), usable[buckets == bucket]
            for rows in np.split(own, range(_ROWS_AT_ONCE, len(own), _ROWS_AT_ONCE)):
                fits[rows], profiles[rows], residuals[rows] = search.locate(lags[rows], tones[rows])
                p_values[rows] = [search.p_value(live[row], fits["spread"][row]) for row in rows]
                advance(len(rows))

    spreads = fits["spread"]
    covariances, flags = judged(space, fits, p_values <= LEVEL, spreads > _CLASS_LIMITS[-1])
    estimates = Estimates(
        ids=phases.rows.ids,
        starts=phases.rows.starts,
        ends=phases.rows.ends,
        stations=live.sum(axis=1).tolist(),
        left_out=names_where([ChannelId.parse(name).site for name in phases.rows.names], ~live),
        points=fits["point"],
        covariances=covariances,
        fits=spreads,
        p_values=p_values,
        flags=flags,
    )
    field = None
    if (row := best_row(estimates)) is not None:
        search = search_for(PhaseSearch.bucket(frequencies[row]))
        values = search.field(lags[row], tones[row], fits["slowness"][row])
        field = misfit_views("Spread of the phases (rad)", search.space, estimates, row, values)
    speed = scan.model / fits["slowness"]
    rival = _places(space, fits["rival"])
    details = {
        "frequency_hz": frequencies,
        "glide_hz_s": glides,
        "speed_km_s": speed,
        "quality": np.where(
            spreads >= 0, np.array([*"ABCD"])[np.searchsorted(_CLASS_LIMITS, spreads)], ""
        ),
        "r0": spreads / _UNIFORM_SPREAD,
        "p0": chance_within(spreads, live.sum(axis=1), 3),
        **dict(
            zip(
                _BARS,
                error_bars(fits["point"], space.stations, residuals, speed / frequencies).T,
                strict=True,
            )
        ),
        "n_rivals": np.nan_to_num(fits["rivals"]).astype(int),
        **{f"rival_{name}": values for name, values in rival.items()},
        **phases.details,
    }
    settings = {
        "method": "phase",
        **phases.settings,
        "phase": phase,
        "speeds": None if speeds is None else [float(value) for value in speeds],
        "speed_error": scan.error,
        "seed": seed,
        **volcano._settings(),
    }
    result = finish(
        estimates,
        space,
        phases.stations,
        settings=settings,
        details=details,
        names=phases.rows.names,
        measured={
            "phase_rad": lags,
            "frequency_hz": frequencies[:, None],
            "glide_hz_s": glides[:, None],
            "residual_rad": residuals,
        },
        field=field,
    )
    result.profile = pd.DataFrame(
        {
            "id": np.repeat(phases.rows.ids, profiles.shape[1]),
            "speed_km_s": np.tile(scan.model / scan.profile, len(profiles)),
            "spread_rad": profiles["spread"].ravel(),
            **_places(space, profiles.ravel()),
        }
    )
    return result


def _places(space: Space, minima: Records) -> dict[str, Floats]:
    east, north, depth = minima["point"].T
    latitude, longitude = space.volume.frame.to_geographic(
        np.nan_to_num(east), np.nan_to_num(north)
    )
    return {"latitude": latitude + 0 * depth, "longitude": longitude + 0 * depth, "depth_km": depth}


def chance_within(spread: Any, stations: Any, q: Any) -> Floats:
    """The paper's p0, equation 8: that random phases all fall within q spreads of one."""
    return np.asarray(np.minimum(1, q * spread / np.pi) ** np.maximum(stations - 1, 1))


def error_bars(points: Floats, stations: Floats, residuals: Floats, wavelengths: Floats) -> Floats:
    """(rows, 6): each station's residual as a distance along its ray, summed on each side."""
    away = points[:, None] - stations
    away /= np.linalg.norm(away, axis=-1, keepdims=True).clip(1e-9)
    parts = np.nan_to_num(residuals)[..., None] * wavelengths[:, None, None] / (2 * np.pi) * away
    return np.stack([(-parts).clip(0).sum(axis=1), parts.clip(0).sum(axis=1)], axis=-1).reshape(
        -1, 6
    )
