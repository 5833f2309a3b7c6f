"""The order of the work: learn from most events, test on the rest, and finish with all.

Layers come first even for a grid. They are what it must beat, and they show where the events are,
which a poor start does not. After each stage every event is searched for afresh, since the steps
only move it downhill.
"""

from collections.abc import Callable

import numpy as np

from volcseis._checks import Ints
from volcseis._progress import Report, counting
from volcseis.calibrate._model import outcome
from volcseis.calibrate._model.catalogue import Catalogue
from volcseis.calibrate._model.grid import Grid
from volcseis.calibrate._model.held_back import held_back, tested
from volcseis.calibrate._model.inversion import MOST_AT_FIRST, Inversion
from volcseis.calibrate._model.layers import Layers
from volcseis.calibrate._model.locator import Locator
from volcseis.calibrate._model.survey import Survey
from volcseis.calibrate._model.unknowns import Unknowns
from volcseis.earth.grid import VelocityGrid
from volcseis.earth.volcano import Volcano
from volcseis.results.learned import LearnedModel
from volcseis.results.locations import Locations

# Rough steps go on until the model settles. Full ones follow.
_FEWEST_ROUGH_STEPS, _MOST_ROUGH_STEPS, _FULL_STEPS = 4, 12, 2
_MOST_BEFORE_LAST = 60_000


def learn(
    survey: Survey, start: Volcano, locator: Locator, is_grid: bool, progress: bool | Report
) -> LearnedModel:
    kinds = {"layers": Layers, "grid": Grid} if is_grid else {"layers": Layers}
    total = len(kinds) * (_MOST_ROUGH_STEPS + _FULL_STEPS + 1) + 4
    with counting(progress, "Model", total) as advance:
        located = before = locator.locate(start)
        advance(1)
        runs: dict[str, Locations] = {}
        held = None
        for name, kind in kinds.items():
            unknowns = kind(survey.domain([before, located]))
            catalogue = survey.catalogue(located, unknowns.bounds)
            held = held_back(catalogue, locator.seed) if held is None else held
            held = np.intersect1d(held, catalogue.index)
            inversion = _begun(unknowns, catalogue, held, locator.threads, advance)
            terms = outcome.station_terms(inversion, survey.names)
            runs[name] = located = locator.best_fit(inversion.volcano, terms)
            advance(1)
        fit = tested(locator, survey.volcano, runs, list(survey.ids[held]))

        catalogue = survey.catalogue(located, unknowns.bounds)
        # Only the last step needs all of a large catalogue.
        for some in catalogue.well_spread(_MOST_BEFORE_LAST, unknowns.domain.width), catalogue:
            inversion.step(some)
            advance(1)
        survey.warn_of_the_rest(inversion.fit)
        outcome.warn_of_clocks(inversion, survey.names)
        model = outcome.model_of(inversion, survey.names, locator.seed)
        volcano, terms = start._with_model(model), outcome.station_terms(inversion, survey.names)
        after = locator.locate(volcano, None if is_grid else terms)
        advance(1)
    maps = outcome.maps(inversion)
    if isinstance(model, VelocityGrid):
        model._maps = {name: maps[name] for name in ("resolution", "error")}
    return LearnedModel(
        model=model,
        start=start.model,
        volcano=volcano,
        station_terms=terms,
        before=before,
        after=after,
        fit=fit,
        **maps,
        settings={"method": "model", "chosen": outcome.choices(inversion)},
    )


def _begun(
    unknowns: Unknowns,
    catalogue: Catalogue,
    held: Ints,
    threads: int | None,
    advance: Callable[[int], None],
) -> Inversion:
    """The first steps, which need no more than a well-spread part of a large catalogue."""
    catalogue = catalogue.select(~np.isin(catalogue.index, held))
    catalogue = catalogue.well_spread(MOST_AT_FIRST, unknowns.domain.width)
    inversion = Inversion(unknowns, catalogue, threads)
    for step in range(_MOST_ROUGH_STEPS):
        if step < _FEWEST_ROUGH_STEPS or not inversion.is_settled:
            catalogue = inversion.step(catalogue, is_rough=True)
        advance(1)
    for _ in range(_FULL_STEPS):
        catalogue = inversion.step(catalogue)
        advance(1)
    return inversion
