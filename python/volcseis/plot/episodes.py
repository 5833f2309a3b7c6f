"""Tremor episodes: one with its tracks, and the catalogue."""

import numpy as np
from matplotlib.figure import Figure

from volcseis._checks import PathLike
from volcseis.plot.figure import finished, new_figure, plain_legend, time_axis
from volcseis.results.episodes import KINDS, Episode, Episodes
from volcseis.signal.record import Record
from volcseis.signal.spectra import spectrogram

_COLORS = dict(zip(KINDS, ("#1f77b4", "#ff7f0e", "#2ca02c"), strict=True))
_DAY_S = 86_400
_COLUMNS = 1500


def plot_spectrogram(row: Episode, record: Record, path: PathLike | None) -> Figure:
    figure = new_figure(path, (11, 7))
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(1, 3))
    rate, first = record.rate, record.start.matplotlib_date
    highest = min(1.1 * row.high_hz, 0.45 * rate, np.nan_to_num(25 * row.f0_max_hz, nan=np.inf))
    data = record.bandpass((row.low_hz / 2, min(1.2 * row.high_hz, 0.48 * rate))).data[0]
    size = max(1, len(data) // _COLUMNS)
    blocks = data[: len(data) // size * size].reshape(-1, size)
    times = first + np.arange(len(blocks)) * size / rate / _DAY_S
    top.fill_between(times, blocks.min(axis=1), blocks.max(axis=1), color="0.2", linewidth=0.3)
    top.axvspan(
        row.start.matplotlib_date, row.end.matplotlib_date, color=_COLORS[row.kind], alpha=0.15
    )
    top.set_ylabel(record.units[0])

    hop, seconds = max(size, round(rate)), 32 if row.f0_hz < 0.8 else 16
    frequencies, power = spectrogram(data / (np.abs(data).max() or 1), rate, seconds, hop, highest)
    levels = 10 * np.log10(power.T.clip(1e-30) / power.max().clip(1e-30))
    extent = (first, first + len(power) * hop / rate / _DAY_S, 0, frequencies[-1])
    floor = max(float(np.quantile(levels, 0.2)), -80)
    image = bottom.imshow(levels, "magma", vmin=floor, origin="lower", extent=extent, aspect="auto")
    figure.colorbar(image, ax=bottom, label="dB", pad=0.01)
    elapsed, f0, doubled = row._track.T
    when = row.start.matplotlib_date + elapsed / _DAY_S
    if len(f0):
        for number in range(2, min(row.n_overtones, 8) + 2):
            bottom.plot(when, number * f0, ".", color="white", ms=1.5, label="overtones")
        bottom.plot(when, f0, ".", color="cyan", ms=3.5, label="fundamental")
    if doubled.any():
        bottom.plot(
            when[doubled > 0], f0[doubled > 0], "x", color="lime", ms=4, label="period doubling"
        )
    bottom.set(ylabel="Frequency (Hz)", xlim=extent[:2], ylim=extent[2:])
    plain_legend(bottom, loc="upper right", facecolor="0.7")
    time_axis(bottom)
    facts = [row.channel, row.kind.replace("_", "-"), f"{row.duration_s / 60:.1f} minutes"]
    if row.f0_hz > 0:
        facts.append(f"{row.f0_hz:.2f} Hz with {row.n_overtones} overtones, {row.gliding}")
    if row.n_pulses:
        facts.append(f"{row.n_pulses} pulses {row.pulse_spacing_s:.3g} s apart")
    return finished(figure, path, "; ".join(facts))


def plot_catalogue(result: Episodes, path: PathLike | None) -> Figure:
    figure = new_figure(path, (10, 9))
    counts, durations, energies, frequencies = figure.subplots(4, sharex=True)
    groups = {kind: [row for row in result if row.kind == kind] for kind in KINDS}
    times = {kind: [row.start.matplotlib_date for row in own] for kind, own in groups.items()}
    units = [row.unit for row in result]
    unit = max(sorted(set(units)), key=units.count, default="")
    if result:
        every = [row.start.matplotlib_date for row in result]
        width = next((days for days in (1 / 24, 1, 7) if np.ptp(every) < 90 * days), 30)
        edges = width * np.arange(min(every) // width, max(every) // width + 2)
        counts.hist(
            list(times.values()), edges.tolist(), stacked=True, color=list(_COLORS.values())
        )
        name = {1 / 24: "an hour", 1: "a day", 7: "a week", 30: "30 days"}[width]
        counts.set_ylabel(f"Episodes in {name}")
    for kind, own in groups.items():
        if own:
            label = f"{kind.replace('_', '-')} ({len(own)})"
            style = {"color": _COLORS[kind], "ms": 5, "label": label}
            durations.semilogy(times[kind], [row.duration_s / 60 for row in own], "o", **style)
            sizes = [row.energy if row.unit == unit else np.nan for row in own]
            energies.semilogy(times[kind], sizes, "o", **style)
            tones = [row.f0_hz if row.f0_hz > 0 else row.peak_hz for row in own]
            frequencies.semilogy(times[kind], tones, "o", **style)
            ranges = [row.f0_min_hz for row in own], [row.f0_max_hz for row in own]
            frequencies.vlines(times[kind], *ranges, color=_COLORS[kind], linewidth=1)
    for axes in (durations, energies, frequencies):
        if axes.get_ylim()[1] < 20 * axes.get_ylim()[0]:
            axes.set_yscale("linear")
            axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    durations.set_ylabel("Duration (minutes)")
    energies.set_ylabel(f"Energy (({unit})² s)", parse_math=False)
    frequencies.set_ylabel("Fundamental, or peak (Hz)")
    plain_legend(durations)
    time_axis(frequencies)
    return finished(figure, path, f"{len(result):,} tremor episodes")
