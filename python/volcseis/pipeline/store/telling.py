"""Which of a long run's entries are warned of, so that a noisy channel cannot flood the log."""

from collections.abc import Iterable
from typing import TypeAlias

from volcseis._ledger import Entry, warnings_of
from volcseis._spans import Span, merged, without

_MOST_REMEMBERED = 10_000
_Fault: TypeAlias = tuple[str, str]
"""A reason's code, and the channel, station or file that it befell."""


class Teller:
    """A scan warns of a fault when it first meets it, and at the end of all its spans.

    A live run has no end, and warns of a fault once in each hour of data.
    """

    def __init__(self) -> None:
        self._told: dict[tuple[_Fault, int | None], None] = {}
        self._first: dict[_Fault, list[Entry]] = {}
        self._later: dict[_Fault, list[Span]] = {}

    def warnings(self, entries: Iterable[Entry], hour: int | None) -> list[str]:
        """`hour` is that of a live run's data, and None in a scan."""
        new = []
        for entry in filter(lambda one: one.reason.warning, entries):
            fault = entry.reason.code, entry.id
            if (fault, hour) not in self._told:
                new.append(entry)
                if hour is None:
                    self._first.setdefault(fault, []).append(entry)
            elif hour is None and entry.kind == "channel":
                self._later.setdefault(fault, []).append(entry.span)
        self._told |= dict.fromkeys(((one.reason.code, one.id), hour) for one in new)
        while len(self._told) > _MOST_REMEMBERED:
            del self._told[next(iter(self._told))]
        return warnings_of(new)

    def closing_warnings(self) -> list[str]:
        """For the faults that had more spans than their first warning named."""
        whole = []
        for fault, later in self._later.items():
            first = self._first[fault]
            told = [entry.span for entry in first]
            if without(later, told):
                whole += [first[0]._replace(span=span) for span in merged(told + later)]
        return warnings_of(whole)
