"""Errors and statuses mean what they say."""

import numpy as np
import pytest

import truth
import volcseis as vs
from truth import SUMMIT, in_95_percent_region, miss_km
from volcseis.locate import semblance
from volcseis.locate._semblance.episode import weighted_median

CENTER = (-77.52, 167.15)
SOURCE = (-77.5123, 167.1713, -0.83)


def volcano(network=SUMMIT, speed=3.8, **volume):
    volume = {"center": CENTER, "radius": 4, "depths": (-3.5, 4)} | volume
    return vs.Volcano(truth.stations(network), speed, **volume)


def trials(count, network=SUMMIT, speed=3.8, jitter_s=0.0, options=None, **signal):
    """Whether the 95 % region holds the truth, for sources all over the volcano."""
    random = np.random.default_rng(7)
    held, statuses = [], []
    for seed in range(count):
        source = (*truth.moved(CENTER, *random.uniform(-2, 2, 2)), random.uniform(-1.5, 1.5))
        delays = 1 + truth.distances_km(network, source) / 3.8
        delays += random.normal(0, jitter_s, len(network))
        stream = truth.tremor(network, source, delays=delays, seed=1000 + seed, **signal)
        (location,) = semblance(
            stream, volcano(network, speed), threads=1, model_error=0, **options or {}
        )
        held.append(in_95_percent_region(location, source))
        statuses.append(location.status)
    print(f"held {np.mean(held):.1%}, ok {statuses.count('ok') / count:.1%}")
    return np.mean(held), statuses.count("ok") / count


@pytest.mark.parametrize(
    "case",
    [
        {"snr": 4},
        {"snr": 0.6},
        {"snr": 1, "kind": "gliding"},
        {"snr": 1, "network": truth.ring(CENTER, 6, 4)},
        {"snr": 3, "kind": "scattered", "duration": 120, "options": {"signal": "envelope"}},
        {"snr": 3, "jitter_s": 0.015},
        {"snr": 0.7, "duration": 150, "options": {"window": 10, "episode": True}},
    ],
    ids=["clear", "faint", "gliding", "six stations", "envelopes", "rough model", "episode"],
)
@pytest.mark.slow
def test_the_95_percent_region(case):
    held, ok = trials(200, **case)
    assert 0.90 <= held <= 0.99
    assert ok > 0.9


@pytest.mark.slow
def test_a_wrong_speed_widens_the_error():
    held, _ = trials(40, speed=4.1, snr=3)
    assert held >= 0.9


def unrelated(kind, network, seconds, seed=0):
    random = np.random.default_rng(seed)
    band = (2, 2.3) if kind == "narrow" else (0.5, 8)
    rows = np.vstack([truth.noise(random, 50 * seconds, 50, band) for _ in network])
    if kind == "spiky":
        rows += 100 * random.standard_normal(rows.shape) * (random.random(rows.shape) < 0.002)
    if kind == "hum":
        phases = random.uniform(0, 2 * np.pi, (len(rows), 1))
        rows += 4 * np.sin(2 * np.pi * 3 * np.arange(rows.shape[1]) / 50 + phases)
    return truth.stream(network, rows, 50)


@pytest.mark.parametrize("kind", ["broad", "narrow", "spiky", "hum"])
@pytest.mark.parametrize(
    ("network", "signal"),
    [(SUMMIT, "waveform"), (SUMMIT, "envelope"), (truth.ring(CENTER, 4, 4), "waveform")],
    ids=["waveforms", "envelopes", "four stations"],
)
@pytest.mark.slow
@pytest.mark.usefixtures("unchecked")
def test_noise_is_seldom_ok(kind, network, signal):
    result = semblance(unrelated(kind, network, 3006), volcano(network), window=15, signal=signal)
    share = np.mean([location.status == "ok" for location in result])
    print(f"ok {share:.1%}")
    assert len(result) == 200
    assert share <= 0.01  # the level of the test that a source must pass
    assert all(at.error_east_km > 2 for at in result if at.details["p_value"] > 0.01)


def test_the_p_value_agrees_with_traces_shifted_out_of_step():
    stream = truth.tremor(SUMMIT, SOURCE, duration=3006, snr=3)
    for index, trace in enumerate(stream):
        trace.data = np.roll(trace.data, 5000 * index)
    p_values = semblance(stream, volcano(), window=10).to_dataframe().p_value
    for level in (0.1, 0.5):
        assert level / 4 < np.mean(p_values < level) < 1.3 * level


def test_one_source_heard_through_unrelated_echoes_is_not_ok():
    random = np.random.default_rng(0)
    network = truth.ring(CENTER, 12, 4)
    for _ in range(5):
        source = truth.noise(random, 30_000, 50)[0]
        echoes = random.standard_normal((12, 400)) * np.exp(-np.arange(400) / 150)
        rows = [np.convolve(source, echo, "valid") for echo in echoes]
        assert semblance(truth.stream(network, rows, 50), volcano(network))[0].status != "ok"


