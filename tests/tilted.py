"""A model whose speed tells the place, so that a file that is read askew gives other speeds."""

import numpy as np
import pytest

CENTER = (19.0, -98.6)
LATITUDES = np.array([18.94, 18.98, 18.99, 19.0, 19.03, 19.06])
LONGITUDES = np.array([-98.67, -98.62, -98.6, -98.57, -98.53])
DEPTHS = np.array([-4.0, -2.5, 0.0, 8.0])


def vp_at(latitude, longitude, depth_km):
    """It rises by about 0.1 km/s for each km east, 0.05 north and 0.2 down."""
    return 4.5 + 10 * (longitude - CENTER[1]) + 5 * (latitude - CENTER[0]) + 0.2 * depth_km


def in_degrees():
    """(longitude, latitude, depth)."""
    return vp_at(LATITUDES[:, None], LONGITUDES[:, None, None], DEPTHS)


def assert_tilted(model, vp_over_vs=1.8):
    """The model is in place to 5 m, within 2 km of the centre."""
    places = np.random.default_rng(0).uniform(-1, 1, (50, 3)) * (0.018, 0.018, 2) + (*CENTER, 1)
    expected = vp_at(*places.T)
    assert model.speed(*places.T) == pytest.approx(expected, abs=5e-4)
    assert model.speed(*places.T, phase="S") == pytest.approx(expected / vp_over_vs, abs=5e-4)
