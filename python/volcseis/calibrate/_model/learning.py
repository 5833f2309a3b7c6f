"""The order of the work: learn from most events, test on the rest, and finish with all.

Layers come first even for a grid. They are what it must beat, and they show where the events are,
which a poor start does not. After each stage every event is searched for afresh, since the steps
only move it downhill.
"""

from collections.abc import Callable

import numpy as np

from volcseis._checks import Floats, Ints
from volcseis._progress import Report, counting
from volcseis.calibrate._model import outcome
from volcseis.calibrate._model.catalogue import Catalogue
from volcseis.calibrate._model.grid import Grid
from volcseis.calibrate._model.ground import wrong_grounds
from volcseis.calibrate._model.held_back import held_back, tested
from volcseis.calibrate._model.inversion import MOST_AT_FIRST, Inversion
from volcseis.calibrate._model.layers import DampedLayers, Layers
from volcseis.calibrate._model.locator import Locator
from volcseis.calibrate._model.shots import contradicted
from volcseis.calibrate._model.survey import Survey
from volcseis.calibrate._model.unknowns import Unknowns
from volcseis.earth.grid import VelocityGrid
from volcseis.earth.volcano import Volcano
from volcseis.results.learned import LearnedModel
from volcseis.results.locations import Locations

# In each stage, rough steps go on until the model settles. Full ones follow.
_FEWEST_ROUGH_STEPS, _MOST_ROUGH_STEPS, _FULL_STEPS = 3, 12, 2
# Of a large catalogue, only the last step takes more picks than this.
_MOST_BEFORE_LAST = 60_000
# The bar counts steps. One for a grid takes about as long as this many for layers.
_GRID_COST = 5
# The model's error that a grid may leave at a shot, which is in rock that few other rays cross.
_AT_A_SHOT = 0.01


def learn(
    survey: Survey, start: Volcano, locator: Locator, is_grid: bool, progress: bool | Report
) -> LearnedModel:
    with counting(progress, "Model", _Stages.work(is_grid)) as advance:
        stages = _Stages(survey, start, locator, advance)
        undamped, inversion = stages.run(is_grid)
        # A wrong shot has steered every stage, so all begin again. The bar waits meanwhile.
        while len(wrong := stages.wrong_shots(undamped)):
            survey.disbelieve(wrong)
            stages = _Stages(survey, start, locator, lambda _: advance(0))
            undamped, inversion = stages.run(is_grid)
        fit = tested(locator, survey.volcano, stages.runs, list(survey.ids[stages.held]))
        survey.warn_of_the_rest(inversion.fit)
        outcome.warn_of_clocks(inversion, survey.names)
        outcome.warn_of_a_missing_phase(inversion)
        # Damping would make the layers seem better known than they are.
        maps = outcome.maps(undamped)
        model = outcome.model_of(inversion, survey.names, locator.seed, stages.wrong_grounds)
        if isinstance(model, VelocityGrid):
            model._maps = {name: maps[name] for name in ("resolution", "error")}
        volcano, terms = start._with_model(model), outcome.station_terms(inversion, survey.names)
        after = locator.locate(volcano, None if is_grid else terms)
        advance(1)
    return LearnedModel(
        model=model,
        start=start.model,
        volcano=volcano,
        station_terms=terms,
        before=stages.before,
        after=after,
        fit=fit,
        **maps,
        settings={"method": "model", "chosen": outcome.choices(inversion, undamped)},
    )


class _Stages:
    """Each stage starts from the events' places in the one before.

    Attributes:
        before: All the events in the start model.
        runs: The same in each model that was learned without those that are `held` back.
        wrong_grounds: For a grid, the changes that the last step took as tests.
    """

    def __init__(
        self, survey: Survey, start: Volcano, locator: Locator, advance: Callable[[int], None]
    ) -> None:
        self._survey, self._locator, self._advance = survey, locator, advance
        self.before = self._latest = locator.locate(start)
        self.runs: dict[str, Locations] = {}
        self.wrong_grounds: Floats | None = None
        self._domain = survey.domain([self.before])
        self.held = held_back(survey.catalogue(self.before, self._domain.widened()), locator.seed)
        advance(1)

    @staticmethod
    def work(is_grid: bool) -> int:
        steps = _MOST_ROUGH_STEPS + _FULL_STEPS
        return 2 + 2 * steps + (_GRID_COST * (steps + 2) if is_grid else 2)

    def run(self, is_grid: bool) -> tuple[Inversion, Inversion]:
        """The inversion that found the speeds and the last one, which for a grid are the same."""
        undamped, inversion = self._layers()
        if is_grid:
            undamped = inversion = self._grid(keeps_steps=not inversion.fit.leaves_a_pattern)
        self._finish(inversion)
        return undamped, inversion

    def wrong_shots(self, undamped: Inversion) -> Ints:
        """Layers may be as wrong as the start was, however well they fit."""
        is_grid = isinstance(undamped.unknowns, Grid)
        size = 0 if is_grid else self.before.settings["model_error"]
        return contradicted(undamped, max(size, _AT_A_SHOT))

    def _layers(self) -> tuple[Inversion, Inversion]:
        """The one that found the speeds, and the damped one that goes on from it."""
        layers = Layers(self._domain)
        undamped, catalogue = self._invert(layers, self._first_events(layers))
        damped, _ = self._invert(DampedLayers(layers, undamped.changes), catalogue)
        self._search("layers", damped)
        return undamped, damped

    def _grid(self, keeps_steps: bool) -> Inversion:
        grid = Grid(self._survey.domain([self.before, self._latest]), keeps_steps)
        inversion, _ = self._invert(grid, self._first_events(grid))
        self._search("grid", inversion)
        return inversion

    def _finish(self, inversion: Inversion) -> None:
        """Two more steps, now with the events that were held back."""
        unknowns = inversion.unknowns
        catalogue = self._survey.catalogue(self._latest, unknowns.bounds)
        inversion.step(catalogue.well_spread(_MOST_BEFORE_LAST, unknowns.domain.width))
        self._count(unknowns)
        if isinstance(unknowns, Grid):
            seed = self._locator.seed
            self.wrong_grounds = wrong_grounds(unknowns, inversion.changes, outcome.MEMBERS, seed)
        inversion.step(catalogue, tests=self.wrong_grounds)
        self._count(unknowns)

    def _first_events(self, unknowns: Unknowns) -> Catalogue:
        """The early steps need no more than a well-spread part of a large catalogue."""
        catalogue = self._survey.catalogue(self._latest, unknowns.bounds)
        self.held = np.intersect1d(self.held, catalogue.index)
        catalogue = catalogue.select(~np.isin(catalogue.index, self.held))
        return catalogue.well_spread(MOST_AT_FIRST, unknowns.domain.width)

    def _invert(self, unknowns: Unknowns, catalogue: Catalogue) -> tuple[Inversion, Catalogue]:
        inversion = Inversion(unknowns, catalogue, self._locator.threads)
        for step in range(_MOST_ROUGH_STEPS + _FULL_STEPS):
            is_rough = step < _MOST_ROUGH_STEPS
            if step < _FEWEST_ROUGH_STEPS or not (is_rough and inversion.is_settled):
                catalogue = inversion.step(catalogue, is_rough)
            self._count(unknowns)
        return inversion, catalogue

    def _search(self, name: str, inversion: Inversion) -> None:
        terms = outcome.station_terms(inversion, self._survey.names)
        self.runs[name] = self._latest = self._locator.best_fit(inversion.volcano, terms)

    def _count(self, unknowns: Unknowns) -> None:
        self._advance(_GRID_COST if isinstance(unknowns, Grid) else 1)
