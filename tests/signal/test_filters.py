import numpy as np
import obspy
import pytest
from scipy import signal

import volcseis as vs

TIME = np.arange(12_000) / 100
INNER = slice(2000, -2000)


def record_of(data, rate=100):
    return vs.Record.from_arrays([data], rate, ["A"])


def white(count=12_000):
    return np.random.default_rng(0).standard_normal(count)


@pytest.mark.parametrize(
    ("band", "kind", "corners"),
    [((1, 5), "bandpass", {"freqmin": 1, "freqmax": 5}), ((0, 5), "lowpass", {"freq": 5})],
)
def test_the_filter_is_obspys(band, kind, corners):
    theirs = obspy.Trace(white(), {"sampling_rate": 100}).filter(kind, zerophase=True, **corners)
    ours = record_of(white()).bandpass(band)
    np.testing.assert_allclose(ours.data[0, INNER], theirs.data[INNER], atol=1e-9)


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e6)])
def test_scale_and_offset_do_not_matter(scale, offset):
    def process(data):
        return record_of(data).resample(40).bandpass((1, 5)).envelope(smoothing=1).data

    np.testing.assert_allclose(
        process(scale * white() + offset) / scale, process(white()), atol=1e-7
    )


@pytest.mark.parametrize("rate", [20, 33.3, 40, 250])
def test_resampling_keeps_the_band(rate):
    frequency = 0.75 * min(rate, 100) / 2
    record = record_of(np.sin(2 * np.pi * frequency * TIME)).resample(rate)
    expected = np.sin(2 * np.pi * frequency * np.arange(record.data.shape[1]) / rate)
    np.testing.assert_allclose(record.data[0, 100:-100], expected[100:-100], atol=2e-4)


@pytest.mark.parametrize("frequency", [10.3, 17, 49])
def test_resampling_does_not_alias(frequency):
    record = record_of(np.sin(2 * np.pi * frequency * TIME)).resample(20)
    assert np.abs(record.data[0, 100:-100]).max() < 1e-4


def test_the_envelope_of_a_modulated_tone():
    size = 2 + np.sin(2 * np.pi * 0.1 * TIME)
    tone = record_of(size * np.sin(2 * np.pi * 2.3 * TIME))
    for record in (tone, tone.bandpass((1, 5))):
        np.testing.assert_allclose(record.envelope().data[0, INNER], size[INNER], rtol=1e-3)


def test_the_envelope_of_noise_is_scipys():
    record = record_of(white()).bandpass((1, 5))
    expected = np.abs(signal.hilbert(record.data[0]))
    np.testing.assert_allclose(record.envelope().data[0, INNER], expected[INNER], atol=2e-3)


def test_smoothing_has_its_stated_width_and_no_delay():
    pulse = np.exp(-(((TIME - 60) / 0.05) ** 2)) * np.sin(2 * np.pi * 20 * TIME) + 1e-9 * white()
    smooth = record_of(pulse).envelope(smoothing=3).data[0]
    above = TIME[smooth > smooth.max() / 2]
    assert (above[0], above[-1]) == pytest.approx((58.5, 61.5), abs=0.02)


def test_whitening_flattens_the_band_and_keeps_the_phases():
    red = signal.lfilter([1], [1, -0.98], white(60_000))
    flat = record_of(red).whiten((1, 10)).data[0]
    frequencies, power = signal.welch(flat, 100, nperseg=400)
    band = (frequencies >= 1.5) & (frequencies <= 9.5)
    assert power[band].max() / power[band].min() < 1.5
    assert power[frequencies > 16].max() < 1e-4 * power[band].min()
    assert np.abs(np.angle(signal.csd(red, flat, 100, nperseg=400)[1][band])).max() < 0.05


def test_a_band_above_nyquist_names_the_channel():
    stream = obspy.read()
    stream[1].decimate(5)
    with pytest.raises(vs.InputError, match=r"BW\.RJOB\.\.EHN is sampled at 20 Hz.*10 Hz"):
        vs.read_record(stream).bandpass((1, 12))
    with pytest.raises(vs.InputError, match="low then high"):
        vs.read_record(stream).bandpass((5, 1))
