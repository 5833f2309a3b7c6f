"""Templates cut out of a record: at times, at picks, or at detections."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from obspy import UTCDateTime

from volcseis._channels import ChannelId, same_channel, spellings
from volcseis._checks import Records, number, positive
from volcseis._errors import InputError, listing, warn
from volcseis._limits import TEMPLATES
from volcseis._times import (
    SECOND,
    TimeLike,
    as_times,
    label,
    optional_time,
    sample_position,
    sample_time,
)
from volcseis.io.catalogs.picks import read_picks
from volcseis.io.waveforms.prepared import Preparer
from volcseis.io.waveforms.source import Waveforms, WaveformsLike, as_waveforms
from volcseis.kernels._correlation import check_template_length
from volcseis.kernels._runtime import core
from volcseis.results.detections import Detection
from volcseis.results.picks import phase_kind
from volcseis.results.templates import Template, Templates
from volcseis.signal.preprocessing import Preprocessing, checked_preprocessing
from volcseis.signal.record import Motion, Record


@dataclass(frozen=True)
class _Cut:
    name: str
    starts: dict[str, int]
    """Each channel's first sample, counted from 1970."""
    length: int
    origin: UTCDateTime | None = None
    fraction: float = 0.0
    """Of a sample, by which all the channels start later still."""
    weights: dict[str, float] = field(default_factory=dict)
    phases: dict[str, str] = field(default_factory=dict)


def cut_templates(
    waveforms: WaveformsLike,
    *,
    length: float,
    times: TimeLike | Iterable[TimeLike] | None = None,
    picks: Any = None,
    lead: float = 0.0,
    band: Sequence[float] | None = None,
    rate: float | None = None,
    remove: Literal["sensitivity", "response"] | None = None,
    motion: Motion | None = None,
    stations: Any = None,
    channels: str | None = None,
) -> Templates:
    """Cut templates from a record, after processing it, so that they have no filter's edge.

    Args:
        waveforms: A Stream, a Record, or files, folders or wildcards.
        length: Seconds of each channel.
        times: A template for each, with every channel starting at the nearest sample.
        picks: Or a template for each event of a Catalog, a file that ObsPy reads as one, or a table
            of ``event,station,phase,time``. Verticals start at their station's P pick, and
            horizontals at its S pick; either takes the other pick where its own is missing.
        lead: Seconds before the time or the pick to start at.
        band: This and the rest are as in `read_templates`; the default rate is the data's highest.
        rate: Samples per second.
        remove: Correct for each instrument.
        motion: What removing the response gives.
        stations: The Inventory that `remove` needs.
        channels: Patterns for the channels to cut.
    """
    if (times is None) == (picks is None):
        raise InputError("give either times or picks to cut templates at")
    source = as_waveforms(waveforms)
    extents = source.select(channels, None, None)[0]
    ids = sorted({extent.id for extent in extents})
    speed = max(extent.rate for extent in extents) if rate is None else rate
    recipe = checked_preprocessing(speed, band, remove, motion)
    samples = round(positive("length", length) * recipe.rate)
    check_template_length(samples)
    if abs(number("lead", lead)) > 86_400:
        raise InputError(f"lead is in seconds, and cannot be {lead:g}")
    before = round(lead * SECOND)

    def nearest(time: UTCDateTime) -> int:
        return round(sample_position(time.ns - before, recipe.rate))

    if times is not None:
        cuts = [
            _Cut(label(time), dict.fromkeys(ids, nearest(time)), samples)
            for time in as_times("times", times)
        ]
    else:
        cuts = []
        for event, own in read_picks(picks)._by_event():
            chosen = {name: pick for name in ids if (pick := _pick_for(name, own))}
            starts = {name: nearest(UTCDateTime(ns=time)) for name, (_, time) in chosen.items()}
            phases = {name: phase for name, (phase, _) in chosen.items()}
            origin = optional_time(event["time"])
            cuts.append(_Cut(event["id"], starts, samples, origin, phases=phases))
    TEMPLATES.check(len(cuts))
    return _gathered(cuts, _cut(source, recipe, stations, cuts), ids)


def extract(
    waveforms: WaveformsLike,
    detections: Iterable[Detection],
    templates: Iterable[Template] | None = None,
    *,
    stations: Any = None,
) -> Templates:
    """The detected events as templates, lined up to a fraction of a sample.

    Each has the channels, moveouts and processing of the template that found it, and is named
    after that template and its time.

    Args:
        waveforms: The data that they were found in.
        detections: Some or all of a result.
        templates: Those that found them; by default the result's own ``templates``.
        stations: The Inventory, if the templates have a response removed.
    """
    library = Templates(templates or getattr(detections, "templates", None) or ())
    source = Waveforms(waveforms)
    ids = sorted({extent.id for extent in source.extents})
    cuts: list[_Cut] = []
    groups: dict[Preprocessing, list[_Cut]] = defaultdict(list)
    found: dict[str, str | None] = {}
    for detection in detections:
        if detection.template not in library._by_name:
            raise InputError(f"pass the templates too: {detection.template} is not among them")
        template = library[detection.template]
        found |= {name: same_channel(name, ids) for name in template.ids if name not in found}
        rows = {match: row for row, name in enumerate(template.ids) if (match := found[name])}
        # The matcher may have been told to leave out this template's earliest channels.
        late = dict(zip(template.ids, template.moveouts.tolist(), strict=True)).get(
            detection.channel, 0
        )
        start = detection.time - late / template.rate
        position = sample_position(start.ns + template._skew, template.rate)
        origin = template.origin and start + (template.origin - template.start)
        cut = _Cut(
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
    """The phase and the time in nanoseconds."""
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
    source: Waveforms, recipe: Preprocessing, stations: Any, cuts: Sequence[_Cut]
) -> dict[str, Template]:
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


def _template(cut: _Cut, record: Record, recipe: Preprocessing) -> Template | None:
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


def _gathered(cuts: Sequence[_Cut], made: dict[str, Template], ids: Sequence[str]) -> Templates:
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
