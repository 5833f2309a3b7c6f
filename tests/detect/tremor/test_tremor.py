from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from obspy import Inventory
from obspy.core.inventory import Channel, Network, Response, Station
from scipy import signal

import episodes
import truth
import volcseis as vs
from episodes import RATE, amid_noise, harmonic, stream, wander
from volcseis.detect import tremor
from volcseis.signal.spectra import multitaper

STORED = Path(__file__).parents[2] / "results" / "format-1"
CLOCK = np.arange(600 * RATE) / RATE


def lines(track=1.3, sizes=(1, 0.6, 0.4), seed=0):
    random = np.random.default_rng(seed)
    return harmonic(random, track * (1 + 0.01 * wander(random, len(CLOCK), 30)), sizes)


def only(values, snr=3, **options):
    (episode,) = tremor(stream(amid_noise(np.random.default_rng(1), values, snr)), **options)
    return episode


@pytest.mark.parametrize("kind", ["harmonic", "chaotic", "rapid_fire"])
@pytest.mark.slow
def test_across_the_range_of_the_thesis(kind):
    random, found, right, close = np.random.default_rng(7), [], [], []
    for _ in range(60):
        values, facts = episodes.draw(random, kind)
        result = tremor(stream(amid_noise(random, values)))
        found.append(len(result) == 1 and result[0].duration_s > 0.7 * len(values) / RATE)
        right.append(found[-1] and result[0].kind == kind)
        if right[-1] and kind == "harmonic":
            track = result.tracks
            seconds = (track.time - pd.Timestamp(truth.START.datetime, tz="UTC")).dt.total_seconds()
            true = np.interp(seconds - 400, np.arange(len(values)) / RATE, facts["track"])
            close.append(np.median(np.abs(track.f0_hz / true - 1)) < 0.02)
        elif right[-1] and kind == "rapid_fire":
            close.append(abs(result[0].pulse_spacing_s / facts["spacing"] - 1) < 0.1)
    print(
        f"found {np.mean(found):.1%}, right {np.mean(right):.1%}, close {np.mean(close or 1):.1%}"
    )
    assert np.mean(found) >= 0.95
    assert np.mean(right) >= 0.90
    assert not close or np.mean(close) >= 0.95


@pytest.mark.slow
def test_days_of_noise_and_earthquakes():
    counts = []
    for seed in range(10, 14):
        random = np.random.default_rng(seed)
        day = episodes.noise(random, 86_400) + episodes.earthquakes(random, 86_400, 300)
        counts.append(len(tremor(stream(day))))
    print(f"false episodes: {counts}")
    assert np.mean(counts) < 1


@pytest.mark.parametrize("sizes", [(1, 0.6, 0.4), (0.1, 1, 0.3), (0, 1, 0.7), (0, 0, 1, 1, 1)])
def test_a_weak_or_missing_fundamental(sizes):
    episode = only(lines(1.3, sizes), 5)
    assert (episode.kind, episode.gliding, episode.status) == ("harmonic", "stable", "ok")
    assert episode.f0_hz == pytest.approx(1.3, rel=0.01)
    assert episode.n_overtones == np.count_nonzero(sizes[1:])
    assert (episode.n_shifts, episode.doubled_share) == (0, 0)
    assert abs(episode.start - truth.START - 400) < 10
    assert abs(episode.end - truth.START - 1000) < 10


def test_thirty_overtones_of_a_quarter_hertz():
    episode = only(lines(0.25, np.ones(31)), 5)
    assert (episode.f0_hz, episode.n_overtones) == (pytest.approx(0.25, rel=0.01), 30)


@pytest.mark.parametrize(("ends", "way"), [((1.9, 5), "up"), ((1.8, 0.7), "down")])
def test_the_glides_of_the_thesis(ends, way):
    episode = only(lines(np.geomspace(*ends, len(CLOCK))))
    assert (episode.gliding, episode.n_shifts) == (way, 0)
    assert 1 + episode.glide == pytest.approx(ends[1] / ends[0], rel=0.04)
    assert [episode.f0_min_hz, episode.f0_max_hz] == pytest.approx(sorted(ends), rel=0.04)


