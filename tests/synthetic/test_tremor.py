import numpy as np
import pytest
from scipy import signal

import quakes
import sideways
import truth
import volcseis as vs
from volcseis.synthetic import tremor

VOLCANO = vs.Volcano(vs.synthetic.erebus_stations(), 3.8)
DISTANCES = truth.distances_km(truth.EREBUS, truth.THESIS_SOURCE)


def rows(**options):
    return np.array([trace.data for trace in tremor(VOLCANO, truth.THESIS_SOURCE, **options)])


def test_delays_and_decay():
    data = rows(snr=None, duration=400)
    lags = [signal.correlate(row, data[0]).argmax() - len(row) + 1 for row in data]
    np.testing.assert_allclose(lags, (DISTANCES - DISTANCES[0]) / 3.8 * 100, atol=0.51)
    np.testing.assert_allclose(data.std(axis=1) * DISTANCES, 1, rtol=0.05)


def test_the_delays_of_a_three_dimensional_model():
    volcano = vs.Volcano(truth.stations(quakes.NETWORK), sideways.grid(quakes.CENTER))
    source = (*quakes.CENTER, 0.5)
    data = [trace.data for trace in tremor(volcano, source, snr=None, duration=400, phase="S")]
    lags = [signal.correlate(row, data[0]).argmax() - len(row) + 1 for row in data]
    times = sideways.times(quakes.CENTER, [source], quakes.NETWORK, "S")[0]
    np.testing.assert_allclose(lags, 100 * (times - times[0]), atol=0.6)


def test_the_noise_has_its_stated_size_and_is_independent():
    clean = rows(snr=None, duration=400)
    noise = rows(snr=2, duration=400) - clean
    np.testing.assert_allclose(np.median(clean.std(axis=1)) / noise.std(axis=1), 2, rtol=0.05)
    assert np.abs(np.corrcoef(noise) - np.eye(10)).max() < 0.07


@pytest.mark.parametrize(("kind", "end"), [("harmonic", 1.5), ("gliding", 2.25)])
def test_the_partials(kind, end):
    data = rows(kind=kind, f0_hz=1.5, snr=None, duration=600)[4]
    for part, f0 in ((data[:1000], 1.5), (data[-1000:], end)):
        frequencies, power = signal.periodogram(part, 100, "hann", nfft=10_000)
        peaks = signal.find_peaks(power, height=0.05 * power.max())[0]
        np.testing.assert_allclose(frequencies[peaks[:2]], [f0, 2 * f0], rtol=0.01)


def test_the_seed():
    np.testing.assert_array_equal(rows(), rows())
    assert not np.allclose(rows(seed=1), rows())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rate": 8}, "Nyquist"),
        ({"kind": "harmonic", "f0_hz": 9}, "above the band"),
        ({"snr": 0}, "snr"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(vs.InputError, match=message):
        rows(**options)
