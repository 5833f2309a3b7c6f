"""Template matching on a record that is all there from the start."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from volcseis._errors import InputError, listing, warn
from volcseis._progress import Report, reporting
from volcseis._spans import Span
from volcseis._times import SECOND, sample_time
from volcseis.detect._templates.following import Follower
from volcseis.detect._templates.matcher import Matcher
from volcseis.io.waveforms.source import Extent, Waveforms, by_channel, span_of
from volcseis.results.detections import Detections
from volcseis.results.templates import Template, Templates
from volcseis.signal.preprocessing import Preprocessing

# The figure draws the correlation as about this many pairs of a minimum and a maximum.
_OVERVIEW_VALUES = 1500


def match_all(
    matcher: Matcher, source: Waveforms, span: Span, progress: bool | Report
) -> Detections:
    """The detections in a span, with the overview of the correlation that their figure shows."""
    start, end = span
    total = max(1, (end - start) // SECOND)
    resolution = max(1, (end - start) // _OVERVIEW_VALUES)
    rows = []
    with reporting(progress, "Matching", total) as report:
        for reached, found in matcher.advance(source, span, final=True, resolution=resolution):
            rows += found
            report(min(total, (reached - start) // SECOND), total)
    return matcher.result(rows, start, end)


def usable_part(
    given: Templates, source: Waveforms, extents: Sequence[Extent], limits: Span, stations: Any
) -> tuple[Templates, Span]:
    """The templates that the data can match, and the span of their channels within the limits."""
    held = {name: span_of(own) for name, own in by_channel(extents).items()}
    groups: dict[Preprocessing, list[Template]] = defaultdict(list)
    for template in given:
        groups[template._recipe].append(template)
    feeds = {recipe: Follower(own, stations).feeds(source, ()) for recipe, own in groups.items()}
    usable, problems, used = [], [], []
    for template in given:
        serving = feeds[template._recipe].serving
        own = [held[one.id] for name in template.ids for one in serving[name] if one.id in held]
        if not own:
            problems.append(
                f"template {template.name} shares no channel with the data: it has "
                f"{listing(template.ids, 6)}, and the data has {listing(sorted(held), 6)}"
            )
            continue
        longest = max(high - low for low, high in own)
        if sample_time(template._length - 1, template.rate) >= longest:
            problems.append(
                f"template {template.name} lasts {template._length / template.rate:g} s, which is "
                f"longer than the data, {longest / SECOND:g} s"
            )
            continue
        usable.append(template)
        used += own
    if not usable:
        raise InputError(listing(problems, 1))
    if problems:
        warn(f"{listing(problems, 1)}; left out")
    starts, ends = zip(*used, strict=True)
    return Templates(usable), (max(min(starts), limits[0]), min(max(ends), limits[1]))
