"""Templates cut out of a record: at times, at picks, or at detections."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
from obspy import UTCDateTime

import volcseis as vs  # noqa: F401  (The shared options name their types in quotes, through this.)
from volcseis._errors import InputError, listing, warn
from volcseis._ledger import Reason, channel_entries, enter
from volcseis._limits import TEMPLATES
from volcseis._methods import checks_options
from volcseis._options import Option, shared
from volcseis._spans import merged
from volcseis._times import (
    SECOND,
    TimeLike,
    as_times,
    label,
    optional_time,
    sample_position,
    sample_time,
)
from volcseis.detect._templates import options
from volcseis.detect._templates.cut_channels import CutChannels, Placed
from volcseis.detect._templates.following import Feeds, Follower
from volcseis.io.catalogs.picks import read_picks
from volcseis.io.waveforms.prepared import Preparer
from volcseis.io.waveforms.source import Waveforms, as_waveforms
from volcseis.kernels._correlation import check_template_length
from volcseis.kernels._runtime import core
from volcseis.results.detections import Detection
from volcseis.results.templates import Template, Templates
from volcseis.signal.preprocessing import Preprocessing, checked_preprocessing
from volcseis.signal.record import Record

_Times = Annotated[
    TimeLike | Iterable[TimeLike] | None,
    Option("Cut a template at each, with every channel starting at the nearest sample.", "UTC"),
]
_Picks = Annotated[
    Any,
    Option(
        "In place of times, cut a template at each event of anything that `read_picks` reads. "
        "Verticals start at their station's P pick, and horizontals at its S pick; either takes "
        "the other pick where its own is missing."
    ),
]


GAP_IN_TEMPLATE = Reason(
    "gap_in_template", "doubtful", "some channels have a gap, and are left out of templates: {}"
)


class _Window(NamedTuple):
    """One row of a template that is to be cut.

    Attributes:
        name: The channel that it stands for.
        start: Its first sample, counted from 1970.
        channel: The one that it is cut from.
        sign: -1 if that channel points the other way.
    """

    name: str
    start: int
    channel: str
    weight: float = 1.0
    phase: str = ""
    sign: float = 1.0


@dataclass(frozen=True)
class _TemplateCut:
    """Where to cut one template.

    Attributes:
        length: The samples in each window.
        fraction: The part of a sample by which all the windows start later still.
    """

    name: str
    windows: list[_Window]
    length: int
    origin: UTCDateTime | None = None
    fraction: float = 0.0


@checks_options
def cut_templates(
    waveforms: shared.Waveforms,
    *,
    length: options.Length,
    times: _Times = None,
    picks: _Picks = None,
    lead: options.Lead = 0.0,
    band: options.Band = None,
    rate: options.Rate = None,
    remove: options.Remove = None,
    motion: options.Motion = None,
    stations: options.Stations = None,
    channels: options.Channels = None,
) -> Templates:
    """Cut templates from a record, at some times or at the picks of some events.

    The record is processed before it is cut, so the templates show no edge of a filter. A channel
    with a gap is left out of its template, with a warning. Unless `channels` names them, a
    microphone is cut only at its own pick, and an accelerometer only where there is no seismometer.

    Returns:
        The templates, named after their times or their events.

    Raises:
        InputError: If both or neither of times and picks are given, or no template can be cut.
        LimitError: If the templates are too many or too long.

    Example:
        >>> import volcseis as vs
        >>> time = vs.read_detections("detections.csv")[0].time
        >>> (cut,) = vs.detect.cut_templates(
        ...     "explosions.mseed", times=time, length=20, rate=10, channels="BH?"
        ... )
        >>> cut.data.shape
        (3, 200)
    """
    if (times is None) == (picks is None):
        raise InputError("give either times or picks to cut templates at")
    source = as_waveforms(waveforms)
    events = [] if picks is None else list(read_picks(picks)._by_event())
    moments = [] if times is None else as_times("times", times)
    TEMPLATES.check(len(events) + len(moments))
    starts = [one.ns for one in moments] + [t for _, own in events for t in own["time"].tolist()]
    before, duration = round(lead * SECOND), round(length * SECOND)
    wanted = merged((start - before, start - before + duration) for start in starts)

    corners = checked_preprocessing(None, band, remove, motion).band
    chosen = CutChannels(source, channels, stations, corners, wanted, at_picks=picks is not None)
    recipe = checked_preprocessing(rate or chosen.usual_rate(wanted), band, remove, motion)
    samples = round(length * recipe.rate)
    check_template_length(samples)

    def windows(placed: Placed) -> list[_Window]:
        return [
            _Window(name, round(sample_position(time - before, recipe.rate)), name, phase=phase)
            for name, (phase, time) in chosen.among(placed, (-before, duration - before)).items()
        ]

    cuts = [_TemplateCut(label(t), windows(chosen.at_time(t.ns)), samples) for t in moments]
    for event, own in events:
        origin = optional_time(event["time"])
        cuts.append(_TemplateCut(event["id"], windows(chosen.at_picks(own)), samples, origin))
    chosen.account(wanted)
    return _gathered(cuts, _cut(source, recipe, stations, cuts), chosen.offered)


@checks_options
def extract(
    waveforms: Annotated[shared.Waveforms, Option("The data that the detections were found in.")],
    detections: Annotated[Iterable[Detection], Option("Some or all of a result of `templates`.")],
    templates: Annotated[
        Iterable[Template] | None,
        Option("Those that found them; by default the result's own ``templates``."),
    ] = None,
    *,
    stations: options.Stations = None,
) -> Templates:
    """Cut the detected events out as templates, lined up to a fraction of a sample.

    Each has the channels, moveouts and processing of the template that found it.

    Returns:
        A template for each detection, named after the one that found it and its time.

    Raises:
        InputError: If a detection's template is not given, or no event has data.

    Example:
        >>> import volcseis as vs
        >>> found = vs.detect.templates("explosions.mseed", "template.mseed", band=(0.3, 2))
        >>> events = vs.detect.extract("explosions.mseed", found)
        >>> len(events), events[0].band
        (4, (0.3, 2.0))
    """
    library = Templates(templates or getattr(detections, "templates", None) or ())
    source = Waveforms(waveforms)
    ids = sorted({extent.id for extent in source.extents})
    cuts: list[_TemplateCut] = []
    groups: dict[Preprocessing, list[_TemplateCut]] = defaultdict(list)
    feeds: dict[str, Feeds] = {}
    detections = list(detections)
    for detection in detections:
        if detection.template not in library._by_name:
            raise InputError(f"pass the templates too: {detection.template} is not among them")
        template = library[detection.template]
        if template.name not in feeds:
            length = sample_time(template._span, template.rate)
            times = (one.time.ns for one in detections if one.template == template.name)
            wanted = [(time - length, time + length) for time in times]
            feeds[template.name] = Follower([template], stations).feeds(source, wanted)
        # The time holds at the earliest channel that was matched, which may not be the template's.
        rows = list(zip(template.ids, template.moveouts.tolist(), strict=True))
        moveouts = dict(sorted(rows, reverse=True))
        start = detection.time - moveouts.get(detection.channel, 0) / template.rate
        position = sample_position(start.ns + template._skew, template.rate)
        origin = template.origin and start + (template.origin - template.start)
        windows, feed = [], feeds[template.name]
        for row, (name, moveout) in enumerate(rows):
            first = math.floor(position) + moveout
            if stint := feed.at(name, first) or next(iter(feed.serving[name]), None):
                called = feed.own[name] or name
                weight, phase = float(template.weights[row]), template.phases[row]
                sign = feed.follower.sign(called, stint, start.ns)
                windows.append(_Window(called, first, stint.id, weight, phase, sign))
        name = f"{template.name}-{label(detection.time)}"
        cut = _TemplateCut(name, windows, template._length, origin, float(position % 1))
        cuts.append(cut)
        groups[template._recipe].append(cut)
    made: dict[str, Template] = {}
    for recipe, own in groups.items():
        made |= _cut(source, recipe, stations, own)
    return _gathered(cuts, made, ids) if cuts else Templates(())


def _cut(
    source: Waveforms, recipe: Preprocessing, stations: Any, cuts: Sequence[_TemplateCut]
) -> dict[str, Template]:
    """The templates by name, without those that have no data."""
    cuts = [cut for cut in cuts if cut.windows]
    ids = sorted({one.channel for cut in cuts for one in cut.windows})
    reach = core.SINC_REACH + 1
    spans = [
        (
            sample_time(min(one.start for one in cut.windows) - reach, recipe.rate),
            sample_time(max(one.start for one in cut.windows) + cut.length + reach, recipe.rate),
        )
        for cut in cuts
    ]
    made = (
        _template(cuts[index], record, recipe)
        for index, record in Preparer(recipe, stations, 0).around(source, ids, spans)
    )
    return {template.name: template for template in made if template}


def _template(cut: _TemplateCut, record: Record, recipe: Preprocessing) -> Template | None:
    """From the channels that have no gap there and are not flat; None if there are none."""
    rows = {}
    for window in cut.windows:
        row, at = record.ids.index(window.channel), window.start - record._first
        own = record.data[row, at : at + cut.length]
        if not record.valid[row, at : at + cut.length].all() or (len(own) and not np.ptp(own)):
            continue
        if cut.fraction:
            around = slice(at - core.SINC_REACH, at + cut.length + core.SINC_REACH)
            data = np.where(record.valid[row, around], record.data[row, around], own.mean())
            own = core.resample(data, core.SINC_REACH + cut.fraction, 1.0, cut.length, 1)
        rows[window] = window.sign * own
    if not rows:
        return None
    starts = np.array([window.start for window in rows])
    first = sample_time(int(starts.min()), record.rate) + round(cut.fraction * SECOND / record.rate)
    return Template(
        name=cut.name,
        ids=tuple(window.name for window in rows),
        data=np.array(list(rows.values())),
        moveouts=starts - starts.min(),
        weights=np.array([window.weight for window in rows]),
        phases=tuple(window.phase for window in rows),
        start=UTCDateTime(ns=first),
        origin=cut.origin,
        **recipe.options(),
    )


def _gathered(
    cuts: Sequence[_TemplateCut], made: dict[str, Template], ids: Sequence[str]
) -> Templates:
    """The templates in the order of the cuts, with a warning of what was left out."""
    lost = [cut.name for cut in cuts if cut.name not in made]
    cause = f"none of {listing(ids, 6)} has a pick and whole, varying data there"
    if not made:
        raise InputError(f"no template could be cut for {listing(lost, 4)}: {cause}")
    if lost:
        warn(f"no template for {listing(lost, 4)}: {cause}")
    entries = []
    for cut in (cut for cut in cuts if cut.name in made):
        template = made[cut.name]
        lacking = Counter(window.name for window in cut.windows) - Counter(template.ids)
        for window in (window for window in cut.windows if window.name in lacking):
            span = [sample_time(window.start + count, template.rate) for count in (0, cut.length)]
            entries += channel_entries(GAP_IN_TEMPLATE, window.channel, [span], f"in {cut.name}")
    enter(entries)
    return Templates(made[cut.name] for cut in cuts if cut.name in made)
