"""What a live run waits for, and how it goes on."""

import socket
import threading
import warnings

import pytest

import observatory
import servers
import volcseis as vs
from observatory import EVENTS, START, assert_same, between

JOBS = {"detect": observatory.ALL_JOBS["detect"]}
SPAN = {"start": START, "end": START + observatory.SECONDS}
# Two of the stations have an outage, and a busy machine may make the server seem silent.
HOLES = "(the stream has no data of|the run goes on without) XX.S0[14]|SeedLink at.*again$"


def pushed(watcher, data, start, end, step=50):
    return [
        one for at in range(start, end, step) for one in watcher.push(between(data, at, at + step))
    ]


def test_a_detection_comes_seconds_after_its_event(config):
    data = between(observatory.stream(), 0, 200)
    with vs.Watcher(path := config()) as watcher:
        at, (line,) = next(
            (t, one) for t in range(1, 200) if (one := watcher.push(between(data, t - 1, t)))
        )
    assert at < EVENTS[0] + 30
    (row,) = vs.read_results(path.with_suffix(".sqlite")).detections()
    assert line == {
        "table": "detections",
        "job": "detect.templates",
        "provisional": False,
    } | row._row() | {"time": str(row.time)}


@pytest.mark.filterwarnings("ignore:the data has no XX.S00")
def test_a_silent_channel_is_waited_for_and_then_a_scan_repairs(one_pass, config):
    data, path = observatory.stream(), config(max_lag=200, end=START + 1000)
    with vs.Watcher(path) as watcher:
        with pytest.warns(vs.VolcseisWarning, match="nothing has come of XX.S00..HHZ"):
            assert pushed(watcher, data[1:], 0, 300) == []
        assert [line["n_channels"] for line in pushed(watcher, data[1:], 300, 1300)] == [5]
        with pytest.warns(vs.VolcseisWarning, match="came late: XX.S00..HHZ.*raise max_lag"):
            assert watcher.push(between(data[:1], 0, 1300)) == []
        with pytest.warns(vs.VolcseisWarning, match="S00..HHZ from .* to 2019-12-31T22:46:40;"):
            watcher.close()
    observatory.assert_same_rows(vs.scan(path).detections(), one_pass.detections(end=START + 1000))


def test_some_pieces_with_a_wrong_clock_skips_nothing(one_pass, config):
    data = observatory.stream()
    stray = between(data[:1], 0, 100)
    stray[0].stats.starttime += 86_400 * 365
    with vs.Watcher(config(end=START + 3000)) as watcher:
        pushed(watcher, data, 0, 100)
        for part in stray.slide(10, 10):
            watcher.push(part)
        with pytest.warns(vs.VolcseisWarning, match="days away from the rest .* XX.S00..HHZ"):
            lines = pushed(watcher, data, 100, 2900, 400)
    assert [line["time"] for line in lines] == [str(row.time) for row in one_pass.detections()[:4]]


def test_a_new_watcher_goes_on_within_an_event_and_an_episode(one_pass, config):
    data, path, lines = observatory.stream(), config(JOBS), []
    for start, end in ((0, 1803), (1803, 5403), (5403, 10_803)):
        with vs.Watcher(path) as watcher:
            for at in range(start, end, 600):
                lines += watcher.push(between(data, at, min(at + 600, end)))
            lines += watcher.close()
    assert_same(vs.read_results(path.with_suffix(".sqlite")), one_pass)
    final = [line.get("time") or line["start"] for line in lines if not line["provisional"]]
    assert len(set(final)) == len(final) == len(EVENTS) - 1 + 2


def test_two_live_runs_cannot_share_a_file(config):
    with vs.Watcher(config()), pytest.raises(vs.VolcseisError, match="another run or program"):
        vs.Watcher(config())


def test_a_live_run_without_the_old_data_keeps_the_old_results(config):
    found = vs.scan(path := config(JOBS))
    before = [row.id for row in found.episodes()], len(found.detections())
    later = between(observatory.stream(), 0, 1000)
    for trace in later:
        trace.stats.starttime += 20_000
    with vs.Watcher(path) as watcher:
        pushed(watcher, later, 20_000, 21_000, 200)
    assert ([row.id for row in found.episodes()], len(found.detections()) - 1) == before


def watched(config, server, jobs, **data):
    """Without jobs, the templates say what to ask for."""
    data |= {"channels": "XX.*..HHZ"} if jobs else {}
    lines = []
    with servers.serving(server), warnings.catch_warnings():
        warnings.filterwarnings("ignore", HOLES)
        path = config(jobs or observatory.ONE_JOB, seedlink=server.address, timeout=1, **data)
        results = vs.watch(path, on_result=lines.append)
    return results, lines