def test_a_low_fast_glide_with_many_overtones():
    episode = only(lines(np.interp(CLOCK, [60, 540], [0.25, 0.65]), np.ones(11)), 5)
    assert [episode.f0_min_hz, episode.f0_max_hz] == pytest.approx([0.25, 0.65], rel=0.05)


def test_overtones_in_phase_are_not_pulses():
    cycles = np.cumsum(np.linspace(3, 1.5, len(CLOCK))) / RATE
    assert (
        only(sum(np.cos(2 * np.pi * k * cycles) / k**0.5 for k in range(2, 8))).kind == "harmonic"
    )


def test_pulses_that_keep_time_only_on_average():
    spikes = np.zeros(len(CLOCK))
    spikes[
        np.rint(np.random.default_rng(0).normal(np.arange(1, 598, 2), 0.06) * RATE).astype(int)
    ] = 1
    shape = np.exp(-CLOCK[:100] / 0.3) * np.sin(2 * np.pi * 4 * CLOCK[:100])
    assert only(np.convolve(spikes, shape, "same"), 5).kind == "rapid_fire"


def test_a_slow_station_does_not_narrow_the_band():
    random = np.random.default_rng(0)
    data = stream(
        *(amid_noise(random, lines(np.linspace(10, 11, len(CLOCK)), [1])) for _ in range(3))
    )
    data[2].resample(20)
    with pytest.warns(vs.VolcseisWarning, match="S2.* too slowly"):
        assert [row.n_stations for row in tremor(data)] == [2]


def test_a_shift_is_no_glide():
    episode = only(lines(np.where(CLOCK < 300, 3, 4)))
    assert (episode.n_shifts, episode.gliding) == (1, "stable")


@pytest.mark.parametrize(("parts", "size"), [(2, 0.1), (2, 0.4), (3, 0.25)])
def test_period_doubling(parts, size):
    random = np.random.default_rng(0)
    track = 2.1 / parts * (1 + 0.01 * wander(random, len(CLOCK), 30))
    between = np.arange(1, 4 * parts + 1) % parts > 0
    values = harmonic(random, track, 1.0 * ~between)
    values += harmonic(random, track, size * between) * (np.abs(CLOCK - 300) < 90)
    episode = only(values, 10)
    assert (episode.f0_hz, episode.n_shifts) == (pytest.approx(2.1, rel=0.01), 0)
    assert episode.doubled_share == pytest.approx(0.3, abs=0.06)


@pytest.mark.parametrize("q", [36, 105])
def test_the_q_of_a_resonator(q):
    found = []
    for seed in range(7):
        driving = np.random.default_rng(seed).standard_normal(len(CLOCK))
        found.append(only(signal.lfilter(*signal.iirpeak(4.2, q, RATE), driving), 6).q)
    assert np.nanmedian(found) == pytest.approx(q, rel=0.25)


def test_multitaper_keeps_the_variance_and_the_lines_width():
    values = np.sin(2 * np.pi * 3 * CLOCK[:2000]) + np.random.default_rng(0).normal(0, 0.1, 2000)
    frequencies, power = multitaper(values, RATE, 4)
    assert power.sum() * frequencies[1] == pytest.approx(values.var(), rel=0.01)
    assert np.ptp(frequencies[power > power.max() / 2]) == pytest.approx(8 / 40, abs=0.03)


@pytest.mark.parametrize("spacing", [1.2, 3, 13, 30])
def test_exactly_periodic_pulses(spacing):
    since = CLOCK % spacing
    episode = only(np.exp(-since / 0.15) * np.sin(2 * np.pi * 5 * since))
    assert (episode.kind, episode.pulse_spacing_s) == (
        "rapid_fire",
        pytest.approx(spacing, rel=0.02),
    )
    assert episode.n_pulses == pytest.approx(600 / spacing, rel=0.1)


