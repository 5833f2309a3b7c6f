"""Templates from waveform files, streams and libraries."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Literal, TypeAlias

from obspy import Stream, Trace

from volcseis._checks import PathLike, one_or_many, positive
from volcseis._errors import InputError, listing, warn
from volcseis._files import expanded, reading
from volcseis._limits import TEMPLATES
from volcseis._options.shared import stations_from
from volcseis.io.results.library import is_library, read_library
from volcseis.io.waveforms.source import Waveforms, matches
from volcseis.io.waveforms.tribes import is_tribe, read_tribe
from volcseis.io.waveforms.windows import template_of
from volcseis.results.templates import Template, Templates
from volcseis.signal.gridding import nominal_rate
from volcseis.signal.instruments import by_code
from volcseis.signal.preprocessing import checked_preprocessing
from volcseis.signal.record import Motion, Record

TemplateLike: TypeAlias = Template | Stream | Trace | Record | PathLike
TemplatesLike: TypeAlias = TemplateLike | Iterable[TemplateLike]

_ONE_EVENT_S = 60


def read_templates(
    source: TemplatesLike,
    *,
    band: Sequence[float] | None = None,
    rate: float | None = None,
    remove: Literal["sensitivity", "response"] | None = None,
    motion: Motion | None = None,
    stations: Any = None,
    channels: str | None = None,
) -> Templates:
    """Make templates of waveforms, or read a library.

    A waveform file, a folder of files or a Stream is one template, and each channel's start time
    gives its moveout. The options say how to process those. The templates of a library, or of
    one of EQcorrscan's tribes, are processed already, and an option that contradicts them is an
    error.

    Args:
        source: One of those, a ``.npz`` library, a tribe's archive or folder, a Template, a
            wildcard, or a list of any.
        band: Low and high corner in Hz; no filter by default.
        rate: Samples per second to match at; the template's own by default.
        remove: Remove each instrument's ``sensitivity``, or its ``response``, which needs a band.
        motion: What removing the response gives; ``velocity`` by default.
        stations: The StationXML, its Stations or the Inventory that `remove` needs.
        channels: Keep only these, such as ``*Z``.

    Returns:
        The templates. One from a file or a folder is named after it.

    Raises:
        InputError: If a template has no usable channel, two have the same name, or an option
            contradicts a library.

    Example:
        >>> import volcseis as vs
        >>> library = vs.read_templates("template.mseed", band=(0.3, 2), channels="*Z")
        >>> library[0].name, library[0].ids
        ('template', ('.HOO..BHZ',))
    """
    stations = stations_from("stations", stations)
    wanted = checked_preprocessing(rate, band, remove, motion)
    asked = {"band": wanted.band, "rate": rate, "remove": remove, "motion": motion}
    found: list[Template] = []
    items = _items(source)
    TEMPLATES.check(len(items))
    for number, item in enumerate(items, 1):
        if isinstance(item, Template):
            found.append(_chosen(item, asked, channels))
        elif isinstance(item, Path) and is_library(item):
            with reading(item, "templates") as file:
                found += [_chosen(template, asked, channels) for template in read_library(file)]
        elif isinstance(item, Path) and is_tribe(item):
            found += _chosen_of_tribe(read_tribe(item), asked, channels)
        else:
            name = item.stem if isinstance(item, Path) else f"template-{number}"
            if isinstance(item, Path) and item.suffix.lower() not in (".mseed", ".ms", ".sac"):
                name = item.name
            found.append(_from_waveforms(name, item, asked, stations, channels))
    if not items:
        raise InputError("there are no templates")
    # A wildcard over one event's channels makes a template of each, which is seldom meant.
    singles = [t for t in found if len(t.ids) == 1]
    if len({t.ids for t in singles}) == len(singles) > 1 and all(
        isinstance(i, Path) and not (is_library(i) or is_tribe(i)) for i in items
    ):
        spread = max(t.start for t in singles) - min(t.start for t in singles)
        if spread < _ONE_EVENT_S:
            warn("each file is a template; if they are one event's channels, name their folder")
    return Templates(found)


def templates_to_match(source: TemplatesLike, **options: Any) -> Templates:
    """Like `read_templates`, but an empty library is an error."""
    if not (templates := read_templates(source, **options)):
        raise InputError("there are no templates")
    return templates


def _items(source: Any) -> list[Any]:
    """The source as a flat list with one item for each template or library."""
    items: list[Any] = []
    for item in one_or_many(source, Stream, Trace):
        if isinstance(item, str | os.PathLike):
            path = Path(item).expanduser()
            items += [path] if path.exists() else expanded(path)
        else:
            items += list(item) if isinstance(item, Templates) else [item]
    return items


def _chosen(template: Template, asked: dict[str, Any], channels: str | None) -> Template:
    """A finished template with only these channels, after checking that the options agree."""
    for option, value in asked.items():
        if value is not None and value != getattr(template, option):
            raise InputError(
                f"template {template.name} was made with {option} {getattr(template, option)}, not "
                f"{value}; leave the option out, or make the template again"
            )
    rows = [row for row, name in enumerate(template.ids) if matches(name, channels)]
    if not rows:
        raise InputError(
            f"no channel of template {template.name} matches {channels!r}; it has "
            f"{listing(template.ids)}"
        )
    return template._only(rows)


def _chosen_of_tribe(
    tribe: list[Template], asked: dict[str, Any], channels: str | None
) -> list[Template]:
    """Its events were seldom picked at the same stations, so some may have none of the channels."""
    fitting = [one for one in tribe if any(matches(name, channels) for name in one.ids)] or tribe
    if lost := [one.name for one in tribe if one not in fitting]:
        warn(f"no channel matches {channels!r} in {listing(lost, 4)}; left out")
    return [_chosen(template, asked, channels) for template in fitting]


def _from_waveforms(
    name: str, item: Any, asked: dict[str, Any], stations: Any, channels: str | None
) -> Template:
    try:
        source = Waveforms(item)
        ids = {extent.id for extent in source.select(channels, None, None)[0]}
    except InputError as error:
        raise InputError(f"template {name}: {error}") from None
    pieces = [piece for piece in source.whole() if piece.id in ids]
    rate = positive("rate", asked["rate"] or max(nominal_rate(piece.rate) for piece in pieces))
    recipe = checked_preprocessing(rate, asked["band"], asked["remove"], asked["motion"])
    # An event's file may hold the station's mass positions and voltages too.
    signals = {channel for channel in ids if by_code(channel).senses != "other"}
    if channels is None and signals:
        pieces = [piece for piece in pieces if piece.id in signals]
    return template_of(name, pieces, recipe, stations)
