"""The level of each coda at each station, and the site factors that follow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from volcseis._channels import same_channel
from volcseis._checks import Floats
from volcseis._errors import InputError
from volcseis._hypocentres.far import warn_if_far
from volcseis._ledger import enter
from volcseis._times import NO_TIME, SECOND
from volcseis._windows.recording import Recording
from volcseis._windows.request import Request
from volcseis._windows.schedule import waveform_recipe
from volcseis.calibrate._shared.factors import factor_rows, median_polish, window_of
from volcseis.earth.volcano import Volcano
from volcseis.io.catalogs.events import read_events
from volcseis.io.waveforms.choice import Choice, grouped
from volcseis.io.waveforms.levelling import keep_one_unit, unknown_changes
from volcseis.io.waveforms.prepared import automatic_removal
from volcseis.results.site_factors import SiteFactors
from volcseis.signal.filters import Band

_SAMPLES_PER_PERIOD = 4


@dataclass(frozen=True, kw_only=True)
class CodaOptions:
    """The options of `calibrate.coda` that a `Request` does not hold."""

    band: Band
    length: float
    lapse: float | None
    min_snr: float
    min_events: int
    reference: str | None
    remove: str | None


def estimate_factors(request: Request, events: Any, options: CodaOptions) -> SiteFactors:
    volcano, remove = request.volcano, options.remove
    recipe = waveform_recipe(
        options.band, None if remove == "auto" else remove, _SAMPLES_PER_PERIOD
    )

    def screen(recording: Recording, choice: Choice) -> None:
        nonlocal recipe
        source, extents = recording.source, recording.extents
        if remove == "auto":
            removal = automatic_removal(source, extents, choice.ids, volcano.stations)
            recipe = replace(recipe, remove=removal)
        keep_one_unit(choice, source, recipe, has_factors=True)

    recording = Recording(request, options.band, 2, screen)
    stations = {stint.id: sensor.station for sensor in recording.sensors for stint in sensor.stints}
    ids, preparer = list(stations), recording.preparer(recipe)
    if not recipe.remove:
        for own in grouped(recording.stints, lambda stint: stint.id).values():
            enter(unknown_changes(recording.source, own))

    spans = _spans(events, volcano._with_stations(stations.values()), options)
    noise, total = np.full((2, len(spans), len(ids)), np.nan)
    for index, record in preparer.around(recording.source, ids, spans):
        start, end = spans[index]
        for powers, time in ((noise, start), (total, end - round(options.length * SECOND))):
            powers[index] = np.nanmean(window_of(record, time, options.length) ** 2, axis=1)
    logarithms = _coda_logarithms(noise, total, options)

    sites, sizes = median_polish(logarithms)
    factors = np.exp(sites - _reference_level(sites, ids, options.reference))
    residuals = logarithms - sites - sizes[:, None]
    rows = factor_rows(ids, factors, residuals, "motion", np.full(len(ids), np.nan))
    settings = {"method": "coda", "band": list(options.band), "remove": recipe.remove}
    return SiteFactors(rows, settings=settings)


def _spans(events: Any, volcano: Volcano, options: CodaOptions) -> list[tuple[int, int]]:
    """For each event, the nanoseconds from the start of its noise to the end of its coda."""
    origins = read_events(events)
    placed = np.isfinite(origins["latitude"] + origins["longitude"] + origins["depth_km"])
    origins = origins[(origins["time"] != NO_TIME) & (placed | (options.lapse is not None))]
    if not len(origins):
        raise InputError(
            "no event has an origin time and a hypocentre; without the place, give lapse"
        )
    if options.lapse is None:
        places = np.column_stack([origins["latitude"], origins["longitude"]])
        warn_if_far(origins["id"].tolist(), places, volcano.stations)
        rays = volcano.rays(
            origins["latitude"], origins["longitude"], origins["depth_km"], phase="S"
        )
        lapses = 2 * rays.time_s.max(axis=1)
    else:
        lapses = np.full(len(origins), options.lapse)
    length = round(options.length * SECOND)
    # The filter spreads the first arrival back by about two of its longest periods.
    guard = round(SECOND * 2 / (options.band[0] or options.band[1]))
    return [
        (time - guard - length, time + round(lapse * SECOND) + length)
        for time, lapse in zip(origins["time"].tolist(), lapses, strict=True)
    ]


def _coda_logarithms(noise: Floats, total: Floats, options: CodaOptions) -> Floats:
    """The logarithm of each coda's RMS without the noise, or NaN where it cannot be used.

    Both arguments are mean squares, with a row for each event and a column for each channel.
    """
    if not np.isfinite(total + noise).any():
        raise InputError(
            f"the waveforms cover none of the {len(total)} events, from before the origin to the "
            "coda"
        )
    logarithms, clear = np.full(total.shape, np.nan), total > options.min_snr**2 * noise
    logarithms[clear] = np.log((total[clear] - noise[clear]).clip(1e-300)) / 2
    # An event that shows at one station alone compares nothing.
    logarithms[np.isfinite(logarithms).sum(axis=1) < 2] = np.nan
    logarithms[:, np.isfinite(logarithms).sum(axis=0) < options.min_events] = np.nan
    if np.isnan(logarithms).all():
        raise InputError(
            f"no station has {options.min_events} of the {len(total)} codas at "
            f"{options.min_snr:g} times the noise; give larger or more events, or a shorter lapse"
        )
    return logarithms


def _reference_level(sites: Floats, ids: Sequence[str], reference: str | None) -> float:
    """The logarithm of the site term that gets the factor 1."""
    if reference is None:
        return float(np.nanmean(sites))
    found = same_channel(str(reference), list(compress(ids, ~np.isnan(sites))))
    if found is None:
        raise InputError(f"the reference {reference} has no factor")
    return float(sites[ids.index(found)])
