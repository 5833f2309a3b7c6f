"""Real files, as they stand."""

import numpy as np
import pytest

import volcseis as vs


@pytest.mark.filterwarnings("ignore:AV.RSO..EHZ is clipped")
@pytest.mark.parametrize(("station", "gap_s"), [("REF", 285), ("RSO", 24)])
def test_redoubts_gaps_and_timing_tears(field_data, station, gap_s):
    """Besides its gap of 22 s, RSO has 2 s that are filled with 2^28."""
    record = vs.read_record(
        field_data / "redoubt-2009-swarm" / f"AV.{station}..EHZ.2009-03-20.mseed"
    )
    assert np.sum(~record.valid) / record.rate == pytest.approx(gap_s, abs=1.5)


def test_station_and_model_tables(field_data):
    iceland = field_data / "bardarbunga-2014-dike"
    with pytest.raises(vs.InputError, match="looks like km"):
        vs.read_stations(iceland / "iceland_stations.txt")
    stations = vs.read_stations(iceland / "iceland_stations.txt", elevation_unit="km")
    assert (len(stations), stations.find("DYJN")[0].elevation_m) == (12, 1381)
    assert vs.read_model(iceland / "iceland_vmodel.txt", gradient=True).speed(-1) == 2.75
    alaska = vs.read_stations(field_data / "redoubt-2009-picks" / "avo_station_list.csv")
    assert alaska.find("AV.AU11..EHZ")[0].elevation_m == 234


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
