"""Which of a long run's entries are warned of, so that a noisy channel cannot flood the log."""

from collections import Counter
from collections.abc import Iterable

from volcseis._errors import counted, listing
from volcseis._ledger import Entry, warnings_of
from volcseis._spans import ALWAYS

_MOST_REMEMBERED = 10_000


class Teller:
    """Warns of each reason once for each channel or file in a period, and counts the rest."""

    def __init__(self) -> None:
        self._told: dict[tuple[str, str, int], None] = {}
        self._untold: Counter[str] = Counter()

    def warnings(self, entries: Iterable[Entry], period: int) -> list[str]:
        new = []
        for entry in entries:
            if entry.reason.warning:
                if (entry.reason.code, entry.id, period) in self._told:
                    self._untold[entry.reason.code] += entry.span != ALWAYS
                else:
                    new.append(entry)
        self._told |= dict.fromkeys((one.reason.code, one.id, period) for one in new)
        while len(self._told) > _MOST_REMEMBERED:
            del self._told[next(iter(self._told))]
        return warnings_of(new)

    def closing_warnings(self) -> list[str]:
        counts = [f"{code} in {counted(n, 'more span')}" for code, n in self._untold.items() if n]
        return [f"the ledger also has {listing(counts)}; export lists it"] if counts else []
