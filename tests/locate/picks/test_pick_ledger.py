"""Every pick is accounted for, and the picks' sensors and hypocentres are checked."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

import quakes
import truth
import volcseis as vs

SOURCES = quakes.sources(6, 0.5, (2.5, 3.5))
PICKS = quakes.table(quakes.travel_times(SOURCES), noise=0.002)
VOLCANO = quakes.volcano()
SECOND = pd.Timedelta(1, "s")
QUIET = pytest.mark.filterwarnings("ignore::volcseis.VolcseisWarning")


def untidy():
    """Event 1 has one pick of each kind that is not used, and event 6 has only three picks."""
    picks = PICKS[: 5 * 16 + 3].assign(weight=1.0, evaluation_status="", evaluation_mode="manual")
    picks.loc[0, "weight"] = 0
    picks.loc[1, "evaluation_status"] = "rejected"
    picks.loc[10, "time"] += SECOND
    one = picks[3:4]
    extra = [
        *(one.assign(phase=name) for name in ("PmP", "IAML")),
        one.assign(station="NEW"),
        one.assign(time=one.time + SECOND / 10),
        one.assign(time=one.time - SECOND / 10, evaluation_mode="automatic"),
        one.assign(event="-1"),
    ]
    return pd.concat([picks, *extra])


SCREENED = dict.fromkeys(
    (
        *("no_weight", "rejected", "other_phase", "amplitude", "no_station"),
        *("repeated", "automatic", "not_associated"),
    ),
    1,
)


def unused(result):
    return Counter(row.reason for row in result.ledger if row.status != "used")


@QUIET
@pytest.mark.parametrize("reader", [vs.read_picks, pd.DataFrame])
def test_each_pick_stands_once_in_the_ledger(reader):
    found = vs.locate.picks(reader(untidy()), VOLCANO)
    assert unused(found) == SCREENED | {"outlier": 1, "too_few_picks": 3}
    assert len(found.ledger) == len(untidy())
    (outlier,) = (row for row in found.ledger if row.reason == "outlier")
    assert (outlier.event, outlier.id, outlier.phase) == ("1", "S02", "S")
    assert outlier.start.datetime == untidy().time.iloc[10]


@QUIET
def test_relocation_and_calibration_account_for_theirs():
    master = vs.relocate.master(untidy(), VOLCANO, reference="1")
    # The master lacks two picks, which the five other events have.
    assert unused(master) == SCREENED | {"not_in_master": 10, "too_few_picks": 1}
    corrections = vs.calibrate.corrections(untidy(), VOLCANO, iterations=2)
    assert unused(corrections) == SCREENED | {"too_few_picks": 3, "rare_station": 8, "outlier": 1}
    relocated = unused(vs.relocate.double_difference(untidy(), VOLCANO, bootstrap=20))
    # The wrong pick is paired with none, or is cut.
    assert relocated.pop("not_paired", 0) + relocated.pop("weighted_out", 0) == 1
    assert relocated == SCREENED | {"event_failed": 3}


def boreholes():
    """The picks' sensors are 400 m below others that are listed first."""
    return [
        vs.Station(f"XV.{code}.{location}.{channel}", *place[:2], place[2] + up)
        for code, place in quakes.NETWORK.items()
        for location, channel, up in (("00", "HHZ", 400), ("01", "EHZ", 0))
    ]


@pytest.mark.parametrize(
    "columns",
    [
        {"location": "01"},
        {"location_code": 1.0, "network": "XV"},
        {"channel": "EHN"},
        {"loc": "01", "chan": "Z"},
        {"station": "XV_" + PICKS.station[:16] + "_01"},
    ],
)
def test_a_pick_finds_its_sensor(columns):
    found = vs.locate.picks(PICKS[:16].assign(**columns), vs.Volcano(boreholes(), VOLCANO.model))
    assert quakes.misses_km(found, SOURCES[:1]).max() < 0.05


def test_a_pick_that_could_be_from_either_sensor():
    with pytest.warns(vs.VolcseisWarning, match=r"16 picks could be .* XV.S0\d.00.HHZ at"):
        found = vs.locate.picks(
            PICKS[:16].assign(location="on the rim"), vs.Volcano(boreholes(), VOLCANO.model)
        )
    assert unused(found) == {"several_sensors": 16}


@pytest.fixture(scope="module")
def located():
    return vs.locate.picks(PICKS, VOLCANO)


def moved(change):
    network = {code: (*change(*place[:2]), place[2]) for code, place in quakes.NETWORK.items()}
    return quakes.volcano(network=network)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda north, east: (north, -east), "other sign of longitude"),
        (lambda north, east: (-north, east), "other sign of latitude"),
        (lambda north, east: (north + 5, east), "5.. km from the nearest station$"),
    ],
)
def test_stations_far_from_the_given_hypocentres(located, change, cause):
    volcano = moved(change)
    with pytest.warns(vs.VolcseisWarning, match=f"hypocentres of 6 events .*{cause}"):
        found = vs.locate.picks(located, volcano)
    assert all("far from the stations" in at.details["remark"] for at in found)
    # A hypocentre that is merely far off may be an automatic one, and the new one right.
    assert {"poor_fit" in at.status for at in found} == {"sign" in cause}
    with pytest.warns(vs.VolcseisWarning, match=cause):
        vs.calibrate.corrections(located, volcano, iterations=1)
    for method in (vs.relocate.master, vs.relocate.double_difference):
        with (
            pytest.warns(vs.VolcseisWarning, match=cause),
            pytest.raises(vs.InputError, match="km from the nearest station"),
        ):
            method(located, volcano)


@pytest.mark.parametrize(
    ("center", "given", "cause"),
    [
        ((-0.3, -78.4), (0.3, -78.4), "other sign of latitude"),
        ((4.2, 5.0), (5.0, 4.2), "swapping latitude and longitude"),
    ],
)
def test_a_mix_up_that_moves_the_events_only_a_little(tmp_path, center, given, cause):
    volcano = vs.Volcano(truth.stations(truth.ring(center, 8, 8)), VOLCANO.model)
    events = pd.DataFrame({"id": [1, 2], "time": str(truth.START), "depth_km": 3})
    events[["latitude", "longitude"]] = np.array([given] * 2)
    times = pd.DataFrame({"station": list(quakes.NETWORK), "phase": "P", "dt_s": 0.0})
    with pytest.warns(vs.VolcseisWarning, match=cause):
        vs.relocate.double_difference(events, volcano, catalog=times.assign(first=1, second=2))


def test_an_input_without_picks_is_an_error(tmp_path):
    for text, cause in (("", "no events"), ("# 2009 1 2 3 4 5 19 -98 3 1 0 0 0 7\n", "no picks")):
        (tmp_path / "a.pha").write_text(text)
        with pytest.raises(vs.InputError, match=cause):
            vs.locate.picks(tmp_path / "a.pha", VOLCANO)
