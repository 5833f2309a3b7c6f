"""What a live run had to go on without: entered in the ledger, and told without a flood."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from volcseis._ledger import Entry, Reason, channel_entries, quietly
from volcseis._spans import ALWAYS, Coverage, Span, clipped, merged, missing
from volcseis._times import SECOND

_ADVICE = "scan the archive for what was missed"
NOT_RECEIVED = Reason("not_received", "left_out", f"the stream has no data of {{}}; {_ADVICE}")
SILENT = Reason(
    "silent", "left_out", f"the run goes on without {{}}, which has fallen silent; {_ADVICE}"
)
NEVER_RECEIVED = Reason(
    "never_received",
    "left_out",
    f"nothing has come of {{}}; check that the server has such a channel, and {_ADVICE}",
)
LATE = Reason("late", "left_out", f"data came late: {{}}; raise max_lag, or {_ADVICE}")
SENT_TWICE = Reason(
    "sent_twice", "doubtful", "other samples came for the same times, and the first are kept: {}"
)
WRONG_CLOCK = Reason(
    "wrong_clock",
    "left_out",
    "data that is stamped days away from the rest is left out: {}; check the station's clock",
)

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 60.0, 3600.0
# Packets' times are rounded, so the entries for a run of them do not quite meet.
_SLACK = SECOND // 100


@dataclass
class _Topic:
    """One reason's entries for one channel that wait to be told, as the spans of each remark."""

    due: float
    pause: float = _FIRST_PAUSE_S
    waiting: dict[str, list[Span]] = field(default_factory=dict)


class Losses:
    """Passes on a fault at once, and what follows of it at ever longer intervals, up to an hour.

    Attributes:
        tells_holes: Whether a hole is warned of. In data that the caller pushes, it is a plain gap.
    """

    def __init__(self, enter: Callable[[list[Entry]], None]) -> None:
        self._enter, self.tells_holes = enter, False
        self._topics: dict[Entry, _Topic] = {}
        self._holes: dict[str, Coverage] = {}

    def add(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            topic = self._topics.setdefault(_key(entry), _Topic(time.monotonic()))
            spans = topic.waiting.setdefault(entry.remark, [])
            spans[-1:] = merged([*spans[-1:], entry.span], _SLACK)

    def add_holes(self, name: str, held: Coverage | None, span: Span) -> None:
        """Enter what a channel lacks of a span, unless that has been done for another job."""
        known = self._holes.setdefault(name, Coverage(0))
        own = held.spans if held else []
        for start, end in missing([*clipped(own, span), *clipped(known.spans, span)], span):
            known.add(start, end)
            if held is None:
                self.add(channel_entries(NEVER_RECEIVED, name, [(start, end)]))
            elif start >= held.end:
                self._add_hole(SILENT, name, (start, end))
            else:
                # The hole has ended, so it is told whole, with what was told as silence.
                whole = next(one for one in reversed(known.spans) if one[0] <= start)
                if whole[1] - whole[0] > held.slack:
                    self._add_hole(NOT_RECEIVED, name, whole)

    def _add_hole(self, reason: Reason, name: str, span: Span) -> None:
        entries = channel_entries(reason, name, [span])
        self.add(entries if self.tells_holes else quietly(entries))

    def flush(self, *, everything: bool = False) -> None:
        now, entries = time.monotonic(), []
        for key, topic in list(self._topics.items()):
            if not everything and now < topic.due:
                continue
            if not topic.waiting:
                del self._topics[key]
            for remark, spans in topic.waiting.items():
                entries += [key._replace(span=one, remark=remark) for one in merged(spans, _SLACK)]
            topic.waiting, topic.due = {}, now + topic.pause
            topic.pause = min(2 * topic.pause, _LONGEST_PAUSE_S)
        self._enter(sorted(entries, key=lambda entry: entry.id))

    def forget(self, before: int) -> None:
        for holes in self._holes.values():
            holes.forget(before)


def _key(entry: Entry) -> Entry:
    return entry._replace(span=ALWAYS, remark="")
