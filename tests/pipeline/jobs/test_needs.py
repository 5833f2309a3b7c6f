"""A scan and a live run know a job only by what it says that it needs and gives."""

import pytest

import observatory
import volcseis as vs
from observatory import START
from volcseis._spans import FAR
from volcseis._times import SECOND
from volcseis.io.waveforms.source import Waveforms
from volcseis.pipeline.jobs import kinds
from volcseis.pipeline.jobs.episodes import EpisodeJob
from volcseis.pipeline.jobs.job import ChunkContext, Job, JobOutput, StoredRow
from volcseis.pipeline.jobs.needs import Cadence, Channels, Gives, Needs
from volcseis.pipeline.preparation import PreparedRun

MINUTE = 60 * SECOND


class MinuteJob(Job):
    """A row for each minute, with the seconds of data that it had on either side."""

    gives = Gives("detections")
    needs = Needs(
        Channels.exactly(["XX.S02..HHZ"]),
        before=20 * MINUTE,
        after=2 * MINUTE,
        wait=2 * MINUTE,
        keep=20 * MINUTE,
        cadence=Cadence(MINUTE),
    )

    def __init__(self, keys, inputs):
        super().__init__(keys, inputs.channels)

    def run(self, context, span):
        rows = []
        for time in range(-(-span[0] // MINUTE) * MINUTE, span[1], MINUTE):
            (one,) = context.extents(self, (time - self.needs.before, time + self.needs.after))
            seconds = (one.end - one.start) // SECOND
            rows.append(StoredRow(time, time + 1, {"channel": one.id, "seconds": seconds}))
        return JobOutput(rows, context.horizon - self.needs.after)


@pytest.mark.filterwarnings("ignore:no job uses XX.S0[01345]")
def test_a_live_run_gives_a_new_kind_of_job_what_it_asks_for(config, monkeypatch):
    monkeypatch.setitem(kinds._KINDS, "detect.tremor", MinuteJob)
    data = observatory.stream()
    with vs.Watcher(config({"detect": {"tremor": {}}}, start=START)) as watcher:
        rows = [
            row
            for at in range(0, 3600, 90)
            for row in watcher.push(observatory.between(data, at, at + 90))
        ]
    assert {row["channel"] for row in rows} == {"XX.S02..HHZ"}
    assert [row["seconds"] for row in rows] == [60 * (min(n, 20) + 2) for n in range(58)]


@pytest.mark.parametrize(
    "method", ["semblance", "envelope", "spectrogram", "amplitude", "phase", "joint"]
)
def test_a_locator_reads_no_further_than_it_says(config, monkeypatch, method):
    run = PreparedRun(config({"locate": {method: {"window": 60, "band": [0.5, 1.5]}}}))
    (job,), fetch, asked = run.jobs, Waveforms.fetch, []

    def recorded(data, ids, rate, start, end):
        asked.extend([start, end])
        return fetch(data, ids, rate, start, end)

    monkeypatch.setattr(Waveforms, "fetch", recorded)
    start = (START + 1620).ns
    assert job.run(ChunkContext(run.checked_archive(), FAR, 1), (start, start + 1)).rows
    assert start - job.needs.before < min(asked) < start
    assert start + MINUTE < max(asked) < start + job.needs.after


def test_the_jobs_that_take_anothers_rows_share_its_work(config, monkeypatch):
    run, calls = EpisodeJob.run, []
    monkeypatch.setattr(EpisodeJob, "run", lambda *given: calls.append(given) or run(*given))
    jobs = {
        "detect": {"tremor": observatory.EPISODES},
        "locate": {"envelope": {}, "amplitude": {"band": [1, 5]}},
    }
    results = vs.scan(config(jobs, start=START + 1400, end=START + 2100))
    assert (len(calls), len(results.episodes()), len(results.locations())) == (1, 1, 2)
