"""Gaps and time: every disguise of the same data gives the same record."""

import numpy as np
import obspy
import pytest
from obspy import Stream, Trace

import volcseis as vs
from truth import START


def wave(seconds):
    return 500 * np.sin(2 * np.pi * 1.3 * seconds) + 300 * np.cos(2 * np.pi * 9.1 * seconds)


def trace(data, start=0.0, rate=100.0, station="A", **header):
    header |= {"station": station, "channel": "HHZ", "sampling_rate": rate}
    return Trace(data, {"starttime": START + start, **header})


def sampled(start, count, rate=100.0, station="A"):
    return trace(wave(start + np.arange(count) / rate), start, rate, station)


def seconds(record):
    return (record.start - START) + np.arange(record.data.shape[1]) / record.rate


def counts(count=30_000, offset=0):
    return (np.random.default_rng(0).normal(offset, 300, count)).astype(np.int32)


def filled(data, value, hole=slice(9000, 21_000)):
    data = data.astype(np.result_type(data, value))
    data[hole] = value
    return data


@pytest.mark.parametrize("rate", [100, 40])
@pytest.mark.parametrize(
    "disguise",
    [
        lambda x: filled(x, 0),
        lambda x: filled(x, np.nan),
        lambda x: filled(x, np.inf),
        lambda x: filled(x, -(2**31)),
        lambda x: np.ma.masked_equal(filled(x, 2**30), 2**30),
    ],
)
def test_one_hole_in_any_disguise(disguise, rate):
    data = counts(offset=10**6)
    split = vs.read_record(Stream([trace(data[:9000]), trace(data[21_000:], 210)]), rate=rate)
    record = vs.read_record(trace(disguise(data)), rate=rate)
    np.testing.assert_array_equal(record.data, split.data)
    np.testing.assert_array_equal(
        record.valid[0], (seconds(record) < 90) | (seconds(record) >= 210)
    )


@pytest.mark.parametrize(
    "step",
    [
        lambda record: record.bandpass((1, 5)),
        lambda record: record.bandpass((1, 5)).envelope(smoothing=1),
        lambda record: record.whiten((1, 5)),
        lambda record: record.resample(50).bandpass((1, 5)),
    ],
)
def test_validity_survives_filters_and_the_edges_do_not_ring(step):
    record = step(vs.read_record(trace(filled(counts(offset=10**6), 0))))
    hole = (seconds(record) >= 90) & (seconds(record) < 210)
    np.testing.assert_array_equal(record.valid[0], ~hole)
    assert not record.data[0, hole].any()
    edges = (np.abs(seconds(record) - 90) < 3) | (np.abs(seconds(record) - 210) < 3)
    assert np.abs(record.data[0, edges]).max() < np.abs(record.data[0, ~edges]).max()


def test_a_strong_microseism_does_not_ring_at_the_ends():
    swell = 3e4 * np.sin(2 * np.pi * 0.15 * np.arange(30_000) / 100)
    for first in range(0, 700, 100):
        record = vs.read_record(trace((counts() + swell)[first:]), rate=40).bandpass((1, 5))
        assert np.abs(record.data[0, :120]).max() < 5 * record.data[0, 120:-120].std()


