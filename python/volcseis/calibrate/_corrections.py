"""Station corrections from a catalogue's residuals, or from a master event's."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse

from volcseis._checks import Floats, Ints, Mask, numbers, whole
from volcseis._errors import InputError, warn
from volcseis._hypocentres.readings import FARTHEST_KM
from volcseis._hypocentres.search import HYPOCENTRE, Hypocentres, Solution
from volcseis._progress import counting
from volcseis._times import NO_TIME, SECOND, TimeLike, as_times
from volcseis.earth.frame import coordinates
from volcseis.earth.volcano import Volcano
from volcseis.io.catalogs.picks import PicksLike, read_picks
from volcseis.locate._picks.locating import checked_readings, checked_rule
from volcseis.results.corrections import StationCorrection, StationCorrections

_LEAST_EVENT_PICKS = 6
# Delays that a shift of every event could mimic are found slowly, and so not from model error.
_DAMPING = 0.05
_SETTLED = 0.2
_REGION = ("latitude", "longitude", "radius_km", "top_km", "bottom_km")


def corrections(
    picks: PicksLike,
    volcano: Volcano,
    *,
    splits: Iterable[TimeLike] | None = None,
    regions: Iterable[Sequence[float]] | None = None,
    reference: str | None = None,
    location: Sequence[float] | None = None,
    iterations: int = 30,
    min_picks: int = 5,
    uncertainty: float = 0.05,
    max_distance: float = FARTHEST_KM,
    threads: int | None = None,
    seed: int = 0,
    progress: bool | Callable[[int, int], None] = False,
) -> StationCorrections:
    """Estimate the P and S delay of each station, for `locate.picks`.

    The events with six or more picks are located, and each station's median residual is its first
    correction (Berger et al. 2011). The hypocentres absorb much of a delay, so each further
    iteration locates them again and solves for the delays with that allowed for.

    Args:
        picks: Anything that `read_picks` reads.
        volcano: The stations and the model.
        splits: Times that divide the catalogue into periods, each with its own corrections.
        regions: Each is (latitude, longitude, radius_km), or that and (top_km, bottom_km). The
            events in it get their own corrections. Those of the whole catalogue come out too, and
            hold wherever there is no other.
        reference: A master event's id. Its residuals are the corrections, so that the others are
            located relative to it.
        location: Its latitude, longitude and depth. By default the hypocentre that came with
            its picks, or else the one that they give.
        iterations: The most; they end sooner when the corrections settle. 1 gives the plain median
            residuals.
        min_picks: A station and phase with fewer residuals gets no correction.
        uncertainty: Seconds, for a pick that states none.
        max_distance: Km from the middle of an event's stations, beyond which picks are left out.
        threads: How many to use. The result does not depend on it.
        seed: For the search.
        progress: True for a bar on a terminal, or a function of (steps done, steps in all).
    """
    rule = checked_rule("genetic", uncertainty, True, threads, seed)
    iterations, min_picks = whole("iterations", iterations, 1), whole("min_picks", min_picks, 1)
    scopes = _scopes(splits, regions)
    settings = {"method": "corrections", "uncertainty": rule.uncertainty, "seed": rule.seed}
    if reference is None and location is not None:
        raise InputError("location needs a reference event")
    if reference is not None:
        if scopes:
            raise InputError("a master event gives one set of corrections; omit splits and regions")
        picks = read_picks(picks).select([reference])
    search = Hypocentres(checked_readings(picks, volcano, max_distance), volcano, rule)
    if reference is not None:
        rows, place = _from_master(search, location)
        settings |= {"reference": str(reference), "location": place}
    else:
        with counting(progress, "Corrections", iterations * (1 + len(scopes))) as advance:
            rows = _Estimator(search, iterations, min_picks, advance).rows(scopes)
        settings |= {"iterations": iterations, "min_picks": min_picks}
    return StationCorrections(rows, settings=settings | volcano._settings())


def _scopes(
    splits: Iterable[TimeLike] | None, regions: Iterable[Sequence[float]] | None
) -> list[StationCorrection]:
    """A correction of nothing for each period and region, narrowest first."""
    given = [] if splits is None else as_times("splits", splits)
    times = sorted({time.ns: time for time in given}.values())
    places: list[dict[str, float]] = [{}]
    for region in () if regions is None else regions:
        parts = _REGION if hasattr(region, "__len__") and len(region) == 5 else _REGION[:3]
        places.append(dict(zip(parts, numbers("a region", region, parts), strict=True)))
    scopes = [
        StationCorrection("any", "P", 0, start=start, end=end, **place)  # type: ignore[arg-type]
        for start, end in pairwise([None, *times, None])
        for place in places
        if times or place
    ]
    return sorted(scopes, key=lambda scope: scope._breadth)


class _Estimator:
    def __init__(
        self, search: Hypocentres, iterations: int, least: int, advance: Callable[[int], None]
    ) -> None:
        self._search, self._iterations, self._least = search, iterations, least
        self._advance = advance
        label, self._names = pd.factorize(search.readings.names, sort=True)
        self._term: Ints = 2 * label + search.readings.kind.clip(0)

    def rows(self, scopes: Sequence[StationCorrection]) -> list[StationCorrection]:
        readings = self._search.readings
        waiting = self._search.counts >= _LEAST_EVENT_PICKS
        general = np.zeros(2 * len(self._names))
        rows, solution = self._estimate(StationCorrection("any", "P", 0), waiting, general)
        if not rows:
            raise InputError(
                f"no station has {self._least} picks of one phase in events with at least "
                f"{_LEAST_EVENT_PICKS} picks; give more events, or a master event"
            )
        for scope in scopes:
            chosen = waiting & scope._holds(readings.reference, solution.places)
            waiting = waiting & ~chosen
            found, _ = self._estimate(scope, chosen, general.copy())
            if not found:
                bounds = {k: v for k, v in scope._row().items() if k in ("start", "end", *_REGION)}
                given = ", ".join(f"{k} {v}" for k, v in bounds.items() if v is not None and v == v)
                warn(
                    f"too few events for corrections with {given}: {chosen.sum()} have six picks "
                    "and no narrower region"
                )
            rows += found
        return rows

    def _estimate(
        self, scope: StationCorrection, events: Mask, delays: Floats
    ) -> tuple[list[StationCorrection], Solution]:
        """Improve `delays` in place."""
        search, term = self._search, self._term
        for iteration in range(self._iterations):
            solution = search.solve(delays[term], events)
            used = search.used & solution.located[search.readings.event]
            counts = np.bincount(term[used], minlength=len(delays))
            used &= counts[term] >= self._least
            if iteration == 0:
                # The median also finds a delay so large that every pick is an outlier.
                medians = pd.Series(solution.residuals[used]).groupby(term[used]).median()
                delays[medians.index] += medians.to_numpy()
            elif used.any():
                step = self._joint_step(solution, counts >= self._least)
                delays += step
                # A step that is lost in the corrections' own errors is the last.
                noise = 1.4826 * np.median(np.abs(solution.residuals[used]))
                errors = noise / np.sqrt(counts.clip(1))
                if (np.abs(step) < np.maximum(_SETTLED * errors, 1e-4)).all():
                    self._advance(self._iterations - iteration)
                    break
            self._advance(1)
        residuals = pd.Series(solution.residuals[used]).groupby(term[used])
        scatter = 1.4826 * residuals.agg(lambda own: (own - own.median()).abs().median())
        rows = [
            replace(
                scope,
                station=self._names[index // 2],
                phase="PS"[index % 2],
                correction_s=float(delays[index]),
                error_s=float(spread / np.sqrt(counts[index])),
                n_picks=int(counts[index]),
            )
            for index, spread in zip(scatter.index, scatter, strict=True)
        ]
        return rows, solution

    def _joint_step(self, solution: Solution, free: Mask) -> Floats:
        """Least squares for the delays, with each event's own unknowns projected out.

        That is the separation of Pavlis and Booker (1980).
        """
        search = self._search
        used = search.used & solution.located[search.readings.event] & ~solution.outliers
        _, event = np.unique(search.readings.event[used], return_inverse=True)
        residuals, weights = solution.residuals[used], search.weights[used]
        sizes = np.abs(residuals) * weights
        # Huber's weights keep the step as robust as the search.
        weights = weights / np.sqrt((sizes / max(3 * np.median(sizes), 1e-9)).clip(1))
        design = np.column_stack([solution.gradients[used], np.ones(len(event))]) * weights[:, None]
        normal = np.zeros((event.max() + 1, 4, 4))
        np.add.at(normal, event, design[:, :, None] * design[:, None, :])
        values, axes = np.linalg.eigh(normal)
        floor = 1e-9 * values[:, -1:]
        basis = np.einsum(
            "pi,pij->pj", design, (axes / np.sqrt(values.clip(0) + floor)[:, None])[event]
        )
        places = (np.arange(len(event)).repeat(4), (4 * event[:, None] + np.arange(4)).ravel())
        absorbed = sparse.csr_array((basis.ravel(), places))
        terms = sparse.csr_array(
            (weights * free[self._term[used]], (np.arange(len(event)), self._term[used])),
            shape=(len(event), len(free)),
        )
        direct, mimicked = (terms.T @ terms).toarray(), absorbed.T @ terms
        matrix = (1 + _DAMPING) * direct - (mimicked.T @ mimicked).toarray()
        data = weights * residuals
        pull = terms.T @ data - mimicked.T @ (absorbed.T @ data)
        return np.asarray(np.linalg.solve(matrix + np.diag(np.diag(direct) == 0), pull))


def _from_master(
    search: Hypocentres, location: Sequence[float] | None
) -> tuple[list[StationCorrection], list[float]]:
    readings = search.readings
    if not search.volumes:
        raise InputError(f"the master event has {search.counts[0]:.0f} usable picks, too few")
    none, place = np.zeros(len(readings.picks)), search.priors()
    if location is not None:
        latitude, longitude, depth = numbers("location", location, (*_REGION[:2], "depth_km"))
        place = np.array([[*coordinates("the master event", latitude, longitude), depth]])
    if np.isfinite(place).all():
        hypocentres = np.zeros(1, HYPOCENTRE)
        hypocentres["point"] = search.volumes.to_local(place)
        if not np.linalg.norm(hypocentres["point"]) < FARTHEST_KM:
            raise InputError(
                f"the master event's place, {place[0].tolist()}, is far from its stations; give "
                "latitude, longitude and km below sea level"
            )
        solution = search.trace(hypocentres, none, none.astype(bool))
    else:
        solution = search.solve(none)
    used = readings.used
    origin = np.median(solution.residuals[used])
    if location is None and np.isfinite(place).all() and readings.events["time"][0] != NO_TIME:
        origin = (readings.events["time"][0] - readings.reference[0]) / SECOND
    rows = [
        StationCorrection(name, "PS"[kind], float(residual - origin), n_picks=1)
        for name, kind, residual in zip(
            readings.names[used], readings.kind[used], solution.residuals[used], strict=True
        )
    ]
    return sorted(rows, key=lambda row: (row.station, row.phase)), solution.places[0].tolist()
