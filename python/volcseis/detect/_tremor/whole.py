"""The search for tremor in a record that is all there from the start."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from obspy import UTCDateTime

from volcseis._checks import Floats
from volcseis._errors import InputError, warn, warning_once
from volcseis._ledger import Reason
from volcseis._progress import Report, counting
from volcseis._spans import Span, total
from volcseis._times import SECOND, as_times
from volcseis.detect._tremor.episodes import EpisodeSearch
from volcseis.detect._tremor.options import SHORTEST_S
from volcseis.detect._tremor.powers import HOP, HOP_S, PowerRequest
from volcseis.detect._tremor.survey import Survey
from volcseis.results.episodes import Episode, Episodes

ISOLATED = Reason(
    "isolated", "left_out", "too short for tremor and far from the other data, so left out: {}"
)


def find_episodes(
    survey: Survey,
    limits: Span,
    spans: Iterable[Sequence[Any]] | None,
    progress: bool | Report,
) -> Episodes:
    """The episodes between the limits, or else a description of each of some spans."""
    criteria, islands = survey.criteria, survey.islands(limits)
    long = [
        (start, end) for start, end in islands if end // HOP - start // HOP > SHORTEST_S / HOP_S
    ]
    if not long:
        longest = max((end - start for start, end in islands), default=0)
        raise InputError(f"the data spans {longest / SECOND:.0f} s, too little for tremor")
    for island in set(islands) - set(long):
        survey.leave_out(island, ISOLATED)
    start, end, steps = long[0][0], long[-1][1], len(long) * len(survey.names)

    with warning_once(), counting(progress, "Tremor", steps + 1) as advance:

        def search(island: Span) -> EpisodeSearch:
            waiting = set(survey.names)

            def measure(request: PowerRequest) -> Floats:
                powers = request.measure()
                advance(int(request.name in waiting))
                waiting.discard(request.name)
                return powers

            found = survey.search(island, measure)
            if waiting:
                advance(len(waiting))
            return found

        if spans is None:
            rows = [row for island in long for row in search(island).episodes()]
        else:
            times = (as_times("a span", span) for span in spans)
            rows = _described([(first.ns, last.ns) for first, last in times], long, search)
        advance(1)
    if spans is None and not rows and total(long) < 10 * criteria.min_duration * SECOND:
        warn(
            "the record is short, and tremor that fills it is its background; give spans to "
            "describe it"
        )
    chosen = {
        "method": "tremor",
        "band": list(survey.band),
        "channels": ",".join(survey.names),
        "start": str(UTCDateTime(ns=start)),
        "end": str(UTCDateTime(ns=end)),
    }
    return Episodes(rows, settings=chosen)


def _described(
    spans: Sequence[Span], islands: Sequence[Span], search: Callable[[Span], EpisodeSearch]
) -> list[Episode]:
    """A row for each span, from the stretch of data that it shares most with."""
    nearest = [max(islands, key=lambda one: min(one[1], b) - max(one[0], a)) for a, b in spans]
    rows: dict[Span, Episode] = {}
    for island in dict.fromkeys(nearest):
        own = [span for span, at in zip(spans, nearest, strict=True) if at == island]
        rows |= zip(own, search(island).described(own), strict=True)
    return [rows[span] for span in spans]
