"""Without topography, the ground is guessed from the stations, and so is that guess's error."""

import numpy as np
import pytest

import volcanoes
import volcseis as vs
from volcseis.calibrate._model.domain import domain_of
from volcseis.calibrate._model.grid import Grid
from volcseis.calibrate._model.ground import _surfaces, wrong_grounds


def domain_around(volcano):
    return domain_of(volcano, list(volcano.stations), *np.empty((2, 0, 3)))


@pytest.mark.parametrize("shape", volcanoes.SHAPES)
def test_the_true_ground_is_among_the_likely_ones(shape):
    invented = volcanoes.invented(shape, 2)
    domain = domain_around(vs.Volcano(invented.stations, 4.0))
    north, east, _ = invented.sources(200, radius_km=6).T
    columns = np.column_stack(domain.frame.to_local(north, east))
    errors = domain.ground(*columns.T) + invented.topography.elevation(north, east) / 1000
    stated = _surfaces(domain, columns, 100, 0).std(axis=1)
    assert 0.1 < np.sqrt(np.mean((errors / stated) ** 2)) < 1.2


def test_only_a_guessed_ground_adds_to_the_errors():
    cone = volcanoes.invented("cone", 2)
    both = cone.volcano(), vs.Volcano(cone.stations, cone.layers)
    grids = [Grid(domain_around(one), keeps_steps=False) for one in both]
    known, guessed = (wrong_grounds(grid, np.zeros((2, grid.nodes)), 20, 0) for grid in grids)
    assert known is None
    assert 0.01 < guessed[0].std(axis=1).max() < 0.5
