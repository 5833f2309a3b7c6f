"""No writer may replace a file that was read as something else."""

import os
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import volcseis as vs
from volcseis import _files

STORED = Path(__file__).parents[1] / "results" / "format-1"
PLACES = {"A": (0.03, 0), "B": (-0.03, 0), "C": (0, 0.03), "D": (0, -0.03), "E": (0.01, 0.01)}
FILES = {
    "stations.csv": "station,latitude,longitude,elevation_m\n"
    + "".join(f"{code},{north},{east},100\n" for code, (north, east) in PLACES.items()),
    "model.csv": "depth_km,vp,vs\n-1,4,2.3\n",
    "picks.csv": "event,station,phase,time\n"
    + "".join(f"1,{code},P,2020-01-01T00:00:01.{1 if code < 'E' else 0}\n" for code in PLACES),
}
TIMES = pd.DataFrame({"first": [1], "second": [2], "station": "A", "phase": "P", "dt_s": 0.1})


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)


def located(picks="picks.csv"):
    volcano = vs.Volcano(vs.read_stations("stations.csv"), vs.read_model("model.csv"))
    return vs.locate.picks(picks, volcano)


def assert_refused(write, name, kind):
    before = Path(name).read_bytes()
    with pytest.raises(vs.InputError, match=f"{name} was read as {kind}, .*choose another name"):
        write(name)
    assert Path(name).read_bytes() == before


@pytest.mark.parametrize(
    ("name", "kind"),
    [("picks.csv", "picks"), ("stations.csv", "stations"), ("model.csv", "a velocity model")],
)
def test_locations_do_not_replace_what_they_came_from(name, kind):
    assert_refused(located().write, name, kind)


def test_picks_that_were_read_earlier_are_kept_from_every_writer():
    result = located(vs.read_picks("picks.csv"))
    for write in (
        result.write,
        result.arrivals.write,
        vs.SiteFactors([]).write,
        lambda name: vs.write_differential_times(TIMES, name),
    ):
        assert_refused(write, "picks.csv", "picks")


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.dat", lambda name: vs.write_stations(vs.read_stations("stations.csv"), name)),
        ("a.npz", lambda name: vs.Templates([]).write(name)),
        ("a.png", lambda name: vs.Locations([]).plot(name)),
    ],
)
def test_the_other_writers_refuse_too(name, write):
    vs.read_picks(Path("picks.csv").rename(name))
    assert_refused(write, name, "picks")


def test_waveforms_are_kept():
    record = vs.Record.from_arrays([[1, 5, 2, 7]], 1, ["XX.A..BHZ"])
    record.to_obspy().write("a.dat", format="MSEED")
    vs.read_record("a.dat")
    stations = vs.read_stations("stations.csv")
    assert_refused(lambda name: vs.write_stations(stations, name), "a.dat", "waveforms")


def test_another_name_for_the_file_is_no_way_round(monkeypatch):
    result = located()
    Path("link.csv").symlink_to("picks.csv")
    assert_refused(result.write, "link.csv", "picks")
    Path("inner").mkdir()
    monkeypatch.chdir("inner")
    assert_refused(result.write, "../picks.csv", "picks")
    result.write("picks.csv")


def test_an_input_stays_protected_when_it_grows_and_not_when_it_is_deleted():
    result = located()
    with Path("picks.csv").open("a") as handle:
        handle.write("2,A,P,2020-01-01T00:10:01.1\n")
    assert_refused(result.write, "picks.csv", "picks")
    Path("picks.csv").unlink()
    for _ in range(2):
        result.write("picks.csv")


@pytest.mark.parametrize("suffix", ["csv", "json", "xml"])
def test_a_result_is_filtered_and_saved_under_its_own_name(suffix):
    name = f"locations.{suffix}"
    Path(name).write_bytes((STORED / name).read_bytes())
    vs.Locations(row for row in vs.read_locations(name) if row.status == "ok").write(name)
    assert len(vs.read_locations(name)) == 1


@pytest.mark.parametrize("name", ["events.json", "events.xml", "events.pha"])
def test_a_catalogue_is_written_again_but_not_replaced_by_its_relocation(name):
    result = located()
    for _ in range(2):
        result.write(name)
        assert vs.read_picks(name).events == ("1",)
    relocated = vs.Locations(replace(row, method="double_difference") for row in result)
    assert_refused(relocated.write, name, "picks")


def test_an_output_that_has_become_an_input_is_kept():
    result = located()
    result.write("out.csv")
    Path("out.csv").write_text(FILES["picks.csv"])
    assert_refused(located("out.csv").write, "out.csv", "picks")


@pytest.mark.parametrize(
    ("name", "read", "write"),
    [
        (
            "a.dat",
            vs.read_stations,
            lambda to: vs.write_stations(vs.read_stations("stations.csv"), to),
        ),
        ("a.csv", vs.read_corrections, vs.read_corrections(STORED / "corrections.csv").write),
        ("a.json", vs.read_site_factors, vs.read_site_factors({"A": 2}).write),
        ("a.cc", vs.read_differential_times, lambda to: vs.write_differential_times(TIMES, to)),
        ("a.npz", vs.read_templates, vs.read_templates(STORED / "templates.npz").write),
    ],
)
def test_an_input_is_replaced_by_its_own_kind(name, read, write):
    write(name)
    # As if another process had written it.
    os.utime(name, (0, 0))
    read(name)
    write(name)
    assert Path(name).stat().st_mtime > 0


def test_memory_is_bounded_and_many_picks_do_not_push_out_the_stations(monkeypatch):
    monkeypatch.setattr(_files, "_MOST_REMEMBERED", 3)
    monkeypatch.setattr(_files._READ, "_kinds", {})
    result = located()
    for number in range(10):
        Path(f"{number}.csv").write_text(FILES["picks.csv"])
        vs.read_picks(f"{number}.csv")
    assert len(_files._READ._kinds["picks"]) == 3
    assert_refused(result.write, "9.csv", "picks")
    assert_refused(result.write, "stations.csv", "stations")
