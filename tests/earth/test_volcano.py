import json
import pickle

import numpy as np
import pytest

import truth
import volcseis as vs
from volcseis.earth.stations import positions


@pytest.mark.parametrize("origin", [(-77.5, 167.2), (51.9, 179.99), (0, -78), (89.9, 0)])
def test_the_frame_keeps_distances_and_inverts(origin):
    frame = vs.LocalFrame(*origin)
    east, north = np.random.default_rng(0).uniform(-70, 70, (2, 200))
    latitude, longitude = frame.to_geographic(east, north)
    np.testing.assert_allclose(frame.to_local(latitude, longitude), (east, north), atol=1e-8)
    metres = truth.GEOD.inv(longitude[1:], latitude[1:], longitude[:-1], latitude[:-1])[2]
    np.testing.assert_allclose(np.hypot(np.diff(east), np.diff(north)), metres / 1000, rtol=4e-5)


def test_the_frame_is_east_and_north():
    east, north = vs.LocalFrame(0, 0).to_local([0, 1], [1, 0])
    np.testing.assert_allclose([east, north], [[111.319, 0], [0, 110.574]], atol=1e-3)


@pytest.mark.parametrize(
    ("wanted", "found"),
    [
        ("AV.REF..EHZ", [1]),
        ("AV.REF.--.EHZ", [1]),
        ("av.ref.10.ehz", [2]),
        ("AV.REF..EHN", [1]),
        ("REF", [1, 2]),
        ("AK.REF..EHZ", []),
        ("AV.RSO..EHZ", [3]),
        ("RDN", []),
    ],
)
def test_matching_channels_to_stations(wanted, found):
    stations = vs.Stations(
        [
            vs.Station("AV.REF", 60, -152, 1, location_code="--", channel="EHZ"),
            vs.Station("REF", 60, -152, 2, network="AV", location_code="10", channel="EHZ"),
            vs.Station("RSO", 60, -152, 3),
        ]
    )
    assert [station.elevation_m for station in stations.find(wanted)] == found


def test_the_default_volume_leaves_out_a_distant_station():
    volcano = vs.Volcano(truth.stations(truth.EREBUS), 3.8)
    volume = volcano._volume(volcano.stations)
    points = positions(volcano.stations, volume.frame)
    inside = ((volume.low < points) & (points < volume.high)).all(axis=1)
    assert inside.tolist() == [True] * 9 + [False]
    assert volume.low[2] < -3.794  # the summit


def test_the_default_volume_across_180_degrees():
    volcano = vs.Volcano(truth.stations(truth.ring((51.9, 180), 7, 5)), 3.8)
    volume = volcano._volume(volcano.stations)
    assert abs(volume.frame.longitude) > 179.9
    assert volume.size.max() < 20


def slope(west=175.0, east=175.2):
    x, y = np.linspace(west, east, 21), np.linspace(-39.0, -39.2, 11)
    return vs.Topography(x, y, 1000 + 5000 * (x - west) + 2000 * (y[:, None] + 39))


def test_topography_interpolates_and_knows_its_limits():
    heights = slope().elevation([-39.055, -39.1, -38.9], [175.013, 174.9, 175.1])
    np.testing.assert_allclose(heights, [1000 + 65 - 110, np.nan, np.nan], atol=1e-3)
    assert slope(179.9, 180.1).elevation(-39, -179.95) == pytest.approx(1750)


def test_a_missing_cell_takes_the_nearest_elevation():
    ground = vs.Topography([0, 1, 2, 3], [0, 1], [[5, 7, np.nan, np.nan], [5, 7, np.nan, np.nan]])
    assert ground.elevation(0.5, 2.9) == 7


def test_a_cone():
    cone = vs.Cone(
        19,
        -98.6,
        summit_elevation_m=5400,
        base_elevation_m=2400,
        base_radius_km=11,
        summit_radius_km=1,
    )
    places = np.array([truth.moved((19, -98.6), km, 0) for km in (0.5, 6, 30)])
    np.testing.assert_allclose(cone.elevation(*places.T), [5400, 3900, 2400])


def test_a_default_volume_is_cut_to_the_elevation_grid():
    center = (-39.1, 175.06)
    stations = truth.stations(truth.ring(center, 7, 15))
    volcano = vs.Volcano(stations, 3, topography=slope(), center=center)
    volume = volcano._volume(volcano.stations)
    np.testing.assert_allclose(volume.size[:2], [17.3, 22.2], rtol=0.05)
    assert volume.low[2] == pytest.approx(-2, abs=0.05)


@pytest.mark.parametrize("volume", [{"center": (-39.5, 175.1)}, {"radius": 12}])
def test_an_elevation_grid_that_misses_the_volume(volume):
    stations = truth.stations(truth.ring((-39.1, 175.1), 7, 4))
    with pytest.raises(vs.InputError, match=r"latitude -39\.2000 to -39\.0000.*does not cover"):
        vs.Volcano(stations, 3, topography=slope(), **volume)._volume(stations)


def test_a_volcano_can_be_sent_to_another_process():
    volcano = vs.Volcano(truth.stations(truth.EREBUS), 3.8, topography=slope())
    copy = pickle.loads(pickle.dumps(volcano))
    np.testing.assert_array_equal(
        copy.rays(-77.5, 167, 0).time_s, volcano.rays(-77.5, 167, 0).time_s
    )
    assert copy.topography.elevation(-39.1, 175.1) == pytest.approx(1300)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"stations": "stations.csv"}, "read_stations"),
        ({"stations": []}, "no stations"),
        ({"model": "model.csv"}, "read_model"),
        ({"model": -1}, "above zero"),
        ({"topography": "dem.asc"}, "read_topography"),
        ({"center": (167.2, -77.5)}, "swapped"),
        ({"center": (77.5, 167.2)}, "km from the network"),
        ({"center": 3}, r"\(latitude, longitude\)"),
        ({"depths": (5, -3)}, "top then bottom"),
        ({"depths": (-3000, 5000)}, "in km"),
        ({"radius": 5000}, "looks like metres"),
        ({"spacing": 0}, "above zero"),
    ],
)
def test_bad_volcanoes(change, message):
    stations = truth.stations(truth.EREBUS)
    with pytest.raises(vs.InputError, match=message):
        vs.Volcano(**{"stations": stations, "model": 3.8} | change)._volume(stations)


@pytest.mark.parametrize(
    ("model", "phase"),
    [
        (vs.VelocityModel.uniform(2.5), "P"),
        (vs.VelocityModel.uniform(2.5, qp=40), "P"),
        (vs.VelocityModel.uniform(2.5, 2.5 / 3**0.5), "S"),
        (vs.VelocityModel.uniform(2.5, qs=40), "S"),
        (vs.VelocityModel.linear(2.5, 0.1), "S"),
    ],
)
def test_stored_settings_give_the_same_model_and_so_the_same_location(model, phase):
    stations = truth.stations(truth.ring((19.0, -98.6), 6, 4))
    waveforms = vs.synthetic.tremor(vs.Volcano(stations, 2.5), (19.005, -98.6, 0), duration=20)
    first = vs.locate.amplitude(waveforms, vs.Volcano(stations, model, spacing=1), q=50)
    stored = json.loads(json.dumps(first.settings["model"]))
    assert isinstance(stored["vs"], list)
    assert ("one_speed" in stored) == (phase == "P")
    volcano = vs.Volcano(stations, vs.VelocityModel(**stored), spacing=1)
    again = vs.locate.amplitude(waveforms, volcano, q=50)
    assert first.settings["phase"] == phase
    assert again.settings == first.settings
    assert again[0].depth_km == first[0].depth_km
