"""Errors that include the velocity model's, on volcanoes whose times come from another solver."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares

import quakes
import truth
import volcanoes
import volcseis as vs
from reproducing import assert_reproduced
from volcseis._inference.model_error import time_errors

SOURCES = quakes.sources(120)
EXACT = quakes.travel_times(SOURCES)
PRECISION = [f"precision_{axis}_km" for axis in ("east", "north", "depth")]
ERRORS = [f"error_{axis}_km" for axis in ("east", "north", "depth")]


def noisy(times, seed=0):
    noise = np.repeat([0.015, 0.03], times.shape[1] // 2)
    return quakes.table(times + noise * np.random.default_rng(seed).standard_normal(times.shape))


def crude(invented, topography=None):
    """Four layers and a usual Vp/Vs, as a user might have them."""
    vp = invented.layers.speed(np.array([-1.2, 0.7, 3.5, 6.5]))
    model = vs.VelocityModel([-3.5, -0.5, 2, 5], vp, vp / 1.73)
    return vs.Volcano(invented.stations, model, topography=topography)


def assert_honest(name, found, places):
    score = volcanoes.score(found, places)
    print(name, *(f"{key} {value:.2f}" for key, value in score._asdict().items()))
    assert score.ok >= 0.7
    assert score.held >= 0.85
    assert score.stated_km < 2 * score.miss_km
    return score


@pytest.fixture(scope="module")
def cone():
    """The picks, the true places, a crude model, and the locations in it."""
    invented = volcanoes.invented("cone", 0)
    picks, places = invented.catalogue(80, seed=7)
    volcano = crude(invented)
    return picks, places, volcano, vs.locate.picks(picks, volcano)


@pytest.fixture(scope="module")
def corrections(cone):
    return vs.calibrate.corrections(cone[0], cone[2])


def test_the_errors_hold_where_those_from_noise_alone_do_not(cone):
    picks, places, volcano, found = cone
    score = assert_honest("cone", found, places)
    plain = vs.locate.picks(picks, volcano, model_error=0)
    assert volcanoes.score(plain, places).held < 0.4
    assert score.miss_km < 0.9 * np.median(quakes.misses_km(plain, places))
    late = [(at.time - quakes.origin(i)) / at.details["error_time_s"] for i, at in enumerate(found)]
    assert np.mean(np.abs(late) < 1.96) >= 0.85

    whole, plain = found.to_dataframe(), plain.to_dataframe()
    assert set(whole.model_error) == {found.settings["model_error"]}
    assert set(plain.model_error) == {0}
    np.testing.assert_array_equal(plain[PRECISION], plain[ERRORS])
    same = whole.n_outliers == 0
    np.testing.assert_array_equal(whole[PRECISION][same], plain[ERRORS][same])
    assert (whole[ERRORS].to_numpy() >= whole[PRECISION].to_numpy() - 1e-12).all()


def test_corrections_sharpen_the_precision_and_keep_the_size(cone, corrections, tmp_path):
    picks, places, volcano, before = cone
    corrections.write(tmp_path / "corrections.csv")
    after = vs.locate.picks(picks, volcano, corrections=tmp_path / "corrections.csv")
    score = assert_honest("corrected", after, places)
    assert score.miss_km < 1.1 * volcanoes.score(before, places).miss_km
    assert after.settings["model_error"] == before.settings["model_error"]
    first, second = (one.to_dataframe().precision_depth_km.median() for one in (before, after))
    assert second < 0.8 * first

    one = vs.locate.picks(picks[picks.event == "3"], volcano, corrections=corrections)
    assert one.settings["model_error"] == before.settings["model_error"]


def test_corrections_that_store_no_size_do_not_shrink_it_either(cone, corrections):
    picks, _, volcano, before = cone
    table = corrections.to_dataframe()[["station", "phase", "correction_s"]]
    after = vs.locate.picks(picks, volcano, corrections=table)
    assert after.settings["model_error"] == before.settings["model_error"]
    with pytest.raises(vs.InputError, match="model_error must be from 0 to 1"):
        vs.read_corrections(table.assign(model_error=12))


@pytest.mark.parametrize("size", [None, 0.07])
def test_what_depends_on_the_batch(cone, size, cpu_level):
    """The place never does. The error does only through sizes that were estimated."""
    picks, _, volcano, _ = cone
    some = picks[picks.event.astype(int) <= 12].sample(frac=1, random_state=0)
    batch = vs.locate.picks(some, volcano, model_error=size, threads=2).to_dataframe()
    vs.kernels._runtime.core.cap_level(vs.kernels._runtime.core.Level.baseline)
    alone = vs.locate.picks(picks[picks.event == "5"], volcano, model_error=size, threads=1)
    alone, batch = alone.to_dataframe(), batch[batch.id == "5"].reset_index(drop=True)
    own = ["time", "latitude", "longitude", "depth_km", "fit", "n_outliers", *PRECISION]
    columns = alone.columns if size else own
    pd.testing.assert_frame_equal(alone[columns], batch[columns], check_exact=True)
    assert size or alone.model_error[0] != batch.model_error[0]


def test_the_settings_make_the_errors_again(cone, corrections, tmp_path):
    picks, _, volcano, _ = cone

    def call(volcano, options):
        return vs.locate.picks(picks[:200], volcano, **options)

    first = call(volcano, {"corrections": corrections, "s_uncertainty": 0.1})
    settings = assert_reproduced(first, tmp_path, vs.read_locations, call, volcano.stations)
    assert (settings["options"]["model_error"], settings["model_error"] > 0.05) == (None, True)
    for suffix in ("csv", "xml"):
        first.write(tmp_path / f"first.{suffix}")
        again = vs.read_locations(tmp_path / f"first.{suffix}")
        assert again[0].details["precision_depth_km"] == first[0].details["precision_depth_km"]
        assert again[0].details["model_error"] == settings["model_error"]


def test_in_the_right_model_the_errors_are_those_of_the_noise():
    found = vs.locate.picks(noisy(EXACT), quakes.volcano())
    rows = found.to_dataframe()
    assert found.settings["model_error"] < 0.01
    assert np.median(rows.error_depth_km / rows.precision_depth_km) < 1.2
    assert assert_honest("exact", found, SOURCES).held >= 0.9


@pytest.mark.parametrize(("p", "s"), [(1.06, 1.06), (1, 1.03)])
def test_speeds_that_are_all_a_little_wrong(p, s):
    tops, vp = map(np.array, quakes.LAYERS)
    model = vs.VelocityModel(tops, p * vp, s * vp / quakes.VP_VS)
    volcano = vs.Volcano(truth.stations(quakes.NETWORK), model)
    assert_honest("scaled", vs.locate.picks(noisy(EXACT), volcano), SOURCES)


@pytest.mark.parametrize(("count", "tolerance"), [(4, 0), (5, 0.03)])
def test_where_the_residuals_cannot_tell_the_size_is_the_default(count, tolerance):
    found = vs.locate.picks(noisy(EXACT[:1])[:count], quakes.volcano())
    assert found.settings["model_error"] == pytest.approx(0.1, abs=tolerance)


def test_s_picks_are_less_certain_by_default():
    picks, volcano = noisy(EXACT[:3]), quakes.volcano()
    for options, p, s in [
        ({}, 0.05, 0.08),
        ({"uncertainty": 0.02, "s_uncertainty": 0.1}, 0.02, 0.1),
    ]:
        stated = picks.assign(uncertainty_s=np.where(picks.phase == "P", p, s))
        by_default = vs.locate.picks(picks, volcano, model_error=0, **options)
        expected = vs.locate.picks(stated, volcano, model_error=0)
        assert [at.fit for at in by_default] == pytest.approx([at.fit for at in expected])


def test_a_given_size_is_generalised_least_squares():
    """In a uniform model, against SciPy's minimum and its linearised covariance."""
    uniform, frame, size = ([0], [4.5]), vs.LocalFrame(*quakes.CENTER), 0.02
    volcano = quakes.volcano(uniform, center=quakes.CENTER, depths=(-4, 20))
    stations = np.array(
        [(*frame.to_local(a, b), -up / 1000) for a, b, up in quakes.NETWORK.values()]
    )
    stations, is_s = np.vstack([stations, stations]), np.arange(16) >= 8
    slowness = np.where(is_s, quakes.VP_VS, 1) / 4.5
    source = np.array([1.0, -0.5, 3])
    unit = time_errors(volcano._travel_times(), source[None], stations, is_s).unit[0]
    lower = np.linalg.cholesky(size**2 * unit + 0.005**2 * np.eye(16))
    observed = slowness * np.linalg.norm(stations - source, axis=1)
    observed += lower @ np.random.default_rng(1).standard_normal(16)

    def residuals(x):
        predicted = x[3] + slowness * np.linalg.norm(stations - x[:3], axis=1)
        return np.linalg.solve(lower, observed - predicted)

    fit = least_squares(residuals, [*source, 0])
    picks = quakes.table(observed[None]).assign(uncertainty_s=0.005)
    at, plain = (vs.locate.picks(picks, volcano, model_error=one)[0] for one in (size, 0))
    place = (*frame.to_geographic(*fit.x[:2]), fit.x[2])
    assert truth.miss_km(at, place) < 0.01 < 0.04 < truth.miss_km(plain, place)
    ratios = np.diag(at.covariance_km2) / np.diag(np.linalg.inv(fit.jac.T @ fit.jac))[:3]
    assert 1 < ratios.min() <= ratios.max() < 1.5  # The sizes are not taken as certain.


