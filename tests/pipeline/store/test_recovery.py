"""After a kill, a lost worker or a full disk, a rerun loses nothing and doubles nothing."""

import errno
import itertools
import multiprocessing
import os
import random
import resource
import signal
import sqlite3
from contextlib import closing

import distributed
import pytest

import observatory
import volcseis as vs
from observatory import ONE_JOB, START, TEMPLATES, assert_same
from volcseis.io.waveforms import miniseed
from volcseis.pipeline.store import writer as store

JOBS = {"detect": observatory.ALL_JOBS["detect"]}
# A forked child starts at once, and so can be killed many times.
FORK = multiprocessing.get_context("fork")


def assert_covered_once(results):
    for _, own in results.chunks().groupby("job"):
        assert "failed" not in set(own.status)
        assert own.start.iloc[1:].tolist() == own.end.iloc[:-1].tolist()
        assert (own.end.iloc[-1] - own.start.iloc[0]).total_seconds() == observatory.SECONDS


def killed_at_random(work):
    """Start `work(step)` again and again until it ends by itself; returns the count of kills.

    Each run dies a random moment after a random count of its steps, or of none. It gets at most two
    steps further, so the count of kills does not depend on the machine's speed. SIGALRM with no
    handler ends a process as abruptly as SIGKILL does.
    """

    def doomed(count, delay):
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        steps = itertools.count()

        def step(*_):
            if (done := next(steps)) == count:
                signal.setitimer(signal.ITIMER_REAL, delay)
            elif done == count + 2:
                signal.pause()

        step()
        work(step)

    draw = random.Random(0)
    for kills in range(200):
        fate = draw.randint(0, 6), draw.uniform(0.001, 0.1)
        (child := FORK.Process(target=doomed, args=fate)).start()
        child.join()
        if child.exitcode != -signal.SIGALRM:
            assert child.exitcode == 0
            return kills
    raise AssertionError("it never ended")


def test_a_scan_that_is_killed_at_random(one_pass, config):
    path = config(JOBS, chunk_s=400)
    assert killed_at_random(lambda step: vs.scan(path, progress=step)) >= 3
    results = vs.read_results(path.with_suffix(".sqlite"))
    assert_same(results, one_pass)
    assert_covered_once(results)
    assert (results.runs.n_done > 0).sum() > 1
    assert results.runs.n_done.sum() <= 28 + 5


def test_a_kill_in_the_middle_of_a_commit(one_pass, config):
    def work(path):
        put, calls = store.Store._put_chunk, iter(range(5))

        def dying(self, sql, *rest):
            # With no cache, what is not committed is in the file already.
            sql.execute("PRAGMA cache_size = 1")
            put(self, sql, *rest)
            if next(calls, None) is None:
                sql.execute("INSERT INTO results VALUES ('x', 0, zeroblob(1000000))")
                os.kill(os.getpid(), signal.SIGKILL)

        store.Store._put_chunk = dying
        vs.scan(path, threads=1)

    (child := FORK.Process(target=work, args=(path := config(chunk_s=900),))).start()
    child.join()
    assert path.with_suffix(".sqlite-wal").exists()
    assert len(vs.read_results(path.with_suffix(".sqlite")).chunks()) == 5
    assert_same(results := vs.scan(path), one_pass)
    assert results.runs.n_done.tolist() == [5, 7]


def test_a_live_run_that_is_killed_at_random(one_pass, config):
    packets = [
        observatory.between(observatory.stream(), at, at + 400) for at in range(0, 10_800, 400)
    ]
    sent = FORK.RawValue("i", 0)

    def work(step):
        with vs.Watcher(path) as watcher:
            while sent.value < len(packets):
                watcher.push(packets[sent.value])
                sent.value += 1
                step()

    path = config(JOBS)
    assert killed_at_random(work) >= 3
    assert_same(results := vs.read_results(path.with_suffix(".sqlite")), one_pass)
    assert_covered_once(results)


