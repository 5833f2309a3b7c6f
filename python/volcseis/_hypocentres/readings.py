"""Which picks can be used, and at which station each was read."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from volcseis._channels import ChannelId, spellings
from volcseis._checks import Floats, Ints, Mask, Records
from volcseis._errors import InputError, counted, listing, warn
from volcseis._times import NO_TIME, SECOND
from volcseis.earth.frame import earth_centred
from volcseis.earth.stations import Station, Stations, geographic
from volcseis.earth.volcano import Volcano
from volcseis.io.catalogs.picks import PicksLike, read_picks
from volcseis.results.picks import Picks, offsets, phase_kind

FARTHEST_KM = 500.0
_LONGEST_S = 300
_SAME_PLACE_KM = 0.002
# Each status that a pick can have, with the words that a warning uses for it. If several causes
# apply to a pick, it gets the first.
CAUSES = {
    "ok": "",
    "other_phase": "of phases other than P and S",
    "no_weight": "",
    "no_station": "at stations that are not in the list at that time",
    "two_positions": "at stations that are listed twice, at different places",
    "outside_model": "at stations outside the velocity model",
    "too_far": "too far from the event's other stations",
    "wrong_time": f"over {_LONGEST_S} s from the event's others",
    "repeated": "as repeats of a station and phase, keeping the most certain or else the earliest",
    "s_before_p": "where the S is not after the P",
}
_CODE = {name: code for code, name in enumerate(CAUSES)}


@dataclass(frozen=True, eq=False)
class PhaseReadings:
    """Screened picks. Each array has an element for each pick, in order of event and time.

    But `events` and `reference` have one for each event, and `sites` one for each position.
    """

    events: Records
    picks: Records
    sites: tuple[Station, ...]
    site: Ints
    """An index into `sites`, or -1."""
    in_model: Mask
    """Whether it has a station that the velocity model reaches."""
    names: NDArray[Any]
    """``NET.STA``."""
    kind: Ints
    """0 for P, 1 for S, -1 for other phases."""
    cause: Ints
    """An index into CAUSES."""
    seconds: Floats
    """After the event's `reference`."""
    reference: Ints
    """For each event, nanoseconds at its middle pick; its origin time or 0 if it has none."""

    @property
    def event(self) -> Ints:
        return self.picks["event"]

    @property
    def used(self) -> Mask:
        return np.asarray(self.cause == 0)

    def per_event(self, chosen: Mask, values: Floats | None = None) -> Floats:
        """The count of each event's chosen picks, or the sum of their values."""
        weights = None if values is None else values[chosen]
        return np.bincount(self.event[chosen], weights, len(self.events)).astype(float)

    def station_counts(self, chosen: Mask | None = None) -> Ints:
        """At how many stations each event has chosen picks; by default, used ones."""
        chosen = self.used if chosen is None else chosen
        pairs = np.unique((self.event * len(self.sites) + self.site)[chosen])
        return np.bincount(pairs // max(1, len(self.sites)), minlength=len(self.events))


def checked_readings(source: PicksLike, volcano: Volcano, max_distance: float) -> PhaseReadings:
    """Read and screen picks for the search of their hypocentres."""
    if max_distance > FARTHEST_KM:
        raise InputError(
            f"max_distance is at most {FARTHEST_KM:g} km, because the earth is flat here"
        )
    return screen(read_picks(source), volcano, max_distance)


def screen(source: Picks, volcano: Volcano, max_distance: float) -> PhaseReadings:
    """Match the picks to stations and mark those that cannot be used, with a warning."""
    picks, events, stations = source._picks, source._events, volcano.stations
    label, labels = pd.factorize(picks["station"], sort=True)
    phase, phases = pd.factorize(picks["phase"], sort=True)
    order = np.lexsort((phase, label, picks["time"], picks["event"]))
    picks, label, phase = picks[order], label[order], phase[order]
    event, time = picks["event"].copy(), picks["time"].copy()
    kind = np.array(["PS".find(phase_kind(name) or "?") for name in phases], np.int64)[phase]
    sites, site, names = match_stations(labels, label, time, stations)

    cause = np.zeros(len(picks), np.int64)

    def exclude(name: str, which: Mask) -> None:
        cause[(cause == 0) & which] = _CODE[name]

    exclude("other_phase", kind < 0)
    exclude("no_weight", picks["weight"] == 0)
    exclude("no_station", site == -1)
    exclude("two_positions", site == -2)
    site = site.clip(-1)
    if not sites and np.any(cause == _CODE["no_station"]):
        raise InputError(
            f"none of the picks' stations ({listing(labels)}) is among the stations "
            f"({listing(entry.name for entry in stations)}) at the time of the picks"
        )
    in_model = np.append(~volcano._outside(sites), False)[site]
    exclude("outside_model", ~in_model)
    if sites:
        exclude("too_far", _from_middle(event, sites, site, cause == 0) > max_distance)
    reference = _middle_times(events, event, time, cause == 0)
    seconds = (time - reference[event]) / SECOND
    exclude("wrong_time", np.abs(seconds) > _LONGEST_S)

    # Of repeated picks of one station and phase, the most certain is kept.
    place = event * len(sites) + site
    errors = np.nan_to_num(picks["uncertainty_s"], nan=1e3) / picks["weight"].clip(1e-9)
    usable = np.flatnonzero(cause == 0)
    usable = usable[np.lexsort((errors[usable], kind[usable], place[usable]))]
    again = (np.diff(place[usable], prepend=-1) == 0) & (np.diff(kind[usable], prepend=-1) == 0)
    cause[usable[again]] = _CODE["repeated"]
    p, s = usable[~again][:-1], usable[~again][1:]
    swapped = (place[p] == place[s]) & (time[s] <= time[p])
    cause[p[swapped]] = cause[s[swapped]] = _CODE["s_before_p"]

    readings = PhaseReadings(
        events, picks, sites, site, in_model, names, kind, cause, seconds, reference
    )
    _warn(readings, stations)
    return readings


def match_stations(
    labels: NDArray[Any], label: Ints, time: Ints, stations: Stations
) -> tuple[tuple[Station, ...], Ints, NDArray[Any]]:
    """Find where each pick's station stood at the time of the pick.

    `label` indexes `labels` for each pick. Returns the positions in use, each pick's index into
    them (-1 if there is none, -2 if there are two), and the name of each pick's station.
    """
    sites: dict[tuple[str, float, float, float], tuple[int, Station]] = {}
    site = np.full(len(label), -1)
    names = np.empty(len(labels), object)
    order = np.argsort(label, kind="stable")
    starts = offsets(label[order], len(labels))
    for index, text in enumerate(labels):
        own = order[starts[index] : starts[index + 1]]
        names[index], entries = _entries(text, stations)
        taken: list[tuple[int, Station, Mask]] = []
        for score, entry in entries:
            holds = time[own] >= (NO_TIME if entry.start is None else entry.start.ns)
            holds &= time[own] < (2**62 if entry.end is None else min(entry.end.ns, 2**62))
            for better, other, held in taken:
                if better == score and (holds & held).any() and _conflict(entry, other):
                    site[own[holds & held]] = -2
            free = holds & (site[own] == -1)
            if free.any():
                key = (entry.code.upper(), entry.latitude, entry.longitude, entry.depth_km)
                site[own[free]] = sites.setdefault(key, (len(sites), entry))[0]
                taken.append((score, entry, free))
    return tuple(entry for _, entry in sites.values()), site, names[label]


def _entries(text: str, stations: Stations) -> tuple[str, list[tuple[int, Station]]]:
    """A station's name, and its entries from the best match down. Seismometers go first."""
    for wanted in spellings(text):
        listed = stations._by_code.get(wanted.station.upper(), [])
        if scored := [(score, entry) for entry in listed if (score := wanted.likeness(entry._id))]:
            scored.sort(key=lambda pair: (-pair[0], (pair[1].channel or "HZ")[-2:] != "HZ"))
            given = ChannelId.parse(text)
            return (given if given.network else wanted).site, scored
    return ChannelId.parse(text).site, []


def _conflict(a: Station, b: Station) -> bool:
    """Whether two entries put one sensor in two places. Channels may differ, as in a borehole."""
    if a.network == b.network and (a.location_code, a.channel) != (b.location_code, b.channel):
        return False
    first, second = earth_centred(*geographic([a, b]))
    return bool(np.hypot(np.linalg.norm(first - second), a.depth_km - b.depth_km) > _SAME_PLACE_KM)


def _from_middle(event: Ints, sites: tuple[Station, ...], site: Ints, used: Mask) -> Floats:
    """Km from each used pick's station to the median place of its event's."""
    places = earth_centred(*geographic(sites))[site[used]]
    middles = pd.DataFrame(places).groupby(event[used]).transform("median").to_numpy()
    distances = np.zeros(len(event))
    distances[used] = np.linalg.norm(places - middles, axis=1)
    return distances


def _middle_times(events: Records, event: Ints, time: Ints, used: Mask) -> Ints:
    """The time of each event's middle pick, taken among its used picks if it has any."""
    reference = np.where(events["time"] == NO_TIME, 0, events["time"])
    for chosen in (np.arange(len(event)), np.flatnonzero(used)):
        starts = offsets(event[chosen], len(events))
        some = np.diff(starts) > 0
        reference[some] = time[chosen[(starts[:-1] + starts[1:] - 1)[some] // 2]]
    return reference


def _warn(readings: PhaseReadings, stations: Stations) -> None:
    picks, ids = readings.picks, readings.events["id"]
    for cause, wording in CAUSES.items():
        if not wording:
            continue
        found = np.flatnonzero(readings.cause == _CODE[cause])
        if cause == "other_phase":
            names = [name or "(none)" for name in picks["phase"][found] if not _is_amplitude(name)]
        elif cause in ("no_station", "two_positions", "outside_model", "too_far"):
            names = list(picks["station"][found])
        else:
            names = [f"{readings.names[i]} in event {ids[readings.event[i]]}" for i in found]
        if names:
            message = f"left out {counted(len(names), 'pick')} {wording}: {listing(names, 20)}"
            if cause == "no_station":
                message += f"; the list has {listing(entry.name for entry in stations)}"
            warn(message)


def _is_amplitude(phase: str) -> bool:
    return phase.upper().startswith(("A", "IA", "IV"))
