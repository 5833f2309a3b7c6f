"""A live run against servers of both versions, with the faults that real ones have."""

import logging
import shutil
import socket
import sqlite3
import threading
import warnings
from contextlib import closing
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from obspy import UTCDateTime

import servers
import swarm
import volcseis as vs
from truth import START
from volcseis._channels import ChannelId
from volcseis.pipeline.live import following
from volcseis.pipeline.sources.seedlink import checked_address, selectors

SAMPLE = Path(__file__).parents[2] / "results" / "live-format-2"
RATE, SECONDS, END = 20, 1500, 1200
# A run that would never end fails its test instead.
GIVE_UP_S = 60
EVENTS = np.arange(45.0, END, 60)
SERVERS = {
    "ringserver 4": {},
    "ringserver 3": {"version": 3},
    "specified 4": {"ringserver": False},
    "specified 3": {"ringserver": False, "version": 3},
}
any_server = pytest.mark.parametrize("kind", SERVERS.values(), ids=SERVERS)
any_version = pytest.mark.parametrize("version", [3, 4])


@cache
def _record():
    data = swarm.record([(time, 1) for time in EVENTS], SECONDS, RATE, channels=3)
    for trace in data:
        trace.data = np.rint(1000 * trace.data).astype(np.int32)
    return data


def part(stations="ABC", start=0, end=SECONDS, shift=0.0):
    data = (
        _record()
        .select(station=f"[{stations}]")
        .slice(START + start, START + end - 1 / RATE)
        .copy()
    )
    for trace in data:
        trace.stats.starttime += shift
    return data


@cache
def whole():
    return tuple(servers.packets(part()))


class Site:
    """A folder with a template, and the warnings of the last run in it."""

    def __init__(self, folder):
        self.folder, self.warnings, self.stop = folder, [], threading.Event()
        swarm.template(rate=RATE, channels=3).write(str(folder / "event.mseed"), "MSEED")

    def config(self, **data):
        data = {"start": START, "end": START + END, "max_lag": 60, "timeout": 0.6} | data
        templates = {"template": self.folder / "event.mseed", "band": [2, 8], "threshold": 0.7}
        return {
            "output": self.folder / "run.sqlite",
            "data": {key: value for key, value in data.items() if value is not None},
            "detect": {"templates": templates},
        }

    def watch(self, server, *, until="", on_result=None, **data):
        """With `until`, the run is stopped by a warning that holds those words."""

        def show(message, *_):
            self.warnings.append(str(message))
            if until and until in str(message):
                self.stop.set()

        self.warnings = []
        self.stop.clear()
        with warnings.catch_warnings(action="ignore"):
            warnings.simplefilter("always", vs.VolcseisWarning)
            warnings.showwarning = show
            config = self.config(seedlink=server.address, **data)
            (guard := threading.Timer(GIVE_UP_S, self.stop.set)).start()
            try:
                return vs.watch(config, stop=self.stop, on_result=on_result, threads=1)
            finally:
                guard.cancel()

    def run(self, packets, server=(), **keys):
        with servers.serving(servers.SeedLink(list(packets), **dict(server))) as self.server:
            self.results = self.watch(self.server, **keys)
        return self.results

    def told(self, words):
        """The warnings with some words. Each must be stored too."""
        found = [one for one in self.warnings if words in one]
        assert set(found) <= set(vs.read_results(self.folder / "run.sqlite").warnings.message)
        return found

    def complaints(self):
        return [one for one in self.warnings if not one.endswith("connecting again")]


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setattr(following, "_GATHER_S", 0.03)
    return Site(tmp_path)


def counts(results):
    """For each event, on how many channels it was found."""
    found = results.detections()
    times = swarm.seconds(found)
    assert all(np.abs(EVENTS - time).min() < 0.01 for time in times)
    return [
        sum(row.n_channels for row, at in zip(found, times, strict=True) if abs(at - time) < 1)
        for time in EVENTS
    ]


def losses(results, *reasons):
    """By station, the seconds from the start that the ledger has for these reasons."""
    rows = results.ledger().query("job == '' and reason in @reasons")
    found = {}
    for name, own in rows.groupby("id"):
        found[name.split(".")[1]] = pytest.approx(
            [time.timestamp() - START.timestamp for time in (own.start.min(), own.end.max())],
            abs=0.01,
        )
    return found


ALL = [3] * len(EVENTS)
HOLE = ("not_received", "silent", "never_received")


