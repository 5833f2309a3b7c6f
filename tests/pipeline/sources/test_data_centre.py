"""Scans of a data centre that refuses, cuts or leaves out, and stations from its service."""

import json
import signal
import sqlite3
import subprocess
import sys
import time
import tomllib
from contextlib import closing
from functools import cache

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy.core.inventory import Channel, Inventory, Network, Response, Station

import data_centre
import servers
import volcseis as vs
from volcseis.pipeline.config import _fit_to_store, read_config
from volcseis.pipeline.sources import fdsn

pytestmark = pytest.mark.usefixtures("on_loopback")
START = obspy.UTCDateTime(2020, 1, 1, 0, 10)
CODES, EVENTS = ("AAA", "BBB", "CCC"), (40, 130, 250)
USER, PASSWORD = "anaquita", "hunter/2#x@y"


@cache
def record():
    random = np.random.default_rng(0)
    common = {"network": "XX", "channel": "HHZ", "starttime": START, "sampling_rate": 20}
    stream = obspy.Stream()
    for code in CODES:
        samples, wavelet = random.normal(0, 100, 6000), random.normal(0, 600, 100) * np.hanning(100)
        for at in EVENTS:
            samples[20 * at :][:100] += wavelet
        stream += obspy.Trace(samples.astype(np.int32), common | {"station": code})
    return stream


def inventory(gain=1e9, codes=CODES, factor=1.0):
    def station(code):
        place = 19 + CODES.index(code) / 50, -98.6 + CODES.index(code) ** 2 / 90, 3000
        response = Response.from_paz([], [], gain, input_units="M/S", output_units="COUNTS")
        response.response_stages[0].normalization_factor = factor
        channel = Channel("HHZ", "", *place, 0, dip=-90, sample_rate=20, response=response)
        channel.start_date = START - 1e7
        return Station(code, *place, channels=[channel])

    return Inventory([Network("XX", [station(code) for code in codes])])


def centre(**options):
    return servers.serving(data_centre.Dataselect(servers.packets(record()), **options))


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.setattr(fdsn, "_PAUSES_S", (0, 0))
    monkeypatch.setattr("volcseis.io.services.client._sleep", lambda *_: None)
    record().slice(START + 39, START + 46).write(str(tmp_path / "event.mseed"), "MSEED")

    def write(
        address, more="[detect.templates]\ntemplate = 'event.mseed'\nthreshold = 0.7", **data
    ):
        data = {"fdsn": address, "start": str(START), "end": str(START + 300)} | data
        keys = (f"{key} = {json.dumps(value)}" for key, value in data.items())
        (tmp_path / "run.toml").write_text("\n".join(["output = 'run.db'\n[data]", *keys, more]))
        return tmp_path / "run.toml"

    return write


def channel_counts(results):
    """Of each detection, once they are known to be the events."""
    found = results.detections()
    assert [round(row.time - START) + 1 for row in found] == list(EVENTS)
    return {row.n_channels for row in found}


def losses(results):
    rows = results.ledger().query("reason in ('refused', 'not_sent')")
    return set(zip(rows["id"], rows["reason"], strict=True))


def test_a_cut_reply_is_never_final(config):
    with centre(faults=["marker"] * 3) as server:
        path = config(f"{server.address}/fdsnws/dataselect/1/")
        with pytest.warns(vs.VolcseisWarning, match="failed.*cut short"):
            assert list(vs.scan(path).chunks().status) == ["failed"]
        assert len(server.requests) == 3
        assert channel_counts(vs.scan(path)) == {3}
        vs.scan(path)
    assert len(server.requests) == 4


@pytest.mark.parametrize(
    ("options", "channels", "reason"),
    [
        ({"policy": "refuse"}, "XX.AAA..HHZ,XX.BBB..HHZ,XX.CCC..HHZ", "refused"),
        ({"policy": "refuse", "inventory": inventory()}, "XX.*.*.?HZ", "refused"),
        ({"policy": "seiscomp"}, "XX.AAA..HHZ,XX.BBB..HHZ,XX.CCC..HHZ", "refused"),
        ({"policy": "omit"}, "XX.*..HHZ", "not_sent"),
    ],
)
def test_a_station_that_is_held_back_is_told_and_fetched_later(config, options, channels, reason):
    with centre(restricted=["BBB"], **options) as server:
        path = config(server.address, channels=channels)
        with pytest.warns(vs.VolcseisWarning, match=r"(refuses|nothing for) XX\.BBB\.\.HHZ"):
            results = vs.scan(path)
        assert channel_counts(results) == {2}
        assert losses(results) == {("XX.BBB..HHZ", reason)}
        server.requests.clear()
        with pytest.warns(vs.VolcseisWarning, match=r"XX\.BBB"):
            vs.scan(path)
        assert [[line[0][1] for line in request] for request in server.requests] == [["BBB"]]
        server.restricted = ()
        assert channel_counts(results := vs.scan(path)) == {3}
        assert not losses(results)
        assert vs.scan(path).runs.n_done.iloc[-1] == 0


