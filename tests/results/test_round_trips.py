"""What is written reads back as it was: every kind of result, in every format."""

import json
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from obspy import UTCDateTime

import volcseis as vs
from volcseis.io.catalogs.events import read_events
from volcseis.io.results.rows import json_value

STORED = Path(__file__).parent / "format-1"
KINDS = "airwaves arrivals corrections detections episodes locations site_factors".split()  # noqa: SIM905
READERS = {kind: getattr(vs, f"read_{kind}") for kind in KINDS}
SAMPLES = {kind: read(STORED / f"{kind}.json") for kind, read in READERS.items()}
FORMATS = [
    (kind, suffix) for kind in KINDS for suffix in SAMPLES[kind]._SUFFIXES if suffix != ".pha"
]
TEXTS = [
    *("007", "7", "1.0", "1.10", "1e5", "1_0", "-1", "nan", "inf", "NA", "null", "True", "1,5"),
    *("#2", "'7", "=1", "2018-04-28T13:07:00.000000Z"),
]
LOCATION = SAMPLES["locations"][0]


@pytest.fixture(params=[".csv", ".json", ".xml", "store"])
def details_back(request, tmp_path):
    def details_back(*details):
        rows = vs.Locations(replace(LOCATION, details=own) for own in details)
        if request.param == "store":
            documents = [json.dumps(json_value(row._document())) for row in rows]
            return [vs.Location._from_row(json.loads(text)).details for text in documents]
        rows.write(tmp_path / f"a{request.param}")
        return [row.details for row in vs.read_locations(tmp_path / f"a{request.param}")]

    return details_back


@pytest.mark.parametrize("name", ["mine", "remark", "n_picks", "future_status"])
def test_text_stays_text_in_any_column(details_back, name):
    rows = [{name: text} for text in ["", *TEXTS, "", " 7 ", "a\nb"]]
    assert details_back(*rows) == rows
    for text in ("", "12"):
        assert details_back({name: text}, {name: text}) == [{name: text}] * 2


def test_other_values_keep_their_types(details_back):
    time = UTCDateTime("2018-04-28T13:07:00.25")
    values = {"a": 7, "b": 7.0, "c": True, "d": time, "e": 2**60 + 1, "f": 1e-30, "end": time}
    (back,) = details_back(values | {"g": np.int64(3), "h": np.float32(0.5), "i": np.nan})
    assert np.isnan(back.pop("i"))
    expected = values | {"g": 3, "h": 0.5}
    assert back == expected
    assert list(map(type, back.values())) == list(map(type, expected.values()))


def test_a_detail_cannot_take_the_place_of_a_column(details_back):
    with pytest.raises(vs.InputError, match="cannot be called status"):
        details_back({"status": "mine"})


def test_a_name_that_xml_cannot_hold_is_refused(tmp_path):
    with pytest.raises(vs.InputError, match="XML cannot hold a column called 'my remark'"):
        vs.Locations([replace(LOCATION, details={"my remark": 1})]).write(tmp_path / "a.xml")


def test_an_earlier_release_marked_no_text(tmp_path):
    header, row = (STORED / "locations.csv").read_text("utf-8").splitlines()[:2]
    (tmp_path / "a.csv").write_text(f"{header},code,size,new_status\n{row},007,1.50,1\n")
    details = vs.read_locations(tmp_path / "a.csv")[0].details
    assert (details["code"], details["size"], details["new_status"]) == ("007", 1.5, "1")


def test_a_count_that_pandas_made_a_float_is_a_count(tmp_path):
    vs.Locations([LOCATION, replace(LOCATION, details={})]).write(tmp_path / "a.csv")
    pd.read_csv(tmp_path / "a.csv").to_csv(tmp_path / "a.csv")
    assert repr(vs.read_locations(tmp_path / "a.csv")[0].details["n_windows"]) == "3"


