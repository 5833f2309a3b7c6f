"""The locator of docs/new-locator.md, added to a copy of the package as that page says."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import truth
import volcseis as vs
from truth import SUMMIT

PAGE = (Path(__file__).parents[2] / "docs" / "new-locator.md").read_text("utf-8")
SOURCE = (-77.5223, 167.1613, -2.0)
JOB = """output = "results.sqlite"
[data]
files = "burst.mseed"
[volcano]
stations = "stations.csv"
velocity = 2.0
[locate.peaks]
window = 30
peak_error = 0.04
"""
USE = """
import inspect, json
import volcseis as vs
from volcseis.cli import main

volcano = vs.Volcano(vs.read_stations("stations.csv"), 2.0)
found = vs.locate.peaks("burst.mseed", volcano, window=30, peak_error=0.04)
found.write("function.json")
vs.scan("job.toml").locations().write("job.json")
joint = vs.locate.joint("burst.mseed", volcano, window=30, methods=["envelope", "peaks"])
joint.write("joint.csv")
maps = [vs.locate.resolution(volcano, method=name, noise=0.1) for name in ("peaks", "envelope")]
told = {"doc": inspect.getdoc(vs.locate.peaks)}
told["same_map"] = maps[0].to_dataframe().equals(maps[1].to_dataframe())
try:
    vs.locate.peaks("burst.mseed", volcano, peak_error=-1)
except vs.InputError as error:
    told["error"] = str(error)
print(json.dumps(told))
main(
    "locate peaks burst.mseed --stations stations.csv --velocity 2 --window 30 --peak-error 0.04 "
    "-o command.csv --measurements delays.csv --plot-fit fit.png".split()
)
"""


def burst():
    """Three windows: a burst, noise alone, and a gap at most stations."""
    random = np.random.default_rng(0)
    times = np.arange(4500) / 50 - truth.distances_km(SUMMIT, SOURCE)[:, None] / 2 - 10
    rows = np.exp(-((times / 0.4) ** 2)) * np.sin(2 * np.pi * 3 * times)
    rows += random.normal(0, 0.01, rows.shape)
    rows[2:, 3500:3800] = np.nan
    return truth.stream(SUMMIT, rows, 50)


def test_one_folder_and_one_line_give_the_function_the_command_and_the_job(tmp_path):
    package = tmp_path / "python" / "volcseis"
    shutil.copytree(Path(vs.__file__).parent, package)
    files = dict(re.findall(r"`(python/\S+)`\n\n```python\n(.*?)```", PAGE, re.DOTALL))
    assert {Path(name).parent.name for name in files} == {"_peaks", "locate"}
    assert files["python/volcseis/locate/__init__.pyi"].count("\n") == 1
    for name, code in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        with (tmp_path / name).open("a") as file:
            file.write(code)
    burst().write(str(tmp_path / "burst.mseed"), "MSEED")
    vs.Stations(truth.stations(SUMMIT)).to_dataframe().to_csv(
        tmp_path / "stations.csv", index=False
    )
    (tmp_path / "job.toml").write_text(JOB)

    environment = os.environ | {"PYTHONPATH": str(package.parent)}
    done = subprocess.run(
        [sys.executable, "-c", USE], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr

    found = vs.read_locations(tmp_path / "function.json")
    assert [row.flags - {"edge"} for row in found] == [set(), {"unconstrained"}, {"failed"}]
    assert found[0].status == "ok"
    assert truth.miss_km(found[0], SOURCE) < 0.2
    assert truth.in_95_percent_region(found[0], SOURCE)
    assert 0 < found[0].details["precision_east_km"] < 0.1 < 2 < found[1].error_east_km
    assert 2 * found[0].details["precision_east_km"] < found[0].error_east_km < 0.5
    assert found.settings["options"]["peak_error"] == 0.04

    command, job = (vs.read_locations(tmp_path / name) for name in ("command.csv", "job.json"))
    assert command.to_dataframe().equals(found.to_dataframe())
    assert (job[0].method, job[0].status, job[0].time) == ("peaks", "ok", found[0].time)
    assert job[0].depth_km == pytest.approx(found[0].depth_km, abs=1e-3)
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    joint = vs.read_locations(tmp_path / "joint.csv")[0].details
    assert (joint["peaks_status"], "peaks" in joint["methods"]) == ("ok", True)

    told = json.loads(done.stdout)
    assert "peak_error: (s) The standard error of a peak." in told["doc"]
    assert told["error"] == "peak_error must be above zero, not -1"
    assert told["same_map"]
