"""The station lists of other programs, and inventories that contradict themselves."""

import json
from contextlib import suppress

import numpy as np
import pyproj
import pytest
from obspy import UTCDateTime, read_inventory
from obspy.core.inventory import Channel, Inventory, Network, Station

import volcseis as vs
from damage import check_any_damage

# TOP is at 19° 24.30' N, 155° 16.80' W and 1,247 m; SEA at 8° 3.00' S, 7° 45.00' E and -1,500 m.
PLACES = [(19.405, -155.28, -1.247), (-8.05, 7.75, 1.5)]
HYPOINVERSE = (
    "TOP   HV VEHZ  19 24.3000 155 16.8000 12470.2     0.00  0.00  0.00  0.00 1  0.00--\n"
    "SEA   HV  HHZ   8  3.0000S  7 45.0000E15000.2     0.00  0.00  0.00  0.00 1  0.0001HHZ-\n"
)
SEISAN = (
    "RESET TEST(02)=500.0\n\n  TOP 1924.30N15516.80W1247 ! summit\n- SEA  8 3.00S  745.00E1500\n"
)
VELEST = (
    "(a4,f7.4,a1,1x,f8.4,a1,1x,i5,1x,i1,1x,i3,1x,f5.2,2x,f5.2)\n"
    "TOP 19.4050N 155.2800W  1247 1   1  0.00   0.00       lon,z,model,icc,ptcor,stcor\n"
    "SEA  8.0500S   7.7500E -1500 1   2  0.00   0.00\n\n"
)
NONLINLOC = (
    "CONTROL 1 54321\n# GTSRCE OLD LATLON 1 2 0 0\nEQSRCE EQ1 LATLON 19 -155 5 0\n"
    "GTSRCE TOP LATLONDM 19 24.3 N 155 16.8 W 0.1 1.347\n"
    "LOCSRCE\tSEA LATLONDS 8 3 0 S 7 45 0 E 1.5 0\nLOCSRCE TOP LATLON 19.405 -155.28 -1.247 0\n"
)
WIN = (
    "# ch\n0A01 1 0 TOP U 3 24 200 m/s 1.0 0.7 0 1e-7 19.405 -155.28 1247 0.0 0.0\n"
    "0a02 1 0 SEA U 3 24 200 m/s 1.0 0.7 0 1e-7 -8.05 7.75 -1500\n"
)
KEYS = ("latitude", "longitude", "elevation(m)")
COORDS = {"TOP": [19.405, -155.28, 1247], "SEA": [-8.05, 7.75, -1500]}
LISTS = {
    "hypoinverse": HYPOINVERSE,
    "implied decimals": HYPOINVERSE.replace("24.3000", " 243000").replace("45.0000", " 450000"),
    "seisan": SEISAN,
    "seisan with a model": SEISAN + "\n  4.0       0.0\n\n 5.0 1100.2200. 1.74\nHVO\n",
    "thousandths": SEISAN.replace("24.30", "24300").replace(" 3.00", " 3000"),
    "velest": VELEST,
    "long hypoinverse": HYPOINVERSE.replace("E1500", "E-1500").replace("HHZ-", "HHZ"),
    "long and last": "TOP   HV  EHZ  19 24.3000N155 16.8000W 1247\n"
    "SEA   HV  HHZ   8  3.0000S  7 45.0000E-1500\n",
    "long seisan": SEISAN.replace("- SEA", "  SEA").replace("E1500", "E-1500  0.00"),
    "long velest": VELEST.replace("i5", "i4"),
    "long velest and last": VELEST.replace(",i5,1x,i1,1x,i3,1x,f5.2,2x,f5.2", ",i4"),
    "misspelt test": SEISAN.replace("RESET", "RSET"),
    "ended by dos": SEISAN + "\x1a",
    "nonlinloc": NONLINLOC,
    "win": WIN,
    "eqtransformer": json.dumps(
        {code: {"network": "HV", "channels": ["HHZ"], "coords": at} for code, at in COORDS.items()}
    ),
    "phasenet": json.dumps(
        {
            f"HV.{code}..HH": dict(zip(KEYS, at, strict=True))
            | {"component": ["Z"], "response": [6e8], "unit": "m/s", "local_depth_m": -90}
            for code, at in COORDS.items()
        }
    ),
    "records": json.dumps(
        [dict(zip(KEYS, at, strict=True), station=code) for code, at in COORDS.items()]
    ),
    "bars": "Network|Station|Latitude|Longitude|Elevation\n"
    "HV|TOP|19.405|-155.28|1247\nHV|SEA|-8.05|7.75|-1500\n",
    "fdsn text": "\nNetwork | Station | Location | Channel | Latitude | Longitude | Elevation | "
    "Depth | Azimuth | Dip | Instrument | Scale | ScaleFreq | ScaleUnits | SampleRate | StartTime "
    '| EndTime\nHV|TOP||HHZ|19.405|-155.28|1247|300|0|-90|5" tube|6e8||M/S|100|2020-01-01|\n\n'
    "HV|SEA||HHZ|-8.05|7.75|-1500||0|-90|||||100|2020-01-01\n",
}


