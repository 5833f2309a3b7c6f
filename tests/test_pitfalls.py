"""The faults of real data, each put to every method that reads waveforms."""

import warnings
from contextlib import nullcontext
from functools import cache

import numpy as np
import pandas as pd
import pytest
from obspy import Stream, Trace
from obspy.core.inventory import Channel, Inventory, Network, Response, Station

import swarm
import truth
import volcseis as vs
from truth import START

CENTER = (19.0, -98.6)
NETWORK = truth.ring(CENTER, 8, 4)
SOURCE, SPEED = (*truth.moved(CENTER, 0.4, -0.3), -0.5), 2.5
DISTANCES = truth.distances_km(NETWORK, SOURCE)
EVENTS, TREMOR, SECONDS = (60, 420, 540), (200, 360), 600
SPAN = {"start": START + 250, "end": START + 310, "window": 30, "band": (0.7, 2.5)}
VENT = (*CENTER, 2600)


def ground(station, seconds):
    """Tremor that glides and swells, events, and noise: a function of time, at any rate."""
    random, common = np.random.default_rng([1, station]), np.random.default_rng(0)

    def hum(random, times, band, count):
        tones = zip(random.uniform(*band, count), random.uniform(0, 7, count), strict=True)
        return sum(np.sin(2 * np.pi * tone * times + phase) for tone, phase in tones) / count**0.5

    late = seconds - DISTANCES[station] / SPEED
    swell = np.exp(hum(common, late, (0.03, 0.3), 12))
    ramp = np.interp(late, [TREMOR[0], TREMOR[0] + 5, TREMOR[1] - 5, TREMOR[1]], [0, 1, 1, 0])
    total = 8 * ramp * swell * truth.gliding(late - 200, 0.9, 0.001, 2) / DISTANCES[station]
    for time in EVENTS:
        near = np.abs(seconds - time) < 9
        total[near] += 3 * swarm.wavelet(seconds[near] - time, 0, station)
        sound = (
            seconds - time - 1.5 - truth.distances_km(NETWORK, (*CENTER, -2.6))[station] / 0.335
        ).clip(0, 99)
        total += 8 * sound * np.exp(-sound) * np.sin(2 * np.pi * 0.6 * sound)
    return total + 0.1 * hum(random, seconds, (0.2, 9), 150)


@cache
def samples(station, rate=50.0, late=0.0, first=0, last=SECONDS):
    return ground(station, first + late + np.arange(round((last - first) * rate)) / rate)


def trace(station, rate=50.0, late=0.0, first=0, last=SECONDS):
    header = {"sampling_rate": rate, "starttime": START + first + late}
    made = Trace(samples(station, rate, late, first, last).copy(), header)
    made.id = f"XX.S{station:02}..HHZ"
    return made


def clean():
    return Stream([trace(station) for station in range(8)])


STATIONS = truth.stations(NETWORK)


@cache
def template():
    return vs.detect.cut_templates(clean(), times=START + EVENTS[0], length=4, band=(2, 8))


def volcano(stations, **volume):
    volume = {"center": CENTER, "radius": 3, "depths": (-2.5, 1.5), "spacing": 0.25} | volume
    return vs.Volcano(stations, SPEED, **volume)


def places(rows):
    return np.array([truth.offset_km(row, SOURCE) for row in rows])


def locator(name, **options):
    """Kilometres, which a fault may move by 20 m."""
    function = getattr(vs.locate, name)
    return lambda data, at: places(function(data, volcano(at), **SPAN, **options)) / 0.02


def relative(data, at):
    found = vs.relocate.amplitude(
        data, volcano(at), location=SOURCE, attenuation=0, phase="P", **SPAN
    )
    return places(found) / 0.02


def ratios(data, at):
    frame = vs.locate.ratios(
        data, volcano(at), near=["S01"], reference="S02", attenuation=0, **SPAN
    )
    return frame.filter(like="ratio").to_numpy(float) / 0.01


