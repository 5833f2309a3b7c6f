"""Other programs read the results, old files are brought up to date, and jobs are deleted."""

import os
import shutil
import sqlite3
import threading
from contextlib import closing
from pathlib import Path

import pytest

import observatory
import volcseis as vs
from observatory import START, assert_same
from volcseis.pipeline import database, disks

FORMAT_1 = Path(__file__).parents[2] / "results" / "format-1" / "live"


def reader_in_the_middle_of_a_query(path):
    reader = sqlite3.connect(path, timeout=0, check_same_thread=False)
    rows = reader.execute("SELECT * FROM detections")
    assert rows.fetchone()
    return reader, rows


def test_an_unfinished_query_stops_neither_a_scan_nor_a_live_run(one_pass, config):
    output = vs.scan(config(end=START + 3000)).path
    reader, rows = reader_in_the_middle_of_a_query(output)
    with closing(reader):
        vs.scan(config(end=START + 6000))
        with vs.Watcher(config()) as watcher:
            watcher.push(observatory.between(observatory.stream(), 5000, observatory.SECONDS))
        assert len(rows.fetchall()) == 3  # it still sees the file as it was
        assert_same(vs.read_results(output), one_pass)


def test_on_a_network_drive_a_run_waits_and_says_so(one_pass, config, monkeypatch):
    monkeypatch.setattr(database, "is_local", lambda path: False)
    monkeypatch.setattr(database, "_SILENT_WAIT_S", 0)
    output = vs.scan(config(end=START + 3000)).path
    reader, rows = reader_in_the_middle_of_a_query(output)
    assert reader.execute("PRAGMA journal_mode").fetchone() == ("delete",)
    said, seen = [], []

    def on_warning(message):
        said.append(message)
        other = threading.Thread(target=lambda: seen.extend(vs.read_results(output).detections()))
        other.start()
        other.join()
        rows.close()
        reader.close()

    monkeypatch.setattr(database, "warn", on_warning)
    assert_same(vs.scan(config()), one_pass)
    assert said == [f"waiting for another program to end its transaction on {output}"]
    assert len(seen) == 4


@pytest.mark.parametrize(
    ("path", "expected"),
    [("/data/r", True), ("/data/my share/r", False), ("/data/my share/disk/r", True)],
)
def test_a_network_drive_is_known_by_its_mount(tmp_path, monkeypatch, path, expected):
    (tmp_path / "mounts").write_text(
        "/dev/sda1 / ext4 rw 0 0\nnas:/x /data/my\\040share nfs4 rw 0 0\n"
        "/dev/sdb /data/my\\040share/disk xfs rw 0 0\n"
    )
    monkeypatch.setattr(disks, "_MOUNTS", tmp_path / "mounts")
    assert disks.is_local(Path(path)) is expected


def test_a_reader_who_may_not_write_leaves_nothing_behind(one_pass, tmp_path, monkeypatch):
    path = Path(shutil.copy(one_pass.path, tmp_path))
    monkeypatch.setattr(os, "access", lambda *_: False)
    with closing(file := database.Database(path, create=False)), file.transaction() as sql:
        assert sql.execute("SELECT count(*) FROM detections").fetchone() == (8,)
        assert list(tmp_path.iterdir()) == [path]


def version_and_rows(path):
    with closing(sqlite3.connect(path)) as file:
        tables = ("jobs", "results", "chunks", "warnings")
        rows = [file.execute(f"SELECT * FROM {table}").fetchall() for table in tables]
        return file.execute("PRAGMA user_version").fetchone()[0], rows


def test_version_1_is_read_as_it_is_and_upgraded_by_a_run(tmp_path):
    path = shutil.copytree(FORMAT_1, tmp_path / "live") / "run.sqlite"
    content, (_, rows) = path.read_bytes(), version_and_rows(path)
    results = vs.read_results(path)
    availability = results.availability()
    assert results.ledger().empty
    assert path.read_bytes() == content

    vs.Watcher(path.with_suffix(".toml"))._release()
    assert version_and_rows(path) == (2, rows)
    assert results.availability().equals(availability)


def test_the_sample_of_version_2(tmp_path):
    """Ten minutes with one event, and 30 s in which the recorder hung."""
    sample = FORMAT_1.parents[1] / "results-format-2" / "run.sqlite"
    results = vs.read_results(shutil.copy(sample, tmp_path))
    assert len(results.detections()) == 1
    (lost,) = results.ledger().query("status == 'left_out'").itertuples()
    assert (lost.reason, (lost.end - lost.start).total_seconds()) == ("flat", 30)
    assert results.availability().status.tolist() == ["data", "gap", "data"]


def test_an_upgrade_that_fails_leaves_version_1(tmp_path, monkeypatch):
    path = shutil.copytree(FORMAT_1, tmp_path / "live") / "run.sqlite"
    content = path.read_bytes()
    schema = "volcseis.pipeline.store.ledger.SCHEMA"
    monkeypatch.setattr(schema, "CREATE TABLE ledger (job); not a statement")
    with pytest.raises(vs.VolcseisError, match="syntax"):
        vs.Watcher(path.with_suffix(".toml"))
    assert path.read_bytes() == content


def test_deleting_a_job_leaves_the_others(one_pass, tmp_path, cli):
    path = shutil.copy(one_pass.path, tmp_path)
    code, _, err = cli("delete", path, "--job", "detect.template")
    assert code == 2
    assert "no job called detect.template; its jobs are detect.templates, detect.tremor" in err

    code, _, err = cli("delete", path, "--job", "detect.templates")
    assert (code, err) == (0, "deleted [detect.templates] with its 8 rows\n")
    results = vs.read_results(path)
    others = {"detect.tremor", "locate.envelope", "locate.amplitude"}
    assert set(results.settings) == set(results.chunks().job) == others
    assert set(results.ledger().job) == others
    assert not results.detections()
    assert_same(results, one_pass)


def test_a_deleted_job_is_done_again(config):
    results = vs.scan(path := config(end=START + 3000))
    assert vs.delete(results, job="detect.templates") == 4
    assert len(vs.scan(path).detections()) == 4
