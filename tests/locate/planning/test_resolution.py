"""Maps of the error to expect."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import quakes
import trials
import truth
import volcseis as vs
from trials import CENTER, NETWORK

SOURCE = (*truth.moved(CENTER, 1.2, -0.7), -0.5)
VOLCANO = trials.volcano(spacing=0.2)


@pytest.mark.parametrize("method", ["picks", "amplitude"])
def test_the_resolution_map_is_the_locators_scatter(method):
    volcano, source, count = (
        trials.volcano(speed=vs.VelocityModel.uniform(3.5, 2)),
        (*CENTER, -0.5),
        400,
    )
    distances = np.tile(truth.distances_km(NETWORK, source), (count, 1))
    if method == "picks":
        picks = quakes.table(np.hstack([distances / 3.5, distances / 2]), NETWORK, 0.03)
        found = vs.locate.picks(picks, volcano, solver="geiger", s_uncertainty=0.05)
    else:
        values = (
            np.exp(np.random.default_rng(0).normal(0, 0.03, distances.shape) - 0.1 * distances)
            / distances
        )
        found = vs.locate.amplitude(trials.table("amplitude", values), volcano, attenuation=0.1)
    result = vs.locate.resolution(
        volcano, method=method, noise=0.03, depth=-0.5, attenuation=0.1, model_error=0
    )
    rows = result.to_dataframe()
    middle = rows.iloc[len(rows) // 2]
    assert (middle.latitude, middle.longitude) == pytest.approx(CENTER)
    np.testing.assert_allclose(
        middle.iloc[3:], np.std([truth.offset_km(at, source) for at in found], axis=0), rtol=0.12
    )
    figure = result.plot()
    assert [axes.get_title() for axes in figure.axes[::2]] == ["Epicentre", "Depth"]
    plt.close(figure)


@pytest.mark.parametrize("method", ["picks", "semblance", "envelope", "spectrogram"])
def test_times_need_no_frequency_in_a_model_with_q(method):
    def errors(**q):
        volcano = trials.volcano(speed=vs.VelocityModel.uniform(3.5, 2, **q))
        return vs.locate.resolution(volcano, method=method, noise=0.03).to_dataframe()

    assert errors(qp=90, qs=50).equals(errors())


def test_amplitudes_take_the_models_q_and_need_a_frequency_for_it():
    def errors(model_q, **options):
        volcano = trials.volcano(speed=vs.VelocityModel.uniform(3.5, 2, qs=model_q))
        found = vs.locate.resolution(volcano, method="amplitude", noise=0.1, **options)
        return found.to_dataframe()

    np.testing.assert_allclose(errors(50, frequency=5), errors(None, q=50, frequency=5), rtol=1e-5)
    with pytest.raises(vs.InputError, match="needs its frequency"):
        errors(50)
