"""Comparing the hypocentres that came with an input with the stations that recorded them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volcseis._checks import Floats, Mask
from volcseis._errors import counted, listing, warn
from volcseis.earth.frame import earth_centred
from volcseis.earth.stations import Station, geographic

_FAR_KM = 200
# Near the equator or Greenwich a wrong sign moves a place only a little. It is suspected beyond
# this distance, if the other sign is this many times nearer.
_SUSPECT_KM, _NEARER = 20, 5
_MOST_CELLS = 2**20


def _nearest_km(latitude: Floats, longitude: Floats, stations: Sequence[Station]) -> Floats:
    sites, places = earth_centred(*geographic(stations)), earth_centred(latitude, longitude)
    radius = np.linalg.norm(sites[0])
    blocks = np.array_split(places, 1 + len(places) * len(sites) // _MOST_CELLS)
    cosines = np.concatenate([(block @ sites.T).max(axis=1) for block in blocks]) / radius**2
    return np.asarray(radius * np.arccos(cosines.clip(-1, 1)))


class Distant(NamedTuple):
    """The places that cannot belong with some stations.

    Attributes:
        which: For each place, whether it is one of them.
        distance_km: Their median distance from the nearest station.
        remedy: The change of sign or order that would bring them there, as a clause; or empty.
    """

    which: Mask
    distance_km: float = 0
    remedy: str = ""

    def warning(self, ids: Sequence[str]) -> str:
        names = listing(np.asarray(ids, object)[self.which], 6)
        return (
            f"the given hypocentres of {counted(int(self.which.sum()), 'event')} ({names}) are "
            f"about {self.distance_km:,.0f} km from the nearest station"
        ) + f"; {self.remedy}" * bool(self.remedy)


def far_from(places: Floats, stations: Sequence[Station]) -> Distant:
    """Compare some places with the stations.

    A place starts with its latitude and longitude. One that has none, or 0 for both, is not judged.
    """
    far = np.zeros(len(places), bool)
    given = np.flatnonzero(np.isfinite(places[:, :2]).all(axis=1) & places[:, :2].any(axis=1))
    if not len(given) or not stations:
        return Distant(far)
    north, east = places[given, :2].T
    distances = _nearest_km(north, east, stations)
    far[given] = distances > _FAR_KM
    # A small distance counts only if most of the places share it.
    suspects = distances > (_SUSPECT_KM if np.median(distances) > _SUSPECT_KM else _FAR_KM)
    if not suspects.any():
        return Distant(far)
    north, east, cause = north[suspects], east[suspects], ""
    changes = {
        "the other sign of longitude (HYPO71, Hypoinverse and VELEST count west as positive)": (
            north,
            -east,
        ),
        "the other sign of latitude": (-north, east),
        "the other sign of both latitude and longitude": (-north, -east),
        "swapping latitude and longitude": (east, north),
    }
    left = {name: np.median(_nearest_km(*changed, stations)) for name, changed in changes.items()}
    best = min(left, key=left.__getitem__)
    if left[best] < min(_FAR_KM, np.median(distances[suspects]) / _NEARER):
        far[given], cause = suspects, f"{best} would join them"
    if not far.any():
        return Distant(far)
    return Distant(far, float(np.median(distances[far[given]])), cause)


def warn_if_far(ids: Sequence[str], places: Floats, stations: Sequence[Station]) -> None:
    if (distant := far_from(places, stations)).which.any():
        warn(distant.warning(ids))
