"""Types that signatures name in quotes, as ``"vs._hints.TimeLike"``, to put off importing them."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

from pandas import DataFrame

from volcseis._checks import PathLike
from volcseis._times import TimeLike
from volcseis._windows.driver import Task
from volcseis.io.catalogs.picks import PicksLike
from volcseis.io.results.site_factors import SiteFactorsLike
from volcseis.io.waveforms.source import WaveformsLike
from volcseis.io.waveforms.templates import TemplatesLike
from volcseis.results.detections import Detection
from volcseis.results.locations import Location

DetectionsLike: TypeAlias = Iterable[Detection | TimeLike] | PathLike
PlaceLike: TypeAlias = Sequence[float] | Location

__all__ = [
    "DataFrame",
    "DetectionsLike",
    "PicksLike",
    "PlaceLike",
    "SiteFactorsLike",
    "Task",
    "TemplatesLike",
    "TimeLike",
    "WaveformsLike",
]