@any_version
def test_each_station_with_records_of_its_own_kind(site, version):
    packets = servers.packets(part("A"), 4096) + servers.packets(part("B"), 256)
    packets += servers.packets(part("C"), 700, version=3)
    log = [servers.text_packet("XX.A..LOG", START + at, b"GPS locked") for at in range(0, 999, 99)]
    results = site.run(sorted(packets + log), {"version": version}, channels="XX.*.*.*")
    assert counts(results) == ALL
    assert site.complaints() == []
    assert ("SLPROTO 4.0" in site.server.commands) == (version == 4)
    expected = vs.detect.templates(part(), site.folder / "event.mseed", band=(2, 8), threshold=0.7)
    assert [row.correlation for row in results.detections()] == pytest.approx(
        [row.correlation for row in expected], abs=1e-6
    )


DAMAGE = {
    "no miniSEED": lambda record: b"\xff" * len(record),
    "cut short": lambda record: record[:200],
    "too long a length": lambda record: record[:54] + b"\x0e" + record[55:],
    "bad samples": lambda record: record[:100] + bytes(range(200)) + record[300:],
}


@any_version
def test_a_bad_packet_costs_only_itself(site, version):
    packets = list(whole())
    own = [at for at, packet in enumerate(packets) if packet.codes[1] == "B"][10::15][:4]
    for at, damage in zip(own, DAMAGE.values(), strict=True):
        packets[at] = packets[at]._replace(record=damage(packets[at].record))
    results = site.run(packets, {"version": version})
    assert site.told("not sound miniSEED")
    assert site.told("damaged records are taken as gaps: XX.B..HHZ")
    assert "bad_packet" in set(results.ledger().reason)
    gaps = results.availability().query("status == 'gap'")
    assert set(gaps.channel) == {"XX.B..HHZ"}
    assert [time.timestamp() for time in gaps.start] == pytest.approx(
        [packets[at].start for at in own], abs=0.01
    )
    assert min(counts(results)) >= 2


def test_a_ring_with_one_station_after_another_and_a_late_back_fill(site):
    packets = servers.packets(part("A")) + servers.packets(part("B", 0, 1000))
    packets += servers.packets(part("B", 1180, 1230)) + servers.packets(part("B", 1000, 1180))
    packets += servers.packets(part("B", 1230)) + servers.packets(part("C"))
    assert counts(site.run(packets, {"version": 3, "arrived": len(packets)})) == ALL
    assert site.complaints() == []
    # Told of the end, this server stops after the first station.
    server = servers.SeedLink(packets, arrived=len(packets))
    with servers.serving(server), socket.create_connection(server.server_address) as link:
        link.sendall(b"STATION * XX\rTIME 2020,1,1,0,0,0 2020,1,1,0,20,0\rEND\r")
        reply = link.makefile("rb").read()
    assert reply.endswith(b"END")
    assert b"A      HHZ" in reply
    assert b"B      HHZ" not in reply


@any_server
def test_outages_are_filled_by_number_where_times_are_ignored(site, kind):
    faults = [(50, "drop", 60), (70, "stall", 30)]
    # Version 3's numbers wrap round between the two.
    keys = {"faults": faults, "finds_time": False, "first_number": 2**24 - 80}
    assert counts(site.run(whole(), kind | keys)) == ALL
    assert site.complaints() == []
    assert site.told("the server closed the connection; connecting again")
    assert site.told("nothing came for 0.6 s")


@any_server
def test_a_server_with_other_numbers_is_resumed_by_time(site, kind):
    assert counts(site.run(whole(), kind | {"faults": [(90, "renumber", 90)]})) == ALL
    assert site.complaints() == []


@pytest.mark.parametrize("finds_time", [True, False])
def test_a_hole_after_a_restart_is_told_and_a_scan_fills_it(site, finds_time):
    results = site.run(whole(), {"faults": [(90, "empty", 90)], "finds_time": finds_time})
    expected = {
        code: [own[0].start - START.timestamp, own[-1].end - START.timestamp]
        for code in "ABC"
        for own in [[one for one in whole()[90:180] if one.codes[1] == code]]
    }
    assert expected == losses(results, *HOLE)
    begin = str(START + expected["A"][0])[:19]
    assert "scan the archive" in site.told(f"XX.A..HHZ from {begin} to")[0]
    assert counts(results).count(0) > 3
    part().write(str(site.folder / "archive.mseed"), "MSEED")
    assert counts(vs.scan(site.config(files=site.folder / "archive.mseed"))) == ALL
    assert losses(results, *HOLE) == {}
    assert set(results.availability().status) == {"data"}


