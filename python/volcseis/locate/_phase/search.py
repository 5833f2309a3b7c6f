"""The compiled search for the source of some phases, and how well it fits random ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from volcseis._checks import Floats, Mask, Records, numbers, positive, require_memory
from volcseis._errors import InputError, warn
from volcseis.earth.model import Phase
from volcseis.earth.space import Space
from volcseis.earth.stations import Station
from volcseis.earth.volcano import Volcano
from volcseis.kernels._runtime import core

NULL_TRIALS = 199
PROFILE_SPEEDS = 31
# Frequencies within this ratio are one group. They share the grid and the random trials of the
# group's highest frequency.
_GROUP_RATIO = 1.1
_NODES_PER_WAVELENGTH = 6
# The fewest steps across the grid, and its most nodes.
_STEPS = (12, 100_000)
# A speed that is held is still profiled over this many of its standard errors.
_SIGMAS = 3
# So many groups' grids are kept from one batch to the next.
_KEPT_GROUPS = 8
# Prior degrees of freedom: how many residuals a phase's measured error is worth.
_PRIOR_FREEDOM = 0.2
_GENETIC_OPTIONS = {
    "families": 1,
    "parents": 8,
    "mutants": 0,
    "averages": 0,
    "explorers": 4,
    "generations": 24,
    "mutation": 0.0,
    "spread": 0.0,
    "shrink": 0.85,
    "tolerance": 1e-3,
    "merging": 0.0,
}
MINIMUM = np.dtype([("point", float, 3), ("slowness", float), ("spread", float)])
PHASE_FIT = np.dtype(
    [
        ("point", float, 3),
        ("covariance", float, (3, 3)),
        *((name, float) for name in ("ceiling", "slowness", "spread", "rivals")),
        ("rival", MINIMUM),
    ]
)


@dataclass(frozen=True)
class SearchOptions:
    """The options of that name."""

    phase: Phase
    speeds: Sequence[float] | None
    speed_error: float
    seed: int


@dataclass(frozen=True)
class SlownessRange:
    """The factors on the model's travel times that are tried. Unless it `scans`, 1 is reported."""

    scans: bool
    least: float
    most: float

    @classmethod
    def of(cls, options: SearchOptions, model_speed: float) -> Self:
        if options.speeds is None:
            most = 1 + _SIGMAS * options.speed_error
            return cls(False, 1 / most, most)
        given = numbers("speeds", options.speeds, ("low", "high"))
        low, high = (positive("speeds", speed) for speed in given)
        if not low < high <= min(20, 20 * low):
            raise InputError(
                f"speeds must be low then high, in km/s and within a factor of 20, not ({low:g}, "
                f"{high:g})"
            )
        return cls(True, model_speed / high, model_speed / low)

    @property
    def profile(self) -> Floats:
        """Those at which the best source is reported, from the slowest speed up."""
        return np.geomspace(self.most, self.least, PROFILE_SPEEDS if self.most > self.least else 1)


@dataclass(frozen=True, eq=False)
class PhaseFits:
    """A row for each line: PHASE_FIT, a MINIMUM at each speed, and a residual at each station."""

    best: Records
    profiles: Records
    residuals: Floats
    p_values: Floats


