"""The station-ratio test: is the source under the volcano, or far away?"""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from volcseis._channels import ChannelId, same_station
from volcseis._checks import instance, numbers, positive, share, thread_count
from volcseis._errors import InputError, listing, warn
from volcseis._times import TimeLike
from volcseis._windows.amplitudes import USUAL_Q, Amplitudes, checked_decay
from volcseis._windows.recording import Span
from volcseis.earth.model import Phase
from volcseis.earth.stations import positions
from volcseis.earth.volcano import Volcano
from volcseis.earth.volume import network_core
from volcseis.io.results.site_factors import SiteFactorsLike
from volcseis.io.waveforms.source import WaveformsLike
from volcseis.locate._amplitude import Removal

# A distant source is this many of the network's radii from its middle, or more.
_RADII = 5
_SIGMAS = 2


def ratios(
    waveforms: WaveformsLike | pd.DataFrame,
    volcano: Volcano,
    *,
    near: Sequence[str] | None = None,
    reference: str | None = None,
    limits: Sequence[float] | None = None,
    distance: float | None = None,
    band: Sequence[float] | None = None,
    window: float | None = None,
    step: float | None = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    wave: Literal["body", "surface"] = "body",
    phase: Phase | None = None,
    q: float | None = None,
    attenuation: float | None = None,
    frequency: float | None = None,
    site_factors: SiteFactorsLike | None = None,
    site_error: float = 0.15,
    channels: str | None = None,
    remove: Removal = "auto",
    threads: int | None = None,
) -> pd.DataFrame:
    """Tell a shallow source under the volcano from a distant one (Ruiz 2003, 7.4).

    A distant source gives all the stations nearly the same amplitude. So it cannot make those near
    the vent much louder than one on the flank.

    Args:
        waveforms: Waveforms or amplitudes, as for `amplitude`, whose other arguments these are too.
        volcano: The stations and the model.
        near: Stations near the vent; by default the two nearest to the volcano's center if it has
            one, and otherwise the two highest.
        reference: The station to divide by; by default the one in the network farthest from those.
        limits: For each near station, the ratio above which the source is local. By default it is
            the most that a source at `distance` could give, raised by twice the ratio's error.
        distance: Km from the network's middle; by default five of its radii.

    Returns:
        A row for each window: ``id``, ``time``, a ``ratio_`` and a ``limit_`` for each near
        station, and ``source``. That is ``local`` if every ratio is over its limit,
        ``distant_or_deep`` if none is, ``mixed``, or ``unknown``: for lack of data, or where
        a ratio is under its limit only because of the attenuation.
    """
    instance("the second argument", volcano, Volcano)
    source = Amplitudes(
        waveforms, volcano, Span(window, step, start, end, channels), band, site_factors, remove, 2
    )
    frame, core = network_core(source.stations)
    points = positions(source.stations, frame)
    radius = float(np.hypot(core[:, 0], core[:, 1]).max())

    def column(name: str) -> int:
        for index, own in enumerate(source.names):
            if same_station(str(name), own):
                return index
        raise InputError(
            f"there are no amplitudes for {name}; they are for {listing(source.names)}"
        )

    bottom = None if reference is None else column(reference)
    if near is None:
        center = volcano.center and frame.to_local(*volcano.center)
        order = np.argsort(
            np.hypot(*(points[:, :2] - center).T) if center else points[:, 2], kind="stable"
        )
        tops = [index for index in order.tolist() if index != bottom][: min(2, len(points) - 1)]
    else:
        names = ",".join(map(str, [near] if isinstance(near, str) else near)).split(",")
        tops = list(dict.fromkeys(column(name.strip()) for name in names if name))
    if bottom is None and tops:
        away = np.linalg.norm(points - points[tops].mean(axis=0), axis=1)
        away[np.hypot(points[:, 0], points[:, 1]) > 1.001 * radius] = 0
        away[tops] = -1
        bottom = int(away.argmax())
    if bottom is None or not tops or bottom in tops:
        raise InputError("the test needs a station near the vent, and another as the reference")

    sites = [ChannelId.parse(source.names[index]).site for index in tops]
    if limits is None:
        reach = _RADII * radius if distance is None else positive("distance", distance)
        if reach <= radius:
            raise InputError(
                f"distance must be beyond the network, whose radius is {radius:.3g} km"
            )
        frequency = source.frequency if frequency is None else frequency
        decay = checked_decay(volcano.model, wave, phase, frequency, q, attenuation)
        angles = np.radians(np.arange(0, 360, 3))
        ring = np.column_stack(
            [reach * np.sin(angles), reach * np.cos(angles), 0 * angles + points[:, 2].max()]
        )
        lengths = np.linalg.norm(ring[:, None] - points, axis=-1)
        spread = -decay.spreading * np.log(lengths)
        attenuated = spread - decay.attenuation(volcano.model, ring, points)
        if not decay.known:
            warn(f"the limits assume Q = {USUAL_Q:g}; give q, attenuation or limits")
        margin = _SIGMAS * math.sqrt(2) * share("site_error", site_error, 2)
        lower, bounds = (
            np.exp((levels[:, tops] - levels[:, [bottom]]).max(axis=0).clip(0) + margin)
            for levels in (spread, attenuated)
        )
    else:
        lower = bounds = np.array(numbers("limits", limits, tuple(sites)))

    rows = source.whole(thread_count(threads))
    corrected = rows.values / source.factors
    found = corrected[:, tops] / corrected[:, [bottom]]
    known, over = np.isfinite(found).sum(axis=1), (found > bounds).sum(axis=1)
    # Attenuation lets a distant source on the vent's side pass for a local one.
    undecided = (known == 0) | (over == 0) & (found > lower).any(axis=1)
    verdicts = np.select(
        [undecided, over == known, over == 0], ["unknown", "local", "distant_or_deep"], "mixed"
    )
    return pd.DataFrame(
        {
            "id": rows.ids,
            "time": pd.to_datetime(list(rows.starts), utc=True),
            "reference": ChannelId.parse(source.names[bottom]).site,
            **{f"ratio_{site}": values for site, values in zip(sites, found.T, strict=True)},
            **{f"limit_{site}": bound for site, bound in zip(sites, bounds, strict=True)},
            "source": verdicts,
        }
    )
