from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest
from obspy import UTCDateTime
from obspy.core.event import Catalog, Event, Pick, QuantityError, WaveformStreamID

import volcseis as vs

OBSPY = Path(obspy.__file__).parent / "io"
CLEAN = """event,station,phase,time,uncertainty_s
007,AV.REF,P,2009-03-31T23:59:59.5,0.02
007,AV.REF,S,2009-04-01T00:00:00,
b,AV.RDWB,P,2009-04-01T00:00:07.25,0.1
"""


@pytest.fixture
def read(tmp_path):
    def read(text, name="picks.txt", encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding)
        return vs.read_picks(tmp_path / name)

    return read


def rows(picks):
    frame = picks.to_dataframe()
    times = [UTCDateTime(ns=time.value) for time in frame.time]
    return sorted(zip(frame.station.map(site), frame.phase, times, strict=True))


def site(name):
    return name.split(".")[1] if "." in name else name


def obspy_rows(catalog):
    picks = [pick for event in catalog for pick in event.picks]
    return sorted((p.waveform_id.station_code, p.phase_hint or "", p.time) for p in picks)


def test_a_table(read):
    picks = read(CLEAN)
    assert (picks.events, len(picks)) == (("007", "b"), 2)
    frame = picks.to_dataframe()
    assert frame.time[0] == pd.Timestamp("2009-03-31 23:59:59.5", tz="UTC")
    np.testing.assert_array_equal(frame.uncertainty_s, [0.02, np.nan, 0.1])
    pd.testing.assert_frame_equal(vs.read_picks(frame).to_dataframe(), frame)
    assert picks.select(["b"]).to_dataframe().station.tolist() == ["AV.RDWB"]


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("2009-04-01T00:00:00", "2009-03-31T23:59:60.00").replace(",\n", ",-1\n"),
        CLEAN.replace("2009-04-01T00:00:07", "2009-03-31T24:00:07").replace(",\n", ",NaN\n"),
        CLEAN.replace("2009-04-01T00:00:07.25", "2009-04-01T02:00:07.25+02:00"),
        CLEAN.replace("2009-04-01T00:00:07.25", "2009-04-01 02:00:07.25+02:00"),
        CLEAN.replace("2009-04-01T00:00:07.25", "1238544007.25"),
        CLEAN.replace(",", "\t").replace("T0", " 0") + "b\tAV.RSO\tP\t-1\t-1\n",
        "Picks of April\n\n" + CLEAN.replace(",", ";").replace("0.", "0,").replace("9.5", "9,5"),
        CLEAN.replace("uncertainty_s", "Pick error (ms)")
        .replace("0.02", "20")
        .replace("0.1", "100"),
        CLEAN.replace("time", "Date,Time").replace("T", ",").replace(",,ime", ",Time"),
        CLEAN.replace("station", "net,sta").replace("AV.", "AV,"),
    ],
)
def test_untidy_tables_give_the_same(read, text):
    pd.testing.assert_frame_equal(
        read(text, encoding="utf-16").to_dataframe(), read(CLEAN).to_dataframe()
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("00:00:07.25", "25:00:07"), "line 4: time must be a time"),
        (CLEAN.replace("2009-04-01T00:00:07.25", "7.25"), "line 4: time must be a time"),
        (CLEAN.replace("2009-04-01T00:00:07.25", "2009-04-01"), "line 4: time .* no time of day"),
        (
            CLEAN.replace("2009-04-01T00:00:07", "2009-02-30T00:00:07"),
            "line 4: time must be a time",
        ),
        (CLEAN.replace("0.1", "big"), "line 4: uncertainty is 'big'"),
        (CLEAN.replace("uncertainty_s", "weight").replace("0.1", "3"), "line 4: .*Hypo71"),
        (CLEAN.replace("b,", ","), "line 4: event is empty"),
        (CLEAN.replace("phase", "kind"), "no column for phase"),
        (CLEAN.replace("event", "quake").replace("T00:00:07", "T09:00:07"), "no column for event"),
        (CLEAN.replace("uncertainty_s", "pick_time"), "time and pick_time could each be"),
        ("hello\n", "no catalogue that ObsPy reads"),
        ("<quakeml><event", "ObsPy cannot read it"),
        ("", "it is empty"),
        ("# 2009 1 2 8 27 8.2 60.5 -152.5 9 1 0 0 0 7\nREF 1.0 P\n", "line 2 is 'REF 1.0 P'"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(read, text, message):
    with pytest.raises(vs.InputError, match=f"picks.txt: .*{message}"):
        read(text)


def test_what_is_doubtful_is_named(read):
    with pytest.warns(vs.VolcseisWarning, match="1 pick of event -1"):
        assert read(CLEAN.replace("b,", "-1,")).events == ("007",)
    with pytest.warns(vs.VolcseisWarning, match="weight 0"):
        read("event,station,phase,time,weight\n" + "1,A,P,2009-04-01T00:00:01,0\n" * 4)
    with pytest.warns(vs.VolcseisWarning, match="name it vp/vs"):
        vs.VelocityModel([-3, 0, 9], [2.9, 5.1, 7], [1.81, 1.8, 1.72])
    cone = vs.Cone(38, 15, summit_elevation_m=3, base_elevation_m=0, base_radius_km=15)
    with pytest.warns(vs.VolcseisWarning, match="about 1,397 m above the topography"):
        vs.Volcano([vs.Station("A", 38, 15, 1400)], 5, topography=cone)


def test_a_file_for_each_event(read, tmp_path):
    for name in ("one", "two"):
        read("station,phase,time\nREF,P,2009-04-01T00:00:00\n", f"{name}.picks")
    assert vs.read_picks(tmp_path / "*.picks").events == ("one", "two")
    read(CLEAN, "a.csv"), read(CLEAN, "b.csv")
    with pytest.warns(vs.VolcseisWarning, match="have become 007~2, b~2"):
        both = vs.read_picks([tmp_path / "a.csv", tmp_path / "b.csv"])
    assert both.to_dataframe().event.tolist() == ["007", "007", "b", "007~2", "007~2", "b~2"]


@pytest.mark.parametrize("name", ["example.pha", "60s_nan.pha"])
def test_hypodd_as_obspy_reads_it(name):
    file = OBSPY / "hypodd/tests/data" / name
    picks, catalog = vs.read_picks(file), obspy.read_events(file)
    assert rows(picks) == obspy_rows(catalog)
    pd.testing.assert_frame_equal(
        pd.DataFrame(picks._events), pd.DataFrame(vs.read_picks(catalog)._events)
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["01-0411-15L.S201309", "sfile_over_day", "select.out"])
def test_nordic(name):
    file = OBSPY / "nordic/tests/data" / name
    picks = vs.read_picks(file)
    assert rows(picks) == obspy_rows(obspy.read_events(file))
    assert picks.events == vs.read_picks(file).events
    assert set(picks.to_dataframe().weight) <= {0, 0.25, 0.5, 0.75, 1}


def test_nonlinloc_observations(read, tmp_path):
    catalog = obspy.read_events(OBSPY / "nlloc/tests/data/nlloc_custom.qml")
    catalog.write(tmp_path / "written.obs", "NLLOC_OBS")
    picks = vs.read_picks(tmp_path / "written.obs")
    assert rows(picks) == obspy_rows(catalog)
    assert picks.to_dataframe().uncertainty_s[:2].tolist() == [0.02, 0.03]
    two = read(
        "# first\nRDWBX\t?\tZ\ti\tPg\tU\t20090331\t2359\t60.5\tGAU\t-1\t-1\t-1\t-1\t0.5\n\n\n"
        "PUBLIC_ID smi:x/second\nREF ? ? ? S ? 20090401 2400 1.0 GAU 9999 -1 -1 -1\n"
    )
    assert two.events == ("20090401T000000.500", "second")
    assert rows(two) == [
        ("RDWBX", "Pg", UTCDateTime("2009-04-01T00:00:00.5")),
        ("REF", "S", UTCDateTime("2009-04-02T00:00:01")),
    ]
    assert two.to_dataframe().weight.tolist() == [0.5, 0]


def test_a_catalog_and_its_quakeml(tmp_path):
    stream, time = WaveformStreamID("AV", "REF", "", "EHZ"), UTCDateTime(2009, 4, 1)
    sides = QuantityError(lower_uncertainty=0.1, upper_uncertainty=0.3)
    picks = [
        Pick(time=time, waveform_id=stream, phase_hint="P", time_errors=sides),
        Pick(time=time + 1, waveform_id=stream, phase_hint="S", evaluation_status="rejected"),
    ]
    catalog = Catalog(
        [
            Event(resource_id="smi:example/query?eventid=42", picks=picks),
            Event(resource_id="smi:example/empty"),
        ]
    )
    catalog.write(tmp_path / "in.xml", "QUAKEML")
    for source in (catalog, tmp_path / "in.xml"):
        found = vs.read_picks(source)
        assert found.events == ("42", "empty")
        frame = found.to_dataframe()
        assert (frame.station[0], frame.uncertainty_s[0]) == ("AV.REF..EHZ", 0.2)
        assert frame.weight.tolist() == [1, 0]


def test_tables_without_a_header(tmp_path):
    (tmp_path / "model").write_text("my model\n-3.00 2.90 1.81\n1.50 6.40 1.60")
    with pytest.raises(vs.InputError, match="--model-columns"):
        vs.read_model(tmp_path / "model")
    assert vs.read_model(tmp_path / "model", columns="depth_km,vp,vp/vs").vs[1] == 4
    with pytest.raises(vs.InputError, match="line 2 has 3 values and the list of columns has 2"):
        vs.read_model(tmp_path / "model", columns="depth_km,vp")
    (tmp_path / "stations").write_text("REF x 60.5 -152.7 1.641\n")
    (station,) = vs.read_stations(tmp_path / "stations", columns="sta,note,lat,lon,elevation_km")
    assert (station.code, station.elevation_m) == ("REF", 1641)
