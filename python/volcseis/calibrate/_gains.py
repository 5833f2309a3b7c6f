"""Gains from teleseisms."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

from volcseis._channels import is_vertical, same_channel
from volcseis._checks import Floats, positive, thread_count
from volcseis._errors import InputError, listing, warn
from volcseis._times import SECOND, TimeLike, as_times
from volcseis._windows.schedule import envelope_recipe
from volcseis.calibrate._factors import cut, factor_rows, two_way
from volcseis.io.tables.measurements import as_table, read_amplitudes
from volcseis.io.waveforms.prepared import Preparer
from volcseis.io.waveforms.source import Waveforms, WaveformsLike, by_channel
from volcseis.results.site_factors import SiteFactors
from volcseis.signal import response
from volcseis.signal.filters import checked_band

_MOST_LAG_S = 5
_MOST_DISAGREEMENT = 2
# Of the best channels' correlation with the common envelope.
_LEAST_LIKENESS = 0.5


def gains(
    waveforms: WaveformsLike | pd.DataFrame,
    *,
    reference: Mapping[str, float] | Iterable[str],
    times: Iterable[TimeLike] | None = None,
    length: float = 60.0,
    band: Sequence[float] = (0.8, 5.0),
    stations: Any = None,
    channels: str | None = None,
    threads: int | None = None,
) -> SiteFactors:
    """Find each channel's gain from teleseisms, which shake all stations alike (Ruiz 2003, 3.3).

    The envelopes of each event are lined up and scaled to one another, and the scales are divided
    by their 2-norm. A channel's median scale, against that of the reference channels, gives its
    gain. It includes the site's amplification.

    Args:
        waveforms: In counts; or a table of each event's amplitudes, as for `locate.amplitude`.
        reference: The channels whose gains are known, each with its gain in ground motion for one
            count. With `stations`, their names are enough.
        times: For waveforms, when each teleseism arrives.
        length: Seconds of it to use.
        band: Low and high corner in Hz.
        stations: StationXML's `Stations` or an Inventory, for the nominal gains.
        channels: Patterns such as ``EHZ,BHZ``; by default the verticals, if any.
        threads: How many to use.

    Returns:
        Site factors that apply to counts. A row's ``gain`` is one over its factor, and its
        ``calibration`` is that over the nominal gain. The references keep their own.
    """
    if (table := as_table(waveforms)) is not None:
        rows = read_amplitudes(table)
        names, scales = list(rows.names), rows.values
    elif times is None:
        raise InputError("give the times at which the teleseisms arrive")
    else:
        starts = [time.ns for time in as_times("times", times)]
        names, scales = _scales(
            waveforms, starts, positive("length", length), band, channels, thread_count(threads)
        )
    inventory = None if stations is None else response.inventory_of(stations)
    nominal = [response.sensitivities(inventory, [name]) if inventory else [] for name in names]
    nominal_gains = np.array([1 / own[-1] if own else math.nan for own in nominal])

    known = {}
    for name in [reference] if isinstance(reference, str) else reference:
        found = same_channel(str(name), names)
        if found is None:
            raise InputError(f"the reference {name} is not among {listing(names)}")
        index = names.index(found)
        gain = reference[name] if isinstance(reference, Mapping) else nominal_gains[index]
        if gain != gain:
            raise InputError(
                f"give the gain of the reference {name}, or stations with its response"
            )
        known[index] = positive(f"the gain of {name}", gain)
    if not known:
        raise InputError("reference must name at least one channel")

    logarithms = np.log(scales)
    # An event's norm must not depend on which channels missed it, so those get their usual share.
    usual, level = two_way(logarithms)
    filled = np.where(np.isnan(logarithms), usual + level[:, None], logarithms) - level[:, None]
    shares = (
        scales
        / np.exp(level)[:, None]
        / np.sqrt(np.nansum(np.exp(2 * filled), axis=1, keepdims=True)).clip(1e-300)
    )
    factors = pd.DataFrame(shares).median().to_numpy()
    if np.isnan(factors[list(known)]).any():
        raise InputError("a reference channel recorded none of the events")
    implied = factors[list(known)] * list(known.values())
    if implied.max() > _MOST_DISAGREEMENT * implied.min():
        warn(
            f"the references {names[[*known][implied.argmax()]]} and "
            f"{names[[*known][implied.argmin()]]} disagree by a factor of "
            f"{implied.max() / implied.min():.3g}, and every other gain rests on them"
        )
    found_gains = factors[list(known)].mean() * np.mean(list(known.values())) / factors
    found_gains[list(known)] = list(known.values())
    rows_ = factor_rows(
        names, 1 / found_gains, np.log(shares / factors), "counts", found_gains / nominal_gains
    )
    settings = {"method": "gains", "reference": {names[i]: gain for i, gain in known.items()}}
    return SiteFactors(rows_, settings=settings)


def _scales(
    waveforms: WaveformsLike,
    starts: list[int],
    length: float,
    band: Sequence[float],
    channels: str | None,
    threads: int,
) -> tuple[list[str], Floats]:
    """(events, channels): the size of each envelope against the others'."""
    source = Waveforms(waveforms)
    extents = by_channel(source.select(channels, None, None)[0])
    names = sorted(extents)
    names = [name for name in names if is_vertical(name) or channels] or names
    corners = checked_band(band, min(extent.rate for name in names for extent in extents[name]))
    recipe, _ = envelope_recipe(corners, None, None)
    margin = _MOST_LAG_S * SECOND
    spans = [(start - margin, start + round(length * SECOND) + margin) for start in starts]
    scales = np.full((len(spans), len(names)), np.nan)
    for index, record in Preparer(recipe, None, threads).around(source, names, spans):
        wide = cut(record, spans[index][0], length + 2 * _MOST_LAG_S)
        reach = math.floor(_MOST_LAG_S * record.rate)
        live = np.isfinite(wide[:, reach:-reach]).all(axis=1)
        if live.sum() < 2:
            warn(
                f"the teleseism at {record.start + 0} has under two channels without gaps; left out"
            )
            continue
        wide = np.nan_to_num(wide[live])
        aligned = wide[:, reach:-reach]
        for _ in range(2):
            shape = np.median(aligned / np.linalg.norm(aligned, axis=1, keepdims=True), axis=0)
            lags = [signal.correlate(row, shape - shape.mean(), "valid").argmax() for row in wide]
            aligned = np.array(
                [row[lag : lag + len(shape)] for row, lag in zip(wide, lags, strict=True)]
            )
        likeness = np.corrcoef(shape, aligned)[0, 1:]
        alike = likeness >= _LEAST_LIKENESS * np.quantile(likeness, 0.75)
        if not alike.all():
            warn(
                f"the teleseism at {record.start + _MOST_LAG_S} does not show on "
                f"{listing(np.array(names)[live][~alike])}; left out there"
            )
        scales[index, live] = np.where(alike, aligned @ shape, np.nan)
    return names, scales
