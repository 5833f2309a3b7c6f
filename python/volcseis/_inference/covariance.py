"""From the errors of the stations' delays to the covariance of a location."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from volcseis._checks import Floats, Mask
from volcseis.earth.volume import SearchVolume
from volcseis.results.locations import ELLIPSE_95

# Residuals up to this quantile of what noise would give are put down to noise.
_NOISE_QUANTILE = 0.8
# A rival's odds rest on an estimate of the noise, and are taken at half their logarithm.
_TEMPERING = 0.5
_LARGEST_SPEED_ERROR = 0.5


@dataclass(frozen=True, eq=False)
class DelayFit:
    """An objective near its peak, as a function of each station's delay in seconds."""

    pulls: Floats
    """Its gradient: what the location could not absorb."""
    stiffness: Floats
    """Minus its Hessian."""
    noise: Floats
    """The covariance of the pulls that noise alone would give."""

    def inflation(self, parameters: int) -> float:
        """By how much the stations disagree beyond their noise, as a factor on the variance.

        The excess is the error of the velocity model. Few stations measure it poorly, so it is
        widened as Student's t widens a mean.
        """
        freedom = len(self.pulls) - 1 - parameters
        if freedom < 1:
            return 1.0
        scatter = np.sum(self.pulls**2 / np.diag(self.noise)) * (1 - 1 / len(self.pulls)) / freedom
        excess = scatter - special.chdtri(freedom, 1 - _NOISE_QUANTILE) / freedom
        widening = parameters * special.fdtri(parameters, max(freedom, 3), 0.95)
        return float(1 + max(0, excess) * widening / special.chdtri(parameters, 0.05))

    def sharpness(self) -> float:
        """The log-likelihood that one unit of the objective is worth."""
        return float(max(np.trace(self.stiffness), 0) / np.trace(self.noise))

    def covariance(self, gradients: Floats, free: Mask, size: Floats, inflation: float) -> Floats:
        """The sandwich estimate, bounded by the volume's `size` where the data says nothing.

        `gradients` is (stations, 3) in s/km.
        """
        design = gradients[:, free]
        values, axes = np.linalg.eigh(design.T @ self.stiffness @ design)
        hessian = (axes * values.clip(0)) @ axes.T
        scatter = inflation * design.T @ self.noise @ design
        information = hessian @ np.linalg.pinv(scatter, 1e-14, hermitian=True) @ hessian
        result = np.zeros((3, 3))
        result[np.ix_(free, free)] = np.linalg.inv(information + np.diag((2 / size[free]) ** 2))
        return (result + result.T) / 2

    def speed_shift(self, times: Floats, gradients: Floats, free: Mask) -> Floats:
        """How far the source would move at the speed that the stations clearly prefer, if any.

        A wrong speed is mostly absorbed by the location, so it does more harm than the scatter
        that it leaves would suggest.
        """
        shift = np.zeros(3)
        design = np.column_stack([gradients[:, free], times - times.mean()])
        hessian = design.T @ self.stiffness @ design
        values = np.linalg.eigvalsh(hessian)
        if len(times) <= design.shape[1] or values[0] <= 1e-10 * values[-1]:
            return shift
        solver = np.linalg.solve(hessian, design.T)
        step = solver @ self.pulls
        refitted = replace(self, pulls=self.pulls - self.stiffness @ design @ step)
        variance = refitted.inflation(design.shape[1]) * solver[-1] @ self.noise @ solver[-1]
        if step[-1] ** 2 > 4 * variance:
            shift[free] = step[:-1] * min(1, _LARGEST_SPEED_ERROR / abs(step[-1]))
        return shift

    def expected_shift(
        self, times: Floats, gradients: Floats, free: Mask, speed_error: float, inflation: float
    ) -> Floats:
        """The RMS move from a speed that is known to `speed_error`, less what the delays tell."""
        design = gradients[:, free]
        move = np.linalg.pinv(design.T @ self.stiffness @ design, 1e-12) @ design.T @ self.stiffness
        rest = times - design @ move @ times
        hold = float(rest @ self.stiffness @ rest)
        variance = inflation * (rest @ self.noise @ rest) / max(hold, 1e-100) ** 2
        belief = (
            speed_error**2 / (speed_error**2 + variance)
            if hold > 1e-12 * np.trace(self.stiffness)
            else 0.0
        )
        found = belief * (rest @ self.pulls) / max(hold, 1e-100)
        shift = np.zeros(3)
        shift[free] = move @ times * np.sqrt(found**2 + (1 - belief) * speed_error**2)
        return shift


def location_covariance(
    fit: DelayFit,
    times: Floats,
    gradients: Floats,
    volume: SearchVolume,
    *,
    peaks: Floats,
    shortfalls: Floats,
    speed_error: float = 0.0,
) -> tuple[Floats, float]:
    """The covariance of the first of `peaks`, and the share of it that is the model's error.

    `times` and `gradients` are the stations' there. `shortfalls` says how far each peak's
    objective is below the first's.
    """
    free = volume.size > 0
    inflation = fit.inflation(int(free.sum()))
    local = fit.covariance(gradients, free, volume.size, inflation)
    log_likelihoods = -shortfalls * _TEMPERING * fit.sharpness() / inflation
    covariance = _with_rivals(local, peaks - peaks[0], log_likelihoods, free)
    shift = fit.speed_shift(times, gradients, free) if inflation > 1 else np.zeros(3)
    if speed_error:
        expected = fit.expected_shift(times, gradients, free, speed_error, inflation)
        shift = max(shift, expected, key=lambda move: float(move @ move))
    shift /= max(1, float(np.linalg.norm(2 * shift[free] / volume.size[free])))
    from_noise = np.trace(covariance) / inflation
    covariance = covariance + np.outer(shift, shift)
    return covariance, float(1 - from_noise / np.trace(covariance))


def _with_rivals(
    covariance: Floats, offsets: Floats, log_likelihoods: Floats, free: Mask
) -> Floats:
    """Widen a covariance by the other peaks, each weighted by its likelihood against the best.

    The peaks are in order of merit, with the best first. Several may be the same peak.
    """
    plausible = log_likelihoods > -25
    offsets, weights = offsets[plausible], np.exp(log_likelihoods[plausible])
    if len(offsets) < 2:
        return covariance
    values, axes = np.linalg.eigh(covariance[np.ix_(free, free)])
    scaled = offsets[:, free] @ axes / np.sqrt(values.clip(1e-8))
    close = np.linalg.norm(scaled[:, None] - scaled, axis=-1) < 1
    weights[np.tril(close, -1).any(axis=1)] = 0
    return np.asarray(covariance + (offsets.T * weights) @ offsets / weights.sum())


def anywhere(point: Floats, volume: SearchVolume) -> Floats:
    """The covariance about a point of a source that could be anywhere in the volume."""
    offset = (volume.low + volume.high) / 2 - point
    return np.diag(volume.size**2 / 12) + np.outer(offset, offset)


def too_wide(covariance: Floats, limit: Floats | float, size: Floats) -> Mask:
    """Whether each epicentre's 95 % ellipse is longer than the limit, or fills the box."""
    length = 2 * ELLIPSE_95 * np.sqrt(np.linalg.eigvalsh(covariance[..., :2, :2])[..., -1].clip(0))
    return np.asarray(length > np.minimum(limit, 0.8 * size[..., :2].max(axis=-1)))


def is_unconstrained(covariance: Floats, volume: SearchVolume) -> bool:
    return bool(too_wide(covariance, volume.network_radius, volume.size))
