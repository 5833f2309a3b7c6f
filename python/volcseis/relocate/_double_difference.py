"""Double-difference relocation."""

from collections.abc import Callable, Iterable
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from volcseis._checks import (
    PathLike,
    instance,
    positive,
    thread_count,
    whole,
)
from volcseis._errors import InputError, warn, warning_once
from volcseis._progress import counting
from volcseis.earth.volcano import Volcano
from volcseis.io.catalogs.differential import read_differential_times
from volcseis.io.catalogs.picks import PicksLike
from volcseis.relocate._bootstrap import Bootstrap
from volcseis.relocate._catalogue import read_catalogue, with_origins
from volcseis.relocate._geometry import Geometry, places_of
from volcseis.relocate._iterations import Iterations
from volcseis.relocate._links import linked, matched
from volcseis.relocate._pairs import pairs
from volcseis.relocate._stages import Stage, usual_stages
from volcseis.results.locations import Locations
from volcseis.results.picks import Picks
from volcseis.results.scene import Scene

_FEWEST_DRAWS = 20


def double_difference(
    events: PicksLike,
    volcano: Volcano,
    *,
    catalog: pd.DataFrame | PathLike | None = None,
    correlation: pd.DataFrame | PathLike | None = None,
    stages: Iterable[Stage] | None = None,
    min_links: int = 4,
    max_distance: float = 200.0,
    bootstrap: int = 100,
    threads: int | None = None,
    seed: int = 0,
    progress: bool | Callable[[int, int], None] = False,
) -> Locations:
    """Relocate earthquakes by double differences (Waldhauser and Ellsworth 2000).

    Args:
        events: Anything that `read_picks` reads, a table of
            ``id,time,latitude,longitude,depth_km``, or hypoDD's event or reloc file. Events with
            picks and no origin are located first.
        volcano: The stations and the model. Sources keep to its topography and depths.
        catalog: Differences of picks, from `pairs` or a dt.ct. By default `pairs` makes them, if
            the events have picks.
        correlation: Differences from waveforms: from `detect.differential_times`, or a dt.cc.
        stages: The weights and cuts, in order. By default catalogue times lead and correlation
            times follow, with residuals cut at six standard deviations.
        min_links: How many times join two events into one cluster.
        max_distance: Km from an event to a station.
        bootstrap: How many draws the errors come from.
        threads: How many to use. The result does not depend on it.
        seed: For the bootstrap.
        progress: True for a bar on a terminal, or a function of (steps done, steps in all).

    Returns:
        A row for every event, whose ``fit`` is its RMS residual in seconds and whose covariance is
        relative to its ``cluster``. One that has no links is ``unconstrained`` and has not moved.
    """
    instance("the second argument", volcano, Volcano)
    workers = thread_count(threads)
    fewest, reach = whole("min_links", min_links, 1), positive("max_distance", max_distance)
    draws, seed = whole("bootstrap", bootstrap, _FEWEST_DRAWS), whole("seed", seed, 0)
    plan = None if stages is None else _checked(stages)
    source = read_catalogue(events)
    with warning_once():
        origins = with_origins(source, volcano, threads)
        if catalog is None and len(source._picks):
            located = Picks(origins, source._picks)
            catalog = pairs(located, volcano, max_distance=reach, threads=threads)
    if catalog is None and correlation is None:
        raise InputError("the events have no picks, so give catalogue or correlation times")
    places = places_of(origins)
    placed = np.isfinite(places[:, 0])
    if not placed.any():
        raise InputError("no event has a hypocentre to start from")
    if placed.sum() > 2 and np.ptp(places[placed, 2]) == 0 and not volcano.depths:
        warn(
            f"every event starts at a depth of {places[placed, 2][0]:g} km, and a cluster keeps "
            "its "
            "centroid; if that is a placeholder, locate them first"
        )
    given = ((False, catalog), (True, correlation))
    tables = [(kind, read_differential_times(one)) for kind, one in given if one is not None]
    times, sites = matched(tables, origins, volcano.stations)
    del tables, given, catalog
    geometry = Geometry(volcano, sites or volcano.stations, places[placed], threads)
    starts = np.zeros(places.shape)
    starts[placed] = geometry.to_local(places[placed])
    network = linked(times, starts, geometry.stations, fewest, reach)
    del times

    present = {links.correlated for links in network.types}
    plan = plan or usual_stages(False in present, True in present)
    run = Iterations(geometry, network, starts)
    with counting(progress, "Iterations", 1 + sum(stage.iterations for stage in plan)) as advance:
        for stage in plan if network.types else ():
            for _ in range(stage.iterations):
                run.step(stage)
                advance(1)
        result = Locations(
            run.rows(plan[-1], origins, places, Bootstrap(draws, seed, workers)),
            settings={
                "method": "double_difference",
                "stages": [asdict(stage) for stage in plan],
                "min_links": fewest,
                "max_distance": reach,
                "bootstrap": draws,
                "seed": seed,
                **volcano._settings(),
            },
        )
        advance(1)
    result._scene = Scene(None, geometry.sites, None)
    return result


def _checked(stages: Any) -> list[Stage]:
    plan = list(stages) if isinstance(stages, Iterable) else [stages]
    if not plan:
        raise InputError("stages must hold at least one Stage")
    return [instance("each of the stages", stage, Stage) for stage in plan]
