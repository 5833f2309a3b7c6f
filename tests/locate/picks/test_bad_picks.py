"""One bad pick or event is named, and never stops the rest."""

import numpy as np
import pandas as pd
import pytest

import quakes
import truth
import volcseis as vs
from quakes import NETWORK

SOURCES = quakes.sources(3)
PICKS = quakes.table(quakes.travel_times(SOURCES))
VOLCANO = quakes.volcano()
SECOND = pd.Timedelta(1, "s")


def row(event, station, phase):
    return (PICKS.event == event) & (PICKS.station == station) & (PICKS.phase == phase)


def delayed(which, seconds):
    return PICKS.assign(time=PICKS.time.mask(which, PICKS.time + seconds * SECOND))


def left_out(location):
    return [(a.station, a.phase, a.status) for a in location.arrivals if not a.used]


def test_an_event_with_three_picks_fails_alone():
    with pytest.warns(vs.VolcseisWarning, match="1 event failed, with fewer than 4 .*: 2$"):
        found = vs.locate.picks(PICKS.drop(range(19, 32)), VOLCANO)
    assert [(at.id, at.status) for at in found] == [("1", "ok"), ("2", "failed"), ("3", "ok")]
    assert np.isnan([found[1].latitude, found[1].arrivals[0].residual_s]).all()
    assert found[1].details["remark"] == "fewer than 4 usable picks"
    assert quakes.misses_km(found[::2], SOURCES[::2]).max() < 0.01


@pytest.mark.parametrize(
    ("changed", "warning", "expected"),
    [
        (
            delayed(row("2", "S03", "S"), -9),
            "S is not after the P: S03 in event 2",
            [("S03", "S", "s_before_p"), ("S03", "P", "s_before_p")],
        ),
        (
            pd.concat([PICKS, delayed(PICKS.event == "2", 1)[row("2", "S03", "P")]]),
            "repeats .*: S03 in event 2",
            [("S03", "P", "repeated")],
        ),
        (
            delayed(row("2", "S03", "S"), 86_400),
            "over 300 s .*: S03 in event 2",
            [("S03", "S", "wrong_time")],
        ),
        (
            PICKS.assign(station=PICKS.station.mask(row("2", "S03", "P"), "NEW")),
            "not in the list at that time: NEW; the list has S00",
            [("NEW", "P", "no_station")],
        ),
        (
            PICKS.assign(phase=PICKS.phase.mask(row("2", "S03", "P"), "PmP")),
            "other than P and S: PmP",
            [("S03", "PmP", "other_phase")],
        ),
    ],
)
def test_a_bad_pick_is_left_out_and_named(changed, warning, expected):
    with pytest.warns(vs.VolcseisWarning, match=warning):
        found = vs.locate.picks(changed, VOLCANO)
    assert [left_out(at) for at in found] == [[], expected, []]
    assert quakes.misses_km(found, SOURCES).max() < 0.01


def test_a_weight_of_zero_leaves_a_pick_out_and_gives_its_residual():
    late = row("1", "S03", "S")
    found = vs.locate.picks(delayed(late, 1).assign(weight=1 - late), VOLCANO)
    (unused,) = (arrival for arrival in found.arrivals if not arrival.used)
    assert (unused.status, unused.residual_s) == ("no_weight", pytest.approx(1, abs=1e-4))


def test_two_stations_leave_a_ring():
    found = vs.locate.picks(PICKS[PICKS.station.isin(["S00", "S04"])], VOLCANO)
    assert all("unconstrained" in at.flags for at in found)


@pytest.mark.parametrize(
    ("picked", "listed"),
    [
        ("AV{}", "{}"),
        ("AV.{}", "AV{}"),
        ("AV_{}", "AV.{}"),
        ("{}", "AV.{}"),
        ("av.{}.--.EHZ", "{}"),
    ],
)
def test_spellings_of_a_station(picked, listed):
    network = {listed.format(code): place for code, place in NETWORK.items()}
    found = vs.locate.picks(
        PICKS.assign(station=PICKS.station.map(picked.format)), quakes.volcano(network=network)
    )
    assert quakes.misses_km(found, SOURCES).max() < 0.01


def test_no_station_in_common_is_an_error():
    with pytest.raises(vs.InputError, match=r"stations \(XS00, .* stations \(S00, "):
        vs.locate.picks(PICKS.assign(station="X" + PICKS.station), VOLCANO)


def test_a_station_that_moved_and_a_borehole():
    moved = NETWORK | {"S02": (*truth.moved(NETWORK["S02"], 2, 1), 900)}
    times = quakes.travel_times(SOURCES)
    times[2] = quakes.travel_times(SOURCES[2], network=moved)
    stations = [
        *(station for station in truth.stations(NETWORK) if station.code != "S02"),
        vs.Station("S02", *NETWORK["S02"], end=quakes.origin(1.5)),
        vs.Station("S02", *moved["S02"][:2], 1200, sensor_depth_m=300, start=quakes.origin(1.5)),
    ]
    found = vs.locate.picks(quakes.table(times), vs.Volcano(stations, VOLCANO.model))
    assert max(abs(arrival.residual_s) for arrival in found.arrivals) < 1e-4


@pytest.mark.parametrize(
    ("extra", "warning"),
    [([], "too far .*: S02"), ([vs.Station("S02", *NETWORK["S02"])], "listed twice.*: S02")],
)
def test_a_station_in_the_wrong_hemisphere(extra, warning):
    latitude, longitude, up = NETWORK["S02"]
    stations = truth.stations(NETWORK | {"S02": (latitude, -longitude, up)}) + extra
    with pytest.warns(vs.VolcseisWarning, match=warning):
        found = vs.locate.picks(PICKS, vs.Volcano(stations, VOLCANO.model))
    assert quakes.misses_km(found, SOURCES).max() < 0.01


@pytest.mark.filterwarnings("ignore::volcseis.VolcseisWarning")
@pytest.mark.parametrize("solver", ["genetic", "geiger"])
def test_no_geometry_or_times_break_the_search(solver):
    random = np.random.default_rng(0)
    line = {f"L{i}": (19.0, -98.6 + 0.01 * i, 1000) for i in range(8)}
    heap = {f"H{i}": (19.0, -98.6, 1000) for i in range(8)}
    for network in (line, heap, NETWORK):
        times = random.uniform(0, 1, (60, 16)) * 10.0 ** random.integers(-9, 4, (60, 1))
        times[random.random(times.shape) < 0.4] = np.nan
        picks = quakes.table(times, network)
        picks["uncertainty_s"] = 10.0 ** random.integers(-12, 9, len(picks))
        for at in vs.locate.picks(picks, quakes.volcano(network=network), solver=solver):
            numbers = [
                at.latitude,
                at.depth_km,
                at.fit,
                *np.linalg.eigvalsh(np.nan_to_num(at.covariance_km2)),
            ]
            assert at.status == "failed" or (
                np.isfinite([*numbers, at.error_east_km]).all() and min(numbers[2:]) > -1e-9
            )


@pytest.mark.parametrize("suffix", ["csv", "json", "xml"])
def test_a_catalogue_where_nothing_can_be_located(tmp_path, suffix):
    with pytest.warns(vs.VolcseisWarning, match="3 events failed"):
        found = vs.locate.picks(PICKS[PICKS.station == "S00"], VOLCANO)
    found.write(tmp_path / f"out.{suffix}")
    found.plot(tmp_path / "map.png")
    found.arrivals.plot(tmp_path / "residuals.png")
    assert [at.status for at in vs.read_locations(tmp_path / f"out.{suffix}")] == ["failed"] * 3