def detections(data, _):
    found = vs.detect.templates(data, template(), threshold=0.8)
    return np.array([((row.time - START) / 0.002, row.correlation / 0.01) for row in found])


def episodes(data, _):
    found = vs.detect.tremor(data, band=(0.5, 8))
    return np.array([((r.start - START) / 5, (r.end - START) / 5, r.f0_hz / 0.01) for r in found])


def gains(data, _):
    found = vs.calibrate.gains(data, times=[START + 250], reference={"S01": 1}, band=(0.7, 2.5))
    return np.log([row.site_factor / found[0].site_factor for row in found]) / 0.01


def codas(data, at):
    events = pd.DataFrame(
        {"time": [START + 270], "latitude": CENTER[0], "longitude": CENTER[1], "depth": 0}
    )
    options = {"band": (0.7, 2.5), "length": 20, "min_events": 1, "min_snr": 1e-3}
    return (
        np.log([row.site_factor for row in vs.calibrate.coda(data, events, volcano(at), **options)])
        / 0.01
    )


def airwaves(data, at):
    options = {
        "vent": VENT,
        "temperature_k": 280,
        "recorded": "velocity",
        "band": (0.3, 5),
        "length": 40,
    }
    found = vs.airwave(
        data, [START + EVENTS[1] - 3], volcano(at), channels="*.S01.*,*.S03.*", **options
    )
    return (
        np.array(
            [found[0].seismic_time - START if found[0].seismic_time else np.nan, found[1].delay_s]
        )
        / 0.06
    )


# Each gives numbers in units of what a harmless fault may change them by.
METHODS = {
    **{name: locator(name) for name in ("semblance", "envelope", "spectrogram")},
    "phase": locator("phase", harmonics=1),
    "amplitude": locator("amplitude", attenuation=0),
    "joint": locator("joint", attenuation=0, methods="envelope,amplitude"),
    **{
        one.__name__: one
        for one in (relative, ratios, detections, episodes, gains, codas, airwaves)
    },
}
LOCATORS = list(METHODS)[:6]
each_method = pytest.mark.parametrize("name", METHODS)
pytestmark = pytest.mark.xdist_group("pitfalls")


def run(name, data, stations=STATIONS):
    found = METHODS[name](data, stations)
    assert found.size
    assert np.isfinite(found).all()
    return found


@cache
def expected(name):
    return run(name, clean())


def assert_unchanged(name, data, share=1.0, stations=STATIONS):
    np.testing.assert_allclose(run(name, data, stations), expected(name), rtol=0, atol=share)


def test_the_clean_record_gives_the_truth():
    for name in LOCATORS:
        assert 0.02 * np.abs(expected(name)).max() < 0.25, name
    np.testing.assert_allclose(0.002 * expected("detections")[:, 0], EVENTS, atol=0.01)
    np.testing.assert_allclose(5 * expected("episodes")[0, :2], TREMOR, atol=15)


@each_method
def test_a_hole_in_any_disguise(name):
    """On an offset, so that a filter would ring at its edges."""

    def holed(disguise):
        data = clean()
        for own in data[3:4]:
            own.data += 1000
            for hole in (
                slice(50 * 270, 50 * 273),
                slice(50 * 70, 50 * 190),
                slice(50 * 455, 50 * 460),
            ):
                own.data[hole] = 1e30 if disguise in ("mask", "split") else disguise
            own.data = np.ma.masked_equal(own.data, 1e30) if own.data.max() > 1e29 else own.data
        return data.split() if disguise == "split" else data

    with warnings.catch_warnings(action="ignore", category=vs.VolcseisWarning):
        first = run(name, holed("split"))
        for disguise in ("mask", 0, np.nan, -(2**31)):
            np.testing.assert_allclose(run(name, holed(disguise)), first, rtol=0, atol=1e-6)
    if name in (*LOCATORS, "detections", "episodes"):
        np.testing.assert_allclose(first, expected(name), rtol=0, atol=5)


