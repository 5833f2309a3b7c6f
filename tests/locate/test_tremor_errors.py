"""The tremor locators' errors hold in volcanoes that are not their model."""

import numpy as np
import pandas as pd
import pytest

import domes
import quakes
import tremors
import trials
import truth
import volcanoes
import volcseis as vs
from tremors import WINDOWS
from trials import CENTER, NETWORK, SPEED
from volcseis._inference.covariance import covering
from volcseis.locate._joint.combination import Answer, combine

SOURCE = (*truth.moved(CENTER, 1.2, -0.7), -0.5)
TIMES = truth.distances_km(NETWORK, SOURCE) / SPEED
VOLCANO = trials.volcano(spacing=0.2)
PRECISION = ["precision_east_km", "precision_north_km", "precision_depth_km"]
ERRORS = ["error_east_km", "error_north_km", "error_depth_km"]
# The sizes of the model's error were not chosen with the volcanoes of this seed.
SEED = 8
SMALL = {"center": quakes.CENTER, "radius": 6, "depths": (-3, 7.5)}


def tremor(late=0.0, **options):
    options = {"duration": 70, "rate": 20, "snr": 5, "band": (1, 3)} | options
    return truth.tremor(NETWORK, SOURCE, delays=2 + TIMES + late, **options)


def scored(locate, count):
    """`locate` takes an invented volcano and some places. The score is over all five shapes."""
    rows, places = [], []
    for shape in volcanoes.SHAPES:
        volcano = volcanoes.invented(shape, SEED)
        places += list(own := volcano.sources(count, SEED))
        rows += locate(volcano, own)
    print(score := volcanoes.score(rows, places))
    return score


@pytest.mark.parametrize(
    ("method", "count", "signal", "options"),
    [
        ("envelope", 20, {"kind": "scattered"}, {}),
        ("semblance", 20, {}, {}),
        ("semblance", 20, {"kind": "scattered"}, {"signal": "envelope"}),
        ("joint", 10, {}, {"methods": ["semblance", "envelope", "amplitude"], "attenuation": 0}),
    ],
    ids=["envelope", "waveforms", "stacked envelopes", "joint"],
)
@pytest.mark.filterwarnings("ignore:left out")
@pytest.mark.slow
def test_the_95_percent_region_in_layers(method, count, signal, options):
    def locate(volcano, places):
        stream = tremors.record(volcano, places, SEED, **signal)
        return getattr(vs.locate, method)(stream, volcano.volcano(), **WINDOWS, **options)

    score = scored(locate, count)
    assert score.ok >= 0.7
    assert score.held >= 0.85
    assert score.stated_km < 2 * score.miss_km


@pytest.mark.parametrize(("method", "count"), [("envelope", 15), ("semblance", 15), ("joint", 6)])
@pytest.mark.filterwarnings("ignore:left out")
@pytest.mark.slow
def test_the_95_percent_region_on_small_steep_domes(method, count):
    options = {"methods": ["semblance", "envelope"]} if method == "joint" else {}
    rows, places = [], []
    for seed in range(SEED, SEED + 5):
        dome = domes.dome(seed)
        places += list(own := dome.sources(count, seed))
        stream = tremors.record(dome, own, seed)
        rows += getattr(vs.locate, method)(stream, dome.volcano(), **WINDOWS, **options)
    print(score := volcanoes.score(rows, places))
    assert score.ok >= 0.7
    assert score.held >= 0.85
    assert score.stated_km < 2 * score.miss_km


@pytest.mark.parametrize("method", ["phase", "amplitude"])
@pytest.mark.filterwarnings("ignore:left out")
@pytest.mark.slow
def test_the_95_percent_region_of_tables_in_layers(method):
    def locate(volcano, places):
        if method == "phase":
            table = tremors.phases(volcano, places, 0.3, SEED)
            return vs.locate.phase(table, volcano.volcano(), frequency=0.3)
        decay = {"q": 60, "frequency": tremors.AMPLITUDE_HZ, "site_error": 0.1}
        table = tremors.amplitudes(volcano, places, seed=SEED)
        return vs.locate.amplitude(table, volcano.volcano(), **decay)

    score = scored(locate, 20)
    assert score.ok >= 0.7
    assert score.held >= 0.85
    # The amplitudes' errors allow for focusing and a wrong mean Q, which these tables lack.
    assert score.stated_km < {"phase": 2, "amplitude": 3}[method] * score.miss_km


def test_a_stack_that_the_model_has_broken_up_is_made_whole():
    cone = volcanoes.invented()
    places = cone.sources(3, below_ground_km=(2, 4))
    stream, volcano = tremors.record(cone, places, band=(1, 4)), cone.volcano(**SMALL)
    without, found = (
        vs.locate.semblance(stream, volcano, band=(1, 4), model_error=size, **WINDOWS)
        for size in (0, None)
    )
    assert volcanoes.score(without, places).ok == 0
    score = volcanoes.score(found, places)
    assert (score.ok, score.held) == (1, 1)
    assert score.miss_km < np.median(quakes.misses_km(without, places))


