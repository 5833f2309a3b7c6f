"""Every kind of table, saved in every way, gives what a clean one does or names the cause."""

import re
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyproj import Transformer

import volcseis as vs
from volcseis.io.catalogs.events import read_events
from volcseis.io.tables.measurements import read_amplitudes, read_phases

T1, T2 = "2003-02-14T10:30:00.250000", "2003-11-05T23:00:05.500000"
# For each kind: its reader, a clean table, and the same with other headings and units.
KINDS = {
    "stations": (
        lambda file: list(vs.read_stations(file)),
        f"station,latitude,longitude,elevation_m,start\nABB,-77.5,166.25,1789.5,{T1}\nBOM,-77.75,-167.5,20,{T2}",
        "Name,Lat,Long (deg),Elevation (km),Start date\nABB,77.5 "
        f"S,166°15'E,1.7895,{T1}\nBOM,S77.75,192.5,0.02,{T2}",
    ),
    "model": (
        lambda file: vs.read_model(file)._settings(),
        "depth_km,vp,vs\n-3.5,3,1.5\n1.5,5.25,2.625",
        "Layer top [m],P velocity (m/s),Vp/Vs\n-3500,3000,2\n1500,5250,2",
    ),
    "picks": (
        lambda file: vs.read_picks(file).to_dataframe().to_csv(),
        f"event,station,phase,time,uncertainty_s\n1,ABB,P,{T1},0.02\n2,BOM,S,{T2},0.125",
        "Event ID,Sta,Phase hint,Date,Time,Error "
        f"(ms)\n1,ABB,P,{T1.replace('T', ',')},20\n2,BOM,S,{T2.replace('T', ',')},125",
    ),
    "amplitudes": (
        lambda file: repr(vars(read_amplitudes(file))),
        f"time,station,amplitude\n{T1},ABB,1234.5\n{T1},BOM,0.125\n{T2},ABB,2\n{T2},BOM,3",
        f"Time (UTC),ABB,BOM\n{T1},1234.5,0.125\n{T2},2,3",
    ),
    "phases": (
        lambda file: np.round(read_phases(file, None)[0].values, 6).tolist(),
        "station,phase_rad,frequency_hz\nABB,1.570796,2.5\nBOM,-0.785398,2.5",
        "Station code,Lag (deg),Period (s)\nABB,90,0.4\nBOM,-45,0.4",
    ),
    "site factors": (
        lambda file: vs.read_site_factors(file).to_dataframe().to_csv(),
        "station,site_factor\nABB,1.25\nBOM,0.875",
        "Stn,Site amplification\nABB,1.25\nBOM,0.875",
    ),
    "corrections": (
        lambda file: vs.read_corrections(file).to_dataframe().to_csv(),
        f"station,phase,correction_s,start\nABB,P,-0.25,{T1}\nBOM,S,0.125,{T2}",
        f"Sta,Phase,Delay (ms),Start\nABB,p,-250,{T1}\nBOM,s,125,{T2}",
    ),
    "events": (
        lambda file: repr(read_events(file)),
        f"id,time,latitude,longitude,depth_km\na,{T1},-77.5,-167.25,1.5\nb,{T2},-77.25,167.5,-0.5",
        "Event,Origin time,Lat,Lng,Depth "
        f"(m)\na,{T1},77.5S,167.25W,1500\nb,{T2},77.25S,167.5E,-500",
    ),
}


def dated(form):
    spelt = {time: datetime.fromisoformat(time).strftime(form) for time in (T1, T2)}
    return lambda text: text.replace(T1, spelt[T1]).replace(T2, spelt[T2])


def continental(text):
    return text.replace(",", ";").replace(".", ",")