@pytest.fixture
def read(tmp_path):
    def read(text, name="list", encoding="utf-8", **options):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return vs.read_stations(tmp_path / name, **options)

    return read


def places(stations):
    return np.array([(one.latitude, one.longitude, one.depth_km) for one in stations])


@pytest.mark.parametrize("name", LISTS)
@pytest.mark.parametrize(
    ("end", "encoding"), [("\n", "ascii"), ("\r\n", "utf-8-sig"), ("\r", "utf-16")]
)
def test_each_list_gives_the_same_places(read, name, end, encoding):
    stations = read(LISTS[name].replace("\n", end), encoding=encoding)
    assert [one.code for one in stations] == ["TOP", "SEA"]
    np.testing.assert_allclose(places(stations), PLACES)


@pytest.mark.parametrize(
    "text",
    [
        "TOP  19 24.30 155 16.80 1247\n",
        "HEAD the summit\nRESET TEST(01)=0.1\n\n  TOP 19 2430N155 1680W1247\n",
        "TOP 19.4050N 155.2800W 1247 1   1  0.00   0.00\n",
        "(a6,f7.4,a1,1x,f8.4,a1,1x,i4)\nTOP    194050   1552800  1247\n",
    ],
)
def test_older_layouts(read, text):
    np.testing.assert_allclose(places(read(text)), PLACES[:1])


@pytest.mark.parametrize(
    ("name", "side", "sign"), [("STATION0.HYP", "east", 1), ("h71", "west", -1)]
)
def test_the_programs_differ_on_a_longitude_without_a_letter(read, name, side, sign):
    with pytest.warns(vs.VolcseisWarning, match=f"taken as {side}"):
        (top,) = read("  TOP 1924.30 15516.80 1247\n", name)
    assert top.longitude == pytest.approx(sign * 155.28)


@pytest.mark.parametrize(
    ("text", "elevation"),
    [("-1200.2", -120), ("-120 20", -120), (" 900100", 900), ("-12000.2", -1200), ("-1200", -1200)],
)
def test_an_elevation_and_the_period_that_touches_it(read, text, elevation):
    assert read(HYPOINVERSE[:38] + text)[0].elevation_m == elevation


def test_a_long_elevation_leaves_the_later_fields_as_they_are(read):
    for old, new in (("E1500", "E-1500"), ("E15000.2", "E-1500  ")):
        sea = read(HYPOINVERSE.replace(old, new).replace("HHZ-", "HHZ"))[1]
        assert (sea.elevation_m, sea.location_code) == (-1500, "01")


