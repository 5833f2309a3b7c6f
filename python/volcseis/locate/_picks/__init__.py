"""Earthquake location from picks."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from volcseis._checks import PathLike, choice, instance, positive, thread_count, whole
from volcseis._errors import InputError
from volcseis._hypocentres.readings import FARTHEST_KM, Readings, screen
from volcseis._hypocentres.search import Hypocentres, Rule
from volcseis._progress import counting
from volcseis.earth.model import VelocityModel
from volcseis.earth.volcano import Volcano
from volcseis.io.catalogs.picks import PicksLike, read_picks
from volcseis.io.results.corrections import read_corrections
from volcseis.locate._picks import catalogue, corrected
from volcseis.results.corrections import StationCorrections
from volcseis.results.locations import Locations
from volcseis.results.scene import Scene

Solver: TypeAlias = Literal["genetic", "geiger"]
CorrectionsLike: TypeAlias = StationCorrections | pd.DataFrame | PathLike


def picks(
    picks: PicksLike,
    volcano: Volcano,
    *,
    solver: Solver = "genetic",
    corrections: CorrectionsLike | None = None,
    uncertainty: float = 0.05,
    max_distance: float = FARTHEST_KM,
    max_misfit: float = 0.1,
    range_rise: float = 0.01,
    prior: bool = True,
    threads: int | None = None,
    seed: int = 0,
    progress: bool | Callable[[int, int], None] = False,
) -> Locations:
    """Locate earthquakes from the differences between their P and S arrivals (Berger et al. 2011).

    The misfit is the mean over all pairs of picks of ``|r_i - r_j|``, weighted by ``w_i w_j``,
    where r is the observed less the predicted time and w is the pick's weight over its
    uncertainty. A genetic search finds its minimum, and the origin time follows. Every event comes
    out, in the order of the input, with a status.

    Args:
        picks: Anything that `read_picks` reads.
        volcano: The stations, the model and the topography. Whatever it does not give of the
            search volume comes from each event's own picks.
        solver: ``geiger`` is linearised least squares from one start, for comparison.
        corrections: Station delays: `StationCorrections`, or what `read_corrections` reads.
        uncertainty: Seconds, for a pick that states none.
        max_distance: Km from the middle of an event's stations, beyond which picks are left out.
        max_misfit: Seconds. An event that fits worse is ``poor_fit``.
        range_rise: Seconds that the misfit rises by at the ends of the ``range_`` columns.
        prior: Also start from the hypocentre that came with the picks.
        threads: How many to use. The result does not depend on it.
        seed: For the search.
        progress: True for a bar on a terminal, or a function of (events done, events in all).

    Returns:
        Locations whose ``fit`` is the misfit in seconds, with their ``arrivals``. The further
        columns are ``rms_s``, ``gap_deg``, ``nearest_km``, ``n_picks``, ``n_outliers``,
        ``error_time_s``, ``range_west_km`` to ``range_down_km``, ``magnitude`` and ``remark``.
    """
    max_misfit = positive("max_misfit", max_misfit)
    rule = checked_rule(solver, uncertainty, prior, threads, seed, range_rise)
    delays = () if corrections is None else read_corrections(corrections)
    readings = checked_readings(picks, volcano, max_distance)
    corrected.check(readings, delays)
    search = Hypocentres(readings, volcano, rule)
    with counting(progress, "Hypocentres", int(search.locatable.sum())) as advance:
        solution = corrected.solve(search, delays, advance)
    settings = {
        "method": "picks",
        "solver": solver,
        "corrections": len(delays),
        "uncertainty": rule.uncertainty,
        "max_distance": float(max_distance),
        "max_misfit": max_misfit,
        "range_rise": rule.range_rise,
        "prior": rule.prior,
        "seed": rule.seed,
        **{
            name: _listed(getattr(volcano, name))
            for name in ("center", "radius", "depths", "spacing")
        },
        **volcano._settings(),
    }
    result = Locations(catalogue.rows(search, solution, max_misfit), settings=settings)
    if search.volumes:
        stations = tuple(readings.sites[index] for index in np.unique(readings.site[search.used]))
        result._scene = Scene(search.volumes.shared, stations, None)
    return result


def compare_models(
    picks: PicksLike,
    volcano: Volcano,
    models: Mapping[str, VelocityModel],
    *,
    solver: Solver = "genetic",
    corrections: CorrectionsLike | None = None,
    uncertainty: float = 0.05,
    max_distance: float = FARTHEST_KM,
    max_misfit: float = 0.1,
    prior: bool = True,
    threads: int | None = None,
    seed: int = 0,
    progress: bool | Callable[[int, int], None] = False,
) -> pd.DataFrame:
    """Locate one catalogue in several velocity models, as in Table 1 of Berger et al. (2011).

    `models` maps names to models, which take the place of the volcano's in turn. The other
    arguments are those of `picks`.

    Returns:
        A row for each ``model``, with ``n_events``, ``n_located``, and ``n_accepted`` whose misfit
        is within `max_misfit`. Over the accepted events, as in the paper, there is the mean, least
        and greatest of the misfit and the RMS, such as ``misfit_mean_s`` and ``rms_max_s``. Models
        accept different events, so over all the located ones that have a pick to spare there are
        also ``misfit_median_s``, ``depth_median_km``, and ``n_best`` that this model fits best.
    """
    if not isinstance(models, Mapping) or not models:
        raise InputError("models must map at least one name to a VelocityModel")
    for name, model in models.items():
        instance(f"the model {name}", model, VelocityModel)
    max_misfit = positive("max_misfit", max_misfit)
    rule = checked_rule(solver, uncertainty, prior, threads, seed)
    delays = () if corrections is None else read_corrections(corrections)
    readings = checked_readings(picks, volcano, max_distance)
    corrected.check(readings, delays)
    rows, misfits = [], []
    with counting(progress, "Models", len(models)) as advance:
        for name, model in models.items():
            search = Hypocentres(readings, volcano._with_model(model), rule)
            solution = corrected.solve(search, delays)
            events = pd.DataFrame(
                {
                    "misfit": solution.hypocentres["misfit"],
                    "rms": catalogue.details(search, solution)["rms_s"],
                    "depth": solution.places[:, 2],
                }
            )
            accepted, spare = events[events["misfit"] <= max_misfit], events[search.counts > 4]
            row = {"model": str(name), "n_events": len(events)}
            row |= {"n_located": int(solution.located.sum()), "n_accepted": len(accepted)}
            for measure in ("misfit", "rms"):
                summary = accepted[measure].agg(["mean", "min", "max"])
                row |= {f"{measure}_{part}_s": value for part, value in summary.items()}
            row["misfit_median_s"], row["depth_median_km"] = spare[["misfit", "depth"]].median()
            rows.append(row)
            misfits.append(spare["misfit"])
            advance(1)
    best = pd.concat(misfits, axis=1).dropna().to_numpy().argmin(axis=1)
    return pd.DataFrame(rows).assign(n_best=np.bincount(best, minlength=len(rows)))


def checked_rule(
    solver: str,
    uncertainty: float,
    prior: bool,
    threads: int | None,
    seed: int,
    range_rise: float = Rule.range_rise,
) -> Rule:
    return Rule(
        geiger=choice("solver", solver, ("genetic", "geiger")) == "geiger",
        uncertainty=positive("uncertainty", uncertainty),
        prior=bool(prior),
        range_rise=positive("range_rise", range_rise),
        seed=whole("seed", seed, 0),
        threads=thread_count(threads),
    )


def checked_readings(source: PicksLike, volcano: Volcano, max_distance: float) -> Readings:
    instance("the second argument", volcano, Volcano)
    if positive("max_distance", max_distance) > FARTHEST_KM:
        raise InputError(
            f"max_distance is at most {FARTHEST_KM:g} km, because the earth is flat here"
        )
    return screen(read_picks(source), volcano.stations, float(max_distance))


def _listed(values: Sequence[float] | None) -> Any:
    return None if values is None else list(values)
