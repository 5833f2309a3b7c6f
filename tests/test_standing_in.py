"""A good channel serves for a dead one, and the ledger has what served and what was too short."""

import warnings

import numpy as np
import pytest
from obspy import Stream, UTCDateTime

import truth
import volcseis as vs
from networks import PLACES, SOURCE, START, ground, inventory, trace
from observatory import assert_same_rows
from test_channels import (
    DECAY,
    TIMES,
    WINDOWS,
    assert_found,
    assert_the_episode,
    changing,
    first_of,
    quakes,
    renamed,
    scanned,
    shaking,
    volcano,
)
from volcseis.airwaves.site import site_at, sites_of
from volcseis.earth.frame import LocalFrame
from volcseis.io.waveforms.source import Waveforms

pytestmark = pytest.mark.filterwarnings("ignore:matched in place")
ZEROS = "minutes of zeros"
SHORT = "the stretches between gaps are too short"


def spans(table, name, reason):
    """In seconds, from a result's ledger or a scan's."""
    table = table.ledger.to_dataframe() if hasattr(table, "ledger") else table
    own = table[(table["id"] == name) & (table["reason"] == reason)]
    return [
        tuple(round(time.timestamp() - START.timestamp, 1) for time in row)
        for row in own[["start", "end"]].to_numpy()
    ]


def rows(results):
    return sorted(map(str, results.ledger().query("job != ''").to_numpy().tolist()))


def dead_from(one, seconds, fill=0):
    one.data[round(seconds * one.stats.sampling_rate) :] = fill
    return one


@pytest.mark.parametrize(("seconds", "told"), [(0, "is dead"), (1000, ZEROS)])
def test_tremor_is_found_beside_a_channel_of_zeros(seconds, told):
    stream = Stream([dead_from(shaking("XX.A..BHZ", 0), seconds), shaking("XX.A..BNZ", 1)])
    with pytest.warns(vs.VolcseisWarning, match=told):
        found = vs.detect.tremor(stream)
    assert assert_the_episode(found, 1).channel == "XX.A..BNZ"
    assert spans(found, "XX.A..BNZ", "") == [(pytest.approx(seconds, abs=10), 3600)]


def test_a_scan_finds_it_too_with_one_ledger(tmp_path):
    toggling = np.random.default_rng(0).integers(0, 2, 52_000)
    stream = Stream([dead_from(shaking("XX.A..BHZ", 0), 1000, toggling), shaking("XX.A..BN1", 1)])
    job = {"detect": {"tremor": {"background": 2400}}}
    whole, parts = (scanned(tmp_path, stream, job, size) for size in (7200, 1300))
    assert_the_episode(parts.episodes(), 1)
    assert rows(whole) == rows(parts)


def old_name_goes_on():
    zeros = [trace(np.zeros(20_000), f"XX.N{n}..EHZ", at=400) for n in range(2)]
    return renamed("XX.N{}..HHZ", 1) + Stream(zeros)


def test_templates_follow_a_rename_though_the_old_name_goes_on_as_zeros():
    stream = old_name_goes_on()
    with warnings.catch_warnings(action="ignore"):
        library = first_of(stream)
    with pytest.warns(vs.VolcseisWarning, match=ZEROS):
        found = vs.detect.templates(stream, library)
    assert [(round(one.time - START), one.n_channels) for one in found] == [(t, 2) for t in TIMES]
    assert spans(found, "XX.N0..HHZ", "stands_in") == [(400, 900)]
    with warnings.catch_warnings(action="ignore"):
        assert len(vs.detect.extract(stream, found)) == 5


