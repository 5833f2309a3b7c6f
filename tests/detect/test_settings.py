"""A result's settings make it again, and keep what the first release stored."""

import json
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from obspy import Inventory
from obspy.core.inventory import Channel, Network, Response, Station

import episodes
import observatory
import swarm
import volcseis as vs
from truth import START

PLACE = (19.0, -98.6, 1000)
CRITERIA = {
    "threshold": np.float32(0.75),
    "second_threshold": 0.25,
    "polarity": "either",
    "shift_factor": np.int64(100),
    "separation": 30,
    "decluster": "within",
    "min_channels": 2,
    "channels": "*.[A-D].*",
}
STORED_CRITERIA = {
    "method": "templates",
    "threshold": 0.75,
    "second_threshold": 0.25,
    "mad": None,
    "polarity": "either",
    "shift_factor": 100,
    "separation": 30.0,
    "decluster": "within",
    "min_channels": 2,
    "templates": ["template-1"],
}


def inventory(codes):
    response = Response.from_paz([], [], 1e9, output_units="COUNTS")
    channels = [Channel("HHZ", "", *PLACE, 0, response=response)]
    return Inventory([Network("XX", [Station(code, *PLACE, channels=channels) for code in codes])])


def through_a_file(result, read, folder):
    result.write(folder / "result.json")
    return read(folder / "result.json").settings


def assert_same(found, expected):
    assert len(expected)
    pd.testing.assert_frame_equal(found.to_dataframe(), expected.to_dataframe(), check_exact=True)


def assert_holds(settings, expected):
    """As JSON text, in which 30 and 30.0 differ."""
    assert json.dumps({name: settings[name] for name in expected}) == json.dumps(expected)


@pytest.fixture(scope="module")
def swarm_data():
    return swarm.record([(50, 1), (120, 1), (135, 2), (200, -1), (300, 0.1), (400, 2), (550, 1)])


@pytest.fixture(scope="module")
def tremor_data():
    random = np.random.default_rng(0)
    lines = episodes.harmonic(random, np.linspace(1.3, 1.8, 300 * episodes.RATE), (1, 0.6))
    return episodes.stream(*(np.rint(100 * episodes.amid_noise(random, lines)) for _ in range(3)))


@pytest.mark.parametrize(
    "options",
    [
        {},
        CRITERIA | {"band": np.array([1, 9]), "rate": 25, "start": START + 100.5},
        {"mad": 6, "end": datetime(2020, 1, 1, 0, 8), "threads": 1},
        {"band": (1, 9), "remove": "response", "motion": "displacement"},
    ],
)
def test_detections_come_again(swarm_data, tmp_path, options):
    inputs, stations = (swarm_data, swarm.template()), inventory(swarm.CODES)
    found = vs.detect.templates(*inputs, stations=stations, **options)
    stored = through_a_file(found, vs.read_detections, tmp_path)
    again = vs.detect.templates(*inputs, stations=stations, **stored["options"])
    assert_same(again, found)
    assert again.settings == stored


