"""The figure of a catalogue's residuals."""

import numpy as np
from matplotlib.figure import Figure

from volcseis._checks import PathLike
from volcseis.plot.figure import BLUE, RED, finished, new_figure, plain_legend
from volcseis.results.arrivals import USED, Arrivals
from volcseis.results.picks import phase_kind

# Each phase's colour, and how far its bars are moved to the side of a station's tick.
_PHASES = {"P": (BLUE, -0.17), "S": (RED, 0.17)}
_MOST_STATIONS = 40
_MOST_DOTS = 20_000


def plot_arrivals(arrivals: Arrivals, path: PathLike | None) -> Figure:
    figure = new_figure(path, (10, 7))
    by_station, by_distance = figure.subplots(2, sharey=True)
    frame = arrivals.to_dataframe()
    frame = frame[frame["status"].isin(USED) & frame["residual_s"].notna()]
    counts = frame["station"].value_counts()
    shown = frame[frame["station"].isin(counts.index[:_MOST_STATIONS])]
    order = shown.groupby("station")["distance_km"].median().sort_values().index
    kinds = frame["phase"].map(phase_kind)
    for phase, (color, shift) in _PHASES.items():
        own = frame[kinds == phase]
        if own.empty:
            continue
        groups = own.groupby("station")["residual_s"]
        far_low, low, median, high, far_high = (
            groups.quantile(share).reindex(order).to_numpy()
            for share in (0.05, 0.25, 0.5, 0.75, 0.95)
        )
        places = np.arange(len(order)) + shift
        by_station.vlines(places, far_low, far_high, color=color, linewidth=1)
        by_station.vlines(
            places, low, high, color=color, linewidth=5, label=f"{phase} ({len(own):,})"
        )
        by_station.plot(places, median, "o", color="white", mec=color, ms=4)
        dots = own.iloc[:: 1 + len(own) // _MOST_DOTS]
        faint = min(1, max(0.1, 30 / np.sqrt(len(dots) + 1)))
        distances, residuals = dots["distance_km"], dots["residual_s"]
        by_distance.plot(distances, residuals, ".", color=color, ms=3, alpha=faint, rasterized=True)
    labels = [f"{name} ({counts[name]:,})" for name in order]
    by_station.set_xticks(range(len(order)), labels, rotation=90, size="small", parse_math=False)
    most = f"; the {_MOST_STATIONS} with the most picks" if len(counts) > _MOST_STATIONS else ""
    by_station.set_title(
        f"Median, quartiles and 5-95 % at each station, nearest first{most}", size="medium"
    )
    plain_legend(by_station, ncols=2)
    reach = 1.5 * np.quantile(np.abs(frame["residual_s"]), 0.99) if len(frame) else 1
    by_distance.set(xlabel="Epicentral distance (km)", ylim=(-max(reach, 1e-3), max(reach, 1e-3)))
    if len(frame) and frame["distance_km"].max() > 10 * frame["distance_km"].median():
        by_distance.set_xscale("symlog", linthresh=1)
        by_distance.set_xlim(left=0)
    for axes in (by_station, by_distance):
        axes.axhline(0, color="black", linewidth=0.6, zorder=0)
        axes.set_ylabel("Observed less predicted (s)")
    return finished(figure, path)