@pytest.mark.filterwarnings("ignore::volcseis.VolcseisWarning")
def test_they_do_so_in_a_scan_and_as_data_arrives(tmp_path):
    stream = old_name_goes_on()
    (library := first_of(stream)).write(tmp_path / "library.npz")
    expected = vs.detect.templates(stream, library)
    job = {"detect": {"templates": {"template": [str(tmp_path / "library.npz")]}}}
    whole, parts = (scanned(tmp_path, stream, job, size) for size in (3600, 270))
    assert_same_rows(parts.detections(), expected)
    assert rows(whole) == rows(parts)
    detector = vs.detect.TemplateDetector(library, max_lag=60)
    chunks = (stream.slice(START + at, START + at + 100) for at in range(0, 900, 100))
    found = [row for chunk in chunks for row in detector.push(chunk)]
    assert_same_rows(vs.Detections([*found, *detector.finish()]), expected)


def test_a_template_is_cut_on_the_accelerometer_if_the_seismometer_is_dead():
    stream = Stream([dead_from(quakes("XX.A..HHZ", 0), 0), quakes("XX.A..HNZ", 1)])
    with pytest.warns(vs.VolcseisWarning, match="is dead"):
        assert first_of(stream)[0].ids == ("XX.A..HNZ",)


def with_accelerometers(hole):
    """Three seismometers have zeros for some of 205 s, and accelerometers beside them."""
    stream = Stream()
    for n, (speed, push) in enumerate(zip(ground(205), ground(205, derivative=True), strict=True)):
        stream += trace(1e9 * speed, f"XX.N{n}..HHZ")
        if n < 3:
            stream[-1].data[40 * hole[0] : 40 * hole[1]] = 0
            stream += trace(4e7 * push, f"XX.N{n}..HNZ")
    return stream


def test_a_locator_takes_the_second_channel_just_where_the_first_is_filled(tmp_path):
    stream = with_accelerometers((80, 120))
    found = vs.locate.envelope(stream, volcano(), **WINDOWS)
    assert_found(found, 0.15)
    assert spans(found, "XX.N0..HHZ", "padded") == [(80, 120)]
    assert spans(found, "XX.N0..HNZ", "integrated") == [(80, 120)]
    assert spans(found, "XX.N0..HNZ", "") == []
    job = {"locate": {"envelope": {"window": 40, "band": [1, 6]}}}
    whole, parts = (scanned(tmp_path, stream, job, size) for size in (3600, 70))
    assert_same_rows(parts.locations(end=START + 200), found)
    assert rows(whole) == rows(parts)


@pytest.mark.parametrize(("window", "first"), [(40, 120), (50, 100)])
def test_a_change_of_instrument_is_entered_alike_in_any_chunks(tmp_path, window, first):
    """The rest of a window in which it changes is left out."""
    stream = changing("XX.N{}..HHZ", 1e9)
    job = {"locate": {"amplitude": DECAY | {"window": window, "band": [1, 6]}}}
    for size in (3600, 90):
        results = scanned(tmp_path, stream, job, size)
        assert spans(results.ledger(), "XX.N0..HHZ", "changed_instrument") == [(first, 160)]
        assert results.warnings["message"].str.contains("the instrument changes").any()


def test_stations_may_be_a_path(tmp_path):
    stream, change, path = renamed("XX.N{}..EHZ", -4), START + 400, tmp_path / "stations.xml"
    inventory(
        lambda n, make: [make("EHZ", end=change), make("EHZ", 4e9, dip=90, start=change)]
    ).write(path, "STATIONXML")
    library = first_of(stream, stations=path)
    found = vs.detect.templates(stream, library, stations=str(path))
    detector = vs.detect.TemplateDetector(library, stations=path)
    for own in (found, [*detector.push(stream), *detector.finish()]):
        assert [one.amplitude_ratio for one in own] == pytest.approx([1] * 5, abs=0.02)
    assert len(vs.detect.extract(stream, found, stations=path)) == 5
    event = stream.slice(START + 50, START + 56)
    (plain,), (corrected,) = (
        vs.read_templates(event, **more)
        for more in ({}, {"remove": "sensitivity", "stations": path})
    )
    np.testing.assert_allclose(1e9 * corrected.data, plain.data)
    with pytest.raises(vs.InputError, match="stations must be"):
        vs.detect.templates(stream, library, stations=3)


