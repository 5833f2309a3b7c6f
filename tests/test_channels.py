"""Every method knows a channel's sensor, and follows it through changes of name, rate and gain."""

import warnings
from contextlib import nullcontext

import numpy as np
import pytest
from obspy import Stream

import truth
import volcseis as vs
from networks import PLACES, SOURCE, SPEED, START, ground, inventory, trace
from observatory import assert_same_rows
from volcseis.pipeline.jobs.needs import Channels

VOLUME = {"depths": (-0.9, 2)}
DECAY = {"band": (1, 6), "attenuation": 0, "site_error": 0.1}
WINDOWS = {"window": 40, "start": START, "band": (1, 6)}


def volcano(stations=None):
    return vs.Volcano(vs.Stations(stations or truth.stations(PLACES)), SPEED, **VOLUME)


def reasons(result):
    table = result.ledger.to_dataframe()
    return {name: set(own) for name, own in table.groupby("id")["reason"]}


def assert_found(rows, within_km=0.06, stations=6):
    assert [(row.status, row.n_stations) for row in rows] == [("ok", stations)] * len(rows)
    assert max(np.hypot(*truth.offset_km(row, SOURCE)[:2]) for row in rows) < within_km


def two_kinds(*, both):
    """The first three stations have accelerometers, with or without their seismometers."""
    stream = Stream()
    for n, (speed, push) in enumerate(zip(ground(60), ground(60, derivative=True), strict=True)):
        if n < 3:
            stream += trace(4e7 * push, f"XX.N{n}..HNZ")
        if n >= 3 or both:
            stream += trace(1e9 * speed, f"XX.N{n}..HHZ")
    return stream, inventory(lambda n, make: [make("HHZ"), make("HNZ", 4e7, "M/S**2")])


def test_the_seismometer_is_preferred_without_a_word():
    stream, stations = two_kinds(both=True)
    stream.extend(
        [trace(np.arange(60) % 7, "XX.N0..VMZ", 1), trace(stream[0].data[::-1], "XX.N0..HDF")]
    )
    found = vs.locate.amplitude(stream, volcano(stations), **DECAY)
    assert_found(found, 0.01)
    assert [reasons(found)[f"XX.N0..{code}"] for code in ("HNZ", "VMZ", "HDF")] == [
        {"other_channel"}
    ] * 3


def test_accelerometers_among_seismometers_are_integrated():
    stream, stations = two_kinds(both=False)
    found, alike = (
        vs.locate.amplitude(data, volcano(stations), **DECAY)
        for data in (stream, two_kinds(both=True)[0])
    )
    assert_found(found, 0.02)
    size = "source_amplitude"
    assert found[0].details[size] == pytest.approx(alike[0].details[size], rel=0.01)
    (stacked,) = vs.locate.semblance(stream, volcano(), band=(1, 3))
    assert stacked.fit > 0.98


def test_amplitudes_in_counts_of_two_units_are_not_fitted_together():
    with pytest.raises(vs.InputError, match=r"3 can be used.*not in the unit.*N0\.\.HNZ"):
        vs.locate.amplitude(two_kinds(both=False)[0], volcano(), **DECAY)


def test_verticals_by_any_name_or_by_their_dips():
    codes, stream = ["U", "UD", "S  Z", "", "HH1", "HH3"], Stream()
    for n, (code, speed) in enumerate(zip(codes, ground(40), strict=True)):
        stream += trace((-1e9 if n == 5 else 1e9) * speed, f"XX.N{n}..{code}")
        stream += trace(1e9 * np.roll(speed, 99 * n + 99), f"XX.N{n}..{'E' if n < 4 else 'HH2'}")
    stations = inventory(
        lambda n, make: (
            [make(codes[n], dip=90 if n == 5 else -90), make("HH2", dip=0)] if n > 3 else []
        )
    )
    (found,) = vs.locate.semblance(stream, volcano(stations), band=(1, 3))
    assert (found.n_stations, found.fit > 0.98) == (6, True)


