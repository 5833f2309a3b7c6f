"""Picks that are mixed from two events, and stations whose clocks are off, are named."""

import numpy as np
import pytest

import quakes
import truth
import volcanoes
import volcseis as vs


@pytest.fixture(scope="module", params=["the right model", "a rough volcano"])
def setting(request):
    """Noisy times, the true places, the stations, and the volcano to locate in."""
    if request.param == "the right model":
        places, network, volcano = quakes.sources(100), quakes.NETWORK, quakes.volcano()
        times = quakes.travel_times(places)
    else:
        cone = volcanoes.invented("cone", 0)
        places, network, layers = cone.sources(100), cone.network, cone.layers
        times = np.hstack([cone.times(places, phase) for phase in "PS"])
        model = vs.VelocityModel(layers.depth_km[::3] - 0.75, layers.vp[::3], layers.vs[::3])
        volcano = vs.Volcano(cone.stations, model)
    noise = np.repeat([0.015, 0.03], len(network))
    times = times + noise * np.random.default_rng(0).standard_normal(times.shape)
    return times, places, network, volcano


def late(times, station, seconds):
    return times + seconds * np.tile(np.arange(times.shape[1] // 2) == station, 2)


@pytest.mark.parametrize(("later_s", "most_ok"), [(0, 10), (0.7, 2)])
@pytest.mark.parametrize("good", [0, 60])
def test_half_the_stations_picked_another_event(setting, later_s, most_ok, good):
    """Two events at one time can look just like a rough volcano. Then the error must hold."""
    times, places, network, volcano = setting
    order = np.random.default_rng(1).random((20, len(network))).argsort(axis=1)
    mixed = np.where(np.tile(order % 2 == 0, 2), times[:20], times[20:40] + later_s)
    found = vs.locate.picks(quakes.table(np.vstack([mixed, times[40:][:good]]), network), volcano)
    assert sum(at.status == "ok" for at in found[20:]) >= 0.95 * good
    passed = [i for i in range(20) if found[i].status == "ok"]
    assert len(passed) <= most_ok
    held = [
        any(truth.in_95_percent_region(found[i], at) for at in places[i::20][:2]) for i in passed
    ]
    assert held.count(False) <= 1
    for at in found:
        assert ("mixed from two events" in at.details["remark"]) == ("poor_fit" in at.flags)


def test_one_wrong_pick_leaves_an_event_ok(setting):
    times, places, network, volcano = setting
    times = times[:40].copy()
    times[range(40), len(network) + np.arange(40) % len(network)] += 1.5
    found = vs.locate.picks(quakes.table(times, network), volcano)
    score = volcanoes.score(found, places[:40])
    assert min(score.ok, score.held) >= 0.85
    assert not any("clock" in at.details["remark"] for at in found)


@pytest.mark.parametrize("seconds", [0.3, -0.6, 20])
def test_a_clock_that_is_off(setting, seconds):
    times, places, network, volcano = setting
    with pytest.warns(vs.VolcseisWarning, match="clock may be off") as caught:
        found = vs.locate.picks(quakes.table(late(times[:40], 3, seconds), network), volcano)
    (words,) = (str(one.message).split() for one in caught)
    assert (words[3], words[8]) == ("S03", "late" if seconds > 0 else "early")
    assert float(words[6]) == pytest.approx(abs(seconds), abs=0.12)
    assert np.mean([at.details["remark"].count("S03 is") for at in found]) >= 0.85
    score = volcanoes.score(found, places[:40])
    assert score.ok >= 0.7
    assert score.held >= 0.85


def test_a_clock_that_goes_wrong_is_named_from_then_on(setting):
    times, _, network, volcano = setting
    picks = quakes.table(np.vstack([times[:30], late(times[30:40], 5, 1.5)]), network)
    with pytest.warns(vs.VolcseisWarning, match="S05 .* late in 10 events, from event 31 on"):
        found = vs.locate.picks(picks, volcano)
    assert ["clock" in at.details["remark"] for at in found] == [False] * 30 + [True] * 10
    (alone,) = vs.locate.picks(picks[picks.event == "35"], volcano)
    assert alone.details["remark"].count("S05 is 1.") == 1
    assert {one.station for one in alone.arrivals if one.status == "outlier"} == {"S05"}