WAYS = {
    "UTF-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16, big-endian": lambda text: f"\ufeff{text}".encode("utf-16-be"),
    "Windows-1252": lambda text: f"Red sísmica, año 2003\n{text}".encode("cp1252"),
    "Shift JIS": lambda text: f"# 桜島\n{text}".encode("cp932"),
    "CR LF": lambda text: text.replace("\n", "\r\n") + "\r\n",
    "CR": lambda text: text.replace("\n", "\r"),
    "decimal commas": continental,
    "decimal commas and tabs": lambda text: continental(text).replace(";", "\t"),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", "   "),
    "padding": lambda text: text.replace(",", " , "),
    "quotes": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "titles and empty rows": lambda text: "Erebus,,\n\n" + text.replace("\n", "\n,,\n\n"),
    "capitals": lambda text: re.sub(r"^.*", lambda header: header[0].upper(), text),
    "minus signs": lambda text: text.replace(",-", ",\N{MINUS SIGN}"),
    "a remark of two lines": lambda text: re.sub(r"(?m)$", ',"one,\ntwo"', text).replace(
        '"one,\ntwo"', "note", 1
    ),
    "a space before the time": dated("%Y-%m-%d %H:%M:%S.%f UTC"),
    "slashes": dated("%Y/%m/%d %H:%M:%S.%f"),
    "day first": dated("%d/%m/%Y %H:%M:%S.%f"),
    "month first": dated("%m/%d/%Y %I:%M:%S.%f %p"),
    "dots": lambda text: dated("%d.%m.%Y %H:%M:%S,%f")(
        continental(text).replace(T1.replace(".", ","), T1).replace(T2.replace(".", ","), T2)
    ),
    "a month's name": dated("%d-%b-%Y %H:%M:%S.%f"),
    "a month's name first": dated('"%B %d, %Y %H:%M:%S.%f"'),
    "day of the year": dated("%Y-%jT%H:%M:%S.%f"),
    "compact": dated("%Y%m%dT%H%M%S.%fZ"),
    "a zone": lambda text: text.replace("T10:30:00.250000", " 19:30:00.25+09:00"),
}
each_kind = pytest.mark.parametrize("kind", KINDS)


@pytest.fixture
def read(tmp_path):
    def run(kind, content):
        (file := tmp_path / "table.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return KINDS[kind][0](file)

    return run


@each_kind
def test_every_way_of_saving(read, kind):
    _, clean, other = KINDS[kind]
    expected = read(kind, clean)
    assert read(kind, other) == expected
    for name, saved in WAYS.items():
        assert read(kind, saved(clean)) == expected, name


@pytest.mark.parametrize("kind", [kind for kind in KINDS if T1 in KINDS[kind][1]])
@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("02/03/2003 10:30:00", "04/05/2003 10:30:00", "line 2: .* the day or the month first"),
        ("14/03/2003 10:30:00", "04/15/2003 10:30:00", "some dates have the day first and some"),
        ("20/01/02 10:30:00", T2, "line 2: .* whose year is not clear"),
        ("37666.4375", T2, "line 2: .* a spreadsheet's count of days"),
        ("2003-02-30 10:30:00", T2, "line 2: .* must be a time"),
        ("2003-02-14 10:30:00 JST", T2, "line 2: .* must be a time"),
        ("30:00.3", T2, "line 2: .* must be a time"),
    ],
)
def test_doubtful_dates(read, kind, first, second, message):
    with pytest.raises(vs.InputError, match=f"table.csv: {message}"):
        read(kind, KINDS[kind][1].replace(T1, first).replace(T2, second))


@each_kind
def test_a_damaged_number_or_two_decimal_signs(read, kind):
    clean = KINDS[kind][1]
    last = list(re.finditer(r"(?m)(?<=,)-?\d+\.\d+(?=,|$)", clean))[-1]
    for value, message in (("#REF!", "not a decimal number"), ("1,234", "no thousands separator")):
        with pytest.raises(vs.InputError, match=rf"table.csv: line \d: .*'{value}'.*{message}"):
            read(
                kind,
                clean[: last.start()].replace(",", ";")
                + value
                + clean[last.end() :].replace(",", ";"),
            )


@pytest.mark.parametrize(
    "content",
    [
        "depth,vp,vs\nm,m/s,km/s\n-3500,3000,1.5\n1500,5250,2.625",
        "depth,vp,vs\n-3500 m,3 km/s,1.5\n1.5km,5.25,2625 m/s",
        "depth_m;vp;vs\n-3 500;3;1,5\n1.500,0;5,25;2,625",
        "depth_km,vp,vs\n\uff0d\uff13.\uff15,3,1.5\n1.5,5.25,2.625",
    ],
)
def test_units_in_a_row_or_a_cell_and_thousands(read, content):
    assert read("model", content) == read("model", KINDS["model"][1])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("depth_km,vp\nm,km/s\n0,3", "line 2: depth is 'm', under a heading with another unit"),
        ("depth,vp\nmiles,km/s\n0,3", "line 2: depth is 'miles' in the row of units; it takes km"),
        ("depth_km,vp\n300 m,3", "line 2: depth is '300 m', under a heading with another unit"),
        ("depth;vp;qs\n0;3,5;1.800", "line 2: vp is '3,5', but the table also has decimal points"),
        ('depth,vp,note\n0,3,"open\n1,4,', "line 2 opens a quotation mark"),
    ],
)
def test_what_contradicts_itself(read, content, message):
    with pytest.raises(vs.InputError, match=message):
        read("model", content)