def test_the_commands_detections_come_again(cli, swarm_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    swarm_data.write("data.mseed")
    swarm.template().write("event.mseed")
    line = "data.mseed --template event.mseed --band 1 9 --rate 25 --channels *.[A-D].* -o a.json"
    assert cli("detect", "templates", *line.split(), "--remove", "none")[0] == 0
    found = vs.read_detections("a.json")
    assert_same(
        vs.detect.templates("data.mseed", "event.mseed", **found.settings["options"]), found
    )


def test_detections_keep_their_released_settings(swarm_data):
    found = vs.detect.templates(swarm_data, swarm.template(), start=START - 9, **CRITERIA)
    assert_holds(found.settings, STORED_CRITERIA | {"start": str(START), "end": str(START + 600)})
    assert vs.detect.templates(swarm_data, swarm.template()).settings["threshold"] == 0.5


def test_a_live_detector_comes_again(swarm_data, tmp_path):
    def results(**options):
        detector = vs.detect.TemplateDetector(swarm.template(), **options)
        return [detector.push(swarm_data.slice(None, START + 540)), detector.finish()]

    pushed, finished = results(max_lag=20, **CRITERIA)
    assert finished.settings["options"] == pushed.settings["options"]
    stored = through_a_file(pushed, vs.read_detections, tmp_path)
    assert_holds(stored, STORED_CRITERIA | {"max_lag": 20.0})
    assert_same(results(**stored["options"])[0], pushed)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"band": np.array([1, 6]), "threshold": 3, "min_duration": 60, "merge": 0, "remove": None},
        {"background": 900, "min_stations": np.int64(1), "channels": "*.S1.*", "end": START + 600},
        {"source": np.array([19, -98.6, 4]), "remove": "sensitivity", "start": "2020-01-01 00:01"},
        {"spans": [(START.timestamp + 410.123, START + 600), [START + 10, START + 90]]},
    ],
)
def test_episodes_come_again(tremor_data, tmp_path, options):
    stations = inventory(["S0", "S1", "S2"])
    found = vs.detect.tremor(tremor_data, stations=stations, **options)
    stored = through_a_file(found, vs.read_episodes, tmp_path)
    again = vs.detect.tremor(tremor_data, stations=stations, **stored["options"])
    assert_same(again, found)
    assert again.settings == stored


def test_spans_may_come_from_a_generator(tremor_data):
    found = vs.detect.tremor(tremor_data, spans=((START + t, START + t + 90) for t in (400, 500)))
    assert_same(vs.detect.tremor(tremor_data, **found.settings["options"]), found)


def test_episodes_keep_their_released_settings(tremor_data):
    options = {"threshold": 3, "merge": 0, "source": (19, -98.6, 4), "channels": "*.S[01].*"}
    found = vs.detect.tremor(tremor_data, stations=inventory(["S0", "S1"]), **options)
    expected = {
        "method": "tremor",
        "band": [0.2, 20.0],
        "threshold": 3.0,
        "min_duration": 120.0,
        "merge": 0.0,
        "background": 43200.0,
        "min_stations": 2,
        "source": [19.0, -98.6, 4.0],
        "remove": "auto",
        "channels": "XX.S0..HHZ,XX.S1..HHZ",
        "start": str(START),
        "end": str(START + 1100),
    }
    assert_holds(found.settings, expected)


def test_jobs_store_what_the_first_release_did(swarm_data, tmp_path):
    """Otherwise a scan would not go on from a results file that it left."""
    swarm_data.write(tmp_path / "data.mseed")
    jobs = {"templates": {"time": START + 50, "length": 6, "band": [2, 8]}, "tremor": {"merge": 30}}
    config = observatory.write_config(tmp_path / "a.toml", {"detect": jobs}, {}, files="data.mseed")
    stored = vs.scan(config).settings
    ids = [f"XX.{code}..HHZ" for code in swarm.CODES]
    unset = ("template", "picks", "threshold", "second_threshold", "mad", "shift_factor")
    expected = {
        "detect.templates": {
            **dict.fromkeys((*unset, "separation", "rate", "remove", "motion", "channels")),
            "time": [(START + 50).ns],
            "length": 6.0,
            "lead": 0.0,
            "band": [2.0, 8.0],
            "polarity": "same",
            "decluster": "across",
            "min_channels": 1,
            "templates": {"20200101T000050.000": ids},
            "data.channels": ids,
            "job": "detect.templates",
        },
        "detect.tremor": {
            **dict.fromkeys(("band", "source", "channels", "data.channels")),
            "threshold": 2.0,
            "min_duration": 120.0,
            "merge": 30.0,
            "background": 43200.0,
            "min_stations": 2,
            "remove": "auto",
            "job": "detect.tremor",
        },
    }
    assert json.dumps(dict(stored), sort_keys=True) == json.dumps(expected, sort_keys=True)
