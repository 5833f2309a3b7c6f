"""One pass, any chunks, Dask's workers and a live replay give the same results."""

import numpy as np
import obspy
import pytest

import observatory
import swarm
import truth
import volcseis as vs
from observatory import ALL_JOBS, EVENTS, START, TREMOR, assert_same, assert_same_rows


def volcano(site):
    return vs.Volcano(vs.read_stations(site / "stations.csv"), 2.5, spacing=0.4, depths=(-2.5, 2))


def test_one_pass_finds_what_was_planted(one_pass):
    assert [row.time - START for row in one_pass.detections()] == pytest.approx(EVENTS, abs=0.01)
    spans = [(row.start - START, row.end - START) for row in one_pass.episodes()]
    np.testing.assert_allclose(spans, TREMOR, atol=15)
    located = one_pass.locations(job="locate.envelope")
    assert {row.details["episode"] for row in located} == {row.id for row in one_pass.episodes()}
    misses = [np.hypot(*truth.offset_km(row, observatory.SOURCE)[:2]) for row in located]
    assert np.median(misses) < 0.3


@pytest.mark.filterwarnings("ignore:the data has no XX.S04")
def test_one_pass_gives_what_the_functions_give(one_pass, site):
    data = site / "archive"
    templates = observatory.TEMPLATES | {"template": site / "event.mseed"}
    assert_same_rows(one_pass.detections(), vs.detect.templates(data, **templates))
    assert_same_rows(
        one_pass.episodes(), episodes := vs.detect.tremor(data, **observatory.EPISODES)
    )

    span = {"start": episodes[0].start, "end": episodes[0].end}
    expected = vs.locate.envelope(data, volcano(site), window=120, **span)
    found = one_pass.locations(job="locate.envelope", end=episodes[0].end)
    for row in found:
        del row.details["episode"]
    assert_same_rows(found, expected)
    span = {"start": START + 1500, "end": START + 2100}
    expected = vs.locate.amplitude(data, volcano(site), window=300, band=(1, 5), **span)
    assert_same_rows(one_pass.locations(job="locate.amplitude", **span), expected)


@pytest.mark.parametrize("chunk_s", [777.7, 1800])
def test_any_chunk_length(one_pass, config, chunk_s):
    results = vs.scan(config(ALL_JOBS, chunk_s=chunk_s))
    assert results.runs.n_done[0] >= observatory.SECONDS / chunk_s
    assert_same(results, one_pass)
    assert results.availability().equals(one_pass.availability())


@pytest.mark.parametrize("method", ["semblance", "spectrogram", "phase", "joint"])
def test_every_locator_in_chunks(config, method):
    """A station goes out within the span."""
    jobs = {"locate": {method: {"window": 60, "step": 40, "band": [0.5, 1.5]}}}
    span = {"start": START + 4960, "end": START + 5120}
    whole, parts = (vs.scan(config(jobs, f"c{size}", chunk_s=size, **span)) for size in (1e6, 80))
    assert {row.time - START for row in whole.locations()} >= {
        4960,
        5000,
        5040,
        5080,
    } or method == "phase"
    assert len(whole.locations()) >= 4
    assert_same(parts, whole)


@pytest.mark.filterwarnings("ignore:the data has no XX.S04")
def test_a_threshold_from_the_mad(config, site):
    options = {"template": site / "event.mseed", "band": [2, 8], "mad": 7}
    for file in (site / "archive").iterdir():
        # An outage of every channel, with whole hours in it.
        data = obspy.read(file)
        for trace in data.slice(START + 6000).copy():
            trace.stats.starttime += 3 * 3600
            data += trace
        data.cutout(START + 6000, START + 6000 + 3 * 3600 - 1).write(str(file), "MSEED")
    expected = vs.detect.templates(site / "archive", **options)
    assert len(expected) >= len(EVENTS)
    assert len({row.threshold for row in expected if row.n_channels == 6}) >= 3
    path = config({"detect": {"templates": options}}, chunk_s=2500)
    assert_same_rows(vs.scan(path).detections(), expected)

    with vs.Watcher(config({"detect": {"templates": options}}, "live")) as watcher:
        data = obspy.read(site / "archive" / "*")
        for at in range(0, observatory.SECONDS + 3 * 3600, 500):
            watcher.push(observatory.between(data, at, at + 500))
    assert_same_rows(vs.read_results(site / "live.sqlite").detections(), expected)


