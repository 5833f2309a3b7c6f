"""The order of the work: learn from most events, test on the rest, and finish with all."""

from collections.abc import Callable
from itertools import compress

import pandas as pd

from volcseis._checks import Mask
from volcseis._errors import counted, listing, warn
from volcseis._progress import Report, counting
from volcseis.calibrate._model import outcome
from volcseis.calibrate._model.grid import Grid
from volcseis.calibrate._model.held_back import COLUMNS, compared, held_back
from volcseis.calibrate._model.inversion import MOST_AT_FIRST, Inversion
from volcseis.calibrate._model.layers import Layers
from volcseis.calibrate._model.survey import Survey
from volcseis.earth.grid import VelocityGrid
from volcseis.results.learned import LearnedModel
from volcseis.results.locations import Locations

# How far each step goes towards its linear solution: without the held-back events, then with all.
_FIRST_STEPS = (0.7,) * 7
_LAST_STEPS = (0.8, 0.8)
_CELLS_ACROSS = 20


def learn(survey: Survey, progress: bool | Report) -> LearnedModel:
    domain, locator = survey.domain, survey.locator
    held = held_back(survey.catalogue, locator.seed)
    held_ids = list(compress(survey.ids, held))
    kinds = {"layers": Layers, "grid": Grid} if survey.is_grid else {"layers": Layers}
    total = len(kinds) * len(_FIRST_STEPS) + len(_LAST_STEPS) + 1
    with counting(progress, "Model", total) as advance:
        runs, first = {}, _first_events(survey, held)
        for name, kind in kinds.items():
            some = survey.catalogue.select(first)
            inversion = Inversion(kind(domain), some, locator.threads)
            for length in _FIRST_STEPS:
                some = inversion.step(some, length)
                advance(1)
            if held_ids:
                runs[name] = _located(survey, inversion, held_ids)
        survey.catalogue.origins[first] = some.origins
        fit = _fit(survey, runs, held_ids)
        return _finished(survey, inversion, fit, advance)


def _first_events(survey: Survey, held: Mask) -> Mask:
    """The early steps need no more than a well-spread part of a large catalogue."""
    cell_km = float((survey.domain.high - survey.domain.low).max()) / _CELLS_ACROSS
    first = ~held
    first[~held] = survey.catalogue.select(~held).well_spread(MOST_AT_FIRST, cell_km)
    return first


def _located(survey: Survey, inversion: Inversion, ids: list[str]) -> Locations:
    model = outcome.model_of(inversion, survey.names, survey.locator.seed)
    terms = None
    if isinstance(model, VelocityGrid):
        model._is_cached = False
    else:
        terms = outcome.station_terms(inversion, survey.names)
    return survey.locator.locate(survey.volcano._with_model(model), terms, ids)


def _fit(survey: Survey, runs: dict[str, Locations], ids: list[str]) -> pd.DataFrame:
    if not ids:
        warn("there are too few earthquakes to hold any back, so the model is untested")
        return pd.DataFrame(columns=list(COLUMNS))
    return compared({"start": survey.locator.locate(survey.volcano, None, ids), **runs})


def _finished(
    survey: Survey, inversion: Inversion, fit: pd.DataFrame, advance: Callable[[int], None]
) -> LearnedModel:
    catalogue = inversion.relocated(survey.catalogue)
    for length in _LAST_STEPS:
        catalogue = inversion.step(catalogue, length)
        advance(1)
    unfit = catalogue.per_event(inversion.fit.trust) == 0
    if unfit.any():
        warn(
            f"the model is learned without {counted(int(unfit.sum()), 'event')} whose picks fit no "
            f"one place in it: {listing(compress(survey.ids, unfit))}"
        )
    model = outcome.model_of(inversion, survey.names, survey.locator.seed)
    terms = outcome.station_terms(inversion, survey.names)
    volcano = survey.domain.volcano._with_model(model)
    after = survey.locator.locate(volcano, None if survey.is_grid else terms)
    advance(1)
    return LearnedModel(
        model=model,
        start=survey.domain.volcano.model,
        volcano=volcano,
        station_terms=terms,
        before=survey.before,
        after=after,
        fit=fit,
        **outcome.maps(inversion),
        settings={"method": "model", "chosen": outcome.choices(inversion)},
    )