def test_the_weights_may_prefer_another_minimum():
    """With hundreds of picks in the wrong layers, the least misfit is 2.4 km from the source."""
    network, source = truth.ring(quakes.CENTER, 400, 10), quakes.sources(1)
    picks = quakes.table(quakes.travel_times(source, quakes.SLOW_ZONE, network), network, 0.02)
    (at,) = vs.locate.picks(picks, quakes.volcano(network=network))
    assert truth.miss_km(at, source[0]) < 0.3


def test_a_learned_models_ensemble_widens_the_errors(monkeypatch):
    """Members that shift the times as a step east would must add that step to the error."""
    volcano, step = quakes.volcano(center=quakes.CENTER), 0.2
    picks = noisy(EXACT[:5])
    before = vs.locate.picks(picks, volcano, model_error=0.002)

    def members(self, sources, receivers, phase, threads=None):
        return step * self.trace(sources, receivers, phase).gradient[..., :1]

    monkeypatch.setattr(type(volcano._travel_times()), "time_errors", members)
    for first, second in zip(
        before, vs.locate.picks(picks, volcano, model_error=0.002), strict=True
    ):
        added = second.error_east_km**2 - first.error_east_km**2
        assert np.sqrt(added) == pytest.approx(step, rel=0.2)
        assert second.error_north_km == pytest.approx(first.error_north_km, rel=0.3)
    travel, receivers = volcano._travel_times(), np.array([[3.0, 0, 0], [-3, 0, 0]])
    learned = time_errors(travel, np.array([[0.0, 0, 0]]), receivers, False).learned
    np.testing.assert_allclose(learned[0], (step / 4.2) ** 2 * np.array([[1, -1], [-1, 1]]))