def test_long_pulses_with_short_pauses():
    """Six of 60 s, 90 s apart, as on 2003-01-18."""
    carrier = episodes.filtered(np.random.default_rng(0), 540 * RATE, (1, 4))
    shape = np.tile(np.pad(signal.windows.tukey(60 * RATE), (0, 30 * RATE)), 6)
    episode = only(carrier * shape)
    assert (episode.kind, episode.pulse_spacing_s) == ("rapid_fire", pytest.approx(90, rel=0.1))


@pytest.mark.parametrize("band", [(1, 2), (1, 8), (4, 6)])
def test_noise_with_sharp_edges_is_chaotic(band):
    episode = only(truth.noise(np.random.default_rng(0), len(CLOCK), RATE, band)[0], 10)
    assert (episode.kind, episode.gliding, np.isnan(episode.f0_hz)) == ("chaotic", "", True)
    assert episode.low_hz <= band[0] < episode.peak_hz < band[1] <= episode.high_hz


def test_electronic_lines():
    ticks = (CLOCK % 1 < 0.1) - 0.1
    for values, hertz in ((ticks, "1.000"), (np.sin(2 * np.pi * 7.3 * CLOCK), "7.30")):
        with pytest.warns(vs.VolcseisWarning, match=f"electronic.* {hertz}"):
            assert not tremor(stream(amid_noise(np.random.default_rng(0), values)))
    machine = harmonic(np.random.default_rng(0), np.full(len(CLOCK), 2.0), (1, 0.5))
    assert only(machine).status == "steady"
    assert only(lines(1.0)).status == "ok"
    chaos = episodes.filtered(np.random.default_rng(0), len(CLOCK), (2, 6))
    assert only(8 * ticks + chaos, 10).kind == "chaotic"


def test_coincidence_and_gaps():
    random = np.random.default_rng(0)
    loud, faint = (amid_noise(random, lines(), snr) for snr in (8, 3))
    quiet = episodes.noise(random, 1400)
    assert not tremor(stream(loud, quiet, quiet[::-1]))
    assert len(tremor(stream(loud, quiet), min_stations=1)) == 1
    (episode,) = tremor(stream(faint, quiet, 1e-9 * loud + 1e-3))
    assert (episode.stations, episode.channel) == ("XX.S0 XX.S2", "XX.S2..HHZ")

    holed = quiet + 1e4
    holed[500 * RATE : 700 * RATE] = 0
    assert not tremor(stream(holed))
    loud[600 * RATE : 620 * RATE] = np.nan
    assert tremor(stream(loud))[0].status == "gaps"
    assert tremor(stream(loud[: 900 * RATE]))[0].status == "truncated;gaps"


def test_a_background_that_changes():
    random = np.random.default_rng(0)
    ground = episodes.noise(random, 20_000) * np.geomspace(1, 10, 20_000 * RATE)
    ground[15_000 * RATE : 15_600 * RATE] += 20 * lines()
    (episode,) = tremor(stream(ground), background=3600)
    assert abs(episode.start - truth.START - 15_000) < 10


def test_amplitudes_with_and_without_a_response():
    response = Response.from_paz([], [], 1e9, output_units="COUNTS")
    place = (19.0, -98.6, 1000)
    channel = Channel("HHZ", "", *place, 0, response=response)
    inventory = Inventory([Network("XX", [Station("S0", *place, channels=[channel])])])
    sine = lines(2.0, [1]) * signal.windows.tukey(len(CLOCK), 0.02)
    counts = stream(np.rint(10 * amid_noise(np.random.default_rng(0), sine, 100 / 2**0.5)))
    source = (19.0, -98.6, 4)
    (episode,) = tremor(counts, stations=inventory, source=source)
    assert (episode.unit, episode.peak) == ("m/s", pytest.approx(1e-6, rel=0.05))
    assert episode.rms == pytest.approx(1e-6 / 2**0.5, rel=0.03)
    assert episode.energy == pytest.approx(0.5e-12 * 600, rel=0.03)
    centimetres = 1e-4 / (2 * np.pi * 2) / 2**0.5
    assert episode.reduced_displacement_cm2 == pytest.approx(centimetres * 5e5, rel=0.08)

    with pytest.warns(vs.VolcseisWarning, match="no response, so no reduced displacement"):
        (plain,) = tremor(counts, stations=truth.stations({"S0": place}), source=source)
    assert (plain.unit, plain.peak) == ("counts", pytest.approx(1000, rel=0.05))
    assert np.isnan(plain.reduced_displacement_cm2)


