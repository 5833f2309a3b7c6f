"""WIN, SAC and the formats that ObsPy reads for us, and files that are none of them."""

import gzip
import struct
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import obspy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from obspy.io.sac import SACTrace

import recorders
import volcseis as vs
from recorders import START, noise, reasons, seconds_of, trace, version_2, version_3, win, written
from volcseis.io.waveforms.source import Waveforms

SHIPPED = Path(obspy.__file__).parent / "io"
SAMPLES = noise(1000)


def data_of(record):
    return np.where(record.valid, record.data, np.nan)


@pytest.mark.parametrize("win32", [False, True])
@pytest.mark.parametrize("rate", [1, 25, 100])
def test_win_in_each_width(saved, rate, win32):
    sizes = [1, 20, 3000, 5e5, 1e8]
    channels = {0xA000 + n: noise(6 * rate, n, size) for n, size in enumerate(sizes)}
    pieces = Waveforms(saved(win(channels, range(6), rate=rate, win32=win32))).whole()
    for piece, (number, samples) in zip(pieces, channels.items(), strict=True):
        assert (piece.id, piece.start, piece.rate) == (f"...{number:x}", START.ns, rate)
        np.testing.assert_array_equal(piece.samples, samples)


@pytest.mark.parametrize("name", ["1070533011_1701260003.win", "25112618_ch0000.24bits"])
def test_real_win_files_give_what_obspy_reads(name):
    path = SHIPPED / "win" / "tests" / "data" / name
    if not path.exists():
        pytest.skip("this ObsPy does not ship it")
    for piece, expected in zip(Waveforms(path).whole(), obspy.read(path).sort(), strict=True):
        assert (piece.id, piece.start) == (expected.id, expected.stats.starttime.ns)
        np.testing.assert_array_equal(piece.samples, expected.data)


@pytest.mark.parametrize("win32", [False, True])
def test_each_second_of_win_is_at_its_own_time(saved, win32):
    """One channel starts late, a second comes out of order, and two are lost."""
    both = {1: SAMPLES, 2: noise(1000, 1)}
    content = win({1: SAMPLES}, [0, 1], win32=win32) + win(both, [2, 4, 3, 7, 8, 9], win32=win32)
    expected = np.array(list(both.values()), float)
    expected[:, 500:700] = expected[1, :200] = np.nan
    np.testing.assert_array_equal(data_of(vs.read_record(saved(content))), expected)


@pytest.mark.parametrize("harm", [lambda block: block[:90], lambda block: b"\xff" * 5 + block[5:]])
def test_a_damaged_second_of_win_takes_no_other_with_it(saved, harm):
    blocks = [win({1: SAMPLES}, [second]) for second in range(10)]
    blocks[4] = harm(blocks[4])
    with pytest.warns(vs.VolcseisWarning, match="part of a file is damaged"):
        record = vs.read_record(saved(b"".join(blocks)))
    lost = np.arange(1000) // 100 == 4
    np.testing.assert_array_equal(data_of(record)[0], np.where(lost, np.nan, SAMPLES))


def test_win_of_the_last_century(saved):
    start = obspy.UTCDateTime("1991-06-03T16:08")
    assert vs.read_record(saved(win({1: SAMPLES}, range(10), start))).start == start


@pytest.mark.parametrize("numbers", ["0101 01a2", "101 01A2"])
def test_stations_place_win_channels_by_their_numbers(tmp_path, numbers):
    first, second = numbers.split()
    rows = f"station,channel,lat,lon,elevation_m\nA,{first},10,20,900\nB,{second},10.1,20,950\n"
    (tmp_path / "stations.csv").write_text(rows)
    stations = vs.read_stations(tmp_path / "stations.csv")
    found = [[one.code for one in stations.find(f"...{n}")] for n in ("0101", "01a2", "0103")]
    assert found == [["A"], ["B"], []]


@pytest.mark.parametrize("rate", [128, 120, 75, 62.5, 300, 1 / 3, 0.1, 99.98])
@pytest.mark.filterwarnings("ignore:Sample spacing")
def test_sac_has_the_rate_that_its_interval_stands_for(saved, rate):
    path = saved(written(trace(SAMPLES, rate=rate), "SAC"))
    for source in (path, obspy.read(path)):
        assert Waveforms(source).whole()[0].rate == pytest.approx(rate, rel=1e-13)