def test_a_refused_wildcard_without_a_station_service(config):
    with centre(restricted=["BBB"]) as server, pytest.warns(vs.VolcseisWarning, match="as a whole"):
        results = vs.scan(config(server.address, channels="XX.*..HHZ"))
    assert channel_counts(results) == {2}
    assert losses(results) == {("XX.BBB..HHZ", "refused"), ("XX.*", "refused")}


@pytest.mark.filterwarnings("ignore:.*sent nothing for")
def test_what_is_not_sent_for_a_day_is_asked_for_again_only_with_credentials(config, monkeypatch):
    with centre(restricted=["BBB"], policy="omit", token="t0ken") as server:
        vs.scan(path := config(server.address))
        later = time.time_ns() + 2 * 86_400 * 10**9
        monkeypatch.setattr(time, "time_ns", lambda: later)
        vs.scan(path)
        server.requests.clear()
        assert channel_counts(vs.scan(path)) == {2}
        assert not server.requests
        monkeypatch.setenv("VOLCSEIS_CREDENTIALS", "t0ken@127.0.0.1")
        assert channel_counts(vs.scan(path)) == {3}


@pytest.mark.parametrize("place", ["address", "environment", "netrc"])
def test_credentials_are_never_stored_or_printed(config, place, on_loopback, monkeypatch, cli):
    login, printed = f"{USER}:{PASSWORD}", ""
    with centre(restricted=["BBB"], login=(USER, "another"), faults=[500] * 99) as server:
        address = server.address.replace("//", f"//{login}@" if place == "address" else "//")
        if place == "environment":
            monkeypatch.setenv("VOLCSEIS_CREDENTIALS", f"{login}@127.0.0.1")
        elif place == "netrc":
            on_loopback.write_text(f"machine 127.0.0.1 login {USER} password {PASSWORD}")
        path = config(address)
        # A failure, then a refusal, and then all is well.
        for wanted, password in ((1, "another"), (0, "another"), (0, PASSWORD)):
            server.login = USER, password
            code, *texts = cli("scan", path)
            assert code == wanted
            server.faults.clear()
            printed += "".join(texts)
    assert "does not accept the credentials" in printed
    results = vs.read_results(path.with_name("run.db"))
    assert channel_counts(results) == {3}
    assert tomllib.loads(results.runs.config[0])["data"]["fdsn"] == server.address
    if place == "address":
        vs.report(results, path.with_name("run.html"))
    files = [file for file in path.parent.glob("run.*") if file != path]
    for content in (printed.encode(), *(file.read_bytes() for file in files)):
        assert b"hunter" not in content
        assert USER.encode() not in content


@pytest.mark.parametrize(
    "line",
    [
        'fdsn = "https://ana:hunter2@a.org"  # or https://ana:hunter2@b.org',
        "fdsn = '''https://ana:a hunter2 \"here\"@a.org/fdsnws'''",
        'fdsn = "https://a.org/fdsnws/dataselect/1/query?access_token=hunter2"',
        'seedlink = "ana:hunter2@a.org:18000"',
        'seedlink = "hunter2@a.org:18000"',
        'seedlink = "a.org:18000"\n# password: hunter2',
        "fdsn = https://ana:hunter2@a.org",
        'fdsn = "ana:hunter2@a.org"',
        'fdsn = "https://ana:hunter2@a.org:port"',
        'fdsn = ["https://ana:hunter2@a.org"]',
        'files = "https://ana:hunter2@a.org/day.mseed"',
        'password = "hunter2"',
        "password = hunter2",
    ],
)
def test_credentials_in_a_configuration_are_in_neither_its_copy_nor_its_errors(tmp_path, line):
    path = tmp_path / "run.toml"
    rest = "channels = 'XX.A..HHZ'\n[detect.tremor]\nname = 'me@home'"
    path.write_text(f"output = 'run.db'\n[data]\n{line}\n{rest}")
    try:
        text = read_config(path).text
        assert tomllib.loads(text)["detect"]["tremor"]["name"] == "me@home"
        assert "a.org" in text
        if "seedlink" not in line:
            vs.check_config(path)
    except vs.InputError as error:
        text = str(error)
    assert "hunter2" not in text


@given(st.lists(st.text("a:/@'\"\\# ?&=.1", max_size=12), min_size=3, max_size=3))
def test_the_stored_copy_is_always_toml(parts):
    before, after, other = parts
    values = json.dumps(f"https://u:{before}hunter2{after}@a.org"), json.dumps(other)
    text = _fit_to_store(f"data = {{fdsn = {values[0]}, b = {values[1]}}}  # {other}\nc = 1")
    assert tomllib.loads(text)["data"]["fdsn"] == "https://a.org"
    assert tomllib.loads(text)["c"] == 1


