"""Whatever a server sends gives packets or a fault, and spoils no other packet."""

import socket
import struct
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from seedlink_client import Protocol, SeedLinkError

import servers
import truth
from volcseis.pipeline.sources.seedlink.connection import Connection
from volcseis.pipeline.sources.seedlink.packets import unpacked

SAMPLES = np.random.default_rng(0).integers(-999, 999, (2, 500)).astype(np.int32)


@cache
def records():
    first, second = truth.stream(["A", "B"], SAMPLES, 20, truth.START)
    return sorted(servers.packets([first], 256) + servers.packets([second], 300, version=3))


def framed(version, record, number=7):
    if version == 3:
        return b"SL%06X" % number + record
    return b"SE2D" + struct.pack("<IQB", len(record), number, 4) + b"XX_A" + record


def received(version, content):
    """The pieces, and the count of faults, in some bytes and then the end of the connection."""
    link, pieces, faults = Connection(timeout=10), [], 0
    link._sock, server = socket.socketpair()
    link.protocol = Protocol(str(version))
    with server:
        server.sendall(content)
    with pytest.raises(SeedLinkError):  # noqa: PT012
        while True:
            for own, entries in unpacked([one.record for one in link.receive(1, 99)], "test"):
                pieces, faults = pieces + own, faults + len(entries)
    link.close()
    return pieces, faults


def assert_are(pieces, packets):
    assert [(one.id, round(one.start / 1e6)) for one in pieces] == [
        (".".join(one.codes), round(one.start * 1e3)) for one in packets
    ]
    for piece in pieces:
        first = round((piece.start - truth.START.ns) * 20 / 1e9)
        own = SAMPLES["AB".index(piece.id[3])][first : first + len(piece.samples)]
        np.testing.assert_array_equal(piece.samples, own)


@pytest.mark.parametrize("version", [3, 4])
def test_each_record_is_a_piece(version):
    pieces, faults = received(version, b"".join(framed(version, one.record) for one in records()))
    assert_are(pieces, records())
    assert (sum(len(one.samples) for one in pieces), faults) == (SAMPLES.size, 0)


@settings(max_examples=60)
@given(st.sampled_from([3, 4]), st.binary(max_size=300), st.sampled_from([b"", b"SL", b"SE", b"E"]))
def test_any_bytes(version, content, start):
    assert received(version, start + content)[0] == []


@settings(max_examples=60)
@given(st.sampled_from([3, 4]), st.binary(min_size=1, max_size=300))
def test_bytes_between_packets_cost_none_of_them(version, junk):
    frames = [framed(version, one.record) for one in records()]
    pieces, faults = received(version, b"".join([*frames[:3], b"\xff" + junk, *frames[3:]]))
    assert_are(pieces, records())
    assert faults


@settings(max_examples=100)
@given(st.sampled_from([3, 4]), st.integers(2, 3), st.integers(0, 80), st.binary(max_size=8))
def test_a_changed_record_spoils_no_other(version, which, at, content):
    own = [one.record for one in records()]
    own[which] = own[which][:at] + content + own[which][at + len(content) :]
    pieces, _ = received(version, b"".join(framed(version, one) for one in own))
    assert_are(pieces[:which], records()[:which])
    assert_are(pieces[which + 1 - len(own) :], records()[which + 1 :])