@pytest.mark.parametrize(
    ("held", "hole"),
    [((720, SECONDS), [0, 720]), ((1300, SECONDS), [0, END]), ((0, 900), [900, END])],
)
@pytest.mark.slow
def test_a_ring_that_holds_only_part_of_the_span(site, held, hole):
    packets = servers.packets(part("ABC", *held))
    results = site.run(packets, {"arrived": len(packets)})
    assert dict.fromkeys("ABC", hole) == losses(results, *HOLE)
    assert site.told("scan the archive")
    assert counts(results) == [3 * (held[0] < time < held[1]) for time in EVENTS]
    part().write(str(site.folder / "archive.mseed"), "MSEED")
    assert counts(vs.scan(site.config(files=site.folder / "archive.mseed"))) == ALL


def test_a_new_run_goes_on_by_the_numbers_of_the_last(site):
    packets = list(whole())
    ring = packets[:150]
    with servers.serving(servers.SeedLink(ring, finds_time=False)) as server:
        site.watch(server, end=None, until="it answers, but has sent no data")
        ring += packets[150:]
        server.arrived = len(ring)
        assert counts(site.watch(server)) == ALL
    assert site.complaints() == []


@any_version
def test_no_time_in_the_future_is_asked_for(site, version):
    keys = {"start": UTCDateTime() + 300, "end": None, "until": "has sent no data"}
    site.run([], {"version": version}, **keys)
    texts = [line.split()[-1] for line in site.server.asked("DATA", "TIME")]
    times = [UTCDateTime(*map(int, t.split(","))) if "," in t else UTCDateTime(t) for t in texts]
    assert len(times) >= 3
    assert all(UTCDateTime() - 600 < time < UTCDateTime() for time in times)


def test_a_time_is_tried_again_after_it_was_refused(site):
    keys = {"version": 3, "knows_time": False, "faults": [(90, "renumber", 90)]}
    with servers.serving(server := servers.SeedLink(list(whole()), **keys)):
        fail = server.faults[0]

        class Relenting(list):
            def pop(self, index):
                server.knows_time = True
                return super().pop(index)

        server.faults = Relenting([fail])
        assert counts(site.watch(server)) == ALL
    assert site.told("cannot start XX.A, XX.B, XX.C from a time")


@any_server
def test_a_station_that_the_server_lacks(site, kind):
    results = site.run(servers.packets(part("AB")), kind)
    assert counts(results) == [2] * len(EVENTS)
    assert site.told("nothing has come of XX.C..HHZ from 2020-01-01T00:00:00 to")
    assert losses(results, "never_received") == {"C": [0, END]}
    assert bool(site.told("does not offer XX.C")) == ("ringserver" in kind)


@pytest.mark.slow
def test_a_station_that_falls_silent_in_a_run_without_an_end(site):
    packets = sorted(servers.packets(part("AB")) + servers.packets(part("C", 0, 600)))
    keys = {"end": None, "max_lag": 1, "timeout": 60, "until": "fallen silent"}
    results = site.run(packets, **keys)
    assert site.told("goes on without XX.C..HHZ from 2020-01-01T00:10:00 to")
    assert counts(results) == [3 if time < 600 else 2 for time in EVENTS]


@pytest.mark.slow
def test_a_run_that_gets_only_old_data_says_so(site):
    keys = {"start": START + 86_400, "end": None, "max_lag": 1, "timeout": 60}
    site.run(whole(), {"finds_time": False}, until="nothing new", **keys)
    assert "waits for data from 2020-01-01T23:5" in site.told("nothing new of XX.A, XX.B, XX.C")[0]


@pytest.mark.parametrize(
    ("pattern", "server"),
    [("XX.[A-C]..[EH]HZ", {"version": 3}), ("XX.*.**.*Z", {}), ("XX.?..HHZ", {"knows_select": 0})],
)
def test_patterns(site, pattern, server):
    results = site.run(whole(), server | {"faults": [(90, "drop", 90)]}, channels=pattern)
    assert counts(results) == ALL
    assert site.complaints() == []


@pytest.mark.parametrize(
    ("patterns", "expected"),
    [
        ("av.ref.00.ehz", {"AV.REF": ["00EHZ"]}),
        ("AV.R[DE]F.0?.[EH]H* AV.R?F.--.B*", {"AV.R?F": ["?H?", "B??"]}),
        ("AV.REF..EHZ AV.REF..*H*", {"AV.REF": []}),
        ("AV.REF", {"AV.REF": []}),
    ],
)
def test_what_a_server_is_asked_for(patterns, expected):
    assert selectors([ChannelId.parse(one) for one in patterns.split()]) == expected


