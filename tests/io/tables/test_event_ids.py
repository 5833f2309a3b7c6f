"""Event ids as spreadsheets and pandas change them, and ids that look like comments."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import volcseis as vs
from volcseis.io.catalogs.events import read_events
from volcseis.io.tables.measurements import read_amplitudes

STORED = Path(__file__).parents[2] / "results" / "format-1"
TIME = "2020-01-01T00:00:01.5"
# A header, a row with room for its id and a number, and how to read the ids of such a table.
TABLES = {
    "picks": (
        "event,station,phase,time",
        "{},A{},P," + TIME,
        lambda source: vs.read_picks(source).to_dataframe()["event"],
    ),
    "events": ("id,depth_km,time", "{},{}," + TIME, lambda source: read_events(source)["id"]),
    "times": (
        "first,second,station,phase,dt_s",
        "{},9,A{},P,0.1",
        lambda source: vs.read_differential_times(source)["first"],
    ),
    "amplitudes": ("id,A,B", "{},2,1{}", lambda source: read_amplitudes(source).ids),
}


@pytest.fixture(params=TABLES)
def ids_of(request, tmp_path):
    header, row, read = TABLES[request.param]

    def ids_of(ids, *, extra=(), separator=",", frame=False):
        lines = [header, *(row.format(name, n) for n, name in enumerate(ids)), *extra]
        (file := tmp_path / "table.csv").write_text("\n".join(lines).replace(",", separator))
        return list(read(pd.read_csv(file, dtype=str) if frame else file))

    return ids_of


@pytest.mark.parametrize("frame", [False, True])
def test_only_a_whole_number_loses_its_decimal(ids_of, frame):
    kept = ["007", "7", "1.10", "1.1", "2.00", "007.0", "a.0", "1e5"]
    assert ids_of(["1", "1.0", "20.0", *kept], frame=frame) == ["1", "1", "20", *kept]


def test_floats_in_a_data_frame_match_whole_numbers():
    times = {"first": [1.0], "second": [2.0], "station": "A", "phase": "P", "dt_s": 0.1}
    assert list(vs.read_differential_times(pd.DataFrame(times)).iloc[0, :2]) == ["1", "2"]
    picks = vs.read_picks(
        pd.DataFrame({"event": [1.0], "station": "A", "phase": "P", "time": TIME})
    )
    assert picks.events == picks.select([1.0]).events == picks.select("1.0").events == ("1",)


def test_stored_locations_keep_their_ids_and_match_the_picks(tmp_path):
    row = replace(vs.read_locations(STORED / "earthquakes.json")[0], id="12.0")
    for name in ("a.json", "a.csv", "a.xml"):
        vs.Locations([row]).write(tmp_path / name)
        assert vs.read_locations(tmp_path / name)[0].id == "12.0"
        assert list(read_events(tmp_path / name)["id"]) == ["12"]
    assert vs.read_picks(vs.Locations([row])).events == ("12",)


def test_an_id_that_a_spreadsheet_has_rounded_is_refused(ids_of):
    with pytest.raises(vs.InputError, match=r"line 3: .* '2.01804E\+13', which a spreadsheet"):
        ids_of(["1", "2.01804E+13"])


@pytest.mark.parametrize("separator", [",", ";", "\t", "  "])
def test_ids_may_all_start_with_a_hash(ids_of, separator):
    assert ids_of(["#1", "#2", "#b"], separator=separator) == ["#1", "#2", "#b"]


def test_one_such_id_among_others_is_read_and_named(ids_of):
    with pytest.warns(vs.VolcseisWarning, match="line 3: #2 is read as an event's id"):
        assert ids_of(["1", "#2", "3"]) == ["1", "#2", "3"]
    assert ids_of(["2", "#2"], frame=True) == ["2", "#2"]


def test_comments_are_still_comments(ids_of):
    remarks = ["# a remark", "#remark", "#2 was picked again, 3 times, by A, B", "#a,b,c,d", "#"]
    assert ids_of(["1", "# 2", "##3", "#1", "4"], extra=remarks) == ["1", "4"]


def test_a_station_can_still_be_commented_out(tmp_path):
    (tmp_path / "a.csv").write_text("station,lat,lon,elevation_m\nA,1,2,300\n#2,1,2.1,300\n")
    assert [one.code for one in vs.read_stations(tmp_path / "a.csv")] == ["A"]


def test_what_volcseis_wrote_has_no_comments(tmp_path):
    times = {"first": ["2", "#2"], "second": "9", "station": "A", "phase": "P", "dt_s": 0.1}
    vs.write_differential_times(pd.DataFrame(times), tmp_path / "times.csv")
    assert list(vs.read_differential_times(tmp_path / "times.csv")["first"]) == ["2", "#2"]
    assert list(pd.read_csv(tmp_path / "times.csv")["first"]) == ["2", "#2"]