def test_one_stations_backlog_before_the_next(one_pass, config):
    packets = sorted(servers.packets(observatory.stream()), key=lambda packet: packet.codes)
    results, _ = watched(config, servers.SeedLink(packets), JOBS, max_lag=60, **SPAN)
    assert_same(results, one_pass)


@pytest.mark.filterwarnings("ignore:SeedLink at")
def test_a_server_without_time_windows_is_resumed_by_number(one_pass, config):
    packets = servers.packets(between(observatory.stream(), 0, 3000))
    server = servers.SeedLink(packets, faults=[(200, "drop"), (300, "drop")], knows_time=False)
    results, lines = watched(config, server, None, start=START, end=START + 2900)
    observatory.assert_same_rows(results.detections(), one_pass.detections()[:4])
    assert len(lines) == 4
    assert {"DATA 201", "DATA 501"} <= set(server.commands)


def test_the_archive_fills_what_the_server_no_longer_has(one_pass, site, config):
    data = observatory.stream()
    for code in observatory.NETWORK:
        between(data.select(station=code), 0, 5500).write(
            str(site / "archive" / f"{code}.mseed"), "MSEED"
        )
    vs.scan(config(JOBS, channels="XX.*..HHZ", end=START + 1000))
    server = servers.SeedLink(servers.packets(between(data, 5450, 1e5)))
    results, _ = watched(config, server, JOBS, files="archive", end=SPAN["end"])
    assert_same(results, one_pass)


def test_a_server_that_is_not_up_is_tried_again(config):
    stop, messages = threading.Event(), []

    def stop_at_the_second(message, *_):
        messages.append(str(message))
        if len(messages) == 2:
            stop.set()

    with socket.socket() as closed, warnings.catch_warnings(action="ignore"):
        warnings.simplefilter("always", vs.VolcseisWarning)
        closed.bind(("127.0.0.1", 0))
        warnings.showwarning = stop_at_the_second
        vs.watch(config(seedlink=f"127.0.0.1:{closed.getsockname()[1]}"), stop=stop)
    assert len(messages) > 1
    assert all(message.endswith("refused; connecting again") for message in messages)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({}, "needs seedlink"),
        ({"seedlink": "http://127.0.0.1/x"}, "must be a host and port"),
        ({"seedlink": "127.0.0.1:1", "channels": "HHZ"}, "needs the network of S00"),
    ],
)
def test_what_a_server_cannot_be_asked(config, data, message):
    with pytest.raises(vs.InputError, match=message):
        vs.watch(config({"detect": {"tremor": {}}}, **data))


@pytest.fixture
def server():
    with servers.serving(servers.SeedLink(servers.packets(observatory.stream()))) as own:
        yield own


@pytest.mark.filterwarnings("ignore::volcseis.VolcseisWarning")
def test_new_settings_go_back_for_what_the_buffer_has_dropped(one_pass, config, server):
    for threshold in (0.4, 0.3):
        jobs = {"detect": {"templates": observatory.TEMPLATES | {"threshold": threshold}}}
        path = config(jobs, seedlink=server.address, timeout=1, **SPAN)
        results = vs.watch(path, replace=True)
    assert_same(results, one_pass)


@pytest.mark.filterwarnings("ignore:SeedLink at")
def test_a_drop_before_the_second_stations_backlog(one_pass, config):
    packets = sorted(servers.packets(observatory.stream()), key=lambda packet: packet.codes)
    results, _ = watched(config, servers.SeedLink(packets, faults=[(400, "drop")]), None, **SPAN)
    assert_same(results, one_pass)


def test_a_station_that_lags_in_the_archive_comes_from_the_server(one_pass, site, config):
    data = observatory.stream()
    between(data[:1], 0, 900).write(str(site / "archive" / "S00.mseed"), "MSEED")
    server = servers.SeedLink(servers.packets(data))
    assert_same(watched(config, server, None, files="archive", **SPAN)[0], one_pass)


def test_a_live_run_leaves_what_a_scan_has_done_meanwhile(one_pass, config):
    data = observatory.stream()
    with vs.Watcher(path := config()) as watcher:
        pushed(watcher, data, 0, 1000, 500)
        vs.scan(path)
        pushed(watcher, data[:1], 1000, 7000, 500)
    assert_same(vs.read_results(path.with_suffix(".sqlite")), one_pass)
