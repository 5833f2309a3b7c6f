"""Where a channel has samples that are of no use, so that another can serve as it does in a gap."""

from collections.abc import Iterable
from functools import partial
from weakref import WeakKeyDictionary

from volcseis._ledger import Entry, recorded
from volcseis._spans import Span, merged
from volcseis._times import HOUR, SECOND
from volcseis.io.waveforms.source import Waveforms
from volcseis.signal.record import RecordRequest

# The data is examined in cells of this length, and a briefer loss is not worth another channel.
_CELL, _SHORTEST = HOUR // 2, 2 * SECOND

_KNOWN: WeakKeyDictionary[Waveforms, dict[tuple[str, float, int], list[Entry]]] = (
    WeakKeyDictionary()
)


def losses(source: Waveforms, name: str, rate: float, spans: Iterable[Span]) -> list[Entry]:
    """What cleaning leaves out of a channel in and around some spans. It reads them to see."""
    if source._record:
        return []
    known, found = _KNOWN.setdefault(source, {}), []
    cells = {cell for a, b in merged(spans, _CELL) for cell in range(a // _CELL, -(-b // _CELL))}
    for cell in sorted(cells):
        if (key := (name, rate, cell)) not in known:
            known[key] = recorded(partial(_examined, source, *key))[0]
        found += known[key]
    return found


def lost_spans(entries: Iterable[Entry]) -> list[Span]:
    return [(a, b) for a, b in merged((one.span for one in entries), SECOND) if b - a >= _SHORTEST]


def _examined(source: Waveforms, name: str, rate: float, cell: int) -> list[Entry]:
    start, end = cell * _CELL, (cell + 1) * _CELL
    if not (pieces := source.fetch([name], rate, start, end)):
        return []
    first, last = min(one.start for one in pieces), max(one.end for one in pieces)
    request = RecordRequest([name], rate, max(start, first - SECOND), min(end, last + SECOND))
    entries = source.assemble(pieces, request, 1)._entries
    return [entry for entry in entries if entry.reason.verdict == "left_out"]
