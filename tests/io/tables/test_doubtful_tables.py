"""Tables that could be misread without a sign of it: each is read rightly, or says why not."""

import pandas as pd
import pytest

import volcseis as vs
from volcseis.io.catalogs.events import read_events
from volcseis.io.tables.measurements import read_amplitudes

PICKS = "event,station,phase,time"
TIME = "2003-02-01T00:10:02.5"


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tmp_path / "table.csv"

    return write


def place(station):
    return station.latitude, station.longitude, station.elevation_m, station.sensor_depth_m


@pytest.mark.parametrize(
    "text",
    [
        "station,lat,NS,lon,EW,elev\nA,77.5,S,152.25,W,304.8",
        "station,lat,lon,elev,Lat hemisphere,E/W\nA,77.5,152.25,304.8,south,west",
        "station,lat,,lon,,elev\nA,-77.5,S,152.25,w,304.8",
        "station,lat,lon,elev,unit\nA,-77.5,-152.25,1000,ft",
        "Elev. units,station,lat,lon,elev\nkm,A,-77.5,-152.25,0.3048",
        "station,lat,lon,elev,unit,active\nA,-77.5,-152.25,304.8,basalt,N",
        "station,Latitude (decimal degrees),lon,Elevation (feet),Height\nA,-77.5,-152.25,1000,2",
        "station,lat,lon,Elevation (m amsl),Height\nA,-77.5,-152.25,304.8,2",
        "station,lat,lon,elev,sensor_depth_m,end\nA,-77.5,-152.25,304.8,N/A,-",
        "Station latitude longitude and elevation\nstation,lat,lon,elev\nA,-77.5,-152.25,304.8",
        "Code,Name,Latitude (degrees_north),lon,elev,Location\nA,Rim,-77.5,-152.25,304.8,The rim",
        "id,lat,lon,elevation_m,unit\nER.A.,-77.5,-152.25,304.8,M/S",
        "Station Code,Station Name,lat,lon,elev,end\nA,Rim,-77.5,-152.25,304.8,present",
        "station lat lon elev\nA -77.5 -152.25 304.8 # on the rim",
    ],
)
def test_one_station_in_many_ways(file, text):
    (station,) = vs.read_stations(file(text))
    assert place(station) == pytest.approx((-77.5, -152.25, 304.8, 0))
    assert station.end is None


def test_the_elevation_unit_is_not_the_sensor_depths(file):
    table = file("station,lat,lon,elev,sensor_depth\nA,19.1,-98.6,3.98,200")
    assert place(vs.read_stations(table, elevation_unit="km")[0])[2:] == (3980, 200)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Depth velocity model for Redoubt\ndepth,vp,vs\n-3,2.9,1.6\n1.5,6.4,3.7", None),
        ("Depth, velocity, etc\nMarch 2009\ndepth,vp,vs\n-3,2.9,1.6\n1.5,6.4,3.7", None),
        ("# Depth (km) and Vp (km/s) from Lahr\ndepth,vp,vs\n-3,2.9,1.6\n1.5,6.4,3.7", None),
        ("# Depth and Vp\n# depth vp vs\n# depth is km, vp km/s\n-3 2.9 1.6\n1.5 6.4 3.7", None),
        ("depth,vp,vs,vp/vs\n-3,2.9,1.6,1.81\n1.5,6.4,3.7,1.73", None),
        ("-3.00 2.90 1.6  # edifice\n1.5 6.4 3.7", "depth_km,vp,vs"),
        ("Model 2 of 3\n-3;2,9;1,6\n1,5;6,4;3,7", "depth_km,vp,vs"),
    ],
)
def test_one_model_in_many_ways(file, text, columns):
    model = vs.read_model(file(text), columns=columns)
    assert [list(model.depth_km), list(model.vp), list(model.vs)] == [
        [-3, 1.5],
        [2.9, 6.4],
        [1.6, 3.7],
    ]


def test_corrections_take_the_headings_that_other_tables_do(file):
    clean = "station,phase,correction_s,start,end,latitude,longitude,radius_km,error_s\n"
    expected = vs.read_corrections(file(clean + "A,P,0.3,2010-01-01,2011-01-01,-77,166,2,0.05"))
    other = "station,phase,correction_s,Start Date,endtime,lat,lon,Radius (m),Error (ms)\n"
    found = vs.read_corrections(file(other + "A,P,0.3,2010-01-01,2011-01-01,77S,166,2000,50"))
    assert found.to_dataframe().equals(expected.to_dataframe())
    assert (found[0].end.year, found[0].radius_km) == (2011, 2)


def test_amplitudes_by_date_and_with_units(file):
    found = read_amplitudes(
        file("station,amplitude,date\nA,0.5 µm/s,2003-02-01\nB,2 mm/s,2003-02-01")
    )
    assert found.values[0] == pytest.approx([5e-7, 2e-3])
    assert found.starts == [pd.Timestamp("2003-02-01").value]


