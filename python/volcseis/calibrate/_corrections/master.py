"""Station corrections that are the residuals of one master event."""

from collections.abc import Sequence

import numpy as np

from volcseis._errors import InputError
from volcseis._hypocentres.readings import FARTHEST_KM
from volcseis._hypocentres.search import HYPOCENTRE, Hypocentres
from volcseis._times import NO_TIME, SECOND
from volcseis.earth.frame import checked_place
from volcseis.earth.model import PHASES
from volcseis.results.corrections import StationCorrection
from volcseis.results.locations import Location


def from_master(
    search: Hypocentres, location: Sequence[float] | Location | None
) -> tuple[list[StationCorrection], list[float]]:
    """The corrections and the master's place. The search holds the master's picks alone."""
    readings = search.readings
    if not search.volumes:
        raise InputError(f"the master event has {search.counts[0]:.0f} usable picks, too few")
    no_delays = np.zeros(len(readings.picks))
    place = search.priors() if location is None else checked_place("location", location)[None]
    is_placed = np.isfinite(place).all()
    if is_placed:
        hypocentres = np.zeros(1, HYPOCENTRE)
        hypocentres["point"] = search.volumes.to_local(place)
        if not np.linalg.norm(hypocentres["point"]) < FARTHEST_KM:
            raise InputError(
                f"the master event's place, {place[0].tolist()}, is far from its stations; give "
                "latitude, longitude and km below sea level"
            )
        solution = search.trace(hypocentres, no_delays, np.zeros(len(no_delays), bool))
    else:
        solution = search.solve(no_delays)

    used, catalogue_time = readings.used, readings.events["time"][0]
    # The catalogue's origin time holds only for the catalogue's place.
    if location is None and is_placed and catalogue_time != NO_TIME:
        origin = (catalogue_time - readings.reference[0]) / SECOND
    else:
        origin = np.median(solution.residuals[used])
    rows = [
        StationCorrection(name, PHASES[kind], float(residual - origin), n_picks=1)
        for name, kind, residual in zip(
            readings.names[used], readings.kind[used], solution.residuals[used], strict=True
        )
    ]
    return sorted(rows, key=lambda row: (row.station, row.phase)), solution.places[0].tolist()
