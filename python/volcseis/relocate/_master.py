"""The master-event method."""

from collections.abc import Sequence

import numpy as np

from volcseis._checks import Floats, instance, positive
from volcseis._errors import InputError
from volcseis._hypocentres.readings import screen
from volcseis._times import SECOND
from volcseis.earth.frame import checked_place
from volcseis.earth.volcano import Volcano
from volcseis.io.catalogs.picks import PicksLike, read_picks
from volcseis.relocate._catalogue import with_origins
from volcseis.relocate._geometry import Geometry, places_of, start_columns
from volcseis.relocate._offsets import Offsets, Problem
from volcseis.results.locations import Location, Locations
from volcseis.results.picks import event_id

_LEAST_ERROR = 1e-3


def master(
    picks: PicksLike,
    volcano: Volcano,
    *,
    reference: str | None = None,
    location: Sequence[float] | Location | None = None,
    iterate: bool = True,
    uncertainty: float = 0.05,
    error_factor: float | None = None,
    max_distance: float = 500.0,
    threads: int | None = None,
) -> Locations:
    """Locate earthquakes relative to one of them, from the differences of their arrival times.

    Station delays and most of the model's error cancel.

    Args:
        picks: Anything that `read_picks` reads.
        volcano: The stations and the model. Sources keep to its topography and depths.
        reference: The master's id; by default the event with the most picks.
        location: Its latitude, longitude and depth, or a Location. By default the hypocentre that
            came with its picks, or else the one that `locate.picks` finds.
        iterate: Trace new rays from each event. False takes one step along the master's.
        uncertainty: Seconds, for a pick that states none. It only weighs picks against each other.
        error_factor: The true error of a pick over its uncertainty; by default what the residuals
            of all the events show.
        max_distance: Km from the middle of an event's stations; picks beyond it are left out.
        threads: How many to use. The result does not depend on it.

    Returns:
        Locations whose ``fit`` is the RMS residual in seconds and whose covariance is relative to
        the master, with ``east_km``, ``north_km`` and ``down_km`` from it.
    """
    instance("the second argument", volcano, Volcano)
    uncertainty = positive("uncertainty", uncertainty)
    source = read_picks(picks)
    readings = screen(source, volcano.stations, positive("max_distance", max_distance))
    used, ids = readings.used, list(source.events)
    counts = readings.per_event(used)
    if not counts.any():
        raise InputError("there are no picks to use")
    reference = ids[int(counts.argmax())] if reference is None else event_id(reference)
    own = source.select(reference)
    chosen = ids.index(reference)
    if counts[chosen] < 3:
        raise InputError(f"the master, {reference}, has only {counts[chosen]:.0f} usable picks")
    if location is None:
        place = places_of(with_origins(own, volcano, threads))
        if np.isnan(place).any():
            raise InputError(f"the master, {reference}, cannot be located; give its location")
    else:
        place = checked_place("location", location)[None]
    geometry = Geometry(volcano, readings.sites, place, threads)
    origin = geometry.to_local(place)[0]

    keys = 2 * readings.site + readings.kind
    columns = np.unique(keys[used & (readings.event == chosen)])
    site, kind = np.divmod(columns, 2)
    common = used & np.isin(keys, columns)
    cells = readings.event[common], np.searchsorted(columns, keys[common])
    seconds, errors = np.full((2, len(ids), len(columns)), np.nan)
    seconds[cells] = readings.seconds[common]
    stated = np.nan_to_num(readings.picks["uncertainty_s"][common], nan=uncertainty)
    errors[cells] = stated / readings.picks["weight"][common]

    def forward(points: Floats) -> tuple[Floats, Floats]:
        count = len(points)
        times, gradients = geometry.times(
            points.repeat(len(site), axis=0), np.tile(site, count), np.tile(kind, count)
        )
        return times.reshape(count, -1), gradients.reshape(count, -1, 3)

    (predicted,), (slopes,) = forward(origin[None])
    problem = Problem(
        geometry=geometry,
        origin=origin,
        reference=chosen,
        differences=seconds - seconds[chosen],
        weights=1 / np.hypot(errors, errors[chosen]),
        site=site,
        forward=forward,
        slopes=slopes,
        error=None if error_factor is None else positive("error_factor", error_factor),
        least_error=_LEAST_ERROR,
    )
    found = Offsets(problem, ids, bool(iterate))
    after = np.median(seconds[chosen] - predicted) + found.constants
    times = readings.reference + np.rint(np.nan_to_num(after) * SECOND).astype(np.int64)
    details = {
        "n_picks": readings.per_event(common).astype(int),
        "magnitude": source._events["magnitude"],
        **start_columns(places_of(source._events)),
    }
    settings = {
        "iterate": bool(iterate),
        "uncertainty": uncertainty,
        "max_distance": float(max_distance),
        **volcano._settings(),
    }
    return found.locations("master", times.tolist(), details, settings)
