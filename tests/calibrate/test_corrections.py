import numpy as np
import pandas as pd
import pytest

import quakes
import truth
import volcseis as vs
from quakes import CENTER, NETWORK
from reproducing import assert_has, assert_reproduced

SOURCES = quakes.sources(240, radius=5)
TIMES = quakes.travel_times(SOURCES)
VOLCANO = quakes.volcano()
DELAYS = np.random.default_rng(0).normal(0, 0.1, 16)
RELEASED = {"s_uncertainty": 0.05, "model_error": 0}
GIVEN = pd.DataFrame(
    {"station": [*NETWORK] * 2, "phase": ["P"] * 8 + ["S"] * 8, "correction_s": DELAYS}
)


def values(corrections):
    ordered = sorted(corrections, key=lambda row: (row.phase, row.station))
    return np.array([row.correction_s for row in ordered])


def median_miss(picks, corrections, sources=SOURCES):
    return np.median(
        quakes.misses_km(vs.locate.picks(picks, VOLCANO, corrections=corrections), sources)
    )


def test_corrections_of_the_other_sign_get_a_warning():
    picks = quakes.table(TIMES[:20] - DELAYS, noise=0.02)
    with pytest.warns(vs.VolcseisWarning) as caught:
        vs.locate.picks(picks, VOLCANO, corrections=GIVEN)
    assert "or of the other sign?" in str(caught[0].message)


def test_a_correction_is_a_delay():
    picks = quakes.table(TIMES[:20] + DELAYS)
    found = vs.locate.picks(picks, VOLCANO, corrections=GIVEN.assign(station="XX." + GIVEN.station))
    assert quakes.misses_km(found, SOURCES[:20]).max() < 0.01
    rows = found[0].arrivals.to_dataframe().sort_values(["phase", "station"])
    np.testing.assert_array_equal(rows.correction_s, DELAYS)
    assert median_miss(picks, None, SOURCES[:20]) > 0.3


def test_delays_are_recovered_from_a_catalogue():
    picks = quakes.table(TIMES + DELAYS, noise=0.02)
    joint = vs.calibrate.corrections(picks, VOLCANO)
    plain = vs.calibrate.corrections(picks, VOLCANO, iterations=1)
    assert np.std(values(joint) - DELAYS) < 0.01 < 0.03 < np.std(values(plain) - DELAYS)
    assert (
        median_miss(picks, joint) < 1.3 * median_miss(picks, GIVEN) < 0.3 * median_miss(picks, None)
    )
    medians = vs.locate.picks(picks, VOLCANO).arrivals.to_dataframe().groupby(["phase", "station"])
    np.testing.assert_allclose(values(plain), medians.residual_s.median(), atol=1e-9)


def test_a_clock_that_is_a_second_slow():
    slow = np.tile(np.arange(8) == 2, 2) * 1.0
    found = values(vs.calibrate.corrections(quakes.table(TIMES + slow, noise=0.02), VOLCANO))
    assert np.std(found - slow) < 0.01


def test_corrections_for_each_period():
    step = 0.3 * np.tile(np.arange(8) == 5, 2)
    picks = quakes.table(TIMES + step * (np.arange(240) >= 120)[:, None], noise=0.01)
    split = quakes.origin(119.5)
    found = vs.calibrate.corrections(picks, VOLCANO, splits=[split])
    before = values(row for row in found if row.end is not None)
    after = values(row for row in found if row.start is not None)
    assert np.std(after - before - step) < 0.015
    noise_alone = median_miss(quakes.table(TIMES, noise=0.01), None)
    assert median_miss(picks, found) < 1.2 * noise_alone < median_miss(picks, found[:16])


