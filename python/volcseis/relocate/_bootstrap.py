"""Errors of double differences, from resampled residuals.

The times of one ray share its pick or its waveform, so errors are drawn for rays. Drawing them for
times alone would understate them by about the root of the number of neighbours. A correlation time
also has an error of its own, which adds up along a chain of events; it is drawn by random signs.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from volcseis._checks import Floats, Mask
from volcseis.kernels._runtime import core
from volcseis.relocate._system import System

_DAMPING = 1e-6
_TOLERANCE = 0.01
_DRAWS_AT_ONCE = 10
# Each holds its own copies of the rays' times.
_MOST_THREADS = 4
# A catalogue and a correlation time's error, in seconds, where too few residuals can tell.
_NOMINAL_S = (0.05, 0.01)
_FEWEST_IN_POOL = 10
# How many of an event's own residuals the pool's spread is worth.
_POOL_TRUST = 10.0


@dataclass(frozen=True)
class Bootstrap:
    draws: int
    seed: int
    threads: int

    def covariances(
        self, system: System, residuals: Sequence[Floats], held: Mask, unknown_km: float
    ) -> Floats:
        """(events, 3, 3) relative to the middle of each cluster."""
        network = system.network
        added, inverses = system.damped(_DAMPING, held)
        senses = np.einsum("ri,rij,rj->r", system.slopes, inverses[network.event], system.slopes)
        left = 1 - np.sum(system.degrees, axis=0) * senses
        noises = [_Noise(system, index, own, left) for index, own in enumerate(residuals)]

        def drawn(first: int) -> Floats:
            random = np.random.default_rng([self.seed, first])
            count = min(_DRAWS_AT_ONCE, self.draws - first)
            pull = system.on_events(np.sum([one.scores(random, count) for one in noises], axis=0))
            return system.solve(pull, _DAMPING, held, _TOLERANCE)[:, :3]

        with ThreadPoolExecutor(min(core.resolve_threads(self.threads), _MOST_THREADS)) as workers:
            moves = np.dstack(list(workers.map(drawn, range(0, self.draws, _DRAWS_AT_ONCE))))

        # A direction that no ray senses never moves in a draw, and is as unknown as at the start.
        unsensed = (inverses * added[:, None])[:, :3, :3] * unknown_km
        unsensed[:, :, 2] *= ~held[:, None]
        prior = unsensed @ unsensed.transpose(0, 2, 1)
        variances = np.mean(moves**2, axis=(1, 2)) + np.einsum("eii->e", prior)
        members = sparse.csr_array(
            (1 / variances.clip(1e-12), (network.clusters, np.arange(len(moves))))
        )
        middles = (
            members @ moves.reshape(len(moves), -1) / members.sum(axis=1).clip(1e-300)[:, None]
        )
        moves -= middles[network.clusters].reshape(moves.shape)
        return np.asarray(moves @ moves.transpose(0, 2, 1) / self.draws + prior)


class _Noise:
    """Of one type of times. `left` is the share of each ray's error that the fit did not take."""

    def __init__(self, system: System, index: int, residuals: Floats, left: Floats) -> None:
        network, self._system, self._index = system.network, system, index
        links, squares, rays = network.types[index], system.squares[index], len(left)
        degrees = system.degrees[index].clip(1e-300)
        qualities = (links.per_ray(squares * links.quality, rays) / degrees).clip(1e-3)
        means = links.per_ray(squares * residuals, rays, -1) / degrees
        # A ray's mean residual holds its partners' errors too.
        partners = links.per_ray(squares**2, rays) / degrees / degrees
        telling = (system.degrees[index] > 0) & (left > 0.1)
        self._own = None
        if telling.sum() < _FEWEST_IN_POOL:
            self._pool, self._sizes = (
                np.array([-1.0, 1.0]),
                _NOMINAL_S[links.correlated] / qualities,
            )
            return
        errors = qualities * means / np.sqrt(left.clip(0.1) * (1 + partners))
        spreads = np.zeros(2)
        for kind in (0, 1):
            own = telling & (network.kind == kind)
            spreads[kind] = np.mean(errors[own if own.sum() >= _FEWEST_IN_POOL else telling] ** 2)
        sizes = np.sqrt(spreads.clip(1e-12))[network.kind]
        scaled = errors / sizes * telling
        usual = (_POOL_TRUST + network.per_event(scaled**2)) / (
            _POOL_TRUST + network.per_event(telling)
        )
        self._pool = np.concatenate([scaled[telling], -scaled[telling]])
        self._sizes = sizes * np.sqrt(usual)[network.event] / qualities
        if links.correlated:
            shared = means / (1 + partners)
            rests = squares * (residuals - shared[links.first] + shared[links.second])
            explained = np.sum(links.per_ray(rests**2, rays) / degrees)
            whole = np.sum(degrees * means**2 / left.clip(0.1)).clip(1e-300)
            self._sizes *= max(0.0, 1 - explained / whole) ** 0.5
            kept = np.flatnonzero(squares)
            ends = np.column_stack([links.first[kept], links.second[kept]]).ravel()
            values = (rests[kept, None] * [1, -1]).ravel()
            self._own = sparse.csc_array(
                (values, ends, 2 * np.arange(len(kept) + 1)), (rays, len(kept))
            )

    def scores(self, random: np.random.Generator, count: int) -> Floats:
        """(rays, count): the weighted sums of each ray's residuals, in new draws."""
        drawn = self._pool[random.integers(len(self._pool), size=(len(self._sizes), count))]
        scores = self._system.laplacian(self._sizes[:, None] * drawn, [self._index])
        if self._own is not None:
            for column in scores.T:
                column += self._own @ (
                    2 * random.integers(2, size=self._own.shape[1], dtype=np.int8) - 1
                )
        return scores
