"""One HTML page of some results, which needs no network and runs no script."""

import base64
import io
import json
import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from statistics import median
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from volcseis._channels import same_station
from volcseis._checks import PathLike
from volcseis._errors import WARNINGS_LOCK, InputError
from volcseis._files import as_path, output_format, writing
from volcseis._spans import Span, missing, total
from volcseis._times import SECOND, TimeLike, text_of
from volcseis._version import __version__
from volcseis.earth.stations import Station
from volcseis.pipeline.store.results import Results, span_of
from volcseis.plot.locations import draw_locations
from volcseis.plot.timeline import plot_availability, plot_timeline
from volcseis.results.detections import Detections
from volcseis.results.locations import Locations
from volcseis.results.scene import Scene

_MOST_ROWS = 500
_LONGEST_SETTING = 200
_COLUMNS = {
    "detections": "time template correlation amplitude_ratio n_channels category",
    "episodes": "start end kind status f0_hz n_overtones gliding snr rms unit n_stations",
    "locations": "time method status latitude longitude depth_km error_east_km error_north_km "
    "error_depth_km n_stations",
}
_FORMS = {"latitude": ".4f", "longitude": ".4f", "km": ".2f", "correlation": ".3f"}


def report(
    results: PathLike | Results,
    path: PathLike | None = None,
    *,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    title: str | None = None,
) -> Path:
    """Write a page with the map, the timeline, the latest rows and the data's availability.

    By default it is the results' file with ``.html``, and has that name as its title. It returns
    the page's path.
    """
    source = results if isinstance(results, Results) else Results(results)
    page = source.path.with_suffix(".html") if path is None else as_path(path)
    output_format(page, (".html", ".htm"))
    if page.resolve() == source.path.resolve():
        raise InputError(f"{page} is the results file itself")
    text = files(__package__).joinpath("page.html").read_text("utf-8")
    template = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(
        text
    )
    html = template.render(
        title=title or source.path.stem, version=__version__, **_contents(source, start, end)
    )
    with writing(page) as file:
        file.write_text(html, encoding="utf-8", errors="xmlcharrefreplace")
    return page


def _contents(source: Results, start: TimeLike | None, end: TimeLike | None) -> dict[str, Any]:
    detections = source.detections(start=start, end=end)
    episodes = source.episodes(start=start, end=end)
    locations = source.locations(start=start, end=end)
    chunks, settings = source.chunks(start=start, end=end), source.settings
    scanned, seen = source._seen(None, span_of(start, end))
    jobs: dict[str, dict[str, list[Span]]] = defaultdict(lambda: defaultdict(list))
    for job, first, last, status, _ in chunks.dropna().itertuples(index=False):
        if settings[job]["job"] != "locate.picks":
            jobs[job][status].append((first.value, last.value))
    times = [
        time for own in jobs.values() for spans in own.values() for one in spans for time in one
    ]
    times += [row.time.ns + side * SECOND for row in locations for side in (-1, 1) if row.arrivals]
    span = (min(times), max(times)) if times else None
    failures = chunks[chunks["status"] == "failed"].drop(columns="status")
    tables = {table._KIND: table for table in (detections, episodes, locations)}
    counts = source._counts()
    unsettled = [spans[0][0] for own in jobs.values() if (spans := own.get("provisional"))]
    return {
        "span": span and [_time(time) for time in span],
        "provisional": _time(min(unsettled)) if unsettled else None,
        "counts": {kind: len(table) for kind, table in tables.items() if kind in counts},
        "tables": {
            kind: _table(
                _COLUMNS[kind].split(), [row._row() for row in table[-_MOST_ROWS:]], len(table)
            )
            for kind, table in tables.items()
        },
        "templates": _templates(detections),
        "kinds": Counter(row.kind for row in episodes).most_common(),
        "statuses": Counter(row.status for row in locations).most_common(),
        "map": _image(_map(locations, settings, seen)),
        "timeline": span and _image(plot_timeline(span, detections, episodes, locations)),
        "availability": span and jobs and _image(plot_availability(span, scanned, seen, jobs)),
        "available": _share(sum(map(total, seen.values())), len(seen) * total(scanned)),
        "channels": _channels(scanned, seen),
        "failures": _frame(failures),
        "warnings": _frame(source.warnings),
        "runs": _frame(source.runs.drop(columns="config")),
        "settings": {job: _settings(own) for job, own in settings.items()},
    }


