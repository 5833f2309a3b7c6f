"""Picks from ObsPy's catalogues."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import obspy

from volcseis._errors import WARNINGS_LOCK, InputError, warn
from volcseis._times import NO_TIME, label, nanoseconds
from volcseis.io.results.quakeml import own_arrival, own_values
from volcseis.results.arrivals import USED
from volcseis.results.picks import EVENT, PICK, Picks

# Code 9 marks a pick whose clock is wrong.
_NORDIC_WEIGHTS = {"0": 1.0, "1": 0.75, "2": 0.5, "3": 0.25, "4": 0.0, "9": 0.0}


def file_picks(file: Path, otherwise: InputError | None) -> Picks:
    """Read a catalogue through ObsPy. `otherwise` is raised if it does not know the format."""
    try:
        with (
            file.open("rb") as handle,
            WARNINGS_LOCK,
            warnings.catch_warnings(record=True) as caught,
        ):
            warnings.simplefilter("always")
            catalog = obspy.read_events(handle)
    except Exception as error:  # ObsPy raises bare Exceptions, among others
        unknown = isinstance(error, TypeError | UnicodeError)
        if otherwise and unknown:
            raise otherwise from None
        cause = "it is damaged, or its format is unknown" if unknown else str(error)
        raise InputError(f"ObsPy cannot read it as a catalogue: {cause}") from None
    # ObsPy takes any table with time, lat and lon as its own CSV format, which has no picks.
    if catalog and getattr(catalog[0], "_format", "") == "CSV":
        raise otherwise or InputError("it is a table of origins, and has no picks")
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        if "pick" in message.lower() or "phase" in message.lower():
            warn(f"{file}: {message}")
    return catalog_picks(catalog)


def catalog_picks(catalog: obspy.Catalog) -> Picks:
    events, picks = [], []
    for index, event in enumerate(catalog):
        origin = _preferred(event.origins, event.preferred_origin_id)
        size = _preferred(event.magnitudes, event.preferred_magnitude_id)
        place = [getattr(origin, name, None) for name in ("latitude", "longitude", "depth")]
        latitude, longitude, metres, magnitude = (
            math.nan if value is None else float(value)
            for value in (*place, getattr(size, "mag", None))
        )
        time = (
            NO_TIME if getattr(origin, "time", None) is None else nanoseconds("time", origin.time)
        )
        events.append((_id(event, origin), time, latitude, longitude, metres / 1000, magnitude))
        arrivals = {str(arrival.pick_id): arrival for arrival in getattr(origin, "arrivals", ())}
        heaviest = max([1.0, *(abs(arrival.time_weight or 0) for arrival in arrivals.values())])
        for pick in event.picks:
            if pick.time is not None:
                picks.append((index, *_pick(pick, arrivals.get(str(pick.resource_id)), heaviest)))
    return Picks(np.array(events, EVENT), np.array(picks, PICK))


def _preferred(items: list[Any], wanted: Any) -> Any:
    return next((item for item in items if item.resource_id == wanted), items[0] if items else None)


def _extra(item: Any, name: str) -> str:
    return str(getattr(item, "extra", {}).get(name, {}).get("value") or "").strip()


def _id(event: Any, origin: Any) -> str:
    if given := own_values(event).get("id") or _extra(event, "nordic_event_id"):
        return str(given)
    times = [getattr(origin, "time", None), *sorted(pick.time for pick in event.picks if pick.time)]
    # ObsPy draws a random id for an event that has none, and another on the next reading.
    if not getattr(event.resource_id, "fixed", True) and any(times):
        return label(next(filter(None, times)))
    return str(event.resource_id).rstrip("/").rsplit("/", 1)[-1].rsplit("=", 1)[-1]


def _pick(pick: Any, arrival: Any, heaviest: float) -> tuple[str, str, int, float, float]:
    """A pick's station, phase, time, uncertainty and weight.

    `heaviest` is the event's greatest arrival weight, since some locators' weights exceed 1.
    """
    stream, errors = pick.waveform_id, pick.time_errors
    network, station, location, channel = (
        getattr(stream, f"{part}_code", None) or ""
        for part in ("network", "station", "location", "channel")
    )
    name = f"{network}.{station}.{location}.{channel}" if channel else f"{network}.{station}"
    sides = [getattr(errors, f"{side}_uncertainty", None) for side in ("lower", "upper")]
    stated = getattr(errors, "uncertainty", None) or sum(side or 0 for side in sides) / 2
    weight = 1.0
    if pick.evaluation_status == "rejected":
        weight = 0.0
    elif own := own_arrival(pick):
        # A used pick's weight is also in its arrival, where another program may have changed it.
        edited = arrival is not None and arrival.time_weight is not None and own["status"] in USED
        weight = abs(arrival.time_weight) if edited else own["weight"]
    elif code := _extra(pick, "nordic_pick_weight"):
        weight = _NORDIC_WEIGHTS.get(code, 1.0)
    elif arrival is not None and arrival.time_weight is not None:
        # A locator derives its weight from the uncertainty, so using both would count it twice.
        weight = (
            float(arrival.time_weight != 0) if stated > 0 else abs(arrival.time_weight) / heaviest
        )
    return (
        name if channel else name.removeprefix("."),
        pick.phase_hint or getattr(arrival, "phase", None) or "",
        nanoseconds("a pick's time", pick.time),
        stated if stated > 0 else math.nan,
        weight,
    )
