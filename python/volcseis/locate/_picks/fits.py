"""Which events have picks that neither noise, nor a few slips, nor the model's error explains."""

import numpy as np

from volcseis._checks import Floats, Mask
from volcseis._hypocentres.search import Hypocentres, Solution
from volcseis._hypocentres.sizes import plausible_chi_square
from volcseis.earth.space import least_stations
from volcseis.locate._picks.clocks import Clocks
from volcseis.locate._picks.errors import Errors

# The mean difference between two draws from a normal distribution, in standard deviations.
_MISFIT_PER_SIGMA = 2 / np.sqrt(np.pi)
# An event that fits within this share of `max_misfit` is good, however well the others fit.
_GOOD_SHARE = 0.25
# A model's error of size 1 seldom leaves more misfit than this share of the travel time.
_LEFT_BY_MODEL = 0.4
# Outliers are too many for slips of the picker at this many stations, and this share of them.
_MANY_STATIONS, _MANY_SHARE = 3, 0.25


def poor_fits(
    search: Hypocentres, solution: Solution, errors: Errors, clocks: Clocks, max_misfit: float
) -> Mask:
    """Without the model's error, this is simply a misfit over `max_misfit`."""
    readings, misfits = search.readings, solution.hypocentres["misfit"]
    if (fits := errors.fits) is None:
        return np.asarray(misfits > max_misfit)
    fitted = search.used & ~solution.outliers
    counts = readings.per_event(fitted)
    total = readings.per_event(fitted, search.weights**2).clip(1e-30)

    def misfit_of(chi_squares: Floats) -> Floats:
        """The misfit that goes with a chi-square, if leaving out the outliers made it smaller."""
        return np.asarray(np.fmin(misfits, _MISFIT_PER_SIGMA * np.sqrt(chi_squares / total)))

    unexplained = misfit_of(fits["noise"] ** 2 * fits["chi_square"])
    dof = counts - least_stations(search.volcano)
    unlike_the_rest = (dof > 0) & (fits["chi_square"] > plausible_chi_square(dof.clip(1)))

    times = readings.seconds - solution.hypocentres["time"][readings.event]
    excuse = _LEFT_BY_MODEL * errors.excused * readings.per_event(fitted, times) / counts.clip(1)
    without_outliers = misfit_of(fits["plain_chi_square"])

    stray = readings.station_counts(solution.outliers)
    many_stray = stray >= np.maximum(_MANY_STATIONS, _MANY_SHARE * readings.station_counts())
    # A station that is off in this event alone may have picked another, and so may its neighbours.
    many_stray |= clocks.lone
    return np.asarray(
        (unexplained > max_misfit)
        | (unlike_the_rest & (unexplained > _GOOD_SHARE * max_misfit))
        | (without_outliers > max_misfit + excuse)
        | (many_stray & (misfits > max_misfit))
    )