def test_a_full_disk(one_pass, config):
    """The limit on a file's size makes writes fail as they do on a full disk."""
    path, said = config(chunk_s=180), FORK.SimpleQueue()

    def work(room):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
        with pytest.raises(vs.VolcseisError) as caught:
            vs.scan(path)
        said.put(str(caught.value))

    for room in (1000, 66_000, 74_000):
        (child := FORK.Process(target=work, args=(room,))).start()
        child.join()
        assert child.exitcode == 0
        assert "if the disk is full, make room and run again" in said.get()
    results = vs.scan(path)
    assert 0 < results.runs.n_done.iloc[-1] < 60
    assert_same(results, one_pass)
    assert_covered_once(results)


@pytest.mark.slow
def test_a_dask_worker_that_is_killed_in_a_task(one_pass, config):
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": "CRITICAL"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        pids, lost = client.run(os.getpid), []

        def kill(done, total):
            # If this process lags, the workers may be idle at that moment, so it looks again.
            worker, tasks = max(
                client.processing().items(), key=lambda own: len(own[1]), default=(0, ())
            )
            if done >= 3 and tasks and not lost:
                os.kill(pids[worker], signal.SIGKILL)
                lost.extend(tasks)

        results = vs.scan(
            config(JOBS, chunk_s=450), scheduler=cluster.scheduler_address, progress=kill
        )
    assert lost
    assert_same(results, one_pass)
    assert_covered_once(results)


def test_a_failed_chunk_is_recorded_and_tried_again(one_pass, config, monkeypatch):
    read = miniseed.RecordIndex.read

    def flaky(layout, raw, ids, span):
        if START.ns < span[0] < (START + 4000).ns < span[1]:
            raise OSError(errno.EIO, "Input/output error")
        return read(layout, raw, ids, span)

    path = config(chunk_s=1800)
    with monkeypatch.context() as patch:
        patch.setattr(miniseed.RecordIndex, "read", flaky)
        with pytest.warns(
            vs.VolcseisWarning, match="failed from 2019-12-31T23:30:00.*output error"
        ):
            chunks = vs.scan(path).chunks()
    assert chunks.status.tolist()[:4] == ["done", "done", "failed", "done"]
    assert "S00.mseed cannot be read" in chunks.error[2]
    assert_same(results := vs.scan(path), one_pass)
    assert_covered_once(results)
    assert results.runs[["n_done", "n_failed"]].to_numpy().tolist() == [[5, 1], [1, 0]]


def test_an_interrupt_stops_the_scan_and_another_chunk_length_goes_on(one_pass, config):
    def interrupt(done, total):
        if done == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        vs.scan(config(chunk_s=700), progress=interrupt)
    assert_same(results := vs.scan(config(chunk_s=3000)), one_pass)
    assert_covered_once(results)
    assert results.runs.n_done[0] == 4


