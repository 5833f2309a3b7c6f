"""The least-squares fit of each source's offset from one reference source.

At each station a source's value differs from the reference's by a constant of the source (its
origin time, or the logarithm of its size), plus what its offset changes along the path. Arrival
times and amplitudes differ only in that forward model.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from volcseis._checks import Floats, Ints
from volcseis.relocate._shared.geometry import Geometry, first_lift

Forward: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]
"""From points (sources, 3) to values (sources, columns) and gradients (sources, columns, 3)."""

_MOST_ITERATIONS = 60
_CONVERGED_KM = 1e-7


@dataclass(frozen=True, eq=False)
class Differences:
    """Each source's values less the reference's. A column is one phase or channel at one station.

    Attributes:
        geometry: The frame and the stations.
        ids: Of the sources.
        reference: Its index among them.
        origin: Its point.
        values: (sources, columns), with NaN where either source lacks the value.
        weights: One over the standard error of each value, up to a common factor.
        error: That common factor, if the user stated it.
        site: The index of each column's station.
        forward: Predicts the values before the reference's are taken off.
        gradients: (columns, 3) at the reference, for the solution in a single linear step.
    """

    geometry: Geometry
    ids: Sequence[str]
    reference: int
    origin: Floats
    values: Floats
    weights: Floats
    error: float | None
    site: Ints
    forward: Forward
    gradients: Floats

    def linearised(self, points: Floats) -> tuple[Floats, Floats]:
        """A forward model that has the reference's gradients everywhere."""
        gradients = self.gradients
        return points @ gradients.T, np.broadcast_to(gradients, (len(points), *gradients.shape))


@dataclass(frozen=True, eq=False)
class OffsetFit:
    """How well some points explain the differences. Each array has a row for each source.

    Attributes:
        points: In the geometry's frame.
        constants: The origin time or the logarithm of the size, less the reference's.
        squares: The sum of the squared weighted residuals.
        rms: Of the residuals without their weights.
        residuals: Weighted, with NaN where there is no value.
        normal: The matrix of the normal equations for a step, with the constant eliminated.
        right_side: The right-hand side of those equations.
    """

    points: Floats
    constants: Floats
    squares: Floats
    rms: Floats
    residuals: Floats
    normal: Floats
    right_side: Floats


def fit_offsets(
    differences: Differences, sources: Ints, forward: Forward, damping: Floats | None = None
) -> OffsetFit:
    """Fit these sources, starting from the reference.

    A source's `damping` times its squared offset is added to its misfit. That keeps it near the
    reference in the directions that the data does not resolve.
    """
    geometry, origin, count = differences.geometry, differences.origin, len(sources)
    values = differences.values[sources]
    weights = np.where(np.isfinite(values), differences.weights[sources], 0) ** 2
    (predicted,), (gradients,) = forward(origin[None])
    observed = np.nan_to_num(values) + predicted
    dampings = np.zeros(count) if damping is None else damping
    longest_step = 5 * geometry.max_error_km

    def cost(fit: OffsetFit, rows: Ints) -> Floats:
        return np.asarray(fit.squares + dampings[rows] * np.sum((fit.points - origin) ** 2, axis=1))

    def levenberg_marquardt(starts: Floats) -> OffsetFit:
        points, rows, marquardt = geometry.confined(starts), np.arange(count), np.full(count, 1e-6)
        for _ in range(_MOST_ITERATIONS):
            now = _fit_at(points[rows], forward, observed[rows], weights[rows])
            added = dampings[rows] + marquardt[rows] * np.trace(now.normal, axis1=1, axis2=2)
            normal = now.normal + (added[:, None, None] + 1e-30) * np.eye(3)
            right_side = (now.right_side - dampings[rows, None] * (now.points - origin))[..., None]
            # A source that would cross a limit of depth steps sideways only.
            blocked = geometry.blocked(now.points, np.linalg.solve(normal, right_side)[:, 2, 0])
            normal[blocked, 2, 2] = 1e100
            steps = np.linalg.solve(normal, right_side)[..., 0]
            lengths = np.linalg.norm(steps, axis=1)
            steps *= (longest_step / lengths.clip(longest_step))[:, None]

            moved = geometry.confined(now.points + steps)
            trial = _fit_at(moved, forward, observed[rows], weights[rows])
            better = cost(trial, rows) < cost(now, rows)
            points[rows[better]] = moved[better]
            factors = marquardt[rows]
            marquardt[rows] = np.where(better, factors / 5, factors * 20).clip(1e-12)
            rows = rows[lengths > _CONVERGED_KM]
            if not len(rows):
                break
        return _fit_at(points, forward, observed, weights)

    lifts = first_lift((weights > 0) @ gradients[:, 2] ** 2)
    fit = levenberg_marquardt(origin + lifts)
    if lifts.any():
        # There is then a minimum on each side of the interface, and the lower one is kept.
        below, rows = levenberg_marquardt(origin - lifts), np.arange(count)
        is_lower = cost(below, rows) < cost(fit, rows)
        points = np.where(is_lower[:, None], below.points, fit.points)
        fit = _fit_at(points, forward, observed, weights)
    return fit


def _fit_at(points: Floats, forward: Forward, observed: Floats, weights: Floats) -> OffsetFit:
    """Here the weights are squared already. Each constant is a weighted mean, and is taken off."""
    shares = weights / weights.sum(axis=1, keepdims=True)
    predicted, gradients = forward(points)
    residuals = observed - predicted
    constants = np.sum(shares * residuals, axis=1)
    residuals = residuals - constants[:, None]
    gradients = gradients - np.einsum("sc,sci->si", shares, gradients)[:, None]
    used = weights > 0
    return OffsetFit(
        points=points,
        constants=constants,
        squares=np.sum(weights * residuals**2, axis=1),
        rms=np.sqrt(np.sum(residuals**2 * used, axis=1) / used.sum(axis=1)),
        residuals=np.where(used, residuals * np.sqrt(weights), np.nan),
        normal=np.einsum("sc,sci,scj->sij", weights, gradients, gradients),
        right_side=np.einsum("sc,sci,sc->si", weights, gradients, residuals),
    )