def changing(new_name, gain):
    """After 100 s of 200, the first three stations get another name or gain."""
    stream = Stream()
    for n, speed in enumerate(ground(205)):
        if n < 3:
            stream += trace(1e9 * speed[:4000], f"XX.N{n}..EHZ")
            stream += trace(gain * speed[4000:] + 9000, new_name.format(n), at=100)
        else:
            stream += trace(1e9 * speed, f"XX.N{n}..EHZ")
    return stream


@pytest.mark.parametrize("name", ["XX.N{}..HHZ", "XX.N{}.00.EHZ", "YY.N{}..EHZ"])
def test_a_rename_is_followed(name):
    found = vs.locate.envelope(changing(name, 8e9), volcano(), **WINDOWS)
    assert len(found) == 5
    assert_found(found, 0.15)


@pytest.mark.parametrize("code", ["EHZ", "HHZ"])
def test_a_known_change_of_gain_is_no_change_of_the_ground(code):
    stream, change = changing(f"XX.N{{}}..{code}", 8e9), START + 100
    stations = inventory(
        lambda n, make: (
            [make("EHZ", end=change), make(code, 8e9, start=change)] if n < 3 else [make("EHZ")]
        )
    )
    envelopes = vs.locate.envelope(stream, volcano(stations), **WINDOWS)
    assert_found(envelopes, 0.15)
    assert envelopes[2].fit > 0.97
    assert_found(vs.locate.amplitude(stream, volcano(stations), **WINDOWS | DECAY), 0.25)
    with pytest.warns(vs.VolcseisWarning, match="the instrument changes.*N0"):
        vs.locate.amplitude(stream, volcano(stations), remove=None, **DECAY)


def test_site_factors_outlast_a_change_of_instrument():
    stream, change = changing("XX.N{}..EHZ", 8e9), START + 100
    stations = inventory(
        lambda n, make: [make("EHZ", end=change), make("EHZ", 8e9 if n < 3 else 1e9, start=change)]
    )
    factors = vs.SiteFactors(
        vs.SiteFactor(n, 1e9, applies_to="counts", calibration=1) for n in PLACES
    )
    with pytest.warns(vs.VolcseisWarning, match=r"site factor was measured.*\(8 times\)"):
        found = vs.locate.amplitude(
            stream, volcano(stations), site_factors=factors, **WINDOWS | DECAY
        )
    assert_found(found, 0.25)


def scanned(folder, stream, job, chunk_s):
    stream.write(folder / "data.mseed", "MSEED")
    vs.Stations(truth.stations(PLACES)).to_dataframe().to_csv(folder / "stations.csv", index=False)
    config = {
        "output": str(folder / f"{chunk_s}.sqlite"),
        "data": {"files": str(folder / "data.mseed"), "chunk_s": chunk_s},
        "volcano": {"stations": str(folder / "stations.csv"), "velocity": SPEED} | VOLUME,
    }
    with warnings.catch_warnings(action="ignore"):
        return vs.scan(config | job)


def test_a_scan_gives_the_commands_rows_across_a_rename(tmp_path):
    stream = changing("XX.N{}..HHZ", 8e9)
    results = scanned(
        tmp_path, stream, {"locate": {"envelope": {"window": 40, "band": [1, 6]}}}, 70
    )
    expected = vs.locate.envelope(stream, volcano(), **WINDOWS)
    assert_same_rows(results.locations(end=START + 200), expected)


