"""Pairs of neighbouring events, and the differences of their picks."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from volcseis._checks import Floats, Ints, Mask, instance, positive, require_memory, share, whole
from volcseis._errors import InputError, warning_once
from volcseis._hypocentres.readings import FARTHEST_KM, screen
from volcseis._times import SECOND
from volcseis.earth.volcano import Volcano
from volcseis.io.catalogs.picks import PicksLike, read_picks
from volcseis.relocate._catalogue import with_origins
from volcseis.relocate._geometry import Geometry, places_of

# A pick that is less certain than this, in seconds, counts for less.
_GOOD_PICK_S = 0.05
# What errors of the picks and of the starting places may add to a difference.
_SLACK_S = 0.5
_MOST_CANDIDATES = 2000
_CELLS_AT_ONCE = 2**22


def pairs(
    picks: PicksLike,
    volcano: Volcano,
    *,
    max_separation: float = 10.0,
    max_neighbors: int = 10,
    min_links: int = 8,
    max_links: int = 50,
    max_distance: float = 200.0,
    min_weight: float = 0.0,
    threads: int | None = None,
) -> pd.DataFrame:
    """Pair each event with its nearest neighbours, as hypoDD's ph2dt does.

    A link is a phase that both events have at one station. It is left out if its difference is more
    than the slowest wave needs from one event to the other, and half a second.

    Args:
        picks: Anything that `read_picks` reads. Events that have no origin are located first.
        volcano: The stations and the model.
        max_separation: Km between the two events.
        max_neighbors: How many each event seeks. Others may choose it too.
        min_links: The fewest in a pair.
        max_links: The most; those at the nearest stations are kept.
        max_distance: Km from the pair to a station.
        min_weight: Picks with less are left out.
        threads: How many to use. The result does not depend on it.

    Returns:
        A row for each link: ``first``, ``second``, ``station``, ``phase``, ``dt_s``, ``weight``,
        and the two travel times, ``first_s`` and ``second_s``.
    """
    instance("the second argument", volcano, Volcano)
    separation = positive("max_separation", max_separation)
    neighbours = whole("max_neighbors", max_neighbors, 1)
    fewest = whole("min_links", min_links, 1)
    most, reach = whole("max_links", max_links, fewest), positive("max_distance", max_distance)
    source = read_picks(picks)
    with warning_once():
        events = with_origins(source, volcano, threads)
        readings = screen(source, volcano.stations, FARTHEST_KM)
    places = places_of(events)
    placed = np.isfinite(places[:, 0])
    used = readings.used & placed[readings.event]
    used &= readings.picks["weight"] >= share("min_weight", min_weight)
    if not used.any():
        raise InputError("no event has both a hypocentre and picks to use")
    geometry = Geometry(volcano, readings.sites, places[placed], threads)
    points = np.zeros(places.shape)
    points[placed] = geometry.to_local(places[placed])

    event, kept = readings.event[used], readings.picks[used]
    seconds = (kept["time"] - events["time"][event]) / SECOND
    weights = kept["weight"] * np.fmin(1, _GOOD_PICK_S / kept["uncertainty_s"])
    columns, column = np.unique((2 * readings.site + readings.kind)[used], return_inverse=True)
    require_memory(5 * len(events) * len(columns), "the table of picks", "split the catalogue")
    table = np.full((len(events), len(columns)), -1, np.int32)
    table[event, column] = np.arange(len(event))
    site, kind = np.divmod(columns, 2)
    slowness = 1 / np.array([volcano.model.vp.min(), volcano.model.vs.min()])[kind]

    found = _neighbours(points, table >= 0, separation, neighbours, fewest)
    parts = [np.empty((2, 0), np.int32)]
    for block in np.array_split(found, 1 + found.size * len(columns) // _CELLS_AT_ONCE):
        pair, cell = np.nonzero((table[block[:, 0]] >= 0) & (table[block[:, 1]] >= 0))
        links, ends = table[block[pair].T, cell], points[block]
        apart = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)[pair]
        distances = np.hypot(*(ends.mean(axis=1)[pair] - geometry.stations[site[cell]])[:, :2].T)
        differences = np.abs(seconds[links[0]] - seconds[links[1]])
        good = np.flatnonzero(
            (differences <= apart * slowness[cell] + _SLACK_S) & (distances <= reach)
        )
        good = good[np.lexsort((distances[good], pair[good]))]
        rank = np.arange(len(good)) - np.searchsorted(pair[good], pair[good])
        enough = np.bincount(pair[good], minlength=len(block)) >= fewest
        parts.append(links[:, good[(rank < most) & enough[pair[good]]]])
    first, second = np.hstack(parts)

    def named(values: Any, index: Ints) -> Any:
        codes, names = pd.factorize(values)
        return pd.Categorical.from_codes(codes[index], names)

    return pd.DataFrame(
        {
            "first": named(events["id"], event[first]),
            "second": named(events["id"], event[second]),
            "station": named(readings.names[used], first),
            "phase": named(np.array(["P", "S"], object), kind[column[first]]),
            "dt_s": seconds[first] - seconds[second],
            "weight": (weights[first] + weights[second]) / 2,
            "first_s": seconds[first],
            "second_s": seconds[second],
        }
    )


def _neighbours(points: Floats, picked: Mask, separation: float, wanted: int, fewest: int) -> Ints:
    """(pairs, 2): each event with the nearest that share enough picks with it."""
    able = np.flatnonzero(picked.sum(axis=1) >= fewest)
    points, picked = points[able], picked[able]
    tree, seeking, count = KDTree(points), np.arange(len(able)), 2 * wanted + 1
    found = [np.empty((0, 2), int)]
    while len(seeking):
        count, short = max(2, min(count, len(able))), []
        is_last = count >= min(len(able), _MOST_CANDIDATES)
        blocks = 1 + len(seeking) * count * picked.shape[1] // _CELLS_AT_ONCE
        for own in np.array_split(seeking, min(blocks, len(seeking))):
            near = np.asarray(tree.query(points[own], count, distance_upper_bound=separation)[1])
            within = near < len(able)
            shared = np.count_nonzero(picked[own, None] & picked[near * within], axis=-1)
            good = within & (shared >= fewest) & (near != own[:, None])
            done = (good.sum(axis=1) >= wanted) | ~within[:, -1] | is_last
            row, place = np.nonzero(good & (good.cumsum(axis=1) <= wanted) & done[:, None])
            found.append(np.column_stack([own[row], near[row, place]]))
            short.append(own[~done])
        seeking, count = np.concatenate(short), 4 * count
    return np.asarray(able[np.unique(np.sort(np.vstack(found), axis=1), axis=0)])