def test_a_pure_tone_is_not_pinned_to_one_of_its_aliases():
    network = truth.ring(CENTER, 6, 4)
    random = np.random.default_rng(0)
    delays = truth.distances_km(network, SOURCE)[:, None] / 3.8
    rows = np.sin(2 * np.pi * 4 * (np.arange(3000) / 50 - delays)) + random.normal(0, 1, (6, 3000))
    assert "unconstrained" in semblance(truth.stream(network, rows, 50), volcano(network))[0].flags


def test_stations_with_wrong_clocks_give_a_poor_fit():
    stream = truth.tremor(SUMMIT, SOURCE, snr=5)
    for trace, error in zip(stream[::3], (1.0, -0.7, 1.6), strict=True):
        trace.stats.starttime += error
    assert "poor_fit" in semblance(stream, volcano())[0].flags


@pytest.mark.usefixtures("unchecked")
def test_a_glitch_at_every_station_at_once_is_no_source():
    stream = unrelated("broad", SUMMIT, 60)
    for trace in stream:
        trace.data[1000] += 500
    for signal in ("waveform", "envelope"):
        assert semblance(stream, volcano(depths=(-3, 12)), signal=signal)[0].status != "ok"


def test_a_wider_volume_does_not_make_a_vague_location_ok():
    source = (*truth.moved(CENTER, 30, 10), 3)
    stream = truth.tremor(SUMMIT, source, kind="scattered", duration=100, snr=3)
    (location,) = semblance(
        stream, volcano(radius=60, depths=(-3, 20)), signal="envelope", model_error=0
    )
    assert location.details["p_value"] < 1e-6
    assert "unconstrained" in location.flags
    error = location.details["error_back_azimuth_deg"]
    assert location.details["back_azimuth_deg"] == pytest.approx(73, abs=3 + 2 * error)
    assert error < 10


def test_a_coarse_grid_is_warned_of():
    with pytest.warns(vs.VolcseisWarning, match="too coarse for 5 Hz"):
        semblance(truth.tremor(SUMMIT, SOURCE), volcano(spacing=1.5))


def test_the_weighted_median():
    values = np.array([5.0, 1.0, 9.0, 3.0])
    weights = np.array([[1, 1, 1, 1], [1, 1, 4, 1], [0, 2, 2, 0], [3, 2, 1, 1]], float)
    expected = [np.median(np.repeat(values, row.astype(int))) for row in weights]
    np.testing.assert_array_equal(weighted_median(values, weights), expected)


def test_an_episode_is_the_weighted_median_of_its_located_windows():
    stream = truth.tremor(SUMMIT, SOURCE, duration=205, snr=2)
    for trace, quiet in zip(stream, unrelated("broad", SUMMIT, 80), strict=True):
        trace.data[:4000] = quiet.data * trace.data.std()
    options = {"window": 10, "episode": True, "model_error": 0}
    result = semblance(stream, volcano(), **options)
    (episode,) = result
    used = result.windows.to_dataframe().query("status == 'ok'")
    assert (len(result.windows), len(used), episode.details["n_windows"]) == (20, 12, 12)
    assert episode.depth_km == weighted_median(used.depth_km.to_numpy(), used.fit.to_numpy())
    assert miss_km(episode, SOURCE) < 0.02
    assert episode.error_depth_km < 0.6 * used.error_depth_km.median()

    def covariance(seed):
        return semblance(stream, volcano(), seed=seed, **options)[0].covariance_km2

    np.testing.assert_array_equal(covariance(0), episode.covariance_km2)
    assert not np.array_equal(covariance(1), episode.covariance_km2)


@pytest.mark.usefixtures("unchecked")
def test_a_wandering_source_widens_the_episode():
    def error(east_km):
        places = [truth.moved(SOURCE, km, 0) for km in np.linspace(-east_km, east_km, 9)]
        parts = [truth.tremor(SUMMIT, (*at, 0), duration=20, snr=3) for at in places]
        rows = np.hstack([[trace.data for trace in part] for part in parts])
        stream = truth.stream(SUMMIT, rows, 50)
        options = {"window": 15, "step": 20, "episode": True, "model_error": 0}
        return semblance(stream, volcano(), **options)[0].error_east_km

    assert error(0) < 0.01
    assert 0.1 < error(1) < 0.6


def test_a_long_episode_of_noise_is_unconstrained_though_some_windows_pass():
    result = semblance(unrelated("broad", SUMMIT, 4000, seed=1), volcano(), window=5, episode=True)
    assert any(location.status == "ok" for location in result.windows)
    assert "unconstrained" in result[0].flags
