"""Allowing for the velocity model's error in the rows of any tremor locator.

Where a locator gives the stations' times, the source is fitted to them again, with the model's
error in the weights. A locator either moves there, or stays and has its covariance reach that far.
For any other, the error is carried to the place through a linear fit with equal weights.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from volcseis._checks import Floats, Ints, Mask
from volcseis._inference.covariance import covering
from volcseis._inference.model_error import time_errors
from volcseis._windows.fits import Allowance, Fits, Refit, StationTimes
from volcseis._windows.locator import Locator
from volcseis._windows.residuals import Residuals
from volcseis._windows.time_fit import TimeFit, carried, posterior, weighing

# A source's range ends at these shares of its distance from the stations, beyond it and before it.
_ENDS = 1 / 2, -1 / 3
# In a good model it ends sooner, at this many standard errors. On an interface they can be several
# times too small.
_MOST_SIGMAS = 8
# A row whose counts of whole periods are wrong with a greater chance could be anywhere.
_MOST_CHANCE_OF_SKIP = 0.05
# Without residuals to tell that chance, so could one whose times err by this share of a period.
_MOST_OF_A_PERIOD = 0.1
# The steps that bring the source near enough to judge its residuals, and then to its place.
_FIRST_STEPS, _LAST_STEPS = 5, 8
_MOST_ENTRIES = 2**18


@dataclass(frozen=True, eq=False)
class _Found:
    """For some rows: the parts of an `Allowance`, with covariances over the free axes."""

    refit: Refit
    covariances: Floats
    shared: Floats
    sizes: Floats
    skipped: Mask


class ModelError:
    """The option of that name, for a locator that has been prepared."""

    def __init__(self, locator: Locator[Any], is_stated: bool) -> None:
        self._locator, self._space = locator, locator.setup.space
        self._size, self._is_stated = locator.setup.model_error, is_stated

    def allowance(self, fits: Fits) -> Allowance:
        """Each row depends on its own window alone."""
        count, stations = fits.used.shape
        result = Allowance(
            refit=Refit.none(count),
            moved=np.zeros(count, bool),
            covariances=fits.covariances.copy(),
            shared=np.zeros((count, 3, 3)),
            sizes=np.full(count, self._size, float),
            skipped=np.zeros(count, bool),
        )
        if not self._size:
            return result
        sources = np.isfinite(fits.covariances).all(axis=(1, 2))
        sources &= fits.p_values <= self._locator.level
        timed = np.zeros(count, bool)
        if fits.times is not None:
            timed = np.isfinite(fits.times.seconds).sum(axis=1) >= self._locator.setup.least
            result.moved[:] = sources & timed & fits.times.decide
        at_once = max(1, _MOST_ENTRIES // stations**2)
        for chosen, find in ((timed, self._refitted), (~timed, self._carried)):
            every = np.flatnonzero(sources & chosen)
            for rows in (every[first : first + at_once] for first in range(0, len(every), at_once)):
                self._fill(result, fits, rows, find(fits, rows))
        return result

    def _fill(self, result: Allowance, fits: Fits, rows: Ints, found: _Found) -> None:
        space = self._space
        points = np.where(result.moved[rows, None], found.refit.points, fits.points[rows])
        away = np.nan_to_num(found.refit.points - points)[:, space.free]
        own = fits.covariances[rows][:, space.free][:, :, space.free]
        # The locator's own covariance knows of rival places, which a linear fit does not.
        whole = covering(own, found.covariances + away[:, :, None] * away[:, None])
        axes = space.directions(points, np.sqrt(whole[:, 0, 0] + whole[:, 1, 1]))
        result.covariances[rows] = axes @ whole @ axes.swapaxes(1, 2)
        result.shared[rows] = axes @ found.shared @ axes.swapaxes(1, 2)
        result.sizes[rows], result.skipped[rows] = found.sizes, found.skipped
        for part in fields(Refit):
            getattr(result.refit, part.name)[rows] = getattr(found.refit, part.name)

    def _covariances(self, points: Floats, times: Floats | None = None) -> Floats:
        """Of the travel times from some points, in s^2."""
        space, is_s = self._space, self._locator.phase == "S"
        times = space.times.arrivals(points, 1)[0] if times is None else times
        errors = time_errors(space.travel_times, points, space.stations, is_s, space.volume, times)
        return errors.covariance(self._size)

    def _carried(self, fits: Fits, rows: Ints) -> _Found:
        space, points, used = self._space, fits.points[rows], fits.used[rows]
        response = self._locator.response(points)
        model = self._covariances(points, response.times)
        model *= response.per_second[:, :, None] * response.per_second[:, None]
        moving = response.gradients @ space.directions(points)
        design = np.concatenate([moving, response.fitted[..., None]], axis=-1)
        roots = used / (response.error or _scatter(model, used)[:, None])
        shared = carried(space, design, weighing(np.eye(used.shape[1]), roots), model)
        own = fits.covariances[rows][:, space.free][:, :, space.free]
        sizes = np.full(len(rows), self._size)
        periods = np.inf if fits.times is None else fits.times.periods[rows]
        skipped = _scatter(model, used) > _MOST_OF_A_PERIOD * periods
        return _Found(Refit.none(len(rows)), own + shared, shared, sizes, skipped)

    def _refitted(self, fits: Fits, rows: Ints) -> _Found:
        assert fits.times is not None
        space, given = self._space, fits.times.of_rows(rows)
        live = np.isfinite(given.seconds)
        fit = TimeFit(space, np.nan_to_num(given.seconds), self._locator.speed_error)
        points, scales = fits.points[rows], np.ones(len(rows))
        model = self._covariances(points)
        # Smaller errors than this would only cost the matrices their accuracy.
        least = 1e-3 * _scatter(model, live)[:, None]
        roots = np.where(live, 1 / np.fmax(given.errors, least), 0)
        units, identity = roots[:, :, None] * roots[:, None], np.eye(live.shape[1])
        if not self._locator.fits_times:
            weights = weighing(identity + units * model, roots)
            points, scales = fit.descend(points, scales, weights, _FIRST_STEPS)
            model = self._covariances(points)

        residuals, chances = self._judged(fit, (points, scales), given, roots, model)
        noise, factors = (
            part[:, None, None] for part in (residuals.noise_factors, residuals.model_factors)
        )
        weights = weighing(noise * identity + factors * units * model, roots)
        points, scales = fit.descend(points, scales, weights, _LAST_STEPS)

        refit = Refit(points, scales, residuals.model_factors.clip(max=1))
        times, design = fit.linearised(points, scales)
        inverse = posterior(space, design, weights)
        from_model = carried(space, design, weights, model)
        from_speed = inverse[:, :-1, -1:] * inverse[:, -1:, :-1]
        from_noise = inverse[:, :-1, :-1] - factors * from_model - from_speed

        largest = self._over_range(fit, refit, (times, design * live[..., None]), weights, model)
        # The place absorbs much of the model's error, and that part leaves no residual. So a good
        # fit does not make it smaller than the default.
        factors = factors.clip(1)
        shared = factors * largest + from_speed
        return _Found(
            refit,
            from_noise + shared,
            shared,
            self._size * np.sqrt(factors[:, 0, 0]),
            chances > _MOST_CHANCE_OF_SKIP,
        )

    def _over_range(
        self, fit: TimeFit, at: Refit, linear: tuple[Floats, Floats], weights: Floats, model: Floats
    ) -> Floats:
        """The model's error where it is largest: at the place, or towards an end of its range.

        A wrong model tends to draw a source to where the times change fast, as towards the ground
        or onto an interface, and there the error looks small. Their mean change over the whole way
        tells how far it may have come. The range lies where the rays grow longer.
        """
        space, (times, design) = self._space, linear
        near = carried(space, design, weights, model)
        lengthening = design[..., :-1].sum(axis=1)[..., None]
        along = near @ lengthening
        along /= np.sqrt(np.sum(along * lengthening, axis=1, keepdims=True) + 1e-30)
        sigmas = (space.directions(at.points) @ along)[..., 0]
        distances = np.linalg.norm(at.points[:, None] - space.stations, axis=-1).mean(axis=1)
        shares = np.linalg.norm(sigmas, axis=1) / distances
        for share in _ENDS:
            steps = share / np.maximum(shares, abs(share) / _MOST_SIGMAS)
            end = space.confined(at.points + steps[:, None] * sigmas)
            way = (end - at.points)[:, None, space.free]
            later, design = fit.linearised(end, at.scales)
            # Along the way, the derivatives become those of the chord.
            missed = later - times - np.sum(design[..., :-1] * way, axis=-1)
            lengths = np.sum(way**2, axis=-1, keepdims=True) + 1e-12
            design[..., :-1] += missed[..., None] * way / lengths
            near = covering(near, carried(space, design, weights, model))
        return near

    def _judged(
        self,
        fit: TimeFit,
        at: tuple[Floats, Floats],
        given: StationTimes,
        roots: Floats,
        model: Floats,
    ) -> tuple[Residuals, Floats]:
        """What the residuals say, and each row's chance of a cycle skip."""
        space, live = self._space, roots > 0
        predicted, design = fit.linearised(*at)
        is_periodic = np.isfinite(given.periods)
        periods = np.where(is_periodic, given.periods, 1.0)
        ranges = [*space.volume.size[space.free], np.sqrt(2 * np.pi)]
        # The origin time ranges over a period. Its part in the other unknowns is taken out of them.
        shares = roots**2 / np.sum(roots**2, axis=1, keepdims=True)
        columns = np.concatenate([design * ranges, (fit.times - predicted)[..., None]], axis=-1)
        columns -= shares[:, None] @ columns
        origin = np.where(is_periodic, periods, 10 / roots.max(axis=1))[:, None] * live
        residuals = Residuals(
            roots * columns[..., -1],
            roots[..., None] * np.concatenate([columns[..., :-1], origin[..., None]], axis=-1),
            model * roots[:, :, None] * roots[:, None],
            live.sum(axis=1),
            self._is_stated,
        )
        log_uniform = -np.log(np.where(live, roots * periods[:, None], 1)).sum(axis=1)
        variances = (2 * np.pi * _scatter(model, live) / periods) ** 2
        return residuals, is_periodic * residuals.chance_of_skip(log_uniform, variances)


def _scatter(covariances: Floats, used: Mask) -> Floats:
    """The RMS of the errors of the stations in use, about their mean."""
    shares = used / used.sum(axis=1, keepdims=True)
    total = np.sum(shares * np.diagonal(covariances, axis1=1, axis2=2), axis=1)
    common = np.sum(shares[:, :, None] * covariances * shares[:, None], axis=(1, 2))
    return np.asarray(np.sqrt((total - common).clip(1e-24)))