@pytest.mark.parametrize("method", ["envelope", "semblance", "amplitude", "joint"])
def test_in_the_right_model_the_place_stays_and_the_error_grows_with_the_size(method):
    stream, options = tremor(), {"band": (1, 3)}
    options |= {"attenuation": 0} if method in ("amplitude", "joint") else {}
    options |= {"methods": "semblance,amplitude"} if method == "joint" else {}
    results = [
        getattr(vs.locate, method)(stream, VOLCANO, model_error=size, **options)
        for size in (0, 0.03, None, 0.15)
    ]
    rows = pd.concat([result.to_dataframe() for result in results])
    assert rows.status.tolist() == ["ok"] * 4
    assert rows.model_error.tolist() == pytest.approx([0, 0.03, 0.1, 0.15])
    assert [one.settings["options"]["model_error"] for one in results] == [0, 0.03, None, 0.15]
    none, small, default, large = rows[ERRORS].to_numpy()
    assert ((none < small) & (small < default) & (small < large)).all()
    np.testing.assert_allclose(rows[PRECISION], rows[ERRORS].iloc[[0] * 4], rtol=1e-6)
    first = results[0][0]
    moved = truth.miss_km(results[2][0], (first.latitude, first.longitude, first.depth_km))
    assert moved < np.linalg.norm(rows[ERRORS].iloc[0])


def test_residuals_beyond_the_default_raise_the_size_unless_it_is_stated():
    """The speed changes by 35 % from one quarter of the compass to the next."""
    north, east, _ = np.transpose(list(NETWORK.values()))
    azimuths = np.arctan2(east - SOURCE[1], north - SOURCE[0])
    stream = tremor(late=0.25 * TIMES * np.sin(2 * azimuths), snr=10)
    (found,), (stated,) = (
        vs.locate.envelope(stream, VOLCANO, band=(1, 3), model_error=size) for size in (None, 0.1)
    )
    assert found.details["model_error"] > 0.15
    assert stated.details["model_error"] == 0.1
    assert truth.in_95_percent_region(found, SOURCE)


def test_one_wrong_clock_is_not_taken_for_the_models_error():
    (found,) = vs.locate.semblance(tremor(late=0.3 * (np.arange(10) == 4)), VOLCANO, band=(1, 3))
    assert truth.miss_km(found, SOURCE) < 0.03
    assert (found.status, found.details["model_error"]) == ("ok", 0.1)


def test_phases_that_the_model_could_move_by_a_period_could_be_anywhere():
    def located(frequency, noise, **options):
        lags = np.random.default_rng(0).normal(2 * np.pi * frequency * TIMES, noise)
        table = trials.table("phase_rad", [lags % (2 * np.pi)])
        return vs.locate.phase(table, VOLCANO, frequency=frequency, **options)[0]

    assert located(2, 0.01, model_error=0).status == "ok"
    skipped = located(2, 0.01, model_error=0.2)
    assert (skipped.status, skipped.error_east_km > 2) == ("unconstrained", True)
    assert located(0.2, 0.01, model_error=0.2).status == "ok"
    # Unless its size is stated, so close a fit shows that the model is right.
    assert located(2, 0.01).status == "ok"


def test_the_same_for_the_semblance_of_a_tone():
    stream = truth.tremor(NETWORK, SOURCE, speed=SPEED, kind="harmonic", rate=20, snr=3)
    statuses = [
        vs.locate.semblance(stream, trials.volcano(), band=(1, 4), model_error=size)[0].status
        for size in (0, 0.3)
    ]
    assert statuses == ["ok", "unconstrained"]


def test_an_episode_averages_the_noise_and_not_the_models_error():
    found = vs.locate.semblance(tremor(duration=210), VOLCANO, band=(1, 3), window=10, episode=True)
    episode, window = found.to_dataframe().iloc[0], found.windows.to_dataframe()
    assert (episode[PRECISION] < 0.5 * window[PRECISION].median()).all()
    np.testing.assert_allclose(episode[ERRORS].astype(float), window[ERRORS].median(), rtol=0.03)


def test_more_methods_do_not_reduce_the_models_error():
    model, point = np.diag([1.0, 2, 4]), np.zeros(3)
    timed = Answer(point, model + 0.01 * np.eye(3), uses_times=True, shared=model)
    amplitude = Answer(point, timed.covariance, uses_times=False, shared=model)
    for answers in ([timed] * 3, [timed, amplitude]):
        np.testing.assert_allclose(combine(answers).covariance, model, atol=0.011)


