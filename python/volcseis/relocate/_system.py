"""The normal equations of double differences.

A time is the difference of two rays, so the matrix is Pᵀ L P: P takes the events' moves to the
rays' times, and L is the Laplacian of the weighted links. It is applied and never formed, which
costs two products for each time where the full Jacobian would cost sixteen.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from volcseis._checks import Floats, Mask
from volcseis.relocate._links import Links, Network

_MOST_ITERATIONS = 200
# No axis is damped by less than this share of the event's mean, so one that no ray senses stays
# put.
_LEAST_SCALE = 0.05
_HELD = 1e12


class System:
    """Unknowns are (events, 4): east, north, down and origin time."""

    def __init__(self, network: Network, gradients: Floats, weights: Sequence[Floats]) -> None:
        self.network, self._rays = network, len(network.event)
        count, self.squares = len(network.clusters), [weight**2 for weight in weights]
        self.slopes = np.column_stack([gradients, np.ones(self._rays)])
        columns = (4 * network.event[:, None] + np.arange(4)).ravel()
        self._moves = sparse.csr_array(
            (self.slopes.ravel(), columns, 4 * np.arange(self._rays + 1)), (self._rays, 4 * count)
        )
        self._adjacent = list(map(self._adjacency, network.types, self.squares))
        self.degrees = [
            links.per_ray(squares, self._rays)
            for links, squares in zip(network.types, self.squares, strict=True)
        ]
        self._degree = np.sum(self.degrees, axis=0)
        self._blocks = (self._moves.T @ (self._degree[:, None] * self.slopes)).reshape(count, 4, 4)
        diagonal = np.einsum("eii->ei", self._blocks)
        self._scales = diagonal.copy()
        self._scales[:, :3] = diagonal[:, :3].clip(
            _LEAST_SCALE * diagonal[:, :3].mean(axis=1)[:, None]
        )
        self._scales[self._scales == 0] = 1

    def _adjacency(self, links: Links, squares: Floats) -> Any:
        kept = np.flatnonzero(squares)
        starts = np.append(0, np.bincount(links.first[kept], minlength=self._rays).cumsum())
        return sparse.csr_array((squares[kept], links.second[kept], starts), (self._rays,) * 2)

    def laplacian(self, values: Floats, types: Sequence[int]) -> Floats:
        total = sum(self.degrees[index] for index in types)[:, None] * values  # type: ignore[index]
        for index in types:
            total -= self._adjacent[index] @ values
            total -= self._adjacent[index].T @ values
        return np.asarray(total)

    def scores(self, residuals: Sequence[Floats]) -> list[Floats]:
        return [
            links.per_ray(squares * own, self._rays, -1)
            for links, squares, own in zip(self.network.types, self.squares, residuals, strict=True)
        ]

    def pull(self, residuals: Sequence[Floats]) -> Floats:
        """The right-hand side, (events, 4, 1)."""
        return self.on_events(np.sum(self.scores(residuals), axis=0)[:, None])

    def on_events(self, scores: Floats) -> Floats:
        """From (rays, draws) to (events, 4, draws)."""
        return np.reshape(self._moves.T @ scores, (-1, 4, scores.shape[1]))

    def damped(self, damping: Floats | float, held: Mask | bool) -> tuple[Floats, Floats]:
        """What is added to the diagonal, and the inverse of each event's own block with it."""
        added = self._scales * np.reshape(damping, (-1, 1))
        added[:, 2] += _HELD * self._scales[:, 2] * held
        return added, np.linalg.inv(self._blocks + added[..., None] * np.eye(4))

    def alone(self, pull: Floats, damping: Floats) -> Floats:
        """Each event's step if the others stayed."""
        return np.asarray((self.damped(damping, False)[1] @ pull)[..., 0])

    def solve(self, pull: Floats, damping: Floats | float, held: Mask, tolerance: float) -> Floats:
        """Conjugate gradients for each of the last axis, preconditioned by the events' blocks."""
        added, inverses = self.damped(damping, held)
        every = range(len(self._adjacent))

        def dot(a: Floats, b: Floats) -> Floats:
            return np.asarray(np.einsum("eik,eik->k", a, b))

        solution, rest = np.zeros(pull.shape), pull.copy()
        direction = inverses @ rest
        size = dot(rest, direction)
        enough = tolerance**2 * size
        for _ in range(_MOST_ITERATIONS):
            if (size <= enough).all():
                break
            times = self._moves @ direction.reshape(-1, pull.shape[-1])
            product = self.on_events(self.laplacian(times, every))
            product += added[..., None] * direction
            length = size / dot(direction, product).clip(1e-300)
            solution += length * direction
            rest -= length * product
            downhill = inverses @ rest
            size, before = dot(rest, downhill), size
            direction = downhill + size / before.clip(1e-300) * direction
        return solution
