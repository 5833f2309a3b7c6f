"""Single requests to a data centre: cut replies, waits, redirects, limits and credentials."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from email.utils import formatdate
from functools import cache

import numpy as np
import obspy
import pymseed
import pytest
from hypothesis import given
from hypothesis import strategies as st

import data_centre
import servers
import volcseis as vs
from volcseis._credentials import Credentials, credentials_for
from volcseis.io.services import client as web
from volcseis.io.services.address import Address
from volcseis.io.services.dataselect import Dataselect
from volcseis.io.services.selections import Selection

pytestmark = pytest.mark.usefixtures("on_loopback")
START = obspy.UTCDateTime(2020, 1, 1)
SPAN = START.ns, (START + 300).ns
SAMPLES = {
    f"XX.{code}..HHZ": np.random.default_rng(seed).integers(-9999, 9999, 3000, dtype=np.int32)
    for seed, code in enumerate("ABC")
}
LINES = [Selection("XX", code, "--", "HHZ") for code in "ABC"]
LOGIN = "ana", "p@ss:w/rd"


@cache
def packets():
    common = {"network": "XX", "channel": "HHZ", "starttime": START, "sampling_rate": 10}
    traces = [obspy.Trace(own, common | {"station": name[3]}) for name, own in SAMPLES.items()]
    return servers.packets(obspy.Stream(traces))


def centre(**options):
    return servers.serving(data_centre.Dataselect(options.pop("packets", packets()), **options))


def service(address, **options):
    return Dataselect(web.Client(Address.parse(address), pauses=(0, 0), **options), [])


def download(address, lines=LINES, check_stop=lambda: None):
    return service(address).download(lines, SPAN, check_stop)


def stations_in(found):
    """Those that came, once it is known that each came with every sample in its place."""
    got = {}
    for piece in found.pieces:
        first = round((piece.start - START.ns) / 1e8)
        got.setdefault(piece.id, np.zeros(3000))[first:][: len(piece.samples)] = piece.samples
    for name, samples in got.items():
        np.testing.assert_array_equal(samples, SAMPLES[name])
    return "".join(sorted(name[3] for name in got))


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("marker", "STREAMERROR"),
        ("marker in a record", "STREAMERROR"),
        ("in a record", "cut short"),
        ("in a header", "cut short|not miniSEED"),
        ("drop", "cut short"),
        ("broken chunks", "cut short"),
        ("error text", "ends in what is not miniSEED: Error 500: the back end has gone"),
        ("page", "a web page: Sign in to the guest network"),
        ("json", "not miniSEED: .*no back end"),
        (502, "HTTP 502"),
    ],
)
def test_a_spoilt_reply_is_a_failed_request(fault, cause):
    with centre(faults=[fault] * 5) as server:
        with pytest.raises(vs.VolcseisError, match=cause):
            download(server.address)
        assert len(server.requests) == 3
        assert stations_in(download(server.address)) == "ABC"


@pytest.mark.parametrize(("fault", "count"), [("between records", 2), ("chunks", 1)])
def test_a_reply_that_could_be_cut_without_a_trace_is_asked_for_again(fault, count):
    with centre(faults=[fault]) as server:
        assert stations_in(download(server.address, [Selection("XX", "*", "*", "HHZ")])) == "ABC"
    assert len(server.requests) == count


def test_damage_in_the_archive_is_a_gap_and_no_failure():
    spoilt = list(packets())
    spoilt[4] = spoilt[4]._replace(record=b"\xff" * 512)
    with centre(packets=spoilt) as server:
        found = download(server.address)
    lost = round(10 * (spoilt[4].end - spoilt[4].start))
    assert sum(len(piece.samples) for piece in found.pieces) == 9000 - lost
    assert [entry.reason.code for entry in found.entries] == ["damaged_bytes"]


def test_miniseed_3():
    newer = []
    for name, samples in SAMPLES.items():
        traces = pymseed.MS3TraceList()
        traces.add_data(f"FDSN:XX_{name[3]}__H_H_Z", samples, "i", 10.0, starttime=START.ns)
        record = b"".join(traces.generate(format_version=3, max_record_length=700))
        assert record.startswith(b"MS\x03")
        newer.append(packets()[0]._replace(codes=tuple(name.split(".")), record=record))
    with centre(packets=newer, faults=["in a record"]) as server:
        assert stations_in(download(server.address)) == "ABC"
    assert len(server.requests) == 2


@pytest.mark.parametrize(
    ("status", "headers", "seconds"),
    [
        (429, {"Retry-After": 20}, 20),
        (503, {"Retry-After": formatdate(1e9 + 90, usegmt=True), "Date": formatdate(1e9)}, 90),
        (429, {"Retry-After": "soon"}, 0),
    ],
)
def test_retry_after(status, headers, seconds, monkeypatch):
    class Clock:
        now = 0.0
        time = monotonic = staticmethod(lambda: Clock.now)
        sleep = staticmethod(lambda pause: setattr(Clock, "now", Clock.now + pause + 1e-9))

    monkeypatch.setattr(web, "time", Clock)
    # A wait that the server names uses up none of the three tries.
    count = 4 if seconds else 2
    with centre(faults=[(status, headers)] * count) as server:
        assert stations_in(download(server.address)) == "ABC"
    assert Clock.now == pytest.approx(count * seconds, abs=0.01)


def test_a_wait_is_bounded_and_the_server_is_left_alone_meanwhile():
    with centre(faults=[(429, {"Retry-After": 7200})]) as server:
        asking = service(server.address)
        for _ in range(2):
            with pytest.raises(vs.VolcseisError, match="a wait of 120 minutes"):
                asking.download(LINES, SPAN, lambda: None)
    assert len(server.requests) == 1


def test_a_wait_can_be_stopped():
    def check_stop():
        raise KeyboardInterrupt

    with centre(faults=[(503, {"Retry-After": 800})]) as server, pytest.raises(KeyboardInterrupt):
        download(server.address, check_stop=check_stop)


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_a_redirect_keeps_the_request(status):
    with centre() as new, centre(moved=(status, new.address)) as old:
        assert stations_in(download(old.address)) == "ABC"


def test_a_ring_of_redirects_ends():
    with centre() as server, pytest.raises(vs.VolcseisError, match="redirects more than"):  # noqa: PT012
        server.moved = 307, ""
        download(server.address)


@pytest.mark.parametrize("limit", [{"most_lines": 1}, {"longest_s": 160}])
def test_a_request_that_is_too_large_is_divided_and_not_made_again(limit):
    with centre(**limit) as server:
        asking = service(server.address)
        asking.download(LINES, SPAN, lambda: None)
        server.requests.clear()
        assert stations_in(asking.download(LINES, SPAN, lambda: None)) == "ABC"
    assert len(server.requests) == (3 if "most_lines" in limit else 6)


@pytest.mark.parametrize("policy", ["refuse", "seiscomp"])
def test_one_refused_station_costs_no_other(policy):
    with centre(restricted=["B"], policy=policy) as server:
        found = download(server.address)
    assert stations_in(found) == "AC"
    assert [line.name for line in found.refused] == ["XX.B..HHZ"]


def test_threads_share_the_connections():
    with centre(delay_s=0.05) as server, ThreadPoolExecutor(8) as pool:
        asking, together = service(server.address, connections=2), threading.Barrier(8)
        list(pool.map(lambda _: (together.wait(), asking.download(LINES, SPAN, bool)), range(8)))
    assert server.most_at_once <= 2


@pytest.mark.parametrize(
    ("text", "root"),
    [
        ("https://a.org", "https://a.org/fdsnws"),
        (" https://a.org:8080/fdsnws/ ", "https://a.org:8080/fdsnws"),
        ("https://a.org/fdsnws/dataselect/1/", "https://a.org/fdsnws"),
        ("http://a.org/b/fdsnws/station/1/query?net=XX", "http://a.org/b/fdsnws"),
        ("https://a.org/ws/dataselect/1/queryauth", "https://a.org/ws"),
        ("https://a.org/station", "https://a.org/station/fdsnws"),
        ("https://me:p@/s#s@a.org/fdsnws/station/1/query?mail=me@b.org", "https://a.org/fdsnws"),
        ("geonet", "https://service.geonet.org.nz/fdsnws"),
    ],
)
def test_addresses(text, root):
    assert Address.parse(text).root == root


@given(st.text("htps:/@[]?#.a1 %\0", max_size=20), st.sampled_from(["", "http://", "https:/"]))
def test_any_text_is_an_address_or_an_input_error(rest, scheme):
    with suppress(vs.InputError):
        assert "@" not in Address.parse(scheme + rest).root.split("/")[2]


def test_a_wrong_address_is_named():
    with centre() as server, pytest.raises(vs.VolcseisError, match="/wrong/fdsnws/dataselect/1/q"):
        download(f"{server.address}/wrong")


def test_credentials_are_for_one_host(on_loopback, monkeypatch):
    on_loopback.write_text(
        'machine a.org login ana password "two words"\nmachine b.org password token\n'
        "default login anonymous password me@c.org"
    )
    monkeypatch.setenv("VOLCSEIS_CREDENTIALS", "bo:p@ss@D.org:8080 other@b.org")
    assert credentials_for("A.org") == Credentials("ana", "two words")
    assert credentials_for("b.org") == Credentials("", "other")
    assert credentials_for("d.org") == Credentials("bo", "p@ss")
    assert credentials_for("c.org") is credentials_for("x.a.org") is None
    on_loopback.write_text("machine a.org login ana hunter2")
    with pytest.warns(vs.VolcseisWarning, match="cannot be read") as caught:
        assert credentials_for("a.org") is None
    assert "hunter2" not in str(caught[0].message)
    monkeypatch.setenv("VOLCSEIS_CREDENTIALS", "ana:hunter2")
    with pytest.raises(vs.InputError, match="USER:PASSWORD@HOST") as error:
        credentials_for("a.org")
    assert "hunter2" not in str(error.value)


@pytest.mark.parametrize("given", [":".join(LOGIN), "t0ken"])
def test_signing_in(given, monkeypatch):
    monkeypatch.setenv("VOLCSEIS_CREDENTIALS", f"{given}@127.0.0.1")
    with centre(restricted=["B"], login=LOGIN, token="t0ken") as server:
        assert stations_in(download(server.address)) == "ABC"
    assert len(server.heard) == 1 + (":" in given)


@pytest.mark.parametrize("given", ["ana:hunter2", "hunter2"])
def test_wrong_credentials_still_give_the_open_data(given, monkeypatch):
    monkeypatch.setenv("VOLCSEIS_CREDENTIALS", f"{given}@127.0.0.1")
    with (
        centre(restricted=["B"], login=LOGIN) as server,
        pytest.warns(vs.VolcseisWarning, match="does not accept the credentials") as caught,
    ):
        assert stations_in(download(server.address)) == "AC"
    assert "hunter2" not in str(caught[0].message)


def test_netrc_is_not_sent_to_a_centre_that_asks_for_none(on_loopback):
    on_loopback.write_text("machine 127.0.0.1 login ana password hunter2")
    with centre() as server:
        assert stations_in(download(server.address)) == "ABC"
    assert not any(sent for *_, sent in server.heard)


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
@pytest.mark.parametrize("given", [":".join(LOGIN), "t0ken"])
def test_credentials_do_not_follow_a_redirect(host, given, monkeypatch):
    monkeypatch.setenv("VOLCSEIS_CREDENTIALS", f"{given}@127.0.0.1")
    with (
        centre(restricted=["B"], login=LOGIN, token="t0ken") as new,
        centre(moved=(307, new.address.replace("127.0.0.1", host))) as old,
    ):
        with pytest.warns(vs.VolcseisWarning, match=f"redirected to {host}"):
            assert stations_in(download(old.address)) == "AC"
        assert not any(sent for *_, sent in new.heard)
        if host == "localhost":
            monkeypatch.setenv("VOLCSEIS_CREDENTIALS", f"other@127.0.0.1 {given}@localhost")
            assert stations_in(download(old.address)) == "ABC"