def pooled(seed, locate, stations=10, shapes=volcanoes.SHAPES, count=100, wrong=0.0):
    """The rows and the true places of several volcanoes together."""
    rows, places = [], []
    for shape in shapes:
        invented = volcanoes.invented(shape, seed, stations)
        catalogue = invented.catalogue(count, seed, wrong)
        rows += locate(invented, catalogue.picks)
        places.append(catalogue.places)
    return rows, np.vstack(places)


def corrected(invented, picks):
    volcano = invented.volcano()
    return vs.locate.picks(picks, volcano, corrections=vs.calibrate.corrections(picks, volcano))


def one_by_one(invented, picks):
    return [
        vs.locate.picks(own, crude(invented))[0] for _, own in picks.groupby("event", sort=False)
    ]


CASES = {
    "the mean layers": (lambda v, picks: vs.locate.picks(picks, v.volcano()), {}),
    "with corrections": (corrected, {}),
    "four layers, no topography": (lambda v, picks: vs.locate.picks(picks, crude(v)), {}),
    "wrong picks": (lambda v, picks: vs.locate.picks(picks, crude(v)), {"wrong": 0.05}),
    "single events": (one_by_one, {"count": 20}),
    "six stations": (
        lambda v, picks: vs.locate.picks(picks, crude(v)),
        {"stations": 6, "shapes": volcanoes.SHAPES[::2]},
    ),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::volcseis.VolcseisWarning")
@pytest.mark.parametrize("case", CASES)
def test_the_errors_hold_on_every_shape(case):
    locate, options = CASES[case]
    assert_honest(case, *pooled(3, locate, **options))


@pytest.mark.slow
def test_in_the_true_grid_the_error_follows_the_data():
    invented = volcanoes.invented("ridge", 3)
    picks, places = invented.catalogue(200)
    found = vs.locate.picks(picks, invented.volcano(invented.grid))
    assert assert_honest("the true model", found, places).miss_km <= 0.1
