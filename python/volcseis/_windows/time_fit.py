"""The source that fits the stations' times best when their errors are correlated."""

from dataclasses import dataclass

import numpy as np

from volcseis._checks import Floats
from volcseis.earth.space import Space

# A step of under this many standard errors is the last, and is taken without a trial.
_SETTLED = 0.05


@dataclass(frozen=True, eq=False)
class TimeFit:
    """Generalised least squares for some windows, from a start that is near.

    The unknowns are the free coordinates, the origin time, and a factor on the travel times.

    Attributes:
        space: Its volume holds the source.
        times: (windows, stations) in seconds, up to a constant.
        speed_error: The standard error of that factor.
    """

    space: Space
    times: Floats
    speed_error: float

    def descend(
        self, points: Floats, scales: Floats, weights: Floats, steps: int
    ) -> tuple[Floats, Floats]:
        """The best points, and the factors on their travel times. `weights` is from `weighing`."""
        points, scales = points.copy(), scales.copy()
        trials, trial_scales = points.copy(), scales.copy()
        least = np.full(len(points), np.inf)
        rows, floor = np.arange(len(points)), self.space.volume.high[2]
        for _ in range(steps + 1):
            predicted, design = self.linearised(trials[rows], trial_scales[rows])
            residuals = (self.times[rows] - predicted)[..., None]
            own = weights[rows]
            weighted = own @ residuals
            speeds = (trial_scales[rows] - 1) / (self.speed_error or 1)
            misfits = np.sum(residuals * weighted, axis=(1, 2)) + speeds**2
            # Where the ground is below the volume's floor, there is no room for a source.
            is_better = (misfits < least[rows]) & (trials[rows, 2] <= floor)
            better = rows[is_better]
            points[better], scales[better] = trials[better], trial_scales[better]
            least[better] = misfits[is_better]

            downhill = (design.swapaxes(1, 2) @ weighted)[..., 0]
            downhill[:, -1] -= speeds
            inverse = posterior(self.space, design, own)
            # After a step that fits worse, a third of it is tried.
            moves = (trials[rows] - points[rows]) / 3
            changes = (trial_scales[rows] - scales[rows]) / 3
            moves[is_better], changes[is_better] = self._step(
                points[better], inverse[is_better], downhill[is_better]
            )
            trials[rows] = self.space.confined(points[rows] + moves)
            trial_scales[rows] = scales[rows] + changes
            taken = (trials[rows] - points[rows])[:, self.space.free]
            taken = np.column_stack([taken, changes / (self.speed_error or 1)])[..., None]
            lengths = np.sum(taken * np.linalg.solve(inverse, taken), axis=(1, 2))
            last = rows[(lengths < _SETTLED**2) & (trials[rows, 2] <= floor)]
            points[last], scales[last] = trials[last], trial_scales[last]
            rows = rows[lengths >= _SETTLED**2]
            if not len(rows):
                break
        return points, scales

    def linearised(self, points: Floats, scales: Floats) -> tuple[Floats, Floats]:
        """The predicted times, and their (windows, stations, unknowns) derivatives."""
        times, gradients = self.space.times.arrivals(points, 1)
        if not self.space.free.all():
            gradients = gradients @ self.space.directions(points)
        moving = scales[:, None, None] * gradients
        design = np.concatenate([moving, self.speed_error * times[..., None]], axis=-1)
        return scales[:, None] * times, design

    def _step(self, points: Floats, inverse: Floats, downhill: Floats) -> tuple[Floats, Floats]:
        """Gauss-Newton's move and change of scale, along the ground or the floor if it hits one."""
        space = self.space
        step = (inverse @ downhill[..., None])[..., 0]
        moves = np.zeros(points.shape)
        moves[:, space.free] = step[:, :-1]
        if space.free[2]:
            beyond = (space.confined(points + moves) - points - moves)[:, 2:]
            step += inverse[:, -2] / inverse[:, -2, -2:-1] * beyond
            moves[:, space.free] = step[:, :-1]
        return moves, self.speed_error * step[:, -1]


def weighing(covariances: Floats, roots: Floats) -> Floats:
    """The matrices that weigh values which are known only up to a constant.

    `roots` is 1 over each station's standard error, or 0 if it takes no part. `covariances` is in
    units of those errors.
    """
    weights = np.linalg.inv(covariances) * roots[:, :, None] * roots[:, None]
    sums = weights.sum(axis=2, keepdims=True)
    return np.asarray(weights - sums * (sums / sums.sum(axis=1, keepdims=True)).swapaxes(1, 2))


def posterior(space: Space, design: Floats, weights: Floats) -> Floats:
    """The covariance of the free coordinates and, last, of one unknown with a standard error of 1.

    The volume's size bounds it where the data says nothing.
    """
    prior = np.diag([*(2 / space.volume.size[space.free]) ** 2, 1])
    return np.asarray(np.linalg.inv(design.swapaxes(1, 2) @ weights @ design + prior))


def carried(space: Space, design: Floats, weights: Floats, covariances: Floats) -> Floats:
    """The covariance that errors in the stations' values give to the free coordinates."""
    solver = posterior(space, design, weights)[:, :-1] @ design.swapaxes(1, 2) @ weights
    return np.asarray(solver @ covariances @ solver.swapaxes(1, 2))