def test_codes(read):
    assert [tuple(one._id) for one in read(HYPOINVERSE)] == [
        ("HV", "TOP", "", "EHZ"),
        ("HV", "SEA", "01", "HHZ"),
    ]
    assert read(SEISAN.replace("  TOP ", " TOP12"))[0].code == "TOP12"
    assert read(HYPOINVERSE.replace("TOP ", "HEAD"))[0].code == "HEAD"
    assert read(LISTS["phasenet"])[0].channel == "HHZ"
    north = read(WIN + "0a03 1 0 TOP N 3 24 200 m/s 1.0 0.7 0 1e-7\n")[2]
    assert (north.channel, north.location_code, north.latitude) == ("0a03", "N", 19.405)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HYPOINVERSE.replace("0.2     0.00", "0.2    -0.12", 1), "delays for HV.TOP are not used"),
        (HYPOINVERSE.replace("EHZ  ", "EHZ *"), "weights for HV.TOP are not used"),
        (SEISAN.replace("1500", "1500 +0.16"), "delays for SEA"),
        (SEISAN + "  TOP 1925.30N15516.80W1247\n", "several positions for TOP; the first"),
        (VELEST.replace("2  0.00   0.00", "2  0.00   0.21"), "delays for SEA"),
        (NONLINLOC + "LOCDELAY TOP P 12 0.08\nLOCDELAY SEA P 3 0.0e-01\n", "delays for TOP are"),
        (NONLINLOC + "INCLUDE absent.in\n", "absent.in, which it includes, cannot be found"),
    ],
)
def test_what_is_not_used_is_told(read, text, message):
    with pytest.warns(vs.VolcseisWarning, match=message):
        np.testing.assert_allclose(places(read(text)), PLACES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HYPOINVERSE + " LOW  HV  HHZ   19 24.3000N155 16.8000W 100\n", "line 3: .* columns"),
        (SEISAN.replace(" 3.00", "73.00"), "line 4: .* not degrees and minutes"),
        (VELEST.replace("i5", "i1"), "line 2: .* not in the columns of the format"),
        (SEISAN.replace("E1500", "E-1500.0"), "line 4: the elevation -1500.0 must be whole"),
        ("TOP 19.405 -155.28 1247\n", "call the file .dat if it is a list for hypoDD or GrowClust"),
        ("GTSRCE TOP LATLON 19.4 -155.3 0 1247\n", "line 1 must be in km"),
        ("GTSRCE TOP XYZ 1 2 0 1.2\n", "no TRANS line"),
        ("CONTROL 1 5\nLAYER 0 4 0 2 0 2.7 0\n", "no GTSRCE or LOCSRCE line"),
        ('{"TOP": {"network": "HV"}}', "must map each code to"),
        ('{"TOP": 19.4}', "must map each code to"),
        ('<?xml version="1.0"?>\n<FDSNStationXML><Network code="H', "XML ends early, on line 2"),
        ("<FDSNStationXML><A></B></FDSNStationXML>", "not valid XML: mismatched tag"),
        ("top 19n24.30 155w16.80 1247\n", "HYPOELLIPSE"),
        ("event,station,phase,time\n1,TOP,P,2020-01-01T00:00:00\n", "holds picks"),
        ("", "it is empty"),
    ],
)
def test_refusals_name_the_cause(read, text, message):
    with pytest.raises(vs.InputError, match=message):
        read(text)


def test_a_control_file_with_a_map_and_an_included_list(read, tmp_path):
    (tmp_path / "sta.in").write_text("GTSRCE TOP XYZ 3.0 4.0 0 1.2\n")
    (top,) = read("TRANS SIMPLE 19.0 -155.0 0\nINCLUDE sta.in\n")
    north = 19 + 4 / 111.195
    east = -155 + 3 / (111.195 * np.cos(np.radians(north)))
    np.testing.assert_allclose(places([top]), [(north, east, -1.2)], atol=1e-6, rtol=0)
    # With north 90 degrees clockwise from the y axis, x points north.
    (turned,) = read("TRANS SIMPLE 19.0 -155.0 90\nGTSRCE TOP XYZ 4.0 -3.0 0 1.2\n")
    np.testing.assert_allclose(places([turned]), places([top]), atol=1e-9)
    (utm,) = read("TRANS NONE\nGTSRCE TOP XYZ 260.0 2147.0 0 1.2\n", crs=32605)
    expected = pyproj.Transformer.from_crs(32605, 4326).transform(260e3, 2147e3)
    np.testing.assert_allclose(places([utm])[0, :2], expected)


def inventory(*channels):
    """A station at 1,000 m. Each channel is its latitude, longitude, elevation and depth."""
    own = [
        Channel("HHZ", f"{index:02}", *place, start_date=UTCDateTime(2020, 1, 1))
        for index, place in enumerate(channels)
    ]
    return Inventory([Network("XX", [Station("B", 10, 20, 1000, channels=own)])])


@pytest.mark.parametrize(
    ("channels", "depths"),
    [
        ([(10, 20, 700, 300)], [-0.7]),
        ([(10, 20, 700, 300), (10, 20, 1000, 0)], [-0.7, -1]),
        ([(10, 20, 1000, 300), (10, 20, 1000, 0)], [-0.7, -1]),
        ([(10, 20, 1000, 300), (10, 20, 1000, 100)], [-0.7, -0.9]),
        ([(10, 20, 900, 100), (10, 20, 700, 300)], [-0.9, -0.7]),
    ],
)
@pytest.mark.parametrize("form", ["STATIONXML", "STATIONTXT"])
def test_a_borehole_is_as_deep_in_either_format(tmp_path, channels, depths, form):
    inventory(*channels).write(tmp_path / "file", form)
    for source in (tmp_path / "file", read_inventory(tmp_path / "file")):
        np.testing.assert_allclose(places(vs.read_stations(source))[:, 2], depths)


