"""Types that signatures name in quotes, as ``"vs._hints.TimeLike"``, to put off importing them."""

from pandas import DataFrame

from volcseis._times import TimeLike
from volcseis._windows.driver import Task
from volcseis.io.catalogs.picks import PicksLike
from volcseis.io.results.site_factors import SiteFactorsLike
from volcseis.io.waveforms.source import WaveformsLike

__all__ = ["DataFrame", "PicksLike", "SiteFactorsLike", "Task", "TimeLike", "WaveformsLike"]
