"""The locators that measure each station's delay by correlation, and fit a source to them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volcseis._checks import Floats, Mask
from volcseis._errors import InputError, warn
from volcseis._inference.significance import delay_sizes
from volcseis._windows.fits import Fits, Refit, StationTimes
from volcseis._windows.locator import Field, Locator, Setup
from volcseis._windows.recording import Batch, Recording
from volcseis._windows.request import Request
from volcseis._windows.schedule import Cut, envelope_recipe
from volcseis._windows.station_search import delay_search, largest_scale
from volcseis.earth.model import Phase
from volcseis.earth.space import Space
from volcseis.locate._delays.correlation import Delays
from volcseis.locate._delays.frames import EnvelopeFrames, SpectrogramFrames
from volcseis.signal.filters import checked_band
from volcseis.signal.gridding import nominal_rate
from volcseis.signal.preprocessing import Preprocessing, checked_preprocessing

# Envelopes that are given ready-made are resampled to between these rates, in Hz.
_SLOWEST_GIVEN, _FASTEST_GIVEN = 2e-3, 20.0


@dataclass(frozen=True)
class Timing:
    """The options of that name."""

    phase: Phase
    speed_error: float
    surface: bool


class _DelayLocator(Locator[Delays]):
    """A subclass says what is correlated, in `frames`."""

    frames: EnvelopeFrames | SpectrogramFrames
    is_concurrent = True

    def __init__(self, timing: Timing) -> None:
        self.phase, self.surface = timing.phase, timing.surface
        self.speed_error = timing.speed_error

    @property
    def rate(self) -> float:
        return self.frames.frame_rate

    def cut(self, space: Space) -> Cut:
        return Cut(self.recipe, self.frames.half, self.frames.half)

    def prepare(self, setup: Setup) -> None:
        super().prepare(setup)
        self._search = delay_search(setup.space, self.speed_error)
        self._sizes = delay_sizes(setup.space.lattice_times)
        self._lags = self._largest_lags(round(setup.length_s * self.rate))

    def _largest_lags(self, samples: int) -> NDArray[np.int32]:
        """The most samples by which any source in the volume puts each pair out of step."""
        lattice = self.setup.space.lattice_times
        times = lattice.reshape(-1, lattice.shape[-1]).T.astype(np.float32)
        seconds = np.concatenate(
            [np.abs(times[i + 1 :] - times[i]).max(axis=1) for i in range(len(times) - 1)]
        )
        if 2 * seconds.max() * self.rate > samples:
            warn(
                f"delays can reach {seconds.max():.1f} s, and only half of the window is searched; "
                f"use windows of {4 * seconds.max():.0f} s or more, or leave out the farthest "
                "station"
            )
        # One second more is searched, so that a wrong clock is measured and can be named.
        lags = np.ceil((seconds * largest_scale(self.speed_error) + 1) * self.rate + 1)
        return np.asarray(lags.clip(2, samples // 2), np.int32)

    def measure(self, batch: Batch) -> Delays:
        setup = self.setup
        return Delays(*self.frames.of(batch), self.rate, self._lags, setup.least, setup.threads)

    def fit(self, measured: Delays) -> Fits:
        space, threads = self.setup.space, self.setup.threads
        # A weak station takes no part, but gets a residual.
        delays = np.where(measured.weak, np.nan, measured.delays)
        found = self._search.locate(delays, measured.errors, threads)
        located = np.isfinite(found.offsets)
        predicted = np.full(delays.shape, np.nan)
        predicted[located] = space.times.arrivals(found.points[located], threads)[0]
        predicted = predicted * found.scales[:, None] + found.offsets[:, None]
        residuals = np.where(measured.weak, measured.delays - predicted, found.residuals)

        times = StationTimes.of(delays, found.errors, found.used, decide=True)
        rms = np.where(located, _moments(residuals, times)[1], np.nan)
        moveout = np.where(located, _moments(delays, times)[1], np.nan)
        correlations = np.where(located, measured.correlation(predicted), np.nan)
        p_values = measured.p_values(predicted, correlations, self._sizes)
        contradicted = (found.variance_factors > 9) & (rms > 0.3 * moveout)
        limit = math.log(largest_scale(self.speed_error))
        at_speed_limit = (limit > 0) & (np.abs(np.log(found.scales)) > 0.99 * limit)
        # A signal that reaches every station at once is electrical, and has no source.
        at_once = moveout < 0.5 * np.fmin.reduce(measured.errors, axis=1)
        if at_once.any():
            at_once &= measured.correlation(0 * predicted) > 0.9
        return Fits(
            points=found.points,
            covariances=found.covariances,
            fit=correlations,
            p_values=np.where(located, p_values, np.nan),
            used=found.used,
            poor=contradicted | at_speed_limit | at_once,
            times=times,
            inconsistent=found.dropped | measured.weak,
            columns={"rms_s": rms, "speed_factor": 1 / found.scales},
            measured={
                "delay_s": measured.delays,
                "error_s": found.errors * np.sqrt(found.variance_factors)[:, None],
                "correlation": measured.qualities,
                "residual_s": residuals,
                "used": found.used,
            },
        )

    def moved(self, fits: Fits, measured: Delays, refit: Refit, rows: Mask) -> Fits:
        """The p-value and `poor` stay, since they are about the best fit that there is."""
        assert fits.times is not None
        predicted = np.full(measured.delays.shape, np.nan)
        predicted[rows] = self.setup.space.times.arrivals(refit.points[rows], 1)[0]
        predicted *= refit.scales[:, None]
        offsets, rms = _moments(measured.delays - predicted, fits.times)
        residuals = measured.delays - predicted - offsets[:, None]

        def chosen(new: Floats, old: Floats) -> Floats:
            return np.where(rows, new.T, old.T).T

        columns = {"rms_s": rms, "speed_factor": 1 / refit.scales}
        return replace(
            fits,
            fit=chosen(measured.correlation(predicted), fits.fit),
            columns={name: chosen(columns[name], old) for name, old in fits.columns.items()},
            measured={
                **fits.measured,
                "residual_s": chosen(residuals, fits.measured["residual_s"]),
            },
        )

    def field(self, fits: Fits, row: int) -> Field:
        assert fits.times is not None
        used, errors = fits.used[row], fits.times.errors[row]
        delays = np.where(used, fits.measured["delay_s"][row], np.nan)
        squares = self._search.field(delays * fits.columns["speed_factor"][row], errors)
        rms = np.sqrt(squares / np.sum(errors[used] ** -2))
        return Field.of_misfit("RMS residual (s)", row, self.setup.space, rms)

    def settings(self) -> dict[str, Any]:
        return {"band": self.recipe.band and list(self.recipe.band)}


def _moments(values: Floats, times: StationTimes) -> tuple[Floats, Floats]:
    """Each row's mean and standard deviation, weighted by the errors of the times in use."""
    weights = np.where(np.isfinite(times.seconds), times.errors**-2, 0)
    weights /= weights.sum(axis=1, keepdims=True).clip(1e-300)
    means = np.nansum(weights * values, axis=1)
    return means, np.sqrt(np.sum(weights * (np.nan_to_num(values) - means[:, None]) ** 2, axis=1))