@pytest.mark.parametrize(
    ("channel", "place", "message"),
    [
        ((0, 0, 0, 0), (10, 20, -1), "has 0 for the position"),
        ((10, 20, 0, 0), (10, 20, -1), "has 0 for the position"),
        ((10.1, 20, 1000, 0), (10.1, 20, -1), r"XX\.B\.00\.HHZ \(11.1 km away"),
        ((10, 20, 3281, 0), (10, 20, -3.281), "its ground is 2,281 m higher"),
    ],
)
def test_a_channel_is_compared_with_its_station(channel, place, message):
    with pytest.warns(vs.VolcseisWarning, match=message):
        np.testing.assert_allclose(places(vs.Stations(inventory(channel))), [place])


def test_one_impossible_channel_does_not_stop_the_rest():
    with pytest.warns(vs.VolcseisWarning, match="left out|far from"):
        assert len(vs.Stations(inventory((10, 20, 1000, 0), (10, 20, -99999, 0)))) == 1


def test_an_epoch_that_ends_before_it_starts(read):
    with pytest.warns(vs.VolcseisWarning, match="epoch of A ends before it starts"):
        stations = read("station,lat,lon,elevation_m,start,end\nA,1,2,30,2020-01-01,2019-01-01\n")
    assert not stations.find("A", start="2018-01-01", end="2021-01-01")


MORE = {
    "old hypoinverse": "TOP  19 24.30 155 16.80 1247\nLOW *19 25.30N155 16.80W 100\n",
    "mapped": "TRANS LAMBERT WGS-84 19 -155 18 20 30\nGTSRCE A XYZ 3 4 0 1.2\nINCLUDE more\n",
    "xml": '<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1" schemaVersion="1.1"><Source/>'
    '<Created>2020-01-01</Created><Network code="X"><Station code="A"><Latitude>1</Latitude>'
    "<Longitude>2</Longitude><Elevation>30</Elevation><Site><Name/></Site></Station></Network>"
    "</FDSNStationXML>",
}


@pytest.mark.parametrize("name", LISTS | MORE)
def test_a_damaged_list_raises_nothing_but_our_errors(tmp_path, name):
    check_any_damage(vs.read_stations, tmp_path / "list", (LISTS | MORE)[name])


@pytest.mark.parametrize("name", LISTS)
def test_a_list_given_as_a_model_is_refused(tmp_path, name):
    (tmp_path / "list").write_text(LISTS[name])
    with suppress(vs.InputError):
        vs.read_model(tmp_path / "list")
        assert name == "seisan with a model"


def test_any_place_reads_back_from_each_layout(read):
    chance = np.random.default_rng(0)
    for _ in range(5):
        hundredths = chance.integers(-1, 2, (20, 2)) * chance.integers(
            0, [540_000, 1_080_000], (20, 2)
        )
        heights = chance.integers(-998, 9000, 20)
        texts = ["", "", "", "(a4,f7.4,a1,1x,f8.4,a1,1x,i4)\n"]
        for index, ((north, east), z) in enumerate(zip(hundredths, heights, strict=True)):
            (a, b), (c, d) = divmod(abs(north), 6000), divmod(abs(east), 6000)
            code, ns, ew, b, d = (
                f"S{index:03}",
                "NS"[int(north < 0)],
                "EW"[int(east < 0)],
                b / 100,
                d / 100,
            )
            texts[0] += f"{code}  XX  HHZ  {a:2} {b:7.4f}{ns}{c:3} {d:7.4f}{ew}{z:4}\n"
            texts[1] += f"{code} {a:2} {b:5.2f}{ns}{c:3} {d:5.2f}{ew}{z:4}\n"
            texts[2] += f"  {code}{a:2}{b:5.2f}{ns}{c:3}{d:5.2f}{ew}{z:4}\n"
            texts[3] += f"{code}{a + b / 60:7.4f}{ns} {c + d / 60:8.4f}{ew} {z:4}\n"
        expected = np.column_stack([hundredths / 6000, -heights / 1000])
        for text in texts:
            np.testing.assert_allclose(places(read(text)), expected, atol=6e-5, rtol=0)
