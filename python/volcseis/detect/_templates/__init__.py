"""Template matching on a whole record."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

from volcseis._channels import same_channel
from volcseis._checks import thread_count
from volcseis._errors import InputError, listing, warn
from volcseis._progress import reporting
from volcseis._times import SECOND, TimeLike, sample_time
from volcseis.detect._templates.matcher import Matcher
from volcseis.detect._templates.rule import Decluster, Polarity, Rule
from volcseis.io.waveforms.source import Extent, Waveforms, WaveformsLike, by_channel, span_of
from volcseis.io.waveforms.templates import TemplatesLike, templates_to_match
from volcseis.results.detections import Detections
from volcseis.results.templates import Templates
from volcseis.signal.record import Motion

_OVERVIEW_VALUES = 1500


def templates(
    waveforms: WaveformsLike,
    template: TemplatesLike,
    *,
    threshold: float | None = None,
    second_threshold: float | None = None,
    mad: float | None = None,
    polarity: Polarity = "same",
    shift_factor: int | None = None,
    separation: float | None = None,
    decluster: Decluster = "across",
    min_channels: int = 1,
    band: Sequence[float] | None = None,
    rate: float | None = None,
    remove: Literal["sensitivity", "response"] | None = None,
    motion: Motion | None = None,
    stations: Any = None,
    channels: str | None = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    threads: int | None = None,
    progress: bool | Callable[[int, int], None] = False,
) -> Detections:
    """Find the events that look like some templates (Mendo-Pérez et al. 2021).

    The data is processed as each template was, and Pearson's coefficient is averaged over the
    template's live channels at every sample. Where channels are out, the threshold rises so that
    noise is no likelier to pass. Memory does not grow with the record.

    Args:
        waveforms: A Stream, a Record, or files, folders or wildcards.
        template: One or more, as `read_templates` takes them.
        threshold: The least mean correlation; 0.5 by default, and none if `mad` is given.
        second_threshold: A lower one. What passes only this is in category 2.
        mad: The threshold as a multiple of the median size of each template's correlation in each
            hour. With `threshold` too, the higher of the two holds.
        polarity: ``either`` detects on the correlation's size, and so finds reversed events.
        shift_factor: Try only so many windows in a template's length, as the paper does. It loses
            detections and saves no time.
        separation: Seconds within which only the best peak counts; by default the length of the
            template's window, or of the shorter of two.
        decluster: Whether peaks compete ``across`` templates, or only ``within`` each.
        min_channels: The fewest live channels for a detection.
        band: For templates given as waveforms; this and the next five are as in `read_templates`.
        rate: Samples per second to match at.
        remove: Correct for each instrument.
        motion: What removing the response gives.
        stations: The Inventory that `remove` needs, also when a library's templates have it set.
        channels: Use only these channels of the templates.
        start: The earliest time to report.
        end: Where to stop.
        threads: How many to use. The result does not depend on it.
        progress: True for a bar on a terminal, or a function of (seconds done, seconds in all).
    """
    rule = Rule(
        threshold,
        second_threshold,
        mad,
        polarity,
        shift_factor,
        separation,
        decluster,
        min_channels,
    )
    workers = thread_count(threads)
    source = Waveforms(waveforms)
    extents, first, last = source.select(None, start, end)
    given = templates_to_match(
        template,
        band=band,
        rate=rate,
        remove=remove,
        motion=motion,
        stations=stations,
        channels=channels,
    )
    library, extents = _fitted(given, extents)
    begin, stop = span_of(extents)
    first, last = max(begin, first or begin), min(stop, stop if last is None else last)

    matcher = Matcher(library, rule, stations, workers)
    total = max(1, (last - first) // SECOND)
    rows = []
    with reporting(progress, "Matching", total) as report:
        resolution = max(1, (last - first) // _OVERVIEW_VALUES)
        for reached, found in matcher.advance(
            source, first, last, final=True, resolution=resolution
        ):
            rows += found
            report(min(total, (reached - first) // SECOND), total)
    return matcher.result(rows, first, last)


def _fitted(given: Templates, extents: Sequence[Extent]) -> tuple[Templates, list[Extent]]:
    """The templates that the data can match, and the extents of their channels."""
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
    return Templates(usable), [extent for extent in extents if extent.id in used]
