import numpy as np
import obspy
import pytest

import truth
import volcseis as vs


@pytest.fixture
def stream():
    stream = obspy.read()
    for trace in stream:
        trace.data = trace.data.astype(np.float32)
    return stream


@pytest.mark.parametrize("form", ["MSEED", "SAC"])
def test_files_folders_and_wildcards_give_what_the_stream_does(tmp_path, stream, form):
    folder = tmp_path / "day[1]"
    folder.mkdir()
    for trace in stream:
        trace.write(str(folder / trace.id), form)
    span = {"start": stream[0].stats.starttime + 5, "end": stream[0].stats.starttime + 20}
    expected = vs.read_record(stream, **span)
    for source in (folder, str(tmp_path / "*" / "BW*"), sorted(folder.iterdir())):
        record = vs.read_record(source, **span)
        assert record.ids == expected.ids
        np.testing.assert_array_equal(record.data, expected.data)


def test_a_bad_file_is_a_warning_among_good_ones_and_an_error_alone(tmp_path, stream):
    stream.write(tmp_path / "good", "MSEED")
    (tmp_path / "empty").touch()
    (tmp_path / "notes").write_text("field notes")
    with pytest.warns(vs.VolcseisWarning) as caught:
        assert len(vs.read_record(tmp_path).ids) == 3
    assert "empty (it is empty)" in str(caught[0].message)
    assert "notes (it is not in a waveform format" in str(caught[0].message)
    with pytest.raises(vs.InputError, match=r"no waveforms: .*notes"):
        vs.read_record(tmp_path / "notes")


def test_a_truncated_file_gives_what_it_has(tmp_path, stream):
    path = tmp_path / "cut"
    stream[0].write(str(path), "MSEED", reclen=512)
    path.write_bytes(path.read_bytes()[: 512 * 10 + 200])
    with pytest.warns(vs.VolcseisWarning, match="cut"):
        record = vs.read_record(path)
    assert record.data.shape[1] > 1000
    np.testing.assert_array_equal(record.data[0], stream[0].data[: record.data.shape[1]])


@pytest.mark.parametrize(
    ("channels", "count"), [("*Z", 1), ("ehn, EHE", 2), ("BW.RJOB.--.*", 3), ("EH[ZN]", 2)]
)
def test_choosing_channels(stream, channels, count):
    assert len(vs.read_record(stream, channels=channels).ids) == count


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channels": "BHZ"}, r"the data has BW\.RJOB\.\.EHZ"),
        ({"start": "2020-01-01"}, "it runs from 2009-08-24T00:20:03"),
        ({"start": "2009-08-25", "end": "2009-08-24"}, "must be after"),
        ({"start": 20030203}, "give a date as text"),
        ({"start": "yesterday"}, "must be a time"),
        ({"waveforms": "absent/*.mseed"}, "no such file"),
        ({"waveforms": np.ones((3, 100))}, "from_arrays"),
        ({"waveforms": obspy.Stream()}, "no waveforms"),
    ],
)
def test_bad_requests(stream, options, message):
    with pytest.raises(vs.InputError, match=message):
        vs.read_record(**{"waveforms": stream} | options)


@pytest.mark.parametrize("order", ["<", ">"])
def test_steps_of_a_clock_do_not_add_up(tmp_path, order):
    """Each record starts a tenth of a sample late, which ObsPy would take for following on."""

    def ground(seconds):
        return 1000 * np.sin(2 * np.pi * 2 * seconds)

    with (path := tmp_path / "drift.mseed").open("wb") as file:
        for index in range(300):
            for code, step in (("A", 0.001), ("B", 0.0)):
                start = index * (1 + step)
                samples = ground(start + np.arange(100) / 100).astype(np.float32) + (code == "B")
                part = truth.stream([code], [samples], 100, truth.START + start)
                part.write(file, "MSEED", reclen=512, byteorder=order)
    assert len(obspy.read(path)) == 2
    record = vs.read_record(path, end=truth.START + 300)
    assert record.valid.all()
    errors = np.abs(record.data - ground(np.arange(30_000) / 100)).max(axis=1)
    # A quarter of a sample of this tone is 31.
    assert errors[0] < 40
    assert errors[1] < 1.01
    part = vs.read_record(path, start=truth.START + 217.3, end=truth.START + 250)
    np.testing.assert_allclose(part.data[:, 200:-200], record.data[:, 21_930:24_800], atol=1e-6)
