"""One HTML page of some results, which needs no network and runs no script."""

import base64
import io
import math
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from volcseis._channels import same_station
from volcseis._checks import PathLike
from volcseis._errors import WARNINGS_LOCK, InputError
from volcseis._files import as_path, output_format, writing
from volcseis._spans import Span, total
from volcseis._times import SECOND, TimeLike, text_of
from volcseis._version import __version__
from volcseis.earth.stations import Station
from volcseis.pipeline.report import tables
from volcseis.pipeline.store.results import Results, ScannedData, span_between
from volcseis.plot.locations import draw_locations
from volcseis.plot.timeline import plot_availability, plot_timeline
from volcseis.results.locations import Locations
from volcseis.results.scene import Scene


def write_page(
    source: Results,
    path: PathLike | None,
    start: TimeLike | None,
    end: TimeLike | None,
    title: str | None,
) -> Path:
    page = source.path.with_suffix(".html") if path is None else as_path(path)
    output_format(page, (".html", ".htm"))
    if page.resolve() == source.path.resolve():
        raise InputError(f"{page} is the results file itself")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    html = template.render(
        title=title or source.path.stem, version=__version__, **_contents(source, start, end)
    )
    with writing(page) as file:
        file.write_text(html, encoding="utf-8", errors="xmlcharrefreplace")
    return page


def _contents(source: Results, start: TimeLike | None, end: TimeLike | None) -> dict[str, Any]:
    """The variables of page.html."""
    detections = source.detections(start=start, end=end)
    episodes = source.episodes(start=start, end=end)
    locations = source.locations(start=start, end=end)
    found = {table._KIND: table for table in (detections, episodes, locations)}
    failures = source.chunks(start=start, end=end).query("status == 'failed'")
    settings, filled = source.settings, source._counts()
    scanned = source._scanned(None, span_between(start, end))
    available, jobs, span = scanned.availability, scanned.jobs, _time_axis(scanned, locations)
    provisional = [spans[0][0] for own in jobs.values() if (spans := own.get("provisional"))]
    return {
        "span": span and [_time(time) for time in span],
        "provisional": _time(min(provisional)) if provisional else None,
        "counts": {kind: len(table) for kind, table in found.items() if kind in filled},
        "tables": {kind: tables.latest_results(table) for kind, table in found.items()},
        "templates": tables.templates(detections),
        "kinds": Counter(row.kind for row in episodes).most_common(),
        "statuses": Counter(row.status for row in locations).most_common(),
        "map": _image(_map(locations, settings, available)),
        "timeline": span and _image(plot_timeline(span, detections, episodes, locations)),
        "availability": (
            span and jobs and _image(plot_availability(span, scanned.spans, available, jobs))
        ),
        "available": tables.percentage(
            sum(map(total, available.values())), len(available) * total(scanned.spans)
        ),
        "channels": tables.channels(scanned),
        "losses": tables.losses(source._entries(None, span_between(start, end))),
        "failures": tables.latest_records(failures.drop(columns="status")),
        "warnings": tables.latest_records(source.warnings),
        "runs": tables.latest_records(source.runs.drop(columns="config")),
        "settings": {job: tables.settings(own) for job, own in settings.items()},
    }


def _time_axis(scanned: ScannedData, locations: Locations) -> Span | None:
    """It covers every chunk, and every earthquake that was located from picks."""
    spans = [span for job in scanned.jobs.values() for own in job.values() for span in own]
    spans += [(row.time.ns - SECOND, row.time.ns + SECOND) for row in locations if row.arrivals]
    return (min(a for a, _ in spans), max(b for _, b in spans)) if spans else None


def _time(ns: int) -> str:
    return text_of(ns).replace("T", " ")


def _map(
    locations: Locations, settings: Mapping[str, Mapping[str, Any]], channels: Iterable[str]
) -> Figure | None:
    """The locations, with the stations that had data or picks."""
    used = {
        *channels,
        *(one.station for row in locations[-tables.MOST_ROWS :] for one in row.arrivals),
    }
    stations = {
        (row["network"], row["station"]): Station(
            row["station"], row["latitude"], row["longitude"], row["elevation_m"]
        )
        for own in settings.values()
        for row in own.get("stations", ())
        if any(same_station(row["station"], name) for name in used)
    }
    if not stations and not any(math.isfinite(row.latitude) for row in locations):
        return None
    locations._scene = Scene(None, tuple(stations.values()), None) if stations else None
    return draw_locations(Figure(), locations, "time" if len(locations) > 1 else "status", True)


def _image(figure: Figure | None) -> str:
    """The figure as a PNG in a data URL."""
    if figure is None:
        return ""
    picture = io.BytesIO()
    with WARNINGS_LOCK, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(picture, format="png", dpi=130)
    return f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
