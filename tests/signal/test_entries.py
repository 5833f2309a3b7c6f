"""Each sample that the record drops or mends is in its ledger, and many gaps change no sample."""

import numpy as np
import pytest
from obspy import Stream, Trace

import volcseis as vs
from truth import START
from volcseis.signal.preprocessing import Preprocessing

NOISE = np.random.default_rng(0).normal(0, 100, 30_000)


def trace(data, start=0.0, rate=100.0, station="A"):
    header = {"station": station, "channel": "HHZ", "sampling_rate": rate}
    return Trace(data.copy(), header | {"starttime": START + start})


def spans(result, code):
    rows = [row for row in result.ledger if row.reason == code]
    return [(round(row.start - START, 3), round(row.end - START, 3)) for row in rows]


def holed(hole):
    data = NOISE.copy()
    data[1000:1003] = data[5000:5400] = hole
    return trace(np.ma.masked_equal(data, 7.0))


@pytest.mark.parametrize("hole", [np.nan, np.inf, -(2**31), 7.0])
def test_missing_and_bridged_samples_are_entered_and_outlast_the_filters(hole):
    record = vs.read_record(holed(hole))
    later = record.bandpass((1, 5)).envelope(smoothing=1).resample(20)
    for one in (record, later, vs.read_record(later)):
        assert spans(one, "missing") == [(50, 54)]
        assert spans(one, "bridged") == [(10, 10.03)]


def test_a_method_has_the_entries_of_the_record_that_it_is_given():
    with pytest.warns(vs.VolcseisWarning, match="is a copy of .A..HHZ"):
        record = vs.read_record(Stream([holed(np.nan), trace(holed(np.nan).data, station="B")]))
    found = vs.detect.templates(record, trace(NOISE[9000:9400], 90), band=(1, 10), threshold=0.9)
    assert len(found) == 1
    assert spans(found, "missing")[0] == (50, 54)
    assert spans(vs.read_record(record), "duplicate") == [(0, 50), (54, 300)]


def test_a_stretch_that_falls_between_the_samples_is_entered():
    stream = Stream([trace(NOISE[:1000]), trace(NOISE[:20], 30.1), trace(NOISE[:1000], 50)])
    assert spans(vs.read_record(stream, rate=2), "too_short") == [(30.1, 30.3)]
    assert spans(vs.read_record(stream).resample(2), "too_short") == [(30.1, 30.3)]


def test_a_conflict_is_not_bridged_on_a_coarse_grid():
    with pytest.warns(vs.VolcseisWarning, match="disagree"):
        record = vs.read_record(Stream([trace(NOISE), trace(NOISE[:100], 50)]), rate=2)
    assert np.flatnonzero(~record.valid[0]).tolist() == [100, 101]


@pytest.mark.parametrize(
    "step",
    [
        lambda record: record.bandpass((1, 20)),
        lambda record: record.whiten((1, 20)),
        lambda record: vs.read_record(record).resample(50).bandpass((1, 20)),
    ],
)
def test_a_stretch_that_is_too_slow_for_the_band_is_a_gap(step):
    fast = trace(NOISE[3000:], 30)
    record = vs.read_record(Stream([trace(NOISE[:600], rate=20), fast]))
    assert record.bandpass((1, 5)).valid.all()
    with pytest.warns(vs.VolcseisWarning, match="too slowly.*00:00:00 to .*00:00:30 .at 20 Hz"):
        found = step(record)
    first = round(30 * found.rate)
    assert not found.valid[0, :first].any()
    assert spans(found, "too_slow") == [(0, 30)]
    inner = slice(1000, None)
    expected = step(vs.read_record(fast)).data[0]
    np.testing.assert_allclose(found.data[0, first:][inner], expected[inner], atol=1e-6)


def test_a_chunk_that_is_slow_throughout_is_a_gap_and_no_error():
    record = vs.read_record(trace(NOISE[:600], rate=20), rate=100)
    found = Preprocessing(100, (1, 20)).apply(record, None)
    assert not found.valid.any()
    assert "too slowly" in found.faults[".A..HHZ"]


@pytest.mark.parametrize("rate", [100, 40])
@pytest.mark.parametrize("jitter", [0, 0.004])
def test_each_of_many_stretches_is_as_it_would_be_alone(rate, jitter):
    random = np.random.default_rng(1)
    traces = [
        trace(NOISE[500 * i :][: random.integers(200, 450)], 5 * i + random.uniform(0, jitter))
        for i in range(19)
    ]

    def prepared(waveforms):
        return vs.read_record(waveforms, rate=rate).bandpass((1, 8)).envelope(smoothing=1)

    for found, given in zip(prepared(Stream(traces)).to_obspy(), traces, strict=True):
        (alone,) = prepared(given).to_obspy()
        assert found.stats.starttime == alone.stats.starttime
        np.testing.assert_allclose(found.data, alone.data, atol=1e-3)
