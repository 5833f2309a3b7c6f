import numpy as np
import obspy
import pandas as pd
import pytest
from obspy.core.inventory import Channel, Inventory, Network, Station

import volcseis as vs

CLEAN = "station,latitude,longitude,elevation_m\nNA,-39.25,-75.5,1200\n007,-39.5,-75.25,850.5\n"
EXPECTED = [vs.Station("NA", -39.25, -75.5, 1200), vs.Station("007", -39.5, -75.25, 850.5)]


@pytest.fixture
def file(tmp_path):
    def write(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        ("Red sísmica\n\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\r\n") + ",,,\r\n",
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        "# " + CLEAN.replace(",", "   ") + "# the end\n",
        "Lat,Long,Elevation (km),Name\n-39.25,-75.5,1.2,NA\n-39.5,-75.25,0.8505,007\n",
        "code,name,lat,lon,elev,station\n1,a,39.25S,75.5 W,1200,NA\n2,b,S39.5,284.75,850.5,007\n",
        "STA,LAT (S),LON (W),ALT. (m)\nNA,39.25,75.5,1200\n007,39.5,75.25,850.5\n",
        '{"_comment": "x", "NA": [-39.25, -75.5, 1200], "007": [-39.5, -75.25, 850.5]}',
    ],
)
def test_station_tables_as_they_come(file, content):
    assert list(vs.read_stations(file(content))) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no line is a header"),
        (CLEAN.splitlines()[0], "no rows"),
        (CLEAN.replace("elevation_m", "depth"), "no column for elevation; the header has station"),
        (CLEAN.replace("-39.5", "x"), "line 3: latitude is 'x'"),
        (CLEAN.replace("-39.5", "nan"), "line 3: latitude is 'nan'"),
        (CLEAN.replace("-39.5", "-39.5S"), "line 3: latitude"),
        (CLEAN.replace("850.5", ""), "line 3: elevation is empty"),
        (CLEAN.replace("1200", "1,200"), "line 2 has 5 values"),
        (CLEAN.replace(",", ";").replace("1200", "1,200"), "no thousands separator"),
        (CLEAN.replace("-39.25,-75.5", "175.5,-39.25"), "line 2: station NA .* swapped"),
        ("station,lat,lon,elevation\nA,64,-17,1.381\n", "looks like km"),
        ("station,lat,lon,elevation_km\nA,64,-17,1381\n", "must be in metres"),
        ("sta,code,lat,lon,elev\nA,B,1,2,30\n", "sta and code could each be the station"),
        (CLEAN.replace("850.5", "-9999"), "stands for a missing one"),
        ("sta,lat,lon (W),elev\nA,19,-155,1000\n", "says south or west already"),
        ('{"A": [10, 20, 1.2]}', "looks like km"),
        ("<html></html>", "it looks like a web page"),
        (b"\x00\x01\x02", "not text"),
    ],
)
def test_bad_station_tables(file, content, message):
    with pytest.raises(vs.InputError, match=rf"table\.csv: .*{message}"):
        vs.read_stations(file(content))


def test_the_unit_can_be_given(file):
    path = file("station,lat,lon,elevation\nA,64,-17,1.381\n")
    assert vs.read_stations(path, elevation_unit="km")[0].elevation_m == 1381


def test_a_row_without_coordinates_is_left_out(file):
    with pytest.warns(vs.VolcseisWarning, match="line 4: station NEW has no coordinates"):
        assert list(vs.read_stations(file(CLEAN + "NEW,,,\n"))) == EXPECTED


@pytest.mark.parametrize(("suffix", "form"), [("xml", "STATIONXML"), ("txt", "STATIONTXT")])
def test_inventories_keep_their_epochs(tmp_path, suffix, form):
    obspy.read_inventory().write(tmp_path / f"stations.{suffix}", form)
    stations = vs.read_stations(tmp_path / f"stations.{suffix}")
    assert len(stations.find("BW.RJOB..EHZ")) == 3
    (found,) = stations.find("BW.RJOB..EHZ", start="2009-08-24", end="2009-08-25")
    assert (found.latitude, found.longitude, found.depth_km) == (47.737167, 12.795714, -0.86)


def test_a_data_frame_both_ways():
    stations = vs.read_stations(obspy.read_inventory())
    assert list(vs.read_stations(stations.to_dataframe())) == list(stations)


@pytest.mark.parametrize("channel_elevation", [1000, 800])
def test_a_borehole_under_either_convention(channel_elevation):
    site = Station("B", 1, 2, 1000, channels=[Channel("HHZ", "", 1, 2, channel_elevation, 200)])
    assert vs.read_stations(Inventory([Network("XX", [site])]))[0].depth_km == -0.8


@pytest.mark.parametrize(
    "content",
    [
        "depth_km,vp,vs,qs\n-3,3,1.5,40\n1.5,5,2.5,180\n",
        "Depth (m);Vp (m/s);Vp/Vs;Qs\n-3000;3000;2;40\n1500;5000;2,0;180\n",
        "depth,P-wave velocity,Vs (km·s⁻¹),Qs\n-3,3,1.5,40\n1.5,5,2.5,180\n",
        "top vp vs (km/s) qs\n-3 3 1.5 40\n1.5 5 2.5 180\n",
    ],
)
def test_model_tables(file, content):
    model = vs.read_model(file(content))
    rows = np.array([model.depth_km, model.vp, model.vs, model.qs])
    np.testing.assert_allclose(rows, [[-3, 1.5], [3, 5], [1.5, 2.5], [40, 180]])
    np.testing.assert_allclose(model.speed([-9, 0, 1.5, 9]), [3, 3, 5, 5])
    np.testing.assert_allclose(vs.read_model(file(content), gradient=True).speed(-0.75), 4)


def test_columns_that_may_matter_are_not_passed_over_in_silence(file):
    with pytest.warns(vs.VolcseisWarning, match="no column vs.*not read: beta"):
        vs.read_model(file("depth,vp,beta,density\n0,4,1,2.7\n"))
    with pytest.warns(vs.VolcseisWarning, match="name it sensor_depth_m"):
        vs.read_stations(file("station,lat,lon,elev,depth\nA,1,2,300,150\n"))
    with pytest.raises(vs.InputError, match="line 2: depth is '#REF!'"):
        vs.read_model(file("depth,vp\n#REF!,2\n1,4\n"))


def test_a_model_without_vs():
    model = vs.read_model(pd.DataFrame({"depth_km": [0], "vp": [3.0]}))
    assert model.speed(1, phase="S") == pytest.approx(1.7320508)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("depth,vp\n0,3800\n", "looks like m/s"),
        ("depth,vp,vs\n0,3,2\n1,4,\n", "line 3: vs is empty"),
    ],
)
def test_bad_model_tables(file, content, message):
    with pytest.raises(vs.InputError, match=rf"table\.csv: .*{message}"):
        vs.read_model(file(content))


@pytest.mark.parametrize(
    "read", [vs.read_stations, vs.read_model, vs.read_topography, vs.read_locations]
)
def test_missing_files(tmp_path, read):
    with pytest.raises(vs.InputError, match=r"absent\.csv: no such file"):
        read(tmp_path / "absent.csv")
    with pytest.raises(vs.InputError, match="a folder"):
        read(tmp_path)
