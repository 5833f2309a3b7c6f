"""One location from those of several methods."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from volcseis._checks import Floats

_LEAST_ERROR_KM = 1e-4


@dataclass(frozen=True, eq=False)
class Answer:
    """One method's location over the axes that are free, and whether it rests on travel times."""

    point: Floats
    covariance: Floats
    uses_times: bool


@dataclass(frozen=True, eq=False)
class Combination:
    point: Floats
    covariance: Floats
    disagreement: float
    """The root of chi-square for each degree of freedom: about 1 if the methods agree."""
    p_value: float
    """The chance of as much disagreement among methods that are all right."""


def combine(answers: Sequence[Answer]) -> Combination:
    """The weighted mean of some answers, and how well they agree.

    The methods that use time share the errors of the velocity model, so together they count as one
    measurement: their information is averaged, as in covariance intersection. Amplitudes err for
    other reasons, and theirs is added.
    """
    points = np.array([one.point for one in answers])
    floor = _LEAST_ERROR_KM**2 * np.eye(points.shape[1])
    informations = np.linalg.inv([one.covariance + floor for one in answers])
    timed = np.array([one.uses_times for one in answers])

    def mean(weights: NDArray[Any], places: Floats) -> Floats:
        return np.asarray(
            np.linalg.solve(weights.sum(axis=0), np.einsum("mij,mj->i", weights, places))
        )

    weights, places = informations[~timed], points[~timed]
    if timed.any():
        sharpness = np.linalg.det(informations[timed])
        shared = np.einsum("m,mij->ij", sharpness / sharpness.sum(), informations[timed])
        weights = np.concatenate([weights, shared[None]])
        places = np.vstack([places, mean(informations[timed], points[timed])])
    point, covariance = mean(weights, places), np.linalg.inv(weights.sum(axis=0))

    # The methods are judged against the point that suits them all, whatever the weights above.
    middle = mean(informations, points)
    chi_square = float(np.einsum("mi,mij,mj->", points - middle, informations, points - middle))
    freedom = points.shape[1] * (len(answers) - 1)
    if not freedom:
        return Combination(point, covariance, np.nan, np.nan)
    # Scaling alone would keep a sharp method's shape, so the offsets that the errors do not explain
    # are added in their own directions.
    excess = max(0.0, 1 - special.chdtri(freedom, 0.2) / max(chi_square, 1e-300))
    offsets = points - point
    covariance = covariance + excess**2 * offsets.T @ offsets / len(answers)
    return Combination(
        point, covariance, (chi_square / freedom) ** 0.5, float(special.chdtrc(freedom, chi_square))
    )