@pytest.mark.slow
def test_workers_share_the_connections(config):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 3}
    with (
        centre(delay_s=0.2) as server,
        distributed.LocalCluster(n_workers=2, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        path = config(server.address, start=str(START - 8 * 3600), chunk_s=3600, connections=1)
        assert channel_counts(vs.scan(path, scheduler=client)) == {3}
    assert len(server.requests) > 8
    assert server.most_at_once == 1


@pytest.mark.slow
def test_ctrl_c_ends_a_scan_that_waits(config):
    with centre(faults=[(429, {"Retry-After": 800})]) as server:
        # The children of a shell's background job would ignore Ctrl-C.
        program = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        program += "from volcseis.cli import main; main()"
        command = [sys.executable, "-c", program, "scan", config(server.address)]
        with subprocess.Popen(command, stderr=subprocess.PIPE) as run:
            try:
                while not server.requests and run.poll() is None:
                    time.sleep(0.05)
                run.send_signal(signal.SIGINT)
                assert run.wait(100) == 130
            finally:
                run.kill()


@pytest.mark.parametrize(
    ("more", "faults"),
    [("", ["drop", "between records"]), ("&nodata=404", [503]), ("&format=text", ["in a record"])],
)
def test_stations_from_the_service(config, more, faults):
    with centre(inventory=inventory(), faults=faults) as own:
        query = f"{own.address}/fdsnws/station/1/query?net=XX{more}"
        stations = vs.read_stations(f"{query}&sta=BBB,C*")
        with pytest.raises(vs.InputError, match="has no station that fits"):
            vs.read_stations(f"{query}&sta=DDD")
    assert [(one.name, one.latitude) for one in stations] == [("XX.BBB", 19.02), ("XX.CCC", 19.04)]
    assert stations.inventory[0][0][0].response.instrument_sensitivity.value == 1e9


def test_a_station_service_that_gives_no_stations_is_named(config):
    with centre(inventory=inventory(), faults=["page"] * 3 + ["json"] * 3) as server:
        with pytest.raises(vs.InputError, match="must choose some stations"):
            vs.read_stations(f"{server.address}/fdsnws/station/1/query?net=*")
        assert not server.heard
        for cause in ("a web page", "not StationXML"):
            with pytest.raises(vs.VolcseisError, match=f"gave no stations: .*{cause}"):
                vs.read_stations(f"{server.address}?net=XX")


def test_a_command_takes_the_service(tmp_path, cli):
    record().write(str(tmp_path / "day.mseed"), "MSEED")
    record().slice(START + 39, START + 46).write(str(tmp_path / "event.mseed"), "MSEED")
    with centre(inventory=inventory()) as server:
        address = server.address.replace("//", "//ana:hunter2@") + "/fdsnws/station/1/query?net=XX"
        code, *texts = cli(
            *("detect", "templates", tmp_path / "day.mseed", "--stations", address),
            *("--template", tmp_path / "event.mseed", "-o", tmp_path / "found.json"),
        )
    assert code == 0
    assert server.heard
    assert "hunter2" not in "".join(texts) + (tmp_path / "found.json").read_text()


def test_a_scan_goes_on_while_the_services_stations_stay_the_same(config):
    with centre(inventory=inventory()) as server:
        jobs = "".join(f"[[detect.tremor]]\nname = '{name}'\nbackground = 600\n" for name in "ab")
        more = f"[volcano]\nstations = '{server.address}'\n{jobs}"
        path = config(server.address, more, channels="XX.*..HHZ")
        settings = vs.scan(path).settings["a"]
        assert [row["latitude"] for row in settings["stations"]] == [19, 19.02, 19.04]
        assert sum("station" in asked for _, _, asked, _ in server.heard) == 1
        server.inventory = inventory(codes=CODES[::-1])
        assert vs.scan(path).runs.n_done.iloc[-1] == 0
        stored = path.with_name("run.db").read_bytes()
        server.faults += [503] * 3
        with pytest.raises(vs.VolcseisError, match="gave no stations: Service temporarily"):
            vs.scan(path)
        for server.inventory, name in (
            (inventory(gain=2e9), "responses"),
            (inventory(factor=1.01), "response_stages"),
            (inventory(codes=CODES[1:]), "stations"),
        ):
            with pytest.raises(vs.InputError, match=f"{name} has changed"):
                vs.scan(path)
        assert path.with_name("run.db").read_bytes() == stored
        # An early release stored less of the responses.
        with closing(sqlite3.connect(path.with_name("run.db"))) as sql, sql:
            sql.execute("UPDATE jobs SET settings = json_remove(settings, '$.response_stages')")
        server.inventory = inventory()
        assert vs.scan(path).runs.n_done.iloc[-1] == 0