@each_method
def test_two_samples_missing(name):
    data = clean()
    for index, own in enumerate(data):
        own.data[np.add.outer(np.arange(250, 550, 20) * 50 + 7 * index, [0, 1])] = np.nan
    assert_unchanged(name, data)


@each_method
def test_offset_and_scale(name):
    for scale, offset in ((1, 1e6), (1e-9, 0), (1e9, 0)):
        data = clean()
        for own in data:
            own.data = own.data * scale + offset
        assert_unchanged(name, data, 0.1)


@each_method
def test_a_burst_a_moment_before(name):
    data = clean()
    data[1].data[50 * 120 : 50 * 121] += 1e6 * np.random.default_rng(0).standard_normal(50)
    assert_unchanged(name, data, 0.1)


@each_method
def test_other_rates_drifting_clocks_and_late_starts(name):
    drifting = [trace(3, 99.999992, last=280), trace(3, 100.000008, first=280)]
    others = [trace(station) for station in (0, 4, 5, 6, 7)]
    assert_unchanged(name, Stream([trace(1, late=0.4 / 50), trace(2, 100.0), *drifting, *others]))


@each_method
def test_overlapping_and_repeated_records(name):
    data = (
        clean().slice(None, START + 285)
        + clean().slice(START + 265)
        + clean().slice(START + 415, START + 425)
    )
    assert_unchanged(name, data, 1e-3)


@each_method
def test_other_spellings_of_a_channel_and_a_place(name):
    data = clean()
    for own in data:
        own.stats.location = "--"
    stations = [
        vs.Station(f"XX.{code}", north, east + 360, up + 150, sensor_depth_m=150)
        for code, (north, east, up) in NETWORK.items()
    ]
    # An epoch that ended before the data, somewhere else.
    stations += [vs.Station("XX.S01", 19.1, -98.5, 900, end=START - 86_400)]
    assert_unchanged(name, data, 0.1, stations)


@each_method
@pytest.mark.parametrize("fault", ["dead", "clipped", "a copy of XX.S01"])
def test_a_faulty_channel_is_named(name, fault):
    data = clean()
    data[3].data = {
        "d": 0 * data[3].data + 7,
        "c": data[3].data.clip(-1.1, 1.1),
        "a": data[1].data,
    }[fault[0]]
    with pytest.warns(vs.VolcseisWarning) as caught:
        found = METHODS[name](data, STATIONS)
    assert any(f"XX.S03..HHZ is {fault}" in str(warning.message) for warning in caught)
    if name in LOCATORS and fault != "clipped":
        assert 0.02 * np.abs(found).max() < 0.3


@cache
def glitched():
    """Each station has another fault, inside the locators' windows, the events or the airwaves."""
    data, random = clean(), np.random.default_rng(0)
    rows = [own.data for own in data]
    rows[0][50 * np.array([61, 262, 295, 421]) + 7] = 8e6
    rows[1][50 * 275 : 50 * 275 + 3] -= 1e4
    rows[1][50 * 432] += 1e3
    rows[2][50 * 283 :] += 3e3
    rows[3][50 * 130 : 50 * 150] += 50 * np.sign(np.sin(2 * np.pi * 2.1 * np.arange(1000) / 50))
    rows[4][50 * 100 : 50 * 190] = np.linspace(rows[4][50 * 100], rows[4][50 * 190], 50 * 90)
    rows[5][50 * 450 : 50 * 530] = random.integers(-1, 2, 50 * 80)
    rows[6][50 * 470 : 50 * 500] = np.tile(rows[6][50 * 465 : 50 * 470], 6)
    rows[7][50 * 265 : 50 * 266] = np.linspace(40, 41, 50)
    return data


@each_method
def test_what_is_not_ground_motion(name):
    with pytest.warns(vs.VolcseisWarning) as caught:
        found = run(name, glitched())
    assert any("bridged a spike" in str(warning.message) for warning in caught)
    # A teleseism's envelope must have no gap, and two stations have one there.
    wanted = np.delete(expected(name), [2, 7]) if name == "gains" else expected(name)
    np.testing.assert_allclose(found, wanted, rtol=0, atol=5)


