"""Files, SDS trees and FDSN services, with their faults."""

import re

import numpy as np
import obspy
import pytest

import data_centre
import observatory
import servers
import volcseis as vs
from observatory import START, assert_same
from volcseis import _progress
from volcseis.pipeline.sources import fdsn

SPAN = {"start": START, "end": START + observatory.SECONDS}


def day_file(site, code, day):
    path = site / "sds" / day[:4] / "XX" / code / "HHZ.D" / f"XX.{code}..HHZ.D.{day}"
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def write_sds(site, overhang=0):
    for code in observatory.NETWORK:
        own = observatory.stream().select(station=code)
        for day, span in (("2019.365", (0, 5400 + overhang)), ("2020.001", (5400 + overhang, 1e5))):
            if part := observatory.between(own, *span):
                part.write(str(day_file(site, code, day)), "MSEED")


def gaps(results):
    frame = results.availability().query("status == 'gap'")
    seconds = [(frame[name].astype("int64") - START.ns) / 1e9 for name in ("start", "end")]
    return list(zip(frame.channel.str[3:6], *seconds, strict=True))


@pytest.mark.parametrize("overhang", [0, 1200])
def test_sds_and_a_day_file_that_runs_past_midnight(one_pass, site, config, overhang):
    write_sds(site, overhang)
    results = vs.scan(config(sds="sds", chunk_s=900))
    assert_same(results, one_pass)
    assert gaps(results) == [(code, *span) for code, span in observatory.GAPS.items()]


def test_an_empty_or_truncated_day_file_is_a_gap_and_a_warning(site, config, cli):
    write_sds(site)
    day_file(site, "S00", "2020.001").write_bytes(b"")
    cut = day_file(site, "S02", "2019.365")
    cut.write_bytes(cut.read_bytes()[: 4096 * 20 + 1000])
    with pytest.warns(UserWarning, match="."):
        kept = obspy.read(cut)[0].stats.npts / observatory.RATE
    code, _, err = cli("scan", config(sds="sds", chunk_s=1800))
    assert code == 0
    assert err.count("S00..HHZ.D.2020.001 (it is empty)") == 1
    assert err.count(f"{cut} (it is cut short") == 1
    results = vs.read_results(site / "run.sqlite")
    assert gaps(results)[:3] == [("S00", 5400, 10_800), ("S01", 3000, 3200), ("S02", kept, 5400)]
    assert [row.n_channels for row in results.detections()] == [6, 6, 5, 5, 4, 4, 5, 5]
    assert len(results.warnings) == 2


def test_years_without_files_are_one_chunk(site, config):
    stray = observatory.between(observatory.stream()[:1], 0, 60)
    stray[0].stats.starttime = obspy.UTCDateTime(0)
    stray.write(str(site / "archive" / "no clock.mseed"), "MSEED")
    with pytest.warns(vs.VolcseisWarning, match="1970-01-01T00:01:00 .*no clock.mseed"):
        results = vs.scan(config(chunk_s=3600))
    assert results.runs.n_done[0] < 10
    assert len(results.detections()) == len(observatory.EVENTS)


def test_a_growing_archive(one_pass, site, config):
    """Whatever was scanned with less data is done again, and nothing else."""
    path = config({"detect": observatory.ALL_JOBS["detect"]}, chunk_s=900)
    whole = observatory.stream()

    def scan_with(data):
        for code in observatory.NETWORK:
            data.select(station=code).write(str(site / "archive" / f"{code}.mseed"), "MSEED")
        return vs.scan(path)

    early = scan_with(observatory.between(whole, 0, 5402).cutout(START + 90, START + 110))
    assert len(early.detections()) == 3
    assert early.episodes()[-1].status == "truncated"
    assert early.chunks().status.iloc[-1] == "provisional"
    assert_same(scan_with(whole), one_pass)
    assert vs.scan(path).runs.n_done.iloc[-1] == 0
    # Data that has gone to tape takes no results with it.
    assert_same(scan_with(observatory.between(whole, 7000, 1e5)), one_pass)
    assert_same(vs.scan(path, rescan=True), one_pass)


def test_rescan_reads_corrected_samples(site, config):
    before = len(vs.scan(path := config()).detections())
    for file in (site / "archive").iterdir():
        data = obspy.read(file)
        data[0].data[:5000] = np.random.default_rng(list(file.name.encode())).integers(
            -99, 99, 5000
        )
        data.write(str(file), "MSEED")
    assert len(vs.scan(path).detections()) == before
    assert len(vs.scan(path, rescan=True).detections()) == before - 1


@pytest.fixture
def centre(monkeypatch, on_loopback):
    monkeypatch.setattr(fdsn, "_PAUSES_S", (0, 0))
    return lambda **faults: servers.serving(
        data_centre.Dataselect(servers.packets(observatory.stream()), **faults)
    )


