"""Picks from ObsPy's catalogues, by each catalogue's own record of which are current."""

import io
import math
import re
import warnings
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import numpy as np
import obspy
from obspy.core.event.header import EventType

from volcseis._errors import WARNINGS_LOCK, InputError, warn
from volcseis._files import open_unmarked
from volcseis._ledger import Reason, pick_entry
from volcseis._times import NO_TIME, label, nanoseconds
from volcseis.io.catalogs import seiscomp
from volcseis.io.catalogs.collecting import (
    AUTOMATIC,
    NO_CLOCK,
    NO_PLACE,
    REJECTED,
    code_weight,
    outranked,
    sensor_name,
    short_id,
)
from volcseis.io.results.quakeml import own_arrival, own_values
from volcseis.results.arrivals import USED
from volcseis.results.picks import EVENT, PICK, Picks, phase_kind

UNTIMED = Reason("no_time", "left_out", "left out {} without a time")
SUPERSEDED = Reason(
    "superseded", "not_needed", "left out {} that the event's preferred origin does not use"
)
DELETED = Reason(
    "deleted_event", "not_needed", "left out {} of events that the catalogue has deleted"
)
ORIGIN_WEIGHT = Reason(
    "origin_weight", "left_out", "left out {} to which the catalogue's origin gives a weight of 0"
)
REJECTED_ORIGIN = Reason(
    "rejected_origin", "doubtful", "the catalogue has rejected the origin that was found from {}"
)

_UNREADABLE = "ObsPy cannot read it as a catalogue"
_Row = tuple[str, str, int, float, float]


def xml_picks(file: Path, text: str) -> Picks:
    """Read QuakeML or SeisComP's XML."""
    if "<seiscomp" in text[:2000]:
        root = _parsed(text)
        entries = seiscomp.complete(root)
        picks = catalog_picks(_read(io.BytesIO(ElementTree.tostring(root)), file))
        picks._notes += [(-1, entry) for entry in entries]
        return picks
    try:
        if (mended := _with_standard_types(text)) is not None:
            return catalog_picks(_read(io.BytesIO(mended), file))
        return file_picks(file, None)
    except InputError:
        name = _parsed(text).tag.rpartition("}")[2]
        if name != "quakeml":
            raise InputError(f"it is XML of <{name}>, and not QuakeML or SeisComP's") from None
        raise


def _with_standard_types(text: str) -> bytes | None:
    """QuakeML without the types for which ObsPy would drop an event, or None if it has none.

    Observatories have their own, such as long period.
    """
    odd = set()
    for kind in _parsed(text).iterfind("{*}eventParameters/{*}event/{*}type"):
        if kind.text and kind.text.replace("_", " ").lower() not in EventType:
            odd.add(kind.text)
    for name in odd:
        standard = "not existing" if name.lower() in ("deleted", "duplicate") else "other event"
        text = re.sub(rf"(?<=type>){re.escape(escape(name))}(?=</)", standard, text)
    return re.sub(r"\A\s*<\?xml[^>]*>", "", text).encode() if odd else None


def _parsed(text: str) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        is_cut = any(cause in str(error) for cause in ("no element found", "unclosed"))
        cause = "ends early, as after a download that was cut short" if is_cut else "is damaged"
        raise InputError(f"{_UNREADABLE}: the XML {cause} ({error})") from None


def file_picks(file: Path, otherwise: InputError | None) -> Picks:
    """Read a catalogue through ObsPy. `otherwise` is raised if it does not know the format."""
    with open_unmarked(file) as handle:
        catalog = _read(handle, file, otherwise)
    kind = getattr(catalog[0], "_format", "") if catalog else ""
    # ObsPy takes any table with time, lat and lon as its own CSV format, which has no picks.
    if kind == "CSV":
        raise otherwise or InputError("it is a table of origins, and has no picks")
    # It also takes any rows of numbers as ZMAP.
    if kind == "ZMAP" and not all(map(_is_an_earthquake, catalog)):
        raise otherwise or InputError(f"{_UNREADABLE}: its format is unknown")
    if not catalog and otherwise:
        raise otherwise
    return catalog_picks(catalog)


def _read(handle: IO[bytes], file: Path, otherwise: InputError | None = None) -> obspy.Catalog:
    try:
        with WARNINGS_LOCK, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            catalog = obspy.read_events(handle)
    except Exception as error:  # ObsPy raises bare Exceptions, among others
        unknown = isinstance(error, UnicodeError) or str(error).startswith("Unknown format")
        if otherwise and unknown:
            raise otherwise from None
        cause = "it is damaged, or its format is unknown" if unknown else str(error)
        raise InputError(f"{_UNREADABLE}: {cause}") from None
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        if any(word in message.lower() for word in ("pick", "phase", "event will be ignored")):
            warn(f"{file}: {message}")
    return catalog


