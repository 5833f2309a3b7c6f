"""Tremor location from the decay of amplitudes."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from volcseis._channels import ChannelId
from volcseis._checks import Floats, choice, instance, positive, share, thread_count
from volcseis._errors import InputError
from volcseis._inference.estimates import Estimates, judged, names_where
from volcseis._progress import counting
from volcseis._times import TimeLike, as_times
from volcseis._windows.amplitudes import Amplitudes, Decay, above, checked_decay
from volcseis._windows.recording import (
    Span,
    StationSearch,
    best_row,
    finish,
    misfit_views,
    name_inconsistent,
)
from volcseis.earth.model import Phase
from volcseis.earth.space import Space, least_stations
from volcseis.earth.volcano import Volcano
from volcseis.io.results.site_factors import SiteFactorsLike
from volcseis.io.waveforms.source import WaveformsLike
from volcseis.kernels._runtime import core
from volcseis.results.locations import Locations

Removal: TypeAlias = Literal["auto", "sensitivity", "response"] | None

# An amplitude's error in its logarithm where nothing states it, with and without site factors.
_WITH_FACTORS, _WITHOUT_FACTORS = 0.15, 0.3
# How many residuals that error is worth: stated, by default, and when telling a source from noise.
_STATED_TRUST, _DEFAULT_TRUST, _TEST_TRUST = 4.0, 0.02, 3.0
_LEVEL = 0.02
_POOR_SIGMAS = 2.5
_SHIFTS = 2
# Of an error that is only a default, the share that the scatter is taken to reach.
_LEAST_SCATTER = 1 / 3


def amplitude(
    waveforms: WaveformsLike | pd.DataFrame,
    volcano: Volcano,
    *,
    band: Sequence[float] | None = None,
    window: float | None = None,
    step: float | None = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    misfit: Literal["log", "linear"] = "log",
    wave: Literal["body", "surface"] = "body",
    phase: Phase | None = None,
    q: float | None = None,
    attenuation: float | None = None,
    frequency: float | None = None,
    site_factors: SiteFactorsLike | None = None,
    site_error: float | None = None,
    attenuation_error: float = 0.2,
    noise_span: Sequence[TimeLike] | None = None,
    shift: bool = False,
    surface: bool = False,
    channels: str | None = None,
    remove: Removal = "auto",
    threads: int | None = None,
    progress: bool | Callable[[int, int], None] = False,
) -> Locations:
    """Locate a source from how its amplitude falls with distance (Ogiso and Yomogida 2021).

    The model is ``A = A0 S exp(-pi f t*) / r^n``, with S the site factor, r the straight distance,
    and t* the travel time over Q. Amplitudes that a source explains no better than one common
    level does are ``unconstrained``.

    Args:
        waveforms: Waveforms, whose RMS is measured in each window; or a data frame or CSV file of
            amplitudes, with ``station,amplitude`` or a column for each station, and ``id`` or
            ``time``.
        volcano: The stations, the model and the search volume.
        band: Low and high corner in Hz; by default the paper's 5 to 10.
        window: Seconds; one location for each. By default the whole span is one window.
        step: Seconds between windows; by default their length.
        start: Where the first window begins.
        end: Where the last one ends at the latest.
        misfit: ``log`` is the RMS of ln(observed / predicted). ``linear`` is the paper's equations
            3 and 4, which the loudest stations rule.
        wave: ``body`` has n = 1, and ``surface`` n = 1/2.
        phase: Whose speeds and Q to use; by default S, unless the model is a single speed.
        q: A uniform Q, in place of the model's. With neither, and no `attenuation`, the
            attenuation is fitted.
        attenuation: Per km, in place of a Q: the paper's B.
        frequency: Hz; by default the middle of the band.
        site_factors: What `read_site_factors` reads. A station that has none is left out.
        site_error: The standard error of a corrected amplitude's natural logarithm; by default the
            site factors' own, or else what the residuals show.
        attenuation_error: How well the attenuation is known, as a share. It widens the errors.
        noise_span: The start and end of a quiet span. Its power is taken off every window's, and a
            station that has under twice that power is left out.
        shift: Delay each station's window by its travel time after the first station's.
        surface: Hold the sources on the topography.
        channels: Patterns such as ``*Z`` or ``HHZ,EHZ``; by default the verticals, if any.
        remove: ``auto`` removes the sensitivity from whole counts, if the stations have it.
        threads: How many to use. The result does not depend on it.
        progress: True for a bar on a terminal, or a function of (windows done, windows in all).

    Returns:
        Locations whose ``fit`` is the misfit. Beyond the columns of `semblance` they have
        ``source_amplitude`` (A0, at 1 km), ``rms_log``, ``residual`` (equation 4),
        ``attenuation_factor`` and ``inconsistent_stations``.
    """
    instance("the second argument", volcano, Volcano)
    linear = choice("misfit", misfit, ("log", "linear")) == "linear"
    surface, span = bool(surface), Span(window, step, start, end, channels)
    least = least_stations(volcano, surface)
    source = Amplitudes(waveforms, volcano, span, band, site_factors, remove, least)
    if source.is_table and (shift or noise_span is not None):
        raise InputError("shift and noise_span are for waveforms")
    frequency = source.frequency if frequency is None else frequency
    decay = checked_decay(volcano.model, wave, phase, frequency, q, attenuation)
    if linear and not decay.known:
        raise InputError("the linear misfit needs q or attenuation, or a model with Q")
    stated = source.factor_error if site_error is None else positive("site_error", site_error)
    error = stated if stated > 0 else _WITHOUT_FACTORS if site_factors is None else _WITH_FACTORS
    space = Space(
        volcano, source.stations, decay.phase, math.inf, thread_count(threads), surface=surface
    )
    stretch = share("attenuation_error", attenuation_error)
    search = _search(space, decay, linear, stretch, stated > 0)

    rows = source.rows(float(np.ptp(space.lattice_times, axis=-1).max()) if shift else 0)
    floor = source.noise(noise_span, space.threads)
    parts = []
    with counting(progress, "Amplitudes", len(rows.ids)) as advance:
        for measure in source.batches(space.threads):
            delays = None
            for _ in range(1 + _SHIFTS * bool(shift)):
                measured = above(measure(delays), floor)
                logarithms = np.log(measured / source.factors)
                fits, residuals, dropped, _ = search.locate(
                    logarithms, np.full(measured.shape, error), space.threads
                )
                if shift:
                    times = space.arrivals(np.nan_to_num(fits["point"]))[0]
                    delays = np.isfinite(fits["offset"])[:, None] * (
                        times - times.min(axis=1)[:, None]
                    )
            parts.append((measured, fits, residuals, dropped))
            advance(len(measured))
    measured, fits, every_residual, dropped = map(np.concatenate, zip(*parts, strict=True))

    live = np.isfinite(measured) & ~dropped
    corrected, residuals = np.where(live, [measured / source.factors, every_residual], np.nan)
    sites = [ChannelId.parse(name).site for name in source.names]
    columns = _columns(corrected, fits["offset"], residuals, linear)
    p_values = _p_values(np.log(corrected), residuals, error, least - 1 + (not decay.known))
    covariances, flags = judged(
        space, fits, p_values <= _LEVEL, columns["rms_log"] > _POOR_SIGMAS * error
    )
    estimates = Estimates(
        ids=rows.ids,
        starts=rows.starts,
        ends=rows.ends,
        stations=live.sum(axis=1).tolist(),
        left_out=names_where(sites, ~live),
        points=fits["point"],
        covariances=covariances,
        fits=columns["residual" if linear else "rms_log"],
        p_values=p_values,
        flags=flags,
    )
    field = None
    if (row := best_row(estimates)) is not None:
        values = search.field(np.log(corrected[row]), np.ones(len(source.names)))
        values = values if linear else np.sqrt(values / live[row].sum())
        name = "Normalised residual" if linear else "RMS of ln(observed / predicted)"
        field = misfit_views(name, space, estimates, row, values)
    settings = {
        "method": "amplitude",
        **source.settings,
        "misfit": misfit,
        **decay.settings,
        "site_factors": None
        if site_factors is None
        else dict(zip(source.names, source.factors.tolist(), strict=True)),
        "site_error": error,
        "attenuation_error": stretch,
        "noise_span": None
        if noise_span is None
        else [str(time) for time in as_times("noise_span", noise_span)],
        "shift": bool(shift),
        "surface": surface,
        **volcano._settings(),
    }
    return finish(
        estimates,
        space,
        source.stations,
        settings=settings,
        details=columns
        | {
            "attenuation_factor": 1 + fits["stretch"],
            "inconsistent_stations": name_inconsistent(
                sites, dropped, p_values <= _LEVEL, "check its site factor, its gain and its noise"
            ),
        },
        names=source.names,
        measured={
            "amplitude": measured,
            "site_factor": source.factors,
            "residual_log": every_residual,
            "used": live,
        },
        field=field,
    )


def _search(
    space: Space, decay: Decay, linear: bool, stretch: float, is_stated: bool
) -> StationSearch:
    forward = space.forward(
        -decay.scale,
        decay.spreading,
        t_star=decay.along == "t_star",
        per_km=decay.along == "distance",
    )
    # A guess is good to its own size: Q may be 10, or infinite.
    stretch = stretch if decay.known else 1.0
    rule = core.FitRule(
        linear=linear,
        stretch_error=stretch,
        least_stretch=-min(1, 4 * stretch),
        most_stretch=4 * stretch,
        holds=decay.known,
        drops=0 if linear else 1 if is_stated else _LEAST_SCATTER,
        grows=False,
        trust=_STATED_TRUST if is_stated else _DEFAULT_TRUST,
    )
    return StationSearch(space, forward, rule)


def _mean(values: Floats) -> Floats:
    """Of each row's finite values; NaN if it has none."""
    counts = np.isfinite(values).sum(axis=1)
    return np.asarray(np.nansum(values, axis=1) / np.where(counts, counts, np.nan))


def _columns(corrected: Floats, offsets: Floats, residuals: Floats, linear: bool) -> dict[str, Any]:
    ratios = np.exp(residuals.clip(-300, 300))
    arithmetic = _mean(ratios)
    relative = corrected / np.fmax.reduce(corrected, axis=1)[:, None]
    misfits = _mean((relative * (1 - arithmetic[:, None] / ratios)) ** 2) / _mean(relative**2)
    return {
        "source_amplitude": np.exp(offsets.clip(max=600)) * (arithmetic if linear else 1),
        "rms_log": np.sqrt(_mean(residuals**2)),
        "residual": misfits,
    }


def _p_values(logarithms: Floats, residuals: Floats, error: float, unknowns: int) -> Floats:
    """The F test of a source against one level at every station."""
    counts = np.isfinite(logarithms).sum(axis=1)
    level = counts * _mean((logarithms - _mean(logarithms)[:, None]) ** 2)
    fitted = counts * _mean(residuals**2)
    freedom = _TEST_TRUST + (counts - 1 - unknowns).clip(0)
    ratio = (level - fitted).clip(0) / unknowns / ((_TEST_TRUST * error**2 + fitted) / freedom)
    return np.asarray(special.fdtrc(unknowns, freedom, ratio))