class Envelopes(_DelayLocator):
    name = "envelope"

    def __init__(
        self, timing: Timing, band: Sequence[float], smoothing: float | None, remove: str | None
    ) -> None:
        super().__init__(timing)
        self.band = checked_band(band)
        self.recipe, _ = envelope_recipe(self.band, smoothing, remove)
        rate = self.recipe.final_rate
        self.frames = EnvelopeFrames(rate, math.ceil((self.recipe.smoothing or 0) * rate))

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"smoothing": self.recipe.smoothing}


class GivenEnvelopes(_DelayLocator):
    """For data that is envelopes already. They keep their own sampling rate, unless it is high."""

    name = "envelope"
    band = (0.0, _SLOWEST_GIVEN / 2)
    recipe = Preprocessing(_FASTEST_GIVEN, None)
    frames = EnvelopeFrames(_FASTEST_GIVEN, 0)

    def open(self, request: Request, least: int) -> Recording:
        recording = Recording(request, self.band, least)
        rate = min(nominal_rate(max(extent.rate for extent in recording.extents)), _FASTEST_GIVEN)
        self.recipe, self.frames = Preprocessing(rate, None), EnvelopeFrames(rate, 0)
        return recording


class Spectrograms(_DelayLocator):
    name = "spectrogram"
    frames: SpectrogramFrames

    def __init__(
        self, timing: Timing, band: Sequence[float], segment: float | None, remove: str | None
    ) -> None:
        super().__init__(timing)
        self.band = low, high = checked_band(band)
        checked_preprocessing(None, self.band, remove, None)
        if low == 0:
            raise InputError("spectrograms need a band that starts above 0 Hz")
        length = segment or max(2.0, 2 / low)
        if not 1 <= length * high <= 1000:
            raise InputError(
                f"segment must hold 1 to 1,000 periods of {high:g} Hz, not {length:g} s"
            )
        self.frames = SpectrogramFrames(self.band, length)
        self.recipe = Preprocessing(self.frames.rate, self.band, remove)

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"segment": self.frames.segment}