def sac_from(begin):
    day = {"nzyear": 2021, "nzjday": 63, "nzhour": 0, "nzmin": 0, "nzsec": 0, "nzmsec": 0}
    return SACTrace(data=SAMPLES.astype("f4"), delta=0.01, b=begin, kstnm="ALFA", **day)


@pytest.mark.parametrize("order", ["little", "big"])
def test_sacs_begin_time_is_the_number_that_was_meant(tmp_path, order):
    sac_from(70_000.01).write(str(path := tmp_path / "sac"), byteorder=order)
    record = vs.read_record(path, start=START + 70_003.01, end=START + 70_005.01)
    assert record.ids == (".ALFA..",)
    np.testing.assert_array_equal(record.data[0], SAMPLES[300:500])


def test_sacs_footer_has_a_begin_time_that_its_header_cannot(tmp_path, saved):
    begin = 30 * 86_400 + 0.37
    sac_from(begin).write(str(path := tmp_path / "six"), byteorder="little")
    with pytest.warns(vs.VolcseisWarning, match="b is in steps of 0.25 s"):
        vs.read_record(path)
    six, footer = path.read_bytes(), struct.pack("<22d", 0.01, begin, *[-12345] * 20)
    record = vs.read_record(saved(six[:304] + struct.pack("<i", 7) + six[308:] + footer))
    assert record.start == START + begin
    np.testing.assert_array_equal(record.data[0], SAMPLES)


def test_a_cut_sac_file_gives_what_it_has(saved):
    with pytest.warns(vs.VolcseisWarning, match="after 600 of 1,000 samples"):
        record = vs.read_record(saved(written(trace(SAMPLES), "SAC")[: 632 + 2401]))
    np.testing.assert_array_equal(record.data[0], SAMPLES[:600])


def test_a_bad_block_of_gcf_and_a_cut_one_take_no_other_with_them(tmp_path, saved):
    trace(samples := noise(2500)).write(str(tmp_path / "whole"), "GCF")
    content = bytearray((tmp_path / "whole").read_bytes())
    content[1024 + 100] ^= 0x10
    with pytest.warns(vs.VolcseisWarning, match="damaged"):
        record = vs.read_record(saved(content[:-300]))
    assert [seconds_of(row) for row in reasons(record)["damaged_record"]] == [(5, 10)]
    lost = np.arange(2000) // 500 == 1
    np.testing.assert_array_equal(data_of(record)[0], np.where(lost, np.nan, samples[:2000]))


def test_seisans_mark_of_an_uncertain_time_is_passed_on(saved):
    content = (SHIPPED / "seisan/tests/data/2001-01-13-1742-24S.KONO__004").read_bytes()
    assert "questionable_time" not in reasons(vs.read_record(saved(content), channels="B0Z"))
    with pytest.warns(vs.VolcseisWarning, match="questionable.*at KONO"):
        vs.read_record(saved(content.replace(b"17 45  1.999", b"17 45E 1.999")), channels="B0Z")


def test_gse_with_joined_lines_is_refused_before_it_can_crash_obspy(tmp_path, saved):
    trace(SAMPLES).write(str(path := tmp_path / "gse"), "GSE2")
    np.testing.assert_array_equal(vs.read_record(path).data[0], SAMPLES)
    head, data = path.read_bytes().split(b"DAT2\n")
    with pytest.raises(vs.InputError, match="line that is too long"):
        vs.read_record(saved(head + b"DAT2\n" + data.replace(b"\n", b"", 20)))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (recorders.log_record(), r"only logs or the like: XV\.ALFA\.\.LOG"),
        (b"000001V 010009402.3".ljust(4096), "SEED volume without samples"),
        (version_2(SAMPLES)[:300], "cut short, 300 bytes into its last record"),
        (b"PSNTYPE4" + bytes(range(200)), "PSN event file, which is not read; save it as SAC"),
        (b"\x89HDF\r\n\x1a\n" + bytes(500), "HDF5 file, which is not read; write miniSEED"),
        (b"station,latitude,longitude,elevation\nA,1,2,3\n", "of stations, and not waveforms"),
    ],
    ids=range(6),
)
def test_a_file_that_yields_nothing_is_refused_with_the_cause(saved, content, cause):
    with pytest.raises(vs.InputError, match=cause):
        vs.read_record(saved(content))