def _time(ns: int) -> str:
    return text_of(ns).replace("T", " ")


def _share(part: int, whole: int) -> str:
    """Rounded down, so that 100 % is all of it."""
    return f"{1000 * part // whole / 10:g} %" if whole else ""


def _cell(name: str, value: Any) -> tuple[str, bool]:
    """Its text, and whether it is a number."""
    if isinstance(value, float | int):
        usual = ",.0f" if isinstance(value, int) or 100 <= abs(value) < 1e7 else ".3g"
        form = _FORMS.get(name.split("_")[-1], usual)
        return format(value, form) if math.isfinite(value) else "", True
    if hasattr(value, "timestamp"):
        return "" if value is pd.NaT else str(value)[:19].replace("T", " "), False
    return str(value), False


def _table(
    columns: Sequence[str], rows: Sequence[Mapping[Any, Any]], count: int | None = None
) -> dict[str, Any]:
    """With a `count`, the rows are the last of so many, and are shown newest first."""
    shown = rows if count is None else rows[::-1]
    cells = [[_cell(name, row[name]) for name in columns] for row in shown]
    numeric = [is_number for _, is_number in cells[0]] if cells else [False] * len(columns)
    return {
        "columns": list(zip(columns, numeric, strict=True)),
        "rows": cells,
        "count": count or len(rows),
    }


def _frame(frame: pd.DataFrame) -> dict[str, Any]:
    return _table(list(frame.columns), frame.tail(_MOST_ROWS).to_dict("records"), len(frame))


def _templates(detections: Detections) -> dict[str, Any]:
    groups = defaultdict(list)
    for row in detections:
        groups[row.template].append(row)
    columns = ("template", "detections", "first", "last", "median_correlation")
    rows = [
        (name, len(own), own[0].time, own[-1].time, median(row.correlation for row in own))
        for name, own in sorted(groups.items(), key=lambda group: -len(group[1]))
    ]
    return _table(columns, [dict(zip(columns, row, strict=True)) for row in rows[:_MOST_ROWS]])


def _channels(scanned: Sequence[Span], seen: Mapping[str, Sequence[Span]]) -> dict[str, Any]:
    columns, rows = ("channel", "available", "gaps", "longest_gap_s"), []
    for name, spans in seen.items():
        gaps = [end - start for own in scanned for start, end in missing(spans, own)]
        share = _share(total(spans), total(scanned))
        rows.append((name, share, len(gaps), round(max(gaps, default=0) / SECOND)))
    return _table(columns, [dict(zip(columns, row, strict=True)) for row in rows])


def _settings(settings: Mapping[str, Any]) -> list[tuple[str, str]]:
    texts = {name: json.dumps(value, ensure_ascii=False) for name, value in settings.items()}
    return [
        (name, text if len(text) < _LONGEST_SETTING else f"{text[:_LONGEST_SETTING]}…")
        for name, text in texts.items()
        if text != "null" and not name.startswith("episodes.")
    ]


def _map(
    locations: Locations, settings: Mapping[str, Mapping[str, Any]], seen: Iterable[str]
) -> Figure | None:
    """With the stations that had data or picks."""
    used = {*seen, *(one.station for row in locations[-_MOST_ROWS:] for one in row.arrivals)}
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
    if figure is None:
        return ""
    picture = io.BytesIO()
    with WARNINGS_LOCK, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(picture, format="png", dpi=130)
    return f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
