"""How much more each station records than the model predicts."""

import math
from dataclasses import KW_ONLY, dataclass

from volcseis._channels import ChannelId, same_station
from volcseis._checks import choice, positive
from volcseis._errors import InputError
from volcseis.results.table import FlatRow, ResultTable


@dataclass(frozen=True, eq=False)
class SiteFactor(FlatRow):
    """A station's amplification, by which its amplitudes are divided.

    Attributes:
        station: ``REF``, ``AV.REF``, or a channel such as ``AV.REF..EHZ``.
        site_factor: Above 1 at a station that amplifies.
        error: The scatter of its natural logarithm from one event to the next, if it is known.
        n_events: How many events it was estimated from.
        applies_to: ``counts`` if it includes the instrument's gain, and otherwise ``motion``.
        calibration: The gain that teleseisms show, over the nominal gain.

    Raises:
        InputError: If the factor is not above zero, or the error is negative.

    Example:
        >>> import volcseis as vs
        >>> vs.SiteFactor("ABB", 2.5).gain
        0.4
    """

    station: str
    site_factor: float
    _: KW_ONLY
    error: float = math.nan
    n_events: int = 0
    applies_to: str = "motion"
    calibration: float = math.nan

    def __post_init__(self) -> None:
        if not isinstance(self.station, str) or not self.station:
            raise InputError(f"a site factor needs a station's code, not {self.station!r}")
        positive(f"the site factor of {self.station}", self.site_factor)
        choice("applies_to", self.applies_to, ("motion", "counts"))
        if self.error < 0:
            raise InputError(f"the error of {self.station} must not be negative")

    @property
    def gain(self) -> float:
        """One over the factor. If it applies to counts, this is the ground motion of one count."""
        return 1 / self.site_factor


class SiteFactors(ResultTable[SiteFactor]):
    """A sequence of `SiteFactor`. It is written as ``.csv`` or ``.json``.

    Example:
        >>> import volcseis as vs
        >>> factors = vs.SiteFactors([vs.SiteFactor("ABB", 2.5), vs.SiteFactor("BOM", 0.8)])
        >>> factors.to_dataframe()["site_factor"].tolist()
        [2.5, 0.8]
    """

    _KIND = "site_factors"
    _ROW = SiteFactor

    def _find(self, name: str) -> SiteFactor | None:
        """The factor for a station or channel. A channel's row is preferred to its station's."""
        wanted = ChannelId.parse(name)
        rows = [
            (wanted.likeness(own), row)
            for row in self
            if same_station(row.station, name)
            and ((own := ChannelId.parse(row.station)).channel or "").upper()
            in ("", (wanted.channel or own.channel or "").upper())
        ]
        best = [row for score, row in rows if score == max(score for score, _ in rows)]
        if len({row.site_factor for row in best}) > 1:
            raise InputError(f"{name} has {len(best)} different site factors; keep one")
        return best[0] if best else None
