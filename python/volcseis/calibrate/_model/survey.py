"""Which stations and events a model is learned from, and where the events start."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

import volcseis as vs
from volcseis._checks import Floats, Ints, Mask
from volcseis._errors import InputError, counted, keeping_warnings, listing, warn
from volcseis._hypocentres.readings import PhaseReadings
from volcseis._times import SECOND, as_time
from volcseis.calibrate._model.catalogue import Catalogue
from volcseis.calibrate._model.domain import Domain, domain_of, local_stations
from volcseis.earth.frame import local_points
from volcseis.earth.stations import positions
from volcseis.earth.volcano import Volcano
from volcseis.results.corrections import StationCorrections
from volcseis.results.locations import Locations, places_of
from volcseis.results.picks import Picks

# An event's own four unknowns leave too little of fewer picks to tell a wrong one from the model.
_FEWEST_PICKS, _FEWEST_EVENTS = 6, 10


@dataclass(frozen=True, eq=False)
class Locator:
    """Locates the events just as the user will."""

    picks: Picks
    max_distance: float
    threads: int | None
    seed: int

    def locate(
        self,
        volcano: Volcano,
        corrections: StationCorrections | None = None,
        best_fit_of: Sequence[str] | None = None,
    ) -> Locations:
        """All the events; or only some, for their residuals, without the model's error."""
        options: dict[str, Any] = {"threads": self.threads, "seed": self.seed}
        options |= {"corrections": corrections, "max_distance": self.max_distance}
        picks = self.picks
        if best_fit_of is not None:
            picks = picks.select(best_fit_of)
        # The picks were screened once, with warnings, and each row's status tells the rest.
        with keeping_warnings():
            return vs.locate.picks(picks, volcano, **options)


@dataclass(frozen=True, eq=False)
class Survey:
    """What there is to learn from.

    Attributes:
        catalogue: The events that can teach something, with their picks inside the domain.
        ids: Their ids.
        names: The name of each of the catalogue's receivers.
        before: All the events in the start model.
    """

    domain: Domain
    catalogue: Catalogue
    ids: list[str]
    names: tuple[str, ...]
    before: Locations
    locator: Locator
    is_grid: bool

    @property
    def volcano(self) -> Volcano:
        """With only the stations that are learned from, so that all models get the same picks."""
        volcano = self.domain.volcano
        inside = self.domain.holds(positions(volcano.stations, self.domain.frame))
        return volcano._with_stations(compress(volcano.stations, inside | (not self.is_grid)))


def survey_of(
    readings: PhaseReadings,
    volcano: Volcano,
    locator: Locator,
    shots: Sequence[Mapping[str, Any]],
    is_grid: bool,
) -> Survey:
    """Locate the events in the start model, and warn of each thing that is left out."""
    before, ids = locator.locate(volcano), readings.events["id"]
    places = places_of(before)
    seconds = (np.array([row.time.ns for row in before], np.int64) - readings.reference) / SECOND
    free = _fix_shots(readings, shots, places, seconds)
    is_shot, used = ~free[:, 0], readings.used
    least = np.where(is_shot, 1 + free[:, 3], _FEWEST_PICKS)
    usable = (readings.per_event(used) >= least) & np.isfinite(places).all(axis=1)
    _require(usable, is_shot)

    picks = np.bincount(readings.site[used & usable[readings.event]], minlength=len(readings.sites))
    local = np.flatnonzero(local_stations(readings.sites, picks))
    stations = [readings.sites[index] for index in local]
    domain = domain_of(volcano, stations, places[usable & ~is_shot], places[usable & is_shot])
    receivers = positions(readings.sites, domain.frame)
    # Layers have no sides, so they can use every station.
    outside = used & ~domain.holds(receivers)[readings.site] & is_grid
    if outside.any():
        warn(
            f"left out {counted(int(outside.sum()), 'pick')} at stations so far away that a grid "
            f"around them would be too coarse: {listing(readings.names[outside], 20)}"
        )
    used = used & ~outside
    points = np.zeros_like(places)
    points[usable] = local_points(places[usable], domain.frame)
    far = usable & ~domain.holds(points)
    few = ~far & ~(usable & (readings.per_event(used) >= least))
    for events, cause in (
        (far, "too far from the stations, or too deep"),
        (few, f"with fewer than {_FEWEST_PICKS} usable picks, or no location"),
    ):
        if events.any():
            count = counted(int(events.sum()), "event")
            warn(f"the model is learned without {count} {cause}: {listing(ids[events])}")
    _require(usable := ~far & ~few, is_shot)
    origins = np.column_stack([points, seconds])
    catalogue = Catalogue.of(readings, used, receivers, origins, free).select(usable)
    return Survey(domain, catalogue, list(ids[usable]), _names(readings), before, locator, is_grid)


def _fix_shots(
    readings: PhaseReadings, shots: Sequence[Mapping[str, Any]], places: Floats, seconds: Floats
) -> Mask:
    """Put the shots into `places` and `seconds`. Returns (events, 4): which unknowns stay free."""
    free = np.ones((len(places), 4), bool)
    ids = readings.events["id"]
    found: Ints = pd.Index(ids).get_indexer(pd.Index([shot["event"] for shot in shots]))
    for event, shot in zip(found, shots, strict=True):
        if event < 0:
            raise InputError(f"shot {shot['event']} has no picks; the events are {listing(ids)}")
        places[event] = shot["latitude"], shot["longitude"], shot["depth_km"]
        free[event] = False, False, False, shot["time"] is None
        if shot["time"] is not None:
            seconds[event] = (as_time("time", shot["time"]).ns - readings.reference[event]) / SECOND
            if not -300 < seconds[event] < 1:
                raise InputError(
                    f"shot {shot['event']} is timed {seconds[event]:+,.1f} s from its picks; give "
                    "its time in UTC, or leave it empty"
                )
    return free


def _require(usable: Mask, is_shot: Mask) -> None:
    if usable.sum() < _FEWEST_EVENTS and not (usable & is_shot).any():
        raise InputError(
            f"a model needs at least {_FEWEST_EVENTS} events near the stations with "
            f"{_FEWEST_PICKS} picks each, or some shots, and there are {usable.sum()}"
        )


def _names(readings: PhaseReadings) -> tuple[str, ...]:
    """What the picks call each site."""
    names = pd.Series(readings.names).groupby(readings.site).first()
    return tuple(names[index] for index in range(len(readings.sites)))
