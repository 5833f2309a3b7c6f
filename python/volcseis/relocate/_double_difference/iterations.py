"""The damped least-squares steps of a double-difference relocation."""

from dataclasses import replace

import numpy as np

from volcseis._checks import Floats, Mask
from volcseis._errors import warn
from volcseis.relocate._double_difference.bootstrap import Bootstrap
from volcseis.relocate._double_difference.equations import NormalEquations
from volcseis.relocate._double_difference.links import LinkedEvents
from volcseis.relocate._double_difference.stages import Stage
from volcseis.relocate._double_difference.weights import weigh
from volcseis.relocate._shared.geometry import first_lift

# As a share of the diagonal of the normal equations.
_DAMPING = 0.01
_TOLERANCE = 0.01
_LONGEST_STEP_KM = 1.0
_CONVERGED_KM = 0.005
# The picks contradict the correlation times if their misfit doubles, and rises by this much more.
_MISFIT_MARGIN_S = 0.01


class Iterations:
    """A relocation in progress. Its lists have an item for each kind of times in the graph.

    Attributes:
        points: Where the events are now.
        time_shifts: What has been added to their origin times, in seconds.
        residuals: The double differences now, in seconds.
        start_residuals: The same before the first step.
    """

    def __init__(self, events: LinkedEvents) -> None:
        self.events, self._geometry, self._graph = events, events.geometry, events.graph
        self.points, self.time_shifts = events.starts.copy(), np.zeros(len(events.starts))
        self._catalogue_misfits: list[float] = []
        self._trace()
        self.start_residuals = self.residuals
        # This also moves down any event that was given above the ground or the depths allowed.
        self._move(first_lift(self._graph.per_event(self._gradients[:, 2] ** 2)), 0)

    def _trace(self) -> None:
        graph = self._graph
        times, self._gradients = self._geometry.times(
            self.points[graph.event], graph.site, graph.phase
        )
        times += self.time_shifts[graph.event]
        self.residuals = [one.dt - times[one.first] + times[one.second] for one in graph.links]

    def _move(self, moves: Floats, time_shifts: Floats | float) -> None:
        linked = self._graph.clusters > 0
        self.points[linked] = self._geometry.confined((self.points + moves)[linked])
        fixed = self.events.fixed
        self.points[fixed[:, :3]] = self.events.starts[fixed[:, :3]]
        self.time_shifts += time_shifts * ~fixed[:, 3]
        self._trace()

    def weights(self, stage: Stage) -> tuple[list[Floats], list[Mask]]:
        """The weights of the times, and which times were cut for their residuals."""
        found = [
            weigh(stage, links, self.points, residuals)
            for links, residuals in zip(self._graph.links, self.residuals, strict=True)
        ]
        return [weights for weights, _ in found], [cut for _, cut in found]

    def step(self, stage: Stage) -> None:
        graph, (weights, _) = self._graph, self.weights(stage)
        if len(graph.links) == 2 and weights[0].any():
            # Every seventh residual is enough to follow the misfit.
            sample = np.abs(self.residuals[0][::7]).clip(max=1)
            self._catalogue_misfits.append(float(sample.mean()))
        damping = np.full(len(self.points), _DAMPING)
        if stage.damping:
            # hypoDD scales each column to an RMS of 1 over the cluster's times, and then damps.
            counts = sum(map(graph.sum_of_times, graph.links, (own > 0 for own in weights)))
            in_cluster = (np.bincount(graph.clusters, counts) / 2).clip(1)
            damping = (stage.damping**2 / in_cluster)[graph.clusters]
        equations = NormalEquations(graph, self._gradients, weights)
        steps, held = self._solve(equations, damping)
        lengths = np.linalg.norm(steps[:, :3], axis=1, keepdims=True)
        steps *= _LONGEST_STEP_KM / lengths.clip(_LONGEST_STEP_KM)
        moves = steps[:, :3]
        if not stage.damping:
            # Noise alone would carry a small cluster hundreds of metres, and distort it on the way.
            moves = self._about_centroids(equations, moves, held)
        self._move(moves, steps[:, 3])

    def _solve(self, equations: NormalEquations, damping: Floats) -> tuple[Floats, Mask]:
        """Each event's step, and which unknowns were held: the fixed, and a depth at a limit."""
        right_side, held = equations.right_side(self.residuals), self.events.fixed.copy()
        downwards = equations.separate_steps(right_side, damping, held)[:, 2]
        held[:, 2] |= self._geometry.blocked(self.points, downwards)
        return equations.solve(right_side, damping, held, _TOLERANCE)[..., 0], held

    def _about_centroids(self, equations: NormalEquations, moves: Floats, held: Mask) -> Floats:
        """The moves, less the mean move of each cluster, unless a fixed event anchors it."""
        clusters = self._graph.clusters
        active = self._graph.per_event(np.sum(equations.degrees, axis=0)) > 0
        anchored = self._graph.anywhere_in_cluster(self.events.fixed & active[:, None])
        result = moves.copy()
        for axis in range(3):
            moving = active & ~held[:, axis] & ~anchored[:, axis]
            sums = np.bincount(clusters, moves[:, axis] * moving)
            means = sums / np.bincount(clusters, moving).clip(1)
            result[:, axis] -= means[clusters] * moving
        return result

    def covariances(
        self, stage: Stage, weights: list[Floats], cuts: list[Mask], bootstrap: Bootstrap
    ) -> Floats:
        """The bootstrap's covariances, plus the square of the move that each event has yet to make.

        `weights` and `cuts` are those of the last stage, at the final points.
        """
        geometry, count = self._geometry, len(self.points)
        # Weights that fall with the residuals would hide some of the scatter from the bootstrap.
        untapered, _ = self.weights(replace(stage, catalog_cut=None, correlation_cut=None))
        kept = [np.where(cut, 0, own) for own, cut in zip(untapered, cuts, strict=True)]
        covariances = bootstrap.covariances(
            NormalEquations(self._graph, self._gradients, kept),
            self.residuals,
            self.events.fixed | [False, False, geometry.fixed_depth, False],
            geometry.aperture_km,
        )

        equations = NormalEquations(self._graph, self._gradients, weights)
        steps, held = self._solve(equations, np.full(count, _DAMPING))
        moves = self._about_centroids(equations, steps[:, :3], held)
        lengths, errors = np.linalg.norm(moves, axis=1), np.einsum("eii->e", covariances) ** 0.5
        moving = lengths > 0
        if moving.any() and np.median((lengths - errors)[moving]) > _CONVERGED_KM:
            warn(
                f"the events would still move by about {1000 * np.median(lengths[moving]):.0f} m; "
                "give more iterations or less damping"
            )
        return np.asarray(covariances + moves[:, :, None] * moves[:, None])

    def picks_contradicted(self) -> bool:
        """Whether fitting the correlation times has spoilt the fit to the picks. It warns if so."""
        misfits = self._catalogue_misfits
        if not misfits or misfits[-1] <= 2 * min(misfits) + _MISFIT_MARGIN_S:
            return False
        warn(
            "the correlation times contradict the picks, whose residuals rose from "
            f"{min(misfits):.3f} to {misfits[-1]:.3f} s; they must be the first event's travel "
            "time less the second's"
        )
        return True