def parts_of(*parts):
    """`shaking` under one name after another. Each has a start, an end and a gain."""
    stream = Stream()
    for name, start, end, gain in parts:
        stream += shaking(name, 0).trim(START + start, START + end - 0.05)
        stream[-1].data *= gain
    return stream


OLD = ("XX.N0..BHZ", 0, 1540, 1)


@pytest.mark.parametrize(
    "later",
    [
        [("XX.N0..SHZ", 1540, 2100, 1)],
        [("XX.N0.01.BHZ", 1540, 2060, 1), ("XX.N0..BHZ", 2060, 3600, 1)],
    ],
)
def test_the_background_is_carried_where_the_levels_join_up(later):
    assert_the_episode(vs.detect.tremor(parts_of(OLD, *later)), 1)


@pytest.mark.parametrize("code", ["BHZ", "SHZ"])
def test_it_is_carried_by_the_gains(code):
    stream, change = parts_of(OLD, (f"XX.N0..{code}", 1540, 2100, 8)), START + 1540
    stations = inventory(lambda n, make: [make("BHZ", end=change), make(code, 8e9, start=change)])
    episode = assert_the_episode(vs.detect.tremor(stream, stations=stations), 1)
    assert episode.rms == pytest.approx(8e-7, rel=0.05)


def test_a_span_without_a_background_is_told():
    with pytest.warns(vs.VolcseisWarning, match=r"could not be judged.*N0\.\.SHZ"):
        found = vs.detect.tremor(parts_of(OLD, ("XX.N0..SHZ", 1540, 2100, 8)), band=(2, 8))
    assert not found
    assert spans(found, "XX.N0..SHZ", "no_background") == [pytest.approx((1540, 2100), abs=8)]


@pytest.mark.parametrize("gain", [1, 8])
def test_a_rename_in_a_quiet_time_is_no_tremor_and_no_doubt(gain):
    assert not vs.detect.tremor(
        parts_of(("XX.N0..BHZ", 0, 700, 1), ("XX.N0..SHZ", 700, 1400, gain))
    )


def chopped(one, period, length, start=0):
    """From some time on, only so many seconds of each period."""
    times = np.arange(start, one.stats.endtime - START, period)
    rest = [one.slice(START + at, START + at + length - one.stats.delta) for at in times]
    return Stream([one.slice(None, START + start - 1)] * (start > 0) + rest)


def test_stretches_shorter_than_the_template_are_a_loss():
    whole = quakes("XX.A..HHZ", 0)
    library = first_of(Stream([whole]))
    with pytest.warns(vs.VolcseisWarning, match=f"{SHORT}.*a template takes 6 s"):
        found = vs.detect.templates(chopped(whole, 5, 4.5, 400), library)
    assert [round(one.time - START) for one in found] == [50, 250]
    lost = [(at, at + 4.5) for at in range(400, 900, 5)]
    assert spans(found, "XX.A..HHZ", "short_stretch") == lost
    # A few are entered, and not warned of.
    found = vs.detect.templates(chopped(whole, 5, 4.5, 880), library)
    assert len(spans(found, "XX.A..HHZ", "short_stretch")) == 4


def test_a_station_in_short_stretches_hides_no_tremor():
    stream = chopped(shaking("XX.B..BHZ", 1), 13, 12) + shaking("XX.A..BHZ", 0)
    with pytest.warns(vs.VolcseisWarning, match=f"{SHORT}.*XX.B"):
        found = vs.detect.tremor(stream)
    assert_the_episode(found, 1)
    assert spans(found, "XX.B..BHZ", "") == []