def test_a_live_run_gives_them_too(tmp_path):
    stream = changing("XX.N{}..HHZ", 8e9)
    vs.Stations(truth.stations(PLACES)).to_dataframe().to_csv(
        tmp_path / "stations.csv", index=False
    )
    config = {
        "output": str(tmp_path / "live.sqlite"),
        "data": {"start": str(START), "max_lag": 20},
        "volcano": {"stations": str(tmp_path / "stations.csv"), "velocity": SPEED} | VOLUME,
        "locate": {"envelope": {"window": 40, "band": [1, 6]}},
    }
    with warnings.catch_warnings(action="ignore"), vs.Watcher(config) as watcher:
        for at in range(0, 205, 30):
            watcher.push(stream.slice(START + at, START + at + 30))
    found = vs.read_results(tmp_path / "live.sqlite").locations(end=START + 120)
    assert_same_rows(found, vs.locate.envelope(stream, volcano(), end=START + 120, **WINDOWS))


def test_a_scan_does_not_fall_back_on_microphones(tmp_path):
    stream = Stream()
    for n, speed in enumerate(ground(160)):
        stream.extend(
            [trace(1e9 * speed[:3200], f"XX.N{n}..HHZ"), trace(1e8 * speed, f"XX.N{n}..HDF")]
        )
    results = scanned(
        tmp_path, stream, {"locate": {"envelope": {"window": 40, "band": [1, 6]}}}, 1e6
    )
    assert [row.time - START for row in results.locations()] == [0, 40]


def shaking(name, seed, rate=20, *, tremor=True, band=(1, 6)):
    """An hour of noise, with tremor from 1500 to 2100 s."""
    random = np.random.default_rng(seed)
    data, clock = 100 * random.standard_normal(3600 * rate), np.arange(3600 * rate) / rate
    signal = truth.noise(random, len(data), rate, band)[0]
    return trace(
        data + tremor * 800 * signal / signal.std() * (abs(clock - 1800) < 300), name, rate
    )


def assert_the_episode(found, stations):
    (episode,) = found
    assert [episode.start - START, episode.end - START] == pytest.approx([1500, 2100], abs=20)
    assert episode.n_stations == stations
    return episode


def test_tremor_is_sought_on_each_stations_best_channels():
    names = ["XX.A..U", "XX.A..N", "XX.B..BH1", "XX.B..BH2", "XX.B..BH3"]
    stream = Stream([shaking(name, seed) for seed, name in enumerate(names)])
    quiet = ["XX.C..BHZ", "XX.B..BNZ", "XX.D..BDF"]
    stream.extend([shaking(name, 9 + seed, tremor=False) for seed, name in enumerate(quiet)])
    stream += trace(np.arange(360) % 5, "XX.B..VMZ", 0.1)
    with pytest.warns(vs.VolcseisWarning, match=r"left out: XX\.D\.\.BDF \(pressure\)$"):
        found = vs.detect.tremor(stream)
    assert_the_episode(found, 2)
    assert found.settings["channels"] == "XX.A..U,XX.B..BH1,XX.B..BH2,XX.B..BH3,XX.C..BHZ"


@pytest.mark.parametrize("remove", ["auto", None])
@pytest.mark.parametrize("seconds", [600, 1800])
def test_a_change_of_gain_is_no_tremor_and_hides_none(remove, seconds):
    stream = Stream([shaking(f"XX.N{n}..BHZ", n) for n in range(2)])
    for one in stream:
        one.data[20 * seconds :] *= 5
    change = START + seconds
    stations = inventory(
        lambda n, make: [make("BHZ", end=change, rate=20), make("BHZ", 5e9, start=change, rate=20)]
    )
    is_mixed = remove is None and seconds == 1800
    with (
        pytest.warns(vs.VolcseisWarning, match="instrument changes") if is_mixed else nullcontext()
    ):
        episode = assert_the_episode(vs.detect.tremor(stream, stations=stations, remove=remove), 2)
    if remove:
        assert episode.rms == pytest.approx(8e-7, rel=0.05)


def test_tremor_across_a_change_of_network_rate_and_gain():
    stream = Stream()
    for n in range(2):
        later = shaking(f"YY.N{n}..HHZ", n, 25).trim(START + 1800)
        later.data *= 7
        stream.extend([shaking(f"XX.N{n}..BHZ", n).trim(None, START + 1799.95), later])
    assert_the_episode(vs.detect.tremor(stream, band=(1, 8)), 2)


