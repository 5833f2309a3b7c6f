"""Redoubt's repeating earthquakes of 2009."""

import numpy as np
import obspy
import pandas as pd
import pytest
from obspy import UTCDateTime
from obspy.signal.cross_correlation import correlation_detector

import volcseis as vs

FAMILIES = {481: UTCDateTime("2009-03-20T22:39:30.36"), 482: UTCDateTime("2009-03-20T22:20:14.30")}
# test_health.py lists what the health check finds in these records.
pytestmark = pytest.mark.filterwarnings(
    "ignore:AV.R.* is clipped", "ignore:(left|cut) out (constant|a calibration|a step).*AV.R"
)


@pytest.fixture
def folder(field_data):
    return field_data / "redoubt-2009-swarm"


def members(folder, family):
    catalogue = pd.read_csv(folder / "redpy_redoubt.csv", dtype=str)
    times = (UTCDateTime(time) for time in catalogue[catalogue.Cluster == str(family)]["Time UTC"])
    return [
        time for time in times if UTCDateTime(2009, 3, 20, 17, 21) < time < UTCDateTime(2009, 3, 21)
    ]


@pytest.mark.parametrize(("family", "count"), [(481, 10), (482, 9)])
def test_every_catalogued_member_is_found(folder, cli, tmp_path, family, count):
    data, out = folder / "AV.REF..EHZ.2009-03-20.mseed", tmp_path / "out.csv"
    recipe = ("--time", FAMILIES[family], "--length", 6, "--band", 1, 10, "--threshold", 0.7)
    assert cli("detect", "templates", data, *recipe, "-o", out)[0] == 0
    found = vs.read_detections(out)
    misses = [
        min(abs(detection.time - time) for detection in found) for time in members(folder, family)
    ]
    print(f"{len(found)} detections; members within {max(misses):.2f} s")
    assert len(misses) == count
    assert max(misses) < 1


@pytest.mark.parametrize(
    ("name", "time", "length", "band", "threshold"),
    [
        ("AV.REF..EHZ.2009-03-20.mseed", FAMILIES[481], 6, (1, 10), 0.7),
        ("AV.REF..EHZ.2009-03-20.mseed", FAMILIES[482], 6, (1, 10), 0.7),
        (
            "AV.REF..EHZ.2009-04-02.converted.mseed",
            UTCDateTime("2009-04-02T20:32:36"),
            4,
            (0.8, 12),
            0.8,
        ),
    ],
)
@pytest.mark.usefixtures("unchecked")
def test_the_same_detections_as_obspy_in_float64(folder, name, time, length, band, threshold):
    """ObsPy correlates the glitches too."""
    library = vs.detect.cut_templates(folder / name, times=time, length=length, band=band)
    ours = vs.detect.templates(folder / name, library, threshold=threshold)
    stream = obspy.read(folder / name).detrend("demean")
    stream.filter("bandpass", freqmin=band[0], freqmax=band[1], zerophase=True)
    pattern = stream.slice(time, time + length - 0.01)
    theirs = [
        detection
        for trace in stream
        for detection in correlation_detector(obspy.Stream([trace]), pattern, threshold, length)[0]
    ]
    differences = [abs(a.correlation - b["similarity"]) for a, b in zip(ours, theirs, strict=True)]
    print(f"{len(ours)} detections; correlations within {max(differences):.1e}")
    assert max(abs(a.time - b["time"]) for a, b in zip(ours, theirs, strict=True)) <= 0.01
    assert max(differences) < 1e-4


def test_gaps_and_tears_cause_no_detection(folder):
    """A detection near a station's gap or tear must be an event that the other station saw too."""
    found, edges = {}, {}
    for station in ("REF", "RSO"):
        file = folder / f"AV.{station}..EHZ.2009-03-20.mseed"
        library = vs.detect.cut_templates(file, times=FAMILIES.values(), length=6, band=(1, 10))
        found[station] = [row.time for row in vs.detect.templates(file, library, threshold=0.6)]
        edges[station] = [time for gap in obspy.read(file).get_gaps() for time in gap[4:6]]
    edges["RSO"].append(UTCDateTime("2009-03-20T17:56:05"))  # filled with 2^28 for 2 s
    assert [len(times) for times in edges.values()] == [2, 15]
    for station, other in (("REF", "RSO"), ("RSO", "REF")):
        assert len(found[station]) > 50
        for time in found[station]:
            nearest = min(abs(time + 3 - edge) for edge in edges[station])
            assert nearest > 5
            # The filter has died away to 1e-10 within 15 s.
            assert nearest > 20 or min(abs(time - seen) for seen in found[other]) < 0.1


def test_the_two_families_come_apart_and_their_stacks_find_them(folder):
    data = folder / "AV.REF..EHZ.2009-03-20.mseed"
    times = {family: members(folder, family) for family in FAMILIES}
    events = vs.detect.cut_templates(data, times=times[481] + times[482], length=6, band=(1, 10))
    groups = vs.detect.families(events, threshold=0.8)
    print([len(group) for group in groups])
    for group in groups[:2]:
        owners = {
            family
            for item in group
            for family in times
            if any(abs(item.start - t) < 0.01 for t in times[family])
        }
        assert len(owners) == 1
        found = vs.detect.templates(data, vs.detect.stack(group), threshold=0.7)
        assert all(np.min([abs(d.time - time) for d in found]) < 1 for time in times[owners.pop()])


@pytest.mark.filterwarnings("ignore:.*has no response")
@pytest.mark.slow
def test_a_swarms_next_earthquake_is_seldom_taken_for_an_airwave(folder):
    data = folder / "AV.REF..EHZ.2009-04-02.converted.mseed"
    library = vs.detect.cut_templates(data, times="2009-04-02T20:32:36", length=4, band=(0.8, 12))
    found = vs.detect.templates(data, library, threshold=0.8)
    volcano = vs.Volcano(vs.read_stations(folder / "avo_station_list.csv"), 3.0)
    rows = vs.airwave(data, found, volcano, vent=(60.4888, -152.7618, 2400), temperature_k=265)
    counts = rows.to_dataframe().status.value_counts()
    print(counts.to_dict())
    assert counts["ambiguous"] > 2 * counts.get("ok", 0)
