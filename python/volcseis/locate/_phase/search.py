"""The compiled search for the source of some phases, and its Monte Carlo null."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volcseis._checks import Floats, Mask, Records, numbers, positive, require_memory, share
from volcseis._errors import InputError, warn
from volcseis.earth.model import Phase
from volcseis.earth.space import Space
from volcseis.earth.stations import Station
from volcseis.earth.volcano import Volcano
from volcseis.kernels._runtime import core

NULL_TRIALS = 199
PROFILE_SPEEDS = 31
# Frequencies within this ratio share a grid and a null, those of the highest.
_BUCKET = 1.1
_NODES_PER_WAVELENGTH = 6
_STEPS = (12, 100_000)
_SIGMAS = 3
# How many residuals a phase's measured error is worth.
_TRUST = 0.2
_BREEDING = {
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
class Speeds:
    """A slowness is a factor on the travel times of the model, whose typical speed is `model`."""

    model: float
    scans: bool
    least: float
    most: float
    error: float

    @staticmethod
    def checked(model: float, speeds: Sequence[float] | None, speed_error: float) -> "Speeds":
        error = share("speed_error", speed_error)
        if speeds is None:
            return Speeds(model, False, 1 / (1 + _SIGMAS * error), 1 + _SIGMAS * error, error)
        low, high = (positive("speeds", v) for v in numbers("speeds", speeds, ("low", "high")))
        if not low < high <= min(20, 20 * low):
            raise InputError(
                f"speeds must be low then high, in km/s and within a factor of 20, not ({low:g}, "
                f"{high:g})"
            )
        return Speeds(model, True, model / high, model / low, error)

    @property
    def profile(self) -> Floats:
        """Slownesses, from the slowest speed up."""
        return np.geomspace(self.most, self.least, PROFILE_SPEEDS if self.most > self.least else 1)


class PhaseSearch:
    """For the frequencies of one `bucket`."""

    def __init__(
        self,
        volcano: Volcano,
        stations: Sequence[Station],
        phase: Phase,
        speeds: Speeds,
        bucket: int,
        seed: int,
        threads: int,
    ) -> None:
        self._speeds, self._seed, self._highest = speeds, seed, _BUCKET**bucket
        period = 1 / (self._highest * (speeds.most if speeds.scans else 1))
        self.space = space = Space(
            volcano, stations, phase, period / _NODES_PER_WAVELENGTH, threads, steps=_STEPS
        )
        require_memory(
            space.nodes * (100 + 4 * len(stations)),
            f"{space.description} with {len(stations)} stations",
            "widen the spacing or shrink the search volume",
        )
        space.require_nodes()
        if space.spacing.max() > space.speed * period / 2:
            warn(
                f"nodes {space.spacing.max():.2g} km apart are too coarse for the wavelength, "
                "and the "
                "true minimum may be missed; use a lower band, a smaller volume or a finer spacing"
            )
        rule = core.PhaseRule(
            breeding=core.Breeding(**_BREEDING, seed=0),  # type: ignore[arg-type]
            scans=speeds.scans,
            least_slowness=speeds.least,
            most_slowness=speeds.most,
            slowness_error=speeds.error,
            trust=_TRUST,
        )
        self._core = core.PhaseSearch(space.forward(), space.grid, rule)
        self._nulls: dict[bytes, Floats] = {}

    @staticmethod
    def bucket(frequency: float) -> int:
        return math.ceil(math.log(frequency, _BUCKET))

    def locate(self, lags: Floats, tones: Floats) -> tuple[Records, Records, Floats]:
        """The fits, their profiles and the residuals. A tone is a frequency, glide and error."""
        fits, profiles, residuals = self._core.locate(
            lags, tones, self._speeds.profile, self.space.threads
        )
        return fits.view(PHASE_FIT)[:, 0], profiles.view(MINIMUM).reshape(len(lags), -1), residuals

    def best(self, lags: Floats, frequency: float) -> Records:
        found = self._core.best(lags, frequency, self.space.threads)
        return found.view(MINIMUM)[:, 0]

    def p_value(self, live: Mask, spread: float) -> float:
        """How often the same search fits random phases at these stations as well."""
        if (key := live.tobytes()) not in self._nulls:
            lags = np.random.default_rng(self._seed).uniform(0, 2 * np.pi, (NULL_TRIALS, len(live)))
            self._nulls[key] = self.best(np.where(live, lags, np.nan), self._highest)["spread"]
        # Exact fits differ only by where the search stopped.
        return float(1 + np.sum(self._nulls[key] <= max(spread, 1e-3))) / (1 + NULL_TRIALS)

    def field(self, lags: Floats, tone: Floats, slowness: float) -> Floats:
        squares = self._core.field(lags[None], tone[None], slowness)
        return np.asarray(np.sqrt(squares / (np.isfinite(lags).sum() - 1)))