def test_the_default_band_follows_the_bulk_of_the_data():
    fast = shaking("XX.A..HHZ", 0, 50, band=(12, 16))
    slow = shaking("XX.A..HHZ", 1, 10).trim(None, START + 299.9)
    with pytest.warns(vs.VolcseisWarning, match=r"too slowly.*00:05:00 \(at 10 Hz\)"):
        episode = assert_the_episode(vs.detect.tremor(Stream([slow, fast.trim(START + 300)])), 1)
    assert 12 < episode.peak_hz < 16


def test_the_years_between_two_records_are_not_searched():
    early = shaking("XX.A..BHZ", 1, tremor=False)
    early.stats.starttime -= 15 * 365 * 86400
    stream = Stream([early, shaking("XX.A..BHZ", 0)])
    assert_the_episode(vs.detect.tremor(stream), 1)
    spans = [(START + 1500, START + 2100), (early.stats.starttime, early.stats.starttime + 99)]
    assert [round(row.snr) > 3 for row in vs.detect.tremor(stream, spans=spans)] == [True, False]


TIMES = [50, 250, 450, 650, 850]


def quakes(name, seed, size=1.0, times=TIMES, seconds=900):
    random = np.random.default_rng(seed)
    data, clock = 50 * random.standard_normal(seconds * 40), np.arange(240) / 40
    wave = 5000 * clock * np.exp(-clock) * np.sin(20 * clock + seed + 3 * np.sin(2 * clock))
    for time in times:
        data[time * 40 : time * 40 + 240] += wave
    return trace(size * data, name)


def renamed(name, size):
    """At 400 s two stations' EHZ gives way to another channel."""
    stream = Stream()
    for n in range(2):
        stream += quakes(f"XX.N{n}..EHZ", n).trim(None, START + 399.975)
        stream += quakes(name.format(n), n, size).trim(START + 400)
    return stream


def first_of(stream, **options):
    return vs.detect.cut_templates(stream, times=START + 50, length=6, band=(1, 8), **options)


@pytest.mark.parametrize("name", ["XX.N{}..HHZ", "XX.N{}.00.EHZ", "YY.N{}..U"])
def test_templates_follow_a_rename(name):
    stream = renamed(name, 1)
    with pytest.warns(vs.VolcseisWarning, match=r"in place of.*00:06:40.*for XX\.N0\.\.EHZ"):
        found = vs.detect.templates(stream, first_of(stream))
    assert [(round(one.time - START), one.n_channels) for one in found] == [(t, 2) for t in TIMES]
    (family,) = vs.detect.families(vs.detect.extract(stream, found), threshold=0.95)
    assert len(family) == 5


@pytest.mark.filterwarnings("ignore:matched in place")
def test_a_rename_gives_the_same_detections_in_a_scan_and_as_data_arrives(tmp_path):
    stream = renamed("XX.N{}..HHZ", 3)
    library = first_of(stream)
    library.write(tmp_path / "library.npz")
    expected = vs.detect.templates(stream, library)
    job = {"detect": {"templates": {"template": [str(tmp_path / "library.npz")]}}}
    assert_same_rows(scanned(tmp_path, stream, job, 300).detections(), expected)
    detector = vs.detect.TemplateDetector(library, max_lag=60)
    found = [
        row
        for at in range(0, 900, 100)
        for row in detector.push(stream.slice(START + at, START + at + 100))
    ]
    assert_same_rows(vs.Detections([*found, *detector.finish()]), expected)


@pytest.mark.filterwarnings("ignore:matched in place")
@pytest.mark.parametrize("code", ["EHZ", "HHZ"])
def test_amplitude_ratios_allow_for_the_gain_and_the_polarity(code):
    stream, change = renamed(f"XX.N{{}}..{code}", -4), START + 400
    stations = inventory(
        lambda n, make: [make("EHZ", end=change), make(code, 4e9, dip=90, start=change)]
    )
    found = vs.detect.templates(stream, first_of(stream), stations=stations)
    assert [one.amplitude_ratio for one in found] == pytest.approx([1] * 5, abs=0.02)


