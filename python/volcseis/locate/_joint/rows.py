"""Which methods' locations are combined in each window, and the row that they give."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from volcseis._checks import Floats
from volcseis._inference.covariance import is_unconstrained
from volcseis._inference.estimates import Estimate, Estimates
from volcseis._inference.significance import LEVEL
from volcseis._methods import Method
from volcseis._windows.schedule import Schedule
from volcseis.earth.space import Space
from volcseis.locate._joint.combination import Answer, Combination, combine
from volcseis.results.locations import Location, Locations, precision_columns

# Each method's own values of these are columns of the joint row.
_REPORTED = (
    "latitude",
    "longitude",
    "depth_km",
    "error_east_km",
    "error_north_km",
    "error_depth_km",
    "status",
)
_ByMethod = Mapping[str, Location]


class ErrorParts(NamedTuple):
    """Of one method's row: as in `Answer`, and its covariance without the model's error."""

    shared: Floats
    shown: float
    precision: Floats


_Errors = Mapping[Location, ErrorParts]


def is_significant(row: Location) -> bool:
    return bool(row.details["p_value"] <= LEVEL)


def joint_rows(
    parts: Mapping[str, Locations],
    errors: _Errors,
    methods: Mapping[str, Method],
    windows: Schedule,
    space: Space,
) -> list[Location]:
    answers: list[dict[str, Location]] = [{} for _ in range(windows.count)]
    indices = {number: index for index, number in enumerate(chain(*windows.runs))}
    for name, part in parts.items():
        for row in part:
            index = indices.get(round((row.time.ns - windows.first) / windows.step))
            if index is not None:
                answers[index][name] = row
    combiner = _Combiner(methods, errors, space)
    estimates, used, agreements, precisions, sizes = zip(
        *map(combiner.estimate, answers, windows.starts, windows.ends), strict=True
    )
    columns = {
        f"{name}_{column}": [
            getattr(own[name], column) if name in own else "" if column == "status" else math.nan
            for own in answers
        ]
        for name in methods
        for column in _REPORTED
    }
    precision = precision_columns(np.array(precisions), sizes)
    return Estimates.of(estimates).rows(
        "joint", space, methods=used, agreement=agreements, **columns, **precision
    )


class _Window(NamedTuple):
    estimate: Estimate
    methods: str
    agreement: str
    precision: Floats
    model_error: float


class _Combiner:
    def __init__(self, methods: Mapping[str, Method], errors: _Errors, space: Space) -> None:
        self._methods, self._errors, self._space = methods, errors, space

    def estimate(self, answers: _ByMethod, start: int, end: int) -> _Window:
        located = {name: row for name, row in answers.items() if "failed" not in row.flags}
        constrained = {
            name: row for name, row in located.items() if "unconstrained" not in row.flags
        }
        sound = {name: row for name, row in constrained.items() if "poor_fit" not in row.flags}
        significant = {name: row for name, row in located.items() if is_significant(row)}
        # The best kind that there is is combined. Where all saw only noise, one of them is shown.
        used = sound or constrained or significant
        sharpest = min(used or located, key=lambda name: _size(located[name]), default="")
        has_source = bool(used)
        used = used or {name: row for name, row in located.items() if name == sharpest}
        # A method that fits poorly has widened its own errors. It counts if the others agree.
        if len(used) < len(constrained) and self._combined(constrained).p_value > LEVEL:
            used = constrained

        described = (used or answers).values()
        absent = [set(row.details["stations_left_out"].split()) for row in described]
        estimate = Estimate(
            start=start,
            end=end,
            stations=max((row.n_stations for row in described), default=0),
            left_out=tuple(sorted(set.intersection(*absent or [set()]))),
        )
        size = max((row.details["model_error"] for row in described), default=math.nan)
        if not used:
            return _Window(estimate, "", "none", estimate.covariance, size)

        found = self._combined(used)
        point, covariance = self._in_volume(found, used, used[sharpest])
        precision = covariance
        if size:
            precision = self._in_volume(self._without_model(used), used, used[sharpest])[1]
        flags = self._space.boundary_flags(point)
        agreement = "single" if len(used) == 1 else "agree" if found.p_value > LEVEL else "disagree"
        if agreement == "disagree" or (constrained and not sound):
            flags.add("poor_fit")
        if not constrained or is_unconstrained(covariance, precision, self._space.volume):
            flags.add("unconstrained")
        estimate = replace(
            estimate,
            point=point,
            covariance=covariance,
            fit=found.disagreement,
            p_value=found.p_value,
            flags=frozenset(flags),
        )
        names, agreement = (" ".join(used), agreement) if has_source else ("", "none")
        return _Window(estimate, names, agreement, precision, size)

    def _point(self, row: Location) -> Floats:
        east, north = self._space.volume.frame.to_local(row.latitude, row.longitude)
        return np.array([east, north, row.depth_km])

    def _combined(self, rows: _ByMethod) -> Combination:
        free = self._space.free
        return combine(
            [
                Answer(
                    self._point(row)[free],
                    row.covariance_km2[np.ix_(free, free)],
                    uses_times=self._methods[name].measures != "amplitude",
                    shared=self._errors[row].shared[np.ix_(free, free)],
                    shown=self._errors[row].shown,
                )
                for name, row in rows.items()
            ]
        )

    def _without_model(self, rows: _ByMethod) -> Combination:
        """For its covariance alone, so the answers are all put at one point."""
        free = self._space.free
        return combine(
            [
                Answer(
                    np.zeros(free.sum()),
                    self._errors[row].precision[np.ix_(free, free)],
                    uses_times=self._methods[name].measures != "amplitude",
                )
                for name, row in rows.items()
            ]
        )

    def _in_volume(
        self, found: Combination, used: _ByMethod, sharpest: Location
    ) -> tuple[Floats, Floats]:
        """The combination on all three axes, and under the ground."""
        space, points = self._space, [self._point(row) for row in used.values()]
        point, covariance = self._point(sharpest), np.zeros((3, 3))
        point[space.free], covariance[np.ix_(space.free, space.free)] = (
            found.point,
            found.covariance,
        )
        # Errors that a boundary has made lopsided can put the weighted mean beyond every answer.
        point = point.clip(np.min(points, axis=0), np.max(points, axis=0))
        top = space.compiled.ceiling(point[0], point[1])
        point[2] = top if space.surface else min(max(point[2], top), space.volume.high[2])
        if space.surface:
            # The depth follows the slope of the ground, which one method's covariance shows.
            own = sharpest.covariance_km2
            lift = np.vstack([np.eye(2), np.linalg.lstsq(own[:2, :2], own[:2, 2], rcond=None)[0]])
            covariance = lift @ found.covariance @ lift.T
        return point, covariance


def _size(row: Location) -> float:
    return float(np.trace(row.covariance_km2))