GOOD = [
    recorders.log_record() + version_2(SAMPLES[:400], reclen=256),
    version_2(SAMPLES[:200], encoding="INT32", reclen=256, byteorder="<"),
    version_3(SAMPLES[:20]) + version_3(SAMPLES[20:40], START + 0.2, extra=b'{"a":1}'),
    win({1: SAMPLES, 2: SAMPLES // 200}, range(4), rate=10),
    win({1: SAMPLES, 2: SAMPLES // 200}, range(4), rate=10, win32=True),
    written(trace(SAMPLES[:20]), "SAC"),
    gzip.compress(version_2(SAMPLES[:100], reclen=256), mtime=0),
]
EDITS = st.lists(
    st.tuples(st.integers(0, 1500), st.integers(0, 4) | st.integers(0, 999), st.binary(max_size=4)),
    max_size=4,
)


@settings(max_examples=settings().max_examples * 2)
@given(st.sampled_from(GOOD) | st.binary(max_size=700), EDITS, st.booleans())
def test_any_bytes_give_samples_or_an_input_error(tmp_path_factory, content, edits, in_place):
    for at, removed, inserted in edits:
        at %= len(content) + 1
        content = content[:at] + inserted + content[at + (len(inserted) if in_place else removed) :]
    path = tmp_path_factory.getbasetemp() / f"waveform-{hash(content):x}"
    path.write_bytes(content)
    with warnings.catch_warnings(), suppress(vs.InputError):
        warnings.simplefilter("ignore", vs.VolcseisWarning)
        source = Waveforms(path)
        for one in source.select(None, None, None)[0][:3]:
            pieces = source.fetch([one.id], one.rate, one.start, one.end)
            assert all(piece.id == one.id and piece.rate > 0 for piece in pieces)


@pytest.fixture(scope="module")
def win_network():
    """Tremor on six stations. Each also has a horizontal, of noise, with the lower number."""
    places = [(1.2, 0.3), (-1.5, 1.8), (-2.6, -1.4), (0.4, -3.1), (3.6, -1.2), (2.2, 3.3)]
    frequencies = np.fft.rfftfreq(2000, 0.02)
    spectrum = np.fft.rfft(noise(2000, size=3000)) * (frequencies > 1) * (frequencies < 8)
    channels, stations = {}, []
    for index, (east, north) in enumerate(places):
        delay = np.linalg.norm([east - 0.3, north - 0.2, 1]) / 2
        vertical = np.fft.irfft(spectrum * np.exp(-2j * np.pi * frequencies * delay))
        for number, component, samples in ((1, "N", noise(2000, index + 1)), (2, "U", vertical)):
            channels[own := 0xA100 + 16 * index + number] = np.rint(samples).astype(int)
            place = 10 + north / 110.61, 20 + east / 109.64, 1000
            codes = {"channel": f"{own:04x}", "location_code": component}
            stations.append(vs.Station(f"S{index}", *place, **codes))
    return channels, stations


def located(files, stations):
    volcano = vs.Volcano(vs.Stations(stations), 2.0, spacing=0.3, depths=(-1, 2))
    found = vs.locate.semblance(files, volcano, window=20)
    for row in (row for row in found if row.status != "failed"):
        assert (row.latitude, row.longitude) == pytest.approx((10.00181, 20.00274), abs=2e-4)
        assert (row.n_stations, row.depth_km) == (6, pytest.approx(0, abs=0.1))
    return [row.time for row in found if row.status != "failed"], len(found)


def test_tremor_is_located_from_the_verticals_of_a_win_file(saved, win_network):
    channels, stations = win_network
    path = saved(win(channels, range(40), rate=50))
    assert located(path, stations) == ([START], 1)
    with pytest.raises(vs.InputError, match="give its number in the stations' channel column"):
        located(path, [replace(one, channel=None) for one in stations])


def test_a_locator_has_no_windows_between_files_years_apart(saved, win_network):
    channels, stations = win_network
    starts = [START - 10**8, START]
    files = [saved(win(channels, range(40), start, 50), str(start.year)) for start in starts]
    assert located(files, stations) == ([starts[0], starts[0] + 20, START], 3)
