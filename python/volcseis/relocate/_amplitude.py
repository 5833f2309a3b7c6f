"""Relative location from ratios of amplitudes."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from volcseis._checks import Floats, Records, instance, positive, thread_count
from volcseis._errors import InputError, listing
from volcseis._times import NO_TIME, SECOND, TimeLike, nanoseconds, optional_time
from volcseis._windows.amplitudes import Amplitudes
from volcseis._windows.decay import Decay, DecayOptions
from volcseis._windows.request import Request, Windowing
from volcseis.earth.frame import checked_place
from volcseis.earth.model import Phase
from volcseis.earth.space import least_stations
from volcseis.earth.traveltime import TravelTimes
from volcseis.earth.volcano import Volcano
from volcseis.io.catalogs.events import read_events
from volcseis.io.tables.measurements import StationValues
from volcseis.io.waveforms.source import WaveformsLike
from volcseis.relocate._shared.geometry import Geometry, places_of, start_columns
from volcseis.relocate._shared.least_squares import Differences
from volcseis.relocate._shared.offsets import Offsets
from volcseis.results.locations import Location, Locations
from volcseis.results.picks import event_id

_EVENT_S = 10.0
_STEP_KM = 1e-3


def amplitude(
    waveforms: WaveformsLike | pd.DataFrame,
    volcano: Volcano,
    *,
    reference: str | TimeLike | None = None,
    location: Sequence[float] | Location | None = None,
    events: Any = None,
    iterate: bool = True,
    ratio_error: float | None = None,
    band: Sequence[float] | None = None,
    window: float | None = None,
    step: float | None = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    wave: Literal["body", "surface"] = "body",
    phase: Phase | None = None,
    q: float | None = None,
    attenuation: float | None = None,
    frequency: float | None = None,
    channels: str | None = None,
    threads: int | None = None,
) -> Locations:
    """Locate sources relative to one of them by amplitude ratios (Ogiso and Yomogida 2021).

    Site factors and gains cancel in the ratios, so none are needed.

    Args:
        waveforms: Waveforms or a table of amplitudes, as for `locate.amplitude`, whose arguments
            from `band` on these are too. The attenuation must be known.
        volcano: The stations and the model. Sources keep to its topography and depths.
        reference: An id, or a time in a window. By default, of those with the most stations, the
            most typical of the louder half.
        location: The reference's latitude, longitude and depth, or a Location. By default the one
            in `events`.
        events: Earthquakes with origins. Each is measured for `window` seconds, by default 10,
            from its P time at each station.
        iterate: Solve with the full decay law. False takes the paper's single linear step.
        ratio_error: The standard error of a ratio's natural logarithm; by default what the
            residuals of all the sources show, which takes five stations.

    Returns:
        Locations whose ``fit`` is the RMS residual and whose covariance is relative to the
        reference, with ``east_km``, ``north_km`` and ``down_km`` from it, and ``amplitude_ratio``.
    """
    instance("the second argument", volcano, Volcano)
    workers = thread_count(threads)
    error = None if ratio_error is None else positive("ratio_error", ratio_error)
    if events is not None and any(option is not None for option in (step, start, end)):
        raise InputError("step, start and end are for sliding windows, and not for events")
    windowing = Windowing(window, step, start, end, channels)
    source = Amplitudes(Request(waveforms, volcano, windowing, threads), band)
    source.open(least_stations(volcano))
    options = DecayOptions(wave, phase, q, attenuation, frequency)
    decay = options.resolved(volcano.model, source.band_middle)
    if not decay.known:
        raise InputError("the size of the offsets rests on q or attenuation, or a model with Q")
    listed = None if events is None else read_events(events)
    given = None if location is None else checked_place("location", location)
    if listed is None or source.is_table:
        rows = source.every_window()
    else:
        length = _EVENT_S if window is None else positive("window", window)
        rows = _of_events(source, volcano, listed, given, length, workers)
    starts = np.full((len(rows.ids), 3), np.nan)
    if listed is not None:
        index = pd.Index(listed["id"]).get_indexer(pd.Index(rows.ids))
        starts[index >= 0] = places_of(listed)[index[index >= 0]]
        if not rows.timed:
            times = np.where(index >= 0, listed["time"][index], 0).clip(NO_TIME + 1).tolist()
            rows = replace(rows, starts=times, ends=times)

    logarithms = np.log(rows.values)
    usable = np.isfinite(starts[:, 0]) | (given is not None)
    chosen = _chosen(rows, logarithms, usable, reference)
    if not usable[chosen]:
        raise InputError(
            f"give the location of the reference, {rows.ids[chosen]}: latitude, longitude and depth"
        )
    place = (starts[chosen] if given is None else given)[None]
    geometry = Geometry(volcano, source.data.stations, place, threads)
    origin = geometry.to_local(place)[0]
    law = _Law(decay, volcano._travel_times(geometry._frame), geometry)
    differences = Differences(
        ids=rows.ids,
        geometry=geometry,
        origin=origin,
        reference=chosen,
        values=logarithms - logarithms[chosen],
        weights=np.ones(logarithms.shape),
        site=np.arange(len(source.data.stations)),
        forward=law,
        gradients=law.of_the_paper(origin),
        error=error,
    )
    found = Offsets(differences, bool(iterate))
    details = {
        "amplitude_ratio": np.exp(found.constants.clip(max=600)),
        "end": [optional_time(time) for time in rows.ends],
        **start_columns(starts),
    }
    settings = {
        "iterate": bool(iterate),
        **source.settings,
        **decay.settings,
        **volcano._settings(),
    }
    return found.locations("relative_amplitude", rows.starts, details, settings)


def _of_events(
    source: Amplitudes,
    volcano: Volcano,
    events: Records,
    given: Floats | None,
    length: float,
    threads: int,
) -> StationValues:
    places = places_of(events)
    if given is not None:
        places[np.isnan(places[:, 0])] = given
    if (lacking := np.isnan(places[:, 0]) | (events["time"] == NO_TIME)).any():
        raise InputError(f"the events {listing(events['id'][lacking])} have no origin")
    geometry = Geometry(volcano, source.data.stations, places, threads or None)
    count = len(source.data.stations)
    site = np.tile(np.arange(count), len(events))
    points = geometry.to_local(places).repeat(count, axis=0)
    delays = geometry.times(points, site, 0 * site)[0].reshape(-1, count)
    starts = events["time"].tolist()
    values = [source.after(*event, length) for event in zip(starts, delays, strict=True)]
    ends = [time + round(length * SECOND) for time in starts]
    return StationValues(list(events["id"]), starts, ends, source.data.names, np.array(values))


def _chosen(rows: StationValues, logarithms: Floats, usable: Any, reference: Any) -> int:
    if reference is None:
        counts = np.isfinite(logarithms).sum(axis=1)
        frame = pd.DataFrame(logarithms)
        levels = frame.mean(axis=1)
        loud, shapes = (levels >= levels.median()).to_numpy(), frame.sub(levels, axis=0)
        oddness = (shapes - shapes[loud].median()).abs().mean(axis=1).fillna(np.inf)
        return int(np.lexsort((-oddness, loud, counts, usable))[-1])
    if event_id(reference) in rows.ids:
        return rows.ids.index(event_id(reference))
    with suppress(InputError):
        since = nanoseconds("reference", reference) - np.array(rows.starts)
        inside = np.flatnonzero((since >= 0) & (since <= np.subtract(rows.ends, rows.starts)))
        if len(inside):
            return int(inside[since[inside].argmin()])
    raise InputError(
        f"the reference {reference} is no id, nor a time in a window; there are {listing(rows.ids)}"
    )


class _Law:
    """The logarithm of the amplitude that a unit source gives each station."""

    def __init__(self, decay: Decay, travel: TravelTimes, geometry: Geometry) -> None:
        self._decay, self._travel, self._geometry = decay, travel, geometry

    def _distances(self, points: Floats) -> Floats:
        apart = points[:, None] - self._geometry.stations
        return np.asarray(np.linalg.norm(apart, axis=-1).clip(_STEP_KM))

    def _values(self, points: Floats) -> Floats:
        lost = self._decay.attenuation(self._travel, points, self._geometry.stations)
        return np.asarray(-lost - self._decay.spreading * np.log(self._distances(points)))

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        values, gradients = self._values(points), []
        for step in _STEP_KM * np.eye(3):
            ahead, behind = (
                self._values(points + step) - values,
                values - self._values(points - step),
            )
            # t* jumps where another ray becomes the first, and that side is then passed over.
            smooth = np.abs(ahead - behind) < _STEP_KM / 20
            gentler = np.where(np.abs(ahead) < np.abs(behind), ahead, behind)
            gradients.append(np.where(smooth, (ahead + behind) / 2, gentler) / _STEP_KM)
        return values, np.stack(gradients, axis=-1)

    def of_the_paper(self, point: Floats) -> Floats:
        """(B + 1/r) times the take-off vector, so that nearing a station raises its amplitude."""
        site = np.arange(len(self._geometry.stations))
        kind = np.full(len(site), "PS".index(self._decay.phase))
        gradients = self._geometry.times(np.tile(point, (len(site), 1)), site, kind)[1]
        takeoffs = -gradients / np.linalg.norm(gradients, axis=1, keepdims=True).clip(1e-12)
        beside = point + np.array([_STEP_KM, 0, 0])
        b = self._decay.attenuation(self._travel, point[None], beside[None]) / _STEP_KM
        return np.asarray((b + self._decay.spreading / self._distances(point[None])).T * takeoffs)
