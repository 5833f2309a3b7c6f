"""Many files, and data whose dates lie years apart, in commands and in scans."""

import gzip
import json
import sqlite3
from contextlib import closing

import numpy as np
import obspy
import pytest

import volcseis as vs
from recorders import START, noise, reasons, trace, version_2, version_3, written
from volcseis.io.waveforms import files
from volcseis.io.waveforms.miniseed import decode
from volcseis.io.waveforms.source import Waveforms
from volcseis.io.waveforms.timeline import Timeline

RATE, CODES = 20, "ABC"
EVENT = noise(100, 99, 3000)


def stretch(start, seconds, codes=CODES):
    """miniSEED of some stations, with the event 3 s in."""
    content = b""
    for code in codes:
        samples = noise(seconds * RATE, ord(code))
        samples[60:160] += np.roll(EVENT, ord(code))
        content += version_2(samples, obspy.UTCDateTime(start), RATE, f"XV.{code}..BHZ")
    return content


@pytest.fixture
def years_found(tmp_path, saved):
    """The years of the detections in an archive, which a command and a scan must agree on."""
    parts = [trace(np.roll(EVENT, ord(c)), START, RATE, f"XV.{c}..BHZ") for c in CODES]
    template = saved(written(obspy.Stream(parts)), "template")

    def find(method, **data):
        options = {"template": template, "band": (1, 8), "min_channels": 1}
        if method == "command":
            found = vs.detect.templates(tmp_path / "archive", **options)
            return [row.time.year for row in found], reasons(found)
        data = dict.fromkeys(data or ["files"], tmp_path / "archive")
        output = tmp_path / "run.sqlite"
        results = vs.scan({"output": output, "data": data, "detect": {"templates": options}})
        assert results.runs.n_done[0] < 30
        return [row.time.year for row in results.detections()], results

    return find


@pytest.mark.parametrize("method", ["command", "scan"])
@pytest.mark.parametrize(
    ("date", "name"),
    [("2000-01-01", "day"), ("1970-01-01", "own"), ("2001-07-19", "own"), ("2013-05-05", "day")],
)
def test_a_stray_is_named_and_left_out(saved, years_found, method, date, name):
    main, stray = stretch(START, 600), stretch(date, 10, "A")
    saved(stray + main * (name == "day"), f"archive/{name}")
    saved(main if name == "own" else stray + main, "archive/day")
    with pytest.warns(vs.VolcseisWarning, match=rf"left out.*XV\.A\.\.BHZ from {date}T00:00:00 to"):
        assert years_found(method)[0] == [2021]


@pytest.mark.parametrize("method", ["command", "scan"])
@pytest.mark.parametrize(
    "parts",
    [
        [("2000-01-01", 20, CODES), ("2010-06-01", 20, CODES), (START, 20, CODES)],
        [("2000-01-01", 20, "A"), (START, 20, "A")],
        [("2016-02-02", 10, CODES), (START, 600, CODES)],
        [("2019-02-02", 300, "A"), (START, 600, CODES)],
    ],
)
@pytest.mark.filterwarnings("ignore:the data has no")
def test_events_years_apart_and_a_long_outage_lose_nothing(saved, years_found, method, parts):
    saved(b"".join(stretch(*part) for part in parts), "archive/all")
    assert years_found(method)[0] == [obspy.UTCDateTime(part[0]).year for part in parts]


def test_a_scrap_in_a_file_of_its_own_is_kept_and_doubted(saved, years_found):
    saved(stretch(START, 600), "archive/day")
    saved(stretch("2013-05-05", 10, "A"), "archive/scrap")
    with pytest.warns(vs.VolcseisWarning, match="check its clock"):
        years, found = years_found("command")
    assert years == [2013, 2021]
    assert [row.status for row in found["lone_time"]] == ["doubtful"]


def test_a_stray_can_be_asked_for(saved):
    path = saved(stretch("2000-01-01", 10, "A") + stretch(START, 600))
    assert vs.read_record(path, end="2000-01-01T00:00:10").data.shape == (1, 200)
    assert vs.read_record(path, start=START).data.shape == (3, 600 * RATE)


