"""The ledger of a scan or a live run, and the availability, warnings and report made from it."""

import sqlite3
import warnings
from contextlib import closing

import numpy as np
import obspy
import pytest

import observatory
import volcseis as vs
from observatory import START
from volcseis._ledger import Reason, channel_entries

JOBS = {"detect": observatory.ALL_JOBS["detect"]}
END = 4500
# A recorder that hangs, and repeats its last sample. One stretch lies across the end of a chunk.
STUCK = [(400, 460), (1780, 1850), (4000, 4030)]
pytestmark = pytest.mark.filterwarnings("ignore::volcseis.VolcseisWarning")


@pytest.fixture
def stream(site):
    for file in (site / "archive").iterdir():
        data = observatory.between(obspy.read(file), 0, END)
        for start, end in STUCK if file.stem == "S02" else ():
            data[0].data[start * observatory.RATE : end * observatory.RATE] = 77
        data.write(str(file), "MSEED")
    return obspy.read(str(site / "archive" / "*"))


def spans(frame, status):
    own = frame[frame.status == status]
    seconds = (np.array([time.timestamp() for time in own[name]]) for name in ("start", "end"))
    return [
        (round(a - START.timestamp), round(b - START.timestamp))
        for a, b in zip(*seconds, strict=True)
    ]


def assert_accounted(results):
    for job in results.settings:
        ledger = results.ledger(job=job)
        own = ledger[ledger.id.str.contains("S02")]
        assert spans(own, "left_out") == STUCK, job
        assert spans(own, "used") == [(0, 400), (460, 1780), (1850, 4000), (4030, END)], job
        assert spans(ledger[ledger.id.str.contains("S01")], "used") == [(0, 3000), (3200, END)]
    availability = results.availability()
    assert spans(availability[availability.channel.str.contains("S02")], "gap") == STUCK


@pytest.mark.parametrize("chunk_s", [900, 1e9])
def test_a_scan_in_any_chunks(stream, config, chunk_s):
    path = config(JOBS, chunk_s=chunk_s)
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = vs.scan(path)
    assert_accounted(results)
    said = [str(one.message) for one in caught]
    assert sum("S02..HHZ" in message for message in said) == 1 + (chunk_s == 900)
    assert set(said) == set(results.warnings.message)
    assert "XX.S02..HHZ 3 times between" in said[-1]
    assert "for 160 s in all" in said[-1]
    if chunk_s == 900:
        assert_accounted(vs.scan(config(JOBS, chunk_s=700), rescan=True))
        page = vs.report(results).read_text()
        assert '<td class="n">3</td><td class="n">160</td>' in page


def test_a_live_run_keeps_few_rows(stream, config):
    with vs.Watcher(path := config()) as watcher:
        for start in range(0, END, 150):
            watcher.push(observatory.between(stream, start, start + 150))
    assert_accounted(results := vs.read_results(path.with_suffix(".sqlite")))
    with closing(sqlite3.connect(results.path)) as file:
        assert file.execute("SELECT count(*) FROM ledger").fetchone()[0] < 30


def test_a_hole_in_the_stream_is_told_until_a_scan_fills_it(stream, config):
    hole = Reason("not_sent", "left_out", "never came: {}")
    with vs.Watcher(path := config(end=START + 300)) as watcher:
        span = (START + 100).ns, (START + 350).ns
        watcher._live.store.enter(channel_entries(hole, stream[0].id, [span]))
    results = vs.read_results(path.with_suffix(".sqlite"))
    assert spans(results.ledger(), "left_out") == [(100, 350)]
    assert results.warnings.message.str.startswith("never came").sum() == 1
    assert spans(vs.scan(path).ledger(), "left_out") == [(300, 350)]
