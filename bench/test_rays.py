"""First arrivals in a layered model, with a new depth each time, on one core."""

import numpy as np
import pytest

import volcseis as vs

NAME, OURS = "Rays", "volcseis rays"
TOPS, SPEEDS = np.array([0, 1.3, 4.5, 9, 20.0]), np.array([2.9, 5.1, 6.0, 6.4, 7.0])
RANDOM = np.random.default_rng(0)
DISTANCES, DEPTHS = RANDOM.uniform(0.5, 30, 10**6), RANDOM.uniform(0.1, 15, 10**6)


def ours(count):
    return vs.VelocityModel(TOPS, SPEEDS).rays(DISTANCES[:count], DEPTHS[:count], 0, threads=1)


def test_volcseis(measure, scores):
    rays = measure(NAME, OURS, lambda: ours(len(DEPTHS)), len(DEPTHS), "rays/s")
    scores.targets.append((NAME, OURS, "pyrocko cake", 2000))
    assert set(rays.kind) == {"direct", "head"}


def test_cake(measure):
    cake = pytest.importorskip("pyrocko.cake", reason="pyrocko")
    depths = 1000 * np.append(TOPS, 60).repeat(2)[1:-1]
    model = cake.LayeredModel.from_scanlines(
        (z, cake.Material(vp=1000 * v, vs=580 * v), None)
        for z, v in zip(depths, SPEEDS.repeat(2), strict=True)
    )
    phases, count = [cake.PhaseDef("p"), cake.PhaseDef("P")], 300

    def job():
        return [
            min(ray.t for ray in model.arrivals([1000 * x * cake.m2d], phases, zstart=1000 * z))
            for x, z in zip(DISTANCES[:count], DEPTHS[:count], strict=True)
        ]

    times = measure(NAME, "pyrocko cake", job, count, "rays/s")
    # Cake's earth is round, which shortens a path at depth z by a part in 6371 / z.
    np.testing.assert_allclose(times, ours(count).time_s, rtol=2e-3)