def test_stretches_that_do_not_fill_a_window_are_a_loss():
    stream = Stream([trace(1e9 * one, f"XX.N{n}..HHZ") for n, one in enumerate(ground(205))])
    with pytest.warns(vs.VolcseisWarning, match=f"{SHORT}.*XX.N0"):
        found = vs.locate.envelope(chopped(stream[0], 20, 6) + stream[1:], volcano(), **WINDOWS)
    assert_found(found, 0.3, 5)
    assert spans(found, "XX.N0..HHZ", "short_stretch")[:10] == [
        (at, at + 6) for at in range(0, 200, 20)
    ]


def test_events_are_compared_across_a_rename():
    stream = renamed("XX.N{}..HHZ", 1)
    events = vs.detect.cut_templates(
        stream, times=[START + 50, START + 450.1], length=6, band=(1, 8)
    )
    with pytest.warns(vs.VolcseisWarning, match=r"XX\.N0\.\.HHZ as XX\.N0\.\.EHZ"):
        assert vs.detect.similarity(events).iloc[0, 1] > 0.95
    with pytest.warns(vs.VolcseisWarning, match="renamed channels"):
        table = vs.detect.differential_times(events)
    assert table["dt_s"].tolist() == pytest.approx([0.1, 0.1], abs=0.005)


def test_a_sound_record_dated_2099_is_a_stray(tmp_path):
    good, stray = quakes("XX.A..HHZ", 0), quakes("XX.A..HHZ", 1, times=[], seconds=5)
    stray.stats.starttime = UTCDateTime(2099, 1, 1)
    Stream([good, stray]).write(tmp_path / "data.mseed", "MSEED")
    with pytest.warns(vs.VolcseisWarning, match="dated far from the rest.*2099-01-01"):
        record = vs.read_record(tmp_path / "data.mseed")
    assert [(row.reason, row.end - row.start) for row in record.ledger] == [
        ("", 900),
        ("stray_time", 5),
    ]


@pytest.mark.filterwarnings("ignore::volcseis.VolcseisWarning")
def test_gains_and_airwaves_pass_over_a_dead_seismometer(tmp_path):
    wave = truth.noise(np.random.default_rng(0), 8000, 40, (0.5, 2))[0]
    wave *= 1e3 / wave.std() * (1.1 + np.sin(np.arange(8000) / 100))
    sizes = {"XX.N0..HNZ": 1, "XX.N1..HNZ": 3, "XX.N1..HHZ": 0}
    stream = Stream([trace(size * wave, name) for name, size in sizes.items()])
    inventory(lambda n, make: [make("HNZ", 4e7, "M/S**2")]).write(tmp_path / "a.xml", "STATIONXML")
    found = vs.calibrate.gains(
        stream, times=[START + 50], band=(0.5, 2), reference=["N0"], stations=tmp_path / "a.xml"
    )
    assert [row.site_factor for row in found] == pytest.approx([4e7, 12e7], rel=0.01)
    stations, event = vs.Stations(truth.stations(PLACES)), (START.ns, (START + 60).ns)
    sites = sites_of(Waveforms(stream), None, stations, LocalFrame(*SOURCE[:2]), [event])
    assert site_at(sites[1], event).ids == ("XX.N1..HNZ",)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::volcseis.VolcseisWarning")
def test_a_live_run_passes_over_zeros_and_tells_of_them(tmp_path):
    stream = Stream([dead_from(shaking("XX.N0..BHZ", 0), 1000), shaking("XX.N0..BNZ", 1)])
    config = {
        "output": str(tmp_path / "live.sqlite"),
        "data": {"start": str(START), "max_lag": 20},
        "detect": {"tremor": {"background": 2400}},
    }
    with vs.Watcher(config) as watcher:
        for at in range(0, 3600, 200):
            watcher.push(stream.slice(START + at, START + at + 200))
    results = vs.read_results(tmp_path / "live.sqlite")
    assert_the_episode(results.episodes(), 1)
    assert results.warnings["message"].str.contains(ZEROS).any()