def test_the_models_error_does_not_decide_between_methods_that_share_it():
    sharp, vague = (
        Answer(np.full(3, at), (1 + noise) * np.eye(3), uses_times=True, shared=np.eye(3))
        for at, noise in ((0.0, 0.001), (0.5, 0.099))
    )
    np.testing.assert_allclose(combine([sharp, vague]).point, 0.005, rtol=0.02)
    # They are two standard errors apart, and the model would have moved both the same way.
    far = Answer(np.full(3, 2.0), sharp.covariance, uses_times=True, shared=np.eye(3))
    assert combine([sharp, far]).p_value < 0.01


def test_covering_takes_the_larger_along_each_axis():
    turn = np.random.default_rng(0).normal(size=(3, 3))
    a, b, larger = (turn * sizes @ turn.T for sizes in ([1, 5, 0], [2, 3, 1], [2, 5, 1]))
    np.testing.assert_allclose(covering(np.array([a, b]), np.array([b, b])), [larger, b])


def test_a_fixed_depth_stays_fixed_beside_ground_that_is_lower():
    cone = vs.Cone(*CENTER, summit_elevation_m=2500, base_elevation_m=1000, base_radius_km=5)
    source = (*truth.moved(CENTER, 1.8, 0), -2.0)
    volcano = vs.Volcano(truth.stations(NETWORK), SPEED, topography=cone, depths=(-2, -2))
    stream = truth.tremor(NETWORK, source, speed=SPEED, duration=70, rate=20)
    (found,) = vs.locate.envelope(stream, volcano)
    assert (found.depth_km, found.error_depth_km) == (-2, 0)
    assert cone.elevation(found.latitude, found.longitude) > 1995


@pytest.mark.parametrize("locate", [vs.locate.envelope, vs.locate.joint])
def test_on_the_surface_the_error_follows_the_ground(locate):
    cone = vs.Cone(*CENTER, summit_elevation_m=2500, base_elevation_m=1000, base_radius_km=5)
    source = (*SOURCE[:2], -float(cone.elevation(*SOURCE[:2])) / 1000)
    stream = truth.tremor(NETWORK, source, speed=SPEED, duration=80, rate=20, snr=5)
    volcano = vs.Volcano(truth.stations(NETWORK), SPEED, topography=cone)
    (found,) = locate(stream, volcano, surface=True)
    assert (found.status, truth.miss_km(found, source) < 0.05) == ("ok", True)
    assert found.error_east_km > 2 * found.details["precision_east_km"]
    upright = [*(-0.3 * np.array([1.2, -0.7]) / np.hypot(1.2, 0.7)), 1]
    assert upright @ found.covariance_km2 @ upright < 0.01 * found.error_depth_km**2


def test_a_small_array_still_gives_a_direction():
    array = {
        f"A{i}": (*truth.moved(CENTER, 0.1 * np.sin(1.26 * i), 0.1 * np.cos(1.26 * i)), 2000)
        for i in range(5)
    }
    stream = truth.tremor(array, (*truth.moved(CENTER, 3, 0), -1), speed=1, snr=3)
    (found,) = vs.locate.semblance(stream, trials.volcano(array, 1, spacing=0.2))
    assert found.details["back_azimuth_deg"] == pytest.approx(90, abs=2)
    assert 2 < found.details["error_back_azimuth_deg"] < 15


def test_the_resolution_map_expects_what_a_locator_states():
    source, options = (*CENTER, -0.5), {"frequency": 5, "q": 50, "model_error": 0.1}
    distances = truth.distances_km(NETWORK, source)
    table = trials.table("amplitude", [np.exp(-np.pi * 5 * distances / SPEED / 50) / distances])
    found = vs.locate.amplitude(table, VOLCANO, site_error=0.01, attenuation_error=0, **options)
    rows = vs.locate.resolution(VOLCANO, method="amplitude", noise=0.01, depth=-0.5, **options)
    rows = rows.to_dataframe()
    expected = rows[ERRORS].iloc[len(rows) // 2]
    np.testing.assert_allclose(found.to_dataframe()[ERRORS].iloc[0], expected, rtol=0.02)
    assert (expected > 10 * found.to_dataframe()[PRECISION].iloc[0].to_numpy()).all()


def test_a_ratio_that_uneven_attenuation_could_give_is_not_local():
    def limits(size):
        table = trials.table("amplitude", [1 / truth.distances_km(NETWORK, SOURCE)])
        found = vs.locate.ratios(table, VOLCANO, q=100, frequency=3, model_error=size)
        return found.filter(like="limit_").iloc[0]

    assert ((limits(0) < limits(None)) & (limits(None) < limits(0.2))).all()
