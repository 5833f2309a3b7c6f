"""Copies of one channel's data: those that agree are merged, and the rest become a gap."""

import warnings

import numpy as np
import pytest
from obspy import Stream, Trace
from scipy import signal

import volcseis as vs
from truth import START

RATE = 50
GROUND = np.random.default_rng(0).normal(800, 100, 30_000)
RAW = np.rint(GROUND).astype(np.int32)


def trace(data, first=0, stop=None, *, late=0.0, rate=RATE):
    """The samples from `first` to `stop`, stamped `late` by so many samples."""
    header = {"station": "A", "channel": "HHZ", "sampling_rate": rate}
    return Trace(data[first:stop].copy(), header | {"starttime": START + (first + late) / rate})


def read(*traces, **options):
    return vs.read_record(Stream(list(traces)), **options)


def spans(record, code):
    """In samples."""
    rows = [row for row in record.ledger if row.reason == code]
    return [tuple(round((time - START) * RATE) for time in (row.start, row.end)) for row in rows]


COPIES = {
    "less its mean": (RAW - 800, 0),
    "less its mean, in single precision": ((RAW - RAW.mean()).astype(np.float32), 1e-4),
    "less its mean, and cut to whole numbers": ((RAW - 800.4).astype(np.int32), 1),
    "as floats": (RAW.astype(np.float32), 0),
    "before rounding": (GROUND, 0.7),
    "less its trend": (RAW - np.linspace(700, 720, len(RAW)), 9),
}


@pytest.mark.parametrize("kind", COPIES)
@pytest.mark.parametrize("order", [1, -1])
def test_a_copy_at_another_level_continues_the_data_without_a_step(kind, order):
    copy, tolerance = COPIES[kind]
    record = read(*[trace(RAW, 0, 20_000), trace(copy, 10_000)][::order])
    assert record.valid.all()
    np.testing.assert_allclose(record.data[0], RAW, rtol=0, atol=tolerance)
    assert np.abs(np.diff(record.data[0] - RAW)).max() <= 1


@pytest.mark.parametrize(
    "parts",
    [
        [(0, 0, 12_000), (-800, 8000, 22_000), (55, 18_000, 30_000)],
        [(0, 0, 30_000), (-800, 8000, 22_000), (55, 9000, 26_000)],
        [(0, 0, 12_000), (-800, 8000, 22_000), (0, 22_000, 30_000)],
        [(0, 0, 12_000), (-800, 8000, 22_000), (-800, 22_000, 30_000)],
        [(-800, 0, 12_000), (0, 0, 30_000), (0, 0, 30_000)],
    ],
)
def test_three_copies_meet_at_one_level(parts):
    record = read(*(trace(RAW + level, first, stop) for level, first, stop in parts))
    np.testing.assert_array_equal(record.data[0], RAW)


@pytest.mark.parametrize("shared", [8, 40, 2999, 3000, 3001, 3010])
def test_an_overlap_of_any_length_sets_the_level(shared):
    record = read(trace(RAW, 0, 10_000 + shared), trace(RAW - 800.0, 10_000))
    np.testing.assert_array_equal(record.data[0], RAW)


def test_a_levelled_part_is_in_the_ledger():
    assert spans(read(trace(RAW, 0, 20_000), trace(RAW - 800, 10_000)), "levelled") == [
        (20_000, 30_000)
    ]


def test_a_copy_at_another_level_fills_a_hole():
    record = read(trace(RAW, 0, 9000), trace(RAW, 9500), trace(RAW - 800.0, 5000, 12_000))
    np.testing.assert_array_equal(record.data[0], RAW)


FILTERED = signal.sosfiltfilt(signal.butter(4, (1, 10), "band", fs=RATE, output="sos"), GROUND)


@pytest.mark.parametrize("copy", [2 * RAW, 1e-9 * RAW, -RAW, FILTERED, RAW[::-1]])
@pytest.mark.parametrize("late", [0, 0.3])
def test_copies_that_disagree_are_a_gap(copy, late):
    with pytest.warns(vs.VolcseisWarning, match=r"disagree.*A\.\.HHZ from .*03:20 to .*04:00"):
        record = read(trace(RAW), trace(copy, 10_000, 12_000, late=late), trace(RAW, 9000, 13_000))
    np.testing.assert_array_equal(np.flatnonzero(~record.valid[0]), np.arange(10_000, 12_000))
    np.testing.assert_array_equal(record.data[record.valid], RAW[record.valid[0]])
    assert spans(record, "conflict") == [(10_000, 12_000)]


