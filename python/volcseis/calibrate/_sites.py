"""Gains from teleseisms, and site factors from the codas of local earthquakes."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

from volcseis._channels import is_vertical, same_channel
from volcseis._checks import Floats, instance, positive, thread_count, whole
from volcseis._errors import InputError, listing, warn
from volcseis._times import NO_TIME, SECOND, TimeLike, as_times, first_sample
from volcseis.earth.frame import geodesics
from volcseis.earth.stations import geographic
from volcseis.earth.volcano import Volcano
from volcseis.io.events import read_events
from volcseis.io.measurements import as_table, read_amplitudes
from volcseis.io.prepared import Preparer, automatic_removal
from volcseis.io.waveforms import Waveforms, WaveformsLike, by_channel
from volcseis.locate._amplitude import Removal
from volcseis.locate._amplitudes import DEFAULT_BAND
from volcseis.locate._tremor import Recording, Span
from volcseis.locate._windows import envelope_recipe, round_rate
from volcseis.results.site_factors import SiteFactor, SiteFactors
from volcseis.signal import response
from volcseis.signal.filters import checked_band
from volcseis.signal.preprocessing import Preprocessing, checked_preprocessing
from volcseis.signal.record import Record

_MOST_LAG_S = 5
_LEAST_COVERAGE = 0.9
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
    usual, level = _two_way(logarithms)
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
    rows_ = _rows(
        names, 1 / found_gains, np.log(shares / factors), "counts", found_gains / nominal_gains
    )
    settings = {"method": "gains", "reference": {names[i]: gain for i, gain in known.items()}}
    return SiteFactors(rows_, settings=settings)


def coda(
    waveforms: WaveformsLike,
    events: Any,
    volcano: Volcano,
    *,
    band: Sequence[float] = DEFAULT_BAND,
    length: float = 10.0,
    lapse: float | None = None,
    min_snr: float = 2.0,
    min_events: int = 3,
    reference: str | None = None,
    channels: str | None = None,
    remove: Removal = "auto",
    threads: int | None = None,
) -> SiteFactors:
    """Find site factors by coda normalisation, as Ogiso and Yomogida (2021) use them.

    Late in an earthquake's coda the waves fill the region evenly, so what differs between the
    stations at one moment is the site. The noise before the origin is taken off.

    Args:
        waveforms: A Stream, a Record, or files, folders or wildcards.
        events: Earthquakes with origins: Locations, a catalogue, or a table of
            ``time,latitude,longitude,depth_km``.
        volcano: The stations, and the model for the S times.
        band: Low and high corner in Hz: those that the locator will use.
        length: Seconds of coda, and of noise.
        lapse: Seconds from the origin to the coda's window; by default twice the latest S time.
        min_snr: The least RMS of the coda over that of the noise.
        min_events: A station with fewer gets no factor.
        reference: The station whose factor is 1; by default their geometric mean is.
        channels: Patterns such as ``*Z``; by default the verticals, if any.
        remove: As for `locate.amplitude`.
        threads: How many to use.
    """
    instance("the third argument", volcano, Volcano)
    corners, length = checked_band(band), positive("length", length)
    min_snr, min_events = positive("min_snr", min_snr), whole("min_events", min_events, 1)
    recording = Recording(waveforms, volcano, Span(None, None, None, None, channels), corners, 2)
    sensors = list({sensor.id: sensor for sensor in recording.sensors}.values())
    ids, stations = [sensor.id for sensor in sensors], [sensor.station for sensor in sensors]
    if remove == "auto":
        remove = automatic_removal(recording.source, recording.extents, ids, volcano.stations)  # type: ignore[assignment]
    checked_preprocessing(None, corners, remove, None)

    origins = read_events(events)
    placed = np.isfinite(origins["latitude"] + origins["longitude"] + origins["depth_km"])
    origins = origins[(origins["time"] != NO_TIME) & (placed | (lapse is not None))]
    if not len(origins):
        raise InputError(
            "no event has an origin time and a hypocentre; without the place, give lapse"
        )
    if lapse is None:
        ends = np.broadcast_arrays(
            origins["latitude"][:, None], origins["longitude"][:, None], *geographic(stations)
        )
        depths = [station.depth_km for station in stations]
        lapses = 2 * volcano.model.rays(
            geodesics(*ends)[1], origins["depth_km"][:, None], depths, phase="S"
        ).time_s.max(axis=1)
    else:
        lapses = np.full(len(origins), positive("lapse", lapse))
    size = round(length * SECOND)
    # The filter spreads the first arrival back by about two of its longest periods.
    guard = round(SECOND * 2 / (corners[0] or corners[1]))
    spans = [
        (time - guard - size, time + round(late * SECOND) + size)
        for time, late in zip(origins["time"].tolist(), lapses, strict=True)
    ]
    preparer = Preparer(
        Preprocessing(round_rate(corners[1], 4), corners, remove),
        volcano.stations,
        thread_count(threads),
    )
    logarithms = np.full((len(spans), len(ids)), np.nan)
    recorded = False
    for index, record in preparer.around(recording.source, ids, spans):
        first, last = spans[index]
        noise, total = (
            np.nanmean(_cut(record, start, length) ** 2, axis=1) for start in (first, last - size)
        )
        clear = total > min_snr**2 * noise
        logarithms[index, clear] = np.log((total[clear] - noise[clear]).clip(1e-300)) / 2
        recorded |= bool(np.isfinite(total + noise).any())
    if not recorded:
        raise InputError(
            f"the waveforms cover none of the {len(spans)} events, from before the origin to the "
            "coda"
        )
    logarithms[np.isfinite(logarithms).sum(axis=1) < 2] = np.nan
    logarithms[:, np.isfinite(logarithms).sum(axis=0) < min_events] = np.nan
    if np.isnan(logarithms).all():
        raise InputError(
            f"no station has {min_events} of the {len(spans)} codas at {min_snr:g} times the "
            "noise; "
            "give larger or more events, or a shorter lapse"
        )
    sites, levels = _two_way(logarithms)
    zero = np.nanmean(sites)
    if reference is not None:
        found = same_channel(
            str(reference), [name for name, site in zip(ids, sites, strict=True) if site == site]
        )
        if found is None:
            raise InputError(f"the reference {reference} has no factor")
        zero = sites[ids.index(found)]
    rows = _rows(
        ids,
        np.exp(sites - zero),
        logarithms - sites - levels[:, None],
        "motion",
        np.full(len(ids), np.nan),
    )
    settings = {"method": "coda", "band": list(corners), "length": length, "remove": remove}
    return SiteFactors(
        rows, settings=settings | {"lapse": lapse and float(lapse), "reference": reference}
    )


def _cut(record: Record, start: int, seconds: float) -> Floats:
    """(channels, samples), with NaN in the gaps and infinity for a channel that is mostly gap."""
    first = first_sample(start, record.rate) - record._first
    part = slice(first, first + max(1, math.floor(seconds * record.rate)))
    values = np.where(record.valid[:, part], record.data[:, part], np.nan)
    values[record.valid[:, part].mean(axis=1) < _LEAST_COVERAGE] = np.inf
    return values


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
        wide = _cut(record, spans[index][0], length + 2 * _MOST_LAG_S)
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


def _two_way(values: Floats) -> tuple[Floats, Floats]:
    """A term for each column and each row that sum to the values: Tukey's median polish."""
    frame = pd.DataFrame(values)
    columns = pd.Series(np.zeros(values.shape[1]))
    for _ in range(20):
        rows = (frame - columns).median(axis=1)
        columns = frame.sub(rows, axis=0).median()
    return np.asarray(columns, float), np.asarray(rows, float)


def _rows(
    names: Sequence[str], factors: Floats, residuals: Floats, applies_to: str, calibrations: Floats
) -> list[SiteFactor]:
    if lacking := [name for name, factor in zip(names, factors, strict=True) if not factor > 0]:
        warn(f"too few events for a factor at {listing(lacking)}")
    frame = pd.DataFrame(residuals)
    return [
        SiteFactor(
            name,
            float(factor),
            error=float(error),
            n_events=int(count),
            applies_to=applies_to,
            calibration=float(calibration),
        )
        for name, factor, error, count, calibration in zip(
            names, factors, frame.std(), frame.count(), calibrations, strict=True
        )
        if factor > 0
    ]