def test_a_short_flat_stretch_is_a_gap_only_where_it_is_implausible():
    hole = slice(500, 520)
    assert not vs.read_record(trace(filled(counts(offset=10**6), 0, hole))).valid[0, hole].any()
    assert not vs.read_record(trace(filled(counts(), 2**28, hole))).valid[0, hole].any()
    assert vs.read_record(trace(filled(counts() // 200, 0, hole))).valid.all()


@pytest.mark.parametrize(("missing", "bridged"), [(2, True), (5, True), (6, False)])
def test_short_gaps_are_bridged(missing, bridged):
    data = np.arange(2000.0)
    stream = Stream([trace(data[:900]), trace(data[900 + missing :], 9 + missing / 100)])
    record = vs.read_record(stream)
    assert record.valid.sum() == 2000 - (0 if bridged else missing)
    np.testing.assert_allclose(record.data[record.valid], data[record.valid[0]])


def test_dead_clipped_and_copied_channels_are_named():
    live = wave(np.arange(3000) / 100)
    rows = {"OK": live, "DEAD": np.full(3000, 7.0), "CLIP": live.clip(-400, 400), "TWIN": live}
    with pytest.warns(vs.VolcseisWarning) as caught:
        record = vs.Record.from_arrays(list(rows.values()), 100, list(rows))
    assert [str(warning.message)[:20] for warning in caught] == [
        "DEAD is dead: its sa",
        "CLIP is clipped from",
        "TWIN is a copy of OK",
    ]
    assert record.valid.any(axis=1).tolist() == [True, False, True, False]
    assert set(record.faults) == {"DEAD", "CLIP", "TWIN"}


def test_quiet_integer_data_is_not_called_clipped():
    data = np.round(40 * np.sin(np.arange(9000) / 15))
    assert not vs.read_record(trace(data)).faults


def test_drifting_clocks_and_mixed_rates_meet_on_one_grid():
    # Over the hour, 8 parts in 1e8 come to 0.03 sample, or an error of 5 in this signal.
    count, slow, fast = 360_000, 99.999992, 100.000008
    stream = Stream([sampled(0, count, slow), sampled(count / slow, count, fast)])
    stream += sampled(0, count, 50.0, "B")
    record = vs.read_record(stream)
    assert record.rate == 100
    assert record.valid[:, :-2].all()
    inner = np.abs(seconds(record) % 3600 - 1800) < 1799
    assert np.abs(record.data - wave(seconds(record)))[:, inner].max() < 0.05


def test_a_late_start_is_interpolated_and_not_rounded():
    record = vs.read_record(sampled(0.004, 3000))
    assert record.start == START + 0.01
    np.testing.assert_allclose(record.data[0, 30:-30], wave(seconds(record))[30:-30], atol=0.05)


@pytest.mark.parametrize("first", [1000, 1001])
def test_a_cut_decimated_by_itself_matches_the_whole(first):
    data = counts(4000)
    whole = vs.read_record(trace(data), rate=50)
    cut = vs.read_record(trace(data[first : first + 600], first / 100), rate=50)
    at = round((cut.start - whole.start) * 50)
    assert np.corrcoef(cut.data[0], whole.data[0, at : at + cut.data.shape[1]])[0, 1] > 0.99


def test_overlaps_merge_and_conflicts_become_gaps():
    data = counts(3000)
    pieces = [trace(data[:2000]), trace(data[1500:], 15), trace(data[100:400], 1), trace(data)]
    np.testing.assert_array_equal(vs.read_record(Stream(pieces)).data[0], data)
    with pytest.warns(vs.VolcseisWarning, match="disagree.*HHZ from .*00:00:15 to .*00:00:20"):
        record = vs.read_record(Stream([trace(data[:2000]), trace(data[1500:][::-1], 15)]))
    np.testing.assert_array_equal(np.flatnonzero(~record.valid[0]), np.arange(1500, 2000))


def test_one_record_mends_the_hole_in_another():
    data = counts(3000)
    record = vs.read_record(Stream([trace(filled(data, 0, slice(500, 900))), trace(data[300:], 3)]))
    np.testing.assert_array_equal(record.data[0], data)


def test_a_timing_tear_loses_no_more_than_the_tear():
    record = vs.read_record(
        Stream([sampled(0, 1000), sampled(10.0137, 1000), sampled(19.93, 1000)])
    )
    assert record.valid[0, :-1].mean() > 0.997
    away = np.abs(seconds(record) % 10 - 5) < 4.5
    np.testing.assert_allclose(record.data[0, away], wave(seconds(record))[away], atol=0.05)


@pytest.mark.parametrize("rate", [100, 40, 75.19, 250])
def test_a_span_has_the_same_samples_as_the_whole(rate):
    stream = Stream([trace(filled(counts(), 0), 0.0033)])
    whole = vs.read_record(stream, rate=rate)
    part = vs.read_record(stream, rate=rate, start=START + 50.123, end=START + 90.2)
    at = round((part.start - whole.start) * rate)
    span = slice(at, at + part.data.shape[1])
    np.testing.assert_array_equal(part.valid, whole.valid[:, span])
    np.testing.assert_allclose(part.data, whole.data[:, span], atol=1e-4)


def test_inputs_are_left_alone_and_records_are_read_only():
    stream = Stream([trace(filled(counts(), np.nan), location="--")])
    before = stream.copy()
    record = vs.read_record(stream)
    record.bandpass((1, 5))
    np.testing.assert_array_equal(stream[0].data, before[0].data)
    assert stream[0].stats == before[0].stats
    assert record.ids == (".A..HHZ",)
    with pytest.raises(ValueError, match="read-only"):
        record.data[0, 0] = 1


def test_back_to_obspy():
    stream = Stream([trace(counts(900)), trace(counts(500), 20)])
    for ours, theirs in zip(vs.read_record(stream).to_obspy(), stream, strict=True):
        assert (ours.id, ours.stats.starttime) == (theirs.id, theirs.stats.starttime)
        np.testing.assert_array_equal(ours.data, theirs.data)


def test_a_seisan_file_from_montserrat():
    path = obspy.core.util.get_example_file("9701-30-1048-54S.MVO_21_1")
    record = vs.read_record(path, channels="*Z")
    assert record.rate == pytest.approx(75.19)
    assert len(record.ids) == len(obspy.read(path).select(channel="*Z"))
    assert record.valid.mean() > 0.999


def test_a_wild_start_time_is_refused_before_memory_runs_out():
    with pytest.raises(vs.LimitError, match="check the files' start times"):
        vs.read_record(Stream([sampled(0, 100), sampled(-1.5e9, 100)]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones(5), 100, ["A"]), r"\(channels, samples\)"),
        ((np.ones((2, 5)), 100, ["A", "A"]), "a different id for each row"),
        ((np.ones((2, 5)), 100, "AB"), "a different id for each row"),
        ((np.ones((1, 5)), 0, ["A"]), "above zero"),
    ],
)
def test_bad_arrays(arguments, message):
    with pytest.raises(vs.InputError, match=message):
        vs.Record.from_arrays(*arguments)
