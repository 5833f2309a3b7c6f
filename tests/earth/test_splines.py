"""The splines of a learned model, whose meaning its stored files depend on."""

import numpy as np
import pytest
from scipy.interpolate import BSpline

from volcseis.earth.splines import Splines

LOW, HIGH, CELLS = np.array([-4.0, -3, -2]), np.array([4.0, 3, 5]), (5, 4, 6)
# The ground falls by 0.1 km for each km eastwards.
SPLINES = Splines(LOW, HIGH, CELLS, np.array([[-1.8, -1.8], [-1.0, -1.0]]))
FIELD = np.random.default_rng(0).standard_normal(SPLINES.size)


def field_at(points):
    """The definition, from SciPy's B-splines."""

    def basis(position, cells):
        return BSpline(np.arange(-2, cells + 3), np.eye(cells + 2), 2)(position.clip(0, cells))

    bases = map(basis, ((points - LOW) / (HIGH - LOW) * CELLS).T, CELLS)
    box = np.einsum("pi,pj,pk,ijk->p", *bases, FIELD[:-14].reshape(7, 6, 8))
    below = (points[:, 2] + 1.4 - 0.1 * points[:, 0].clip(-4, 4)).clip(0)
    return box + basis(np.log1p(below / 0.3) / 0.35, 12) @ FIELD[-14:]


def test_values_at_nodes():
    axes = tuple(map(np.linspace, LOW - 1, HIGH + 1, (7, 8, 9)))
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    assert SPLINES.on_nodes(FIELD, axes).ravel() == pytest.approx(field_at(points))


def test_sums_along_rays():
    points, times = np.random.default_rng(1).uniform(LOW - 1, HIGH + 1, (3, 10, 3)), np.r_[1, 2, 4]
    means = field_at(points.reshape(-1, 3)).reshape(3, 10).mean(axis=1)
    assert SPLINES.along(points, times) @ FIELD == pytest.approx(times * means)
