"""Templates cut out of a record: at times, at picks, or at detections."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from obspy import UTCDateTime

import volcseis as vs  # noqa: F401  (The shared options name their types in quotes, through this.)
from volcseis._channels import ChannelId, same_channel, spellings
from volcseis._checks import Records
from volcseis._errors import InputError, listing, warn
from volcseis._limits import TEMPLATES
from volcseis._methods import checks_options
from volcseis._options import Option, shared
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
from volcseis.io.catalogs.picks import read_picks
from volcseis.io.waveforms.prepared import Preparer
from volcseis.io.waveforms.source import Waveforms, as_waveforms
from volcseis.kernels._correlation import check_template_length
from volcseis.kernels._runtime import core
from volcseis.results.detections import Detection
from volcseis.results.picks import phase_kind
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


@dataclass(frozen=True)
class _TemplateCut:
    """Where to cut one template.

    Attributes:
        starts: Each channel's first sample, counted from 1970.
        length: The samples in each channel.
        fraction: The part of a sample by which all the channels start later still.
    """

    name: str
    starts: dict[str, int]
    length: int
    origin: UTCDateTime | None = None
    fraction: float = 0.0
    weights: dict[str, float] = field(default_factory=dict)
    phases: dict[str, str] = field(default_factory=dict)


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
    with a gap is left out of its template, with a warning.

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
    extents = source.select(channels, None, None)[0]
    ids = sorted({extent.id for extent in extents})
    recipe = checked_preprocessing(rate or max(one.rate for one in extents), band, remove, motion)
    samples = round(length * recipe.rate)
    check_template_length(samples)
    before = round(lead * SECOND)

    def nearest(time: UTCDateTime) -> int:
        return round(sample_position(time.ns - before, recipe.rate))

    if times is not None:
        cuts = [
            _TemplateCut(label(time), dict.fromkeys(ids, nearest(time)), samples)
            for time in as_times("times", times)
        ]
    else:
        cuts = []
        for event, own in read_picks(picks)._by_event():
            chosen = {name: pick for name in ids if (pick := _pick_for(name, own))}
            starts = {name: nearest(UTCDateTime(ns=time)) for name, (_, time) in chosen.items()}
            phases = {name: phase for name, (phase, _) in chosen.items()}
            origin = optional_time(event["time"])
            cuts.append(_TemplateCut(event["id"], starts, samples, origin, phases=phases))
    TEMPLATES.check(len(cuts))
    return _gathered(cuts, _cut(source, recipe, stations, cuts), ids)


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
    found: dict[str, str | None] = {}
    for detection in detections:
        if detection.template not in library._by_name:
            raise InputError(f"pass the templates too: {detection.template} is not among them")
        template = library[detection.template]
        found |= {name: same_channel(name, ids) for name in template.ids if name not in found}
        rows = {match: row for row, name in enumerate(template.ids) if (match := found[name])}
        # The time holds at the earliest channel that was matched, which may not be the template's.
        moveouts = dict(zip(template.ids, template.moveouts.tolist(), strict=True))
        start = detection.time - moveouts.get(detection.channel, 0) / template.rate
        position = sample_position(start.ns + template._skew, template.rate)
        origin = template.origin and start + (template.origin - template.start)
        cut = _TemplateCut(
            f"{template.name}-{label(detection.time)}",
            {
                name: math.floor(position) + int(template.moveouts[row])
                for name, row in rows.items()
            },
            template._length,
            origin,
            float(position % 1),
            {name: float(template.weights[row]) for name, row in rows.items()},
            {name: template.phases[row] for name, row in rows.items()},
        )
        cuts.append(cut)
        groups[template._recipe].append(cut)
    made: dict[str, Template] = {}
    for recipe, own in groups.items():
        made |= _cut(source, recipe, stations, own)
    return _gathered(cuts, made, ids) if cuts else Templates(())


def _pick_for(channel_id: str, picks: Records) -> tuple[str, int] | None:
    """The phase, and the time in nanoseconds, of the pick at which to cut a channel."""
    channel = ChannelId.parse(channel_id)
    own = [
        (kind, int(pick["time"]))
        for pick in picks
        if (kind := phase_kind(pick["phase"]))
        and any(map(channel.likeness, spellings(pick["station"])))
    ]
    wanted = "S" if (channel.channel or "Z")[-1].upper() in "NE12RT" else "P"
    return min(own, key=lambda pick: (pick[0] != wanted, pick[1]), default=None)


def _cut(
    source: Waveforms, recipe: Preprocessing, stations: Any, cuts: Sequence[_TemplateCut]
) -> dict[str, Template]:
    """The templates by name, without those that have no data."""
    cuts = [cut for cut in cuts if cut.starts]
    ids = sorted({name for cut in cuts for name in cut.starts})
    reach = core.SINC_REACH + 1
    spans = [
        (
            sample_time(min(cut.starts.values()) - reach, recipe.rate),
            sample_time(max(cut.starts.values()) + cut.length + reach, recipe.rate),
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
    for name, start in cut.starts.items():
        row, at = record.ids.index(name), start - record._first
        own = record.data[row, at : at + cut.length]
        if not record.valid[row, at : at + cut.length].all() or (len(own) and not np.ptp(own)):
            continue
        if cut.fraction:
            around = slice(at - core.SINC_REACH, at + cut.length + core.SINC_REACH)
            data = np.where(record.valid[row, around], record.data[row, around], own.mean())
            own = core.resample(data, core.SINC_REACH + cut.fraction, 1.0, cut.length, 1)
        rows[name] = own
    if not rows:
        return None
    starts = np.array([cut.starts[name] for name in rows])
    first = sample_time(int(starts.min()), record.rate) + round(cut.fraction * SECOND / record.rate)
    return Template(
        name=cut.name,
        ids=tuple(rows),
        data=np.array(list(rows.values())),
        moveouts=starts - starts.min(),
        weights=np.array([cut.weights.get(name, 1.0) for name in rows]),
        phases=tuple(cut.phases.get(name, "") for name in rows),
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
    partial = [
        cut.name for cut in cuts if cut.name in made and len(made[cut.name].ids) < len(cut.starts)
    ]
    if partial:
        warn(f"some channels have a gap, and are left out, in {listing(partial, 4)}")
    return Templates(made[cut.name] for cut in cuts if cut.name in made)
