"""Results and the data's availability against time, for spans from minutes to years."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from numpy.typing import ArrayLike

from volcseis._checks import Floats
from volcseis._spans import Span
from volcseis._times import DAY, SECOND
from volcseis.plot.figure import plain_legend, time_axis
from volcseis.results.detections import Detections
from volcseis.results.episodes import KINDS, Episodes
from volcseis.results.locations import Locations

_WIDTH, _LEFT, _RIGHT = 11.5, 1.5, 2.1
_KIND_COLORS = dict(zip(KINDS, ("#0072b2", "#e69f00", "#cc79a7"), strict=True))
_BINS = {"minute": 60, "10 minutes": 600, "hour": 3600, "6 hours": 21_600, "day": 86_400}
_BINS |= {"week": 604_800, "30 days": 2_592_000, "year": 31_557_600}
_MOST_BINS, _MOST_NAMED, _COLUMNS = 200, 8, 1000
_DATA, _GAP, _UNSCANNED = "#3b7ea1", "#f2b134", "#e4e4e4"
_DONE, _PROVISIONAL, _FAILED = "#5a9e6f", "#bfdcc8", "#c0392b"
_LONGEST_LABEL = 24


def _days(times: ArrayLike) -> Floats:
    """Nanoseconds since 1970 as Matplotlib's dates."""
    return np.asarray(np.divide(times, float(DAY)))


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…"


def _panels(heights: Sequence[float], span: Span) -> tuple[Figure, list[Axes]]:
    """Of these heights in inches. Every such figure has its time axis in the same place."""
    gap, bottom = 0.18, 0.55
    height = sum(heights) + gap * len(heights) + bottom
    figure, panels, top = Figure((_WIDTH, height)), [], height
    for own in heights:
        top -= gap + own
        box = _LEFT / _WIDTH, top / height, 1 - (_LEFT + _RIGHT) / _WIDTH, own / height
        panels.append(figure.add_axes(box, xlim=_days(span)))
        time_axis(panels[-1])
    for axes in panels[:-1]:
        axes.tick_params(labelbottom=False)
        axes.xaxis.get_offset_text().set_visible(False)
    panels[-1].set_xlabel("UTC")
    return figure, panels


def _legend(axes: Axes) -> None:
    plain_legend(axes, loc="upper left", bbox_to_anchor=(1.005, 1), frameon=False, borderaxespad=0)


def plot_timeline(
    span: Span, detections: Detections, episodes: Episodes, locations: Locations
) -> Figure | None:
    constrained = [row for row in locations if row._is_constrained]
    count = 2 * bool(detections) + bool(episodes) + bool(constrained)
    if not count:
        return None
    figure, panels = _panels([1.6] * count, span)
    if detections:
        _draw_detections(panels.pop(0), panels.pop(0), span, detections)
    if episodes:
        _draw_episodes(panels.pop(0), episodes)
    if constrained:
        axes = panels.pop(0)
        for method in dict.fromkeys(row.method for row in constrained):
            own = [row for row in constrained if row.method == method]
            times = _days([row.time.ns for row in own])
            axes.plot(
                times, [row.depth_km for row in own], ".", ms=_size(constrained), label=method
            )
        axes.set_ylabel("Depth (km)")
        axes.invert_yaxis()
        _legend(axes)
    return figure


def _size(rows: Sequence[object]) -> float:
    return float(np.clip(100 / np.sqrt(len(rows)), 1.5, 7))


