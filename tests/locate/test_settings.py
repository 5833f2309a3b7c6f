"""A stored result's settings make it again."""

import numpy as np
import pandas as pd
import pytest

import quakes
import truth
import volcseis as vs
from truth import START, SUMMIT

SOURCE = (-77.5123, 167.1713, -0.83)
STATIONS = truth.stations(SUMMIT)
CONE = vs.Cone(-77.528, 167.16, summit_elevation_m=3800, base_elevation_m=0, base_radius_km=15)
LAYERS = vs.VelocityModel([-4, 1], [3.7, 4.0], [2.1, 2.3], qs=[40, np.inf])
FACTORS = vs.SiteFactors(
    vs.SiteFactor(code, 1 + i / 20, error=0.1) for i, code in enumerate(SUMMIT)
)
SPAN = {"band": (1, 3), "start": START + 2.5, "end": np.datetime64("2020-01-01T00:01:05")}
CASES = {
    "semblance": ("semblance", 3.8, SPAN | {"window": 15, "episode": True, "seed": 3}),
    "envelope": ("envelope", LAYERS, SPAN | {"phase": "S", "surface": True}),
    "spectrogram": ("spectrogram", 3.8, SPAN | {"window": 40, "step": 20, "speed_error": 0}),
    "phase": ("phase", 3.8, {"band": (1, 1.3), "harmonics": 1, "speeds": np.array([3.5, 4])}),
    "one speed": ("amplitude", 3.8, SPAN | {"q": 20}),
    "no attenuation": ("amplitude", LAYERS, {"band": (1, 3), "q": np.inf, "shift": True}),
    "site factors": ("amplitude", LAYERS, SPAN | {"site_factors": FACTORS}),
    "noise": ("amplitude", 3.8, SPAN | {"noise_span": (START + 80, START + 90)}),
    "joint": ("joint", 3.8, SPAN | {"q": 20, "surface": True}),
    "named": ("joint", 3.8, SPAN | {"band": (1, 1.3), "q": 20, "methods": "phase,amplitude"}),
}


def again(function, data, result, path, topography=None):
    result.write(path)
    settings = vs.read_locations(path).settings
    model = vs.VelocityModel(**settings["model"])
    volcano = vs.Volcano(STATIONS, model, topography=topography, **settings["volume"])
    return function(data, volcano, **settings["options"])


@pytest.fixture(scope="module")
def stream():
    stream = truth.tremor(SUMMIT, SOURCE, duration=95, snr=5)
    for trace in stream:
        trace.data[3700:] *= 0.1
    return stream


@pytest.mark.filterwarnings("ignore:left out .* in most windows")
@pytest.mark.parametrize(("name", "model", "options"), CASES.values(), ids=CASES)
def test_tremor(stream, tmp_path, name, model, options):
    volcano = vs.Volcano(STATIONS, model, topography=CONE, radius=(3, 4), spacing=0.3)
    function = getattr(vs.locate, name)
    first = function(stream, volcano, **options)
    second = again(function, stream, first, tmp_path / "first.json", CONE)
    assert np.isfinite(first[0].depth_km)
    pd.testing.assert_frame_equal(second.to_dataframe(), first.to_dataframe(), check_exact=True)
    assert second.settings["options"] == first.settings["options"]


@pytest.mark.parametrize("suffix", ["json", "xml"])
def test_picks_with_corrections(tmp_path, suffix):
    distances = truth.distances_km(SUMMIT, SOURCE)[None]
    picks = quakes.table(np.hstack([distances / 3.7, distances / 2.1]), SUMMIT, 0.02)
    corrections = vs.StationCorrections(
        [
            vs.StationCorrection("CON", "P", 0.1, start=START - 1e9),
            vs.StationCorrection("MAC", "S", -0.2, latitude=-77.5, longitude=167.2, radius_km=9),
        ]
    )
    volcano = vs.Volcano(STATIONS, LAYERS, depths=(-3, 5))
    first = vs.locate.picks(picks, volcano, corrections=corrections, uncertainty=0.2, seed=4)
    second = again(vs.locate.picks, picks, first, tmp_path / f"first.{suffix}")
    pd.testing.assert_frame_equal(second.to_dataframe(), first.to_dataframe(), check_exact=True)
    assert {row.correction_s for row in second.arrivals} == {0, 0.1, -0.2}


def test_a_resolution_map():
    volcano = vs.Volcano(STATIONS, 3.8, radius=3, spacing=0.5)
    first = vs.locate.resolution(volcano, method="amplitude", noise=0.1, q=30, frequency=2)
    model = vs.VelocityModel(**first.settings["model"])
    volcano = vs.Volcano(STATIONS, model, **first.settings["volume"])
    second = vs.locate.resolution(volcano, **first.settings["options"])
    pd.testing.assert_frame_equal(second.to_dataframe(), first.to_dataframe(), check_exact=True)
