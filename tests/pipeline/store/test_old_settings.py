"""A results file whose settings lack a key that was added later goes on without complaint."""

import json
import sqlite3
from contextlib import closing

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
