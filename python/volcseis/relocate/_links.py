"""Differential times as links between rays, and the clusters that they join the events into."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from volcseis._checks import Floats, Ints, Mask, Records
from volcseis._errors import InputError, counted, listing, warn
from volcseis._hypocentres.readings import match_stations
from volcseis.earth.stations import Station, Stations

_TIME = np.dtype(
    [
        ("events", np.int32, 2),
        ("sites", np.int32, 2),
        ("kind", np.int8),
        ("correlated", bool),
        ("dt", float),
        ("quality", float),
    ]
)


@dataclass(frozen=True, eq=False)
class Links:
    """The times of one type, in the order of their first rays."""

    correlated: bool
    first: Ints
    second: Ints
    """Like `first`, an index into the rays."""
    kind: Ints
    dt: Floats
    quality: Floats
    pair: Ints
    pairs: Ints
    """(2, pairs) of events."""

    def per_ray(self, values: Floats, count: int, sign: int = 1) -> Floats:
        """The sum over each ray's times, with `sign` where it is the second."""
        return np.asarray(
            np.bincount(self.first, values, count) + sign * np.bincount(self.second, values, count)
        )


@dataclass(frozen=True, eq=False)
class Network:
    """A ray is one phase from one event to one station; a time is the difference of two."""

    event: Ints
    site: Ints
    kind: Ints
    types: list[Links]
    clusters: Ints
    """For each event: 1 for the largest cluster and so on, or 0 if it has no links."""

    def per_event(self, values: Floats | Mask) -> Floats:
        return np.bincount(self.event, values, len(self.clusters)).astype(float)


def matched(
    tables: Sequence[tuple[bool, pd.DataFrame]], events: Records, stations: Stations
) -> tuple[Records, tuple[Station, ...]]:
    """The times of known events and stations. Each table comes with whether it is correlated."""
    times = np.zeros(sum(len(table) for _, table in tables), _TIME)
    names = pd.Index(
        np.concatenate([table["station"].cat.categories for _, table in tables])
    ).unique()
    label, at = np.empty(len(times), np.int64), 0
    strangers: list[str] = []
    for correlated, table in tables:
        own = times[at : at + len(table)]
        for end, column in enumerate((table["first"].cat, table["second"].cat)):
            index = _index(events["id"].tolist(), column.categories)
            own["events"][:, end] = index[column.codes]
            strangers += list(column.categories[index < 0])
        own["kind"], own["correlated"] = table["phase"] == "S", correlated
        own["dt"], own["quality"] = table["dt_s"], table["weight"]
        column = table["station"].cat
        label[at : at + len(table)] = names.get_indexer(column.categories)[column.codes]
        at += len(table)
    known = (times["events"] >= 0).all(axis=1)
    if strangers:
        if not known.any():
            raise InputError(
                f"the differential times are of the events {listing(strangers)}, and the catalogue "
                f"has {listing(events['id'])}"
            )
        warn(f"left out {counted((~known).sum(), 'time')} of unknown events: {listing(strangers)}")
    known &= np.isfinite(events["latitude"][times["events"]]).all(axis=1) & (times["quality"] > 0)
    known &= times["events"][:, 0] != times["events"][:, 1]
    times, label = times[known], label[known]

    # A station may have moved, so each event finds it as it was then.
    code, keys = pd.factorize((label[:, None] * len(events) + times["events"]).ravel())
    own_label, event = np.divmod(keys, len(events))
    sites, site, _ = match_stations(names.to_numpy(), own_label, events["time"][event], stations)
    times["sites"] = site[code].reshape(-1, 2)
    if (lost := (times["sites"] < 0).any(axis=1)).any():
        note = f"not in the list, or there twice: {listing(names[np.unique(label[lost])], 20)}"
        if lost.all():
            raise InputError(
                f"all the stations are {note}; it has {listing(one.name for one in stations)}"
            )
        warn(f"left out {counted(lost.sum(), 'time')} at stations that are {note}")
    return times[~lost], sites


def _index(ids: Sequence[str], wanted: pd.Index) -> Ints:
    """hypoDD's ids are numbers, so 007 is 7 unless both exist."""
    loose = {name.lstrip("0"): index for index, name in enumerate(ids) if name.isdigit()}
    exact = {name: index for index, name in enumerate(ids)}
    return np.array([exact.get(name, loose.get(name.lstrip("0"), -1)) for name in wanted], int)


def linked(times: Records, points: Floats, stations: Floats, fewest: int, reach: float) -> Network:
    """Pairs with `fewest` times join clusters, and the times between clusters are left out."""
    count = len(points)
    first, second = times["events"].T
    near: Mask = np.hypot(*(points[first, :2] - stations[times["sites"][:, 0], :2]).T) <= reach
    ends = np.sort(times["events"][near], axis=1).T
    graph = sparse.coo_array(
        (np.ones(ends.shape[1], np.int32), tuple(ends)), (count, count)
    ).tocsr()
    labels = connected_components(graph >= fewest, directed=False)[1]
    sizes = np.bincount(labels)
    ranks = np.argsort(np.argsort(-sizes, kind="stable")) + 1
    clusters = np.where(sizes > 1, ranks, 0)[labels]
    times = times[near & (labels[first] == labels[second])]

    keys = (times["events"].astype(np.int64) * len(stations) + times["sites"]) * 2
    rays, keys = pd.factorize((keys + times["kind"][:, None]).ravel(), sort=True)
    rays = rays.reshape(-1, 2)
    types = []
    for correlated in (False, True):
        own = np.flatnonzero(times["correlated"] == correlated)
        if len(own):
            own = own[np.argsort(rays[own, 0], kind="stable")]
            pair, pairs = pd.factorize(times["events"][own] @ np.array([count, 1]))
            columns = (times[name][own] for name in ("kind", "dt", "quality"))
            between = np.array(np.divmod(pairs, count))
            types.append(Links(correlated, rays[own, 0], rays[own, 1], *columns, pair, between))  # type: ignore[call-arg]
    place, kind = np.divmod(keys, 2)
    event, site = np.divmod(place, len(stations))
    return Network(event, site, kind, types, clusters)
