"""Tremor location from the delays between envelopes or spectrograms."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np

from volcseis._ahead import in_order, shared_out
from volcseis._checks import Floats, Mask, choice, instance, positive, share, thread_count
from volcseis._errors import InputError, warn
from volcseis._inference.estimates import Estimates, judged, names_where
from volcseis._inference.significance import LEVEL, delay_sizes
from volcseis._progress import Report, counting
from volcseis._times import SECOND, TimeLike
from volcseis._windows.recording import (
    Recording,
    Span,
    StationSearch,
    best_row,
    finish,
    misfit_views,
    name_inconsistent,
)
from volcseis._windows.schedule import Batch, envelope_recipe
from volcseis.earth.model import Phase
from volcseis.earth.space import Space, least_stations
from volcseis.earth.volcano import Volcano
from volcseis.io.waveforms.source import WaveformsLike
from volcseis.kernels._runtime import core
from volcseis.locate._delays.correlation import Delays, Envelope, Spectrogram
from volcseis.results.locations import Locations
from volcseis.signal.filters import checked_band
from volcseis.signal.gridding import nominal_rate
from volcseis.signal.preprocessing import Preprocessing, checked_preprocessing

_TRUST = 0.5
_FASTEST_ENVELOPES_HZ = 20.0
# The slowness may be this many standard errors from the model's.
_SIGMAS = 4


def envelope(
    waveforms: WaveformsLike,
    volcano: Volcano,
    *,
    band: Sequence[float] = (1.0, 5.0),
    window: float | None = None,
    step: float | None = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    smoothing: float | None = None,
    is_envelope: bool = False,
    phase: Phase = "P",
    speed_error: float = 0.1,
    surface: bool = False,
    channels: str | None = None,
    remove: Literal["sensitivity", "response"] | None = None,
    threads: int | None = None,
    progress: bool | Callable[[int, int], None] = False,
) -> Locations:
    """Locate tremor from the delays between the stations' envelopes (Ruiz 2003, 5.2.4).

    Every pair is correlated, and its delay is found between the samples. The pairs, weighted by
    their correlation, give each station's delay, and the source is fitted to those. A station that
    the others contradict is left out and named.

    Args:
        waveforms: A Stream, a Record, or files, folders or wildcards.
        volcano: The stations, the model and the search volume.
        band: Low and high corner in Hz.
        window: Seconds; one location for each. By default the whole span is one window.
        step: Seconds between windows; by default their length.
        start: Where the first window begins.
        end: Where the last one ends at the latest.
        smoothing: Seconds to smooth envelopes over; by default 1, or the band's longest period
            if that is more.
        is_envelope: The data is smoothed envelopes already, and is used as it is.
        phase: Which of the model's speeds to use.
        speed_error: How well the model's speeds are known, as a share. They are all scaled by the
            factor that best suits both this and the delays; 0 holds them.
        surface: Hold the sources on the topography.
        channels: Patterns such as ``*Z`` or ``HHZ,EHZ``; by default the verticals, if any.
        remove: Correct for each instrument first. It needs StationXML.
        threads: How many to use. The result does not depend on it.
        progress: True for a bar on a terminal, or a function of (windows done, windows in all).

    Returns:
        Locations whose ``fit`` is the pairs' mean correlation at the source's delays. Beyond the
        columns of `semblance` they have ``rms_s``, ``speed_factor`` and ``inconsistent_stations``.
    """
    instance("the second argument", volcano, Volcano)
    span, least = Span(window, step, start, end, channels), least_stations(volcano, surface)
    if is_envelope:
        if smoothing is not None or remove is not None:
            raise InputError("smoothing and remove are for waveforms, and the data is envelopes")
        recording = Recording(waveforms, volcano, span, (0, 1e-3), least)
        fastest = nominal_rate(max(extent.rate for extent in recording.extents))
        recipe = Preprocessing(min(fastest, _FASTEST_ENVELOPES_HZ), None)
    else:
        corners = checked_band(band)
        checked_preprocessing(None, corners, remove, None)
        recipe, _ = envelope_recipe(corners, smoothing, remove)
        recording = Recording(waveforms, volcano, span, corners, least)
    settings = {
        "method": "envelope",
        "smoothing": recipe.smoothing,
        "is_envelope": bool(is_envelope),
    }
    run = _Run(recording, volcano, phase, speed_error, bool(surface), threads)
    return run.locate(
        recipe,
        Envelope(recipe.final_rate, math.ceil((recipe.smoothing or 0) * recipe.final_rate)),
        settings,
        progress,
    )


def spectrogram(
    waveforms: WaveformsLike,
    volcano: Volcano,
    *,
    band: Sequence[float] = (1.0, 5.0),
    window: float | None = None,
    step: float | None = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    segment: float | None = None,
    phase: Phase = "P",
    speed_error: float = 0.1,
    surface: bool = False,
    channels: str | None = None,
    remove: Literal["sensitivity", "response"] | None = None,
    threads: int | None = None,
    progress: bool | Callable[[int, int], None] = False,
) -> Locations:
    """Locate tremor from the delays between the stations' spectrograms (Ruiz 2003, 5.2.5).

    It is `envelope` with an envelope for each frequency, so it also follows tremor that glides at
    a steady amplitude. `segment` is the seconds in each spectrum: by default 2, or two of the
    band's longest periods if that is more. The other arguments, and the result, are those of
    `envelope`.
    """
    instance("the second argument", volcano, Volcano)
    corners = checked_band(band)
    checked_preprocessing(None, corners, remove, None)
    if corners[0] == 0:
        raise InputError("spectrograms need a band that starts above 0 Hz")
    length = max(2.0, 2 / corners[0]) if segment is None else positive("segment", segment)
    if not 1 <= length * corners[1] <= 1000:
        raise InputError(
            f"segment must hold 1 to 1,000 periods of {corners[1]:g} Hz, not {length:g} s"
        )
    frames = Spectrogram(corners, length)
    span, least = Span(window, step, start, end, channels), least_stations(volcano, surface)
    recording = Recording(waveforms, volcano, span, corners, least)
    run = _Run(recording, volcano, phase, speed_error, bool(surface), threads)
    settings = {"method": "spectrogram", "segment": length}
    return run.locate(Preprocessing(frames.rate, corners, remove), frames, settings, progress)


class _Run:
    def __init__(
        self,
        recording: Recording,
        volcano: Volcano,
        phase: Phase,
        speed_error: float,
        surface: bool,
        threads: int | None,
    ) -> None:
        choice("phase", phase, ("P", "S"))
        self._recording, self._error = recording, share("speed_error", speed_error)
        self._space = space = Space(
            volcano, recording.stations, phase, math.inf, thread_count(threads), surface=surface
        )
        self._most = 1 + _SIGMAS * self._error
        rule = core.FitRule(
            linear=False,
            stretch_error=self._error,
            least_stretch=1 / self._most - 1,
            most_stretch=self._most - 1,
            holds=False,
            drops=1,
            grows=True,
            trust=_TRUST,
        )
        self._search = StationSearch(space, space.forward(), rule)
        self._sizes = delay_sizes(space.lattice_times)
        self._names = [sensor.name for sensor in recording.sensors]
        self._settings = {"phase": phase, "speed_error": self._error, "surface": surface}
        self._settings |= volcano._settings()

    def locate(
        self,
        recipe: Preprocessing,
        frames: Envelope | Spectrogram,
        settings: dict[str, Any],
        progress: bool | Report,
    ) -> Locations:
        recording, space = self._recording, self._space
        rate = frames.frame_rate
        windows = recording.schedule(rate)
        reaches = self._reaches(rate, round(windows.length * rate / SECOND))
        size = recording.batch_size(round(windows.length * recipe.final_rate / SECOND))
        # A batch of one window may be large, and only the main thread hears Ctrl-C.
        ahead, threads = shared_out(space.threads, windows.count / size * (size > 1))

        def fit(batch: Batch) -> dict[str, Any]:
            measured = Delays(*frames.of(batch), rate, reaches, recording.least, threads)
            return self._fit(measured, threads)

        batches = recording.batches(recipe, windows, space.threads, frames.half, frames.half)
        parts = []
        with counting(progress, settings["method"].capitalize(), windows.count) as advance:
            for part in in_order((partial(fit, batch) for batch in batches), ahead):
                parts.append(part)
                advance(len(part["fits"]))
        found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        fits, used = found["fits"], found["used"]
        covariances, flags = judged(space, fits, found["p_values"] <= LEVEL, found["poor"])
        starts = [windows.start(index) for index in range(windows.count)]
        estimates = Estimates(
            starts=starts,
            ends=[start + windows.length for start in starts],
            stations=used.sum(axis=1).tolist(),
            left_out=names_where(self._names, ~used),
            points=fits["point"],
            covariances=covariances,
            fits=found["correlations"],
            p_values=found["p_values"],
            flags=flags,
        )
        inconsistent = name_inconsistent(
            self._names,
            found["inconsistent"],
            found["p_values"] <= LEVEL,
            "check the clock, the coordinates and the noise",
        )
        field = None
        if (row := best_row(estimates)) is not None:
            delays = np.where(used[row], found["delays"][row], np.nan) / (1 + fits["stretch"][row])
            errors = found["errors"][row]
            squares = self._search.field(delays, errors) / np.sum(errors[used[row]] ** -2)
            field = misfit_views("RMS residual (s)", space, estimates, row, np.sqrt(squares))
        processing = {"band": recipe.band and list(recipe.band), "remove": recipe.remove}
        return finish(
            estimates,
            space,
            recording.stations,
            settings=settings | processing | recording.settings(windows) | self._settings,
            details={
                "rms_s": found["rms"],
                "speed_factor": 1 / (1 + fits["stretch"]),
                "inconsistent_stations": inconsistent,
            },
            names=[sensor.id for sensor in recording.sensors],
            measured={
                "delay_s": found["delays"],
                "error_s": found["errors"] * np.sqrt(fits["variance"])[:, None],
                "correlation": found["qualities"],
                "residual_s": found["residuals"],
                "used": used,
            },
            field=field,
        )

    def _reaches(self, rate: float, samples: int) -> Any:
        """The most samples by which any source in the volume puts each pair out of step."""
        times = self._space.lattice_times.reshape(-1, len(self._names)).T.astype(np.float32)
        seconds = np.concatenate(
            [np.abs(times[i + 1 :] - times[i]).max(axis=1) for i in range(len(times) - 1)]
        )
        if 2 * seconds.max() * rate > samples:
            warn(
                f"delays can reach {seconds.max():.1f} s, and only half of the window is searched; "
                f"use windows of {4 * seconds.max():.0f} s or more, or leave out the farthest "
                "station"
            )
        # A second more lets a wrong clock show as one.
        return np.ceil((seconds * self._most + 1) * rate + 1).clip(2, samples // 2).astype(np.int32)

    def _fit(self, measured: Delays, threads: int) -> dict[str, Any]:
        # A weak station takes no part, but gets a residual.
        delays = np.where(measured.weak, np.nan, measured.delays)
        fits, residuals, dropped, errors = self._search.locate(delays, measured.errors, threads)
        used: Mask = np.isfinite(delays) & ~dropped
        located = np.isfinite(fits["offset"])
        predicted = np.full(delays.shape, np.nan)
        predicted[located] = self._space.times.arrivals(fits["point"][located], threads)[0]
        predicted = predicted * (1 + fits["stretch"])[:, None] + fits["offset"][:, None]
        residuals = np.where(measured.weak, measured.delays - predicted, residuals)

        weights = np.where(used, errors**-2, 0)
        weights /= weights.sum(axis=1, keepdims=True).clip(1e-300)

        def scatter(values: Floats) -> Floats:
            centred = np.nan_to_num(values) - np.nansum(weights * values, axis=1, keepdims=True)
            return np.where(located, np.sqrt(np.sum(weights * centred**2, axis=1)), np.nan)

        rms, moveout = scatter(residuals), scatter(delays)
        correlations = np.where(located, measured.correlation(predicted), np.nan)
        contradicted = (fits["variance"] > 9) & (rms > 0.3 * moveout)
        at_limit = (self._error > 0) & (
            np.abs(np.log1p(fits["stretch"])) > 0.99 * math.log(self._most)
        )
        # What reaches every station at once came by wire, not through the ground.
        at_once = moveout < 0.5 * np.fmin.reduce(measured.errors, axis=1)
        if at_once.any():
            at_once &= measured.correlation(0 * predicted) > 0.9
        return {
            "fits": fits,
            "delays": measured.delays,
            "errors": errors,
            "qualities": measured.qualities,
            "residuals": residuals,
            "used": used,
            "inconsistent": dropped | measured.weak,
            "rms": rms,
            "correlations": correlations,
            "p_values": np.where(
                located, measured.p_values(predicted, correlations, self._sizes), np.nan
            ),
            "poor": contradicted | at_limit | at_once,
        }