def test_ctrl_c_while_the_workers_start_is_heard_by_the_scan_alone(config, monkeypatch):
    start, seen = distributed.LocalCluster, {}

    def interrupted(**options):
        cluster = seen["cluster"] = start(**options)
        workers = [nanny.pid for nanny in cluster.workers.values()]
        for pid in (os.getpid(), *workers):
            os.kill(pid, signal.SIGINT)
        with distributed.Client(cluster) as client:
            seen["alive"] = sorted(client.run(os.getpid).values()) == sorted(workers)
        return cluster

    monkeypatch.setattr(distributed, "LocalCluster", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            vs.scan(config(), workers=1)
    finally:
        signal.signal(signal.SIGINT, before)
    assert (seen["alive"], seen["cluster"].status.name) == (True, "closed")


def test_a_changed_setting_is_never_mixed_in(site, config, cli):
    span = {"end": START + 3000}
    before = vs.scan(config(JOBS, **span))
    assert (len(before.detections()), len(before.episodes())) == (4, 1)
    path = config(
        {"detect": JOBS["detect"] | {"templates": TEMPLATES | {"threshold": 0.9}}}, **span
    )
    for command in (["scan"], ["scan", "--check"]):
        code, _, err = cli(*command, path)
        assert code == 2
        assert "[detect.templates] threshold was 0.3 and is 0.9." in err
    with pytest.raises(vs.InputError, match="other settings"):
        vs.Watcher(path)
    assert len(before.detections()) == 4

    assert cli("scan", path, "--replace")[0] == 0
    assert {row.threshold for row in before.detections()} == {0.9}
    assert len(before.episodes()) == 1

    (site / "event.mseed").write_bytes((site / "event.mseed").read_bytes()[:-4096])
    with pytest.raises(vs.InputError, match="template has changed"):
        vs.scan(path)


def test_what_a_file_says_counts_and_not_where_or_how(site, config):
    jobs = {"locate": {"amplitude": {"window": 60}}} | ONE_JOB
    vs.scan(config(jobs, end=START + 60))
    stations = site / "stations.csv"
    stations.write_text("# moved\n" + stations.read_text().replace(",", ";"))
    moved = site.rename(site.with_name("moved"))
    assert vs.scan(moved / "run.toml").runs.n_done.iloc[-1] == 0
    stations = moved / "stations.csv"
    stations.write_text("\n".join(stations.read_text().splitlines()[:-1]))
    with pytest.raises(vs.InputError, match=r"\[locate.amplitude\] stations has changed"):
        vs.scan(moved / "run.toml")


@pytest.mark.parametrize("is_from_before_the_key", [False, True])
def test_one_speed_differs_from_a_model_of_the_same_numbers(site, config, is_from_before_the_key):
    """Amplitudes take P from a single speed, and S from a model that gives a vs."""
    stored = vs.VelocityModel.uniform(2.5)
    row = f"{stored.depth_km[0]},2.5,{float(stored.vs[0])!r}"
    (site / "model.csv").write_text(f"depth_km,vp,vs\n{row}\n")
    speed, model = (
        {"locate": {"amplitude": {"window": 60, **own}}} for own in ({}, {"model": "model.csv"})
    )
    results = vs.scan(config(speed, end=START + 60))
    if is_from_before_the_key:
        with closing(sqlite3.connect(results.path)) as file, file:
            file.execute("UPDATE jobs SET settings = json_remove(settings, '$.model.one_speed')")
        assert "one_speed" not in results.settings["locate.amplitude"]["model"]
    assert vs.scan(config(speed, end=START + 60)).runs.n_done.tolist() == [1, 0]
    with pytest.raises(vs.InputError, match=r"\[locate.amplitude\] model has changed"):
        vs.scan(config(model, end=START + 60))

    vs.scan(config(model, end=START + 60), replace=True)
    assert vs.scan(config(model, end=START + 60)).runs.n_done.tolist() == [1, 0, 1, 0]
    with pytest.raises(vs.InputError, match="model has changed"):
        vs.scan(config(speed, end=START + 60))


def test_a_run_stops_when_another_changes_its_settings(config):
    with vs.Watcher(config()) as watcher:
        vs.scan(
            config({"detect": {"templates": TEMPLATES | {"mad": 9}}}, end=START + 9), replace=True
        )
        with pytest.raises(vs.VolcseisError, match="another run has changed the settings"):
            watcher.push(observatory.stream())
        watcher._release()


def test_a_newer_format_and_another_programs_file_are_refused(config):
    output = vs.scan(path := config(end=START + 9)).path
    for pragma, message in (
        ("user_version = 3", "upgrade volcseis"),
        ("application_id = 0", "no results"),
    ):
        with closing(sqlite3.connect(output)) as file:
            file.execute(f"PRAGMA {pragma}")
        for use, what in ((vs.scan, path), (vs.read_results, output)):
            with pytest.raises(vs.InputError, match=message):
                use(what)