def test_a_name_in_an_unknown_encoding_is_warned_of(read):
    with pytest.warns(
        vs.VolcseisWarning, match="not UTF-8, and is read as Windows-1252: check CAÑA"
    ):
        assert "CAÑA" in read("site factors", "station,site_factor\nCAÑA,2".encode("cp1252"))


def test_degrees_minutes_and_seconds():
    table = {
        "station": ["A", "B"],
        "lat": ["19°24'36\"N", "-0:30.5"],
        "lon": ["W155° 16.5'", "78°"],
    }
    found = vs.read_stations(pd.DataFrame(table | {"elevation_m": 1000})).to_dataframe()
    np.testing.assert_allclose(
        [found.latitude, found.longitude], [[19.41, -30.5 / 60], [-155.275, 78]]
    )


def test_projected_stations(tmp_path, cli):
    """On its central meridian, UTM's northing is 0.9996 of the meridian's arc."""
    (file := tmp_path / "utm.csv").write_text("station,x,y,z\nA,500000,4982950.400,100\n")
    (found,) = vs.read_stations(file, crs=32633)
    assert (found.latitude, found.longitude, found.elevation_m) == pytest.approx(
        (45, 15, 100), abs=1e-7
    )

    # This one is in feet, and a heading's unit goes before that.
    feet = np.array(Transformer.from_crs(4326, 2286, always_xy=True).transform(-122.19, 46.2))
    for unit, (east, north) in (("", feet), (" (km)", feet * 1.2 / 3937)):
        table = pd.DataFrame(
            {"sta": ["A"], f"Easting{unit}": east, f"Northing{unit}": north, "elev": 9}
        )
        (found,) = vs.read_stations(table, crs="EPSG:2286")
        assert (found.latitude, found.longitude) == pytest.approx((46.2, -122.19), abs=1e-8)

    file.write_text(
        "sta,x,y,z\n"
        + "".join(f"S{i},{500_000 + 999 * i},{4_982_950 + 333 * i * i},9\n" for i in range(-2, 3))
    )
    options = "--velocity", 3, "--method", "picks", "--noise", 0.1, "--stations", file
    assert "--station-crs" in cli("locate", "resolution", *options)[2]
    assert cli("locate", "resolution", *options, "--station-crs", "EPSG:32633")[0] == 0


@pytest.mark.parametrize(
    ("row", "crs", "message"),
    [
        ("4982950,500000", 32633, "line 2: station A is outside the area of WGS 84 / UTM zone 33N"),
        ("-30000,-9000", 6677, "x may point north; name the columns easting and northing"),
        ("15,45", 4326, "not projected"),
        ("15,45", 999_999, "is unknown"),
    ],
)
def test_doubtful_projections(tmp_path, row, crs, message):
    (file := tmp_path / "utm.csv").write_text(f"station,x,y,z\nA,{row},100\n")
    with pytest.raises(vs.InputError, match=message):
        vs.read_stations(file, crs=crs)


def test_the_command_can_carry_the_last_gradient_on(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("two.csv").write_text("depth_km,vp\n-1,2\n0,2.5")
    Path("three.csv").write_text("depth_km,vp\n-1,2\n0,2.5\n20,12.5")
    Path("net.csv").write_text(
        "sta,lat,lon,elev\n" + "".join(f"S{i},{i / 99},{i * i / 99},9\n" for i in range(-2, 3))
    )
    line = "locate resolution --stations net.csv --method picks --noise 0.1 --depths 0 4 --gradient"
    held, carried, whole = (
        cli(*f"{line} --model {model}".split())[:2]
        for model in ("two.csv", "two.csv --extrapolate", "three.csv")
    )
    assert held != carried == whole
