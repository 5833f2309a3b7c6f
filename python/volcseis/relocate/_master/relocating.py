"""A catalogue's picks, as differences from those of its master event."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volcseis._checks import Floats
from volcseis._errors import InputError
from volcseis._hypocentres.far import warn_if_far
from volcseis._hypocentres.readings import TOO_FEW_PICKS, screen
from volcseis._ledger import Reason, enter
from volcseis._times import SECOND
from volcseis.earth.frame import checked_place
from volcseis.earth.volcano import Volcano
from volcseis.io.catalogs.picks import PicksLike, read_picks
from volcseis.relocate._shared.catalogue import with_origins
from volcseis.relocate._shared.geometry import Geometry, places_of, start_columns
from volcseis.relocate._shared.least_squares import Differences
from volcseis.relocate._shared.offsets import Offsets
from volcseis.results.locations import Location, Locations
from volcseis.results.picks import event_id

_FEWEST_MASTER_PICKS = 3

NOT_IN_MASTER = Reason("not_in_master", "left_out")


@dataclass(frozen=True, kw_only=True)
class MasterOptions:
    """The options of `relocate.master`."""

    reference: str | None
    location: Sequence[float] | Location | None
    iterate: bool
    uncertainty: float
    error_factor: float | None
    max_distance: float
    threads: int | None


def relocate(picks: PicksLike, volcano: Volcano, options: MasterOptions) -> Locations:
    catalogue = read_picks(picks)
    readings = screen(catalogue, volcano, options.max_distance)
    used, ids = readings.used, list(catalogue.events)
    counts = readings.per_event(used)
    if not counts.any():
        raise InputError("there are no picks to use")
    name = ids[int(counts.argmax())] if options.reference is None else event_id(options.reference)
    master_picks = catalogue.select(name)
    master = ids.index(name)
    if counts[master] < _FEWEST_MASTER_PICKS:
        raise InputError(f"the master, {name}, has only {counts[master]:.0f} usable picks")
    if options.location is None:
        place = places_of(with_origins(master_picks, volcano, options.threads))
        if np.isnan(place).any():
            raise InputError(f"the master, {name}, cannot be located; give its location")
    else:
        place = checked_place("location", options.location)[None]
    geometry = Geometry(volcano, readings.sites, place, options.threads)
    if options.location is not None:
        warn_if_far([name], place, readings.sites)
    origin = geometry.to_local(place)[0]

    # The tables have a row for each event, and a column for each of the master's picks.
    keys = 2 * readings.site + readings.kind
    columns = np.unique(keys[used & (readings.event == master)])
    site, phase = np.divmod(columns, 2)
    common = used & np.isin(keys, columns)
    cells = readings.event[common], np.searchsorted(columns, keys[common])
    seconds, errors = np.full((2, len(ids), len(columns)), np.nan)
    seconds[cells] = readings.seconds[common]
    stated = np.nan_to_num(readings.picks["uncertainty_s"][common], nan=options.uncertainty)
    errors[cells] = stated / readings.picks["weight"][common]

    def forward(points: Floats) -> tuple[Floats, Floats]:
        count = len(points)
        times, gradients = geometry.times(
            points.repeat(len(site), axis=0), np.tile(site, count), np.tile(phase, count)
        )
        return times.reshape(count, -1), gradients.reshape(count, -1, 3)

    (travel_times,), (gradients,) = forward(origin[None])
    differences = Differences(
        geometry=geometry,
        ids=ids,
        reference=master,
        origin=origin,
        values=seconds - seconds[master],
        weights=1 / np.hypot(errors, errors[master]),
        error=options.error_factor,
        site=site,
        forward=forward,
        gradients=gradients,
    )
    offsets = Offsets(differences, options.iterate)
    enter(readings.entries(NOT_IN_MASTER, used & ~common))
    enter(readings.entries(TOO_FEW_PICKS, common & np.isnan(offsets.constants)[readings.event]))
    origin_seconds = np.median(seconds[master] - travel_times) + offsets.constants
    times = readings.reference + np.rint(np.nan_to_num(origin_seconds) * SECOND).astype(np.int64)
    details = {
        "n_picks": readings.per_event(common).astype(int),
        "magnitude": catalogue._events["magnitude"],
        **start_columns(places_of(catalogue._events)),
    }
    return offsets.locations("master", times.tolist(), details, {})
