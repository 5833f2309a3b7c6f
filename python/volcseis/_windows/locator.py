"""What a tremor locator must provide, for the driver to run it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from volcseis._checks import Floats, Mask
from volcseis._inference.estimates import Estimates
from volcseis._inference.model_error import default_size
from volcseis._inference.significance import LEVEL
from volcseis._windows.fits import Allowance, Fits, Refit, Response
from volcseis._windows.recording import Batch, Recording, Tabulated
from volcseis._windows.request import Request
from volcseis._windows.schedule import Cut
from volcseis.earth.model import Phase
from volcseis.earth.space import Space
from volcseis.earth.stations import Station
from volcseis.earth.volcano import Volcano
from volcseis.results.locations import Locations
from volcseis.signal.filters import Band
from volcseis.signal.preprocessing import Preprocessing

M = TypeVar("M")


@dataclass(frozen=True, eq=False)
class Setup:
    """What is the same for every window of a run.

    Attributes:
        volcano: With its search volume fixed.
        stations: In the order of every array's stations.
        space: The search volume, with its grid and the travel times to the stations.
        least: The fewest stations that can locate a source.
        starts: Of the windows, in nanoseconds.
        length_s: Of each window; 0 for a table.
        threads: For the work on one batch.
        model_error: Its size, as stated or by default.
    """

    volcano: Volcano
    stations: tuple[Station, ...]
    space: Space
    least: int
    starts: Sequence[int]
    length_s: float
    threads: int
    model_error: float


@dataclass(frozen=True, eq=False)
class Field:
    """One row's misfit or score over the grid, as its best value along east, north and depth."""

    name: str
    row: int
    along: tuple[Floats, Floats, Floats]
    is_misfit: bool = False

    @classmethod
    def of_misfit(cls, name: str, row: int, space: Space, values: ArrayLike) -> Self:
        """From a value at each node, where the lowest is the best."""
        east, north, depth = (-view for view in space.views(np.negative(values)))
        return cls(name, row, (east, north, depth), is_misfit=True)


@dataclass(frozen=True, eq=False)
class Outcome:
    """Every row of a run. `precisions` is the covariances without the model's error."""

    fits: Fits
    allowance: Allowance
    estimates: Estimates
    precisions: Floats


class Locator(ABC, Generic[M]):
    """A method with its options: a measurement at each station, and a fit to that.

    The driver chooses the stations, cuts the windows, calls `measure` and `fit` on each batch of
    them, allows for the velocity model's error, and makes the rows with their status. A method must
    set `name`, `band` and `recipe`, and write `measure` and `fit`. The rest has defaults. Its
    constructor must read no data, so that a job can check its options before it starts.

    Attributes:
        name: The result's ``method``.
        band: What a channel must be able to record, in Hz.
        recipe: How the waveforms are prepared.
        phase: Whose travel times the space holds.
        surface: Whether the sources are held on the topography.
        resolution_s: By default the grid's nodes are as far apart as a wave travels in this time.
        level: The largest p-value that counts as a source.
        advice: What to check at a station that is inconsistent in most windows.
        speed_error: The standard error of a factor on the speeds, if the method fits one.
        fits_times: Whether its sources are fitted to the `times` that it gives.
        is_concurrent: Whether several batches may be measured and fitted at once, in threads.
    """

    name: str
    band: Band
    recipe: Preprocessing
    setup: Setup
    phase: Phase = "P"
    surface = False
    resolution_s = math.inf
    level = LEVEL
    advice = "check the clock, the coordinates and the noise"
    speed_error = 0.0
    fits_times = True
    is_concurrent = False

    @property
    def rate(self) -> float:
        """Samples per second of what is measured. Windows are whole samples of it."""
        return self.recipe.final_rate

    def open(self, request: Request, least: int) -> Recording | Tabulated:
        """Choose the stations. A method that also takes a table of measurements reads it here."""
        return Recording(request, self.band, least)

    def cut(self, space: Space) -> Cut:
        """The samples that `measure` needs; by default, those of the window alone."""
        return Cut(self.recipe)

    def prepare(self, setup: Setup) -> None:
        """Build what serves every window, such as the search."""
        self.setup = setup

    @abstractmethod
    def measure(self, batch: Batch) -> M:
        """What the waveforms of some windows show, such as each station's delay."""

    def tabulated(self, data: Tabulated, rows: range) -> M:
        """The same for some rows of the table that `open` read."""
        raise NotImplementedError

    @abstractmethod
    def fit(self, measured: M) -> Fits:
        """The sources that explain what was measured."""

    def default_model_error(self, volcano: Volcano) -> float:
        """The size where the user gives none."""
        return default_size(volcano)

    def response(self, points: Floats) -> Response:
        """For rows without `times`: how the measurement changes. By default it is a time."""
        times, gradients = self.setup.space.arrivals(points)
        return Response(times, gradients, np.ones(times.shape), self.speed_error * times)

    def moved(self, fits: Fits, measured: M, refit: Refit, rows: Mask) -> Fits:
        """Some rows' points have just moved to the refit's. Update what depends on them."""
        return fits

    def field(self, fits: Fits, row: int) -> Field | None:
        """What the figure shows behind the locations. `row` has the smallest error."""
        return None

    def settings(self) -> dict[str, Any]:
        """What the method chose in the place of a default, for the result's settings."""
        return {}

    def finish(self, result: Locations, found: Outcome) -> Locations:
        """Add to the result what only this method gives."""
        return result

    def in_joint(self, is_named: bool) -> Sequence["Locator[Any]"]:
        """The method as a joint location runs it, and any to try where that finds no source.

        `is_named` tells that the user asked for this method, and did not get it by default.
        """
        return [self]
