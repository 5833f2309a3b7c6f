"""The settings of a relocation make it again, and keep the keys that were released."""

import numpy as np
import pandas as pd
import pytest

import quakes
import truth
import volcseis as vs
from reproducing import assert_has, assert_reproduced
from volcseis.relocate import Stage

PLACES = quakes.sources(8, 0.3, (2.5, 3.1))
VOLCANO = quakes.volcano(depths=(2.6, 4))


@pytest.fixture(scope="module")
def located():
    picks = quakes.table(quakes.travel_times(PLACES), noise=0.002)
    return vs.locate.picks(picks, quakes.volcano())


@pytest.fixture
def reproduced(tmp_path):
    def check(function, data, volcano, options, **inputs):
        def call(volcano, options):
            return function(data, volcano, **inputs, **options)

        first = call(volcano, options)
        return assert_reproduced(first, tmp_path, vs.read_locations, call, volcano.stations)

    return check


@pytest.mark.filterwarnings("ignore:left out .* too far")
def test_master(reproduced, located):
    options = {"reference": 3, "location": located[2], "iterate": False, "error_factor": 1}
    settings = reproduced(
        vs.relocate.master, located, VOLCANO, options | {"uncertainty": 1, "max_distance": 7}
    )
    released = {"method": "master", "reference": "3", "error": 1.0, "iterate": False}
    assert_has(settings, released | {"uncertainty": 1.0, "max_distance": 7.0, "topography": None})
    reproduced(vs.relocate.master, located, VOLCANO, {})


def test_double_difference(reproduced, located):
    correlation = vs.relocate.pairs(located, VOLCANO, max_neighbors=2)
    stages = Stage(iterations=9, catalog_s=0.1, correlation_separation=1), Stage(catalog_cut=4)
    options = {
        "stages": iter(stages),
        "min_links": 2,
        "max_distance": 7,
        "bootstrap": 30,
        "seed": 5,
    }
    function = vs.relocate.double_difference
    settings = reproduced(function, located, VOLCANO, options, correlation=correlation)
    assert [Stage(**stage) for stage in settings["stages"]] == list(stages)
    released = {"method": "double_difference", "min_links": 2, "max_distance": 7.0}
    assert_has(settings, released | {"bootstrap": 30, "seed": 5})
    assert "correlation" not in settings

    settings = reproduced(function, located, VOLCANO, {})
    assert (settings["options"]["stages"], len(settings["stages"])) == (None, 2)
    with pytest.raises(vs.InputError, match="a stage has no 'cut'"):
        function(located, VOLCANO, stages=[{"cut": 6}])


def test_hypodd(tmp_path, located):
    located.write(tmp_path / "start.reloc")
    vs.write_stations(VOLCANO.stations, tmp_path / "station.dat")
    vs.write_differential_times(vs.relocate.pairs(located, VOLCANO), tmp_path / "dt.ct")
    lines = ["", "dt.ct", "start.reloc", "station.dat", *[""] * 5, "2 3 90", "0 6", "2 2 1"]
    lines += ["12 -9 -9 -9 -9 1 0.5 -9 -9 -9", "2 1.75", "-3 1.5", "3.8 5.1", "0"]
    (tmp_path / "hypoDD.inp").write_text("\n".join(lines))

    def call(volcano, options):
        return vs.relocate.hypodd(tmp_path / "hypoDD.inp", volcano, **options)

    first = call(None, {"bootstrap": 25, "seed": 3})
    stations = vs.read_stations(tmp_path / "station.dat")
    settings = assert_reproduced(first, tmp_path, vs.read_locations, call, stations)
    released = {"method": "double_difference", "min_links": 6, "max_distance": 90.0}
    assert_has(settings, released | {"bootstrap": 25, "seed": 3})
    assert [stage["iterations"] for stage in settings["stages"]] == [12]


@pytest.fixture(scope="module")
def stream():
    """Twenty seconds from each place in turn."""
    signal = truth.noise(np.random.default_rng(0), 1000, 50, (3, 10))[0]
    rows = [signal / truth.distances_km(quakes.NETWORK, place)[:, None] for place in PLACES]
    return truth.stream(quakes.NETWORK, np.hstack(rows), 50)


def test_amplitude_in_windows(reproduced, stream):
    # With one speed the phase is P, and the stored model must not turn that into S.
    volcano = vs.Volcano(VOLCANO.stations, 4.0)
    options = {"reference": truth.START + 45, "location": PLACES[2], "ratio_error": 0.01}
    options |= {"band": (4, 8), "window": 15, "step": 20, "start": truth.START + 22, "q": 900}
    settings = reproduced(vs.relocate.amplitude, stream, volcano, options | {"wave": "surface"})
    released = {"method": "relative_amplitude", "error": 0.01, "iterate": True, "band": [4.0, 8.0]}
    released |= {"remove": None, "window": 15.0, "step": 20.0, "wave": "surface", "phase": "P"}
    assert_has(settings, released | {"q": 900.0, "attenuation": None, "frequency": 6.0})


def test_amplitude_of_events(reproduced, stream, cli, tmp_path):
    events = pd.DataFrame(PLACES, columns=["latitude", "longitude", "depth_km"])
    events["time"] = [str(truth.START + 20 * index + 2) for index in range(8)]
    options = {"window": 8, "attenuation": 0, "iterate": False}
    settings = reproduced(vs.relocate.amplitude, stream, VOLCANO, options, events=events)
    assert_has(settings, {"q": None, "attenuation": 0.0})

    # The rows are events although a window was given, so the command prints their ids.
    stream.write(tmp_path / "a.mseed", "MSEED")
    events.to_csv(tmp_path / "events.csv", index=False)
    VOLCANO.stations.to_dataframe().to_csv(tmp_path / "stations.csv", index=False)
    files = ["--events", tmp_path / "events.csv", "--stations", tmp_path / "stations.csv"]
    flags = ["--velocity", 4, "--window", 8, "--attenuation", 0]
    code, out, _ = cli("relocate", "amplitude", tmp_path / "a.mseed", *files, *flags)
    assert (code, out.split()[0]) == (0, "id")
