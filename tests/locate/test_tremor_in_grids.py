"""Every tremor locator finds its source in a three-dimensional model."""

from functools import cache

import eikonalfm
import numpy as np
import pytest

import quakes
import tremors
import trials
import truth
import volcanoes
import volcseis as vs

CONE = volcanoes.invented()
VOLUME = {"center": quakes.CENTER, "radius": 3, "depths": (-3, 4)}
LAYERS = vs.VelocityModel([0, 3], [2.5, 5.5], gradient=True)


@cache
def case(kind):
    """A volcano, a source, and the source's times by eikonalfm."""
    node = (39, 33, 17)
    place = volcanoes.places_of(
        np.array([[axis[i] for axis, i in zip(CONE.axes, node, strict=True)]])
    )
    if kind == "grid":
        return CONE.volcano(CONE.grid, **VOLUME), place, CONE.times(place)
    below = (CONE.axes[2] - CONE.ground[..., None]).clip(0, 3)
    volcano = CONE.volcano(LAYERS, drape=True, **VOLUME)
    slowness = eikonalfm.factored_fast_marching(2.5 + below, node, (volcanoes.SPACING_KM,) * 3, 2)
    at = np.rint((CONE.receivers - [axis[0] for axis in CONE.axes]) / volcanoes.SPACING_KM)
    distances = truth.distances_km(CONE.network, place[0])
    return volcano, place, slowness[tuple(at.astype(int).T)][None] * distances


each_model = pytest.mark.parametrize("kind", ["grid", "draped"])


@each_model
@pytest.mark.parametrize("method", ["envelope", "spectrogram", "semblance", "joint"])
def test_from_waveforms(kind, method):
    volcano, place, times = case(kind)
    stream = tremors.record(CONE, place, times=times, snr=30, band=(1, 3))
    options = (
        {"methods": "semblance,envelope,amplitude", "attenuation": 0} if method == "joint" else {}
    )
    (found,) = getattr(vs.locate, method)(stream, volcano, band=(1, 3), **options)
    assert found.status == "ok"
    assert truth.miss_km(found, place[0]) < 0.15
    assert truth.in_95_percent_region(found, place[0])


@each_model
def test_from_phases(kind):
    volcano, place, times = case(kind)
    table = trials.table("phase_rad", np.pi * times % (2 * np.pi), CONE.network)
    (found,) = vs.locate.phase(table, volcano, frequency=0.5)
    assert (found.status, truth.miss_km(found, place[0]) < 0.15) == ("ok", True)


@each_model
def test_from_amplitudes(kind):
    volcano, place, times = case(kind)
    values = np.exp(-np.pi * 5 * times / 20) / truth.distances_km(CONE.network, place[0])
    table, decay = trials.table("amplitude", values, CONE.network), {"frequency": 5, "phase": "P"}
    (found,) = vs.locate.amplitude(table, volcano, q=20, site_error=0.05, **decay)
    assert (found.status, truth.miss_km(found, place[0]) < 0.15) == ("ok", True)
    assert vs.locate.ratios(table, volcano, q=500, **decay).source[0] == "local"


def test_amplitudes_take_the_grids_q():
    _, place, times = case("grid")
    grid = vs.VelocityGrid(*CONE.axes, CONE.vp, qp=np.full(CONE.vp.shape, 20), crs=CONE.frame)
    values = np.exp(-np.pi * 5 * times / 20) / truth.distances_km(CONE.network, place[0])
    table, volcano = trials.table("amplitude", values, CONE.network), CONE.volcano(grid, **VOLUME)
    (found,) = vs.locate.amplitude(table, volcano, frequency=5, phase="P", site_error=0.05)
    assert (found.status, truth.miss_km(found, place[0]) < 0.15) == ("ok", True)


def test_the_resolution_map_has_the_grids_own_rays():
    """The expected errors are from differences of eikonalfm's times."""
    volcano = CONE.volcano(CONE.grid, spacing=1, **VOLUME)
    options = {"method": "envelope", "noise": 0.02, "depth": 1}
    alone, whole = (
        vs.locate.resolution(volcano, model_error=size, **options).to_dataframe().iloc[:, 3:]
        for size in (0, None)
    )
    after, before = (
        CONE.times(volcanoes.places_of([0, 0, 1] + step * np.eye(3))) for step in (0.125, -0.125)
    )
    design = np.column_stack([(after - before).T / 0.25, np.ones(10)]) / 0.02
    expected = np.sqrt(np.diag(np.linalg.inv(design.T @ design)))[:3]
    np.testing.assert_allclose(alone.iloc[len(alone) // 2], expected, rtol=0.1)
    assert (whole > alone).all(axis=None)