def test_sds_with_strays_packed_days_and_other_files(saved, years_found):
    def day_file(code, day):
        return f"archive/{day[:4]}/XV/{code}/BHZ.D/XV.{code}..BHZ.D.{day}"

    saved(stretch("2000-01-01", 10, "A"), day_file("A", "2000.001"))
    saved(stretch(START, 600, "A"), day_file("A", "2021.063"))
    saved(stretch("2013-05-05", 10, "B") + stretch(START, 600, "B"), day_file("B", "2021.063"))
    saved(gzip.compress(stretch(START, 600, "C")), day_file("C", "2021.063") + ".gz")
    saved(b"", day_file("C", "2021.063") + ".bak")
    with pytest.warns(vs.VolcseisWarning) as caught:
        years, results = years_found("scan", sds=True)
    assert years == [2021]
    assert results.detections()[0].n_channels == 3
    told = "\n".join(str(one.message) for one in caught)
    for words in ("XV.A..BHZ from 2000-01-01", "XV.B..BHZ from 2013-05-05", "2021.063.bak"):
        assert words in told


def test_a_day_file_of_version_3_in_sds(saved, years_found):
    for code in CODES:
        content = stretch(START, 20, code)
        if code == "A":
            content = version_3(decode(content).pieces[0].samples, START, RATE, name="XV_A__B_H_Z")
        saved(content, f"archive/2021/XV/{code}/BHZ.D/XV.{code}..BHZ.D.2021.063")
    assert [row.n_channels for row in years_found("scan", sds=True)[1].detections()] == [3]


def test_headers_that_an_earlier_release_stored_are_read_again(tmp_path, saved, years_found):
    saved(stretch("2020-01-01", 20), "archive/old")
    saved(stretch(START, 20), "archive/new")
    years_found("scan")
    with closing(sqlite3.connect(tmp_path / "run.sqlite")) as file, file:
        rows = file.execute("SELECT * FROM files").fetchall()
        refused = json.dumps([[], ["it is not in a waveform format that ObsPy knows"]])
        file.executemany(
            "REPLACE INTO files VALUES (?, ?, ?, ?)", [(*r[:3], refused) for r in rows]
        )
    assert years_found("scan")[0] == [2020, 2021]


def test_a_link_to_nothing_does_not_stop_a_scan(tmp_path, saved, years_found):
    saved(stretch(START, 20), "archive/day")
    (tmp_path / "archive" / "gone").symlink_to(tmp_path / "tape")
    for method in ("command", "scan"):
        with pytest.warns(vs.VolcseisWarning, match=r"gone \(it cannot be read"):
            assert years_found(method)[0] == [2021]


def test_subfolders_are_read_or_named(tmp_path, saved):
    saved(stretch(START, 20, "A"), "tree/2021/A/day")
    assert vs.read_record(tmp_path / "tree").ids == ("XV.A..BHZ",)
    saved(stretch(START, 20, "B"), "tree/day")
    with pytest.warns(vs.VolcseisWarning, match="subfolders.*2021"):
        assert vs.read_record(tmp_path / "tree").ids == ("XV.B..BHZ",)
    assert len(vs.read_record(tmp_path / "tree" / "**").ids) == 2


def test_channels_outside_the_pattern_are_in_the_ledger(saved):
    record = vs.read_record(saved(stretch(START, 20)), channels="XV.B.*")
    assert [row.id for row in reasons(record)["not_chosen"]] == ["XV.A..BHZ", "XV.C..BHZ"]


@pytest.mark.parametrize("form", ["SAC", "MSEED"])
def test_a_span_opens_only_its_own_files(tmp_path, saved, monkeypatch, form):
    samples = noise(40 * 60 * RATE).reshape(40, -1)
    for minute in np.random.default_rng(0).permutation(40).tolist():
        saved(written(trace(samples[minute], START + 60 * minute, RATE), form), f"many/{minute}")
    source, opened, read = Waveforms(tmp_path / "many"), set(), files._bytes_of
    monkeypatch.setattr(files, "_bytes_of", lambda *given: opened.add(given[0]) or read(*given))
    pieces = source.fetch(["XV.ALFA..HHZ"], RATE, (START + 1230).ns, (START + 1290).ns)
    assert {"20", "21"} <= {path.name for path in opened} <= {"18", "19", "20", "21", "22"}
    for piece in pieces:
        first = round((piece.start - START.ns) / 1e9 * RATE)
        np.testing.assert_array_equal(piece.samples, samples.ravel()[first:][: len(piece.samples)])


def test_a_timeline_finds_what_a_search_of_everything_does():
    random = np.random.default_rng(0)
    starts = START.ns + random.integers(0, 5000, 300)
    spans = list(zip(starts.tolist(), (starts + random.geometric(0.01, 300)).tolist(), strict=True))
    timeline = Timeline(spans, spans)
    for start, end in spans:
        assert timeline.meeting((start, end)) == [(a, b) for a, b in spans if a < end and b > start]
