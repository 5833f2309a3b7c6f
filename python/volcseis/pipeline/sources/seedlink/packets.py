"""From the records of a stream to pieces, one for each record and at that record's own time."""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import TypeAlias

import numpy as np

from volcseis._errors import listing
from volcseis._ledger import Entry, Reason, file_entry
from volcseis.io.waveforms.libmseed import read_headers
from volcseis.io.waveforms.miniseed import decode
from volcseis.signal.gridding import Piece

BAD_PACKET = Reason(
    "bad_packet", "left_out", "packets that are not sound miniSEED are left out: {}"
)

Unpacked: TypeAlias = tuple[list[Piece], list[Entry]]


def unpacked(records: Sequence[bytes], name: str) -> Iterator[Unpacked]:
    """What each record holds, and what is wrong with it. `name` is the server's.

    Decoding many at once is far quicker. Where that finds anything amiss, each half is tried.
    """
    if len(records) == 1:
        yield _alone(records[0], name)
    elif pieces := _together(records):
        yield from (([piece], []) for piece in pieces)
    elif records:
        yield from unpacked(records[: len(records) // 2], name)
        yield from unpacked(records[len(records) // 2 :], name)


def _alone(record: bytes, name: str) -> Unpacked:
    found = decode(record, name)
    entries = [entry for entry in found.entries if entry.kind == "channel"]
    if not entries and not found.pieces:
        headers = read_headers(record)
        # A sound record with no samples tells of a detection or of the clock.
        if found.skipped or found.left_over or not headers.ids:
            sender = f"from {listing(headers.ids)}" * bool(headers.ids)
            entries.append(file_entry(BAD_PACKET, name, sender))
    return found.pieces, entries


def _together(records: Sequence[bytes]) -> list[Piece]:
    """A piece for each record; none unless all of them are sound waveforms."""
    found = decode(content := b"".join(records))
    if found.entries:
        return []
    headers = read_headers(content)
    names, counts = [headers.ids[one] for one in headers.streams], headers.records["count"].tolist()
    is_framed = headers.records["offset"].tolist() == [0, *accumulate(map(len, records[:-1]))]
    # Each channel's pieces are in the order of its records, unless it has two kinds of record.
    is_uniform = len({(one.id, one.samples.dtype) for one in found.pieces}) == len(headers.ids)
    is_whole = all(counts) and sum(counts) == sum(len(one.samples) for one in found.pieces)
    if not (is_framed and is_uniform and is_whole and len(set(names)) == len(headers.ids)):
        return []
    left = {
        name: np.concatenate([one.samples for one in found.pieces if one.id == name])
        for name in headers.ids
    }
    pieces = []
    for name, start, rate, count in zip(
        names, headers.starts.tolist(), headers.rates.tolist(), counts, strict=True
    ):
        pieces.append(Piece(name, start, rate, left[name][:count]))
        left[name] = left[name][count:]
    return pieces