def test_whole_times_need_no_other_column(file):
    expected = vs.read_picks(file(f"{PICKS}\n1,A,P,{TIME}")).to_dataframe()
    for text in (
        f"{PICKS},timezone,sec\n1,A,P,{TIME},UTC,2.5",
        f"{PICKS},tz,Ms,terrain,depth_error\n1,A,P,{TIME}+00:00,Etc/UTC,4,ice,0.3",
        f"id,event_id,trace_id,type,phase_hint,peak_time\n7,1,A,auto,P,{TIME}",
        f"{PICKS},tz\n1,A,P,2003-02-01T12:10:02.5+12:00,Pacific/Auckland",
    ):
        assert vs.read_picks(file(text)).to_dataframe().equals(expected)


STATIONS, MODEL, AMPLITUDES = vs.read_stations, vs.read_model, read_amplitudes


def origins(path):
    return vs.relocate.double_difference(path, vs.Volcano([vs.Station("A", 1, 2, 0)], 3))


def headless(columns):
    return lambda path: (MODEL if "vp" in columns else STATIONS)(path, columns=columns)


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (
            STATIONS,
            "sta;lat;lon;Elevation (m)\nA;77°27'S;166°54'E;1.789",
            "line 2: .* in thousands",
        ),
        (
            STATIONS,
            "sta\tlat\tlon\telev\nA\t60\t9\t930\nB\t61\t9\t1,641",
            "line 3: .* in thousands",
        ),
        (AMPLITUDES, "station;amplitude\nA;2.510\nB;502", "line 2: .* in thousands"),
        (AMPLITUDES, "id;A;B\n1;2.510;502", "line 2: A is '2.510', which could be in thousands"),
        (headless("depth,vp,vs"), "-3,2.9,1.6,edifice\n1,6.4,3.7", "line 1 has 4 values"),
        (headless("depth,vp,vs"), "-3,2.9\n1,6.4,3.7", "line 1 has 2 values"),
        (headless("depth,vp,vs"), "-3,2.9x,1.6\n1,6.4,3.7", "line 1: vp is '2.9x'"),
        (headless("sta,lat,lon,elev"), "A,60N,9E,900,borehole\nB,61N,9E,9", "line 1 has 5 values"),
        (
            STATIONS,
            "sta,lat,flank,lon,elev\nA,1,S,2,300",
            "flank could be the latitude's hemisphere",
        ),
        (STATIONS, "sta,Lat (S),lon,elev\nA,0.05 N,2,300", "heading with the other hemisphere"),
        (STATIONS, "sta,lat,lat_min,lon,lon_min,elev\nA,60,29.3,9,42.1,900", "minutes in one cell"),
        (
            STATIONS,
            "sta,lat,lon,Elevation (yd),Height\nA,1,2,300,2",
            r"\(yd\) is not .* may be m, ",
        ),
        (STATIONS, "sta,lat,lon,Elevation (yd)\nA,1,2,300", r"\(yd\) is not understood"),
        (STATIONS, "sta,lat,lon,elev,elev_unit\nA,1,2,300,yd", "elevation is '300 yd'"),
        (STATIONS, "sta,lat,lon,elev,sensor_depth,x,unit\nA,1,2,30,9,,ft", "units in the headings"),
        (MODEL, "depth,vp,vs,vp/vs\n-3,2.9,1.0,1.81", "line 2: vs .* vp/vs contradicts"),
        (MODEL, "depth,vp\n0,1.9\n50,2.5\n200,3.4", "line 3: depth .* looks like metres"),
        (MODEL, "depth vp\n0 1.9 1.1", "line 2 has 3 values and the header, on line 1, has 2"),
        (MODEL, "PK\3\4 a workbook", "workbook .* save the table as CSV"),
        (vs.read_picks, f"{PICKS},date,sec\n1,A,P,00:10,2003-02-01,2.97", "sec is not read"),
        (vs.read_picks, f"{PICKS},ms\n1,A,P,2003-02-01T00:10:02,970", "ms is not read"),
        (vs.read_picks, f"{PICKS},time_ms\n1,A,P,2003-02-01T00:10:02,970", "time_ms is not read"),
        (vs.read_picks, f"{PICKS},usec\n1,A,P,2003-02-01T00:10:02.000,970", "usec is not read"),
        (vs.read_picks, f"{PICKS},zone\n1,A,P,{TIME},NZDT", "zone is not read"),
        (vs.read_picks, f"{PICKS},time_pick\n1,A,P,{TIME},{TIME}", "could each be the pick's time"),
        (vs.read_picks, f"{PICKS},error,period,unit\n1,A,P,{TIME},1,2,ms", "units in the headings"),
        (origins, f"number,time,lat,lon,depth\n0,{TIME},1,2,3", "no column id or event"),
        (origins, f"id,time,lat,lon,depth\n0,{TIME},1,2,deep", "line 2: depth is 'deep'"),
        (vs.read_picks, f"{PICKS},timezone\n1,A,P,{TIME},+12:00", "timezone is not read"),
        (vs.read_picks, f"{PICKS}\n1,A,P,2003-02-01 00:10", "has no seconds"),
        (vs.read_picks, PICKS + "\n1,A,P,2003-02-01 00:10:00" * 4, "on a whole minute"),
        (AMPLITUDES, f"station,amplitude,Time (NZDT)\nA,5,{TIME}", "give times in UTC"),
        (AMPLITUDES, f"id,Time (NZDT),A,B\n1,{TIME},5,6", "give times in UTC"),
        (vs.read_site_factors, "station,Site factor (dB)\nA,3", r"\(dB\) is not understood"),
    ],
)
def test_refused_with_the_cause(file, read, text, message):
    with pytest.raises(vs.InputError, match=message):
        read(file(text))


