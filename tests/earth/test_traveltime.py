"""The travel-time interface that every method uses."""

import numpy as np
import pytest

import volcseis as vs
from volcseis.earth.traveltime import travel_times

LAYERS = vs.VelocityModel([-3, 1, 4], [2.5, 4.0, 6.0], qs=[30, 60, 200])
RECEIVERS = np.array([[0.5, 0.2, -2.0], [-3.0, 4.0, -1.0], [25.0, -9.0, 0.0], [1.0, 1.0, 3.0]])


@pytest.mark.parametrize("phase", ["P", "S"])
def test_paths_are_the_models_rays_and_the_gradient_is_the_derivative_of_time(phase):
    travel = travel_times(LAYERS)
    sources = np.random.default_rng(0).uniform([-5, -5, -1], [5, 5, 6], (50, 1, 3))
    paths = travel.trace(sources, RECEIVERS, phase)
    distances = np.linalg.norm((sources - RECEIVERS)[..., :2], axis=-1)
    rays = LAYERS.rays(distances, sources[..., 2], RECEIVERS[:, 2], phase=phase)
    for name in ("time_s", "t_star_s", "length_km", "takeoff_deg"):
        np.testing.assert_allclose(getattr(paths, name), getattr(rays, name), rtol=1e-9)
    for axis, step in enumerate(1e-6 * np.eye(3)):
        change = travel.trace(sources + step, RECEIVERS, phase).time_s - paths.time_s
        np.testing.assert_allclose(paths.gradient[..., axis], change / 1e-6, atol=1e-4)


def test_on_an_interface_the_gradient_is_that_of_the_side_the_ray_leaves_by():
    travel, source = travel_times(LAYERS), np.array([0.0, 0.0, 1.0])
    paths = travel.trace(source, RECEIVERS[[0, 3]], "P")
    np.testing.assert_allclose(np.linalg.norm(paths.gradient, axis=-1), [1 / 2.5, 1 / 4.0])
    steps = np.array([[0, 0, -1e-6], [0, 0, 1e-6]])
    change = travel.trace(source + steps, RECEIVERS[[0, 3]], "P").time_s - paths.time_s
    np.testing.assert_allclose(paths.gradient[:, 2], change / steps[:, 2], atol=1e-5)


def test_what_holds_for_the_whole_model():
    travel = travel_times(LAYERS)
    assert travel.speed([[9, 9, 0], [0, 0, 1]], "P").tolist() == [2.5, 4.0]
    assert (travel.slowest("P"), travel.has_q("P"), travel.has_q("S")) == (2.5, False, True)
    assert travel.amplitude_phase == "S"
    assert travel_times(vs.VelocityModel.uniform(2.5)).amplitude_phase == "P"