def test_a_templates_channel_that_ends_is_told(tmp_path):
    stream = Stream([quakes("XX.N0..EHZ", 0), quakes("XX.N1..EHZ", 1).trim(None, START + 200)])
    stream += quakes("XX.N1..HNZ", 2)
    with pytest.warns(vs.VolcseisWarning, match=r"the data has no XX\.N1\.\.EHZ from \S+00:03:20"):
        found = vs.detect.templates(stream, first_of(stream))
    assert [one.n_channels for one in found] == [2, 1, 1, 1, 1]
    first_of(stream).write(tmp_path / "library.npz")
    job = {"detect": {"templates": {"template": [str(tmp_path / "library.npz")]}}}
    (message,) = scanned(tmp_path, stream, job, 3600).warnings["message"]
    assert "the data has no XX.N1..EHZ from" in message


def test_what_a_template_is_cut_on(tmp_path):
    codes = ["UD", "NS", "HNZ", "HDF"]
    stream = Stream(
        [quakes(f"XX.A..{code}", seed, times=[50], seconds=99) for seed, code in enumerate(codes)]
    )
    stream += trace(np.arange(99) % 9, "XX.A..LHZ", 1)
    rows = [("a", "XX.A", "P", 50), ("a", "XX.A", "S", 52), ("b", "XX.A..HDF", "P", 60)]
    lines = ["event,station,phase,time", *(f"{e},{s},{p},{START + t}" for e, s, p, t in rows)]
    (tmp_path / "picks.csv").write_text("\n".join(lines))
    a, b = vs.detect.cut_templates(stream, picks=tmp_path / "picks.csv", length=4, band=(1, 8))
    assert (a.ids, a.phases, b.ids) == (("XX.A..NS", "XX.A..UD"), ("S", "P"), ("XX.A..HDF",))
    assert first_of(stream)[0].ids == a.ids
    assert len(first_of(stream, channels="UD,H??")[0].ids) == 3


def test_gains_are_for_the_instrument_of_the_last_teleseism():
    wave = truth.noise(np.random.default_rng(0), 24_000, 40, (0.5, 2))[0]
    wave *= 1e-6 / wave.std() * (1.1 + np.sin(np.arange(24_000) / 100))
    is_late = np.arange(24_000) >= 16_000
    stream = Stream(
        [trace(2e9 * wave, "XX.N0..BHZ"), trace(np.where(is_late, 6e9, 1.5e9) * wave, "XX.N1..BHZ")]
    )
    epochs = [(1e9, None, START + 400), (4e9, START + 400, START + 9e5), (7e9, START + 9e5, None)]
    stations = inventory(
        lambda n, make: (
            [make("BHZ", g, start=a, end=b) for g, a, b in epochs] if n else [make("BHZ", 2e9)]
        )
    )
    times = [START + 50, START + 200, START + 450]
    found = vs.calibrate.gains(
        stream, times=times, length=100, band=(0.5, 2), reference=["N0"], stations=stations
    )
    assert (found[1].site_factor, found[1].calibration) == pytest.approx((6e9, 4 / 6), rel=0.01)


def test_what_a_server_is_asked_for():
    dips = [{"HHZ": -90, "HHN": 0}, {"HH1": -90, "HH2": 0}, {"HHU": -35, "HHV": -35, "VMZ": -90}]
    stations = vs.Stations(
        inventory(
            lambda n, make: [make(c, dip=d, rate=None) for c, d in dips[n].items()] if n < 3 else []
        )
    )
    asked = [
        f"{one.station} {one.channel}"
        for one in Channels.matching(None, stations, stations).subscriptions
    ]
    assert asked[:5] == ["N0 ??Z", "N1 HH1", "N2 HHU", "N2 HHV", "N3 ??Z"]
