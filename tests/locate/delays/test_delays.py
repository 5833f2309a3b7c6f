"""Envelope and spectrogram correlation."""

import numpy as np
import obspy
import pandas as pd
import pytest

import quakes
import trials
import truth
import volcseis as vs
from trials import CENTER, NETWORK, SPEED
from volcseis.kernels._runtime import core

each_method = pytest.mark.parametrize(
    "locate", [vs.locate.envelope, vs.locate.spectrogram], ids=["envelope", "spectrogram"]
)
SOURCE = (*truth.moved(CENTER, 1.2, -0.7), -0.5)
TIMES = truth.distances_km(NETWORK, SOURCE) / SPEED
VOLCANO = trials.volcano()


def tremor(late=0.0, **options):
    options = {"duration": 120, "rate": 20, "snr": 8} | options
    return truth.tremor(NETWORK, SOURCE, delays=5 + TIMES + late, **options)


@pytest.mark.parametrize("bands", [1, 3])
@pytest.mark.parametrize("gaps", [False, True])
def test_the_correlations_are_pearsons_over_the_shared_samples(cpu_level, bands, gaps):
    features = np.random.default_rng(0).standard_normal((1, 3, bands, 101)).cumsum(axis=-1)
    if gaps:
        features[0, 0, :, 20:33] = features[0, 1, :, 90:] = np.nan
    reaches = [19, 5, 44]
    correlations = core.measure_delays(
        np.nan_to_num(features), np.isfinite(features[:, :, 0]), reaches, 1
    )[0][0]
    for pair, (i, j) in enumerate([(0, 1), (0, 2), (1, 2)]):
        for lag in range(-reaches[pair], reaches[pair] + 1):
            x = features[0, i, :, max(0, -lag) : 101 - max(0, lag)]
            y = features[0, j, :, max(0, lag) : 101 - max(0, -lag)]
            shared = np.isfinite(x[0] + y[0])
            x, y = (
                part[:, shared] - part[:, shared].mean(axis=1, keepdims=True) for part in (x, y)
            )
            expected = np.sum(x * y) / np.sqrt(np.sum(x * x) * np.sum(y * y))
            assert correlations[pair, lag + 44] == pytest.approx(expected, abs=1e-6)


@each_method
def test_delays_between_the_samples_and_the_source(locate):
    found = locate(tremor(snr=None), VOLCANO)
    np.testing.assert_allclose(found.measurements.delay_s, TIMES - TIMES.min(), atol=0.005)
    assert truth.miss_km(found[0], SOURCE) < 0.02
    assert (found[0].status, found[0].fit) == ("ok", pytest.approx(1, abs=0.005))


def test_a_glide_at_a_steady_amplitude_needs_spectrograms():
    times = np.arange(2400) / 20 - TIMES[:, None]
    stream = truth.stream(NETWORK, truth.gliding(times, 2.0, 0.015, partials=1), 20)
    assert truth.miss_km(vs.locate.spectrogram(stream, VOLCANO)[0], SOURCE) < 0.02


def test_layers_and_s_waves():
    source = (*SOURCE[:2], 2.2)
    delays = 5 + quakes.travel_times(source, network=NETWORK)[0, 10:]
    stream = truth.tremor(NETWORK, source, delays=delays, duration=120, rate=20)
    (found,) = vs.locate.envelope(stream, quakes.volcano(network=NETWORK), phase="S")
    assert truth.miss_km(found, source) < 0.03


def test_the_speed_is_fitted_within_its_error():
    stream, fast = tremor(snr=None), trials.volcano(speed=1.15 * SPEED)
    (fitted,), (held,) = (vs.locate.envelope(stream, fast, speed_error=e) for e in (0.1, 0))
    assert fitted.details["speed_factor"] == pytest.approx(1 / 1.15, abs=0.01)
    assert truth.miss_km(fitted, SOURCE) < 0.05 < 0.2 < truth.miss_km(held, SOURCE)
    assert held.details["speed_factor"] == 1


@each_method
@pytest.mark.parametrize("late_s", [0.8, -2, 30, None], ids=["0.8 s", "-2 s", "30 s", "noise"])
def test_an_inconsistent_station_is_left_out_and_named(locate, late_s):
    stream = tremor(late=(late_s or 0) * (np.arange(10) == 4))
    if late_s is None:
        stream[4].data = truth.noise(np.random.default_rng(9), 2400, 20)[0]
    with pytest.warns(vs.VolcseisWarning, match="left out XX.S04"):
        found = locate(stream, VOLCANO)
    details = found[0].details
    assert (details["inconsistent_stations"], details["stations_left_out"]) == ("XX.S04", "XX.S04")
    assert (found[0].status, found[0].n_stations) == ("ok", 9)
    assert truth.miss_km(found[0], SOURCE) < 0.2
    if late_s in (0.8, -2):
        assert found.measurements.residual_s[4] == pytest.approx(late_s, abs=0.1)


