"""The covariance of travel times under a wrong model, against volcanoes drawn at random."""

import numpy as np
import pytest

import quakes
import volcseis as vs
from volcseis._inference import model_error
from volcseis.kernels._runtime import core

TRAVEL = quakes.volcano(([0], [4.0]))._travel_times()
SOURCE = np.array([[0.5, 0, 5]])
RECEIVERS = np.array([[0, 0, -2.0], [1, 0, -1.5], [6, 2, 0], [-5, 4, -0.5], [0, -7, 0.2]])
TIMES = np.linalg.norm(RECEIVERS - SOURCE, axis=1) / 4
NONE = dict.fromkeys(("all_speeds", "s_speeds", "s_field", "carapace", "relief", "site"), 0)


def unit(monkeypatch, is_s=False, volume=None, **terms):
    monkeypatch.setattr(
        model_error, "TERMS", core.ModelErrorTerms(**NONE | terms, correlation_km=3)
    )
    return model_error.time_errors(TRAVEL, SOURCE, RECEIVERS, is_s, volume).unit[0]


def test_the_field_is_that_of_random_waves_summed_along_the_rays(monkeypatch):
    """Waves whose variance of wavenumber is exponential give a correlation of 1 / (1 + r^2)."""
    random, count = np.random.default_rng(0), 20_000
    numbers = (
        random.standard_normal((count, 3)) * np.sqrt(2 * random.exponential(size=(count, 1))) / 3
    )
    points = SOURCE + np.linspace(0.02, 0.98, 25)[:, None, None] * (RECEIVERS - SOURCE)
    waves = np.sqrt(2) * np.cos(points @ numbers.T + random.uniform(0, 2 * np.pi, count))
    expected = np.cov(TIMES[:, None] * waves.mean(axis=0))
    np.testing.assert_allclose(unit(monkeypatch), expected, atol=0.03 * expected.max())


def test_the_common_factors_scale_the_times(monkeypatch):
    is_s = np.array([True, False, True, False, False])
    times = TIMES * np.where(is_s, quakes.VP_VS, 1)
    added = unit(monkeypatch, is_s, all_speeds=0.5, s_speeds=0.3) - unit(monkeypatch, is_s)
    expected = (0.5**2 + 0.3**2 * np.outer(is_s, is_s)) * np.outer(times, times)
    np.testing.assert_allclose(added, expected, atol=1e-9)


def test_layers_that_follow_the_slopes_part_high_stations_from_low(monkeypatch):
    added = unit(monkeypatch, relief=1) - unit(monkeypatch)
    assert added[0, 1] > 0 > added[0, 4]
    assert np.linalg.matrix_rank(added, 1e-9) == 1


def test_a_smaller_copy_of_a_volcano_errs_by_the_same_share():
    third, tenth = (
        model_error.time_errors(TRAVEL, SOURCE / by, RECEIVERS / by, False).unit * by**2
        for by in (3, 10)
    )
    np.testing.assert_allclose(third, tenth, rtol=1e-4)


def test_a_fixed_depth_is_not_taken_for_the_ground():
    cone = vs.Cone(*quakes.CENTER, summit_elevation_m=3000, base_elevation_m=500, base_radius_km=12)
    picks = quakes.table(quakes.travel_times([*quakes.CENTER, 5]))
    free, fixed = (
        vs.locate.picks(picks, quakes.volcano(topography=cone, depths=depths), model_error=0.1)[0]
        for depths in (None, (5, 5))
    )
    assert fixed.error_depth_km == 0
    assert 0.5 < fixed.error_east_km / free.error_east_km < 1.1


def test_rays_that_are_not_finite_are_refused():
    rays, ground = np.full((1, 2, 5), np.nan), model_error.compiled_ground(None)
    with pytest.raises(ValueError, match="finite"):
        core.time_covariances(SOURCE, rays, ground, model_error.TERMS)