@pytest.mark.parametrize("order", [1, -1], ids=["rising", "falling"])
def test_a_long_chain_of_rival_peaks(tmp_path, order):
    """Each peak beats its neighbour, so the fate of the first hangs on the last."""
    data = swarm.record([], 400, noise=1e-3, channels=1)
    for index, spoil in enumerate(np.linspace(0.1, 0.9, 30)[::order]):
        part = swarm.record(
            [(50 + 10 * index, 1), (50 + 10 * index, spoil, 1)], 400, noise=0, channels=1
        )
        data[0].data += part[0].data
    data.write(str(tmp_path / "data.mseed"), "MSEED")
    swarm.template(channels=1).write(str(tmp_path / "event.mseed"), "MSEED")
    options = {"template": tmp_path / "event.mseed", "separation": 15}
    expected = vs.detect.templates(data, **options)
    assert len(expected) == 15
    keys = {"output": tmp_path / "scan.sqlite", "detect": {"templates": options}}
    assert_same_rows(
        vs.scan(keys | {"data": {"files": tmp_path / "data.mseed", "chunk_s": 10}}).detections(),
        expected,
    )
    with vs.Watcher(keys | {"output": tmp_path / "live.sqlite"}) as watcher:
        lines = [line for part in data.slide(20, 20) for line in watcher.push(part)]
        lines += watcher.push(data) + watcher.close()
    assert [line["time"][:22] for line in lines] == [str(row.time)[:22] for row in expected]


def test_an_episode_that_outlasts_many_chunks(tmp_path):
    random = np.random.default_rng(1)
    rows = random.standard_normal((1, 10 * 36_000))
    rows[0, 100_000:220_000] *= 4
    truth.stream(["A"], rows, 10).write(str(tmp_path / "data.mseed"), "MSEED")
    (expected,) = whole = vs.detect.tremor(tmp_path / "data.mseed", background=20_000)
    assert expected.duration_s == pytest.approx(12_000, abs=20)
    data = {"files": tmp_path / "data.mseed", "chunk_s": 900}
    jobs = {"detect": {"tremor": {"background": 20_000}}}
    assert_same_rows(
        vs.scan({"output": tmp_path / "a.sqlite", "data": data} | jobs).episodes(), whole
    )


@pytest.mark.slow
def test_a_live_replay_with_late_repeated_and_shuffled_packets(one_pass, config, site):
    random = np.random.default_rng(0)
    packets = observatory.as_packets(observatory.stream(), 100)
    packets += packets[::7]
    packets.sort(key=lambda one: one[0].stats.starttime + random.uniform(0, 150))
    with vs.Watcher(config(ALL_JOBS)) as watcher:
        early = [line for packet in packets for line in watcher.push(packet)]
        lines = early + watcher.close()
    results = vs.read_results(site / "run.sqlite")
    assert_same(results, one_pass)
    assert results.availability().equals(one_pass.availability())

    def told(table, provisional):
        return [one for one in early if (one["table"], one["provisional"]) == (table, provisional)]

    times = [str(row.time) for row in results.detections()]
    assert [line["time"] for line in lines if line["table"] == "detections"] == times
    assert len(told("detections", False)) == len(EVENTS) - 1
    # Tremor is told while it goes on, when it has ended, and when its background is known.
    assert [line["status"] for line in told("episodes", True)][:2] == ["truncated", "ok"]
    assert [line["id"] for line in told("episodes", False)] == [
        r.id for r in results.episodes()[:2]
    ]
    assert len(results.chunks(job="detect.templates")) <= 5


def test_workers_share_a_three_dimensional_model_and_notice_a_new_one(cli, site):
    def write_model(speed):
        axes, frame = [[-6, 6], [-6, 6], [-3, 3]], vs.LocalFrame(*observatory.CENTER)
        model = vs.VelocityGrid(*axes, np.full((2, 2, 2), speed), crs=frame)
        vs.write_model(model, site / "model.nc")
        return model

    keys = {"stations": "stations.csv", "model": "model.nc", "spacing": 0.4, "depths": [-2.5, 2]}
    span = {"start": START + 1560, "end": START + 1920}
    jobs = {"locate": {"envelope": {"window": 120}}}
    config = observatory.write_config(
        site / "run.toml", jobs, keys, files="archive", chunk_s=120, **span
    )
    write_model(2.5)
    assert cli("scan", config, "--workers", 2)[0] == 0
    found = vs.read_results(site / "run.sqlite").locations()
    misses = [np.hypot(*truth.offset_km(row, observatory.SOURCE)[:2]) for row in found]
    assert len(misses) == 3
    assert np.median(misses) < 0.3
    write_model(2.6)
    with pytest.raises(vs.InputError, match="model"):
        vs.scan(config)


@pytest.mark.slow
def test_two_dask_workers(one_pass, config, cli, site):
    code, _, err = cli("scan", config(ALL_JOBS, chunk_s=1500), "--workers", 2)
    assert (code, err.split(";")[0]) == (0, "scanned 8 chunks")
    assert_same(vs.read_results(site / "run.sqlite"), one_pass)