@each_method
@pytest.mark.parametrize(
    "case",
    [
        {"kind": "scattered", "snr": 3, "speed_error": 0.1, "static_s": 0.05},
        {"snr": 2, "speed_error": 0.05, "static_s": 0.03},
    ],
    ids=["scattered", "coherent"],
)
@pytest.mark.slow
def test_the_95_percent_region(locate, case):
    sources = trials.sources(200)
    found = locate(trials.record(sources, 80, **case), VOLCANO, window=80, model_error=0)
    assert 0.90 <= trials.held(found, sources) <= 0.99
    assert trials.ok(found) > 0.85


@each_method
@pytest.mark.parametrize("kind", ["broad", "narrow", "spiky", "swelling"])
@pytest.mark.usefixtures("unchecked")
def test_noise_is_unconstrained(locate, kind):
    network = NETWORK if kind in ("broad", "swelling") else truth.ring(CENTER, 5, 5)
    found = locate(trials.noise(kind, 100, 40, network), trials.volcano(network), window=40)
    assert np.mean(["unconstrained" in at.flags for at in found]) >= 0.98


def test_a_glitch_at_every_station_is_not_ok():
    stream = trials.noise("broad", 1, 60)
    for trace in stream:
        trace.data[500:540] += 50 * np.sin(np.arange(40))
    assert vs.locate.envelope(stream, VOLCANO)[0].status != "ok"


@each_method
def test_gaps_offsets_and_scales_change_little(locate):
    stream = tremor()
    (clean,) = locate(stream, VOLCANO)
    for index, trace in enumerate(stream):
        trace.data = (trace.data + 1e3) * 10.0 ** (2 * index - 9)
    assert (
        truth.miss_km(locate(stream, VOLCANO)[0], (clean.latitude, clean.longitude, clean.depth_km))
        < 0.002
    )
    for trace in stream:
        trace.data[900:1300] = np.nan
    stream[2].data[1300:] = np.nan
    (gappy,) = locate(stream, VOLCANO)
    assert (gappy.status, gappy.details["stations_left_out"]) == ("ok", "XX.S02")
    assert truth.miss_km(gappy, SOURCE) < 0.15


@each_method
def test_a_window_does_not_depend_on_the_others_or_on_threads(locate):
    stream = tremor(duration=400)
    stream.cutout(truth.START + 240, truth.START + 320)
    every = locate(stream, VOLCANO, window=40, threads=2)
    assert [at.status == "failed" for at in every] == [False] * 6 + [True] * 2 + [False] * 2
    alone = locate(stream, VOLCANO, start=truth.START + 80, end=truth.START + 120, threads=1)
    pd.testing.assert_frame_equal(
        alone.to_dataframe(), every[2:3].to_dataframe(), rtol=1e-3, atol=1e-6
    )


def test_envelopes_that_are_given():
    record = vs.read_record(tremor()).bandpass((1, 5)).envelope(smoothing=1).resample(5)
    (found,) = vs.locate.envelope(record.to_obspy(), VOLCANO, is_envelope=True)
    assert truth.miss_km(found, SOURCE) < 0.1


def test_a_source_on_the_surface():
    cone = vs.Cone(*CENTER, summit_elevation_m=2500, base_elevation_m=1000, base_radius_km=5)
    source = (*SOURCE[:2], -float(cone.elevation(*SOURCE[:2])) / 1000)
    volcano = vs.Volcano(truth.stations(NETWORK), SPEED, topography=cone)
    stream = truth.tremor(NETWORK, source, speed=SPEED, duration=120, rate=20)
    (found,) = vs.locate.envelope(stream, volcano, surface=True)
    assert (truth.miss_km(found, source) < 0.01, found.status) == (True, "ok")
    with pytest.raises(vs.InputError, match="need topography"):
        vs.locate.envelope(stream, VOLCANO, surface=True)


def test_short_windows_are_warned_of():
    with pytest.warns(vs.VolcseisWarning, match="only half of the window is searched"):
        vs.locate.envelope(obspy.Stream(tremor(duration=20)), VOLCANO, window=5)


def test_batches_that_are_fitted_side_by_side_keep_their_order():
    stream = truth.tremor(NETWORK, SOURCE, speed=SPEED, duration=320, rate=20)
    one, two = (
        vs.locate.envelope(stream, VOLCANO, window=60, step=0.125, threads=threads).to_dataframe()
        for threads in (1, 2)
    )
    assert len(one) > 8 * 256
    assert one.equals(two)
