"""Template matching on a record that is all there from the start."""

from collections.abc import Sequence

from volcseis._channels import same_channel
from volcseis._errors import InputError, listing, warn
from volcseis._progress import Report, reporting
from volcseis._spans import Span
from volcseis._times import SECOND, sample_time
from volcseis.detect._templates.matcher import Matcher
from volcseis.io.waveforms.source import Extent, Waveforms, by_channel, span_of
from volcseis.results.detections import Detections
from volcseis.results.templates import Templates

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
    given: Templates, extents: Sequence[Extent], start: int | None, end: int | None
) -> tuple[Templates, Span]:
    """The templates that the data can match, and the span of their channels from start to end."""
    spans = {name: span_of(own) for name, own in by_channel(extents).items()}
    found = {name: same_channel(name, spans) for name in {i for t in given for i in t.ids}}
    usable, problems = [], []
    for template in given:
        own = [spans[match] for name in template.ids if (match := found[name])]
        if not own:
            problems.append(
                f"template {template.name} shares no channel with the data: it has "
                f"{listing(template.ids, 6)}, and the data has {listing(sorted(spans), 6)}"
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
    if not usable:
        raise InputError(listing(problems, 1))
    if problems:
        warn(f"{listing(problems, 1)}; left out")
    if absent := sorted({name for t in usable for name in t.ids if not found[name]}):
        warn(
            f"the data has no {listing(absent)}, so the threshold rises as it does in a gap; the "
            "channels option leaves them out of the templates"
        )
    used = {found[name] for template in usable for name in template.ids}
    first, last = span_of([extent for extent in extents if extent.id in used])
    span = max(first, start or first), min(last, last if end is None else end)
    return Templates(usable), span