def test_addresses():
    assert checked_address("seedlink://[::1]") == "[::1]:18000"
    with pytest.raises(vs.InputError, match="put credentials in") as caught:
        checked_address("ana:sesame@localhost:18000")
    assert "sesame" not in str(caught.value)
    with pytest.raises(vs.InputError, match="cannot be asked for a station"):
        selectors([ChannelId.parse("AV.A B..EHZ")])


@pytest.fixture
def login(monkeypatch, tmp_path):
    monkeypatch.setenv("NETRC", str(tmp_path / "none"))
    return lambda text: monkeypatch.setenv("VOLCSEIS_CREDENTIALS", text and f"{text}@127.0.0.1")


@pytest.mark.parametrize(
    ("version", "given", "message"),
    [
        (4, "", "put credentials for 127.0.0.1 in VOLCSEIS_CREDENTIALS"),
        (4, "ana:barley", "does not accept the credentials"),
        (3, "ana:sesame", "offers only SeedLink 3"),
    ],
)
def test_a_server_that_needs_authentication(site, login, version, given, message):
    login(given)
    with pytest.raises(vs.InputError, match=f"needs authentication.*{message}") as caught:
        site.run(whole(), {"version": version, "login": "USERPASS ana sesame"})
    stored = vs.read_results(site.folder / "run.sqlite").warnings.message.tolist()
    assert str(caught.value) in stored
    assert not any("barley" in one or "sesame" in one for one in [*stored, *site.warnings])


@pytest.mark.parametrize(
    ("given", "server"),
    [
        ("ana:sesame", {"login": "USERPASS ana sesame"}),
        ("sesame", {"login": "JWT sesame", "restricted": {"C"}}),
    ],
)
def test_credentials_are_used_and_never_kept(site, login, caplog, given, server):
    login(given)
    with caplog.at_level(logging.DEBUG, "seedlink_client"):
        assert counts(site.run(whole(), server)) == ALL
    assert "SLPROTO" in caplog.text
    assert "sesame" not in caplog.text
    assert not any(b"sesame" in file.read_bytes() for file in site.folder.iterdir())


def test_wrong_credentials_leave_the_open_stations(site, login):
    login("ana:barley")
    results = site.run(whole(), {"login": "USERPASS ana sesame", "restricted": {"C"}})
    assert counts(results) == [2] * len(EVENTS)
    assert site.told("does not accept the credentials")
    assert site.told("nothing has come of XX.C..HHZ")


@pytest.mark.parametrize("demands", [True, False])
def test_credentials_cross_a_network_bare_only_on_demand(site, login, monkeypatch, demands):
    monkeypatch.setattr(
        "volcseis.pipeline.sources.seedlink.connection.Connection.is_private", False
    )
    login("ana:sesame")
    site.run(whole(), {"login": "USERPASS ana sesame" * demands}, end=START + 100)
    assert bool(site.server.asked("AUTH")) == demands
    assert len(site.results.detections()) == 1


YEAR = 365 * 86_400


def with_wrong_clock(shift, start, end):
    """Station C's packets of a span are stamped otherwise, and come when they are complete."""
    packets = servers.packets(part("AB") + part("C", end) + (part("C", 0, start) if start else []))
    wrong = servers.packets(part("C", start, end, shift))
    return sorted(packets + [one._replace(end=one.end - shift) for one in wrong])


@pytest.mark.parametrize(
    ("shift", "reason"),
    [(YEAR, "wrong_clock"), (-19 * YEAR, "wrong_clock"), (40 * YEAR, "future_time")],
)
@pytest.mark.slow
def test_a_station_whose_clock_leaps(site, shift, reason):
    results = site.run(with_wrong_clock(shift, 300, 900))
    assert counts(results) == [2 if 300 < time < 900 else 3 for time in EVENTS]
    assert {"C": [300 + shift, 900 + shift]} == losses(results, reason)
    assert losses(results, *HOLE) == {"C": [300, 900]}
    assert site.told("clock")


@pytest.mark.parametrize("shift", [YEAR, 3000, -19 * YEAR])
@pytest.mark.parametrize("start", [0, 300])
@pytest.mark.slow
def test_pushed_data_with_a_wrong_clock_holds_nothing_up(site, shift, start):
    found = []
    with warnings.catch_warnings(action="ignore"), vs.Watcher(site.config(start=None)) as watcher:
        for at in range(0, SECONDS, 150):
            own = shift * (start <= at < 900)
            found += watcher.push(part("C", at, at + 150, own) + part("AB", at, at + 150))
    expected = [2 if start < time < 900 else 3 for time in EVENTS]
    assert [row["n_channels"] for row in found] == expected


