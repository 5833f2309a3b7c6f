"""One template from the windows of waveform that a file holds."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from obspy import UTCDateTime

from volcseis._errors import InputError, warn
from volcseis._times import SECOND, sample_time
from volcseis.results.templates import Template
from volcseis.signal.gaps import is_missing
from volcseis.signal.gridding import Piece
from volcseis.signal.preprocessing import Preprocessing
from volcseis.signal.record import Record, RecordRequest, assemble

# Windows that were cut alike may still differ by a sample at each end.
_SAME_LENGTH = 2


def template_of(
    name: str, pieces: Sequence[Piece], recipe: Preprocessing, stations: Any = None
) -> Template:
    """Each piece is a window. A channel may have several, such as a P and an S."""
    channels = defaultdict(list)
    for piece in sorted(pieces, key=lambda piece: (piece.id, piece.start)):
        channels[piece.id].append(piece)
    longest = max((piece.end - piece.start for piece in pieces), default=0)
    windows: list[tuple[Piece, Record]] = []
    faults = []
    for channel, own in channels.items():
        for piece in own:
            if fault := _fault(piece, own, longest):
                faults.append(f"{channel} {fault}")
                continue
            # A template may be padded with zeros on purpose, so it is not searched for gaps.
            exact = replace(piece, samples=np.asarray(piece.samples, np.float64))
            request = RecordRequest([channel], recipe.rate, piece.start, piece.end)
            record = recipe.apply(assemble([exact], request, clean=True), stations)
            if record.faults:
                faults.append(f"{channel} is {record.faults[channel]}")
            else:
                windows.append((piece, record))
    told = "; ".join(dict.fromkeys(faults))
    if not windows:
        raise InputError(f"template {name} has no channel to match: {told}")
    if faults:
        warn(f"template {name} goes without some channels: {told}")

    lengths = [int(record.valid.sum()) for _, record in windows]
    if max(lengths) - min(lengths) > _SAME_LENGTH:
        seconds = min(lengths) / recipe.rate
        warn(f"template {name}: all channels are cut to the shortest, {seconds:g} s")
    firsts = np.array([record._first for _, record in windows])
    start = min(piece.start for piece, _ in windows)
    return Template(
        name=name,
        ids=tuple(piece.id for piece, _ in windows),
        data=np.array([record.data[0, : min(lengths)] for _, record in windows]),
        moveouts=firsts - firsts.min(),
        start=UTCDateTime(ns=start),
        _skew=sample_time(int(firsts.min()), recipe.rate) - start,
        **recipe.options(),
    )


def _fault(piece: Piece, own: Sequence[Piece], longest: int) -> str | None:
    """Why a piece cannot be a window, or None if it can. `own` are all those of its channel.

    The parts on either side of a gap are shorter than the template's other windows.
    """
    sample = SECOND / piece.rate
    is_broken = len(own) > 1 and any(
        one.end - one.start < longest - (_SAME_LENGTH + 0.5) * sample
        or (one is not piece and abs(one.start - piece.start) < sample)
        for one in own
    )
    if is_broken or is_missing(piece.samples).any():
        return "has a gap, or comes twice"
    return None if np.ptp(piece.samples) else "is flat"