def _is_an_earthquake(event: Any) -> bool:
    origin = event.origins[0]
    return bool(
        origin.time
        and 1850 <= origin.time.year <= 2090
        and abs(origin.latitude or 0) <= 90
        and abs(origin.longitude or 0) <= 360
    )


def catalog_picks(catalog: obspy.Catalog) -> Picks:
    """The events that stand, with their current picks."""
    if not catalog and not own_values(catalog):
        raise InputError("the catalogue has no events")
    origins = [_preferred(event.origins, event.preferred_origin_id) for event in catalog]
    events = np.array(list(map(_event, catalog, origins)), EVENT)
    found = [
        ((index, *row), reason, pick.evaluation_mode != "automatic")
        for index, (event, origin) in enumerate(zip(catalog, origins, strict=True))
        for pick, row, reason in _judged(event, origin)
    ]
    picks = np.array([row for row, _, _ in found], PICK)
    reasons = np.array([reason for _, reason, _ in found], object)
    is_deleted = np.array([event.event_type == "not existing" for event in catalog], bool)
    reasons[is_deleted[picks["event"]]] = DELETED
    kept = np.flatnonzero([reason not in (DELETED, SUPERSEDED) for reason in reasons])
    beaten = outranked(picks[kept], np.array([manual for _, _, manual in found], float)[kept])
    reasons[kept[beaten]] = AUTOMATIC

    result = Picks(events, picks[kept[~beaten]])
    result._marks["public_id"] = [
        str(event.resource_id) if name == short_id(str(event.resource_id)) else ""
        for event, name in zip(catalog, events["id"], strict=True)
    ]
    for reason in filter(None, dict.fromkeys(reasons)):
        result._note(reason, picks[[one is reason for one in reasons]])
    result._notes += [
        (index, pick_entry(UNTIMED, "", _site(pick), pick.phase_hint or "", None))
        for index, event in enumerate(catalog)
        for pick in event.picks
        if pick.time is None
    ]
    if not is_deleted.any():
        return result
    if is_deleted.all():
        raise InputError("the catalogue has deleted all of its events, as 'not existing'")
    return result._without(is_deleted)


def _preferred(items: list[Any], wanted: Any) -> Any:
    """The one that is named; or else the analyst's before a program's, and the latest."""

    def standing(item: Any) -> tuple[bool, bool, bool, float]:
        made = getattr(item.creation_info, "creation_time", None)
        return (
            wanted is not None and item.resource_id == wanted,
            item.evaluation_status != "rejected",
            item.evaluation_mode == "manual",
            made.timestamp if made else -math.inf,
        )

    return max(items, key=standing, default=None)


def _extra(item: Any, name: str) -> str:
    return str(getattr(item, "extra", {}).get(name, {}).get("value") or "").strip()


def _is_rejected(event: Any, origin: Any) -> bool:
    """volcseis itself writes an unconstrained origin as rejected, and that is still a start."""
    return getattr(origin, "evaluation_status", None) == "rejected" and not own_values(event)


def _event(event: Any, origin: Any) -> tuple[object, ...]:
    size = _preferred(event.magnitudes, event.preferred_magnitude_id)
    place = [getattr(origin, name, None) for name in ("latitude", "longitude", "depth")]
    latitude, longitude, metres, magnitude = (
        math.nan if value is None else float(value)
        for value in (*place, getattr(size, "mag", None))
    )
    time = NO_TIME if getattr(origin, "time", None) is None else nanoseconds("time", origin.time)
    hypocentre = NO_PLACE if _is_rejected(event, origin) else (latitude, longitude, metres / 1000)
    return (_id(event, origin), time, *hypocentre, magnitude)


def _id(event: Any, origin: Any) -> str:
    if given := own_values(event).get("id") or _extra(event, "nordic_event_id"):
        return str(given)
    times = [getattr(origin, "time", None), *sorted(pick.time for pick in event.picks if pick.time)]
    # ObsPy draws a random id for an event that has none, and another on the next reading.
    is_made_up = not getattr(event.resource_id, "fixed", True)
    if (is_made_up or getattr(event, "_format", "") == "ZMAP") and any(times):
        return label(next(filter(None, times)))
    return short_id(str(event.resource_id))


