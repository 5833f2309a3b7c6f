"""miniSEED 2 and 3, sound and damaged."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import obspy
import pytest

import volcseis as vs
from recorders import START, log_record, noise, reasons, seconds_of, version_2, version_3
from volcseis.io.waveforms import files
from volcseis.io.waveforms.miniseed import decode

SAMPLES = noise(1000)
SHIPPED = Path(obspy.__file__).parent / "io" / "mseed" / "tests" / "data"
LEAP = obspy.UTCDateTime("2017-01-01")


def records(pack=version_2, **options):
    """Ten records of a second each."""
    return [pack(SAMPLES[100 * i : 100 * i + 100], START + i, **options) for i in range(10)]


def assert_all_but(record, lost=()):
    """It has the samples at their times, but for some seconds."""
    expected = SAMPLES.astype(float).reshape(10, 100).copy()
    expected[list(lost)] = np.nan
    first = round((record.start - START) * 100)
    found = np.full(1000, np.nan)
    found[first : first + record.data.shape[1]] = np.where(record.valid, record.data, np.nan)[0]
    np.testing.assert_array_equal(found, expected.ravel())


def test_versions_lengths_encodings_and_byte_orders_may_be_mixed(saved):
    kinds = [
        records(version_3),
        records(reclen=4096, byteorder="<"),
        records(encoding="STEIM1"),
        records(encoding="INT32", reclen=256),
        records(lambda samples, start: version_2(samples.astype(np.float64), start)),
    ]
    record = vs.read_record(saved(log_record() + b"".join(kinds[i % 5][i] for i in range(10))))
    assert record.ids == ("XV.ALFA..HHZ",)
    assert_all_but(record)
    assert [row.id for row in reasons(record)["not_waveform"]] == ["XV.ALFA..LOG"]


def test_version_3_has_nanoseconds_and_periods():
    start = obspy.UTCDateTime(ns=START.ns + 123_456_789)
    (piece,) = decode(version_3(SAMPLES, start, rate=-10.0)).pieces
    assert (piece.id, piece.start, piece.rate) == ("XV.ALFA..HHZ", start.ns, 0.1)


def test_a_code_may_hold_the_source_ids_separator():
    assert decode(version_2(SAMPLES, name="XV.ST_01.--.EZ")).pieces[0].id == "XV.ST_01..EZ"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name",
    [
        "fullseed.mseed",
        "gaps.mseed",
        "various_noise_records.mseed",
        "microsecond_wrap.mseed",
        "one_record_already_applied_time_correction.mseed",
        "single_record_negative_sr_fact_and_mult.mseed",
        "gecko_non_ascii_header.ms",
        "bizarre/mseed_no_blkt_1000.mseed",
        "SRO_encoding.mseed",
        "GEOSCOPE16_4_encoding.mseed",
    ],
)
def test_real_files_give_what_obspy_reads(name):
    found = decode((SHIPPED / name).read_bytes())
    assert not found.entries
    pieces = sorted(found.pieces, key=lambda piece: piece.id)
    for piece, trace in zip(pieces, obspy.read(SHIPPED / name).sort(), strict=True):
        assert (piece.id, piece.start) == (trace.id, trace.stats.starttime.ns)
        assert piece.rate == trace.stats.sampling_rate
        np.testing.assert_array_equal(piece.samples, trace.data)


def replaced(record, at, new):
    return record[:at] + new + record[at + len(new) :]


@pytest.mark.parametrize("number", [0, 4, 9])
@pytest.mark.parametrize(
    ("pack", "harm"),
    [
        (version_2, lambda record: replaced(record, 0, b"\xff" * 40)),
        (version_2, lambda record: replaced(record, 90, bytes(range(100, 160)))),
        (version_2, lambda record: replaced(record, 30, b"\x7f")),  # the count of samples
        (version_2, lambda record: replaced(record, 69, b"\x01")),  # the first sample
        (version_2, lambda record: record[:137]),
        (lambda *given: version_2(*given, encoding="INT32"), lambda record: record[:300]),
        (version_3, lambda record: replaced(record, 200, b"\x55\x55")),
        (version_3, lambda record: record[:-9]),
    ],
)
def test_a_damaged_record_takes_no_other_with_it(saved, pack, harm, number):
    own = records(pack)
    own[number] = harm(own[number])
    with pytest.warns(vs.VolcseisWarning, match="damaged"):
        assert_all_but(vs.read_record(saved(b"".join(own))), [number])


@pytest.mark.parametrize(
    "harm", [lambda record: bytes(512), lambda record: replaced(record, 54, b"\x0b")]
)
def test_zeros_and_a_wrong_length_among_records(saved, harm):
    own = records()
    own[4] = harm(own[4])
    with pytest.warns(vs.VolcseisWarning, match="512 bytes, from byte 2,048"):
        assert_all_but(vs.read_record(saved(b"".join(own) + bytes(700))), [4])


def test_the_ledger_has_the_span_and_the_bytes_of_a_wrong_crc(saved):
    own = records(version_3)
    own[3] = replaced(own[3], 200, b"\x55\x55")
    with pytest.warns(vs.VolcseisWarning):
        found = reasons(vs.read_record(saved(b"".join(own))))
    assert [seconds_of(row) for row in found["damaged_record"]] == [(3, 4)]
    assert found["damaged_bytes"][0].remark == "459 bytes, from byte 1,377; wrong CRC in 1 record"


@pytest.mark.parametrize("check", [bytes(4), b"\x12\x34\x56\x78"])
def test_a_logger_that_does_not_fill_in_steims_check_is_read(saved, check):
    content = b"".join(replaced(record, 72, check) for record in records())
    with pytest.warns(vs.VolcseisWarning, match="look sound and are used"):
        assert_all_but(vs.read_record(saved(content)))


@pytest.mark.parametrize("pack", [version_2, version_3])
def test_bytes_left_over_are_told_from_other_text(pack):
    first, second = records(pack)[:2]
    for cut in (1, 5, 39, 50, 200, len(second) - 1):
        found = decode(first + second[:cut])
        assert (len(found.pieces[0].samples), found.skipped, found.left_over) == (100, 0, cut)
    assert decode(first + b"Error 500: try later")[2:] == (20, 0)
    assert decode(b"<html>" * 50)[2:] == (300, 0)
    assert decode(b"") == ([], [], 0, 0)


def test_an_unknown_encoding_is_named(saved):
    with pytest.raises(vs.InputError, match="SEED encoding 19"):
        vs.read_record(saved(version_3(SAMPLES, encoding=19)))


@pytest.mark.parametrize(("flags", "reason"), [(2, "questionable_time"), (1, "calibration_flag")])
def test_the_loggers_flags_are_passed_on_where_they_apply(saved, flags, reason):
    path = saved(b"".join(records(version_3)[:7] + records(version_3, flags=flags)[7:]))
    with pytest.warns(vs.VolcseisWarning, match="the logger marked"):
        record = vs.read_record(path)
    assert_all_but(record)
    assert [(row.status, seconds_of(row)) for row in reasons(record)[reason]] == [
        ("doubtful", (7, 10))
    ]


@pytest.mark.parametrize(("size", "is_flagged"), [(40, False), (350, False), (1000, True)])
def test_the_samples_after_a_leap_second_keep_their_times(saved, size, is_flagged):
    """The fifth second of the samples is 23:59:60."""
    content = b""
    for first in range(0, 1000, size):
        start = LEAP - 4 + first / 100 - (first >= 400)
        record = version_2(SAMPLES[first : first + size], start, reclen=4096)
        record = replaced(record, 26, b"\x3c") if 400 <= first < 500 else record
        content += replaced(record, 36, b"\x10") if is_flagged else record
    record = vs.read_record(saved(content))
    assert record.start == LEAP - 4
    np.testing.assert_array_equal(record.data[0], np.delete(SAMPLES, range(400, 500)))
    assert "leap_second" in reasons(record)


def test_a_file_may_begin_in_a_leap_second_and_a_new_year_is_none(saved):
    first = replaced(version_2(SAMPLES[:150], LEAP - 0.8), 26, b"\x3c")
    record = vs.read_record(saved(first + version_2(SAMPLES[150:], LEAP + 0.7)))
    assert record.start == LEAP
    np.testing.assert_array_equal(record.data[0], SAMPLES[80:])
    plain = vs.read_record(saved(version_2(SAMPLES, LEAP - 4), "plain"))
    np.testing.assert_array_equal(plain.data[0], SAMPLES)


def zipped(content):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("day/data", content)
        archive.writestr("__MACOSX/day/._data", b"not ours")
    return file.getvalue()


def tarred(content):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w:gz") as archive:
        (member := tarfile.TarInfo("data")).size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return file.getvalue()


@pytest.mark.parametrize(
    "pack", [bytes, gzip.compress, bz2.compress, lzma.compress, zipped, tarred]
)
def test_a_drifting_clock_is_followed_in_any_file(saved, pack):
    """The records' times are true, and the rate is 0.3 % below what they state."""
    tone = np.sin(2 * np.pi * np.arange(2000) / 99.7).astype(np.float32)
    content = b"".join(version_2(tone[i : i + 50], START + i / 99.7) for i in range(0, 2000, 50))
    record = vs.read_record(saved(pack(log_record() + content)), end=START + 20)
    # A quarter of a sample of this tone is 0.016, and joining the records would miss by 0.37.
    assert np.abs(record.data[0] - np.sin(2 * np.pi * np.arange(2000) / 100)).max() < 0.025


def test_a_cut_gzip_file_gives_what_it_has(saved):
    packed = gzip.compress(b"".join(records()))
    with pytest.warns(vs.VolcseisWarning, match="cut short"):
        record = vs.read_record(saved(packed[: len(packed) // 2]))
    assert_all_but(record, range(record.data.shape[1] // 100, 10))
    assert record.data.shape[1] >= 300


def test_a_span_of_channels_that_take_turns_in_a_large_file(saved, monkeypatch):
    monkeypatch.setattr(files, "_MOST_READ_BYTES", 1000)
    other = records(lambda samples, start: version_2(-samples, start, name="XV.BRAV..HHZ"))
    path = saved(b"".join(a + b for a, b in zip(records(), other, strict=True)))
    record = vs.read_record(path, start=START + 2.5, end=START + 7)
    np.testing.assert_array_equal(record.data, [SAMPLES[250:700], -SAMPLES[250:700]])


def test_a_file_that_grows_is_read_anew(saved):
    path = saved(b"".join(records()[:5]))
    assert_all_but(vs.read_record(path), range(5, 10))
    assert_all_but(vs.read_record(saved(b"".join(records()))))
