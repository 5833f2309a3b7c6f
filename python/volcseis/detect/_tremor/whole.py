"""The search for tremor in a record that is all there from the start."""

from collections.abc import Iterable, Sequence
from typing import Any

from obspy import UTCDateTime

from volcseis._checks import Floats
from volcseis._errors import InputError, warn, warning_once
from volcseis._progress import Report, counting
from volcseis._times import SECOND, as_times
from volcseis.detect._tremor.options import SHORTEST_S
from volcseis.detect._tremor.powers import HOP, HOP_S, PowerRequest
from volcseis.detect._tremor.survey import Survey
from volcseis.results.episodes import Episodes


def find_episodes(
    survey: Survey,
    limits: tuple[int | None, int | None],
    spans: Iterable[Sequence[Any]] | None,
    progress: bool | Report,
) -> Episodes:
    """The episodes between the limits, or else a description of each of some spans."""
    criteria, (start, end) = survey.criteria, survey.span
    start, end = max(start, limits[0] or start), min(end, limits[1] or end)
    if end // HOP - start // HOP <= SHORTEST_S / HOP_S:
        raise InputError(f"the data spans {(end - start) / SECOND:.0f} s, too little for tremor")

    with warning_once(), counting(progress, "Tremor", len(survey.names) + 1) as advance:

        def measure(request: PowerRequest) -> Floats:
            powers = request.measure()
            advance(1)
            return powers

        search = survey.search((start, end), measure)
        if spans is None:
            rows = search.episodes()
        else:
            times = (as_times("a span", span) for span in spans)
            rows = search.described([(first.ns, last.ns) for first, last in times])
        advance(1)
    if spans is None and not rows and end - start < 10 * criteria.min_duration * SECOND:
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