def _has_only_results(event: Any, origin: Any) -> bool:
    """Whether the arrivals say only what a locator made of the picks, as Nordic's and NonLinLoc's.

    In QuakeML they are also where the analyst chooses the picks and weights them.
    """
    comments = (comment.text or "" for comment in getattr(origin, "comments", ()))
    return (
        getattr(event, "_format", "") in ("NORDIC", "NLLOC_HYP")
        or bool(_extra(event, "nordic_event_id"))
        or any(text.startswith("NLLOC ") for text in comments)
        or any(_extra(pick, "nordic_pick_weight") and not own_arrival(pick) for pick in event.picks)
    )


def _judged(event: Any, origin: Any) -> list[tuple[Any, _Row, Reason | None]]:
    """Each of an event's picks, with its row and any reason that the ledger should have."""
    picks = [pick for pick in event.picks if pick.time is not None]
    arrivals = {str(arrival.pick_id): arrival for arrival in getattr(origin, "arrivals", ())}
    anywhere = {str(one.pick_id): one for other in event.origins for one in other.arrivals}
    only_results = _has_only_results(event, origin)
    chooses = not (only_results or own_values(event)) and any(
        str(pick.resource_id) in arrivals for pick in picks
    )
    heaviest = max([1.0, *(abs(arrival.time_weight or 0) for arrival in arrivals.values())])
    # Nordic's code 9 on one pick says that only the differences of that station's times hold.
    unclocked = {_site(pick) for pick in picks if _extra(pick, "nordic_pick_weight") == "9"}
    judged = []
    for pick in picks:
        key, stated = str(pick.resource_id), _uncertainty(pick)
        arrival = arrivals.get(key)
        # An analyst who renames a phase does so in the arrival.
        phase = getattr(arrival, "phase", None) or pick.phase_hint
        phase = phase or getattr(anywhere.get(key), "phase", None) or ""
        weight, reason = _weight(pick, None if only_results else arrival, stated, heaviest)
        if chooses and arrival is None and weight and phase_kind(phase):
            is_added = key not in anywhere and _is_added_since(pick, origin)
            reason = None if is_added else SUPERSEDED
        elif unclocked and phase_kind(phase) and _site(pick) in unclocked:
            weight, reason = 0.0, NO_CLOCK
        if weight and not reason and _is_rejected(event, origin) and not only_results:
            reason = REJECTED_ORIGIN
        stream = pick.waveform_id
        network, station, location, channel = (
            getattr(stream, f"{part}_code", None) or ""
            for part in ("network", "station", "location", "channel")
        )
        name = sensor_name(network, station, location, channel)
        row = (name, phase, nanoseconds("a pick's time", pick.time), stated, weight)
        judged.append((pick, row, reason))
    return judged


def _site(pick: Any) -> str:
    return str(getattr(pick.waveform_id, "station_code", ""))


def _is_added_since(pick: Any, origin: Any) -> bool:
    """Whether an analyst made the pick after the origin, which then could not have chosen it."""
    if pick.evaluation_mode != "manual":
        return False
    picked, located = (getattr(one.creation_info, "creation_time", None) for one in (pick, origin))
    return bool(picked > located if picked and located else origin.evaluation_mode == "automatic")


def _uncertainty(pick: Any) -> float:
    errors = pick.time_errors
    sides = [getattr(errors, f"{side}_uncertainty", None) for side in ("lower", "upper")]
    stated = getattr(errors, "uncertainty", None) or sum(side or 0 for side in sides) / 2
    return stated if stated > 0 else math.nan


def _weight(pick: Any, arrival: Any, stated: float, heaviest: float) -> tuple[float, Reason | None]:
    """`heaviest` is the event's greatest arrival weight, since some locators' weights exceed 1."""
    given = getattr(arrival, "time_weight", None)
    if pick.evaluation_status == "rejected":
        return 0.0, REJECTED
    if own := own_arrival(pick):
        # A used pick's weight is also in its arrival, where another program may have changed it.
        return abs(given) if given is not None and own["status"] in USED else own["weight"], None
    if (code := _extra(pick, "nordic_pick_weight")).isdecimal():
        return code_weight(code), None
    if given is None:
        return 1.0, None
    if given == 0:
        return 0.0, ORIGIN_WEIGHT if phase_kind(arrival.phase or pick.phase_hint or "") else None
    # A locator derives its weight from the uncertainty, so using both would count it twice.
    return 1.0 if stated > 0 else abs(given) / heaviest, None
