"""The templates that a command or a job names, read from files or cut from the data."""

from collections.abc import Callable, Mapping
from typing import Any

from volcseis._spans import Span, merged
from volcseis._times import HOUR, SECOND, as_times
from volcseis.detect._templates.cutting import cut_templates
from volcseis.detect._templates.options import TemplateSources
from volcseis.io.catalogs.picks import read_picks
from volcseis.io.waveforms.templates import templates_to_match
from volcseis.results.templates import Templates


def make_library(
    sources: TemplateSources,
    processing: Mapping[str, Any],
    waveforms_in: Callable[[list[Span]], Any],
) -> Templates:
    """Read and cut the templates.

    Args:
        sources: The files to read, and where to cut.
        processing: The keywords of `read_templates`.
        waveforms_in: Gives waveforms that cover some spans. It is called only if templates are cut.
    """
    library = list(templates_to_match(sources.template, **processing)) if sources.template else []
    if sources.length is not None:
        times = as_times("time", sources.time) if sources.time else None
        picks = read_picks(sources.picks) if sources.picks else None
        starts = [time.ns for time in times or ()] + (
            picks._picks["time"].tolist() if picks else []
        )
        # The hour leaves room for the filters to settle.
        reach = round((sources.length + abs(sources.lead)) * SECOND) + HOUR
        waveforms = waveforms_in(merged((start - reach, start + reach) for start in starts))
        library += cut_templates(
            waveforms,
            length=sources.length,
            times=times,
            picks=picks,
            lead=sources.lead,
            **processing,
        )
    return Templates(library)