def test_fdsn_asks_for_each_hour_once(one_pass, config, centre):
    with centre() as server:
        jobs = {"detect": observatory.ALL_JOBS["detect"]}
        results = vs.scan(
            config(jobs, fdsn=server.address, channels="XX.*..HHZ", chunk_s=900, **SPAN)
        )
    assert_same(results, one_pass)
    assert results.availability().equals(one_pass.availability())
    starts = [request[0][1] for request in server.requests]
    assert len(set(starts)) == len(starts) <= 8


def test_fdsn_that_drops_stalls_and_wants_short_requests(one_pass, config, centre, monkeypatch):
    # On a busy machine a sound answer can time out too, so there are tries to spare.
    monkeypatch.setattr(fdsn, "_PAUSES_S", (0,) * 9)
    with centre(faults=["drop", None, "stall", None, 503], longest_s=2000) as server:
        server.faults[:0] = [None]
        results = vs.scan(config(fdsn=server.address, timeout=0.5, **SPAN))
    assert not server.faults
    assert_same(results, one_pass)


def test_fdsn_that_is_down_for_a_run(one_pass, site, config, centre, cli):
    with centre(faults=[None] * 2 + [503] * 99) as server:
        path = config(fdsn=server.address, chunk_s=3600, **SPAN)
        code, _, err = cli("scan", path, "--threads", 1)
        assert code == 1
        assert "Service temporarily unavailable" in err
        assert "failed" in set(vs.read_results(site / "run.sqlite").chunks().status)
        server.faults.clear()
        results = vs.scan(path)
    assert set(results.chunks().status) == {"done"}
    assert_same(results, one_pass)


def test_a_scan_that_only_fails_stops_early(config, centre):
    with centre(faults=[403] * 999) as server, pytest.warns(vs.VolcseisWarning) as caught:
        results = vs.scan(config(fdsn=server.address, chunk_s=60, **SPAN))
    assert "stops after 20 failures" in str(caught[-1].message)
    assert results.runs.n_failed[0] == 20


def test_earthquakes_follow_their_picks(site, config):
    volcano = vs.Volcano(
        vs.read_stations(site / "stations.csv"), 2.5, spacing=0.4, depths=(-2.5, 2)
    )
    path = config({"locate": {"picks": {"picks": "picks.csv"}}})
    for count in (2, 3):
        times = volcano.rays(*observatory.SOURCE).time_s
        rows = [
            f"e{event},{code},P,{START + 60 * event + time}"
            for event in range(count)
            for code, time in zip(observatory.NETWORK, times, strict=True)
        ]
        (site / "picks.csv").write_text("\n".join(["event,station,phase,time", *rows]))
        found = vs.scan(path).locations()
        observatory.assert_same_rows(found, vs.locate.picks(site / "picks.csv", volcano))
        assert len(found.arrivals) == 6 * count
    assert vs.scan(path).runs.n_done.iloc[-1] == 0


def test_a_log_gets_the_time_remaining(config, cli, monkeypatch):
    monkeypatch.setattr(_progress, "_LOG_EVERY_S", 0)
    _, _, err = cli("scan", config(chunk_s=3600))
    assert re.findall(r"Scanning: (\d) of 4, 0:00:\d\d to go", err) == ["1", "2", "3"]


def test_linked_folders_are_followed(one_pass, site, config):
    (site / "disk").mkdir()
    (site / "archive" / "S02.mseed").rename(site / "disk" / "S02.mseed")
    (site / "archive" / "other").symlink_to(site / "disk")
    (site / "disk" / "loop").symlink_to(site / "archive")
    assert_same(vs.scan(config()), one_pass)


def test_channels_that_match_nothing_are_named(config, centre):
    with pytest.raises(vs.InputError, match="leave out those of the templates"):
        vs.check_config(config(seedlink="127.0.0.1:1", channels="XX.S00..BHZ"))
    with pytest.warns(vs.VolcseisWarning, match=r"the archive has no channel XX\.SO1"):
        vs.check_config(config(channels=["XX.S00..HHZ", "XX.SO1..HHZ"]))
    with centre() as server, pytest.warns(vs.VolcseisWarning, match="found no data at all"):
        vs.scan(config(fdsn=server.address, start="2001-01-01", end="2001-01-01T01:00"))


def test_a_job_that_was_renamed_is_warned_of(config):
    vs.scan(config(end=START + 9))
    with pytest.warns(vs.VolcseisWarning, match="also holds the results of detect.templates"):
        vs.scan(
            config({"detect": {"templates": observatory.TEMPLATES | {"name": "b"}}}, end=START + 9)
        )