def test_a_second_channel_is_waited_for_only_once_it_stands_in(site):
    """B's BHZ comes 40 s after the rest, until its HHZ stops."""
    other = part("B")
    other[0].stats.channel = "BHZ"
    found, sent = [], 0
    with warnings.catch_warnings(record=True, action="always") as caught:
        watcher = vs.Watcher(site.config())
        for at in range(10, SECONDS, 10):
            data = part("ABC" if at <= 600 else "AC", at - 10, at)
            if (until := at - 40 * (at <= 600)) > sent:
                data += other.slice(START + sent, START + until - 1 / RATE)
                sent = until
            found += [(at, row["n_channels"]) for row in watcher.push(data)]
        watcher.close()
    times, channels = zip(*found, strict=True)
    assert list(channels) == ALL
    assert times[-1] - EVENTS[-1] == times[3] - EVENTS[3] < 40
    assert any("matched in place" in str(one.message) for one in caught)
    assert not any("came late" in str(one.message) for one in caught)


def test_repeats_and_disorder(site):
    packets = list(whole())
    for at in range(5, len(packets) - 10, 7):
        packets.insert(at + 6, packets[at] if at % 2 else packets.pop(at))
    assert counts(site.run(packets, {"faults": [(40, "drop"), (41, "drop")]})) == ALL
    assert site.complaints() == []


def test_other_samples_for_the_same_times(site):
    other = part("B", 400, 500, shift=-100)
    packets = sorted(servers.packets(part(end=500))) + servers.packets(other)
    results = site.run(packets + servers.packets(part(start=500)), max_lag=300)
    assert counts(results) == ALL
    assert "XX.B..HHZ from 2020-01-01T00:05:00 to 2020-01-01T00:06:40" in site.told("other samp")[0]


def test_data_of_the_moment_with_one_clock_ahead(site):
    shift = UTCDateTime(round(UTCDateTime().timestamp)) - START - SECONDS
    ahead = [
        one._replace(end=one.end - 1800) for one in servers.packets(part("C", shift=shift + 1800))
    ]
    packets = sorted(servers.packets(part("AB", shift=shift)) + ahead)
    found = []

    def take(row):
        found.append(row)
        if len(found) == len(EVENTS):
            site.stop.set()

    site.run(packets, start=START + shift, end=None, on_result=take)
    found = found[: len(EVENTS)]
    assert [UTCDateTime(row["time"]) - START - shift for row in found] == pytest.approx(
        EVENTS, abs=0.01
    )
    assert {(row["n_channels"], row["provisional"]) for row in found} == {(2, False)}
    assert site.told("clock is ahead of this one, and is taken as it is: XX.C..HHZ")


@pytest.mark.slow
def test_a_station_that_is_asked_for_by_a_pattern_and_never_comes(site):
    config = site.config(channels=["XX.A..HHZ", "XX.B..HHZ", "XX.C.*.?HZ"], start=START, end=None)
    config["detect"] = {"tremor": {"background": 600}}
    with pytest.warns(vs.VolcseisWarning) as caught, vs.Watcher(config) as watcher:
        watcher.push(part("AB"))
    assert any("nothing has come of XX.C.*.?HZ" in str(one.message) for one in caught)
    results = vs.read_results(config["output"])
    assert losses(results, "never_received") == {"C": [0, SECONDS]}
    part().write(str(site.folder / "archive.mseed"), "MSEED")
    config["data"]["files"] = site.folder / "archive.mseed"
    vs.scan(config)
    assert losses(results, "never_received") == {}


def test_a_buffer_of_format_2_goes_on_from_its_numbers(site):
    """The sample is a run that has had the first 30 packets, from a server called HOST."""
    shutil.copytree(SAMPLE, site.folder, dirs_exist_ok=True)
    keys = {"finds_time": False, "arrived": len(whole())}
    with servers.serving(servers.SeedLink(list(whole()), **keys)) as server:
        with closing(sqlite3.connect(site.folder / "run.sqlite.live")) as sql, sql:
            sql.execute("UPDATE bookmark SET text = replace(text, 'HOST', ?)", (server.address,))
        assert counts(site.watch(server, channels="XX.*..HHZ")) == ALL


@any_version
@pytest.mark.parametrize("knows_info", [True, False])
@pytest.mark.slow
def test_a_quiet_server_is_asked_for_a_sign_of_life(site, version, knows_info):
    keys = {"version": version, "knows_info": knows_info}
    site.run(whole()[:3], keys, end=None, until="it answers, but has sent no data")
    assert "INFO ID" in site.server.commands
    assert not site.told("refuses")
