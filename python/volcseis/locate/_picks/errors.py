"""The whole error of each located event: that of its picks, and that of the velocity model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from volcseis._checks import Floats
from volcseis._hypocentres.components import Components, components_of
from volcseis._hypocentres.search import Hypocentres, Solution
from volcseis._hypocentres.sizes import Sizes, sizes_of, uncorrected_size
from volcseis._inference.model_error import default_size, is_learned
from volcseis.results.corrections import StationCorrection

# Each event's fit is judged with at most the first of these sizes. Volcanoes seldom show more than
# the second. At the third the picks or the model are simply wrong, and no misfit is excused.
_MOST_JUDGED, _SELDOM, _NEVER = 0.12, 0.16, 0.22


@dataclass(frozen=True, eq=False)
class Errors:
    """The arrays have an entry for each event, which is NaN if it was not located."""

    sizes: Sizes
    covariances: Floats
    time_errors: Floats
    chi_squares: Floats
    """Without the outliers. All are NaN if the model's error is left out."""
    parts: Components | None = None
    """What the sizes were estimated from."""
    excused: float = 0.0
    """The size for which an event's misfit may be large."""


def whole_errors(
    search: Hypocentres,
    solution: Solution,
    corrections: Sequence[StationCorrection],
    given: float | None,
    advance: Callable[[int], None],
) -> Errors:
    """The errors for a `given` size of the model's error, or else for the catalogue's own."""
    found = solution.hypocentres
    if given == 0:
        unknown = np.full(len(found), np.nan)
        return Errors(Sizes(1.0, 0.0, 0.0, 0.0), found["covariance"], found["time_error"], unknown)
    parts = components_of(search, solution)
    sizes = sizes_of(parts, default_size(search.volcano), given or np.inf)
    judged = given or min(sizes.shown, _MOST_JUDGED)
    excused = given or judged * float(np.interp(sizes.shown, [_SELDOM, _NEVER], [1, 0]))
    size = given or max(sizes.model, _stored_size(search, solution, corrections))
    whole = search.whole_errors(solution, (sizes.noise, size, judged), advance)
    # An event may be noisier than its catalogue, or have a rival minimum far away. The error from
    # noise alone shows both, so the whole error is nowhere less.
    excess, axes = np.linalg.eigh(np.nan_to_num(found["covariance"] - whole["covariance"]))
    covariances = whole["covariance"] + (axes * excess.clip(0)[:, None]) @ axes.swapaxes(1, 2)
    is_free = np.diagonal(found["covariance"], axis1=1, axis2=2) > 0
    covariances *= is_free[:, None] & is_free[:, :, None]
    time_errors = np.maximum(whole["time_error"], found["time_error"])
    used = sizes._replace(model=size)
    return Errors(used, covariances, time_errors, whole["chi_square"], parts, excused)


def _stored_size(
    search: Hypocentres, solution: Solution, corrections: Sequence[StationCorrection]
) -> float:
    """The size from before the residuals were made small, by corrections or by learning."""
    stored = [row.model_error for row in corrections if row.model_error >= 0]
    if not stored and solution.corrections.any():
        stored = [uncorrected_size(search)]
    if is_learned(search.volcano):
        stored.append(default_size(search.volcano))
    return max(stored, default=0.0)
