"""Site factors from the codas of local earthquakes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from volcseis._channels import same_channel
from volcseis._checks import instance, positive, thread_count, whole
from volcseis._errors import InputError
from volcseis._options import shared
from volcseis._times import NO_TIME, SECOND
from volcseis._windows.decay import DEFAULT_BAND
from volcseis._windows.recording import Recording
from volcseis._windows.request import Request, Windowing
from volcseis._windows.schedule import round_rate
from volcseis.calibrate._shared.factors import factor_rows, median_polish, window_of
from volcseis.earth.frame import geodesics
from volcseis.earth.stations import geographic
from volcseis.earth.volcano import Volcano
from volcseis.io.catalogs.events import read_events
from volcseis.io.waveforms.prepared import Preparer, automatic_removal
from volcseis.io.waveforms.source import WaveformsLike
from volcseis.results.site_factors import SiteFactors
from volcseis.signal.filters import checked_band
from volcseis.signal.preprocessing import Preprocessing, checked_preprocessing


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
    remove: shared.AutoRemove = "auto",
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
    recording = Recording(Request(waveforms, volcano, Windowing(channels=channels)), corners, 2)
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
            np.nanmean(window_of(record, start, length) ** 2, axis=1)
            for start in (first, last - size)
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
    sites, levels = median_polish(logarithms)
    zero = np.nanmean(sites)
    if reference is not None:
        found = same_channel(
            str(reference), [name for name, site in zip(ids, sites, strict=True) if site == site]
        )
        if found is None:
            raise InputError(f"the reference {reference} has no factor")
        zero = sites[ids.index(found)]
    rows = factor_rows(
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