class PhaseSearches:
    """A search for each group of frequencies, since a higher frequency needs a finer grid."""

    def __init__(
        self, volcano: Volcano, stations: Sequence[Station], space: Space, options: SearchOptions
    ) -> None:
        self.slowness = SlownessRange.of(options, space.speed)
        self._volcano, self._stations = volcano._with_volume(stations), stations
        self._options, self._threads = options, space.threads
        self._searches: dict[int, PhaseSearch] = {}
        self._random_spreads: dict[tuple[int, bytes], Floats] = {}

    def at(self, frequency: float) -> "PhaseSearch":
        group = _group(frequency)
        search = self._searches.pop(group, None) or self._new(group)
        self._searches[group] = search
        if len(self._searches) > _KEPT_GROUPS:
            del self._searches[next(iter(self._searches))]
        return search

    def _new(self, group: int) -> "PhaseSearch":
        options, slowness = self._options, self.slowness
        period = 1 / (_GROUP_RATIO**group * (slowness.most if slowness.scans else 1))
        resolution_s = period / _NODES_PER_WAVELENGTH
        space = Space(
            self._volcano, self._stations, options.phase, resolution_s, self._threads, steps=_STEPS
        )
        return PhaseSearch(space, period, slowness, options.speed_error)

    def locate(self, lags: Floats, tones: Floats, least: int) -> PhaseFits:
        """A tone is a frequency, its glide and a phase's error. Rows need `least` stations."""
        found = PhaseFits(
            np.full(len(lags), np.nan, PHASE_FIT),
            np.full((len(lags), len(self.slowness.profile)), np.nan, MINIMUM),
            np.full(lags.shape, np.nan),
            np.full(len(lags), np.nan),
        )
        live = np.isfinite(lags)
        usable = np.flatnonzero(live.sum(axis=1) >= least)
        groups = np.array([_group(frequency) for frequency in tones[usable, 0]])
        for group in np.unique(groups).tolist():
            rows = usable[groups == group]
            search = self.at(tones[rows[0], 0])
            found.best[rows], found.profiles[rows], found.residuals[rows] = search.locate(
                lags[rows], tones[rows]
            )
            for row in rows:
                random = self._random_fits(search, group, live[row])
                # Exact fits differ only by where the search stopped, so they all count as equal.
                as_good = np.sum(random <= max(found.best["spread"][row], 1e-3))
                found.p_values[row] = (1 + as_good) / (1 + NULL_TRIALS)
        return found

    def _random_fits(self, search: "PhaseSearch", group: int, live: Mask) -> Floats:
        """The spreads that the same search reaches on random phases at these stations."""
        if (key := (group, live.tobytes())) not in self._random_spreads:
            random = np.random.default_rng(self._options.seed)
            lags = np.where(live, random.uniform(0, 2 * np.pi, (NULL_TRIALS, len(live))), np.nan)
            self._random_spreads[key] = search.best(lags, _GROUP_RATIO**group)["spread"]
        return self._random_spreads[key]


def _group(frequency: float) -> int:
    return math.ceil(math.log(frequency, _GROUP_RATIO))


class PhaseSearch:
    """The search on one grid, for periods no shorter than `period`."""

    def __init__(
        self, space: Space, period: float, slowness: SlownessRange, speed_error: float
    ) -> None:
        self.space, self._profile = space, slowness.profile
        require_memory(
            space.nodes * (100 + 4 * len(space.stations)),
            f"{space.description} with {len(space.stations)} stations",
            "widen the spacing or shrink the search volume",
        )
        space.require_nodes()
        if space.spacing.max() > space.speed * period / 2:
            warn(
                f"nodes {space.spacing.max():.2g} km apart are too coarse for the wavelength, and "
                "the true minimum may be missed; use a lower band, a smaller volume or a finer "
                "spacing"
            )
        rule = core.PhaseOptions(
            genetic=core.GeneticOptions(**_GENETIC_OPTIONS, seed=0),  # type: ignore[arg-type]
            free_slowness=slowness.scans,
            least_slowness=slowness.least,
            most_slowness=slowness.most,
            slowness_error=speed_error,
            prior_dof=_PRIOR_FREEDOM,
        )
        self._core = core.PhaseSearch(space.forward(), space.grid, rule)

    def locate(self, lags: Floats, tones: Floats) -> tuple[Records, Records, Floats]:
        """The fits, their profiles over speed, and the residuals."""
        fits, profiles, residuals = self._core.locate(
            lags, tones, self._profile, self.space.threads
        )
        return fits.view(PHASE_FIT)[:, 0], profiles.view(MINIMUM).reshape(len(lags), -1), residuals

    def best(self, lags: Floats, frequency: float) -> Records:
        found = self._core.best(lags, frequency, self.space.threads)
        return found.view(MINIMUM)[:, 0]

    def field(self, lags: Floats, tone: Floats, slowness: float) -> Floats:
        squares = self._core.field(lags[None], tone[None], slowness)
        return np.asarray(np.sqrt(squares / (np.isfinite(lags).sum() - 1)))
