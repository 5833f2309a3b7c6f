"""Telling a station that a server never sends from one that has a gap, which no one chunk can."""

from collections import defaultdict
from collections.abc import Iterable

from volcseis._balance import inside
from volcseis._channels import same_channel
from volcseis._errors import counted, listing
from volcseis._spans import Span, merged, total
from volcseis._times import DAY
from volcseis.pipeline.chunks import Outcome
from volcseis.pipeline.sources.source import NOT_SENT


class Absences:
    """What a server was asked for in one scan, and left out of its replies."""

    def __init__(self) -> None:
        self._absent: dict[str, list[Span]] = defaultdict(list)
        self._seen: set[str] = set()

    def add(self, outcomes: Iterable[Outcome]) -> None:
        for outcome in outcomes:
            self._seen.update(name for chunk in outcome.chunks for name in chunk.availability)
            for entry in inside(outcome.findings, outcome.span):
                if entry.reason == NOT_SENT:
                    self._absent[entry.id].append(entry.span)

    def warnings(self) -> list[str]:
        """Of those that never came, or were away for a day or more."""
        names = []
        for name, spans in sorted(self._absent.items()):
            if not same_channel(name, self._seen):
                names.append(name)
            elif days := total(merged(spans)) // DAY:
                names.append(f"{name} during {counted(days, 'day')}")
        advice = "it may be out of service, misspelt, or restricted and in need of credentials"
        return [f"the data centre sent nothing for {listing(names)}; {advice}"] if names else []
