"""A results file whose settings lack a key that was added later goes on without complaint."""

import json
import sqlite3
from contextlib import closing

import pytest
from obspy.core.inventory import Channel, Inventory, Network, Response, Station

import observatory
import volcseis as vs


def test_a_file_from_before_one_speed_was_stored_goes_on(config):
    path = config({"locate": {"amplitude": observatory.ALL_JOBS["locate"]["amplitude"]}})
    rows = len(vs.scan(path).locations())
    with closing(sqlite3.connect(path.with_suffix(".sqlite"))) as sql, sql:
        settings = json.loads(sql.execute("SELECT settings FROM jobs").fetchone()[0])
        assert settings["model"]["one_speed"]
        # This is how `velocity = 2.5` was stored.
        settings["model"] = {
            "depth_km": [0.0],
            "vp": [2.5],
            "vs": [1.4433756729740645],
            "gradient": False,
            "extrapolate": False,
        }
        sql.execute("UPDATE jobs SET settings = ?", (json.dumps(settings),))
    results = vs.scan(path)
    assert results.runs.n_done.iloc[-1] == 0
    assert len(results.locations()) == rows > 0


def test_a_file_from_before_the_models_error_goes_on(config):
    path = config({"locate": {"amplitude": observatory.ALL_JOBS["locate"]["amplitude"]}})
    rows = len(vs.scan(path).locations())
    with closing(sqlite3.connect(path.with_suffix(".sqlite"))) as sql, sql:
        settings = json.loads(sql.execute("SELECT settings FROM jobs").fetchone()[0])
        del settings["model_error"]
        sql.execute("UPDATE jobs SET settings = ?", (json.dumps(settings),))
    results = vs.scan(path)
    assert results.runs.n_done.iloc[-1] == 0
    assert len(results.locations()) == rows > 0


def edit_settings(path, change):
    with closing(sqlite3.connect(path.with_suffix(".sqlite"))) as sql, sql:
        for name, text in sql.execute("SELECT name, settings FROM jobs").fetchall():
            edited = json.dumps(change(json.loads(text)))
            sql.execute("UPDATE jobs SET settings = ? WHERE name = ?", (edited, name))


def test_a_file_from_before_the_stages_of_responses_goes_on(site, config):
    flat = Response.from_paz([], [], 1e9)
    sites = [
        Station(code, *place, channels=[Channel("HHZ", "", *place, 0, response=flat)])
        for code, place in observatory.NETWORK.items()
    ]
    Inventory([Network("XX", sites)]).write(str(site / "all.xml"), "STATIONXML")
    jobs = {
        "detect": {"tremor": observatory.EPISODES | {"stations": "all.xml"}},
        "locate": {"envelope": {"window": 120}},
    }
    path = config(jobs, end=observatory.START + 60)
    assert "episodes.response_stages" in vs.scan(path).settings["locate.envelope"]
    edit_settings(path, lambda old: {name: old[name] for name in old if "stages" not in name})
    assert vs.scan(path).runs.n_done.tolist() == [1, 0]


def test_templates_that_an_early_release_cut_on_a_microphone_too_go_on(config):
    def with_microphone(old):
        old["templates"]["event"].append("XX.S00..HDF")
        old["data.channels"].append("XX.S00..HDF")
        return old

    vs.scan(path := config(end=observatory.START + 3000))
    edit_settings(path, with_microphone)
    with pytest.raises(vs.InputError, match="templates has changed"):
        vs.scan(config())
    with closing(sqlite3.connect(path.with_suffix(".sqlite"))) as sql:
        sql.executescript("DROP TABLE ledger; PRAGMA user_version = 1")
    with pytest.warns(vs.VolcseisWarning, match="an earlier release cut these templates"):
        assert len(vs.scan(config()).detections()) == 8

    with closing(sqlite3.connect(path.with_suffix(".sqlite"))) as sql, sql:
        had = json.dumps([[observatory.START.ns, observatory.START.ns + 10**12]])
        sql.execute(
            """UPDATE chunks SET seen = json_set(seen, '$."XX.S00..HDF"', json(?))""", [had]
        )
        sql.execute("DELETE FROM results")
    assert len(vs.scan(config(), rescan=True).detections()) == 8