@pytest.mark.parametrize("name", ["amplitude", "relative", "semblance"])
def test_a_clipped_station_gives_its_times_but_no_amplitude(name):
    data = clean()
    data[3].data = data[3].data.clip(-0.6, 0.6)
    with pytest.warns(vs.VolcseisWarning, match="XX.S03..HHZ is clipped"):
        assert_unchanged(name, data, 3)


@pytest.mark.parametrize("name", LOCATORS)
def test_half_of_the_stations_out_for_one_window(name):
    data = clean()
    for own in data[::2]:
        own.data[50 * 280 :] = np.nan
    options = (
        {"harmonics": 1} if name == "phase" else {"methods": "envelope"} if name == "joint" else {}
    )
    found = getattr(vs.locate, name)(data, volcano(STATIONS), **SPAN, **options)
    assert [row.n_stations for row in found] == [8, 4]
    assert found[1].details["stations_left_out"] == "XX.S00 XX.S02 XX.S04 XX.S06"


@pytest.mark.parametrize("name", LOCATORS)
def test_responses_in_nanometres_and_in_two_epochs(name):
    def channel(place, gain, unit, **epoch):
        response = Response.from_paz([], [], gain, 1.0, "M/S", "COUNTS")
        response.response_stages[0].input_units = response.instrument_sensitivity.input_units = unit
        response.instrument_sensitivity.value = gain
        return Channel("HHZ", "", *place, 0, response=response, **epoch)

    data, sites = clean(), []
    for index, (code, place) in enumerate(NETWORK.items()):
        gain = 1e9 * (index + 1) * (-1) ** index
        data[index].data *= gain
        old = channel(place, 5, "M/S", end_date=START - 9)
        new = (
            channel(place, gain * 1e-9, "nm/s", start_date=START - 9)
            if index % 3
            else channel(place, gain, "M/S", start_date=START - 9)
        )
        sites.append(Station(code, *place, channels=[old, new]))
    options = {"phase": {"harmonics": 1}, "amplitude": {"attenuation": 0}}.get(name, {})
    options = {"attenuation": 0, "methods": "envelope,amplitude"} if name == "joint" else options
    found = getattr(vs.locate, name)(
        data, volcano(Inventory([Network("XX", sites)])), remove="sensitivity", **SPAN, **options
    )
    np.testing.assert_allclose(places(found) / 0.02, expected(name), atol=0.1)


@pytest.mark.parametrize("name", [*LOCATORS, "picks"])
def test_the_volume_and_the_ground(name):
    times = [str(START + distance / SPEED) for distance in DISTANCES]
    picks = pd.DataFrame({"station": list(NETWORK), "phase": "P", "time": times})
    options = {"attenuation": 0} if name in ("amplitude", "joint") else {}

    def flags(**volume):
        at = volcano(STATIONS, **volume)
        with warnings.catch_warnings(action="ignore") if name != "picks" else nullcontext():
            found = (
                vs.locate.picks(picks, at)
                if name == "picks"
                else getattr(vs.locate, name)(clean(), at, **SPAN | {"window": 60}, **options)
            )
        return found[0].flags

    def level(height_m, east):
        return vs.Topography(east + np.array([-0.1, 0.1]), [18.9, 19.1], np.full((2, 2), height_m))

    with pytest.raises(vs.InputError, match="does not cover the search volume"):
        flags(topography=level(2500, -97))
    assert "edge" in flags(depths=(-0.4, 1.5))
    with warnings.catch_warnings(action="ignore"):
        assert "surface" in flags(topography=level(480, CENTER[1]))


@pytest.mark.parametrize("name", [*LOCATORS, "relative", "ratios", "codas", "airwaves"])
def test_a_real_mismatch_lists_both_sides(name):
    others = [vs.Station(f"Q{code}", *place) for code, place in NETWORK.items()]
    with pytest.raises(vs.InputError, match=r"(?s)(?=.*XX\.S01)(?=.*QS01)"):
        METHODS[name](clean(), others)
