"""The minimum 1-D model, from times that another ray tracer made."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import quakes
import truth
import volcanoes
import volcseis as vs

TOPS, SPEEDS = quakes.LAYERS
WRONG = (TOPS, np.multiply(SPEEDS, [1.15, 0.88, 1.1, 0.93, 1]))
PLACES = quakes.sources(120)
DELAYS = np.array([0.12, -0.08, 0.05, -0.1, 0.0, 0.07, -0.09, 0.03])


def picks_of(places, delays=0 * DELAYS, noise=0.01):
    return quakes.table(quakes.travel_times(places) + np.r_[delays, 1.75 * delays], noise=noise)


@pytest.fixture
def command(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    picks_of(PLACES, DELAYS).to_csv("picks.csv", index=False)
    quakes.volcano().stations.to_dataframe().to_csv("stations.csv", index=False)
    vs.write_model(quakes.model(WRONG), "start.csv")
    given = "picks.csv --stations stations.csv --model start.csv"
    return lambda flags: cli("calibrate", "model", *given.split(), *flags.split())


def test_the_command_finds_the_layers_and_the_delays(command):
    code, out, err = command("-o layers.csv --corrections terms.csv --locations events.csv")
    assert code == 0, err
    assert [line.split()[0] for line in out.splitlines()] == ["model", "start", "layers"]
    model, terms = vs.read_model("layers.csv"), vs.read_corrections("terms.csv")
    assert model.depth_km.tolist() == TOPS
    # No ray reaches the last layer.
    assert model.vp[:4] == pytest.approx(SPEEDS[:4], rel=0.03)
    assert (model.vp / model.vs)[:4] == pytest.approx(quakes.VP_VS, rel=0.02)
    found = {row.station: row.correction_s for row in terms if row.phase == "P"}
    errors = np.array([found[code] for code in quakes.NETWORK]) - DELAYS
    assert errors.std() < 0.01
    assert np.median(quakes.misses_km(vs.read_locations("events.csv"), PLACES)) < 0.12


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o model.nc --kind layers", "would hold a grid"),
        ("-o model.nc --corrections terms.csv", "count them twice"),
        ("-o start.csv", "one of the inputs"),
        ("-o model.txt", ".nc"),
    ],
)
def test_bad_commands(command, flags, message):
    code, _, err = command(flags)
    assert (code, message in err) == (2, True), err


def test_a_start_that_is_right_is_said_to_be_as_good():
    with pytest.warns(vs.VolcseisWarning, match="held back no better than the start"):
        learned = vs.calibrate.model(picks_of(PLACES[:60]), quakes.volcano(), kind="layers")
    assert learned.model.vp[:4] == pytest.approx(SPEEDS[:4], rel=0.02)


def test_a_uniform_start_and_a_wrong_clock():
    late = np.where(np.arange(16) % 8 == 2, 1.5, 0)
    picks = quakes.table(quakes.travel_times(PLACES) + late, noise=0.01)
    start = vs.Volcano(truth.stations(quakes.NETWORK), 4.0)
    with pytest.warns(
        vs.VolcseisWarning, match=rf"clock of {list(quakes.NETWORK)[2]} .* \+1\.[45]"
    ):
        learned = vs.calibrate.model(picks, start, kind="layers")
    assert learned.model.speed([0.2, 3, 7]) == pytest.approx(SPEEDS[1:4], rel=0.08)
    assert np.median(quakes.misses_km(learned.after, PLACES)) < 0.25


@pytest.mark.slow
def test_speeds_stay_those_of_rock_under_a_carapace():
    """Free layers and free station terms would fit these picks best at over 10 km/s."""
    volcano = volcanoes.invented("slow body", 1)
    learned = vs.calibrate.model(volcano.catalogue(200).picks, volcano.volcano(), kind="layers")
    assert learned.model.vp.max() < volcano.vp.max()
    rms = learned.fit.set_index("model")["rms_s"]
    assert rms["layers"] < 0.6 * rms["start"]


def shot_table(places, timed=True):
    shots = pd.DataFrame(places, columns=["latitude", "longitude", "depth_km"])
    shots["event"] = np.arange(len(places)) + 1
    return shots.assign(time=[str(quakes.origin(i)) for i in shots.index]) if timed else shots


@pytest.mark.parametrize("timed", [True, False])
def test_shots_alone_give_the_speed(timed):
    """Five events are far too few, unless their places are known."""
    layers = ([-3], [3.3])
    places = quakes.sources(5, depths=(-1.5, -1))
    picks = quakes.table(quakes.travel_times(places, layers), noise=0.005)
    start = vs.Volcano(truth.stations(quakes.NETWORK), 4.0)
    with pytest.raises(vs.InputError, match="at least 10 events"):
        vs.calibrate.model(picks, start, kind="layers")
    with pytest.warns(vs.VolcseisWarning, match="untested"):
        learned = vs.calibrate.model(picks, start, kind="layers", shots=shot_table(places, timed))
    times = learned.volcano.rays(*places.T).time_s
    assert times == pytest.approx(quakes.travel_times(places, layers)[:, :8], rel=0.02)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"event": [1, 77]}, "shot 77 has no picks"),
        ({"event": [1, 1]}, "listed twice"),
        ({"time": "1999-01-01T00:00:00"}, "give its time in UTC"),
        ({"elevation_m": 100}, "either depth_km"),
        ({"latitude": 95}, "latitude"),
    ],
)
def test_bad_shots(change, message):
    shots = shot_table(PLACES[:2]).assign(**change)
    with pytest.raises(vs.InputError, match=message):
        vs.calibrate.model(picks_of(PLACES[:12]), quakes.volcano(), shots=shots)


@pytest.mark.parametrize("fault", ["place", "time", "one pick"])
def test_a_shot_that_its_picks_contradict_is_named(fault):
    times = quakes.travel_times(PLACES[:40])
    shots = shot_table(PLACES[:3])
    if fault == "place":
        shots.loc[1, "longitude"] += 0.05
    else:
        times[1, slice(None) if fault == "time" else 2] += 0.8
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", vs.VolcseisWarning)
        picks, start = quakes.table(times, noise=0.01), quakes.volcano(WRONG)
        learned = vs.calibrate.model(picks, start, kind="layers", shots=shots)
    named = re.findall(r"contradict .*: (.*);", "\n".join(str(one.message) for one in caught))
    assert named == ([] if fault == "one pick" else ["2"])
    assert learned.model.vp[1:4] == pytest.approx(SPEEDS[1:4], rel=0.03)


def test_a_phase_without_picks_is_said_not_to_be_learned():
    picks = picks_of(PLACES[:60], DELAYS)
    with pytest.warns(vs.VolcseisWarning) as caught:
        vs.calibrate.model(picks[picks.phase == "P"], quakes.volcano(WRONG), kind="layers")
    assert any("no S picks, so Vp/Vs" in str(one.message) for one in caught)
