"""The Redoubt swarm from files, and replayed by SeedLink and FDSN servers."""

import io
import json
import signal
import subprocess
import sys
from pathlib import Path

import obspy
import pytest

import data_centre
import replay
import servers
import volcseis as vs
from volcseis.pipeline.sources import fdsn

# test_health.py lists what the health check finds in these records.
pytestmark = pytest.mark.filterwarnings(
    "ignore:.* is clipped",
    "ignore:(left|cut) out (constant|a calibration|a step).*AV.R",
)


@pytest.fixture(scope="module")
def swarm(field_data):
    return replay.swarm(field_data)


@pytest.fixture(scope="module")
def from_files(swarm, tmp_path_factory):
    folder = tmp_path_factory.mktemp("redoubt")
    swarm.write(str(folder / "day.mseed"), "MSEED")
    return vs.scan(replay.write_config(folder, swarm, files="day.mseed"))


# RSO now and then drops a few samples, and resumes off its clock by 0.1 ms, a tick of miniSEED.
# A reading that spans such a step takes it for rounding and keeps the earlier clock; one that
# starts after it has only the later stamps. Where a reading starts depends on the chunks, and in a
# live run on how the packets were batched. While REF is out, a detection moves by that whole tick.
# Its time is also interpolated between samples and rounded to 1 µs, for which 5 % is allowed.
TICK_S = 1e-4
TIME_BOUND_S = 1.05 * TICK_S
FIRST_STEP = obspy.UTCDateTime("2009-03-20T17:51:34")


def assert_same(results, expected):
    found, wanted = results.detections().to_dataframe(), expected.to_dataframe()
    assert len(found) == len(wanted) > 50
    shifts = (found.time - wanted.time).abs().dt.total_seconds()
    assert shifts.max() <= TIME_BOUND_S
    assert found.correlation.tolist() == pytest.approx(wanted.correlation.tolist(), abs=2e-3)
    assert found[["template", "n_channels"]].equals(wanted[["template", "n_channels"]])


def test_chunks_give_what_one_call_does(swarm, from_files, tmp_path):
    path = replay.write_config(
        tmp_path, swarm, files=from_files.path.with_name("day.mseed"), chunk_s=600
    )
    expected = vs.detect.templates(swarm, tmp_path / "families.npz", threshold=replay.THRESHOLD)
    assert_same(from_files, expected)
    assert_same(vs.scan(path), expected)
    gaps = from_files.availability().query("status == 'gap'")
    lengths = (gaps.end - gaps.start).dt.total_seconds().groupby(gaps.channel).max()
    # RSO's longest is its calibration.
    assert lengths.tolist() == pytest.approx([285, 55], abs=1)


def test_only_a_step_of_the_clock_lets_the_batches_move_a_time(swarm, tmp_path):
    """Packets in batches of a minute: the later readings begin after RSO's step, with REF out."""
    data = swarm.slice(FIRST_STEP - 400, FIRST_STEP + 600)
    with vs.Watcher(replay.write_config(tmp_path, swarm)) as watcher:
        for batch in data.slide(60, 60, include_partial_windows=True):
            watcher.push(batch)
    found = vs.read_results(tmp_path / "run.sqlite").detections()
    expected = vs.detect.templates(data, tmp_path / "families.npz", threshold=replay.THRESHOLD)
    assert [row.n_channels for row in found] == [2] * 10 + [1] * 2
    for row, wanted in zip(found, expected, strict=True):
        # Before the step, the times agree to their rounding.
        bound = 2e-6 if row.time < FIRST_STEP else TIME_BOUND_S / row.n_channels
        assert abs(row.time - wanted.time) <= bound


def test_fdsn_with_a_drop_and_a_stall(swarm, from_files, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    # On a busy machine a sound answer can time out too, so there are tries to spare.
    monkeypatch.setattr(fdsn, "_PAUSES_S", (0,) * 9)
    server = data_centre.Dataselect(
        servers.packets(swarm), faults=[None, "drop", None, None, "stall"]
    )
    with servers.serving(server):
        span = {"start": "2009-03-20T17:20:19", "end": "2009-03-21", "timeout": 1}
        assert_same(
            vs.scan(replay.write_config(tmp_path, swarm, fdsn=server.address, **span)),
            from_files.detections(),
        )
    assert not server.faults


def test_seedlink_with_a_drop_a_stall_and_sigterm(swarm, from_files, tmp_path):
    packets = servers.packets(swarm)
    # Some come twice, and some a few minutes late.
    for index in range(100, len(packets) - 200, 97):
        packets.insert(index + 60, packets[index] if index % 2 else packets.pop(index))
    server = servers.SeedLink(packets, faults=[(2000, "drop"), (3000, "stall")])
    expected = [row.time for row in from_files.detections()]
    with servers.serving(server):
        path = replay.write_config(tmp_path, swarm, seedlink=server.address, timeout=1)
        command = [sys.executable, "-m", "volcseis", "watch", path]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        ) as run:
            try:
                lines = [json.loads(run.stdout.readline()) for _ in expected]
                run.send_signal(signal.SIGTERM)
                rest, err = run.communicate(timeout=60)
            finally:
                run.kill()
    assert (run.returncode, rest) == (0, "")
    assert "the server closed the connection" in err
    assert "nothing came for 1 s" in err
    results = vs.read_results(tmp_path / "run.sqlite")
    assert [line["time"] for line in lines] == [str(row.time) for row in results.detections()]
    assert_same(results, from_files.detections())


@pytest.mark.slow
def test_memory_is_flat_over_a_replayed_week(field_data, tmp_path):
    """One station at 20 Hz, to be quick. The benchmark replays both at 100 Hz."""
    days = replay.week(field_data, tmp_path, stations="REF", rate=20)
    assert len(days.detections) > 25 * 20
    assert min(days.memory[4:6]) < 1.05 * min(days.memory[2:4])
    assert days.buffer[-1] < 1.2 * days.buffer[2]


def test_a_clock_that_steps_in_every_record(field_data, swarm, tmp_path):
    """The original files, and their records as packets. RSO's steps add up to several samples."""
    files = sorted((field_data / "redoubt-2009-swarm").glob("*03-20.mseed"))
    library = vs.detect.cut_templates(files, times=replay.FAMILIES, length=6, band=(1, 10))
    library.write(tmp_path / "t.npz")
    expected = vs.detect.templates(files, library, threshold=0.7)
    assert len(expected) > len(vs.detect.templates(swarm, library, threshold=0.7))
    keys = {"detect": {"templates": {"template": tmp_path / "t.npz", "threshold": 0.7}}}
    data = {"files": files, "chunk_s": 1777}
    assert_same(vs.scan(keys | {"output": tmp_path / "a.sqlite", "data": data}), expected)

    packets = []
    for raw in map(Path.read_bytes, files):
        packets += [
            obspy.read(io.BytesIO(raw[at : at + 4096]))[0] for at in range(0, len(raw), 4096)
        ]
    packets.sort(key=lambda packet: packet.stats.starttime)
    with vs.Watcher(keys | {"output": tmp_path / "b.sqlite"}) as watcher:
        for at in range(0, len(packets), 25):
            watcher.push(packets[at : at + 25])
    assert_same(vs.read_results(tmp_path / "b.sqlite"), expected)