def test_tremor_that_fills_the_record():
    data = stream(5 * lines() + episodes.noise(np.random.default_rng(0), 600))
    with pytest.warns(vs.VolcseisWarning, match="give spans"):
        assert not tremor(data)
    (episode,) = tremor(data, spans=[(truth.START + 10, truth.START + 590)])
    assert (episode.kind, episode.f0_hz) == ("harmonic", pytest.approx(1.3, rel=0.01))


@pytest.fixture(scope="module")
def three():
    random = np.random.default_rng(0)
    parts = (
        lines(),
        episodes.filtered(random, len(CLOCK), (1, 6)),
        episodes.rapid_fire(random, 600, 20),
    )
    return stream(np.concatenate([amid_noise(random, part) for part in parts]))


def test_files_figures_and_the_command(cli, three, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    three.write("day.mseed")
    line = "detect tremor day.mseed --tracks t.csv --plot a.png --plot-spectrogram b.png -o a.json"
    assert cli(*line.split())[0] == 0
    found, again = tremor(three, threads=1), vs.read_episodes("a.json")
    assert [row.kind for row in found] == ["harmonic", "chaotic", "rapid_fire"]
    pd.testing.assert_frame_equal(again.to_dataframe(), found.to_dataframe())
    pd.testing.assert_frame_equal(again.tracks, found.tracks)
    assert len(pd.read_csv("t.csv")) == len(found.tracks) > 70
    assert len(found.spells) == 1
    found.write("a.csv")
    assert Path("a.csv").read_text().startswith("start,end,kind,f0_hz,n_overtones,gliding,")
    pd.testing.assert_frame_equal(vs.read_episodes("a.csv").to_dataframe(), found.to_dataframe())
    again.plot_spectrogram(three, "c.png", id=found[2].id)
    Path("utm.txt").write_text(f"{three[0].stats.station} 500000 4982950 100")
    options = "--stations utm.txt --station-columns sta,x,y,z --station-crs EPSG:32633"
    assert cli("detect", "tremor", "day.mseed", *options.split())[1].count("counts") == 3

    found[:0].plot("d.png")
    found[:0].write("e.csv")
    assert len(vs.read_episodes("e.csv").spells) == 0


@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_version_1_opens(suffix):
    stored = vs.read_episodes(STORED / f"episodes.{suffix}")
    assert [row.kind for row in stored] == ["harmonic", "chaotic", "rapid_fire"]
    assert (stored[0].n_overtones, round(stored[2].pulse_spacing_s)) == (2, 20)
    assert len(stored.spells) == (suffix == "json")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": 0.5}, "over 1"),
        ({"min_duration": 5}, "40 s or more"),
        ({"background": 12}, "in seconds"),
        ({"band": (1, 30)}, "Nyquist"),
        ({"band": (0, 5)}, "0.1 Hz"),
        ({"source": (19, -98, 4)}, "need the stations"),
        ({"spans": [(truth.START, truth.START + 5)]}, "each span"),
        ({"spans": [(truth.START - 500, truth.START - 100)]}, "no data in the span"),
        ({"end": truth.START + 20}, "too little"),
    ],
)
def test_bad_options(three, options, message):
    with pytest.raises(vs.InputError, match=message):
        tremor(three, **options)