def _draw_detections(counts: Axes, values: Axes, span: Span, detections: Detections) -> None:
    seconds = (span[1] - span[0]) / SECOND
    unit = next((name for name, size in _BINS.items() if seconds / size <= _MOST_BINS), "year")
    size = _BINS[unit] * SECOND
    edges = _days(range(span[0] // size * size, span[1] + size, size))
    times = _days([row.time.ns for row in detections])
    correlations = np.array([row.correlation for row in detections])
    named = dict(Counter(row.template for row in detections).most_common(_MOST_NAMED))
    groups = np.array([row.template if row.template in named else None for row in detections])
    base = np.zeros(len(edges) - 1)
    for name, color in zip([*named, None], colormaps["tab10"](range(10)), strict=False):
        own = np.equal(groups, np.array(name, object))
        if own.any():
            top = base + np.histogram(times[own], edges)[0]
            label = "others" if name is None else _short(name)
            counts.stairs(top, edges, baseline=base, fill=True, color=color, label=label)
            values.plot(times[own], correlations[own], ".", color=color, ms=_size(detections))
            base = top
    counts.set_ylabel(f"Detections\nper {unit}")
    counts.set_ylim(0, 1.1 * max(1, base.max()))
    counts.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    values.set_ylabel("Correlation")
    _legend(counts)


def _draw_episodes(axes: Axes, episodes: Episodes) -> None:
    for kind, color in _KIND_COLORS.items():
        if own := [row for row in episodes if row.kind == kind]:
            starts, ends = _days([r.start.ns for r in own]), _days([r.end.ns for r in own])
            heights = [row.snr for row in own]
            bars = [
                [(a, 1), (a, h), (b, h), (b, 1)]
                for a, b, h in zip(starts, ends, heights, strict=True)
            ]
            axes.add_collection(PolyCollection(bars, color=color, linewidths=0.6, label=kind))
    axes.set(yscale="log", ylim=(1, max(10, 1.5 * max(row.snr for row in episodes))))
    axes.set_ylabel("Tremor over\nthe background")
    _legend(axes)


def _shares(spans: Sequence[Span], edges: Floats) -> Floats:
    """The fraction of each interval between `edges` that some disjoint spans cover."""
    if not spans:
        return np.zeros(len(edges) - 1)
    times = _days(np.ravel(spans))
    sums = np.cumsum(np.diff(times, prepend=times[0]) * (np.arange(len(times)) % 2))
    return np.asarray(np.diff(np.interp(edges, times, sums)) / np.diff(edges)).clip(0, 1)


def plot_availability(
    span: Span,
    scanned: Sequence[Span],
    channels: Mapping[str, Sequence[Span]],
    jobs: Mapping[str, Mapping[str, Sequence[Span]]],
) -> Figure:
    """Draw a bar of data and gaps for each channel, and one of progress for each job.

    `jobs` has each job's spans by their status. Even the shortest gap or failure is visible.
    """
    edges = _days(np.linspace(span[0], span[1], _COLUMNS + 1))
    looked = _shares(scanned, edges)
    figure, (upper, lower) = _panels(
        [max(0.65, 0.22 * len(rows)) for rows in (channels, jobs)], span
    )

    def painted(*layers: tuple[Any, str]) -> Floats:
        row = np.tile(to_rgb(_UNSCANNED), (_COLUMNS, 1))
        for shares, color in layers:
            strength = np.where(shares > 1e-4, 0.5 + shares / 2, 0)[:, None]
            row = row + strength * (np.array(to_rgb(color)) - row)
        return row

    data = [
        painted(
            (1.0 * (looked > 1e-4), _DATA),
            ((looked - _shares(own, edges)) / looked.clip(1e-9), _GAP),
        )
        for own in channels.values()
    ]
    colors = {"done": _DONE, "provisional": _PROVISIONAL, "failed": _FAILED}
    work = [
        painted(*((_shares(own.get(status, ()), edges), color) for status, color in colors.items()))
        for own in jobs.values()
    ]
    keys = {"data": _DATA, "gap": _GAP, "not scanned": _UNSCANNED}
    for axes, rows, names, key in ((upper, data, channels, keys), (lower, work, jobs, colors)):
        for index, row in enumerate(rows):
            extent = edges[0], edges[-1], index + 0.4, index - 0.4
            axes.imshow(row[None], aspect="auto", extent=extent, interpolation="nearest")
        axes.set_yticks(range(len(rows)), map(_short, names), fontsize="small", parse_math=False)
        axes.set(xlim=_days(span), ylim=(max(1, len(rows)) - 0.5, -0.5))
        for label, color in key.items():
            axes.add_patch(Rectangle((0, 0), 0, 0, color=color, label=label))
        _legend(axes)
    return figure