def test_a_channel_whose_copies_disagree_throughout_is_a_fault():
    with pytest.warns(vs.VolcseisWarning, match="disagree"):
        record = read(trace(RAW, 0, 2000), trace(2 * RAW, 0, 2000))
    assert not record.valid.any()
    assert record.faults == {".A..HHZ": "left out, since its copies disagree"}


def test_a_fill_that_no_copy_mends_is_still_named():
    filled = np.where(np.arange(len(RAW)) // 1000 == 25, 0, RAW - 800)
    with warnings.catch_warnings(action="ignore", category=vs.VolcseisWarning):
        record = read(trace(RAW, 0, 20_000), trace(filled, 10_000))
    assert spans(record, "flat") == [(25_000, 26_000)]


def test_quiet_counts_do_not_pass_for_rounding():
    one, two = np.random.default_rng(1).integers(-1, 2, (2, 3000), np.int32)
    with pytest.warns(vs.VolcseisWarning, match="disagree"):
        assert not read(trace(one), trace(two, 1000, 2000)).valid[0, 1000:2000].any()


def test_only_the_part_that_disagrees_is_lost_and_the_files_are_named(tmp_path):
    damaged = RAW.copy()
    damaged[15_000:15_500] = RAW[:500]
    trace(RAW).write(tmp_path / "one.mseed", "MSEED")
    trace(damaged, 10_000).write(tmp_path / "two.mseed", "MSEED")
    with pytest.warns(vs.VolcseisWarning, match=r"HHZ from .*one\.mseed and .*two\.mseed"):
        record = vs.read_record(tmp_path)
    assert not record.valid[0, 15_000:15_500].any()
    assert record.valid[0, np.r_[:14_984, 15_516:30_000]].all()


@pytest.mark.parametrize("late", [0.3, -0.45, 1, -3.2])
@pytest.mark.parametrize("order", [1, -1])
def test_a_record_that_is_sent_again_with_another_time_changes_nothing(late, order):
    with pytest.warns(vs.VolcseisWarning, match="two times"):
        record = read(*[trace(RAW), trace(RAW, 9000, 9400, late=late)][::order])
    np.testing.assert_array_equal(record.data[0], RAW)


def test_a_copy_on_another_clock_agrees():
    frequencies = np.fft.rfftfreq(len(RAW))
    spectrum = np.fft.rfft(FILTERED) * np.exp(2j * np.pi * frequencies * 0.4)
    record = read(trace(FILTERED, 0, 20_000), trace(np.fft.irfft(spectrum), 10_000, late=0.4))
    assert record.valid[0, :-1].all()
    away = np.r_[:19_970, 20_030:29_900]
    np.testing.assert_allclose(record.data[0, away], FILTERED[away], atol=0.5)


@pytest.mark.parametrize("order", [1, -1])
def test_of_two_rates_the_higher_is_used(order):
    slow = trace(signal.decimate(GROUND - 800, 5), rate=10)
    with pytest.warns(vs.VolcseisWarning, match="two rates"):
        record = read(*[trace(RAW, 0, 20_000), slow][::order])
    np.testing.assert_array_equal(record.data[0, :20_000], RAW[:20_000])
    assert record.valid[0, :-5].all()
    assert record.data[0, 20_000:-5].mean() == pytest.approx(800, abs=5)


def test_a_clock_that_steps_back_a_little_loses_only_those_samples():
    record = read(trace(RAW, 0, 9000), trace(RAW, 9000, late=-2))
    np.testing.assert_array_equal(record.data[0], np.delete(RAW, [9000, 9001]))
    assert spans(record, "clock_step") == [(8998, 9000)]


@pytest.mark.parametrize(
    "copy",
    [
        trace(RAW - 800, 10_000),
        trace(GROUND, 10_000),
        trace(RAW, 10_000, late=0.3),
        trace(np.where(np.arange(len(RAW)) // 200 == 80, 2 * RAW, RAW), 10_000),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_a_span_is_settled_as_the_whole_is(copy, order):
    traces = [trace(RAW), copy][::order]
    with warnings.catch_warnings(action="ignore", category=vs.VolcseisWarning):
        whole = read(*traces)
        for first in (9000, 16_100, 22_000):
            part = read(*traces, start=START + first / RATE, end=START + first / RATE + 60)
            np.testing.assert_array_equal(part.valid, whole.valid[:, first : first + 3000])
            np.testing.assert_allclose(part.data, whole.data[:, first : first + 3000], atol=1e-6)