@pytest.mark.parametrize("kind", KINDS)
def test_a_table_that_a_spreadsheet_has_saved_again(tmp_path, kind):
    frame = pd.read_csv(STORED / f"{kind}.csv", dtype=str, keep_default_na=False)
    text = frame.assign(format_version="1.0").iloc[:, ::-1].to_csv(index=False)
    (tmp_path / "a.csv").write_text(text + "," * (frame.shape[1] - 1) + "\n  \n", "utf-8")
    back, first = (READERS[kind](file) for file in (tmp_path / "a.csv", STORED / f"{kind}.csv"))
    pd.testing.assert_frame_equal(back.to_dataframe(), first.to_dataframe(), check_like=True)


def test_a_guessed_encoding_and_a_bad_number_are_named(tmp_path):
    text = (STORED / "locations.csv").read_text("utf-8")
    (tmp_path / "a.csv").write_text(text, "cp1252")
    with pytest.warns(vs.VolcseisWarning, match="read as Windows-1252"):
        assert "é" in vs.read_locations(tmp_path / "a.csv")[1].id
    (tmp_path / "a.csv").write_text(text.replace("-1.25", "#REF!"), "utf-8")
    with pytest.raises(vs.InputError, match="row 1: depth_km is '#REF!'"):
        vs.read_locations(tmp_path / "a.csv")


@pytest.mark.parametrize(("kind", "suffix"), [one for one in FORMATS if one[1] != ".reloc"])
def test_the_text_columns_of_every_result(tmp_path, kind, suffix):
    row = SAMPLES[kind][0]
    fixed = {"corrections": "phase", "site_factors": "applies_to", "locations": "status"}.get(kind)
    names = [one.name for one in fields(row) if one.type is str and one.name != fixed]
    table = type(SAMPLES[kind])(replace(row, **dict.fromkeys(names, text)) for text in TEXTS)
    table.write(tmp_path / f"a{suffix}")
    back = READERS[kind](tmp_path / f"a{suffix}")
    pd.testing.assert_frame_equal(back.to_dataframe(), table.to_dataframe(), check_exact=True)


@pytest.mark.parametrize(("kind", "suffix"), FORMATS)
def test_an_empty_table_reads_back(tmp_path, kind, suffix):
    SAMPLES[kind][:0].write(tmp_path / f"a{suffix}")
    back = READERS[kind](tmp_path / f"a{suffix}")
    assert (type(back), len(back)) == (type(SAMPLES[kind]), 0)


@pytest.mark.parametrize("suffix", [".pha", ".json", ".xml", ".csv", ".reloc"])
def test_an_empty_catalogue_reads_as_no_events(tmp_path, suffix):
    vs.Locations([]).write(tmp_path / f"a{suffix}")
    assert len(read_events(tmp_path / f"a{suffix}")) == 0


@pytest.mark.parametrize("suffix", [".csv", ".json"])
def test_empty_arrivals_read_as_no_picks(tmp_path, suffix):
    vs.Arrivals([]).write(tmp_path / f"a{suffix}")
    assert vs.read_picks(tmp_path / f"a{suffix}").events == ()


@pytest.mark.parametrize("suffix", [".csv", ".ct", ".cc"])
def test_no_differential_times_read_back(tmp_path, suffix):
    columns = ["first", "second", "station", "phase", "dt_s", "weight"]
    vs.write_differential_times(pd.DataFrame(columns=columns), tmp_path / f"a{suffix}")
    back = vs.read_differential_times(tmp_path / f"a{suffix}")
    assert (list(back.columns[:6]), len(back)) == (columns, 0)


def test_an_empty_library_reads_back_and_matches_nothing(tmp_path):
    vs.Templates([]).write(tmp_path / "a.npz")
    assert len(vs.read_templates(tmp_path / "a.npz")) == 0
    record = vs.Record.from_arrays([[1, 5, 2, 7]], 1, ["A"])
    with pytest.raises(vs.InputError, match="no templates"):
        vs.detect.templates(record, tmp_path / "a.npz")