def test_corrections_for_a_region():
    inside = np.array([*truth.moved(CENTER, 3, 0), 2.5])
    east, north = vs.LocalFrame(*inside[:2]).to_local(*SOURCES.T[:2])
    sources = SOURCES[np.abs(np.hypot(east, north) - 2.5) > 0.7]
    within = np.hypot(*vs.LocalFrame(*inside[:2]).to_local(*sources.T[:2])) < 2.5
    step = 0.15 * np.tile(np.arange(8) == 5, 2)
    picks = quakes.table(quakes.travel_times(sources) + step * within[:, None], noise=0.005)
    with pytest.warns(vs.VolcseisWarning, match="too few events .* latitude 0"):
        found = vs.calibrate.corrections(picks, VOLCANO, regions=[inside, (0, 0, 1)])
    assert {row.n_picks for row in found[16:]} == {within.sum()}
    assert np.std(values(found[16:]) - step) < 0.015 < np.std(values(found[:16]) - step)
    located = vs.locate.picks(picks, VOLCANO, corrections=found)
    for at, is_within in zip(located, within, strict=True):
        expected = values(found[16:] if is_within else found[:16])
        np.testing.assert_array_equal(values(at.arrivals), expected)


def test_a_master_event_ties_its_neighbours_to_it():
    sources = quakes.sources(30, 0.3, (2.5, 3.1))
    picks = quakes.table(quakes.travel_times(sources) + DELAYS)
    found = vs.calibrate.corrections(picks, VOLCANO, reference="5", location=sources[4])
    assert np.ptp(values(found) - DELAYS) < 1e-4
    assert median_miss(picks, found, sources) < 0.001

    # Left where its own picks put it, the master keeps that place and the others their offsets.
    plain = vs.locate.picks(picks, VOLCANO, **RELEASED)
    for source in (picks, plain):
        master = vs.calibrate.corrections(source, VOLCANO, reference=5, **RELEASED)
        tied = vs.locate.picks(picks, VOLCANO, corrections=master, **RELEASED)
        offsets = np.array(list(map(truth.offset_km, tied, sources)))
        np.testing.assert_allclose(offsets[4], truth.offset_km(plain[4], sources[4]), atol=1e-3)
        assert offsets.std(axis=0).max() < 0.03


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": "x"}, "there is no event x; the events are 1, 2"),
        ({"reference": "1", "splits": ["2020-01-01"]}, "omit splits and regions"),
        ({"reference": "1", "location": (-19, 98, 0)}, "far from its stations"),
        ({"regions": [(19, -98)]}, r"a region must be \(latitude, longitude, radius_km\)"),
        ({"min_picks": 9}, "no station has 9 picks"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(vs.InputError, match=message):
        vs.calibrate.corrections(quakes.table(TIMES[:6]), VOLCANO, **options)


def test_corrections_that_clash_or_match_nothing():
    picks = quakes.table(TIMES[:2])
    with pytest.raises(vs.InputError, match="S00 has two P corrections"):
        vs.locate.picks(
            picks, VOLCANO, corrections=pd.concat([GIVEN, GIVEN.assign(correction_s=0)])
        )
    with pytest.warns(vs.VolcseisWarning, match="no correction is applied"):
        vs.locate.picks(picks, VOLCANO, corrections=GIVEN.assign(station=GIVEN.station + "B"))


def test_the_settings_make_the_corrections_again(tmp_path):
    picks = quakes.table(TIMES[:24] + DELAYS, noise=0.01)
    volcano = quakes.volcano(center=CENTER, radius=7, depths=(-2, 8))

    def reproduced(**options):
        def call(volcano, options):
            return vs.calibrate.corrections(picks, volcano, **options)

        first = call(volcano, options)
        return assert_reproduced(first, tmp_path, vs.read_corrections, call, volcano.stations)

    scopes = {"splits": iter([quakes.origin(11.5)]), "regions": iter([np.r_[CENTER, 9, -3, 4]])}
    settings = reproduced(**scopes, iterations=2, min_picks=2, uncertainty=1, seed=4)
    released = {"method": "corrections", "uncertainty": 1.0, "seed": 4, "topography": None}
    assert_has(settings, released | {"iterations": 2, "min_picks": 2})
    assert settings["options"]["regions"] == [[*CENTER, 9, -3, 4]]
    assert_has(reproduced(reference=5, location=SOURCES[4]), {"reference": "5"})
    with pytest.warns(vs.VolcseisWarning, match="too far"):
        settings = reproduced(reference=5, max_distance=7)
    assert (settings["options"]["location"], len(settings["location"])) == (None, 3)
