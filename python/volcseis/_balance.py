"""From a run's account to the rows of its ledger, in which each sample stands exactly once."""

from collections.abc import Iterable, Iterator, Sequence
from typing import get_args

import numpy as np

from volcseis._channels import same_station
from volcseis._ledger import Account, Entry, Reason, Verdict, channel_entries
from volcseis._spans import ALWAYS, Span, merged

USED = Reason("", "used")
UNUSABLE = Reason("unusable", "left_out")
NOT_READ = Reason("not_read", "not_needed")

_PRECEDENCE = {verdict: rank for rank, verdict in enumerate(get_args(Verdict))}


def balanced(account: Account) -> list[Entry]:
    """The files, then each channel's spans in order of time, and then the picks."""
    by_channel: dict[str, list[Entry]] = {name: [] for name in account.offered}
    others: list[Entry] = []
    for entry in account.entries:
        (by_channel.setdefault(entry.id, []) if entry.kind == "channel" else others).append(entry)
    rows = [entry for entry in others if entry.kind == "file"]
    for name in sorted(by_channel):
        entries = [
            *by_channel[name],
            *channel_entries(USED, name, merged(account.given.get(name, ()))),
            *channel_entries(UNUSABLE, name, merged(account.asked.get(name, ()))),
            *channel_entries(NOT_READ, name) * (name in account.offered),
        ]
        rows += without_overlaps(entries, merged(account.offered.get(name, ())))
    return rows + _each_pick_once([entry for entry in others if entry.kind == "pick"])


class EnteredPicks:
    """Some entries, to look a pick up among. Its station may be spelt otherwise there."""

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self._stations: dict[tuple[str, str, Span], list[str]] = {}
        for entry in entries:
            self.add(entry)

    def add(self, pick: Entry) -> None:
        self._stations.setdefault((pick.event, pick.phase, pick.span), []).append(pick.id)

    def __contains__(self, pick: Entry) -> bool:
        stations = self._stations.get((pick.event, pick.phase, pick.span), ())
        return any(name == pick.id or same_station(name, pick.id) for name in stations)


def decided(entries: Iterable[Entry]) -> EnteredPicks:
    """The picks whose fate these entries tell. A repeat may be just like the pick that is kept."""
    return EnteredPicks(one for one in entries if one.reason.code != "repeated")


def _each_pick_once(entries: Sequence[Entry]) -> list[Entry]:
    """A doubt gives way to what befell the pick later, and to an earlier doubt."""
    # An entry may come with a warning when the pick is read, and again without when it is used.
    distinct = {(one.reason.code, *one[1:]): one for one in entries}.values()
    rows = [one for one in distinct if one.reason.verdict != "doubtful"]
    known = decided(rows)
    for doubt in distinct:
        if doubt.reason.verdict == "doubtful" and doubt not in known:
            known.add(doubt)
            rows.append(doubt)
    return rows


def without_overlaps(entries: Sequence[Entry], held: Sequence[Span] = ()) -> list[Entry]:
    """One channel's entries in order of time, with the gravest one wherever several overlap.

    They are cut to the spans that the input `held`, if those are known. A bridged gap is not, and
    neither is a loss that lies wholly outside them, since both tell of samples that never came.
    """
    if not entries:
        return []
    ranked = sorted(entries, key=_rank)
    spans = np.array([entry.span for entry in ranked], np.int64)
    holdings = np.array(held or [ALWAYS], np.int64)
    edges = np.unique(np.concatenate([spans.ravel(), holdings.ravel()]))
    is_held = np.searchsorted(holdings.ravel(), edges[:-1], "right") % 2 == 1
    # A reason may come with its warning and without, and those rows are one.
    kinds: dict[tuple[str, str, str], tuple[int, Entry]] = {}
    winners = np.full(len(edges) - 1, -1)
    cuts = np.searchsorted(edges, spans).tolist()
    for entry, (first, stop) in zip(ranked[::-1], cuts[::-1], strict=True):
        key, own = (entry.reason.code, entry.reason.verdict, entry.remark), is_held[first:stop]
        kind = kinds.setdefault(key, (len(kinds), entry))[0]
        is_absence = entry.reason.verdict == "left_out" and entry.reason.warning and not own.any()
        winners[first:stop][... if is_absence or entry.reason.verdict == "mended" else own] = kind
    starts = np.flatnonzero(np.diff(winners, prepend=-2))
    times = edges[np.append(starts, len(winners))].tolist()
    named = [(entry.reason, entry.remark) for _, entry in kinds.values()]
    return [
        Entry(named[kind][0], "channel", entries[0].id, (start, end), named[kind][1])
        for kind, start, end in zip(winners[starts].tolist(), times, times[1:], strict=False)
        if kind >= 0
    ]


def _rank(entry: Entry) -> tuple[float, bool]:
    """The two reasons that stand for "nothing else is known" give way to those that say more."""
    if entry.reason == UNUSABLE:
        return _PRECEDENCE["used"] + 0.5, False
    # Among losses, one that befell the whole channel explains more than any inside it.
    return _PRECEDENCE[entry.reason.verdict] + (entry.reason == NOT_READ), entry.span != ALWAYS


def inside(entries: Iterable[Entry], span: Span, *, keep_whole: bool = False) -> Iterator[Entry]:
    """The parts of the entries that lie in a span. With `keep_whole`, one of all time stays so."""
    for entry in entries:
        start, end = max(entry.span[0], span[0]), min(entry.span[1], span[1])
        if keep_whole and entry.span == ALWAYS:
            yield entry
        elif start < end or (entry.kind == "pick" and span[0] <= entry.span[0] < span[1]):
            yield entry._replace(span=(start, end))