def test_three_decimals_alone_are_no_thousands(file):
    assert vs.read_model(file("depth_km,vp\n2.125,4\n100,8")).depth_km[0] == 2.125
    assert vs.read_stations(file("sta,lat,lon,elev_m\nA,1,2,812.345"))[0].elevation_m == 812.345
    assert read_amplitudes(file("id,A,B\n1,95.125,120")).values.tolist() == [[95.125, 120]]
    assert vs.read_model(file("depth;vp;qs\n1,125;3,125;100\n35;4;200")).vp[0] == 3.125
    assert vs.read_stations(file("sta,lat,lon,elev_km\nA,19.423,-155,1.641"))[0].elevation_m == 1641


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (vs.read_picks, f"{PICKS},pick_unc\n1,A,P,{TIME},2", "pick_unc .* name it uncertainty_s"),
        (vs.read_picks, PICKS + "".join(f"\n1,{n},P,{TIME}" for n in "ABCDE"), "the origin's"),
        (STATIONS, "sta,lat,lon,elev,h\nA,1,2,300,S", "h could be the latitude's hemisphere"),
        (MODEL, "depth,vp,vs,vp_grad\n0,3.8,2.2,0.1", "vp_grad is not read"),
        (MODEL, "depth,vp,vs,Q\n0,3.8,2.2,50", "Q is not read; name it qs"),
        (vs.read_corrections, "station,phase,delay,Begin\nA,P,1,2010-01-01", "name it start"),
        (
            headless("sta,lat,lon,elev"),
            "sta,lon,lat,elev\nA,15,38,900",
            "line 1 names them sta, lon",
        ),
    ],
)
def test_warned_of(file, read, text, message):
    with pytest.warns(vs.VolcseisWarning, match=message):
        read(file(text))


def test_an_amplitudes_unit_is_not_the_uncertaintys(file):
    found = vs.read_picks(file(f"{PICKS},uncertainty,amplitude,unit\n1,A,P,{TIME},0.02,1e-6,m/s"))
    assert found.to_dataframe().uncertainty_s.tolist() == [0.02]


def test_a_rejected_pick_has_no_weight(file):
    rows = f"1,A,P,{TIME},rejected\n1,A,P,{TIME}1,confirmed"
    found = vs.read_picks(file(f"{PICKS},evaluation_status\n{rows}"))
    assert found.to_dataframe().weight.tolist() == [0, 1]


def test_events_keep_the_ids_that_picks_would(file):
    for name in ("event_index", "publicID", "evid"):
        assert read_events(file(f"{name},time,mag,ML\n0,{TIME},1,2"))[
            ["id", "magnitude"]
        ].item() == ("0", 1)


def test_location_codes_as_spreadsheets_leave_them(file):
    rows = "".join(f"\nA,1,2,300,{code}" for code in ("0", "10.0", "--", "NA"))
    found = vs.read_stations(file(f"sta,lat,lon,elev,Location{rows}"))
    assert [one.location_code for one in found] == ["00", "10", "", None]


def test_an_id_of_three_parts_finds_its_station():
    stations = vs.Stations([vs.Station("ER.ABB", 1, 2, 300)])
    assert stations.find("ER.ABB.") == stations.find("ER.ABB.00") == [stations[0]]


def test_site_factors_keep_their_channels(file):
    found = vs.read_site_factors(file("station,site,channel,factor\nER.A,rim,HHN,2\nA,rim,,3"))
    assert [(row.station, row.site_factor) for row in found] == [("ER.A..HHN", 2), ("A", 3)]


def test_a_data_frames_named_index_is_a_column():
    frame = pd.DataFrame({"event": ["a", "b"], "station": "A", "phase": "P", "time": TIME})
    assert vs.read_picks(frame.set_index("event")).events == ("a", "b")
