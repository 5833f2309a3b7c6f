"""Real files, as they stand."""

import numpy as np
import obspy
import pytest

import volcseis as vs
from volcseis.io.tables.measurements import read_amplitudes


@pytest.mark.filterwarnings("ignore:AV.RSO..EHZ is clipped", "ignore:left out .*AV.RSO")
@pytest.mark.parametrize(("station", "gap_s"), [("REF", 285), ("RSO", 24 + 55)])
def test_redoubts_gaps_and_timing_tears(field_data, station, gap_s):
    """Besides its gap of 22 s, RSO has 2 s that are filled with 2^28, and 55 s of calibration."""
    record = vs.read_record(
        field_data / "redoubt-2009-swarm" / f"AV.{station}..EHZ.2009-03-20.mseed"
    )
    assert np.sum(~record.valid) / record.rate == pytest.approx(gap_s, abs=1.5)


def test_a_table_without_a_unit_or_a_header_asks_for_it(field_data):
    with pytest.raises(vs.InputError, match="looks like km"):
        vs.read_stations(field_data / "bardarbunga-2014-dike" / "iceland_stations.txt")
    with pytest.raises(vs.InputError, match="--model-columns"):
        vs.read_model(field_data / "redoubt-2009-picks" / "redoubt_vzmodel.txt")


@pytest.mark.filterwarnings("ignore:the stations have no elevations")
@pytest.mark.parametrize(
    ("name", "options", "code", "place"),
    [
        (
            "bard*/iceland_stations.txt",
            {"elevation_unit": "km"},
            "DYJN",
            (64.6836, -17.13372, 1381),
        ),
        ("cala*/station.dat", {}, "NCJNA", (37.176998, -121.844666, 0)),
        ("*infrasound/local_infra_coords.json", {}, "AF2", (19.46406, -154.91307, 255)),
        ("*tremor/kilauea_short_stations.xml", {}, "HV.UWE", None),
        ("ngau*/geonet_station_metadata.csv", {}, "COVZ", (-39.199923, 175.542296, 1133)),
        ("ngau*/seismic_*.xml", {}, "NZ.COVZ", (-39.199923, 175.542296, 1133)),
        ("ngau*/infrasound_*.xml", {}, "NZ.COVZ", (-39.199923, 175.542296, 1133)),
        ("*picks/avo_station_list.csv", {}, "AV.AU11..EHZ", (59.3596, -153.4803, 234)),
        ("*swarm/avo_station_list.csv", {}, "AU12", (59.3835, -153.4519, 210)),
    ],
)
def test_every_file_of_stations(field_data, name, options, code, place):
    (file,) = field_data.glob(name)
    found = vs.read_stations(file, **options).find(code)[0]
    if place is None:
        site = obspy.read_inventory(file).select(station=found.code)[0][0]
        place = site.latitude, site.longitude, site.elevation
    assert (found.latitude, found.longitude, found.elevation_m) == pytest.approx(place, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "options", "depth", "speeds"),
    [
        ("bard*/iceland_vmodel.txt", {"gradient": True}, -1, (2.75, 1.545)),
        ("*tremor/default_vel_model.tvel", {}, 5, (5.4491, 3.1461)),
        ("*tremor/default_vel_model.tvel", {}, 235, (8.39125, 4.5655)),
        ("*picks/redoubt_vzmodel.txt", {"columns": "depth_km,vp,vp/vs"}, 0, (5.1, 5.1 / 1.8)),
    ],
)
def test_every_file_of_a_model(field_data, name, options, depth, speeds):
    model = vs.read_model(*field_data.glob(name), **options)
    assert [model.speed(depth, phase=phase) for phase in "PS"] == pytest.approx(speeds)


def test_the_site_factors_and_amplitudes_of_ngauruhoe(field_data):
    folder = field_data / "ngauruhoe-2026-landslide"
    first = vs.read_site_factors(folder / "site_amplification_summary.csv")[0]
    assert (first.station, first.site_factor) == ("COVZ", pytest.approx(1.03106667))
    assert read_amplitudes(folder / "reference_rms.csv").values[1, 1] == 1.32118e-08


def test_an_elevation_grid_smaller_than_the_network_sets_the_volume(field_data):
    folder = field_data / "ngauruhoe-2026-landslide"
    stations = vs.read_stations(folder / "seismic_20260321_133600.xml")
    volcano = vs.Volcano(stations, 2.0, topography=vs.read_topography(folder / "elevation.asc"))
    np.testing.assert_allclose(volcano._volume(stations).size[:2], [9.68, 9.77], rtol=0.03)


def test_ngauruhoes_summit(field_data):
    ground = vs.read_topography(field_data / "ngauruhoe-2026-landslide" / "elevation.asc")
    row, column = np.unravel_index(ground.elevation_m.argmax(), ground.elevation_m.shape)
    crater = vs.LocalFrame(-39.156630, 175.632535)
    assert np.hypot(*crater.to_local(ground.y[row], ground.x[column])) < 0.3


def test_the_model_of_st_helens_reads_as_it_is(field_data):
    folder = field_data / "st-helens-2000-2003-events"
    model = vs.read_model(folder / "modvMSH.txt", columns="latitude,longitude,elevation_m,vp")
    latitude, longitude, elevation, vp = np.loadtxt(folder / "modvMSH.txt").T
    assert model.vp.shape == (25, 24, 14)
    assert model.speed(latitude, longitude, -elevation / 1000) == pytest.approx(vp, abs=1e-5)
